"""Arm's Helium, as in the Cortex-M55: eight registers of 128 bits, with gathers in place of shuffles."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from tpcc.backends.isa.deferred import Deferred
from tpcc.backends.isa.scalar import DSP32
from tpcc.kernel.dtypes import FLOAT, Q15, UINT16, UINT32, ScalarType
from tpcc.machine.registers import Helper, Moves, Pipes, Register, Shuffle
from tpcc.machine.target import Style

_TYPES = {"f32": "float32x4_t", "s32": "int32x4_t", "u32": "uint32x4_t"}
# Against scalar code's one for each instruction. A loop of its own costs nothing, but addresses do.
_PIPES = Pipes(arithmetic=1, load=1, store=1, shuffle=1, spill=2, iteration=2, gather=1.5)


def _moves(suffix: str, memory: ScalarType) -> Moves:
    """A load widens its elements, and a store narrows them."""
    letter = {8: "b", 16: "h", 32: "w"}[memory.bits]
    held = "f32" if memory == FLOAT else "u32" if memory.c_name[0] == "u" else "s32"
    there, back = (
        f"vreinterpretq_{a}_{b}({{}})" if a != b else "{}" for a, b in ((suffix, held), (held, suffix))
    )
    if suffix == "f32" != held:
        there, back = f"vcvtq_f32_{held}({{}})", f"vcvtnq_{held}_f32({{}})"
    way, value = f"{'shifted_' * (memory.bits > 8)}offset_{held}", back.format("{v}")
    loads = {4: there.format(f"vldr{letter}q_{held}({{0}})")}
    stores = {4: (f"vstr{letter}q_{held}({{0}}, {value})",)}
    for run in (1, 2):
        distances = [f"({{{lane // run}}}) - ({{0}}) + {lane % run}" for lane in range(run, 4)]
        offsets = f"@offsets({', '.join(['1'] * (run - 1) + distances).replace(' + 0', '')})"
        loads[run] = there.format(f"vldr{letter}q_gather_{way}({{0}}, {offsets})")
        stores[run] = (f"vstr{letter}q_scatter_{way}({{0}}, {offsets}, {value})",)
    return loads, stores


def _operations(suffix: str) -> dict[str, str]:
    def call(name: str, *operands: str) -> str:
        return f"v{name}_{suffix}({', '.join(operands or ('{0}', '{1}'))})"

    def where(test: str, value: str) -> str:
        return call("pselq", value, call("dupq_n", "0"), test)

    operations = {name: call(f"{name}q") for name in ("add", "sub", "mul")} | {"splat": call("dupq_n", "{0}")}
    if suffix == "f32":
        number = where(call("cmpeqq", "{0}", "{0}"), "{0}")
        return operations | {
            "neg": call("negq", "{0}"),
            "keep": where(call("cmpgtq_n", "{1}", "0"), "{0}"),
            "saturate": call("minnmq", call("maxnmq", number, "{1}"), "{2}"),
            "fma": call("fmaq", "{2}", "{0}", "{1}"),
            "fnma": call("fmsq", "{2}", "{0}", "{1}"),
            "add_turned": call("caddq_rot90"),
            "sub_turned": call("caddq_rot270"),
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
        "reduce": call("minq", "{0}", call("subq")),
        "below": where(call("cmphiq", "{1}", "{0}"), "{2}"),
    }


def _register(scalar: ScalarType, suffix: str) -> Register:
    # It is a move for each lane, so it serves only to name the layout that keeps the parts apart.
    even, odd = (f"__builtin_shufflevector({{0}}, {{1}}, {i}, {i + 2}, {i + 4}, {i + 6})" for i in (0, 1))
    return Register(
        _TYPES[suffix],
        scalar,
        4,
        _operations(suffix),
        *_moves(suffix, scalar),
        (Shuffle((1, 2, 0), even, odd, cost=4),),
        lambda order: f"vrev64q_{suffix}({{0}})" if order == (1, 0, 3, 2) else None,
        sample_moves=partial(_moves, suffix),
        pipes=_PIPES,
        overwrites_addend=True,
        count=8,
    )


def _registers() -> dict[ScalarType, tuple[Register, ...]]:
    """Wider types take the core's scalar instructions."""
    found = {scalar: registers for scalar, registers in DSP32.registers.items() if scalar != UINT16}
    for scalar, suffix in ((FLOAT, "f32"), (Q15, "s32"), (UINT32, "u32")):
        found[scalar] = (_register(scalar, suffix), *found[scalar])
    return found


_OFFSETS = Helper(
    "The distances of a gather's elements from its first. They wrap round, so they may be negative",
    "uint32x4_t",
    ("ptrdiff_t a", "ptrdiff_t b", "ptrdiff_t c"),
    ("const uint32x4_t all = {0, (uint32_t)a, (uint32_t)b, (uint32_t)c};", "return all;"),
)

HELIUM = replace(
    DSP32,
    name="helium",
    summary="Arm's Helium, for the Cortex-M55 and M85: 128-bit registers of float, Q15 or residues",
    registers=Deferred({}, _registers),
    style=Style(largest_radix=16, stepped_pointers=True, has_caches=False, fills_tables_in_double=False),
    milestones=None,
    architecture="helium",
    flags=("-mcpu=cortex-m55", "-mfloat-abi=hard"),
    includes=("arm_mve.h",),
    helpers={**DSP32.helpers, "offsets": _OFFSETS},
)
