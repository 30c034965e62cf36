import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

import tpcc
from tests.support.toolchains import ON_X86


def complex_data(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2)).view(complex)[..., 0]


def assert_close(actual, expected):
    assert actual.shape == expected.shape
    assert np.linalg.norm(actual - expected) <= 10 * np.finfo(actual.dtype).eps * np.linalg.norm(expected)


@pytest.fixture(scope="module")
def fft():
    return tpcc.compile("F(16)")


@pytest.fixture(scope="module")
def cyclic():
    return tpcc.compile("param h[256]; kernel cyclic = Circulant(h)", dtype="complex128")


def test_attributes():
    kernel = tpcc.compile("param A[2, 3]; A", dtype=np.float32, target="scalar", name="a", prefix="my_")
    assert (kernel.name, kernel.shape, kernel.dtype, kernel.target) == ("my_a", (2, 3), np.float32, "scalar")
    assert kernel.params == {"A": (2, 3)}
    assert kernel.header in kernel.source and isinstance(kernel, tpcc.Kernel)


def test_a_path_with_several_kernels_and_defines(tmp_path):
    path = tmp_path / "f.tp"
    path.write_text("kernel a = F(4); kernel b = c * Diag(d) ⊗ I(N)")
    defines = {"N": np.int64(1), "c": Fraction(1, 2), "d": np.array([1e-3, -2 + 4j])}
    assert_close(tpcc.compile(path, kernel="b", defines=defines)([2, 1]), np.array([1e-3, -1 + 2j]))
    with pytest.raises(tpcc.Error, match="2 kernels: a, b"):
        tpcc.compile(path, defines=defines)


@pytest.mark.parametrize(
    ("formula", "keywords", "cause"),
    [
        (8, {}, "text or a pathlib.Path"),
        ("fft.tp", {}, "file's name"),
        ("F(8", {}, "error"),
        ("F(8)", {"dtype": np.int8}, "int8"),
        ("F(8)", {"dtype": 3}, "not a dtype"),
        ("F(8)", {"target": "avx3"}, "did you mean"),
        ("F(8)", {"target": "neon" if ON_X86 else "avx2"}, "cannot run"),
        ("F(8)", {"algorithm": "peas"}, "peas"),
        ("F(8)", {"threads": 0}, "at least 1"),
        ("F(8)", {"radix": 2.5}, "whole number"),
        ("F(8)", {"layout": "planar"}, "not a choice"),
        ("WHT(8)", {"layout": "split"}, "split"),
        ("F(8)", {"name": 3}, "must be a string"),
        ("F(N)", {"defines": {"N": None}}, "must be a number"),
        ("F(N)", {"defines": {"N": float("nan")}}, "not finite"),
    ],
)
def test_compile_refusals(formula, keywords, cause):
    with pytest.raises(tpcc.Error, match=cause):
        tpcc.compile(formula, **keywords)


def unaligned(x):
    return np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1)


@pytest.mark.parametrize(
    "x",
    [
        list(range(16)),
        [Fraction(k, 4) for k in range(16)],
        np.arange(16) % 2 == 0,
        complex_data(32)[::-2],
        complex_data(16).astype(">c16"),
        complex_data(16).astype(np.complex64),
        unaligned(complex_data(16)),
        np.broadcast_to(complex_data(16), (3, 16)),
        complex_data(16, 3, 2).T,
        np.zeros((0, 16)),
    ],
    ids=[
        "list",
        "fractions",
        "bool",
        "strided",
        "swapped",
        "single",
        "unaligned",
        "read-only",
        "batch",
        "empty",
    ],
)
def test_accepts_any_array_of_numbers(fft, x):
    assert_close(fft(x), np.fft.fft(np.array(x, complex)))


@pytest.mark.parametrize(
    ("x", "out", "cause"),
    [
        (np.zeros(15), None, "16 elements"),
        (3.0, None, "16 elements"),
        ([[1] * 16, [2]], None, "rectangular"),
        ([None] * 16, None, "numbers"),
        (["1"] * 16, None, "numbers"),
        (np.ma.masked_equal(np.arange(16), 3), None, "masked"),
        (np.zeros(16, complex), np.zeros(16, np.complex64), "out is complex64"),
        (np.zeros(16, complex), np.zeros(8, complex), "shape"),
        (np.zeros(16, complex), [0j] * 16, "NumPy array"),
        (np.zeros(16, complex), np.frombuffer(bytes(256), complex), "read-only"),
    ],
)
def test_call_refusals(fft, x, out, cause):
    with pytest.raises(tpcc.Error, match=cause):
        fft(x, out=out)


def test_complex_data_is_not_cut_down_to_real():
    with pytest.raises(tpcc.Error, match="is complex"):
        tpcc.compile("WHT(2)")([1j, 0])


