"""The bodies of `NAME_push`, `NAME_flush` and `NAME_bound`, which cut any signal into a stream's blocks.

The elements that do not fill a block are the leftover, and wait in `work`. With blocks of 4 and a leftover of
1, a push of 9 is cut like this:

    l x x x    x x x x    x x

The first block is completed in `work`, and the second is read where it lies. The last 2 are the new leftover.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil

from tpcc.entry.callers import Bodies, Caller
from tpcc.entry.parameters import COUNT, pointers_to
from tpcc.entry.workspace import Arguments, with_needed
from tpcc.ir.expressions import (
    BYTE,
    SIZE,
    Address,
    Cast,
    Element,
    HeaderMacro,
    Integer,
    Variable,
    linear,
    operation,
)
from tpcc.ir.loops import Comment, Either, If, Let, Loop, Return, Statement, Update, While, Write
from tpcc.ir.passes import Phase
from tpcc.kernel.signature import Operand, Signature
from tpcc.kernel.stream_shape import StreamShape

_HELD = Variable("held", SIZE)
"""The elements in the leftover."""
_WRITTEN = Variable("written", SIZE)
"""The elements of y so far."""
_SCALAR = Variable("j", SIZE)
_SIZE_MAX = HeaderMacro("SIZE_MAX", 2**SIZE.bits - 1)


class PushCaller(Caller):
    def __init__(self, stream: Caller, signature: Signature) -> None:
        super().__init__(stream.work)
        assert signature.stream_shape
        self.stream, self.shape = stream, signature.stream_shape
        self.x, self.y = signature.x, signature.y
        self.leftovers = {
            pointer: self.work.pointer(f"{pointer.name}_leftover", self.x.scalars_per_pointer, self.x.scalar)
            for pointer in pointers_to(self.x)
        }
        # `work` may be an array of floats. Only bytes may alias those, and a float could not count past 2^24.
        length = max(1, ceil((self.shape.takes - 1).bit_length() / 8))
        marks = self.work.pointer("marks", length + 1, BYTE)
        self.held = [Address(marks, i) for i in range(length)]
        """The bytes of the leftover's length, the lowest first."""
        self.has_begun = Address(marks, length)
        """Whether any element has come since the last reset. If none has, a flush gives nothing."""

    def apply(self, arguments: Arguments) -> list[Statement]:
        return [Write(self.has_begun, 1), *self.stream.apply(arguments)]

    def before(self, phase: Phase) -> list[Statement]:
        return self._reset() if phase == "init" else self.stream.before(phase)

    def own_bodies(self) -> Bodies:
        return {"_reset": self._reset(), "_push": self._push(), "_flush": self._flush()}

    def _reset(self) -> list[Statement]:
        clearing = [Write(mark, 0) for mark in (*self.held, self.has_begun)]
        return [*self.stream.own_bodies()["_reset"], *clearing]

    def _push(self) -> list[Statement]:
        """It does nothing with a pointer that it need not read or write, so such a pointer may be null."""
        lacking = operation("-", self.shape.takes, _HELD)
        taken = Variable("taken", SIZE)
        has_leftover, has_elements = operation(">", _HELD, 0), operation(">", COUNT, 0)
        blocks = {x: Variable(f"{x.name}_block", x.type) for x in self.leftovers}
        choices = [
            Let(blocks[x], Either(has_leftover, leftover, x)) for x, leftover in self.leftovers.items()
        ]
        each_block = (
            Let(taken, lacking),
            If(has_leftover, self._keep(taken)),
            *with_needed(choices, self._give_block(blocks)),
            *(Update(x, Address(x, _scalars(self.x, taken))) for x in self.leftovers),
            Update(COUNT, operation("-", COUNT, taken)),
        )
        return [
            *self._start(),
            If(has_elements, (Write(self.has_begun, 1),)),
            While(operation(">=", COUNT, lacking), each_block),
            If(has_elements, self._keep(COUNT)),
            Update(_HELD, linear([(1, _HELD), (1, COUNT)])),
            *(Write(address, _byte(_HELD, i)) for i, address in enumerate(self.held)),
            Return(_WRITTEN),
        ]

    def _flush(self) -> list[Statement]:
        shape, total = self.shape, Variable("total", SIZE)
        # This is `StreamShape.flush_blocks`.
        in_window = operation("/", linear([(1, _HELD)], shape.cols - 1 - shape.early), shape.takes)
        elements = linear([(shape.gives, in_window)], shape.gives * shape.carried_blocks)
        zeros = tuple(Write(Address(leftover, _SCALAR), 0) for leftover in self.leftovers.values())
        each_block = (
            Loop(_SCALAR, _scalars(self.x, _HELD), self.x.scalars_per_pointer, zeros),
            *self._give_block(self.leftovers),
        )
        return [
            *self._start(),
            Comment("Zeros follow until the last element has left the window, and its results are out."),
            Let(total, operation("?:", Element(self.has_begun), elements, 0)),
            While(operation("<", _WRITTEN, total), each_block),
            *self._reset(),
            Return(_WRITTEN),
        ]

    def _start(self) -> list[Statement]:
        held = linear((256**i, Cast(SIZE, Element(address))) for i, address in enumerate(self.held))
        return [Let(_HELD, held, is_mutable=True), Let(_WRITTEN, 0, is_mutable=True)]

    def _keep(self, elements: Integer) -> tuple[Statement, ...]:
        """Adds the next elements of x to the leftover."""
        place = linear([(self.x.scalars_per_element, _HELD), (1, _SCALAR)])
        copies = tuple(
            Write(Address(leftover, place), Element(Address(x, _SCALAR)))
            for x, leftover in self.leftovers.items()
        )
        return (Loop(_SCALAR, 0, _scalars(self.x, elements), copies),)

    def _give_block(self, block: dict[Variable, Variable]) -> list[Statement]:
        """One call of the stream. `block` has what it reads in place of each pointer to x."""
        reading = {x.name: source for x, source in block.items()}
        writing = {y.name: Address(y, _scalars(self.y, _WRITTEN)) for y in pointers_to(self.y)}
        return [
            *self.stream.apply({**reading, **writing}),
            Update(_WRITTEN, linear([(1, _WRITTEN)], self.shape.gives)),
            Update(_HELD, 0),
        ]


