"""Decides whether two formulas are the same matrix, by applying both to seeded random vectors."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial
from math import ceil, isfinite, log2, prod
from typing import NamedTuple

import numpy as np

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.formula.fields import Array, ResidueRing
from tpcc.formula.inspection import subterms, walk
from tpcc.formula.interpreter import Interpreter, field_for, norm
from tpcc.formula.nodes import Formula
from tpcc.formula.numbers import prime_factors
from tpcc.formula.operators import Operator, OperatorVector, Repeated
from tpcc.formula.term import Term
from tpcc.formula.transforms import Transform
from tpcc.formula.vectors import Param, Vector
from tpcc.syntax.differences import comparison
from tpcc.syntax.values import size_text

TOLERANCE = 1e-11
# With `at_any_scale`, the sides also differ if their gap is above both this share of the result and this many
# times the rounding error.
_SHARE_OF_RESULT, _TIMES_ROUNDING = 1e-6, 1000
# A second run scales the data by this factor, so that its rounding errors differ from the first run's.
_OTHER_SCALE = 0.7
# One trial misses a difference once in P times, where P is the least prime factor of the modulus.
# Trials are repeated until the chance that all miss is below 2^−40.
_CERTAINTY_BITS = 40
# In a small field, a product of random params is often zero, so it takes more trials.
_SMALL_FIELD, _SMALL_FIELD_REPEATS = 2**10, 4
# A batch with more values than this goes one vector at a time, which takes less memory.
_MOST_BATCH_VALUES = 2**16
# A limit on the nodes that the interpreter visits. Each symbol of a formula is one, and so is each list.
_MOST_VISITS = 4 * limits.FORMULA_NODES

# Rough prices, in operations on one element of an array.
_CALL_OVERHEAD = 2000
"""For each node that the interpreter visits."""
_DENSE_ENTRIES_PER_OPERATION = 4
# Prices in steps of `limits.Budget`.
_COMPARISON_STEPS = 200
_OPERATIONS_PER_STEP = 100

_HINTS = {"check": "check the identity at a smaller size", "show": "try a smaller size"}


class Difference(NamedTuple):
    summary: str
    details: Callable[[], str | None] = lambda: None


class _Cost(NamedTuple):
    """A rough cost of running the interpreter on one vector."""

    operations: int
    longest_array: int

    def repeated(self, times: int) -> _Cost:
        return _Cost(times * self.operations, times * self.longest_array)


def _evaluated_parts(term: Term) -> Sequence[Term]:
    """An operator's vectors are each computed once. So they count as its parts, and not as each other's."""
    if isinstance(term, Operator):
        from tpcc.operators.graph import in_order

        return in_order(term.result)
    return [part for part in subterms(term) if not isinstance(part, OperatorVector)]


def _cost(term: Term, known: dict[int, _Cost]) -> _Cost:
    if id(term) in known:
        return known[id(term)]
    inner = [_cost(part, known) for part in _evaluated_parts(term)]
    length = 0
    if isinstance(term, Vector):
        length = len(term)
    elif isinstance(term, Formula):
        length = max(term.shape)
    operations = length
    if isinstance(term, nodes.Tensor):
        # Each factor runs once for every position on the other axes, and then changes its own axis's size.
        sizes = [a.cols for a in term.operands]
        lengthens = [a.rows > a.cols for a in term.operands]
        # The factors that lengthen the vector come last.
        for i in sorted(range(len(sizes)), key=lambda i: lengthens[i]):
            inner[i] = inner[i].repeated(prod(sizes) // sizes[i])
            sizes[i] = term.operands[i].rows
    elif isinstance(term, Repeated):
        inner = [inner[0].repeated(term.outer * term.inner)]
    elif isinstance(term, nodes.RC):
        # Once for the real parts of the data, and once for the imaginary parts.
        inner = [inner[0].repeated(2)]
    elif isinstance(term, nodes.Mat | nodes.ParamMatrix):
        operations += term.rows * term.cols // _DENSE_ENTRIES_PER_OPERATION
    elif isinstance(term, nodes.Twiddle):
        operations *= length.bit_length()  # Working out a root is priced as log2(n) operations.
    elif isinstance(term, Transform):
        # A transform with no cost of its own is evaluated through its definition.
        operations, length = term.evaluation_cost() or _cost(term.definition, known)
    operations += sum(part.operations for part in inner)
    longest = max([length, *(part.longest_array for part in inner)])
    known[id(term)] = _Cost(operations, longest)
    return known[id(term)]


def affordable_operations(formula: Formula, vectors: int, purpose: str) -> int:
    """The work of applying the formula to `vectors` vectors at once. Past the limits, it is an Error."""
    operations, length = _cost(formula, {})
    hint = _HINTS.get(purpose)
    if length * vectors > limits.CHECKED_LENGTH:
        limit = f"{limits.CHECKED_LENGTH:,}"
        raise limits.TooLarge(
            f"to {purpose} this takes {length * vectors:,} values at once; the limit is {limit}", hint=hint
        )
    if operations * vectors > limits.CHECKED_OPERATIONS:
        cause = f"to {purpose} this takes more than {limits.CHECKED_OPERATIONS:,} operations"
        raise limits.TooLarge(cause, hint=hint)
    visits = _visits(formula, {})
    # The limit on a formula's symbols does not cover this: a function with rules counts as one symbol there,
    # however large its body is.
    if visits > _MOST_VISITS:
        raise limits.TooLarge(f"to {purpose} this takes more than {_MOST_VISITS:,} factors", hint=hint)
    return operations * vectors + _CALL_OVERHEAD * visits


def _visits(term: Term, known: dict[int, int]) -> int:
    if id(term) not in known:
        known[id(term)] = 1 + sum([_visits(part, known) for part in _evaluated_parts(term)])
    return known[id(term)]


def draw(random: np.random.Generator, shape: tuple[int, ...], modulus: int | None, real: bool) -> Array:
    if modulus:
        return ResidueRing(modulus).random(random, shape)
    values = random.standard_normal(shape)
    return values if real else values + 1j * random.standard_normal(shape)


def _rounds_and_batch(length: int, modulus: int | None, has_params: bool) -> tuple[int, int]:
    """How many times to run the interpreter, and on how many random vectors each time."""
    if not modulus:
        return 1, 1  # Different matrices almost never agree on a vector of random floats.
    prime = prime_factors(modulus)[0]
    trials = ceil(_CERTAINTY_BITS / log2(prime))
    if has_params and prime < _SMALL_FIELD:
        trials *= _SMALL_FIELD_REPEATS
    # A batch of vectors would share its params, so with params each trial needs a round of its own.
    if has_params or length * trials > _MOST_BATCH_VALUES:
        return trials, 1
    return 1, trials


def size_difference(left: Formula, right: Formula) -> Difference:
    return Difference(f"the left side is {size_text(left)} and the right side is {size_text(right)}")


def params_of(sides: Sequence[Formula]) -> dict[str, Param]:
    return {part.name: part for side in sides for part in walk(side) if isinstance(part, Param)}


def pay_for_check(sides: Sequence[Formula], batch: int, rounds: int, budget: limits.Budget | None) -> None:
    operations = sum(affordable_operations(side, batch, "check") for side in sides)
    if budget:
        budget.spend(_COMPARISON_STEPS + rounds * operations // _OPERATIONS_PER_STEP)


def difference(
    left: Formula,
    right: Formula,
    modulus: int | None = None,
    real_params: Collection[str] = (),
    budget: limits.Budget | None = None,
    at_any_scale: bool = False,
) -> Difference | None:
    """None if the sides are equal. Plain params get complex values, unless they are in `real_params`.

    `at_any_scale` also tells 1e-13 * A from 1e-13 * B, whose gap is within the tolerance.
    """
    if left.shape != right.shape:
        return size_difference(left, right)
    params = params_of((left, right))
    rounds, batch = _rounds_and_batch(max(left.shape), modulus, has_params=bool(params))
    pay_for_check((left, right), batch, rounds, budget)
    random = np.random.default_rng(0)
    for _ in range(rounds):
        values = {
            name: draw(random, param.shape, modulus, param.kind == "real" or name in real_params)
            for name, param in sorted(params.items())
        }
        x = draw(random, (batch, left.cols), modulus, real=False)
        interpreter = Interpreter(field_for(modulus), values, track_peak=not modulus)
        with np.errstate(all="ignore"):
            results = [interpreter.apply(side, x) for side in (left, right)]
            gap = results[0] - results[1]
            found = residue_gap(gap, modulus) if modulus else _floating_gap(gap, interpreter.peak, x)
            if at_any_scale and not found and not modulus:
                found = _gap_in_small_results(interpreter, (left, right), results, x)
            if found:
                return Difference(found, partial(comparison, left, right, x, values, modulus))
    return None


def residue_gap(gap: Array, modulus: int) -> str | None:
    rows = np.flatnonzero((gap != 0).any(axis=0))
    return f"the sides differ modulo {modulus}, first in row {rows[0]}" if len(rows) else None


def _floating_gap(gap: Array, peak: float, x: Array) -> str | None:
    """Rounding errors grow with `peak`, the largest norm of any vector on the way to the results."""
    if not isfinite(peak):
        raise Error("the values overflow complex128, so the two sides cannot be compared")
    error = norm(gap) / max(peak, norm(x))
    if error <= TOLERANCE:
        return None
    return f"the sides differ by {error:.2g} relative to the data, most in row {np.abs(gap[0]).argmax()}"


def _gap_in_small_results(
    interpreter: Interpreter, sides: Sequence[Formula], results: Sequence[Array], x: Array
) -> str | None:
    """Finds a gap that `_floating_gap` misses because the results are far smaller than the data or the peak.

    A second run, on scaled data, measures the rounding errors.
    """
    gap = results[0] - results[1]
    size = min(map(norm, results))
    # A side that is exactly 0 passes: a constant such as cos(pi/2) may be 0 there, and tiny on the other.
    if not size or norm(gap) <= _SHARE_OF_RESULT * size:
        return None
    again = [interpreter.apply(side, _OTHER_SCALE * x) / _OTHER_SCALE for side in sides]
    rounding = norm(again[0] - results[0]) + norm(again[1] - results[1])
    if norm(gap) <= _TIMES_ROUNDING * rounding:
        return None
    row = np.abs(gap[0]).argmax()
    return f"the sides differ by {norm(gap) / size:.2g} relative to their results, most in row {row}"
