"""Checks a choice in a stored plan that is not in its rule's list of choices, by applying it.

The result must be the same matrix, in a form that lowering takes. Say that a plan gives F(1024) the radices
2 and 512. `check_rewrite` bounds the numbers, applies that one step, and compares the result with F(1024) on
random data. With 3 and 512 the sizes do not fit, and the plan is refused.

A choice could also make a rule run for hours. So the step runs under `_limited_work`, which counts Python's
calls through the tracing hook, and no rule needs a limit of its own.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count, pairwise
from math import lcm

import numpy as np

from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.formula.build import between, scaled
from tpcc.formula.inspection import is_real, subterms, walk
from tpcc.formula.interpreter import apply, norm, reference
from tpcc.formula.nodes import Formula
from tpcc.formula.numbers import is_prime
from tpcc.formula.scalars import IMAGINARY_UNIT, Scalar
from tpcc.formula.term import Term
from tpcc.formula.transforms import FastTransform, Transform
from tpcc.formula.vectors import Applied, Param
from tpcc.kernel.arithmetic import Modular
from tpcc.plan.candidates import candidates
from tpcc.rules.choices import numbers_in
from tpcc.rules.engine import Engine, Occurrence
from tpcc.rules.registry import Decision, Site, rules_by_name
from tpcc.syntax.equality import affordable_operations, difference

# The limit in `rules/codelets.py`, with a margin of a factor 2.
_LARGEST_CODELET = 128
# A number in a choice may be 32 times the matrix's size, for a padded convolution inside another.
_MOST_GROWTH = 32
# A smaller matrix counts as this size, since it may be padded to fill a register.
_LEAST_SIZE = 64
# The rule `several-primes` takes its primes from within these bounds; see `rules/modular.py`.
_LEAST_PRIME = 2**29
_PRIME_LIMIT_IN_32_BITS, _PRIME_LIMIT_IN_64_BITS = 2**31, 2**62
_DOUBLE_EPSILON, _EXTENDED_EPSILON = 2.0**-52, 2.0**-63
# The most calls of Python functions that one rewrite may make.
_MOST_CALLS = 5_000_000
_UNITS: tuple[Scalar, ...] = (1, IMAGINARY_UNIT)
_TOLERANCE = 1e3
"""In units of the interpreter's ε."""


def check_rewrite(occurrence: Occurrence, decision: Decision, largest_size: int) -> None:
    """`largest_size` is that of the largest matrix in the kernel's formula."""
    node, site, pin = occurrence
    numbers = numbers_in(rules_by_name()[decision.rule].named(decision.choice))
    # Earlier decisions may have padded the node. Without the cap `largest_size`, each level of the tree
    # could grow by `_MOST_GROWTH` again.
    limit = _MOST_GROWTH * max(min(largest_size, max(node.shape)), _LEAST_SIZE)
    are_small = all(abs(number) <= limit for number in numbers)
    if not (are_small or _are_moduli(numbers, site)):
        raise Error("a number is out of range")
    ignores_pin = bool(pin) and pin != decision.rule
    if ignores_pin and any(other.rule == pin for other in candidates(node, site, pin)):
        raise Error(f"the algorithm is pinned to {pin}")
    with _limited_work():
        # The callback decides nothing, so this applies only the decision and those that it settles.
        result = _WaryEngine(lambda *_: None).applied(node, decision, site, pin)
    _check_elements(result, site)
    if isinstance(node, nodes.Stream):
        node, result = _over_several_calls(node, result)
    if isinstance(site.arithmetic, Modular):
        is_same = _agree_exactly(node, result, site.arithmetic.modulus, site.parts)
    else:
        is_same = _agree(node, result)
    if not is_same:
        raise Error("it gives another matrix")


def _check_elements(result: Formula, site: Site) -> None:
    moduli = [term.modulus for term in walk(result) if isinstance(term, nodes.Modulo)]
    if moduli and not _are_usable_fields(moduli, site):
        raise Error("it needs another prime field")
    if site.packs_reals and not is_real(result):
        raise Error("it needs complex elements")


def _are_moduli(numbers: Sequence[int], site: Site) -> bool:
    """Whether a choice's numbers are moduli, which may be large. The first must be the site's own modulus."""
    is_own = isinstance(site.arithmetic, Modular) and numbers[0] == site.arithmetic.modulus
    return is_own and _are_usable_fields(numbers, site)


