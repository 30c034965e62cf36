"""WHT's orders, Hadamard, KronSum and CZT, as matrices and as compiled kernels."""

import numpy as np
import pytest
import scipy.signal

import tpcc
from tests.language.language_support import assert_close, kernel, matrix, read, refusal
from tests.support.hadamards import bit_reversed, hadamard, paley, walsh
from tpcc.formula.interpreter import dense
from tpcc.formula.printing import to_text

ORDERS = ["natural", "sequency", "dyadic"]


def random_vector(n):
    return np.random.default_rng(n).standard_normal(n)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("n", [1, 2, 4, 16, 32, 512])
def test_walsh_orders(n, order):
    text, expected = f'WHT({n}, order="{order}")', walsh(n, order)
    assert_close(matrix(text), expected)
    assert_close(matrix(f'inverse(transpose(WHT({n}, "ortho", "{order}")))'), expected / n**0.5)


def test_walsh_on_two_axes():
    expected = np.kron(walsh(4, "sequency"), walsh(8, "sequency")) / 32
    assert_close(matrix('WHT([4, 8], "forward", "sequency")'), expected)


@pytest.mark.parametrize("n", [1, 2, 8, 12, 20, 24, 28, 36, 44, 60, 76, 88, 124, 148, 224])
def test_hadamard(n):
    expected = hadamard(n)
    assert np.array_equal(expected @ expected.T, n * np.eye(n))
    assert_close(matrix(f"Hadamard({n})"), expected)
    assert_close(matrix(f'inverse(Hadamard({n}, "ortho"))'), expected.T / n**0.5)
    assert_close(matrix(f"inverse(transpose(Hadamard({n})) * J({n}))"), expected[::-1] / n)


def test_hadamard_takes_a_larger_paley_matrix_if_it_must():
    assert paley(52) is None
    assert_close(matrix("Hadamard(208)"), np.kron(paley(104), [[1, 1], [1, -1]]))


@pytest.mark.parametrize("text", ["Hadamard(2 * 308)", "Hadamard(628)", 'WHT(2^12, order="sequency")'])
def test_inverses_need_no_elimination(text):
    assert read(f"A = {text}; assert inverse(A) == transpose(A) / rows(A)").asserts == 1


@pytest.mark.parametrize("modulus", [3329, 2**16])
def test_signs_under_a_modulus(modulus):
    for text, expected in (
        ("Hadamard(56)", hadamard(56)),
        ('WHT(64, order="sequency")', walsh(64, "sequency")),
    ):
        assert np.array_equal(matrix(text, dtype=f"mod:{modulus}"), expected % modulus)
    assert "singular modulo 6" in refusal("inverse(Hadamard(12))", dtype="mod:6").cause


def test_kron_sum():
    A, B, C = np.array([[1, 2], [3, 4]]), np.eye(3)[::-1], np.fft.fft(np.eye(2))
    expected = np.kron(A, np.eye(6)) + np.kron(np.kron(np.eye(2), B), np.eye(2)) + np.kron(np.eye(6), C)
    assert_close(matrix("KronSum(Mat([[1, 2], [3, 4]]), J(3), F(2))"), expected)
    assert_close(matrix("param A[2, 2]; KronSum([A, J(3), F(2)])", {"A": A}), expected)
    assert_close(matrix("KronSum(J(3))"), B)


CZT_CASES = {
    "CZT(1)": (1, {}),
    "CZT(12)": (12, {}),
    "CZT(30, 7)": (30, {"m": 7}),
    "CZT(5, 19, w(8, 3), 1j)": (5, {"m": 19, "w": np.exp(-0.75j * np.pi), "a": 1j}),
    "CZT(1, 9, w(1000), 2)": (1, {"m": 9, "w": np.exp(-0.002j * np.pi), "a": 2}),
    "CZT(40, 1, exp(0.1j))": (40, {"m": 1, "w": np.exp(0.1j)}),
    "CZT(20, a=1.1, w=exp(-2j*pi*0.003))": (20, {"w": np.exp(-0.006j * np.pi), "a": 1.1}),
    "CZT(33, 21, 0.99 * w(50), 0.9j)": (33, {"m": 21, "w": 0.99 * np.exp(-0.04j * np.pi), "a": 0.9j}),
    "CZT(9, 31, 1.02)": (9, {"m": 31, "w": 1.02}),
    "CZT(3, 40, 0.99)": (3, {"m": 40, "w": 0.99}),
    "CZT(6, 5, -0.5)": (6, {"m": 5, "w": -0.5 + 0j}),
}


@pytest.mark.parametrize("text", CZT_CASES)
def test_czt_and_each_of_its_rules(text):
    n, arguments = CZT_CASES[text]
    # SciPy's own convolution loses digits off the unit circle, so only its points are taken.
    points = scipy.signal.czt_points(**{"m": n} | arguments)
    expected = points[:, None] ** -np.arange(n)
    assert_close(matrix(text), expected)
    definition = kernel(text)
    assert definition.dtype.name == "complex128"
    assert_close(matrix(to_text(definition.formula)), expected)
    rewrites = definition.rules.surveyed(definition.formula)
    assert any(rewrite.rule.startswith("czt-") for rewrite in rewrites)
    for rewrite in rewrites:
        assert_close(dense(rewrite.result), expected)


