"""`param t`: one number at run time, in the language, in Python and on the command line."""

import pickle

import numpy as np
import pytest
import scipy.signal

import tpcc
from tests.language.language_support import assert_close, kernel, matrix, read, refusal
from tpcc.formula.printing import to_text

A = np.array([[1, 2, 3], [4, 5, 7]])
START = "param t; param u; A = Mat([[1, 2, 3], [4, 5, 7]]); "
T, U = 0.5 + 2j, -3
X = np.arange(8.0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t * A", T * A),
        ("transpose(A) * t", T * A.T),
        ("(-t * u * A)", -T * U * A),
        ("(1 - t) * A + A * (t^2 / 4 + u)", (1 - T + T**2 / 4 + U) * A),
        ("2 * conj(t) * A * t * J(3) / 3", 2 / 3 * abs(T) ** 2 * A[:, ::-1]),
        ("conj(transpose(t * A))", np.conj(T * A.T)),
        ("Diag([t, 1, t * u])", np.diag([T, 1, T * U])),
        ("Conv([1, -t], 2)", [[1, 0], [-T, 1], [0, -T]]),
        ("$t A - 2 u A$", (T - 2 * U) * A),
        ("sum([t, u, 1]) * t^0 * A", (T + U + 1) * A),
    ],
)
def test_meaning(text, expected):
    options = {"params": {"t": T, "u": U}, "dtype": "complex128"}
    assert_close(matrix(START + text, **options), expected)
    printed = to_text(kernel(START + text, dtype="complex128").formula)
    assert_close(matrix(START + printed, **options), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A / t", "cannot divide by a param"),
        ("1 / t * A", "cannot divide by a param"),
        ("t^-1 * A", "known only at run time"),
        ("inverse(t * I(2))", "known only at run time"),
        ("t % 2 * A", "% cannot take a param"),
        ("sin(t) * A", "must be a number, not a param number"),
        ("2^t * A", "must be a number, not a param number"),
        ("I(t)", "must be a positive integer, not a param number"),
        ("Mat([[t]])", "must be a number, not a param number"),
        ("if t > 0 then A else -A", "must be a number, not a param number"),
        ("t + A", "+ cannot take a param number and a 2×3 matrix"),
        ("t", "must be a matrix, not a param number"),
    ],
)
def test_refusals(text, cause):
    error = refusal(START + text)
    assert cause in error.cause and error.place.column > len(START)


def test_asserts_try_many_values():
    assert read(START + "assert t * (u * A) == A * (u * t)").asserts == 1
    assert "false" in refusal(START + "assert t * A == t^2 * A").cause


def test_python_takes_a_number_in_any_form():
    scaled = tpcc.compile("param t; t * J(8) + I(8)")
    assert scaled.params == {"t": ()}
    assert "const double *param_t" in scaled.header
    for t in (2, 2.0, np.float32(2), np.array(2), [2], np.array([[2.0]])):
        assert np.array_equal(scaled(X, t=t), 2 * X[::-1] + X)
    assert np.array_equal(pickle.loads(pickle.dumps(scaled.prepare(t=3)))(X), 3 * X[::-1] + X)
    with pytest.raises(tpcc.Error, match=r"t is one number, not an array of shape \(2,\)"):
        scaled(X, t=[1, 2])
    with pytest.raises(tpcc.Error, match="needs the param t, which is one number"):
        scaled(X)


def test_a_scale_keeps_the_axes_of_x():
    image = np.arange(24.0).reshape(4, 6)
    spectrum = tpcc.compile("param t; t * RDFT([4, 6])", target="scalar")
    assert np.allclose(spectrum(image, t=2).view(complex), 2 * np.fft.rfft2(image).ravel())
    with pytest.warns(UserWarning, match=r"is for \(4, 6\)"):
        spectrum(image.T, t=2)


@pytest.mark.parametrize("layout", ["interleaved", "split"])
def test_real_and_complex_numbers_in_a_batch(layout):
    text = "param real t; param complex u; (1 - t) * u * F(8)"
    rows = np.outer([1, 2j, 3], X)
    found = tpcc.compile(text, layout=layout, batch=True, target="scalar")(rows.T, axis=0, t=3, u=1j)
    assert np.allclose(found.T, -2j * np.fft.fft(rows))


def test_a_long_filter_is_still_partitioned(cli):
    text = "param t; param h[2000]; stream(t * Conv(h, 64), 64, 64)"
    assert "stream-param-gain" in cli("explain", "-e", text, "--target", "scalar").out


def test_a_stream():
    h, x = np.hanning(40), np.sin(np.arange(160))
    stream = tpcc.compile("param t; param h[40]; stream(-t * Conv(h, 8), 8, 8)", target="scalar")
    assert np.allclose(stream(x, t=3, h=h), -3 * scipy.signal.lfilter(h, 1, x))


@pytest.mark.parametrize(
    ("dtype", "t", "x", "y"),
    [
        ("float32", "-0.5", "2 4", [-2, -1]),
        ("float64", "t.txt", "2 4", [12, 6]),
        ("mod:7", "10", "2 4", [5, 6]),
        ("q15", "16384", "200 400", [200, 100]),
        ("complex128", "1+2j", "2 4", [4 + 8j, 2 + 4j]),
    ],
)
def test_run_takes_a_number_or_a_file(cli, tmp_path, dtype, t, x, y):
    (tmp_path / "t.txt").write_text("3")
    (tmp_path / "x.txt").write_text(x)
    cli("run", "-e", "param t; t * J(2)", "--dtype", dtype, "--param", f"t={t}", "-i", "x.txt", "-o", "y.npy")
    assert np.load(tmp_path / "y.npy").tolist() == y


@pytest.mark.full
@pytest.mark.parametrize("dtype", ["complex64", "float64", "q15", "cq31", "mod:3329", "mod:2^64"])
def test_verify(cli, dtype):
    text = """param t; param u
        kernel plain = t * WHT(64) / 129 - (t * u) * J(64) / 3
        kernel family = t * J(n) for n in [1, 24]
        kernel filter = stream(u * Conv([1, 2, 3, 4, 5], 8) / 15, 8, 8)"""
    cli("verify", "-e", text, "--dtype", dtype)
