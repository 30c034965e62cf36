"""Checks passes by running them on tags in place of numbers. It is for tests, and visits every position.

A tag names a buffer and a position. Each cell of memory holds the tag that was last stored there, and a load
must find the tag that it asks for. This shows a read before the write, and a value that was overwritten while
it was alive. Until storage is decided, each buffer has memory of its own.

A program with run-time counts or strides is run at a few sample values of them.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from tpcc.ir.index import Integers
from tpcc.ir.passes import ONE, ZERO, Access, Buffer, Pass, Phase
from tpcc.ir.program import Program
from tpcc.ir.segments import NATURAL, Segments
from tpcc.ir.symbols import Values, View, iterations_of, sample_values

# In place of a tag or of a segment's label, for a cell that nothing has written.
_EMPTY = -1
# The key of the work area in `_Checker.memory`.
_WORK = "work"
# A tag is a buffer's number, and below it this many bits for the position.
_POSITION_BITS = 32
# The phases run in this order. The repeats show whether a phase destroys what an earlier one left for it.
_RUNS: tuple[Phase, ...] = ("init", "prepare", "call", "call", "prepare", "call")


class Unsound(AssertionError):
    """A stage has made a program that does not compute its formula safely."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise Unsound(fault)


def check_passes(program: Program) -> None:
    for number, pass_ in enumerate(program.passes, 1):
        _check_data_flow(pass_, program, f"pass {number}")
    for values in sample_values(program.symbols, program.machine.in_place):
        checker = _Checker(program, values)
        for run, phase in enumerate(_RUNS):
            checker.run_phase(phase, backwards=run % 2 == 1)


def _check_data_flow(pass_: Pass, program: Program, name: str) -> None:
    known = {ZERO, ONE, *pass_.loads}
    for step in pass_.steps:
        require(known.issuperset(step.inputs), f"{name} uses a value before it is made")
        known.update(step.outputs)
    require(known.issuperset(value for value, _ in pass_.stores), f"{name} stores an unknown value")
    if body := program.bodies.get(pass_):
        for order in (body.order, body.closing):
            require(body.graph.is_in_order(order), f"{name} is out of order")


class _Home(NamedTuple):
    """Where a buffer lies."""

    memory: Hashable
    """A key of `_Checker.memory`. It is one of these:

    - `_WORK`, for the work area;
    - an `Argument`, for the caller's memory;
    - `Argument.part`, for x and y in place, so that the two have the same key;
    - the buffer itself, if it has no location yet.
    """
    addresses: Integers
    """The address of each of the buffer's positions, in the first iteration of the run-time loops."""
    view: View | None


class _Cells(NamedTuple):
    """What one access touches. The arrays have an entry for each iteration."""

    memory: Hashable
    addresses: Integers
    tags: Integers
    segments: Integers
    """The label of the iteration's segment. See `_iterations`."""


