"""What a rule matches, and the errors for those that are false, endless or malformed. No C is built here."""

import numpy as np
import pytest

from tests.language.language_support import assert_close, kernel, matrix, read, refusal
from tpcc import limits
from tpcc.errors import Error
from tpcc.formula.inspection import outermost_transforms
from tpcc.formula.printing import to_text
from tpcc.kernel.request import Request
from tpcc.pipeline import read as read_request
from tpcc.syntax.rulebook import nodes
from tpcc.syntax.rulebook.uses import reports

HAAR = """Haar(n) = if n == 1 then I(1) else vstack(Haar(n/2) ⊗ Ones(1, 2), I(n/2) ⊗ Mat([[1, -1]]))
rule lifting: Haar(n) = (Haar(n/2) ⊕ I(n/2)) * L(n, 2) * (I(n/2) ⊗ F(2)) if n > 1
"""
HAAR_4 = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 0, 0], [0, 0, 1, -1]])
DENSE = "D(n) = Mat([[w(n, i*j) for j in 0..n-1] for i in 0..n-1])\n"
STEP = "({0}(r) ⊗ I(n/r)) * T(n, n/r{1}) * (I(r) ⊗ {0}(n/r)) * L(n, r) for r in divisors(n) if 1 < r < n"


def matching(text, **options):
    """The names of the rules for the kernel's first transform."""
    found = kernel(text, **options)
    return [rule.name for rule in found.rules.rules_for(outermost_transforms(found.formula)[0])]


def choices(text):
    found = kernel(text)
    return [choice.text for choice in found.rules.choices("r", found.formula)]


def test_a_function_with_rules_is_one_node_that_means_its_definition():
    assert to_text(kernel(f"{HAAR}Haar(4)").formula) == "Haar(4)"
    assert_close(matrix(f"{HAAR}Haar(4)"), HAAR_4)
    assert_close(matrix(f"{HAAR}transpose(Haar(4))"), HAAR_4.T)
    assert_close(matrix(f"{HAAR}inverse(Haar(4))"), np.linalg.inv(HAAR_4))


def test_an_inverse_follows_the_rule_where_elimination_is_too_large():
    assert read(f"{HAAR}assert inverse(Haar(1024)) * Haar(1024) == I(1024)").asserts == 1


@pytest.mark.parametrize(
    ("head", "call", "matches"),
    [
        ("F(n)", "F(8)", True),
        ("F(n)", "DFT(8, -1)", True),
        ("DFT(n)", "F([8, 4])", True),
        ("F(n)", "F(8, 1)", False),
        ("F(n, k)", "IF(8)", True),
        ("F(n, 3)", "F(8, 3)", True),
        ("F(n, k=1)", "F(8, 3)", False),
        ("F(2^3)", "F(8)", True),
        ("F(4)", "F(8)", False),
        ("DCT(n)", "DCT(8, 3)", False),
        ("DCT(n, type=2)", "DCT(8)", True),
        ("DCT(n, n)", "DCT(4, 4)", True),
        ("DCT(n, n)", "DCT(8, 4)", False),
        ('DCT(n, norm="ortho")', 'DCT(8, 2, "ortho")', True),
        ('DCT(n, norm="ortho")', "DCT(8)", False),
        ("DHT(n)", "DHT(8)", True),
        ("IF(n)", "IF(8)", True),
        ("Circulant(h)", "Circulant([1, 2, 3])", True),
        ("Circulant(h)", "Circulant([1, 2, 3], -1)", False),
        ("G(n)", "G(4, m=8)", True),
        ("G(n)", "G(4, 5)", False),
    ],
)
def test_an_argument_is_a_name_or_a_constant_and_one_left_out_is_its_default(head, call, matches):
    text = f"G(n, m=2*n) = I(n, m) * DCT(m)\nrule r: {head} = I(1) if 1 > 2\n{call}"
    assert matching(text) == (["r"] if matches else [])


def test_a_rule_holds_for_the_whole_file():
    assert matching("kernel k = WHT(4)\nrule r: WHT(n) = F(2) ⊗ WHT(n/2) if n > 2") == ["r"]
    assert matching("rule r: G(n) = J(n) * I(n)\nG(n) = J(n)\nG(4)") == ["r"]


def test_a_rule_keeps_the_built_in_that_the_file_hides_further_down():
    text = f"rule r: F(n) = {STEP.format('F', '')}\nkernel k = F(8)\nF(n) = DFT(n) / sqrt(n)"
    assert matching(text) == ["r"]


def test_the_choices_are_the_values_of_the_loops():
    text = "rule r: WHT(n) = WHT(n / a) ⊗ WHT(a)\n  if n > 4\n  for a in [2, 4] for z in {}\nWHT(8)"
    assert choices(text.format("[0] if a > 2")) == ["a = 4, z = 0"]
    assert choices(text.format('[[2, 4], "up"] if a == 2')) == ["a = 2, z = [2, 4]", "a = 2, z = up"]
    assert choices(text.format('[1/2, "*/"] if a == 2')) == ["a = 2, z = item-0", "a = 2, z = item-1"]


