"""`tpcc verify` must fail wrong kernels, and pass right ones whose formulas cancel."""

from dataclasses import replace

import pytest

from tests.support.catalog import translated
from tests.support.toolchains import sampled
from tpcc.pipeline import framed
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify


def verdict(formula, dtype=None, before="", after="", **options):
    """Verifies the formula's kernel with C statements put around its body."""
    (code,) = translated(formula, dtype, **options).codes
    code = replace(code, bodies={**code.bodies, "": [before, "{", *code.bodies[""], "}", after]})
    translation = framed([code], "")
    return verify(code, *load(translation.signatures, translation.source, translation.header))


@pytest.mark.parametrize(
    ("formula", "dtype", "before", "after", "cause"),
    [
        ("F(64)", "complex128", "", "y[7] *= 1 + 1e-11;", "more than rounding"),
        ("F(64)", "complex64", "", "y[7] *= 1.002f;", "more than rounding"),
        (
            "10^-20 * WHT(8) * Diag([10^20 for k in 1..8])",
            None,
            "",
            "y[0] *= 1.000001;",
            "more than rounding",
        ),
        ("F(8) - conj(F(8, 1))", None, "", "y[0] += 1e-10;", "more than rounding"),
        ("O(4)", None, "", "y[0] = 1e-300;", "more than rounding"),
        ("F(16)", "mod:257", "", "y[3] = y[3] ? y[3] : 257;", "values differ"),
        ("F(8)", None, "", "y[0] = 1 / (y[0] - y[0]);", "infinities"),
        ("F(8)", None, "double kept = y[5];", "y[5] = kept;", "unwritten"),
        ("F(8)", None, "", "((double *)x)[1] = 0;", "changes x"),
        ("param h[2]; Diag(h)", None, "", "((double *)param_h)[1] = 0;", "changes h"),
        ("F(8)", None, "", "y[16] = 0;", "outside y"),
        ("F(8)", None, "", "((char *)work)[KERNEL_WORK_BYTES] = 0;", "outside work"),
        ("10^38 * Ones(1, 100)", "float32", "", "", "overflow float32"),
    ],
)
def test_a_wrong_kernel_fails(formula, dtype, before, after, cause):
    result = verdict(formula, dtype, before, after, target="scalar")
    assert not result.passed
    assert cause in result.summary


def test_a_kernel_that_is_wrong_only_in_place_fails():
    assert not verdict("F(8)", after="if (x == y) y[0] = 0;", in_place=True).passed


@pytest.mark.parametrize("dtype", sampled(["complex128", "complex64"], "complex64"))
@pytest.mark.parametrize(
    "formula",
    [
        "O(3, 2)",
        "IF(60) * F(60) - I(60)",
        "(1 + 1/10000) * F(32) - F(32)",
        "Pick(35, [3]) * F(35) * Ones(35, 1)",
        "Mat([[1, 1, -1]]) * Mat([[0.1], [0.2], [0.3]])",
        "10^-25 * F(12)",
    ],
)
def test_cancellation_is_no_fault(formula, dtype):
    result = verdict(formula, dtype)
    assert result.passed, result.summary


def test_a_fixed_point_stream_whose_window_reaches_back_several_blocks(cli):
    assert "ok" in cli("verify", "-e", "stream(WHT(16) / 32, 4, 4)", "--dtype", "q15").out