class _Checker:
    def __init__(self, program: Program, values: Values) -> None:
        self.program, self.values = program, values
        buffers = dict.fromkeys(buffer for pass_ in program.passes for buffer in pass_.buffers)
        self.tags = {b: np.arange(b.size) + (number << _POSITION_BITS) for number, b in enumerate(buffers)}
        self.homes = {buffer: self._home(buffer) for buffer in buffers}
        sizes: dict[Hashable, int] = {_WORK: program.scratch_scalars}
        for buffer, home in self.homes.items():
            has_own_memory = buffer.argument or home.memory is buffer
            if has_own_memory:
                addresses = self._all_addresses(buffer)
                # If a view moves backwards, its negative addresses lie at the end of the memory.
                end = int(addresses.max(initial=0) - addresses.min(initial=0)) + 1
                sizes[home.memory] = max(sizes.get(home.memory, 0), end)
        self.memory = {key: np.full(size, _EMPTY) for key, size in sizes.items()}
        self.backwards = False
        self.run_time_counters: tuple[int, ...] = ()

    def _home(self, buffer: Buffer) -> _Home:
        layout = self.program.layouts.get(buffer, NATURAL)
        if buffer.view:
            addresses = buffer.view.addresses(self.values)
        elif layout == NATURAL:
            addresses = np.arange(buffer.size)
        else:
            addresses = np.array([layout.address(position) for position in range(buffer.size)])
        if buffer not in self.program.locations:
            return _Home(buffer, addresses, buffer.view)
        argument, offset, _ = self.program.locations[buffer]
        if argument is None:
            return _Home(_WORK, addresses + offset, view=None)
        # In place, x and y are one memory, or one for each part in the split layout.
        is_aliased = self.program.machine.in_place and argument.role not in ("param", "other")
        return _Home(argument.part if is_aliased else argument, addresses + offset, argument.view)

    def _memory_of(self, buffer: Buffer) -> Integers:
        return self.memory[self.homes[buffer].memory]

    def _all_addresses(self, buffer: Buffer) -> Integers:
        """The buffer's addresses in all the iterations of the run-time loops."""
        return buffer.view.all_addresses(self.values) if buffer.view else self.homes[buffer].addresses

    def _forget(self, buffers: Iterable[Buffer]) -> None:
        """Erases the buffers' tags, so that a value from an earlier run cannot pass for a new one."""
        for buffer in buffers:
            memory = self._memory_of(buffer)
            number = self.tags[buffer][0] >> _POSITION_BITS
            owners = memory >> _POSITION_BITS
            memory[owners == number] = _EMPTY

    def run_phase(self, phase: Phase, backwards: bool) -> None:
        self.backwards = backwards
        passes = [pass_ for pass_ in self.program.passes if pass_.phase == phase]
        self._forget(buffer for pass_ in passes for buffer in pass_.outputs)
        for buffer, tags in self.tags.items():
            if _is_given(buffer, phase):
                self._memory_of(buffer)[self._all_addresses(buffer)] = tags
        for loops, group in groupby(passes, key=lambda pass_: pass_.run_time_loops):
            inside = list(group)
            scratch = [buffer for pass_ in inside for buffer in pass_.outputs if not buffer.argument]
            for counters in iterations_of(loops, self.values):
                self.run_time_counters = counters
                if loops:
                    self._forget(scratch)
                if any(loop.overlaps for loop in loops):
                    self._run_overlapping(inside)
                else:
                    self._run(inside, ())
        if phase == "call":
            self._check_y()

    def _run_overlapping(self, passes: Sequence[Pass]) -> None:
        """Runs one iteration. In the next, an address may have another position, and so another tag."""
        require(not self.program.machine.in_place, "iterations that overlap cannot work in place")
        for buffer, tags in self.tags.items():
            if _is_given(buffer, "call"):
                self._memory_of(buffer)[self._addresses_now(buffer)] = tags
        results = [buffer for buffer in self.tags if buffer.is_y]
        self._forget(results)
        self._run(passes, ())
        for buffer in results:
            self._check_written(buffer, self._addresses_now(buffer))

    def _addresses_now(self, buffer: Buffer) -> Integers:
        """In the current iteration of the run-time loops."""
        _, addresses, view = self.homes[buffer]
        return (
            addresses + view.start(self.values, self.run_time_counters) if view and view.loops else addresses
        )

    def _check_y(self) -> None:
        results = [buffer for buffer in self.tags if buffer.is_y]
        scalars = self.program.formula.rows * self.program.parts
        require(sum(buffer.size for buffer in results) == scalars, "y is not written")
        for buffer in results:
            if buffer.view and any(loop.overlaps for loop in buffer.view.loops):
                continue  # Each iteration has been checked.
            addresses = self._all_addresses(buffer)
            if buffer.view:
                require(np.unique(addresses).size == addresses.size, "two parts of y overlap")
            self._check_written(buffer, addresses)

    def _check_written(self, buffer: Buffer, addresses: Integers) -> None:
        found = self._memory_of(buffer)[addresses]
        require((found == self.tags[buffer]).all(), "a part of y is unwritten or overwritten")

    def _run(self, passes: Sequence[Pass], counters: tuple[int, ...]) -> None:
        """Runs the passes. `counters` holds the current counter of each shared loop around them."""
        depth = len(counters)
        # `shared` holds the label of the next shared loop. It is empty for passes that have no more of them.
        for shared, group in groupby(passes, key=lambda pass_: pass_.shared[depth : depth + 1]):
            inside = list(group)
            if not shared:
                for pass_ in inside:
                    self._run_pass(pass_, counters)
                continue
            # Threads take a shared loop's iterations in any order, so every second run goes backwards.
            iterations = range(inside[0].extents[depth])
            for counter in reversed(iterations) if self.backwards else iterations:
                self._forget(buffer for buffer in self.tags if buffer.private_to == shared[0])
                self._run(inside, (*counters, counter))

    def _run_pass(self, pass_: Pass, shared_counters: tuple[int, ...]) -> None:
        name = f"pass {self.program.passes.index(pass_) + 1}"
        counters, segment = _iterations(pass_, self.program.segments.get(pass_), shared_counters)

        def cells(access: Access) -> _Cells:
            positions, segments = np.broadcast_arrays(_positions(access, counters, name), segment)
            memory, addresses, view = self.homes[access.buffer]
            addresses = addresses[positions]
            if view and view.loops:
                require(view.loops == pass_.run_time_loops, f"{name} lacks the loops that move its buffer")
                addresses = addresses + view.start(self.values, self.run_time_counters)
            require(addresses.max() < len(self.memory[memory]), f"{name} leaves its memory")
            return _Cells(memory, addresses, self.tags[access.buffer][positions], segments)

        stores = [cells(access) for access in pass_.stored]
        # For each cell of the memories that the pass writes, the segment that writes it.
        writers = {store.memory: np.full(len(self.memory[store.memory]), _EMPTY) for store in stores}
        for store in stores:
            writers[store.memory][store.addresses] = store.segments
        for load in map(cells, pass_.loads.values()):
            found = self.memory[load.memory][load.addresses]
            require((found == load.tags).all(), f"{name} reads what is unwritten or overwritten")
            if load.memory in writers:
                writer = writers[load.memory][load.addresses]
                is_safe = (writer == _EMPTY) | (writer == load.segments)
                require(is_safe.all(), f"{name} overwrites another segment's input")
        for buffer in pass_.outputs:
            require(not _is_given(buffer, "call"), f"{name} writes to an input")
        for store in stores:
            self.memory[store.memory][store.addresses] = store.tags


