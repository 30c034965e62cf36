"""WebAssembly's SIMD128. Its C needs no library, so it builds with a bare clang."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from tpcc.backends.isa.deferred import Deferred, primitives_in
from tpcc.backends.isa.scalar import plain, plain_beside
from tpcc.backends.isa.scalar_helpers import HELPERS
from tpcc.backends.isa.wasm_short_floats import SHORT_FLOAT_HELPERS, short_float_moves
from tpcc.kernel.dtypes import DOUBLE, FLOAT, Q15, Q31, Q63, UINT16, UINT32, UINT64, ScalarType
from tpcc.machine.prices import Effort
from tpcc.machine.registers import Moves, Register, Shuffle
from tpcc.machine.target import Style, Target

# The engine V8 reorders a loop's body breadth first, which causes many spills. So the count of registers
# is set low, and the price of a spill high.
_REGISTER_COUNT = 10
_EFFORT = Effort(spill=2.4)


def _shape(kind: str, bits: int) -> str:
    """The start of an intrinsic's name, such as wasm_f32x4."""
    return f"wasm_{kind}{bits}x{128 // bits}"


def _picked(bits: int, lanes: Iterable[int], first: str = "{0}", second: str = "{1}") -> str:
    """A shuffle that picks those lanes. The lanes of `second` are numbered after those of `first`."""
    return f"{_shape('i', bits)}_shuffle({first}, {second}, {', '.join(map(str, lanes))})"


def _shuffles(bits: int) -> tuple[Shuffle, ...]:
    """Any shuffle is one instruction here, but only these also become one instruction on x86 and on Arm."""
    lanes = 128 // bits
    # The bit that tells the two registers apart. See `Shuffle`.
    top = lanes.bit_length() - 1
    even_and_odd = (*range(1, top + 1), 0)
    # Each interleaves blocks of 2^k lanes, so the low k bits stay where they are.
    interleavings = [(*range(k), top, *range(k, top)) for k in range(top)]
    shuffles = []
    for order in dict.fromkeys([even_and_odd, *interleavings]):
        sources = Shuffle(order, first="", second="").sources
        shuffles.append(Shuffle(order, _picked(bits, sources[:lanes]), _picked(bits, sources[lanes:])))
    return tuple(shuffles)


def _permutation(bits: int, order: tuple[int, ...]) -> str:
    return _picked(bits, order, second="{0}")


def _load_of(size: int) -> str:
    """A load of that many bits into the low lanes."""
    if size == 128:
        return "wasm_v128_load({0})"
    # There is no load of 16 bits that clears the other lanes.
    others = "zero" if size > 16 else "splat"
    return f"wasm_v128_load{size}_{others}({{0}})"


def _store_of(size: int, value: str = "{v}", lane: int = 0) -> str:
    if size == 128:
        return f"wasm_v128_store({{0}}, {value})"
    return f"wasm_v128_store{size}_lane({{0}}, {value}, {lane})"


