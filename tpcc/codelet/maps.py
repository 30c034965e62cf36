"""Applies the scalar function of a map to symbolic values, which leaves its operations in a graph."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from tpcc.codelet.arithmetic import Real, Storage, SymbolicArithmetic
from tpcc.codelet.expand import arithmetic_for
from tpcc.formula.dataflow import ScalarFunction
from tpcc.ir.graph import Graph
from tpcc.ir.rings import Ring
from tpcc.machine.registers import FUNCTION_OPERANDS, Register


def apply_function(
    function: ScalarFunction, inputs: Sequence[Real], arithmetic: SymbolicArithmetic
) -> list[Real]:
    values = list(inputs)
    for operation in function.operations:
        operands = [values[operand] for operand in operation.operands]
        values.append(arithmetic.operate(operation, operands))
    return [values[result] for result in function.results]


@lru_cache(maxsize=1024)
def map_instructions(function: ScalarFunction, ring: Ring, register: Register) -> float:
    """What the function costs on one register of elements, in instructions."""
    from tpcc.elementary.catalog import function_instructions

    graph = Graph()
    arithmetic = arithmetic_for(ring, graph, register.fused)
    inputs = [arithmetic.loaded(graph.add("load", detail=i), Storage()) for i in range(function.inputs)]
    results = [arithmetic.stored(value, Storage()) for value in apply_function(function, inputs, arithmetic)]
    stores = [graph.add("store", result) for result in results]
    if register.fused:
        graph.fuse_multiplications(stores, with_fms=True)
    names = [graph.nodes[number].operation for number in graph.users(stores)]
    return sum(
        function_instructions(name, register) if name in FUNCTION_OPERANDS else arithmetic.instructions(name)
        for name in names
    )
