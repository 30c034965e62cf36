"""Keeps the results between passes out of a y that is not aligned for the registers.

`malloc` and NumPy align to 16 bytes, so every wider load or store there may cross a cache line. Passes that
work in y would each pay for that. With a spare area to use instead, only the last one does.

    before    pass1(x, y); pass2(y, y)
    after     between = y if it is aligned, else a part of `work`; pass1(x, between); pass2(between, y)
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.ir.loops import Area
from tpcc.ir.passes import Argument
from tpcc.ir.program import Program
from tpcc.lower.memory.storage import aligned

# In bytes. Any y suits registers up to this width.
_USUAL_ALIGNMENT = 16
# The C compiler keeps a smaller y in registers between passes, if it can see that they use the same memory.
_LEAST_BYTES = 1024
# A spare only gains speed, so it is left out if `work` would pass this many times the size of x.
_MOST_WORK_OVER_X = 8


def add_spare_y(program: Program) -> Program:
    """Sets aside a part of `work` for the buffers in y. The call chooses between the two by y's address."""
    machine, end = program.machine, program.work_scalars
    spares: dict[Argument, Area] = {}
    if machine.lanes * machine.dtype.scalar_bytes <= _USUAL_ALIGNMENT or machine.registers[0].strided:
        return program
    for y in (buffer for buffer in program.writers if buffer.is_y):
        # The other buffers that lie in y.
        tenants = [b for b in program.writers if b is not y and program.locations[b] == program.locations[y]]
        size = aligned(y.size, machine.dtype.scalar)
        x_scalars = program.parts * program.formula.cols
        fits = end + size <= _MOST_WORK_OVER_X * x_scalars
        is_large = y.size * machine.dtype.scalar_bytes >= _LEAST_BYTES
        if y.argument and tenants and is_large and fits:
            holds = f"the results between passes, in {y.argument.pointer} if that is aligned"
            spares[y.argument] = Area(f"between{len(spares) + 1}", end, size, holds)
            end += size
    return replace(program, spares=spares) if spares else program
