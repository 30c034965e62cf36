"""Walks and rebuilds the graph of one operator. Nothing here looks inside the operator of a `Repeated`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from tpcc.formula.inspection import map_vectors, vectors_in
from tpcc.formula.operators import Concatenation, Map, MatrixProduct, OfOneVector, Repeated
from tpcc.formula.vectors import Vector


def operands_of(vector: Vector) -> tuple[Vector, ...]:
    """The vectors that it is computed from, with those that its matrix holds, as Circulant(v) holds v."""
    match vector:
        case MatrixProduct():
            return vector.operand, *vectors_in(vector.matrix)
        case OfOneVector():
            return (vector.operand,)
        case Map() | Concatenation() | Repeated():
            return vector.operands
    return ()


def in_order(result: Vector) -> list[Vector]:
    """Each vector of the graph once, after its operands. The last is `result`."""
    done: dict[Vector, None] = {}
    path = [(result, iter(operands_of(result)))]
    while path:
        vector, operands = path[-1]
        waiting = next((operand for operand in operands if operand not in done), None)
        if waiting is None:
            done[vector] = None
            path.pop()
        else:
            path.append((waiting, iter(operands_of(waiting))))
    return list(done)


def with_operands(vector: Vector, change: Callable[[Vector], Vector]) -> Vector:
    match vector:
        case MatrixProduct():
            return replace(vector, operand=change(vector.operand), matrix=map_vectors(vector.matrix, change))
        case OfOneVector():
            return replace(vector, operand=change(vector.operand))
        case Map() | Concatenation() | Repeated():
            return replace(vector, operands=tuple(map(change, vector.operands)))
    return vector


def rebuilt(result: Vector, change: Callable[[Vector], Vector]) -> Vector:
    """Changes each vector, from the leaves up. `change` sees a vector whose operands are changed already."""
    changed: dict[Vector, Vector] = {}
    for vector in in_order(result):
        changed[vector] = change(with_operands(vector, changed.__getitem__))
    return changed[result]
