"""The built-in functions other than the matrix symbols, and the table of them all."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import replace

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import nodes, numbers, scalars, structure
from tpcc.formula.scalars import RATIONAL
from tpcc.formula.vectors import Applied
from tpcc.kernel.definition import Stream
from tpcc.syntax import algebra, arithmetic
from tpcc.syntax.symbols import Symbols, require_floating
from tpcc.syntax.values import (
    NUMERIC,
    Builtin,
    Matrix,
    OpaqueList,
    Residue,
    Streamed,
    Value,
    as_items,
    as_matrix,
    as_number,
    size_text,
    wrong_kind,
)


class Functions(Symbols):
    def _operand(self, value: Value) -> Matrix:
        return as_matrix(value, f"the argument of {self._name}")

    def _operands(self, values: tuple[Value, ...]) -> list[Matrix]:
        is_list = len(values) == 1 and isinstance(values[0], tuple | range)
        items = self._items(values[0], "the argument") if is_list else values
        return [as_matrix(item, f"each operand of {self._name}") for item in items]

    def _function(self, function: Callable[[scalars.Scalar], scalars.Scalar], x: Value) -> Value:
        return arithmetic.transcendental(
            self._context, function, as_number(x, f"the argument of {self._name}")
        )

    def compose(self, *matrices: Value) -> Value:
        return algebra.product(self._context, self._operands(matrices))

    def tensor(self, *matrices: Value) -> Value:
        return algebra.join(self._context, nodes.Tensor, self._operands(matrices))

    kron = tensor

    def dsum(self, *matrices: Value) -> Value:
        return algebra.join(self._context, nodes.DirectSum, self._operands(matrices))

    def hstack(self, *matrices: Value) -> Value:
        return algebra.join(self._context, nodes.HStack, self._operands(matrices))

    def vstack(self, *matrices: Value) -> Value:
        return algebra.join(self._context, nodes.VStack, self._operands(matrices))

    def transpose(self, A: Value) -> Value:
        A = self._operand(A)
        return algebra.measured(self._context, structure.transpose(A.formula), A.origin)

    def inverse(self, A: Value) -> Value:
        return algebra.inverse(self._context, self._operand(A))

    def conj(self, A: Value) -> Value:
        require_floating(self._context, "conj")
        if isinstance(A, NUMERIC) and not isinstance(A, Residue):
            return scalars.conjugate(A)
        if isinstance(A, tuple | range):
            return tuple(map(scalars.conjugate, self._numbers(A)))
        if isinstance(A, OpaqueList):
            self._context.budget.spend(limits.NUMBERS_PER_NODE * A.nodes)
            return replace(A, vector=structure.conj_vector(A.vector))
        A = self._operand(A)
        return algebra.measured(self._context, structure.conj(A.formula), A.origin)

    def RC(self, A: Value) -> Value:
        require_floating(self._context, "RC")
        A = self._operand(A)
        origin = replace(A.origin, is_complex=False)
        return algebra.checked(
            self._context, nodes.RC(A.formula, place=self._place), origin, A.nodes + 1, A.depth + 1
        )

    def apply(self, A: Value, list: Value) -> Value:
        A, operand = as_matrix(A, "the first argument of apply"), self._list(list, "the second argument")
        if A.formula.cols != len(operand.vector):
            raise Error(f"cannot apply a {size_text(A.formula)} matrix to a list of {len(operand.vector)}")
        count, depth = A.nodes + operand.nodes + 1, max(A.depth, operand.depth) + 1
        algebra.check_tree(count, depth)
        vector = Applied(A.formula, operand.vector, place=self._place)
        return OpaqueList(vector, A.origin | operand.origin, count, depth)

    def stream(self, A: Value, takes: Value, gives: Value) -> Value:
        A = as_matrix(A, "the first argument of stream")
        stream = Stream(self._size(takes, "second argument"), self._size(gives, "third argument"))
        for count, verb, most, side in zip(
            stream, ("take", "give"), A.formula.shape[::-1], ("columns", "rows"), strict=True
        ):
            if count > most:
                raise Error(f"a stream cannot {verb} {count} elements, as its matrix has only {most} {side}")
        return Streamed(A, stream)

    def rows(self, A: Value) -> Value:
        return self._operand(A).formula.rows

    def cols(self, A: Value) -> Value:
        return self._operand(A).formula.cols

    def len(self, list: Value) -> Value:
        return len(list.vector if isinstance(list, OpaqueList) else as_items(list, "the argument of len"))

    def w(self, n: Value, k: Value = 1) -> Value:
        if not isinstance(n, int) or n < 1:
            raise wrong_kind("the order of w", "a positive integer", n)
        if not isinstance(k, RATIONAL):
            raise wrong_kind("the exponent of w", "an integer or a fraction", k)
        return arithmetic.root(self._context, n * k.denominator, k.numerator)

    def sqrt(self, x: Value) -> Value:
        return arithmetic.sqrt(self._context, as_number(x, "the argument of sqrt"))

    def sin(self, x: Value) -> Value:
        return self._function(scalars.sin, x)

    def cos(self, x: Value) -> Value:
        return self._function(scalars.cos, x)

    def exp(self, x: Value) -> Value:
        return self._function(scalars.exp, x)

    def cyclotomic(self, d: Value) -> Value:
        d = self._size(d, "order")
        if d > limits.LIST_LENGTH:
            raise Error(f"the order of cyclotomic is limited to {limits.LIST_LENGTH:,}")
        self._context.budget.spend((d << len(set(numbers.prime_factors(d)))) // 16)
        return tuple(numbers.cyclotomic(d))

    def load(self, file: Value, name: Value = "") -> Value:
        from tpcc.syntax.data import read_numbers

        if not isinstance(file, str):
            raise wrong_kind("the argument of load", "a file name in quotes", file)
        if not isinstance(name, str):
            raise wrong_kind("the second argument of load", "a variable's name in quotes", name)
        path = self._context.folder / file
        loaded = self._context.loaded.setdefault(path, {})
        self._context.budget.spend(10)
        if name not in loaded:
            loaded[name] = read_numbers(path, name)
        return loaded[name]


def _builtin(name: str, method: Callable[..., Value]) -> Builtin:
    _, *parameters = inspect.signature(method).parameters.values()
    if parameters[0].kind is inspect.Parameter.VAR_POSITIONAL:
        return Builtin(name, "A, B, ...", 1, None, method)
    least = sum(p.default is p.empty for p in parameters)
    shown = [
        p.name
        if p.default is p.empty
        else f"{p.name}={parameters[0].name if p.default is None else repr(p.default)}"
        for p in parameters
    ]
    return Builtin(name, ", ".join(shown), least, len(parameters), method)


BUILTINS = {name: _builtin(name, getattr(Functions, name)) for name in dir(Functions) if name[0] != "_"}
ONE_BASED_PERMUTATION = _builtin("permutation", Functions._one_based_permutation)
