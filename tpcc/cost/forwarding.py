"""How the loads of a small kernel meet the stores that came just before them.

A core hands a waiting store's data straight to a load, if that one store holds all of it. In an unrolled
kernel the C compiler does the same through registers. After stores to scalars 0 to 3 and 4 to 7:

    load 0 to 3    is handed over
    load 2 to 3    is partial, and takes longer
    load 1 to 2    is partial and askew: its offset in the store is not a multiple of its own length
    load 2 to 5    spans both stores, and waits until they have reached the cache
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from tpcc.cost.footprints import part_bytes
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import AccessGroup, Segments, groups_in

# The queue of waiting stores holds about this much. A pass that moves more pushes the earlier stores out.
_QUEUED_BYTES = 2048


class Forwarding(NamedTuple):
    """How many of one pass's loads are of each kind above. An askew load also counts as partial."""

    spanning: int = 0
    partial: int = 0
    askew: int = 0


def forwarding_of(program: Program) -> dict[Pass, Forwarding]:
    """For each pass of the call, in the first iteration of its shared loops.

    Only stores to scratch are followed, and not those to the kernel's arguments.
    """
    last_stores: defaultdict[Buffer, dict[int, range]] = defaultdict(dict)
    found = {}
    for pass_ in program.passes:
        if pass_.phase != "call":
            continue
        bytes_per_shared_iteration = part_bytes(pass_, len(pass_.shared), program.machine)
        if bytes_per_shared_iteration > _QUEUED_BYTES:
            last_stores.clear()
            found[pass_] = Forwarding()
            continue
        found[pass_] = _loads_after(last_stores, pass_, program)
        for buffer in pass_.outputs:
            if not buffer.argument:
                for run in _runs(pass_, buffer, program, loading=False):
                    last_stores[buffer].update(dict.fromkeys(run, run))
    return found


def _loads_after(last_stores: dict[Buffer, dict[int, range]], pass_: Pass, program: Program) -> Forwarding:
    """`last_stores` has, for each address, the run of the latest store to it."""
    spanning = partial = askew = 0
    for buffer in pass_.inputs:
        if buffer not in last_stores:
            continue
        for run in _runs(pass_, buffer, program, loading=True):
            # None stands for the addresses that have no waiting store.
            stores = set(map(last_stores[buffer].get, run))
            if len(stores) > 1:
                spanning += 1
            elif (store := stores.pop()) and store != run:
                partial += 1
                askew += (run.start - store.start) % len(run) != 0
    return Forwarding(spanning, partial, askew)


def _runs(pass_: Pass, buffer: Buffer, program: Program, loading: bool) -> Iterator[range]:
    """The addresses of each load, or each store, segment by segment."""
    segments = program.segments[pass_]
    accesses = pass_.loads.values() if loading else pass_.stored
    groups = groups_in(buffer, accesses, segments, program.layouts[buffer])
    in_a_segment = [(group.position.typical, _offsets(group, segments, loading)) for group in groups]
    # All the terms of a sum load in much the same way, so only the first term is walked.
    walked = pass_.free_loops
    starts = [segments.starts(loop).tolist() if loop in walked else [0] for loop in range(len(pass_.extents))]
    for counters in product(*starts):
        for position, offsets in in_a_segment:
            origin = int(position.at(counters))
            yield from (range(origin + run.start, origin + run.stop) for run in offsets)


def _offsets(group: AccessGroup, segments: Segments, loading: bool) -> list[range]:
    """One segment's runs, as offsets from the group's position."""
    if not segments.varies_by_lane(group.position):
        return [range(offset, offset + 1) for offset in group.offsets.values()]
    _, transfers = group.transfers(segments, loading)
    runs = []
    for base, transposition in transfers:
        for register in transposition.runs:
            starts = (base + run.offset for run in register)
            runs += [range(start, start + transposition.run_length) for start in starts]
    return runs
