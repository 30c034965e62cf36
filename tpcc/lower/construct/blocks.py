"""Decides which sub-formulas become straight-line code, and which become loops.

This is a limit on the size of the code, not an estimate of its time. On `scalar`, the paper's formula for
F(8) is one block, so its twiddle factors become literals and its permutation costs nothing. On `avx2` it is
one block only if a loop around it can fill the lanes. Otherwise it stays four factors, whose own loops fill
them.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from tpcc.formula import nodes
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import FastTransform
from tpcc.formula.vectors import Param, Roots
from tpcc.machine.lowering import Machine

LARGEST_BLOCK = 64
"""The most rows or columns of a block. Like the limits below, it keeps the straight-line code short."""
# A formula is tiny up to this width. A long product of tiny factors is cut into runs of _LONGEST_RUN factors.
_TINY, _LONGEST_RUN = 16, 32
# For a formula that is built from others.
_MOST_OPERATIONS = 2500
# For a single matrix. Each nonzero entry is an addition, and each one other than ±1 a multiplication too.
_MOST_MULTIPLICATIONS = 128
_MOST_DENSE_ADDITIONS = 512
# The widest block inside a loop. An irregular one may be wider, as its own loops would be many and short.
_WIDEST_IN_A_LOOP, _WIDEST_IRREGULAR_IN_A_LOOP = 16, 32
# The widest regular block on a vector target, if no loop around it fills the lanes. Its own loops might.
_WIDEST_WITH_EMPTY_LANES = 4
# A loop of this many transforms beats scalar code, even if it takes a narrow register and repeats some work.
_SHORTEST_WORTHWHILE_LOOP = 6

_MOVES = (
    *(nodes.Identity, nodes.Pad, nodes.Zero, nodes.Reverse, nodes.Shift, nodes.Stride),
    *(nodes.Radices, nodes.Pick, nodes.Windows, nodes.Diag, nodes.Twiddle),
)


class _Size(NamedTuple):
    width: int
    """The length of the longest vector: the input, the output, or one between two factors."""
    operations: int
    """An estimate; 0 for what only moves or scales, and so can join another pass."""
    irregular: bool
    """Whether loops would be many and short."""
    repeated: int = 0
    """The operations in transforms that a loop repeats often enough to fill a register."""


@lru_cache(maxsize=1 << 14)
def _size(formula: Formula) -> _Size:
    width = max(formula.shape)
    if not formula.children:
        if isinstance(formula, _MOVES):
            return _Size(width, 0, False)
        if isinstance(formula, FastTransform):
            # About n·log2(n).
            return _Size(width, width * width.bit_length(), False)
        return _Size(width, formula.rows * formula.cols, False)
    parts = [_size(child) for child in formula.children]
    if isinstance(formula, nodes.Tensor):
        repeats = [width // max(child.shape) for child in formula.children]
        operations = sum(part.operations * times for part, times in zip(parts, repeats, strict=True))
        transforms = (child for child in formula.children if isinstance(child, FastTransform))
        # A loop is long if it applies a transform larger than F(2) more than twice, as in I(4) ⊗ F(4).
        has_long_loop = any(2 < transform.cols < width // 2 for transform in transforms)
        repeated = operations if has_long_loop else 0
    else:
        operations = sum(part.operations for part in parts)
        repeated = sum(part.repeated for part in parts)
    if isinstance(formula, nodes.Sum | nodes.HStack):
        # About one addition for each row of each term.
        operations += formula.rows * len(parts)
    regular = isinstance(formula, nodes.Compose | nodes.Tensor | nodes.Unary)
    irregular = not regular or any(part.irregular for part in parts)
    return _Size(max(width, *(part.width for part in parts)), operations, irregular, repeated)


def long_product_blocks(factors: tuple[Formula, ...], machine: Machine) -> list[Formula]:
    """Cuts a very long product of tiny factors into runs that each make a block. Otherwise gives []."""
    if machine.as_written:
        return []
    if len(factors) <= _LONGEST_RUN or any(_size(factor).width > _TINY for factor in factors):
        return []
    runs = [nodes.Compose(factors[i : i + _LONGEST_RUN]) for i in range(0, len(factors), _LONGEST_RUN)]
    return [] if any(map(_has_param, runs)) else [*runs]


def _has_param(formula: Formula) -> bool:
    return any(isinstance(term, Param) for term in walk(formula))


def _longest_loop(formula: Formula) -> int:
    """The most times that a tensor product in the formula repeats a transform."""
    longest = 1
    for term in walk(formula):
        if isinstance(term, nodes.Tensor):
            for factor in term.operands:
                if isinstance(factor, FastTransform):
                    longest = max(longest, term.cols // factor.cols)
    return longest


def is_block(formula: Formula, repeats: int, machine: Machine) -> bool:
    """Whether the formula becomes straight-line code. `repeats` is how often the loops around it apply it."""
    if isinstance(formula, FastTransform):
        # The rules have broken down every transform that is not a codelet.
        return True
    if isinstance(formula, nodes.RunningSum):
        return False
    if isinstance(formula, nodes.Mat):
        entries = [entry for row in formula.entries for entry in row if entry != 0]
        multiplications = sum(entry not in (1, -1) for entry in entries)
        return multiplications <= _MOST_MULTIPLICATIONS and len(entries) <= _MOST_DENSE_ADDITIONS
    if max(formula.shape) > LARGEST_BLOCK or _has_param(formula):
        return False
    width, operations, irregular, repeated = _size(formula)
    if not formula.children:
        # As a block, a diagonal of one or two listed constants has literals in place of a table.
        is_short_diagonal = (
            isinstance(formula, nodes.Diag) and width <= 2 and not isinstance(formula.entries, Roots)
        )
        # With 0 operations it only moves or scales. It stays a loop, which can fuse with its neighbours.
        return is_short_diagonal or 0 < operations <= _MOST_MULTIPLICATIONS
    if machine.as_written or not 0 < operations <= _MOST_OPERATIONS:
        return False
    if machine.lanes > 1 and repeats == 1 and width > _TINY:
        # No loop is around it, so as a block it would be scalar code. Its own loops could fill the lanes.
        loops_do_a_third_of_the_work = 3 * repeated >= operations
        if loops_do_a_third_of_the_work:
            return False
        # Scalar code is costly on a small core, and where each of its sums must saturate.
        has_small_radices = machine.largest_radix is not None
        is_costly = has_small_radices or machine.dtype.scalar.halves
        long_enough = machine.lanes if is_costly else _SHORTEST_WORTHWHILE_LOOP
        if _longest_loop(formula) >= long_enough:
            return False
    # The user has pinned an algorithm, so its factors should show in the C as separate passes.
    if machine.keep_stages and not irregular:
        return False
    return width <= _widest_block(irregular, repeats, machine)


def _widest_block(irregular: bool, repeats: int, machine: Machine) -> int:
    fills_lanes = machine.lanes > 1 and repeats >= machine.lanes
    # Neither the loops around it nor its own short ones would fill the lanes, so loops gain nothing.
    if irregular and not fills_lanes:
        return _TINY if machine.wants_small_code else LARGEST_BLOCK
    # On a small core, a block is no wider than a codelet may be, nor than the registers are many.
    if largest := machine.largest_radix:
        return min(largest, machine.register_count)
    if machine.lanes == 1:
        return LARGEST_BLOCK if repeats == 1 else _WIDEST_IN_A_LOOP
    if irregular:
        return _WIDEST_IRREGULAR_IN_A_LOOP
    return _WIDEST_IN_A_LOOP if fills_lanes else _WIDEST_WITH_EMPTY_LANES
