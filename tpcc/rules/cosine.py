"""DCT and DST of types 1 to 4, through Fourier transforms. A DST is a DCT with a sign and a reversal."""

from __future__ import annotations

from collections.abc import Callable

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, direct_sum, part, scaled, stride, vstack
from tpcc.formula.nodes import RC, Diag, Formula, Identity, Mat, Zero
from tpcc.formula.structure import transpose
from tpcc.formula.transforms import DCT, DST, IRDFT, RDFT
from tpcc.formula.vectors import Roots
from tpcc.rules.choices import Choice
from tpcc.rules.pieces import dft, reverse, zeros
from tpcc.rules.registry import rule, when

_KINDS = (DCT, DST)


def _of_type(kind: int) -> Callable[[DCT | DST, object], list[Choice]]:
    return when(lambda node: node.type == kind)


def _sign(node: DCT | DST) -> int:
    return -1 if isinstance(node, DST) else 1


def _order(node: DCT | DST) -> Formula:
    return reverse(node.n) if isinstance(node, DST) else Identity(node.n)


def _every_other(n: int, start: int, count: int) -> Formula:
    """Takes x[start], x[start + 2], …"""
    return compose(between(count, part(2, start % 2, 1), 1), part(n, start - start % 2, 2 * count))


def _folded(n: int, sign: int) -> Formula:
    """The even elements, then the odd ones backwards and times the sign: x0, x2, x4, ±x3, ±x1."""
    h = n // 2
    halves = direct_sum(Identity(h), scaled(sign, reverse(h)))
    if n % 2 == 0:
        return compose(halves, stride(n, 2))
    if n == 1:
        return Identity(1)
    # Without x[0], the stride gives the odd elements first, so its two halves are swapped.
    return direct_sum(Identity(1), compose(halves, between(1, reverse(2), h), stride(n - 1, 2)))


@rule(_KINDS, "cosine-1", _of_type(1), in_codelet=_of_type(1))
def first_kind(node: DCT | DST, _: None) -> Formula:
    """DCT(n, 1) = Re · RDFT(2n − 2) · (the even extension); DST(n, 1) = −Im · RDFT(2n + 2) · (the odd one)"""
    n = node.n
    if isinstance(node, DCT):
        extension = vstack(part(n, 0, n - 1), compose(reverse(n - 1), part(n, 1, n - 1)))
        return compose(_every_other(2 * n, 0, n), RDFT(2 * n - 2), extension)
    extension = vstack(Zero(1, n), scaled(-1, Identity(n)), Zero(1, n), reverse(n))
    # The spectrum has n + 2 bins of two scalars each. Scalar 3 is the imaginary part of bin 1.
    return compose(_every_other(2 * n + 4, 3, n), RDFT(2 * n + 2), extension)


