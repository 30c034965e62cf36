"""The body of `NAME_batch`: whole tiles where the steps and strides suit, and then single vectors."""

from __future__ import annotations

from math import ceil

from tpcc.entry.callers import Bodies, Caller
from tpcc.entry.parameters import COUNT, pointers_to, step_of, stride_of
from tpcc.entry.workspace import Arguments, Workspace, with_needed
from tpcc.ir.batches import VECTORS, Arrangement, Batch, Tile, pitch_name
from tpcc.ir.expressions import INDEX, Address, Cast, Element, Integer, Variable, linear, operation
from tpcc.ir.loops import Break, Comment, Either, If, Let, Loop, Statement, Update, While, Write
from tpcc.ir.passes import Phase
from tpcc.kernel.signature import Operand, Signature

# The last tile may repeat vectors. It still beats single vectors if at least 1 / _WORTH_A_TILE of it is new.
_WORTH_A_TILE = 4
# In these arrangements the vectors are interleaved: element j of one lies next to element j of the next.
_SIDE_BY_SIDE = ("columns", "channels")

_TOTAL = Variable("total")
_VECTOR = Variable("i")
"""The first vector that has not been done."""
_LEFT = linear([(1, _TOTAL), (-1, _VECTOR)])
"""total − i, the vectors that remain. `linear` takes pairs of a factor and a term, and then a constant."""
_ELEMENT = Variable("j")

Copies = dict[Variable, Variable]
"""For each pointer of y and the arguments, room for one vector with no gaps."""


def reserve_copies(work: Workspace, signature: Signature) -> Copies:
    copies = {}
    for side in signature.sides:
        for pointer in pointers_to(side):
            copies[pointer] = work.pointer(f"{pointer.name}_copy", side.scalars_per_pointer, side.scalar)
    return copies


