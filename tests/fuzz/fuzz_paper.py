"""Fuzzes the papers' notation, inside a program that defines some letters. See harness.py."""

from tests.fuzz.harness import check_program, fuzz

# isort: split
from tests.language.language_support import PAPER_DEFINITIONS, PAPER_EQUATIONS
from tpcc.syntax.builtins import BUILTINS

WORDS = r"""\otimes \oplus \prod_{k=1}^t \bigotimes \bigoplus \sum \frac \left( \right) \{ \} \tag{1} \, \cdot
    \times \sqrt \overline \omega_8 \pi \top ^T ^{-1} ^* F_ I_ J_ R_ L^ S^ T^ DFT_ \mathrm{WHT} \mathbf{
    2^{28} \mathrm{MDCT}_ \mathrm{DHT}_ \mathrm{Down}_{ \mathrm{FFTShift}_ \begin{aligned} & \\ ⊗ $
    \begin{pmatrix} \end{pmatrix}"""


def check_formula(content):
    opening = b"assert $" if b"=" in content.replace(b"k=", b"") else b"$"
    check_program(PAPER_DEFINITIONS.encode() + opening + content + b"$")


if __name__ == "__main__":
    # A fuzzed name could be any file, and the data reader has a driver of its own.
    del BUILTINS["load"]
    sides = [side for equation in PAPER_EQUATIONS for side in equation.split(" = ")]
    fuzz("paper", check_formula, [*PAPER_EQUATIONS, *sides], WORDS.split())
