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
from math import inf

from tpcc.cost.core import transfer_cycles
from tpcc.ir.passes import Buffer, Pass
from tpcc.ir.program import Program
from tpcc.ir.segments import NATURAL, Layout, Segments
from tpcc.machine.cycles import cheapest
from tpcc.machine.lowering import Machine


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
            # Planes need scratch, so they must gain a little, unless they are asked for.
            cycles *= 0.1 if preferred == "planes" else 1.1
        return cycles, layout

    stays_interleaved = preferred == "interleaved" or any(pass_.is_paired for pass_, _ in users)
    choices = [NATURAL] if stays_interleaved else _layouts(buffer, [segments for _, segments in users])
    return cheapest(map(priced, choices), lambda choice: choice[0])


def _cycles(pass_: Pass, order: Segments, buffer: Buffer, layout: Layout) -> float:
    return order.total * transfer_cycles(pass_, order, buffer, layout)


def _least_cycles(pass_: Pass, segments: Segments, buffer: Buffer, layout: Layout) -> float:
    return min(_cycles(pass_, order, buffer, layout) for order in _lane_orders(pass_, segments))


def _lane_orders(pass_: Pass, segments: Segments) -> list[Segments]:
    """The lanes in order, and as one shuffle leaves them when it separates real and imaginary parts."""
    if len(segments.bits) < 2 or segments.is_masked or pass_.is_paired:
        return [segments]
    # Bit 0 of an address tells the parts apart, so address bit b is lane bit b − 1.
    address_bits = segments.register.shuffles[0].bits[:-1]
    bits = tuple(segments.bits[bit - 1] for bit in address_bits)
    return list(dict.fromkeys([segments, replace(segments, bits=bits)]))


def _layouts(buffer: Buffer, users: Sequence[Segments]) -> list[Layout]:
    blocks = dict.fromkeys(s.register.shuffles[0].bits for s in users if s.bits)
    gains = blocks or any(segments.register.scalable for segments in users)
    if buffer.argument or buffer.contents or buffer.size % 2 or not gains:
        return [NATURAL]
    # Half of the buffer, rounded up to a multiple of 16.
    plane = -(-buffer.size // 32) * 16
    # Planes a multiple of 4 KiB apart would compete for the same cache sets.
    if plane % 256 == 0:
        plane += 80
    return [NATURAL, *(Layout(block=block) for block in blocks), Layout(plane=plane)]
