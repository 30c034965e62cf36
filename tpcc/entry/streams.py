"""A stream's call: each program fills the next one's window, and the last gives y.

A window of 6 old elements (`history`) and 2 new ones (`takes`) slides along an area of 12. After 3 calls
(`slides`) it has reached the end, and its last 6 elements move back to the start:

    call 1:  o o o o o o n n . . . .
    call 2:  . . o o o o o o n n . .
    call 3:  . . . . o o o o o o n n

The carry is the results that a call leaves to be added to those of later calls. Its area has two halves.
A call reads one and writes the other, and the next call swaps them.
"""

from __future__ import annotations

from tpcc.entry.callers import Bodies, Caller
from tpcc.entry.workspace import Arguments, Workspace
from tpcc.ir.expressions import INDEX, Address, Cast, Element, Integer, Variable, linear, operation
from tpcc.ir.loops import If, Let, Loop, Statement, Write
from tpcc.ir.passes import Phase
from tpcc.ir.streams import SlidingWindow, Windowed
from tpcc.lower.memory.storage import aligned


class StreamCaller(Caller):
    def __init__(self, stream: Windowed, work: Workspace) -> None:
        super().__init__(work)
        self.stream = stream
        self.parts = stream.last.parts
        self.state: dict[Variable, int] = {}
        """The parts of `work` that last from call to call, each with its length."""
        self.areas = []
        for number, window in enumerate(stream.windows, 1):
            elements = window.history + window.slides * window.takes
            self.areas.append(self._reserve_state(f"area{number}", self.parts * elements))
        self.carry_size = aligned(self.parts * stream.last.ports.carried, work.scalar)
        self.carries = self._reserve_state("carries", 2 * self.carry_size)
        self.counters = self._reserve_state("counters", len(stream.windows) + 1)
        """Where each window stands, then which half of the carry to read. They have the lanes' type, like
        all of `work`. `plan/stream_programs.py` sees to it that this type can count far enough."""

    def _reserve_state(self, name: str, scalars: int) -> Variable:
        pointer = self.work.pointer(name, scalars)
        if scalars:
            self.state[pointer] = scalars
        return pointer

    def before(self, phase: Phase) -> list[Statement]:
        return self._reset() if phase == "init" else []

    def own_bodies(self) -> Bodies:
        return {"_reset": self._reset()}

    def _reset(self) -> list[Statement]:
        i = Variable("i")
        return [Loop(i, 0, length, (Write(Address(start, i), 0),)) for start, length in self.state.items()]

    def apply(self, arguments: Arguments) -> list[Statement]:
        calls: list[Statement] = []
        moves: list[Statement] = []
        # Each program reads the window that the one before has filled. The first reads the caller's x.
        reading = arguments
        for number, (window, area) in enumerate(zip(self.stream.windows, self.areas, strict=True)):
            counter = Address(self.counters, number)
            start = Variable(f"window{number + 1}", area.type)
            calls.append(Let(start, Address(area, self._position(window, counter))))
            newest = Address(start, self.parts * window.history)
            calls += self.work.run(window.writer, "call", {**reading, "y": newest})
            moves += self._move_on(window, area, counter)
            reading = {**arguments, "x": start}
        return calls + self._last_call(reading) + moves

    def _position(self, window: SlidingWindow, counter: Address) -> Integer:
        """The scalars from the start of the area to the window."""
        if window.slides == 1:
            # The window moves back after every call, so it always stands at the start.
            return 0
        return linear([(self.parts * window.takes, Cast(INDEX, Element(counter)))])

    def _move_on(self, window: SlidingWindow, area: Variable, counter: Address) -> list[Statement]:
        """Slides the window for the next call, and moves it back if it has reached the end of its area."""
        if not window.history:  # It keeps nothing from earlier calls, so it can stay where it is.
            return []
        # Where the history for the next call starts, once the window has reached the end of its area.
        latest = Address(area, self.parts * window.slides * window.takes)
        move_back = self.work.run(window.move_back, "call", {"y": area, "x": latest})
        if window.slides == 1:
            return move_back
        is_at_end = operation(">=", Element(counter), window.slides)
        return [
            Write(counter, linear([(1, Element(counter))], 1)),
            If(is_at_end, (*move_back, Write(counter, 0))),
        ]

    def _last_call(self, arguments: Arguments) -> list[Statement]:
        if not self.carry_size:
            return self.work.run(self.stream.last, "call", arguments)
        counter = Address(self.counters, len(self.areas))
        # The counter is 0 or 1, so this offset is 0 or `carry_size`.
        read_offset = Variable("turn")
        # The C must be `carries + (size - turn)`, since `carries - turn` could point before `work`.
        write_offset = operation("-", self.carry_size, read_offset)
        carries = {
            "carry_in": Address(self.carries, read_offset),
            "carry_out": Address(self.carries, write_offset),
        }
        flipped = operation("==", Element(counter), 0)
        return [
            Let(read_offset, linear([(self.carry_size, Cast(INDEX, Element(counter)))])),
            *self.work.run(self.stream.last, "call", {**arguments, **carries}),
            Write(counter, flipped),
        ]