def test_only_a_rule_goes_on_in_a_line_that_starts_with_if():
    assert_close(
        matrix("rule r: J(n) = I(n) if n == 1\nn = 2\nif n > 1 then J(n) else I(n)"), np.eye(2)[::-1]
    )


@pytest.mark.parametrize("n", [8, 4096])
def test_what_a_rule_uses_leaves_the_default_dtype(n):
    text = "B(n) = Mat([[if i + j == n + 1 then 1 else 0 for j in 1..n] for i in 1..n])\n"
    text += "rule complex: B(n) = Shift(n, -1) * F(n) * F(n) / n\nrule real: B(n) = J(n)\n"
    assert kernel(f"{text}B({n})").dtype.name == "float64"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            f"rule r: F(n) = {STEP.format('F', ', 1')}\nF(64)",
            "the rule r is false for F(4) with r = 2: the sides",
        ),
        (
            "rule r: WHT(n) = (if r == 16 then -1 else 1) * WHT(r) ⊗ WHT(n/r) for r in [2, 16] if r < n\n"
            "WHT(64)",
            "the rule r is false for WHT(32) with r = 16",
        ),
        ("rule r: WHT(n) = WHT(n/2) if n > 2\nWHT(8)", "the left side is 8×8 and the right side is 4×4"),
        ("rule r: F(n) = J(n)\nF(2^25)", "the rule r is false for F(64)"),
        (f"{DENSE}rule r: D(n) = F(n, 1)\nD(2^16)", "the rule r is false for D(64)"),
        (f"{DENSE}rule r: D(n) = {STEP.format('D', ', 1')}\nD(2^16)", "the rule r is false for D("),
        (f"{DENSE}rule r: D(n) = F(n) if n > 4096\nD(2^16)", "the rule r cannot be checked for D(65536)"),
        ("param h[4]\nrule r: Circulant(g) = Diag(g)\nCirculant(h)", "the rule r is false for Circulant(h)"),
        ("rule r: F(n) = F(n)\nF(8)", "the rule r never ends: F(8) leads back to F(8)"),
        ("rule r: WHT(n) = WHT(a) ⊗ WHT(n/a) for a in divisors(n)\nWHT(8)", "never ends: WHT(1) with a = 1"),
        ("rule r: F(n) = Down(2*n, 2) * F(2*n) * I(2*n, n)\nF(8)", "never ends: F(8) leads to ever larger"),
        (f"{DENSE}rule r: D(n) = Down(2*n, 2) * D(2*n) * I(2*n, n)\nD(2^12)", "the rule r never ends"),
        ("G(n, k=0) = J(n)\nrule r: G(n, k) = G(n, k + 1)\nG(8)", "more than the limit of 50 rewrites deep"),
        ("A(n) = J(n); B(n) = J(n)\nrule r: A(n) = B(n)\nrule s: B(n) = A(n)\nA(4)", "back to A(4)"),
        (
            "G(n) = DCT(n)\nrule r: DCT(n, 3) = transpose(G(n))\nrule s: G(n) = DCT(n)\nG(8) * DCT(8, 3)",
            "never ends",
        ),
        (
            "G(n) = if n == 1 then J(2) else G(n/2) * G(n/2)\n"
            "rule r: G(n) = G(n/2) * G(n/2) if n > 1\nG(2^20)",
            "is a product of over 200,000 factors",
        ),
        ("rule r: F(n) = 3\nF(8)", "the right side of a rule must be a matrix"),
        ("G(n) = n\nrule r: G(n) = I(n)\nI(G(2))", "G has rules, so its value must be a matrix"),
        ("rule r: Nothing(n) = I(n)", "unknown function Nothing"),
        ("A = I(2)\nrule r: A(n) = I(n)", "A is not a function"),
        ("rule r: tensor(a) = I(2)", "tensor has no named arguments"),
        ("rule r: F(n, size=2) = I(n)", "F has no argument named size"),
        ("rule r: F(a*b) = I(2)", "unknown name a"),
        ("rule r: F = I(2)", "the left side of a rule must be one call"),
        ("rule r: F(n) = I(n)\nrule r: WHT(n) = I(n)", "there is already a rule named r"),
        ("rule r F(n) = I(n)", "unexpected 'F'"),
        ("rule my-rule: F(n) = I(n)", "unexpected '-'"),
    ],
)
def test_a_bad_rule_is_an_error_with_a_place(text, cause):
    error = refusal(text)
    assert cause in error.cause
    assert error.place.source_line in text.splitlines()


