"""`tpcc.fft`, against `scipy.fft`."""

import inspect
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
import scipy.fft

import tpcc.fft
from tests.support.toolchains import sampled
from tpcc.fft import plans

pytestmark = pytest.mark.usefixtures("fft_cache")

FOURIER = ["fft", "ifft", "rfft", "irfft", "hfft", "ihfft"]
TRIGONOMETRIC = ["dct", "idct", "dst", "idst"]
TYPES = {"float64": ["f8", "c16", ">f8", ">c16", "i2", "?"], "float32": ["f4", "c8", "f2", ">c8"]}


def assert_like_scipy(name, x, *arguments, **keywords):
    original = np.copy(x)
    expected = getattr(scipy.fft, name)(original.copy(), *arguments, **keywords)
    actual = getattr(tpcc.fft, name)(x, *arguments, **keywords)
    case = f"{name} of {original.dtype} {original.shape}, {arguments}, {keywords}"
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype), case
    assert actual.flags.carray and not np.shares_memory(actual, x), case
    # y may be small because its terms cancel. x bounds the size that it would have otherwise.
    size = max(np.linalg.norm(expected), np.abs(original.astype(complex)).max(initial=0))
    assert np.linalg.norm(actual - expected) <= 10 * np.finfo(actual.dtype).eps * size, case
    assert np.array_equal(x, original), case


def random_array(random, shape, dtype):
    """In any layout: strided, reversed, transposed, unaligned or read-only."""
    values = 3 * random.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 3j * random.standard_normal(shape)
    x = values.astype(dtype)
    match random.integers(6):
        case 0:
            return np.repeat(x, 2, -1)[..., ::-2]
        case 1:
            return np.asfortranarray(x)
        case 2:
            return np.frombuffer(b"-" + x.tobytes(), dtype, offset=1).reshape(shape)
    return x


def random_call(random, precision):
    def pick(values):
        return values[random.integers(len(values))]

    name, rank = pick(FOURIER + TRIGONOMETRIC), random.integers(1, 5)
    longest = [3000, 90, 24, 9][rank - 1]
    shape = [int(random.integers(2, pick([5, longest]) + 1)) for _ in range(rank)]
    dtype = pick([each for each in TYPES[precision] if "c" not in each or name not in ("rfft", "ihfft")])
    keywords = {"norm": pick([None, "backward", "ortho", "forward"]), "overwrite_x": pick([False, True])}
    if name in TRIGONOMETRIC:
        keywords["type"] = pick([1, 2, 3, 4])
        if "c" not in dtype:
            keywords["orthogonalize"] = pick([None, False, True])
    shortest = 2 if keywords.get("type") == 1 else 1
    axes = [int(axis) - pick([0, rank]) for axis in random.permutation(rank)[: random.integers(1, rank + 1)]]
    lengths = [int(random.integers(shortest, 2 * shape[axis])) for axis in axes]
    if random.integers(2):
        keywords |= {"axis": axes[0], "n": pick([None, lengths[0]])}
    else:
        name += "n"
        keywords |= {"axes": pick([None, axes]), "s": pick([None, [pick([-1, n, n]) for n in lengths]])}
    return name, random_array(random, shape, dtype), keywords


@pytest.mark.parametrize("seed", sampled(range(60), 0, 1, 2))
@pytest.mark.parametrize("precision", sampled(TYPES, "float64"))
def test_random_calls(precision, seed):
    random = np.random.default_rng(seed)
    for _ in range(300):
        name, x, keywords = random_call(random, precision)
        assert_like_scipy(name, x, **keywords)


@pytest.mark.parametrize("name", FOURIER + TRIGONOMETRIC)
def test_unusual_arguments(name):
    x = np.random.default_rng(0).standard_normal((3, 4, 5))
    assert_like_scipy(name, x.tolist(), n=np.array(7), axis=np.int8(1))
    assert_like_scipy(name, x.astype(object))
    assert_like_scipy(name, x[:0])
    assert_like_scipy(name, x[:, :0], n=3, axis=1)
    assert_like_scipy(name + "n", x, s=4, axes=np.array([0]))
    assert_like_scipy(name + "n", x[..., :1])
    if name in FOURIER:
        assert_like_scipy(name + "2", x)


