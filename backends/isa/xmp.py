"""The Cray X-MP's vector unit, in portable C: 64-element registers, a vector length, strided access."""

from __future__ import annotations

from tpcc.backends.isa.scalar import plain
from tpcc.kernel.dtypes import SCALAR_TYPES, ScalarType
from tpcc.machine.registers import Pipes, Register
from tpcc.machine.target import Target

_LANES = 64
_INSTRUCTIONS = {
    "splat": ("{T} *r, {T} s", "r[i] = s"),
    "add": ("{T} *r, const {T} *a, const {T} *b", "r[i] = a[i] + b[i]"),
    "sub": ("{T} *r, const {T} *a, const {T} *b", "r[i] = a[i] - b[i]"),
    "mul": ("{T} *r, const {T} *a, const {T} *b", "r[i] = a[i] * b[i]"),
    "mullo": ("{T} *r, const {T} *a, const {T} *b", "r[i] = 1u * a[i] * b[i]"),
    "mulhi": ("{T} *r, const {T} *a, const {T} *b", "r[i] = (uint32_t)((uint64_t)a[i] * b[i] >> 32)"),
    "reduce": ("{T} *r, const {T} *a, const {T} *b", "r[i] = a[i] < b[i] ? a[i] : a[i] - b[i]"),
    "keep": ("{T} *r, const {T} *a, const {T} *b", "r[i] = b[i] > 0 ? a[i] : 0"),
    "neg": ("{T} *r, const {T} *a", "r[i] = -a[i]"),
    "copy": ("{T} *r, const {T} *a", "r[i] = a[i]"),
    "saturate": (
        "{T} *r, const {T} *a, const {T} *b, const {T} *c",
        "r[i] = a[i] > b[i] ? (a[i] < c[i] ? a[i] : c[i]) : a[i] <= b[i] ? b[i] : 0",
    ),
    "load": ("{T} *r, const {S} *p, ptrdiff_t stride", "r[i] = p[i * stride]"),
    "store": ("{S} *p, ptrdiff_t stride, const {T} *a", "p[i * stride] = {a}"),
    "gather": ("{T} *r, const {S} *p, ptrdiff_t stride, const int32_t *at", "r[i] = p[i * stride + at[i]]"),
    "scatter": ("{S} *p, ptrdiff_t stride, const int32_t *at, const {T} *a", "p[i * stride + at[i]] = {a}"),
}


def _registers(scalar: ScalarType) -> tuple[Register, ...]:
    operations = {name: name for name in _INSTRUCTIONS}
    if scalar.arithmetic == "modular":
        operations["mul"] = "mullo"
    # An instruction starts up, and then takes its elements one at a time.
    pipes = Pipes().slowed(4 + _LANES)
    return Register(scalar.c_name, scalar, _LANES, operations, {}, {}, strided=True, pipes=pipes), plain(
        scalar
    )


XMP = Target(
    "xmp",
    "C in the style of the Cray X-MP: 64-element registers, a vector length and strided loads",
    {scalar: _registers(scalar) for scalar in SCALAR_TYPES},
    instructions=_INSTRUCTIONS,
)
