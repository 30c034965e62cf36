"""Breaks a stream down into simpler streams, so that each filter in it finds the rules of `filters`.

Any stream can run as it is defined, with its last results carried into the next call. For a long filter that
is slow, since each call then works out and adds the whole tail.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tpcc.formula import nodes
from tpcc.formula.build import add, between, compose, pad, scaled, stride, tensor
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula, Identity, Stream, Zero
from tpcc.formula.transforms import Conv
from tpcc.rules.choices import Choice
from tpcc.rules.filters import has_filter_rule
from tpcc.rules.registry import Site, once_if, rule, when
from tpcc.rules.resamplers import SELECTIONS, factors_of, holds_filter, sources, without_gain

_DELAYS = (*SELECTIONS, nodes.Shift)
# While its results reach at most this many calls, a stream may be quicker whole than in parts.
_MOST_CONTESTED_CALLS = 4
# The most channels of x or of y that `stream-blocks` takes apart.
_MOST_BLOCKS = 64


def _streamed(matrix: Formula, takes: int, gives: int) -> Formula:
    return Zero(gives, takes) if isinstance(matrix, Zero) else Stream(matrix, takes, gives)


def _in_each_call(matrix: Formula) -> Formula:
    """A stream that remembers nothing."""
    return matrix if isinstance(matrix, Identity) else Stream(matrix, matrix.cols, matrix.rows)


def _may_gain_from_parts(node: Stream) -> bool:
    """It holds a filter or is a delay, and has a carry: results that wait for a later call."""
    is_delay = all(isinstance(term, (*_DELAYS, nodes.Scaled)) for term in walk(node.operand))
    return node.operand.rows > node.gives and (holds_filter(node.operand) or is_delay)


def _where(suits: Callable[[Stream], object]) -> Callable[[Stream, object], list[Choice]]:
    return when(lambda node: suits(node) and _may_gain_from_parts(node))


def has_gain(node: Stream) -> bool:
    return without_gain(node.operand)[1] != node.operand


@rule(Stream, "stream-gain", _where(has_gain))
def gain(node: Stream, _: None) -> Formula:
    """stream(c·A) = c·stream(A)"""
    factor, matrix = without_gain(node.operand)
    return scaled(factor, replace(node, operand=matrix))


def has_channels(node: Stream) -> bool:
    if not isinstance(node.operand, nodes.Tensor):
        return False
    across = node.operand.operands[-1]
    return node.takes % across.cols == 0 and node.gives % across.rows == 0


@rule(Stream, "stream-channels", _where(has_channels))
def channels(node: Stream, _: None) -> Formula:
    """stream(A ⊗ M) = stream(I ⊗ M) · (stream(A) ⊗ I(c)), where M mixes c interleaved channels"""
    *along, across = node.operand.children
    each = Stream(tensor(*along), node.takes // across.cols, node.gives // across.rows)
    if across.rows < across.cols:
        # Mixing first leaves fewer channels to filter.
        return compose(between(1, each, across.rows), _in_each_call(between(each.cols, across, 1)))
    return compose(_in_each_call(between(each.rows, across, 1)), between(1, each, across.cols))


@rule(Stream, "stream-sum", _where(lambda node: isinstance(node.operand, nodes.Sum)))
def sum_of_streams(node: Stream, _: None) -> Formula:
    """stream(A + B) = stream(A) + stream(B)"""
    return add(*(_streamed(term, node.takes, node.gives) for term in node.operand.children))


class _Delay(NamedTuple):
    length: int
    matrix: Formula
    """The factors that act before the delay."""


def _as_delay(node: Stream) -> _Delay | None:
    """If the matrix ends by putting zeros before and after its results."""
    factors = factors_of(node.operand)
    for count in range(len(factors), 0, -1):
        matrix = compose(*factors[count:], Identity(node.operand.cols))
        if not node.gives <= matrix.rows < node.operand.rows:
            continue
        copied = sources(factors[:count], matrix.rows, _DELAYS)
        if copied is None:
            continue
        length = int(np.argmax(copied >= 0))
        expected = np.arange(node.operand.rows) - length
        expected[(expected < 0) | (expected >= matrix.rows)] = -1
        # Only such a matrix lets the delay act first, on x, where the delay needs no carry.
        is_time_invariant = isinstance(matrix, Identity | Conv) and matrix.cols == node.takes == node.gives
        keeps_all = length + matrix.rows <= node.operand.rows
        if keeps_all and np.array_equal(copied, expected) and (length == 0 or is_time_invariant):
            return _Delay(length, matrix)
    return None


@rule(Stream, "stream-delay", _where(_as_delay))
def delay(node: Stream, _: None) -> Formula:
    """stream((d zeros, the results, more zeros) · A) = stream(A) · stream(I(b, d + b), b, b)"""
    found = _as_delay(node)
    assert found is not None
    block = node.takes
    earlier_block = _streamed(pad(block, found.length + block), block, block)
    return compose(_streamed(found.matrix, block, node.gives), earlier_block)


def _by_blocks(node: Stream) -> Formula | None:
    """If the matrix splits x into channels, applies a matrix of blocks, and interleaves their results."""
    factors = list(factors_of(node.operand))
    outputs = inputs = 1
    if isinstance(first := factors[0], nodes.Stride) and len(factors) > 1:
        outputs = first.n // first.s
        del factors[0]
    if isinstance(last := factors[-1], nodes.Stride) and len(factors) > 1:
        inputs = last.s
        del factors[-1]
    if len(factors) > 1 or not 1 < max(outputs, inputs) <= _MOST_BLOCKS:
        return None
    if node.gives % outputs or node.takes % inputs:
        return None
    one_block = Zero(node.operand.rows // outputs, node.operand.cols // inputs)
    model = Stream(one_block, node.takes // inputs, node.gives // outputs)
    blocks = _each_block_streamed(factors[0], model)
    return blocks and compose(stride(node.gives, model.gives), blocks, stride(node.takes, inputs))


def _each_block_streamed(matrix: Formula, model: Stream) -> Formula | None:
    """None unless the matrix is built from blocks of the shape of the model's matrix."""
    gives, takes = model.shape
    block_rows, block_cols = model.operand.shape
    if matrix.shape == model.operand.shape:
        return _streamed(matrix, takes, gives)
    if matrix.rows % block_rows or matrix.cols % block_cols:
        return None
    if isinstance(matrix, nodes.DirectSum) and len(set(matrix.operands)) == 1:
        matrix = nodes.Tensor((Identity(len(matrix.operands)), matrix.operands[0]))
    match matrix:
        case Zero():
            return Zero(matrix.rows // block_rows * gives, matrix.cols // block_cols * takes)
        case nodes.Tensor((Identity(count), block)) if block.shape == model.operand.shape:
            side_by_side = between(1, _streamed(block, takes, gives), count)
            return compose(stride(count * gives, count), side_by_side, stride(count * takes, takes))
        case nodes.DirectSum() | nodes.HStack() | nodes.VStack() | nodes.Sum() | nodes.Scaled():
            parts = [_each_block_streamed(child, model) for child in matrix.children]
            return matrix.with_children(filter(None, parts)) if all(parts) else None
    return None


@rule(Stream, "stream-blocks", _where(_by_blocks))
def blocks(node: Stream, _: None) -> Formula:
    """stream(L · (A ⊕ B) · L) = L · (stream(A) ⊕ stream(B)) · L on interleaved channels; so do stacks"""
    result = _by_blocks(node)
    assert result is not None
    return result


def _yields_to_parts(node: Stream, _: Site) -> bool:
    if has_filter_rule(node):
        return True
    if not _may_gain_from_parts(node):
        return False
    if has_gain(node):
        return True
    if has_channels(node) and isinstance(node.operand.children[-1], Identity):
        return True
    has_parts = (
        isinstance(node.operand, nodes.Sum) or has_channels(node) or _as_delay(node) or _by_blocks(node)
    )
    return bool(has_parts) and node.operand.rows > _MOST_CONTESTED_CALLS * node.gives


@rule(Stream, "overlap-add", lambda node, _: once_if(node.operand.rows > node.gives), yields=_yields_to_parts)
def overlap_add(node: Stream, _: None) -> Formula:
    """stream(A), as it is defined: the results that do not leave are added to those of the next call"""
    return node
