"""Checks passes by running them on tags in place of numbers. It is for tests, and visits every position.

Each cell of memory holds the buffer and the position that were last stored there. A load must find its own,
so this shows a read before the write, and a value that was overwritten while it was alive. Until storage is
decided, each buffer has memory of its own.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import groupby

import numpy as np

from tpcc.ir.index import Integers
from tpcc.ir.passes import ONE, ZERO, Access, Buffer, Pass, Phase
from tpcc.ir.program import Program
from tpcc.ir.segments import NATURAL, Segments

_EMPTY = -1
# Each phase must leave intact what the earlier ones keep, however often it runs.
_RUNS: tuple[Phase, ...] = ("init", "prepare", "call", "call", "prepare", "call")


class Unsound(AssertionError):
    """A stage has made a program that does not compute its formula safely."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise Unsound(fault)


def check_passes(program: Program) -> None:
    for number, pass_ in enumerate(program.passes, 1):
        known = {ZERO, ONE, *pass_.loads}
        for step in pass_.steps:
            require(known.issuperset(step.inputs), f"pass {number} uses a value before it is made")
            known.update(step.outputs)
        require(
            known.issuperset(value for value, _ in pass_.stores), f"pass {number} stores an unknown value"
        )
        if body := program.bodies.get(pass_):
            require(
                body.graph.is_in_order(body.order) and body.graph.is_in_order(body.closing),
                f"pass {number} is out of order",
            )
    checker = _Checker(program)
    for run, phase in enumerate(_RUNS):
        checker.run_phase(phase, backwards=run % 2 == 1)


class _Checker:
    def __init__(self, program: Program) -> None:
        self.program = program
        buffers = dict.fromkeys(buffer for pass_ in program.passes for buffer in pass_.buffers)
        self.tags = {b: np.arange(b.size) + (number << 32) for number, b in enumerate(buffers)}
        self.places: dict[Buffer, tuple[Hashable, Integers]] = {b: self._place(b) for b in buffers}
        sizes: dict[Hashable, int] = {None: program.scratch_scalars}
        for buffer, (key, addresses) in self.places.items():
            if buffer.argument or key is buffer:
                sizes[key] = max(sizes.get(key, 0), int(addresses.max()) + 1)
        self.memory = {key: np.full(size, _EMPTY) for key, size in sizes.items()}
        self.backwards = False

    def _place(self, buffer: Buffer) -> tuple[Hashable, Integers]:
        """The buffer's memory, and the address of each position there."""
        layout = self.program.layouts.get(buffer, NATURAL)
        addresses = (
            np.arange(buffer.size)
            if layout == NATURAL
            else np.array([*map(layout.address, range(buffer.size))])
        )
        if buffer not in self.program.locations:
            return buffer, addresses
        argument, offset, _ = self.program.locations[buffer]
        is_shared = argument and self.program.machine.in_place and argument.role != "param"
        return (argument.part if argument and is_shared else argument), addresses + offset

    def _forget(self, buffers: Sequence[Buffer]) -> None:
        for buffer in buffers:
            memory = self.memory[self.places[buffer][0]]
            memory[memory >> 32 == self.tags[buffer][0] >> 32] = _EMPTY

    def run_phase(self, phase: Phase, backwards: bool) -> None:
        passes, self.backwards = [pass_ for pass_ in self.program.passes if pass_.phase == phase], backwards
        self._forget([buffer for pass_ in passes for buffer in pass_.outputs])
        given = [
            b
            for b in self.tags
            if b.contents or (b.argument and not b.is_y and (phase == "call" or not b.is_x))
        ]
        for buffer in given:
            self.memory[self.places[buffer][0]][self.places[buffer][1]] = self.tags[buffer]
        self._run(passes, ())
        results = [buffer for buffer in self.tags if buffer.is_y]
        wanted = {
            b: np.arange(b.size) % b.pitch.stand_in < b.pitch.run if b.pitch else np.ones(b.size, bool)
            for b in results
        }
        scalars = self.program.formula.rows * self.program.parts
        require(sum(mask.sum() for mask in wanted.values()) == scalars, "y is not written")
        for buffer in results if phase == "call" else ():
            key, addresses = self.places[buffer]
            require(
                (self.memory[key][addresses] == self.tags[buffer])[wanted[buffer]].all(),
                "a part of y is unwritten or overwritten",
            )

    def _run(self, passes: Sequence[Pass], counters: tuple[int, ...]) -> None:
        depth = len(counters)
        for shared, group in groupby(passes, key=lambda pass_: pass_.shared[depth : depth + 1]):
            inside = list(group)
            for pass_ in () if shared else inside:
                self._run_pass(pass_, counters)
            # Threads take a shared loop's iterations in any order.
            for counter in range(inside[0].extents[depth])[:: -1 if self.backwards else 1] if shared else ():
                self._forget([buffer for buffer in self.tags if buffer.private_to == shared[0]])
                self._run(inside, (*counters, counter))

    def _run_pass(self, pass_: Pass, shared: tuple[int, ...]) -> None:
        name = f"pass {self.program.passes.index(pass_) + 1}"
        counters, segment = _iterations(pass_, self.program.segments.get(pass_), shared)

        def cells(access: Access) -> tuple[Hashable, Integers, Integers, Integers]:
            """The memory; and the address, the tag and the segment of each iteration."""
            positions, segments = np.broadcast_arrays(access.position.at(counters), segment)
            require(0 <= positions.min() <= positions.max() < access.buffer.size, f"{name} leaves its buffer")
            key, addresses = self.places[access.buffer]
            require(addresses[positions].max() < len(self.memory[key]), f"{name} leaves its memory")
            return key, addresses[positions], self.tags[access.buffer][positions], segments

        stores = [cells(access) for _, access in pass_.stores]
        writers = {key: np.full(len(self.memory[key]), _EMPTY) for key, *_ in stores}
        for key, addresses, _, segments in stores:
            writers[key][addresses] = segments
        for key, addresses, tags, segments in map(cells, pass_.loads.values()):
            require(
                (self.memory[key][addresses] == tags).all(), f"{name} reads what is unwritten or overwritten"
            )
            writer = writers[key][addresses] if key in writers else segments
            require(
                ((writer == _EMPTY) | (writer == segments)).all(),
                f"{name} overwrites another segment's input",
            )
        require(
            all(b.is_y or not (b.argument or b.contents) for b in pass_.outputs), f"{name} writes to an input"
        )
        for key, addresses, tags, _ in stores:
            self.memory[key][addresses] = tags


def _iterations(
    pass_: Pass, segments: Segments | None, shared: tuple[int, ...]
) -> tuple[list[Integers], Integers]:
    """Each loop's counter, and the segment's number, with an axis for each loop and one for the lanes."""
    counters, number = [np.array([counter]) for counter in shared], np.zeros(1, np.int64)
    for loop in range(len(shared), len(pass_.extents)):
        starts = segments.starts(loop) if segments else np.arange(pass_.extents[loop])
        starts = starts.reshape(-1, *[1] * (len(pass_.extents) - loop))
        counters.append(
            np.minimum(starts + (segments.lane_counters(loop) if segments else 0), pass_.extents[loop] - 1)
        )
        number = number * pass_.extents[loop] + starts if loop in pass_.free_loops else number
    return counters, number
