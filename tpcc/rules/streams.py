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
from tpcc.formula.inspection import params_in, walk
from tpcc.formula.nodes import Formula, Identity, Stream, Zero
from tpcc.formula.transforms import Conv
from tpcc.rules.choices import Choice
from tpcc.rules.filters import has_filter_rule
from tpcc.rules.registry import Site, rule, when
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


def _has_carry(node: Stream) -> bool:
    """Whether some of its results wait for a later call."""
    return node.operand.rows > node.gives


def _may_be_quicker_in_parts(node: Stream) -> bool:
    is_delay = all(isinstance(term, (*_DELAYS, nodes.Scaled)) for term in walk(node.operand))
    return _has_carry(node) and (holds_filter(node.operand) or is_delay)


def _where(suits: Callable[[Stream], object]) -> Callable[[Stream, object], list[Choice]]:
    """As `when`, but only for a stream that may be quicker in parts."""
    return when(lambda node: suits(node) and _may_be_quicker_in_parts(node))


def has_gain(node: Stream) -> bool:
    """Whether a number scales the matrix, or one of its factors."""
    _, unscaled = without_gain(node.operand)
    return unscaled != node.operand


@rule(Stream, "stream-gain", _where(has_gain))
def gain(node: Stream, _: None) -> Formula:
    """stream(c·A) = c·stream(A)"""
    factor, matrix = without_gain(node.operand)
    return scaled(factor, replace(node, operand=matrix))


def _param_gain(factor: Formula) -> Formula | None:
    """The Diag(t) of I(n) ⊗ Diag(t), which is how the language writes a scale by the param t."""
    *others, last = factor.operands if isinstance(factor, nodes.Tensor) else (factor,)
    is_one_param = isinstance(last, nodes.Diag) and last.rows == 1 and params_in(last)
    return last if is_one_param and all(isinstance(other, Identity) for other in others) else None


def _has_param_gain(node: Stream) -> bool:
    return any(map(_param_gain, factors_of(node.operand)))


@rule(Stream, "stream-param-gain", _where(_has_param_gain))
def param_gain(node: Stream, _: None) -> Formula:
    """stream(t·A) = t·stream(A), where t is a param"""
    factors = factors_of(node.operand)
    gains = [between(node.gives, gain, 1) for gain in map(_param_gain, factors) if gain]
    others = [factor for factor in factors if not _param_gain(factor)]
    matrix = compose(*others, Identity(node.operand.cols))  # The identity is left if there are no others.
    return compose(_in_each_call(compose(*gains)), replace(node, operand=matrix))


def has_channels(node: Stream) -> bool:
    """Whether the matrix is A ⊗ M, and each call holds whole inputs and whole outputs of M."""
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
        mix_inputs = _in_each_call(between(each.cols, across, 1))
        return compose(between(1, each, across.rows), mix_inputs)
    mix_outputs = _in_each_call(between(each.rows, across, 1))
    return compose(mix_outputs, between(1, each, across.cols))


@rule(Stream, "stream-sum", _where(lambda node: isinstance(node.operand, nodes.Sum)))
def sum_of_streams(node: Stream, _: None) -> Formula:
    """stream(A + B) = stream(A) + stream(B)"""
    return add(*(_streamed(term, node.takes, node.gives) for term in node.operand.children))


class _Delay(NamedTuple):
    length: int
    matrix: Formula
    """The factors that act before the delay."""


def _zeros_before(factors: tuple[Formula, ...], cols: int) -> int | None:
    """How many zeros the factors put before their input. None unless they only surround it with zeros."""
    copied = sources(factors, cols, _DELAYS)
    if copied is None:
        return None
    # For the output (0, 0, x[0], x[1], 0), `copied` is (−1, −1, 0, 1, −1).
    first_copy = int(np.argmax(copied >= 0))
    zeros_after = len(copied) - first_copy - cols
    if zeros_after < 0:
        return None
    expected = np.pad(np.arange(cols), (first_copy, zeros_after), constant_values=-1)
    return first_copy if np.array_equal(copied, expected) else None


def _as_delay(node: Stream) -> _Delay | None:
    """Splits off the last factors to act, if they only put zeros before and after the results. Else None."""
    factors = factors_of(node.operand)
    # The factors on the left act last. As many of them as possible should form the delay.
    for count in range(len(factors), 0, -1):
        delaying, earlier = factors[:count], factors[count:]
        # The identity is all that is left if every factor belongs to the delay.
        matrix = compose(*earlier, Identity(node.operand.cols))
        fills_a_call = matrix.rows >= node.gives
        shortens_the_carry = matrix.rows < node.operand.rows
        if not (fills_a_call and shortens_the_carry):
            continue
        length = _zeros_before(delaying, matrix.rows)
        if length is None:
            continue
        if length == 0:
            # Nothing is delayed, but the zeros after the results need no longer be carried.
            return _Delay(0, matrix)
        if _commutes_with_delay(matrix, node):
            return _Delay(length, matrix)
    return None


def _commutes_with_delay(matrix: Formula, node: Stream) -> bool:
    """Whether x may be delayed instead of the matrix's results. A delay of x needs no carry."""
    return isinstance(matrix, Identity | Conv) and matrix.cols == node.takes == node.gives


