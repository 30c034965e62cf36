"""Derives a kernel from a stored plan. The plan is not trusted, since its file may have been edited.

A decision that its rule offers today is sound. Any other may come from another release, or from damage, so
`rewrite_checks` judges it first.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from tpcc.errors import Error
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import FilterBank, Formula, Mat
from tpcc.ir.batches import Arrangement
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.kernel.written_rules import Bindings
from tpcc.machine.target import Target
from tpcc.plan.by_site import site_name
from tpcc.plan.candidates import candidates
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.plan import Plan, TilePlan
from tpcc.plan.planner import Planner
from tpcc.plan.rewrite_checks import check_rewrite
from tpcc.plan.tiles import DerivedTile, Tiler, Tiles, as_batch
from tpcc.rules.engine import Given, Occurrence, Pin
from tpcc.rules.paths import CODELETS, Path, path_text
from tpcc.rules.registry import Decision, Site, decision_text

RETUNE = "write it anew with tpcc tune"
# In scalars. This is well above any tile of the planner's, and keeps an edited plan from filling the memory.
_LARGEST_STORED_TILE = 1 << 23


def replayed(definition: KernelDefinition, target: Target, options: Options, plan: Plan) -> Derivation:
    decide = partial(missing_decision, Planner())
    given = Given(plan.decisions, checker(definition))
    with blaming_the_plan():
        single = derive(definition, target, options, decide, plan.lowering, given, plan.passes)
    _check_all_arise(plan, single.visits)
    if plan.tiles is None or not options.batch:
        return single
    return as_batch(single, replayed_tiles(Tiler(single, definition, options), plan.tiles))


def replayed_tiles(tiler: Tiler, plans: Mapping[Arrangement, TilePlan]) -> Tiles:
    """A tile that the kernel cannot take is left out. The batch is right without it."""
    tiles: Tiles = {}
    for arrangement, stored in plans.items():
        try:
            tile = _replayed_tile(tiler, arrangement, stored)
        except Error as problem:
            raise Error(f"in the tile {arrangement!r}, {problem.cause}", hint=RETUNE) from None
        if tile:
            tiles[arrangement] = tile
    return tiles


def _replayed_tile(tiler: Tiler, arrangement: Arrangement, stored: TilePlan) -> DerivedTile | None:
    vectors, plan = stored
    if vectors * tiler.longest > _LARGEST_STORED_TILE:
        raise Error(f"the plan's {vectors} vectors have more than {_LARGEST_STORED_TILE:,} scalars")
    decide = partial(missing_decision, Planner())
    given = Given(plan.decisions, checker(tiler.definition, vectors))
    with blaming_the_plan():
        tile = tiler.tile(arrangement, vectors, decide, plan.lowering, given, plan.passes)
    if tile:
        _check_all_arise(plan, tile.visits)
    return tile


def _check_all_arise(plan: Plan, visits: Container[Path]) -> None:
    for path in plan.decisions:
        # An edit of another decision changes which codelets arise, so a spare codelet is no fault.
        if path not in visits and path[0] != CODELETS:
            raise stray_decision(path_text(path))


def stray_decision(name: str) -> Error:
    return Error(f"the plan has a decision for {name!r}, which does not arise", hint=RETUNE)


@contextmanager
def blaming_the_plan() -> Iterator[None]:
    """Reports any unexpected exception in the block as a fault of the plan."""
    try:
        yield
    except RecursionError:
        raise Error("the plan's decisions go round in a circle", hint=RETUNE) from None
    except Error:
        raise
    except Exception as problem:
        raise Error(f"the plan cannot be followed: {problem!r}", hint=RETUNE) from problem


def missing_decision(planner: Planner, node: Formula, site: Site, pin: Pin) -> Decision | None:
    """Decides for a node that the plan does not mention. Older plans lack decisions in three places:

    - Inside a codelet. The planner decides there.
    - For a large `Mat`. It stays dense.
    - For a bank of filters. Its factors stay apart.

    Any other gap means that the plan is damaged, unless there is nothing to choose.
    """
    if site.in_codelet:
        return planner.decide(node, site, pin)
    if isinstance(node, Mat | FilterBank):
        return None
    found = candidates(node, site, pin)
    if len(found) > 1:
        raise Error(f"the plan has no decision for {site_name(node, site, pin)}", hint=RETUNE)
    return found[0] if found else None


def checker(definition: KernelDefinition, vectors: int = 1) -> Callable[[str, Occurrence, Decision], None]:
    """A function that refuses a stored decision if it is unsound. `vectors` is the size of a batch's tile."""
    sizes = (max(term.shape) for term in walk(definition.formula) if isinstance(term, Formula))
    return partial(_check, vectors * max(sizes))


def _check(largest_size: int, name: str, occurrence: Occurrence, decision: Decision) -> None:
    if decision in candidates(*occurrence, wide=True):
        return
    if isinstance(decision.choice, Bindings):  # A written rule takes only the choices that it lists.
        cause = f"the plan's decision ({decision_text(decision)}) does not fit {name}"
        raise Error(f"{cause}: the input has no such rule, or the rule has no such choice there", hint=RETUNE)
    try:
        check_rewrite(occurrence, decision, largest_size)
    except Exception as problem:
        # A rule assumes that its choice is one of its own, and may fail in any way on another.
        reason = problem.cause if isinstance(problem, Error) else "the rule does not take that choice"
        cause = f"the plan's decision ({decision_text(decision)}) does not fit {name}: {reason}"
        raise Error(cause, hint=RETUNE) from None
