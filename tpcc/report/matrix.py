"""A kernel's matrix for people to read, as text, LaTeX or CSV."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable

import numpy as np

from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.entries import columns, recognized
from tpcc.formula.fields import Array
from tpcc.formula.interpreter import apply, norm
from tpcc.formula.latex import exact_latex
from tpcc.formula.printing import PRODUCT, scalar_text
from tpcc.formula.scalars import Scalar
from tpcc.kernel.definition import KernelDefinition
from tpcc.syntax.equality import affordable_operations

Entry = list[tuple[Scalar, str]]
"""A sum of multiples of 1, whose name is empty, and of the params' values."""
_MOST_PARAM_VALUES = 256


def corner(kernel: KernelDefinition, size: int) -> list[list[Entry]]:
    """At most `size` rows and columns."""
    formula, modulus = kernel.formula, kernel.dtype.modulus
    rows, cols = range(min(size, formula.rows)), range(min(size, formula.cols))
    affordable_operations(formula, 2 * len(cols), "show")
    _require_linear(kernel)
    zeros = {param.name: np.zeros(param.shape, int) for param in kernel.params}
    constant = columns(formula, cols, rows, zeros, modulus)
    table: list[list[Entry]] = [[[(constant[j][i], "")] for j in cols] for i in rows]
    for name, values in zeros.items():
        for index in np.ndindex(values.shape):
            unit = values.copy()
            unit[index] = 1
            found = columns(formula, cols, rows, zeros | {name: unit}, modulus)
            for i, j in np.ndindex(len(rows), len(cols)):
                step = scalars.subtract(found[j][i], constant[j][i])
                step = (
                    scalars.to_residue(step, modulus) if modulus else recognized(*scalars.to_fractions(step))
                )
                table[i][j].append((step, f"{name}{list(index)}"))
    return [[[term for term in entry if term[0] != 0] for entry in row] for row in table]


def _require_linear(kernel: KernelDefinition) -> None:
    if not kernel.params:
        return
    hint = "put constants in their place"
    if sum(map(len, kernel.params)) > _MOST_PARAM_VALUES:
        raise Error(f"the params of {kernel.label} have over {_MOST_PARAM_VALUES} values", kernel.place, hint)
    generator, modulus = np.random.default_rng(0), kernel.dtype.modulus
    x = generator.integers(1, 1 << 16, (8, kernel.formula.cols))
    values = [generator.integers(1, 1 << 16, param.shape) for param in kernel.params]

    def result(real: int, factor: complex) -> Array:
        factors = (factor if param.kind == "complex" else real for param in kernel.params)
        params = {p.name: c * v for p, c, v in zip(kernel.params, factors, values, strict=True)}
        return apply(kernel.formula, x, params, modulus)

    bends = [result(2, 2) - 2 * result(1, 1) + result(0, 0)]
    # Conjugating a param is not linear either.
    bends += [] if modulus else [result(0, 1j) - result(0, 0) - 1j * (result(0, 1) - result(0, 0))]
    if any((bend % modulus).any() if modulus else norm(bend) > 1e-9 * norm(result(2, 2)) for bend in bends):
        raise Error(f"the entries of {kernel.label} are not linear in its params", kernel.place, hint)


def as_text(kernel: KernelDefinition, size: int) -> str:
    cells = _cells(kernel, size, _text, ("...",) * 3)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.rjust, row, widths)) for row in cells)
    return "\n".join([f"{kernel.label}: {kernel.formula.rows} x {kernel.formula.cols}", *lines])


def as_latex(kernel: KernelDefinition, size: int) -> str:
    cells = _cells(kernel, size, _latex, (r"\cdots", r"\vdots", r"\ddots"))
    body = " \\\\\n".join(" & ".join(row) for row in cells)
    return f"\\left[\\begin{{array}}{{{'c' * len(cells[0])}}}\n{body}\n\\end{{array}}\\right]"


def as_csv(kernel: KernelDefinition, size: int) -> str:
    def cell(entry: Entry) -> str:
        # A spreadsheet would take a minus before a name for the start of a formula.
        return f"({text})" if re.match(r"-.*\w[(\[]", text := _text(entry)) else text

    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in corner(kernel, size))
    return file.getvalue().rstrip("\n")


def _cells(
    kernel: KernelDefinition, size: int, spelled: Callable[[Entry], str], dots: tuple[str, ...]
) -> list[list[str]]:
    (rows, cols), (across, down, both) = kernel.formula.shape, dots
    cells = [[*map(spelled, row), *[across] * (cols > size)] for row in corner(kernel, size)]
    return cells + [[down] * min(cols, size) + [both] * (cols > size)] * (rows > size)


def _sum(entry: Entry, number: Callable[[Scalar, bool], str], times: str, name: Callable[[str], str]) -> str:
    terms = [
        number(c, False)
        if not own
        else ("" if c == 1 else "-" if c == -1 else number(c, True) + times) + name(own)
        for c, own in entry
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _is_residue(number: Scalar) -> bool:
    """Or could be one. These keep all their digits."""
    return isinstance(number, int) and abs(number) < 2**64


def _text(entry: Entry) -> str:
    return _sum(entry, lambda c, is_factor: scalar_text(c, PRODUCT * is_factor, not _is_residue(c)), "*", str)


def _latex(entry: Entry) -> str:
    def name(own: str) -> str:
        stem, _, index = own.replace("_", r"\_").partition("[")
        return rf"\mathit{{{stem}}}_{{{index[:-1]}}}"

    return _sum(entry, lambda c, _: str(c) if _is_residue(c) else exact_latex(c), r" \, ", name)
