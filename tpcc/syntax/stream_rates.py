"""Checks that a stream's counts are in step with its matrix, where that is a filter or a resampler."""

from __future__ import annotations

from fractions import Fraction
from math import lcm
from typing import NamedTuple

from tpcc.formula import nodes
from tpcc.formula.build import tensor
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import Conv
from tpcc.kernel.definition import StreamCounts


class _Rate(NamedTuple):
    ratio: Fraction = Fraction(1)
    """Outputs for each input."""
    period: int = 1
    """The fewest inputs after which every factor is in the same phase again."""
    filters: bool = False
    """Some factor is a convolution."""

    def then(self, after: _Rate) -> _Rate:
        # The fewest inputs whose outputs fill whole periods of `after`. If each input gives 2 outputs, and
        # the period of `after` is 3, that is 3 inputs: they give 6 outputs.
        inputs = (after.period / self.ratio).numerator
        period = lcm(self.period, inputs)
        return _Rate(self.ratio * after.ratio, period, self.filters or after.filters)


_UNCHANGED = _Rate()
"""The rate of a matrix that only copies, pads or crops."""


def rate_warning(formula: Formula, stream: StreamCounts) -> str | None:
    takes, gives = stream
    rate = _rate(formula)
    if rate is None or rate == _UNCHANGED:
        return None
    if takes < formula.cols and gives == formula.rows and not rate.filters:
        # These are overlapping frames, each of which leaves whole.
        return None
    if takes * rate.ratio != gives:
        ratio = f"{rate.ratio.numerator}/{rate.ratio.denominator}"
        cause = f"{takes} in and {gives} out is not the rate {ratio} of this stream's matrix"
    elif takes % rate.period:
        cause = f"this stream's matrix repeats every {rate.period} inputs, and that does not divide {takes}"
    else:
        return None
    periods = -(-takes // rate.period)  # Rounded up.
    fitting = periods * rate.period
    advice = f"{fitting} in and {fitting * rate.ratio} out would fit"
    if fitting != takes:
        advice += f", with the matrix made for blocks of {fitting}"
    return f"{cause}, so its blocks do not join up; {advice}"


def _rate(a: Formula) -> _Rate | None:
    """None unless the matrix plainly acts along a signal. A single row or column fits any rate."""
    if min(a.shape) == 1:
        return None
    match a:
        case Conv():
            return _Rate(filters=True)
        case nodes.Identity() | nodes.Pad():
            return _UNCHANGED
        case nodes.DirectSum() if _is_cropping(a):
            return _UNCHANGED
        case nodes.Pick():
            return _rate_of_thinning(a)
        case nodes.Scaled():
            return _rate(a.operand)
        case nodes.RC():
            return _on_channels(_rate(a.operand), channels=2)
        case nodes.Tensor():
            return _rate_of_tensor(a.operands)
        case nodes.Compose():
            return _rate_of_product(a.operands)
        case nodes.Sum():
            rates = {_rate(term) for term in a.operands}
            return rates.pop() if len(rates) == 1 else None
    return None


def _is_cropping(a: nodes.DirectSum) -> bool:
    kept = [block for block in a.operands if not isinstance(block, nodes.Zero)]
    return len(kept) == 1 and isinstance(kept[0], nodes.Identity)


def _rate_of_thinning(a: nodes.Pick) -> _Rate | None:
    """For a Pick of evenly spaced elements, such as 1, 4, 7, …. Its transpose inserts zeros."""
    first, step = a.indices[0], a.indices[1] - a.indices[0]
    starts_in_first_period = first < step
    if not starts_in_first_period or a.indices != tuple(range(first, a.n, step)):
        return None
    return _Rate(Fraction(step)) if a.transposed else _Rate(Fraction(1, step), period=step)


def _on_channels(rate: _Rate | None, channels: int) -> _Rate | None:
    if rate is None or rate == _UNCHANGED:
        return rate
    return rate._replace(period=rate.period * channels)


def _rate_of_tensor(factors: tuple[Formula, ...]) -> _Rate | None:
    """A ⊗ I(c) is A on c channels. I(n) ⊗ B downsamples if B is a row, and upsamples if B is a column."""
    if isinstance(factors[-1], nodes.Identity):
        return _on_channels(_rate(tensor(*factors[:-1])), factors[-1].n)
    match factors:
        case (nodes.Identity(), nodes.Rectangle() | nodes.Mat() | nodes.Pick() as block) if 1 in block.shape:
            return _Rate(Fraction(block.rows, block.cols), period=block.cols)
    return None


def _rate_of_product(factors: tuple[Formula, ...]) -> _Rate | None:
    whole = _UNCHANGED
    for factor in reversed(factors):
        if (rate := _rate(factor)) is None:
            return None
        whole = whole.then(rate)
    return whole
