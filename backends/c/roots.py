"""The C function that computes one entry of a table of roots of unity, for each arithmetic."""

from __future__ import annotations

import numpy as np

from tpcc.backends.c.text import block, function, literals
from tpcc.backends.isa.scalar_helpers import HAS_128_BITS
from tpcc.codelet.expand import arithmetic_for
from tpcc.codelet.residues_in_doubles import ResiduesInDoubles
from tpcc.ir.expressions import operation, text
from tpcc.ir.loops import Root
from tpcc.kernel.dtypes import DOUBLE, ScalarType
from tpcc.machine.lowering import Machine

# Taylor's, for u = cos and v = sin. The first terms are added last, which keeps the error near one rounding.
_SERIES = (
    "const double square = angle * angle;",
    "double u = 1, v = 1;",
    "for (int i = 18; i > 2; i -= 2)",
    "    u = 1 - square / (i * (i - 1)) * u, v = 1 - square / (i * (i + 1)) * v;",
    "u = 1 - square / 2 * u, v = angle - angle * square / 6 * v;",
)


def root_function(prefix: str, machine: Machine) -> str:
    scalar = machine.dtype.scalar
    if scalar.arithmetic == "modular":
        return (
            _long_modular_root(prefix, scalar.holds_doubles) if scalar.bits == 64 else _modular_root(prefix)
        )
    return _floating_root(prefix, scalar.c_name, _precision(machine), machine.target.style.has_c_library)


def root_call(prefix: str, root: Root, machine: Machine) -> str:
    ring, order = root.ring, root.order
    if ring.modulus is None:
        weights = literals(root.weights, _precision(machine))
        return f"{prefix}_root({', '.join([text(root.exponent), str(order), *weights])})"
    (re,), (im,) = ring.parts(ring.field.roots(order, np.array([1])))
    a, b = (int(weight) % ring.modulus for weight in root.weights)
    numbers = [re, a, ring.modulus] if ring.scalar.bits == 64 else [re, im, a, b, ring.modulus]
    form = -1 if isinstance(arithmetic_for(ring), ResiduesInDoubles) else root.column * ring.scalar.bits
    arguments = [text(operation("%", root.exponent, order)), *literals(numbers, ring.scalar), str(form)]
    return f"({ring.scalar.c_name}){prefix}_root({', '.join(arguments)})"


def _precision(machine: Machine) -> ScalarType:
    return DOUBLE if machine.target.style.fills_tables_in_double else machine.dtype.scalar


def _modular_root(prefix: str) -> str:
    body = [
        "uint64_t u = 1, v = 0, t;",
        *block(
            "for (; k; k >>= 1)",
            [
                "if (k & 1) t = (u * re + (p - v) * im) % p, v = (u * im + v * re) % p, u = t;",
                "t = (re * re + (p - im) * im) % p, im = 2 * re * im % p, re = t;",
            ],
        ),
        "t = (a * u + b * v) % p;",
        "return bits ? (t << bits) / p : t;",
    ]
    head = "/* a u + b v modulo p for u + v i = (re + im i)^k, or so many bits of its quotient by p */\n"
    parameters = ["int64_t k", *(f"uint64_t {name}" for name in ("re", "im", "a", "b", "p")), "int bits"]
    return head + function(f"static uint64_t {prefix}_root", parameters, body)


def _long_modular_root(prefix: str, with_doubles: bool) -> str:
    product = [
        HAS_128_BITS,
        "return (uint64_t)(__extension__((unsigned __int128)a * b % p));",
        "#else",
        "uint64_t t = 0;",
        "for (; b; b >>= 1, a = a >= p - a ? a - (p - a) : 2 * a)",
        "    if (b & 1) t = t >= p - a ? t - (p - a) : t + a;",
        "return t;",
        "#endif",
    ]

    body = [
        "uint64_t quotient = 0;",
        *block(
            "for (; k; k >>= 1)",
            [f"if (k & 1) t = {prefix}_root_times(t, w, p);", f"w = {prefix}_root_times(w, w, p);"],
        ),
        *block(
            "if (bits < 0)",
            ["const double nearest = t > p / 2 ? -(double)(p - t) : (double)t;", "memcpy(&t, &nearest, 8);"],
        )
        * with_doubles,
        *block(
            "for (int i = 0; i < bits; i++)",
            ["quotient = 2 * quotient + (t >= p - t);", "t = t >= p - t ? t - (p - t) : 2 * t;"],
        ),
        "return bits > 0 ? quotient : t;",
    ]
    double = "; or if bits < 0, its double" * with_doubles
    head = f"/* t w^k modulo p; or so many bits of its quotient by p{double} */\n"
    parameters = ["int64_t k", *(f"uint64_t {name}" for name in "wtp"), "int bits"]
    times = function(f"static uint64_t {prefix}_root_times", [f"uint64_t {name}" for name in "abp"], product)
    return f"/* a b modulo p */\n{times}\n\n{head}" + function(
        f"static uint64_t {prefix}_root", parameters, body
    )


def _floating_root(prefix: str, c_scalar: str, precision: ScalarType, has_library: bool) -> str:
    wide, f = precision.c_name, precision.suffix
    # A small core converts 64 bits through double precision.
    cast = f"({wide})" + "(uint32_t)" * (precision != DOUBLE)
    body = [
        "const int64_t octant = 8 * (k % n) / n, past = 8 * (k % n) - octant * n;",
        f"const {wide} share = {cast}(octant % 2 ? n - past : past) / {cast}n;",
        f"const {wide} angle = 0.78539816339744830962{f} * share;",
        *([f"const {wide} u = cos{f}(angle), v = sin{f}(angle);"] if has_library else _SERIES),
        f"const {wide} c = (octant + 1) / 2 % 2 ? v : u, s = (octant + 1) / 2 % 2 ? u : v;",
        f"return ({c_scalar})(a * (octant > 1 && octant < 6 ? -c : c) + b * (octant < 4 ? -s : s));",
    ]
    head = "/* a Re w + b Im w for w = exp(-2 pi i k / n), from an angle in the first octant */\n"
    parameters = ["int64_t k", "int64_t n", f"{wide} a", f"{wide} b"]
    return head + function(f"static {c_scalar} {prefix}_root", parameters, body)
