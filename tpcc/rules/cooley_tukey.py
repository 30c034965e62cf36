"""The recursive factorizations of F(r·s)."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

from tpcc.formula import scalars
from tpcc.formula.build import between, compose, direct_sum, stride
from tpcc.formula.nodes import Diag, Formula, Identity, Mat
from tpcc.formula.numbers import divisors, prime_factors
from tpcc.formula.transforms import DFT
from tpcc.formula.vectors import Roots
from tpcc.rules.codelets import codelet_wins
from tpcc.rules.pieces import JOHNSON, dft, split_note, twiddle
from tpcc.rules.radices import Radices, leaf_decision, radix_lists
from tpcc.rules.registry import Decision, Settled, Site, rule, when

COMPOSITE = "F(n), n composite"
# Beyond this, split radix would give thousands of passes, so its parts are planned like any other.
_LARGEST_SPLIT = 1 << 13
_LARGEST_SPLIT_LEAF = 32
# To peel is to take the butterflies with cheap twiddle factors out of their loop; see `_runs`.
# A step below this size needs no peeling: it is straight-line code, where every twiddle factor is a literal.
_SHORTEST_PEELED = 128
_PEELED = "peeled"


def radices_of(node: DFT, site: Site) -> list[Radices]:
    return radix_lists(node.n, site)


def _radix_and_rest(name: str, node: DFT, radices: Radices) -> Settled:
    """For the radices (4, 8, 2), F(4) is a codelet, and the rule `name` splits F(16) by (8, 2)."""
    radix, *others = radices
    settled = [(DFT(radix), leaf_decision(radix))]
    if len(others) == 1:
        settled.append((DFT(others[0]), leaf_decision(others[0])))
    elif others:
        settled.append((DFT(node.n // radix), Decision(name, tuple(others))))
    return settled


def _codelet_radices(node: DFT, wide: bool) -> list[Radices]:
    """A search (`wide`) gets every split. Otherwise only a power of an odd prime, such as 9, gets one.

    At other sizes, other rules are cheaper.
    """
    splits: list[Radices] = [(r, node.n // r) for r in divisors(node.n)[1:-1]]
    if wide:
        return splits
    is_odd_power = node.n % 2 == 1 and len(set(prime_factors(node.n))) == 1
    return splits[:1] if is_odd_power else []


@rule(
    DFT,
    "cooley-tukey",
    radices_of,
    choice="radices",
    settles=partial(_radix_and_rest, "cooley-tukey"),
    source=f"{JOHNSON}, theorem 10",
    applies_to=COMPOSITE,
    breadth=5,
    yields=codelet_wins,
    in_codelet=_codelet_radices,
)
def in_time(node: DFT, radices: Radices) -> Formula:
    """F(rs) = (F(r) ⊗ I(s)) · T(rs, s) · (I(r) ⊗ F(s)) · L(rs, r)"""
    n, k, r = node.n, node.k, radices[0]
    s = n // r
    return compose(between(1, dft(r, k), s), twiddle(n, s, k), between(r, dft(s, k), 1), stride(n, r))


@rule(
    DFT,
    "cooley-tukey-dif",
    radices_of,
    choice="radices",
    # Children are listed from the left, and here F(r) is on the right.
    settles=lambda node, radices: _radix_and_rest("cooley-tukey-dif", node, radices)[::-1],
    source=f"{JOHNSON}, equation 35",
    use="pinned",
    applies_to=COMPOSITE,
    breadth=4,
)
def in_frequency(node: DFT, radices: Radices) -> Formula:
    """F(rs) = L(rs, s) · (I(r) ⊗ F(s)) · T(rs, s) · (F(r) ⊗ I(s))"""
    n, k, r = node.n, node.k, radices[0]
    s = n // r
    return compose(stride(n, s), between(r, dft(s, k), 1), twiddle(n, s, k), between(1, dft(r, k), s))


def _square_splits(node: DFT, site: Site) -> list[int]:
    """The most even split first. A pinned radix allows only its multiples, and puts its powers first."""
    splits = sorted(divisors(node.n)[1:-1], key=lambda r: (max(r, node.n // r), r))
    if not (radix := site.radix):
        return splits
    multiples = [r for r in splits if r % radix == 0]

    def has_other_primes(r: int) -> bool:
        # If r has only the primes of the radix, it divides radix^b, where b is the number of bits in r.
        return pow(radix, r.bit_length(), r) != 0

    return sorted(multiples, key=has_other_primes)


def _four_step_splits(node: DFT, site: Site) -> list[int]:
    """The long vectors of four-step only gain where the lanes would otherwise be part empty."""
    lanes = site.machine.lanes
    # With lanes² in n, both factors of a split can be multiples of the lanes.
    fills_lanes = site.inner >= lanes or node.n % lanes**2 == 0
    return _square_splits(node, site) if site.pinned or not fills_lanes else []


@rule(
    DFT,
    "four-step",
    _four_step_splits,
    choice="radix",
    note=split_note,
    source=f"{JOHNSON}, equation 34",
    applies_to=COMPOSITE,
    breadth=1,
)
def four_step(node: DFT, r: int) -> Formula:
    """F(rs) = (F(r) ⊗ I(s)) · T(rs, s) · L(rs, r) · (F(s) ⊗ I(r))"""
    n, k, s = node.n, node.k, node.n // r
    return compose(between(1, dft(r, k), s), twiddle(n, s, k), stride(n, r), between(1, dft(s, k), r))


@rule(
    DFT,
    "cooley-tukey-parallel",
    _square_splits,
    choice="radix",
    note=split_note,
    source=f"{JOHNSON}, equation 33",
    use="pinned",
)
def in_parallel(node: DFT, r: int) -> Formula:
    """F(rs) = L(rs, r) · (I(s) ⊗ F(r)) · L(rs, s) · T(rs, s) · (I(r) ⊗ F(s)) · L(rs, r)"""
    n, k, s = node.n, node.k, node.n // r
    first = compose(twiddle(n, s, k), between(r, dft(s, k), 1), stride(n, r))
    return compose(stride(n, r), between(s, dft(r, k), 1), stride(n, s), first)


def _split_radix_choices(node: DFT, site: Site) -> list[str | None]:
    """The forms: `_PEELED`, or None for one loop over all the butterflies."""
    if node.n < 2 or node.n.bit_count() > 1:
        return []
    machine = site.machine
    has_small_radices = bool(machine.largest_radix)
    # Peeling saves operations, but it makes the code longer, and would leave lanes empty.
    may_peel = machine.lanes == 1 and not has_small_radices
    if may_peel and _SHORTEST_PEELED <= node.n <= _LARGEST_SPLIT:
        return [_PEELED, None]
    return [None]


def _splits_again(node: DFT, form: str | None) -> Settled:
    """Each loop of butterflies has one F(2). F(n/2) and F(n/4) split again, until they are codelets."""

    def decision(n: int) -> Decision | None:
        if n <= _LARGEST_SPLIT_LEAF:
            return Decision("codelet")
        if node.n > _LARGEST_SPLIT:
            return None
        return Decision("split-radix", form if n >= _SHORTEST_PEELED else None)

    butterflies = [(DFT(2), Decision("codelet")) for _ in _runs(node.n // 4, form)]
    parts = [(DFT(n), decision(n)) for n in (node.n // 2, node.n // 4) if n > 1]
    return [*butterflies, *parts]


def _runs(m: int, form: str | None) -> list[range]:
    """The butterflies that share a loop. Peeling sets apart 0 and m/2, whose twiddle factors are cheap."""
    if form == _PEELED:
        return [range(start, end) for start, end in pairwise((0, 1, m // 2, m // 2 + 1, m))]
    return [range(m)]


def _split_butterflies(node: DFT, run: range) -> Formula:
    n, k, count = node.n, node.k, len(run)
    quarter_turn = scalars.root(4, -k)
    rotation = Mat(((1, 1), (quarter_turn, scalars.negate(quarter_turn))))
    butterfly = compose(between(1, DFT(2), 2), direct_sum(Identity(2), rotation))
    roots = [Roots(count, n, constant=-k * power * run.start, linear=-k * power) for power in (1, 3)]
    return compose(between(1, butterfly, count), direct_sum(Identity(2 * count), *map(Diag, roots)))


@rule(
    DFT,
    "split-radix",
    _split_radix_choices,
    choice="form",
    settles=_splits_again,
    source="Duhamel and Hollmann",
    use="pinned",
    applies_to="F(n), n a power of two",
    breadth=1,
    in_codelet=when(lambda node: node.n > 2 and node.n.bit_count() == 1),
    note=lambda _, form: "with the cheap butterflies peeled from the loop" if form else "",
)
def split_radix(node: DFT, form: str | None) -> Formula:
    """F(4m) = ((F(2) ⊗ I(2))·(I(2) ⊕ [[1, 1], [−i, i]]) ⊗ I(m)) · (I(2m) ⊕ Diag(w^j) ⊕ Diag(w^3j))
    · (F(2m) ⊕ (I(2) ⊗ F(m))·L(2m, 2)) · L(4m, 2)"""
    n, k, m = node.n, node.k, node.n // 4
    if n == 2:
        return node
    parts = direct_sum(dft(2 * m, k), compose(between(2, dft(m, k), 1), stride(2 * m, 2)))
    if form != _PEELED:
        return compose(_split_butterflies(node, range(m)), parts, stride(n, 2))
    # With each butterfly's four elements side by side, the runs are the blocks of a direct sum.
    blocks = [
        compose(stride(4 * len(run), len(run)), _split_butterflies(node, run), stride(4 * len(run), 4))
        for run in _runs(m, form)
    ]
    return compose(stride(n, 4), direct_sum(*blocks), stride(n, m), parts, stride(n, 2))
