"""Gives each buffer its memory: y where that is free, and otherwise a part of `work`.

`lifetimes` joins the buffers that work in place into chains. A chain that is dead before y's own begins may
borrow y. Stockham's four passes, for example, go from x to `work`, to y, to `work` and to y.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tpcc.ir.passes import Buffer
from tpcc.ir.program import Location, Program
from tpcc.kernel.dtypes import ScalarType
from tpcc.lower.memory.lifetimes import Chain, find_chains
from tpcc.machine.lowering import Machine

ALIGNMENT = 64
"""Of every part of `work`, in bytes."""


def aligned(size: int, scalar: ScalarType) -> int:
    return size + -size % (ALIGNMENT // scalar.bytes)


def allocate(program: Program) -> Program:
    """Places each buffer in y or in `work`, over others that are dead by then."""
    machine, chains = program.machine, find_chains(program)
    locations: dict[Buffer, Location] = {}
    tenants: dict[Buffer, list[Chain]] = {}
    for chain in chains:
        for buffer in (buffer for buffer in chain.buffers if buffer.argument):
            locations |= dict.fromkeys(chain.buffers, Location(buffer.argument))
            if buffer.is_y and buffer.is_plain and machine.lowering.overwrite and not machine.in_place:
                tenants[buffer] = [chain]
    in_work = []
    for chain in sorted(chains, key=lambda chain: chain.first):
        if chain.buffers[0] in locations or chain.buffers[0].contents:
            continue
        free = (y for y in tenants if chain.size <= y.size and not any(map(chain.meets, tenants[y])))
        if chain.first >= 0 and not chain.is_private and (y := next(free, None)):
            tenants[y] = [*(tenant for tenant in tenants[y] if tenant.last >= chain.first), chain]
            locations |= dict.fromkeys(chain.buffers, locations[y])
        else:
            in_work.append(chain)
    packed, end = _pack(in_work, machine)
    return replace(program, locations=locations | packed, scratch_scalars=end)


def _pack(chains: Sequence[Chain], machine: Machine) -> tuple[dict[Buffer, Location], int]:
    """The largest go first, each to the lowest free place, so that small ones do not cut up the memory."""
    chains = sorted(chains, key=lambda chain: -chain.size)
    firsts, lasts = np.array([chain.first for chain in chains]), np.array([chain.last for chain in chains])
    scalar, caches = machine.dtype.scalar, machine.target.caches
    locations: dict[Buffer, Location] = {}
    taken: list[tuple[int, int]] = []
    for number, chain in enumerate(chains):
        size = aligned(chain.size, scalar)
        # Buffers that start in the same set of the cache make loads wait for unrelated stores.
        size += 3 * aligned(1, scalar) * (2 * size * scalar.bytes % (caches.sets * caches.line) == 0)
        copies = machine.threads if chain.is_private else 1
        meeting = np.flatnonzero((firsts[:number] <= chain.last) & (chain.first <= lasts[:number]))
        offset = 0
        for start, stop in sorted(taken[other] for other in meeting):
            offset = offset if offset + size * copies <= start else max(offset, stop)
        taken.append((offset, offset + size * copies))
        locations |= dict.fromkeys(chain.buffers, Location(None, offset, size if copies > 1 else 0))
    return locations, max((stop for _, stop in taken), default=0)
