"""Turns the papers' notation into ordinary expressions.

This happens during evaluation, since A_k is a call if A is a function, and an element if A is a list.
"""

from __future__ import annotations

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula.scalars import IMAGINARY_UNIT
from tpcc.syntax import tree
from tpcc.syntax.juxtaposition import product, side_by_side
from tpcc.syntax.notation_functions import TABLE
from tpcc.syntax.subscripts import scripted
from tpcc.syntax.surroundings import Surroundings, call
from tpcc.syntax.tree import Expression


def ordinary(expression: tree.Notation | tree.Letter, around: Surroundings) -> Expression:
    """The ordinary expression for the outermost form. The forms inside it are rewritten when evaluated."""
    place = expression.place
    match expression:
        case tree.FunctionName(name=name):
            raise Error(f"\\{name} needs an argument")
        case tree.Letter(name=name):
            is_imaginary_unit = name == "i" and around.own(name) is None
            return tree.Constant(place, IMAGINARY_UNIT) if is_imaginary_unit else tree.Name(place, name)
        case tree.Scripts():
            return scripted(expression, around)
        case tree.Juxtaposition(factors=factors):
            return side_by_side(factors, around)
        case tree.Shape(sides=sides):
            return product(sides)
        case tree.Table():
            return _table(expression, around)
        case tree.Bracketed(items=[item]):
            return item
        case tree.Bracketed():
            raise Error("only a function's arguments have commas between them")
    raise Error("an equation is not a matrix", hint="to check it, write assert before it; or keep one side")


def _table(table: tree.Table, around: Surroundings) -> Expression:
    """Short rows are filled with 0. A cell such as 2I becomes 2, and is listed in `identities`."""
    place, width = table.place, max(map(len, table.rows))
    if width * len(table.rows) > limits.LIST_LENGTH:
        raise Error(f"this matrix has more than the limit of {limits.LIST_LENGTH:,} cells")
    rows: list[Expression] = []
    identities = []
    for r, row in enumerate(table.rows):
        cells: list[Expression] = [tree.Constant(place, 0)] * width
        for c, cell in enumerate(row):
            if coefficient := _coefficient_of_identity(cell, around):
                identities.append((r, c))
                cells[c] = coefficient
            elif not _is_bare(cell, "O", around):
                cells[c] = cell
        rows.append(tree.Display(row[0].place, cells))
    return call(place, TABLE, tree.Display(place, rows), tree.Constant(place, tuple(identities)))


def _is_bare(cell: Expression, name: str, around: Surroundings) -> bool:
    """Whether the cell is this letter alone, with its built-in meaning."""
    return isinstance(cell, tree.Letter) and cell.name == name and around.own(name) is None


def _coefficient_of_identity(cell: Expression, around: Surroundings) -> Expression | None:
    """The 1, −1 or 2 of a cell I, −I or 2I, whose I has no size. None for any other cell."""
    match cell:
        case tree.Negation() if inner := _coefficient_of_identity(cell.operand, around):
            return tree.Negation(cell.place, inner)
        case tree.Juxtaposition(factors=[*numbers, last]) if _is_bare(last, "I", around):
            return tree.Juxtaposition(cell.place, numbers)
    return tree.Constant(cell.place, 1) if _is_bare(cell, "I", around) else None
