"""Operators from Python: several arguments, and kinds that differ between the arguments and y."""

import pickle

import numpy as np
import pytest

import tpcc
from tests.support.toolchains import sampled, toolchain_for

full = pytest.mark.full
MIX = "kernel mix(complex a[6], real b[6], real g[1]) = [a * b * g, sum(a) - b[0]]"
SCALED = "param real h[4]; kernel k(a[4], b[4]) = (Circulant(h) * a) * b - a"
GENERATOR = np.random.default_rng(0)


def real(*shape):
    return GENERATOR.standard_normal(shape)


def complex_(*shape):
    return real(*shape) + 1j * real(*shape)


def mixed(a, b, g):
    products = a * b * g
    last = a.sum(-1, keepdims=True) - b[..., :1]
    return np.concatenate([products, np.broadcast_to(last, (*products.shape[:-1], 1))], -1)


def scaled(a, b, h):
    return np.fft.ifft(np.fft.fft(h) * np.fft.fft(a)).real * b - a


def assert_close(y, expected):
    assert y.shape == expected.shape
    np.testing.assert_allclose(y, expected, atol=1e-12)


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "batch"])
def mix(request):
    return tpcc.compile(MIX, dtype="float64", target="scalar", batch=request.param)


def test_each_argument_has_its_own_kind(mix):
    a, b, g = complex_(6), real(6), real(1)
    y = mix(a, b, g)
    assert_close(y, mixed(a, b, g))
    assert y.dtype == np.complex128 and y.ctypes.data % 64 == 0
    assert (mix.dtype, mix.shape) == (np.float64, (7, 6))
    assert mix.arguments == {"a": (6,), "b": (6,), "g": (1,)}
    assert_close(mix(a.real.tolist(), range(6), 2), mixed(a.real, np.arange(6), 2))


@pytest.mark.parametrize(
    "batches",
    [((5,), (5,), (5,)), ((5,), (), ()), ((), (), (9,)), ((3, 1), (4,), (2, 1, 1)), ((0,), (), (1,))],
)
def test_batches_broadcast(mix, batches):
    a, b, g = complex_(*batches[0], 6), real(*batches[1], 6), real(*batches[2], 1)
    assert_close(mix(a, b, g), mixed(a, b, g))


def test_any_strides_and_any_axis(mix):
    a, b, g = complex_(5, 12)[::-1, ::2], real(6, 5).T, real(1)
    assert_close(mix(a, b, g), mixed(a, b, g))
    assert_close(mix(a.T, b.T, g, axis=0), mixed(a, b, g).T)
    assert_close(mix(a[0], b.T, g, axis=0), mixed(a[0], b, g).T)
    out = np.zeros((5, 14), complex)
    mix(a, b, g, out=out[:, ::-2])
    assert_close(out[:, ::-2], mixed(a, b, g))
    assert not out[:, ::2].any()


@pytest.mark.parametrize("batch", [(), (4,)])
def test_out_may_overlap_any_argument(mix, batch):
    out, g = complex_(*batch, 7), real(1)
    a, b = out[..., 1:], out.view(float)[..., :6]
    expected = mixed(a, b, g)
    assert mix(a, b, g, out=out) is out
    assert_close(out, expected)


@full
def test_a_large_batch_compiles_the_batch_function():
    kernel = tpcc.compile(MIX, dtype="float64")
    a, b, g = complex_(12000, 6), real(6), real(12000, 1)
    assert_close(kernel(a, b, g), mixed(a, b, g))
    assert kernel._runner._batch_runner is not None


def test_in_place_only_the_first_argument_is_y():
    text = "kernel k(a[2], b[2]) = [b[1] + a[1] * a[0], b[0] + a[0]]"
    kernel = tpcc.compile(text, target="scalar", in_place=True)
    for name in "ab":
        arrays = {"a": np.array([2.0, 3]), "b": np.array([10.0, 20])}
        assert kernel(*arrays.values(), out=arrays[name]).tolist() == [26, 12]


def test_several_last_axes_make_a_vector():
    kernel = tpcc.compile("kernel k(a[6], b[6]) = (F([2, 3]) * a) * b", target="scalar")
    a, b = complex_(4, 2, 3), complex_(2, 3)
    assert_close(kernel(a, b), np.fft.fft2(a) * b)
    assert_close(kernel(a, b, out=np.empty((4, 6), complex)), (np.fft.fft2(a) * b).reshape(4, 6))


