"""A plan's settings for single passes, and its tiles."""

import json
import re
from functools import cache

import pytest

import tpcc
from tests.support.plans import check_c, replayed
from tpcc.ir.batches import Batch
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import PASS_CHOICES
from tpcc.pipeline import translate
from tpcc.plan.plan import Plan
from tpcc.plan.plan_file import KernelPlan, PlanFile
from tpcc.plan.plan_json import parse_plan, plan_text
from tpcc.report.explanation import as_text
from tpcc.report.explanation_json import as_json
from tpcc.report.explanation_latex import as_latex

FIRST, LAST = "F(64)/F(8)#2", "F(64)/F(8)"


@cache
def default(formula, target, **options):
    """The default code, and the text of its plan."""
    options = Options(target, **options)
    (code,) = translate(Request(formula, options)).codes
    kernel = KernelPlan.of_definition(code.definition, {target: Plan.of(code.derivation)})
    return code, plan_text(PlanFile("p.json", options, None, (kernel,)))


def edited(text, **fields):
    document = json.loads(text)
    (plan,) = document["kernels"][0]["plans"].values()
    plan |= fields
    return json.dumps(document)


def with_passes(passes, target="avx2"):
    return edited(default("F(64)", target, radix=8)[1], passes=passes)


def with_tiles(tiles):
    return edited(default("F(4)", "sse2", batch=True)[1], tiles=tiles)


def default_tile(arrangement):
    plan = json.loads(default("F(4)", "sse2", batch=True)[1])["kernels"][0]["plans"]["sse2"]
    return plan["tiles"][arrangement]


def sizes(translation):
    tiles = translation.codes[0].derivation.routine.find(Batch).tiles
    return [(arrangement, tile.vectors) for arrangement, tile in tiles.items()]


def test_each_pass_follows_its_own_settings():
    text = with_passes({FIRST: {"pairs": "always"}, LAST: {"pairs": "never", "narrower": 1}})
    program = replayed("F(64)", text).codes[0].derivation.program
    found = [(program.names[p], p.is_paired, program.segments[p].lanes) for p in program.passes]
    assert found == [(FIRST, True, 4), (LAST, False, 2)]


def test_a_pass_may_undo_a_setting_of_its_kernel():
    text = edited(
        with_passes({FIRST: {"pairs": "always", "narrower": 0}}), lowering={"pairs": "never", "narrower": 1}
    )
    program = replayed("F(64)", text).codes[0].derivation.program
    assert [(p.is_paired, program.segments[p].lanes) for p in program.passes] == [(True, 4), (False, 2)]


def test_every_setting_of_a_pass_is_stored():
    passes = {f"{name} {value}": {name: value} for name, values in PASS_CHOICES.items() for value in values}
    plan_file = parse_plan(with_passes(passes))
    assert plan_file.kernels[0].targets["avx2"].passes == passes
    assert parse_plan(plan_text(plan_file)) == plan_file


def test_a_plan_with_no_such_settings_has_neither_field():
    assert not re.search("passes|tiles", default("F(64)", "avx2", radix=8)[1])


def test_settings_for_a_pass_that_does_not_exist_change_nothing():
    (code,) = replayed("F(64)", with_passes({"F(64)/F(4)": {"narrower": 1}})).codes
    assert code.definitions == default("F(64)", "avx2", radix=8)[0].definitions


def test_explain_shows_the_settings():
    passes = {LAST: {"pairs": "never", "balance": 0}, "gone": {"narrower": 1}}
    translation = replayed("F(64)", edited(with_passes(passes), lowering={"overwrite": False}))
    text = as_text(translation)
    assert f"named {FIRST}\n" in text and "all passes: overwrite = False\n" in text
    assert f"{LAST}: pairs = never, balance = 0\n" in text and "gone: narrower = 1 (unused" in text
    assert "pairs = never" in as_latex(translation)
    (kernel,) = json.loads(as_json(translation))["kernels"]
    assert kernel["pass_settings"] == passes and kernel["lowering"]["overwrite"] is False


@pytest.mark.parametrize(
    ("passes", "complaint"),
    [
        ([], "passes must be an object"),
        ({"p": 1}, "in the pass 'p', the entry must be an object"),
        ({"p": {"speed": 1}}, "in the pass 'p', the entry has the unknown field 'speed'"),
        ({"p": {"layout": "planes"}}, "in the pass 'p', layout cannot be set"),
        ({"p": {"narrower": 7}}, "in the pass 'p', narrower must lie between 0 and 1"),
        ({"p": {"narrower": True}}, "in the pass 'p', narrower must be a whole number"),
        ({"p": {"pairs": "often"}}, "in the pass 'p', pairs must be one of"),
        ({"p\n": {}}, "one short line"),
    ],
)
def test_damaged_settings_are_refused(passes, complaint):
    with pytest.raises(tpcc.Error, match=f"damaged: .*{complaint}"):
        parse_plan(with_passes(passes))


def test_the_default_tiles_replay_as_the_default_code():
    code, text = default("F(4)", "sse2", batch=True)
    assert plan_text(parse_plan(text)) == text and '"columns"' in text
    assert replayed("F(4)", text).codes[0].definitions == code.definitions


def test_a_plan_without_tiles_leaves_them_to_the_planner():
    plan_file = parse_plan(default("F(4)", "sse2")[1])
    (code,) = translate(plan_file.applied_to(Request("F(4)", Options(batch=True)))).codes
    assert code.definitions == default("F(4)", "sse2", batch=True)[0].definitions


def test_a_batch_has_just_the_tiles_of_its_plan():
    tile = {"tree": {"F(4)": {"rule": "codelet"}}}
    columns = tile | {"vectors": 6, "passes": {"F(4)": {"pairs": "never"}}}
    text = with_tiles({"columns": columns, "dense": tile | {"vectors": 3, "lowering": {"narrower": 1}}})
    translation = replayed("F(4)", text)
    assert sizes(translation) == [("dense", 3), ("columns", 6)]
    assert "F(4): pairs = never\n" in as_text(translation)
    check_c(translation)
    assert sizes(replayed("F(4)", with_tiles({}))) == []


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"vectors": 1}, "vectors must lie between 2 and 256"),
        ({"vectors": 10**9}, "vectors must lie between 2 and 256"),
        ({"vectors": "8"}, "vectors must be a whole number"),
        ({"tiles": {}}, "the plan has the unknown field 'tiles'"),
        ({"passes": {"p": {"sums": -1}}}, "in the pass 'p', sums must lie"),
        ({"tree": {}}, "the plan has no decision for F"),
        (
            {"tree": {"F(4)": {"rule": "codelet"}, "F(5)": {"rule": "codelet"}}},
            "the plan has a decision for 'F",
        ),
        ({"tree": {"F(4)": {"rule": "cooley-tukey", "choice": {"radices": [3, 2]}}}}, "the plan's decision"),
    ],
)
def test_a_damaged_tile_is_refused(change, complaint):
    with pytest.raises(tpcc.Error, match=f"in the tile 'columns', {complaint}"):
        replayed("F(4)", with_tiles({"columns": default_tile("columns") | change}))


def test_an_unknown_arrangement_is_refused():
    with pytest.raises(tpcc.Error, match="tiles has the unknown field 'diagonals'"):
        parse_plan(with_tiles({"diagonals": default_tile("columns")}))


def test_a_huge_tile_is_refused():
    text = edited(default("I(2^20)", "sse2", batch=True)[1], tiles={"rows": {"vectors": 256, "tree": {}}})
    with pytest.raises(tpcc.Error, match="in the tile 'rows', the plan's 256 vectors have more than"):
        replayed("I(2^20)", text)
