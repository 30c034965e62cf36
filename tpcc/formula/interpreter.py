"""The meaning of every node: how it acts on data. No structured node becomes a dense matrix."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from math import hypot, prod
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tpcc.errors import Error, located
from tpcc.formula import extension, nodes, windows
from tpcc.formula.fields import Array, ComplexField, ComplexNumbers, Field, ResidueRing
from tpcc.formula.nodes import Formula
from tpcc.formula.real_matrices import interleaved, on_both_parts, paired
from tpcc.formula.roots import quadratic_exponents
from tpcc.formula.transforms import Transform
from tpcc.formula.vectors import Applied, Constants, Param, Residues, Roots, Vector, Window
from tpcc.formula.wide_field import WIDE

Params: TypeAlias = Mapping[str, ArrayLike]


def apply(formula: Formula, x: ArrayLike, params: Params | None = None, modulus: int | None = None) -> Array:
    """formula · x along the last axis: in complex128, in clongdouble if x is that precise, or in residues."""
    data = np.asarray(x)
    extended = data.dtype.type in (np.longdouble, np.clongdouble)
    return Interpreter(field_for(modulus, extended), params).apply(formula, data)


def reference(formula: Formula, x: ArrayLike, params: Params | None = None) -> tuple[Array, Array]:
    """formula · x to at least 64 bits, as the sum of two complex128 arrays: the nearest, and the rest."""
    long_double_bits = np.finfo(np.longdouble).nmant + 1  # nmant leaves out the leading bit.
    if long_double_bits < 64:
        y = Interpreter(WIDE, params).apply(formula, np.asarray(x))
        return y["high"], y["low"]
    y = apply(formula, np.asarray(x, np.clongdouble), params)
    nearest = y.astype(np.complex128)
    return nearest, (y - nearest).astype(np.complex128)


def entries(vector: Vector, params: Params | None = None, modulus: int | None = None) -> Array:
    """The values of a list, as complex128 or as residues."""
    return Interpreter(field_for(modulus), params).entries(vector)


def dense(
    formula: Formula, params: Params | None = None, modulus: int | None = None, *, extended: bool = False
) -> Array:
    """The entries of a small matrix."""
    identity = np.eye(formula.cols, dtype=np.int64)
    return Interpreter(field_for(modulus, extended), params).apply(formula, identity).T


def field_for(modulus: int | None, extended: bool = False) -> Field:
    return ResidueRing(modulus) if modulus else ComplexField(extended)


def norm(x: Array) -> float:
    """The L2 norm. If the squares overflow, it scales x down first."""
    squares = float(np.vdot(x, x).real)
    if np.isfinite(squares):
        return float(np.sqrt(squares))
    largest = float(np.abs(x).max())
    return largest * norm(x / largest) if np.isfinite(largest) else float("inf")


def _crt_places(radices: tuple[int, ...]) -> Array:
    """Where each element goes. For the radices (2, 3), element k goes to 3·(k mod 2) + k mod 3."""
    index = np.arange(prod(radices))
    places = np.zeros_like(index)
    for radix in radices:
        places = places * radix + index % radix
    return places


def _reversed_digits(x: Array, radices: tuple[int, ...]) -> Array:
    outer, n, inner = x.shape
    # Each digit gets an axis, and `.T` reverses their order. A radix of 1 would only use up NumPy's few axes.
    radices = tuple(radix for radix in radices if radix > 1)
    index = np.arange(n).reshape(radices[::-1]).T.ravel()
    return x[:, index].reshape(outer, n, inner)


class Interpreter:
    """Acts along the middle axis of (outer, n, inner) arrays, so that ⊗ is only a change of shape."""

    def __init__(self, field: Field, params: Params | None = None, *, track_peak: bool = False) -> None:
        self.field = field
        self.params = params or {}
        self.track_peak = track_peak
        self.peak = 0.0
        """The largest norm of any intermediate result, with `track_peak`."""
        self._tables: dict[int, tuple[object, Array]] = {}

    def apply(self, formula: Formula, x: Array) -> Array:
        if x.shape[-1:] != (formula.cols,):
            raise Error(f"the matrix takes {formula.cols} values, but the data has the shape {x.shape}")
        batch = x.shape[:-1]
        y = self.act(formula, self.field.array(x).reshape(prod(batch), formula.cols, 1))
        return np.array(y, order="C").reshape(*batch, formula.rows)

    def entries(self, vector: Vector) -> Array:
        return self._table(vector, lambda: self._compute_entries(vector))

    def _table(self, owner: object, compute: Callable[[], Array]) -> Array:
        # The owner is kept with its table, so that its id is not reused.
        if id(owner) not in self._tables:
            self._tables[id(owner)] = owner, compute()
        return self._tables[id(owner)][1]

    def _compute_entries(self, vector: Vector) -> Array:
        match vector:
            case Constants():
                return self.field.constants(vector.values)
            case Roots(order=order):
                terms = vector.constant, vector.linear, vector.quadratic
                return self.field.roots(order, quadratic_exponents(order, *terms, np.arange(len(vector))))
            case Window():
                wide = windows.wide_values(vector)
                return self.field.from_pairs(wide["high"], wide["low"])
            case Param():
                if vector.name not in self.params:
                    raise Error(f"the param {vector.name} has no value", vector.place)
                values = self.field.array(self.params[vector.name]).ravel()
                if len(values) != len(vector):
                    raise Error(f"the param {vector.name} takes {len(vector)} values, not {len(values)}")
                return self.field.conjugate(values) if vector.conjugated else values
            case Residues():
                return self.field.array(entries(vector.operand, self.params, vector.modulus))
            case Applied():
                return self.apply(vector.matrix, self.entries(vector.operand))
        raise TypeError(f"no meaning for {type(vector).__name__}")

    def act(self, a: Formula, x: Array) -> Array:
        if not (x.size and a.rows):  # There are no inputs, or no outputs.
            return np.zeros((x.shape[0], a.rows, x.shape[2]), self.field.dtype)
        with located(a.place):
            y = self._operator(a, x) if a.children else self._leaf(a, x)
        if self.track_peak:
            self.peak = max(self.peak, hypot(*map(norm, self.field.parts(y))))
        return y

    def _operator(self, a: Formula, x: Array) -> Array:
        match a:
            case nodes.Compose():
                for factor in reversed(a.operands):
                    x = self.act(factor, x)
                return x
            case nodes.Tensor():
                return self._tensor(a, x)
            case nodes.Scaled():
                return self.field.multiply(self.act(a.operand, x), self.field.constants([a.scalar]))
            case nodes.FilterBank():
                return self.act(a.operand, x)
            case nodes.Realized():
                # The operand may change the modulus, which has a meaning only for residues.
                return self.act(a.operand if isinstance(self.field, ResidueRing) else a.meaning, x)
            case nodes.Modulo():
                field = extension.ExtensionField(a.modulus) if a.extended else ResidueRing(a.modulus)
                y = Interpreter(field, self.params).act(a.operand, field.array(x))
                real_parts, _ = field.parts(y)
                return self.field.array(real_parts)
            case nodes.Stream():
                return self._stream(a, x)
            case nodes.RC():
                return on_both_parts("RC", partial(self._on_pairs, a.operand), self.field, x)
            case nodes.DirectSum(operands=(first, *others)) if all(block is first for block in others):
                # Equal blocks act as one batch, so a recursion like f(n/2) ⊕ f(n/2) takes one call a level.
                outer, _, inner = x.shape
                return self.act(first, x.reshape(-1, first.cols, inner)).reshape(outer, a.rows, inner)
            case nodes.DirectSum() | nodes.HStack() | nodes.VStack() | nodes.Sum():
                return self._blocks(a, x)
        raise TypeError(f"no meaning for {type(a).__name__}")

    def _stream(self, a: nodes.Stream, x: Array) -> Array:
        """x[call] is the input of one call.

        Each call applies the matrix to the latest `cols` inputs. Its results are added into the output,
        `gives` places after those of the call before.
        """
        calls, _, inner = x.shape
        rows, cols = a.operand.shape
        silence = np.zeros((cols - a.takes, inner), self.field.dtype)
        signal = np.concatenate((silence, x.reshape(-1, inner)))
        windows = np.stack([signal[call * a.takes : call * a.takes + cols] for call in range(calls)])
        total = np.zeros((calls * a.gives + rows, inner), self.field.dtype)
        for call, result in enumerate(self.act(a.operand, windows)):
            reached = slice(call * a.gives, call * a.gives + rows)
            total[reached] = self.field.add(total[reached], result)
        return total[: calls * a.gives].reshape(calls, a.gives, inner)

    def _blocks(self, a: Formula, x: Array) -> Array:
        y = np.zeros((x.shape[0], a.rows, x.shape[2]), self.field.dtype)
        # Blocks that share their rows are added. Blocks that share their columns read the same inputs.
        has_own_rows = isinstance(a, nodes.DirectSum | nodes.VStack)
        has_own_columns = isinstance(a, nodes.DirectSum | nodes.HStack)
        row = column = 0
        for block in a.children:
            result = self.act(block, x[:, column : column + block.cols])
            if has_own_rows:
                y[:, row : row + block.rows] = result
                row += block.rows
            else:
                y = self.field.add(y, result)
            if has_own_columns:
                column += block.cols
        return y

    def _tensor(self, a: nodes.Tensor, x: Array) -> Array:
        outer, _, inner = x.shape
        sizes = [factor.cols for factor in a.operands]
        # Factors that lengthen the data go last, so no intermediate result is longer than both x and y.
        lengthens = [factor.rows > factor.cols for factor in a.operands]
        for i in sorted(range(len(sizes)), key=lambda i: lengthens[i]):
            factor = a.operands[i]
            if not isinstance(factor, nodes.Identity):
                before = outer * prod(sizes[:i])
                after = x.size // (before * sizes[i])
                x = self.act(factor, x.reshape(before, sizes[i], after))
                sizes[i] = factor.rows
        return x.reshape(outer, a.rows, inner)

    def _on_pairs(self, a: Formula, field: ComplexNumbers, x: Array) -> Array:
        return interleaved(field, self.act(a, paired(field, x)))

    def _leaf(self, a: Formula, x: Array) -> Array:
        field = self.field
        outer, n, inner = x.shape
        match a:
            case nodes.Identity():
                return x
            case nodes.Pad() | nodes.Zero():
                y = np.zeros((outer, a.rows, inner), field.dtype)
                if isinstance(a, nodes.Pad):
                    y[:, :n] = x[:, : a.rows]  # Both slices stop at the shorter of x and y.
                return y
            case nodes.Ones():
                return np.repeat(field.total(x), a.rows, axis=1)
            case nodes.Reverse():
                return x[:, ::-1]
            case nodes.Shift():
                return np.roll(x, a.k % n, axis=1)
            case nodes.Stride():
                return x.reshape(outer, n // a.s, a.s, inner).swapaxes(1, 2).reshape(x.shape)
            case nodes.DigitReversal():
                return _reversed_digits(x, a.radices)
            case nodes.CRT():
                places = _crt_places(a.radices)
                sources = places if a.transposed else np.argsort(places)  # argsort inverts a permutation.
                return x[:, sources]
            case nodes.Pick():
                indices = self._table(a, lambda: np.array(a.indices))
                return field.scatter(x, indices, a.n) if a.transposed else x[:, indices]
            case nodes.Diag():
                return field.multiply(x, self.entries(a.entries)[:, None])
            case nodes.Twiddle():
                # `roots` gives powers of exp(−2πi/n), so k changes its sign.
                exponents = np.outer(np.arange(n // a.s), np.arange(a.s)).ravel() * (-a.k % n)
                return field.multiply(x, field.roots(n, exponents)[:, None])
            case nodes.Mat():
                matrix = self._table(a, lambda: field.constants([v for row in a.entries for v in row]))
                return field.matmul(matrix.reshape(a.shape), x)
            case nodes.ParamMatrix():
                matrix = self.entries(a.param).reshape(a.param.shape)
                return field.matmul(matrix.T if a.transposed else matrix, x)
            case nodes.Windows():
                return self.act(a.meaning, x)
            case Transform():
                return a.apply(self, x)
        raise TypeError(f"no meaning for {type(a).__name__}")
