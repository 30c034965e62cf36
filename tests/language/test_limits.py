import pytest

from tests.language.language_support import kernel, read, refusal
from tests.support.toolchains import sampled
from tpcc import limits
from tpcc.formula import structure
from tpcc.formula.interpreter import dense
from tpcc.formula.latex import to_latex
from tpcc.formula.printing import to_text

PAST_A_LIMIT = {
    "size": "F(2^60)",
    "tensor size": "tensor([F(2) for i in 1..100000])",
    "short tensor": "tensor([F(2) for i in 1..100])",
    "few radices": "R([2^20 for i in 1..100])",
    "radices": "R([2^20 for i in 1..100000])",
    "tower": "9^9^9",
    "irrational tower": "pi^9^9",
    "squaring": "f(x) = f(x * x); f(3/2)",
    "exponent": "1e999999999",
    "order of a root": "Diag([w(1e5000)])",
    "digits": "9" * 100_000,
    "range": "0..10^18",
    "endless recursion": "f(n) = f(n + 1); f(0)",
    "brackets": "(" * 100_000 + "1" + ")" * 100_000,
    "list brackets": "[" * 100_000,
    "SPL brackets": "(compose " * 100_000,
    "signs": "f(n) = " + "-" * 100 + "f(n); f(0)",
    "power": "J(4)^(10^12)",
    "sharing": "twice(A) = A * A + A; f(n) = if n == 0 then J(2) else twice(f(n - 1)); f(40)",
    "depth": "f(n) = if n == 0 then J(2) else J(2) + J(2) * f(n - 1); f(5000)",
    "depth of apply": "f(n) = if n == 0 then [1] else apply(J(1), f(n - 1)); f(5000)",
    "assert length": "assert F(2^27) == F(2^27)",
    "assert length on the way": "assert I(2, 2^28) * I(2^28, 2) == I(2)",
    "assert work": "assert F(2^20)^10000 == I(2^20)",
    "inverse on the way": "inverse(I(2, 2^28) * I(2^28, 2))",
}
SLOW = {"tensor size", "radices", "signs"}
MUCH_WORK = {
    "exponential recursion": "f(n) = if n == 0 then 1 else f(n - 1) + f(n - 1); f(100)",
    "nested lists": "[[0 for i in 1..10^6] for j in 1..10^6]",
    "shared lists": "pair(a) = [a, a]; f(n) = if n == 0 then 1 else pair(f(n - 1)); assert f(99) == f(99)",
    "large numbers": "[3^40000 for i in 1..10^6]",
    "large fractions": "a = (3/7)^9000; b = (5/11)^9000; [a + b for i in 1..10^6]",
    "irrationals": "[exp(1j * sin(i)) for i in 1..10^6]",
    "diagonals": "[Diag(1..10^5) for i in 1..10^6]",
    "inverses": "[inverse(F(8) + i * I(8)) for i in 1..10^6]",
    "comparisons": "[F(64) == F(64) for i in 1..10^6]",
}


@pytest.mark.parametrize("case", sampled(PAST_A_LIMIT, *PAST_A_LIMIT.keys() - SLOW))
def test_past_a_limit(case):
    error = refusal(PAST_A_LIMIT[case])
    assert "limit" in error.cause or "more than" in error.cause
    assert error.place and len(str(error)) < 1000


@pytest.mark.parametrize("case", MUCH_WORK)
def test_work_is_counted(case, monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 50_000)
    assert "steps" in refusal(MUCH_WORK[case]).cause


TEN_THOUSAND_FACTORS = {
    "written": " * ".join(["J(2)"] * 10_000),
    "listed": "compose([J(2) for i in 1..10000])",
    "recursive": "f(n) = if n == 1 then J(2) else J(2) * f(n - 1); f(10000)",
    "power": "J(2)^10000",
}


@pytest.mark.parametrize("form", sampled(TEN_THOUSAND_FACTORS, "listed", "power"))
def test_ten_thousand_factors(form):
    formula = kernel(TEN_THOUSAND_FACTORS[form]).formula
    assert len(formula.children) == 10_000
    assert (dense(formula) == [[1, 0], [0, 1]]).all()


def test_the_deepest_formula_can_be_walked():
    levels = (limits.FORMULA_DEPTH - 2) // 2
    text = f"param h[2]; f(n) = if n == 0 then Diag(h) else J(2) + J(2) * f(n - 1); kernel k = f({levels})\n"
    formula = kernel(text + "assert transpose(transpose(k)) == conj(k)").formula
    assert structure.conj(formula) == formula
    assert kernel(f"param h[2]; {to_text(formula)}").formula == formula
    assert to_latex(formula).count("J") == 2 * levels


def test_deep_brackets_and_long_sums():
    assert read("assert " + "(" * 1000 + "1" + ")" * 1000 + " == " + "1 - 1 + " * 5000 + "1").asserts == 1
