"""Makes the plan and the C of a point again, for rows that were measured without --keep."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from tpcc.errors import Error
from tpcc.plan.plan_json import read_plan
from tpcc.search.columns import RELEASE, Row, cell_text
from tpcc.search.host import host_cells
from tpcc.search.kept_code import KeptCode, default_plan, replayed
from tpcc.search.points import Point
from tpcc.version import VERSION


def recovered_code(point: Point, stem: str, rows: Sequence[Row], plan_path: Path | None) -> KeptCode | None:
    """The code that the rows were timed with, or None. `plan_path` is the plan that they name, if any."""
    if rows[0][RELEASE] != VERSION or not (plan_path or _has_same_default(point, rows[0])):
        return None
    try:
        plan = read_plan(plan_path) if plan_path else default_plan(point.request)
        translation, kept = replayed(point.request, plan, stem)
    except Error:
        return None
    made = {(code.signature.label, code.signature.target, code.adds, code.muls) for code in translation.codes}
    timed = {(row["kernel"], row["target"], row["adds"], row["muls"]) for row in rows}
    return kept if made == timed else None


def _has_same_default(point: Point, row: Row) -> bool:
    """Whether the planner here chooses the row's plan. It does not if the point was tuned."""
    options = point.request.options
    follows_machine = "native" in (options.target, options.cpu)
    is_same_machine = row["cpu"] == cell_text(host_cells(options)["cpu"])
    return not point.budget and (is_same_machine or not follows_machine)
