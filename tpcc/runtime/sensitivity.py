"""Measures how far rounding can move a formula's result.

Where terms cancel, as in A − A, a right kernel has a large relative error, and a fixed tolerance would either
fail it or pass wrong kernels elsewhere. So the interpreter runs the formula again with a little noise
wherever the C rounds, and the change in the result is the yardstick for the kernel's error.
"""

from __future__ import annotations

from collections.abc import Mapping
from math import sqrt

import numpy as np

from tpcc.formula import nodes
from tpcc.formula.build import add, compose
from tpcc.formula.interpreter import apply
from tpcc.formula.nodes import Formula
from tpcc.formula.vectors import Param
from tpcc.runtime.arrays import Array

# Far above the interpreter's own rounding, and small enough that its effect is linear.
_NOISE = 1e-9

_EXACT = (nodes.Identity, nodes.Pad, nodes.Zero, nodes.Reverse, nodes.Shift, nodes.Stride, nodes.Radices)
# In these an output's error comes from its own terms alone. A fast algorithm spreads it over all outputs.
_TERMWISE = (nodes.Diag, nodes.Twiddle, nodes.Mat, nodes.ParamMatrix, nodes.Ones, nodes.Pick)


def sensitivity(formula: Formula, x: Array, params: Mapping[str, Array]) -> float:
    """The change in y, in L2, for each unit of relative error in the intermediate values."""
    noise = _Noise()
    noisy = noise.added_to(formula)
    change = apply(noisy, x, {**params, **noise.values}) - apply(formula, x, dict(params))
    return norm(change) / _NOISE


def norm(values: Array) -> float:
    """The L2 norm, also of values whose squares would overflow or vanish."""
    sizes = np.abs(values)
    largest = sizes.max(initial=0)
    return float(largest * np.sqrt(np.square(sizes / largest).sum())) if largest else 0.0


class _Noise:
    def __init__(self) -> None:
        self.values: dict[str, Array] = {}
        self._generator = np.random.default_rng(1)

    def added_to(self, formula: Formula) -> Formula:
        if formula.children:
            noisy = formula.with_children([self.added_to(child) for child in formula.children])
            rounds = isinstance(formula, nodes.Scaled | nodes.Sum | nodes.HStack)
            return compose(self._relative(formula.rows), noisy) if rounds else noisy
        if isinstance(formula, _EXACT):
            return formula
        output_noise = self._relative if isinstance(formula, _TERMWISE) else self._spread
        return compose(output_noise(formula.rows), formula, self._relative(formula.cols))

    def _relative(self, n: int) -> Formula:
        """A diagonal that moves each element by a small fraction of its own size."""
        return nodes.Diag(self._param(1 + _NOISE * self._generator.standard_normal(n)))

    def _spread(self, n: int) -> Formula:
        """As `_relative`, but each element also moves by a small fraction of the mean size of all of them.

        That part is u·vᵀ: v·x is about the mean size, and u holds the small fractions.
        """
        u = self._param(_NOISE * self._generator.standard_normal((n, 1)))
        v = self._param(self._generator.choice([-1.0, 1.0], (1, n)) / sqrt(n))
        return add(self._relative(n), compose(nodes.ParamMatrix(u), nodes.ParamMatrix(v)))

    def _param(self, values: Array) -> Param:
        name = f"noise {len(self.values)}"
        self.values[name] = values
        return Param(name, values.shape, "real")
