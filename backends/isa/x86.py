"""SSE2, AVX, AVX2 and AVX-512. A wider register is described by its halves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from tpcc.backends.isa.deferred import Deferred, primitives_in
from tpcc.backends.isa.scalar import by_halves, plain_beside
from tpcc.backends.isa.scalar_helpers import HELPERS
from tpcc.backends.isa.x86_integers import integer_registers
from tpcc.backends.isa.x86_moves import prefix
from tpcc.backends.isa.x86_samples import sample_moves
from tpcc.backends.isa.x86_short_floats import short_float_helpers, short_float_moves
from tpcc.kernel.dtypes import DOUBLE, FLOAT, ScalarType
from tpcc.machine.registers import Helper, Moves, Register, Shuffle, on_samples
from tpcc.machine.target import Barriers, Target


@dataclass(frozen=True)
class Floats:
    """A register of floats or doubles, and the spelling of its intrinsics."""

    scalar: ScalarType
    width: int
    avx2: bool
    masks: bool = False
    """Whether it has AVX-512's masked loads and stores."""

    @property
    def suffix(self) -> str:
        return "ps" if self.scalar == FLOAT else "pd"

    @property
    def lanes(self) -> int:
        return self.width // self.scalar.bits

    @property
    def c_type(self) -> str:
        return f"__m{self.width}{'d' if self.scalar == DOUBLE else ''}"

    @property
    def hold_name(self) -> str:
        return f"held{self.width}_{self.suffix}"

    def call(self, name: str, arguments: str, suffix: str | None = None) -> str:
        return f"{prefix(self.width)}_{name}_{suffix or self.suffix}({arguments})"

    def indices(self, order: list[int]) -> str:
        element = f"epi{self.scalar.bits}"
        return self.call("set", ", ".join(map(str, reversed(order))), element)


def _operations(kind: Floats) -> dict[str, str]:
    operations = {name: kind.call(name, "{0}, {1}") for name in ("add", "sub", "mul")}
    operations["splat"] = kind.call("set1", "{0}")
    operations["alternate"] = _alternating(kind)
    operations["neg"] = kind.call("xor", "{0}, " + kind.call("set1", "-0.0f"))
    operations["keep"] = _where(kind, "{1}", kind.call("setzero", ""), "GT_OQ")
    # Only a NaN is not "ordered" with itself.
    nan_as_zero = _where(kind, "{0}", "{0}", "ORD_Q")
    at_least = kind.call("max", nan_as_zero + ", {1}")
    operations["saturate"] = kind.call("min", at_least + ", {2}")
    if kind.avx2:
        for name, spelling in (("fma", "fmadd"), ("fms", "fmsub"), ("fnma", "fnmadd")):
            operations[name] = kind.call(spelling, "{0}, {1}, {2}")
        operations["fmaddsub"] = kind.call("fmaddsub", "{0}, {1}, {2}")
    return operations


