"""Measures an operator for the limits, before it is applied and so copied."""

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
    """Its symbols. A vector counts once, but a matrix or an inner operator counts once for each use."""
    known: dict[int, int] = {}

    def size(term: Term) -> int:
        if id(term) not in known:
            if isinstance(term, Operator):
                known[id(term)] = sum(map(size, in_order(term.result)))
            else:
                inside = () if isinstance(term, Defined) else subterms(term)
                own = 1 + len(own_scalars(term)) // limits.NUMBERS_PER_NODE
                if isinstance(term, OperatorVector):
                    inside = tuple(part for part in inside if isinstance(part, nodes.Formula))
                known[id(term)] = own + sum([size(p) for p in inside if not isinstance(p, OperatorVector)])
        return known[id(term)]

    return size(operator)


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
