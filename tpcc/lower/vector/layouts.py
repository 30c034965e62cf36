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

# Factors on the cycles of planes. They need scratch, so they must gain a little, unless they are asked for.
_PLANES_HANDICAP, _PLANES_ASKED_FOR = 1.1, 0.1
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
    """Up to two orders of the lanes: the natural one, and the one that a shuffle leaves.

    That shuffle is the register's first, which separates real and imaginary parts.
    """
    if len(segments.bits) < 2 or segments.is_masked or pass_.is_paired:
        return [segments]
    # The shuffle's top bit picks the register, real or imaginary. The others say which address bit each lane
    # bit comes from. Address bit 0 tells the parts apart, so address bit b is bit b − 1 of the element.
    address_bits = segments.register.shuffles[0].bits[:-1]
    bits = tuple(segments.bits[bit - 1] for bit in address_bits)
    return list(dict.fromkeys([segments, replace(segments, bits=bits)]))


def _layouts(buffer: Buffer, users: Sequence[Segments]) -> list[Layout]:
    """The layouts worth pricing. A block is what a register's first shuffle makes of interleaved numbers."""
    blocks = dict.fromkeys(s.register.shuffles[0].bits for s in users if s.bits)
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
