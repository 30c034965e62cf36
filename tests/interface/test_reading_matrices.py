"""What helps a person to see a formula: show, false asserts, explain, and hints."""

import csv
import json

import numpy as np
import pytest

import tpcc
from tests.language.language_support import assert_close, matrix, refusal


def cells(cli, text, *options):
    return list(csv.reader(cli("show", "-e", text, "--format", "csv", *options).out.splitlines()))


def test_show_prints_exact_entries(cli):
    assert cells(cli, "F(8)")[3][:4] == ["1", "w(8, 3)", "1j", "w(8)"]
    assert cells(cli, "IF(6) * F(6) / 3 + 1e-40 * I(6)")[1][:2] == ["0", "1/3"]
    assert cells(cli, "Diag([1e-40, pi, -sqrt(2)])") == [
        ["1e-40", "0", "0"],
        ["0", "3.14159", "0"],
        ["0", "0", "(-sqrt(2))"],
    ]
    assert cells(cli, "F(4)", "--dtype", "mod:17")[1] == ["1", "13", "16", "4"]
    assert cells(cli, "param h[2]; Circulant(h, -2) + I(2)") == [
        ["1 + h[0]", "(-2*h[1])"],
        ["h[1]", "1 + h[0]"],
    ]
    assert r"1 & \omega_{3}^{1} & \omega_{3}^{2} \\" in cli("show", "-e", "F(3)", "--format", "latex").out


@pytest.mark.parametrize("text", ["DCT(5, 4)", 'F(7, norm="ortho")', "RDFT(6) * DST(6)^0 / 7", "MDCT(4)"])
def test_what_show_prints_reads_back(text, cli):
    assert_close(matrix(f"Mat({cells(cli, text)})".replace("'", "")), matrix(text))


def test_show_cuts_a_large_matrix_short(cli):
    result = cli("show", "-e", "F(4096)", "--size", 2)
    assert result.out.split() == [
        "kernel:",
        "4096",
        "x",
        "4096",
        "1",
        "1",
        "...",
        "1",
        "w(4096)",
        "...",
        "...",
        "...",
        "...",
    ]
    assert "cut short" in result.err


@pytest.mark.parametrize("text", ["param A[2, 2]; A * A", "param complex h[2]; Diag(conj(h))"])
def test_show_refuses_entries_that_are_not_linear(text, cli):
    assert "not linear" in cli("show", "-e", text, status=1).err


@pytest.mark.parametrize(
    ("claim", "dtype", "words"),
    [
        ("F(8) == IF(8)", None, "is 8 times the conjugate of the right side"),
        ("L(6, 2) == L(6, 3)", None, "is the transpose of the right side"),
        ('F(2^15) == F(2^15, norm="forward")', None, "is 32768 times the right side"),
        ("DST(5) == DST(5) / sqrt(2)", None, "is sqrt(2) times the right side"),
        ("F(4) * Shift(4) == conj(transpose(F(4) * Shift(4)))", None, "the conjugate transpose"),
        ("T(8, 4) == T(8, 2)", None, "entry [3, 3] is 1 on the left, and w(8) on the right"),
        ("F(12) == F(12) * L(12, 4)", None, "the same columns in another order"),
        ("R(8) * DCT(8) == DCT(8)", None, "the same rows in another order"),
        ("F(4) == F(4) / 3", "mod:17", "is 3 times the right side"),
    ],
)
def test_a_false_assert_says_how_the_sides_differ(claim, dtype, words):
    assert words in refusal(f"assert {claim}", dtype=dtype).hint


def test_a_false_assert_claims_no_relation_that_is_not_there():
    assert "side" not in refusal("assert F(8) == WHT(8)").hint


def test_explain_lists_the_plans_weighed_and_shortens_lists(cli):
    request = "explain", "-e", "F(96) * Diag(1..96)", "--target", "sse2"
    text = cli(*request).out
    (report,) = json.loads(cli(*request, "--format", "json").out)["kernels"]
    (chosen, cycles), *others = report["weighed"][0]["cycles"]
    assert others and chosen.startswith(report["rules"][0]) and cycles <= min(c for _, c in others)
    assert f"{cycles:,}  {chosen} (chosen)" in text
    assert "16, ...]" in text and "95, 96]" in report["formula"]


def test_hints_name_the_cure(cli):
    assert "dsp32" in cli("compile", "-e", "F(4)", "--target", "cortex-m4", status=2).err
    kernel, spectrum = tpcc.compile("IRDFT(8)"), np.fft.rfft(np.arange(8))
    with pytest.raises(tpcc.Error, match=r"x\.view\(float\)"):
        kernel(spectrum)
    assert np.allclose(kernel(spectrum.view(float)), np.arange(8))