@pytest.mark.parametrize(
    ("modulus", "w", "a"), [(3329, 17, 5), (3329, 1729, 1), (3329, 3, 1), (2**32, 5, 3), (1000, 7, 9)]
)
def test_czt_under_a_modulus(modulus, w, a):
    definition = kernel(f"CZT(50, 23, {w}, {a})", dtype=f"mod:{modulus}")
    expected = [
        [pow(w, j * k, modulus) * pow(a, -j, modulus) % modulus for j in range(50)] for k in range(23)
    ]
    for rewrite in definition.rules.surveyed(definition.formula):
        assert dense(rewrite.result, None, modulus).tolist() == expected


def test_czt_inverts_at_any_size_where_it_is_a_fourier_transform():
    assert read("A = CZT(1000, a=w(7)); assert inverse(A) * A == I(1000)").asserts == 1


@pytest.mark.parametrize(
    ("text", "dtype", "cause"),
    [
        ("Hadamard(6)", None, "no matrix of order 6"),
        ("Hadamard(92)", None, "no matrix of order 92"),
        ("Hadamard(0)", None, "the size of Hadamard must be a positive integer"),
        ('Hadamard(12, "unit")', None, "Hadamard has no norm 'unit'"),
        ('WHT(8, order="gray")', None, "WHT has no order 'gray'"),
        ('WHT(12, order="sequency")', None, "must be a power of two"),
        ("KronSum(I(2), I(2, 3))", None, "takes square matrices"),
        ("CZT(8, 0)", None, "the size m of CZT must be a positive integer"),
        ("CZT(8, 8, 0)", None, "w of CZT must not be 0"),
        ("CZT(8, a=[1])", None, "a of CZT must be a number"),
        ("CZT(8, 8, 2)", "mod:16", "w of CZT has no inverse modulo 16"),
        ("CZT(4096, 1000, 0.9)", None, "too far from the unit circle"),
        ("CZT(100, 100, 2)", None, "overflow"),
        ("CZT(300, 300, w(7))", "float64", "the dtype is float64"),
    ],
)
def test_refusals(text, dtype, cause):
    error = refusal(text, dtype=dtype)
    assert cause in error.cause
    assert (error.place.line, error.place.column) == (1, 1)


@pytest.mark.parametrize("name", ["Hadamard", "KronSum", "CZT"])
def test_a_file_keeps_its_own_function(name):
    assert_close(matrix(f"f(n) = {name}(n); {name}(n) = J(n); f(3) * {name}(3)"), np.eye(3))


def test_a_files_names_do_not_reach_into_czt():
    assert_close(matrix("w = 3; m = 2; F = 1; CZT(4)"), np.fft.fft(np.eye(4)))


def test_a_rule_for_the_plain_wht_applies_inside_its_other_forms():
    rule = "rule wrong: WHT(n) = I(n) if n == 4\n"
    for text in ("WHT(4)", 'WHT(4, "ortho")', 'WHT(4, order="dyadic")', "Hadamard(48)"):
        assert "the rule wrong is false for WHT(4)" in refusal(rule + text).cause


@pytest.mark.parametrize("bits", [10, pytest.param(20, marks=pytest.mark.full)])
def test_large_sequency_order_has_short_c(bits):
    n = 2**bits
    x = y = random_vector(n)
    for stage in range(bits):
        a, b = y.reshape(2**stage, 2, -1).swapaxes(0, 1)
        y = np.stack([a + b, a - b], axis=1).ravel()
    compiled = tpcc.compile(f'WHT({n}, order="sequency")')
    gray = np.arange(n) ^ (np.arange(n) >> 1)
    assert_close(compiled(x), y[bit_reversed(n)[gray]])
    assert len(compiled.source) < 150_000


@pytest.mark.full
@pytest.mark.parametrize(("m", "k"), [(12, 1024), (20, 256), (28, 512), (108, 16)])
def test_large_hadamard(m, k):
    x = random_vector(m * k)
    compiled = tpcc.compile(f"Hadamard({m * k})")
    assert_close(compiled(x), (paley(m) @ x.reshape(m, k) @ walsh(k, "natural")).ravel())
    assert_close(compiled.T(compiled(x)), m * k * x)
    assert len(compiled.source) < 200_000


@pytest.mark.full
@pytest.mark.parametrize(
    ("w", "logarithm"),
    [
        ("w(10000)", -2e-4j * np.pi),
        ("exp(-2j*pi*0.000001)", -2e-6j * np.pi),
        ("exp(-0.0001j)", -1e-4j),
        ("exp(-0.00001 - 0.0001j)", -1e-5 - 1e-4j),
        ("exp(0.00001 - 0.0001j)", 1e-5 - 1e-4j),
    ],
)
def test_large_czt_is_accurate_in_every_row(w, logarithm):
    x = random_vector(4096)
    expected = np.exp(logarithm * np.outer(range(1000), range(4096)) + 0.01j * np.arange(4096))
    found = tpcc.compile(f"CZT(4096, 1000, {w}, exp(-0.01j))")(x)
    assert np.all(abs(found - expected @ x) < 2e-12 * np.linalg.norm(expected, axis=1))


def test_czt_is_scipys():
    x, w = random_vector(200), np.exp(-0.002j)
    compiled = tpcc.compile("CZT(200, 150, w, a)", defines={"w": w, "a": np.exp(0.3j)})
    assert_close(compiled(x), scipy.signal.czt(x, 150, w, np.exp(0.3j)), 1e-11)
