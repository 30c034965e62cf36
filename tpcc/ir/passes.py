"""The pass: a loop nest around loads, straight-line steps and stores.

Everything is addressed in scalars; a complex number is two values. Each position of a buffer is written
once, so passes can be rewritten freely. Storage is shared only at the end, in `storage`.

I(4) ⊗ F(2) on real data is one pass with a loop i of extent 4. It loads x[2i] and x[2i + 1] as two values,
has one step, the block F(2), and stores its two results to y[2i] and y[2i + 1].
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from math import inf, prod
from typing import Literal, NamedTuple

from tpcc.formula.nodes import Formula
from tpcc.formula.vectors import Vector
from tpcc.ir.index import Extents, Index, counter
from tpcc.ir.ports import Pitch
from tpcc.ir.ranges import Range
from tpcc.ir.rings import Ring
from tpcc.ir.sources import Factor, Powers
from tpcc.kernel.dtypes import ScalarType

Phase = Literal["init", "prepare", "call"]
"""Constants are transformed once in init, params in prepare, and x in the call."""
PHASES: tuple[Phase, ...] = ("init", "prepare", "call")

Role = Literal["y", "x", "param", "carry"]
"""A stream reads the carry that its last call wrote as a second y."""

ZERO, ONE = -1, -2
"""Two values that need no step. All others are numbered from 0."""
_INDEX_TEXT, _NUMBER_TEXT = 7, 22
_unused_values = count()


def new_values(amount: int) -> tuple[int, ...]:
    return tuple(next(_unused_values) for _ in range(amount))


class Argument(NamedTuple):
    """Memory that the caller owns."""

    role: Role
    pointer: str
    part: int = 0
    """In the split layout, 1 for the imaginary parts."""
    samples: ScalarType | None = None
    pitch: Pitch | None = None


@dataclass(eq=False)
class Buffer:
    size: int
    argument: Argument | None = None
    modulus: int | None = None
    contents: tuple[float, ...] | None = None
    """The scalars of a buffer that is printed as constants."""
    private_to: int | None = None
    """The shared loop whose every iteration uses this buffer afresh."""
    holds: Vector | None = None
    """The list that it keeps for a later phase."""
    range: Range | None = None
    """In fixed point."""

    @property
    def samples(self) -> ScalarType | None:
        return self.argument.samples if self.argument else None

    @property
    def pitch(self) -> Pitch | None:
        return self.argument.pitch if self.argument else None

    @property
    def is_plain(self) -> bool:
        """Whether it is consecutive scalars of the kernel's own type, so that it can hold another buffer."""
        return not (self.samples or self.pitch)

    @property
    def is_x(self) -> bool:
        return self.argument is not None and self.argument.role == "x"

    @property
    def is_y(self) -> bool:
        return self.argument is not None and self.argument.role == "y"


class Access(NamedTuple):
    buffer: Buffer
    position: Index


@dataclass(frozen=True)
class Step:
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    ring: Ring


@dataclass(frozen=True)
class Block(Step):
    """A small formula with no params, on real (1) or complex (2) elements."""

    formula: Formula
    parts: int
    expansion: Formula
    """The formula with its transforms broken down."""


@dataclass(frozen=True)
class Scale(Step):
    """One element times a product of constants."""

    entries: tuple[Factor, ...]
    radius: float = inf
    """In fixed point, it bounds the modulus of the element."""

    @property
    def loops(self) -> set[int]:
        """The loops that its constants depend on."""
        return {loop for _, p in self.entries for loop in range(len(p.strides)) if p.varies_with(loop)}

    @property
    def is_computable(self) -> bool:
        return all(
            p.is_fixed or (isinstance(source, Powers) and p.lookup is None) for source, p in self.entries
        )


@dataclass(frozen=True)
class Product(Step):
    """One element times a run-time factor, whose parts follow the element's among the inputs."""

    conjugated: bool = False


