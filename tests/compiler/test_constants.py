"""Constants are right to well beyond a double, and the C is the same on every machine."""

import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import tpcc
from tests.support import same_bytes
from tests.support.catalog import translated
from tpcc.formula.interpreter import Interpreter, apply
from tpcc.formula.wide_field import WIDE
from tpcc.kernel.request import Request
from tpcc.machine.cycles import by_cost, cheapest, is_cheaper
from tpcc.pipeline import read
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify


def exactly(element):
    high, low = element.item()
    return mpmath.mpc(high) + mpmath.mpc(low)


def formula_of(text):
    return read(Request(text, dtype="complex128")).kernels[0].formula


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workprec(300):
        yield


@pytest.mark.parametrize("order", [1, 2, 3, 8, 12, 1000, 65537, 2**31 - 1, 2**70 + 1])
def test_roots_of_unity(order):
    exponents = np.array([k * (order // 97 + 1) for k in range(-20, 120)], object)
    roots = WIDE.roots(order, exponents)
    for exponent, root in zip(exponents, roots, strict=True):
        assert abs(exactly(root) - mpmath.expjpi(mpmath.mpf(-2 * exponent) / order)) < 2**-84
        assert 4 * exponent % order or exactly(root) in (1, -1, 1j, -1j)
    assert (WIDE.conjugate(roots) == WIDE.roots(order, -exponents)).all()


@pytest.mark.parametrize("scale", [1, Fraction(1, 10**140), 10**150])
def test_arithmetic(scale):
    generator = np.random.default_rng(0)
    a, b = (
        WIDE.multiply(WIDE.roots(1009, e), WIDE.constants([Fraction(7, 3) * scale]))
        for e in generator.integers(1009, size=(2, 40))
    )
    results = zip(
        a, b, WIDE.add(a, b), WIDE.subtract(a, b), WIDE.multiply(a, b), WIDE.reciprocal(a), strict=True
    )
    for x, y, total, difference, product, reciprocal in (map(exactly, row) for row in results):
        assert max(abs(total - (x + y)), abs(difference - (x - y))) < 2**-100 * abs(x)
        assert abs(product / (x * y) - 1) < 2**-100 and abs(reciprocal * x - 1) < 2**-100


@pytest.mark.parametrize(
    "text",
    [
        "F(74) * T(74, 2) * (WHT(2) ⊗ I(37))",
        "IRDFT(10) * RDFT(10) + DCT(10, 1) * DST(10, 3)",
        "IRDFT(9) * RC(F(5)) * RDFT(9) * DCT(9, 4)",
        "Circulant([1/k for k in 1..35], 2j) - Toeplitz(1..35, [sqrt(k) for k in 1..35])",
        "transpose(Pick(3, [2, 0, 2, 2, 0, 2, 2])) * Ones(7, 5) * Companion([1, 1/3, 2, 1j, 5])",
        "Mat([[1/3, 2j], [sqrt(2), 1]]) ⊗ CRT([2, 3])",
    ],
)
def test_every_symbol_agrees_with_machine_arithmetic_and_keeps_more_digits(text):
    formula = formula_of(text)
    x = np.random.default_rng(0).standard_normal((2, formula.cols * 2)).view(complex)
    interpreter = Interpreter(WIDE)
    y, thirds = interpreter.apply(formula, x), WIDE.constants([Fraction(1, 3)])
    assert np.linalg.norm(WIDE.nearest(y) - apply(formula, x)) < 1e-14 * np.linalg.norm(WIDE.nearest(y))
    # A third of x has other rounding errors.
    gap = WIDE.subtract(
        interpreter.apply(formula, WIDE.multiply(WIDE.array(x), thirds)), WIDE.multiply(y, thirds)
    )
    assert np.linalg.norm(WIDE.nearest(gap)) < 1e-24 * np.linalg.norm(WIDE.nearest(y))


def test_a_product_of_constants_may_leave_the_range_on_the_way():
    factors = [WIDE.constants([value]) for value in (10**200, 10**200, Fraction(1, 10**300))]
    assert WIDE.nearest(WIDE.product(factors)) == 1e100
    with pytest.raises(tpcc.Error, match="too large"):
        translated("Diag(apply(10^200 * I(3), [10^200, 1, 2]))")


def test_the_c_is_the_same_on_a_machine_of_another_kind(few):
    count = len(few(range(same_bytes.SAMPLE), 1))
    here, elsewhere = (same_bytes.digests(sys.executable, count, imitating=i) for i in (False, True))
    assert len(here) == count and here == elsewhere


def test_verify_has_a_wider_reference_without_long_double(monkeypatch):
    translation = translated("F(60) * DCT(60)")
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    error = verify(translation.codes[0], kernel).error
    monkeypatch.setattr(np, "longdouble", np.float64)
    monkeypatch.setattr(np, "clongdouble", np.complex128)
    assert verify(translation.codes[0], kernel).error == pytest.approx(error, rel=0.01)


def test_rounding_does_not_decide_between_costs():
    costs = {"first": 0.1 + 0.2, "dear": 0.31, "second": 0.3, "never": float("inf"), "free": 0.0}
    assert by_cost(costs, costs.get) == ["free", "first", "second", "dear", "never"]
    assert cheapest(["first", "second"], costs.get) == "first"
    assert is_cheaper(0.3, 0.31) and not is_cheaper(0.3, 0.1 + 0.2)
