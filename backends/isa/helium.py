"""Arm's Helium, as in the Cortex-M55: eight registers of 128 bits, with gathers in place of shuffles."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from tpcc.backends.isa.arm_short_floats import HELIUM_HELPERS, helium_moves
from tpcc.backends.isa.deferred import Deferred, primitives_in
from tpcc.backends.isa.neon_integers import halving_operations
from tpcc.backends.isa.neon_moves import reinterpreted
from tpcc.backends.isa.scalar import DSP32, on_a_small_core
from tpcc.backends.isa.short_floats import BITS
from tpcc.kernel.dtypes import FLOAT, Q15, Q15_HALVING, UINT16, UINT32, ScalarType
from tpcc.machine.prices import Effort
from tpcc.machine.registers import Helper, Moves, Register, Shuffle
from tpcc.machine.target import Style

_TYPES = {"f32": "float32x4_t", "s32": "int32x4_t", "u32": "uint32x4_t"}
# Only 8 registers, and no operands in memory: a spilled value is often loaded several times.
_EFFORT = Effort(spill=2)


def _distances(run: int, lanes: int) -> str:
    """The format string for the distances in memory from lane 0's element to those of the other lanes.

    The runs start at `{0}`, `{1}`, … For runs of 2 in 4 lanes, the result is `{0:+1}, {1:+0}, {1:+1}`.
    """
    return ", ".join(f"{{{lane // run}:+{lane % run}}}" for lane in range(1, lanes))


def _moves(suffix: str, memory: ScalarType) -> Moves:
    """A load widens its elements, and a store narrows them."""
    if memory.is_short_float:
        return helium_moves(_moves("u32", BITS), memory)
    # For byte, halfword and word, as in vldrhq.
    letter = {8: "b", 16: "h", 32: "w"}[memory.bits]
    integers = "u32" if memory.is_unsigned else "s32"
    # The lanes' type just after a load, or just before a store.
    held = "f32" if memory == FLOAT else integers
    if suffix == "f32" and held != "f32":
        to_lanes, to_memory = f"vcvtq_f32_{held}({{}})", f"vcvtnq_{held}_f32({{}})"
    else:
        to_lanes, to_memory = reinterpreted(held, suffix), reinterpreted(suffix, held)
    # Our offsets count elements. For elements wider than a byte, the "shifted" form turns them into bytes.
    addressing = f"offset_{held}" if memory.bits == 8 else f"shifted_offset_{held}"
    value = to_memory.format("{v}")
    loads = {4: to_lanes.format(f"vldr{letter}q_{held}({{0}})")}
    stores = {4: (f"vstr{letter}q_{held}({{0}}, {value})",)}
    for run in (1, 2):
        offsets = f"@offsets({_distances(run, 4)})"
        loads[run] = to_lanes.format(f"vldr{letter}q_gather_{addressing}({{0}}, {offsets})")
        stores[run] = (f"vstr{letter}q_scatter_{addressing}({{0}}, {offsets}, {value})",)
    return loads, stores


def _operations(suffix: str) -> dict[str, str]:
    def call(name: str, *operands: str) -> str:
        """A call of an intrinsic. The operands are `{0}` and `{1}` unless others are given."""
        return f"v{name}_{suffix}({', '.join(operands or ('{0}', '{1}'))})"

    def where(test: str, value: str) -> str:
        """The value in the lanes where the test holds, and 0 in the others."""
        return call("pselq", value, call("dupq_n", "0"), test)

    operations = {name: call(f"{name}q") for name in ("add", "sub", "mul")}
    operations["splat"] = call("dupq_n", "{0}")
    if suffix == "f32":
        unless_nan = where(call("cmpeqq", "{0}", "{0}"), "{0}")
        return operations | {
            "neg": call("negq", "{0}"),
            "keep": where(call("cmpgtq_n", "{1}", "0"), "{0}"),
            "saturate": call("minnmq", call("maxnmq", unless_nan, "{1}"), "{2}"),
            "fma": call("fmaq", "{2}", "{0}", "{1}"),
            "fnma": call("fmsq", "{2}", "{0}", "{1}"),
            "add_turned": call("caddq_rot90"),
            "sub_turned": call("caddq_rot270"),
            # cmul multiplies {0} by the real part of {1}. The rotated cmla adds ±i·{0} times the other part.
            "complex_mul": call("cmlaq_rot90", call("cmulq", "{1}", "{0}"), "{1}", "{0}"),
            "conjugate_mul": call("cmlaq_rot270", call("cmulq", "{1}", "{0}"), "{1}", "{0}"),
        }
    operations |= {"and": call("andq"), "shift_right": call("shrq_n", "{0}", "{n}")}
    if suffix == "s32":
        return operations | {
            "shift_left": call("shlq_n", "{0}", "{n}"),
            "saturate": call("minq", call("maxq"), "{2}"),
        }
    return operations | {
        "mulhi": call("mulhq"),
        # If a < b, then a − b wraps round to more than a.
        "reduce": call("minq", "{0}", call("subq")),
        "below": where(call("cmphiq", "{1}", "{0}"), "{2}"),
    }


def _even_and_odd(lanes: int) -> tuple[str, str]:
    """The even lanes of two registers, and the odd ones.

    Both take an instruction for each lane, which is slow. They are listed only because a register's first
    shuffle defines the layout that keeps real and imaginary parts apart.
    """

    def from_lane(first: int) -> str:
        indices = ", ".join(map(str, range(first, 2 * lanes, 2)))
        return f"__builtin_shufflevector({{0}}, {{1}}, {indices})"

    return from_lane(0), from_lane(1)


def _register(scalar: ScalarType, suffix: str) -> Register:
    even, odd = _even_and_odd(4)
    swapped_pairs: dict[tuple[int, ...], str] = {(1, 0, 3, 2): f"vrev64q_{suffix}({{0}})"}
    return Register(
        _TYPES[suffix],
        scalar,
        4,
        _operations(suffix),
        *_moves(suffix, scalar),
        shuffles=(Shuffle((1, 2, 0), even, odd, cost=4),),
        permutation=swapped_pairs.get,
        sample_moves=partial(_moves, suffix),
        # An estimate, as are the other costs in this file.
        gather=2.5,
        effort=_EFFORT,
        overwrites_addend=True,
        count=8,
        primitives=primitives_in("helium", _operations(suffix)) if scalar == FLOAT else None,
    )


def _halving_register() -> Register:
    """Eight lanes of Q15. Its gathers move 16 bits a lane: a 32-bit re, im pair would have to be aligned."""
    loads, stores = {8: "vld1q_s16({0})"}, {8: ("vst1q_s16({0}, {v})",)}
    for run in (1, 2, 4):
        loads[run] = f"@gather16({{0}}, {_distances(run, 8)})"
        stores[run] = (f"@scatter16({{0}}, {{v}}, {_distances(run, 8)})",)
    even, odd = _even_and_odd(8)
    operations = halving_operations() | {
        "add_turned": "vcaddq_rot90_s16({0}, {1})",
        "sub_turned": "vcaddq_rot270_s16({0}, {1})",
        "half_add_turned": "vhcaddq_rot90_s16({0}, {1})",
        "half_sub_turned": "vhcaddq_rot270_s16({0}, {1})",
        # One instruction gives the even lanes, and the other the odd ones.
        "complex_mul": "vqrdmladhxq_s16(vqrdmlsdhq_s16(vuninitializedq_s16(), {0}, {1}), {0}, {1})",
        "conjugate_mul": "vqrdmlsdhxq_s16(vqrdmladhq_s16(vuninitializedq_s16(), {0}, {1}), {0}, {1})",
    }
    return Register(
        "int16x8_t",
        Q15_HALVING,
        8,
        operations,
        loads,
        stores,
        (Shuffle((1, 2, 3, 0), even, odd, cost=16),),
        gather=3,
        effort=_EFFORT,
        count=8,
    )


def _registers() -> dict[ScalarType, tuple[Register, ...]]:
    """Only lanes of up to 32 bits get vectors. Wider types take the core's scalar instructions."""
    # UINT16 has no vectors here. It is left out, so that a small modulus takes the vectors of UINT32.
    found = {scalar: registers for scalar, registers in DSP32.registers.items() if scalar != UINT16}
    for scalar, suffix in ((FLOAT, "f32"), (Q15, "s32"), (UINT32, "u32")):
        found[scalar] = (_register(scalar, suffix), *found[scalar])
    return found | {Q15_HALVING: (_halving_register(), on_a_small_core(Q15_HALVING))}


