"""What operators mean, against separate NumPy code."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import tpcc
from tests.language.language_support import kernel, matrix, read
from tpcc.formula.digest import digest
from tpcc.formula.inspection import input_axes
from tpcc.formula.interpreter import dense, field_for
from tpcc.formula.latex import to_latex
from tpcc.formula.operators import MatrixProduct, Part
from tpcc.formula.printing import abbreviated, outline, to_text, with_short_lists
from tpcc.kernel.grid import grid_of
from tpcc.operators.kinds import is_complex
from tpcc.operators.linear import as_linear
from tpcc.operators.meaning import OperatorInterpreter

PARAMS = {"t": 0.7, "s": -1.5, "h": np.array([0.5, -2.0, 3.0, 0.25])}
DECLARATIONS = "param real t; param real s; param real h[4]\n"
t, s, h = PARAMS.values()
fft, ifft = np.fft.fft, np.fft.ifft


def value(found, *arguments, params=PARAMS):
    interpreter = OperatorInterpreter(field_for(found.dtype.modulus), params)
    return interpreter.apply(found.formula, [np.asarray(each)[None] for each in arguments])[0]


def assert_means(text, expected, declarations=DECLARATIONS, **options):
    """The printed text must mean the same."""
    found = kernel(declarations + text, **options)
    printed = kernel(declarations + to_text(found.formula), dtype=found.dtype.name)
    random = np.random.default_rng(0)
    for _ in range(4):
        arguments = []
        for each in found.formula.inputs:
            re, im = 2 * random.standard_normal((2, len(each)))
            arguments.append(re + 1j * im if each.is_complex else re)
        with np.errstate(all="ignore"):
            wanted = np.atleast_1d(expected(*arguments))
        for version in (found, printed):
            assert is_complex(version.formula.result) == np.iscomplexobj(wanted)
            np.testing.assert_allclose(value(version, *arguments), wanted * 1.0, 1e-10, 1e-12, strict=True)
    latex = to_latex(found.formula)
    assert latex.count("{") == latex.count("}") and latex.count(r"\left") == latex.count(r"\right")


def test_the_log_mel_example(tmp_path, monkeypatch):
    mel = np.random.default_rng(1).random((3, 201))
    np.save(tmp_path / "mel.npy", mel)
    monkeypatch.chdir(tmp_path)
    found = kernel("""
        power(z[2]) = z[0]^2 + z[1]^2
        spectrum = (I(201) ⊗ power) * RDFT(400) * Diag(window("hann", 400))
        kernel log_mel(x[400]) = log10(max(Mat(load("mel.npy")) * spectrum * x, 1e-10))
    """)
    x = np.random.default_rng(2).standard_normal(400)
    power = abs(np.fft.rfft(scipy.signal.get_window("hann", 400) * x)) ** 2
    assert (found.name, found.dtype.name) == ("log_mel", "float64")
    np.testing.assert_allclose(value(found, x), np.log10(mel @ power))


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_the_delay_example(dtype):
    text = """
        unit(v) = v / max(abs(v), 1e-20)
        kernel lag(a[1024], b[1024]) = argmax(real(IF(1024) * unit((F(1024) * a) * conj(F(1024) * b))))
    """
    found = kernel(text, dtype=dtype)
    b = np.random.default_rng(0).standard_normal(1024)
    assert found.dtype.name == (dtype or "complex128")
    assert value(found, np.roll(b, 37), b).tolist() == [37]


OF_A_REAL_VECTOR = {
    "x + 2 - x / 3 * x": lambda x: x + 2 - x / 3 * x,
    "1 - 2 - x - (x - 1)": lambda x: -2 * x,
    "2 / 4 / x / (x * x)": lambda x: 0.5 / x**3,
    "-x^2 + (-x)^3 + 2^x + x^-1 + (x^2)^x": lambda x: -(x**2) - x**3 + 2**x + 1 / x + (x**2) ** x,
    "x^0.5": np.sqrt,
    "x * [1, 2, 3, 4] + (0..3) - [5]": lambda x: x * [1, 2, 3, 4] + np.arange(4) - 5,
    'window("hann", 4) * x': lambda x: x * [0, 0.5, 1, 0.5],
    "x / x[0] - sum(x)": lambda x: x / x[0] - x.sum(),
    "[x < 1, x <= x, x > 0, x >= 1]": lambda x: np.r_[x < 1, x <= x, x > 0, x >= 1],
    "[x == x[1], x != x[1]]": lambda x: np.r_[x == x[1], x != x[1]],
    "(x < 0) == (x < 1)": lambda x: (x < 0) == (x < 1),
    "-1 < x < 1": lambda x: abs(x) < 1,
    "x > -1 and x < 1 or x > 2": lambda x: (abs(x) < 1) | (x > 2),
    "not x > 0 and 1 < 2": lambda x: x <= 0,
    "1 > 2 or x > 0 and x": lambda x: x > 0,
    "where(x > 0, x, h) + where(1 < 2, 0, x)": lambda x: np.where(x > 0, x, h),
    "where((0..3) == 0, 0, x / (0..3))": lambda x: np.r_[0, x[1:] / [1, 2, 3]],
    "if [1, 2] == [1, 2] and x != [] then x else -x": lambda x: x,
    "[sqrt(x), log(x), log2(x), log10(x)]": lambda x: np.r_[np.sqrt(x), np.log(x), np.log2(x), np.log10(x)],
    "[abs(x), exp(x), sin(x), cos(x)]": lambda x: np.r_[abs(x), np.exp(x), np.sin(x), np.cos(x)],
    "[tanh(x), atan2(x, h), angle(x)]": lambda x: np.r_[np.tanh(x), np.arctan2(x, h), np.angle(x)],
    "[floor(x), ceil(x), round(x), round(x, 1)]": lambda x: np.r_[x // 1, -(-x // 1), x.round(), x.round(1)],
    "log(x, 3) + log(base=2, x=x)": lambda x: np.log(x) / np.log(3) + np.log2(x),
    "[min(x, 0), max(0, x, h)]": lambda x: np.r_[np.minimum(x, 0), np.maximum(np.maximum(x, 0), h)],
    "[sum(x), max(x), min(x), argmax(x)]": lambda x: [x.sum(), x.max(), x.min(), x.argmax()],
    "[max(sqrt(x)), argmax(sqrt(x))]": lambda x: [np.sqrt(x).max(), np.sqrt(x).argmax()],
    "[x[3], x[1..2], x[[3, 1]], x[[0, 0, 3]], x[[]]]": lambda x: x[[3, 1, 2, 3, 1, 0, 0, 3]],
    "x[[3 - i for i in 0..3]]": lambda x: x[::-1],
    "[1, 2, x, [3, 4], t, h]": lambda x: np.r_[1, 2, x, 3, 4, t, h],
    "concat(x, [1], x)[3..5]": lambda x: [x[3], 1, x[0]],
    "[x[i] * x[i + 1] for i in 0..len(x) - 2]": lambda x: x[:-1] * x[1:],
    "sum([h[i] * x[i] for i in 0..3])": lambda x: h @ x,
    "sum([x, x * x])": lambda x: x.sum() + x @ x,
    r"$\sum_{k=1}^3 x^k$": lambda x: x + x**2 + x**3,
    " - ".join(["x"] * 300): lambda x: -298 * x,
    "as_complex(x)": lambda x: x[::2] + 1j * x[1::2],
    "as_pairs(F(4) * x)": lambda x: fft(x).view(float),
    "as_pairs(x)": lambda x: (x + 0j).view(float),
    "2 * F(4) * J(4) / 4 * x * x": lambda x: fft(x[::-1]) / 2 * x,
    "x * (J(4) * x)": lambda x: x * x[::-1],
    "sum(x) * 2 * J(4) * x": lambda x: 2 * x.sum() * x[::-1],
    "apply(J(4), x)": lambda x: x[::-1],
    "IF(4) * ((F(4) * x) * (F(4) * h))": lambda x: ifft(fft(x) * fft(h)),
    "Diag(x) * h": lambda x: x * h,
    "Circulant(abs(x)) * x": lambda x: scipy.linalg.circulant(abs(x)) @ x,
    "transpose(Circulant(x)) * h": lambda x: scipy.linalg.circulant(x).T @ h,
    "Conv(x[0..1], 4) * x": lambda x: np.convolve(x[:2], x),
    'Conv(x[0..2], 4, mode="same") * x': lambda x: np.convolve(x, x[:3], "same"),
    "Toeplitz(x, h) * x": lambda x: scipy.linalg.toeplitz(x, h) @ x,
    "conj(Diag(F(4) * x)) * x": lambda x: fft(x).conj() * x,
    "(I(2) ⊗ Diag([x[0], t])) * x": lambda x: x * [x[0], t, x[0], t],
    "exp(-t * (0..3)^2) * x": lambda x: np.exp(-t * np.arange(4) ** 2) * x,
    "x / t + t^-2 + t^s + sin(t) + s / t": lambda x: x / t + t**-2 + t**s + np.sin(t) + s / t,
    "1 / t * J(4) * x + h[1] * I(4) * x": lambda x: x[::-1] / t + h[1] * x,
    "x * sum(h) + max(h) + max([s, t]) + (t > s)": lambda x: x * h.sum() + h.max() + t + 1,
    "(1 - h) * x / h[[3, 2, 1, 0]]": lambda x: (1 - h) * x / h[::-1],
    "x * sqrt(-4) + sqrt([4])": lambda x: 2j * x + 2,
    "[1, 2]": lambda x: [1, 2],
}


@pytest.mark.parametrize("body", OF_A_REAL_VECTOR, ids=lambda body: body[:50])
def test_a_real_vector(body):
    assert_means(f"kernel f(real x[4]) = {body}", OF_A_REAL_VECTOR[body])


@pytest.mark.full
@pytest.mark.parametrize("body", OF_A_REAL_VECTOR, ids=lambda body: body[:50])
def test_the_compiled_code_means_the_same(body):
    text = f"{DECLARATIONS}kernel f(real x[4]) = {body}"
    params = {param.name: PARAMS[param.name] for param in kernel(text).params}
    x = np.array([0.3, -1.7, 2.4, 0.9])
    with np.errstate(all="ignore"):
        expected = np.atleast_1d(OF_A_REAL_VECTOR[body](x)) * 1.0
    np.testing.assert_allclose(tpcc.compile(text)(x, **params), expected, 1e-10, 1e-12, strict=True)


OF_A_COMPLEX_VECTOR = {
    "[abs(z), real(z), imag(z), angle(z)]": lambda z: np.r_[abs(z), z.real, z.imag, np.angle(z)],
    "conj(z) / z^2 + sqrt(z) * exp(z) - log(z)": lambda z: z.conj() / z**2 + z**0.5 * np.exp(z) - np.log(z),
    "where(z == z[0], 1, z) + sum(z)": lambda z: np.r_[1, z[1:]] + z.sum(),
    "as_complex(as_pairs(z)[1..4])": lambda z: z.view(float)[1:5].view(complex),
}


@pytest.mark.parametrize("body", OF_A_COMPLEX_VECTOR)
def test_a_complex_vector(body):
    assert_means(f"kernel f(complex z[4]) = {body}", OF_A_COMPLEX_VECTOR[body], dtype="float32")


def square(x):
    return x * x + 1


def spread(x):
    return np.r_[x, x * x]


AS_MATRICES = {
    "f * Mat([[1, 2], [3, 4]]) * f": lambda x: square([[1, 2], [3, 4]] @ square(x)),
    "f + J(2) - f^2": lambda x: square(x) + x[::-1] - square(square(x)),
    "f ⊕ I(1) ⊕ g": lambda x: np.r_[square(x[:2]), x[2], spread(x[3:])],
    "vstack(f, I(2), g)": lambda x: np.r_[square(x), x, spread(x)],
    "hstack(f, J(2), f)": lambda x: square(x[:2]) + x[3:1:-1] + square(x[4:]),
    "I(3) ⊗ g": lambda x: np.concatenate([spread(row) for row in x.reshape(3, 2)]),
    "g ⊗ I(3)": lambda x: np.stack([spread(column) for column in x.reshape(2, 3).T], axis=1).ravel(),
    "I(2) ⊗ (J(4) * (I(2) ⊗ f))": lambda x: square(x).reshape(2, 4)[:, ::-1].ravel(),
    "3 * f": lambda x: 3 * square(x),
    "f * 3": lambda x: 3 * square(x),
    "-f / 2": lambda x: -square(x) / 2,
    "f * J(2) * 3": lambda x: 3 * square(x[::-1]),
    "f * J(2) / 2 * J(2)": lambda x: square(x) / 2,
    "f * (3 * J(2))": lambda x: square(3 * x[::-1]),
    "t * g": lambda x: t * spread(x),
    "g * J(2) * t": lambda x: t * spread(x[::-1]),
    "f^0": lambda x: x,
    "Diag(f([1, 2]))": lambda x: x * [2, 5],
}


@pytest.mark.parametrize("formula", AS_MATRICES)
def test_an_operator_stands_where_a_matrix_does(formula):
    text = f"f(x[2]) = x * x + 1; g(x[2]) = [x, x * x]; kernel k = {formula}"
    assert_means(text, AS_MATRICES[formula])


def test_calls():
    text = """
        g(a[2], real b[1]) = a * b + later(a)
        later(v) = 2 * v
        f(x[2]) = x * x
        twice = f * f
        kernel k(u[2], v[2]) = [g(u, v[0]), g(b=3, a=f(v)), twice(u), $g(u, 1)$]
    """
    assert_means(text, lambda u, v: np.r_[u * v[0] + 2 * u, 5 * v * v, u**4, 3 * u])


def test_a_declared_complex_argument_makes_a_real_vector_complex():
    text = "root(complex z[2]) = sqrt(z); kernel k(real x[4]) = [root(x[0..1]), (I(2) ⊗ root) * x]"
    assert_means(text, lambda x: np.sqrt(np.r_[x[:2], x] + 0j))


def test_a_matrix_from_a_vector_and_an_operator_under_one_tensor_product():
    text = "f(x[2]) = x * x; kernel k(x[4]) = (I(2) ⊗ (Diag(x[0..1]) * f)) * x"
    assert_means(text, lambda x: np.r_[x[:2], x[:2]] * x * x)


@pytest.mark.parametrize(
    ("text", "dtype", "kinds"),
    [
        ("f(x[4]) = abs(x)", "float64", "rr"),
        ("f(x[4]) = abs(F(4) * x)", "complex128", "cr"),
        ("f(real x[4]) = F(4) * x", "complex128", "rc"),
        ("f(x[4], complex unused[1]) = x", "complex128", "ccc"),
        ("f(x[4]) = abs(as_complex(RC(F(2)) * x))", "float64", "rr"),
        ("param complex c; f(real x[4]) = c * x", "complex128", "rc"),
        ("param c; f(real x[4]) = c * abs(1j * x)", "complex128", "rc"),
        ("f(real x[4]) = abs(F(4) * x); I(2) ⊗ f * J(4)", "complex128", "rr"),
    ],
)
def test_the_default_dtype_and_the_kinds(text, dtype, kinds):
    found = kernel(text)
    vectors = [*found.formula.inputs, found.formula.result]
    assert (found.dtype.name, "".join("rc"[is_complex(each)] for each in vectors)) == (dtype, kinds)


def test_a_kernel_takes_the_params_that_it_mentions_in_their_order():
    found = kernel("param a; param b[2]; param c; g(x[2]) = c * x; kernel f(x[2]) = g(x) * exp(a)")
    assert [param.name for param in found.params] == ["a", "c"]


def test_families_and_streams():
    members = read("kernel f(x[n], real g[1]) = g * abs(F(n) * x) for n in [4, 8]").kernels
    assert [(each.member, each.formula.shape) for each in members] == [(4, (4, 5)), (8, (8, 9))]
    mixed = read("f(x[2]) = x * x; kernel k = if n == 1 then I(1) else f for n in [1, 2]").kernels
    assert [value(each, [3] * each.member).tolist() for each in mixed] == [[3], [9, 9]]
    stream = kernel("f(x[4]) = x * x; kernel s = stream(f * J(4), 2, 4)")
    assert stream.stream == (2, 4) and value(stream, [1, 2, 3, 4]).tolist() == [16, 9, 4, 1]
    assert matrix("f(a[2], b[3]) = [a, b, a]; kernel k = I(rows(f), cols(f))").shape == (7, 5)


def test_evenly_spaced_indices_move_no_data_through_a_table():
    assert kernel("f(x[8]) = x[[6, 3, 0]]").formula.result.indices == range(6, -1, -3)
    assert isinstance(kernel("f(x[2^27]) = x[5..2^20]").formula.result, Part)
    assert isinstance(kernel("f(x[8]) = x[[0, 1, 3]]").formula.result, MatrixProduct)


@pytest.mark.parametrize("modulus", [17, 2**61 - 1])
def test_residues(modulus):
    text = f"""param h[2]
        kernel f(real a[2], b[2]) =
            [a * b - h / 3, -a^5, b^0, a^{modulus - 2}, sum(a) * (WHT(2) * b), a / [2, 5], Diag(a) * b]"""
    found = kernel(text, dtype=f"mod:{modulus}")
    a, b, taps = (np.array(each, object) for each in ([3, modulus - 2], [7, 11], [4, 9]))

    def inverses(numbers):
        return np.array([pow(n, -1, modulus) for n in numbers], object)

    parts = [a * b - taps * inverses([3]), -(a**5), [1, 1], inverses(a), sum(a) * np.array([18, -4], object)]
    expected = [int(n) % modulus for part in [*parts, a * inverses([2, 5]), a * b] for n in part]
    printed = kernel("param h[2]; " + to_text(found.formula), dtype=f"mod:{modulus}")
    for version in (found, printed):
        assert value(version, a, b, params={"h": taps}).tolist() == expected


@pytest.mark.parametrize(
    "body",
    [
        "2 * x - J(4) * x / 4 + sum(x)",
        "[x[3], x[[0, 2]], x[[1, 1, 0]], 0, -x^1]",
        "(1 - [1, 2, 3, 5] / 2) * x / [1, 2, 4, 8] + t * (1 - h) / 2 * x[0]",
        "(I(2) ⊗ pair ⊗ I(1)) * F(4) * x + (pair ⊕ pair) * x",
        "[real(F(4) * x), imag(F(4) * x), conj(1j * x)]",
        "as_pairs(F(2) * as_complex(x))",
    ],
)
def test_a_linear_operator_has_a_matrix(body):
    definitions = f"{DECLARATIONS}pair(z[2]) = [z[0] + z[1], 3 * z[0]]; f(real x[4]) = {body}\n"
    found = kernel(definitions)
    columns = np.array([value(found, unit) for unit in np.eye(4)])
    np.testing.assert_allclose(dense(as_linear(found.formula), PARAMS), columns.T, atol=1e-12)
    np.testing.assert_allclose(matrix(definitions + "transpose(f)", PARAMS), columns, atol=1e-12)


def test_the_matrix_of_several_arguments_and_an_inverse():
    assert dense(as_linear(kernel("f(a[1], b[2]) = a - b").formula)).tolist() == [[1, -1, 0], [1, 0, -1]]
    inverse = matrix("f(x[2]) = [x[0] + x[1], 2 * x[1]]; inverse(I(2) ⊗ f)")
    np.testing.assert_allclose(inverse, np.kron(np.eye(2), [[1, -0.5], [0, 0.5]]))


@pytest.mark.parametrize(
    "body", ["x + 1", "x * x", "1 / x", "x^2", "abs(x)", "Diag(x) * x", "real(x)", "conj(x)", "as_pairs(x)"]
)
def test_what_has_no_matrix(body):
    assert as_linear(kernel(f"f(x[2]) = {body}").formula) is None


@pytest.mark.parametrize(
    "claim",
    [
        "f == f * f",
        "f != I(4)",
        "of(f * J(4)) == J(4) * f",
        "power * F(4) == 4 * power",
        "root == root * I(4) and root != f",
        "nothing == O(4)",
        "product == swapped",
        "product([1, 2], [3, 4]) == [3, 8] and product([1, 2], [3, 4]) > 2",
        "clipped != I(4)",
        "turn != 1.001 * turn",
    ],
)
def test_true_asserts(claim):
    text = """of(A) = A; f(x[4]) = abs(x); power(x[4]) = sum(abs(x)^2); root(x[4]) = sqrt(x)
        nothing(x[4]) = IF(4) * (F(4) * exp(x)) - exp(x); clipped(x[4]) = min(x, 10)
        turn(real x[6]) = angle(IF(6) * (F(6) * x))
        product(a[2], b[2]) = a * b; swapped(a[2], b[2]) = ((a + b)^2 - (b - a)^2) / 4
    """
    assert read(f"{text}assert {claim}").asserts == 1


def test_asserts_are_exact_under_a_modulus():
    assert read("f(x[2]) = x^17; g(x[2]) = x^16; assert f == I(2) and g != I(2)", dtype="mod:17").asserts == 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("real(3 - 4j) + 10 * imag(3 - 4j) + imag(2)", -37),
        ("real(w(8)) + imag(w(12))", 0.5**0.5 - 0.5),
        ("angle(-2) + angle(0) + angle(1 - 1j)", 0.75 * np.pi),
        ("atan2(-1, -2) + atan2(0, 0)", np.arctan2(-1, -2)),
        ("tanh(0.3) + tanh(1 + 2j) + tanh(-10^9) + tanh(1e-30)", np.tanh(0.3) + np.tanh(1 + 2j) - 1),
        ("len(1..log10(1000)) + log10(2)", 3 + np.log10(2)),
        ("where(1 < 2, 3, 4) + where(0, 10, 20)", 23),
        ("argmax([1, 5, 2, 5])", 1),
        ("as_complex([1, 2, 3, 4])[1] + as_pairs([1, 2 + 7j])[3]", 10 + 4j),
    ],
)
def test_the_functions_also_take_numbers(text, expected):
    assert matrix(f"Diag([{text}])")[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("real = 2; complex = 3; where = 4; Diag([max(real, complex) * where])", 12),
        ("f(z) = real(z) + where(z); real(z) = 5; where(z) = 6; Diag([f(1j)])", 11),
        ("real = [1, 2]; f(real, complex) = real[1] + complex; Diag([f(real, real[0])])", 3),
        ("real = 1 < 2; Diag([if (real and [1] == [1]) then 1 else 2])", 1),
        ("a = 2; n = 3; g = 5; l = 7; e = 1; Diag([$angle$])", 210),
    ],
)
def test_a_file_keeps_its_own_names(text, expected):
    assert matrix(text).tolist() == [[expected]]


def test_a_file_keeps_its_own_functions_inside_an_operator():
    assert_means("kernel f(real real[2]) = round(real); round(v) = v + 1", lambda x: x + 1)


def test_written_rules_and_includes_beside_operators(tmp_path, monkeypatch):
    (tmp_path / "lib.tp").write_text("square(x[2]) = x * x\nkernel other(x[2]) = abs(x)")
    monkeypatch.chdir(tmp_path)
    text = """include "lib.tp"
        P(d) = Diag(d) * J(2); rule own: P(d) = transpose(J(2) * Diag(d))
        rule flipped: Circulant(h) = transpose(transpose(Circulant(h)))
        kernel f(x[2]) = P(x) * P([1, 2]) * Circulant(x) * square * x"""
    assert value(kernel(text), [1, 2]).tolist() == [1 * 2 * 9, 2 * 6]


def test_shared_vectors_keep_everything_short():
    found = kernel("twice(v, n) = if n == 0 then v else twice(v + v, n - 1); f(x[2]) = twice(x, 95)")
    again = kernel(to_text(found.formula))
    assert value(again, [1, 2]).tolist() == [2**95, 2**96]
    assert digest(again.formula) == digest(found.formula) != digest(kernel("f(x[2]) = x + x").formula)
    for printed in (to_text, to_latex, with_short_lists, abbreviated, outline):
        assert len(printed(found.formula)) < 10_000
    held = kernel("twice(v, n) = if n == 0 then v else twice(v + v, n - 1); f(x[2]) = Diag(twice(x, 90)) * x")
    assert len(to_text(held.formula.result.matrix)) + len(to_latex(held.formula.result.matrix)) < 10_000


def test_the_printed_forms():
    formula = kernel("u(v) = v / abs(v); p(z[2]) = sum(z); f(real x[4]) = (I(2) ⊗ p) * u(F(4) * x)").formula
    assert abbreviated(formula) == "f(real x[4]) = (I(2) ⊗ p) * (v1 / abs(v1)), with v1 = F(4) * x"
    assert to_latex(formula) == (
        r"\operatorname{f}\left(x\right) = \left(I_{2} \otimes \operatorname{p}\right)"
        r"\left(\frac{v_{1}}{\left|v_{1}\right|}\right), \quad v_{1} = F_{4} \, x, \quad "
        r"\operatorname{p}\left(z\right) = \operatorname{sum}\left(z\right)"
    )


def test_the_axes_of_an_argument():
    formula = kernel("f(x[12]) = abs(F([3, 4]) * (x * x))").formula
    assert input_axes(formula) == (3, 4)
    assert grid_of(formula).axes == grid_of(kernel("F([3, 4])").formula).axes
    assert input_axes(kernel("f(a[12], b[2]) = [F([3, 4]) * a, b]").formula) == (12,)


def test_the_members_of_a_family_may_name_a_lone_argument_differently():
    text = "f(u[2]) = u * u; g(v[3]) = abs(v); kernel k = if n == 2 then f else g for n in [2, 3]"
    assert [each.formula.shape for each in read(text).kernels] == [(2, 2), (3, 3)]
