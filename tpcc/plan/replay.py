"""Derives a kernel by a plan that nobody vouches for.

A decision that its rule offers today is sound. Any other may come from another release, or from damage, so it
is judged by what it does: its rewrite must be the same matrix, and one that lowering can take.

Say that a plan has `cooley-tukey [2, 512]` for F(1024), which today's rule no longer offers. `_check_rewrite`
bounds the numbers, applies that one step, and compares the result with F(1024) on random data. With [3, 512]
the sizes do not fit, and the plan is refused. A choice could also make a rule run for hours, so the step runs
under `_limited_work`, which counts Python's calls through the tracing hook: no rule needs a limit of its own.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count, pairwise
from math import lcm

import numpy as np

from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.formula.build import scaled
from tpcc.formula.inspection import is_real, subterms, walk
from tpcc.formula.interpreter import apply, norm, reference
from tpcc.formula.nodes import Formula
from tpcc.formula.numbers import is_prime
from tpcc.formula.scalars import IMAGINARY_UNIT
from tpcc.formula.term import Term
from tpcc.formula.transforms import FastTransform, Transform
from tpcc.formula.vectors import Applied, Param
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.machine.lowering import Lowering
from tpcc.machine.target import Target
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.plan import Follower, Occurrence, Plan, decision_text, respelled
from tpcc.plan.planner import CODELET_KEY_END, Planner, candidates, site_key
from tpcc.rules.engine import Engine, Pin
from tpcc.rules.registry import Decision, Site, rules_by_name
from tpcc.syntax.equality import affordable_operations, difference

RETUNE = "write it anew with tpcc tune"
_LARGEST_CODELET = 128
# Padding for a convolution, twice over, stays within this multiple of the largest matrix in the formula.
_MOST_GROWTH = 32
_MOST_CALLS = 5_000_000
_TOLERANCE = 1e3
"""In units of the interpreter's ε."""


def replayed(
    definition: KernelDefinition,
    target: Target,
    options: Options,
    plan: Plan,
    spelling: Callable[[str], str] | None = None,
) -> Derivation:
    plan = respelled(plan, spelling) if spelling else plan
    follower = Follower(
        plan.decisions, partial(_missing_decision, Planner()), checker(definition), spelling or str
    )
    derivation = followed(definition, target, options, follower, plan.lowering)
    # Codelets follow from the other decisions, so whoever edits one of those need not know them.
    if unused := [key for key in plan.decisions if key not in follower.taken and CODELET_KEY_END not in key]:
        raise Error(f"the plan has a decision for {unused[0]!r}, which does not arise", hint=RETUNE)
    return derivation


def followed(
    definition: KernelDefinition, target: Target, options: Options, follower: Follower, lowering: Lowering
) -> Derivation:
    try:
        return derive(definition, target, options, follower.decide, lowering)
    except RecursionError:
        raise Error("the plan's decisions go round in a circle", hint=RETUNE) from None
    except Error:
        raise
    except Exception as problem:
        raise Error(f"the plan cannot be followed: {problem!r}", hint=RETUNE) from problem


def checker(definition: KernelDefinition) -> Callable[[str, Occurrence, Decision], None]:
    largest = max(max(term.shape) for term in walk(definition.formula) if isinstance(term, Formula))
    return partial(_check, _MOST_GROWTH * max(largest, 64))


def _missing_decision(planner: Planner, node: Formula, site: Site, pin: Pin) -> Decision | None:
    """Plans from before codelets were planned have no decisions inside them.

    Those from before a large `Mat` had rules have none for it, and leave it dense. Any other gap is damage.
    """
    if site.in_codelet:
        return planner.decide(node, site, pin)
    found = [] if isinstance(node, nodes.Mat) else candidates(node, site, pin)
    if len(found) > 1:
        raise Error(f"the plan has no decision for {site_key(node, site, pin)}", hint=RETUNE)
    return found[0] if found else None


def _check(size_limit: int, key: str, occurrence: Occurrence, decision: Decision) -> None:
    if decision in candidates(*occurrence, wide=True):
        return
    try:
        _check_rewrite(size_limit, occurrence, decision)
    except Exception as problem:
        # A rule assumes that its choice is one of its own, and may fail in any way on another.
        reason = problem.cause if isinstance(problem, Error) else "the rule does not take that choice"
        cause = f"the plan's decision {decision_text(decision)} does not fit {key}: {reason}"
        raise Error(cause, hint=RETUNE) from None


def _check_rewrite(size_limit: int, occurrence: Occurrence, decision: Decision) -> None:
    node, site, pin = occurrence
    parts = decision.choice if isinstance(decision.choice, tuple) else (decision.choice,)
    numbers = [part for part in parts if isinstance(part, int)]
    limit = min(size_limit, _MOST_GROWTH * max(*node.shape, 64))
    if not (all(abs(number) <= limit for number in numbers) or _are_moduli(numbers, site)):
        raise Error("a number is out of range")
    if pin and pin != decision.rule and any(d.rule == pin for d in candidates(node, site, pin)):
        raise Error(f"the algorithm is pinned to {pin}")
    with _limited_work():
        # With nothing to decide, this applies the decision and those that it settles, and no more.
        result = _WaryEngine(lambda *_: None).apply(node, decision, site, pin)
    moduli = [term.modulus for term in walk(result) if isinstance(term, nodes.Modulo)]
    if moduli and not _are_moduli([site.modulus or 0, *moduli], site):
        raise Error("it needs another prime field")
    if site.parts == 1 and site.modulus is None and not is_real(result):
        raise Error("it needs complex elements")
    if not (_agree_exactly(node, result, site.modulus, site.parts) if site.modulus else _agree(node, result)):
        raise Error("it gives another matrix")


