"""The passes by their place in the order of execution, and who reads and writes each buffer."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.machine.lowering import Machine

Changes = dict[int, Pass | None]
"""The new pass for some places, or None to remove the old one."""


def may_fuse(writer: Pass, reader: Pass, machine: Machine) -> bool:
    """Whether the work of one may move into the other, if their positions match."""
    stay_apart = machine.as_written and writer.computes and reader.computes
    return writer.runs_with(reader) and not stay_apart


class Flow:
    def __init__(self, passes: Iterable[Pass]) -> None:
        self.passes: dict[int, Pass] = {}
        self.readers: defaultdict[Buffer, set[int]] = defaultdict(set)
        self.writers: defaultdict[Buffer, set[int]] = defaultdict(set)
        for place, pass_ in enumerate(passes):
            self.put(place, pass_)

    def places(self) -> Iterator[int]:
        """The places in order. It skips any pass that the caller removes while it iterates."""
        return (place for place in sorted(self.passes) if place in self.passes)

    def put(self, place: int, new: Pass | None) -> None:
        """Replaces the pass at this place. None, or a pass with no stores, leaves the place empty."""
        if old := self.passes.pop(place, None):
            for buffer in old.inputs:
                self.readers[buffer].discard(place)
            for buffer in old.outputs:
                self.writers[buffer].discard(place)
        if new and new.stores:
            self.passes[place] = new
            for buffer in new.inputs:
                self.readers[buffer].add(place)
            for buffer in new.outputs:
                self.writers[buffer].add(place)

    def drop_if_unread(self, buffer: Buffer) -> None:
        if not self.readers[buffer] and buffer.argument is None:
            for place in sorted(self.writers[buffer]):
                writer = self.passes[place]
                stores = [(value, access) for value, access in writer.stores if access.buffer is not buffer]
                self.put(place, replace(writer, stores=stores).without_dead_values())

    def commit(self, changes: Changes, buffers: list[Buffer]) -> None:
        """Makes the changes, and then drops the stores to any of `buffers` that has lost its last reader."""
        for place, new in changes.items():
            self.put(place, new)
        for buffer in buffers:
            self.drop_if_unread(buffer)

    def applied_to(self, program: Program) -> Program:
        """The program with these passes. If no pass has changed, it is the same object."""
        passes = [self.passes[place] for place in self.places()]
        if passes == program.passes:
            return program
        return replace(program, passes=[pass_.with_fewest_loops() for pass_ in passes])
