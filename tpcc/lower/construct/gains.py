"""Bounds on how much a matrix can magnify a vector, from its formula.

They may be too large, but never too small.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from math import hypot, inf, ldexp, prod, sqrt
from typing import NamedTuple

import numpy as np

from tpcc.formula import nodes, scalars
from tpcc.formula.fields import Array
from tpcc.formula.inspection import is_real
from tpcc.formula.interpreter import dense
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import SlidingProduct
from tpcc.formula.transforms.filter_loops import FilterLoops, Weight
from tpcc.formula.vectors import Vector
from tpcc.ir.ranges import digits, last_place
from tpcc.kernel.dtypes import ScalarType

_MOVES = (
    nodes.Identity,
    nodes.Pad,
    nodes.Zero,
    nodes.Reverse,
    nodes.Shift,
    nodes.Stride,
    nodes.Radices,
    nodes.Windows,
)
# The exact spectral norm takes a singular value decomposition. A larger matrix gets a cheaper bound.
_LARGEST_DECOMPOSED = 128


class Gain(NamedTuple):
    row_sum: float = 1
    """The largest sum of the moduli in a row."""
    spectral: float = 1
    """The largest singular value."""
    power: float = 1
    """About the largest sum of the squares in a row, which is the gain for white noise."""
    noise: float = 0
    """What rounding its constants adds, as a fraction of the result's power."""
    roundings: int = 0
    """The most roundings on any path from x to y. A matrix that only moves data has none."""
    terms: int = 1
    """The number of terms in the longest sum."""
    spread: float = inf
    """The greatest L2 norm of y if no element of x is above 1.

    For a window function, that is well below what the other bounds give.
    """


class Sizes(NamedTuple):
    """How large the entries of a list are."""

    largest: float
    total: float
    """The sum of the moduli."""
    squares: float
    """The sum of the squared moduli. For a param it is a typical value, and not a bound."""
    typical_square: float
    """The largest squared modulus. For a param it is that of a typical entry, and not a bound."""
    noise: float
    """The power of the errors from rounding the entries, as a fraction of `squares`."""
    length: float
    """Bounds the L2 norm."""


def sizes_of(values: Array, scalar: ScalarType) -> Sizes:
    moduli = np.abs(values)
    largest, squares = float(moduli.max(initial=0)), float(np.square(moduli).sum())
    # Counted in last places, so that storing a part rounds it to an integer.
    parts = np.ldexp([values.real, values.imag], -last_place(largest, scalar))
    noise = 0.0
    if 0 < squares < inf:
        errors = parts - np.rint(parts)
        noise = float(np.square(errors).sum() / np.square(parts).sum())
    return Sizes(largest, float(moduli.sum()), squares, largest * largest, noise, sqrt(squares))


def root_noise(scalar: ScalarType) -> float:
    """A root of unity is stored in steps of 2^(2 − digits). Each of its two parts errs by step²/12."""
    step = ldexp(1, 2 - digits(scalar))
    noise_of_a_part = step * step / 12
    return 2 * noise_of_a_part


def leaf_gain(leaf: Formula, scalar: ScalarType, sizes: Callable[[Vector], Sizes]) -> Gain:
    rows, cols = leaf.shape
    match leaf:
        case _ if isinstance(leaf, _MOVES):
            return Gain()
        case nodes.Pick(_, indices, False):
            # An element that is picked m times adds its square m times to the squared norm.
            return Gain(spectral=sqrt(max(Counter(indices).values())))
        case nodes.Ones():
            roundings = 1 if cols > 1 else 0
            return Gain(row_sum=cols, spectral=sqrt(rows * cols), power=cols, roundings=roundings, terms=cols)
        case nodes.Twiddle():
            return Gain(noise=root_noise(scalar), roundings=1)
        case nodes.Diag(entries):
            found = sizes(entries)
            return Gain(
                row_sum=found.largest,
                spectral=found.largest,
                power=found.typical_square,
                noise=found.noise,
                roundings=1,
                spread=found.length,
            )
        case SlidingProduct() if leaf.keeps_sizes:
            taps = sum(map(len, leaf.lists))
            lists = [sizes(each) for each in leaf.lists]
            return _sliding(lists, in_a_row=min(taps, cols), in_a_column=min(taps, rows))
        case FilterLoops():
            return _of_bank(leaf, scalar, sizes)
        case nodes.ParamMatrix(param):
            found = sizes(param)
            return Gain(
                row_sum=cols * found.largest,
                spectral=sqrt(rows * cols) * found.largest,
                power=cols * found.typical_square,
                roundings=1,
                terms=cols,
            )
        case nodes.Mat(entries):
            return _of_matrix(np.array([[*map(scalars.to_complex, row)] for row in entries]), scalar)
    # Any other leaf, such as a codelet. The cheap bounds would give F(n) a norm of n in place of √n.
    return _of_matrix(dense(leaf), scalar, always_decompose=True)


