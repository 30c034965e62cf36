"""Plan files: their text, their replay, and what is refused."""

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
from tests.support.plans import as_format_1, check_c, replayed
from tpcc.backends.isa.targets import TARGETS
from tpcc.formula.nodes import Stream
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import LOWERING_CHOICES, Lowering
from tpcc.pipeline import framed, generate, read, translate
from tpcc.plan import replay
from tpcc.plan.deriver import derive
from tpcc.plan.format1 import named_choice
from tpcc.plan.plan import Plan
from tpcc.plan.plan_file import KernelPlan, PlanFile
from tpcc.plan.plan_json import parse_plan, plan_text
from tpcc.plan.planner import Planner
from tpcc.rules.engine import Given
from tpcc.rules.filters import Partition
from tpcc.rules.registry import Decision, rules_by_name

PLANS = Path(__file__).parent / "plans"


@cache
def default_plan(formula, dtype=None, **options):
    """The plan file of the cost model's choices."""
    options = Options(**{"target": "scalar", **options})
    (definition,) = read(Request(formula, dtype=dtype)).kernels
    plan = Plan.of(derive(definition, TARGETS[options.target], options, Planner().decide, Lowering()))
    return PlanFile("p.json", options, dtype, (KernelPlan.of_definition(definition, {options.target: plan}),))


def with_first_decision(formula, decision, dtype=None, **options):
    """The default plan's JSON, with another decision for the whole formula."""
    document = json.loads(plan_text(default_plan(formula, dtype, **options)))
    (plan,) = document["kernels"][0]["plans"].values()
    rule, choice = decision
    plan["tree"][next(iter(plan["tree"]))] = {"rule": rule, "choice": choice}
    return json.dumps(document)


def test_a_plan_decides_inside_codelets_or_leaves_that_to_the_planner():
    def rule_after(change):
        document = json.loads(plan_text(default_plan("F(12)")))
        change(document["kernels"][0]["plans"]["scalar"]["codelets"])
        translation = replayed("F(12)", json.dumps(document))
        check_c(translation)
        return {step.before.n: step.rule for step in translation.codes[0].derivation.codelet_steps}[12]

    def forget_codelets(codelets):
        codelets.clear()

    def choose_another(codelets):
        codelets["F(12)"] = {"rule": "cooley-tukey", "choice": {"radices": [4, 3]}}

    assert (rule_after(forget_codelets), rule_after(choose_another)) == ("prime-factor", "cooley-tukey")


@pytest.mark.full
def test_the_default_plan_replays_as_the_default_code():
    formula = "param h[48]; RDFT(48) * Circulant(h)"
    (code,) = replayed(formula, plan_text(default_plan(formula, target="sse2"))).codes
    assert code.definitions == translate(Request(formula, Options("sse2"))).codes[0].definitions


@pytest.mark.parametrize("order", [[2, 1, 0], [1, 0, 2], [0, 2, 1]])
def test_orders_that_earlier_releases_offered_are_followed_at_any_size(order):
    formula = "param A[32, 96]; A ⊗ A ⊗ A"
    (code,) = replayed(
        formula, with_first_decision(formula, ("kronecker-order", {"order": order}), "float32")
    ).codes
    step = code.rules[0]
    assert step.after == rules_by_name()["kronecker-order"].rewrite(step.before, tuple(order))


def test_text_and_data_agree():
    plan_file = default_plan("F(96)", "complex64", target="neon", in_place=True, layout="split")
    assert parse_plan(plan_text(plan_file)) == plan_file
    plan_file = default_plan(STREAM)
    assert parse_plan(plan_text(plan_file)) == plan_file


def test_nodes_of_one_symbol_and_size_keep_their_own_decisions():
    formula = "F(64) * Diag([k for k in 1..64]) * F(64)"
    document = json.loads(plan_text(default_plan(formula)))
    tree = document["kernels"][0]["plans"]["scalar"]["tree"]
    tree["F(64)"] = {"rule": "stockham", "choice": {"radices": [4, 16]}}
    tree["F(64)#2"] = {"rule": "cooley-tukey", "choice": {"radices": [8, 8]}}
    translation = replayed(formula, json.dumps(document))
    assert [step.rule for step in translation.codes[0].rules] == ["stockham", "cooley-tukey"]
    check_c(translation)


def test_a_child_may_differ_from_what_its_parents_choice_settles():
    document = json.loads(with_first_decision("F(128)", ("cooley-tukey", {"radices": [8, 4, 4]})))
    root = document["kernels"][0]["plans"]["scalar"]["tree"]["F(128)"]
    root["children"] = {"F(16)": {"rule": "stockham", "choice": {"radices": [2, 8]}}}
    translation = replayed("F(128)", json.dumps(document))
    assert [step.choice for step in translation.codes[0].rules] == [(8, 4, 4), (2, 8)]
    check_c(translation)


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
        (b'{"format": 3}', "format 3"),
        (b'{"format": 0}', "format 0"),
        (b'{"format": 2}', "lacks"),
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
    document = as_format_1(planned_for)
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


@pytest.mark.parametrize("format_", [1, 2])
@pytest.mark.parametrize("formula", ["F(64)", "param h[4]; stream(F(4) * Diag(h), 2, 2)"])
def test_a_value_of_the_wrong_kind_is_refused_wherever_it_stands(formula, format_):
    text = plan_text(default_plan(formula)) if format_ == 2 else json.dumps(as_format_1(formula))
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
@pytest.mark.parametrize("format_", [1, 2])
def test_decisions_that_do_not_fit(formula, dtype, decision, format_):
    rule, stored = decision
    if format_ == 1:
        document = as_format_1(formula, dtype)
        decisions = document["kernels"][0]["plans"]["scalar"]["decisions"]
        decisions[next(iter(decisions))] = {"rule": rule, "choice": stored}
        text = json.dumps(document)
    else:
        choice = named_choice(rule, tuple(stored) if isinstance(stored, list) else stored)
        text = with_first_decision(formula, (rule, rules_by_name()[rule].named(choice)), dtype)
    with pytest.raises(tpcc.Error, match=r"does not fit|circle|no decision"):
        replayed(formula, text)