def _byte(number: Integer, i: int) -> Integer:
    shifted = operation(">>", number, 8 * i) if i else number
    return Cast(BYTE, operation("&", shifted, 255))


def _scalars(side: Operand, elements: Integer) -> Integer:
    return linear([(side.scalars_per_element, elements)])


def bound_body(shapes: Sequence[StreamShape]) -> tuple[Statement, ...]:
    """It is given no `work`, so for a family it gives the most over all the members."""
    most, blocks = Variable("most", SIZE), Variable("blocks", SIZE)
    longest_flush = max(shape.longest_flush * shape.gives for shape in shapes)
    body: list[Statement] = [Let(most, longest_flush, is_mutable=True)]
    for number, (takes, gives) in enumerate(dict.fromkeys((shape.takes, shape.gives) for shape in shapes)):
        # A leftover may complete the last block. The usual count + takes − 1 could overflow.
        has_rest = operation("!=", operation("%", COUNT, takes), 0)
        rounded_up = linear([(1, operation("/", COUNT, takes)), (1, has_rest)])
        body.append(Update(blocks, rounded_up) if number else Let(blocks, rounded_up, is_mutable=True))
        if gives > 1:
            body.append(If(operation(">", blocks, operation("/", _SIZE_MAX, gives)), (Return(_SIZE_MAX),)))
        elements = linear([(gives, blocks)])
        body.append(If(operation(">", elements, most), (Update(most, elements),)))
    return (*body, Return(most))
