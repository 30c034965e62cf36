"""For small code: moves a pass's body into a function that takes its counts and strides as arguments.

    function pass2_loops(out0, table1, rounds, count, p0_round, p0_step, t1_round, t1_step, p0_stride0)
      for r in 0..rounds
        for i in 0..count
          p0 = out0 + p0_round * r + p0_step * i
          v0 = load p0 + 3 * p0_stride0
          ...
    function pass2(out0, table1)
      call pass2_loops(out0, table1, 8, 3, 240, 8, 0, 144, 24)

All the passes with the same codelet and lanes then have the same function, and a file prints it only once.
Where all its calls pass the same number, the C compiler puts that number back into the code.

The function always has two loops, so that it suits passes with fewer. Any others stay with its caller.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import product

from tpcc.ir.expressions import Address, Integer, Parameters, Term, Variable, linear, operation, times
from tpcc.ir.loops import Call, Function, Let, Loop, Runs, Statement, Store, Strided, Strips, walk
from tpcc.lower.loops.nests import Axis, Cursor, in_loops

_ROUND, _COUNTER = Variable("r"), Variable("i")
# A shorter body takes fewer bytes than its arguments would.
_FEWEST_STATEMENTS = 20
# Offsets that need more strides than this stay numbers in the code.
_MOST_STRIDES = 3


def is_worth_reusing(body: Sequence[Statement]) -> bool:
    return len(list(walk(body))) >= _FEWEST_STATEMENTS


def call_of_reusable(
    axes: Sequence[Axis],
    cursors: Sequence[Cursor],
    pointers: Sequence[Variable],
    opening: Sequence[Statement],
    body: Sequence[Statement],
) -> list[Statement]:
    """The outer loops, with the call. `opening` runs before the loops, and may use any of the `pointers`."""
    *outer, rounds, inner = _with_two_inner_loops(axes)
    numbers = Parameters()
    round_count, count = numbers.of("rounds", _count(rounds)), numbers.of("count", _count(inner))
    outer_loops = [axis for axis in outer if axis]
    moves: list[Statement] = []
    starts = {pointer: Address(pointer) for pointer in pointers}
    for cursor in cursors:
        name = cursor.pointer.name
        terms = [
            times(numbers.of(f"{name}_round", _step(cursor, rounds)), _ROUND),
            times(numbers.of(f"{name}_step", _step(cursor, inner)), _COUNTER),
        ]
        lowest = 0
        if not cursor.by_segment:
            if inner and inner.overlaps:
                terms.append(_early_start(cursor, inner, count, numbers))
            lowest, body = _with_strides(cursor.pointer, body, numbers)
        moves.append(Let(cursor.pointer, Address(cursor.base, linear(terms))))
        in_outer = cursor.offset(outer_loops)
        starts[cursor.base] = Address(cursor.base, linear([(1, in_outer)], lowest))
    nest = Loop(_ROUND, 0, round_count, (Loop(_COUNTER, 0, count, (*moves, *body)),))
    function = Function("", (*pointers, *numbers.values), (*opening, nest))
    call = Call(function, (*starts.values(), *numbers.values.values()))
    return in_loops(outer_loops, cursors, [call])


def _with_two_inner_loops(axes: Sequence[Axis]) -> list[Axis | None]:
    """The last two are the function's own. None stands for a loop of one iteration."""
    outer = list(axes)
    # The caller keeps a loop that threads share.
    inner = outer.pop() if outer and outer[-1].first == 0 else None
    rounds = outer.pop() if outer and outer[-1].first == 0 and not outer[-1].overlaps else None
    return [*outer, rounds, inner]


def _count(axis: Axis | None) -> Integer:
    return axis.end if axis else 1


def _step(cursor: Cursor, axis: Axis | None) -> int:
    return cursor.step(axis._replace(overlaps=False)) if axis else 0


def _early_start(cursor: Cursor, axis: Axis, count: Integer, numbers: Parameters) -> Term:
    """Moves the last segment back, so that it is whole."""
    repeated = -axis.extent % axis.step
    back = numbers.of(f"{cursor.pointer.name}_back", repeated * cursor.motion.strides[axis.number])
    return -1, operation("?:", operation("<", _COUNTER, linear([(1, count)], -1)), 0, back)


def _with_strides(
    pointer: Variable, body: Sequence[Statement], numbers: Parameters
) -> tuple[int, Sequence[Statement]]:
    """The lowest offset from `pointer`, and the body with the offsets from there as multiples of strides."""
    offsets: list[Integer] = []

    def note(address: Address) -> Address:
        if address.pointer == pointer:
            offsets.append(address.offset)
        return address

    _readdressed(body, note)
    constant = {offset for offset in offsets if isinstance(offset, int)}
    grid = _as_grid(constant) if constant and constant == set(offsets) else None
    if grid is None:
        return 0, body
    lowest = min(constant)
    strides = [
        numbers.of(f"{pointer.name}_stride{number}", stride) for number, (stride, _) in enumerate(grid)
    ]
    moved: dict[Address, Address] = {}
    for digits in product(*(range(count) for _, count in grid)):
        offset = lowest + sum(digit * stride for digit, (stride, _) in zip(digits, grid, strict=True))
        moved[Address(pointer, offset)] = Address(pointer, linear(zip(digits, strides, strict=True)))
    return lowest, _readdressed(body, lambda address: moved.get(address, address))


def _as_grid(offsets: Collection[int]) -> list[tuple[int, int]] | None:
    """The strides and counts that give just these offsets: [(8, 2), (40, 3)] for 0, 8, 40, 48, 80, 88."""
    grid: list[tuple[int, int]] = []
    starts = sorted(offsets)
    while len(starts) > 1:
        stride = starts[1] - starts[0]
        gaps = (place for place, start in enumerate(starts) if start != starts[0] + place * stride)
        count = next(gaps, len(starts))
        runs = [start + place * stride for start in starts[::count] for place in range(count)]
        if runs != starts or len(grid) == _MOST_STRIDES:
            return None
        grid.append((stride, count))
        starts = starts[::count]
    return grid


def _readdressed(body: Sequence[Statement], change: Callable[[Address], Address]) -> tuple[Statement, ...]:
    """With the address of each load and store changed."""

    def changed(place: Runs | Strided) -> Runs | Strided:
        if isinstance(place, Strided):
            return replace(place, address=change(place.address))
        return replace(place, addresses=tuple(map(change, place.addresses)))

    statements: list[Statement] = []
    for statement in body:
        match statement:
            case Let(_, Runs() | Strided() as place):
                statements.append(replace(statement, value=changed(place)))
            case Store(place):
                statements.append(replace(statement, place=changed(place)))
            case Loop() | Strips():
                statements.append(replace(statement, body=_readdressed(statement.body, change)))
            case _:
                statements.append(statement)
    return tuple(statements)
