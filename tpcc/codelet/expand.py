"""Applies a small formula to symbolic values, which leaves its arithmetic in a graph.

Rules have broken its transforms down already. Any leaf that is left is applied entry by entry.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tpcc.codelet.arithmetic import Constant, Element, Real, Storage, SymbolicArithmetic
from tpcc.codelet.floating import FloatingArithmetic
from tpcc.codelet.pairs import Pairs
from tpcc.formula import nodes, scalars
from tpcc.formula.fields import Array
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import DFT
from tpcc.formula.vectors import Constants
from tpcc.ir.graph import Graph
from tpcc.ir.rings import Ring
from tpcc.machine.lanes import suits_doubles

_ZERO: Element = (None, None)
_Row = tuple[tuple[int, Constant | None], ...]
"""A row of a matrix, as the column and the value of each entry other than 0. The value None stands for 1,
which saves time since most leaves only move values."""


def arithmetic_for(ring: Ring, graph: Graph | None = None, fused: bool = False) -> SymbolicArithmetic:
    return _kind(ring)(graph or Graph(), ring, fused)


@lru_cache(maxsize=256)
def _kind(ring: Ring) -> type[SymbolicArithmetic]:
    scalar, modulus, _ = ring
    if scalar.is_floating:
        return FloatingArithmetic
    # These are imported late, so that a floating-point kernel compiles sooner.
    from tpcc.codelet.fixed import FixedArithmetic
    from tpcc.codelet.halving import HalvingArithmetic
    from tpcc.codelet.residues import FullWordResidues, LazyResidues, WrappingResidues
    from tpcc.codelet.residues_in_doubles import ResiduesInDoubles

    if scalar.halves:
        return HalvingArithmetic
    if modulus is None:
        return FixedArithmetic
    is_power_of_two = modulus.bit_count() == 1
    if is_power_of_two:
        return WrappingResidues
    if scalar.holds_doubles and suits_doubles(modulus):
        return ResiduesInDoubles
    has_spare_bit = modulus.bit_length() < scalar.bits
    return LazyResidues if has_spare_bit else FullWordResidues


class Instructions(NamedTuple):
    total: float
    multiplications: float
    shuffles: float


class Codelet(NamedTuple):
    """A formula as straight-line code for one kind of register."""

    formula: Formula
    parts: int
    """1 for real elements, and 2 for complex ones."""
    ring: Ring
    fused: bool
    paired: Formula | None = None
    """If the registers hold whole complex numbers, the formula before it was broken down."""
    is_native: bool = False
    """With `paired`: the registers have instructions for complex numbers."""


@lru_cache(maxsize=4096)
def instruction_count(codelet: Codelet) -> Instructions:
    graph, stores = codelet_graph(codelet)
    arithmetic = arithmetic_for(codelet.ring, fused=codelet.fused)
    used = graph.users(stores)
    total = sum(arithmetic.instructions(graph.nodes[number].operation) for number in used)
    _, multiplications = graph.count(used)
    shuffles = sum(graph.nodes[number].operation == "permute" for number in used)
    return Instructions(total, multiplications, shuffles)


@lru_cache(maxsize=64)
def codelet_graph(codelet: Codelet) -> tuple[Graph, list[int]]:
    """The graph between plain loads and stores, and those stores in the order that their values are ready."""
    formula, parts, ring, fused, paired, is_native = codelet
    graph = Graph()
    arithmetic = arithmetic_for(ring, graph, fused)
    inputs = [arithmetic.loaded(graph.add("load", detail=i), Storage()) for i in range(formula.cols * parts)]
    if paired:
        # One load brings both parts of a number, so every second input is left out.
        pairs = Pairs(arithmetic, lanes=2, is_native=is_native)
        outputs = apply_to_pairs(paired, formula, inputs[::2], pairs)
    else:
        outputs = apply_to_scalars(formula, parts, inputs, arithmetic)
    # Nodes are numbered in the order that they were made.
    results = sorted(arithmetic.stored(value, Storage()) for value in outputs)
    stores = [graph.add("store", result) for result in results]
    if fused:
        graph.fuse_multiplications(stores, with_fms=True)
    return graph, stores


def apply_to_scalars(
    formula: Formula, parts: int, values: Sequence[Real], arithmetic: SymbolicArithmetic
) -> list[Real]:
    """Each element is `parts` consecutive values: one if real, two if complex."""
    if parts == 1:
        return [re for re, _ in _apply(formula, [(value, None) for value in values], arithmetic)]
    elements = list(zip(values[::2], values[1::2], strict=True))
    return [part for element in _apply(formula, elements, arithmetic) for part in element]


def apply_to_pairs(formula: Formula, expansion: Formula, values: Sequence[Real], pairs: Pairs) -> list[Real]:
    """Each value is a whole complex number. `expansion` is the formula once the rules have broken it down."""
    results = _apply(expansion, [(value, None) for value in values], pairs.arithmetic)
    if isinstance(formula, DFT):
        # Rows k and n − k of F(n) are conjugate, so their results are a + i·b and a − i·b. We keep a and b
        # from the row that was ready first, and the other row's work becomes dead code.
        # In Python, the index −k reaches row n − k.
        for k in range(1, (formula.n + 1) // 2):
            first = min(k, -k, key=lambda row: _newest_node(results[row]))
            re, im = results[first]
            results[-first] = re, pairs.arithmetic.negate(im)
    return [pairs.joined(result) for result in results]


def _newest_node(element: Element) -> int:
    return max((node for _, node in filter(None, element)), default=0)


def _apply(formula: Formula, x: list[Element], arithmetic: SymbolicArithmetic) -> list[Element]:
    match formula:
        case nodes.Identity():
            return x
        case nodes.Zero():
            return [_ZERO] * formula.rows
        case nodes.Compose(factors):
            for factor in reversed(factors):
                x = _apply(factor, x, arithmetic)
            return x
        case nodes.Tensor(factors):
            return _apply_tensor(factors, x, arithmetic)
        case nodes.DirectSum(blocks):
            return [y for piece in _apply_side_by_side(blocks, x, arithmetic) for y in piece]
        case nodes.VStack(blocks):
            return [y for block in blocks for y in _apply(block, x, arithmetic)]
        case nodes.HStack(blocks):
            return _total(_apply_side_by_side(blocks, x, arithmetic), arithmetic)
        case nodes.Sum(terms):
            return _total([_apply(term, x, arithmetic) for term in terms], arithmetic)
        case nodes.Scaled(operand, scalar):
            return [arithmetic.times(y, arithmetic.constant(scalar)) for y in _apply(operand, x, arithmetic)]
        case nodes.Realized(operand):
            return _apply(operand, x, arithmetic)
        case nodes.Modulo(operand, modulus, extended):
            # Values cross between the two moduli as integers from 0 to M − 1.
            inside = arithmetic_for(Ring(arithmetic.ring.scalar, modulus, extended), arithmetic.graph)
            y = _apply(operand, [(arithmetic.canonical(re), None) for re, _ in x], inside)
            return [(inside.canonical(re), None) for re, _ in y]
        case nodes.RC(operand):
            # RC(A) is a real matrix, so it acts on the real and the imaginary parts of x separately.
            re = apply_to_scalars(operand, 2, [part for part, _ in x], arithmetic)
            im = apply_to_scalars(operand, 2, [part for _, part in x], arithmetic)
            return list(zip(re, im, strict=True))
    return [_row_times(row, x, arithmetic) for row in _nonzero_entries(formula, arithmetic.ring)]


def _row_times(row: _Row, x: list[Element], arithmetic: SymbolicArithmetic) -> Element:
    total = _ZERO
    for column, entry in row:
        term = arithmetic.times(x[column], entry) if entry else x[column]
        total = arithmetic.sum(total, term)
    return total


def _apply_tensor(
    factors: tuple[Formula, ...], x: list[Element], arithmetic: SymbolicArithmetic
) -> list[Element]:
    """Applies each factor as I ⊗ factor ⊗ I(inner), from the last to the first."""
    inner = 1
    for factor in reversed(factors):
        if not isinstance(factor, nodes.Identity):
            y: list[Element] = []
            for start in range(0, len(x), factor.cols * inner):
                # The block is a matrix of `inner` columns, row by row. The factor acts on each column.
                block = x[start : start + factor.cols * inner]
                columns = [_apply(factor, block[i::inner], arithmetic) for i in range(inner)]
                y += [element for row in zip(*columns, strict=True) for element in row]
            x = y
        inner *= factor.rows
    return x


def _apply_side_by_side(
    blocks: tuple[Formula, ...], x: list[Element], arithmetic: SymbolicArithmetic
) -> list[list[Element]]:
    """Each block's result on its own piece of x. The pieces follow one another."""
    ends = accumulate(block.cols for block in blocks)
    return [_apply(b, x[end - b.cols : end], arithmetic) for b, end in zip(blocks, ends, strict=True)]


