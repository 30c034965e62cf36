"""Warns of a sweep's rows that do not compare, as they come from several releases, CPUs or compilers."""

from __future__ import annotations

from collections.abc import Callable

from tpcc.runtime.toolchains import TOOLCHAINS
from tpcc.search.columns import COMPILER, OPTIONAL_COLUMNS, RELEASE, Row, cell_text

_NOUNS = {RELEASE: "releases of tpcc", "cpu": "CPUs", COMPILER: "C compilers or flags"}


class Conditions:
    def __init__(self, warn: Callable[[str], object]) -> None:
        self._warn = warn
        self._first: dict[tuple[str, str], str] = {}
        """By column and toolchain, the first value that was seen."""
        self._warned: set[tuple[str, str]] = set()

    def note(self, row: Row) -> None:
        """Takes a row that has a time, or the cells that this machine would give to new rows."""
        for column, noun in _NOUNS.items():
            if not (value := cell_text(row[column])):
                continue
            toolchain = _toolchain(row) if column == COMPILER else ""
            first = self._first.setdefault((column, toolchain), value)
            if value != first and (column, value) not in self._warned:
                self._warned.add((column, value))
                self._warn(
                    f"times from different {noun} do not compare, and this sweep has {first!r} and "
                    f"{value!r}; the column {column} tells its rows apart, and another output starts afresh"
                )


def _toolchain(row: Row) -> str:
    """The name of the row's toolchain, or "" for this machine's usual C compiler.

    MPI and WebAssembly have compilers of their own, so compilers are compared only within a toolchain.
    """
    if row.get(OPTIONAL_COLUMNS["ranks"]):
        return "mpi"
    target = str(row["target"])
    return target if target in TOOLCHAINS and not TOOLCHAINS[target].is_emulated else ""
