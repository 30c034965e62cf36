"""A kernel's tables: printed as constants where they are short, and otherwise filled in `work` by `init`."""

from __future__ import annotations

from typing import Any

from tpcc.backends.c_text import block, linear, literals
from tpcc.backends.filling import filling, root_function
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
        self._work_start = self._next = work_start
        self._printed_bytes = 0
        self.definitions: list[str] = []
        self.uses_roots = False
        self._filling_lines: list[str] = []
        self._printed: dict[tuple[str, bytes], str] = {}
        self._printed_scalars = 0
        self._filled: dict[str, int] = {}
        # A signal processor in single precision must not call the double-precision library.
        self._wide = machine.dtype.c_scalar if machine.target.stepped_pointers else "double"

    @property
    def bytes(self) -> int:
        return self._printed_bytes + (self.work_end - self._work_start) * self.machine.dtype.scalar_bytes

    def take_filling(self) -> list[str]:
        """The lines that fill the tables so far. Later tables take the same memory."""
        lines, self._filling_lines, self._filled, self._next = self._filling_lines, [], {}, self._work_start
        return lines

    def pointer(self, table: Table) -> tuple[str, int]:
        """The array that holds the table, and its offset there."""
        short = table.size <= _LONGEST_PRINTED and self._printed_scalars <= _MOST_PRINTED
        if short or self.machine.constant_tables or not table.is_computable:
            return self.printed(table.values(), "int32_t" if table.holds_positions else None), 0
        lines = filling(table, self.prefix, self._wide)
        key = "\n".join(lines)
        if key not in self._filled:
            if not self.uses_roots:
                self.uses_roots = True
                self.definitions.append(root_function(self.prefix, self.machine.dtype.c_scalar, self._wide))
            self._filled[key] = self._next
            start = f"{self.machine.dtype.c_scalar} *row = {linear('w', (), self._next)};"
            self._filling_lines += ["{", *block("", [start, *lines])[1:]]
            unit = ALIGNMENT // self.machine.dtype.scalar_bytes
            self._next += -(-table.size // unit) * unit
            self.work_end = max(self.work_end, self._next)
        return "w", self._filled[key]

    def printed(self, values: Any, c_type: str | None = None) -> str:
        c_type = c_type or self.machine.dtype.c_scalar
        texts = literals(values, c_type)
        key = c_type, ",".join(texts).encode()
        if key not in self._printed:
            self._printed[key] = name = f"{self.prefix}_table{len(self._printed)}"
            self._printed_scalars += len(texts)
            self._printed_bytes += len(texts) * (8 if c_type == "double" else 4)
            per_line = 1 << (_LINE_WIDTH // (max(map(len, texts)) + 2)).bit_length() - 1
            rows = (", ".join(texts[i : i + per_line]) + "," for i in range(0, len(texts), per_line))
            aligned = f"{self.prefix.upper()}_ALIGNED " * (self.machine.lanes > 1)
            self.definitions.append(
                "\n".join(block(f"{aligned}static const {c_type} {name}[{len(texts)}] =", rows)) + ";"
            )
        return self._printed[key]
