"""Keeps a kernel right when y and x are the same memory.

I(4) ⊗ F(2) needs nothing: each iteration stores just where it has loaded. J(8) would store y[0] before it has
loaded x[0], so it gets a copy first:

    before    y[i] = x[7 − i]
    after     b[i] = x[i], and then y[i] = b[7 − i]

Run-time loops need no check. The caller may pass x as y only if they have the same pitch and move alike.
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.ir.index import in_rows
from tpcc.ir.passes import Access, Buffer, Pass, new_values
from tpcc.ir.program import Program
from tpcc.ir.segments import Segments
from tpcc.ir.symbols import View
from tpcc.lower.vector.vectorize import choose_segments

# In place, every load comes before the first store, and what the registers cannot hold goes on the stack.
# This many doubles are 10 KiB, of the 16 KiB that docs/generated-c.md gives for a usual kernel.
_MOST_HELD_SCALARS = 1280


def may_overwrite(pass_: Pass, segments: Segments) -> bool:
    """Whether a pass that writes the positions it reads can do so in the same memory."""
    if pass_.reduces:
        # A sum uses each load at once and stores only at its end, so _MOST_HELD_SCALARS does not apply.
        # It must store to every position that its terms read.
        return pass_.works_in_place and segments.can_work_in_place
    held = len(pass_.loads)
    # A strided register counts as one. On `xmp` it lives in `work`, and takes no stack.
    if not segments.register.strided:
        held *= segments.lanes
    return segments.can_work_in_place and held <= _MOST_HELD_SCALARS


def protect_input(program: Program) -> Program:
    """Where y may be x, and would be written before x has been read, makes the passes read a copy."""
    if not (program.machine.in_place and _overwrites_unread_input(program)):
        return program
    originals = dict.fromkeys(buffer for pass_ in program.passes for buffer in pass_.inputs if buffer.is_x)
    copies = {x: Buffer(x.size, modulus=x.modulus, range=x.range) for x in originals}

    def copied(access: Access) -> Access:
        """Redirects an access from x to its copy, which has no gaps between its rows."""
        if access.buffer not in copies:
            return access
        return Access(copies[access.buffer], access.with_pitch(_view_of(access.buffer).row_length))

    segments = {pass_.redirected(copied): found for pass_, found in program.segments.items()}
    passes = list(segments)
    first_call = next(place for place, pass_ in enumerate(passes) if pass_.phase == "call")
    for x in originals:
        view = _view_of(x)
        (value,) = new_values(1)
        load = Access(x, in_rows(view, unit=1))
        extents = view.rows, view.row_length
        copying = Pass(extents, {value: load}, [], [(value, copied(load))], run_time_loops=view.loops)
        copying = replace(copying, purpose="copy of x").with_fewest_loops()
        passes.insert(first_call, copying)
        segments[copying] = choose_segments(copying, program.machine_for(copying))
    return replace(program, passes=passes, segments={pass_: segments[pass_] for pass_ in passes})


def _view_of(buffer: Buffer) -> View:
    return buffer.view or View(rows=1, row_length=buffer.size)


def _overwrites_unread_input(program: Program) -> bool:
    """Whether a store to y could destroy a part of x that has not been loaded yet.

    Loops that passes share need no check: `blocking` gives each iteration the same part of x and of y.
    """
    passes = program.passes
    reading = [place for place, pass_ in enumerate(passes) if any(b.is_x for b in pass_.inputs)]
    writing = [place for place, pass_ in enumerate(passes) if any(b.is_y for b in pass_.outputs)]
    if not reading or reading[-1] < writing[0]:
        return False
    if reading[-1] > writing[0]:
        return True
    # The last pass to read x is the first to write y. It is safe if it stores just where it has loaded.
    pass_ = passes[writing[0]]
    # Where y is x they have one pitch, and any pitch that keeps the rows apart will do for comparing.
    pitch = max(_view_of(buffer).row_length for buffer in pass_.buffers)
    both = pass_.redirected(lambda access: Access(access.buffer, access.with_pitch(pitch)))
    read = {(b.argument.part, position) for b, position in both.loads.values() if b.argument and b.is_x}
    written = {(b.argument.part, position) for b, position in both.stored if b.argument and b.is_y}
    return read != written or not may_overwrite(both, program.segments[pass_])
