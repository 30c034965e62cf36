"""The interpreter, the structural operations and the printers, against independent dense matrices."""

from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
import scipy.fft
import scipy.linalg

from tests.language.language_support import RandomFormulas, assert_close, kernel, matrix, read, refusal
from tests.support.toolchains import sampled
from tpcc.errors import Error
from tpcc.formula import build, nodes, structure
from tpcc.formula.inspection import walk
from tpcc.formula.interpreter import apply, dense, entries
from tpcc.formula.latex import to_latex
from tpcc.formula.printing import abbreviated, to_text
from tpcc.formula.transforms import DFT
from tpcc.formula.vectors import Constants, Roots
from tpcc.syntax.script import read_script
from tpcc.syntax.source import Source

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.tp"))
SEEDS = sampled([range(start, start + 50) for start in range(0, 300, 50)], range(50), range(50, 100))


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples_hold(path):
    source = Source.from_path(path)
    program = read_script(source)
    assert program.asserts == sum(line.startswith("assert") for line in source.text.splitlines())
    assert program.kernels or program.asserts


@pytest.mark.parametrize("seeds", SEEDS)
def test_random_formulas_and_their_text(seeds):
    for seed in seeds:
        source = RandomFormulas(seed)
        text, expected = source.any()
        formula = kernel(source.declarations() + text, dtype="complex128").formula
        assert_close(dense(formula, source.params), expected)
        assert_close(dense(structure.transpose(formula), source.params), expected.T)
        assert_close(dense(structure.conj(formula), source.params, extended=True), expected.conj())
        x = source.random.normal(size=(2, formula.cols)) + 1j * source.random.normal(size=(2, formula.cols))
        assert_close(apply(formula, x, source.params), x @ expected.T)
        printed = source.declarations() + to_text(formula)
        assert_close(matrix(printed, source.params, dtype="complex128"), expected)
        assert len(abbreviated(formula, 50)) <= 50
        latex = to_latex(formula)
        assert latex.count("{") == latex.count("}") and latex.count(r"\left") == latex.count(r"\right")


@pytest.mark.parametrize(("modulus", "generator"), [(17, 3), (2521, 17), (2013265921, 31)])
def test_random_formulas_in_a_prime_field(modulus, generator):
    for seed in range(80):
        source = RandomFormulas(seed, modulus, generator)
        text, expected = source.any()
        formula = kernel(source.declarations() + text, dtype=f"mod:{modulus}").formula
        assert (dense(formula, source.params, modulus) == expected).all(), text
        printed = source.declarations() + to_text(structure.transpose(formula))
        assert (matrix(printed, source.params, dtype=f"mod:{modulus}") == expected.T).all(), text


@pytest.mark.parametrize("seeds", SEEDS)
def test_random_inverses(seeds):
    for seed in seeds:
        text, expected = RandomFormulas(seed, with_params=False).any(square=True)
        singular_values = np.linalg.svd(expected, compute_uv=False)
        if singular_values[-1] > 1e-4 * max(singular_values[0], 1):
            assert_close(matrix(f"{text}^-1"), np.linalg.inv(expected), 1e-10)
        elif singular_values[-1] < 1e-14 * max(singular_values[0], 1):
            assert "singular" in refusal(f"{text}^-1").cause, text


def test_random_inverses_in_a_prime_field():
    inverted = 0
    for seed in range(120):
        text, a = RandomFormulas(seed, 17, 3, with_params=False).any(square=True)
        determinant = np.linalg.det(((a + 8) % 17 - 8).astype(float))
        if round(determinant) % 17:
            assert (matrix(f"inverse{text}", dtype="mod:17") @ a % 17 == np.eye(len(a))).all(), text
            inverted += 1
        else:
            assert "singular modulo 17" in refusal(f"inverse{text}", dtype="mod:17").cause, text
    assert inverted > 30


@pytest.mark.parametrize("symbol", ["DCT", "DST"])
@pytest.mark.parametrize("kind", [1, 2, 3, 4])
def test_trigonometric_transforms(symbol, kind):
    for n in range(2 if (symbol, kind) == ("DCT", 1) else 1, 8):
        expected = getattr(scipy.fft, symbol.lower())(np.eye(n), kind, axis=0)
        assert_close(matrix(f"{symbol}({n}, {kind})"), expected)
        assert_close(matrix(f"transpose({symbol}({n}, {kind}))"), expected.T)
        assert_close(matrix(f"inverse({symbol}({n}, {kind}))"), np.linalg.inv(expected))


