"""Chooses how each buffer between two passes keeps its complex numbers, and the order of each pass's lanes.

Real and imaginary parts that stay apart between passes need no shuffles there. Blocks of v real and v
imaginary parts fit in the place of the interleaved numbers, so they allow work in place in y. Two planes
need scratch, but suit counts that v does not divide.

For v = 2 and four numbers:

    interleaved    r0 i0 r1 i1 r2 i2 r3 i3
    blocks         r0 r1 i0 i1 r2 r3 i2 i3
    planes         r0 r1 r2 r3 … i0 i1 i2 i3
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import ceil, inf

from tpcc.cost.core import transfer_cycles
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import NATURAL, Layout, Segments
from tpcc.machine.cycles import cheapest
from tpcc.machine.lowering import Machine

# Planes need scratch, so they should win only by a margin. Their cycles are multiplied by this.
_PLANES_HANDICAP = 1.1
# The factor instead when the settings ask for planes, so that they nearly always win.
_PLANES_ASKED_FOR = 0.1
# In scalars. The second plane starts at a multiple of this, so that it is aligned like the first.
_PLANE_ALIGNMENT = 16
# Planes a multiple of a large power of two apart would compete for the same cache sets. So a distance
# that is a multiple of _CONFLICT_SCALARS grows by an odd multiple of the alignment.
_CONFLICT_SCALARS = 256
_PLANE_STAGGER = 5 * _PLANE_ALIGNMENT


def choose_layouts(program: Program) -> Program:
    """Lays out each buffer, and orders each pass's lanes, for the fewest shuffles."""
    segments = program.segments
    layouts: dict[Buffer, Layout] = {}
    for buffer, passes in users_of(program.passes).items():
        users = [(pass_, segments[pass_]) for pass_ in passes]
        _, layouts[buffer] = best_layout(buffer, users, program.machine)

    def order_cycles(pass_: Pass, order: Segments) -> float:
        return sum(_cycles(pass_, order, b, layouts[b]) for b in pass_.buffers)

    ordered = {p: cheapest(_lane_orders(p, found), partial(order_cycles, p)) for p, found in segments.items()}
    # Infinite cycles would mean that a layout does not suit the addresses of a pass.
    assert all(order_cycles(pass_, order) < inf for pass_, order in ordered.items())
    return replace(program, layouts=layouts, segments=ordered)


def users_of(passes: Sequence[Pass]) -> dict[Buffer, list[Pass]]:
    users: defaultdict[Buffer, list[Pass]] = defaultdict(list)
    for pass_ in passes:
        for buffer in pass_.buffers:
            users[buffer].append(pass_)
    return users


def best_layout(
    buffer: Buffer, users: Sequence[tuple[Pass, Segments]], machine: Machine
) -> tuple[float, Layout]:
    """The cycles that these passes take to load and store the buffer at best, and the layout for that."""
    preferred = machine.lowering.layout

    def priced(layout: Layout) -> tuple[float, Layout]:
        cycles = sum(_least_cycles(pass_, segments, buffer, layout) for pass_, segments in users)
        if layout.plane:
            cycles *= _PLANES_ASKED_FOR if preferred == "planes" else _PLANES_HANDICAP
        return cycles, layout

    stays_interleaved = preferred == "interleaved" or any(pass_.is_paired for pass_, _ in users)
    choices = [NATURAL] if stays_interleaved else _layouts(buffer, [segments for _, segments in users])
    return cheapest(map(priced, choices), lambda choice: choice[0])


def _cycles(pass_: Pass, order: Segments, buffer: Buffer, layout: Layout) -> float:
    return order.total * transfer_cycles(pass_, order, buffer, layout)


def _least_cycles(pass_: Pass, segments: Segments, buffer: Buffer, layout: Layout) -> float:
    return min(_cycles(pass_, order, buffer, layout) for order in _lane_orders(pass_, segments))


def _lane_orders(pass_: Pass, segments: Segments) -> list[Segments]:
    """Up to two orders of the lanes: the natural one, and the one left by separating re from im.

    The register's first shuffle does that, and may mix up the numbers. It may turn (r0 i0 r1 i1) and
    (r2 i2 r3 i3) into (r0 r2 r1 r3) and (i0 i2 i1 i3). Lanes in the order 0, 2, 1, 3 need no further shuffle.
    """
    if len(segments.bits) < 2 or segments.is_masked or pass_.is_paired:
        return [segments]
    # After the shuffle, bit p of a scalar's lane is bit scalar_bits[p] of its index before the shuffle.
    # In the example they are (2, 1). The entry that is dropped picks the register, and not a lane.
    scalar_bits = segments.register.shuffles[0].bits[:-1]
    # Scalar j belongs to complex number j // 2, so each bit is one lower in the number's index.
    number_bits = [bit - 1 for bit in scalar_bits]
    bits = tuple(segments.bits[bit] for bit in number_bits)
    return list(dict.fromkeys([segments, replace(segments, bits=bits)]))


def _layouts(buffer: Buffer, users: Sequence[Segments]) -> list[Layout]:
    """The layouts worth pricing. A block is what a register's first shuffle makes of interleaved numbers."""
    blocks = dict.fromkeys(s.register.shuffles[0].bits for s in users if s.bits)
    # A scalable register has no shuffle to make blocks with, but it may still gain from planes.
    may_gain = blocks or any(segments.register.scalable for segments in users)
    has_fixed_layout = buffer.argument or buffer.contents
    may_be_complex = buffer.size % 2 == 0
    if has_fixed_layout or not may_be_complex or not may_gain:
        return [NATURAL]
    real_parts = buffer.size // 2
    plane = ceil(real_parts / _PLANE_ALIGNMENT) * _PLANE_ALIGNMENT
    if plane % _CONFLICT_SCALARS == 0:
        plane += _PLANE_STAGGER
    return [NATURAL, *(Layout(block=block) for block in blocks), Layout(plane=plane)]
