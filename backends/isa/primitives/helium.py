"""The primitives of Helium."""

from __future__ import annotations

from collections.abc import Mapping

from tpcc.backends.isa.primitives import plain
from tpcc.backends.isa.primitives.neon import comparisons, shared_with_helium
from tpcc.kernel.dtypes import FLOAT
from tpcc.machine.registers import Helper, Primitives

# An estimate: a lane's division or root takes about 14 cycles, and a vector's addition takes 2.
_TIMES = {"div": 28, "sqrt": 28}


def _by_lanes(summary: str, parameters: str, lane: str) -> Helper:
    results = ", ".join(lane.format(number) for number in range(4))
    lines = f"const float32x4_t all = {{{results}}};", "return all;"
    declared = tuple(f"float32x4_t {name}" for name in parameters)
    return Helper(f"{summary}, by the scalar instruction: Helium has none", "float32x4_t", declared, lines)


def describe(arithmetic: Mapping[str, str]) -> Primitives:
    operations = {
        **arithmetic,
        **shared_with_helium(32),
        **comparisons("vcmp", 32),
        "div": "@div_f32x4({0}, {1})",
        "sqrt": "@sqrt_f32x4({0})",
        "top_bit": "vcmpltq_n_s32(vreinterpretq_s32_u32({0}), 0)",
        "select": "vpselq_f32({1}, {2}, {0})",
        "both": "(mve_pred16_t)({0} & {1})",
        "either": "(mve_pred16_t)({0} | {1})",
        "all": "{0} == 0xffff",
    }
    helpers = {
        **plain.describe(FLOAT).helpers,
        "div_f32x4": _by_lanes("Division", "ab", "a[{0}] / b[{0}]"),
        "sqrt_f32x4": _by_lanes("The square root", "a", "@sqrt_f32(a[{0}])"),
    }
    return Primitives(FLOAT, 4, "float32x4_t", "uint32x4_t", "mve_pred16_t", operations, _TIMES, helpers)
