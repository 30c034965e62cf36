"""What all the formats of `explain` say about a family over a range: its shared passes, and its memory."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from tpcc.backends.c.kernel import KernelCode
from tpcc.entry.any_size import work_bound
from tpcc.formula.nodes import Formula
from tpcc.ir.shared_passes import SharedPass, SharedPasses
from tpcc.ir.summary import pass_reports
from tpcc.kernel.range_text import family_text, formula_text
from tpcc.lower.construct.like_blocks import Rolled
from tpcc.machine.lowering import SHARED_PASS_SETTINGS, Lowering, Setting
from tpcc.pipeline import Translation

PASSES_NOTE = (
    "For each n, init chains some of these passes. A pass goes through its data in tiles of that many "
    "columns. The figures are for one tile, with its data in the first cache."
)


class SharedPassRow(NamedTuple):
    name: str
    kind: str
    radix: int | None
    columns: int
    adds: int
    muls: int
    cycles: float


def reported(translation: Translation) -> list[KernelCode]:
    """Each kernel and each member, except that the first sample stands for a whole family over a range."""
    by_title: dict[str, KernelCode] = {}
    for code in translation.codes:
        signature = code.signature
        by_title.setdefault(signature.name if signature.name in translation.ranges else signature.label, code)
    return list(by_title.values())


def tile_formula(formula: Formula) -> Formula:
    return formula.operand if isinstance(formula, Rolled) else formula


class RangeReport:
    def __init__(self, code: KernelCode, translation: Translation) -> None:
        signature, routine = code.signature, code.derivation.routine.find(SharedPasses)
        assert signature.any_size and routine
        any_size = signature.any_size
        self.signature, self.sizes = signature, any_size.sizes
        self.member = None if signature.name in translation.ranges else signature.member
        """The n that --kernel names, if it names one."""
        self.label = signature.label if self.member else signature.name
        self.formula = formula_text(any_size, self.member) if self.member else family_text(any_size)
        self.largest = self.member or any_size.sizes[-1]
        self.shape = any_size.shape(self.largest)
        self.bound = work_bound(signature)
        self.passes: Sequence[SharedPass] = routine.passes
        self._lowering = code.derivation.program.machine.lowering

    @property
    def summary(self) -> str:
        rows, cols = self.shape
        shape = f"{rows} × {cols}" if self.member else "any size at run time"
        return f"{shape}, {self.signature.dtype.name}, {self.signature.target}"

    @property
    def settings(self) -> dict[str, Setting]:
        """Those that differ from the defaults."""
        own = {name: getattr(self._lowering, name) for name in SHARED_PASS_SETTINGS}
        return {name: value for name, value in own.items() if value != getattr(Lowering(), name)}

    @property
    def rows(self) -> list[SharedPassRow]:
        rows = []
        for shared in self.passes:
            reports = pass_reports(shared.program)
            adds, muls = sum(each.adds for each in reports), sum(each.muls for each in reports)
            size = shared.radix or None, shared.width
            rows.append(SharedPassRow(shared.name, shared.kind, *size, adds, muls, round(shared.cycles, 1)))
        return rows

    @property
    def table(self) -> list[list[str]]:
        """The rows as text, under a heading."""
        cells = [["" if value is None else str(value) for value in row] for row in self.rows]
        return [list(SharedPassRow._fields), *cells]

    @property
    def memory(self) -> str:
        per_point, fixed = self.bound
        return (
            f"work has at most {per_point}·n + {fixed:,} bytes, which is {self.bound.at(self.largest):,} for "
            f"n = {self.largest}. {self.signature.name}_work_bytes gives the true size."
        )
