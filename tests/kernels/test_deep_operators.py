"""An operator may be deeper than Python's limit on recursion."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tpcc
from tests.language.language_support import kernel, read
from tpcc.formula.digest import digest
from tpcc.formula.latex import to_latex
from tpcc.formula.printing import outline, to_text

# Each step in the language, and in NumPy.
STEPS = {
    "used once": ("t * s + x", lambda s, x: 0.5 * s + x),
    "used twice": ("(s + x / s) * t", lambda s, x: (s + x / s) * 0.5),
    "in a matrix": ("Diag(sin(s)) * x * t", lambda s, x: np.sin(s) * x * 0.5),
    "only matrices": ("Diag(s) * (t + x / x / 2)", lambda s, x: s),
    "parts": ("[s[1..3], s[0] + t]", lambda s, x: np.r_[s[1:], s[0] + 0.5]),
}


def repeated(step, count):
    return f"""param t
        after(s, x, k) = if k == 0 then s else after({step}, x, k - 1)
        kernel f(x[4]) = after(x, x, {count})"""


@pytest.mark.parametrize(
    "name", ["used once", *(pytest.param(n, marks=pytest.mark.full) for n in [*STEPS][1:])]
)
def test_a_deep_operator_is_compared_and_printed(name):
    text = repeated(STEPS[name][0], 600)
    operator = kernel(text).formula
    again = kernel(f"param t; kernel {to_text(operator)}").formula
    assert operator == again and digest(operator) == digest(again)
    assert operator != kernel(text.replace("after(x, x", "after(-x, x")).formula
    assert outline(operator).startswith("f(x[4]) = ") and "v_{1}" in to_latex(operator)


@pytest.mark.full
@pytest.mark.parametrize("name", STEPS)
def test_a_deep_operator_runs(name):
    step, in_numpy = STEPS[name]
    compiled = pickle.loads(pickle.dumps(tpcc.compile(repeated(step, 400), target="scalar")))
    expected = x = np.array([0.5, 1, 2, 3])
    for _ in range(400):
        expected = in_numpy(expected, x)
    np.testing.assert_allclose(compiled(x, t=0.5), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.full
def test_an_assert_on_deep_operators():
    assert read("f(x[2]) = sin(x); g(x[2]) = sin(sin(x)); assert f^2000 == g^1000").asserts == 1


@pytest.mark.full
def test_ten_steps_of_runge_kutta():
    steps = tpcc.compile("""param h
        f(s) = [s[1], -sin(s[0])]
        k2(s) = f(s + h/2 * f(s))
        k3(s) = f(s + h/2 * k2(s))
        k4(s) = f(s + h * k3(s))
        step(s[2]) = s + h/6 * (f(s) + 2 * k2(s) + 2 * k3(s) + k4(s))
        kernel pendulum = step^10""")
    exact = solve_ivp(lambda _, s: [s[1], -np.sin(s[0])], (0, 0.1), [1, 0.5], rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(steps([1, 0.5], h=0.01), exact.y[:, -1], rtol=1e-9)
