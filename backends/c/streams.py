"""The statements of a stream's functions: each program fills the next one's window, and the last gives y."""

from __future__ import annotations

from tpcc.backends.c.calls import Arguments, Calls, in_work
from tpcc.backends.c.module import Statics
from tpcc.backends.c.text import block
from tpcc.ir.streams import SlidingWindow
from tpcc.kernel.signature import Signature
from tpcc.lower.memory.storage import aligned
from tpcc.plan.derivation import Derivation


class StreamCalls(Calls):
    def __init__(self, signature: Signature, derivation: Derivation, statics: Statics) -> None:
        super().__init__(signature, derivation, statics)
        self.parts, self.state = signature.dtype.parts, self.reserve(0)
        windows = [window for _, window in derivation.feeders]
        self.areas = [self.reserve(self.parts * (w.history + w.slides * w.takes)) for w in windows]
        self.carry_size = aligned(self.parts * derivation.program.ports.carried, self.scalar)
        self.carries = self.reserve(2 * self.carry_size)
        self.counters = self.reserve(len(windows) + 1)
        """Where each window stands, and which carry is the old one. They are scalars, as all of `work` is."""
        self.state_end = self.end

    def bodies(self) -> dict[str, list[str]]:
        bodies = super().bodies()
        reset = [f"for (ptrdiff_t i = {self.state}; i < {self.state_end}; i++)", "    w[i] = 0;"]
        return bodies | {"_init": bodies["_init"] + reset, "_reset": reset}

    def apply(self, params: Arguments) -> list[str]:
        scalar = self.scalar.c_name
        before, calls, after, source = [], [], [], dict[str, str]()
        for number, (program, window) in enumerate(self.derivation.feeders):
            name, counter = f"window{number + 1}", f"w[{self.counters + number}]"
            place = [f"{self.parts * window.takes} * (ptrdiff_t){counter}"] * (window.slides > 1)
            before.append(f"{scalar} *{name} = {in_work(self.areas[number], *place)};")
            calls += self.run(
                program, "call", {**params, **source, "y": f"{name} + {self.parts * window.history}"}
            )
            after += self._moved_on(window, self.areas[number], counter)
            source = {"x": name}
        if self.carry_size:
            turn = f"w[{self.counters + len(self.areas)}]"
            before.append(f"const ptrdiff_t turn = {self.carry_size} * (ptrdiff_t){turn};")
            source |= {
                "carry_in": in_work(self.carries, "turn"),
                "carry_out": f"{in_work(self.carries + self.carry_size)} - turn",
            }
            after.append(f"{turn} = {turn} == 0;")
        return [*before, *calls, *self.run(self.derivation.program, "call", {**params, **source}), *after]

    def _moved_on(self, window: SlidingWindow, area: int, counter: str) -> list[str]:
        if not window.history:
            return []
        latest = in_work(area + self.parts * window.slides * window.takes)
        move = self.run(window.move_back, "call", {"y": in_work(area), "x": latest})
        return (
            block(f"if (++{counter} >= {window.slides})", [*move, f"{counter} = 0;"])
            if window.slides > 1
            else move
        )