def test_with_no_axes_x_stays_as_it_is():
    x = np.eye(2)
    assert tpcc.fft.fftn(x, axes=()) is x and tpcc.fft.dctn(x, axes=()) is x


def test_the_spectrum_of_real_data_is_exactly_symmetric():
    for n, function in product([12, 77, 101], [tpcc.fft.fft, tpcc.fft.ifft]):
        y = function(np.random.default_rng(n).standard_normal(n))
        assert np.array_equal(y, y[-np.arange(n)].conj())


def test_orthogonalize_holds_for_complex_data():
    re, im = np.random.default_rng(0).standard_normal((2, 6))
    expected = scipy.fft.dct(re, orthogonalize=True) + 1j * scipy.fft.dct(im, orthogonalize=True)
    assert np.allclose(tpcc.fft.dct(re + 1j * im, orthogonalize=True), expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "x", "keywords"),
    [
        ("fft", [], {}),
        ("fft", 3.0, {}),
        ("fft", [1, 2], {"n": 0}),
        ("fft", [1, 2], {"n": 2.0}),
        ("fft", [1, 2], {"axis": 1}),
        ("fft", [1, 2], {"norm": "unitary"}),
        ("fft", [1, 2], {"workers": 0}),
        ("fft", [1, 2], {"workers": -(10**6)}),
        ("fft", [1, 2], {"plan": 1}),
        ("fft", ["a"], {}),
        ("fft2", [1, 2], {}),
        ("fftn", [1, 2], {"s": (2.0,)}),
        ("fftn", [1, 2], {"s": (2, 2)}),
        ("fftn", [1, 2], {"s": (-2,)}),
        ("fftn", [[1, 2]], {"s": (2, 2), "axes": 0}),
        ("fftn", [[1, 2]], {"axes": (1, -1)}),
        ("fftn", [[1, 2]], {"plan": 1}),
        ("rfft", [1j, 2], {}),
        ("ihfftn", [1j, 2], {}),
        ("rfftn", [1, 2], {"axes": ()}),
        ("irfft", [1], {}),
        ("dct", [1, 2], {"type": 5}),
        ("dct", [1], {"type": 1}),
    ],
)
def test_errors_have_scipys_types(name, x, keywords):
    tpcc.fft.fft([1, 2], n=2), tpcc.fft.fftn([1, 2], s=(2,))  # These are kept, but must not serve 2.0.
    with pytest.raises((ValueError, TypeError, IndexError, RuntimeError)) as expected:
        getattr(scipy.fft, name)(x, **keywords)
    with pytest.raises(expected.type):
        getattr(tpcc.fft, name)(x, **keywords)


@pytest.mark.skipif(np.dtype(np.longdouble).itemsize == 8, reason="long double is double here")
def test_long_double_is_not_rounded_in_silence():
    with pytest.raises(TypeError, match="as precise as float64"):
        tpcc.fft.fft(np.ones(4, np.longdouble))


def test_it_has_scipys_functions_and_their_arguments():
    def arguments(function):
        return [(each.name, each.default) for each in inspect.signature(function).parameters.values()]

    names = [name for name in scipy.fft.__all__ if not name.endswith(("_backend", "_workers"))]
    assert set(names) <= set(tpcc.fft.__all__)
    for name in names:
        ours = getattr(tpcc.fft, name)
        assert pickle.loads(pickle.dumps(ours)) is ours
        if not name.endswith(("freq", "_len")):
            assert arguments(ours) == arguments(getattr(scipy.fft, name))


