"""What the tests of plan files have in common."""

from dataclasses import asdict

from tpcc.formula.printing import abbreviated
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import read, translate
from tpcc.plan import format1
from tpcc.plan.by_site import SitePlan
from tpcc.plan.plan_json import parse_plan
from tpcc.plan.planner import Planner
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify
from tpcc.search.drafts import single_draft

_PACKINGS = {
    "fft": ["none", "right-angle", "real-bins"],
    "f-circulant": ["none", "as-complex", "right-angle"],
}


def replayed(formula, text):
    return translate(parse_plan(text).applied_to(Request(formula)))


def check_c(translation):
    kernels = load(translation.signatures, translation.source, translation.header, emulates=True)
    for code, kernel in zip(translation.codes, kernels, strict=True):
        assert verify(code, kernel).passed


def choice_in_format_1(rule, choice):
    if not isinstance(choice, tuple):
        return choice
    if hasattr(choice, "short_axes"):
        return [
            choice.three_point_levels,
            int(choice.as_complex),
            choice.transformed_axis,
            *choice.short_axes,
        ]
    numbers = []
    for value in choice:
        if isinstance(value, str):
            numbers.append(_PACKINGS[rule].index(value))
        else:
            numbers += value if isinstance(value, tuple) else [value]
    return numbers


def as_format_1(formula, dtype=None):
    """The default plan for `scalar`, as the document that a release before 0.3.0 would have written."""
    (definition,) = read(Request(formula, dtype=dtype)).kernels
    plan = single_draft(definition, Options("scalar"), SitePlan(), Planner()).plan
    decisions = {
        name: {"rule": rule, "choice": choice_in_format_1(rule, choice)}
        for name, (rule, choice) in plan.decisions.items()
        if not name.startswith("stream(")
    }
    kernel = {
        "formula": abbreviated(definition.formula),
        "fingerprint": format1.fingerprint(definition),
        "dtype": definition.dtype.name,
        "plans": {"scalar": {"decisions": decisions, "lowering": asdict(plan.lowering)}},
    }
    head = {"format": 1, "tpcc": "0.1.0", "name": "p.json", "target": "scalar", "dtype": dtype, "options": {}}
    return head | {"kernels": [kernel]}
