"""Measures an operator for the limits, before it is applied and so copied."""

from __future__ import annotations

from tpcc import limits
from tpcc.formula import nodes
from tpcc.formula.inspection import own_scalars, subterms
from tpcc.formula.operators import Operator, OperatorVector
from tpcc.formula.term import Term
from tpcc.formula.transforms.defined import Defined
from tpcc.operators.graph import in_order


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


def depth_when_applied(formula: nodes.Formula) -> int:
    """A bound on the levels that `build.applied` puts above its vector."""
    known: dict[int, tuple[int, bool]] = {}

    def measure(term: Term) -> tuple[int, bool]:
        """The depth, and whether it holds an operator that is still to be applied."""
        if id(term) not in known:
            inside = [measure(part) for part in subterms(term)]
            deepest = max([depth for depth, _ in inside], default=0)
            operators = [depth for depth, holds in inside if holds]
            if isinstance(term, Operator):
                # An argument that is declared real or complex takes a level.
                known[id(term)] = deepest - all(each.kind == "plain" for each in term.inputs), True
            elif not operators or not isinstance(term, nodes.Formula):
                known[id(term)] = deepest + 1, False
            elif isinstance(term, nodes.Compose):
                # The factors act in turn. Each run of matrices takes one level.
                matrices = [depth for depth, holds in inside if not holds]
                runs = min(len(matrices), len(operators) + 1)
                known[id(term)] = sum(operators) + runs + max(matrices, default=0), True
            else:
                # Blocks are cut from the vector, and their results may be added by halves.
                known[id(term)] = deepest + 1 + len(inside).bit_length(), True
        return known[id(term)]

    return measure(formula)[0]
