"""Products modulo s^n − f by transforms: the formulas that the rules `fft` and `f-circulant` choose among."""

from __future__ import annotations

from fractions import Fraction
from math import gcd, prod

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, scaled, stride, vstack
from tpcc.formula.nodes import RC, Diag, DigitReversal, Formula, Identity, Mat, Scaled
from tpcc.formula.scalars import IMAGINARY_UNIT, Scalar
from tpcc.formula.structure import conj, transpose
from tpcc.formula.transforms import DFT, IRDFT, RDFT, Circulant
from tpcc.formula.vectors import Applied, Roots, Vector
from tpcc.rules.embedding import applied
from tpcc.rules.pieces import dft, twiddle
from tpcc.rules.radices import Radices

_LARGEST_BASE = 8
# Joins two real numbers a and b into a + ib.
_TO_COMPLEX = Mat(((1, IMAGINARY_UNIT),))


def base_lengths(n: int) -> list[int]:
    """The possible bases b for a product of n terms, the shortest first.

    If the roots of unity do not reach the order n, transforms of n/b points leave short products of b terms.
    Those are taken term by term. b is at most n/b, or this would be little more than the direct product.
    """
    return [b for b in range(1, _LARGEST_BASE + 1) if n % b == 0 and b * b <= n]


def known_spectrum(node: Circulant) -> tuple[Scalar, Vector] | None:
    """c and H, if the node is c·F(n, 1) · Diag(H) · F(n)."""
    match node:
        case Circulant(Applied(Scaled(DFT(_, 1), scale), spectrum), 1):
            return scale, spectrum
        case Circulant(Applied(DFT(_, 1), spectrum), 1):
            return 1, spectrum
    return None


def as_reduced_root(f: Scalar) -> tuple[int, int]:
    """f as w(order, k) in lowest terms."""
    found = scalars.as_root(f)
    assert found is not None
    order, k = found
    common = gcd(order, k)
    return order // common, k // common


def root_order(f: Scalar) -> int | None:
    """The order of f as a root of unity, or None if it is not plainly one."""
    if scalars.as_root(f) is None:
        return None
    order, _ = as_reduced_root(f)
    return order


def _twist(f: Scalar, n: int) -> Formula:
    """The powers of an n-th root of f, which turn a product modulo s^n − f into a cyclic one."""
    order, k = as_reduced_root(f)
    return Identity(n) if f == 1 else Diag(Roots(n, order * n, linear=k))


def in_natural_order(node: Circulant, base: int = 1) -> Formula:
    """The product by whole transforms. Each takes every `base`-th element. f must be a root of unity."""
    n, count = node.rows, node.rows // base
    if base == 1 and (known := known_spectrum(node)):
        scale, spectrum = known
        return compose(scaled(scale, dft(n, 1)), Diag(spectrum), dft(n))
    order, k = as_reduced_root(node.f)
    forward = compose(between(base, dft(count), 1), between(base, _twist(node.f, count), 1), stride(n, base))
    residues = applied(scaled(Fraction(1, count), forward), node.taps)
    # These are the `count` values g with g^count = f. So s^n − f is the product of all s^base − g.
    moduli = Diag(Roots(count, order * count, constant=k, linear=order))
    # The conjugate transpose inverts `forward`, but for the 1/count that the residues hold.
    return compose(transpose(conj(forward)), base_products(residues, moduli), forward)


def base_products(taps: Vector, moduli: Formula) -> Formula:
    """Products modulo s^b − g, for each entry g of a diagonal. Term j of product k is at j·count + k."""
    count = moduli.rows
    b = len(taps) // count
    if b == 1:
        return Diag(taps)
    # There is a product for each row i and column j of the short circulant.
    pairs = [(i, j) for i in range(b) for j in range(b)]
    # The product for (i, j) reads input j, and is added to output i.
    spread = _selection([j for _, j in pairs], b)
    total = transpose(_selection([i for i, _ in pairs], b))
    # Its factor is tap i − j. Where j > i that has wrapped, and comes from a copy of the taps times g.
    select = _selection([(i - j) % (2 * b) for i, j in pairs], 2 * b)
    entries = compose(between(1, select, count), vstack(Identity(b * count), between(b, moduli, 1)))
    return compose(between(1, total, count), Diag(Applied(entries, taps)), between(1, spread, count))


def _selection(places: list[int], n: int) -> Formula:
    """As `Pick`, but small enough for straight-line code."""
    return Mat.of((len(places), n), lambda row, column: 1 if places[row] == column else 0)


def without_reordering(node: Circulant, radices: Radices, lanes: int) -> Formula:
    """Decimation in frequency, the product in the order that this leaves, and the same passes backwards.

    The last radix works on neighbours. `lanes` such groups are transposed, so that the spectrum lies in
    the order in which vectors use it.
    """
    n, last = node.rows, radices[-1]
    stages = [_twist(node.f, n)]
    for i, r in enumerate(radices[:-1]):
        outer, inner = prod(radices[:i]), prod(radices[i + 1 :])
        stages += [between(outer, dft(r), inner), between(outer, twiddle(r * inner, inner, -1), 1)]
    tiles = n // (last * lanes)
    transposition = between(tiles, stride(last * lanes, last), 1)
    forward = compose(between(tiles, dft(last), lanes), transposition, *reversed(stages))
    if known := known_spectrum(node):
        scale, in_order = known
        spectrum = Applied(scaled(scale, compose(transposition, DigitReversal(radices))), in_order)
    else:
        spectrum = Applied(scaled(Fraction(1, n), forward), node.taps)
    return compose(transpose(conj(forward)), Diag(spectrum), forward)


def right_angle(node: Circulant) -> Circulant:
    """A real product modulo s^2m + 1 is a complex one modulo s^m − i, with the upper half imaginary."""
    return Circulant(Applied(between(1, _TO_COMPLEX, node.rows // 2), node.taps), IMAGINARY_UNIT)


def on_halves(formula: Formula) -> Formula:
    """RC(formula), with all the real parts before all the imaginary parts."""
    return compose(stride(2 * formula.rows, 2), RC(formula), stride(2 * formula.cols, formula.cols))


def by_real_transforms(node: Circulant) -> Formula:
    n = node.rows
    bins = Applied(between(n // 2 + 1, _TO_COMPLEX, 1), Applied(RDFT(n), node.taps))
    return compose(IRDFT(n), RC(Diag(bins)), RDFT(n))
