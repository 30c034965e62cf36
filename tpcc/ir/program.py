"""A kernel on its way from a formula to loops. Each stage fills in or rewrites some of the fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import field
from functools import cached_property
from typing import NamedTuple

from tpcc.formula.nodes import Formula
from tpcc.immutable import immutable
from tpcc.ir.body import Body
from tpcc.ir.expressions import Array
from tpcc.ir.loops import Area, Module
from tpcc.ir.pass_names import own_name, unnumbered_names
from tpcc.ir.passes import Argument, Buffer, Pass
from tpcc.ir.ports import Ports
from tpcc.ir.segments import Layout, Segments
from tpcc.ir.symbols import Symbol
from tpcc.ir.tables import ConstantTable, PassTables
from tpcc.machine.lowering import Machine, PassSettings


class Nest(NamedTuple):
    """How a pass runs its own loops."""

    order: tuple[int, ...]
    """The loops with more than one segment, the outermost first. A loop that sums is inside them all."""
    threads: int = 1
    """The threads divide the outermost loop: the first shared loop if there is one, or else `order[0]`."""
    is_unrolled: bool = False
    """The C compiler is asked to write out all the iterations."""


class Location(NamedTuple):
    argument: Argument | None
    """None for the work area."""
    offset: int = 0
    thread_stride: int = 0
    """If each thread has a copy of the buffer, the scalars from one copy to the next."""


class Hint(NamedTuple):
    """Each segment prefetches the cache line of buffer[offset + Σ strides[l]·counter[l]]."""

    buffer: Buffer
    strides: tuple[int, ...]
    offset: int


@immutable
class Program:
    formula: Formula
    """The formula that the rules have left. All its transforms are codelets."""
    parts: int
    """1 for real data, and 2 for complex."""
    machine: Machine
    codelets: Mapping[Formula, Formula]
    """For each transform in the formula, what it becomes in straight-line code."""
    param_pointers: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ports: Ports = field(default_factory=Ports)
    pass_settings: PassSettings = field(default_factory=dict)

    passes: Sequence[Pass] = ()
    """In the order in which they run."""
    segments: Mapping[Pass, Segments] = field(default_factory=dict)
    layouts: Mapping[Buffer, Layout] = field(default_factory=dict)
    nests: Mapping[Pass, Nest] = field(default_factory=dict)
    locations: Mapping[Buffer, Location] = field(default_factory=dict)
    scratch_scalars: int = 0
    hints: Mapping[Pass, Sequence[Hint]] = field(default_factory=dict)

    bodies: Mapping[Pass, Body] = field(default_factory=dict)
    tables: Mapping[Pass, PassTables] = field(default_factory=dict)
    homes: Mapping[ConstantTable | Buffer, Array | Area] = field(default_factory=dict)
    """Each table, and each buffer of constants, is a static array or else is filled in `work`."""
    spares: Mapping[Argument, Area] = field(default_factory=dict)
    """Areas of `work` that hold the results between passes in place of y, if y is not aligned."""
    module: Module | None = None

    def restarted(self) -> Program:
        """As it was before the first stage."""
        return Program(
            self.formula,
            self.parts,
            self.machine,
            self.codelets,
            self.param_pointers,
            self.ports,
            self.pass_settings,
        )

    def machine_for(self, pass_: Pass) -> Machine:
        """The machine with the pass's own settings."""
        if not self.pass_settings:
            return self.machine
        # A stage may ask about a pass that it has just rewritten, which is not in `names` yet.
        name = self.names.get(pass_) or own_name(pass_)
        return self.machine.with_settings(self.pass_settings.get(name, {}))

    @cached_property
    def names(self) -> dict[Pass, str]:
        """The name under which each pass's settings stand."""
        return unnumbered_names(self.passes)

    @cached_property
    def writers(self) -> dict[Buffer, Pass]:
        return {buffer: pass_ for pass_ in self.passes for buffer in pass_.outputs}

    @property
    def symbols(self) -> list[Symbol]:
        """The run-time counts and strides of its passes."""
        found = [self.ports.terms] if self.ports.terms else []
        for pass_ in self.passes:
            found += [loop.count for loop in pass_.run_time_loops]
            for buffer in pass_.buffers:
                if buffer.view:
                    found += buffer.view.symbols
        return list(dict.fromkeys(found))

    @property
    def work_scalars(self) -> int:
        """Scratch, and the tables and spares that follow it."""
        parts = (*self.homes.values(), *self.spares.values())
        ends = (part.offset + part.size for part in parts if isinstance(part, Area))
        return max(ends, default=self.scratch_scalars)

    def spare(self, buffer: Buffer) -> Area | None:
        """Where a scratch buffer that lies in y goes instead, if y is not aligned. None for other buffers."""
        if buffer.argument or buffer not in self.locations:
            return None
        lies_in = self.locations[buffer].argument
        return self.spares.get(lies_in) if lies_in else None

    def fresh_outputs(self, pass_: Pass) -> list[Buffer]:
        """The pass's outputs that do not take the memory of one of its inputs."""
        read = {self.locations.get(buffer) for buffer in pass_.inputs}
        return [buffer for buffer in pass_.outputs if self.locations[buffer] not in read]
