"""The Cray X-MP's vector unit, in portable C: 64-element registers, a vector length, strided access."""

from __future__ import annotations

from dataclasses import replace

from tpcc.backends.isa.scalar import plain
from tpcc.backends.isa.scalar_helpers import HELPERS
from tpcc.kernel.dtypes import DOUBLE, FLOAT, Q63, UINT32, UINT64, ScalarType
from tpcc.machine.prices import Effort
from tpcc.machine.registers import Register
from tpcc.machine.target import Target

_LANES = 64
_START_UP_CYCLES = 4
_MOVES = {
    "splat": ("{T} *r, {T} s", "r[i] = s"),
    "copy": ("{T} *r, const {T} *a", "r[i] = a[i]"),
    "load": ("{T} *r, const {S} *p, ptrdiff_t stride", "r[i] = ({T})p[i * stride]"),
    "store": ("{S} *p, ptrdiff_t stride, const {T} *a", "p[i * stride] = {a}"),
    "gather": (
        "{T} *r, const {S} *p, ptrdiff_t stride, const int32_t *at",
        "r[i] = ({T})p[i * stride + at[i]]",
    ),
    "scatter": ("{S} *p, ptrdiff_t stride, const int32_t *at, const {T} *a", "p[i * stride + at[i]] = {a}"),
}


def _registers(scalar: ScalarType) -> tuple[Register, ...]:
    single = plain(scalar)
    # An instruction starts up, and then takes its elements one at a time.
    effort = Effort(everything=_START_UP_CYCLES + _LANES)
    vector = Register(
        scalar.c_name, scalar, _LANES, single.operations, loads={}, stores={}, strided=True, effort=effort
    )
    return replace(vector, primitives=single.primitives), single


XMP = Target(
    "xmp",
    "C in the style of the Cray X-MP: 64-element registers, a vector length and strided loads",
    # The registers live in `work`, so a lane cannot be wider than a stored scalar. That rules out Q15
    # and Q31, which compute in twice their width.
    {scalar: _registers(scalar) for scalar in (FLOAT, DOUBLE, UINT32, UINT64, Q63)},
    moves=_MOVES,
    helpers=HELPERS,
)
