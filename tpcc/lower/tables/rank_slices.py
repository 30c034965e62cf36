"""The loop with which a rank fills its slice of a diagonal."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tpcc.backends.isa.scalar import plain
from tpcc.formula import nodes
from tpcc.formula.printing import outline
from tpcc.formula.vectors import RankSlice
from tpcc.ir.expressions import INT64, Address, Array, Integer, Pointer, Variable, linear, operation
from tpcc.ir.index import Index
from tpcc.ir.loops import Fill, Function, Let, Loop, Module, Runs, Statement, Store
from tpcc.ir.passes import Phase
from tpcc.ir.rings import Ring
from tpcc.ir.sources import Factor, Powers, Source, TwiddlePowers, check_table_length, source_of
from tpcc.kernel.dtypes import UINT64, ScalarType
from tpcc.lower.construct.ranges import Ranges
from tpcc.lower.tables.filling import exponent_of, root_of
from tpcc.machine.lowering import Machine

RANK = Variable("rank", INT64)
_OWN = Variable("i", INT64)
"""A position in the slice."""
_ENTRY = Variable("entry", INT64)
"""The entry of the diagonal that belongs there."""
# Roots of unity up to this order always come from a static table.
_LONGEST_ALWAYS_STATIC = 64
# The C works out exponents in int64_t. A twiddle factor's exponent is below order·multiplier. This limit on
# that product leaves 3 bits for finding the octant.
_WIDE_EXPONENT_LIMIT = 1 << 60
# Other exponents are products of two numbers below the order, so the order must be below this limit.
# The same limit holds for all roots that are worked out in float.
_NARROW_ORDER_LIMIT = 1 << 31


def scalar_of(slice_: RankSlice, machine: Machine) -> ScalarType:
    """Constants are held as the lanes' scalars, and params as the caller gives them."""
    return machine.argument_scalar if slice_.constants is None else machine.dtype.scalar


def filling_module(slice_: RankSlice, ranks: int, machine: Machine, planes: Sequence[str] = ()) -> Module:
    """`planes` names the pointers of the param that the slice is taken from. Constants have none."""
    scalar, parts = scalar_of(slice_, machine), slice_.parts
    # The passes load the slice like a param, so it holds residues as integers and never as doubles.
    ring = Ring.of(UINT64 if scalar.holds_doubles else scalar, machine.dtype.arithmetic.modulus, parts)
    own = Variable("own", Pointer(scalar))
    places = [Address(own, linear([(parts, _OWN)], part)) for part in range(parts)]
    pointers = [Variable(name, Pointer(scalar, is_const=True)) for name in planes]
    arrays = []
    body: list[Statement]
    if pointers:
        body = _copies(pointers, places)
    elif roots := _computed_roots(_source(slice_, ring), machine):
        body = _fills(roots, ring, places)
    else:
        arrays = [_static_table(slice_, ring, machine)]
        body = _copies(arrays, places)
    loop = Loop(_OWN, 0, len(slice_), (Let(_ENTRY, _entry(slice_, ranks)), *body))
    heading = [f"This rank's slice of {outline(slice_.diagonal)}"]
    function = Function("fill", (own, *pointers, RANK), (loop,), heading)
    phase: Phase = "prepare" if pointers else "init"
    return Module([function], {phase: function}, arrays, {own: parts * len(slice_)}, 0)


def _entry(slice_: RankSlice, ranks: int) -> Integer:
    """The diagonal's entry for position i of the slice. The ranks take runs of `stride` elements in turn.

    With 2 ranks and a stride of 3, rank 1 has the positions 3, 4, 5, 9, 10, 11, … of the whole vector. Each
    entry of the diagonal serves `repeats` positions in a row, and after its last entry it starts again.
    """
    stride = slice_.stride
    run, in_run = _divided(_OWN, stride), _remainder(_OWN, stride)
    position = linear([(stride * ranks, run), (stride, RANK), (1, in_run)])
    entry = _divided(position, slice_.repeats)
    # The remainder is needed only if the last rank's last position passes the diagonal's end.
    last_run, last_in_run = divmod(len(slice_) - 1, stride)
    last_position = stride * (ranks * last_run + ranks - 1) + last_in_run
    if last_position // slice_.repeats >= slice_.diagonal.rows:
        return _remainder(entry, slice_.diagonal.rows)
    return entry


