"""Operators at values and shapes that ordinary ones seldom reach."""

import numpy as np
import pytest

import tpcc


def test_a_power_of_a_complex_zero_is_as_in_numpy():
    kernel = tpcc.compile("kernel k(a[6], b[6]) = a^b", dtype="complex128", target="scalar")
    a, b = np.array([0, 0, 0, 0, 2j, 2j]), np.array([0, 2, 0.5, 1 + 1j, 0, 2])
    np.testing.assert_allclose(kernel(a, b), [1, 0, 0, 0, 1, -4], atol=1e-14)


def test_two_passes_that_write_y_do_not_both_put_their_inputs_there():
    kernel = tpcc.compile(
        """
        scaled(low[64], high[64]) = [(Mat(A) * low) / sum(abs(high)), abs(high)]
        split(u[128]) = scaled(u[0..63], u[64..127])
        kernel k(x[128]) = split(Mat(B) * x)
        """,
        defines={"A": (a := _matrix(64)).tolist(), "B": (b := _matrix(128)).tolist()},
        dtype="float64",
        target="scalar",
    )
    x = np.cos(np.arange(128.0))
    low, high = np.split(b @ x, 2)
    np.testing.assert_allclose(kernel(x), [*(a @ low / abs(high).sum()), *abs(high)], atol=1e-10)


def _matrix(n):
    return np.random.default_rng(n).integers(-9, 9, (n, n))


@pytest.mark.parametrize(("matrix", "transform"), [("F", np.fft.fft), ("IF", np.fft.ifft)])
def test_a_negative_real_bin_of_a_real_signal_has_the_angle_pi(matrix, transform):
    kernel = tpcc.compile(f"kernel k(real x[16]) = angle({matrix}(16) * x)", target="scalar")
    x = -np.eye(16)[0]
    assert (transform(x).real < 0).all()
    np.testing.assert_allclose(kernel(x)[[0, 8]], np.pi)


@pytest.mark.parametrize("factor", ["0.1", 'window("hamming", 16)'])
def test_all_users_of_a_vector_see_the_same_rounding(factor):
    kernel = tpcc.compile(f"below_top(v) = max(v) - v; kernel k(x[16]) = below_top({factor} * x)")
    for x in np.random.default_rng(0).standard_normal((20, 16)):
        assert kernel(x).min() == 0


@pytest.mark.parametrize(("n", "pin"), [(18, {"algorithm": "prime-factor"}), (16, {"radix": 16})])
def test_a_pin_reaches_the_dft_of_a_real_signal(n, pin):
    kernel = tpcc.compile(f"kernel k(real x[{n}]) = abs(F({n}) * x)", target="scalar", **pin)
    x = np.cos(np.arange(n) ** 2)
    np.testing.assert_allclose(kernel(x), abs(np.fft.fft(x)), atol=1e-13)


def test_a_product_minus_itself_is_zero():
    kernel = tpcc.compile("kernel k(a[16], b[16]) = a * b - b * a")
    assert not kernel(*np.random.default_rng(0).standard_normal((2, 16))).any()
