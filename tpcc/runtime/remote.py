"""Stands in for the C functions of a kernel that runs in a `Server`, so that its callers see no difference.

Each call sends a copy of all the memory that it may touch, and takes back what has changed. Under ranks the
caller has the whole of x and y, and each rank is sent its block.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tpcc.kernel.signature import Operand, Signature
from tpcc.runtime.arrays import CACHE_LINE, FILL, GUARD_BYTES, Array, ContractBroken
from tpcc.runtime.entries import BatchLayout, ffi
from tpcc.runtime.server import FUNCTIONS, RepeatedCall, Server, ServerRequest

# The size of each offset and each pointer in the table of params, which starts the server's memory.
_SLOT_BYTES = 8


class _Span(NamedTuple):
    """The caller's memory that one rank reaches through one pointer.

    `pointer` is the address that the kernel gets. It lies above `start` if a step or a stride is negative.
    """

    name: str
    start: int
    size: int
    pointer: int

    @property
    def contents(self) -> Array:
        memory: Any = ffi.buffer(ffi.cast("char *", self.start), self.size)
        return np.frombuffer(memory, np.uint8)


def _address(pointer: Any) -> int:
    return int(ffi.cast("uintptr_t", pointer))


def _spans(
    operand: Operand, addresses: Sequence[int], rank: int, vectors: int = 1, step: int = 0, stride: int = 1
) -> list[_Span]:
    """One span for each of the operand's pointers. A spare address, as y_im may be, is ignored."""
    names = operand.pointers(operand.name)
    element_bytes = operand.bytes // operand.elements // len(names)
    # The rest counts elements, not bytes. A step or a stride may be negative.
    own = operand.of_rank.elements
    block = rank % operand.blocks  # 0 if every rank has the whole operand.
    first = block * own * stride
    # How far the last vector lies from the first, and a vector's last element from its first.
    reaches = [(vectors - 1) * step, (own - 1) * stride]
    low = first + sum(min(reach, 0) for reach in reaches)
    length = 1 + sum(map(abs, reaches))
    return [
        _Span(name, address + element_bytes * low, element_bytes * length, address + element_bytes * first)
        for name, address in zip(names, addresses, strict=False)
    ]


def _piece(operand: Operand, pointers: Sequence[Any], elements: int) -> list[_Span]:
    """As `_spans`, for that many elements of a stream's x or y."""
    size = elements * operand.scalars_per_element * operand.scalar.bytes
    named = zip(operand.pointers(operand.name), map(_address, pointers), strict=False)
    return [_Span(name, address, size, address) for name, address in named]


class _Copy:
    """One rank's memory. Each span lies between guards, at the original's offset within a cache line."""

    def __init__(
        self, places: Sequence[Sequence[_Span]], params: Sequence[_Span], distances: Sequence[int]
    ) -> None:
        """Each place becomes one buffer. It has one span, or the spans of y and x if the call is in place."""
        self._places = places
        self._starts: list[int] = []
        self.offsets: dict[_Span, int] = {}
        # The memory starts with the offset of each param, and with room for the server's pointer to it.
        # The steps and strides of the arguments after x follow, with room for the server's copy of each.
        end = 2 * _SLOT_BYTES * (len(params) + len(distances))
        for spans in places:
            start = end + GUARD_BYTES
            start += (spans[0].start - start) % CACHE_LINE
            self.offsets |= {span: start + span.pointer - span.start for span in spans}
            self._starts.append(start)
            end = start + max(span.size for span in spans)
        self.memory = np.full(end + GUARD_BYTES, FILL, np.uint8)
        slots = [*(self.offsets[span] for span in params), *[0] * len(params), *distances]
        self.memory[: _SLOT_BYTES * len(slots)].view("<i8")[:] = slots
        for start, spans in zip(self._starts, places, strict=True):
            for span in spans:
                self.memory[start : start + span.size] = span.contents

    def re_and_im(self, spans: Sequence[_Span]) -> tuple[int, int]:
        """The offsets of the two pointers of y or x. They are equal unless its layout is split."""
        return (self.offsets[spans[0]], self.offsets[spans[-1]]) if spans else (0, 0)

    def changes(self) -> list[tuple[Array, Array, Any]]:
        """For each place: the caller's memory, its new contents, and a mask of the bytes to copy back.

        The spans of ranks may interleave, so copying back a whole span could undo another rank's results.
        """
        found = []
        for start, (span, *others) in zip(self._starts, self._places, strict=True):
            end = start + max(each.size for each in (span, *others))
            guards = self.memory[start - GUARD_BYTES : start], self.memory[end : end + GUARD_BYTES]
            if any((guard != FILL).any() for guard in guards):
                raise ContractBroken(f"writes outside {span.name}")
            after = self.memory[start : start + span.size]
            is_in_place = bool(others)
            # A call in place has one vector, so no other rank's results lie within this span.
            where = True if is_in_place else after != span.contents
            found.append((span.contents, after, where))
        return found


