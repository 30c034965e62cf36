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
_OPERANDS = {"add_doubles": "ab", "sub_doubles": "ab", "mul_doubles": "abmr", "reduce_doubles": "amr"}


class Doubles(NamedTuple):
    """One width of register, in both its types."""

    integers: Register
    doubles: Register
    as_doubles: str
    as_integers: str
    nearest: str
    """Rounds to a whole number."""
    constraint: str


def with_doubles(
    widths: Sequence[Doubles], first_lane: str
) -> tuple[tuple[Register, ...], dict[str, Helper]]:
    """The widest comes first. Single values go through the narrowest, whose lane 0 `first_lane` gives."""
    registers, helpers = [], dict[str, Helper]()
    for width in widths:
        lanes, splat = width.integers.lanes, width.doubles.operations["splat"]
        calls = {
            name: _call(f"{name}{lanes}", [f"{{{i}}}" for i in range(len(o))])
            for name, o in _OPERANDS.items()
        }
        operations = {**width.integers.operations, **calls, "double": width.as_integers.format(splat)}
        registers.append(
            replace(
                width.integers, scalar=UINT64_AND_DOUBLES, operations=operations, pipes=width.doubles.pipes
            )
        )
        helpers |= _helpers(width)
    narrow, single = registers[-1], plain(UINT64)
    spread = [narrow.operations["splat"].format(f"{{{i}}}") for i in range(4)]
    own = {name: first_lane.format(narrow.operations[name].format(*spread)) for name in _OPERANDS}
    own["double"] = first_lane.format(narrow.operations["double"])
    return (
        *registers,
        replace(single, scalar=UINT64_AND_DOUBLES, operations={**single.operations, **own}),
    ), helpers


def _call(helper: str, *arguments: Sequence[str]) -> str:
    return f"@{helper}({', '.join(argument for group in arguments for argument in group)})"


def _kept(width: Doubles) -> Helper:
    kind = width.doubles.c_type
    lines = (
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


def _helpers(width: Doubles) -> dict[str, Helper]:
    lanes, kind, spelled = width.doubles.lanes, width.doubles.c_type, width.doubles.operations
    (store,), load = width.doubles.stores[lanes], width.doubles.loads[lanes]

    def kept(value: str) -> str:
        return _call(f"kept{lanes}", [value])

    def less(*operands: str) -> str:
        return _call(f"less_product{lanes}", operands)

    def quotient(value: str) -> str:
        return f"const {kind} q = {width.nearest.format(spelled['mul'].format(value, 'r'))};"

    def operation(name: str, summary: str, lines: Sequence[str], result: str) -> tuple[str, Helper]:
        casts = ", ".join(f"{o} = {width.as_doubles.format(f'{o}_bits')}" for o in _OPERANDS[name])
        body = (f"const {kind} {casts};", *lines, f"return {width.as_integers.format(kept(result))};")
        parameters = tuple(f"{width.integers.c_type} {o}_bits" for o in _OPERANDS[name])
        return f"{name}{lanes}", Helper(summary, width.integers.c_type, parameters, body)

    fused = (
        "#ifdef SIMDE_VERSION",
        f"double x[{lanes}], y[{lanes}], z[{lanes}];",
        *(f"{store.format(array, v=value)};" for array, value in zip("xyz", "abc", strict=True)),
        "/* -ffast-math would split a plain call into a product and a sum. */",
        "double (*volatile const fused)(double, double, double) = fma;",
        f"for (int i = 0; i < {lanes}; i++) z[i] = fused(-x[i], y[i], z[i]);",
        f"return {load.format('z')};",
        *("#else", f"return {spelled['fnma'].format('a', 'b', 'c')};", "#endif"),
    )
    product = f"const {kind} h = {kept(spelled['mul'].format('a', 'b'))};", quotient("h")
    return {
        f"kept{lanes}": _kept(width),
        f"less_product{lanes}": Helper(
            "c - a b, rounded only once. SIMDe's own may round twice",
            kind,
            tuple(f"{kind} {o}" for o in "abc"),
            fused,
        ),
    } | dict(
        [
            operation("add_doubles", "a + b", (), spelled["add"].format("a", "b")),
            operation("sub_doubles", "a - b", (), spelled["sub"].format("a", "b")),
            operation(
                "mul_doubles",
                "a b less the nearest multiple of m, or one near that. r is 1/m",
                product,
                spelled["sub"].format(kept(less("q", "m", "h")), kept(less("a", "b", "h"))),
            ),
            operation(
                "reduce_doubles", "a less the nearest multiple of m", [quotient("a")], less("q", "m", "a")
            ),
        ]
    )
