"""Small formulas that many rules are built from."""

from __future__ import annotations

from tpcc.formula.build import between
from tpcc.formula.nodes import RC, Diag, Formula, Identity, Reverse, Twiddle, Zero
from tpcc.formula.transforms import DFT
from tpcc.formula.vectors import Constants

JOHNSON = "Johnson, Johnson, Rodriguez and Tolimieri"


def split_note(node: Formula, radix: int) -> str:
    n = min(node.shape)
    return f"{n} = {radix} × {n // radix}"


def no_note(_node: Formula, _choice: object) -> str:
    """For a choice that only says where in a product the rule matched."""
    return ""


def dft(n: int, k: int = -1) -> Formula:
    """F(n, k), with k reduced to −n/2 ≤ k < n/2 so that equal matrices are equal nodes."""
    if n == 1:
        return Identity(1)
    k %= n
    return DFT(n, k - n if 2 * k >= n else k)


def twiddle(n: int, s: int, k: int) -> Formula:
    return Identity(n) if s in (1, n) else Twiddle(n, s, k)


def reverse(n: int) -> Formula:
    return Reverse(n) if n > 1 else Identity(n)


def zeros(n: int) -> Formula:
    """As a block of a direct sum, inserts n zeros."""
    return Zero(n, 0)


def conjugation(n: int) -> Formula:
    """Conjugates n interleaved complex numbers."""
    return between(n, Diag(Constants((1, -1))), 1)


def on_pairs(operand: Formula) -> Formula:
    """Applies a complex matrix to real data, where each two neighbours are one complex number."""
    return Identity(2 * operand.n) if isinstance(operand, Identity) else RC(operand)