class BatchCaller(Caller):
    def __init__(self, batch: Batch, single: Caller, copies: Copies, signature: Signature) -> None:
        super().__init__(single.work)
        self.batch = batch
        self.single = single
        self.copies = copies
        self.signature = signature
        self.sides = signature.sides

    def apply(self, arguments: Arguments) -> list[Statement]:
        return self.single.apply(arguments)

    def before(self, phase: Phase) -> list[Statement]:
        return self.single.before(phase)

    def own_bodies(self) -> Bodies:
        batches = {"_batch": self._batch(prepares=True), "_prepared_batch": self._batch(prepares=False)}
        return self.single.own_bodies() | batches

    def _batch(self, prepares: bool) -> list[Statement]:
        """The body of `_batch`, or with `prepares` false that of `_prepared_batch`.

        In `_batch`, each program prepares its params just before its loop, and only if that loop will run.
        """
        body: list[Statement] = [Let(_TOTAL, Cast(INDEX, COUNT)), Let(_VECTOR, 0, is_mutable=True)]
        for arrangement, tile in self.batch.tiles.items():
            # The last tile moves back to end at the last vector. With fewer vectors than one tile, it would
            # then start before vector 0.
            is_usable = operation("&&", operation(">=", _LEFT, tile.vectors), *self._conditions(arrangement))
            preparing = self.work.run(tile.program, "prepare", {}) if prepares else []
            body.append(If(is_usable, (*preparing, self._tiles(arrangement, tile))))
        any_left = operation("<", _VECTOR, _TOTAL)
        preparing_single = self.set_up("prepare", self.batch.chain) if prepares else []
        if preparing_single:
            body.append(If(any_left, tuple(preparing_single)))
        body.append(While(any_left, (*self._one_vector(), _advance(1))))
        return body

    def _conditions(self, arrangement: Arrangement) -> list[Integer]:
        """What the caller's steps and strides must satisfy for a tile of this arrangement."""
        if arrangement in _SIDE_BY_SIDE:
            return [operation("==", step_of(side), 1) for side in self.sides]
        conditions = [operation("==", stride_of(side), 1) for side in self.sides]
        if arrangement == "dense":
            conditions += [operation("==", step_of(side), side.elements) for side in self.sides]
        return conditions

    def _tiles(self, arrangement: Arrangement, tile: Tile) -> While:
        """The loop over the tiles. A program with a run-time loop takes all the whole tiles in one call."""
        arguments: dict[str, Integer | Address] = {}
        for side in self.sides:
            pitch = stride_of(side) if arrangement in _SIDE_BY_SIDE else step_of(side)
            arguments[pitch_name(side.name)] = _scalars(side, pitch)
            for pointer in pointers_to(side):
                arguments[pointer.name] = _vector(side, pointer)
        last_start = linear([(1, _TOTAL)], -tile.vectors)
        would_overrun = operation(">", _VECTOR, last_start)
        body: list[Statement] = [Comment("The last tile starts early, and repeats some vectors.")]
        if self.signature.in_place:
            # In place, no vector can be repeated: its result has overwritten it.
            y, x = (pointers_to(side)[0] for side in (self.signature.y, self.signature.x))
            body.append(If(operation("&&", would_overrun, operation("==", y, x)), (Break(),)))
        body.append(If(would_overrun, (Update(_VECTOR, last_start),)))
        vectors: Integer = tile.vectors
        if tile.program.ports.loops:
            # `work.run` passes this variable without an entry in `arguments`, as it has the parameter's name.
            vectors = Variable(VECTORS)
            whole_tiles = operation("/", _LEFT, tile.vectors)
            body.append(Let(vectors, linear([(tile.vectors, whole_tiles)])))
        body += self.work.run(tile.program, "call", arguments)
        body.append(_advance(vectors))
        fewest = ceil(tile.vectors / _WORTH_A_TILE)
        return While(operation(">=", _LEFT, fewest), tuple(body))

    def _one_vector(self) -> list[Statement]:
        """A vector whose elements lie apart goes through a copy in `work`."""
        definitions = []
        arguments = {}
        for side in self.sides:
            has_no_gaps = operation("==", stride_of(side), 1)
            for pointer in pointers_to(side):
                dense = Variable(f"{pointer.name}_dense", pointer.type)
                in_vector = _at_vector(pointer)
                definitions.append(Let(in_vector, _vector(side, pointer)))
                definitions.append(Let(dense, Either(has_no_gaps, in_vector, self.copies[pointer])))
                arguments[pointer.name] = dense
        gathers, scatter = map(self._copy, self.signature.arguments), self._copy(self.signature.y)
        return with_needed(definitions, [*gathers, *self.apply(arguments), scatter])

    def _copy(self, side: Operand) -> If:
        """Gathers an argument into its copy, or scatters y from its copy."""
        moves = []
        for pointer in pointers_to(side):
            for part in range(side.scalars_per_element):
                element_start = _spaced(side, _ELEMENT, stride_of(side))
                in_vector = Address(_at_vector(pointer), linear([(1, element_start)], part))
                in_copy = Address(self.copies[pointer], _scalars(side, _ELEMENT, part))
                if side.name == "y":
                    moves.append(Write(in_vector, Element(in_copy)))
                else:
                    moves.append(Write(in_copy, Element(in_vector)))
        return If(operation("!=", stride_of(side), 1), (Loop(_ELEMENT, 0, side.elements, tuple(moves)),))


def _advance(vectors: Integer) -> Update:
    return Update(_VECTOR, linear([(1, _VECTOR), (1, vectors)]))


def _scalars(side: Operand, elements: Integer, part: int = 0) -> Integer:
    return linear([(side.scalars_per_element, elements)], part)


def _spaced(side: Operand, counter: Variable, distance: Variable) -> Integer:
    """The product counter × distance, converted from elements to scalars."""
    if side.scalars_per_element == 1:
        return operation("*", counter, distance)
    return operation("*", operation("*", side.scalars_per_element, counter), distance)


def _vector(side: Operand, pointer: Variable) -> Address:
    """Where vector i starts."""
    return Address(pointer, _spaced(side, _VECTOR, step_of(side)))


def _at_vector(pointer: Variable) -> Variable:
    """The local variable that holds the address from `_vector`."""
    return Variable(f"{pointer.name}_at", pointer.type)
