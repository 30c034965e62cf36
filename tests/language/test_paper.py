"""LaTeX between $ signs."""

import numpy as np
import pytest

from tests.language.language_support import (
    PAPER_DEFINITIONS,
    PAPER_EQUATIONS,
    assert_close,
    kernel,
    matrix,
    read,
    refusal,
    stride,
)
from tests.support.toolchains import sampled
from tpcc import limits
from tpcc.formula.latex import to_latex


@pytest.mark.parametrize("equation", PAPER_EQUATIONS)
def test_equations_hold(equation):
    for signs in ("$", "$$"):
        assert read(f"{PAPER_DEFINITIONS}assert {signs}{equation}{signs}").asserts == 1


def test_a_formula_is_an_expression():
    expected = 2 * np.kron(np.kron(np.fft.fft(np.eye(4)), np.eye(2)) @ stride(8, 2), np.eye(3))
    assert_close(matrix("2 * $(F_n \\otimes\n I_2) L^{2n}_2$ (x) I(3)", defines={"n": "4"}), expected)
    assert matrix("f(n) = $J_n$; f(2)").tolist() == [[0, 1], [1, 0]]


def test_t_transposes_only_where_it_is_not_defined():
    text = "A = Mat([[1, 2], [0, 1]]); "
    assert matrix(text + "$A^t$").tolist() == matrix(text + "T = 3; $A^T$").tolist() == [[1, 0], [2, 1]]
    assert matrix(text + "t = 3; $A^t$").tolist() == [[1, 6], [0, 1]]
    assert kernel("T = 3; $I_{2^T}$").formula.rows == 8


@pytest.mark.parametrize(
    "text",
    [
        "(F(2) ⊗ I(4)) * T(8, 4) * (I(2) ⊗ F(4, 1)) * L(8, 2) * R(8)",
        "IF(6) * T(6, 3, 1) * S(6, 2) * R([2, 3]) - J(6) / 3",
        "(2.5 - 1j) * I(5, 6) * (F(2, 1) ⊕ w(8, 3) * F(4)) * (-I(6))",
        "DCT(6, 3) * CRT([2, 3]) * Shift(6, -2) * RDFT(4) * WHT(4) * (Ones(2, 3) ⊕ O(2, 1))",
    ],
)
def test_printed_latex_reads_back(text):
    assert_close(matrix(f"${to_latex(kernel(text).formula)}$"), matrix(text))


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        (r"$F_4 \otimse I_2$", "1:6", r"did you mean \otimes"),
        ("x = 1\nk = $$F_4\n  L^8_2$$", "3:3", "cannot multiply"),
        (r"$(F_4 \}$", "1:7", "does not close"),
        (r"$F_{4$", "1:4", "never closed"),
        (r"$F_4 \otimes$", "1:13", "ends too early"),
        (r"$F_4^-1$", "1:6", "braces"),
        (r"$L_2$", "1:2", "superscript"),
        (r"$F_m$", "1:4", "unknown name m"),
        (r"$\prod F_2$", "1:8", "limits"),
        (r"$F_2 \otimes \cdots \otimes F_2$", "1:14", "bigotimes"),
        (r"$\prod_{k=2}^1 F_2$", "1:2", "empty"),
        (r"kernel k = $F_2 = F_2$", "1:17", "assert"),
        (r"assert $I_2 = J_2^2 = J_2$", "1:23", "false"),
        (r"$\begin{vmatrix} 1 & 2 \end{vmatrix}$", "1:2", "pmatrix"),
        (r"$F_2", "1:1", "close the formula"),
        (r"$ \, $", "1:1", "no formula"),
        (r"F_8", "1:1", "between $ signs"),
        ("$" + "{" * 1001 + "F_2" + "}" * 1001 + "$", "1:1002", "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_have_their_place(text, place, words):
    error = refusal(text)
    assert f"<formula>:{place}" in str(error.place) and words in f"{error.cause} {error.hint}"


@pytest.mark.parametrize("steps", sampled([50_000, limits.STEPS], 50_000))
def test_big_operators_count_their_work(steps, monkeypatch):
    monkeypatch.setattr(limits, "STEPS", steps)
    error = refusal(r"$\prod_{k=1}^{10^6} \prod_{j=1}^{10^6} 1$")
    assert "<formula>:1:" in str(error.place) and "limit" in error.cause
