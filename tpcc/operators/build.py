"""Constructors of an operator's vectors. The sizes must already fit.

The language lets an operator stand where a matrix does, as f does in (A ⊕ f) * B. `applied` takes such a
formula apart, so that the graph holds only linear matrices: here [A * u, f(v)], with u and v parts of B * x.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, groupby
from math import prod

from tpcc.errors import Error, Place
from tpcc.formula import nodes
from tpcc.formula.build import between, compose
from tpcc.formula.inspection import holds_operator, vectors_in
from tpcc.formula.operators import Concatenation, Input, Kind, Map, MatrixProduct, Operator, Part, Repeated
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Constants, Vector
from tpcc.operators.graph import rebuilt


def mapped(function: str, *operands: Vector, place: Place | None = None) -> Map:
    return Map(function, operands, max(map(len, operands)), place=place)


def part(vector: Vector, indices: range) -> Vector:
    if indices == range(len(vector)):
        return vector
    return Part(vector, indices)


def concatenated(vectors: Sequence[Vector]) -> Vector:
    kept = tuple(vector for vector in vectors if len(vector))
    return kept[0] if len(kept) == 1 else Concatenation(kept, sum(map(len, kept)))


def called(operator: Operator, arguments: Sequence[Vector], place: Place | None = None) -> Vector:
    """The operator's result, with the arguments in place of its inputs."""
    given: dict[Vector, Vector] = {}
    for declared, argument in zip(operator.inputs, arguments, strict=True):
        if declared.kind != "plain":
            argument = mapped(f"declared_{declared.kind}", argument, place=place or declared.place)
        given[declared] = argument
    return rebuilt(operator.result, lambda vector: given[vector] if isinstance(vector, Input) else vector)


def as_operator(formula: nodes.Formula) -> Operator:
    """A formula that holds operators, as one operator of one argument."""
    if isinstance(formula, Operator):
        return formula
    x = Input("x", formula.cols, _input_kind(formula), place=formula.place)
    return Operator((x,), applied(formula, x), place=formula.place)


def _input_kind(formula: nodes.Formula) -> Kind:
    """The kind of x, from the operators that act first. In I(4) ⊗ f, x is real if f's argument is."""
    if isinstance(formula, Operator):
        return formula.inputs[0].kind
    if not holds_operator(formula):
        return "plain"
    if isinstance(formula, nodes.Compose):
        first = next(factor for factor in reversed(formula.operands) if holds_operator(factor))
        kind = _input_kind(first)
        if first is formula.operands[-1]:
            return kind
        # In f * A, a real argument of f needs a real x. A complex one does not need a complex x.
        return "real" if kind == "real" else "plain"
    is_tensor = isinstance(formula, nodes.Tensor)
    kinds = {_input_kind(child) for child in formula.children if not is_tensor or holds_operator(child)}
    if "real" in kinds:
        return "real"
    return "complex" if kinds == {"complex"} else "plain"


def applied(formula: nodes.Formula, vector: Vector, place: Place | None = None) -> Vector:
    """formula * vector. The formula may hold operators of one argument."""
    if isinstance(formula, nodes.Identity):
        return vector
    if not holds_operator(formula):
        return MatrixProduct(vector, formula, place=formula.place or place)
    match formula:
        case Operator():
            return called(formula, [vector], place)
        case Defined():
            return applied(formula.meaning, vector)
        case nodes.Compose(factors):
            # Neighbouring matrices stay one product, so that the rules see them together.
            steps: list[nodes.Formula] = []
            for are_operators, run in groupby(factors, key=holds_operator):
                neighbours = list(run)
                steps += neighbours if are_operators else [compose(*neighbours)]
            for step in reversed(steps):
                vector = applied(step, vector, place)
            return vector
        case nodes.Scaled(operand, scalar):
            return mapped("mul", Constants((scalar,)), applied(operand, vector), place=formula.place)
        case nodes.Sum(terms):
            return _total([applied(term, vector) for term in terms])
        case nodes.VStack(blocks):
            return concatenated([applied(block, vector) for block in blocks])
        case nodes.HStack(blocks):
            return _total(_side_by_side(blocks, vector))
        case nodes.DirectSum(blocks):
            return concatenated(_side_by_side(blocks, vector))
        case nodes.Tensor():
            return _repeated(formula, vector)
    raise Error(f"an operator cannot stand inside {formula.symbol}", formula.place)


def _total(terms: list[Vector]) -> Vector:
    """Adds by halves, which keeps the graph shallow."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return mapped("add", _total(terms[:half]), _total(terms[half:]))


def _side_by_side(blocks: Sequence[nodes.Formula], vector: Vector) -> list[Vector]:
    """Each block's result on its own piece of the vector."""
    ends = accumulate(block.cols for block in blocks)
    pieces = (part(vector, range(end - block.cols, end)) for block, end in zip(blocks, ends, strict=True))
    return list(map(applied, blocks, pieces))


def repeated_core(formula: nodes.Tensor) -> tuple[int, nodes.Formula, int]:
    """The outer count, the core and the inner count of I(outer) ⊗ core ⊗ I(inner)."""
    factors = formula.operands
    cores = [i for i, factor in enumerate(factors) if not isinstance(factor, nodes.Identity)]
    if len(cores) > 1 and holds_operator(formula):
        raise Error(
            "in a tensor product, only identities can stand beside an operator",
            formula.place,
            "write the steps in the order that you mean, as in (A ⊗ I(m)) * (I(n) ⊗ f)",
        )
    position = cores[0]
    outer = prod(factor.rows for factor in factors[:position])
    inner = prod(factor.rows for factor in factors[position + 1 :])
    return outer, factors[position], inner


def _repeated(formula: nodes.Tensor, vector: Vector) -> Vector:
    outer, core, inner = repeated_core(formula)
    if not vectors_in(core):
        return Repeated(as_operator(core), (vector,), outer, inner, place=formula.place)
    # A matrix such as Diag(v) belongs to the operator around the loop, so it cannot move into the loop.
    if not isinstance(core, nodes.Compose):
        raise Error(
            "inside ⊗, an operator and a matrix that is made from a vector can only be multiplied",
            formula.place,
            "apply each of them under a ⊗ of its own",
        )
    for factor in reversed(core.operands):
        vector = applied(between(outer, factor, inner), vector)
    return vector
