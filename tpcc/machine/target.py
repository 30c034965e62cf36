"""What the compiler knows of a machine. The descriptions themselves are in `backends/isa`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Helper, Register


class Level(NamedTuple):
    """A cache, or the memory behind them all, and the cycles for each byte of data that lives there."""

    bytes: float
    """The most data that counts as living here. It leaves room for tables and the stack."""
    read: float = 0
    table: float = 0
    """For a byte of a table, in place of `read`."""
    fresh: float = 0
    """For a byte that is written to a line which the pass has not read."""
    scattered: float = 0
    """For a byte that moves in a run of two cache lines. `Caches.scattering` scales it for other lengths."""
    crowded: float = 0
    """For a byte that a pass reads or writes while many of its runs meet in one cache set.

    Their prefetched lines then push each other out.
    """


class Caches(NamedTuple):
    """The defaults suit today's desktop and server cores, and are fitted by `benchmarks/cost_model.py`."""

    levels: tuple[Level, ...] = (
        Level(16 << 10),
        Level(256 << 10, read=0.01, table=0.02, fresh=0.017, scattered=0.012),
        Level(4 << 20, read=0.025, table=0.04, fresh=0.05, scattered=0.03),
        Level(inf, read=0.2, table=0.05, fresh=0.25, scattered=0.06, crowded=0.35),
    )
    line: int = 64
    sets: int = 64
    ways: int = 8
    """Sets and ways are those of the first cache."""
    unaligned: float = 0.012
    """Cycles for each byte of loads and stores that cross lines."""
    crowded: float = 0.07
    """Cycles for each byte, where more runs meet in one set of the first cache than it has ways."""
    store_queue_bytes: int = 2048
    stall: float = 26
    """Cycles that a load waits when it spans several stores that are still in the queue."""

    def level(self, size: float) -> int:
        """The number of the level where that many bytes live."""
        return sum(size > level.bytes for level in self.levels)

    def scattering(self, run_bytes: int) -> float:
        """The multiple of a level's `scattered` price that runs of this length pay."""
        return min(2, 2 * self.line / run_bytes)


class Style(NamedTuple):
    """How code is written for the machine, beyond what its costs decide."""

    largest_radix: int | None = None
    """For small code: no composite codelet is larger, and transforms take the first rule that fits."""
    stepped_pointers: bool = False
    """Pointers into data and tables step, and no address is computed from a counter."""
    has_caches: bool = True
    """Without caches, passes are not blocked, and they share tables even if that needs strided reads."""
    fills_tables_in_double: bool = True
    """Otherwise in the kernel's own precision, which needs no double-precision library."""
    has_c_library: bool = True
    """Otherwise the C works out its own sines."""


class Barriers(NamedTuple):
    """For a C compiler that would reorder a long body for the worse."""

    condition: str
    """The preprocessor's test for that compiler."""
    constraint: str
    """The constraint of GNU C's asm that keeps a value in its register."""
    least_lanes: int = 1


@dataclass(frozen=True, eq=False)
class Target:
    name: str
    summary: str
    registers: Mapping[ScalarType, tuple[Register, ...]] = field(default_factory=dict)
    """For each scalar type, its registers: the widest first and the plain scalar last."""
    register_count: int = 16
    caches: Caches = Caches()
    call_cycles: float = 3
    style: Style = Style()
    architecture: Literal["any", "x86", "aarch64", "wasm", "rvv", "helium"] = "any"
    features: tuple[str, ...] = ()
    """What the CPU must have. The C's `target` attribute turns these on."""
    flags: tuple[str, ...] = ()
    """The C compiler's flags, where no attribute can turn the instructions on."""
    includes: tuple[str, ...] = ()
    prefetch: str = ""
    """The statement that asks for the cache line at the integer address `{0}`, if there is one."""
    barriers: Barriers | None = None
    helpers: Mapping[str, Helper] = field(default_factory=dict)
    moves: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """For registers that live in `work`: each move's parameters, and what it does to element i.

    `{T}` is the scalar type, `{S}` that of the memory, and `{a}` is a[i] as an `{S}`.
    """
    members: tuple[Target, ...] = ()
    """The targets that this one chooses among at run time, the best first."""