class Masked(Step):
    """One element where the last input is 1, and zero where that is 0, even if the element is not finite."""


class Canonical(Step):
    """A residue as its least integer, which then stands for itself in any field."""


@dataclass(eq=False)
class Pass:
    extents: Extents
    loads: dict[int, Access]
    steps: list[Step]
    stores: list[tuple[int, Access]]
    phase: Phase = "call"
    reduces: bool = False
    """The stored values are summed over the last loop."""
    shared: tuple[int, ...] = field(default=())
    """The first loops are shared with the neighbouring passes that have the same numbers here."""
    is_paired: bool = False
    """Each value is a whole complex number, and the last loop runs over its two parts."""

    @property
    def iterations(self) -> int:
        return prod(self.extents)

    @property
    def free_loops(self) -> range:
        """The loops that may be reordered, split and vectorized."""
        return range(len(self.shared), len(self.extents) - self.reduces)

    @cached_property
    def inputs(self) -> list[Buffer]:
        return list(dict.fromkeys(access.buffer for access in self.loads.values()))

    @cached_property
    def outputs(self) -> list[Buffer]:
        return list(dict.fromkeys(access.buffer for _, access in self.stores))

    @cached_property
    def buffers(self) -> list[Buffer]:
        return list(dict.fromkeys(access.buffer for access in self.accesses()))

    @property
    def works_in_place(self) -> bool:
        """Whether each iteration writes all the positions that it reads from some buffer."""
        written = {access.position for _, access in self.stores}
        if self.reduces and self.extents[-1] > len(written):
            return False
        return any(
            written >= {p for a in self.loads.values() if a.buffer is buffer for p in self.terms(a.position)}
            for buffer in self.inputs
        )

    def terms(self, position: Index) -> list[Index]:
        """The positions that one iteration of the other loops reaches, while the last loop sums."""
        if not self.reduces:
            return [position]
        first = position._replace(strides=(*position.strides[:-1], 0))
        return [first.shifted(k * position.strides[-1]) for k in range(self.extents[-1])]

    @property
    def static_bytes(self) -> int:
        """About how much C its index tables take, and its constants that no rule gives."""
        lookups = {access.position.lookup for access in self.accesses()}
        total = sum(_INDEX_TEXT * lookup.values.size for lookup in lookups if lookup is not None)
        for step in self.steps:
            if isinstance(step, Scale) and not step.is_computable:
                total += _NUMBER_TEXT * len(step.outputs) * prod(self.extents[loop] for loop in step.loops)
        return total

    @property
    def has_samples(self) -> bool:
        return any(buffer.samples for buffer in self.buffers)

    def accesses(self) -> Iterator[Access]:
        yield from self.loads.values()
        yield from (access for _, access in self.stores)

    def positions(self) -> Iterator[Index]:
        yield from (access.position for access in self.accesses())
        yield from (
            entry.position for step in self.steps if isinstance(step, Scale) for entry in step.entries
        )

    def redirected(self, move: Callable[[Access], Access]) -> Pass:
        """The same body with other loads and stores."""
        loads = {value: move(access) for value, access in self.loads.items()}
        return replace(self, loads=loads, stores=[(value, move(access)) for value, access in self.stores])

    def mapped(self, extents: Extents, move: Callable[[Index], Index]) -> Pass:
        """The same body in other loops. `move` must commute with a change of offset."""
        known: dict[tuple[object, ...], Index] = {}

        def moved(position: Index) -> Index:
            key = position[1:]
            if key not in known:
                known[key] = move(position.shifted(-position.offset))
            return known[key].shifted(position.offset)

        steps = [
            replace(step, entries=tuple(Factor(e.source, moved(e.position)) for e in step.entries))
            if isinstance(step, Scale)
            else step
            for step in self.steps
        ]
        loads = {value: Access(buffer, moved(position)) for value, (buffer, position) in self.loads.items()}
        stores = [(value, Access(buffer, moved(position))) for value, (buffer, position) in self.stores]
        return replace(self, extents=extents, loads=loads, steps=steps, stores=stores)

    def substituted(self, counters: Sequence[Index], extents: Extents) -> Pass:
        return self.mapped(extents, lambda position: position.substituted(counters, extents))

    def renamed(self, names: dict[int, int]) -> Pass:
        """A copy with new values. Those in `names` take the given ones, and are no longer loaded."""
        loaded = [value for value in self.loads if value not in names]
        made = [*loaded, *(value for step in self.steps for value in step.outputs)]
        names = dict(zip(made, new_values(len(made)), strict=True)) | names | {ZERO: ZERO, ONE: ONE}
        steps = [
            replace(s, inputs=tuple(names[v] for v in s.inputs), outputs=tuple(names[v] for v in s.outputs))
            for s in self.steps
        ]
        loads = {names[value]: self.loads[value] for value in loaded}
        return replace(self, loads=loads, steps=steps, stores=[(names[v], a) for v, a in self.stores])

    def without_dead_values(self) -> Pass:
        live = {value for value, _ in self.stores}
        steps = []
        for step in reversed(self.steps):
            if not live.isdisjoint(step.outputs):
                live.update(step.inputs)
                steps.append(step)
        return replace(self, loads={v: a for v, a in self.loads.items() if v in live}, steps=steps[::-1])

    def split(self, loop: int, inner: int) -> Pass:
        """One loop becomes two; the second has the extent `inner`."""
        extents = (*self.extents[:loop], self.extents[loop] // inner, inner, *self.extents[loop + 1 :])
        counters = [counter(old + (old > loop), len(extents)) for old in range(len(self.extents))]
        counters[loop] = Index(
            0, tuple({loop: inner, loop + 1: 1}.get(new, 0) for new in range(len(extents)))
        )
        return self.substituted(counters, extents)

    def reordered(self, loops: Sequence[int]) -> Pass:
        """Keeps the given loops, in that order. The counters of the others stay at 0."""
        counters = [
            counter(loops.index(old) if old in loops else -1, len(loops)) for old in range(len(self.extents))
        ]
        return self.substituted(counters, tuple(self.extents[loop] for loop in loops))

    def restricted(self, loop: int, start: int, stop: int) -> Pass:
        loops = len(self.extents)
        counters = [counter(other, loops, start=start * (other == loop)) for other in range(loops)]
        return self.substituted(counters, (*self.extents[:loop], stop - start, *self.extents[loop + 1 :]))

    def unrolled(self, loop: int) -> Pass:
        """The body once for each iteration of the loop, which goes."""
        others = [other for other in range(len(self.extents)) if other != loop]
        copies = [
            self.restricted(loop, i, i + 1).reordered(others).renamed({}) for i in range(self.extents[loop])
        ]
        return replace(
            copies[0],
            loads={value: access for copy in copies for value, access in copy.loads.items()},
            steps=[step for copy in copies for step in copy.steps],
            stores=[store for copy in copies for store in copy.stores],
        )

    def with_fewest_loops(self) -> Pass:
        """Drops the loops of one iteration, and joins those that continue each other."""
        positions = list({position[1:]: position for position in self.positions()}.values())
        extents = list(self.extents)
        plain = [i for i in self.free_loops if extents[i] > 1 and not any(p.looks_up(i) for p in positions)]
        by_strides = {tuple(p.strides[loop] for p in positions): loop for loop in plain}
        for loop in plain:
            while extents[loop] > 1:
                outer = by_strides.get(tuple(p.strides[loop] * extents[loop] for p in positions), loop)
                if outer == loop or extents[outer] == 1:
                    break
                extents[loop] *= extents[outer]
                extents[outer] = 1
        kept = [loop for loop in range(len(extents)) if extents[loop] > 1 or loop not in self.free_loops]
        if len(kept) == len(extents):
            return self
        return replace(self, extents=tuple(extents)).reordered(kept)
