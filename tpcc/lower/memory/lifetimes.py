"""Finds when each buffer is alive, and which buffers can take each other's place.

A lifetime runs from a buffer's first pass to its last. It covers the whole of any shared loop that the buffer
outlives. It covers the whole kernel if the buffer's passes are in different phases or run-time loops.
A place is a pass's number in the program, and place −1 is before all passes.

Say that pass 1 writes a, pass 2 turns a into b, and pass 3 turns b into y. If each segment of pass 3 stores
just where it has loaded, b can be y, and y's lifetime starts at pass 2. If the same holds for pass 2, a joins
them too. All three are then one `BufferChain`, and the kernel needs no scratch.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import Layout, Segments, groups_in
from tpcc.lower.memory.in_place import may_overwrite


@dataclass(eq=False)
class BufferChain:
    """Buffers that take each other's place, and the first and last passes that need them."""

    size: int
    first: int
    last: int
    buffers: list[Buffer]
    is_filled_in: bool = False
    """Whether one of its passes writes more addresses than it reads."""

    @property
    def is_private(self) -> bool:
        return self.buffers[0].private_to is not None

    def meets(self, other: BufferChain) -> bool:
        return self.first <= other.last and other.first <= self.last

    def cover(self, other: BufferChain) -> None:
        self.first = min(self.first, other.first)
        self.last = max(self.last, other.last)


def find_chains(program: Program) -> list[BufferChain]:
    passes, layouts, machine = program.passes, program.layouts, program.machine
    readers: dict[Buffer, list[int]] = defaultdict(list)
    writers: dict[Buffer, list[int]] = defaultdict(list)
    loop_places: dict[int, list[int]] = defaultdict(list)
    for place, pass_ in enumerate(passes):
        for buffer in pass_.inputs:
            readers[buffer].append(place)
        for buffer in pass_.outputs:
            writers[buffer].append(place)
        for loop in pass_.shared:
            loop_places[loop].append(place)
    chains = {b: _lifetime(b, [*readers[b], *writers[b]], loop_places, program) for b in layouts}
    # The last place at which x is alive. Where y may be x, no buffer can move into y until after that.
    x_needed_until = -1
    for pass_ in passes:
        if any(buffer.is_x for buffer in pass_.inputs):
            ends = [chains[buffer].last for buffer in pass_.inputs if buffer.argument]
            x_needed_until = max(x_needed_until, *ends)

    def writes_past(old: Buffer, y: Buffer, place: int) -> bool:
        """Whether the pass at `place` leaves alone the start of y, where `old` would lie.

        In [v / max(v), max(v)], the last element of y is stored first, and v can still lie in y.

        The pass must also come after `old` is written. Until then, y may hold the buffers that `old` is made
        from, and those may be longer.
        """
        pass_ = passes[place]
        if not (y.is_y and y.is_plain and pass_.maps) or pass_.shared or place <= writers[old][-1]:
            return False
        stores = (position for buffer, position in pass_.stored if buffer is y)
        return all(position.bounds(pass_.extents)[0] >= layouts[old].size_of(old) for position in stores)

    def may_join(old: Buffer, new: Buffer, place: int) -> bool:
        """Whether `old`, which the pass at `place` reads, may share memory with `new`, which it writes."""
        # The pass must be the last to read `old`, and the first to write that much of `new`.
        if not (writers[old] and readers[old][-1] == place):
            return False
        if not all(writes_past(old, new, writer) for writer in writers[new] if writer < place):
            return False
        # In a loop, any other reader of `old` or writer of `new` would run both before and after this pass.
        is_alone = readers[old] == writers[new]
        if not is_alone and not _runs_once(passes[place], readers[old] + writers[new], passes):
            return False
        # A later phase runs many times, so it must not overwrite the results of an earlier phase.
        if not all(passes[writer].runs_with(passes[place]) for writer in writers[old]):
            return False
        if any(buffer.argument for buffer in chains[new].buffers):
            y_holds_x = machine.in_place and chains[old].first <= x_needed_until
            if y_holds_x or not machine.lowering.overwrite:
                return False
        return new.is_plain and old.private_to == new.private_to and chains[old].size <= chains[new].size

    for place, pass_ in reversed(list(enumerate(passes))):
        if len(pass_.outputs) > 1 and not pass_.maps:
            continue
        # A pass with maps may also store something small, such as the first fold of a reduction.
        new = max(pass_.outputs, key=lambda buffer: buffer.size)
        chain = chains[new]
        if chain.buffers[-1] is not new:
            # Another of its writers works in place already. The two inputs could be alive at the same time.
            continue
        for old in pass_.inputs:
            if not may_join(old, new, place):
                continue
            overlap = _overlap(pass_, old, new, program.segments[pass_], layouts)
            # `plane` is the distance from a real part to its imaginary part. If that differs, the same
            # element has different addresses in the two buffers.
            planes_differ = layouts[old].plane != layouts[new].plane
            # If a pass writes more than it reads, `old` may have elements that are stored but never read.
            fills_in = overlap == "more" or chain.is_filled_in
            # In a shared loop, such a store could then land on a result of an earlier iteration.
            may_clash = fills_in and planes_differ
            if overlap and not may_clash:
                chain.cover(chains[old])
                chain.is_filled_in = fills_in
                chain.buffers.append(old)
                chains[old] = chain
                break
    return list(dict.fromkeys(chains.values()))


