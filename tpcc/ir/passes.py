"""The pass: a loop nest around loads, straight-line steps and stores.

Everything is addressed in scalars; a complex number is two values. Each position of a buffer is written
once, so passes can be rewritten freely. Buffers come to share memory only at the end, in `allocate`.

I(4) ⊗ F(2) on real data is one pass with a loop i of extent 4. It loads x[2i] and x[2i + 1] as two values,
has one step, the block F(2), and stores its two results to y[2i] and y[2i + 1].
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, count
from math import inf, prod
from typing import Literal, NamedTuple

from tpcc.formula.dataflow import Phase as Phase
from tpcc.formula.dataflow import ScalarFunction
from tpcc.formula.nodes import Diag, Formula, Mat
from tpcc.formula.vectors import Vector
from tpcc.immutable import value_class
from tpcc.ir.index import Extents, Index, counter, with_item
from tpcc.ir.ranges import Range
from tpcc.ir.rings import Ring
from tpcc.ir.sources import Factor, Powers
from tpcc.ir.symbols import RunTimeLoop, Symbol, View
from tpcc.kernel.dtypes import ScalarType

PHASES: tuple[Phase, ...] = ("init", "prepare", "call")

Role = Literal["y", "x", "other", "param", "carry"]
"""A stream's call writes its carry as a second "y". The next call reads that in the role "carry".
An operator's arguments after the first are "other", since y never shares their memory."""

ZERO, ONE = -1, -2
"""The value numbers of the constants 0 and 1, which need no load or step. Other values count from 0."""
# About how many bytes of C source an entry of a static table takes.
_POSITION_TEXT_BYTES, _CONSTANT_TEXT_BYTES = 7, 22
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
    """The integer type in memory, if that is not the type of the lanes."""
    view: View | None = None
    """Which part of the memory the buffer is, if that depends on run-time values."""


@dataclass(eq=False)
class Buffer:
    size: int
    argument: Argument | None = None
    modulus: int | None = None
    contents: tuple[float, ...] | None = None
    """The scalars of a static buffer, which the C holds as an array."""
    private_to: int | None = None
    """The label of a shared loop, if each iteration of that loop fills this buffer anew."""
    holds: Vector | None = None
    """The formula's list of numbers that it holds, if it is static or is filled for a later phase."""
    range: Range | None = None
    """In fixed point, the bounds on its values."""

    @property
    def samples(self) -> ScalarType | None:
        return self.argument.samples if self.argument else None

    @property
    def view(self) -> View | None:
        return self.argument.view if self.argument else None

    @property
    def pitch(self) -> Symbol | None:
        """The scalars from the start of one row to that of the next, if it lies in rows."""
        return self.view.pitch if self.view else None

    @property
    def typical_span(self) -> int:
        """Its size with the gaps between its rows."""
        if not (self.view and self.view.pitch):
            return self.size
        return (self.view.rows - 1) * self.view.pitch.typical + self.view.row_length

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

    def with_pitch(self, pitch: int) -> Index:
        """The position if the buffer's rows, where it has any, were that far apart."""
        symbol = self.buffer.pitch
        return self.position.given({symbol: pitch}) if symbol else self.position


@value_class
class Step:
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    ring: Ring
    origin: str = field(default="", kw_only=True, compare=False)
    """The path in the plan of the leaf that the step computes, if it has one. See `pass_names`."""


@value_class
class Block(Step):
    """A small formula with no params."""

    formula: Formula
    parts: int
    """1 for real elements, and 2 for complex ones."""
    expansion: Formula
    """The formula with its transforms broken down."""

    @property
    def computes(self) -> bool:
        """False if each result is known to be a multiple of one element, as in a diagonal."""
        if isinstance(self.formula, Mat):
            return any(sum(entry != 0 for entry in row) > 1 for row in self.formula.entries)
        return self.formula.cols > 1 and not isinstance(self.formula, Diag)


