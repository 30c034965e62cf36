"""Plain C, and plain C in the style of a signal processor."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from tpcc.backends.isa.deferred import primitives_in
from tpcc.backends.isa.scalar_helpers import HELPERS
from tpcc.backends.isa.short_floats import scalar_moves
from tpcc.kernel.dtypes import Q15, Q15_HALVING, Q31, Q63, SCALAR_TYPES, UINT16, UINT32, UINT64, ScalarType
from tpcc.machine.prices import Effort
from tpcc.machine.registers import Moves, Register
from tpcc.machine.target import Barriers, Style, Target

_ARITHMETIC = {"splat": "{0}", "add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}"}
_FLOATING = {
    "neg": "-{0}",
    "keep": "{1} > 0 ? {0} : 0",
    # A NaN fails both comparisons, and becomes 0.
    "saturate": "{0} > {1} ? ({0} < {2} ? {0} : {2}) : {0} <= {1} ? {1} : 0",
}
_MULTIPLY_ACCUMULATE = {"fma": "{2} + {0} * {1}", "fms": "{0} * {1} - {2}", "fnma": "{2} - {0} * {1}"}


def _unsigned(bits: int) -> dict[str, str]:
    operations = _ARITHMETIC | {
        # C promotes a lane that is narrower than int to a signed int. The 1u keeps the product unsigned.
        "mul": "1u * {0} * {1}",
        "and": "{0} & {1}",
        "shift_right": "{0} >> {n}",
        "below": f"{{2}} & @below{bits}({{0}}, {{1}})",
    }
    if bits == 16:
        operations = {name: f"(uint16_t)({text})" for name, text in operations.items()}
    if bits == 64:
        operations |= {"add": "@add64({0}, {1})", "sub": "@sub64({0}, {1})", "mul": "@low64({0}, {1})"}
    return operations | {"mulhi": f"@high{bits}({{0}}, {{1}})", "reduce": f"@reduce{bits}({{0}}, {{1}})"}


def _signed(bits: int) -> dict[str, str]:
    return _ARITHMETIC | {
        "mul": "@long_product((int32_t){0}, (int32_t){1})" if bits == 64 else "{0} * {1}",
        "and": "{0} & {1}",
        # C does not define a shift of a negative number to the left.
        "shift_left": f"{{0}} * ((int{bits}_t)1 << {{n}})",
        "shift_right": "{0} >> {n}",
        "saturate": "{0} < {1} ? {1} : {0} > {2} ? {2} : {0}",
    }


def _halving() -> dict[str, str]:
    wide = "(int32_t){0}"
    halved = {
        "half_add": f"{wide} + {{1}}",
        "half_add_up": f"{wide} + {{1}} + 1",
        "half_sub": f"{wide} - {{1}}",
    }
    saturated = {
        "add": f"{wide} + {{1}}",
        "sub": f"{wide} - {{1}}",
        "neg": f"-{wide}",
        # 0x4000 is half of the last place after the shift, so the product rounds to nearest.
        "mul": f"({wide} * {{1}} + 0x4000) >> 15",
        "shift_left": f"{wide} * ((int32_t)1 << {{n}})",
        "shift_right": f"({wide} + ((int32_t)1 << {{n}} >> 1)) >> {{n}}",
    }
    return {
        "splat": "{0}",
        **{name: f"(int16_t)(({result}) >> 1)" for name, result in halved.items()},
        **{name: f"@saturated16({result})" for name, result in saturated.items()},
    }


def plain(scalar: ScalarType, fused: bool = False, rounding: str = "lrint") -> Register:
    """`rounding` is the function that takes a double to the nearest whole number."""
    c_type, bits = scalar.c_name, scalar.register_bits
    loads = {1: "{0:e}"}
    stores: Mapping[int, tuple[str, ...]] = {1: ("{0:e} = {v}",)}
    if scalar.halves:
        operations = _halving()
    elif scalar.kind == "fixed":
        c_type = f"int{bits}_t"
        operations = _signed(bits)
        # The register is wider than memory, so a store casts.
        _, stores = _sample_moves(scalar, rounding, scalar)
    elif scalar.kind == "modular":
        operations = _unsigned(bits)
    else:
        operations = _ARITHMETIC | _FLOATING
        if fused:
            operations |= _MULTIPLY_ACCUMULATE
    sample_moves = partial(_sample_moves, scalar, rounding)
    primitives = primitives_in("plain", scalar) if scalar.is_floating else None
    return Register(
        c_type, scalar, 1, operations, loads, stores, sample_moves=sample_moves, primitives=primitives
    )


def plain_beside(vector: Register, rounding: str = "lrint") -> Register:
    """The scalar register of a vector target. Its functions are the vector's, so they need no library."""
    single, primitives = plain(vector.scalar, rounding=rounding), vector.primitives
    if not primitives:
        return single
    return replace(single, primitives=lambda: primitives()._replace(serves_a_scalar=True))


