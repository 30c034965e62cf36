"""Every later release must follow the plans in plans/, so those files are never rewritten.

NAME.json is of format 1, and NAME.steps lists the rewrites that its own release made of it.
format2/NAME.json holds the same decisions as a tree. A few formulas have a plan of format 2 alone.
"""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import tpcc
from tests.support.catalog import check_against_interpreter
from tests.support.plans import check_c, choice_in_format_1, replayed
from tests.support.toolchains import sampled
from tpcc.backends.isa.targets import TARGETS, runs_here
from tpcc.formula import printing
from tpcc.formula.nodes import Stream
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.plan import replay
from tpcc.plan.plan import Plan
from tpcc.plan.plan_json import read_plan

PLANS = Path(__file__).parent / "plans"
FORMAT_1 = sorted(path.stem for path in PLANS.glob("*.json"))
FORMAT_2 = sorted(path.stem for path in PLANS.glob("format2/*.json"))
_QUICK = ("smooth", "nested", "filter", "image", "ranks_plane", "fixed_real", "stream_stereo", "stream_sum")


def followed(path):
    plan_file = read_plan(path)
    return plan_file, translate(plan_file.applied_to(Request(PLANS / f"{path.stem}.tp")))


def step_lines(translation):
    """Format 1 had no rules for streams, and knew a transform's definition only as "companion"."""
    lines = []
    for code in translation.codes:
        for derivation in code.derivations:
            lines.append(f"{code.definition.label} on {derivation.program.machine.target.name}")
            for where, steps in (("", derivation.steps), ("in a codelet: ", derivation.codelet_steps)):
                for step in (step for step in steps if not isinstance(step.before, Stream)):
                    rule = "companion" if step.rule == "definition" else step.rule
                    choice = json.dumps(choice_in_format_1(step.rule, step.choice))
                    lines.append(f"  {where}{step.before.rows}x{step.before.cols} {rule} {choice}")
    return lines


def assert_same_trees(plan_file, translation):
    stored = [plan for kernel in plan_file.kernels for plan in kernel.targets.values()]
    found = [Plan.of(derivation) for code in translation.codes for derivation in code.derivations]
    if all(plan.tiles is None for plan in stored):
        found = [replace(plan, tiles=None) for plan in found]
    assert all(plan in stored for plan in found) and all(plan in found for plan in stored)


@pytest.fixture
def other_rankings(monkeypatch):
    """As in a release whose rules rank everything differently, so that each decision is put on trial."""
    offered = replay.candidates
    monkeypatch.setattr(replay, "candidates", lambda *place, wide=False: [] if wide else offered(*place))


@pytest.mark.parametrize("name", sampled(FORMAT_1, *_QUICK, "dense_inverse", "deconvolution", "modular"))
def test_format_1_gives_the_steps_that_its_release_took(name, other_rankings):
    _, translation = followed(PLANS / f"{name}.json")
    assert step_lines(translation) == (PLANS / f"{name}.steps").read_text("utf-8").splitlines()


@pytest.mark.parametrize("name", sampled(FORMAT_2, *_QUICK, "stream_network", "wavelet", "operator_stream"))
def test_format_2_gives_its_tree(name, other_rankings):
    plan_file, translation = followed(PLANS / "format2" / f"{name}.json")
    assert_same_trees(plan_file, translation)
    if name in FORMAT_1:
        assert step_lines(translation) == (PLANS / f"{name}.steps").read_text("utf-8").splitlines()


@pytest.mark.parametrize("name", sampled(FORMAT_2, "smooth", "filter", "stream_network"))
def test_format_2_outlasts_a_change_of_printing(name, monkeypatch):
    print_formula = printing._Printer.formula

    def in_brackets(*arguments):
        yield from ("<", *print_formula(*arguments), ">")

    monkeypatch.setattr(printing._Printer, "formula", in_brackets)
    plan_file, translation = followed(PLANS / "format2" / f"{name}.json")
    assert printing.to_text(translation.codes[0].formula).startswith("<")
    assert_same_trees(plan_file, translation)


def test_a_kept_setting_still_finds_the_pass_of_its_map():
    _, translation = followed(PLANS / "format2/operator_pair.json")
    program = translation.codes[0].derivations[0].program
    lanes = {program.names[pass_]: program.segments[pass_].lanes for pass_ in program.passes if pass_.maps}
    assert (lanes["map(129)"], lanes["map(256)"]) == (4, 8)


KEPT_FILES = [
    *(f"{name}.json" for name in FORMAT_1),
    *(f"format2/{n}.json" for n in FORMAT_2 if n not in FORMAT_1),
]


@pytest.mark.parametrize("file", sampled(KEPT_FILES, "any_order.json"))
def test_kept_plans_give_right_c(file):
    plan_file, translation = followed(PLANS / file)
    target = plan_file.options.target
    # tpcc has an emulator for each other architecture, and none for an x86 level that the CPU lacks.
    if runs_here(target) or TARGETS[target].architecture != "x86":
        check_c(translation)
    else:
        check_against_interpreter(translation)


def test_a_plan_for_a_rounded_inverse_is_refused_for_other_digits():
    text = (PLANS / "deconvolution.json").read_text("utf-8")
    with pytest.raises(tpcc.Error, match="another formula"):
        replayed("inverse(Circulant([if k < 2 then 3 - k else 0 for k in 0..199]))", text)


def test_a_plan_for_a_rounded_inverse_may_spell_its_digits_otherwise():
    text = (PLANS / "deconvolution.json").read_text("utf-8").replace("1/2, -1/4", "0.5, -0.25")
    (code,) = replayed((PLANS / "deconvolution.tp").read_text("utf-8"), text).codes
    assert [step.rule for step in code.rules[:3]] == ["fft", "real-half-size", "stockham"]
