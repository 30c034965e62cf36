"""Reads the signals of a long file piece by piece, where its samples lie at even steps.

That holds for raw samples, for .npy, and for WAV with plain integers or floats. A file with anything unusual
in it is left to its own reader, which has the errors and the warnings for it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpcc.data import formats, numpy_files, raw, sound
from tpcc.data.contents import Layout
from tpcc.data.file import DataFile
from tpcc.data.sound_headers import CUT_SHORT
from tpcc.immutable import value_class

_SHORTEST_LONG_BYTES = 1 << 22
# Interleaved signals are read one after another, and each takes a pass through the whole file.
_MOST_INTERLEAVED = 64


@value_class
class LongFile:
    file: DataFile
    shape: tuple[int, ...]
    """The last axis holds each signal."""
    layout: Layout
    start: int
    """The bytes before the first sample."""
    sample_bytes: int
    decoded: Callable[[NDArray[np.uint8]], NDArray[Any]]
    """The numbers, from the bytes of some samples."""
    interleaved: int = 1
    """How many signals take turns in the file. With 1, each signal follows the one before."""

    def piece(self, signal: int, first: int, count: int) -> NDArray[Any]:
        """Of that signal, `count` samples from `first` on."""
        turns = self.interleaved
        position = first * turns + signal if turns > 1 else signal * self.shape[-1] + first
        size = ((count - 1) * turns + 1) * self.sample_bytes
        with self.file.reading("no longer readable"):
            data = np.fromfile(
                self.file.path, np.uint8, size, offset=self.start + position * self.sample_bytes
            )
            if len(data) < size:
                raise ValueError(CUT_SHORT)
        return self.decoded(data.reshape(-1, self.sample_bytes)[::turns].ravel())


def long_file(file: DataFile, name: str) -> LongFile | None:
    """None if the file is short, or must be read whole. `name` may pick a channel."""
    if not file.start or file.path.stat().st_size < _SHORTEST_LONG_BYTES:
        return None
    if file.raw_type or (raw.recognizes(file) and not numpy_files.recognizes(file)):
        return None if name else _raw(file)
    if numpy_files.recognizes(file):
        return None if name else _npy(file)
    return _wav(file, name)


def _raw(file: DataFile) -> LongFile:
    if file.raw_type:
        formats.check_is_raw(file)
    kind = raw.sample_type(file)
    sample_bytes = raw.sample_bytes(kind)
    return LongFile(
        file, (raw.sample_count(file, kind),), "stream", 0, sample_bytes, partial(raw.decoded, kind)
    )


def _npy(file: DataFile) -> LongFile | None:
    if (header := numpy_files.plain_header(file)) is None:
        return None
    start, shape, is_column_major, dtype = header
    if prod(shape) in shape:  # A list, a row or a column.
        shape, is_column_major = (prod(shape),), False
    if is_column_major and (len(shape) > 2 or shape[0] > _MOST_INTERLEAVED):
        return None
    interleaved = shape[0] if is_column_major else 1
    return LongFile(file, shape, "array", start, dtype.itemsize, lambda data: data.view(dtype), interleaved)


def _wav(file: DataFile, name: str) -> LongFile | None:
    header = sound.plain_wav_header(file)
    if not (header and header.wave and header.frames) or header.wave.channels > _MOST_INTERLEAVED:
        return None
    wave = header.wave
    decoded = partial(sound.plain_samples, wave, file.wants_integers)
    first = LongFile(file, (header.frames,), "channels", header.start, wave.bits // 8, decoded, wave.channels)
    if not name:
        return replace(first, shape=(wave.channels, header.frames)) if wave.channels > 1 else first
    channel = sound.channel_names(wave.channels).get(name.lower())
    return None if channel is None else replace(first, start=first.start + channel * first.sample_bytes)
