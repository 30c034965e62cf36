"""Constructors that keep trees flat and drop what has no effect. The sizes must already fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from tpcc.formula.nodes import (
    Combination,
    Compose,
    DirectSum,
    Formula,
    HStack,
    Identity,
    Pad,
    Scaled,
    Stride,
    Sum,
    Tensor,
    VStack,
    Zero,
)
from tpcc.formula.scalars import Scalar, multiply


def _flattened(kind: type[Combination], operands: Iterable[Formula]) -> list[Formula]:
    flat: list[Formula] = []
    for a in operands:
        if isinstance(a, kind):
            flat += a.children
        else:
            flat.append(a)
    return flat


def _joined(kind: type[Combination], operands: list[Formula]) -> Formula:
    return operands[0] if len(operands) == 1 else kind(tuple(operands))


def compose(*factors: Formula) -> Formula:
    kept = [a for a in _flattened(Compose, factors) if not isinstance(a, Identity)]
    return _joined(Compose, kept) if kept else Identity(factors[0].rows)


def tensor(*factors: Formula) -> Formula:
    kept: list[Formula] = []
    for a in _flattened(Tensor, factors):
        if isinstance(a, Identity) and kept and isinstance(kept[-1], Identity):
            kept[-1] = Identity(kept[-1].n * a.n)
        elif a != Identity(1):
            kept.append(a)
    return _joined(Tensor, kept) if kept else Identity(1)


def direct_sum(*blocks: Formula) -> Formula:
    """A 0×0 block is dropped, so a rule needs no special case for an empty block."""
    kept: list[Formula] = []
    for a in _flattened(DirectSum, blocks):
        if isinstance(a, Identity) and kept and isinstance(kept[-1], Identity):
            kept[-1] = Identity(kept[-1].n + a.n)
        elif a.shape != (0, 0):
            kept.append(a)
    return _joined(DirectSum, kept) if kept else Identity(0)


def add(*terms: Formula) -> Formula:
    return _joined(Sum, _flattened(Sum, terms))


def hstack(*blocks: Formula) -> Formula:
    return _joined(HStack, [a for a in _flattened(HStack, blocks) if a.cols])


def vstack(*blocks: Formula) -> Formula:
    return _joined(VStack, [a for a in _flattened(VStack, blocks) if a.rows])


def scaled(scalar: Scalar, operand: Formula) -> Formula:
    return operand if scalar == 1 else Scaled(operand, scalar)


def rescaled(scalar: Scalar, operand: Formula) -> Formula:
    """As `scaled`, but merges with a scalar that is already there."""
    if isinstance(operand, Scaled):
        return scaled(multiply(scalar, operand.scalar), operand.operand)
    return scaled(scalar, operand)


def pad(rows: int, cols: int) -> Formula:
    return Identity(rows) if rows == cols else Pad(rows, cols)


def stride(n: int, s: int) -> Formula:
    return Identity(n) if s in (1, n) else Stride(n, s)


def between(outer: int, operand: Formula, inner: int) -> Formula:
    """I(outer) ⊗ operand ⊗ I(inner)"""
    return tensor(Identity(outer), operand, Identity(inner))


def part(n: int, start: int, length: int) -> Formula:
    """Takes x[start : start + length] from n elements. Each Zero has no rows, so it only skips inputs."""
    return direct_sum(Zero(0, start), Identity(length), Zero(0, n - start - length))


def cropping(shape: Sequence[int], start: Sequence[int], block_shape: Sequence[int]) -> Formula:
    """Takes a block, with its corner at `start`, from a row-major array."""
    return tensor(*map(part, shape, start, block_shape))