def _sliding(lists: Sequence[Sizes], in_a_row: int, in_a_column: int) -> Gain:
    """For a matrix whose rows and columns each hold an entry of the lists at most once."""
    largest, total = max(s.largest for s in lists), sum(s.total for s in lists)
    row_sum, column_sum = min(total, in_a_row * largest), min(total, in_a_column * largest)
    # Schur's bound on the largest singular value.
    spectral = sqrt(row_sum * column_sum)
    power = min(sum(s.squares for s in lists), in_a_row * max(s.typical_square for s in lists))
    return Gain(row_sum, spectral, power, max(s.noise for s in lists), roundings=1, terms=in_a_row)


def _of_bank(bank: FilterLoops, scalar: ScalarType, sizes: Callable[[Vector], Sizes]) -> Gain:
    def size(weight: Weight) -> float:
        return abs(scalars.to_complex(weight.scalar)) * (sizes(weight.param).largest if weight.param else 1)

    def square(weight: Weight) -> float:
        of_param = sizes(weight.param).typical_square if weight.param else 1
        return abs(scalars.to_complex(weight.scalar)) ** 2 * of_param

    rows = [[weight for weight, _ in output.terms] for output in bank.outputs]
    row_sum = max(sum(map(size, row)) for row in rows)
    spectral = sqrt(row_sum * float(bank.column_sums(size).max()))
    power = max(sum(map(square, row)) for row in rows)
    constants = np.array([scalars.to_complex(weight.scalar) for row in rows for weight in row])
    # The product with a param may round, and then the product with a constant may round again.
    roundings = 2 if any(weight.param for row in rows for weight in row) else 1
    return Gain(row_sum, spectral, power, sizes_of(constants, scalar).noise, roundings, max(map(len, rows)))


def _of_matrix(matrix: Array, scalar: ScalarType, always_decompose: bool = False) -> Gain:
    moduli = np.abs(matrix)
    row_sum, column_sum = (float(moduli.sum(axis=axis).max()) for axis in (1, 0))
    # Schur's bound and the Frobenius norm are both at least the largest singular value.
    spectral = min(sqrt(row_sum * column_sum), float(np.linalg.norm(moduli)))
    if always_decompose or max(matrix.shape) <= _LARGEST_DECOMPOSED:
        spectral = float(np.linalg.norm(matrix, 2))
    power = float(np.square(moduli).sum(axis=1).max())
    terms = int(np.count_nonzero(moduli, axis=1).max())
    return Gain(row_sum, spectral, power, sizes_of(matrix, scalar).noise, roundings=1, terms=terms)


def _of_product(factors: Sequence[Gain]) -> Gain:
    row_sums, spectral, power, noise, roundings, terms, spread = zip(*factors, strict=True)
    # The last factor acts first, and the norm of its result is at most its spread. Each other factor
    # magnifies that norm by at most its `spectral`. A `spectral` of 0 is set apart, since 0 * inf is NaN.
    own_spread = prod(spectral[:-1]) * spread[-1] if all(spectral) else inf
    return Gain(
        prod(row_sums), prod(spectral), prod(power), sum(noise), sum(roundings), max(terms), own_spread
    )


def operator_gain(formula: Formula, parts: Sequence[Gain], scalar: ScalarType) -> Gain:
    """`parts` has the gain of each child."""
    row_sums, spectral, power, noise, roundings, terms, _ = zip(*parts, strict=True)
    match formula:
        case nodes.Compose():
            return _of_product(parts)
        case nodes.Tensor():
            # A ⊗ B = (A ⊗ I) · (I ⊗ B). But the spread of B holds for one copy of it, and not for I ⊗ B.
            return _of_product(parts)._replace(spread=inf)
        case nodes.Scaled(_, factor):
            size = sizes_of(np.array([scalars.to_complex(factor)]), scalar)
            own = Gain(size.largest, size.largest, size.squares, size.noise, roundings=1)
            return _of_product([own, *parts])
        case nodes.RC(operand):
            # A complex entry a + bi puts |a| + |b| into a real row, which is up to √2 times its modulus.
            growth = 1 if is_real(operand) else sqrt(2)
            return parts[0]._replace(row_sum=row_sums[0] * growth, spread=inf)
        case nodes.Sum() | nodes.HStack():
            # A sum has the triangle inequality. Blocks side by side take separate parts of x, so their
            # squares add. Adding each term may round once more.
            own_spectral = sum(spectral) if isinstance(formula, nodes.Sum) else hypot(*spectral)
            return Gain(
                sum(row_sums), own_spectral, sum(power), max(noise), max(roundings) + len(parts), max(terms)
            )
    # In the other operators, such as a direct sum, each row comes from one child.
    own_spectral = hypot(*spectral) if isinstance(formula, nodes.VStack) else max(spectral)
    # The power of the whole is taken to be that of its strongest block. As a rule of thumb, a block with
    # few rows counts only half, like the ends of a real spectrum.
    few_rows = formula.rows // 8
    strongest_power = max(
        block_power / 2 if block.rows <= few_rows else block_power
        for block, block_power in zip(formula.children, power, strict=True)
    )
    most_roundings = max(roundings)
    if most_roundings:
        # All blocks share one binary point, so once any of them computes, even a copy may have to round.
        most_roundings += 1
    return Gain(max(row_sums), own_spectral, strongest_power, max(noise), most_roundings, max(terms))
