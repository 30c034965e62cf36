"""A kernel's matrix for people to read, as text, LaTeX or CSV."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tpcc.errors import Error, located
from tpcc.formula import scalars
from tpcc.formula.entries import columns, recognized
from tpcc.formula.fields import Array
from tpcc.formula.interpreter import apply, norm
from tpcc.formula.latex import exact_latex
from tpcc.formula.printing import PRODUCT, SUM, scalar_text
from tpcc.formula.scalars import Scalar
from tpcc.kernel.arithmetic import Arithmetic, Modular
from tpcc.kernel.definition import KernelDefinition
from tpcc.syntax.equality import affordable_operations

Entry = list[tuple[Scalar, str]]
"""A sum, as pairs of a coefficient and a param's element: 3 + 2·h[0] is [(3, ""), (2, "h[0]")]."""
# `corner` runs the interpreter again for each value of a param.
_MOST_PARAM_VALUES = 256
# The test for linearity uses a few vectors of random integers, and allows this relative rounding error.
_TEST_VECTORS = 8
_TEST_VALUE_BOUND = 1 << 16
_TOLERANCE = 1e-9


def as_matrix_kernel(kernel: KernelDefinition) -> KernelDefinition:
    """A linear operator becomes its matrix. Any other operator is an error."""
    if not kernel.is_operator:
        return kernel
    from tpcc.operators.linear import linear_formula

    with located(kernel.place):
        formula = linear_formula(kernel.formula, "show", plain_is_real=not kernel.dtype.is_complex)
    return replace(kernel, formula=formula)


def corner(kernel: KernelDefinition, size: int) -> list[list[Entry]]:
    """The top left of the matrix, at most `size` rows and columns. The entries are linear in the params,
    so setting one element of a param to 1, and the rest to 0, shows that element's coefficients."""
    formula, modulus = kernel.formula, kernel.dtype.arithmetic.modulus
    rows, cols = range(min(size, formula.rows)), range(min(size, formula.cols))
    # This raises an Error if the work is too much. Each column is worked out in two precisions.
    affordable_operations(formula, 2 * len(cols), "show")
    _require_linear(kernel)
    zeros = {param.name: np.zeros(param.shape, int) for param in kernel.params}
    # `columns` gives a list of columns, so row i of column j is at [j][i].
    constant = columns(formula, cols, rows, zeros, modulus)
    table: list[list[Entry]] = [[[(constant[j][i], "")] for j in cols] for i in rows]
    for name, values in zeros.items():
        for index in np.ndindex(values.shape):
            unit = values.copy()
            unit[index] = 1
            found = columns(formula, cols, rows, zeros | {name: unit}, modulus)
            for i, j in np.ndindex(len(rows), len(cols)):
                change = scalars.subtract(found[j][i], constant[j][i])
                coefficient = _simplified(change, kernel.dtype.arithmetic)
                table[i][j].append((coefficient, f"{name}{list(index) or ''}"))
    return [list(map(_without_zeros, row)) for row in table]


def _simplified(number: Scalar, arithmetic: Arithmetic) -> Scalar:
    if isinstance(arithmetic, Modular):
        return scalars.to_residue(number, arithmetic.modulus)
    return recognized(*scalars.to_fractions(number))


def _without_zeros(entry: Entry) -> Entry:
    return [(coefficient, name) for coefficient, name in entry if coefficient != 0]


