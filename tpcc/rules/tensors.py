"""Factorizations of a tensor product, and the cheapest order of its factors."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod

from tpcc.cost.formulas import cheapest_order, growth_ratio, order_cost
from tpcc.formula.build import between, compose, direct_sum, stride, tensor
from tpcc.formula.nodes import Compose, Formula, Identity, Tensor
from tpcc.formula.transforms import DFT, WHT, FastTransform
from tpcc.machine.cycles import by_cost, is_cheaper
from tpcc.rules.pieces import JOHNSON
from tpcc.rules.registry import Site, rule

# With more factors than this, a search does not try to move single factors.
_MOST_REORDERED = 8
# The largest product of neighbouring transforms that share a codelet.
_LARGEST_GROUP = 16
# The longest transform that the rule `batch` puts side by side in the lanes.
_LONGEST_ACROSS = 200


def _order_note(node: Tensor, order: tuple[int, ...]) -> str:
    factors = _groups(node)
    chosen, plain = order_cost(factors, order), order_cost(factors, sorted(order, reverse=True))
    note = f"factors in the order {', '.join(str(i + 1) for i in order)}: about {chosen:.0f} operations"
    if is_cheaper(chosen, plain):
        note += f", against {plain:.0f} from right to left"
    return note


def _fits_one_codelet(product: Formula) -> bool:
    is_small = isinstance(product, Tensor) and product.rows <= _LARGEST_GROUP
    return is_small and all(isinstance(part, DFT | WHT) for part in product.children)


def _groups(node: Tensor) -> list[Formula]:
    """The factors, with small neighbouring F and WHT joined into one, so that they share a codelet."""
    groups: list[Formula] = []
    for factor in node.operands:
        if groups and _fits_one_codelet(joined := tensor(groups[-1], factor)):
            groups[-1] = joined
        else:
            groups.append(factor)
    return groups


def _orders(node: Tensor, _: Site) -> list[tuple[int, ...]]:
    """The cheapest order first. The tuner also tries similar ones, which may suit the lanes or the cache."""
    factors = _groups(node)
    cheapest = cheapest_order(factors)
    if len(cheapest) < 2:
        return []
    # Stored plans may hold an equally cheap order, which always takes the rightmost of tied factors first.
    # It and its neighbours must stay listed: replay tests an unlisted order on data, and cannot do that for
    # a large plan.
    right_to_left = sorted(cheapest, reverse=True)
    ties_from_right = tuple(by_cost(right_to_left, lambda i: growth_ratio(factors[i])))
    others = {ties_from_right, *_neighbours(cheapest), *_neighbours(ties_from_right)} - {cheapest}
    return [cheapest, *by_cost(sorted(others), lambda order: order_cost(factors, order))]


def _neighbours(order: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The orders that result from moving one factor to the front or to the back."""
    if len(order) > _MOST_REORDERED:
        return
    for i, moved in enumerate(order):
        rest = *order[:i], *order[i + 1 :]
        yield (*rest, moved)
        yield (moved, *rest)


@rule(
    Tensor,
    "kronecker-order",
    _orders,
    choice="order",
    source=f"{JOHNSON}, theorem 5; Selesnick and Burrus's order",
    breadth=1,
    note=_order_note,
)
def in_order(node: Tensor, order: tuple[int, ...]) -> Formula:
    """A₁ ⊗ … ⊗ A_t = Π (I ⊗ A_i ⊗ I) in any order; the cheapest is by rising (rows − columns)/cost"""
    factors = _groups(node)
    sizes = [factor.cols for factor in factors]
    stages = []
    for i in order:
        stages.append(between(prod(sizes[:i]), factors[i], prod(sizes[i + 1 :])))
        sizes[i] = factors[i].rows
    return compose(*reversed(stages))


def _square_factors(node: Tensor, _: Site) -> list[None]:
    several = sum(not isinstance(factor, Identity) for factor in node.operands) > 1
    are_square = all(factor.rows == factor.cols for factor in node.operands)
    return [None] if several and are_square else []


