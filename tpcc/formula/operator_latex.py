"""The vectors of an operator in LaTeX. `latex` spells the matrices and lists in them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

from tpcc.formula.inspection import map_vectors
from tpcc.formula.operator_text import (
    ATOM,
    COMPARISON,
    PRODUCT,
    SIGNED,
    SIGNS,
    SUM,
    OperatorNames,
    inner_operators,
    shared_vectors,
)
from tpcc.formula.operators import (
    AsComplex,
    Concatenation,
    Input,
    Map,
    MatrixProduct,
    OfOneVector,
    Operator,
    OperatorVector,
    Part,
    Reduction,
    Repeated,
)
from tpcc.formula.scalars import Scalar
from tpcc.formula.term import Formula
from tpcc.formula.vectors import Constants, Vector
from tpcc.immutable import immutable

_LATEX_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "*": r"\odot"}


class Spelling(NamedTuple):
    factor: Callable[[Formula], str]
    vector: Callable[[Vector], str]
    number: Callable[[Scalar], str]


@immutable
class _Spelled(OperatorVector):
    """Stands in a matrix for a vector whose LaTeX is known already."""

    latex: str
    length: int

    def __len__(self) -> int:
        return self.length


def operator_latex(term: Operator | OperatorVector, spelling: Spelling) -> str:
    """An operator's equation, or a vector. Equations for shared vectors and inner operators follow it."""
    if isinstance(term, _Spelled):
        return term.latex
    printer = _EquationPrinter(OperatorNames(term), spelling)
    parts = [term, *reversed(inner_operators(term))]
    return r", \quad ".join(equation for part in parts for equation in printer.equations(part))


def _name(name: str) -> str:
    return name if len(name) == 1 and name != "_" else r"\mathit{" + name.replace("_", r"\_") + "}"


def _bracketed(text: str) -> str:
    return rf"\left({text}\right)"


def _function_name(name: str) -> str:
    return r"\operatorname{" + name.replace("_", r"\_") + "}"


def _call(name: str, arguments: Iterable[str]) -> str:
    return _function_name(name) + _bracketed(", ".join(arguments))


def _indices(indices: range) -> str:
    shown = [indices[0], indices[1], r"\dots", indices[-1]] if len(indices) > 3 else list(indices)
    return ", ".join(map(str, shown))


class _EquationPrinter:
    def __init__(self, names: OperatorNames, spelling: Spelling) -> None:
        self._names, self._spelling = names, spelling
        self._named: dict[Vector, str] = {}

    def equations(self, term: Operator | OperatorVector) -> list[str]:
        shared = shared_vectors(term)
        subscripts = [self._names.fresh("v").removeprefix("v") for _ in shared]
        self._named = {vector: f"v_{{{number}}}" for vector, number in zip(shared, subscripts, strict=True)}
        if isinstance(term, Operator):
            head = _call(self._names.of(term), (_name(each.name) for each in term.inputs))
            first = f"{head} = {self._vector(term.result, SUM)}"
        else:
            first = self._vector(term)
        return [
            first,
            *(f"{self._named[each]} = {self._written_out(each, SUM)}" for each in reversed(shared)),
        ]

    def _vector(self, vector: Vector, context: int = COMPARISON) -> str:
        if isinstance(vector, Constants) and len(vector) == 1:
            number = self._spelling.number(vector.values[0])
            is_compound = number.startswith("-") or r"\cdot" in number or (context == ATOM and "\\" in number)
            return _bracketed(number) if context > SUM and is_compound else number
        if not isinstance(vector, OperatorVector):
            return self._spelling.vector(vector)
        return self._named.get(vector) or self._written_out(vector, context)

    def _written_out(self, vector: OperatorVector, context: int) -> str:
        text, binding = self._with_binding(vector)
        return _bracketed(text) if binding < context else text

    def _with_binding(self, vector: OperatorVector) -> tuple[str, int]:
        match vector:
            case Input():
                return _name(vector.name), ATOM
            case Map():
                return self._map(vector)
            case MatrixProduct():
                matrix = map_vectors(vector.matrix, lambda each: _Spelled(self._vector(each), len(each)))
                return rf"{self._spelling.factor(matrix)} \, {self._vector(vector.operand, SIGNED)}", PRODUCT
            case Repeated():
                outer = [f"I_{{{vector.outer}}}"] if vector.outer > 1 else []
                inner = [f"I_{{{vector.inner}}}"] if vector.inner > 1 else []
                factors = [*outer, _function_name(self._names.of(vector.operator)), *inner]
                operands = _bracketed(", ".join(map(self._vector, vector.operands)))
                return _bracketed(r" \otimes ".join(factors)) + operands, PRODUCT
            case Part():
                return f"{{{self._vector(vector.operand, ATOM)}}}_{{{_indices(vector.indices)}}}", ATOM
            case Concatenation():
                return rf"\left[{', '.join(map(self._vector, vector.operands))}\right]", ATOM
            case Reduction():
                return _call(vector.function, [self._vector(vector.operand)]), ATOM
            case OfOneVector():
                name = "as_complex" if isinstance(vector, AsComplex) else "as_pairs"
                return _call(name, [self._vector(vector.operand)]), ATOM
        raise TypeError(f"no notation for {type(vector).__name__}")

    def _map(self, vector: Map) -> tuple[str, int]:
        first, last = vector.operands[0], vector.operands[-1]
        match vector.function:
            case "div":
                return rf"\frac{{{self._vector(first)}}}{{{self._vector(last)}}}", SIGNED
            case "pow":
                return f"{{{self._vector(first, ATOM)}}}^{{{self._vector(last)}}}", SIGNED
            case "neg":
                return f"-{self._vector(first, PRODUCT)}", SUM
            case "abs":
                return rf"\left|{self._vector(first)}\right|", ATOM
            case "sqrt":
                return rf"\sqrt{{{self._vector(first)}}}", ATOM
            case "conj":
                return rf"\overline{{{self._vector(first)}}}", ATOM
            case "declared_real" | "declared_complex":
                return self._vector(first, ATOM), ATOM
            case name if name in SIGNS:
                sign, binding = SIGNS[name]
                left = self._vector(first, SUM if binding == SUM else binding + 1)
                return f"{left} {_LATEX_SIGNS.get(sign, sign)} {self._vector(last, binding + 1)}", binding
        return _call(vector.function, map(self._vector, vector.operands)), ATOM
