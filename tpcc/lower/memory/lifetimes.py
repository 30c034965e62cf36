"""Finds when each buffer is alive, and which buffers can take each other's place.

A lifetime runs from a buffer's first pass to its last. It covers the whole of any shared loop that the buffer
outlives, and the whole kernel if two phases use it.

Say that pass 1 writes a, pass 2 turns a into b, and pass 3 turns b into y. If each segment of pass 3 stores
just where it has loaded, b can be y, and y's lifetime starts at pass 2. If the same holds for pass 2, a joins
them too. All three are then one `Chain`, and the kernel needs no scratch.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import Layout, Segments, streams
from tpcc.lower.memory.in_place import may_overwrite


@dataclass(eq=False)
class Chain:
    """Buffers that take each other's place, and the first and last passes that need them."""

    size: int
    first: int
    last: int
    buffers: list[Buffer]
    is_filled_in: bool = False
    """Whether one of its passes writes more places than it reads."""

    @property
    def is_private(self) -> bool:
        return self.buffers[0].private_to is not None

    def meets(self, other: Chain) -> bool:
        return self.first <= other.last and other.first <= self.last


def find_chains(program: Program) -> list[Chain]:
    passes, layouts, machine = program.passes, program.layouts, program.machine
    readers: dict[Buffer, list[int]] = defaultdict(list)
    writers: dict[Buffer, list[int]] = defaultdict(list)
    spans: dict[int, list[int]] = defaultdict(list)
    for place, pass_ in enumerate(passes):
        for users, keys in ((readers, pass_.inputs), (writers, pass_.outputs)):
            for buffer in keys:
                users[buffer].append(place)
        for loop in pass_.shared:
            spans[loop].append(place)
    chains = {b: _lifetime(b, [*readers[b], *writers[b]], spans, program) for b in layouts}
    reading_x = (passes[place] for buffer in layouts if buffer.is_x for place in readers[buffer])
    x_needed_until = max((chains[b].last for p in reading_x for b in p.inputs if b.argument), default=-1)

    def may_join(old: Buffer, new: Buffer, place: int) -> bool:
        chain = chains[new]
        is_y_taken = not machine.lowering.overwrite or (
            machine.in_place and chains[old].first <= x_needed_until
        )
        return (
            readers[old] == writers[new] == [place]
            and bool(writers[old])
            and new.is_plain
            and old.private_to == new.private_to
            and chains[old].size <= chain.size
            and not (is_y_taken and any(buffer.argument for buffer in chain.buffers))
            # A later phase runs again and again, so it must leave an earlier one's results alone.
            and passes[writers[old][0]].phase == passes[place].phase
        )

    for place, pass_ in reversed(list(enumerate(passes))):
        new, *others = pass_.outputs
        chain = chains[new]
        for old in (old for old in pass_.inputs if not others and may_join(old, new, place)):
            overlap = _overlap(pass_, old, program.segments[pass_], layouts)
            fills_in = overlap == "more" or chain.is_filled_in
            # Across layouts an address changes its part, so a dead store could land on a filled place.
            if overlap and not (fills_in and layouts[old].plane != layouts[new].plane):
                chain.first, chain.last = (
                    min(chain.first, chains[old].first),
                    max(chain.last, chains[old].last),
                )
                chain.is_filled_in, chains[old] = fills_in, chain
                chain.buffers.append(old)
                break
    return list(dict.fromkeys(chains.values()))


def _lifetime(buffer: Buffer, users: list[int], spans: Mapping[int, list[int]], program: Program) -> Chain:
    """`spans` has the passes inside each shared loop. Place −1 is before all passes."""
    passes, places = program.passes, []
    for place in users:
        loops = passes[place].shared
        # Threads are at different passes of a shared loop at once, so they cannot take turns inside it.
        if buffer.private_to in loops and program.machine.threads == 1:
            loops = loops[loops.index(buffer.private_to) + 1 :]
        places += spans[loops[0]] if loops else [place]
    if not buffer.argument and len({passes[place].phase for place in places}) > 1:
        places = [-1, len(passes)]
    elif not buffer.argument and passes[places[0]].phase != "call":
        places.append(-1)
    elif buffer.is_y:
        # The caller reads it after the last pass, which need not be one that writes it.
        places.append(len(passes))
    return Chain(program.layouts[buffer].size_of(buffer), min(places), max(places), [buffer])


def _overlap(
    pass_: Pass, read: Buffer, segments: Segments, layouts: Mapping[Buffer, Layout]
) -> Literal["same", "more"] | None:
    """Whether each iteration writes just where it has read, or also in places that hold nothing yet."""
    if not may_overwrite(pass_, segments):
        return None
    sides = []
    for buffer in (read, pass_.outputs[0]):
        found = streams((a for a in pass_.accesses() if a.buffer is buffer), segments, layouts[buffer])
        addresses: dict[object, set[int]] = {}
        for stream in found or ():
            terms = pass_.terms(stream.position)
            moved = {term.offset + offset for term in terms for offset in stream.offsets.values()}
            for stride in stream.lanes.strides:
                moved |= {address + stride for address in moved}
            if stream.position.lookup is not None:
                return None
            addresses.setdefault(terms[0].strides, set()).update(moved)
        sides.append(addresses)
    read_at, written_at = sides
    if read_at.keys() != written_at.keys() or not all(read_at[key] <= written_at[key] for key in read_at):
        return None
    return "same" if read_at == written_at else "more"