@pytest.mark.parametrize("options", [{}, {"in_place": True}, {"layout": "split"}])
def test_out_may_be_strided_or_overlap_x(options):
    kernel = tpcc.compile("F(256)", **options)
    for shape in [(256,), (3, 256)]:
        size = np.prod(shape)
        for place in (np.s_[5 : 5 + size], np.s_[:size], np.s_[9 : 9 + size], np.s_[: 2 * size : 2]):
            memory = complex_data(2 * size)
            x, out = memory[5 : 5 + size].reshape(shape), memory[place].reshape(shape)
            expected = np.fft.fft(x)
            assert kernel(x, out=out) is out
            assert_close(out, expected)


def test_params(cyclic):
    h, x = complex_data(256), complex_data(2, 256)
    expected = x @ scipy.linalg.circulant(h).T
    assert_close(cyclic(x, h=h.tolist()), expected)
    out = np.array([h, h])
    assert_close(cyclic(x, out=out, h=out[0]), expected)
    for params, cause in [
        ({}, "needs the param h"),
        ({"h": h, "g": h}, "no param named g"),
        ({"h": x}, "shape"),
    ]:
        with pytest.raises(tpcc.Error, match=cause):
            cyclic(x, **params)


def test_params_may_have_the_names_of_arguments():
    kernel = tpcc.compile("param x[1]; param out[1]; param self[1]; Diag(x) * Diag(out) * Diag(self)")
    assert_array_equal(kernel([2], x=[3], out_=[5], self=[7]), [210])


def test_split_layout_with_a_matrix_param():
    a, x = complex_data(3, 4), complex_data(5, 4)
    assert_close(tpcc.compile("param complex A[3, 4]; A", layout="split")(x, A=a), x @ a.T)


def test_prepared_kernels_keep_their_own_params(cyclic):
    h, x = complex_data(256), complex_data(2, 256)
    expected = x @ scipy.linalg.circulant(h).T
    first, second = cyclic.prepare(h=h), cyclic.prepare(h=2 * h)
    h[:] = 0
    assert not cyclic(x, h=h).any()
    assert_close(first(x), expected)
    assert_close(second(x), 2 * expected)


def test_integers_are_reduced_modulo_the_prime():
    kernel = tpcc.compile("J(3)", dtype="mod:7")
    assert_array_equal(kernel([-1, 2**63, 10**30]), [10**30 % 7, 2**63 % 7, 6])
    assert_array_equal(kernel(np.array([7, 8, 2**32 - 1], np.uint32)), [3, 1, 0])
    assert_array_equal(kernel(np.array([-128, 0, 9], np.int8)), [2, 0, 5])
    with pytest.raises(tpcc.Error, match="integers"):
        kernel([0.5, 1, 2])


def test_many_threads_share_a_kernel(cyclic):
    x, h = complex_data(64, 50, 256), complex_data(64, 256)
    prepared = cyclic.prepare(h=h[0])
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda i: (cyclic(x[i], h=h[i]), prepared(x[i])), range(64)))
    for i, (plain, ready) in enumerate(results):
        assert_array_equal(plain, cyclic(x[i], h=h[i]))
        assert_array_equal(ready, prepared(x[i]))


def test_kernels_pickle_into_another_process(cyclic):
    h, x = complex_data(256), complex_data(1, 256)
    script = "import pickle, sys; a, b, h, x = pickle.load(sys.stdin.buffer)\n"
    script += "pickle.dump((a(x, h=h), b(x)), sys.stdout.buffer)"
    data = pickle.dumps((cyclic, cyclic.prepare(h=h), h, x))
    answer = subprocess.run(
        [sys.executable, "-c", script], input=data, capture_output=True, check=True, env=os.environ
    )
    for y in pickle.loads(answer.stdout):
        assert_close(y, cyclic(x, h=h))


def test_a_kernel_that_the_first_release_pickled_still_runs():
    kernel = pickle.loads(Path(__file__).with_name("first_release.pickle").read_bytes())
    assert kernel.dtype == "complex64"
    assert kernel([3, 1], h=[1j, 5]).tolist() == [4j, 10]


def test_mend_is_another_name_for_the_hint():
    with pytest.raises(tpcc.Error) as refusal:
        tpcc.compile("Circulent([1, 2])")
    assert refusal.value.mend == refusal.value.hint == "did you mean Circulant?"
    error = pickle.loads(pickle.dumps(tpcc.Error("too long", mend="shorten it")))
    assert (error.hint, str(error)) == ("shorten it", "error: too long\n  shorten it")
    error.mend = "halve it"
    assert error.hint == "halve it"


