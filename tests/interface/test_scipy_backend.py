import subprocess
import sys

import numpy as np
import pytest
import scipy.fft

import tpcc
from tests.support.toolchains import sampled

pytestmark = pytest.mark.usefixtures("fft_cache")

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


@pytest.mark.parametrize("dtype", sampled(["float32", "float16", None], None))
@pytest.mark.parametrize("name", ["fft", "rfft", "dct"])
def test_precision_follows_the_input(name, dtype):
    assert_like_scipy(name, REAL.astype(dtype) if dtype else [1, 2, 3, 4, 5])


def test_a_cosine_transform_of_complex_data():
    assert_like_scipy("dct", COMPLEX)


@pytest.mark.parametrize("norm", [None, "ortho"])
@pytest.mark.parametrize("case", [("dct", 1), ("dct", 2), ("idst", 2), ("dctn", 3)], ids=str)
def test_complex_data_with_orthogonalize(case, norm):
    name, kind = case
    for orthogonalize in (True, False):
        assert_like_scipy(name, COMPLEX[0, :, :4], kind, norm=norm, orthogonalize=orthogonalize)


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


# These settings last as long as the process, so they are tried in another.
LASTING_SETTINGS = """
import numpy as np, pytest, tpcc
from scipy import fft
from tpcc.fft.calls import _for_axis

def is_ours():
    before = _for_axis.cache_info()
    assert fft.fft([3, 1]).tolist() == [4, 2]
    return _for_axis.cache_info() != before

x = np.arange(4, dtype=np.longdouble)
def declined():
    return np.concatenate([fft.fft(x), fft.fht(x, 0.1, 0.5), fft.fftn(np.eye(2), axes=())[0]])
expected = declined()

with fft.set_backend(tpcc.scipy_backend):
    assert np.array_equal(declined(), expected)
assert not is_ours()
fft.register_backend(tpcc.scipy_backend)
assert np.array_equal(declined(), expected) and is_ours()

fft.set_global_backend(tpcc.scipy_backend)
assert np.array_equal(declined(), expected) and is_ours()
with pytest.raises(ValueError, match="invalid number of data points"):
    fft.fft([1, 2], n=0)

fft.set_global_backend(tpcc.scipy_backend, only=True)
assert is_ours()
with pytest.raises(NotImplementedError):
    declined()

fft.set_global_backend("scipy")
assert not is_ours()
"""


def test_a_global_or_registered_backend_leaves_the_rest_to_scipy():
    result = subprocess.run([sys.executable, "-c", LASTING_SETTINGS], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
