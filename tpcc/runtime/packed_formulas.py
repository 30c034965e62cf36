"""A formula's tree as bytes, for the cache and for pickled kernels.

A kernel compiles its batch function, its transpose and its products later, from this tree. Printed text would
not do: it rounds numbers, and the limits on what a user may write apply to it. A plain pickle would not do
either: a node keeps a hash that means nothing in another process, and a long sum is too deep for it.

Users' pickles hold these bytes. So `_rebuilt`, and the classes and fields of the tree, must keep their names.
A class may move to another module.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Sequence
from dataclasses import fields
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from tpcc.formula import nodes, operators, transforms, vectors
from tpcc.formula.inspection import without_functions
from tpcc.formula.scalars import Computed
from tpcc.formula.term import Formula, Term

if TYPE_CHECKING:
    from tpcc.rules.engine import RuleStep


def packed(formula: Formula, steps: Sequence[RuleStep] = ()) -> bytes:
    """Written rules are not packed. So a call of a function with rules becomes its result in `steps`."""
    # A node may arise again inside its own rewrite, and so have several steps. The dict keeps the last one,
    # whose result no longer holds the node.
    formula = without_functions(formula, {step.before: step.after for step in steps})
    file = io.BytesIO()
    # With the inner parts first, each refers only to parts already written. So pickle never recurses deeply.
    _Pickler(file, protocol=4).dump(_inner_parts_first(formula))
    return file.getvalue()


def unpacked(data: bytes) -> Formula:
    parts = pickle.loads(data)
    formula: Formula = parts[-1]  # The whole comes after its parts.
    return formula


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value) is Fraction:
            # Python 3.10 would write it in decimal, and refuse a long one.
            return Fraction, (value.numerator, value.denominator)
        if isinstance(value, Computed):
            return Computed, (value.parts, value.operation, value.operands)
        if isinstance(value, Term):
            return _rebuilt, (type(value).__name__, _fields(value))
        return NotImplemented


def _rebuilt(name: str, values: dict[str, Any]) -> Term:
    kinds = vars(operators) | vars(nodes) | vars(transforms) | vars(vectors)
    term: Term = kinds[name](**values)
    return term


def _fields(term: Term) -> dict[str, Any]:
    """Without the node's place in the source, which would carry the user's text and the names of files."""
    names = [field.name for field in fields(term) if field.name not in ("place", "origin")]
    return {name: getattr(term, name) for name in names}


def _inner_parts_first(formula: Formula) -> list[Term | Computed]:
    ordered: list[Term | Computed] = []
    seen: set[int] = set()
    pending: list[tuple[Term | Computed, bool]] = [(formula, False)]
    while pending:
        part, are_inner_parts_listed = pending.pop()
        if are_inner_parts_listed:
            ordered.append(part)
        elif id(part) not in seen:
            seen.add(id(part))
            pending.append((part, True))  # It comes up again after its inner parts.
            values = part.operands if isinstance(part, Computed) else tuple(_fields(part).values())
            pending += [(inner, False) for inner in _parts_among(values)]
    return ordered


def _parts_among(values: tuple[object, ...]) -> list[Term | Computed]:
    parts: list[Term | Computed] = []
    for value in values:
        if isinstance(value, tuple):
            parts += _parts_among(value)
        elif isinstance(value, (Term, Computed)):
            parts.append(value)
    return parts
