"""The work area and the C stay small, whatever the size's factors."""

import pytest

from tests.support.catalog import translated

full = pytest.mark.full


@pytest.mark.parametrize(
    ("formula", "dtype"),
    [
        pytest.param("DCT(4099, 4)", "float64", marks=full),
        pytest.param("DCT(10314, 1)", "float32", marks=full),
        ("F(4096) * I(4096, 100)", "complex128"),
        pytest.param("f(x[512]) = x / sum(abs(x)); (f * WHT(512))^40", "float32", marks=full),
        ("F(2^20) * I(2^20, 4096)", "complex128"),
        pytest.param("DST(25577, 3)", "float32", marks=full),
        pytest.param("DCT(1048573, 4)", "float64", marks=full),
        pytest.param("DST(2^20, 1)", "float32", marks=full),
        pytest.param("F(2 * 524287)", "complex64", marks=full),
    ],
)
def test_work_is_at_most_32_times_x_and_the_c_2_megabytes(formula, dtype):
    translation = translated(formula, dtype, target="avx512")
    (signature,) = translation.signatures
    assert signature.work_bytes <= 32 * signature.x.bytes
    assert len(translation.source) <= 2_000_000
