"""Random streams, cut into random pushes and flushed, against their definition in NumPy.

python -m tests.support.random_pushes --count 300 [--seed 0] [--jobs 2]
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

from tests.support import random_calls
from tests.support.c_jobs import Job

_UNTOUCHED = 77


def calls_that_matter(length, takes, gives, rows, cols):
    """How many blocks of y a signal of that length reaches. It follows a mark on each real element."""
    is_real = np.concatenate([np.zeros(cols - takes, bool), np.ones(length, bool), np.zeros(cols, bool)])
    reached = 0
    for call, start in enumerate(range(0, len(is_real) - cols + 1, takes)):
        if is_real[start : start + cols].any():
            reached = call * gives + rows
    return len(range(0, reached, gives))


def calls_that_depend(length, takes, gives, matrix):
    """Like `calls_that_matter`, but it follows the marks only through the entries that are not zero."""
    sizes = np.abs(np.asarray(matrix, complex))
    is_entry, cols = sizes > 1e-13 * sizes.max(), matrix.shape[1]
    is_real = np.concatenate([np.zeros(cols - takes, bool), np.ones(length, bool), np.zeros(cols, bool)])
    reached = length // takes * gives
    for call, start in enumerate(range(0, len(is_real) - cols + 1, takes)):
        if len(rows := np.flatnonzero(is_entry[:, is_real[start : start + cols]].any(axis=1))):
            reached = max(reached, call * gives + rows[-1] + 1)
    return len(range(0, reached, gives))


def random_cuts(rng, length, takes):
    """Lengths that add up to `length`."""
    counts = []
    while left := length - sum(counts):
        near_a_block = [0, 1, takes - 1, takes, takes + 1, -sum(counts) % takes, rng.randint(0, 4 * takes)]
        counts.append(min(left, rng.choice([*near_a_block, rng.randint(0, length)])))
    return counts


class Case(random_calls.Case):
    def __init__(self, seed):
        kinds = ["filter", "stream", "network", "filter", "stream"]
        super().__init__(seed, kinds[seed % len(kinds)])
        self.options = replace(self.options, push=True, in_place=False)

    def trials(self, n, member, signature):
        return [_Trial(self, n, member, signature) for _ in range(4)]


class _Trial(random_calls.Trial):
    """One signal. Another may come first on the same work area, and end in a flush, a reset or an init."""

    def __init__(self, case, n, member, signature):
        self.case, self.member, self.signature, self.in_place = case, member, signature, False
        self.takes, self.gives = takes, gives = member.stream
        rng, (rows, cols) = case.rng, member.sample.matrix.shape
        longest = min(2 * (rows + cols) // min(takes, gives) + 3, 300) * takes
        length = rng.choice(
            [1, takes, rng.randint(1, 2 * takes), *(rng.randint(1, longest) for _ in range(3))]
        )
        if not signature.stream_shape.blocks_from(length, flushes=True):
            length += takes  # An empty y would leave nothing to compare.
        blocks = signature.stream_shape.blocks_from(length, flushes=True)
        fewest = calls_that_depend(length, takes, gives, member.sample.matrix)
        assert fewest <= blocks <= calls_that_matter(length, takes, gives, rows, cols)
        signal = self._values(length)
        self.x = np.concatenate([signal, np.zeros(blocks * takes, signal.dtype)])[: blocks * takes]
        self.x_places = np.arange(blocks * takes).reshape(blocks, takes)
        self.y_places = np.arange(blocks * gives).reshape(blocks, gives)
        params = self._params()
        arrays = self._planes("x", signature.x, signal)
        arrays |= self._planes("y", signature.y, np.full(blocks * gives, _UNTOUCHED))
        arrays["cuts"] = np.array([*random_cuts(rng, length, takes), 0], np.int32)
        start = ["k_init(work);" if n is None else f"if (k_init(work, {n})) return 3;"]
        start += [f"k_prepare({', '.join(params)}, work);"] * bool(params)
        # The status of a failure tells which line has found it.
        y, x = self._pointers("y", "given"), self._pointers("x", "taken")
        nulls = ", ".join(["NULL"] * len(signature.data_pointers))
        endings = [[f"k_flush({y}, work);"], ["k_reset(work);"], start]
        earlier = [f"k_push({y}, {x}, {rng.randint(1, length)}, work);", *rng.choice(endings)]
        lines = [
            "size_t taken = 0, given = 0, written;",
            *start,
            *earlier * (rng.random() < 0.6),
            f"if (k_push({nulls}, 0, work) || k_flush({y}, work)) return 4;",
            f"for (size_t i = 0; i < {len(arrays['cuts'])}; i++) {{",
            "    const size_t count = (size_t)cuts[i];",
            *self._whole_block(y, x, params),
            f"    given += written = k_push({y}, {x}, count, work);",
            "    taken += count;",
            f"    if (given != taken / {takes} * {gives} || written > k_bound(count)) return 5;",
            "}",
            f"given += written = k_flush({y}, work);",
            f"if (given != {blocks * gives} || written > k_bound(0)) return 6;",
        ]
        self.job = Job(arrays | params, lines, "K_WORK_BYTES" if n is None else f"k_work_bytes({n})")

    def _pointers(self, name, position):
        side = getattr(self.signature, name)
        return ", ".join(f"{each} + {side.scalars_per_element} * {position}" for each in side.pointers(name))

    def _whole_block(self, y, x, params):
        """In some trials, a push that is exactly one block goes to the stream's own call."""
        call = f"k{'_prepared' if params else ''}({y}, {x}, work);"
        step = f"taken += count, given += {self.gives};"
        line = f"    if (count == {self.takes} && taken % count == 0) {{ {call} {step} continue; }}"
        return [line] * (self.case.rng.random() < 0.5)


failure = partial(random_calls.failure_of, Case)

if __name__ == "__main__":
    sys.exit(random_calls.main(failure, __doc__))
