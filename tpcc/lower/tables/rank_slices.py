"""The loop with which a rank fills its share of a diagonal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tpcc.backends.isa.scalar import plain
from tpcc.formula import nodes
from tpcc.formula.printing import outline
from tpcc.formula.vectors import RankSlice
from tpcc.ir.expressions import INT64, Address, Array, Integer, Pointer, Variable, linear, operation
from tpcc.ir.index import Index
from tpcc.ir.loops import Fill, Function, Let, Loop, Module, Root, Runs, Statement, Store
from tpcc.ir.rings import Ring
from tpcc.ir.sources import Factor, Powers, Source, TwiddlePowers, check_table_length, source_of
from tpcc.kernel.dtypes import UINT64, ScalarType
from tpcc.lower.construct.ranges import Ranges
from tpcc.lower.tables.filling import exponent_of
from tpcc.machine.lowering import Machine

RANK = Variable("rank", INT64)
_OWN, _ENTRY = Variable("i", INT64), Variable("entry", INT64)
_LONGEST_ALWAYS_PRINTED = 64


def scalar_of(share: RankSlice, machine: Machine) -> ScalarType:
    """Constants are held as the lanes' scalars, and params as the caller gives them."""
    return machine.argument_scalar if share.constants is None else machine.dtype.scalar


def filling_module(share: RankSlice, ranks: int, machine: Machine, planes: Sequence[str] = ()) -> Module:
    """`planes` are the pointers of the param that it is taken from, if it is."""
    scalar, parts, stride = scalar_of(share, machine), share.parts, share.stride
    own = Variable("own", Pointer(scalar))
    places = [Address(own, linear([(parts, _OWN)], part)) for part in range(parts)]
    whole: list[Variable | Array] = [Variable(name, Pointer(scalar, is_const=True)) for name in planes]
    ring = Ring.of(UINT64 if scalar.holds_doubles else scalar, machine.dtype.modulus, parts)
    body: list[Statement] = []
    if not planes and _is_computed(source := _source(share, ring), machine):
        assert isinstance(source, Powers)
        body += [Fill(place, _root(source, ring, part)) for part, place in enumerate(places)]
    else:
        whole = whole or [_printed(share, ring, machine)]
        unit = parts // len(whole)
        for part, place in enumerate(places):
            value = Variable(f"v{part}", plain(scalar))
            origin = Address(whole[part // unit], linear([(unit, _ENTRY)], part % unit))
            body += [Let(value, Runs(1, (origin,))), Store(Runs(1, (place,)), value)]
    position = linear(
        [(stride * ranks, _divided(_OWN, stride)), (stride, RANK), (1, _remainder(_OWN, stride))]
    )
    whole_runs, rest = divmod(len(share) - 1, stride)
    last = stride * (ranks * whole_runs + ranks - 1) + rest
    entry = _divided(position, share.repeats)
    if last // share.repeats >= share.diagonal.rows:
        entry = _remainder(entry, share.diagonal.rows)
    pointers = [pointer for pointer in whole if isinstance(pointer, Variable)]
    heading = [f"This rank's share of {outline(share.diagonal)}"]
    function = Function(
        "fill", (own, *pointers, RANK), (Loop(_OWN, 0, len(share), (Let(_ENTRY, entry), *body)),), heading
    )
    arrays = [array for array in whole if isinstance(array, Array)]
    return Module(
        [function], {"prepare" if planes else "init": function}, arrays, {own: parts * len(share)}, 0
    )


def _divided(value: Integer, divisor: int) -> Integer:
    return value if divisor == 1 else operation("/", value, divisor)


def _remainder(value: Integer, divisor: int) -> Integer:
    return 0 if divisor == 1 else operation("%", value, divisor)


def _source(share: RankSlice, ring: Ring) -> Source:
    if isinstance(node := share.diagonal, nodes.Twiddle):
        return TwiddlePowers(node.n, node.s, -node.k % node.n)
    assert share.constants is not None
    return source_of(share.constants, ring)


def _is_computed(source: Source, machine: Machine) -> bool:
    """Its exponents must fit 64 bits, and on a small core its order 32."""
    if machine.constant_tables or not isinstance(source, Powers) or source.order <= _LONGEST_ALWAYS_PRINTED:
        return False
    is_wide = machine.dtype.modulus or machine.target.style.fills_tables_in_double
    if isinstance(source, TwiddlePowers) and is_wide:
        return source.order * min(source.multiplier, source.order - source.multiplier) < 1 << 60
    return source.order < 1 << 31


def _root(source: Powers, ring: Ring, part: int) -> Root:
    order = source.order
    # The conjugate has the smaller exponents.
    is_turned = isinstance(source, TwiddlePowers) and 2 * source.multiplier > order
    exponent = exponent_of(
        Factor(source.conjugate() if is_turned else source, Index(0, (1,))), order, {0: _ENTRY}
    )
    exponent = operation("-", order, operation("%", exponent, order)) if is_turned else exponent
    return Root(ring, order, exponent, (0, 1) if part else (1, 0), 0)


def _printed(share: RankSlice, ring: Ring, machine: Machine) -> Array:
    """The whole diagonal, since all the ranks run the same C."""
    check_table_length(length := share.diagonal.rows, share.diagonal.place)
    scalars = np.stack(
        ring.parts(_source(share, ring).values(np.arange(length), ring))[: share.parts], axis=1
    )
    if range_ := Ranges(machine).of_lists(share):
        scalars = np.rint(np.ldexp(scalars, -range_.exponent(ring.scalar))).astype(np.int64)
    return Array(ring.scalar, ring.scalar.rounded(scalars).tobytes(), "constants1", outline(share.diagonal))