@rule(Tensor, "parallel-form", _square_factors, source=f"{JOHNSON}, theorem 7", use="pinned")
def parallel_form(node: Tensor, _: None) -> Formula:
    """A₁ ⊗ … ⊗ A_t = Π L(n, n_i) · (I(n/n_i) ⊗ A_i)"""
    n = node.rows
    return compose(*(compose(stride(n, a.rows), between(n // a.rows, a, 1)) for a in node.operands))


@rule(Tensor, "vector-form", _square_factors, source=f"{JOHNSON}, theorem 8", use="pinned")
def vector_form(node: Tensor, _: None) -> Formula:
    """A₁ ⊗ … ⊗ A_t = Π (A_i ⊗ I(n/n_i)) · L(n, n_i)"""
    n = node.rows
    return compose(*(compose(between(1, a, n // a.rows), stride(n, a.rows)) for a in node.operands))


def _around_one_factor(node: Tensor) -> tuple[int, Formula, int]:
    """(a, A, b) for I(a) ⊗ A ⊗ I(b), where A is one factor. Any other product gives (1, node, 1)."""
    places = [i for i, factor in enumerate(node.operands) if not isinstance(factor, Identity)]
    if len(places) != 1:
        return 1, node, 1
    before, after = node.operands[: places[0]], node.operands[places[0] + 1 :]
    return prod(a.rows for a in before), node.operands[places[0]], prod(a.rows for a in after)


def _has_inner_identity(node: Tensor, _: Site) -> list[None]:
    _outer, _core, inner = _around_one_factor(node)
    return [None] if inner > 1 else []


@rule(Tensor, "one-loop-nest", _has_inner_identity, source=f"{JOHNSON}, theorem 6", use="identity")
def one_loop_nest(node: Tensor, _: None) -> Formula:
    """I(a) ⊗ A ⊗ I(b) = (I(a) ⊗ L(nb, n)) · (I(ab) ⊗ A) · (I(a) ⊗ L(nb, b))"""
    outer, core, inner = _around_one_factor(node)
    after, before = stride(core.rows * inner, core.rows), stride(core.cols * inner, inner)
    return compose(between(outer, after, 1), between(outer * inner, core, 1), between(outer, before, 1))


def _batch_widths(node: Tensor, site: Site) -> list[int]:
    """The width 1 leaves the product as it is, so that the planner weighs both forms."""
    machine = site.machine
    # `keep_stages` means that a pinned algorithm must show in the C as it is. Strided registers need no
    # permutation, since they can load one element from each of several transforms.
    if machine.keep_stages or machine.registers[0].strided:
        return []
    count, core, inner = _around_one_factor(node)
    has_no_inner_loop = site.inner * inner == 1
    can_fill_lanes = count >= machine.lanes > 1
    # A shorter transform gains nothing: it is one codelet, so each lane already takes a whole transform.
    is_mid_sized = isinstance(core, FastTransform) and _LARGEST_GROUP < core.cols <= _LONGEST_ACROSS
    return [1, machine.lanes] if has_no_inner_loop and can_fill_lanes and is_mid_sized else []


@rule(
    Tensor,
    "batch",
    _batch_widths,
    choice="width",
    source=f"{JOHNSON}, equations 28 and 29",
    note=lambda _, v: f"{v} side by side",
)
def batch(node: Tensor, v: int) -> Formula:
    """I(mv) ⊗ A = I(m) ⊗ L(nv, v)·(A ⊗ I(v))·L(nv, n), which puts v transforms side by side in the lanes"""
    if v == 1:
        return node
    count, core, _ = _around_one_factor(node)
    across = compose(stride(core.rows * v, v), between(1, core, v), stride(core.cols * v, core.cols))
    whole_groups, left_over = divmod(count, v)
    if not left_over:
        return between(whole_groups, across, 1)
    return direct_sum(between(whole_groups, across, 1), between(left_over, core, 1))


def _has_a_product(node: Tensor, _: Site) -> list[None]:
    return [None] if any(isinstance(factor, Compose) for factor in node.operands) else []


@rule(Tensor, "mixed-product", _has_a_product, source=f"{JOHNSON}, theorem 1", use="identity")
def mixed_product(node: Tensor, _: None) -> Formula:
    """A·C ⊗ B·D = (A ⊗ B) · (C ⊗ D)"""
    lefts = [a.operands[0] if isinstance(a, Compose) else a for a in node.operands]
    rights = [compose(*a.operands[1:]) if isinstance(a, Compose) else Identity(a.cols) for a in node.operands]
    return compose(tensor(*lefts), tensor(*rights))
