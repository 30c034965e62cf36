"""Identities of the stride permutations. Those that shorten a product are applied to every formula."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from tpcc.formula.build import between, compose, stride, tensor
from tpcc.formula.nodes import Compose, DigitReversal, Formula, Stride, Tensor, Twiddle
from tpcc.formula.numbers import divisors
from tpcc.rules.pieces import JOHNSON, no_note
from tpcc.rules.registry import Site, rule, when

_Match = Callable[[tuple[Formula, ...]], Formula | None]
"""Gives what replaces a run of neighbouring factors, or None if its identity does not fit them."""


def _places(match: _Match, length: int) -> Callable[[Compose, Site], Iterator[tuple[int, ...]]]:
    """There is one choice, which lists the start of every matching run of `length` factors."""

    def choices(node: Compose, _: Site) -> Iterator[tuple[int, ...]]:
        starts: list[int] = []
        for i in range(len(node.operands) - length + 1):
            overlaps_the_last = bool(starts) and i < starts[-1] + length
            if not overlaps_the_last and match(node.operands[i : i + length]):
                starts.append(i)
        if starts:
            yield tuple(starts)

    return choices


def _replaced(node: Compose, starts: tuple[int, ...], match: _Match, length: int) -> Formula:
    factors = list(node.operands)
    # From the right, so that the other starts stay valid as the list shrinks.
    for i in reversed(starts):
        run = node.operands[i : i + length]
        replacement = match(run)
        if replacement is None:  # Never for a start that `_places` has listed.
            replacement = compose(*run)
        factors = [*factors[:i], replacement, *factors[i + length :]]
    return compose(*factors)


def _two_strides(run: tuple[Formula, ...]) -> Formula | None:
    match run:
        case Stride(n, s), Stride(_, t) if n % (s * t) == 0:
            return stride(n, s * t)
        case Stride(n, s), Stride(_, t) if s * t % n == 0:
            # Strides multiply modulo n − 1, where a factor n is 1.
            return stride(n, s * t // n)
    return None


def _conjugated_tensor(run: tuple[Formula, ...]) -> Formula | None:
    match run:
        case Stride(_, s), Tensor(factors), Stride(_, t):
            # Look for a cut into A ⊗ B whose sizes match the two strides.
            for i in range(1, len(factors)):
                left, right = tensor(*factors[:i]), tensor(*factors[i:])
                if (right.rows, left.cols) == (s, t):
                    return tensor(*factors[i:], *factors[:i])
    return None


def _conjugated_twiddle(run: tuple[Formula, ...]) -> Formula | None:
    match run:
        case Stride(n, s), Twiddle(_, width, k), Stride(_, r) if width == s and r * s == n:
            return Twiddle(n, r, k)
    return None


@rule(
    Compose,
    "commutation",
    _places(_conjugated_tensor, length=3),
    source=f"{JOHNSON}, theorem 2",
    choice="factors",
    note=no_note,
    use="normalize",
)
def commutation(node: Compose, starts: tuple[int, ...]) -> Formula:
    """L(mn, n) · (A ⊗ B) · L(mn, m) = B ⊗ A, for A of size m and B of size n"""
    return _replaced(node, starts, _conjugated_tensor, length=3)


@rule(
    Compose,
    "twiddle-commutation",
    _places(_conjugated_twiddle, length=3),
    source=f"{JOHNSON}, theorem 9",
    choice="factors",
    note=no_note,
    use="normalize",
)
def twiddle_commutation(node: Compose, starts: tuple[int, ...]) -> Formula:
    """L(rs, s) · T(rs, s) · L(rs, r) = T(rs, r)"""
    return _replaced(node, starts, _conjugated_twiddle, length=3)


@rule(
    Compose,
    "stride-product",
    _places(_two_strides, length=2),
    source=f"{JOHNSON}, theorem 3",
    choice="factors",
    note=no_note,
    use="normalize",
)
def stride_product(node: Compose, starts: tuple[int, ...]) -> Formula:
    """L(n, s) · L(n, t) = L(n, st)"""
    return _replaced(node, starts, _two_strides, length=2)


@rule(
    Stride,
    "stride-tensor",
    lambda node, _: divisors(node.n // node.s)[1:-1],
    choice="radix",
    source=f"{JOHNSON}, theorem 4",
    use="identity",
)
def stride_tensor(node: Stride, r: int) -> Formula:
    """L(rst, t) = (L(rt, t) ⊗ I(s)) · (I(r) ⊗ L(st, t))"""
    t, s = node.s, node.n // node.s // r
    return compose(between(1, stride(r * t, t), s), between(r, stride(s * t, t), 1))


@rule(
    DigitReversal,
    "digit-reversal",
    when(lambda node: len(node.radices) > 1),
    source=f"{JOHNSON}, theorem 11",
    use="identity",
)
def digit_reversal(node: DigitReversal, _: None) -> Formula:
    """R([r, rest…]) = (I(r) ⊗ R([rest…])) · L(n, r)"""
    r = node.radices[0]
    return compose(between(r, DigitReversal(node.radices[1:]), 1), stride(node.rows, r))
