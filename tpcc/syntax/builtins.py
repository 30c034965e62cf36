"""The built-in functions other than the matrix symbols, and the table of them all."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import nodes, numbers, scalars, structure
from tpcc.formula.scalars import RATIONAL
from tpcc.formula.windows import rounded_total
from tpcc.kernel.definition import StreamCounts
from tpcc.syntax import algebra, arithmetic, operators, stream_rates, windows
from tpcc.syntax.symbols import Symbols, require_floating
from tpcc.syntax.values import (
    NUMERIC,
    Builtin,
    LongWindow,
    Matrix,
    Numeric,
    OpaqueList,
    Residue,
    Streamed,
    Truth,
    Value,
    as_integer,
    as_items,
    as_matrix,
    as_number,
    size_text,
    unwrapped,
    wrong_kind,
)

# Prices in steps of `limits.Budget`.
_LOAD_STEPS = 10
_SUMMED_POINTS_PER_STEP = 8
_SERIES_UPDATES_PER_STEP = 16
_LARGEST_FACTORED = 2**64


def _param_matrix_as_list(value: Value) -> Value:
    """An untransposed matrix param becomes the list of its entries, row by row. Other values stay."""
    if not isinstance(value, Matrix) or not isinstance(value.formula, nodes.ParamMatrix):
        return value
    return value if value.formula.transposed else OpaqueList(value.formula.param, value.origin)


class Functions(Symbols):
    """Each public method is a built-in, with the names of parameters that a program uses."""

    def _operand(self, value: Value) -> Matrix:
        return as_matrix(value, f"the argument of {self._name}")

    def _linear(self, value: Value) -> Matrix:
        return algebra.linear(self._context, self._operand(value), self._name)

    def _operands(self, values: tuple[Value, ...]) -> list[Matrix]:
        is_list = len(values) == 1 and isinstance(values[0], tuple | range)
        items = self._items(values[0], "the argument") if is_list else values
        return [as_matrix(item, f"each operand of {self._name}") for item in items]

    def _transcendental(self, function: Callable[[scalars.Scalar], scalars.Scalar], x: Value) -> Value:
        number = as_number(x, f"the argument of {self._name}")
        return arithmetic.transcendental(self._context, function, number)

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

    def KronSum(self, *matrices: Value) -> Value:
        """A ⊗ I + I ⊗ B, and so on. It is not in the prelude, since it takes any number of arguments."""
        context, operands = self._context, self._operands(matrices)
        for A in operands:
            if A.formula.rows != A.formula.cols:
                raise Error(f"{self._name} takes square matrices, not a {size_text(A.formula)} one")
        identities = [Matrix(nodes.Identity(A.formula.rows)) for A in operands]
        terms = [
            algebra.join(context, nodes.Tensor, [*identities[:i], A, *identities[i + 1 :]])
            for i, A in enumerate(operands)
        ]
        return algebra.join(context, nodes.Sum, terms)

    def transpose(self, A: Value) -> Value:
        A = self._linear(A)
        return algebra.measured(self._context, structure.transpose(A.formula), A.origin)

    def inverse(self, A: Value) -> Value:
        return algebra.inverse(self._context, self._operand(A))

    def conj(self, A: Value) -> Value:
        require_floating(self._context, "conj")
        if isinstance(A, NUMERIC) and not isinstance(A, Residue):
            return scalars.conjugate(A)
        if isinstance(A, tuple | range):
            return tuple(map(scalars.conjugate, self._numbers(A)))
        if isinstance(A, LongWindow):
            return A  # A window is real.
        if isinstance(A, OpaqueList):
            self._context.budget.spend(limits.NUMBERS_PER_NODE * A.nodes)  # About a step for each number.
            return replace(A, vector=structure.conj_vector(A.vector))
        A = self._linear(A)
        return algebra.measured(self._context, structure.conj(A.formula), A.origin)

    def RC(self, A: Value) -> Value:
        require_floating(self._context, self._name)
        A = self._linear(A)
        origin = replace(A.origin, is_complex=False)
        return algebra.checked(
            self._context, nodes.RC(A.formula, place=self._place), origin, A.nodes + 1, A.depth + 1
        )

    def apply(self, A: Value, list: Value) -> Value:
        list = _param_matrix_as_list(list)
        A, operand = as_matrix(A, "the first argument of apply"), self._list(list, "the second argument")
        if not (A.origin | operand.origin).is_plain:
            from tpcc.syntax import vectors

            return vectors.applied(self._context, A, operand, self._place)
        if A.formula.cols != len(operand.vector):
            raise Error(f"cannot apply a {size_text(A.formula)} matrix to a list of {len(operand.vector)}")
        return algebra.applied_list(A, operand, self._place)

    def stream(self, A: Value, takes: Value, gives: Value) -> Value:
        A = as_matrix(A, "the first argument of stream")
        stream = StreamCounts(self._size(takes, "second argument"), self._size(gives, "third argument"))
        rows, cols = A.formula.shape
        sides = ("take", stream.takes, cols, "columns"), ("give", stream.gives, rows, "rows")
        for verb, count, most, side in sides:
            if count > most:
                raise Error(f"a stream cannot {verb} {count} elements, as its matrix has only {most} {side}")
        self._context.budget.spend(A.nodes)
        if warning := stream_rates.rate_warning(A.formula, stream):
            self._context.warn(warning, self._place)
        return Streamed(A, stream)

    def window(self, name: Value, n: Value, beta: Value = (), sym: Value = 0) -> Value:
        return windows.window(self._context, self._place, name, n, beta, sym)

    def rows(self, A: Value) -> Value:
        return self._operand(unwrapped(A)).formula.rows

    def cols(self, A: Value) -> Value:
        return self._operand(unwrapped(A)).formula.cols

    def len(self, list: Value) -> Value:
        if isinstance(list, OpaqueList | LongWindow):
            return len(list.vector)
        return len(as_items(list, "the argument of len"))

    def w(self, n: Value, k: Value = 1) -> Value:
        if not isinstance(n, int) or n < 1:
            raise wrong_kind("the order of w", "a positive integer", n)
        if not isinstance(k, RATIONAL):
            raise wrong_kind("the exponent of w", "an integer or a fraction", k)
        # w(n, p/q) is w(n·q, p).
        return arithmetic.root(self._context, n * k.denominator, k.numerator)

    def sqrt(self, x: Value) -> Value:
        return arithmetic.sqrt(self._context, as_number(x, "the argument of sqrt"))

    def sin(self, x: Value) -> Value:
        return self._transcendental(scalars.sin, x)

    def cos(self, x: Value) -> Value:
        return self._transcendental(scalars.cos, x)

    def exp(self, x: Value) -> Value:
        return self._transcendental(scalars.exp, x)

    def i0(self, x: Value) -> Value:
        self._context.budget.spend(arithmetic.FUNCTION_STEPS)  # It is priced as two functions.
        return self._transcendental(scalars.i0, x)

    def log(self, x: Value, base: Value | None = None) -> Value:
        logarithm = as_number(self._transcendental(scalars.log, x), "a logarithm")
        if base is None:
            return logarithm
        return arithmetic.combine(self._context, "/", logarithm, as_number(self.log(base), "a logarithm"))

    def log2(self, x: Value) -> Value:
        if isinstance(x, int) and x > 0 and x.bit_count() == 1:
            return x.bit_length() - 1
        return self.log(x, 2)

    def log10(self, x: Value) -> Value:
        return self.log(x, 10)

    def tanh(self, x: Value) -> Value:
        return self._transcendental(scalars.tanh, x)

    def _complex_number(self, z: Value) -> scalars.Scalar:
        require_floating(self._context, self._name)
        return arithmetic.constant(self._context, as_number(z, f"the argument of {self._name}"))

    def real(self, z: Value) -> Value:
        return arithmetic.charged(self._context, scalars.real_part(self._complex_number(z)))

    def imag(self, z: Value) -> Value:
        return arithmetic.charged(self._context, scalars.imaginary_part(self._complex_number(z)))

    def angle(self, z: Value) -> Value:
        return self._transcendental(scalars.angle, self._complex_number(z))

    def atan2(self, y: Value, x: Value) -> Value:
        return self.angle(scalars.from_parts(self._real(x), self._real(y)))

    def where(self, condition: Value, a: Value, b: Value) -> Value:
        if isinstance(condition, Truth):
            return a if condition.value else b
        is_zero = arithmetic.are_equal(self._context, as_number(condition, "the condition of where"), 0)
        return b if is_zero else a

    def as_complex(self, list: Value) -> Value:
        parts = [self._real(item) for item in self._items(list, "the argument")]
        if len(parts) % 2:
            raise Error(f"as_complex takes pairs re, im, but this list has {len(parts)} numbers")
        return tuple(map(scalars.from_parts, parts[::2], parts[1::2]))

    def as_pairs(self, list: Value) -> Value:
        items = (list,) if isinstance(list, NUMERIC) else self._items(list, "the argument")
        return tuple(part for z in items for part in (self.real(z), self.imag(z)))

    def _real(self, x: Value) -> int | Fraction:
        value = arithmetic.real_value(as_number(x, f"the argument of {self._name}"), self._name)
        arithmetic.charged(self._context, value)
        return value

    def floor(self, x: Value) -> Value:
        return math.floor(self._real(x))

    def ceil(self, x: Value) -> Value:
        return math.ceil(self._real(x))

    def round(self, x: Value, ndigits: Value = 0) -> Value:
        unit = arithmetic.power(self._context, 10, -as_integer(ndigits, "the digits of round"))
        multiple = round(Fraction(self._real(x)) / self._real(unit))
        return arithmetic.combine(self._context, "*", multiple, unit)

    def abs(self, x: Value) -> Value:
        x = as_number(x, "the argument of abs")
        # Under a modulus only a rational has a magnitude, and `_real` refuses a residue or a complex number.
        if isinstance(x, Residue) or scalars.is_real(x) or self._context.modulus:
            return arithmetic.negate(self._context, x) if self._real(x) < 0 else x
        return arithmetic.sqrt(self._context, arithmetic.combine(self._context, "*", x, scalars.conjugate(x)))

    def _extreme(self, values: tuple[Value, ...], sign: int) -> Value:
        """The largest value if `sign` is 1, and the smallest if it is −1."""
        items = self._items(values[0], "the argument") if len(values) == 1 else values
        best: Numeric = as_number(items[0], f"each argument of {self._name}")
        for item in items:
            number = as_number(item, f"each argument of {self._name}")
            if arithmetic.sign_of_difference(self._context, self._name, number, best) == sign:
                best = number
        return best

    def min(self, *values: Value) -> Value:
        return self._extreme(values, -1)

    def max(self, *values: Value) -> Value:
        return self._extreme(values, 1)

    def argmax(self, list: Value) -> Value:
        items = self._items(list, "the argument")
        largest = self._extreme((items,), 1)
        return next(i for i, item in enumerate(items) if item == largest)

    def sum(self, list: Value) -> Value:
        if isinstance(list, LongWindow):
            self._context.budget.spend(len(list.vector) // _SUMMED_POINTS_PER_STEP)
            return rounded_total(list.vector)
        items = as_items(list, "the argument of sum")
        return operators.repeated(self._context, "+", items, self._place) if items else 0

    def prod(self, list: Value) -> Value:
        items = as_items(list, "the argument of prod")
        return operators.repeated(self._context, "*", items, self._place) if items else 1

    def concat(self, *lists: Value) -> Value:
        parts = [as_items(each, "each argument of concat") for each in lists]
        length = sum(map(len, parts))
        if length > limits.LIST_LENGTH:
            raise limits.TooLarge(f"this list is longer than the limit of {limits.LIST_LENGTH:,} items")
        self._context.budget.spend(length)
        return tuple(item for part in parts for item in part)

    def _integers(self, *values: Value) -> list[int]:
        integers = [as_integer(value, f"each argument of {self._name}") for value in values]
        for integer in integers:
            arithmetic.charged(self._context, integer)
        return integers

    def gcd(self, *values: Value) -> Value:
        integers = self._integers(*values)
        self._context.budget.spend(sum(arithmetic.gcd_steps(each.bit_length()) for each in integers))
        return math.gcd(*integers)

    def xor(self, a: Value, b: Value) -> Value:
        left, right = self._integers(a, b)
        return left ^ right

    def divisors(self, n: Value) -> Value:
        if not isinstance(n, int) or n < 1:
            raise wrong_kind("the argument of divisors", "a positive integer", n)
        if n > _LARGEST_FACTORED:
            raise Error("the argument of divisors is limited to 2^64")
        # To find a factor takes about as many steps as the fourth root of n.
        self._context.budget.spend(math.isqrt(math.isqrt(n)))
        found = numbers.divisors(n)
        self._context.budget.spend(len(found))
        return tuple(found)

    def cyclotomic(self, d: Value) -> Value:
        d = self._size(d, "order")
        if d > limits.LIST_LENGTH:
            raise Error(f"the order of cyclotomic is limited to {limits.LIST_LENGTH:,}")
        squarefree_divisors = 2 ** len(set(numbers.prime_factors(d)))
        # Each such divisor updates up to d coefficients.
        self._context.budget.spend(d * squarefree_divisors // _SERIES_UPDATES_PER_STEP)
        return tuple(numbers.cyclotomic(d))

    def load(self, file: Value, name: Value = "", type: Value = "") -> Value:
        from tpcc.syntax.data import read_numbers

        if not isinstance(file, str):
            raise wrong_kind("the argument of load", "a file name in quotes", file)
        if not isinstance(name, str):
            raise wrong_kind("the second argument of load", "a variable's name in quotes", name)
        if not isinstance(type, str):
            raise wrong_kind("the type of load", 'a name in quotes, such as "float32"', type)
        path = self._context.included_folders.get(self._place.file, self._context.folder) / file
        if not self._context.may_load and path not in self._context.loaded:
            raise Error(
                "a rule cannot load a file of its own", hint='name the data outside it: h = load("file")'
            )
        loaded = self._context.loaded.setdefault(path, {})
        self._context.budget.spend(_LOAD_STEPS)
        if (name, type) not in loaded:
            loaded[name, type] = read_numbers(path, name, type)
        return loaded[name, type]


def _default_text(parameter: inspect.Parameter) -> str:
    """The default as a hint shows it. None and () only mark an argument that was left out."""
    if parameter.default not in (None, ()):
        return repr(parameter.default)
    # In I(r, c) and its like, the columns c default to the rows r.
    return "r" if parameter.name == "c" else "..."


def builtin(name: str, method: Callable[..., Value], owner: type = Functions) -> Builtin:
    _self, *parameters = inspect.signature(method).parameters.values()
    named = [p for p in parameters if p.kind is not inspect.Parameter.VAR_POSITIONAL]
    defaults = {p.name: _default_text(p) for p in named if p.default is not p.empty}
    return Builtin(name, [p.name for p in named], defaults, method, owner)


BUILTINS = {name: builtin(name, getattr(Functions, name)) for name in dir(Functions) if name[0] != "_"}
NEWER_BUILTINS = {
    "abs", "ceil", "concat", "divisors", "floor", "gcd", "i0", "log", "log2", "max", "min", "prod", "round",
    "stream", "sum", "window", "xor", "KronSum",
    "angle", "argmax", "as_complex", "as_pairs", "atan2", "imag", "log10", "real", "tanh", "where",
}  # fmt: skip
"""Built-ins that came in a later release. An older file may have its own functions with these names, and
must keep its meaning. So inside a function's body, the file's function wins over the built-in, even if the
file defines it further down."""
ONE_BASED_PERMUTATION = builtin("permutation", Functions._one_based_permutation)