@pytest.mark.parametrize(
    "text",
    ["transpose(RDFT(N))", "transpose(IRDFT(N))", "transpose(DCT(N, 1))", "(F(N) * T(N, 4) * R(N))^-1"],
)
def test_large_transposes_and_inverses_stay_symbolic(text):
    parts = list(walk(kernel(f"N = 2^24; {text}").formula))
    assert len(parts) < 20
    assert not any(isinstance(part, Constants | nodes.Mat | nodes.Pick) for part in parts)


@pytest.mark.parametrize("n", [3, 4, 7, 512])
def test_the_hartley_transform_is_its_own_inverse(n):
    expected = kernel(f"DHT({n}) / {n}").formula
    for text in ("inverse(H)", "inverse(transpose(H))", "transpose(transpose(H))^-1"):
        assert kernel(f"H = DHT({n}); {text}").formula == expected
    product = f"A = (J({n}) * H * F({n}) * transpose(H) * H / 3 ⊕ H) ⊗ DHT(5)"
    assert read(f"H = DHT({n}); {product}; assert A^-1 * A == I(rows(A))").asserts == 1


@pytest.mark.parametrize(
    "symbol", ["F(n", "IF(n", *(f"{name}(n, {k}" for name in ("DCT", "DST") for k in range(1, 5))]
)
def test_scaled_transforms_invert_at_any_size(symbol):
    for norm in ("ortho", "forward"):
        text = f'n = [300, 2]; A = {symbol}, norm="{norm}"); assert transpose(transpose(A)^-1) * A == I(600)'
        assert read(text).asserts == 1


def test_a_transform_with_a_given_root_inverts_at_any_size():
    modulus = 1543 * 9767
    root = next(
        g for g in (pow(a, 3 * 19, modulus) for a in range(2, 99)) if pow(g, 257, modulus) == modulus - 1
    )
    text = f"g = {root}; A = F(514, root=g); assert A^-1 == IF(514, root=g); assert $A^{{-T}} A = I_{{514}}$"
    assert read(text, dtype=f"mod:{modulus}").asserts == 2


def test_small_inverses_are_exact():
    third = Fraction(1, 3)
    formula = kernel("inverse(vstack(Ones(1, 2), Mat([[1, -2]])))").formula
    assert formula == nodes.Mat(((2 * third, third), (third, -third)))


@pytest.mark.parametrize("scale", ["1", "1e25"])
@pytest.mark.parametrize("operand", ["{}", "{} + O(2)"])
def test_rounding_does_not_make_a_singular_matrix_invertible(scale, operand):
    singular = f"Mat([[{scale} * sqrt(2), {scale} * 2], [{scale}, {scale} * sqrt(2)]])"
    assert "singular" in refusal(f"inverse({operand.format(singular)})").cause


def test_small_entries_beside_a_huge_one_are_not_dropped():
    rows = "[[1e20, 0, 0], [0, 100, 1], [0, 1, 100]]"
    assert kernel(f"inverse(Mat({rows}))").formula.entries[1][2] == Fraction(-1, 9999)
    assert "too nearly" in refusal(f"inverse(Mat({rows}) + O(3))").cause


def test_numerical_inverses():
    taps = [5, 1, *[0] * 297, 2]
    assert_close(matrix(f"inverse(Circulant({taps}))"), np.linalg.inv(scipy.linalg.circulant(taps)))
    assert read(f"C = Circulant({taps}, -2); assert C^-1 * C == I(300)", dtype="float64").asserts == 1
    expected = np.linalg.inv(scipy.fft.dct(np.eye(40), axis=0) + np.eye(40))
    assert_close(matrix("inverse(DCT(40) + I(40))", dtype="float64"), expected)
    assert "singular" in refusal("inverse(Circulant([1 for k in 1..300]))").cause
    assert "singular" in refusal("inverse(F(3) * IF(3) - I(3))").cause
    assert "limited to 256" in refusal("inverse(I(300) + J(300))").cause


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="long double is no wider than double here")
@pytest.mark.parametrize("symbol", ["F(35)", "DCT(35, 4)", "Circulant([1/k for k in 1..35])"])
def test_long_double_is_more_precise(symbol):
    y = apply(kernel(symbol).formula, np.eye(35, dtype=np.longdouble)[1])[3]
    with mpmath.workdps(40):
        expected = {
            "F": mpmath.expjpi(mpmath.mpf(-6) / 35),
            "D": 2 * mpmath.cospi(mpmath.mpf(21) / 140),
            "C": mpmath.mpf(1) / 3,
        }[symbol[0]]
        assert abs(mpmath.mpc(str(y.real), str(y.imag)) - expected) < 3e-18


