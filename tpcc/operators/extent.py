"""Measures an operator for the limits on formulas. That is done early, since each call copies its graph."""

from __future__ import annotations

from tpcc import limits
from tpcc.formula import nodes
from tpcc.formula.inspection import graph_of, own_scalars, subterms
from tpcc.formula.operators import Operator, OperatorVector
from tpcc.formula.term import Term
from tpcc.formula.transforms.defined import Defined
from tpcc.operators.graph import in_order

# Lowering recurses into an inner operator about as far as into this many levels of a matrix.
_LEVELS_OF_OPERATOR = 2


def size_of(operator: Operator) -> int:
    """In symbols. A vector counts once, but a matrix or an inner operator counts once for each use."""
    known: dict[int, int] = {}

    def size(term: Term) -> int:
        if id(term) not in known:
            if isinstance(term, Operator):
                known[id(term)] = sum(map(size, in_order(term.result)))
            else:
                own = 1 + len(own_scalars(term)) // limits.NUMBERS_PER_NODE
                known[id(term)] = own + sum([size(part) for part in _counted_inside(term)])
        return known[id(term)]

    return size(operator)


def _counted_inside(term: Term) -> list[Term]:
    """The parts that count with the term. The vectors of the graph count with their operator instead."""
    if isinstance(term, Defined):
        return []
    if isinstance(term, OperatorVector):
        return [part for part in term.subterms if isinstance(part, nodes.Formula)]
    return [part for part in subterms(term) if not isinstance(part, OperatorVector)]


def depth_of(operator: Operator) -> int:
    """How deep its matrices and inner operators nest. A chain of vectors adds nothing, however long it is."""
    known: dict[int, int] = {}

    def depth(term: Term) -> int:
        if isinstance(term, OperatorVector):
            return 0
        if id(term) not in known:
            if isinstance(term, Operator):
                inside = [term.result, *(part for vector in graph_of(term) for part in vector.subterms)]
                known[id(term)] = _LEVELS_OF_OPERATOR + max(map(depth, inside))
            else:
                known[id(term)] = 1 + max(map(depth, subterms(term)), default=0)
        return known[id(term)]

    return depth(operator)
