"""Every plan that the tuner writes must replay, and give the code that was timed. No C is built here."""

import random
from dataclasses import replace

import pytest

from tests.support import differential
from tests.support.random_calls import Case
from tests.support.random_formulas import random_sample
from tests.support.random_ranks import distributable_sample
from tests.support.toolchains import sampled
from tpcc.backends.isa.targets import TARGETS
from tpcc.errors import Error
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.plan import replay
from tpcc.plan.plan import Plan
from tpcc.plan.planner import Planner
from tpcc.search import trials, tuner
from tpcc.search.moves import moves_from

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODULI = (*differential.MODULAR, *differential.ANY_MODULUS)


@pytest.fixture(autouse=True)
def any_target(monkeypatch):
    monkeypatch.setattr(tuner, "require_runnable", lambda *_: None)


def wandered(definition, options, start, rng, steps):
    """A plan some random moves from the default, as a search might end with."""
    plan, moves = start.plan, start.moves
    for _ in range(steps):
        move = rng.choice([move for move in moves if move.keys] * 3 + list(moves))
        try:
            derivation, moved, follower = trials.planned(definition, options, move.applied(plan), Planner(40))
        except Error:
            continue  # The search rejects such a candidate.
        plan, moves = moved, moves_from(moved, follower, derivation.program)
    return plan


def check_replay(request, seed, steps=3):
    tuning = tuner._Tuner(request, tuner.Settings(), 0, False)
    if not steps:
        assert code_of(tuning.result(False).translation) == code_of(tuning.default)
        return
    candidates, winners = tuning._defaults.candidates, {}
    for code in tuning.default.codes:
        for target, default in candidates[code.definition.label].items():
            key = code.definition.formula, code.definition.stream, target
            if key not in winners:
                options = replace(request.options, target=target, batch=False)
                winners[key] = wandered(code.definition, options, default, random.Random(seed), steps)
            options = replace(request.options, target=target, batch=False)
            default.tree = Plan.of(trials.planned(code.definition, options, winners[key], Planner())[0])

    def as_timed(definition, target, options):
        plan = winners[definition.formula, definition.stream, target.name]
        return trials.planned(definition, replace(options, target=target.name), plan, Planner())[0]

    try:
        expected = translate(request, derived=as_timed)
    except Error as problem:
        # The tuner then keeps the default plan.
        assert "applies nowhere" in problem.cause
        return check_replay(request, seed, 0)
    assert code_of(tuning.result(False).translation) == code_of(expected)


def code_of(translation):
    return translation.source.partition("*/")[2]


def first_that_compiles(requests, seed):
    """A random pin often applies nowhere, and a random formula may not be distributable."""
    for request in requests:
        try:
            translate(request)
        except Error:
            continue
        return check_replay(request, seed, steps=seed % 4)
    pytest.fail("none of the requests compiles")


def with_fewer_options(text, options, dtype):
    for each in (
        options,
        replace(options, algorithm=None, radix=None),
        replace(options, algorithm=None, radix=None, in_place=False),
    ):
        yield Request(text, each, dtype)


@pytest.mark.parametrize("steps", sampled([0, 2], 0))
@pytest.mark.parametrize("target", sampled(["scalar", "avx2", "neon"], "scalar"))
@pytest.mark.parametrize("dtype", sampled(MODULI, "mod:2^61-1"))
def test_a_convolution_under_any_modulus(dtype, target, steps):
    check_replay(Request("param h[100]; Conv(h, 100)", Options(target), dtype), dtype, steps)


@pytest.mark.full
@pytest.mark.parametrize("target", ["scalar", "avx2"])
@pytest.mark.parametrize("modulus", ["1000003", "2^32", "2^40", "2^51-1", "2^61-1", "2^64-1", "2^64"])
def test_a_convolutions_plan_outlasts_rules_that_offer_other_choices(modulus, target, monkeypatch):
    offered = replay.candidates
    monkeypatch.setattr(replay, "candidates", lambda *place, wide=False: [] if wide else offered(*place))
    check_replay(Request("param h[100]; Conv(h, 100)", Options(target), f"mod:{modulus}"), 0, 0)


@pytest.mark.parametrize("seed", sampled(range(100), 1, 2))
def test_random_formulas(seed):
    setting = differential.shrunken_setting(seed)
    text = random_sample(seed, setting.dtype).program("k")
    first_that_compiles(with_fewer_options(text, setting.options, setting.dtype), seed)


@pytest.mark.parametrize("seed", sampled(range(100), 1, 2))
def test_random_batches_streams_and_families(seed):
    case = Case(seed)
    first_that_compiles(with_fewer_options(case.text, case.options, case.setting.dtype), seed)


@pytest.mark.parametrize("seed", sampled(range(40), 1))
def test_random_formulas_on_ranks(seed):
    setting, ranks = differential.shrunken_setting(seed), (2, 3, 4)[seed % 3]
    target = (
        "avx2" if TARGETS.get(setting.options.target, TARGETS["portable"]).members else setting.options.target
    )
    options = replace(setting.options, target=target, ranks=ranks, algorithm=None, radix=None)
    texts = (distributable_sample(seed + 1000 * k, setting.dtype, ranks).program("k") for k in range(20))
    first_that_compiles((Request(text, options, setting.dtype) for text in texts), seed)
