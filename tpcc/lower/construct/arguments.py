"""Copies between the caller's memory and the plain vectors of a formula. They fuse like any other copy.

In the split layout, x gets the copy b[2i] = x_re[i], b[2i + 1] = x_im[i]. In rows of n real numbers it gets
b[n·r + i] = x[pitch·r + i]. The formula then reads b.
"""

from __future__ import annotations

from tpcc.ir.index import Index, in_rows
from tpcc.ir.passes import Access, Argument, Buffer, Pass, Phase, Role, new_values
from tpcc.ir.ports import Port, PortPiece
from tpcc.ir.program import Program
from tpcc.ir.ranges import Range
from tpcc.ir.symbols import View
from tpcc.lower.construct.regions import Region


class Arguments:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.modulus = program.machine.dtype.arithmetic.modulus
        self.buffers: dict[Argument, Buffer] = {}

    def region(
        self, role: Role, name: str, length: int, parts: int, port: Port, range_: Range | None, phase: Phase
    ) -> tuple[Region, list[Pass]]:
        """The plain vector, and the passes that copy it if the caller's memory is not laid out plainly."""
        is_split = parts == 2 and port.is_split
        if not (is_split or port.rows or port.pieces):
            (buffer,), _ = self._buffers(role, name, length, parts, port, range_)
            return Region(buffer, 0, parts, range=range_), []
        plain = Region(Buffer(parts * length, modulus=self.modulus, range=range_), 0, parts, range=range_)
        pieces = port.pieces or [PortPiece(length, port._replace(pointer=name))]
        copies = []
        rest = plain
        for elements, piece in pieces:
            buffers, view = self._buffers(role, piece.pointer, elements, parts, piece, range_)
            copies.append(_copy(role, buffers, view, rest, phase))
            rest = rest.after(elements)
        return plain, copies

    def _buffers(
        self, role: Role, name: str, length: int, parts: int, port: Port, range_: Range | None
    ) -> tuple[list[Buffer], View]:
        """The caller's memory: one buffer, or two in the split layout."""
        is_split = parts == 2 and port.is_split
        pointers = [f"{name}_re", f"{name}_im"] if is_split else [name]
        if role == "param":
            pointers = list(self.program.param_pointers.get(name, pointers))
        view = self._view(port, length, parts_per_pointer=parts // len(pointers))
        arguments = [Argument(role, pointer, part) for part, pointer in enumerate(pointers)]
        return [self._buffer(argument, port, view, range_) for argument in arguments], view

    def _view(self, port: Port, length: int, parts_per_pointer: int) -> View:
        # A vector that the run-time loops do not move has no steps, and so its view has no loops.
        loops = self.program.ports.loops if port.steps else ()
        if not port.rows:
            return View(1, parts_per_pointer * length, None, loops, port.steps)
        row, pitch = port.rows
        return View(length // row, parts_per_pointer * row, pitch, loops, port.steps)

    def _buffer(self, argument: Argument, port: Port, view: View, range_: Range | None) -> Buffer:
        machine = self.program.machine
        if port.samples and port.samples.c_name != machine.dtype.c_scalar:
            argument = argument._replace(samples=port.samples)
        if view.symbols:
            argument = argument._replace(view=view)
        # The caller's type fixes the binary point: in Q15, the last place is 2^(1 − 16). A stream's window
        # lies between two of our own programs, so there the binary point follows from the range.
        if range_ and not port.is_window:
            range_ = range_._replace(unit=1 - machine.argument_scalar.bits)
        buffer = Buffer(view.rows * view.row_length, argument, self.modulus, range=range_)
        return self.buffers.setdefault(argument, buffer)


def _copy(role: Role, buffers: list[Buffer], view: View, plain: Region, phase: Phase) -> Pass:
    """The copy from the caller's buffers to the plain vector, or for y the other way."""
    parts = plain.unit
    # 2 for interleaved complex data, and otherwise 1.
    parts_per_pointer = parts // len(buffers)
    row_elements = view.row_length // parts_per_pointer
    # The copy has a loop over the rows, and one over the elements of a row.
    plain_element = Index(0, (row_elements, 1))
    caller_element = in_rows(view, parts_per_pointer)
    # Each side has an access for each part of the element.
    plain_side = plain.parts(plain_element, parts)
    caller_side = [
        Access(buffer, caller_element.shifted(part))
        for buffer in buffers
        for part in range(parts_per_pointer)
    ]
    sources, destinations = (plain_side, caller_side) if role == "y" else (caller_side, plain_side)
    values = new_values(parts)
    loads = dict(zip(values, sources, strict=True))
    stores = list(zip(values, destinations, strict=True))
    return Pass((view.rows, row_elements), loads, [], stores, phase).with_fewest_loops()