def _are_moduli(numbers: Sequence[int], site: Site) -> bool:
    """The site's own, and then large primes that fit a lane."""
    others = (number for number in numbers if number != site.modulus)
    limit = 2**31 if site.machine.dtype.scalar.bits <= 32 else 2**62
    return numbers[0] == site.modulus and all(2**29 < q < limit and is_prime(q) for q in others)


@contextmanager
def _limited_work() -> Iterator[None]:
    """Some rules are only meant for short lengths. Counting calls, unlike a clock, is reproducible."""
    calls = count()

    def counted(*_: object) -> None:
        if next(calls) > _MOST_CALLS:
            raise Error("it takes too much work")

    before = sys.gettrace()
    sys.settrace(counted)
    try:
        yield
    finally:
        sys.settrace(before)


class _WaryEngine(Engine):
    def apply(
        self, node: Formula, decision: Decision, site: Site, pin: Pin, is_settled: bool = False
    ) -> Formula:
        rule = rules_by_name()[decision.rule]
        if not (site.in_codelet or rule.use in ("default", "pinned")) or not rule.matches(node):
            raise Error("the rule is for other matrices")
        result = rule.rewrite(node, decision.choice)
        if result == node and isinstance(node, FastTransform) and node.n > _LARGEST_CODELET:
            raise Error("it is too large for straight-line code")
        if result.shape != node.shape or not all(map(_is_well_formed, walk(result))):
            raise Error("the sizes do not suit the rule")
        return super().apply(node, decision, site, pin, is_settled)


def _is_well_formed(term: Term) -> bool:
    """The interpreter and lowering both assume this. Without it they need not mean the same by a node."""
    match term:
        case nodes.Compose(factors):
            return all(a.cols == b.rows for a, b in pairwise(factors))
        case nodes.Sum(parts):
            return len({part.shape for part in parts}) == 1
        case nodes.HStack(parts):
            return len({part.rows for part in parts}) == 1
        case nodes.VStack(parts):
            return len({part.cols for part in parts}) == 1
        case nodes.Realized():
            return term.operand.shape == term.shape
        case nodes.Radices(radices):
            return min(radices) > 0 and (not isinstance(term, nodes.CRT) or lcm(*radices) == term.rows)
        case nodes.Stride(n, s) | nodes.Twiddle(n, s):
            return 0 < s <= n and n % s == 0
        case Transform() if not term.has_valid_arguments():
            return False
        case nodes.Pick(n, indices):
            return all(0 <= index < n for index in indices)
        case nodes.Windows(n, starts, length):
            return all(0 <= start <= n - length for start in starts)
        case Applied():
            return term.matrix.cols == len(term.operand)
    return not isinstance(term, Formula) or min(term.shape) >= 0


def _agree_exactly(node: Formula, result: Formula, modulus: int, parts: int) -> bool:
    sides = [(node, result)]
    if parts == 2:
        # The interpreter enters Z_P[i] through Modulo, which gives the real part of y.
        sides = [
            (
                nodes.Modulo(scaled(unit, node), modulus, True),
                nodes.Modulo(scaled(unit, result), modulus, True),
            )
            for unit in (1, IMAGINARY_UNIT)
        ]
    # Random data would not show that a product of primes is too small for the largest sum.
    params = {p.name: np.full(p.shape, modulus - 1, object) for p in walk(node) if isinstance(p, Param)}
    x = np.full(node.cols, modulus - 1, object)
    return all(
        difference(a, b, modulus) is None
        and np.array_equal(apply(a, x, params, modulus), apply(b, x, params, modulus))
        for a, b in sides
    )


def _agree(node: Formula, result: Formula) -> bool:
    """Relative to y. Small taps could hide a fault under the rounding, so they call for more digits."""
    affordable_operations(result, 1, "verify")
    generator = np.random.default_rng(0)

    def drawn(shape: tuple[int, ...], real: bool = False) -> np.typing.NDArray[np.complexfloating]:
        values = generator.standard_normal(shape) + (0 if real else 1j * generator.standard_normal(shape))
        return values.astype(np.complex128)

    params = {p.name: drawn(p.shape, p.kind == "real") for p in walk(node) if isinstance(p, Param)}
    x = drawn((node.cols,))
    with np.errstate(all="ignore"):
        if subterms(node):
            (expected, rest), (found, found_rest) = reference(node, x, params), reference(result, x, params)
            gap, epsilon = found - expected + (found_rest - rest), 2.0**-63
        else:
            expected = apply(node, x)
            gap, epsilon = apply(result, x) - expected, 2.0**-52
        return bool(norm(gap) <= _TOLERANCE * epsilon * norm(expected))
