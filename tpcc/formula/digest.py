"""A hash of a formula's structure. It does not depend on how formulas are printed.

Plan files hold these hashes, so the names of nodes and of their fields must stay. A field that has its
default value is left out, so adding a field with a default changes no hash.
"""

from __future__ import annotations

import hashlib
from dataclasses import fields
from fractions import Fraction

from tpcc.formula import reals
from tpcc.formula.inspection import graph_of
from tpcc.formula.operators import Operator
from tpcc.formula.scalars import Computed, Gaussian, Root
from tpcc.formula.term import Formula, Term

# Only the first bits of a `Computed` number are hashed, since its last bits depend on how it was computed.
_COMPUTED_BITS = 64
_HEX_DIGITS = 32


def digest(value: object) -> str:
    """Of a term, or of a tuple of terms and plain values."""
    return _hashed(_CanonicalText().text(value))


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_HEX_DIGITS]


class _CanonicalText:
    def __init__(self) -> None:
        # Trees share their subtrees, so each term's hash is kept.
        self._known: dict[Term, str] = {}

    def text(self, value: object) -> str:
        match value:
            case int() | Fraction():
                # In hexadecimal, since Python limits the digits of a decimal.
                return f"{value.numerator:x}/{value.denominator:x}"
            case tuple():
                return f"({','.join(map(self.text, value))})"
            case range():
                return f"range{self.text((value.start, len(value), value.step))}"
            case Term():
                return self._term(value)
            case Gaussian(re, im):
                return f"complex{self.text((re, im))}"
            case Root(order, k):
                return f"root{self.text((order, k))}"
            case Computed(parts):
                rounded = tuple(reals.rounded(part, _COMPUTED_BITS) for part in parts)
                return f"about{self.text(rounded)}"
            case str() | None:
                return ascii(value)
        raise TypeError(f"no digest for {type(value).__name__}")

    def _term(self, term: Term) -> str:
        if term not in self._known:
            if isinstance(term, Operator):
                # With the operands known first, the recursion below stays shallow.
                for vector in graph_of(term):
                    self._term(vector)
            words = [term.symbol if isinstance(term, Formula) else type(term).__name__]
            for field in sorted(fields(term), key=lambda field: field.name):
                value = getattr(term, field.name)
                if field.compare and value != field.default:
                    words.append(f"{field.name}={self.text(value)}")
            self._known[term] = _hashed(" ".join(words))
        return self._known[term]