@rule(Stream, "stream-delay", _where(_as_delay))
def delay(node: Stream, _: None) -> Formula:
    """stream(Z · A) = stream(A) · stream(I(b, d + b), b, b), where Z puts d zeros before A's results

    Z may also put zeros after them. Each call takes b inputs. I(b, d + b) sees the latest d + b, and keeps
    the oldest b, so it delays x by d. With b = 4 and d = 1, the call that takes x[4:8] hands x[3:7] to A.
    """
    found = _as_delay(node)
    assert found is not None
    takes = node.takes
    keep_oldest = pad(rows=takes, cols=found.length + takes)
    delayed_x = _streamed(keep_oldest, takes, takes)
    return compose(_streamed(found.matrix, takes, node.gives), delayed_x)


def _by_blocks(node: Stream) -> Formula | None:
    """The result of the rule `stream-blocks`, or None if it does not apply.

    The matrix must split x into channels, apply a matrix of blocks, and interleave the results.
    """
    factors = list(factors_of(node.operand))
    y_channels = x_channels = 1
    if isinstance(interleave := factors[0], nodes.Stride) and len(factors) > 1:
        y_channels = interleave.n // interleave.s
        del factors[0]
    if isinstance(split := factors[-1], nodes.Stride) and len(factors) > 1:
        x_channels = split.s
        del factors[-1]
    if len(factors) > 1 or not 1 < max(y_channels, x_channels) <= _MOST_BLOCKS:
        return None
    if node.gives % y_channels or node.takes % x_channels:
        return None
    block_shape = (node.operand.rows // y_channels, node.operand.cols // x_channels)
    channel_takes, channel_gives = node.takes // x_channels, node.gives // y_channels
    streams = _each_block_streamed(factors[0], block_shape, channel_takes, channel_gives)
    if streams is None:
        return None
    # The same two permutations as in the matrix, but at the size of one call.
    interleave_y, split_x = stride(node.gives, channel_gives), stride(node.takes, x_channels)
    return compose(interleave_y, streams, split_x)


def _each_block_streamed(
    matrix: Formula, block_shape: tuple[int, int], takes: int, gives: int
) -> Formula | None:
    """The matrix with stream(A, takes, gives) for each block A. None unless it is built from such blocks."""
    if matrix.shape == block_shape:
        return _streamed(matrix, takes, gives)
    block_rows, block_cols = block_shape
    if matrix.rows % block_rows or matrix.cols % block_cols:
        return None
    if isinstance(matrix, nodes.DirectSum) and len(set(matrix.operands)) == 1:
        matrix = nodes.Tensor((Identity(len(matrix.operands)), matrix.operands[0]))
    match matrix:
        case Zero():
            return Zero(matrix.rows // block_rows * gives, matrix.cols // block_cols * takes)
        case nodes.Tensor((Identity(count), block)) if block.shape == block_shape:
            # Equal blocks become one stream, on channels that are interleaved before it and split after it.
            interleave = stride(count * takes, takes)
            on_all_channels = between(1, _streamed(block, takes, gives), count)
            split = stride(count * gives, count)
            return compose(split, on_all_channels, interleave)
        case nodes.DirectSum() | nodes.HStack() | nodes.VStack() | nodes.Sum() | nodes.Scaled():
            parts = [_each_block_streamed(child, block_shape, takes, gives) for child in matrix.children]
            streamed = [part for part in parts if part is not None]
            return matrix.with_children(streamed) if len(streamed) == len(parts) else None
    return None


@rule(Stream, "stream-blocks", _where(_by_blocks))
def blocks(node: Stream, _: None) -> Formula:
    """stream(L · (A ⊕ B) · L) = L · (stream(A) ⊕ stream(B)) · L, and likewise for a row or column of blocks

    The L on the right splits x into channels, and the one on the left interleaves those of y.
    """
    result = _by_blocks(node)
    assert result is not None
    return result


def _has_unmixed_channels(node: Stream) -> bool:
    """Whether the matrix is A ⊗ I(c)."""
    return has_channels(node) and isinstance(node.operand.children[-1], Identity)


def _has_parts(node: Stream) -> bool:
    return (
        isinstance(node.operand, nodes.Sum)
        or has_channels(node)
        or _as_delay(node) is not None
        or _by_blocks(node) is not None
    )


def _another_rule_wins(node: Stream, _: Site) -> bool:
    """Whether the planner can skip `overlap-add`, which runs the stream whole."""
    if has_filter_rule(node):
        return True
    if not _may_be_quicker_in_parts(node):
        # The rules above do not apply.
        return False
    if has_gain(node) or _has_param_gain(node) or _has_unmixed_channels(node):
        return True
    # Other parts are sure to win only if the carry is long.
    reaches_many_calls = node.operand.rows > _MOST_CONTESTED_CALLS * node.gives
    return reaches_many_calls and _has_parts(node)


@rule(Stream, "overlap-add", when(_has_carry), yields=_another_rule_wins)
def overlap_add(node: Stream, _: None) -> Formula:
    """stream(A), as it is defined: the results that do not leave are added to those of the next call"""
    return node
