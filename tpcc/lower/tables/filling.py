"""The loops with which `init` fills a table of roots of unity."""

from __future__ import annotations

from collections.abc import Callable
from math import lcm

import numpy as np

from tpcc.codelet.expand import arithmetic_for
from tpcc.ir.body import Coefficient
from tpcc.ir.expressions import INT64, Address, Integer, Variable, linear, operation, times, variables
from tpcc.ir.index import Index
from tpcc.ir.loops import ComplexRoot, Fill, Let, Loop, ModularRoot, Statement
from tpcc.ir.rings import Ring
from tpcc.ir.sources import Factor, Powers, QuadraticPowers, TwiddlePowers, product_of
from tpcc.ir.tables import ConstantTable
from tpcc.kernel.arithmetic import Modular
from tpcc.kernel.dtypes import arithmetic_of

LANE = Variable("lane", INT64)

Number = Callable[[str, int], Integer]
"""Gives what stands in the C for a named number: the number itself, or a parameter."""


def literal(_name: str, value: int) -> Integer:
    return value


def filling_loop(table: ConstantTable, start: Variable) -> Statement:
    """Loops over the table's rows, and inside them over the lanes. The body fills that lane of each slot."""
    slots = [slot for slot in table.slots if isinstance(slot, Coefficient)]
    rows = {loop: Variable(f"i{loop}", INT64) for loop in table.loops}
    counters = {loop: Variable(f"c{loop}", INT64) for loop in range(len(table.segments.extents))}
    roots = [_root(slot, counters) for slot in slots]
    used = {counter for root in roots for counter in variables(root.exponent)}
    body: list[Statement] = []
    for loop, counter in counters.items():
        if counter in used:
            # The table has just one row for a loop that it does not depend on.
            body.append(Let(counter, counter_in(table, loop, rows.get(loop, 0))))
    row_start = [(table.stride(loop), row) for loop, row in rows.items()]
    place = [*row_start, (1, LANE)]
    body += [Fill(Address(start, linear(place, i * table.width)), root) for i, root in enumerate(roots)]
    nest = Loop(LANE, 0, table.width, tuple(body))
    for loop in reversed(table.loops):
        nest = Loop(rows[loop], 0, table.segments.counts[loop], (nest,))
    return nest


def counter_in(table: ConstantTable, loop: int, row: Integer, number: Number = literal) -> Integer:
    """The iteration of a pass's loop that this lane of this row serves."""
    segments = table.segments
    step, is_strided = segments.steps[loop], segments.register.strided
    start = linear([(step, row)])
    if is_strided and step > 1:
        start = linear([(step, row), (1, LANE)])
    if segments.is_ragged(loop):
        # The last segment starts early. In a strided register, the lanes past the end repeat the last entry.
        last = number("last", segments.extents[loop] - (1 if is_strided else step))
        start = operation("?:", operation("<", start, last), start, last)
    # Each bit of the lane number that belongs to this loop adds its weight: weight·((lane >> bit) & 1).
    bits = [
        (weight, operation("&", operation(">>", LANE, bit), 1))
        for bit, (loop_of_bit, weight) in enumerate(segments.bits)
        if loop_of_bit == loop
    ]
    return linear([(1, start), *bits])


def _root(slot: Coefficient, counters: dict[int, Variable]) -> ComplexRoot | ModularRoot:
    moving = [factor for factor in slot.factors if not factor.position.is_fixed]
    order = order_of(slot)
    return root_with(slot, linear((1, exponent_of(factor, order, counters)) for factor in moving))


def order_of(slot: Coefficient) -> int:
    """The moving factors multiply to one root w, of this order."""
    moving = (source for source, position in slot.factors if not position.is_fixed)
    return lcm(*(source.order for source in moving if isinstance(source, Powers)))


def root_with(slot: Coefficient, exponent: Integer) -> ComplexRoot | ModularRoot:
    """The slot's value, where w has this exponent. The fixed factors multiply to re + im·i."""
    fixed = [Factor(source, Index(at.offset, ())) for source, at in slot.factors if at.is_fixed]
    (re,), (im,) = slot.ring.parts(product_of(fixed, [], slot.ring))
    # The root w times re + im·i has the real part re·Re(w) − im·Im(w), and the imaginary part
    # im·Re(w) + re·Im(w).
    weights = (im, re) if slot.part else (re, -im)
    return root_of(slot.ring, order_of(slot), exponent, weights, slot.column)


def root_of(
    ring: Ring, order: int, exponent: Integer, weights: tuple[float, float], column: int = 0
) -> ComplexRoot | ModularRoot:
    """a·Re(w) + b·Im(w), where w = w(order, exponent) and (a, b) are the weights.

    For residues, column 0 is that value, and column 1 is its quotient ⌊value·2^bits / modulus⌋.
    The quotient speeds up products by the value.
    """
    arithmetic = arithmetic_of(ring.scalar, ring.modulus)
    if not isinstance(arithmetic, Modular):
        return ComplexRoot(exponent, order, weights)
    (re,), (im,) = ring.parts(ring.field.roots(order, np.array([1])))
    a, b = (int(weight) % arithmetic.modulus for weight in weights)
    return ModularRoot(
        exponent=operation("%", exponent, order),
        base=(int(re), int(im)),
        weights=(a, b),
        modulus=arithmetic.modulus,
        scalar=ring.scalar,
        quotient_bits=column * ring.scalar.bits,
        as_double=arithmetic_for(ring).HOLDS_DOUBLES,
    )


def exponent_of(factor: Factor, order: int, counters: dict[int, Variable]) -> Integer:
    """The factor's entry is w(order) to this power."""
    source, position = factor
    p = linear(((position.strides[loop], counter) for loop, counter in counters.items()), position.offset)
    assert isinstance(source, Powers)
    exponent = exponent_at(source, p)
    if order == source.order:
        return exponent
    # w(source.order) is w(order) to the power order / source.order.
    return linear([(order // source.order, operation("%", exponent, source.order))])


def exponent_at(source: Powers, p: Integer, number: Number = literal) -> Integer:
    """The source's entry p is w(source.order) to this power."""
    if isinstance(source, TwiddlePowers):
        width = number("width", source.width)
        row, column = operation("/", p, width), operation("%", p, width)
        return linear([times(number("multiplier", source.multiplier), operation("*", row, column))])
    assert isinstance(source, QuadraticPowers)
    # Horner's form, (quadratic·p + linear)·p + constant. The remainder keeps the product small.
    slope = number("linear", source.linear)
    if source.quadratic:
        slope = linear([times(number("quadratic", source.quadratic), p), (1, slope)])
        slope = operation("%", slope, number("period", source.order))
    return linear([(1, operation("*", slope, p)), (1, number("constant", source.constant))])