@pytest.mark.parametrize(("real", "primes"), [(False, [2, 3, 5, 7, 11]), (True, [2, 3, 5])])
def test_fast_lengths(real, primes):
    for n in [*range(300), 10007, 2**31 + 1, 10**12 + 1]:
        assert tpcc.fft.next_fast_len(n, real) == scipy.fft.next_fast_len(n, real)
    fast = [n for n in range(1, 300) if np.prod(primes, dtype=object) ** 9 % n == 0]
    for n in range(1, 300):
        assert tpcc.fft.prev_fast_len(n, real) == max(each for each in fast if each <= n)
    with pytest.raises(ValueError, match="from 0"):
        tpcc.fft.next_fast_len(-1)


@pytest.mark.parametrize("n", [1, 63, 64])
@pytest.mark.parametrize(("mu", "bias"), [(0, 0), (0.3, -0.4), (-2.5, 0.8), (200, 0.1), (-3, 0), (-4, 1)])
def test_hankel_transforms(n, mu, bias):
    a = np.random.default_rng(n).standard_normal((2, n))
    offset = tpcc.fft.fhtoffset(0.1, mu, 0.2, bias)
    assert offset == pytest.approx(scipy.fft.fhtoffset(0.1, mu, 0.2, bias), abs=1e-13)
    for name in ("fht", "ifht"):
        ours, theirs = (getattr(module, name)(a, 0.1, mu, offset, bias) for module in (tpcc.fft, scipy.fft))
        assert np.linalg.norm(ours - theirs) <= 1e-12 * np.linalg.norm(theirs)


@pytest.mark.parametrize(("name", "bias"), [("fht", -1.5), ("ifht", 1.5)])
def test_a_singular_hankel_transform_warns(name, bias):
    a = np.random.default_rng(0).standard_normal(16)
    with pytest.warns(UserWarning, match="mean is dropped"):
        ours = getattr(tpcc.fft, name)(a, 0.1, 0.5, bias=bias)
    with pytest.warns(UserWarning):
        assert np.allclose(ours, getattr(scipy.fft, name)(a, 0.1, 0.5, bias=bias), rtol=0, atol=1e-12)


@pytest.mark.parametrize("shape", [(3, 70001), (700, 300), (2, 300, 400), (40, 50, 110)])
def test_workers_share_the_vectors(shape, monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 3)
    x = np.random.default_rng(0).standard_normal(shape)
    for name in ("rfftn", "dctn"):
        assert_like_scipy(name, x, workers=3)


def test_threads_share_plans_that_come_and_go(monkeypatch):
    monkeypatch.setattr(plans, "_MOST_POOLS", 3)

    def calls(seed):
        random = np.random.default_rng(seed)
        for n in random.integers(2000, 2008, 100):
            assert_like_scipy("fft", random.standard_normal(n) + 1j)

    with ThreadPoolExecutor(4) as executor:
        list(executor.map(calls, range(4)))


def test_the_memory_of_plans_is_bounded(monkeypatch):
    monkeypatch.setattr(plans, "_MOST_BYTES", 4_000_000)
    for n in range(500, 600):
        tpcc.fft.fft(np.ones(n, complex))
    areas = [work for plan in plans._plans.values() for work in plan._pool.idle]
    assert 2_000_000 < sum(map(len, areas)) <= 4_000_000


IN_A_NEW_PROCESS = """
import os, sys, threading
import tpcc
assert "numpy" not in sys.modules
sys.modules["scipy"] = None
assert tpcc.fft.idct(tpcc.fft.dct([3, 1, 2])).round(9).tolist() == [3, 1, 2]
assert "tpcc.pipeline" not in sys.modules and "jinja2" not in sys.modules

# The fork inherits a lock that another thread holds.
holder = threading.Thread(target=tpcc.fft.plans._lock.acquire)
holder.start(), holder.join()
if os.fork() == 0:
    os._exit(int(tpcc.fft.fft([1j] * 7)[0].imag.round()))
assert os.waitstatus_to_exitcode(os.wait()[1]) == 7
"""


def test_a_new_process_needs_neither_scipy_nor_the_compiler_and_may_fork():
    result = subprocess.run([sys.executable, "-c", IN_A_NEW_PROCESS], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
