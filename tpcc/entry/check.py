"""Checks the public functions by calling them as a user would, at sample values. It is for tests.

`ir/check_loops.py` runs the calls, down to the last load of the last pass, and follows which scalars are
defined. The calls are made for each member of a family, on each of its targets, and on each rank. They find:

- an access outside y, an argument, a param or a part of `work`;
- a read of a scalar that has not been written;
- a part of y that is left undefined.

They cannot show that a defined value is the wrong one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from tpcc.entry.interface import PublicFunctions
from tpcc.entry.kernel import LoweredKernel
from tpcc.entry.parameters import COMM, COUNT, WORK, param_pointers, pointers_to, step_of, stride_of
from tpcc.ir.batches import Batch
from tpcc.ir.check_loops import Circumstances, LoopInterpreter
from tpcc.ir.check_memory import Memory, MemoryCells
from tpcc.ir.check_passes import Unsound, require
from tpcc.ir.expressions import VOID
from tpcc.ir.loops import Function, Let, blocks_of, names_in, walk
from tpcc.ir.routines import Routine
from tpcc.ir.streams import Windowed
from tpcc.kernel.signature import Operand, Signature

_MOST_RANKS = 8
"""If there are more ranks than this, only the first few and the last are checked."""
_MOST_STREAM_CALLS = 40
"""A window that slides for longer is checked only that far."""
_GAP = 3
"""Elements between two rows or columns."""


class _Vectors(NamedTuple):
    """What one call is given."""

    layout: str = "dense"
    number: int = 1
    in_place: bool = False
    shares_arguments: bool = False
    """Each argument after the first has a step of 0."""

    def step_and_stride(self, elements: int) -> tuple[int, int]:
        return {
            "dense": (elements, 1),
            "rows": (elements + _GAP, 1),
            "rows backwards": (-elements - _GAP, 1),
            "columns": (1, self.number + _GAP),
            "columns backwards": (1, -self.number - _GAP),
            "spread": (2 * elements, 2),
        }[self.layout]


def check_entry_points(members: Sequence[LoweredKernel], functions: PublicFunctions) -> None:
    """Of one kernel, or of the members of one family."""
    for member in members:
        signature = member.signature.of_rank
        ranks = signature.ranks or 1
        for derivation in member.derivations:
            target = derivation.program.machine.target
            for rank in _sample_ranks(ranks):
                circumstances = Circumstances(target=target, rank=rank, ranks=ranks)
                try:
                    _check_member(signature, functions, derivation.routine, circumstances)
                except Unsound as fault:
                    raise Unsound(f"{signature.label} for {target.name}, rank {rank}: {fault}") from fault
    _check_refusals([member.signature.of_rank for member in members], functions)
    for function in functions.values():
        _check_variables_are_used(function)


def _check_variables_are_used(function: Function) -> None:
    """C compilers warn of an unused variable."""
    blocks = [function.body]
    for statement in walk(function.body):
        blocks += blocks_of(statement)
    for block in blocks:
        for place, statement in enumerate(block):
            if isinstance(statement, Let):
                name = statement.variable.name
                require(name in names_in(block[place + 1 :]), f"in {function.name}, {name} is never used")


def _sample_ranks(ranks: int) -> list[int]:
    if ranks <= _MOST_RANKS:
        return list(range(ranks))
    return [*range(_MOST_RANKS - 1), ranks - 1]


def _check_member(
    signature: Signature, functions: PublicFunctions, routine: Routine, circumstances: Circumstances
) -> None:
    sizes = {
        "_work_bytes": signature.work_bytes,
        "_rows": signature.y.elements,
        "_cols": signature.x.elements,
    }
    for suffix in sizes.keys() & functions.keys():
        found = _User(signature, functions, circumstances).call(suffix)
        require(found == sizes[suffix], f"{signature.name}{suffix} returns {found}")

    def ready_for(suffix: str) -> _User:
        """A user who is ready to call that function. `work` is fresh, so no earlier test can hide a fault."""
        user = _User(signature, functions, circumstances)
        # It returns nothing, or 0 for success.
        require(user.call("_init") in (None, 0), "init fails")
        if suffix.startswith(("_prepared", "_push")) and signature.can_prepare:
            user.call("_prepare")
        return user

    for suffix in ("", "_prepared"):
        if suffix in functions:
            _check_calls(ready_for(suffix), suffix, routine)
    for suffix in ("_batch", "_prepared_batch"):
        if suffix in functions:
            for vectors in _sample_batches(routine, signature):
                ready_for(suffix).transform(suffix, vectors)
    if signature.has_push:
        _check_pushes(ready_for("_push"))


def _check_pushes(user: _User) -> None:
    shape = user.signature.stream_shape
    assert shape
    takes = shape.takes
    # No signal; less than a block; whole blocks; and pushes that extend, fill and pass the leftover.
    signals = [[0], [1], [2 * takes], [takes - 1, 0, 1, takes // 2, takes // 3, 3 * takes, takes - 1]]
    for counts in signals:
        length = 0
        for count in counts:
            user.push("_push", count, blocks=(length % takes + count) // takes)
            length += count
        if length == 0 or shape.longest_flush <= _MOST_STREAM_CALLS:
            user.push("_flush", 0, blocks=shape.blocks_from(length, flushes=True) - length // takes)
        else:
            user.call("_reset")


def _check_calls(user: _User, suffix: str, routine: Routine) -> None:
    calls = 1
    if stream := routine.find(Windowed):
        # Make enough calls for each window to move back. That is at least two, so both halves of the area
        # for carried results are used (see `entry/streams.py`).
        slides = max((window.slides for window in stream.windows), default=1)
        calls = min(slides + 1, _MOST_STREAM_CALLS)
    for _ in range(calls):
        user.transform(suffix, _Vectors())
    if stream:
        user.call("_reset")
        user.transform(suffix, _Vectors())
    if user.signature.in_place:
        user.transform(suffix, _Vectors(in_place=True))


def _sample_batches(routine: Routine, signature: Signature) -> Iterator[_Vectors]:
    batch = routine.find(Batch)
    assert batch
    samples = [_Vectors("dense", 0), _Vectors("dense", 1), _Vectors("spread", 2)]
    for arrangement, tile in batch.tiles.items():
        layout = "columns" if arrangement == "channels" else arrangement
        # Dense rows have a fixed step, so they cannot run backwards.
        other_layout = "dense" if layout == "dense" else f"{layout} backwards"
        # Two whole tiles and one more vector; or a second tile that overlaps the first.
        samples.append(_Vectors(layout, 2 * tile.vectors + 1))
        samples.append(_Vectors(other_layout, 2 * tile.vectors - 1))
    yield from samples
    if signature.other_arguments:
        yield from (vectors._replace(shares_arguments=True) for vectors in samples)
    if signature.in_place:
        if signature.x.dtype != signature.y.dtype:
            # If only one of x and y is complex, a call in place needs strides of 1.
            samples = [vectors for vectors in samples if vectors.layout.startswith(("dense", "rows"))]
        yield from (vectors._replace(in_place=True) for vectors in samples)


def _check_refusals(members: Sequence[Signature], functions: PublicFunctions) -> None:
    """`init` must refuse a communicator of the wrong size, and an n that is no member."""
    first = members[0]
    ranks = first.ranks or 1
    if first.ranks:
        user = _User(first, functions, Circumstances(ranks=ranks + 1))
        require(user.call("_init") == -1, "init takes a communicator of the wrong size")
    if first.member is not None:
        user = _User(first, functions, Circumstances(ranks=ranks))
        largest_n = max(signature.member or 0 for signature in members)
        user.values["n"] = largest_n + 1
        require(user.call("_init") == -1, "init takes an n that is no member")
        for suffix in ("_work_bytes", "_rows", "_cols"):
            require(user.call(suffix) == 0, f"{first.name}{suffix} takes an n that is no member")


class _User:
    """Owns the params and a work area, and calls the public functions with them."""

    def __init__(
        self, signature: Signature, functions: PublicFunctions, circumstances: Circumstances
    ) -> None:
        self.signature = signature
        self.functions = functions
        self.interpreter = LoopInterpreter(circumstances)
        work = Memory(VOID, signature.work_bytes)
        self.values: dict[str, Any] = {WORK.name: MemoryCells(work, 0), COMM.name: 0, "n": signature.member}
        """By the names of the functions' parameters."""
        for pointer, scalars in param_pointers(signature).items():
            param = Memory(signature.dtype.scalar, scalars, is_constant=True)
            self.values[pointer.name] = MemoryCells(param, 0)

    def call(self, suffix: str) -> int | None:
        function = self.functions[suffix]
        try:
            return self.interpreter.call(function, [self.values[each.name] for each in function.parameters])
        except Unsound as fault:
            raise Unsound(f"in {function.name}, {fault}") from fault

    def transform(self, suffix: str, vectors: _Vectors) -> None:
        """One call with a new y and new arguments."""
        y, x = self.signature.y, self.signature.x
        self.values[COUNT.name] = vectors.number
        y_offsets, x_offsets = self._lay_out(y, vectors), self._lay_out(x, vectors)
        both = np.concatenate([y_offsets, x_offsets])
        results = []
        for y_pointer, x_pointer in zip(pointers_to(y), pointers_to(x), strict=True):
            y_start = _allocate(y, both if vectors.in_place else y_offsets)
            x_start = y_start if vectors.in_place else _allocate(x, x_offsets)
            x_memory, x_origin = x_start
            x_memory.is_defined[x_origin + x_offsets] = True
            x_memory.is_constant = not vectors.in_place
            self.values[y_pointer.name] = y_start
            self.values[x_pointer.name] = x_start
            results.append(y_start)
        for argument in self.signature.other_arguments:
            offsets = self._lay_out(argument, vectors)
            memory, origin = self.values[argument.name] = _allocate(argument, offsets)
            memory.is_defined[origin + offsets] = True
            memory.is_constant = True
        self.call(suffix)
        name = f"{self.signature.name}{suffix} of {vectors.number} as {vectors.layout}"
        for memory, start in results:
            in_y = start + y_offsets
            is_done = memory.was_written[in_y] & memory.is_defined[in_y]
            require(is_done.all(), f"after {name}, a part of y is undefined")
            require(np.count_nonzero(memory.was_written) == len(in_y), f"{name} writes outside y")

    def push(self, suffix: str, count: int, blocks: int) -> None:
        """A push or a flush, which must give that many blocks. x and y have no room to spare."""
        y, x = self.signature.y, self.signature.x
        elements = blocks * y.elements
        self.values[COUNT.name] = count
        for pointer in pointers_to(x):
            piece = Memory(x.scalar, count * x.scalars_per_element, is_constant=True)
            self.values[pointer.name] = MemoryCells(piece, 0)
        results = {pointer: Memory(y.scalar, elements * y.scalars_per_element) for pointer in pointers_to(y)}
        self.values |= {pointer.name: MemoryCells(memory, 0) for pointer, memory in results.items()}
        name = f"{self.signature.name}{suffix} of {count}"
        written = self.call(suffix)
        require(written == elements, f"{name} returns {written}, not {elements}")
        is_done = all(memory.is_defined.all() for memory in results.values())
        require(is_done, f"after {name}, a part of y is undefined")
        require((self.call("_bound") or 0) >= elements, f"{name} writes more than its bound")

    def _lay_out(self, side: Operand, vectors: _Vectors) -> Any:
        """Sets the side's step and stride. Returns the offsets of all its scalars from its pointer."""
        is_other_argument = side in self.signature.other_arguments
        if vectors.in_place and not is_other_argument:
            # x and y must lie at the same places, so both take the step of the longer one.
            # If only one is complex, that step is an even number of scalars.
            both = self.signature.x, self.signature.y
            unit = max(each.dtype.parts for each in both)
            units = max(ceil(each.scalars / unit) for each in both)
            step, stride = vectors.step_and_stride(units)
            step *= unit // side.dtype.parts
        else:
            step, stride = vectors.step_and_stride(side.elements)
        if vectors.shares_arguments and is_other_argument:
            step = 0
        self.values[step_of(side).name] = step
        self.values[stride_of(side).name] = stride
        # Two vectors of 3 elements, with step 1 and stride 5, have the elements [[0, 5, 10], [1, 6, 11]].
        elements = np.add.outer(step * np.arange(vectors.number), stride * np.arange(side.elements))
        parts = side.scalars_per_element
        return np.add.outer(parts * elements, np.arange(parts)).ravel()


def _allocate(side: Operand, offsets: Any) -> MemoryCells:
    """A pointer with just enough memory around it for these offsets, which may be negative."""
    # The memory starts no later than the pointer, and is empty if there are no offsets.
    lowest, highest = offsets.min(initial=0), offsets.max(initial=-1)
    return MemoryCells(Memory(side.scalar, highest - lowest + 1), -lowest)
