import numpy as np
import pytest
import scipy.fft

import tpcc

REAL = np.random.default_rng(0).standard_normal((4, 4, 5))
COMPLEX = REAL + 1j * REAL[::-1]


def assert_like_scipy(name, x, *arguments, **keywords):
    function, original = getattr(scipy.fft, name), np.copy(x)
    expected = function(x, *arguments, **keywords)
    with scipy.fft.set_backend(tpcc.scipy_backend, only=True):
        actual = function(x, *arguments, **keywords)
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    assert np.linalg.norm(actual - expected) <= 10 * np.finfo(actual.dtype).eps * np.linalg.norm(expected)
    assert np.array_equal(x, original)


@pytest.mark.parametrize("norm", [None, "ortho", "forward"])
@pytest.mark.parametrize("name", ["fft", "ifft", "rfft", "irfft", "hfft", "ihfft"])
def test_fourier_transforms(name, norm):
    x = REAL if name in ("rfft", "ihfft") else COMPLEX
    assert_like_scipy(name, x, 5, axis=0, norm=norm)
    assert_like_scipy(name + "2", x, s=(4, 5), norm=norm)
    assert_like_scipy(name + "n", x, s=(4, 5), axes=(2, 0), norm=norm)


@pytest.mark.parametrize("name", ["fftn", "rfftn", "irfftn", "dctn", "idstn"])
def test_default_lengths_and_axes(name):
    assert_like_scipy(name, REAL)
    assert_like_scipy(name, REAL, s=(-1, 4))
    assert_like_scipy(name, REAL, axes=1)


@pytest.mark.parametrize("kind", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["dct", "idct", "dst", "idst"])
def test_cosine_and_sine_transforms(name, kind):
    for keywords in [{}, {"norm": "forward"}, {"norm": "ortho"}, {"norm": "ortho", "orthogonalize": False}]:
        assert_like_scipy(name, REAL, kind, n=5, axis=1, **keywords)
    assert_like_scipy(name + "n", REAL, kind, s=(5, 5), orthogonalize=True)


@pytest.mark.parametrize("x", [REAL.astype(np.float32), REAL.astype(np.float16), [1, 2, 3, 4, 5]])
@pytest.mark.parametrize("name", ["fft", "rfft", "dct"])
def test_precision_follows_the_input(name, x):
    assert_like_scipy(name, x)


def test_a_cosine_transform_of_complex_data():
    assert_like_scipy("dct", COMPLEX)


@pytest.mark.parametrize(
    "call",
    [
        lambda: scipy.fft.fft(REAL.astype(np.longdouble)),
        lambda: scipy.fft.fht(REAL, 0.1, 0.5),
        lambda: scipy.fft.fft(REAL, n=0),
        lambda: scipy.fft.fft(REAL, axis=3),
        lambda: scipy.fft.fft(REAL, norm="unitary"),
        lambda: scipy.fft.fftn(REAL, axes=(0, 0)),
        lambda: scipy.fft.rfft(COMPLEX),
        lambda: scipy.fft.dct(REAL, type=5),
    ],
)
def test_the_rest_is_declined(call):
    with scipy.fft.set_backend(tpcc.scipy_backend, only=True), pytest.raises(NotImplementedError):
        call()
