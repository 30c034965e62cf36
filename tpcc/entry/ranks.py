"""What one rank does: it runs its programs, with exchanges between them.

It also fills its slices. A slice is this rank's part of a diagonal.
"""

from __future__ import annotations

from dataclasses import replace

from tpcc.entry.callers import Caller
from tpcc.entry.parameters import COMM, param_pointers, pointers_to
from tpcc.entry.workspace import Arguments, Workspace, call
from tpcc.formula.inspection import params_in
from tpcc.formula.vectors import RankSlice
from tpcc.ir.expressions import BYTE, INT, Pointer, Variable, operation
from tpcc.ir.loops import (
    AllToAll,
    If,
    InWork,
    KeepCommunicator,
    KeptCommunicator,
    Let,
    RankIn,
    Return,
    SizeOf,
    Statement,
)
from tpcc.ir.passes import Phase
from tpcc.ir.ranks import Exchange, Ranks, Steps, exchanges_of
from tpcc.kernel.dtypes import ScalarType
from tpcc.kernel.signature import Signature
from tpcc.lower.tables.rank_slices import RANK, scalar_of

# MPI_Comm is a pointer or an int in the known libraries, so this is ample.
_COMMUNICATOR_BYTES = 64


def refuse_other_sizes(ranks: int) -> list[Statement]:
    """The start of `init`, which returns -1 if the communicator has another number of ranks."""
    size = Variable("ranks", INT)
    return [Let(size, SizeOf(COMM)), If(operation("!=", size, ranks), (Return(-1),))]


class RankCaller(Caller):
    """The results between the steps take turns in two buffers. One of those is y, if it can hold them."""

    def __init__(self, ranks: Ranks, work: Workspace, signature: Signature) -> None:
        super().__init__(work)
        self.ranks = ranks
        self.signature = signature
        room = work.reserve(_COMMUNICATOR_BYTES, BYTE)
        # Reserved in bytes, but given the scalar type of `work`, so that the C addresses it without a cast.
        self.communicator = replace(room, scalar=work.scalar)
        work.define(COMM, KeptCommunicator(self.communicator))
        work.define(Variable(RANK.name, INT), RankIn(COMM))
        # Room for every slice, whether this rank fills it alone (`copied`) or by exchanges (`moved`).
        self.slices = {
            slice_: work.pointer(slice_.name, slice_.parts * len(slice_), scalar_of(slice_, work.machine))
            for slice_ in (*ranks.copied, *ranks.moved)
        }
        self.y_is_buffer = all(map(self._fits_in_y, ranks.exchanges))
        self.buffers = self._reserve_buffers()
        self.buffer_pointers: dict[tuple[int, str], Variable] = {}

    def _reserve_buffers(self) -> list[InWork]:
        """Enough for the steps from x to y, and for those that move each param."""
        exchanges = list(self.ranks.exchanges)
        count = _buffers_for(self.ranks.steps, self.y_is_buffer)
        for steps in self.ranks.moved.values():
            exchanges += exchanges_of(steps)
            count = max(count, _buffers_for(steps, y_is_buffer=False))
        longest = max((exchange.bytes for exchange in exchanges), default=0)
        return [self.work.reserve(longest, BYTE) for _ in range(count)]

    def _fits_in_y(self, exchange: Exchange) -> bool:
        y = self.signature.y
        # An exchange needs one array, and a split y is two. In place, y may still hold x.
        if y.is_split or self.signature.in_place:
            return False
        return exchange.scalar.numpy_name == y.scalar.numpy_name and exchange.scalars <= y.scalars

    def _buffer(self, number: int, scalar: ScalarType) -> Variable:
        """A pointer of that type to the buffer. Params use the buffers too, maybe in another type than x."""
        key = number, scalar.numpy_name
        if key not in self.buffer_pointers:
            is_usual = scalar.c_name == self.work.scalar.c_name
            name = f"buffer{number + 1}" if is_usual else f"buffer{number + 1}_{scalar.numpy_name}"
            part = replace(self.buffers[number], scalar=scalar)
            self.buffer_pointers[key] = self.work.define(Variable(name, Pointer(scalar)), part)
        return self.buffer_pointers[key]

    def before(self, phase: Phase) -> list[Statement]:
        statements: list[Statement] = []
        if phase == "init":
            statements.append(KeepCommunicator(self.communicator, COMM))
        for slice_, module in self.ranks.copied.items():
            if phase in module.entries:
                # The function writes this rank's slice through its parameter `own`.
                statements.append(call(module.entries[phase], {"own": self.slices[slice_]}))
        if phase == "prepare":
            for slice_, steps in self.ranks.moved.items():
                statements += self._move_param(slice_, steps)
        return statements

    def _move_param(self, slice_: RankSlice, steps: Steps) -> list[Statement]:
        """Fills a slice from a param that is spread over the ranks. The param acts as x, the slice as y."""
        (param,) = params_in(slice_.diagonal)
        names = self.signature.param_pointers[param]
        pointers = [pointer for pointer in param_pointers(self.signature) if pointer.name in names]
        is_split = len(pointers) == 2
        x_names = ["x_re", "x_im"] if is_split else ["x"]
        ends = dict(zip(x_names, pointers, strict=True)) | {"y": self.slices[slice_]}
        return self._run_steps(steps, ends, y_is_buffer=False)

    def apply(self, arguments: Arguments) -> list[Statement]:
        data = (*pointers_to(self.signature.y), *pointers_to(self.signature.x))
        ends = {pointer.name: pointer for pointer in data}
        return self._run_steps(self.ranks.steps, {**ends, **arguments}, self.y_is_buffer)

    def _run_steps(self, steps: Steps, ends: Arguments, y_is_buffer: bool) -> list[Statement]:
        """`ends` has the pointers of the first step's x and of the last step's y.

        A split x is there as x_re and x_im, so the first `source` is None. For a split y, the last `result`
        is None. A step with a split end is always a program, and takes those two pointers from `ends`.
        """
        statements: list[Statement] = []
        source = ends.get("x")
        for number, step in enumerate(steps, 1):
            steps_left = len(steps) - number
            # With 0, 1, 2, 3, … steps left, the result goes to y, buffer1, buffer2, buffer1, ….
            # If y is a buffer, it goes to y, buffer1, y, buffer1, ….
            buffer_index = 0 if steps_left % 2 == 1 else 1
            if steps_left == 0 or (y_is_buffer and buffer_index == 1):
                result = ends.get("y")
            else:
                exchanged_type = exchanges_of(steps)[0].scalar  # All the exchanges have the same type.
                result = self._buffer(buffer_index, exchanged_type)
            if isinstance(step, Exchange):
                assert isinstance(source, Variable) and isinstance(result, Variable)
                block = step.scalars // self.ranks.size
                statements.append(AllToAll(source, result, step.scalar, block, COMM))
            else:
                arguments = dict(ends)
                if source:
                    arguments["x"] = source
                if result:
                    arguments["y"] = result
                statements += self.work.run(step, "call", arguments)
            source = result
        return statements


def _buffers_for(steps: Steps, y_is_buffer: bool) -> int:
    results_between = len(steps) - 1
    return min(results_between, 1 if y_is_buffer else 2)