def _runs_once(pass_: Pass, places: list[int], passes: Sequence[Pass]) -> bool:
    """Whether the pass is outside all shared and run-time loops, and runs with the passes at `places`."""
    in_a_loop = pass_.shared or pass_.run_time_loops
    return not in_a_loop and all(passes[place].runs_with(pass_) for place in places)


def _lifetime(
    buffer: Buffer, users: list[int], loop_places: Mapping[int, list[int]], program: Program
) -> BufferChain:
    """A chain of this buffer alone.

    `users` has the places that use the buffer, and `loop_places` has the places inside each shared loop.
    """
    passes = program.passes
    places = []
    for place in users:
        loops = passes[place].shared
        # A buffer that is private to a loop dies in each iteration, so only the loops inside that one count.
        # That needs a single thread: several would be at different passes of the loop at the same time.
        if buffer.private_to in loops and program.machine.threads == 1:
            loops = loops[loops.index(buffer.private_to) + 1 :]
        # The buffer outlives the remaining loops, so it is alive all through the outermost of them.
        places += loop_places[loops[0]] if loops else [place]
    first = passes[places[0]]
    if not buffer.argument and not all(passes[place].runs_with(first) for place in places):
        # Later calls, or later iterations, read it again, so nothing may ever take its place.
        places = [-1, len(passes)]
    elif not buffer.argument and first.phase != "call":
        # Only `init` or `prepare` uses it. They get no y, and place −1 keeps `allocate` from borrowing y.
        places.append(-1)
    elif buffer.is_y:
        # The caller reads it after the last pass, which need not be one that writes it.
        places.append(len(passes))
    return BufferChain(program.layouts[buffer].size_of(buffer), min(places), max(places), [buffer])


def _overlap(
    pass_: Pass, read: Buffer, written: Buffer, segments: Segments, layouts: Mapping[Buffer, Layout]
) -> Literal["same", "more"] | None:
    """How the addresses that an iteration writes compare with those that it reads: the same, or more.

    None if the pass cannot work in place on the buffer `read`.
    """
    if not may_overwrite(pass_, segments):
        return None
    read_at = _addresses(pass_, read, segments, layouts[read])
    written_at = _addresses(pass_, written, segments, layouts[written])
    if read_at is None or written_at is None or read_at.keys() != written_at.keys():
        return None
    if not all(read_at[strides] <= written_at[strides] for strides in read_at):
        return None
    return "same" if read_at == written_at else "more"


def _addresses(
    pass_: Pass, buffer: Buffer, segments: Segments, layout: Layout
) -> dict[tuple[int, ...], set[int]] | None:
    """The addresses that the first segment touches, by their strides. None if an index table gives any."""
    addresses: dict[tuple[int, ...], set[int]] = {}
    for group in groups_in(buffer, pass_.accesses(), segments, layout):
        if group.position.lookup is not None:
            return None
        terms = pass_.terms(group.position)
        touched = {term.offset + offset for term in terms for offset in group.offsets.values()}
        for stride in group.lanes.strides:
            # Each bit of the lane number doubles the set: strides 1 and 4 take {0} to {0, 1, 4, 5}.
            touched |= {address + stride for address in touched}
        addresses.setdefault(terms[0].strides, set()).update(touched)
    return addresses
