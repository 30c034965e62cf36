"""The files in plans/ are of format 1. Every later release must follow them, so they are never rewritten."""

import json
import random
import shutil
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tests.support.catalog import check_against_interpreter
from tests.support.toolchains import sampled
from tpcc.backends.isa.targets import TARGETS, runs_here
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import LOWERING_CHOICES, Lowering
from tpcc.pipeline import framed, generate, read, translate
from tpcc.plan import replay
from tpcc.plan.plan import Follower, Plan
from tpcc.plan.plan_file import KernelPlan, PlanFile
from tpcc.plan.plan_json import parse_plan, plan_text, read_plan
from tpcc.plan.planner import Planner
from tpcc.rules.registry import Decision, rules_by_name
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify
from tpcc.search.trials import planned

PLANS = Path(__file__).parent / "plans"
KEPT = sorted(path.stem for path in PLANS.glob("*.json"))


@cache
def default_plan(formula, dtype=None, **options):
    """The plan file of the cost model's choices."""
    options = Options(**{"target": "scalar", **options})
    (definition,) = read(Request(formula, dtype=dtype)).kernels
    plan = planned(definition, options, Plan(), Planner())[1]
    return PlanFile("p.json", options, dtype, (KernelPlan.of_definition(definition, {options.target: plan}),))


def with_first_decision(formula, decision, dtype=None, **options):
    """The default plan's JSON, with another decision for the whole formula."""
    document = json.loads(plan_text(default_plan(formula, dtype, **options)))
    (plan,) = document["kernels"][0]["plans"].values()
    plan["decisions"][next(iter(plan["decisions"]))] = {"rule": decision[0], "choice": decision[1]}
    return json.dumps(document)


def replayed(formula, text):
    return translate(parse_plan(text).applied_to(Request(formula)))


def check_c(translation):
    kernels = load(translation.signatures, translation.source, translation.header)
    for code, kernel in zip(translation.codes, kernels, strict=True):
        assert verify(code, kernel).passed


def test_a_plan_decides_inside_codelets_or_leaves_that_to_the_planner():
    def rule_after(change):
        document = json.loads(plan_text(default_plan("F(12)")))
        change(document["kernels"][0]["plans"]["scalar"]["decisions"])
        translation = replayed("F(12)", json.dumps(document))
        check_c(translation)
        return {step.before.n: step.rule for step in translation.codes[0].derivation.codelet_steps}[12]

    def forget_codelets(decisions):
        for key in [key for key in decisions if key.endswith("codelet]")]:
            del decisions[key]

    def choose_another(decisions):
        forget_codelets(decisions)
        decisions["F(12) [12x12, codelet]"] = {"rule": "cooley-tukey", "choice": [4, 3]}

    assert (rule_after(forget_codelets), rule_after(choose_another)) == ("prime-factor", "cooley-tukey")


@pytest.mark.parametrize("name", sampled(KEPT, *set(KEPT) - {"several_primes", "portable", "extension"}))
def test_kept_plans_give_the_same_choices(name, monkeypatch):
    plan_file = read_plan(PLANS / f"{name}.json")
    # As in a release whose rules rank everything differently.
    offered = replay.candidates
    monkeypatch.setattr(replay, "candidates", lambda *place, wide=False: [] if wide else offered(*place))
    translation = translate(plan_file.applied_to(Request(PLANS / f"{name}.tp")))
    assert len(translation.codes) == len(plan_file.kernels)
    for code, kernel in zip(translation.codes, plan_file.kernels, strict=True):
        plan = kernel.targets.get(code.signature.target) or kernel.targets["avx2"]
        # A batch of width 1 leaves the formula as it is, and so is no step.
        decision = next(d for d in plan.decisions.values() if d != Decision("batch", 1))
        step = next(step for step in code.rules if step.rule == decision.rule)
        assert step.after == rules_by_name()[decision.rule].rewrite(step.before, decision.choice)
        assert (code.signature.target, code.definition.dtype.name) == (plan_file.options.target, kernel.dtype)


@pytest.mark.parametrize("name", sampled(KEPT, KEPT[0]))
def test_kept_plans_give_right_c(name):
    plan_file = read_plan(PLANS / f"{name}.json")
    translation = translate(plan_file.applied_to(Request(PLANS / f"{name}.tp")))
    if runs_here(plan_file.options.target):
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


