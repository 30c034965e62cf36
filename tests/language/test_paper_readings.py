"""Forms of LaTeX that can be read in two ways: which is taken, and when a warning says so."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg

from tests.language.language_support import (
    PAPER_DEFINITIONS,
    PAPER_EQUATIONS,
    assert_close,
    matrix,
    refusal,
    stride,
    warnings_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
I2, J2, TURN = np.eye(2), np.eye(2)[::-1], np.array([[0, 1], [-1, 0]])
F2, F4, F6 = (scipy.linalg.dft(n) for n in (2, 4, 6))
DCT2 = scipy.fft.dct(I2, axis=0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("F(n) = DFT(n) / sqrt(n); $F_4$", F4 / 2),
        ("F(n, k=-1) = DFT(n, k) / sqrt(n); $F_4^{-1} F^2_4 F_{4, 1}^T$", np.eye(4)),
        ("F(n) = $F_n$ / sqrt(n); $F_4$", F4 / 2),
        ("F(n) = if n == 1 then 3 * I(1) else $F_{n-1} \\oplus I_1$; $F_2$", np.diag([3, 1])),
        ("F = WHT; $F_4$", scipy.linalg.hadamard(4)),
        ("twice(J) = $J_2 J_2$; g(n) = 3 * I(n); twice(g)", 9 * I2),
        ("L(n, s) = $L^n_{n/s}$; $L^8_2$", stride(8, 4)),
        ("T(n) = 2 * J(n); $T_2^3$", 8 * J2),
        ("R(a, b) = a * I(b); $R_{3, 2}$", 3 * I2),
        ("I(r, c) = Ones(r, c); $I_{1 \\times 2}$", [[1, 1]]),
        ("DCT(n, type) = type * I(n); $\\mathrm{DCT}_2^{(3)}$", 3 * I2),
        ("R_2 = Mat([[0, 1], [-1, 0]]); $R_2$", TURN),
        ("T_2 = Mat([[0, 1], [-1, 0]]); $T_2^{-1} T_{2}^T T_2$", -TURN),
        ("F_in = J(2); $F_{in} F_{\\mathrm{in}} F_2$", F2),
        ("R_1 = 2; $F_{R_1}$", F2),
        ("J = [F(2), 3 * I(2)]; $J_1$", 3 * I2),
        ("L = [4, 2]; $L^{L_0}_{L_1}$", stride(4, 2)),
        ("L = 8; $L^L_2$", stride(8, 2)),
        ("F = J(2); $F_2 F$", F2 @ J2),
        ("g(n) = $J_n$; A = g(2); J(n) = O(n); kernel k = A", J2),
        ("T = 3; $R_4^T$", stride(4, 2)),
        ("A = J(2); B = F(2); AB = O(2); $\\mathbf{AB}$", J2 @ F2),
        ("AB = J(2); $\\mathbf{AB}$", J2),
    ],
)
def test_a_files_own_definitions_come_first(text, expected):
    assert_close(matrix(text), expected)
    assert not warnings_of(text)


@pytest.mark.parametrize(
    ("text", "expected", "words"),
    [
        (r"$\mathrm{DFT}_{2 \times 3}$", F6, r"\mathrm{DFT}_r \otimes"),
        (r"$F_{1 × 2 × 3}$", F6, "read as a product"),
        (r"$\mathbf{WHT}_{1 \times 2}$", F2, "one axis"),
        (r"$R^8_2$", I2, "write R_{8}"),
        (r"N = 16; $R_4^N$", np.eye(4), "one radix for each digit"),
        (r"$\mathrm{DCT}^3_2$", DCT2 @ DCT2 @ DCT2, r"\mathrm{DCT}^{(3)}_n"),
        (r"$\mathrm{DST}_2^1$", scipy.fft.dst(I2, axis=0), "read as a power"),
        (r"$F_2^{(2)}$", 2 * I2, "read as a power"),
        (r"L_2 = 5; $L^8_2$", stride(8, 2), "read as L(n, 2)"),
        (r"L_2 = J(2); $L^3_2$", J2, "a power of the file's L_2"),
        (r"s = 2; F_s = 5; $F_s F_{(s)}$", 5 * F2, "the file's number F_s"),
        (r"R = [7, 8, 9]; $R_2$", I2, "the built-in"),
        (r"G(n, k=1) = k * J(n); $G_3^2$", 3 * J2, "first argument"),
        (r"w(n) = 5; $\omega_2 I_2$", -I2, "built-in w"),
        (r"sum([$R^8_2$ for k in 1..3])", 3 * I2, "R(2)^8"),
    ],
)
def test_a_doubtful_form_warns_once_at_its_place(text, expected, words):
    (warning,) = warnings_of(text)
    assert warning.startswith("<formula>:1:") and words in warning
    assert_close(matrix(text), expected)


def test_ordinary_forms_are_quiet():
    others = [
        r"F_{2 \cdot 3} L^{2 \times 3}_2 = F_6 L^6_2",
        r"\mathrm{DCT}_2^{-1} (\mathrm{DCT}_2)^2 = \mathrm{DCT}_2",
    ]
    claims = "".join(f"assert ${equation}$\n" for equation in PAPER_EQUATIONS + others)
    assert not warnings_of(PAPER_DEFINITIONS + claims)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (r"I_2 & J_2 \\ J_2 & -I_2", np.block([[I2, J2], [J2, -I2]])),
        (r"F_2 & \mathbf{0} \\[2pt] \hline O & 3", scipy.linalg.block_diag(F2, 3)),
        (r" & 2I \\ J_2 & I", np.block([[0 * I2, 2 * I2], [J2, I2]])),
        (r"0_{1 \times 2} & 5 \\ J_2", [[0, 0, 5], [0, 1, 0], [1, 0, 0]]),
        (r"1 & \\ & 2", np.diag([1, 2])),
        (r"1 \\ \\ . & 2 \\ \cdot & & \phantom{-}3 \\", np.diag([1, 2, 3])),
        (r"\cos 2\pi & -\sin\frac{\pi}{2} \\ &", [[1, -1], [0, 0]]),
    ],
)
def test_blocks_and_empty_cells(cells, expected):
    for name, columns in (("bmatrix", ""), ("smallmatrix", ""), ("pmatrix*", "[r]"), ("array", "{@{}c|cc}")):
        assert_close(matrix(rf"$\begin{{{name}}}{columns} {cells} \end{{{name}}}$"), expected)


def test_blkdiag_of_one_block_is_that_block():
    assert_close(matrix(r"$\operatorname{blkdiag}(F_2)$"), F2)


@pytest.mark.parametrize(
    ("latex", "words"),
    [
        (r"\begin{bmatrix} I_2 & J_3 \end{bmatrix}", "row 0 and column 1 is 3×3"),
        (r"\begin{bmatrix} I_2 & 1 \end{bmatrix}", "1×1 block"),
        (r"\begin{bmatrix} I_2 & 0 \end{bmatrix}", "size of column 1"),
        (r"\begin{bmatrix} I & I_{2 \times 1} \\ I_3 & 0 \end{bmatrix}", "is square"),
        (r"\cos \pi/3 I_2", r"\cos(\pi/3)"),
        (r"\cos 2 \, \pi I_2", "brackets"),
        (r"\cos^{-1}(1) I_2", "no such script"),
        (r"I_2 \cos", "needs an argument"),
        (r"I_{\log_2}", "needs an argument"),
        pytest.param(
            r"\begin{bmatrix}" + "&" * 1500 + r"\\ 1" * 1500 + r"\end{bmatrix}", "cells", id="ragged"
        ),
        (r"\operatorname{diag}(F_2)", "not one matrix"),
        (r"F_2^{\otimes 10^9}", "limit"),
        (r"F_2^{\oplus 0}", "positive"),
        (r"F_n, \quad n = 4, n < 3", "condition is false"),
        (r"F_n, \quad n = 4, n = 5", "condition is false"),
        (r"F_n, \quad n = pq", "unknown name p"),
        (r"F_4, F_2", "a condition"),
    ],
)
def test_what_has_no_clear_reading_is_refused(latex, words):
    error = refusal(f"${latex}$")
    assert words in f"{error.cause} {error.hint}" and error.place.file == "<formula>"


def test_a_condition_is_checked_where_the_file_defines_its_letter():
    assert (
        "compares the number 7 with the number 6"
        in refusal("n = 7; assert $F_n = F_n, n = 2 \\cdot 3$").cause
    )
    assert "assert is false" in refusal("assert $F_n = I_n, n = 2$").cause
