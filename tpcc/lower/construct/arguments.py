"""Copies between the caller's memory and the plain vectors of a formula. They fuse like any other."""

from __future__ import annotations

from tpcc.ir.index import Index
from tpcc.ir.passes import Access, Argument, Buffer, Pass, Phase, Role, new_values
from tpcc.ir.ports import Pitch, Port
from tpcc.ir.program import Program
from tpcc.ir.ranges import Range
from tpcc.lower.construct.regions import Region

# Columns often lie a multiple of 4 KiB apart, so the plan should expect that.
_STAND_IN_SCALARS = 1024


class Arguments:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.buffers: dict[Argument, Buffer] = {}

    def region(
        self, role: Role, name: str, length: int, parts: int, port: Port, range_: Range | None, phase: Phase
    ) -> tuple[Region, list[Pass]]:
        """The plain vector, and the copy to or from it if the caller's memory is not that itself."""
        is_split = parts == 2 and port.is_split
        pointers = [f"{name}_re", f"{name}_im"] if is_split else [name]
        pointers = list(self.program.param_pointers.get(name, pointers)) if role == "param" else pointers
        unit, row = parts // len(pointers), port.row or length
        pitch = Pitch(unit * row, self._stand_in()) if port.row else None
        distance = pitch.stand_in if pitch else 0
        size = (length // row - 1) * distance + unit * row
        machine = self.program.machine
        samples = None if port.samples and port.samples.c_name == machine.dtype.c_scalar else port.samples
        arguments = (Argument(role, p, part, samples, pitch) for part, p in enumerate(pointers))
        modulus, held = machine.dtype.modulus, range_
        if range_ and not port.is_window:
            held = range_._replace(unit=1 - machine.argument_scalar.bits)
        buffers = [self.buffers.setdefault(a, Buffer(size, a, modulus, range=held)) for a in arguments]
        if not (is_split or pitch):
            return Region(buffers[0], 0, parts, range=range_), []
        whole = Region(Buffer(parts * length, modulus=modulus, range=range_), 0, parts, range=range_)
        inside = whole.parts(Index(0, (row, 1)), parts)
        outside = [Access(b, Index(part, (distance, unit))) for b in buffers for part in range(unit)]
        sources, destinations = (inside, outside) if role == "y" else (outside, inside)
        values = new_values(parts)
        loads, stores = dict(zip(values, sources, strict=True)), list(zip(values, destinations, strict=True))
        return whole, [Pass((length // row, row), loads, [], stores, phase).with_fewest_loops()]

    def _stand_in(self) -> int:
        """The same for x and y, so that equal positions show where y may be x."""
        longest = self.program.parts * max(self.program.ports.x.row, self.program.ports.y.row)
        return max(_STAND_IN_SCALARS, 1 << (4 * longest).bit_length())
