"""A CPU as data: its pipes, latencies and caches. The cost model takes all its prices from here.

A profile never changes which machines run the C. It only changes which of several right plans is chosen.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

CoreKind = Literal["x86", "aarch64", "wasm", "rvv", "helium", "microcontroller"]


class Pipes(NamedTuple):
    """What a core does with registers of one width. A rate counts instructions in a cycle."""

    bits: int
    """0 for scalars."""
    additions: float
    multiplications: float
    """Fused multiply-adds, where the core has them."""
    arithmetic: float
    """Additions and multiplications by turns."""
    shuffles: float
    mixed: float
    """Additions, multiplications and shuffles by turns."""
    loads: float
    stores: float
    store_delay: float
    """The cycles that a store adds to a loop of fused multiply-adds, where they share a register port."""
    addition_latency: float
    multiplication_latency: float
    split_load: float
    """The extra cycles of a load that crosses from one cache line into the next."""
    split_store: float
    iteration: float
    """The cycles that counting and branching add to each iteration of a loop."""


class Level(NamedTuple):
    """A cache, or the memory behind them all. Its times are the cycles for a line whose data lives here."""

    bytes: int
    """What one core can use. 0 for the memory."""
    ways: int
    read: float
    """To read a line. Like `write` and `update`, it is the time in one ascending sweep."""
    write: float
    update: float
    """To read a line and write it again."""
    scattered: float
    """To read a line, in runs of two lines at random places."""


class Caches(NamedTuple):
    line: int
    """In bytes."""
    levels: tuple[Level, ...]
    """The first cache comes first, and the memory last."""
    crowded_load: float
    """The extra cycles of a load, if twice as many lines as the first cache has ways compete for one set."""
    crowded_store: float

    @property
    def first_bytes(self) -> int:
        return self.levels[0].bytes

    @property
    def ways(self) -> int:
        """The ways of the first cache. `sets` and `way_bytes` describe that cache too."""
        return self.levels[0].ways

    @property
    def way_bytes(self) -> int:
        """Addresses that are this far apart fall into the same set."""
        return self.first_bytes // self.ways

    @property
    def sets(self) -> int:
        return self.way_bytes // self.line


class Core(NamedTuple):
    kind: CoreKind
    width: float
    """How many instructions of any kind it starts in a cycle."""
    window: int
    """How many instructions it can reorder. 1 for a core that runs them one after another."""
    call: float
    """The cycles of a call and its return."""
    forwarding: float
    """The cycles from a register's store to the result of a load from the same place."""
    stall: float
    """The same where the load spans several recent stores, and so must wait for them to reach the cache."""
    pipes: tuple[Pipes, ...]
    """The scalars come first, and the widest registers last."""
    caches: Caches | None


class Cpu(NamedTuple):
    name: str
    made: str
    """How the figures were found."""
    models: tuple[str, ...]
    """The processors that it is the default for, under the target `native`."""
    cores: tuple[Core, ...]
    """A measured profile has one. For a target of another kind, the core of `generic` stands in."""

    def __hash__(self) -> int:
        # A `Machine`, with its CPU, is the key of many cached results. Hashing every figure would be slow.
        return hash(self.name)
