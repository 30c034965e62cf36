"""The body of a pass as one graph: loads, shuffles, arithmetic and stores, in the order to emit them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tpcc.codelet.arithmetic import Arithmetic, Element, Real, measured_constant
from tpcc.codelet.expand import apply_to_scalars
from tpcc.codelet.graph import Graph
from tpcc.codelet.schedule import schedule
from tpcc.lower.passes import ONE, ZERO, Access, Block, Buffer, Pass, Scale, Step
from tpcc.lower.segments import Layout, Segments, Stream, streams
from tpcc.lower.sources import Entry
from tpcc.lower.transfers import Exchange, Run


class Move(NamedTuple):
    """The detail of a load or a store."""

    stream: int
    run_length: int
    """0 for a load of one scalar into every lane."""
    runs: tuple[Run, ...]


class Coefficient(NamedTuple):
    """The real (0) or imaginary (1) part of a product of entries."""

    entries: tuple[Entry, ...]
    part: int


@dataclass(frozen=True)
class Body:
    graph: Graph
    streams: list[Stream]
    order: list[int]
    closing: list[int]
    """What follows the last loop of a pass that sums."""


def build_body(
    each: Pass, segments: Segments, layouts: Mapping[Buffer, Layout], overwrites: set[Buffer]
) -> Body:
    """`overwrites` holds the inputs that share their memory with an output."""
    builder = _Builder(each, segments, layouts)
    arithmetic, graph = builder.arithmetic, builder.graph
    loaded = builder.load(each.loads.values())
    values: dict[int, Real] = {ZERO: None, ONE: arithmetic.literal()}
    values |= {value: arithmetic.value(loaded[access]) for value, access in each.loads.items()}
    for step in each.steps:
        values |= zip(step.outputs, builder.evaluate(step, [values[v] for v in step.inputs]), strict=True)
    results = {access: values[value] for value, access in each.stores}
    closing: list[int] = []
    if each.reduces:
        sums = {access: graph.add("sum", detail=number) for number, access in enumerate(results)}
        roots = [
            graph.add("accumulate", builder.accumulated(sums[access], value), detail=number)
            for number, (access, value) in enumerate(results.items())
        ]
        closing = schedule(graph, builder.store(sums))
    else:
        roots = builder.store({access: arithmetic.node(value) for access, value in results.items()})
    if segments.register.fused:
        graph.fuse_multiplications(roots, with_fms="fms" in segments.register.operations)
    overwritten = [
        number
        for number, node in enumerate(graph.nodes)
        if node.operation == "load" and builder.streams[node.detail.stream].buffer in overwrites
    ]
    return Body(graph, builder.streams, schedule(graph, roots, overwritten), closing)


class _Builder:
    def __init__(self, each: Pass, segments: Segments, layouts: Mapping[Buffer, Layout]) -> None:
        self.each, self.segments, self.layouts = each, segments, layouts
        self.graph = Graph()
        self.arithmetic = Arithmetic(self.graph, segments.register.fused)
        self.streams: list[Stream] = []

    def _streams(self, accesses: Iterable[Access]) -> list[tuple[int, Stream, dict[int, Access]]]:
        """Each stream with its number, and its accesses by their offset in memory."""
        groups: dict[tuple[object, ...], list[Access]] = {}
        for access in accesses:
            groups.setdefault((access.buffer, *access.position[1:]), []).append(access)
        found = []
        for group in groups.values():
            (stream,) = streams(group, self.segments, self.layouts[group[0].buffer]) or ()
            found.append((len(self.streams), stream, {stream.offsets[a.position.offset]: a for a in group}))
            self.streams.append(stream)
        return found

    def load(self, accesses: Iterable[Access]) -> dict[Access, int]:
        loaded: dict[Access, int] = {}
        for number, stream, by_offset in self._streams(accesses):
            varies = self.segments.varies_by_lane(stream.position)
            if not varies or not self.segments.bits:
                for offset, access in by_offset.items():
                    loaded[access] = self.graph.add(
                        "load", detail=Move(number, int(varies), (Run(offset, 0),))
                    )
                continue
            for base, exchange in stream.transfers(self.segments, loading=True)[1]:
                registers = [self.graph.add("load", detail=move) for move in _moves(number, base, exchange)]
                registers = self._shuffled(self._permuted(registers, exchange), exchange)
                for offset, register in zip(exchange.values, registers, strict=True):
                    if base + offset in by_offset:
                        loaded.setdefault(by_offset[base + offset], register)
        return loaded

    def store(self, results: Mapping[Access, int]) -> list[int]:
        stores: list[tuple[int, int]] = []
        for number, stream, by_offset in self._streams(results):
            if not self.segments.bits:
                for offset, access in by_offset.items():
                    move = Move(number, 1, (Run(offset, 0),))
                    stores.append((results[access], self.graph.add("store", results[access], detail=move)))
                continue
            for base, exchange in stream.transfers(self.segments, loading=False)[1]:
                values = [results[by_offset[base + offset]] for offset in exchange.values]
                registers = self._permuted(self._shuffled(values, exchange), exchange)
                for register, move in zip(registers, _moves(number, base, exchange), strict=True):
                    stores.append((max(values), self.graph.add("store", register, detail=move)))
        # The order in which the formula finishes its results keeps related work together.
        return [store for _, store in sorted(stores)]

    def _permuted(self, registers: list[int], exchange: Exchange) -> list[int]:
        if exchange.permutation is None:
            return registers
        return [self.graph.add("shuffle", register, detail=exchange.permutation) for register in registers]

    def _shuffled(self, registers: list[int], exchange: Exchange) -> list[int]:
        for shuffle, bit in exchange.shuffles:
            registers = [
                self.graph.add(
                    "shuffle",
                    registers[number & ~(1 << bit)],
                    registers[number | 1 << bit],
                    detail=shuffle.second if number >> bit & 1 else shuffle.first,
                )
                for number in range(len(registers))
            ]
        return registers

    def evaluate(self, step: Step, inputs: list[Real]) -> list[Real]:
        if isinstance(step, Block):
            return apply_to_scalars(step.formula, step.parts, inputs, self.arithmetic)
        parts = len(step.outputs)
        element, factor = _element(inputs[:parts]), _element(inputs[parts:])
        if isinstance(step, Scale):
            return list(self._scaled(element, step.entries)[:parts])
        if getattr(step, "conjugated", False):
            factor = factor[0], self.arithmetic.negate(factor[1])
        return list(self.arithmetic.product(element, factor)[:parts])

    def _scaled(self, element: Element, entries: tuple[Entry, ...]) -> Element:
        entries = tuple(entry for entry in entries if not entry.is_one(self.each.extents))
        if all(entry.position.is_fixed for entry in entries):
            for source, position in entries:
                value = source.values(np.array([position.offset]))[0]
                element = self.arithmetic.times(element, measured_constant(value))
            return element
        parts = 1 if all(entry.source.is_real for entry in entries) else 2
        nodes = (self.graph.add("coefficient", detail=Coefficient(entries, part)) for part in range(parts))
        return self.arithmetic.product(element, _element([self.arithmetic.value(node) for node in nodes]))

    def accumulated(self, total: int, term: Real) -> int:
        """Adds the products in a term one by one, so that each can fuse with its addition."""
        if term is None:
            return total
        operation, operands, _ = self.graph.nodes[term[1]]
        if operation not in ("add", "sub"):
            return self.arithmetic.node(self.arithmetic.add(self.arithmetic.value(total), term))
        second = term[0] if operation == "add" else term[0].copy_negate()
        return self.accumulated(self.accumulated(total, (term[0], operands[0])), (second, operands[1]))


def _element(parts: list[Real]) -> Element:
    re, im, *_ = (*parts, None, None)
    return re, im


def _moves(stream: int, base: int, exchange: Exchange) -> list[Move]:
    return [
        Move(stream, exchange.run_length, tuple(Run(base + offset, lane) for offset, lane in runs))
        for runs in exchange.runs
    ]