def _total(terms: list[list[Element]], arithmetic: SymbolicArithmetic) -> list[Element]:
    return [reduce(arithmetic.sum, row) for row in zip(*terms, strict=True)]


@lru_cache(maxsize=4096)
def _nonzero_entries(leaf: Formula, ring: Ring) -> tuple[_Row, ...]:
    arithmetic = arithmetic_for(ring)
    one = arithmetic.constant(1)

    def unless_one(entry: Constant) -> Constant | None:
        return None if entry == one else entry

    def constant(scalar: scalars.Scalar) -> Constant | None:
        return unless_one(arithmetic.constant(scalar))

    def diagonal(entries: Iterable[scalars.Scalar]) -> tuple[_Row, ...]:
        return tuple(((i, constant(entry)),) for i, entry in enumerate(entries))

    def written_row(entries: Iterable[scalars.Scalar]) -> _Row:
        return tuple((j, constant(entry)) for j, entry in enumerate(entries) if entry != 0)

    def measured_row(entries: Array, is_nonzero: Array) -> _Row:
        return tuple(
            (int(j), unless_one(arithmetic.measured(entries[j]))) for j in np.flatnonzero(is_nonzero)
        )

    match leaf:
        case nodes.Mat(rows):
            return tuple(map(written_row, rows))
        case nodes.Diag(Constants(values)):
            return diagonal(values)
        case nodes.Stride(n, s):
            return tuple(((column, None),) for start in range(s) for column in range(start, n, s))
        case nodes.Twiddle(n, s, k):
            # Entry i of T(n, s) has the row i // s and the column i % s. Its power is their product.
            # T uses powers of exp(2πi·k/n), and `root` gives powers of exp(−2πi/n). So k is negated.
            return diagonal(scalars.root(n, -k * (i // s) * (i % s)) for i in range(n))
    # Any other leaf shows its entries when the interpreter applies it to the identity. Row j of the result
    # is the leaf's column j.
    matrix = ring.interpreter.apply(leaf, np.eye(leaf.cols, dtype=np.int64)).T
    nonzero = np.logical_or(*ring.parts(matrix))
    return tuple(measured_row(row, mask) for row, mask in zip(matrix, nonzero, strict=True))
