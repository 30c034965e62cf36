"""Odd calls of functions with rules end in a result or in an error with its place."""

import numpy as np
import pytest

from tests.language.language_support import assert_close, matrix, refusal
from tpcc import limits
from tpcc.formula import nodes

G = "G(a) = J(2); rule r: G(a) = J(2)^3\n"


def test_a_name_does_not_match_an_argument_that_has_no_value():
    assert_close(matrix("rule r: I(a, b) = J(b)^2 if b > 1; I(3) * I(3, 3)"), np.eye(3))


def test_an_argument_may_nest_deeply():
    assert_close(matrix(G + "N(n) = if n == 0 then 1 else [N(n - 1)]; G(N(3000))"), np.eye(2)[::-1])


def test_lists_that_differ_only_in_their_nesting_are_different_calls():
    text = "G(a) = len(a) * I(2); rule r: G(a) = len(a) * J(2)^2; G([[1], 2]) * G([[1, 2]])"
    assert_close(matrix(text), 2 * np.eye(2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (G + "D(a, n) = if n == 0 then a else D([a, a], n - 1); G(D(1, 40))", "the lists inside this list"),
        (G + "long = 1..5000; x = [G(long) for k in 1..100]", "steps"),
        ("G(n=G()) = J(2); rule r: G(n) = J(2); G()", "nest too deeply"),
        ("G(n) = J(2); rule r: G(G(2)) = J(2); G(1)", "nest too deeply"),
        ("G(n) = if n > 0 then G(n) else I(2); rule r: G(n) = I(2) for k in [G(n)]; G(1)", "nest too deeply"),
    ],
)
def test_refusals(text, cause, monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 20_000)
    monkeypatch.setattr(limits, "LIST_LENGTH", 10_000)
    error = refusal(text)
    assert cause in error.cause
    assert error.place


STACK = "S(n) = if n == 1 then I(1) else vstack(I(n/2) ⊗ Ones(1, 2), I(n/2) ⊗ Mat([[1, -1]])) * {}\n"


def test_a_missing_inverse_is_reported_at_the_call_that_is_inverted():
    definition = STACK.format("(I(2) ⊗ S(n/2))")
    rule = "rule same: S(n) = S(n/2) ⊕ S(n/2) if n < 1\n"
    error = refusal(f"{definition}{rule}forward = S(512)\ninverse(S(512))")
    assert error.place.line == 4
    assert "write vstack(" in error.hint
    assert "use transpose" in error.hint


def test_the_limit_on_steps_tells_a_recursion_from_a_long_list(monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 10_000)
    assert "I(2) ⊗ S(…)" in refusal(STACK.format("(S(n/2) ⊕ S(n/2))") + "S(4096)").hint
    assert "load" in refusal("Diag([cos(k / 7) for k in 1..4096])").hint


def test_equal_trees_with_shared_parts_compare_without_writing_them_out():
    def doubled(levels):
        tree = nodes.Identity(1)
        for _ in range(levels):
            tree = nodes.Sum((tree, tree))
        return tree

    assert doubled(60) == doubled(60)
    assert doubled(60) != doubled(59)