@pytest.mark.full
def test_the_default_plan_replays_as_the_default_code():
    formula = "param h[48]; RDFT(48) * Circulant(h)"
    (code,) = replayed(formula, plan_text(default_plan(formula, target="sse2"))).codes
    assert code.definitions == translate(Request(formula, Options("sse2"))).codes[0].definitions


@pytest.mark.parametrize("order", [[2, 1, 0], [1, 0, 2], [0, 2, 1]])
def test_orders_that_format_1_plans_hold_are_followed_at_any_size(order):
    formula = "param A[32, 96]; A ⊗ A ⊗ A"
    (code,) = replayed(formula, with_first_decision(formula, ("kronecker-order", order), "float32")).codes
    step = code.rules[0]
    assert step.after == rules_by_name()["kronecker-order"].rewrite(step.before, tuple(order))


def test_text_and_data_agree():
    plan_file = default_plan("F(96)", "complex64", target="neon", in_place=True, layout="split")
    assert parse_plan(plan_text(plan_file)) == plan_file
    plan_file = default_plan(STREAM)
    assert parse_plan(plan_text(plan_file)) == plan_file


def test_nodes_that_print_alike_keep_their_own_decisions():
    taps = list(range(1, 41))
    formula = f"Circulant({[*taps, 1]}) * Circulant({[*taps, 2]}, 3) * Circulant({[*taps, 3]})"
    plan_file = default_plan(formula)
    keys = [key for key in plan_file.kernels[0].targets["scalar"].decisions if key.startswith("Circulant")]
    assert len(keys) >= 3 and any(key.endswith("#2") for key in keys)
    assert replayed(formula, plan_text(plan_file)).codes[0].formula == (
        translate(Request(formula, Options("scalar"))).codes[0].formula
    )


@pytest.mark.parametrize("field", LOWERING_CHOICES)
def test_every_choice_of_lowering_is_stored_and_may_be_absent(field):
    plan_file = default_plan("F(4)")
    (kernel,) = plan_file.kernels
    for value in LOWERING_CHOICES[field]:
        plan = replace(kernel.targets["scalar"], lowering=Lowering(**{field: value}))
        text = plan_text(replace(plan_file, kernels=(replace(kernel, targets={"scalar": plan}),)))
        (definition,) = read(Request("F(4)")).kernels
        derivation = parse_plan(text).derivation(definition, TARGETS["scalar"], plan_file.options)
        assert getattr(derivation.program.machine.lowering, field) == value
    document = json.loads(text)
    del document["kernels"][0]["plans"]["scalar"]["lowering"][field]
    assert asdict(parse_plan(json.dumps(document)).kernels[0].targets["scalar"].lowering) == asdict(
        Lowering()
    )


def test_replay_needs_no_compiler_and_takes_a_part_of_the_kernels(cli, monkeypatch):
    shutil.copy(PLANS / "several.json", "renamed.json")
    monkeypatch.setenv("CC", "no-such-compiler")
    arguments = "compile", PLANS / "several.tp", "-o", "-"
    whole = cli(*arguments, "--plan", "renamed.json").out
    assert whole == cli(*arguments, "--plan", PLANS / "several.json", "--dtype", "float32").out
    assert "--plan several.json" in whole
    part = cli(*arguments, "--plan", "renamed.json", "--kernel", "cosine", "--prefix", "my_").out
    assert "void my_cosine(float" in part and "spectrum" not in part
    cli(*arguments[:2], "--plan", "renamed.json", "--depfile", "out.d")
    assert "renamed.json" in Path("out.d").read_text()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["-e", "F(32)"], "another formula"),
        (["-e", "F(16, 1)"], "another formula"),
        (["-e", "F(16)", "--target", "avx2"], "target scalar"),
        (["-e", "F(16)", "--dtype", "complex128"], "dtype complex64"),
        (["-e", "F(16)", "--algorithm", "pease"], "without algorithm"),
        (["-e", "F(16)", "--radix", "4"], "without radix"),
        (["-e", "F(16)", "--in-place"], "without in_place"),
        (["-e", "F(16)", "--layout", "interleaved"], "layout split"),
        (["-e", "F(16)", "--threads", "2"], "threads 1"),
    ],
)
def test_conflicts(cli, arguments, complaint):
    Path("p.json").write_text(plan_text(default_plan("F(16)", "complex64", layout="split")))
    assert complaint in cli("compile", *arguments, "--plan", "p.json", "-o", "out.c", status=1).err
    assert not Path("out.c").exists()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe\xfa", "not JSON"),
        pytest.param(b"[" * 100_000, "not JSON", id="deep"),
        (b"[]", "must be an object"),
        (b'{"format": 2}', "format 2"),
        (b'{"format": true}', "whole number"),
        (b'{"format": 1, "format": 1}', "twice"),
        (b'{"format": 1}', "lacks"),
    ],
)
def test_files_that_are_no_plans(cli, text, complaint):
    Path("p.json").write_bytes(text)
    assert complaint in cli("compile", "-e", "F(4)", "--plan", "p.json", status=1).err


