"""Under `--optimize size`, a family with a long list of sizes plans at run time, as one over a range does.

The planner in C and its passes have a fixed size, while a list's code grows with each member. The choice
rests on the sizes alone, since to plan every member just to discard it would take long.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from tpcc.formula.numbers import prime_factors
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.dtypes import DType
from tpcc.kernel.request import Request
from tpcc.plan.option_checks import refused_over_a_range
from tpcc.rules.codelets import LARGEST_PRIME

_LONGEST_SHORT = 32
_LARGEST_USUAL_PRIME = 7
# The rest are kilobytes of code on `avx2`. Other targets have about the same proportions.
_PLANNER_AND_PASSES = 32
_SHORT_MEMBER = 1.0
_MEMBER = {"F": 1.4, "RDFT": 2.2, "IRDFT": 2.2, "DHT": 2.2, "DCT": 3.0, "DST": 3.0}
# A prime factor above 7 adds a codelet, or else the convolution of Rader's or Bluestein's algorithm.
_RARE_CODELET, _CONVOLUTION = 2.0, 5.0


def planned_at_run_time(
    kernels: Sequence[KernelDefinition],
    transforms: Mapping[str, Callable[[], AnySize | None]],
    request: Request,
) -> list[KernelDefinition]:
    """The kernels, with `any_size` set where that gives less code. `transforms` is as in `ScriptResult`."""
    if refused_over_a_range(request.options):
        return list(kernels)
    families: dict[str, AnySize] = {}
    for name, kernel in {kernel.name: kernel for kernel in kernels}.items():
        find = transforms.get(name.removeprefix(request.prefix))
        if find and not kernel.rules and (family := find()) and _suits(family, kernel.dtype):
            families[name] = family
    changed = [replace(each, any_size=families.get(each.name, each.any_size)) for each in kernels]
    if request.plan:
        # A stored plan has made the choice already.
        return [new if request.plan.is_for(new) else old for old, new in zip(kernels, changed, strict=True)]
    has_planner = any(kernel.any_size for kernel in kernels)
    members = [kernel for kernel in kernels if kernel.name in families]
    as_lists = sum(_kilobytes(families[each.name], each.member or 0) for each in members)
    return changed if has_planner or as_lists > _PLANNER_AND_PASSES else list(kernels)


def _suits(family: AnySize, dtype: DType) -> bool:
    """F(1) and F(2) are real, so a list of those may have a real dtype. But F at run time is complex."""
    return dtype.scalar.is_floating and (dtype.is_complex or family.transform != "F")


def _kilobytes(family: AnySize, n: int) -> float:
    """About what this member adds to a list's code."""
    if n <= _LONGEST_SHORT:
        return _SHORT_MEMBER
    usual, largest = _MEMBER[family.transform], max(prime_factors(n))
    if largest <= _LARGEST_USUAL_PRIME:
        return usual
    return usual + (_RARE_CODELET if largest <= LARGEST_PRIME else _CONVOLUTION)