@value_class
class Scale(Step):
    """One element times a product of constants."""

    entries: tuple[Factor, ...]
    radius: float = inf
    """In fixed point, it bounds the modulus of the element."""

    @property
    def loops(self) -> set[int]:
        """The loops that its constants depend on."""
        found = set[int]()
        for _, position in self.entries:
            found.update(filter(position.varies_with, range(len(position.strides))))
        return found

    def factors(self, extents: Extents) -> tuple[Factor, ...]:
        """Its entries without those that are always 1."""
        known = self._factors_by_extents
        if extents not in known:
            known[extents] = tuple(entry for entry in self.entries if not entry.is_one(extents))
        return known[extents]

    @cached_property
    def _factors_by_extents(self) -> dict[Extents, tuple[Factor, ...]]:
        return {}

    @property
    def is_computable(self) -> bool:
        """Whether the C can compute the table, because its constants are powers of roots of unity.

        An entry that no loop moves is a single constant, so it may come from any source.
        """
        moving = [entry for entry in self.entries if not entry.position.is_fixed]
        return all(isinstance(source, Powers) and position.lookup is None for source, position in moving)


@value_class
class Product(Step):
    """One element times a run-time factor. The inputs are the element's parts, and then the factor's."""

    conjugated: bool = False
    has_whole_factor: bool = False
    """In a paired pass, the factor is one value that holds whole complex numbers."""


class Masked(Step):
    """The last input is a mask. A 1 keeps the element, and a 0 gives zero, even for infinity or NaN."""


class Canonical(Step):
    """Reduces a residue to the range 0 to modulus − 1. That integer may then be used with another modulus."""


@value_class
class Mapped(Step):
    """An operator's maps on one element. Unlike any other step, it need not turn zeros into zeros."""

    function: ScalarFunction


@value_class
class Reduced(Step):
    """Says that its pass reduces over the last loop by `function`, such as max, and not by a plain sum.

    It is the last step of the pass. `fold_reductions` replaces such passes, so later stages never see it.
    """

    function: str