STREAM = "param h[3]; stream(Conv(h, 8), 8, 8)"
LONG_TAPS = "Conv([1, 2, 3, 4, 5, 6], 4)"


@pytest.mark.parametrize(
    ("planned_for", "given", "cause", "cause_by_old_plan"),
    [
        (
            STREAM,
            STREAM.replace("8, 8)", "4, 4)"),
            "takes 8 and gives 8, and this .* 4 and gives 4",
            "counts",
        ),
        (STREAM, "param h[3]; Conv(h, 8)", "takes 8 and gives 8, and this .* not a stream", "counts"),
        ("param h[3]; Conv(h, 8)", STREAM, "not a stream, and this .* takes 8", "not a stream"),
        (STREAM, STREAM.replace("[3]", "[4]"), r"real h\[3\], and this has param real h\[4\]", "params"),
        (STREAM, STREAM.replace("param", "param complex"), r"this has param complex h\[3\]", "params"),
        (LONG_TAPS, LONG_TAPS.replace("6", "7"), "differ in numbers .* leaves out", "numbers"),
    ],
)
def test_a_formula_that_reads_like_the_plans_is_told_its_difference(
    planned_for, given, cause, cause_by_old_plan
):
    document = json.loads(plan_text(default_plan(planned_for)))
    with pytest.raises(tpcc.Error, match=cause):
        replayed(given, json.dumps(document))
    document["tpcc"] = "0.1.0"
    for field in ("params", "stream"):
        document["kernels"][0].pop(field, None)
    replayed(planned_for, json.dumps(document))
    with pytest.raises(tpcc.Error, match=cause_by_old_plan):
        replayed(given, json.dumps(document))


def test_what_is_written_names_its_release(cli):
    assert tpcc.__version__ != read_release(PLANS / "smooth.json")
    cli("tune", "-e", "F(2)", "--budget", 0.001, "-j", 1)
    assert read_release(Path("kernel.plan.json")) == tpcc.__version__
    assert f"tpcc {tpcc.__version__}." in Path("kernel.h").read_text()
    assert cli("--version").out.split()[-1] == tpcc.__version__


def read_release(path):
    return json.loads(path.read_text("utf-8"))["tpcc"]


def test_a_missing_plan():
    with pytest.raises(tpcc.Error, match="cannot read the plan"):
        tpcc.compile("F(4)", plan="absent.json")


def _places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from _places(value[key], (*path, key))


@pytest.mark.parametrize("formula", ["F(16)", "param h[4]; stream(F(4) * Diag(h), 2, 2)"])
def test_a_value_of_the_wrong_kind_is_refused_wherever_it_stands(formula):
    text = with_first_decision(formula, ("cooley-tukey", [4, 4]))
    for *parents, last in list(_places(json.loads(text)))[1:]:
        for junk in (1.5, {"x": 1}, [[]], "two\nlines", 10**30):
            holder = document = json.loads(text)
            for key in parents:
                holder = holder[key]
            holder[last] = junk
            with pytest.raises(tpcc.Error):
                parse_plan(json.dumps(document))


