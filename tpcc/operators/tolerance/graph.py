"""Follows the kernel's rounding through an operator's graph, with a set of allowed values for each scalar.

Maps and reductions take sets to sets. A matrix cannot do that well: worst cases would grow by √n in each
transform, and a few transforms in a row would allow anything. So the graph also runs a few times with
noise, and the sets after a matrix come from the scatter of those runs. Unlike sets, the runs keep track of
errors that are related, as when IF gathers again what F has spread. After each map or reduction, noise is
added to the runs until their scatter matches the sets.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tpcc.formula.fields import Array, ComplexField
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
from tpcc.formula.vectors import Applied, Constants, Param, Vector
from tpcc.operators.graph import in_order, operands_of
from tpcc.operators.kinds import is_complex
from tpcc.operators.meaning import OperatorInterpreter
from tpcc.operators.tolerance import sets
from tpcc.operators.tolerance.maps import as_parts, image, with_parts
from tpcc.operators.tolerance.noise import NoisyInterpreter, only_moves
from tpcc.operators.tolerance.reductions import reduced

_NOISY_RUNS = 8
# In ε, at each step of a matrix.
_NOISE = 2
# A set's radius is this multiple of the runs' scatter. It is large, since a few runs may by chance lie close.
_REACH = 16
# In ε. The kernel may compute a window or a root of unity itself.
_TABLE_ERROR = 4
_EPSILON_OF_RUNS = float(np.finfo(float).eps)


class _Known(NamedTuple):
    """What is known of one vector, for each x of a batch."""

    runs: Array
    """The axes are the run, the x and the element. The first run has no noise."""
    allowed: Array
    """Sets. The axes are the x, the element and its part."""


def allowed_results(
    operator: Operator, arguments: Sequence[Array], params: Params, limits: np.finfo[Any]
) -> Array:
    """Each argument has the shape (count, length). The sets have the shape (count, rows, parts)."""
    tracker = _Tracker(params, limits)
    with np.errstate(all="ignore"):
        given = [tracker.stored(argument) for argument in arguments]
        return tracker.apply(operator, given).allowed


def _from_parts(parts: Array) -> Array:
    parts = np.ascontiguousarray(parts, float)
    return parts.view(complex if parts.shape[-1] == 2 else float)[..., 0]


def _scatter(runs: Array) -> Array:
    """The rms distance of the noisy runs from the first. Unlike squares, hypot does not overflow."""
    return np.asarray(np.hypot.reduce(runs[1:] - runs[0], axis=0) / np.sqrt(_NOISY_RUNS))


class _NoisyOperators(OperatorInterpreter):
    def __init__(self, params: Params, level: float, generator: np.random.Generator) -> None:
        self._level, self._generator = level, generator
        super().__init__(ComplexField(extended=False), params)

    def for_matrices(self, params: Params) -> Interpreter:
        return NoisyInterpreter(params, self._level, self._generator)


class _Tracker:
    def __init__(self, params: Params, limits: np.finfo[Any]) -> None:
        self._limits, self._epsilon = limits, float(limits.eps)
        self._generator = np.random.default_rng(1)
        self._clean = OperatorInterpreter(ComplexField(extended=False), params)
        self._noisy = _NoisyOperators(params, _NOISE * self._epsilon, self._generator)

    def stored(self, values: Array) -> _Known:
        """Numbers that the kernel reads from memory. They are exact, unless its type must round them."""
        values = values.astype(np.result_type(values, float))
        parts = as_parts(values)
        is_rounded = np.isfinite(parts) & (parts.astype(self._limits.dtype) != parts)
        return self._near(values, np.where(is_rounded, self._epsilon * np.abs(parts), 0))

    def _near(self, values: Array, radius: Array) -> _Known:
        runs = np.broadcast_to(values, (1 + _NOISY_RUNS, *values.shape))
        return self._matched(runs, sets.around(as_parts(values), radius, self._limits))

    def apply(self, operator: Operator, arguments: Sequence[_Known]) -> _Known:
        known: dict[Vector, _Known] = dict(zip(operator.inputs, arguments, strict=True))
        count, vectors = len(arguments[0].allowed), in_order(operator.result)
        last_reader = {operand: vector for vector in vectors for operand in operands_of(vector)}
        for vector in vectors:
            if vector not in known:
                known[vector] = (
                    self._step(vector, known) if operands_of(vector) else self._list(vector, count)
                )
            for operand in set(operands_of(vector)):
                if last_reader[operand] is vector:
                    del known[operand]
        return known[operator.result]

    def _list(self, vector: Vector, count: int) -> _Known:
        if isinstance(vector, Applied):
            product = MatrixProduct(vector.operand, vector.matrix, is_complex=is_complex(vector))
            return self._product(product, {vector.operand: self._list(vector.operand, count)})
        entries = self._clean.linear.entries(vector)
        values = np.broadcast_to(entries if is_complex(vector) else entries.real, (count, len(vector)))
        if isinstance(vector, Constants | Param):
            return self.stored(values)
        return self._near(values, _TABLE_ERROR * self._epsilon * np.abs(values)[..., None])

    def _step(self, vector: Vector, known: Mapping[Vector, _Known]) -> _Known:
        if isinstance(vector, Repeated):
            return self._repeated(vector, known)
        if isinstance(vector, MatrixProduct) and not only_moves(vector.matrix):
            if not isinstance(vector.matrix, Diag) or vector.matrix.entries not in known:
                return self._product(vector, known)
            # Diag(v) * u is v * u, for which sets are tighter than noise.
            factors = vector.matrix.entries, vector.operand
            vector = Map("mul", factors, len(vector), is_complex=vector.is_complex)
        runs = self._run(self._clean, vector, known, slice(None))
        allowed = self._allowed(vector, [known[operand].allowed for operand in operands_of(vector)])
        return self._matched(runs, allowed) if isinstance(vector, Map | Reduction) else _Known(runs, allowed)

    def _run(
        self, interpreter: OperatorInterpreter, vector: Vector, known: Mapping[Vector, _Known], chosen: slice
    ) -> Array:
        operands = {operand: known[operand].runs[chosen] for operand in operands_of(vector)}
        runs, count, _ = next(iter(operands.values())).shape
        rows = {operand: each.reshape(runs * count, len(operand)) for operand, each in operands.items()}
        values = interpreter.value(vector, rows).astype(complex).reshape(runs, count, len(vector))
        return values if is_complex(vector) else values.real

    def _allowed(self, vector: Vector, operands: list[Array]) -> Array:
        first = operands[0]
        match vector:
            case Map(function):
                return image(function, operands, self._limits)
            case Reduction(_, function):
                return reduced(function, first.swapaxes(0, 1), self._limits)[:, None]
            case Part(_, indices):
                return first[:, indices]
            case Concatenation():
                parts = 2 if vector.is_complex else 1
                return np.concatenate([with_parts(operand, parts) for operand in operands], axis=1)
            case AsComplex():
                return first.reshape(len(first), -1, 2)
            case AsPairs():
                return with_parts(first, 2).reshape(len(first), -1, 1)
            case MatrixProduct(_, matrix):
                # The matrix only moves elements. It gives 0 for an output that has no input.
                sources = self._clean.linear.apply(matrix, np.arange(1, matrix.cols + 1)).real.astype(int)
                return np.where(sources[:, None] > 0, first[:, sources - 1], sets.ZERO)
        raise TypeError(f"no tolerance for {type(vector).__name__}")

    def _product(self, product: MatrixProduct, known: Mapping[Vector, _Known]) -> _Known:
        clean = self._run(self._clean, product, known, slice(1))
        runs = np.concatenate([clean, self._run(self._noisy, product, known, slice(1, None))])
        # The runs are doubles, so they may lose a noise that is below a double's last place.
        radius = _REACH * (_scatter(as_parts(runs)) + _EPSILON_OF_RUNS * np.abs(as_parts(clean[0])))
        # Terms may also underflow on the way.
        radius += np.where(radius > 0, product.matrix.cols * float(self._limits.tiny), 0)
        allowed = sets.around(as_parts(clean[0]), radius, self._limits)
        # An algorithm may take an infinity or a NaN to any output, and may overflow before its results do.
        largest = float(self._limits.max) / (_REACH * product.matrix.cols)
        for each in [allowed, *(known[operand].allowed for operand in operands_of(product))]:
            is_safe = sets.is_finite(each) & (each["low"] > -largest) & (each["high"] < largest)
            allowed[~is_safe.all(axis=(1, 2))] = sets.ANYTHING
        return _Known(runs, allowed)

    def _matched(self, runs: Array, allowed: Array) -> _Known:
        """Brings the runs into the sets, and adds noise where they scatter too little for them."""
        parts = np.fmin(np.fmax(as_parts(runs), allowed["low"]), allowed["high"])
        reach = np.maximum(allowed["high"] - parts[0], parts[0] - allowed["low"])
        # Rounding seldom comes near the end of a set, but a jump goes the whole way.
        wanted = np.where(sets.has_gap(allowed), reach, reach / _REACH)
        has_room = sets.is_finite(allowed) & (wanted > 0)
        if has_room.any():
            # Independent noises add in squares.
            lacking = wanted * np.sqrt(np.maximum(1 - (_scatter(parts) / wanted) ** 2, 0))
            parts[1:] += np.where(has_room, lacking, 0) * self._generator.standard_normal(parts[1:].shape)
        return _Known(_from_parts(parts), allowed)

    def _repeated(self, loop: Repeated, known: Mapping[Vector, _Known]) -> _Known:
        """Each iteration counts as another x of the batch."""
        inner, rows, arguments = loop.inner, loop.operator.rows, []
        for declared, operand in zip(loop.operator.inputs, loop.operands, strict=True):
            (runs, allowed), n = known[operand], len(declared)
            parts = allowed.shape[-1]
            runs = runs.reshape(len(runs), -1, n, inner).swapaxes(2, 3).reshape(len(runs), -1, n)
            allowed = allowed.reshape(-1, n, inner, parts).swapaxes(1, 2).reshape(-1, n, parts)
            arguments.append(_Known(runs, allowed))
        runs, allowed = self.apply(loop.operator, arguments)
        parts = allowed.shape[-1]
        runs = runs.reshape(len(runs), -1, inner, rows).swapaxes(2, 3).reshape(len(runs), -1, len(loop))
        allowed = allowed.reshape(-1, inner, rows, parts).swapaxes(1, 2).reshape(-1, len(loop), parts)
        return _Known(runs, allowed)
