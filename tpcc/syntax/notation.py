"""Turns the papers' notation into ordinary expressions. What a script or a bracket means depends on what the
letter before it names, so this happens during evaluation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from tpcc.errors import Error, Place
from tpcc.formula.scalars import IMAGINARY_UNIT
from tpcc.syntax import tree
from tpcc.syntax.builtins import BUILTINS, NOTATION
from tpcc.syntax.tree import Expression
from tpcc.syntax.values import Builtin, Value

Own = Callable[[str], "Value | None"]
"""The file's value for a name."""

_WITH_STRIDE = ("L", "S", "T")
_WITH_SIZE = ("F", "DFT", "I", "J", "R")


def ordinary(expression: tree.Notation | tree.Letter, own: Own) -> Expression:
    """Only the outermost form is rewritten."""
    place = expression.place
    match expression:
        case tree.Letter(name=name):
            is_unit = name == "i" and own(name) is None
            return tree.Constant(place, IMAGINARY_UNIT) if is_unit else tree.Name(place, name)
        case tree.Scripts():
            return _scripted(expression, own)
        case tree.Juxtaposition(factors=factors):
            return _product(_with_calls(factors, own))
        case tree.Shape(sides=sides):
            return _product(sides)
        case tree.Bracketed(items=[item]):
            return item
        case tree.Bracketed():
            raise Error("only a function's arguments have commas between them")
    raise Error("an equation is not a matrix", hint="to check it, write assert before it; or keep one side")


def _call(place: Place, function: Builtin, *arguments: Expression) -> Expression:
    return tree.Call(place, tree.Constant(place, function), list(arguments))


def _product(factors: Sequence[Expression]) -> Expression:
    signs = [("*", factor.place) for factor in factors[1:]]
    return tree.Chain(factors[0].place, list(factors), signs) if signs else factors[0]


def _function(name: str, own: Own) -> str | None:
    """A paper may use N as a number and N(i) as a function. A file calls that function N_."""
    if isinstance(own(f"{name}_"), tree.Function):
        return f"{name}_"
    value = own(name)
    return (
        name
        if isinstance(value, tree.Function | Builtin) or (value is None and name[1:] and name != "pi")
        else None
    )


def _with_calls(factors: Sequence[Expression], own: Own) -> list[Expression]:
    """A bracket after a function's name holds its arguments."""
    result: list[Expression] = []
    for factor in factors:
        bracket = factor.base if isinstance(factor, tree.Scripts) else factor
        head = result[-1] if result else None
        if (
            isinstance(bracket, tree.Bracketed)
            and isinstance(head, tree.Letter)
            and (name := _function(head.name, own))
        ):
            call = tree.Call(result.pop().place, tree.Name(head.place, name), bracket.items)
            factor = (
                replace(factor, place=call.place, base=call) if isinstance(factor, tree.Scripts) else call
            )
        result.append(factor)
    return result


def _scripted(scripts: tree.Scripts, own: Own) -> Expression:
    base, above = scripts.base, scripts.above
    if scripts.below:
        if not isinstance(base, tree.Letter):
            raise Error("only a letter takes a subscript", scripts.below[0].place)
        base, above = _subscripted(base, scripts.below, above, own)
    return base if above is None else _raised(base, above, own)


def _subscripted(
    letter: tree.Letter, below: list[Expression], above: Expression | None, own: Own
) -> tuple[Expression, Expression | None]:
    """The symbol, and the superscript if that is not part of it."""
    name, place, first = letter.name, letter.place, below[0]
    if name in _WITH_STRIDE:
        if above is None or isinstance(above, tree.Mark):
            raise Error(f"{name} needs its size as a superscript", hint=f"as in {name}^8_2")
        return _call(place, BUILTINS[name], above, *below), None
    if name in ("I", "O", "Ones") and isinstance(first, tree.Shape):
        below = [*first.sides, *below[1:]]
    if name == "CRT" or (name == "R" and below[1:]):
        below = [tree.Display(first.place, below)]
    if name == "F" and below[1:]:
        return _call(place, NOTATION["F"], *below), above
    if name in _WITH_SIZE:
        return _call(place, BUILTINS[name], *below), above
    label = first.name if isinstance(first, tree.Letter) else getattr(first, "value", None)
    if len(below) == 1 and isinstance(label, str | int) and own(whole := f"{name}_{label}") is not None:
        return tree.Name(place, whole), above
    value = own(name)
    if value is None and name in ("omega", "ω"):
        return _call(place, BUILTINS["w"], *below), above
    if isinstance(value, tuple | range) and len(below) == 1:
        return tree.Chain(place, [letter, first], [("[", first.place)]), above
    if above and isinstance(value, tree.Function) and len(value.parameters) == len(below) + 1:
        return tree.Call(place, letter, [above, *below]), None
    if value is None and name in ("DCT", "DST") and isinstance(above, tree.Bracketed):
        return tree.Call(place, letter, [*below, above]), None
    if value is None or isinstance(value, tree.Function | Builtin):
        return tree.Call(place, letter, below), above
    raise Error(
        f"{name} takes no subscript", hint="a function takes its arguments there, and a list its index"
    )


def _raised(base: Expression, above: Expression, own: Own) -> Expression:
    place = above.place
    if isinstance(above, tree.Letter) and above.name in ("T", "t", "H"):
        if own(above.name) is None:
            above = tree.Mark(place, conjugates=above.name == "H")
        elif above.name == "T":
            return _call(place, NOTATION["T"], base, above)
    if not isinstance(above, tree.Mark):
        return tree.Chain(base.place, [base, above], [("^", place)])
    return _call(place, NOTATION["adjoint"] if above.conjugates else BUILTINS["transpose"], base)
