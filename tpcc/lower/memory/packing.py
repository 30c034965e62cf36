"""Blocks each large matrix product for the registers and the caches.

The product is y[i, j] = Σ left[i, k]·right[k, j], as in `ir/products.py`. A tile is a block of y whose sums
stay in registers. A panel is the columns of `right` that one tile needs, and a strip is as many panels as the
second cache holds.

    before    for i, j: y[i, j] = Σ left[i, k]·right[k, j]
    after     for each strip
                copy its panels, so that each is one aligned run, in the order in which a tile reads it
                for each row of tiles, whose rows of `left` stay in the first cache
                  for each panel: sum one tile

If `right` is known before the call, it is copied once, in that earlier phase.

The edges are tiles too. 65 rows in tiles of at most 8 become 2 tiles of 8 rows and 7 tiles of 7, so no tile
is thin. Where the lanes do not divide a row, the last panels start early and repeat a few columns.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from math import ceil, isqrt
from typing import NamedTuple

from tpcc.ir.index import Index, with_item
from tpcc.ir.passes import PHASES, Access, Buffer, Pass, Phase
from tpcc.ir.products import ProductLoops, large_product, near_bytes
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.lower.vector.vectorize import choose_segments, lanes_along
from tpcc.machine.lowering import Lowering, Machine

# The fraction of the registers that hold sums. The others hold a row of the panel and an element of `left`.
_SHARE_OF_SUMS = 3 / 4
# A tile has about this many rows for each register of its width, since `left` comes from a nearer cache.
_TILE_ASPECT = 2


class _Pieces(NamedTuple):
    """Neighbouring pieces of one length, cut from a loop."""

    start: int
    number: int
    length: int

    @property
    def stop(self) -> int:
        return self.start + self.number * self.length


class _AlikeStrips(NamedTuple):
    """Neighbouring strips that are alike."""

    columns: _Pieces
    panels: Sequence[_Pieces]
    """The panels of one strip. Their columns count from the start of that strip."""


def pack_products(program: Program) -> Program:
    """Cuts each large matrix product into tiles of sums, and copies one matrix into panels for them."""
    products = {pass_: large_product(pass_, program.machine_for(pass_)) for pass_ in program.passes}
    if not any(products.values()):
        return program
    used_labels = [label for pass_ in program.passes for label in pass_.shared]
    labels = count(max(used_labels, default=-1) + 1)
    segments: dict[Pass, Segments] = {}
    for pass_, product in products.items():
        if product:
            segments |= _Packer(pass_, product, program, labels).passes()
        else:
            segments[pass_] = program.segments[pass_]
    # A copy for an earlier phase moves to the end of that phase.
    passes = sorted(segments, key=lambda pass_: PHASES.index(pass_.phase))
    return replace(program, passes=passes, segments={pass_: segments[pass_] for pass_ in passes})


class _Packer:
    """For one product. Its loops are put in order: the shared ones, the rows, the columns, and the terms."""

    def __init__(self, pass_: Pass, product: ProductLoops, program: Program, labels: Iterator[int]) -> None:
        self.machine = program.machine_for(pass_)
        self.labels = labels
        # `product` is a tuple of two loops: over the rows, and over the columns.
        repeating = [loop for loop in pass_.free_loops if loop not in product]
        in_order = pass_.reordered([*range(len(pass_.shared)), *repeating, *product, *pass_.summed_loops])
        # A loop that repeats the product goes around the copy and the tiles, so they share it.
        self.whole = replace(in_order, shared=(*pass_.shared, *(next(labels) for _ in repeating)))
        loads = pass_.loads.items()
        self.right = [value for value, (_, position) in loads if position.varies_with(product.column_loop)]
        """The values loaded from `right`. Empty if that is a table of constants, which needs no copy."""
        self.copy_phase = self._earliest_phase(program)

    def _earliest_phase(self, program: Program) -> Phase:
        """The first phase in which the right matrix can be copied."""
        phases: list[Phase] = ["init"]
        for value in self.right:
            buffer, position = self.whole.loads[value]
            differs_between_repeats = any(map(position.varies_with, range(len(self.whole.shared))))
            if differs_between_repeats:
                return "call"
            if buffer in program.writers:
                phases.append(program.writers[buffer].phase)
            elif buffer.argument and buffer.argument.role == "param":
                phases.append("prepare")
            else:
                return "call"
        return max(phases, key=PHASES.index)

    def passes(self) -> Iterator[tuple[Pass, Segments]]:
        machine = self.machine
        *_, rows, columns, terms = self.whole.extents
        parts = len(self.whole.steps[0].outputs)  # 2 for complex numbers, and 1 for real ones.
        height, width = _tile_shape(parts, machine)
        panel_bytes = terms * width * machine.lanes * parts * machine.dtype.scalar_bytes
        panels_in_a_strip = max(1, near_bytes(machine) // panel_bytes)
        # Threads share the outermost loop, which goes over the strips unless the product is repeated.
        threads = 1 if self.whole.shared else machine.threads
        for strips in _strips(columns, machine.lanes, width, panels_in_a_strip, threads):
            yield from self._strip_passes(strips, _even_pieces(rows, height))

    def _strip_passes(
        self, strips: _AlikeStrips, tile_rows: Sequence[_Pieces]
    ) -> Iterator[tuple[Pass, Segments]]:
        lanes = self.machine.lanes
        _, loop_over_all_columns = self.whole.free_loops
        strip = _share(self.whole, loop_over_all_columns, strips.columns, next(self.labels))
        row_loop, column_loop = strip.free_loops
        products = []
        for panels in strips.panels:
            # The columns become three loops: over the panels, a panel's segments, and a segment's lanes.
            product = _cut(strip, column_loop, panels).split(column_loop + 1, lanes)
            if self.right:
                copy, product = self._packed(product)
                yield copy, choose_segments(copy, self.machine)
            products.append(product)
        for rows in tile_rows:
            label = next(self.labels)
            for product in products:
                tiles = _tiles(_share(product, row_loop, rows, label))
                yield tiles, lanes_along(tiles, self.machine.registers[0], tiles.free_loops[-1], lanes)

    def _packed(self, product: Pass) -> tuple[Pass, Pass]:
        """The pass that copies the panels, and the product that reads them from that copy."""
        row_loop, panel_loop, segment_loop, lane_loop = product.free_loops
        (term_loop,) = product.summed_loops
        is_early = self.copy_phase != "call"
        # A copy from before the call holds all the strips.
        strip_loops = range(len(self.whole.shared), row_loop) if is_early else ()
        # One term of one segment is a register of real parts, and then one of imaginary parts.
        lanes = product.extents[lane_loop]
        strides = list(with_item([0] * len(product.extents), lane_loop, 1))
        size = lanes * len(self.right)
        # From the shortest stride to the longest. All the rows read the same panels, so their stride stays 0.
        for loop in (segment_loop, term_loop, panel_loop, *strip_loops):
            strides[loop] = size
            size *= product.extents[loop]
        innermost_shared = product.shared[-1] if product.shared and not is_early else None
        panels = Buffer(size, private_to=innermost_shared)
        packed = {v: Access(panels, Index(lanes * part, tuple(strides))) for part, v in enumerate(self.right)}
        loads = {value: product.loads[value] for value in self.right}
        copy = Pass(product.extents, loads, [], list(packed.items()), self.copy_phase, purpose="panels")
        if not is_early:
            copy = replace(copy, shared=product.shared, run_time_loops=product.run_time_loops)
        outer_loops = strip_loops if is_early else range(row_loop)
        # The loops that are not listed are dropped, such as that over the rows.
        copy = copy.reordered([*outer_loops, term_loop, panel_loop, lane_loop, segment_loop])
        # The segments' loop is now the last. Unrolling it makes one body copy the panel's whole width.
        copy = copy.unrolled(copy.free_loops[-1])
        return copy, replace(product, loads=product.loads | packed)


def _tile_shape(parts: int, machine: Machine) -> tuple[int, int]:
    """The most rows of a tile, and its most segments. The sum of a segment takes `parts` registers."""
    lowering = machine.lowering
    registers_for_sums = lowering.sums or int(_SHARE_OF_SUMS * machine.register_count)
    sums = max(1, registers_for_sums // parts)
    # Each step of `sums_across` above its default makes the tile one segment wider.
    widening = lowering.sums_across - Lowering().sums_across
    # height·width = sums, and height = _TILE_ASPECT·width.
    width = max(1, isqrt(sums // _TILE_ASPECT) + widening)
    return max(1, sums // width), width


def _tiles(product: Pass) -> Pass:
    """One body for a tile. It goes row by row, so only one element of `left` needs a register at a time."""
    row_loop, _, segment_loop, _ = product.free_loops
    return product.unrolled(segment_loop).unrolled(row_loop)


def _cut(pass_: Pass, loop: int, pieces: _Pieces) -> Pass:
    """The loop becomes two: over the pieces, and within a piece."""
    return pass_.restricted(loop, pieces.start, pieces.stop).split(loop, pieces.length)


def _share(pass_: Pass, loop: int, pieces: _Pieces, label: int) -> Pass:
    """The loop covers one piece, and a new shared loop goes over the pieces if there are several."""
    if pieces.number == 1:
        return pass_.restricted(loop, pieces.start, pieces.stop)
    cut = _cut(pass_, loop, pieces)
    depth = len(pass_.shared)
    others = [other for other in range(depth, len(cut.extents)) if other != loop]
    return replace(cut.reordered([*range(depth), loop, *others]), shared=(*pass_.shared, label))


def _even_pieces(extent: int, longest: int) -> list[_Pieces]:
    """The fewest pieces that cover the extent, with lengths that differ by at most 1."""
    number = ceil(extent / longest)
    length, longer = divmod(extent, number)
    first = _Pieces(0, longer, length + 1)
    return [pieces for pieces in (first, _Pieces(first.stop, number - longer, length)) if pieces.number]


def _strips(columns: int, lanes: int, width: int, most_panels: int, threads: int) -> list[_AlikeStrips]:
    """Strips of whole panels that are `width` registers wide, and a last one for any other columns."""
    panel = width * lanes
    panels = ceil(columns / panel)
    # Two counts of strips: the fewest that fit the cache, and the next that the threads divide evenly.
    fewest = ceil(panels / most_panels)
    even = ceil(fewest / threads) * threads
    can_all_be_alike = fewest > 1 and columns % (even * panel) == 0
    if can_all_be_alike:
        return [_AlikeStrips(_Pieces(0, even, columns // even), [_Pieces(0, panels // even, panel)])]
    # The last strip runs after the loop over the others, so the threads should divide only those evenly.
    strips_before_last = ceil((fewest - 1) / threads) * threads
    panels_in_each = ceil(panels / (strips_before_last + 1))
    length = panels_in_each * panel
    # At least panel + 1 columns are left for the last strip, so that `_panels` can avoid a thin panel.
    alike = _Pieces(0, max(0, columns - panel - 1) // length, length)
    rest = columns - alike.stop
    last = _AlikeStrips(_Pieces(alike.stop, 1, rest), _panels(rest, lanes, width))
    return [_AlikeStrips(alike, [_Pieces(0, panels_in_each, panel)]), last] if alike.number else [last]


def _panels(columns: int, lanes: int, width: int) -> list[_Pieces]:
    """Panels of at most `width` whole registers. There must be columns enough for one register."""
    segments = ceil(columns / lanes)
    repeated = segments * lanes - columns
    # To repeat columns, the last panel starts early, so it needs another before it. No panel may then take
    # all the segments.
    widest = min(width, segments - 1) if repeated else width
    found = _even_pieces(segments, widest)
    if repeated and len(found) == 1:
        # Only the last panel starts early, so it leaves the loop over the others.
        ((_, number, length),) = found
        found = [_Pieces(0, number - 1, length), _Pieces(segments - length, 1, length)]
    *first, last = (_Pieces(start * lanes, number, length * lanes) for start, number, length in found)
    return [*first, last._replace(start=last.start - repeated)]