@pytest.mark.parametrize("modulus", [3, 3329, 2**21 - 9, 998244353, 2**31 - 1])
def test_long_products_in_a_prime_field_are_exact(modulus):
    h, x = np.random.default_rng(1).integers(modulus, size=(2, 300))
    formula = kernel("param h[300]; Conv(h, 300)", dtype=f"mod:{modulus}").formula
    for taps, data in ((h, x), (h * 0 + modulus - 1, x * 0 + modulus - 1)):
        expected = np.convolve(taps.astype(object), data.astype(object)) % modulus
        assert (apply(formula, data, {"h": taps}, modulus) == expected).all()


@pytest.mark.parametrize("n", [31, 151, 198, 331])
def test_transforms_of_any_size_in_a_prime_field(n):
    modulus = 2**31 - 1
    root = pow(7, (modulus - 1) // n, modulus)
    x = np.random.default_rng(n).integers(modulus, size=n).tolist()
    powers = [pow(root, e, modulus) for e in range(n)]
    expected = [sum(v * powers[j * k % n] for j, v in enumerate(x)) % modulus for k in range(n)]
    assert apply(DFT(n), x, modulus=modulus).tolist() == expected


@pytest.mark.parametrize("r", sampled([128, 1024], 128))
def test_a_wrong_twiddle_in_a_large_assert_is_caught(r):
    text = f"r = {r}; N = r^2; assert F(N) == (F(r) ⊗ I(r)) * T(N, r, 1) * (I(r) ⊗ F(r)) * L(N, r)"
    assert "the assert is false" in refusal(text).cause


def test_symbolic_lists():
    chirp = Roots(9, 14, constant=2, linear=-3, quadratic=5)
    j = np.arange(9)
    expected = np.exp(-2j * np.pi * (2 - 3 * j + 5 * j * j) / 14)
    assert_close(entries(chirp), expected)
    assert_close(matrix(to_text(structure.inverse(nodes.Diag(chirp)))), np.diag(1 / expected))
    assert_close(matrix("param h[3]; Diag(apply(F(3), h))", {"h": [1, 2, 4]}), np.diag(np.fft.fft([1, 2, 4])))
    assert structure.is_real(nodes.Diag(Roots(9, 4, linear=1, quadratic=1)))
    assert not structure.is_real(nodes.Diag(chirp))


def test_blocks_without_rows_or_columns_print():
    formula = build.direct_sum(nodes.Zero(2, 0), nodes.Reverse(2), nodes.Zero(0, 1))
    expected = [[0, 0, 0], [0, 0, 0], [0, 1, 0], [1, 0, 0]]
    assert_close(dense(formula), expected)
    assert_close(matrix(to_text(formula)), expected)


def test_notation():
    formula = kernel("(F(2) (x) I(4)) * T(8, 4) * IF(8) * L(8, 2)").formula
    assert to_text(formula) == "(F(2) ⊗ I(4)) * T(8, 4) * IF(8) * L(8, 2)"
    assert to_latex(formula) == r"\left(F_{2} \otimes I_{4}\right) \, T^{8}_{4} \, F_{8}^{-1} \, L^{8}_{2}"
    assert abbreviated(kernel("Diag(1..1000)").formula) == "Diag([1, 2, 3, 4, ...])"


def test_apply_checks_its_data():
    formula = kernel("param h[2]; Diag(h)").formula
    for x, params in (([1, 2, 3], {"h": [1, 2]}), ([1, 2], {}), ([1, 2], {"h": [1]})):
        with pytest.raises(Error):
            apply(formula, x, params)