@pytest.mark.parametrize(
    ("formula", "dtype", "decision"),
    [
        ("F(256)", None, ("cooley-tukey", [3, 85])),
        ("F(256)", None, ("cooley-tukey", [4, 5, 13])),
        ("F(256)", None, ("cooley-tukey", [0, 4])),
        ("F(256)", None, ("cooley-tukey", [-16, -16])),
        ("F(256)", None, ("cooley-tukey", [])),
        ("F(256)", None, ("cooley-tukey", "16")),
        ("F(256)", None, ("stockham", [4, 4])),
        ("F(256)", None, ("four-step", 1)),
        ("F(256)", None, ("prime-factor", 16)),
        ("F(256)", None, ("rader", "spectrum")),
        ("F(256)", None, ("bluestein", 300)),
        ("F(256)", None, ("bluestein", 2**39)),
        ("F(256)", None, ("hadamard", [16, 16])),
        ("F(256)", None, ("conjugate-pairs", None)),
        ("F(2^14)", None, ("codelet", None)),
        ("RDFT(75)", None, ("real-half-size", None)),
        ("DCT(70, 2)", None, ("cosine-3", None)),
        ("F(256)", "mod:257", ("cooley-tukey", [3, 85])),
        ("F(256)", "mod:257", ("bluestein", 512)),
        ("param h[12]; Circulant(h)", None, ("agarwal-cooley", [1, 1, 24, 32])),
        ("param h[40]; Circulant(h)", None, ("several-primes", [7, 11])),
        ("param h[40]; Circulant(h)", "mod:1000003", ("several-primes", [1000003, 998244353])),
    ],
    ids=str,
)
def test_decisions_that_do_not_fit(formula, dtype, decision):
    with pytest.raises(tpcc.Error, match=r"does not fit|circle|no decision"):
        replayed(formula, with_first_decision(formula, decision, dtype))


def test_missing_and_stray_decisions():
    document = json.loads(with_first_decision("F(128)", ("cooley-tukey", [8, 16])))
    decisions = document["kernels"][0]["plans"]["scalar"]["decisions"]
    decisions["F(5) [5x5, complex]"] = {"rule": "codelet", "choice": None}
    with pytest.raises(tpcc.Error, match="does not arise"):
        replayed("F(128)", json.dumps(document))
    decisions.clear()
    with pytest.raises(tpcc.Error, match=r"no decision for F\(128\)"):
        replayed("F(128)", json.dumps(document))


def test_a_sound_choice_that_no_rule_offers_is_followed():
    kernel = tpcc.compile("F(72)", plan=with_first_decision("F(72)", ("stockham", [2, 3, 2, 3, 2])))
    x = np.random.default_rng(0).standard_normal(72)
    np.testing.assert_allclose(kernel(x), np.fft.fft(x), rtol=0, atol=1e-13)


@pytest.mark.full
@pytest.mark.parametrize(
    ("formula", "dtype"),
    [
        ("F(24)", None),
        ("F(17)", None),
        ("RDFT(45)", None),
        ("WHT(64)", None),
        ("param h[12]; Circulant(h)", None),
        ("param h[12]; Circulant(h, -1)", "complex128"),
        ("param h[9]; Conv(h, 20)", "mod:257"),
        ("param A[2, 3]; param B[4, 4]; A ⊗ B ⊗ A", None),
    ],
)
def test_random_decisions_are_refused_or_right(formula, dtype):
    generator = random.Random(formula)
    (definition,) = read(Request(formula, dtype=dtype)).kernels
    rules = [rule for rule in rules_by_name().values() if rule.matches(definition.formula)]
    options, planner = Options("scalar"), Planner()
    (key, *_) = default_plan(formula, dtype).kernels[0].targets["scalar"].decisions
    numbers = [-1, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64]
    accepted = {}
    for _ in range(300):
        listed = tuple(generator.choices(numbers, k=generator.randint(1, 4)))
        decision = Decision(generator.choice(rules).name, generator.choice([None, listed[0], listed, listed]))
        # The planner fills the gaps, so that the first decision alone is on trial.
        follower = Follower({key: decision}, planner.decide, replay.checker(definition))
        with suppress(tpcc.Error):
            accepted[decision] = replay.followed(definition, TARGETS["scalar"], options, follower, Lowering())
    assert 0 < len(accepted) < 300
    codes = [
        generate([replace(definition, name=f"k{i}")], options, lambda *_, found=derivation: found)[0]
        for i, derivation in enumerate(accepted.values())
    ]
    check_c(framed(codes, ""))