def _on_halfwords(summary: str, result: str, parameters: list[str], far: list[str], near: str) -> Helper:
    """A gather or scatter of eight elements: p[0], and those at the distances a to g from it.

    The C runs `near` if 16-bit offsets from the lowest element reach them all. Otherwise it runs `far`.
    The distances are mostly constants, so the C compiler works all this out.
    """
    names = "abcdefg"
    least = most = "0"
    for name in names:
        least, most = f"@least({least}, {name})", f"@greatest({most}, {name})"
    offsets = ", ".join(f"(uint16_t)({name} - low)" for name in ("0", *names))
    lines = [
        f"const ptrdiff_t low = {least};",
        f"const ptrdiff_t high = {most};",
        f"const uint16x8_t offsets = {{{offsets}}};",
        "if (high - low > 0xFFFF) {",
        *(f"    {line}" for line in far),
        "}",
        near,
    ]
    return Helper(summary, result, (*parameters, *(f"ptrdiff_t {name}" for name in names)), tuple(lines))


_HELPERS = {
    **HELIUM_HELPERS,
    "offsets": Helper(
        "The distances of a gather's elements from its first. They wrap round, so they may be negative",
        "uint32x4_t",
        ("ptrdiff_t a", "ptrdiff_t b", "ptrdiff_t c"),
        ("const uint32x4_t all = {0, (uint32_t)a, (uint32_t)b, (uint32_t)c};", "return all;"),
    ),
    **{
        name: Helper(
            f"The {name} of two",
            "ptrdiff_t",
            ("ptrdiff_t a", "ptrdiff_t b"),
            (f"return a {comparison} b ? a : b;",),
        )
        for name, comparison in (("least", "<"), ("greatest", ">"))
    },
    "gather16": _on_halfwords(
        "p[0], p[a], p[b] and so on. The instruction's offsets have 16 bits and no sign",
        "int16x8_t",
        ["const int16_t *p"],
        ["const int16x8_t v = {p[0], p[a], p[b], p[c], p[d], p[e], p[f], p[g]};", "return v;"],
        "return vldrhq_gather_shifted_offset_s16(p + low, offsets);",
    ),
    "scatter16": _on_halfwords(
        "Stores v at p[0], p[a], p[b] and so on. The instruction's offsets have 16 bits and no sign",
        "void",
        ["int16_t *p", "int16x8_t v"],
        [*(f"p[{name}] = v[{lane}];" for lane, name in enumerate("0abcdefg")), "return;"],
        "vstrhq_scatter_shifted_offset_s16(p + low, offsets, v);",
    ),
}

HELIUM = replace(
    DSP32,
    name="helium",
    summary="Arm's Helium, for the Cortex-M55 and M85: 128-bit registers of float, Q15 or residues",
    registers=Deferred({}, _registers),
    style=Style(largest_radix=16, stepped_pointers=True, has_caches=False, fills_tables_in_double=False),
    barriers=None,
    architecture="helium",
    flags=("-mcpu=cortex-m55", "-mfloat-abi=hard"),
    includes=("arm_mve.h",),
    helpers={**DSP32.helpers, **_HELPERS},
)
