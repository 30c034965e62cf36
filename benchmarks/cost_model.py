"""Fits the cost model's prices to timings of many plans.

For each cause of cycles it prints the factor by which the target's price should change. Then it prints how
far the model's pick is from the quickest plan, with today's prices and with the fitted ones. Timings are kept
in build/cost_model.json; delete it to time afresh.
"""

import json
from dataclasses import replace
from itertools import islice
from statistics import geometric_mean

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from harness.peers import BUILD
from harness.race import Race
from harness.report import Report, Table
from tpcc.backends.isa.targets import TARGETS, resolve_target
from tpcc.cost.model import cycles_by_cause
from tpcc.formula.nodes import Formula
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import Lowering, Machine
from tpcc.machine.target import Target
from tpcc.pipeline import framed, generate, read
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner
from tpcc.rules.engine import Pin
from tpcc.rules.registry import Decision, Site, rules_by_name
from tpcc.runtime.library import load
from tpcc.runtime.timing import kernel_loop

# The odd powers of two, and smooth sizes that no other benchmark has.
SIZES = [*(2**k for k in range(5, 20, 2)), 96, 240, 720, 2187, 2400, 5120, 10800, 24576, 75600, 196608]
CHOICES = {"cooley-tukey": 6, "four-step": 1, "stockham": 2}
TIMINGS = BUILD / "cost_model.json"
Floats = NDArray[np.float64]


def decisions(definition: KernelDefinition) -> list[Decision]:
    site = Site(Machine(TARGETS[resolve_target("native")], definition.dtype), parts=2, pinned=True)
    rules = ((rules_by_name()[name], count) for name, count in CHOICES.items())
    return [
        Decision(r.name, c) for r, count in rules for c in islice(r.choices(definition.formula, site), count)
    ]


def derivation(definition: KernelDefinition, decision: Decision, planner: Planner) -> Derivation:
    def decide(node: Formula, site: Site, pin: Pin) -> Decision | None:
        return decision if node == definition.formula else planner.decide(node, site, pin)

    return derive(definition, TARGETS[resolve_target("native")], Options(), decide, Lowering())


def timed(formula: str, definition: KernelDefinition, plans: list[Derivation], seconds: float) -> list[float]:
    by_name = {f"plan{i}": plan for i, plan in enumerate(plans)}

    def derived(kernel: KernelDefinition, _target: Target, _options: Options) -> Derivation:
        return by_name[kernel.name]

    codes = generate([replace(definition, name=name) for name in by_name], Options(), derived)
    translation, race = framed(codes, "tpcc compile"), Race(formula, definition.dtype.name)
    for name, kernel in zip(
        by_name, load(translation.signatures, translation.source, translation.header), strict=True
    ):
        race.add_loop(name, kernel_loop(kernel, race.y, race.x, [], prepared=False))
    return list(race.run(seconds).values())


def measurements(report: Report) -> tuple[list[str], list[tuple[Floats, Floats]]]:
    """The causes; and for each case, each plan's cycles by cause, and its time."""
    known = json.loads(TIMINGS.read_text()) if TIMINGS.exists() else {}
    cases = []
    for formula, dtype in ((f"F({n})", dtype) for dtype in ("complex128", "complex64") for n in SIZES):
        if not report.wants(formula, dtype):
            continue
        (definition,), planner = read(Request(formula, dtype=dtype)).kernels, Planner()
        key = f"{formula} {dtype}"
        stored = (Decision(r, tuple(c) if isinstance(c, list) else c) for r, c, _ in known.get(key, []))
        chosen = list(stored) or decisions(definition)
        plans = [derivation(definition, decision, planner) for decision in chosen]
        if key not in known:
            times = timed(formula, definition, plans, report.seconds / 2)
            known[key] = [[*decision, time] for decision, time in zip(chosen, times, strict=True)]
            BUILD.mkdir(exist_ok=True)
            TIMINGS.write_text(json.dumps(known))
        cases.append(([cycles_by_cause(plan.program) for plan in plans], [time for *_, time in known[key]]))
    causes = sorted({cause for plans, _ in cases for plan in plans for cause in plan if plan[cause]})
    return causes, [
        (np.array([[plan.get(cause, 0) for cause in causes] for plan in plans]), np.array(times))
        for plans, times in cases
    ]


def fitted(cases: list[tuple[Floats, Floats]], start: Floats) -> Floats:
    """Ratios within a case count most. The rest ties the cases together, and keeps the first factor at 1."""

    def residuals(weights: Floats) -> Floats:
        errors = [np.log(amounts @ weights / times) for amounts, times in cases]
        means = np.array([error.mean() for error in errors])
        drift = (weights - start) / (start + 0.02)
        scale = [100 * (weights[0] - start[0])]
        return np.concatenate([*(e - e.mean() for e in errors), means - means.mean(), 0.05 * drift, scale])

    return np.asarray(least_squares(residuals, start + 1e-4, bounds=(0, np.inf), x_scale=start + 0.02).x)


def main() -> None:
    causes, cases = measurements(Report(__doc__))
    today = np.ones(len(causes))
    better = fitted(cases, today)
    factors = Table("cause", "fitted factor")
    for cause, factor in zip(causes, better, strict=True):
        factors.row(cause, f"{factor:.2f}")
    picks = Table("prices", "the pick's time over the best, mean", "worst")
    for name, used in (("today", today), ("fitted", better)):
        ratios = [times[np.argmin(amounts @ used)] / times.min() for amounts, times in cases]
        picks.row(name, f"{geometric_mean(ratios):.3f}", f"{max(ratios):.3f}")


if __name__ == "__main__":
    main()
