"""Written rules on the command line, in a search, and in plans."""

import json

import pytest

from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.plan.by_site import SitePlan
from tpcc.plan.planner import Planner
from tpcc.search.drafts import single_draft

RULE = "rule halves: WHT(n) = WHT(r) ⊗ WHT(n / r) for r in divisors(n) if 1 < r < n"


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "wht.tp"
    path.write_text(f"{RULE}\nWHT(256)\n", "utf-8")
    return path


@pytest.fixture
def plan(cli, source, tmp_path):
    cli("tune", "wht.tp", "--algorithm", "halves", "--budget", "0.01", "-o", "tuned.c", "--quiet")
    (path,) = tmp_path.glob("*.json")
    return path


def test_check_says_where_a_rule_holds(cli, source):
    assert "rule halves: holds for 7 calls, with 28 choices in all" in cli("check", source).out
    assert "rule halves: not checked" in cli("check", "-e", f"{RULE}\nF(4)").out


def test_list_shows_a_files_rules_after_the_built_in_ones(cli, source):
    entry = "halves (wht.tp, line 1)\n    WHT(n) = WHT(r) ⊗ WHT(n / r) for r in divisors(n) if 1 < r < n\n"
    assert cli("list", "rules", "wht.tp").out == cli("list", "rules").out + entry
    assert "halves, for WHT" in cli("list", "algorithms", "wht.tp").out
    cli("list", "targets", "wht.tp", status=2)


@pytest.mark.parametrize("form", ["text", "json", "latex"])
def test_explain_shows_a_written_rule(cli, source, form):
    assert "halves" in cli("explain", source, "--algorithm", "halves", "--format", form).out


@pytest.mark.parametrize("name", ["halfs", "halves+halfs", "half-s", "halves+"])
def test_an_unknown_algorithm_is_a_fault_in_the_usage(cli, source, name):
    assert "there is no algorithm" in cli("compile", source, "--algorithm", name, status=2).err


def test_a_search_tries_every_choice(source):
    (definition,) = read(Request(source)).kernels
    draft = single_draft(definition, Options("avx2", "halves"), SitePlan(), Planner())
    taken = next(iter(draft.plan.decisions.values()))
    at_root = [move.value for move in draft.moves if move.slot.startswith("WHT(256)")]
    assert {each.choice.text for each in [taken, *at_root]} == {f"r = {2**k}" for k in range(1, 8)}


def test_a_plan_records_the_rule_and_gives_the_same_code(cli, plan, tmp_path):
    (tree,) = (each["tree"] for each in json.loads(plan.read_text("utf-8"))["kernels"][0]["plans"].values())
    assert (tree["WHT(256)"]["rule"], list(tree["WHT(256)"]["choice"])) == ("halves", ["r"])
    tuned = (tmp_path / "tuned.c").read_text("utf-8")
    cli("compile", "wht.tp", "--plan", plan.name, "-o", "tuned.c")
    assert (tmp_path / "tuned.c").read_text("utf-8") == tuned


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("= WHT(r)", "= -WHT(r)", "the rule halves is false"),
        ("divisors(n)", "[2]", "no such choice"),
        (" r ", " a ", "no such choice"),
        ("halves", "parts", "there is no algorithm 'halves'"),
    ],
)
def test_a_plan_whose_rule_is_edited_is_checked_again(cli, plan, source, old, new, cause):
    edited = RULE.replace(old, new)
    if new == " a ":
        edited = edited.replace("(r)", "(a)").replace("/ r", "/ a")
    source.write_text(f"{edited}\nWHT(256)\n", "utf-8")
    assert cause in cli("compile", source, "--plan", plan, status=2 if new == "parts" else 1).err


def test_a_name_that_is_not_ascii_does_not_reach_latex(cli, tmp_path):
    path = tmp_path / "psi.tp"
    path.write_text("Ψ(n) = WHT(n); rule r: Ψ(n) = F(2) ⊗ WHT(n/2); kernel k = Ψ(8)", "utf-8")
    document = cli("explain", path, "--format", "latex").out
    assert r"\operatorname{?}" in document
    assert document.isascii()
