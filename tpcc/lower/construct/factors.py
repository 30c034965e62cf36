"""The pass for each kind of single factor: a block, a copy, a diagonal, or a sum of products."""

from __future__ import annotations

from dataclasses import replace
from math import inf, prod

import numpy as np

from tpcc.formula import nodes
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula
from tpcc.ir.index import Extents, Index, counter, tabulated
from tpcc.ir.passes import ONE, ZERO, Access, Block, Canonical, Masked, Pass, Product, Scale, Step, new_values
from tpcc.ir.sources import Factor, Source, check_table_length
from tpcc.lower.construct.regions import Region, Scope, Stored


def _loads(accesses: list[Access]) -> dict[int, Access]:
    return dict(zip(new_values(len(accesses)), accesses, strict=True))


def block_pass(formula: Formula, expansion: Formula, scope: Scope, inputs: list[Region], y: Region) -> Pass:
    """Element i of the formula's input is the first element of `inputs[i]`."""
    loads = _loads([access for x in inputs for access in x.parts(Index(0, ()), scope.parts)])
    writes = [access for i in range(formula.rows) for access in y.parts(Index(i, ()), scope.parts)]
    origin = _first_origin(formula) or scope.origin
    outputs = new_values(len(writes))
    step = Block(tuple(loads), outputs, scope.ring, formula, scope.parts, expansion, origin=origin)
    stores = list(zip(step.outputs, writes, strict=True))
    return Pass(scope.extents, loads, [step], stores, scope.phase)


def _first_origin(formula: Formula) -> str:
    origins = (term.origin for term in walk(formula))
    return next(filter(None, origins), "")


def copy_passes(formula: Formula, scope: Scope, x: Region, y: Region, x_parts: int = 0) -> list[Pass]:
    """For a matrix that only moves data and writes zeros.

    `x_parts` is 1 for a real x and 2 for a complex one; 0 means as in the scope. Missing parts become 0.
    """
    passes = []
    for extents, source, destination in _moves(formula):
        if prod(extents):
            loads = _loads(x.parts(source, x_parts or scope.parts)) if source else {}
            # y has at most two parts, and those that were not loaded get ZERO.
            stores = list(zip([*loads, ZERO, ZERO], y.parts(destination, scope.parts), strict=False))
            passes.append(Pass((*scope.extents, *extents), loads, [], stores, scope.phase))
    return passes


def conversion_pass(length: int, source: Scope, x: Region, destination: Scope, y: Region) -> Pass:
    """Changes the modulus: takes each real part of x as an integer in [0, modulus), and stores that in y."""
    along = counter(0, 1)
    loads = _loads(x.parts(along, 1))
    step = Canonical(tuple(loads), new_values(1), source.ring)
    stores = list(zip([*step.outputs, ZERO], y.parts(along, destination.parts), strict=False))
    return Pass((*source.extents, length), loads, [step], stores, source.phase)


def product_pass(
    rows: int,
    factor: tuple[Source | Stored, Index],
    scope: Scope,
    x: Region | None,
    y: Region,
    column: Index | None = None,
    terms: int | None = None,
) -> Pass:
    """y[i] = factor·x[i]; or with `terms`, the sum over k < terms of factor·x[column].

    `factor` is a list and a position in it. That position and `column` are functions of i and k. If x is
    None, its elements are all 1.
    """
    extents = (rows,) if terms is None else (rows, terms)
    row, parts = counter(0, len(extents)), scope.parts
    source, entry = factor
    loads = _loads(x.parts(column or row, parts)) if x else {}
    inputs = tuple(loads) if x else (ONE, ZERO)[:parts]
    outputs = new_values(parts)
    step: Step
    if isinstance(source, Stored):
        factor_loads = _loads(source.region.nested_to(len(scope.extents)).parts(entry, source.parts))
        loads |= factor_loads
        step = Product((*inputs, *factor_loads), outputs, scope.ring, source.conjugated, origin=scope.origin)
    else:
        # The surrounding loops all use the same constants.
        unmoved = (0,) * len(scope.extents)
        position = Index(entry.offset, (*unmoved, *entry.strides))
        radius = x.range.radius if x and x.range else inf
        step = Scale(inputs, outputs, scope.ring, (Factor(source, position),), radius, origin=scope.origin)
    stores = list(zip(outputs, y.parts(row, parts), strict=True))
    loops = (*scope.extents, *extents)
    return Pass(loops, loads, [step], stores, scope.phase, reduces=terms is not None)


def masked(product: Pass, mask: Access, masks_x: bool) -> Pass:
    """The sum of products, with one operand set to 0 wherever the mask is 0: x, or else the factor."""
    (step,) = product.steps
    parts = len(step.outputs)
    chosen = step.inputs[:parts] if masks_x else step.inputs[parts:]
    loads = _loads([mask])
    masking = Masked((*chosen, *loads), new_values(len(chosen)), step.ring)
    names = dict(zip(chosen, masking.outputs, strict=True))
    step = replace(step, inputs=tuple(names.get(value, value) for value in step.inputs))
    return replace(product, loads=product.loads | loads, steps=[masking, step])


def _moves(formula: Formula) -> list[tuple[Extents, Index | None, Index]]:
    """The loops, source and destination of each copy that makes up the formula. No source means zeros."""
    rows, cols = formula.shape
    along = counter(0, 1)
    match formula:
        case nodes.Identity() | nodes.Pad():
            kept = min(rows, cols)
            return [((kept,), along, along), ((rows - kept,), None, along.shifted(cols))]
        case nodes.Zero():
            return [((rows,), None, along)]
        case nodes.Ones(_, 1):
            return [((rows,), Index(0, (0,)), along)]
        case nodes.Reverse(n):
            return [((n,), Index(n - 1, (-1,)), along)]
        case nodes.Shift(n, k):
            k %= n
            return [((k,), along.shifted(n - k), along), ((n - k,), along, along.shifted(k))]
        case nodes.Stride(n, s):
            return _moves(nodes.DigitReversal((s, n // s)))
        case nodes.DigitReversal(radices):
            # For the radices 2, 3 and 4: y[12i + 4j + k] = x[i + 2j + 6k].
            read_strides = tuple(prod(radices[:i]) for i in range(len(radices)))
            write_strides = tuple(prod(radices[i + 1 :]) for i in range(len(radices)))
            return [(radices, Index(0, read_strides), Index(0, write_strides))]
        case nodes.CRT(radices, transposed):
            check_table_length(rows, formula.place)
            # For the radices 2 and 3, element k has the place 3·(k mod 2) + k mod 3.
            natural = np.arange(rows)
            places = np.zeros_like(natural)
            for radix in radices:
                places = places * radix + natural % radix
            return [((rows,), tabulated(places if transposed else np.argsort(places), 1), along)]
        case nodes.Windows(_, starts, length):
            # y[length·i + j] = x[starts[i] + j]
            first = tabulated(np.array(starts)[:, None], 2)
            source = first._replace(strides=(first.strides[0], 1))
            return [((len(starts), length), source, Index(0, (length, 1)))]
        case nodes.Pick(_, indices, False):
            return [((rows,), tabulated(np.array(indices), 1), along)]
    raise AssertionError(f"no rule has broken down {type(formula).__name__}")
