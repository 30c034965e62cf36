"""Turns the batch axes of NumPy arrays into calls of a strided function, such as NAME_batch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from tpcc.runtime.arrays import Array
from tpcc.runtime.entries import BatchLayout, ffi

# NAME_batch loops over one axis of a batch: the one with the shortest steps, if it is at least this long.
_FEWEST_COLUMNS = 8
_POINTER = ffi.typeof("char *")


def has_fractional_stride(array: Array) -> bool:
    """NumPy counts strides in bytes, but NAME_batch in whole elements."""
    return any(stride % array.itemsize for stride in array.strides)


def run_strided(strided: Any, sides: Sequence[Array], axis: int, params: Sequence[Any], work: Any) -> None:
    """`sides` are y and the arguments. Their vectors lie along `axis`, and their other axes are alike."""
    strides = [array.strides[axis] // array.itemsize for array in sides]
    *outer, innermost = _batch_loops(sides, axis)
    layout = BatchLayout.of(innermost.length, innermost.steps, strides)
    for starts in _addresses([array.ctypes.data for array in sides], sides, outer):
        y, x, *others = [ffi.cast(_POINTER, start) for start in starts]
        strided(y, ffi.NULL, x, ffi.NULL, [*params, *others] if others else params, work, *layout)


class _BatchLoop(NamedTuple):
    length: int
    steps: tuple[int, ...]
    """In y, and in each argument."""

    def continues(self, inner: _BatchLoop) -> bool:
        """Whether each of its steps starts where the inner loop ends, so that they are one loop."""
        return self.steps == tuple(inner.length * step for step in inner.steps)


def _addresses(firsts: list[int], sides: Sequence[Array], loops: Sequence[_BatchLoop]) -> Iterator[list[int]]:
    """For each iteration of the loops, where it starts in y and in each argument."""
    if not loops:
        yield firsts
        return
    outermost, *inner = loops
    moves = [step * array.itemsize for step, array in zip(outermost.steps, sides, strict=True)]
    for i in range(outermost.length):
        starts = [first + i * move for first, move in zip(firsts, moves, strict=True)]
        yield from _addresses(starts, sides, inner)


def _batch_loops(sides: Sequence[Array], axis: int) -> list[_BatchLoop]:
    """The axes other than `axis`, joined into few loops, the outermost first. NAME_batch runs the last."""
    y, *arguments = sides
    others = [i for i in range(y.ndim) if i != axis and y.shape[i] > 1]
    if len(others) > 1:
        others.sort(key=lambda i: sum(abs(argument.strides[i]) for argument in arguments))
    loops: list[_BatchLoop] = []
    for i in others:
        loop = _BatchLoop(y.shape[i], tuple(array.strides[i] // array.itemsize for array in sides))
        if loops and loop.continues(loops[0]):
            loops[0] = loops[0]._replace(length=loop.length * loops[0].length)
        else:
            loops.insert(0, loop)
    if not loops:
        return [_BatchLoop(1, (0,) * len(sides))]
    # If the loop with the shortest steps has too few iterations, NAME_batch gets the loop with the most.
    if loops[-1].length < _FEWEST_COLUMNS:
        return sorted(loops)  # By length, which is their first field.
    return loops