def _sample_moves(scalar: ScalarType, rounding: str, samples: ScalarType) -> Moves:
    if samples.is_short_float:
        return scalar_moves(scalar, samples)
    value = f"{rounding}{scalar.suffix}({{v}})" if scalar.is_floating else "{v}"
    whole = f"({samples.c_name}){value}"
    if scalar.is_floating and samples.bits == 32:
        # The largest int32 rounds up to 2^31 in a float, or in a 32-bit double, and the cast would overflow.
        whole = f"{{v}} < 2147483648.0{scalar.suffix} ? {whole} : 2147483647"
    return {1: f"({scalar.c_name}){{0:e}}"}, {1: (f"{{0:e}} = {whole}",)}


def by_halves(half: Register, joined: str, halves: tuple[str, str]) -> Moves:
    """The moves of a register of twice the width.

    `joined` is the C that makes one from `<low>` and `<high>`. `halves` is the C for each half of `{v}`.
    """
    loads = {}
    for run, load in half.loads.items():
        runs_in_half = half.lanes // run
        high_load = renumbered(load, runs_in_half)
        loads[run] = joined.replace("<low>", load).replace("<high>", high_load)
    stores = {}
    for run, statements in half.stores.items():
        stores[run] = tuple(statement.replace("{v}", value) for value in halves for statement in statements)
    return loads, stores


def renumbered(template: str, shift: int) -> str:
    """The format string with `shift` added to each field's number: by 2, `{0:e}` becomes `{2:e}`."""
    return re.sub(r"\{(\d+)", lambda field: "{" + str(int(field[1]) + shift), template)


SCALAR = Target("scalar", "plain C99", {scalar: (plain(scalar),) for scalar in SCALAR_TYPES}, helpers=HELPERS)

# Floating point has 32 registers of its own. Integers share the core's few registers with the pointers.
# These are estimates of how many values fit. One of 64 bits takes two registers.
_INTEGER_REGISTERS = {UINT16: 10, UINT32: 10, Q15: 12, Q15_HALVING: 12, UINT64: 6, Q31: 6, Q63: 6}


def on_a_small_core(scalar: ScalarType) -> Register:
    # A 64-bit integer takes two registers and two instructions. On the smallest cores, a product takes more.
    effort = Effort(everything=2.5 if scalar in (UINT64, Q31, Q63) else 1)
    return replace(
        plain(scalar, fused=True), effort=effort, overwrites_addend=True, count=_INTEGER_REGISTERS.get(scalar)
    )


DSP32 = Target(
    "dsp32",
    "C for microcontrollers and signal processors: stepped pointers and multiply-accumulate forms",
    {scalar: (on_a_small_core(scalar),) for scalar in SCALAR_TYPES},
    register_count=32,
    # The constraint X takes a value wherever it is, so it serves for integers and floating point alike.
    barriers=Barriers("defined(__GNUC__) && !defined(__clang__) && defined(__arm__)", "X"),
    style=Style(largest_radix=16, stepped_pointers=True, has_caches=False, fills_tables_in_double=False),
    helpers=HELPERS,
)
