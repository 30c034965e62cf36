"""A kernel's tables: printed as constants where they are short, and otherwise filled in `work` by `init`."""

from __future__ import annotations

from math import lcm, prod
from typing import Any

import numpy as np

from tpcc.backends.c_text import block, function, linear, literals
from tpcc.lower.body import Coefficient
from tpcc.lower.sources import Entry, Powers, QuadraticPowers, TwiddlePowers
from tpcc.lower.storage import ALIGNMENT
from tpcc.lower.tables import Table
from tpcc.machine import Machine

_LONGEST_PRINTED = 4096
_MOST_PRINTED = 24_000
_LINE_WIDTH = 110


class Constants:
    def __init__(self, prefix: str, machine: Machine, work_start: int) -> None:
        self.prefix, self.machine = prefix, machine
        self.work_end = work_start
        """In scalars."""
        self.bytes = 0
        self.definitions: list[str] = []
        self.init_lines: list[str] = []
        self._printed: dict[tuple[str, bytes], str] = {}
        self._printed_scalars = 0
        self._filled: dict[str, int] = {}
        # A signal processor in single precision must not call the double-precision library.
        self._wide = machine.dtype.c_scalar if machine.target.stepped_pointers else "double"

    def pointer(self, table: Table) -> tuple[str, int]:
        """The array that holds the table, and its offset there."""
        short = table.size <= _LONGEST_PRINTED and self._printed_scalars <= _MOST_PRINTED
        if short or self.machine.constant_tables or not table.is_computable:
            return self.printed(table.values(), "int32_t" if table.holds_positions else None), 0
        lines = _filling(table, self.prefix, self._wide)
        key = "\n".join(lines)
        if key not in self._filled:
            if not self._filled:
                self.definitions.append(_root_function(self.prefix, self.machine.dtype.c_scalar, self._wide))
            self._filled[key] = self.work_end
            start = f"{self.machine.dtype.c_scalar} *row = {linear('w', (), self.work_end)};"
            self.init_lines += ["{", *block("", [start, *lines])[1:]]
            unit = ALIGNMENT // self.machine.dtype.scalar_bytes
            self.work_end += -(-table.size // unit) * unit
            self.bytes += table.size * self.machine.dtype.scalar_bytes
        return "w", self._filled[key]

    def printed(self, values: Any, c_type: str | None = None) -> str:
        c_type = c_type or self.machine.dtype.c_scalar
        texts = literals(values, c_type)
        key = c_type, ",".join(texts).encode()
        if key not in self._printed:
            self._printed[key] = name = f"{self.prefix}_table{len(self._printed)}"
            self._printed_scalars += len(texts)
            self.bytes += len(texts) * (8 if c_type == "double" else 4)
            per_line = 1 << (_LINE_WIDTH // (max(map(len, texts)) + 2)).bit_length() - 1
            rows = (", ".join(texts[i : i + per_line]) + "," for i in range(0, len(texts), per_line))
            aligned = f"{self.prefix.upper()}_ALIGNED " * (self.machine.lanes > 1)
            self.definitions.append(
                "\n".join(block(f"{aligned}static const {c_type} {name}[{len(texts)}] =", rows)) + ";"
            )
        return self._printed[key]


def _root_function(prefix: str, c_scalar: str, wide: str) -> str:
    f = "f" * (wide == "float")
    body = [
        "const int64_t octant = 8 * (k % n) / n, past = 8 * (k % n) - octant * n;",
        f"const {wide} share = ({wide})(uint32_t)(octant % 2 ? n - past : past) / ({wide})(uint32_t)n;",
        f"const {wide} u = cos{f}(0.78539816339744830962{f} * share), v = sin{f}(0.78539816339744830962{f} * share);",
        f"const {wide} c = (octant + 1) / 2 % 2 ? v : u, s = (octant + 1) / 2 % 2 ? u : v;",
        f"return ({c_scalar})(a * (octant > 1 && octant < 6 ? -c : c) + b * (octant < 4 ? -s : s));",
    ]
    head = "/* a Re w + b Im w for w = exp(-2 pi i k / n), from an angle in the first octant */\n"
    parameters = ["int64_t k", "int64_t n", f"{wide} a", f"{wide} b"]
    return head + function(f"static {c_scalar} {prefix}_root", parameters, body)


def _filling(table: Table, prefix: str, wide: str) -> list[str]:
    segments = table.segments
    counters, lines = [], []
    for loop in range(len(segments.extents)):
        if not any(entry.position.strides[loop] for slot in table.slots for entry in _entries(slot)):
            continue
        start = linear("", [(segments.steps[loop], f"i{loop}")] * (loop in table.loops))
        last = segments.extents[loop] - (1 if segments.register.strided else segments.steps[loop])
        if segments.register.strided and segments.steps[loop] > 1:
            start += " + lane"
        if segments.is_ragged(loop):
            start = f"({start} < {last} ? {start} : {last})"
        bits = [
            (weight, f"(lane >> {bit} & 1)") for bit, (at, weight) in enumerate(segments.bits) if at == loop
        ]
        lines.append(f"const int64_t c{loop} = {linear(start, bits)};")
        counters.append(loop)
    for slot, number in table.slots.items():
        assert isinstance(slot, Coefficient)
        fixed = [entry for entry in slot.entries if entry.position.is_fixed]
        moving = [entry for entry in slot.entries if not entry.position.is_fixed]
        scale = prod(source.values(np.array([position.offset]))[0] for source, position in fixed) + 0j
        weights = literals([scale.imag, scale.real] if slot.part else [scale.real, -scale.imag], wide)
        order = lcm(*(source.order for source, _ in moving if isinstance(source, Powers)))
        exponent = " + ".join(_exponent(entry, order, counters) for entry in moving)
        lines.append(
            f"row[{linear('lane', (), number * table.width)}] = {prefix}_root({exponent}, {order}, {', '.join(weights)});"
        )
    lines = [
        *block(f"for (int64_t lane = 0; lane < {table.width}; lane++)", lines),
        f"row += {table.row_length};",
    ]
    for loop in reversed(table.loops):
        lines = block(f"for (int64_t i{loop} = 0; i{loop} < {segments.counts[loop]}; i{loop}++)", lines)
    return lines


def _entries(slot: object) -> tuple[Entry, ...]:
    return slot.entries if isinstance(slot, Coefficient) else ()


def _exponent(entry: Entry, order: int, counters: list[int]) -> str:
    source, position = entry
    p = f"({linear('', [(position.strides[loop], f'c{loop}') for loop in counters], position.offset)})"
    if isinstance(source, TwiddlePowers):
        exponent = f"{p} / {source.width} * ({p} % {source.width})"
        exponent += f" * {source.multiplier}" * (source.multiplier != 1)
    else:
        assert isinstance(source, QuadraticPowers)
        slope = (
            f"({source.quadratic} * {p} + {source.linear}) % {source.order}"
            if source.quadratic
            else source.linear
        )
        exponent = f"({slope} * {p} + {source.constant})"
    return exponent if order == source.order else f"{exponent} % {source.order} * {order // source.order}"
