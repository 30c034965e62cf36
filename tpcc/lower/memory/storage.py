"""Gives each buffer its memory: y where that is free, and otherwise a part of `work`.

`lifetimes` joins the buffers that work in place into chains. A chain that is dead before y's chain begins
may borrow y. Stockham's four passes, for example, go from x to `work`, to y, to `work` and to y.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tpcc.ir.passes import Buffer
from tpcc.ir.program import Location, Program
from tpcc.kernel.dtypes import ScalarType
from tpcc.lower.memory.lifetimes import BufferChain, find_chains
from tpcc.machine.lowering import Machine

ALIGNMENT = 64
"""Of every part of `work`, in bytes."""
# Buffers that start in the same set of the cache make loads wait for unrelated stores. A gap of this many
# times ALIGNMENT moves the next buffer to another set.
_STAGGER = 3


def aligned(size: int, scalar: ScalarType) -> int:
    """A count of scalars, rounded up so that its bytes are a multiple of ALIGNMENT."""
    return size + -size % (ALIGNMENT // scalar.bytes)


def allocate(program: Program) -> Program:
    """Places each buffer in y or in `work`, over others that are dead by then."""
    machine = program.machine
    chains = find_chains(program)
    may_borrow_y = machine.lowering.overwrite and not machine.in_place
    locations: dict[Buffer, Location] = {}
    # For each y that may be borrowed, the chains that lie in it.
    tenants: dict[Buffer, list[BufferChain]] = {}
    for chain in chains:
        for buffer in chain.buffers:
            if buffer.argument:
                locations |= dict.fromkeys(chain.buffers, Location(buffer.argument))
            if buffer.is_y and buffer.is_plain and may_borrow_y:
                tenants[buffer] = [chain]

    def has_room(y: Buffer, chain: BufferChain) -> bool:
        lives_before_the_call = chain.first < 0
        if lives_before_the_call or chain.is_private or chain.size > y.size:
            return False
        # Run-time loops move y, so the chain must be in the same run-time loops as y's writer.
        moves_with_y = program.passes[chain.first].runs_with(program.writers[y])
        return moves_with_y and not any(map(chain.meets, tenants[y]))

    in_work = []
    for chain in sorted(chains, key=lambda chain: chain.first):
        if chain.buffers[0] in locations or chain.buffers[0].contents:
            continue
        if y := next((y for y in tenants if has_room(y, chain)), None):
            # The chains come in the order of their starts, so a tenant that has ended meets no later one.
            alive = [tenant for tenant in tenants[y] if tenant.last >= chain.first]
            tenants[y] = [*alive, chain]
            locations |= dict.fromkeys(chain.buffers, locations[y])
        else:
            in_work.append(chain)
    packed, end = _pack(in_work, machine)
    return replace(program, locations=locations | packed, scratch_scalars=end)


def _pack(chains: Sequence[BufferChain], machine: Machine) -> tuple[dict[Buffer, Location], int]:
    """Each buffer's place in `work`, and the scalars that they need in all.

    The largest chains go first, each to the lowest free place, so that small ones do not cut up the memory.
    """
    chains = sorted(chains, key=lambda chain: -chain.size)
    firsts = np.array([chain.first for chain in chains])
    lasts = np.array([chain.last for chain in chains])
    scalar, caches = machine.dtype.scalar, machine.caches
    locations: dict[Buffer, Location] = {}
    taken: list[tuple[int, int]] = []
    for number, chain in enumerate(chains):
        size = aligned(chain.size, scalar)
        # The sets repeat after `way_bytes`. If this size is a multiple of half of that, then the next buffer
        # or the one after it would start in the same set.
        if (2 * size * scalar.bytes) % caches.way_bytes == 0:
            size += _STAGGER * aligned(1, scalar)
        copies = machine.threads if chain.is_private else 1
        # The chains that have their place already, and are alive at the same time as this one.
        meeting = np.flatnonzero((firsts[:number] <= chain.last) & (chain.first <= lasts[:number]))
        offset = 0
        for start, stop in sorted(taken[other] for other in meeting):
            if offset + size * copies > start:
                offset = max(offset, stop)
        taken.append((offset, offset + size * copies))
        thread_stride = size if copies > 1 else 0
        locations |= dict.fromkeys(chain.buffers, Location(None, offset, thread_stride))
    return locations, max((stop for _, stop in taken), default=0)
