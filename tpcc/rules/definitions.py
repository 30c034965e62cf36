"""Symbols that lowering has no loop for, in terms of those that it has."""

from __future__ import annotations

from collections import defaultdict

from tpcc.formula.build import between, compose, direct_sum, pad, tensor
from tpcc.formula.nodes import Formula, Identity, Ones, Pick
from tpcc.formula.transforms import WHT, Transform
from tpcc.formula.transforms.defined import Defined
from tpcc.rules.registry import Site, rule, when

_SHORT_SUM = 16
# A sum is split only if that gives more partial sums than about this.
_FEWEST_PARTIAL_SUMS = 4


@rule(Ones, "outer-product", when(lambda node: min(node.shape) > 1))
def outer_product(node: Ones, _: None) -> Formula:
    """Ones(r, c) = Ones(r, 1) · Ones(1, c)"""
    return compose(Ones(node.rows, 1), Ones(1, node.cols))


@rule(
    Ones, "partial-sums", when(lambda node: node.rows == 1 and node.cols > _FEWEST_PARTIAL_SUMS * _SHORT_SUM)
)
def partial_sums(node: Ones, _: None) -> Formula:
    """Ones(1, 16m + e) = Ones(1, m + e) · (Ones(1, 16) ⊗ I(m) ⊕ I(e))

    The partial sums fill the registers, and the rounding error grows only with the logarithm.
    """
    m, extra = divmod(node.cols, _SHORT_SUM)
    return compose(Ones(1, m + extra), direct_sum(between(1, Ones(1, _SHORT_SUM), m), Identity(extra)))


@rule(Pick, "scatter", when(lambda node: node.transposed))
def scatter(node: Pick, _: None) -> Formula:
    """transpose(Pick(n, p)) = Pick(len(p) + 1, q) · I(len(p) + 1, len(p)),
    after adding up the repeats in pairs

    With no repeated index, a scatter is a gather from x with one zero appended: q says where each result
    comes from. Otherwise the inputs with the same index are added in pairs, and scattered again.
    """
    count = len(node.indices)
    sources = defaultdict(list)
    for source, index in enumerate(node.indices):
        sources[index].append(source)
    # The place after the last input holds a zero.
    zero = count
    with_zero = pad(count + 1, count)
    has_repeats = len(sources) < count
    if not has_repeats:
        places = tuple(sources[i][0] if i in sources else zero for i in range(node.n))
        return compose(Pick(count + 1, places), with_zero)
    pairs = []
    for index, found in sources.items():
        # An input that is left over is paired with the zero.
        padded = [*found, zero]
        pairs += [(index, padded[i], padded[i + 1]) for i in range(0, len(found), 2)]
    indices, firsts, seconds = zip(*pairs, strict=True)
    sums = compose(between(1, Ones(1, 2), len(pairs)), Pick(count + 1, (*firsts, *seconds)), with_zero)
    return compose(Pick(node.n, indices, transposed=True), sums)


@rule((), "definition")
def definition(node: Transform, _: None) -> Formula:
    """A transform that has no loops or codelets of its own is its definition"""
    return node.expansion() if isinstance(node, Defined) else node.definition


def _hadamard_radices(node: WHT, site: Site) -> list[tuple[int, ...]]:
    """Lists of nearly equal radices. The best guess has radices up to 16. Then come up to 8, and up to 32.

    For 2^10 the first list is (8, 8, 16).
    """
    bits = node.stages
    found = []
    for most_bits in (4, 3, 5):
        count = -(-bits // most_bits)
        if count > 1:
            # These add up to `bits`, and differ by at most 1.
            shares = [(bits + i) // count for i in range(count)]
            found.append(tuple(1 << share for share in shares))
    return list(dict.fromkeys(found))


@rule(
    WHT,
    "hadamard",
    _hadamard_radices,
    choice="radices",
    breadth=3,
    in_codelet=lambda node, _: [(2, node.n // 2)] if node.n > 2 else [],
)
def hadamard(_: WHT, radices: tuple[int, ...]) -> Formula:
    """WHT(rs) = WHT(r) ⊗ WHT(s)"""
    return tensor(*map(WHT, radices))
