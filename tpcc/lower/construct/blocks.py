"""Decides which sub-formulas become straight-line code, and which become loops.

This is a limit on the size of the code, not an estimate of its time. On `scalar`, the paper's formula for
F(8) is one block, so its twiddle factors become literals and its permutation costs nothing. On `avx2` it is
four factors, unless a loop around it can fill the lanes, because the factors' own loops are what fills them
otherwise.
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
_TINY, _LONGEST_RUN = 16, 32
_MOST_OPERATIONS = 2500
_MOST_MULTIPLICATIONS = 128
_MOST_DENSE_ADDITIONS = 512

_MOVES = (
    *(nodes.Identity, nodes.Pad, nodes.Zero, nodes.Reverse, nodes.Shift, nodes.Stride),
    *(nodes.Radices, nodes.Pick, nodes.Windows, nodes.Diag, nodes.Twiddle),
)


class _Size(NamedTuple):
    width: int
    """The longest vector on the way."""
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
            return _Size(width, width * width.bit_length(), False)
        return _Size(width, formula.rows * formula.cols, False)
    parts = [_size(child) for child in formula.children]
    if isinstance(formula, nodes.Tensor):
        repeats = [width // max(child.shape) for child in formula.children]
        operations = sum(part.operations * times for part, times in zip(parts, repeats, strict=True))
        transforms = (child for child in formula.children if isinstance(child, FastTransform))
        repeated = operations * any(2 < t.cols < width // 2 for t in transforms)
    else:
        operations, repeated = sum(part.operations for part in parts), sum(part.repeated for part in parts)
    if isinstance(formula, nodes.Sum | nodes.HStack):
        operations += formula.rows * len(parts)
    regular = isinstance(formula, nodes.Compose | nodes.Tensor | nodes.Unary)
    irregular = not regular or any(part.irregular for part in parts)
    return _Size(max(width, *(part.width for part in parts)), operations, irregular, repeated)


def long_product_blocks(factors: tuple[Formula, ...]) -> list[Formula]:
    """Cuts a very long product of tiny factors into runs that each make a block. Empty for any other."""
    if len(factors) <= _LONGEST_RUN or any(_size(factor).width > _TINY for factor in factors):
        return []
    runs = [nodes.Compose(factors[i : i + _LONGEST_RUN]) for i in range(0, len(factors), _LONGEST_RUN)]
    return [] if any(map(_has_param, runs)) else [*runs]


def _has_param(formula: Formula) -> bool:
    return any(isinstance(term, Param) for term in walk(formula))


def _longest_loop(formula: Formula) -> int:
    """Of those around a transform."""
    products = (term for term in walk(formula) if isinstance(term, nodes.Tensor))
    return max(
        (a.cols // b.cols for a in products for b in a.operands if isinstance(b, FastTransform)), default=1
    )


def is_block(formula: Formula, repeats: int, machine: Machine) -> bool:
    """`repeats` is how often the loops around the formula apply it."""
    if isinstance(formula, FastTransform):
        return True
    if isinstance(formula, nodes.RunningSum):
        return False
    if isinstance(formula, nodes.Mat):
        entries = [entry for row in formula.entries for entry in row if entry != 0]
        general = sum(entry not in (1, -1) for entry in entries)
        return general <= _MOST_MULTIPLICATIONS and len(entries) <= _MOST_DENSE_ADDITIONS
    if max(formula.shape) > LARGEST_BLOCK or _has_param(formula):
        return False
    width, operations, irregular, repeated = _size(formula)
    if not formula.children:
        is_pair = isinstance(formula, nodes.Diag) and width <= 2 and not isinstance(formula.entries, Roots)
        return is_pair or 0 < operations <= _MOST_MULTIPLICATIONS
    if not 0 < operations <= _MOST_OPERATIONS:
        return False
    if machine.lanes > 1 == repeats and width > _TINY and 3 * repeated >= operations:
        return False
    # Scalar code is dear on a small core, and where each of its sums must saturate.
    is_dear = machine.target.style.largest_radix or machine.dtype.scalar.halves
    if is_dear and machine.lanes > 1 == repeats and width > _TINY and _longest_loop(formula) >= machine.lanes:
        return False
    if irregular and (machine.lanes == 1 or repeats < machine.lanes):
        return width <= LARGEST_BLOCK
    if machine.keep_stages and not irregular:
        return False
    if largest := machine.target.style.largest_radix:
        return width <= min(largest, machine.register_count)
    if machine.lanes == 1:
        return width <= (LARGEST_BLOCK if repeats == 1 or irregular else 16)
    return width <= (32 if irregular else 16 if repeats >= machine.lanes else 4)