class RemoteEntry:
    """It has the functions of a `tpcc_runtime_entry`. `work` holds the area of each rank in turn."""

    def __init__(self, server: Server, number: int, signature: Signature) -> None:
        self._server, self._number, self._signature = server, number, signature
        self.init: Callable[[Any], None] = partial(self._call, "init", (), None)
        self.reset = partial(self._call, "reset", (), None)
        self.prepare = partial(self._call, "prepare", ())
        self.step = partial(self._step, "step")
        self.prepared_step = partial(self._step, "prepared_step")
        self.batch = partial(self._each, self.step)
        self.prepared_batch = partial(self._each, self.prepared_step)
        self.strided = partial(self._step, "strided")
        self.prepared_strided = partial(self._step, "prepared_strided")

    def repeat(self, step: partial[None], *arguments: Any) -> None:
        """Calls `step` many times, for timing. The memory is not sent again if the server still holds it."""
        y, y_im, x, x_im, params, work, *batch, calls = arguments
        data = y, y_im, x, x_im
        server = self._server
        key = step, *map(_address, (*data, params, work)), *batch
        with server.lock:
            held = server.last_repeated if server.is_running else None
            if held is None or held.key != key:
                (name,) = step.args  # `step` is partial(self._step, name).
                held = RepeatedCall(key, self._sent(name, data, params, work, BatchLayout(*batch)))
                server.last_repeated = held
                calls -= 1  # Sending it has made the first call.
            server.run_again([request._replace(calls=calls) for request in held.requests])

    def push(self, y: Any, y_im: Any, x: Any, x_im: Any, work: Any, count: int) -> int:
        x_spans = _piece(self._signature.x, (x, x_im), count)
        return self._counted("push", count, self._room((y, y_im), count), x_spans, work)

    def flush(self, y: Any, y_im: Any, work: Any) -> int:
        return self._counted("flush", 0, self._room((y, y_im), 0), [], work)

    def bound(self, count: int) -> int:
        return self._counted("bound", count, [], [], None)

    def work_bytes(self, n: int) -> int:
        return self._counted("work_bytes", n, [], [], None)

    def for_member(self, signature: Signature) -> RemoteEntry:
        """The entry of another member of the same family over a range."""
        entry = RemoteEntry(self._server, self._number, signature)
        # The request carries n as its count of vectors.
        entry.init = lambda work: entry._call("init_member", (), None, work, signature.member)
        return entry

    def _room(self, y: Sequence[Any], count: int) -> list[_Span]:
        return _piece(self._signature.y, y, self.bound(count))

    def _counted(self, name: str, count: int, y: list[_Span], x: list[_Span], work: Any) -> int:
        """Calls a function that returns a count. No kernel on ranks has those."""
        areas = [_Span("work", _address(work), self._signature.work_bytes, _address(work))] if work else []
        with self._server.lock:
            self._server.last_repeated = None
            # The result comes back in the slot of this one distance.
            copy = _Copy([(span,) for span in (*y, *x, *areas)], [], distances=[0])
            (y_at, y_im), (x_at, x_im), (work_at, _) = map(copy.re_and_im, (y, x, areas))
            request = ServerRequest(
                self._number, FUNCTIONS.index(name), count, y=y_at, y_im=y_im, x=x_at, x_im=x_im, work=work_at
            )
            self._server.run([request], [copy.memory])
            for before, after, where in copy.changes():
                np.copyto(before, after, where=where)
        return int(copy.memory[:_SLOT_BYTES].view("<u8")[0])

    def _step(self, name: str, *arguments: Any) -> None:
        y, y_im, x, x_im, params, work, *batch = arguments
        self._call(name, (y, y_im, x, x_im), params, work, *batch)

    def _each(self, step: partial[None], y: Any, x: Any, params: Any, work: Any, count: int) -> bool:
        y_bytes, x_bytes = self._signature.y.bytes, self._signature.x.bytes
        # x is copied, since y may overlap it.
        x = ffi.from_buffer(bytes(ffi.buffer(ffi.cast("char *", x), count * x_bytes)))
        for i in range(count):
            y_at, x_at = ffi.cast("char *", y) + i * y_bytes, x + i * x_bytes
            # In the split layout, the imaginary parts are the second half of each vector.
            step(y_at, y_at + y_bytes // 2, x_at, x_at + x_bytes // 2, params, work)
        return True  # The C function says so when it has succeeded.

    def _call(self, name: str, data: Sequence[Any], params: Any, work: Any, *batch: Any) -> None:
        with self._server.lock:
            self._server.last_repeated = None
            self._sent(name, data, params, work, BatchLayout(*batch))

    def _sent(
        self, name: str, data: Sequence[Any], params: Any, work: Any, batch: BatchLayout
    ) -> list[ServerRequest]:
        """Makes the call, and returns its request to each rank. `data` is y, y_im, x and x_im, or empty."""
        signature = self._signature
        addresses = [*map(_address, data)]
        y_addresses, x_addresses = addresses[:2], addresses[2:]
        is_in_place = bool(data) and y_addresses[0] == x_addresses[0]
        requests, copies = [], []
        for rank in range(signature.ranks or 1):
            y = _spans(signature.y, y_addresses, rank, batch.vectors, batch.y_step, batch.y_stride)
            x = _spans(signature.x, x_addresses, rank, batch.vectors, batch.x_step, batch.x_stride)
            param_spans = self._param_spans(params, rank) if params else []
            if data:
                param_spans += self._other_spans(params, len(param_spans), batch)
            start = _address(work) + rank * signature.work_bytes
            area = _Span("work", start, signature.work_bytes, start)
            sides = [*zip(y, x, strict=True)] if is_in_place else [(span,) for span in (*y, *x)]
            # Two params may be the same array, which is then copied once.
            others = [(span,) for span in dict.fromkeys([*param_spans, area])]
            copy = _Copy([*sides, *others], param_spans, batch.others)
            offsets = *copy.re_and_im(y), *copy.re_and_im(x), copy.offsets[area]
            *counts, distances = batch
            function = FUNCTIONS.index(name)
            fields = [self._number, function, *counts, *offsets, len(param_spans), len(distances)]
            requests.append(ServerRequest(*fields))
            copies.append(copy)
        self._server.run(requests, [copy.memory for copy in copies])
        # Find every rank's changes before making any, since they are found by comparing with the original.
        changes = []
        for copy in copies:
            changes += copy.changes()
        for before, after, where in changes:
            np.copyto(before, after, where=where)
        return requests

    def _param_spans(self, params: Any, rank: int) -> list[_Span]:
        spans: list[_Span] = []
        for param in self._signature.params:
            count = len(param.pointers(param.name))
            pointers = params[len(spans) : len(spans) + count]
            spans += _spans(param, [*map(_address, pointers)], rank)
        return spans

    def _other_spans(self, params: Any, first: int, batch: BatchLayout) -> list[_Span]:
        """The spans of the arguments after x, whose pointers start at `params[first]`."""
        spans = []
        for number, argument in enumerate(self._signature.other_arguments):
            distances = batch.others[2 * number : 2 * number + 2]  # A call on one vector has none.
            spans += _spans(argument, [_address(params[first + number])], 0, batch.vectors, *distances)
        return spans
