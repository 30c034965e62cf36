"""The C function that computes one entry of a table of roots of unity, for each arithmetic."""

from __future__ import annotations

from string import Template

from tpcc.backends.c.spelling import Speller
from tpcc.backends.c.text import literals
from tpcc.backends.isa.scalar_helpers import HAS_128_BITS
from tpcc.ir.expressions import text
from tpcc.ir.loops import ComplexRoot, ModularRoot
from tpcc.kernel.dtypes import DOUBLE, ScalarType
from tpcc.machine.lowering import Machine

# k/n of a turn is `octant` whole eighths, and `past`/n of one more.
# The angle runs from the nearest axis, so backwards in an odd octant. u and v are its cosine and sine.
# They trade places in octants 1, 2, 5 and 6. The cosine is negative in octants 2 to 5.
_FLOATING = Template("""\
/* a Re w + b Im w for w = exp(-2 pi i k / n), from an angle in the first octant */
static $scalar $name(int64_t k, int64_t n, $wide a, $wide b)
{
    const int64_t octant = 8 * (k % n) / n, past = 8 * (k % n) - octant * n;
    const $wide share = $cast(octant % 2 ? n - past : past) / ${cast}n;
    const $wide angle = 0.78539816339744830962$suffix * share;
$cosine_and_sine
    const $wide c = (octant + 1) / 2 % 2 ? v : u, s = (octant + 1) / 2 % 2 ? u : v;
    return ($scalar)(a * (octant > 1 && octant < 6 ? -c : c) + b * (octant < 4 ? -s : s));
}""")

_BY_LIBRARY = Template("    const $wide u = cos$suffix(angle), v = sin$suffix(angle);")

# Taylor series for u = cos and v = sin, by Horner's rule. Up to π/4, the terms past angle^19 are below 1e-20.
# Adding the largest terms last keeps the error near one rounding.
_BY_SERIES = """\
    const double square = angle * angle;
    double u = 1, v = 1;
    for (int i = 18; i > 2; i -= 2)
        u = 1 - square / (i * (i - 1)) * u, v = 1 - square / (i * (i + 1)) * v;
    u = 1 - square / 2 * u, v = angle - angle * square / 6 * v;"""

# The numbers are unsigned, so −v·im is written (p − v)·im. Each sum of two products fits 64 bits, since
# either p is below 2^31, or im is 0 and one of the products is 0.
_MODULAR = Template("""\
/* a u + b v modulo p for u + v i = (re + im i)^k. With bits > 0, that times 2^bits / p */
static uint64_t $name(int64_t k, uint64_t re, uint64_t im, uint64_t a, uint64_t b, uint64_t p, int bits)
{
    uint64_t u = 1, v = 0, t;
    for (; k; k >>= 1) {
        if (k & 1) t = (u * re + (p - v) * im) % p, v = (u * im + v * re) % p, u = t;
        t = (re * re + (p - im) * im) % p, im = 2 * re * im % p, re = t;
    }
    t = (a * u + b * v) % p;
    return bits ? (t << bits) / p : t;
}""")

# `a >= p - b ? a - (p - b) : a + b` is a + b modulo p, without overflow. The last loop is a long division.
_LONG_MODULAR = Template("""\
/* a b modulo p */
static uint64_t ${name}_times(uint64_t a, uint64_t b, uint64_t p)
{
$has_128_bits
    return (uint64_t)(__extension__((unsigned __int128)a * b % p));
#else
    uint64_t t = 0;
    for (; b; b >>= 1, a = a >= p - a ? a - (p - a) : 2 * a)
        if (b & 1) t = t >= p - a ? t - (p - a) : t + a;
    return t;
#endif
}

/* t w^k modulo p. With bits > 0, that times 2^bits / p$or_double */
static uint64_t $name(int64_t k, uint64_t w, uint64_t t, uint64_t p, int bits)
{
    uint64_t quotient = 0;
    for (; k; k >>= 1) {
        if (k & 1) t = ${name}_times(t, w, p);
        w = ${name}_times(w, w, p);
    }$to_double
    for (int i = 0; i < bits; i++) {
        quotient = 2 * quotient + (t >= p - t);
        t = t >= p - t ? t - (p - t) : 2 * t;
    }
    return bits > 0 ? quotient : t;
}""")

_TO_DOUBLE = """
    if (bits < 0) {
        const double nearest = t > p / 2 ? -(double)(p - t) : (double)t;
        memcpy(&t, &nearest, 8);
    }"""


def define_root_function(speller: Speller) -> None:
    """Does nothing if the file has the function already."""
    name, scalar = _name(speller), speller.machine.dtype.scalar
    if not speller.statics.is_new(name):
        return
    # Reserves the name of the second function in `_LONG_MODULAR`.
    speller.statics.names[f"{name}_times"] = None
    if scalar.is_floating:
        speller.define(_floating(speller))
    elif scalar.bits < 64:
        speller.define(_MODULAR.substitute(name=name))
    else:
        speller.define(_long_modular(speller))


def root_call(root: ComplexRoot | ModularRoot, speller: Speller) -> str:
    name, exponent = _name(speller), text(root.exponent)
    if isinstance(root, ComplexRoot):
        weights = literals(root.weights, table_precision(speller.machine))
        return f"{name}({', '.join([exponent, text(root.order), *weights])})"
    if root.scalar.bits < 64:
        numbers = [*root.base, *root.weights, root.modulus]
    else:
        # Z_P[i] never has 64-bit lanes, so the imaginary parts are 0.
        numbers = [root.base[0], root.weights[0], root.modulus]
    # The C function takes a negative `bits` as a request for the residue as a double.
    bits = -1 if root.as_double else root.quotient_bits
    arguments = [exponent, *literals(numbers, root.scalar), str(bits)]
    return f"({root.scalar.c_name}){name}({', '.join(arguments)})"


def _name(speller: Speller) -> str:
    return f"{speller.lane_prefix}_root"


def table_precision(machine: Machine) -> ScalarType:
    return DOUBLE if machine.target.style.fills_tables_in_double else machine.dtype.scalar


def _floating(speller: Speller) -> str:
    precision = table_precision(speller.machine)
    types = {"scalar": speller.machine.dtype.c_scalar, "wide": precision.c_name, "suffix": precision.suffix}
    # A small core would convert a 64-bit integer to float by way of double, so it is cut to 32 bits first.
    cast = "(double)" if precision == DOUBLE else f"({precision.c_name})(uint32_t)"
    cosine_and_sine = _BY_SERIES
    if speller.target.style.has_c_library:
        speller.statics.headers.add("math.h")
        cosine_and_sine = _BY_LIBRARY.substitute(types)
    return _FLOATING.substitute(types, name=_name(speller), cast=cast, cosine_and_sine=cosine_and_sine)


def _long_modular(speller: Speller) -> str:
    doubles = {"or_double": "", "to_double": ""}
    if speller.machine.dtype.scalar.holds_doubles:
        speller.statics.headers.add("string.h")
        doubles = {"or_double": "; or if bits < 0, its double", "to_double": _TO_DOUBLE}
    return _LONG_MODULAR.substitute(doubles, name=_name(speller), has_128_bits=HAS_128_BITS)
