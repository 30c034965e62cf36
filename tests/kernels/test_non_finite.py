"""A direct convolution multiplies no padding, so an infinity or a NaN reaches only the sums that hold it."""

import numpy as np
import pytest

import tpcc
from tests.support.catalog import translated
from tests.support.driver import run_kernels
from tests.support.toolchains import toolchain_for

FULL = pytest.mark.full
SHAPES = [(3, 4), (4, 3), (2, 2), (9, 70), (45, 6), (20, 21), (1, 5), (5, 1)]


def sums_of_terms(h, x):
    y = np.zeros((len(h) + len(x) - 1, *x.shape[1:]), x.dtype)
    with np.errstate(invalid="ignore"):
        for k, tap in enumerate(h):
            y[k : k + len(x)] += tap * x
    return y


def test_an_infinite_first_tap_leaves_the_last_outputs():
    kernel = tpcc.compile("param h[3]; Conv(h, 4)", algorithm="direct")
    assert kernel(np.ones(4), h=[np.inf, 1, 1]).tolist() == [np.inf] * 4 + [2, 1]


def test_constant_taps_that_outnumber_x_are_not_padded_into_it():
    kernel = tpcc.compile("Conv(1..90, 3)", algorithm="direct")
    x = np.array([1, np.nan, 2])
    assert np.array_equal(kernel(x), np.convolve(np.arange(1, 91), x), equal_nan=True)


@pytest.mark.parametrize("columns", [1, pytest.param(5, marks=FULL)])
@pytest.mark.parametrize(
    ("target", "dtype"),
    [
        ("native", "float32"),
        pytest.param("scalar", "complex128", marks=FULL),
        pytest.param("neon", "float64", marks=FULL),
        *(
            pytest.param(target, dtype, marks=FULL)
            for target in ("sse2", "avx", "avx512", "neon", "xmp", "dsp32", "wasm", "rvv", "helium")
            for dtype in ("complex64", "float64")
        ),
    ],
)
def test_only_the_sums_that_hold_it(target, dtype, columns):
    text = "".join(
        f"param h{i}[{m}]; kernel k{i} = Conv(h{i}, {n}) ⊗ I({columns})\n" for i, (m, n) in enumerate(SHAPES)
    )
    generator = np.random.default_rng(0)
    cases = []
    for m, n in SHAPES:
        h, x = (generator.integers(-3, 4, shape).astype(dtype) for shape in (m, (n, columns)))
        # At the same end of both, so that the other end of y is finite.
        end = generator.choice([0, -1])
        (h if m <= n else x)[end] = np.nan
        cases.append((h, x))
    inputs = [(x, {f"h{i}": h}) for i, (h, x) in enumerate(cases)]
    results = run_kernels(
        translated(text, dtype, target=target, algorithm="direct"), toolchain_for(target), inputs
    )
    for (h, x), outcomes in zip(cases, results, strict=True):
        for outcome in outcomes:
            assert not outcome.crash
            assert np.array_equal(outcome.y, sums_of_terms(h, x).ravel(), equal_nan=True), (len(h), len(x))
