"""Operators at values and shapes that ordinary ones seldom reach."""

import numpy as np

import tpcc


def test_a_power_of_a_complex_zero_is_as_in_numpy():
    kernel = tpcc.compile("kernel k(a[6], b[6]) = a^b", dtype="complex128")
    a, b = np.array([0, 0, 0, 0, 2j, 2j]), np.array([0, 2, 0.5, 1 + 1j, 0, 2])
    np.testing.assert_allclose(kernel(a, b), [1, 0, 0, 0, 1, -4], atol=1e-14)
