"""What all the formats of `explain` say about a kernel, as plain text and numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from tpcc.backends.c.kernel import KernelCode
from tpcc.formula.nodes import Formula
from tpcc.formula.printing import abbreviated, outline, with_short_lists
from tpcc.ir.batches import Arrangement, Batch, Tile
from tpcc.ir.program import Program
from tpcc.ir.ranks import Ranks
from tpcc.ir.streams import SlidingWindow, Windowed
from tpcc.ir.summary import LoopReport, PassReport
from tpcc.kernel.signature import Signature
from tpcc.machine.lowering import Lowering, Setting
from tpcc.plan.plan import Plan
from tpcc.plan.planner import Weighing
from tpcc.report.exchanges import ranks_costs
from tpcc.rules.engine import Visit
from tpcc.rules.paths import CODELETS, Path
from tpcc.rules.registry import decision_text

# In characters. A formula that is longer than the first is cut to about the second.
_LONGEST_FORMULA, _START_OF_FORMULA = 2000, 300
_LONGEST_NODE = 60


def kernel_summary(signature: Signature) -> str:
    shape = f"{signature.y.elements} × {signature.x.elements}"
    if signature.is_operator:
        shape = signature.operator_summary
    if signature.is_stream:
        shape = f"a stream of {shape}"
    words = [shape, signature.dtype.name, signature.target]
    if signature.has_push:
        words.append("with push")
    if signature.ranks:
        words.append(f"{signature.ranks} ranks")
    return ", ".join(words)


def tree_nodes(visits: Mapping[Path, Visit]) -> list[tuple[int, str]]:
    """Each node of the plan with its depth, parents first."""
    return [
        (len(path) - 1, _node_text(path[-1], visit.occurrence.node, decision_text(visit.decision)))
        for path, visit in visits.items()
        if visit.decision and path[0] != CODELETS
    ]


def _node_text(name: str, node: Formula, decision: str) -> str:
    """The node as a formula. Its name in plans follows, unless that is just the symbol and the size."""
    formula = abbreviated(node, _LONGEST_NODE)
    if formula.endswith("..."):
        # The start of a long formula would hide its later factors, but the name has their sizes.
        formula = name
    only_adds_arguments = formula.startswith(name.removesuffix(")") + ",")  # As F(8, 1) does to F(8).
    name_is_plain = formula == name or only_adds_arguments
    return f"{formula} by {decision}" if name_is_plain else f"{formula} by {decision} (named {name})"


def formulas(code: KernelCode) -> list[Formula]:
    """What the kernel applies, in turn. Only a stream has more than one."""
    return [*(window.writer.formula for window in windows(code)), code.formula]


def start_if_long(formula: Formula) -> str | None:
    """The start of a formula that is too long to read. None for any other."""
    is_long = len(with_short_lists(formula)) > _LONGEST_FORMULA
    return outline(formula, _START_OF_FORMULA) if is_long else None


def whole_formula_note(code: KernelCode) -> str:
    field = "steps" if code.signature.is_operator else "formula"
    if code.signature.is_stream:
        field = "stream"
    return f"This is cut short. With --format json, the field {field} has all of it."


def setting_lines(plan: Plan, programs: Sequence[Program]) -> list[str]:
    """The settings that differ from the defaults: the kernel's, and then those of single passes."""
    defaults = asdict(Lowering())
    changed = {name: value for name, value in asdict(plan.lowering).items() if value != defaults[name]}
    lines = [f"all passes: {_settings_text(changed)}"] if changed else []
    names = {name for program in programs for name in program.names.values()}
    for name, own in plan.passes.items():
        remark = "" if name in names else " (unused, as no pass has this name)"
        lines.append(f"{name}: {_settings_text(own)}{remark}")
    return lines


def _settings_text(settings: Mapping[str, Setting]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in settings.items())


def candidate_cycles(weighing: Weighing) -> list[tuple[str, int]]:
    return [(decision_text(estimate.decision), round(estimate.cycles)) for estimate in weighing.estimates]


def tiles(code: KernelCode) -> Mapping[Arrangement, Tile]:
    batch = code.derivation.routine.find(Batch)
    return batch.tiles if batch else {}


def windows(code: KernelCode) -> Sequence[SlidingWindow]:
    stream = code.derivation.routine.find(Windowed)
    return stream.windows if stream else []


def pass_lines(report: PassReport) -> list[str]:
    """The lines that follow the pass's heading."""
    words = [
        f"reads {report.reads or 'nothing'}, writes {report.writes}",
        f"{report.lanes} lanes" if report.lanes > 1 else "scalar",
        f"{report.adds:,} adds, {report.muls:,} muls",
    ]
    if report.phase == "prepare":
        words.insert(0, "for the params")
    return ["; ".join(words), f"named {report.name}", *map(_loop_line, report.loops)]


def _loop_line(loop: LoopReport) -> str:
    return f"loop of {loop.extent}: reads {_access(loop.read_stride)}, writes {_access(loop.write_stride)}"


def _access(stride: object) -> str:
    return "by table" if stride is None else f"at stride {stride}"


def costs(code: KernelCode) -> list[tuple[str, int]]:
    param_adds, param_muls = code.operations("prepare")
    rows = [("additions", code.adds)]
    if param_adds:
        rows.append(("  for the params", param_adds))
    rows.append(("multiplications", code.muls))
    if param_muls:
        rows.append(("  for the params", param_muls))
    rows += [("passes", len(code.passes)), ("trips through memory", code.trips)]
    if ranks := code.derivation.routine.find(Ranks):
        rows += ranks_costs(ranks)
    rows += [("work bytes", code.signature.work_bytes), ("table bytes", code.table_bytes)]
    if not code.work_scalar.is_floating:
        rows.append(("bits between passes", code.work_scalar.bits))
    return rows


def trips_notes(code: KernelCode) -> list[str]:
    """Why there are fewer trips than passes, if there are."""
    in_call = sum(report.phase == "call" for report in code.passes)
    notes = []
    if code.trips < in_call:
        notes.append("The trips are the longest chain of passes in which each needs the one before.")
        notes.append(
            "Passes that do not need each other, as for the two blocks of a direct sum, share a trip."
        )
    if in_call < len(code.passes):
        notes.append("A pass for the params does not count as a trip.")
    return notes
