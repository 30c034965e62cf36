"""What Circulant, Conv and Toeplitz have in common: each of them lies in a larger circulant."""

from __future__ import annotations

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, direct_sum, pad, part, scaled, vstack
from tpcc.formula.nodes import RC, Diag, Formula, Identity, Ones
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms import Circulant, Conv, Toeplitz
from tpcc.formula.vectors import Applied, Constants, Vector
from tpcc.rules.pieces import reverse, zeros

Convolution = Circulant | Conv | Toeplitz
KINDS = (Circulant, Conv, Toeplitz)
ALL_KINDS = "Circulant, Conv and Toeplitz"


def applied(matrix: Formula, vector: Vector) -> Vector:
    return vector if isinstance(matrix, Identity) else Applied(matrix, vector)


def least_size(node: Convolution) -> int:
    """The size of the smallest circulant in which no two of the node's diagonals meet."""
    return node.rows if isinstance(node, Conv) else node.rows + node.cols - 1


def least_larger_size(node: Convolution) -> int:
    """As `least_size`, but above a circulant's own size, since rules take that size to mean no padding."""
    return max(least_size(node), node.rows + 1) if isinstance(node, Circulant) else least_size(node)


def is_own_size(node: Convolution, m: int) -> bool:
    return isinstance(node, Circulant) and node.rows == m


def is_cyclic(node: Convolution) -> bool:
    return isinstance(node, Circulant) and node.f == 1


def embedded(node: Convolution, m: int, sign: int = 1) -> Circulant:
    """A circulant with f = `sign` that has the node in its top left corner; m is at least `least_size`."""
    rows, cols = node.shape
    if isinstance(node, Conv):
        return Circulant(applied(pad(m, len(node.taps)), node.taps), sign)
    if isinstance(node, Circulant):
        # With f in the taps, the rounding error is relative to the matrix's own entries, whatever f is.
        # The larger circulant multiplies the wrapped taps by `sign`, so a second `sign` cancels that.
        wrapped = part(cols, 1, cols - 1)
        spread = _joined(Identity(rows), wrapped, scalars.multiply(sign, node.f), m)
        return Circulant(applied(spread, node.taps), sign)
    row_backwards = compose(reverse(cols - 1), part(cols, 1, cols - 1), _as_matrix(node.row))
    first_column = _joined(_as_matrix(node.column), row_backwards, sign, m)
    # A matrix of one column, applied to the list [1], gives that column as a list.
    return Circulant(Applied(first_column, Constants((1,))), sign)


def _joined(head: Formula, tail: Formula, factor: Scalar, m: int) -> Formula:
    """m rows: the head, zeros, and the tail times a factor."""
    if not tail.rows or factor == 0:
        return compose(pad(m, head.rows), head)
    gap = direct_sum(Identity(head.rows), zeros(m - head.rows - tail.rows), Identity(tail.rows))
    return compose(gap, vstack(head, scaled(factor, tail)))


def _as_matrix(vector: Vector) -> Formula:
    """The list as one column. `Applied` takes a single list, so two lists are joined as matrices."""
    n = len(vector)
    # This copy is made when the params are prepared, which is when the matrix is applied.
    copy = Applied(Identity(n), vector)
    return compose(Diag(copy), Ones(n, 1))


def corner(node: Convolution, circulant: Formula) -> Formula:
    """The node, given a formula for the circulant that holds it."""
    padding = pad(circulant.cols, node.cols)
    truncation = pad(node.rows, circulant.rows)
    return compose(truncation, circulant, padding)


def through_complex(formula: Formula) -> Formula:
    """Applies a real matrix whose factors are complex to real data."""
    add_imaginary_zeros = between(formula.cols, pad(2, 1), 1)
    keep_real_parts = between(formula.rows, pad(1, 2), 1)
    return compose(keep_real_parts, RC(formula), add_imaginary_zeros)