def _moves(bits: int, filled: int = 128) -> Moves:
    """Only the low `filled` bits of the register move."""
    loads, stores = {}, {}
    # `size` is the bits in a run. Each run moves as one lane of that size.
    for size in (16, 32, 64, 128):
        if not bits <= size <= filled:
            continue
        load = _load_of(size)
        for lane in range(1, filled // size):
            load = f"wasm_v128_load{size}_lane({{{lane}}}, {load}, {lane})"
        loads[size // bits] = load
        stores[size // bits] = tuple(_store_of(size, lane=lane) for lane in range(filled // size))
    return loads, stores


def _integer_moves(bits: int, memory: ScalarType, lanes: int = 0, value: str = "{v}") -> Moves:
    """The moves between lanes of `bits` bits and memory of any width.

    Only the first `lanes` move, or all if that is 0. `value` is the C of the register to store.
    """
    if memory.bits == bits and lanes == 0:
        return _moves(bits)
    all_lanes = 128 // bits
    # Only residues have lanes that are narrower than their memory, and a residue has no sign.
    kind = "u" if memory.is_unsigned or bits < memory.bits else "i"
    lanes = lanes or all_lanes
    elements = [f"(int{bits}_t){{{lane}:e}}" for lane in range(lanes)]
    padding = ["0"] * (all_lanes - lanes)
    loads = {1: f"{_shape('i', bits)}_make({', '.join(elements + padding)})"}
    taken = (f"{_shape(kind, bits)}_extract_lane({value}, {lane})" for lane in range(lanes))
    stores = {1: tuple(f"{{0:e}} = ({memory.c_name}){element}" for element in taken)}
    if memory.bits <= bits:
        load = _load_of(lanes * memory.bits)
        # Each step doubles the elements' width, until it is that of the lanes.
        for narrow in (8, 16, 32):
            if memory.bits <= narrow < bits:
                load = f"{_shape(kind, 2 * narrow)}_extend_low_{kind}{narrow}x{128 // narrow}({load})"
        loads[lanes] = load
        # The low part of each lane, repeated to fill the register: 0, 2, 4, 6, 0, 2, 4, 6 for 32 bits to 16.
        ratio = bits // memory.bits
        low_parts = list(range(0, all_lanes * ratio, ratio)) * ratio
        packed = _picked(memory.bits, low_parts, value, value) if ratio > 1 else value
        stores[lanes] = (_store_of(lanes * memory.bits, packed),)
    elif (memory.bits, bits) == (32, 16):
        places = {"low": "{0}", "high": "({0}) + 4"}
        low, high = (f"wasm_v128_load({at})" for at in places.values())
        # The even 16-bit lanes are the low halves of the 32-bit elements.
        loads[lanes] = _picked(16, range(0, 16, 2), low, high)
        halves = (f"wasm_v128_store({at}, wasm_u32x4_extend_{h}_u16x8({{v}}))" for h, at in places.items())
        stores[lanes] = (", ".join(halves),)
    return loads, stores


def _sample_moves(scalar: ScalarType, samples: ScalarType) -> Moves:
    """Samples go to and from floating point through integer lanes of 32 bits."""
    if samples.is_short_float:
        lanes = 128 // scalar.bits
        return short_float_moves(_moves(16, filled=16 * lanes), scalar, samples)
    if scalar == FLOAT:
        widened = "wasm_f32x4_convert_i32x4"
        rounded = "wasm_i32x4_trunc_sat_f32x4(wasm_f32x4_nearest({v}))"
    else:
        widened = "wasm_f64x2_convert_low_i32x4"
        rounded = "wasm_i32x4_trunc_sat_f64x2_zero(wasm_f64x2_nearest({v}))"
    loads, stores = _integer_moves(32, samples, 128 // scalar.bits, rounded)
    return {run: f"{widened}({load})" for run, load in loads.items()}, stores


def _floating(bits: int) -> dict[str, str]:
    f = _shape("f", bits)
    unless_nan = f"wasm_v128_and({{0}}, {f}_eq({{0}}, {{0}}))"
    return {name: f"{f}_{name}({{0}}, {{1}})" for name in ("add", "sub", "mul")} | {
        "splat": f"{f}_splat({{0}})",
        "alternate": f"{f}_make({', '.join(['{0}, {1}'] * (64 // bits))})",
        "neg": f"{f}_neg({{0}})",
        "keep": f"wasm_v128_and({{0}}, {f}_gt({{1}}, {f}_splat(0)))",
        "saturate": f"{f}_pmin({f}_pmax({unless_nan}, {{1}}), {{2}})",
    }


def _integers(bits: int, is_signed: bool) -> dict[str, str]:
    i, u = _shape("i", bits), _shape("u", bits)
    operations = {name: f"{i}_{name}({{0}}, {{1}})" for name in ("add", "sub", "mul")} | {
        "splat": f"{i}_splat((int{bits}_t){{0}})",
        "and": "wasm_v128_and({0}, {1})",
        "shift_left": f"{i}_shl({{0}}, {{n}})",
        "shift_right": f"{i if is_signed else u}_shr({{0}}, {{n}})",
    }
    if bits == 64:
        # Only fixed point has these lanes. Its factors have 32 bits, and there is no min or max.
        low_words = (_picked(32, (0, 2, 0, 2), operand, operand) for operand in ("{0}", "{1}"))
        at_least = f"wasm_v128_bitselect({{1}}, {{0}}, {i}_gt({{1}}, {{0}}))"
        return operations | {
            "mul": f"{i}_extmul_low_i32x4({', '.join(low_words)})",
            "saturate": f"wasm_v128_bitselect({{2}}, {at_least}, {i}_gt({{0}}, {{2}}))",
        }
    if is_signed:
        return operations | {"saturate": f"{i}_min({i}_max({{0}}, {{1}}), {{2}})"}
    lanes = 128 // bits
    products = (f"{_shape('u', 2 * bits)}_extmul_{h}_u{bits}x{lanes}({{0}}, {{1}})" for h in ("low", "high"))
    # Each whole product fills two lanes, and the odd one is its high word.
    return operations | {
        "mulhi": _picked(bits, range(1, 2 * lanes, 2), *products),
        # If a < b, then a − b wraps round to more than a.
        "reduce": f"{u}_min({{0}}, {i}_sub({{0}}, {{1}}))",
        "below": f"wasm_v128_and({{2}}, {u}_lt({{0}}, {{1}}))",
    }


def _register(scalar: ScalarType) -> Register:
    bits, is_floating = scalar.register_bits, scalar.is_floating
    return Register(
        "v128_t",
        scalar,
        128 // bits,
        _floating(bits) if is_floating else _integers(bits, scalar.kind == "fixed"),
        *_integer_moves(bits, scalar),
        _shuffles(bits),
        partial(_permutation, bits),
        pair=(_load_of(64), _store_of(64)) if scalar == FLOAT else None,
        sample_moves=partial(_sample_moves, scalar) if is_floating else partial(_integer_moves, bits),
        effort=_EFFORT,
        primitives=primitives_in("wasm", scalar, _floating(bits)) if is_floating else None,
    )


def _registers() -> dict[ScalarType, tuple[Register, ...]]:
    scalars = FLOAT, DOUBLE, UINT16, UINT32, Q15, Q31, Q63
    # The builtin is one instruction, where lrint would need a C library.
    found = {each.scalar: (each, plain_beside(each, "__builtin_rint")) for each in map(_register, scalars)}
    return {**found, UINT64: (plain(UINT64),)}


WASM = Target(
    "wasm",
    "WebAssembly, 128-bit registers",
    Deferred({}, _registers),
    register_count=_REGISTER_COUNT,
    style=Style(has_c_library=False),
    architecture="wasm",
    features=("simd128",),
    includes=("wasm_simd128.h",),
    helpers=HELPERS | SHORT_FLOAT_HELPERS,
)
