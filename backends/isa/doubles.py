"""Gives registers of 64-bit integers the operations on doubles that `codelet.residues_in_doubles` uses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tpcc.backends.isa.scalar import plain
from tpcc.kernel.dtypes import UINT64, UINT64_AND_DOUBLES
from tpcc.machine.registers import Helper, Register

# Clang for the MSVC target takes GNU C's asm, but does not define __GNUC__.
_HAS_GNU_ASM = "defined(__GNUC__) || defined(__clang__)"
# The names of each operation's operands, a letter each. m is the modulus, and r is 1/m.
_OPERANDS = {"add_doubles": "ab", "sub_doubles": "ab", "mul_doubles": "abmr", "reduce_doubles": "amr"}


class Doubles(NamedTuple):
    """One width of register, as integers and as doubles, with the C that casts the bits between them."""

    integers: Register
    doubles: Register
    as_doubles: str
    as_integers: str
    nearest: str
    """Rounds to a whole number."""
    constraint: str
    """The constraint that names such a register in GNU C's asm."""


def with_doubles(
    widths: Sequence[Doubles], first_lane: str
) -> tuple[tuple[Register, ...], dict[str, Helper]]:
    """A register for each width and then one for scalars, with the helpers that they call.

    `widths` starts with the widest. Scalars compute in the narrowest, and `first_lane` reads its lane 0.
    """
    vectors = [_vector_register(width) for width in widths]
    helpers: dict[str, Helper] = {}
    for width in widths:
        helpers |= _helpers(width)
    return (*vectors, _scalar_register(vectors[-1], first_lane)), helpers


def _vector_register(width: Doubles) -> Register:
    operations = dict(width.integers.operations)
    for name, operands in _OPERANDS.items():
        operations[name] = _call(f"{name}{width.integers.lanes}", _fields(len(operands)))
    # "double" is a constant: the bits of a double, in every lane.
    operations["double"] = width.as_integers.format(width.doubles.operations["splat"])
    effort = width.doubles.effort
    return replace(width.integers, scalar=UINT64_AND_DOUBLES, operations=operations, effort=effort)


def _scalar_register(vector: Register, first_lane: str) -> Register:
    """Each operation copies its operands to all lanes of `vector`, and takes lane 0 of the result."""
    single = plain(UINT64)
    most_operands = max(map(len, _OPERANDS.values()))
    splatted_fields = [vector.operations["splat"].format(field) for field in _fields(most_operands)]
    operations = dict(single.operations)
    for name in _OPERANDS:
        in_all_lanes = vector.operations[name].format(*splatted_fields)
        operations[name] = first_lane.format(in_all_lanes)
    operations["double"] = first_lane.format(vector.operations["double"])
    return replace(single, scalar=UINT64_AND_DOUBLES, operations=operations)


def _fields(count: int) -> list[str]:
    """{0}, {1}, … of a format string."""
    return [f"{{{i}}}" for i in range(count)]


def _call(helper: str, arguments: Sequence[str]) -> str:
    return f"@{helper}({', '.join(arguments)})"


def _kept(width: Doubles) -> Helper:
    kind = width.doubles.c_type
    lines = (
        # SIMDe's vector may not fit a real register, so there it passes through memory.
        f"#if ({_HAS_GNU_ASM}) && defined(SIMDE_VERSION)",
        '__asm__("" : "+m"(a));',
        f"#elif {_HAS_GNU_ASM}",
        f'__asm__("" : "+{width.constraint}"(a));',
        "#elif defined(_M_FP_FAST) || defined(__FAST_MATH__)",
        '#error "these residues need exact sums of doubles: build this file without /fp:fast or -ffast-math"',
        "#endif",
        "return a;",
    )
    summary = "Hides a from the optimizer: -ffast-math would regroup exact sums"
    return Helper(summary, kind, (f"{kind} a",), lines)


def _less_product(width: Doubles) -> Helper:
    doubles = width.doubles
    lanes, kind = doubles.lanes, doubles.c_type
    (store,) = doubles.stores[lanes]
    lines = (
        "#ifdef SIMDE_VERSION",
        f"double x[{lanes}], y[{lanes}], z[{lanes}];",
        *(f"{store.format(array, v=value)};" for array, value in zip("xyz", "abc", strict=True)),
        "/* -ffast-math would split a plain call into a product and a sum. */",
        "double (*volatile const fused)(double, double, double) = fma;",
        f"for (int i = 0; i < {lanes}; i++) z[i] = fused(-x[i], y[i], z[i]);",
        f"return {doubles.loads[lanes].format('z')};",
        "#else",
        f"return {doubles.operations['fnma'].format('a', 'b', 'c')};",
        "#endif",
    )
    parameters = f"{kind} a", f"{kind} b", f"{kind} c"
    return Helper("c - a b, rounded only once. SIMDe's own may round twice", kind, parameters, lines)


def _helpers(width: Doubles) -> dict[str, Helper]:
    lanes, kind, spelled = width.doubles.lanes, width.doubles.c_type, width.doubles.operations
    helpers = {f"kept{lanes}": _kept(width), f"less_product{lanes}": _less_product(width)}

    def kept(value: str) -> str:
        """The value, hidden from the optimizer."""
        return _call(f"kept{lanes}", [value])

    def less_product(a: str, b: str, c: str) -> str:
        return _call(f"less_product{lanes}", [a, b, c])

    def declare_quotient(value: str) -> str:
        nearest = width.nearest.format(spelled["mul"].format(value, "r"))
        return f"const {kind} q = {nearest};"

    def define(name: str, summary: str, lines: Sequence[str], result: str) -> None:
        """A helper that takes and gives the bits of doubles, as integers."""
        operands = _OPERANDS[name]
        parameters = tuple(f"{width.integers.c_type} {operand}_bits" for operand in operands)
        casts = ", ".join(f"{operand} = {width.as_doubles.format(operand + '_bits')}" for operand in operands)
        body = (f"const {kind} {casts};", *lines, f"return {width.as_integers.format(kept(result))};")
        helpers[f"{name}{lanes}"] = Helper(summary, width.integers.c_type, parameters, body)

    define("add_doubles", "a + b", [], spelled["add"].format("a", "b"))
    define("sub_doubles", "a - b", [], spelled["sub"].format("a", "b"))
    # Let h be the rounded product a·b, and q the whole number nearest to h·r. A fused multiply-add gives
    # both h − q·m and h − a·b exactly. Their difference is a·b − q·m.
    rounded_product = f"const {kind} h = {kept(spelled['mul'].format('a', 'b'))};"
    remainder = kept(less_product("q", "m", "h"))  # h − q·m
    error = kept(less_product("a", "b", "h"))  # h − a·b
    define(
        "mul_doubles",
        "a b less the nearest multiple of m, or one near that. r is 1/m",
        [rounded_product, declare_quotient("h")],
        spelled["sub"].format(remainder, error),
    )
    define(
        "reduce_doubles",
        "a less the nearest multiple of m",
        [declare_quotient("a")],
        less_product("q", "m", "a"),
    )
    return helpers
