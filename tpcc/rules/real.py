"""RDFT and IRDFT at about half the cost of the complex transform."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from math import prod

import numpy as np

from tpcc.cost.radices import ranked_real_radices
from tpcc.formula.build import between, compose, direct_sum, pad, part, scaled, stride, tensor, vstack
from tpcc.formula.nodes import RC, Diag, Formula, Identity, Mat, Zero
from tpcc.formula.numbers import divisors, is_prime, prime_factors
from tpcc.formula.transforms import DFT, IRDFT, RDFT, WHT, Circulant
from tpcc.formula.vectors import Constants, Roots
from tpcc.formula.wide_field import WIDE
from tpcc.rules.codelets import has_codelet
from tpcc.rules.pieces import conjugation, dft, on_pairs, reverse, split_note, twiddle, zeros
from tpcc.rules.primes import LARGEST_CHEAP_PRIME, bordered, generator_powers, in_generator_order
from tpcc.rules.radices import Radices, leaf_decision
from tpcc.rules.registry import Decision, Settled, Site, rule, when

_REAL = (RDFT, IRDFT)
# The largest prime for `real-rader`, whose taps and permutations are lists of that length.
_LARGEST_HARTLEY = 1 << 15
_LARGEST_EVEN_RADIX = 32
_LONGEST_SURE_RADIX = 16
# Each pass of `real-even-steps` goes through all the data, so past the second cache `real-half-size` wins.
_LARGEST_IN_EVEN_STEPS = 1 << 16
# While x fills at most this many registers, the planner weighs `real-half-size` against `real-even-steps`.
_MOST_CONTESTED_REGISTERS = 32


def _mirror(n: int) -> Formula:
    """Reverses and conjugates n complex numbers."""
    return compose(conjugation(n), on_pairs(reverse(n)))


def _take(n: int, start: int, length: int) -> Formula:
    """Like `part`, counting complex numbers."""
    return part(2 * n, 2 * start, 2 * length)


def _is_even(node: RDFT | IRDFT) -> bool:
    return node.n % 2 == 0


@rule(
    _REAL,
    "real-half-size",
    when(_is_even),
    yields=lambda node, site: _yields_to_even_steps(node, site),
    in_codelet=when(_is_even),
)
def half_size(node: RDFT | IRDFT, _: None) -> Formula:
    """RDFT(2m) = U · RC(F(m)), where U untangles each bin k from bin m − k; IRDFT(2m) = RC(IF(m)) · U⁻¹"""
    n, m = node.n, node.n // 2
    if isinstance(node, RDFT):
        # Bins 0 and m are real: the sum and the difference of the two parts of F(m)'s bin 0.
        first, last = (compose(Mat(((1, sign), (0, 0))), _take(m, 0, 1)) for sign in (1, -1))
        inner_bins = _untangled(m, bins=m, scale=Fraction(1, 2), sign=1)
        return compose(vstack(first, inner_bins, last), on_pairs(dft(m)))
    ends = vstack(part(n + 2, 0, 1), part(n + 2, n, 1))
    first = compose(scaled(Fraction(1, n), WHT(2)), ends)
    inner_bins = _untangled(m, bins=m + 1, scale=Fraction(1, n), sign=-1)
    return compose(on_pairs(dft(m, 1)), vstack(first, inner_bins))


def _untangled(m: int, bins: int, scale: Fraction, sign: int) -> Formula:
    """Gives bins 1 to m − 1, each bin k from the input's bins k and m − k. The input has `bins` bins.

    Let a be its bin k, and b the conjugate of its bin m − k. Then scale·((a + b) ± root·(a − b)) is the
    new bin k for +, and the conjugate of the new bin m − k for −.
    """
    n, pairs = 2 * m, (m - 1) // 2
    # For an even m, bin m/2 is its own mirror image.
    middle: Formula = Zero(0, 2 * bins)
    if m % 2 == 0:
        middle = compose(scaled(2 * scale, conjugation(1)), _take(bins, m // 2, 1))
    if not pairs:
        return middle
    butterflies = RC(tensor(DFT(2), Identity(pairs)))
    # The root for bin k = 1, 2, … is w(4, sign)·w(n, sign·k), written as one root of the order 4n.
    roots = Diag(Roots(pairs, 4 * n, constant=sign * (n + 4), linear=4 * sign))
    weights = RC(direct_sum(scaled(scale, Identity(pairs)), scaled(scale, roots)))
    folded = vstack(_take(bins, 1, pairs), compose(_mirror(pairs), _take(bins, m - pairs, pairs)))
    results = vstack(compose(butterflies, weights, butterflies, folded), middle)
    lower = part(results.rows, 0, 2 * pairs)
    upper = part(results.rows, 2 * pairs, 2 * pairs)
    in_order = vstack(lower, part(results.rows, 4 * pairs, middle.rows), compose(_mirror(pairs), upper))
    return compose(in_order, results)


def _complex_rows(node: RDFT | IRDFT, s: int, h: int) -> Formula:
    """The complex part of a Cooley–Tukey step on real data: twiddle factors, and then h transforms F(s).

    The input has a row for each of the bins 1 to h of RDFT(n/s) ⊗ I(s): s real parts, then s imaginary parts.
    The result is s × h complex bins. For IRDFT the two change places. The rows are padded with zeros to fit
    T(n, s), but those zeros are never computed.
    """
    n, r = node.n, node.n // s
    rows = part(n, s, h * s)
    among_zeros = direct_sum(zeros(s), Identity(h * s), zeros(n - s - h * s))
    if isinstance(node, RDFT):
        columns = on_pairs(compose(between(1, dft(s), h), stride(h * s, s), rows, twiddle(n, s, -1)))
        interleave_parts = between(r, stride(2 * s, s), 1)
        return compose(columns, interleave_parts, between(1, among_zeros, 2))
    columns = compose(rows, twiddle(n, s, 1), among_zeros, stride(h * s, h), between(1, dft(s, 1), h))
    separate_parts = between(h, stride(2 * s, 2), 1)
    return compose(separate_parts, on_pairs(scaled(Fraction(1, s), columns)))


def _odd_splits(node: RDFT | IRDFT, _: Site) -> list[int]:
    """The lanes run along loops of s = n/r and of (r − 1)/2. The best r makes the shorter loop longest."""
    splits = divisors(node.n)[1:-1] if node.n % 2 else []
    return sorted(splits, key=lambda r: min(r // 2, node.n // r), reverse=True)


@rule(_REAL, "real-cooley-tukey", _odd_splits, choice="radix", note=split_note)
def odd_sizes(node: RDFT | IRDFT, r: int) -> Formula:
    """RDFT(rs) = P · (RDFT(s) ⊕ RC((F(s) ⊗ I(h))·L(hs, s)·T)) · (RDFT(r) ⊗ I(s)),
    for odd r = 2h + 1 and odd s, where P puts the bins in order and conjugates those past the middle;
    IRDFT(rs) is its inverse"""
    s = node.n // r
    return _odd_forward(node, r, s) if isinstance(node, RDFT) else _odd_inverse(node, r, s)


def _odd_forward(node: RDFT, r: int, s: int) -> Formula:
    """The bins are g whole blocks of r, and then h + 1 more. For n = 15 and r = 5, the 8 bins are 5 + 3."""
    h, g = r // 2, s // 2
    rows = _complex_rows(node, s, h)
    # Bin 0 of RDFT(r) is real, so `pad` drops its row of imaginary parts.
    spectra = compose(direct_sum(compose(RDFT(s), pad(s, 2 * s)), rows), between(1, RDFT(r), s))
    # `spectra` gives the g + 1 bins of RDFT(s), and then s rows of h bins. The last g rows are mirrored.
    total = g + 1 + h * s
    by_rows = on_pairs(stride(g * h, h))
    whole_blocks = vstack(
        _take(total, 0, g),
        compose(by_rows, _take(total, g + 1, g * h)),
        compose(by_rows, _mirror(g * h), _take(total, total - g * h, g * h)),
    )
    last_block = vstack(_take(total, g, 1), _take(total, g + 1 + g * h, h))
    return compose(vstack(compose(on_pairs(stride(g * r, g)), whole_blocks), last_block), spectra)


def _odd_inverse(node: IRDFT, r: int, s: int) -> Formula:
    """Undoes `_odd_forward`. Bin 0 of each block goes to IRDFT(s), and the other bins to the F(s)."""
    h, g, bins = r // 2, s // 2, node.n // 2 + 1
    blocks = _take(bins, 0, g * r)
    zero_row = vstack(compose(between(g, _take(r, 0, 1), 1), blocks), _take(bins, g * r, 1))
    other_rows = vstack(
        compose(between(g, _take(r, 1, h), 1), blocks),
        _take(bins, g * r + 1, h),
        compose(_mirror(g * h), between(g, _take(r, h + 1, h), 1), blocks),
    )
    planes = vstack(
        compose(direct_sum(Identity(s), zeros(s)), IRDFT(s), zero_row),
        compose(_complex_rows(node, s, h), other_rows),
    )
    return compose(between(1, IRDFT(r), s), planes)


def _splits_evenly(n: int, s: int) -> bool:
    """Whether n = r·s for an even r of at least 4."""
    return n % (2 * s) == 0 and n > 2 * s


def _even_lists(node: RDFT | IRDFT, site: Site) -> list[Radices]:
    """Each list names the radices from the last pass to the second. The first pass takes what is left of n.

    If the last radix fills the lanes, the other passes need no shuffles.
    """
    n, lanes = node.n, site.machine.lanes
    machine = site.machine
    has_shuffles_to_save = lanes > 1 and not machine.registers[0].strided
    # A pinned algorithm or radix needs a whole complex transform to act on.
    if machine.has_pin or not has_shuffles_to_save:
        return []
    if n * site.inner > _LARGEST_IN_EVEN_STEPS:
        return []
    # A step of radix s holds a codelet for RDFT(2s).
    allowed = tuple(s for s in range(4, _LARGEST_EVEN_RADIX + 1, 2) if has_codelet(2 * s))
    return [radices for _, radices in ranked_real_radices(n, site.outer, site.inner, allowed, machine)]


def has_long_even_steps(node: RDFT | IRDFT, site: Site) -> bool:
    """Whether one of the two best choices of `real-even-steps` has a long radix, or leaves lanes empty."""
    for radices in _even_lists(node, site)[:2]:
        first_radix = node.n // prod(radices)
        is_long = max(radices) > _LONGEST_SURE_RADIX or first_radix > _LARGEST_EVEN_RADIX
        if is_long or prod(radices) % site.machine.lanes:
            return True
    return False


def _yields_to_even_steps(node: RDFT | IRDFT, site: Site) -> bool:
    """Whether `real-even-steps` is sure to beat `real-half-size`.

    Apart from the cases below, it wins if one of its two best lists leaves a small radix for the first pass.
    """
    machine = site.machine
    if machine.wants_small_code:
        return False  # Each even step adds three passes.
    # Even steps may need wider lanes in fixed point, and they gain less from complex instructions.
    may_lose = site.arithmetic.follows_ranges or machine.registers[0].is_complex
    # None of their passes works in place, which counts once x and y outgrow the first cache.
    is_large = 2 * node.n * site.inner * machine.dtype.scalar_bytes > machine.caches.first_bytes
    if may_lose or is_large or node.n <= _MOST_CONTESTED_REGISTERS * machine.lanes:
        return False
    if node.n.bit_count() > 1 and has_long_even_steps(node, site):
        return False
    first_radices = [node.n // prod(radices) for radices in _even_lists(node, site)[:2]]
    return any(radix <= _LARGEST_EVEN_RADIX for radix in first_radices)


def _even_children(node: RDFT | IRDFT, radices: Radices) -> Settled:
    """RDFT(2s) must be a codelet: half of its input is zeros, and a codelet drops the work on them."""
    real = type(node)
    s, r = radices[0], node.n // radices[0]
    leaves = [(leaf, Decision("codelet")) for leaf in (real(s), real(2 * s), DFT(s))]
    if len(radices) > 1:
        decision: Decision | None = Decision("real-even-steps", radices[1:])
    else:
        decision = leaf_decision(r) if r <= _LARGEST_EVEN_RADIX else None
    rest = real(r), decision
    return [*leaves, rest] if isinstance(node, RDFT) else [rest, *leaves]


def _even_radices_in_codelet(node: RDFT | IRDFT, _: bool) -> list[Radices]:
    """Only for IRDFT. In a codelet, an even RDFT has `real-as-complex`, which an even IRDFT lacks."""
    if isinstance(node, RDFT):
        return []
    return [(s,) for s in (2, 4) if _splits_evenly(node.n, s)]


@rule(
    _REAL,
    "real-even-steps",
    _even_lists,
    choice="radices",
    settles=_even_children,
    breadth=3,
    in_codelet=_even_radices_in_codelet,
)
def even_sizes(node: RDFT | IRDFT, radices: Radices) -> Formula:
    """RDFT(rs) = P · (RDFT(s) ⊕ RC((F(s) ⊗ I(h))·L(hs, s)·T) ⊕ H) · (RDFT(r) ⊗ I(s)),
    for even r = 2h + 2 and even s, where H is the odd bins of RDFT(2s)·I(2s, s);
    IRDFT(rs) is its inverse"""
    r, s = node.n // radices[0], radices[0]
    return _even_forward(node, r, s) if isinstance(node, RDFT) else _even_inverse(node, r, s)


def _even_forward(node: RDFT, r: int, s: int) -> Formula:
    """The bins are g blocks of r, and then one more.

    In a block, bin 0 comes from RDFT(s), bins 1 to h from the F(s), and bin h + 1 from H.
    The last h come from the F(s) again, mirrored.
    """
    h, g, bins = r // 2 - 1, s // 2, node.n // 2 + 1
    # RDFT(r) ⊗ I(s) gives r + 2 rows of s scalars. Rows 0 and r hold its two real bins.
    size = (r + 2) * s
    odd_bins = compose(between(g, _take(2, 1, 1), 1), _take(s + 1, 0, s))
    spectra = vstack(
        compose(RDFT(s), part(size, 0, s)),
        compose(compose(odd_bins, RDFT(2 * s), pad(2 * s, s)), part(size, r * s, s)),
        compose(_complex_rows(node, s, h), part(size, 2 * s, 2 * h * s)),
    )
    # `spectra` gives the g + 1 bins of RDFT(s), the g bins of H, and then s rows of h bins.
    by_rows = on_pairs(stride(g * h, h))
    whole_blocks = vstack(
        _take(bins, 0, g),
        compose(by_rows, _take(bins, s + 1, g * h)),
        _take(bins, g + 1, g),
        compose(by_rows, _mirror(g * h), _take(bins, bins - g * h, g * h)),
    )
    in_order = vstack(compose(on_pairs(stride(g * r, g)), whole_blocks), _take(bins, g, 1))
    return compose(in_order, spectra, between(1, RDFT(r), s))


def _even_inverse(node: IRDFT, r: int, s: int) -> Formula:
    """Undoes `_even_forward`. A column is the same bins of every block."""
    h, g, bins = r // 2 - 1, s // 2, node.n // 2 + 1
    blocks = _take(bins, 0, g * r)

    def column(start: int, length: int) -> Formula:
        return compose(between(g, _take(r, start, length), 1), blocks)

    as_odd_bins = direct_sum(between(g, direct_sum(zeros(2), Identity(2)), 1), zeros(2))
    # H pads u to (u, 0). The odd bins alone transform back to (u/2, −u/2), hence the 2.
    inverse_of_h = scaled(2, compose(part(2 * s, 0, s), IRDFT(2 * s), as_odd_bins))
    complex_columns = vstack(column(1, h), compose(_mirror(g * h), column(h + 2, h)))
    first_row = compose(pad(2 * s, s), IRDFT(s), vstack(column(0, 1), _take(bins, g * r, 1)))
    middle_rows = compose(_complex_rows(node, s, h), complex_columns)
    last_row = compose(pad(2 * s, s), inverse_of_h, column(h + 1, 1))
    return compose(between(1, IRDFT(r), s), vstack(first_row, middle_rows, last_row))


@lru_cache(maxsize=16)
def _hartley_taps(p: int) -> Constants:
    """The real part minus the imaginary part of each w(p)^j, with j in Rader's order."""
    roots = WIDE.roots(p, np.array(generator_powers(p)))
    return Constants(WIDE.scalars(WIDE.subtract(WIDE.real(roots), WIDE.imaginary(roots))))