def _are_usable_fields(moduli: Sequence[int], site: Site) -> bool:
    """Each is the site's own modulus, or a large prime that fits a lane."""
    if not isinstance(site.arithmetic, Modular):
        return False
    others = set(moduli) - {site.arithmetic.modulus}
    limit = _PRIME_LIMIT_IN_32_BITS if site.machine.dtype.scalar.bits <= 32 else _PRIME_LIMIT_IN_64_BITS
    return all(_LEAST_PRIME < other < limit and is_prime(other) for other in others)


def _over_several_calls(node: nodes.Stream, result: Formula) -> tuple[Formula, Formula]:
    """Both streams as matrices, over enough calls for the first input to leave them.

    In I(calls) ⊗ stream, the interpreter takes the outer axis for successive calls.
    """
    memories = [term.memory for term in walk(result) if isinstance(term, nodes.Stream)]
    calls = node.memory + max(memories, default=0)
    return between(calls, node, 1), between(calls, result, 1)


@contextmanager
def _limited_work() -> Iterator[None]:
    """Stops a rule that runs too long. It counts calls and not seconds, so a busy machine changes nothing."""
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
    """An engine that refuses a rule on the wrong kind of node, and a result whose sizes do not fit."""

    def rewritten(self, occurrence: Occurrence, decision: Decision) -> Formula:
        node, site, _pin = occurrence
        rule = rules_by_name()[decision.rule]
        may_be_in_a_plan = site.in_codelet or rule.use in ("default", "pinned")
        if not (may_be_in_a_plan and rule.matches(node)):
            raise Error("the rule is for other matrices")
        result = super().rewritten(occurrence, decision)
        stays_a_codelet = result == node
        if stays_a_codelet and isinstance(node, FastTransform) and node.n > _LARGEST_CODELET:
            raise Error("it is too large for straight-line code")
        if result.shape != node.shape or not all(map(_is_well_formed, walk(result))):
            raise Error("the sizes do not suit the rule")
        return result


def _is_well_formed(term: Term) -> bool:
    """Whether the node's sizes and indices are valid. If not, the interpreter and lowering might disagree."""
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
        case nodes.Stream(matrix, takes, gives):
            return 0 < takes <= matrix.cols and 0 < gives <= matrix.rows
        case nodes.CRT(radices):
            return min(radices) > 0 and lcm(*radices) == term.rows
        case nodes.Radices(radices):
            return min(radices) > 0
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
        # The interpreter enters Z_P[i] through Modulo, which gives the real part of y. A factor of i
        # then shows the imaginary part.
        sides = [(_real_part(unit, node, modulus), _real_part(unit, result, modulus)) for unit in _UNITS]
    # `difference` tries random data, which would not show that a product of primes is too small for the
    # largest sum. So the largest residues are tried too.
    params = {p.name: np.full(p.shape, modulus - 1, object) for p in walk(node) if isinstance(p, Param)}
    x = np.full(node.cols, modulus - 1, object)
    return all(
        difference(a, b, modulus) is None
        and np.array_equal(apply(a, x, params, modulus), apply(b, x, params, modulus))
        for a, b in sides
    )


def _real_part(unit: Scalar, formula: Formula, modulus: int) -> Formula:
    return nodes.Modulo(scaled(unit, formula), modulus, extended=True)


def _agree(node: Formula, result: Formula) -> bool:
    """Whether both give the same y for a random x, up to rounding.

    A node with subterms holds data, such as a filter's taps. A fault in a small tap could pass for rounding,
    so such a node is compared in extended precision.
    """
    # This raises an Error if the work is too much.
    affordable_operations(result, 1, "verify")
    generator = np.random.default_rng(0)

    def drawn(shape: tuple[int, ...], real: bool = False) -> np.typing.NDArray[np.complexfloating]:
        values = generator.standard_normal(shape).astype(np.complex128)
        return values if real else values + 1j * generator.standard_normal(shape)

    params = {p.name: drawn(p.shape, p.kind == "real") for p in walk(node) if isinstance(p, Param)}
    x = drawn((node.cols,))
    with np.errstate(all="ignore"):
        if subterms(node):
            expected, expected_low_bits = reference(node, x, params)
            found, found_low_bits = reference(result, x, params)
            gap = found - expected + (found_low_bits - expected_low_bits)
            epsilon = _EXTENDED_EPSILON
        else:
            expected = apply(node, x)
            gap = apply(result, x) - expected
            epsilon = _DOUBLE_EPSILON
        return bool(norm(gap) <= _TOLERANCE * epsilon * norm(expected))