@pytest.mark.parametrize(
    ("decision", "complaint"),
    [
        (("cooley-tukey", {"radix": 4}), "no choice 'radix'"),
        (("fft", {"size": 16}), "'packing' is missing"),
        (("codelet", {"size": 16}), "no choice 'size'"),
        (("rader", {"form": "*/ int x;"}), "one word"),
    ],
)
def test_choices_have_their_rules_names(decision, complaint):
    with pytest.raises(tpcc.Error, match=complaint):
        parse_plan(with_first_decision("F(16)", decision))


@pytest.mark.parametrize("dtype", ["float64", "mod:257"])
@pytest.mark.parametrize(
    "decision",
    [
        # It would be right for one call, but the window is too short for the blocks to overlap.
        ("partitioned", {"size": 8, "packs_reals": False}),
        ("partitioned", {"size": 0, "packs_reals": True}),
        ("stream-sum", {}),
        ("stream-channels", {}),
        ("stream-delay", {}),
        ("direct", {}),
    ],
    ids=str,
)
def test_decisions_that_do_not_fit_a_stream(decision, dtype):
    formula = "param h[24]; stream(Conv(h, 8), 8, 8)"
    with pytest.raises(tpcc.Error, match="does not fit"):
        replayed(formula, with_first_decision(formula, decision, dtype))


@pytest.mark.parametrize(("dtype", "size", "packs_reals"), [("float64", 8, True), ("mod:257", 16, False)])
def test_a_sound_choice_for_a_stream_is_followed_though_no_rule_offers_it(dtype, size, packs_reals):
    formula = "param h[24]; stream(Conv(h, 8), 8, 8)"
    (definition,) = read(Request(formula, dtype=dtype)).kernels
    decision = Decision("partitioned", Partition(size, packs_reals))
    given = Given({("stream[8x8]",): decision}, replay.checker(definition))
    options = Options("scalar")
    derivation = derive(definition, TARGETS["scalar"], options, Planner().decide, Lowering(), given)
    assert derivation.steps[0].rule == "partitioned"
    check_c(framed(generate([definition], options, lambda *_: derivation), ""))


def test_missing_and_stray_decisions():
    document = json.loads(with_first_decision("F(128)", ("cooley-tukey", {"radices": [8, 16]})))
    decisions = document["kernels"][0]["plans"]["scalar"]["tree"]
    decisions["F(128)"]["children"] = {"F(5)": {"rule": "codelet"}}
    with pytest.raises(tpcc.Error, match="does not arise"):
        replayed("F(128)", json.dumps(document))
    decisions.clear()
    with pytest.raises(tpcc.Error, match=r"no decision for F\(128\)"):
        replayed("F(128)", json.dumps(document))


def test_a_sound_choice_that_no_rule_offers_is_followed():
    kernel = tpcc.compile(
        "F(72)", plan=with_first_decision("F(72)", ("stockham", {"radices": [2, 3, 2, 3, 2]}))
    )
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
        ("param h[20]; stream(Conv(h, 8), 8, 8)", None),
        ("param A[2, 3]; param B[4, 4]; A ⊗ B ⊗ A", None),
    ],
)
def test_random_decisions_are_refused_or_right(formula, dtype):
    generator = random.Random(formula)
    (definition,) = read(Request(formula, dtype=dtype)).kernels
    node = Stream(definition.formula, *definition.stream) if definition.stream else definition.formula
    rules = [rule for rule in rules_by_name().values() if rule.matches(node)]
    options, planner = Options("scalar"), Planner()
    (root, *_) = default_plan(formula, dtype).kernels[0].targets["scalar"].decisions
    numbers = [-1, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64]
    accepted = {}
    for _ in range(300):
        listed = tuple(generator.choices(numbers, k=generator.randint(1, 5)))
        rule, stored = generator.choice(rules).name, generator.choice([None, listed[0], listed, listed])
        with suppress(tpcc.Error), replay.blaming_the_plan():
            decision = Decision(rule, named_choice(rule, stored))
            # The planner fills the gaps, so that the first decision alone is on trial.
            given = Given({root: decision}, replay.checker(definition))
            target = TARGETS["scalar"]
            accepted[decision] = derive(definition, target, options, planner.decide, Lowering(), given)
    assert 0 < len(accepted) < 300
    codes = [
        generate([replace(definition, name=f"k{i}")], options, lambda *_, found=derivation: found)[0]
        for i, derivation in enumerate(accepted.values())
    ]
    check_c(framed(codes, ""))


def test_format_1_follows_a_stream_whose_taps_are_a_convolution():
    formula = "param h[3]; stream(Conv(apply(Conv([1, 2], 3), h), 8), 8, 8)"
    translation = replayed(formula, json.dumps(as_format_1(formula)))
    assert translation.codes[0].rules[0].rule == "polyphase"
    check_c(translation)


def test_a_plan_for_a_rounded_inverse_is_refused_for_other_counts():
    matrix = "inverse(DCT(20) + I(20))"
    with pytest.raises(tpcc.Error, match="takes 20 and gives 20"):
        replayed(f"stream({matrix}, 10, 10)", plan_text(default_plan(f"stream({matrix}, 20, 20)")))