@dataclass(eq=False)
class Pass:
    extents: Extents
    """The number of iterations of each loop."""
    loads: dict[int, Access]
    """Each loaded value, with its place. Here and in the steps, a value is a number from `new_values`."""
    steps: list[Step]
    stores: list[tuple[int, Access]]
    """Each stored value, with its place. One value may go to several places."""
    phase: Phase = "call"
    reduces: bool = False
    """The stored values are summed over the last loop."""
    shared: tuple[int, ...] = field(default=())
    """Its outermost loops may be shared with its neighbours, and this has a label for each such loop.
    Neighbouring passes with the same label run inside one loop."""
    is_paired: bool = False
    """Each value is a whole complex number, and the last loop runs over its two parts."""
    run_time_loops: tuple[RunTimeLoop, ...] = ()
    """They lie around all the others. Neighbouring passes that have the same ones run in them together."""
    purpose: str = ""
    """The name of a pass that a stage adds, and that is no part of the formula."""

    def runs_with(self, other: Pass) -> bool:
        """Whether each runs once whenever the other does, so that work may move between them."""
        return self.phase == other.phase and self.run_time_loops == other.run_time_loops

    @property
    def iterations(self) -> int:
        """In one iteration of the run-time loops."""
        return prod(self.extents)

    @property
    def free_loops(self) -> range:
        """The loops that may be reordered, split and vectorized."""
        end = len(self.extents) - 1 if self.reduces else len(self.extents)
        return range(len(self.shared), end)

    @property
    def summed_loops(self) -> range:
        """The last loop if the pass sums over it, and otherwise none."""
        return range(self.free_loops.stop, len(self.extents))

    @property
    def term_count(self) -> int:
        """The iterations that make one result."""
        return self.extents[-1] if self.reduces else 1

    @property
    def first_read(self) -> Index:
        return next(iter(self.loads.values())).position

    @property
    def first_written(self) -> Index:
        return self.stores[0][1].position

    @cached_property
    def stored(self) -> list[Access]:
        return [access for _, access in self.stores]

    @cached_property
    def scalings(self) -> list[Scale]:
        return [step for step in self.steps if isinstance(step, Scale)]

    @cached_property
    def blocks(self) -> list[Block]:
        return [step for step in self.steps if isinstance(step, Block)]

    @cached_property
    def maps(self) -> list[Mapped]:
        return [step for step in self.steps if isinstance(step, Mapped)]

    @property
    def is_linear(self) -> bool:
        """False if it holds a map or a reduction of an operator."""
        return not any(isinstance(step, Mapped | Reduced) for step in self.steps)

    @property
    def computes(self) -> bool:
        """Whether it combines elements. A permutation or a diagonal does not."""
        return self.reduces or any(block.computes for block in self.blocks)

    def reads_of(self, buffer: Buffer) -> list[Index]:
        return [access.position for access in self.loads.values() if access.buffer is buffer]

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
        """Whether, for some input buffer, each iteration stores to every position that it loads from there.

        Only positions are compared. The stores go to other buffers, which might later share that memory.
        """
        written = {access.position for _, access in self.stores}
        # A shortcut: a sum that reads more terms than the pass has stores cannot overwrite them all.
        if self.reduces and self.term_count > len(written):
            return False
        for buffer in self.inputs:
            read = (term for position in self.reads_of(buffer) for term in self.terms(position))
            if written.issuperset(read):
                return True
        return False

    def terms(self, position: Index) -> list[Index]:
        """The position in each term of the pass's sum. 4i + k, summed over k < 2, gives 4i and 4i + 1."""
        if not self.reduces:
            return [position]

        def at_term(k: int, component: Index) -> Index:
            *others, stride = component.strides
            return Index(component.offset + k * stride, (*others, 0), component.lookup)

        return [position.mapped(partial(at_term, k)) for k in range(self.term_count)]

    @cached_property
    def static_bytes(self) -> int:
        """About how much C source its tables take: those of positions, and of constants that need a list."""
        # This is asked at each fusion, and most positions have no table.
        irregular = (position for _, position in self.accesses() if position.lookup or position.run_time)
        lookups = {lookup for position in irregular for lookup in position.lookups}
        total = _POSITION_TEXT_BYTES * sum(lookup.values.size for lookup in lookups)
        for step in self.scalings:
            if not step.is_computable:
                entries = prod(self.extents[loop] for loop in step.loops)
                total += _CONSTANT_TEXT_BYTES * len(step.outputs) * entries
        return total

    def table_entries(self, factors: Sequence[Factor]) -> int:
        """The length of a table that holds the product of these factors."""
        entries = 1
        for loop, extent in enumerate(self.extents):
            if any(factor.position.varies_with(loop) for factor in factors):
                entries *= extent
        return entries

    @property
    def has_samples(self) -> bool:
        return any(buffer.samples for buffer in self.buffers)

    def accesses(self) -> Iterator[Access]:
        return chain(self.loads.values(), self.stored)

    def used_values(self) -> list[int]:
        """Each value once for each time that a step takes it or the pass stores it."""
        inputs = [value for step in self.steps for value in step.inputs]
        return inputs + [value for value, _ in self.stores]

    def positions(self) -> Iterator[Index]:
        """All its positions: those of its loads and stores, and those of its constants in their sources."""
        yield from (access.position for access in self.accesses())
        for step in self.scalings:
            yield from (entry.position for entry in step.entries)

    def redirected(self, move: Callable[[Access], Access]) -> Pass:
        """The same body with other loads and stores."""
        loads = {value: move(access) for value, access in self.loads.items()}
        return replace(self, loads=loads, stores=[(value, move(access)) for value, access in self.stores])

    def substituted(self, counters: Sequence[Index], extents: Extents) -> Pass:
        """The body in new loops with these extents. `counters` has each old counter in terms of the new."""
        # Most positions differ only in their offsets, so each path is worked out once.
        known: dict[tuple[object, ...], Index] = {}

        def moved(position: Index) -> Index:
            if position.run_time:
                return position.mapped(moved)
            # The same as `position.path`. Planning runs this so often that the call would slow it.
            path = position[1:]
            if path not in known:
                without_offset = position.shifted(-position.offset)
                known[path] = without_offset.substituted(counters, extents)
            return known[path].shifted(position.offset)

        steps = []
        for step in self.steps:
            if isinstance(step, Scale):
                entries = tuple(Factor(source, moved(position)) for source, position in step.entries)
                step = replace(step, entries=entries)
            steps.append(step)
        loads = {value: Access(buffer, moved(position)) for value, (buffer, position) in self.loads.items()}
        stores = [(value, Access(buffer, moved(position))) for value, (buffer, position) in self.stores]
        return replace(self, extents=extents, loads=loads, steps=steps, stores=stores)

    def renamed(self, names: dict[int, int]) -> Pass:
        """A copy with fresh values. A value in `names` takes the number given there, and is not loaded."""
        loaded = [value for value in self.loads if value not in names]
        computed = [value for step in self.steps for value in step.outputs]
        made = loaded + computed
        fresh = dict(zip(made, new_values(len(made)), strict=True))
        names = fresh | names | {ZERO: ZERO, ONE: ONE}
        steps = []
        for step in self.steps:
            inputs = tuple(names[value] for value in step.inputs)
            outputs = tuple(names[value] for value in step.outputs)
            steps.append(replace(step, inputs=inputs, outputs=outputs))
        loads = {names[value]: self.loads[value] for value in loaded}
        stores = [(names[value], access) for value, access in self.stores]
        return replace(self, loads=loads, steps=steps, stores=stores)

    def without_dead_values(self) -> Pass:
        live = {value for value, _ in self.stores}
        steps = []
        for step in reversed(self.steps):
            if not live.isdisjoint(step.outputs):
                live.update(step.inputs)
                steps.append(step)
        loads = {value: access for value, access in self.loads.items() if value in live}
        return replace(self, loads=loads, steps=steps[::-1])

    def split(self, loop: int, inner: int) -> Pass:
        """One loop becomes two; the second has the extent `inner`."""
        extents = (*self.extents[:loop], self.extents[loop] // inner, inner, *self.extents[loop + 1 :])
        loops = len(extents)
        before = [counter(new, loops) for new in range(loop)]
        after = [counter(new, loops) for new in range(loop + 2, loops)]
        # The old counter is `inner` times the first new one, plus the second.
        both = Index(0, (0,) * len(before) + (inner, 1) + (0,) * len(after))
        return self.substituted([*before, both, *after], extents)

    def reordered(self, loops: Sequence[int]) -> Pass:
        """Keeps the given loops, in that order. The counters of the others stay at 0."""
        counters = [Index(0, (0,) * len(loops))] * len(self.extents)
        for new, old in enumerate(loops):
            counters[old] = counter(new, len(loops))
        return self.substituted(counters, tuple(self.extents[loop] for loop in loops))

    def restricted(self, loop: int, start: int, stop: int) -> Pass:
        """Only the iterations in which that loop's counter is in range(start, stop)."""
        loops = len(self.extents)
        counters = [counter(other, loops) for other in range(loops)]
        counters[loop] = counter(loop, loops, start=start)
        return self.substituted(counters, with_item(self.extents, loop, stop - start))

    def unrolled(self, loop: int) -> Pass:
        """Replaces the loop by a copy of the body for each iteration."""
        others = [other for other in range(len(self.extents)) if other != loop]
        loads: dict[int, Access] = {}
        steps: list[Step] = []
        stores: list[tuple[int, Access]] = []
        for i in range(self.extents[loop]):
            copy = self.restricted(loop, i, i + 1).reordered(others).renamed({})
            loads |= copy.loads
            steps += copy.steps
            stores += copy.stores
        # Every copy has the same loops, so the last one serves for those.
        return replace(copy, loads=loads, steps=steps, stores=stores)

    def with_fewest_loops(self) -> Pass:
        """Drops the loops of one iteration, and joins those that continue each other.

        One loop continues another if, in every position, its stride is the other's stride times the other's
        extent. So b[8i + 2j] for i < 3 and j < 4 becomes b[2j] for j < 12.
        """
        # One position for each `Index.path`.
        paths = {position[1:]: position for position in self.positions()}
        components = [component for position in paths.values() for component in position.components]
        extents = list(self.extents)
        # For each loop that may join another, its stride in every component.
        strides: dict[int, tuple[int, ...]] = {}
        for loop in self.free_loops:
            if extents[loop] > 1 and not any(component.looks_up(loop) for component in components):
                strides[loop] = tuple(component.strides[loop] for component in components)
        by_strides = {of_loop: loop for loop, of_loop in strides.items()}
        for loop, inner_strides in strides.items():
            while extents[loop] > 1:
                continuing = tuple(stride * extents[loop] for stride in inner_strides)
                outer = by_strides.get(continuing)
                # `outer` may be this loop itself if all its strides are 0. Its extent is 1 if it has already
                # been joined to another loop.
                if outer is None or outer == loop or extents[outer] == 1:
                    break
                extents[loop] *= extents[outer]
                extents[outer] = 1
        kept = [loop for loop in range(len(extents)) if extents[loop] > 1 or loop not in self.free_loops]
        if len(kept) == len(extents):
            return self
        return replace(self, extents=tuple(extents)).reordered(kept)
