"""The object that `Kernel.open` returns."""

from __future__ import annotations

from collections.abc import Callable
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tpcc.errors import Error
from tpcc.kernel.stream_shape import StreamShape
from tpcc.runtime.arrays import Array, array_dtype, array_shape, converted
from tpcc.runtime.library import LoadedKernel, ParamPointers
from tpcc.runtime.runner import Runner


class OpenStream:
    """A stream under way. `y = stream(x)` takes whole blocks, and `y = stream.push(x)` takes any length.

    It keeps the leftover of a push itself, so it needs no NAME_push in the C.
    """

    def __init__(
        self, loaded: LoadedKernel, runner: Runner, params: ParamPointers, shape: Callable[[], StreamShape]
    ) -> None:
        self._loaded, self._runner, self._params, self._shape = loaded, runner, params, shape
        self._x = loaded.signature.x
        (self._block_length,) = array_shape(self._x)
        self._element_length = self._block_length // self._x.elements
        """2 if an element is a pair re, im along the array, and otherwise 1."""
        self._state = runner.new_work()
        self._leftover: Array = np.empty(0, array_dtype(self._x))
        self._has_begun = False
        self._lock = Lock()

    def __call__(self, x: ArrayLike, /, out: Array | None = None) -> Array:
        with self._lock:
            if len(self._leftover):
                cause = "the last push has left a block unfinished, so whole blocks cannot follow"
                raise Error(cause, hint="go on with push, or end the signal with flush or reset")
            return self._run(x, out)

    def push(self, x: ArrayLike, /) -> Array:
        """Takes the next piece of the signal, of any length. Returns y for each block that it fills."""
        piece = self._checked(converted(x, self._x))
        with self._lock:
            signal = np.concatenate([self._leftover, piece]) if len(self._leftover) else piece
            end = len(signal) - len(signal) % self._block_length
            y = self._run(signal[:end])
            self._leftover = signal[end:].copy()
            return y

    def flush(self) -> Array:
        """Goes on with zeros, up to the last block of y that depends on the signal. Then it resets."""
        with self._lock:
            held = len(self._leftover) // self._element_length
            blocks = self._shape().flush_blocks(held) if self._has_begun or held else 0
            signal = np.zeros(blocks * self._block_length, self._leftover.dtype)
            if blocks:  # There are none if y does not depend on the leftover, as may be in downsampling.
                signal[: len(self._leftover)] = self._leftover
            y = self._run(signal)
            self._reset()
            return y

    def reset(self) -> None:
        """Goes back to rest, as before the first call."""
        with self._lock:
            self._reset()

    def _reset(self) -> None:
        self._loaded.entry.reset(self._state)
        self._leftover = self._leftover[:0]
        self._has_begun = False

    def _run(self, x: Any, out: Array | None = None) -> Array:
        y = self._runner.run(x, out, self._params.array, state=self._state)
        self._has_begun |= y.size > 0
        return y

    def _checked(self, piece: Array) -> Array:
        if piece.ndim != 1:
            hint = "open a stream for each signal" if piece.ndim else "put one element in a list"
            raise Error(f"push takes a piece of one signal, but x has the shape {piece.shape}", hint=hint)
        if len(piece) % self._element_length:
            raise Error(f"x has {len(piece)} samples, but {self._runner.label} takes them as re, im pairs")
        return piece