def _is_given(buffer: Buffer, phase: Phase) -> bool:
    """Whether it holds its values when the phase starts."""
    if buffer.is_x:
        return phase == "call"
    if buffer.is_y:
        return False
    # What is left is a list of constants, a param, a carry, or else scratch.
    return bool(buffer.contents or buffer.argument)


def _positions(access: Access, counters: Sequence[Integers], name: str) -> Integers:
    """The position in each iteration. A buffer's rows count as if there were no gaps between them."""
    buffer, position = access
    length = buffer.size
    has_only_own_pitch = all(symbol == buffer.pitch for symbol, _ in position.run_time)
    require(has_only_own_pitch, f"{name} has a run-time stride that its buffer lacks")
    if buffer.view:
        length = buffer.view.row_length
        without_pitch = position.components[0]
        columns = without_pitch.at(counters)
        require(0 <= columns.min() <= columns.max() < length, f"{name} leaves its row")
    positions = access.with_pitch(length).at(counters)
    require(0 <= positions.min() <= positions.max() < buffer.size, f"{name} leaves its buffer")
    return positions


def _iterations(
    pass_: Pass, segments: Segments | None, shared_counters: tuple[int, ...]
) -> tuple[list[Integers], Integers]:
    """Each loop's counter in every iteration, and a label that is equal for the iterations of one segment.

    The arrays broadcast together, with an axis for each loop that is not shared, and a last one for the
    lanes. Take one loop of 6 in segments of 4 lanes, of which the second starts early:

        counter  [[0, 1, 2, 3], [2, 3, 4, 5]]
        label    [[0], [2]]
    """
    counters = [np.array([counter]) for counter in shared_counters]
    label = np.zeros(1, np.int64)
    for loop in range(len(shared_counters), len(pass_.extents)):
        extent = pass_.extents[loop]
        starts = segments.starts(loop) if segments else np.arange(extent)
        later_axes = [1] * (len(pass_.extents) - loop)
        starts = starts.reshape(-1, *later_axes)
        by_lane = segments.lane_counters(loop) if segments else 0
        # A lane past the end of the loop does nothing, so it stands for the last iteration again.
        counters.append(np.minimum(starts + by_lane, extent - 1))
        # All the terms of a sum belong to one segment.
        if loop in pass_.free_loops:
            label = label * extent + starts
    return counters, label
