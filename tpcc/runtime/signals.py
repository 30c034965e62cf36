"""Runs a stream over whole signals, a piece at a time, so that no long array is ever held."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

from tpcc.errors import Error
from tpcc.kernel.signature import Signature
from tpcc.runtime.arrays import Array, array_shape
from tpcc.runtime.open_stream import OpenStream

# A piece of x or of y has about this many elements, or else one block.
_PIECE_ELEMENTS = 1 << 16


class Signals(NamedTuple):
    """In memory or in a file."""

    label: str
    shape: tuple[int, ...]
    """As an array for x. Its last axis holds each signal."""
    piece: Callable[[int, int, int], Array]
    """Takes the number of a signal, and the start and the end of the piece along that axis."""

    @staticmethod
    def of_array(label: str, array: Array) -> Signals:
        rows = array.reshape(prod(array.shape[:-1]), array.shape[-1])
        return Signals(label, array.shape, lambda signal, start, end: rows[signal, start:end])


def y_shape(signals: Signals, signature: Signature, flushes: bool) -> tuple[int, ...]:
    """Also warns of samples that give no results."""
    assert signature.stream_shape
    (x_length,), (y_length,) = array_shape(signature.x), array_shape(signature.y)
    *others, length = signals.shape
    elements, half_of_a_pair = divmod(length, x_length // signature.x.elements)
    if half_of_a_pair:
        raise Error(f"{signals.label} has signals of {length} samples, but x takes them as re, im pairs")
    if (left := length % x_length) and not flushes:
        cause = f"a signal ends with {left:,} of the {x_length:,} samples of a block, which give no results"
        warnings.warn(f"{signals.label}: {cause}; --flush goes on with zeros", stacklevel=1)
    return *others, signature.stream_shape.blocks_from(elements, flushes) * y_length


def y_pieces(
    stream: OpenStream,
    signals: Signals,
    signature: Signature,
    flushes: bool,
    progress: Callable[[float], None],
) -> Iterator[Array]:
    """Each signal's results in turn. `progress` is told what part of the work is done."""
    (x_length,) = array_shape(signature.x)
    step = x_length * max(1, _PIECE_ELEMENTS // max(signature.x.elements, signature.y.elements))
    count, length = prod(signals.shape[:-1]), signals.shape[-1]
    for signal in range(count):
        for start in range(0, length, step):
            progress((signal + start / length) / count)
            yield stream.push(signals.piece(signal, start, min(start + step, length)))
        if flushes:
            yield stream.flush()
        else:
            stream.reset()
