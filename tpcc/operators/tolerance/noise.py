"""An interpreter of matrices that adds noise wherever the C would round."""

from __future__ import annotations

from math import sqrt

import numpy as np

from tpcc.formula import nodes
from tpcc.formula.fields import Array, ComplexField
from tpcc.formula.interpreter import Interpreter, Params
from tpcc.formula.vectors import Applied

_MOVES = (nodes.Identity, nodes.Pad, nodes.Zero, nodes.Reverse, nodes.Shift, nodes.Stride, nodes.Radices)
_WITHOUT_ARITHMETIC = (nodes.Compose, nodes.Tensor, nodes.DirectSum, nodes.VStack)
_DIAGONALS = (nodes.Diag, nodes.Twiddle)
_PLAIN_SUMS = (nodes.Mat, nodes.ParamMatrix, nodes.Ones, nodes.Pick)
# The error of a sum's additions grows as the root of its length. At this length it equals the terms' error.
_LONG_SUM = 64


def only_moves(matrix: nodes.Formula) -> bool:
    """Whether each output is an input or 0."""
    if isinstance(matrix, _WITHOUT_ARITHMETIC):
        return all(map(only_moves, matrix.children))
    return isinstance(matrix, _MOVES) or (isinstance(matrix, nodes.Pick) and not matrix.transposed)


def complex_noise(generator: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return generator.standard_normal((*shape, 2)).view(complex)[..., 0]


class NoisyInterpreter(Interpreter):
    def __init__(self, params: Params, level: float, generator: np.random.Generator) -> None:
        super().__init__(ComplexField(extended=False), params)
        self._level, self._generator = level, generator

    def act(self, a: nodes.Formula, x: Array) -> Array:
        if isinstance(a, _WITHOUT_ARITHMETIC) or only_moves(a) or not (x.size and a.rows):
            return super().act(a, x)
        y = super().act(a, x + self._noise(np.abs(x)))
        size = np.abs(y)
        if isinstance(a, nodes.Diag) and isinstance(a.entries, Applied):
            # The kernel may compute the entries, and then each has the error of the largest.
            size = np.abs(x) * np.abs(self.entries(a.entries)).max()
        elif isinstance(a, _PLAIN_SUMS):
            # The partial sums are larger than y if the terms cancel. Terms with random signs show how large.
            partial_sums = np.abs(super().act(a, np.abs(x) * complex_noise(self._generator, x.shape)))
            size = np.maximum(size, partial_sums / 2) * sqrt(1 + a.cols / _LONG_SUM)
        elif not a.children and not isinstance(a, _DIAGONALS):
            # A fast algorithm spreads its errors over all the outputs, but not evenly: where one output is
            # much the largest, a few others are differences of terms of that size.
            size = size + size.mean(axis=1, keepdims=True) + size.max(axis=1, keepdims=True) / 8
        return np.asarray(y + self._noise(size))

    def _noise(self, size: Array) -> Array:
        return self._level * size * complex_noise(self._generator, size.shape)