def test_linear_operator_has_an_adjoint():
    h, x, y = complex_data(3), complex_data(6, 2), complex_data(8)
    kernel = pickle.loads(pickle.dumps(tpcc.compile("param h[3]; Conv(h, 6) * F(6)")))
    operator, matrix = kernel.as_linear_operator(h=h), kernel(np.eye(6), h=h).T
    assert_close(operator @ x, matrix @ x)
    assert_close(operator.H @ y, matrix.conj().T @ y)
    solution = scipy.sparse.linalg.lsqr(operator, matrix @ x[:, 0], atol=1e-14, btol=1e-14)[0]
    assert_allclose(solution, x[:, 0], atol=1e-10)


@pytest.mark.parametrize(
    ("formula", "matrix"),
    [
        ("Circulant([1, 3, 2, 0])", scipy.linalg.circulant([1, 3, 2, 0])),
        ("Conv([1, w(4)], 3)", scipy.linalg.convolution_matrix([1, -1j], 3)),
        ("Conv([1, 2, 3], 1)", np.array([[1], [2], [3]])),
    ],
)
@pytest.mark.filterwarnings("ignore:Calling .* on 'column vectors'")
def test_linear_operator_takes_batches(formula, matrix):
    forward = tpcc.compile(formula, target="scalar").as_linear_operator()
    for operator, a in [(forward, matrix), (forward.H, matrix.conj().T), (forward.T, matrix.T)]:
        for name, b in [("mat", a), ("rmat", a.conj().T)]:
            n = b.shape[1]
            on_vectors, on_matrices = getattr(operator, f"{name}vec"), getattr(operator, f"{name}mat")
            for x in (complex_data(n), complex_data(n, 1)):
                assert_close(on_vectors(x), b @ x)
            assert_close(on_matrices(complex_data(n, n)), b @ complex_data(n, n))
            if np.lib.NumpyVersion(scipy.__version__) < "1.18.0":
                # Its public methods refuse batches, so call the ones that later releases pass them to.
                on_vectors, on_matrices = getattr(operator, f"_{name}vec"), getattr(operator, f"_{name}mat")
            for x in (complex_data(max(n, 2), n), complex_data(n, 1, n), complex_data(n, n, n)):
                assert_close(on_vectors(x), x @ b.T)
            for x in (complex_data(n, n, 2), complex_data(n, n, n), complex_data(2, 3, n, 1)):
                assert_close(on_matrices(x), b @ x)
                if name == "mat" and np.lib.NumpyVersion(scipy.__version__) >= "1.18.0":
                    assert_close(operator @ x, b @ x)


def test_a_real_linear_operator_takes_complex_vectors():
    x = complex_data(4)
    assert_close(tpcc.compile("WHT(4)").as_linear_operator() @ x, scipy.linalg.hadamard(4) @ x)


def test_trailing_axes_may_multiply_to_the_size():
    x, weights = np.arange(48.0).reshape(2, 4, 6), np.arange(24.0).reshape(4, 6)
    square = tpcc.compile("param d[24]; F([4, 6]) * Diag(d)")
    assert np.allclose(square(x, d=weights), np.fft.fft2(x * weights))
    real, out = tpcc.compile("RDFT([4, 6])"), np.zeros((2, 8, 4)).swapaxes(1, 2)
    assert real(x).shape == (2, 32) and real(x, out=out) is out
    assert np.allclose(out, np.fft.rfft2(x).view(float))
    with pytest.raises(tpcc.Error, match=r"is for \(4, 6\)"):
        real(x.swapaxes(1, 2))
    dense = tpcc.compile("param A[4, 6]; A")
    assert np.allclose(dense(x[0, 0], A=weights.ravel()), weights @ x[0, 0])
    with pytest.raises(tpcc.Error, match="shape"):
        dense(x[0, 0], A=weights.T)


def test_a_kernel_multiplies_like_its_matrix():
    a = np.array([[1.0, 2, 3], [4, 5, 7]])
    kernel, columns = tpcc.compile(f"Mat({a.tolist()})"), np.arange(18.0).reshape(2, 3, 3)
    assert np.allclose(kernel @ [1, 0, 2], a @ [1, 0, 2]) and np.allclose(kernel @ columns, a @ columns)
    assert np.allclose(a.T @ kernel, a.T @ a)
    assert np.allclose(kernel @ tpcc.compile("J(3)") @ np.eye(3), a[:, ::-1])
    assert (tpcc.compile("param d[2]; Diag(d)").prepare(d=[2, 3]) @ [1, 1]).tolist() == [2, 3]


def test_a_notebook_shows_the_formula():
    assert tpcc.compile("F(2) ⊗ I(3)")._repr_latex_() == r"$F_{2} \otimes I_{3}$"