@rule(
    _REAL,
    "real-rader",
    when(lambda node: LARGEST_CHEAP_PRIME < node.n <= _LARGEST_HARTLEY and is_prime(node.n)),
)
def real_primes(node: RDFT | IRDFT, _: None) -> Formula:
    """RDFT(p) = U · H and IRDFT(p) = H · U⁻¹/p, where the Hartley transform H is a real circulant in Rader's
    order, and U takes the half sums and differences of H[k] and H[−k]"""
    p, h = node.n, node.n // 2
    hartley = in_generator_order(p, bordered(Circulant(_hartley_taps(p))))
    mirror = direct_sum(Identity(h), reverse(h))
    if isinstance(node, RDFT):
        half = Fraction(1, 2)
        bins = compose(stride(2 * h, h), between(1, Mat(((half, half), (-half, half))), h), mirror)
        return compose(direct_sum(pad(2, 1), bins), hartley)
    scale = Fraction(1, p)
    pairs = compose(mirror, between(1, Mat(((scale, -scale), (scale, scale))), h), stride(2 * h, 2))
    return compose(hartley, direct_sum(Mat(((scale, 0),)), pairs))


def _is_odd_with_large_prime(node: RDFT | IRDFT) -> bool:
    return node.n % 2 == 1 and max(prime_factors(node.n), default=1) > LARGEST_CHEAP_PRIME


@rule(
    _REAL,
    "real-as-complex",
    when(_is_odd_with_large_prime),
    in_codelet=when(lambda node: isinstance(node, RDFT) or node.n % 2 == 1),
)
def as_complex(node: RDFT | IRDFT, _: None) -> Formula:
    """RDFT(n) = RC(I(n/2 + 1, n)·F(n)) · (I(n) ⊗ I(2, 1)); IRDFT(n), n odd, fills in the conjugate bins"""
    n, bins = node.n, node.n // 2 + 1
    if isinstance(node, RDFT):
        return compose(on_pairs(compose(pad(bins, n), dft(n))), between(n, pad(2, 1), 1))
    # Bin 0 loses its imaginary part. Then come the other bins, and their mirror images.
    spectrum = [compose(Mat(((1, 0), (0, 0))), _take(bins, 0, 1))]
    if n > 1:
        spectrum += [_take(bins, 1, bins - 1), compose(_mirror(bins - 1), _take(bins, 1, bins - 1))]
    return scaled(Fraction(1, n), compose(between(n, pad(1, 2), 1), on_pairs(dft(n, 1)), vstack(*spectrum)))