def test_a_false_rule_is_reported_at_its_name():
    place = refusal("kernel k = WHT(4)\n\nrule wrong: WHT(n) = I(n)").place
    assert (place.line, place.column) == (3, 6)


def test_an_error_inside_a_rule_names_the_call_and_the_choice():
    error = refusal("rule r: F(n) = F(a) ⊗ F(n/a) for a in [2] if n > 2\nF(9)")
    assert "must be a positive integer" in error.cause
    assert error.trace[-1] == "in the rule r, for F(9) with a = 2"


def test_a_rule_is_checked_under_the_modulus():
    text = "rule r: WHT(n) = Ones(2) ⊗ WHT(n/2) if n > 2\nWHT(8)"
    assert matching(text, dtype="mod:2") == ["r"]
    assert "differ modulo 3" in refusal(text, dtype="mod:3").cause


def test_a_rule_cannot_have_the_name_of_a_built_in_one():
    with pytest.raises(Error, match="already a built-in rule named stockham") as caught:
        read_request(Request("rule stockham: F(n) = I(1) if n == 1\nF(8)"))
    assert caught.value.place.column == 6


def test_a_definition_that_is_too_large_is_checked_at_smaller_sizes():
    script = read(f"{DENSE}rule r: D(n) = F(n)\nD(2^16)")
    assert (script.kernels[0].shape, script.kernels[0].dtype.name) == ((2**16, 2**16), "complex128")
    assert reports(script.book) == (("r", 3, 3),)


def test_two_files_with_the_same_function_do_not_share_it():
    first, second = (kernel(f"G(n) = {body}\nrule r: G(n) = {body}\nG(4)") for body in ("J(n)", "-J(n)"))
    assert first.formula != second.formula


@pytest.mark.parametrize(
    "text",
    [
        "G(n) = 1e-13 * F(n); rule r: G(n) = 1e-13 * F(n, 1); G(8)",
        "rule r: F(n) = Diag([1e-14 for i in 1..n]) * F(n, 1) * Diag([1e14 for i in 1..n]); F(8)",
    ],
)
def test_a_false_rule_cannot_hide_behind_a_scale(text):
    assert "the rule r is false" in refusal(text).cause


def test_a_true_rule_may_be_tiny_or_round_badly():
    assert matching("G(n) = 1e-13 * F(n); rule r: G(n) = 1e-13 * conj(F(n, 1)); G(8)") == ["r"]
    large = "Diag([1e13 + i for i in 1..n])"
    assert matching(f"G(n) = F(n); rule r: G(n) = F(n) + {large} - {large}; G(8)") == ["r"]


def test_equal_matrices_that_print_alike_keep_their_own_choices():
    text = "G(n, s) = WHT(n); rule r: G(n, s) = WHT(q) ⊗ WHT(n/q) for q in s[0]; G(16, [[2]]) * G(16, [[4]])"
    found = kernel(text)
    chosen = [found.rules.surveyed(node)[0].choice.text for node in outermost_transforms(found.formula)]
    assert chosen == ["q = 2", "q = 4"]


@pytest.fixture
def few_steps(monkeypatch):
    """Small definitions are then too large already."""
    monkeypatch.setattr(nodes, "_STEPS_INSIDE_A_RULE", 2000)
    monkeypatch.setattr(limits, "STEPS", 100_000)


def test_a_written_call_is_checked_at_its_size_though_a_rule_led_to_it_first(few_steps):
    text = """G(n) = Mat([[1 for j in 1..n] for i in 1..n])
        rule r: G(n) = (if n == 72 then -1 else 1) * (Ones(2, 2) ⊗ G(n/2)) if n % 2 == 0
        kernel a = G(8 * 72)
        kernel b = G(72)"""
    assert "the rule r is false for G(72)" in refusal(text).cause


@pytest.mark.parametrize(("root", "square"), [("w(256)", "g^2"), (pow(11, 48, 12289), "g^2 % 12289")])
def test_a_rule_may_need_a_root_that_fits_its_size(root, square, few_steps):
    text = f"""V(n, g) = Mat([[(g * w(1))^(i*j) for j in 0..n-1] for i in 0..n-1])
        twiddles(n, g) = I(n/2) ⊕ Diag([(g * w(1))^j for j in 0..n/2 - 1])
        rule r: V(n, g) = (F(2) ⊗ I(n/2)) * twiddles(n, g) * (I(2) ⊗ V(n/2, {square})) * L(n, 2) if n > 1
        assert V(256, {root}) == F(256)
        V(256, {root})"""
    assert matching(text, dtype="mod:12289") == ["r"]


def test_an_argument_may_grow_while_the_size_shrinks(few_steps):
    text = """G(n, k) = Mat([[k for j in 1..n] for i in 1..n])
        rule r: G(n, k) = Ones(2, 2) ⊗ (G(n/2, 100 * k) * (1/100)) if n > 1
        G(256, 10)"""
    assert matching(text) == ["r"]
