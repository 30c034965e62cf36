"""What `explain` tells a person: the nodes of the tree, long formulas, and passes against trips."""

import json
import re

import pytest

HALVES = """
rule halves: DCT(n, 2) = L(n, n/2) * (DCT(n/2, 2) ⊕ DCT(n/2, 4)) * (F(2) ⊗ I(n/2)) * (I(n/2) ⊕ J(n/2))
    if n % 2 == 0
"""
LONG = "dsum([Mat([[k, 1], [2, k + 3]]) for k in 1..100])"


@pytest.fixture
def explain(cli):
    return lambda text, *options: cli("explain", "-e", text, "--target", "scalar", *options).out


def section(report, title):
    return report.split(f"\n{title}\n")[1].split("\n\n")[0]


def cost(report, label):
    return int(re.search(rf"^  {label} +(\d+)$", section(report, "Cost"), re.MULTILINE)[1])


def test_the_tree_says_what_each_node_is_and_plans_keep_their_names(explain):
    request = f"{HALVES}DCT(128)", "--algorithm", "halves"
    tree = section(explain(*request), "Plan")
    assert tree.startswith("  DCT(128, 2) by halves\n")
    assert re.search(r"^    DCT\(64, 4\) by .* \(named DCT\(64\)#2\)$", tree, re.MULTILINE)
    (kernel,) = json.loads(explain(*request, "--format", "json"))["kernels"]
    assert '"DCT(64)#2"' in json.dumps(kernel["tree"]["DCT(128)"])


def test_a_long_node_goes_by_its_name(explain):
    tree = section(explain("Mat([[r * c + r^3 for c in 1..5] for r in 1..5]) ⊗ WHT(16)"), "Plan")
    assert tree.startswith("  Tensor[5x5, 16x16] by ") and "..." not in tree


def test_the_tree_of_a_tile_says_what_each_node_is(explain):
    assert "DST(4, 3) by " in section(explain("DST(4, 3)", "--batch", "--target", "sse2"), "Batches")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (f"{HALVES}DCT(8)", "only inside the codelets below"),
        (
            "param h[64]; Diag(apply(F(64), h))",
            "only inside the codelets below, and for the tables in the plan above",
        ),
        ("J(8)", "none were needed"),
    ],
)
def test_rules_are_not_denied_where_some_were_used(explain, text, line):
    assert f"\nRules: {line}\n" in explain(text)


def test_a_long_formula_is_cut_and_json_has_all_of_it(cli, explain):
    start, note = section(explain(LONG), "Formula").splitlines()
    assert len(start) < 400 and start.startswith("  Mat([[1, 1], [2, 4]]) ⊕ ")
    assert "--format json" in note and "field formula" in note
    latex = explain(LONG, "--format", "latex").split("{Formula}")[1].split(r"\subsection")[0]
    assert len(latex) < 800 and "-{}-format json" in latex
    (kernel,) = json.loads(explain(LONG, "--format", "json"))["kernels"]
    cli("check", "-e", f"assert {kernel['formula']} == {LONG}")


def test_only_a_formula_that_is_cut_has_the_note(explain):
    assert "cut short" not in explain("F(64)")
    assert "field formula" in explain("Diag(1..20)")
    assert "field stream" in explain("stream(Diag(1..20), 10, 20)")


def test_passes_and_trips_are_told_apart(explain):
    alone, side_by_side = explain("WHT(256)"), explain("WHT(256) ⊕ WHT(512)")
    assert cost(alone, "passes") == cost(alone, "trips through memory") and "longest chain" not in alone
    listed = re.findall(r"^  \d+\. ", section(side_by_side, "Passes"), re.MULTILINE)
    assert len(listed) == cost(side_by_side, "passes") > cost(side_by_side, "trips through memory")
    assert "longest chain" in side_by_side and "for the params" not in side_by_side
    (kernel,) = json.loads(explain("WHT(256) ⊕ WHT(512)", "--format", "json"))["kernels"]
    assert kernel["passes"] == cost(side_by_side, "trips through memory")


@pytest.mark.parametrize("form", ["text", "latex"])
def test_a_pass_for_the_params_is_no_trip(explain, form):
    report = explain("param h[8]; Diag(apply(F(8), h))", "--format", form)
    assert "does not count as a trip" in report and "longest chain" not in report