def _divided(value: Integer, divisor: int) -> Integer:
    return value if divisor == 1 else operation("/", value, divisor)


def _remainder(value: Integer, divisor: int) -> Integer:
    return 0 if divisor == 1 else operation("%", value, divisor)


def _copies(planes: Sequence[Variable | Array], places: Sequence[Address]) -> list[Statement]:
    """Copies each part of the entry. The whole diagonal is in one plane, or has one for each part."""
    parts_per_plane = len(places) // len(planes)
    body: list[Statement] = []
    for part, place in enumerate(places):
        plane, offset = divmod(part, parts_per_plane)
        origin = Address(planes[plane], linear([(parts_per_plane, _ENTRY)], offset))
        value = Variable(f"v{part}", plain(place.scalar))
        body += [Let(value, Runs(1, (origin,))), Store(Runs(1, (place,)), value)]
    return body


def _source(slice_: RankSlice, ring: Ring) -> Source:
    if isinstance(node := slice_.diagonal, nodes.Twiddle):
        return TwiddlePowers(node.n, node.s, -node.k % node.n)
    assert slice_.constants is not None
    return source_of(slice_.constants, ring)


def _computed_roots(source: Source, machine: Machine) -> Powers | None:
    """The source if `init` should work out its roots, or None if they come from a static table."""
    if machine.constant_tables or not isinstance(source, Powers) or source.order <= _LONGEST_ALWAYS_STATIC:
        return None
    is_wide = machine.dtype.arithmetic.is_exact or machine.target.style.fills_tables_in_double
    if isinstance(source, TwiddlePowers) and is_wide:
        # `_fills` takes the conjugate where that has the smaller multiplier.
        multiplier = min(source.multiplier, source.order - source.multiplier)
        fits = source.order * multiplier < _WIDE_EXPONENT_LIMIT
    else:
        fits = source.order < _NARROW_ORDER_LIMIT
    return source if fits else None


def _fills(source: Powers, ring: Ring, places: Sequence[Address]) -> list[Statement]:
    order = source.order
    # The position in the source is the counter of loop 0, which is `_ENTRY`.
    at_entry, counters = Index(offset=0, strides=(1,)), {0: _ENTRY}
    if isinstance(source, TwiddlePowers) and 2 * source.multiplier > order:
        # The conjugate has the smaller exponents. If its exponent is e, the root's own is order − e.
        of_conjugate = exponent_of(Factor(source.conjugate(), at_entry), order, counters)
        exponent = operation("-", order, operation("%", of_conjugate, order))
    else:
        exponent = exponent_of(Factor(source, at_entry), order, counters)
    real_part, imaginary_part = (1, 0), (0, 1)
    # A real slice has only the first place.
    parts = zip(places, (real_part, imaginary_part), strict=False)
    return [Fill(place, root_of(ring, order, exponent, weights)) for place, weights in parts]


def _static_table(slice_: RankSlice, ring: Ring, machine: Machine) -> Array:
    """The whole diagonal, since all the ranks run the same C."""
    diagonal = slice_.diagonal
    check_table_length(diagonal.rows, diagonal.place)
    values = _source(slice_, ring).values(np.arange(diagonal.rows), ring)
    scalars = np.stack(ring.parts(values)[: slice_.parts], axis=1)
    if range_ := Ranges(machine).of_lists(slice_):
        scalars = np.rint(np.ldexp(scalars, -range_.exponent(ring.scalar))).astype(np.int64)
    return Array(ring.scalar, ring.scalar.rounded(scalars).tobytes(), "constants1", outline(diagonal))
