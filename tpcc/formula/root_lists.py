"""Finds the formula behind a listed diagonal of roots of unity, such as Diag([w(n, 3*j) for j in 0..m-1]).

Once the formula is known, the table need not be printed in the C, since `init` can compute it. The stage
`shorten_tables` can also replace it by shorter tables.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import lcm

from tpcc.formula import build, scalars
from tpcc.formula.nodes import Diag, Formula, Identity, Twiddle
from tpcc.formula.scalars import Scalar
from tpcc.formula.vectors import Constants, Roots

# A shorter list becomes literals in straight-line code, or a short table.
_SHORTEST_RUN = 16
_MOST_RUNS = 8
_LARGEST_ORDER = 2**31


def with_root_formulas(formula: Formula) -> Formula:
    """Replaces each listed diagonal of roots by its formula. A node that holds none stays the same object."""
    if isinstance(formula, Diag) and isinstance(formula.entries, Constants):
        return _as_roots(formula.entries.values) or formula
    children = [with_root_formulas(child) for child in formula.children]
    is_same = all(new is old for new, old in zip(children, formula.children, strict=True))
    return formula if is_same else formula.with_children(children)


def _as_roots(values: Sequence[Scalar]) -> Formula | None:
    if len(values) < _SHORTEST_RUN:
        return None
    roots = [root for value in values if (root := scalars.as_root(value))]
    order = lcm(*{own_order for own_order, _ in roots})
    # A list of signs is real, and costs no multiplications as it is.
    if len(roots) < len(values) or order > _LARGEST_ORDER or set(values) <= {1, -1}:
        return None
    exponents = [k * (order // own_order) for own_order, k in roots]
    return _as_twiddles(exponents, order) or _as_runs(exponents, order)


def _as_twiddles(exponents: list[int], order: int) -> Formula | None:
    """The diagonal as T(n, s, k), or None if it has another form.

    T(n, s, k) starts with s + 1 ones, and then has w(n, −k). T(8, 4) has the exponents 0 0 0 0 0 1 2 3.
    """
    n = len(exponents)
    ones = next(i for i, exponent in enumerate(exponents) if exponent)
    s = ones - 1
    if s < 2 or n % s or n % order:
        return None
    step = exponents[ones]
    if any(exponent != i // s * (i % s) * step % order for i, exponent in enumerate(exponents)):
        return None
    k = step * (n // order)
    # Both n − k and −k give the same matrix. Take the one that is nearer to 0.
    return Twiddle(n, s, n - k if 2 * k > n else -k)


def _as_runs(exponents: list[int], order: int) -> Formula | None:
    """A direct sum of equally long runs. In each, the exponent is a polynomial of degree 2 at most."""
    n = len(exponents)
    for count in range(1, min(_MOST_RUNS, n // _SHORTEST_RUN) + 1):
        length = n // count
        if n % count == 0:
            runs = [_as_run(exponents[start : start + length], order) for start in range(0, n, length)]
            if all(runs):
                return build.direct_sum(*filter(None, runs))
    return None


def _as_run(exponents: list[int], order: int) -> Formula | None:
    if not any(exponents):
        return Identity(len(exponents))
    first, second, third = exponents[:3]
    # The second difference is twice the coefficient of j², so that coefficient may be half an integer.
    # In that case the result uses a root of twice the order, which doubles all the coefficients.
    twice_quadratic = (third - 2 * second + first) % order
    twice_linear = 2 * (second - first) - twice_quadratic
    for j, exponent in enumerate(exponents):
        if (2 * first + twice_linear * j + twice_quadratic * j * j - 2 * exponent) % (2 * order):
            return None
    if twice_quadratic % 2:
        return Diag(Roots(len(exponents), 2 * order, 2 * first, twice_linear, twice_quadratic))
    return Diag(Roots(len(exponents), order, first, twice_linear // 2 % order, twice_quadratic // 2))
