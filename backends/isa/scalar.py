"""Plain C, and plain C in the style of a signal processor."""

from __future__ import annotations

import re
from functools import partial

from tpcc.kernel.dtypes import SCALAR_TYPES, ScalarType
from tpcc.machine.registers import Moves, Register
from tpcc.machine.target import Style, Target

_ARITHMETIC = {"splat": "{0}", "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "neg": "-{0}"}
_FLOATING = {
    "keep": "{1} > 0 ? {0} : 0",
    "saturate": "{0} > {1} ? ({0} < {2} ? {0} : {2}) : {0} <= {1} ? {1} : 0",
}
_MULTIPLY_ACCUMULATE = {"fma": "{2} + {0} * {1}", "fms": "{0} * {1} - {2}", "fnma": "{2} - {0} * {1}"}
# An int may have 16 bits, which is too few for a mask, or 64, which makes a plain product signed.
_INTEGER = {
    "mul": "1u * {0} * {1}",
    "mulhi": "(uint32_t)((uint64_t){0} * {1} >> 32)",
    "reduce": "{0} - ({1} & ((uint32_t)0 - ({0} >= {1})))",
}


def plain(scalar: ScalarType, fused: bool = False) -> Register:
    floating = _FLOATING | (_MULTIPLY_ACCUMULATE if fused else {})
    operations = _ARITHMETIC | (_INTEGER if scalar.arithmetic == "modular" else floating)
    moves = {1: "{0:e}"}, {1: ("{0:e} = {v}",)}
    return Register(scalar.c_name, scalar, 1, operations, *moves, sample_moves=partial(_sample_moves, scalar))


def _sample_moves(scalar: ScalarType, samples: ScalarType) -> Moves:
    whole = f"({samples.c_name})" + (
        "{v}" if scalar.arithmetic == "modular" else f"lrint{scalar.suffix}({{v}})"
    )
    if scalar.arithmetic != "modular" and samples.bits == 32:
        # In single precision the largest int32 is 2^31, and so it is in a short double.
        whole = f"{{v}} < 2147483648.0{scalar.suffix} ? {whole} : 2147483647"
    return {1: f"({scalar.c_name}){{0:e}}"}, {1: (f"{{0:e}} = {whole}",)}


def by_halves(half: Register, joined: str, halves: tuple[str, str]) -> Moves:
    """For a register of twice the width. `joined` makes one of <low> and <high>, and `halves` part `{v}`."""
    loads = {
        run: joined.replace("<low>", load).replace("<high>", renumbered(load, half.lanes // run))
        for run, load in half.loads.items()
    }
    return loads, {
        run: tuple(s.replace("{v}", h) for h in halves for s in each) for run, each in half.stores.items()
    }


def renumbered(template: str, shift: int) -> str:
    """The format string with each of its numbered fields moved on."""
    return re.sub(r"\{(\d+)", lambda field: f"{{{int(field[1]) + shift}", template)


SCALAR = Target("scalar", "plain C99", {scalar: (plain(scalar),) for scalar in SCALAR_TYPES})

DSP32 = Target(
    "dsp32",
    "C in the style of the AT&T DSP32: stepped pointers and multiply-accumulate forms",
    {scalar: (plain(scalar, fused=True),) for scalar in SCALAR_TYPES},
    register_count=32,
    style=Style(radix=8, stepped_pointers=True, cache_blocking=False, fills_tables_in_double=False),
)
