"""Recognizes a pass that is a large product of two matrices.

With the loops i and j, and the loop k that sums, such a pass is y[i, j] = Σ left[i, k]·right[k, j]. The
loop j goes along the rows of the result, so the lanes can take it. Any other loop repeats the product.

    A ⊗ I(n)    left is A, and right is x with rows of n elements
    I(n) ⊗ A    left is x with n rows, and right is the transpose of A
"""

from __future__ import annotations

from typing import NamedTuple

from tpcc.ir.index import Index
from tpcc.ir.passes import Pass
from tpcc.machine.lowering import Machine

# Packing copies the right matrix into panels. These limits say when that copy pays.
# With fewer terms than this, the operands of a block of sums stay in the first cache without a copy.
_FEWEST_TERMS = 32
# Each row of the result reads the right matrix once, and fewer rows than this do not repay a copy of it.
_FEWEST_ROWS = 24
# A row of the result must fill this many registers. Otherwise another loop may suit the lanes better.
_FEWEST_SEGMENTS = 2
# A right matrix is "near" if it fits the second cache. A copy then pays only with this many rows and terms.
_SHORTEST_NEAR_SIDE = 48


class ProductLoops(NamedTuple):
    """The loops of a pass over the rows and the columns of its result."""

    row_loop: int
    column_loop: int


def large_product(pass_: Pass, machine: Machine) -> ProductLoops | None:
    """None if the pass is no matrix product, or if packed panels would not make it faster."""
    if not (_is_long_plain_sum(pass_) and _suits(machine)):
        return None
    extents = pass_.extents
    written = pass_.first_written
    # Neighbouring results are 1 scalar apart, or 2 if they are interleaved complex numbers.
    result_parts = len(pass_.steps[0].outputs)
    along_rows = (loop for loop in pass_.free_loops if written.strides[loop] in (1, result_parts))
    column_loop = max(along_rows, key=extents.__getitem__, default=None)
    if column_loop is None or extents[column_loop] < _FEWEST_SEGMENTS * machine.lanes:
        return None
    operands = [access.position for access in pass_.loads.values()]
    operands += [entry.position for step in pass_.scalings for entry in step.entries]
    right = [position for position in operands if position.varies_with(column_loop)]
    if any(_terms_overlap(position, column_loop, pass_) for position in right):
        return None
    if all(_needs_no_copy(position, column_loop, pass_, machine) for position in right):
        return None
    # The loop over the rows is one that reads the same right matrix in each iteration.
    reusing = (loop for loop in pass_.free_loops if not any(position.varies_with(loop) for position in right))
    row_loop = max(reusing, key=extents.__getitem__, default=None)
    if row_loop is None or extents[row_loop] < _FEWEST_ROWS:
        return None
    right_bytes = len(right) * pass_.term_count * extents[column_loop] * machine.dtype.scalar_bytes
    is_near = right_bytes <= near_bytes(machine)
    if is_near and min(extents[row_loop], pass_.term_count) < _SHORTEST_NEAR_SIDE:
        return None
    return ProductLoops(row_loop, column_loop)


def near_bytes(machine: Machine) -> int:
    """How much of one matrix stays in the second cache. The other matrices take the rest."""
    # On a CPU with no second cache, this takes the first.
    return max(level.bytes for level in machine.caches.levels[:2]) // 2


def _is_long_plain_sum(pass_: Pass) -> bool:
    """Whether the call sums many terms, each of which is one product of two elements."""
    if not (pass_.reduces and pass_.phase == "call" and pass_.term_count >= _FEWEST_TERMS):
        return False
    has_index_table = any(position.lookups for position in pass_.positions())
    return len(pass_.steps) == 1 and not (has_index_table or pass_.has_samples)


def _suits(machine: Machine) -> bool:
    """Whether packing can help. It needs caches, floating point, and registers of a fixed width.

    Sums of integers need spare registers, and a strided register gives a panel no fixed width.
    """
    has_fixed_width = not machine.registers[0].strided
    return has_fixed_width and machine.dtype.scalar.is_floating and machine.target.style.has_caches


def _needs_no_copy(position: Index, column_loop: int, pass_: Pass, machine: Machine) -> bool:
    """Whether the matrix lies in the first cache in aligned rows, which load as quickly as a panel."""
    strides = position.typical.strides
    by_column, by_term = strides[column_loop], strides[-1]
    span_bytes = abs(by_term) * pass_.term_count * machine.dtype.scalar_bytes
    fits_first_cache = span_bytes < machine.caches.first_bytes
    return fits_first_cache and by_column == 1 and by_term % machine.lanes == 0


def _terms_overlap(position: Index, column_loop: int, pass_: Pass) -> bool:
    """Whether different terms read the same element, as in a convolution. A copy would repeat it for each."""
    strides = position.typical.strides
    by_column, by_term = abs(strides[column_loop]), abs(strides[-1])
    is_row_major = by_term >= by_column * pass_.extents[column_loop]
    is_column_major = by_column >= by_term * pass_.term_count
    return not (is_row_major or is_column_major)
