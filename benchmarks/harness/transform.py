"""A tensor product of transforms and identities, in the terms that FFT libraries use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from math import prod
from typing import NamedTuple

from tpcc.formula import nodes
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import DCT, DFT, DST, IRDFT, RDFT
from tpcc.runtime.arrays import Array
from tpcc.runtime.timing import Loop


class Family(IntEnum):
    """The peers' C files number these in the same way."""

    FORWARD = 0
    BACKWARD = 1
    FROM_REAL = 2
    TO_REAL = 3
    TRIGONOMETRIC = 4


class Axis(NamedTuple):
    """On the complex side of a real transform, a stride counts bins."""

    length: int
    x_stride: int
    y_stride: int


class Contender(NamedTuple):
    """One way in which a peer computes a transform."""

    method: str
    loop: Loop
    result: Callable[[], Array]
    """y in tpcc's scale. The peer is timed in its own."""


@dataclass(frozen=True)
class Transform:
    family: Family
    axes: tuple[Axis, ...]
    loops: tuple[Axis, ...] = ()
    kinds: tuple[str, ...] = ()
    """For each axis of a trigonometric transform, DCT1 to DST4."""

    @staticmethod
    def of(formula: Formula) -> Transform:
        factors = formula.operands if isinstance(formula, nodes.Tensor) else (formula,)
        transforms = [factor for factor in factors if not isinstance(factor, nodes.Identity)]
        kinds = [f"{type(a).__name__}{a.type}" for a in transforms if isinstance(a, DCT | DST)]
        signs = {a.k if isinstance(a, DFT) else 0 for a in transforms}
        if signs in ({-1}, {1}):
            family = Family.FORWARD if -1 in signs else Family.BACKWARD
        elif len(transforms) == 1 and isinstance(factors[-1], RDFT | IRDFT):
            family = Family.FROM_REAL if isinstance(factors[-1], RDFT) else Family.TO_REAL
        elif kinds and len(kinds) == len(transforms):
            family = Family.TRIGONOMETRIC
        else:
            raise SystemExit("the peers have no transform like this formula")
        axes, loops = [], []
        for i, factor in enumerate(factors):
            read, write = prod(a.cols for a in factors[i + 1 :]), prod(a.rows for a in factors[i + 1 :])
            if isinstance(factor, nodes.Identity):
                read, write = read >> (family == Family.TO_REAL), write >> (family == Family.FROM_REAL)
                loops.append(Axis(factor.n, read, write))
            else:
                axes.append(Axis(min(factor.shape), read, write))
        return Transform(family, tuple(axes), tuple(loops), tuple(kinds))

    @property
    def points(self) -> int:
        """Of one transform of a batch."""
        return prod(axis.length for axis in self.axes)

    def normalized(self, y: Array) -> Array:
        """The peers leave out the 1/n of IRDFT."""
        return y / self.points if self.family == Family.TO_REAL else y


def real_type(array: Array) -> str:
    return "float" if array.dtype.char in "fF" else "double"
