"""What a typed operator computes. Each vector is an array with a row for each x of a batch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from tpcc.formula.fields import Array, Field, ResidueRing
from tpcc.formula.inspection import map_vectors, vectors_in
from tpcc.formula.interpreter import Interpreter, Params
from tpcc.formula.nodes import Diag
from tpcc.formula.operators import (
    AsComplex,
    AsPairs,
    Concatenation,
    Map,
    MatrixProduct,
    Operator,
    Part,
    Reduction,
    Repeated,
)
from tpcc.formula.vectors import Param, Vector
from tpcc.operators.functions import FUNCTIONS
from tpcc.operators.graph import in_order
from tpcc.operators.kinds import is_complex

Values = Mapping[Vector, Array]


class OperatorInterpreter:
    """`field` must compute in one of NumPy's complex types, or in residues."""

    def __init__(self, field: Field, params: Params | None = None) -> None:
        self.field, self.params = field, params or {}
        self.linear = self.for_matrices(self.params)

    def for_matrices(self, params: Params) -> Interpreter:
        return Interpreter(self.field, params)

    def apply(self, operator: Operator, arguments: Sequence[Array]) -> Array:
        """Each argument has the shape (count, length), and so has the result."""
        count = len(arguments[0])
        values: dict[Vector, Array] = {}
        for declared, argument in zip(operator.inputs, arguments, strict=True):
            values[declared] = self._as_kind(self.field.array(argument), declared)
        for vector in in_order(operator.result):
            if vector not in values:
                with np.errstate(all="ignore"):
                    value = self._as_kind(self.value(vector, values), vector)
                values[vector] = np.broadcast_to(value, (count, len(vector)))
        return values[operator.result]

    def _as_kind(self, value: Array, vector: Vector) -> Array:
        """A real vector is a real array, so that the root of a negative element is NaN."""
        if isinstance(self.field, ResidueRing):
            return value
        numbers = value.astype(self.field.dtype)
        return numbers if is_complex(vector) else numbers.real

    def value(self, vector: Vector, values: Values) -> Array:
        """`values` must hold the values of the vector's operands."""
        match vector:
            case Map(function, operands):
                return self._mapped(function, [values[operand] for operand in operands])
            case MatrixProduct():
                return self._product(vector, values)
            case Reduction(operand, function):
                if isinstance(self.field, ResidueRing):
                    return self.field.total(values[operand][:, :, None])[:, :, 0]
                return np.asarray(getattr(np, function)(values[operand], axis=1))[:, None]
            case Part(operand, indices):
                return values[operand][:, indices]
            case Concatenation(operands):
                return np.concatenate([values[operand] for operand in operands], axis=1)
            case AsComplex(operand):
                return np.asarray(np.ascontiguousarray(values[operand]).view(self.field.dtype))
            case AsPairs(operand):
                numbers = values[operand]
                return np.stack([numbers.real, numbers.imag], axis=2).reshape(len(numbers), -1)
            case Repeated():
                return self._repeated(vector, values)
        return self.linear.entries(vector)

    def _mapped(self, function: str, operands: list[Array]) -> Array:
        field = self.field
        if not isinstance(field, ResidueRing):
            return np.asarray(FUNCTIONS[function].meaning(*operands))
        # Residues have only sums and products. a − b is a + (−1)·b.
        operands = list(np.broadcast_arrays(*operands))
        if function in ("sub", "neg"):
            operands[-1] = field.multiply(operands[-1], field.constants([-1]))
        return reduce(field.multiply if function == "mul" else field.add, operands)

    def _product(self, product: MatrixProduct, values: Values) -> Array:
        x, lists = values[product.operand], vectors_in(product.matrix)
        if not lists:
            return self.linear.apply(product.matrix, x)
        if product.matrix == Diag(lists[0]):
            return self._mapped("mul", [values[lists[0]], x])
        # The matrix differs from row to row. Its vectors become params, under names that no user has.
        names = {vector: f"#{number}" for number, vector in enumerate(lists)}
        matrix = map_vectors(product.matrix, lambda vector: Param(names[vector], (len(vector),)))
        rows = []
        for row in range(len(x)):
            params = {**self.params, **{name: values[vector][row] for vector, name in names.items()}}
            rows.append(self.for_matrices(params).apply(matrix, x[row]))
        return np.stack(rows)

    def _repeated(self, loop: Repeated, values: Values) -> Array:
        arguments = []
        for declared, operand in zip(loop.operator.inputs, loop.operands, strict=True):
            by_iteration = values[operand].reshape(-1, len(declared), loop.inner).swapaxes(1, 2)
            arguments.append(by_iteration.reshape(-1, len(declared)))
        results = self.apply(loop.operator, arguments)
        return results.reshape(-1, loop.inner, loop.operator.rows).swapaxes(1, 2).reshape(-1, len(loop))