def _alternating(kind: Floats) -> str:
    if kind.width == 512:
        return kind.call("set4", "{1}, {0}, {1}, {0}")
    return kind.call("setr", ", ".join(["{0}, {1}"] * (kind.lanes // 2)))


def _where(kind: Floats, left: str, right: str, relation: str) -> str:
    """`{0}` in the lanes where the relation holds, and 0 in the others."""
    if kind.width == 128:
        comparison = {"GT_OQ": "cmpgt", "ORD_Q": "cmpord"}[relation]
        return kind.call("and", "{0}, " + kind.call(comparison, f"{left}, {right}"))
    arguments = f"{left}, {right}, _CMP_{relation}"
    if kind.width == 256:
        return kind.call("and", "{0}, " + kind.call("cmp", arguments))
    return kind.call("maskz_mov", kind.call("cmp", arguments, f"{kind.suffix}_mask") + ", {0}")


def _shuffles(kind: Floats) -> tuple[Shuffle, ...]:
    # The bit that tells the two registers apart. See `Shuffle`.
    top = kind.lanes.bit_length() - 1

    def rotation(*cycle: int) -> tuple[int, ...]:
        """The `Shuffle.bits` in which each listed bit comes from the next one, and the last from the first.

        With 4 lanes, rotation(0, 2) is (2, 1, 0) and rotation(0, 1, 2) is (1, 2, 0).
        """
        moved = dict(zip(cycle, (*cycle[1:], cycle[0]), strict=True))
        return tuple(moved.get(bit, bit) for bit in range(top + 1))

    def selected(name: str, first: int, second: int, suffix: str | None = None) -> tuple[str, str]:
        one, other = (kind.call(name, f"{{0}}, {{1}}, {mask:#04x}", suffix) for mask in (first, second))
        return one, other

    # A mask picks four parts, two from each operand: 0x88 the even ones and 0xDD the odd ones, 0x44 the
    # lower two and 0xEE the upper two. For permute2f128, 0x20 picks the low halves and 0x31 the high ones.
    unpack = kind.call("unpacklo", "{0}, {1}"), kind.call("unpackhi", "{0}, {1}")
    if kind.scalar == FLOAT:
        found = [
            Shuffle(rotation(0, 1, top), *selected("shuffle", 0x88, 0xDD)),
            Shuffle(rotation(0, top, 1), *unpack),
            Shuffle(rotation(1, top), *selected("shuffle", 0x44, 0xEE)),
        ]
    else:
        found = [Shuffle(rotation(0, top), *unpack)]
    if kind.width == 256:
        # This shuffle is priced high, since inserting a half from memory is quicker. AVX-512 (`kind.masks`)
        # gets a lower price: with its 32 registers, a small transform's data is seldom in memory.
        halves = selected("permute2f128", 0x20, 0x31)
        found.append(Shuffle(rotation(top - 1, top), *halves, cost=1.1 if kind.masks else 1.5))
    if kind.width == 512:
        # These move whole quarters of 128 bits. The costs here and in `_by_indices` are estimates.
        quarters = "f32x4" if kind.scalar == FLOAT else "f64x2"
        found += [
            Shuffle(rotation(top - 2, top - 1, top), *selected("shuffle", 0x88, 0xDD, quarters), cost=1.07),
            Shuffle(rotation(top - 1, top), *selected("shuffle", 0x44, 0xEE, quarters), cost=1.07),
        ]
        # By indices: the top bit trades places with each bit below top − 1, or all bits rotate by one.
        for bit in range(top - 1):
            found.append(_by_indices(kind, rotation(bit, top)))
        found += [
            _by_indices(kind, rotation(*range(top + 1))),
            _by_indices(kind, rotation(*range(top, -1, -1))),
        ]
        # Most cores have fewer pipes for 512-bit shuffles than for narrower ones.
        found = [replace(shuffle, cost=1.4 * shuffle.cost) for shuffle in found]
    return tuple(found)


def _by_indices(kind: Floats, bits: tuple[int, ...]) -> Shuffle:
    """AVX-512 can do any shuffle, given a register that holds the source of each lane."""
    sources = Shuffle(bits, first="", second="").sources
    first, second = (
        kind.call("permutex2var", f"{{0}}, {kind.indices(half)}, {{1}}")
        for half in (sources[: kind.lanes], sources[kind.lanes :])
    )
    return Shuffle(bits, first, second, cost=1.3)


def _permutation(kind: Floats, order: tuple[int, ...]) -> str | None:
    """See `Register.permutation`. The quickest instruction treats each block of 128 bits alike."""
    block = 128 // kind.scalar.bits
    pattern = [lane % block for lane in order[:block]]
    same_in_each_block = [start + lane for start in range(0, len(order), block) for lane in pattern]
    if list(order) == same_in_each_block:
        # For floats the mask has one pattern for all the blocks, and for doubles a bit for each lane.
        mask = _mask(pattern, 2) if kind.scalar == FLOAT else _mask([lane % 2 for lane in order], 1)
        return kind.call("shuffle", f"{{0}}, {{0}}, {mask:#04x}")
    if kind.width == 512:
        return kind.call("permutexvar", f"{kind.indices(list(order))}, {{0}}")
    if not kind.avx2:
        return None
    if kind.scalar == FLOAT:
        return kind.call("permutevar8x32", f"{{0}}, {kind.indices(list(order))}")
    return kind.call("permute4x64", f"{{0}}, {_mask(order, 2):#04x}")


def _mask(fields: Sequence[int], bits_each: int) -> int:
    """Packs the fields into one immediate operand, with the first in the lowest bits."""
    return sum(field << (i * bits_each) for i, field in enumerate(fields))


# The load and the store of two floats, in the low half of a register.
_FLOAT_PAIR = (
    "_mm_castsi128_ps(_mm_loadl_epi64((const __m128i *)(const void *)({0})))",
    "_mm_storel_pi((__m64 *)(void *)({0}), {v})",
)
_NARROW_LOADS = {
    FLOAT: {
        2: f"_mm_loadh_pi({_FLOAT_PAIR[0]}, (const __m64 *)(const void *)({{1}}))",
        1: "_mm_setr_ps({0:e}, {1:e}, {2:e}, {3:e})",
    },
    DOUBLE: {1: "_mm_setr_pd({0:e}, {1:e})"},
}
_NARROW_STORES: dict[ScalarType, dict[int, tuple[str, ...]]] = {
    FLOAT: {
        2: tuple(f"_mm_store{half}_pi((__m64 *)(void *)({{0}}), {{v}})" for half in "lh"),
        1: (
            "_mm_store_ss({0}, {v})",
            *(f"_mm_store_ss({{0}}, _mm_shuffle_ps({{v}}, {{v}}, {lane}))" for lane in (1, 2, 3)),
        ),
    },
    DOUBLE: {1: ("_mm_storel_pd({0}, {v})", "_mm_storeh_pd({0}, {v})")},
}


def _by_halves(kind: Floats, half: Register) -> Moves:
    wide, narrow = f"{kind.suffix}{kind.width}", f"{kind.suffix}{kind.width // 2}"
    part = "f128" if kind.width == 256 else {FLOAT: "f32x8", DOUBLE: "f64x4"}[kind.scalar]
    insert = f"_mm256_insertf128_{kind.suffix}" if kind.width == 256 else f"_mm512_insert{part}"
    # Such as _mm256_castps256_ps128(v) and _mm256_extractf128_ps(v, 1).
    halves = kind.call(f"cast{wide}", "{v}", narrow), kind.call(f"extract{part}", "{v}, 1")
    widened_low = kind.call(f"cast{narrow}", "<low>", wide)
    return by_halves(half, f"{insert}({widened_low}, <high>, 1)", halves)


def _register(kind: Floats, half: Register | None, features: tuple[str, ...]) -> Register:
    if half:
        loads, stores = _by_halves(kind, half)
    else:
        loads, stores = _NARROW_LOADS[kind.scalar], _NARROW_STORES[kind.scalar]
    loads = {**loads, kind.lanes: kind.call("loadu", "{0}")}
    stores = {**stores, kind.lanes: (kind.call("storeu", "{0}, {v}"),)}

    def moves_of(samples: ScalarType) -> Moves:
        shorter = _by_halves(kind, on_samples(half, samples)) if half else None
        moves = short_float_moves if samples.is_short_float else sample_moves
        return moves(kind.scalar, kind.width, features, shorter, samples)

    operations = _operations(kind)
    # "hold" keeps gcc from repeating a load as a memory operand of each use. SSE2 needs no "hold": its memory
    # operands must be aligned, and our loads are not.
    if features != ("sse2",):
        operations["hold"] = f"@{kind.hold_name}({{0}})"
    return Register(
        kind.c_type,
        kind.scalar,
        kind.lanes,
        operations,
        loads,
        stores,
        shuffles=_shuffles(kind),
        permutation=partial(_permutation, kind),
        masked=partial(_masked, kind) if kind.masks else None,
        pair=_FLOAT_PAIR if (kind.scalar, kind.width) == (FLOAT, 128) else None,
        sample_moves=moves_of,
        primitives=primitives_in("x86", kind, features, operations),
    )


def _holding(kind: Floats) -> Helper:
    lines = (
        "#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && !defined(SIMDE_VERSION)",
        '__asm__("" : "+v"(a));',
        "#endif",
        "return a;",
    )
    summary = "Keeps a in a register, where gcc would load it again for each use"
    return Helper(summary, kind.c_type, (f"{kind.c_type} a",), lines)


def _masked(kind: Floats, lanes: int) -> tuple[str, str]:
    mask = f"{(1 << lanes) - 1:#04x}"
    return kind.call("maskz_loadu", f"{mask}, {{0}}"), kind.call("mask_storeu", f"{{0}}, {mask}, {{v}}")


def _target(name: str, summary: str, width: int, features: tuple[str, ...]) -> Target:
    registers = {}
    helpers = HELPERS | short_float_helpers(width, features)
    for scalar in (FLOAT, DOUBLE):
        # Built from the narrowest up, since each is described by its half. The list has the widest first.
        vectors: list[Register] = []
        for bits in (128, 256, 512):
            if bits <= width:
                kind = Floats(scalar, bits, avx2="avx2" in features, masks="avx512vl" in features)
                half = vectors[0] if vectors else None
                vectors.insert(0, _register(kind, half, features))
                helpers[kind.hold_name] = _holding(kind)
        registers[scalar] = (*vectors, plain_beside(vectors[-1]))
    # Most kernels need no integers, so their registers and helpers are described when first asked for.
    integers = cache(lambda: integer_registers(registers, features))
    return Target(
        name,
        summary,
        Deferred(registers, lambda: integers()[0]),
        register_count=32 if width == 512 else 16,
        architecture="x86",
        features=features,
        short_float_features=("f16c",) if "avx2" in features else (),
        includes=("immintrin.h" if width > 128 else "emmintrin.h",),
        prefetch="_mm_prefetch((const char *)({0}), _MM_HINT_T1);",
        barriers=Barriers("defined(__clang__) && defined(__x86_64__)", "v", least_lanes=2),
        helpers=Deferred(helpers, lambda: integers()[1]),
    )


SSE2 = _target("sse2", "x86, 128-bit registers", 128, ("sse2",))
AVX = _target("avx", "x86, 256-bit registers", 256, ("avx",))
AVX2 = _target("avx2", "x86, 256-bit registers with fused multiply-add", 256, ("avx2", "fma"))
# Every CPU with VL has BW. Without it, instructions on 16-bit lanes could use only 16 of the 32 registers.
_AVX512_FEATURES = ("avx2", "fma", "avx512f", "avx512dq", "avx512vl", "avx512bw")
AVX512 = _target("avx512", "x86, 512-bit registers", 512, _AVX512_FEATURES)