def _require_linear(kernel: KernelDefinition) -> None:
    if not kernel.params:
        return
    hint = "put constants in their place"
    if sum(map(len, kernel.params)) > _MOST_PARAM_VALUES:
        raise Error(f"the params of {kernel.label} have over {_MOST_PARAM_VALUES} values", kernel.place, hint)
    generator, arithmetic = np.random.default_rng(0), kernel.dtype.arithmetic
    x = generator.integers(1, _TEST_VALUE_BOUND, (_TEST_VECTORS, kernel.formula.cols))
    values = [generator.integers(1, _TEST_VALUE_BOUND, param.shape) for param in kernel.params]

    def result(real_factor: int, complex_factor: complex) -> Array:
        """y, with each complex param times `complex_factor`, and each other one times `real_factor`."""
        params = {
            param.name: (complex_factor if param.kind == "complex" else real_factor) * value
            for param, value in zip(kernel.params, values, strict=True)
        }
        return apply(kernel.formula, x, params, arithmetic.modulus)

    # If f is linear in the params p, then f(2p) − 2·f(p) + f(0) is 0.
    second_difference = result(2, 2) - 2 * result(1, 1) + result(0, 0)
    if isinstance(arithmetic, Modular):
        is_curved = (second_difference % arithmetic.modulus).any()
    else:
        # A linear f also has f(i·p) − f(0) = i·(f(p) − f(0)). That fails if it conjugates a param.
        from_conjugates = result(0, 1j) - result(0, 0) - 1j * (result(0, 1) - result(0, 0))
        tolerance = _TOLERANCE * norm(result(2, 2))
        is_curved = norm(second_difference) > tolerance or norm(from_conjugates) > tolerance
    if is_curved:
        raise Error(f"the entries of {kernel.label} are not linear in its params", kernel.place, hint)


def as_text(kernel: KernelDefinition, size: int) -> str:
    cells = _cells(kernel, size, _text, ("...",) * 3)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.rjust, row, widths)) for row in cells)
    return "\n".join([f"{kernel.label}: {kernel.formula.rows} x {kernel.formula.cols}", *lines])


def as_latex(kernel: KernelDefinition, size: int) -> str:
    cells = _cells(kernel, size, _latex, (r"\cdots", r"\vdots", r"\ddots"))
    body = " \\\\\n".join(" & ".join(row) for row in cells)
    centred_columns = "c" * len(cells[0])
    return "\n".join([r"\left[\begin{array}{" + centred_columns + "}", body, r"\end{array}\right]"])


def as_csv(kernel: KernelDefinition, size: int) -> str:
    def cell(entry: Entry) -> str:
        # A spreadsheet would take a minus before a name, as in -h[0] or -sqrt(2), for a formula.
        text = _text(entry)
        return f"({text})" if re.match(r"-.*\w[(\[]", text) else text

    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(map(cell, row) for row in corner(kernel, size))
    return file.getvalue().rstrip("\n")


def _cells(
    kernel: KernelDefinition, size: int, spelled: Callable[[Entry], str], dots: tuple[str, ...]
) -> list[list[str]]:
    """The entries as text. `dots` has the horizontal, vertical and diagonal marks for a cut matrix."""
    across, down, both = dots
    cells = [list(map(spelled, row)) for row in corner(kernel, size)]
    is_cut_below, is_cut_at_right = kernel.formula.rows > size, kernel.formula.cols > size
    last_row = [down] * len(cells[0])
    if is_cut_at_right:
        cells = [[*row, across] for row in cells]
        last_row.append(both)
    return [*cells, last_row] if is_cut_below else cells


def _sum(entry: Entry, number: Callable[[Scalar, bool], str], times: str, name: Callable[[str], str]) -> str:
    """`number` spells a number, given whether it multiplies something. `name` spells a param's element."""

    def term(coefficient: Scalar, element: str) -> str:
        if not element:
            return number(coefficient, False)
        if coefficient == 1:
            return name(element)
        if coefficient == -1:
            return "-" + name(element)
        return number(coefficient, True) + times + name(element)

    if not entry:
        return "0"
    return " + ".join(term(*each) for each in entry).replace("+ -", "- ")


def _is_residue(number: Scalar) -> bool:
    """Whether it could be a residue, which is printed with all its digits."""
    return isinstance(number, int) and abs(number) < 2**64


def _text(entry: Entry) -> str:
    def number(value: Scalar, is_factor: bool) -> str:
        return scalar_text(value, PRODUCT if is_factor else SUM, brief=not _is_residue(value))

    return _sum(entry, number, "*", str)


def _latex(entry: Entry) -> str:
    def name(element: str) -> str:
        stem, _, index = element.replace("_", r"\_").removesuffix("]").partition("[")
        return rf"\mathit{{{stem}}}_{{{index}}}"

    def number(value: Scalar, _is_factor: bool) -> str:
        return str(value) if _is_residue(value) else exact_latex(value)

    return _sum(entry, number, r" \, ", name)
