"""Every plan that the tuner writes must replay, and give the code that was timed. No C is built here."""

import random
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pytest

from tests.support import differential
from tests.support.random_calls import Case
from tests.support.random_formulas import random_sample
from tests.support.random_ranks import distributable_sample
from tests.support.toolchains import sampled
from tpcc.backends.isa.targets import TARGETS, resolve_options
from tpcc.errors import Error
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.plan import replay
from tpcc.plan.by_site import SitePlan
from tpcc.plan.plan import Plan
from tpcc.plan.planner import Planner
from tpcc.plan.tiles import DerivedTile, Tiler, as_batch
from tpcc.search import tuner
from tpcc.search.drafts import single_draft, tile_draft
from tpcc.search.tile_space import TileSpace, tile_sizes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODULI = (*differential.MODULAR, *differential.ANY_MODULUS)


@pytest.fixture(autouse=True)
def any_target(monkeypatch):
    monkeypatch.setattr(tuner, "require_runnable", lambda *_: None)


def wandered(drafted, start, rng, steps):
    """A draft some random moves from the plan `start`, as a search might end with."""
    draft = drafted(start, Planner())
    for _ in range(steps):
        moves = draft.moves
        move = rng.choice([move for move in moves if move.keys or move.slot == "vectors"] * 3 + list(moves))
        # The search rejects a candidate that fails.
        with suppress(Error):
            draft = drafted(move.applied(draft.plan), Planner(40))
    return draft


def with_wandered_tiles(single, definition, options, rng, steps):
    tiler, tiles = Tiler(single, definition, options), {}
    for arrangement, vectors in tiler.usual_sizes().items():
        space = TileSpace(arrangement, tile_sizes(tiler, arrangement), Plan())
        batch = wandered(partial(tile_draft, tiler, space), SitePlan(vectors=vectors), rng, steps).derivation
        for tile in batch.routine.tiles.values():
            tiles[arrangement] = DerivedTile(*tile, batch.tile_visits[arrangement])
    return as_batch(single, tiles)


def check_replay(request, seed, steps=3):
    tuning = tuner._Tuner(request, tuner.Settings(), 0, False)
    if not steps:
        assert code_of(tuning.result(False).translation) == code_of(tuning.default)
        return
    candidates, winners = tuning._defaults.candidates, {}
    for code in tuning.default.codes:
        definition = code.definition
        for target, default in candidates[definition.label].items():
            key = definition.formula, definition.stream, target
            if key not in winners:
                options, rng = replace(resolve_options(request.options), target=target), random.Random(seed)
                found = wandered(
                    partial(single_draft, definition, options), default.plan, rng, steps
                ).derivation
                winners[key] = (
                    with_wandered_tiles(found, definition, options, rng, steps) if options.batch else found
                )
            default.tree = Plan.of(winners[key])

    def as_timed(definition, target, _options):
        return winners[definition.formula, definition.stream, target.name]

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
