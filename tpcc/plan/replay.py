"""Derives a kernel by a plan that nobody vouches for.

A decision that its rule offers today is sound. Any other may come from another release, or from damage, so
`rewrite_checks` judges it first.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from tpcc.errors import Error
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula, Mat
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.machine.lowering import Lowering
from tpcc.machine.target import Target
from tpcc.plan.by_site import site_name
from tpcc.plan.candidates import candidates
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.plan import Plan
from tpcc.plan.planner import Planner
from tpcc.plan.rewrite_checks import check_rewrite
from tpcc.rules.engine import NO_PLAN, Decide, Given, Occurrence, Pin
from tpcc.rules.paths import CODELETS, path_text
from tpcc.rules.registry import Decision, Site, decision_text

RETUNE = "write it anew with tpcc tune"


def replayed(definition: KernelDefinition, target: Target, options: Options, plan: Plan) -> Derivation:
    given = Given(plan.decisions, checker(definition))
    derivation = followed(
        definition, target, options, partial(missing_decision, Planner()), plan.lowering, given
    )
    for path in plan.decisions:
        # An edit of another decision changes which codelets arise, so a spare codelet is no fault.
        if path not in derivation.visits and path[0] != CODELETS:
            raise stray_decision(path_text(path))
    return derivation


def stray_decision(name: str) -> Error:
    return Error(f"the plan has a decision for {name!r}, which does not arise", hint=RETUNE)


def followed(
    definition: KernelDefinition,
    target: Target,
    options: Options,
    decide: Decide,
    lowering: Lowering,
    given: Given = NO_PLAN,
) -> Derivation:
    """As `derive`, but whatever fails is put down to the plan."""
    try:
        return derive(definition, target, options, decide, lowering, given)
    except RecursionError:
        raise Error("the plan's decisions go round in a circle", hint=RETUNE) from None
    except Error:
        raise
    except Exception as problem:
        raise Error(f"the plan cannot be followed: {problem!r}", hint=RETUNE) from problem


def missing_decision(planner: Planner, node: Formula, site: Site, pin: Pin) -> Decision | None:
    """Older plans have no decisions inside codelets, and none for a large `Mat`, which then stays dense.

    Any other gap is damage, unless there is nothing to choose.
    """
    if site.in_codelet:
        return planner.decide(node, site, pin)
    if isinstance(node, Mat):
        return None
    found = candidates(node, site, pin)
    if len(found) > 1:
        raise Error(f"the plan has no decision for {site_name(node, site, pin)}", hint=RETUNE)
    return found[0] if found else None


def checker(definition: KernelDefinition) -> Callable[[str, Occurrence, Decision], None]:
    sizes = (max(term.shape) for term in walk(definition.formula) if isinstance(term, Formula))
    return partial(_check, max(sizes))


def _check(largest_size: int, name: str, occurrence: Occurrence, decision: Decision) -> None:
    if decision in candidates(*occurrence, wide=True):
        return
    try:
        check_rewrite(occurrence, decision, largest_size)
    except Exception as problem:
        # A rule assumes that its choice is one of its own, and may fail in any way on another.
        reason = problem.cause if isinstance(problem, Error) else "the rule does not take that choice"
        cause = f"the plan's decision ({decision_text(decision)}) does not fit {name}: {reason}"
        raise Error(cause, hint=RETUNE) from None
