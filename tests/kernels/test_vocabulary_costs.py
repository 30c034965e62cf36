"""The prelude's symbols compile to what an expert would write."""

import pytest

from tests.support.catalog import check_against_interpreter, translated


@pytest.mark.parametrize(
    ("plain", "dressed", "dtype"),
    [
        ("F(256)", "FFTShift(256) * F(256)", "complex64"),
        ("F(75)", "FFTShift(75) * F(75) * inverse(FFTShift(75))", "complex64"),
        pytest.param(
            "IF([32, 20])", "IF([32, 20]) * FFTShift([32, 20])", "complex128", marks=pytest.mark.full
        ),
        ("DCT(512, 4)", "MDCT(512)", "float32"),
    ],
)
def test_it_costs_no_pass_and_no_scratch(plain, dressed, dtype):
    translation = translated(f"kernel a = {plain}; kernel b = {dressed}", dtype, target="avx2")
    a, b = translation.codes
    assert b.trips <= a.trips and b.signature.work_bytes <= a.signature.work_bytes
    check_against_interpreter(translation)


@pytest.mark.parametrize(
    ("taps", "rule"),
    [
        ("K", "direct"),
        pytest.param("large", "padded-image", marks=pytest.mark.full),
        ("Mat([[0, 1, 0], [1, -4, 1], [0, 1, 0]])", "stencil"),
        ("Mat([[a * b for a in 1..9] for b in 2..10])", "separable"),
    ],
)
def test_an_image_filter_chooses_its_method(taps, rule):
    text = f'param K[3, 4]; param large[21, 20]; Conv({taps}, [44, 70], "same")'
    translation = translated(text, "float32", target="avx2")
    assert translation.codes[0].rules[0].rule == rule
    check_against_interpreter(translation)