def test_wrong_arguments_are_named(mix):
    a, b = complex_(6), real(6)
    for arguments, cause in [
        ((a, a, 1), "b is complex, but the kernel takes float64"),
        ((a, b[:5], 1), r"b has the shape \(5,\), but mix takes vectors of 6"),
        ((a, b, "one"), "g holds"),
        ((complex_(2, 6), real(3, 6), 1), r"do not broadcast: \(2,\) of a, \(3,\) of b, \(\) of g"),
    ]:
        with pytest.raises(tpcc.Error, match=cause):
            mix(*arguments)
    with pytest.raises(tpcc.Error, match="out is float64"):
        mix(a, b, 1, out=real(7))
    with pytest.raises(tpcc.Error, match="no axis 1"):
        mix(a, b, [1], axis=1)
    with pytest.raises(TypeError, match=r"3 arguments by position \(a, b, g\), not 2"):
        mix(a, b)
    with pytest.raises(TypeError, match="not 4; give the rest as keywords: out"):
        mix(a, b, 1, np.empty(7, complex))


@pytest.mark.parametrize("target", sampled(["scalar", "wasm", "portable"], "scalar", "wasm"))
@pytest.mark.parametrize("batch", sampled([False, True], True))
def test_params_prepare_and_pickles(target, batch):
    if target == "wasm":
        toolchain_for(target)
    kernel = tpcc.compile(SCALED, dtype="float64", target=target, batch=batch)
    a, b, h = real(9, 4), real(9, 4), real(4)
    assert_close(kernel(a[0], b[0], h=h), scaled(a[0], b[0], h))
    assert_close(kernel(a, b[::-1], h=h), scaled(a, b[::-1], h))
    prepared = pickle.loads(pickle.dumps(kernel.prepare(h=h)))
    assert_close(prepared(a[0], b[0]), scaled(a[0], b[0], h))
    assert_close(prepared(a, b[0]), scaled(a, b[0], h))
    assert_close(prepared(a.T, b.T, axis=0), scaled(a, b, h).T)


def test_every_argument_takes_the_sample_type():
    kernel = tpcc.compile("kernel k(complex a[3], real b[3]) = a * b", x_type="int16", target="scalar")
    a, b = np.arange(24, dtype=np.int16).reshape(4, 6), np.array([1, -2, 3], np.int16)
    assert_close(kernel(a, b), a.astype(float).view(complex) * b)


def test_residues_are_reduced():
    kernel = tpcc.compile("kernel k(a[3], b[3]) = sum(a * b)", dtype="mod:17", target="scalar")
    assert kernel([[1, 2, 3], [-1, 40, 0]], [4, 5, 6]).tolist() == [[32 % 17], [196 % 17]]


def test_a_lone_argument_takes_out_by_position():
    kernel = tpcc.compile("kernel k(complex z[4]) = real(z) * imag(z)", target="scalar", in_place=True)
    z, out = complex_(3, 4), np.empty((3, 4))
    assert kernel(z, out) is out
    assert_close(out, z.real * z.imag)
    expected = z[0].real * z[0].imag
    assert_close(kernel(z[0], out=z[0].view(float)[:4]), expected)


def test_a_family_and_a_stream():
    family = tpcc.compile("kernel k(a[n], b[2 * n]) = sum(a) * b for n in [2, 3]", target="scalar")
    for n, member in family.items():
        a, b = real(n), real(5, 2 * n)
        assert_close(member(a, b), a.sum() * b)
    energy = tpcc.compile("e(z[4]) = sum(real(z * conj(z))); stream(e, 2, 1)", dtype="complex128").open()
    signal = complex_(12)
    y = np.concatenate([energy(signal[:4]), energy(signal[4:])])
    assert_close(y, np.convolve(abs(signal) ** 2, np.ones(4))[1:12:2])


def test_only_a_linear_operator_is_a_matrix(mix):
    square = tpcc.compile("kernel square(x[4]) = x * x", target="scalar")
    linear = tpcc.compile("kernel k(real x[4]) = F(4) * (x * [1, 2, 3, 4])", target="scalar")
    uses = [lambda k: k.T, lambda k: k.H, lambda k: k.as_linear_operator(), lambda k: np.ones(4) @ k]
    for use in uses:
        with pytest.raises(tpcc.Error, match="needs a matrix, and square is not linear"):
            use(square)
    for use in [*uses, lambda k: k @ np.ones(6), lambda k: k.prepare() @ np.ones(6)]:
        with pytest.raises(tpcc.Error, match="mix takes several"):
            use(mix)
    matrix, z = np.fft.fft(np.diag([1, 2, 3, 4]), axis=0), complex_(4)
    assert_close(linear.H(z), matrix.conj().T @ z)
    assert_close(linear.as_linear_operator() @ z, matrix @ z)
