"""Fits the cost model's weights to timings of many plans, and judges it on other cases.

For each cause of cycles it prints the factor by which the weights in tpcc/cost and tpcc/machine/prices.py
should change. Then it prints how far the model's pick is from the quickest plan, with today's weights and
with the fitted ones. It uses the profile that fits this machine.
"""

import random
from dataclasses import replace
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from harness.race import Race
from harness.report import Report, Table
from tpcc.backends.isa.targets import TARGETS, resolve_target
from tpcc.cost.model import cycles_by_cause
from tpcc.formula.nodes import Formula
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import LOWERING_CHOICES, Lowering
from tpcc.machine.target import Target
from tpcc.pipeline import framed, generate, read
from tpcc.plan.candidates import candidates
from tpcc.plan.derivation import Derivation
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner
from tpcc.rules.engine import Pin
from tpcc.rules.registry import Decision, Site, rules_by_name
from tpcc.runtime.library import load
from tpcc.runtime.timing import kernel_loop

# No other benchmark has these sizes. Many have strides that crowd a cache set, as the powers of two do.
COMPLEX_SIZES = [40, 72, 96, 320, 720, 1536, 2400, 5120, 6144, 10800, 20480, 49152, 98304, 393216]
REAL_SIZES = [48, 160, 640, 3072, 6144, 20480, 49152]
FITTED = [
    *((f"F({n})", dtype) for n in COMPLEX_SIZES for dtype in ("complex128", "complex64")),
    *((f"RDFT({n})", "float64") for n in REAL_SIZES),
    *((f"IRDFT({n})", "float32") for n in REAL_SIZES),
]
JUDGED = [
    ("F(189)", "complex128"),
    ("F(1024)", "complex64"),
    ("F(7168)", "complex128"),
    ("F(32768)", "complex64"),
    ("RDFT(8192)", "float64"),
    ("RDFT(2205)", "float32"),
    ("DCT(2048, 2)", "float64"),
    ("DST(960, 4)", "float32"),
    ("I(12) ⊗ F(512)", "complex128"),
    ("F(512) ⊗ I(32)", "complex64"),
    ("F(2048)", "mod:998244353"),
    ("F(512)", "mod:12289"),
]
PLANS_A_CASE = 10
# A random plan takes one of this many first choices at each site.
_BEST_GUESSES = 12
_VARIED_SETTINGS = ("pairs", "row_padding")
_OPTIONS = Options(target=resolve_target("native"), cpu="native")
Floats = NDArray[np.float64]


class Timings(NamedTuple):
    """The plans of one case. The first is the default."""

    cycles: list[dict[str, float]]
    """As the model estimates them, by cause."""
    seconds: Floats

    def matrix(self, causes: list[str]) -> Floats:
        """A row for each plan, and a column for each cause."""
        return np.array([[plan.get(cause, 0) for cause in causes] for plan in self.cycles])


def plans_of(definition: KernelDefinition, generator: random.Random) -> list[Derivation]:
    planner, target = Planner(), TARGETS[_OPTIONS.target]

    def at_random(node: Formula, site: Site, pin: Pin) -> Decision | None:
        if site.in_codelet:
            return planner.decide(node, site, pin)
        offered = candidates(node, site, pin, wide=True)
        usual = [decision for decision in offered if rules_by_name()[decision.rule].use == "default"]
        return generator.choice(usual[:_BEST_GUESSES]) if usual else None

    plans = [derive(definition, target, _OPTIONS, planner.decide, Lowering())]
    while len(plans) < PLANS_A_CASE:
        pairs, row_padding = (str(generator.choice(LOWERING_CHOICES[name])) for name in _VARIED_SETTINGS)
        lowering = Lowering(pairs=pairs, row_padding=row_padding)
        plans.append(derive(definition, target, _OPTIONS, at_random, lowering))
    return plans


def timings_of(formula: str, dtype: str, seconds: float) -> Timings:
    (definition,) = read(Request(formula, dtype=dtype)).kernels
    plans = plans_of(definition, random.Random(f"{formula} {dtype}"))
    by_name = {f"plan{i}": plan for i, plan in enumerate(plans)}

    def derived(kernel: KernelDefinition, _target: Target, _options: Options) -> Derivation:
        return by_name[kernel.name]

    codes = generate([replace(definition, name=name) for name in by_name], _OPTIONS, derived)
    translation, race = framed(codes, "tpcc compile"), Race(formula, dtype)
    kernels = load(translation.signatures, translation.source, translation.header)
    for name, kernel in zip(by_name, kernels, strict=True):
        race.add_loop(name, kernel_loop(kernel, race.y, race.x, [], prepared=False))
    times = np.array(list(race.run(seconds).values()))
    return Timings([cycles_by_cause(plan.program) for plan in plans], times)


def log_errors(cases: list[Timings], causes: list[str], factors: Floats) -> list[Floats]:
    return [np.log(case.matrix(causes) @ factors / case.seconds) for case in cases]


def fitted(cases: list[Timings], causes: list[str]) -> Floats:
    """Ratios within a case count most. The rest ties the cases together, and keeps rare causes near today."""
    arithmetic = causes.index("arithmetic")

    def residuals(factors: Floats) -> Floats:
        errors = log_errors(cases, causes, factors)
        within = [error - error.mean() for error in errors]
        means = np.array([error.mean() for error in errors])
        drift = 0.05 * (factors - 1)
        # Times give only the ratios of the factors, so one of them is held at 1.
        scale = [100 * (factors[arithmetic] - 1)]
        return np.concatenate([*within, means - means.mean(), drift, scale])

    return np.asarray(least_squares(residuals, np.ones(len(causes)), bounds=(0, np.inf)).x)


def judgement(cases: list[Timings], causes: list[str], factors: Floats) -> list[str]:
    errors = np.concatenate([error - error.mean() for error in log_errors(cases, causes, factors)])
    picks = [case.seconds[np.argmin(case.matrix(causes) @ factors)] / case.seconds.min() for case in cases]
    return [f"{np.sqrt(np.mean(errors**2)):.1%}", f"{geometric_mean(picks):.3f}", f"{max(picks):.2f}"]


def main() -> None:
    report = Report(__doc__)
    groups = {
        name: [timings_of(*case, report.seconds / 2) for case in cases if report.wants(name, *case)]
        for name, cases in (("fitted", FITTED), ("judged", JUDGED))
    }
    every_plan = [plan for cases in groups.values() for case in cases for plan in case.cycles]
    causes = sorted({cause for plan in every_plan for cause in plan if plan[cause]})
    weights = {"today's": np.ones(len(causes))}
    if groups["fitted"]:
        weights["fitted"] = fitted(groups["fitted"], causes)
        factors = Table("cause", "fitted factor")
        for cause, factor in zip(causes, weights["fitted"], strict=True):
            factors.row(cause, f"{factor:.2f}")
    table = Table("cases", "weights", "error within a case, rms", "pick's time over the best, mean", "worst")
    for group, cases in groups.items():
        for name, used in weights.items():
            if cases:
                table.row(group, name, *judgement(cases, causes, used))


if __name__ == "__main__":
    main()