@rule(_KINDS, "cosine-2", _of_type(2), in_codelet=_of_type(2), source="Makhoul")
def second_kind(node: DCT | DST, _: None) -> Formula:
    """DCT(n, 2) = (Re, then −Im backwards) · RC(2·Diag(w(4n, k))) · RDFT(n) · (evens, then odds backwards)"""
    n, h = node.n, (node.n - 1) // 2
    # The scalars of the spectrum: bin 0, then h complex bins, then for an even n the real bin n/2.
    width = 2 * (n // 2 + 1)
    first = scaled(2, part(width, 0, 1))
    # For the two real bins, the real part of 2·w(4n, k) is 2 at k = 0, and √2 at k = n/2.
    middle = [] if n % 2 else [scaled(scalars.sqrt(2), part(width, n, 1))]
    if h == 0:
        spectrum: Formula = RDFT(n)
        outputs = [first, *middle]
    else:
        rotations = RC(scaled(2, Diag(Roots(h, 4 * n, constant=1))))
        spectrum = compose(direct_sum(Identity(2), rotations, Identity(width - 2 - 2 * h)), RDFT(n))
        re, im = _every_other(width, 2, h), _every_other(width, 3, h)
        outputs = [first, re, *middle, compose(scaled(-1, reverse(h)), im)]
    return compose(_order(node), vstack(*outputs), spectrum, _folded(n, _sign(node)))


@rule(_KINDS, "cosine-3", _of_type(3), in_codelet=_of_type(3), source="Makhoul")
def third_kind(node: DCT | DST, _: None) -> Formula:
    """DCT(n, 3) = (evens, then odds backwards)ᵀ · IRDFT(n) · RC(n·Diag(w(4n, −k))) · (x[k] − i·x[n − k])"""
    n, h = node.n, (node.n - 1) // 2

    def real_bin(place: int, weight: scalars.Scalar) -> Formula:
        """weight·x[place], and 0 for the imaginary part."""
        return compose(Mat(((weight,), (0,))), part(n, place, 1))

    bins = [real_bin(0, weight=n)]
    if h:
        parts = vstack(part(n, 1, h), compose(scaled(-1, reverse(h)), part(n, n - h, h)))
        rotations = RC(scaled(n, Diag(Roots(h, 4 * n, constant=-1, linear=-1))))
        bins.append(compose(rotations, stride(2 * h, h), parts))
    if n % 2 == 0:
        # At k = n/2, x[k] − i·x[n − k] is (1 − i)·x[k], and w(8, −1)·(1 − i) is √2.
        bins.append(real_bin(n // 2, weight=scalars.multiply(n, scalars.sqrt(2))))
    return compose(transpose(_folded(n, _sign(node))), IRDFT(n), vstack(*bins), _order(node))


def _fourth_kind_forms(node: DCT | DST, _: object) -> list[str | None]:
    """The form "real" goes through RDFT(n). None goes through F(n/2), or for an odd n through type 2."""
    if node.type != 4:
        return []
    return ["real", None] if node.n % 2 else [None]


def _fourth_kind_in_codelet(node: DCT | DST, wide: bool) -> list[str | None]:
    forms = _fourth_kind_forms(node, None)
    return forms if wide else forms[:1]


@rule(_KINDS, "cosine-4", _fourth_kind_forms, choice="form", breadth=1, in_codelet=_fourth_kind_in_codelet)
def fourth_kind(node: DCT | DST, form: str | None) -> Formula:
    """DCT(2m, 4) = Pᵀ · RC(2·Diag(w(4m, k)) · F(m) · Diag(w(16m, 4j + 1))) · P, where P pairs x[2j] with
    x[2m − 1 − 2j]; for odd n, DCT(n, 4) is RDFT(n) between signed permutations, with its bins turned by
    eighth roots, or else the odd outputs of DCT(2n, 2) · I(2n, n)"""
    n, m = node.n, node.n // 2
    if form == "real":
        return compose(_order(node), _turned_bins(n), RDFT(n), _eighth_places(n, _sign(node)))
    if n % 2:
        padded = direct_sum(Identity(n), zeros(n))
        first_output = 1 if isinstance(node, DCT) else 0
        return compose(_every_other(2 * n, first_output, n), type(node)(2 * n, 2), padded)
    before = Diag(Roots(m, 8 * n, constant=1, linear=4))
    after = scaled(2, Diag(Roots(m, 2 * n)))
    # The real parts are the even outputs. The negated imaginary parts are the odd ones, backwards.
    unpaired = transpose(compose(stride(n, m), _folded(n, -1)))
    return compose(
        _order(node), unpaired, RC(compose(after, dft(m), before)), stride(n, m), _folded(n, _sign(node))
    )


def _eighth_places(n: int, sign: int) -> Formula:
    """The signed permutation that goes before RDFT(n), in a transform of type 4 and odd size n.

    Think of a long signal that has x[j]·sign^j at the place 2j + 1, and goes on with the cosine's symmetries.
    The result is its values at the places n, n + 8, n + 16, …

    For output k and b = 2k + 1, the place n + 8t has the root w(8n, b·(n + 8t)) = w(8, b)·w(n, b·t).
    So a transform of n points remains.
    """
    # For n = 3 the places are 3, 11 and 19. They hold x[1], −x[0] and x[2], before the sign.
    runs = []
    # The cosine's period is four quarters of 2n places, and the places reach into a fifth.
    for quarter, quarter_sign in enumerate((1, -1, -1, 1, 1)):
        start = 2 * n * quarter
        # The n places n, n + 8, … end before 9n. These are the ones in this quarter.
        low, high = max(n, start), min(9 * n, start + 2 * n)
        first_place = low + (n - low) % 8
        places = range(first_place, high, 8)
        if not places:
            continue
        if quarter % 2:
            # This quarter is a mirror image: x[j] lies 2j + 1 places before its end.
            first_j, order = (high - places[-1]) // 2, reverse(len(places))
        else:
            first_j, order = (places[0] - start) // 2, Identity(len(places))
        run = compose(order, _every_fourth(n, first_j, len(places)))
        # The run takes every fourth j, so sign^j is the same all along it.
        runs.append(scaled(quarter_sign * sign**first_j, run))
    return vstack(*runs)


def _every_fourth(n: int, start: int, count: int) -> Formula:
    """Takes x[start], x[start + 4], …"""
    if count == 1:
        return part(n, start, 1)
    if 4 * count > n:
        # x is too short for `count` whole groups of four, so the last element is taken alone.
        return vstack(_every_fourth(n, start, count - 1), part(n, start + 4 * (count - 1), 1))
    # The groups begin before `start` if they would otherwise pass the end of x.
    origin = min(start, n - 4 * count)
    return compose(between(count, part(4, start - origin, 1), 1), part(n, origin, 4 * count))


def _turned_bins(n: int) -> Formula:
    """The step after RDFT(n), in a transform of type 4 and odd size n. To turn is to multiply by w(8, b).

    Output k is 2·Re(w(8, b) · bin[b mod n]) for b = 2k + 1. So each bin gives two outputs, except bin 0.

    As b rises, b mod n meets the odd bins, the conjugates of the even ones backwards, bin 0, the even bins,
    and the conjugates of the odd ones backwards. A conjugate's root differs from that of the bin itself by
    w(4, n) = ±i, so its output is plus or minus the imaginary part of the same product.
    """
    bins = n // 2 + 1
    odd_count, even_count = bins // 2, (bins - 1) // 2
    # Once turned, the scalars are those of bin 0 (only one), of bins 1, 3, …, and of bins 2, 4, …
    width = 1 + 2 * (odd_count + even_count)
    # Bin 0 is real and has b = n, so its factor is 2·cos(2πn/8) = ±√2.
    first_sign = 1 if n % 8 in (1, 7) else -1
    imaginary_sign = 1 if n % 4 == 3 else -1

    def turned(first_bin: int, count: int, first_b: int) -> Formula:
        """Every other bin from `first_bin` on, times 2·w(8, b) for b = first_b, first_b + 2, …"""
        if not count:
            return Zero(0, 2 * bins)
        # A pair of bins has four scalars. The pairs start one bin early, and the second of each is taken.
        taken = compose(between(count, part(4, 2, 2), 1), part(2 * bins, 2 * (first_bin - 1), 4 * count))
        return compose(RC(scaled(2, Diag(Roots(count, 8, constant=first_b, linear=2)))), taken)

    def outputs(start: int, count: int) -> tuple[Formula, Formula]:
        """The real parts of those turned bins, and their imaginary parts backwards."""
        if not count:
            return Zero(0, width), Zero(0, width)
        own = part(width, start, 2 * count)
        re = compose(_every_other(2 * count, 0, count), own)
        im = compose(_every_other(2 * count, 1, count), own)
        return re, compose(scaled(imaginary_sign, reverse(count)), im)

    first = scaled(scalars.multiply(first_sign, scalars.sqrt(2)), part(2 * bins, 0, 1))
    # b is odd, so an odd bin j has b = j, and an even one has b = n + j.
    spectrum = vstack(first, turned(1, odd_count, first_b=1), turned(2, even_count, first_b=n + 2))
    odd_re, odd_im = outputs(1, odd_count)
    even_re, even_im = outputs(1 + 2 * odd_count, even_count)
    return compose(vstack(odd_re, even_im, part(width, 0, 1), even_re, odd_im), spectrum)
