"""What verifying a matrix and verifying an operator share: the calls to make, and the verdict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.signature import Signature
from tpcc.runtime.arrays import Array, ContractBroken
from tpcc.runtime.guarded_call import GuardedCall, Spacing
from tpcc.runtime.library import LoadedKernel

# The size of the test of NAME_batch. Long vectors reach the limit on elements first.
_BATCHED_VECTORS = 300
_BATCHED_ELEMENTS = 1 << 20


@dataclass(frozen=True)
class Verdict:
    passed: bool
    summary: str
    error: float | None = None
    """The relative L2 error, in units of ε. In fixed point it is the rms error, in units of the last place.
    It is None under mod:M, and if the kernel fails before its error is measured."""


class WindowedMatrix:
    """A kernel's matrix, with the steps that a stream adds: `windows` before it, and `overlap_add` after it.

    For any other kernel, both steps change nothing.
    """

    def __init__(self, definition: KernelDefinition) -> None:
        self.formula, self.stream = definition.formula, definition.stream
        gives, takes = definition.shape
        self.looks_back = (self.formula.cols - 1) // takes
        """For how many later calls an input is still in the vector that the matrix takes."""
        self.lasts = self.looks_back + (self.formula.rows - 1) // gives
        """For how many later calls an input still has an effect on y."""

    def windows(self, x: Array) -> Array:
        """The vector that the matrix takes in each call, until x has left it. Zeros precede and follow x."""
        if not self.stream:
            return x
        takes, cols = self.stream.takes, self.formula.cols
        signal = np.pad(x.ravel(), (cols - takes, self.looks_back * takes))
        return sliding_window_view(signal, cols)[::takes]

    def overlap_add(self, results: Array, calls: int) -> Array:
        """The y of each call, from the matrix's result in each call."""
        if not self.stream:
            return results
        gives, rows = self.stream.gives, self.formula.rows
        total = np.zeros(max(calls, len(results)) * gives + rows, results.dtype)
        for call, result in enumerate(results):
            start = call * gives
            total[start : start + rows] += result
        return total[: calls * gives].reshape(calls, gives)


def results_of(kernel: LoadedKernel, arguments: Sequence[Array], params: Mapping[str, Array]) -> list[Array]:
    """y for all the vectors of the arguments, from each way to call the kernel."""
    signature, results = kernel.signature, []
    calls = list(zip(*arguments, strict=True))
    modes = [False, True] if signature.can_prepare else [False]
    for prepared in modes:
        # A fresh work area: the plain calls leave prepared values in theirs, which would hide a bad prepare.
        call = GuardedCall(kernel, list(params.values()))
        if prepared:
            call.prepare()
        ways = [call.prepared if prepared else call.plain]
        if signature.in_place:
            ways.append(call.prepared_in_place if prepared else call.in_place)
        for way in ways:
            if signature.is_stream:
                # This leaves some state, which reset must clear.
                way(*calls[0])
                call.reset()
            results.append(np.stack([way(*vectors) for vectors in calls]))
        if signature.has_batch:
            results += _batch_results(call, signature, arguments, prepared)
    if signature.has_push:
        call = GuardedCall(kernel, list(params.values()))
        if signature.can_prepare:
            call.prepare()
        results.append(_pushed(call, signature, arguments[0]))
    return results


def _pushed(call: GuardedCall, signature: Signature, x: Array) -> Array:
    """y for the blocks of x, from pushes of uneven lengths. A flush comes first, so its reset is tested."""
    assert signature.stream_shape
    shape = signature.stream_shape
    signal = x.reshape(len(x) * shape.takes, -1)  # A row for each element.

    def in_pushes(elements: Array, ends: Sequence[int]) -> Array:
        pieces = np.split(elements, ends)
        return np.concatenate([call.push(piece.ravel(), len(piece)) for piece in pieces])

    start = signal[: shape.takes + shape.takes // 2]
    # A flush gives no block if y does not depend on the leftover, as may happen in downsampling.
    length = max(len(start), shape.blocks_from(len(start), flushes=True) * shape.takes)
    padded = np.zeros((length, start.shape[1]), x.dtype)
    padded[: len(start)] = start
    expected = in_pushes(padded, [])
    call.reset()
    flushed = np.concatenate([in_pushes(start, []), call.flush()])
    if flushed.tobytes() != expected.tobytes() or call.flush().size:
        raise ContractBroken("gives a flush that differs from a push of zeros")
    # The pushes are empty, short of a block, up to a block's end, and across several blocks.
    y = in_pushes(signal, [0, shape.takes // 2, shape.takes - 1, shape.takes, 3 * shape.takes + 1])
    if y.nbytes != len(x) * signature.y.bytes:
        raise ContractBroken("does not give a block for each that a push fills")
    return y.reshape(len(x), -1)


def _batch_results(
    call: GuardedCall, signature: Signature, arguments: Sequence[Array], prepared: bool
) -> Iterator[Array]:
    """y from batches in several layouts. Each repeats the vectors, to fill whole tiles and a tail."""
    rows, given = signature.y.elements, len(arguments[0])
    lengths = [argument.elements for argument in signature.arguments]
    repeats = max(1, min(_BATCHED_VECTORS, _BATCHED_ELEMENTS // max(rows, *lengths)) // given)
    batches = [np.concatenate([x] * repeats + [x[:1]]) for x in arguments]
    count = len(batches[0])
    # The first two cases are rows: dense, and then with gaps and with y backwards. In the last two, x is
    # in columns, and runs backwards along its elements or along its vectors.
    y_spacings = Spacing(rows, 1), Spacing(-rows - 1, 1), Spacing(1, count + 1), Spacing(2 * rows, -2)
    # The gaps differ from one argument to the next, so that a mix-up of their steps or strides shows.
    x_spacings = [
        (Spacing(n, 1), Spacing(n + 3 + gap, 1), Spacing(1, -count - gap), Spacing(-1, count + gap))
        for gap, n in enumerate(lengths)
    ]
    for y_spacing, x_spacing, *other_spacings in zip(y_spacings, *x_spacings, strict=True):
        others = list(zip(batches[1:], other_spacings, strict=True))
        y = call.batch(batches[0], y_spacing, x_spacing, prepared, others)
        yield from np.split(y[:-1], repeats)
        # That leaves out the last vector, an extra x[0]. To make a whole x, it joins the x[1:] before it.
        # Rolling puts their results in the order of x.
        yield np.roll(y[-given:], 1, axis=0)
