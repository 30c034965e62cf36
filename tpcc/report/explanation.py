"""What `explain` prints for people: how each kernel was derived, what it costs, and its stages."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from tpcc.backends.c.kernel import KernelCode
from tpcc.formula.nodes import Formula
from tpcc.formula.printing import outline, with_short_lists
from tpcc.ir.batches import Arrangement
from tpcc.ir.print_loops import function_lines
from tpcc.ir.printing import sections
from tpcc.ir.program import Program
from tpcc.ir.ranks import Ranks
from tpcc.ir.summary import pass_reports
from tpcc.lower.stages import EXPANSION, SCHEDULING, run
from tpcc.pipeline import Translation
from tpcc.plan.plan import Plan, TilePlan
from tpcc.report.exchanges import ranks_lines
from tpcc.report.ranges import PASSES_NOTE, RangeReport, reported, tile_formula
from tpcc.report.summaries import (
    candidate_cycles,
    costs,
    formulas,
    kernel_summary,
    pass_lines,
    setting_lines,
    start_if_long,
    tiles,
    tree_nodes,
    trips_notes,
    whole_formula_note,
    windows,
)
from tpcc.rules.engine import Visit
from tpcc.rules.paths import Path

_NOTE_WIDTH = 100
_ARRANGEMENTS = {
    "dense": "rows with no gaps",
    "rows": "rows with any step",
    "columns": "columns",
    "channels": "columns",
}


def as_text(translation: Translation) -> str:
    reports = [
        _range_lines(RangeReport(code, translation)) if code.signature.any_size else _kernel_lines(code)
        for code in reported(translation)
    ]
    return "\n\n".join(map("\n".join, reports))


def _range_lines(report: RangeReport) -> Iterator[str]:
    yield f"kernel {report.label}: {report.summary}"
    yield f"  {report.formula}"
    yield from _section("Settings", (f"{name} = {value}" for name, value in report.settings.items()))
    table = report.table
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    # The first two columns are words, and the others numbers.
    aligners = [str.ljust, str.ljust, *[str.rjust] * (len(widths) - 2)]
    lines = [
        "  ".join(align(cell, width) for align, cell, width in zip(aligners, row, widths, strict=True))
        for row in table
    ]
    yield from _section("Shared passes", [*textwrap.wrap(PASSES_NOTE, _NOTE_WIDTH), *lines])
    yield from _section("Memory", textwrap.wrap(report.memory, _NOTE_WIDTH))


def _kernel_lines(code: KernelCode) -> Iterator[str]:
    plan = Plan.of(code.derivation)
    yield _title(code)
    yield f"  {outline(code.definition.formula)}"
    yield from _section("Plan", _tree_lines(code.derivation.visits))
    yield from _section("Settings", setting_lines(plan, code.derivation.chain))
    if code.rules:
        yield from _section("Rules", _rule_lines(code))
    else:
        yield from ["", f"Rules: {_other_rules(code)}"]
    yield from _section("Plans weighed, in estimated cycles", _weighing_lines(code))
    yield from _section("Codelets", _codelet_lines(code))
    yield from _section("Formula", _formula_lines(code))
    if ranks := code.derivation.routine.find(Ranks):
        yield from _section(f"On each of the {ranks.size} ranks", ranks_lines(ranks))
    yield from _section("Passes", _pass_lines(code))
    if code.signature.has_batch:
        yield from _section("Batches", _batch_lines(code, plan.tiles or {}))
    yield from _section("Cost", _cost_lines(code))


def _title(code: KernelCode) -> str:
    return f"kernel {code.signature.label}: {kernel_summary(code.signature)}"


def _section(title: str, lines: Iterable[str]) -> list[str]:
    """The title and the indented lines. With no lines, the title is left out too."""
    indented = [f"  {line}" for line in lines]
    return ["", title, *indented] if indented else []


def _tree_lines(visits: Mapping[Path, Visit]) -> list[str]:
    return ["  " * depth + text for depth, text in tree_nodes(visits)]


def _other_rules(code: KernelCode) -> str:
    """Where rules were used, in a kernel whose own formula was not rewritten."""
    places = []
    if code.derivation.codelet_steps:
        places.append("inside the codelets below")
    for occurrence, decision, _ in code.derivation.visits.values():
        if occurrence.site.fills_table and decision and not occurrence.site.in_codelet:
            places.append("for the tables in the plan above")
            break
    return f"only {', and '.join(places)}" if places else "none were needed"


def _rule_lines(code: KernelCode) -> Iterator[str]:
    for number, step in enumerate(code.rules, 1):
        yield f"{number}. {step.rule}: {step.note}" if step.note else f"{number}. {step.rule}"
        yield f"     {outline(step.before)}"
        yield f"   = {outline(step.after)}"


def _weighing_lines(code: KernelCode) -> Iterator[str]:
    for weighing in code.derivation.weighed:
        chosen, *others = (f"{cycles:>12,}  {words}" for words, cycles in candidate_cycles(weighing))
        yield weighing.site
        yield f"{chosen} (chosen)"
        yield from others


def _codelet_lines(code: KernelCode) -> Iterator[str]:
    for step in code.derivation.codelet_steps:
        words = f"{step.rule}, {step.note}" if step.note else step.rule
        yield f"{outline(step.before)}: {words}"


def _formula_lines(code: KernelCode) -> Iterator[str]:
    yield from code.signature.param_declarations
    texts = list(map(_readable, formulas(code)))
    for window, text in zip(windows(code), texts[:-1], strict=True):
        yield text
        yield f"# Then, on the latest {window.history + window.takes} results of that:"
    yield texts[-1]
    if carried := code.derivation.program.ports.carried:
        yield f"# The last {carried} results are added to those of the next call."
    if any("..." in text for text in texts):
        yield f"# {whole_formula_note(code)}"


def _readable(formula: Formula) -> str:
    return start_if_long(formula) or with_short_lists(formula)


def _pass_lines(code: KernelCode) -> Iterator[str]:
    for report in code.passes:
        yield f"{report.number}. {report.heading}"
        yield from (f"   {line}" for line in pass_lines(report))


def _batch_lines(code: KernelCode, plans: Mapping[Arrangement, TilePlan]) -> Iterator[str]:
    for arrangement, (program, size) in tiles(code).items():
        yield f"{size} at a time, as {_ARRANGEMENTS[arrangement]}"
        plan = plans[arrangement].plan
        passes = (f"{report.heading}; named {report.name}" for report in pass_reports(program))
        tree = _tree_lines(code.derivation.tile_visits[arrangement])
        yield from (f"   {line}" for line in (*tree, *passes, *setting_lines(plan, [program])))
    yield "any others one at a time"


def _cost_lines(code: KernelCode) -> Iterator[str]:
    yield from (f"{label:<22}{value:>12,}" for label, value in costs(code))
    yield from (f"# {note}" for note in trips_notes(code))


def as_stages(translation: Translation) -> Iterator[str]:
    for code in reported(translation):
        if code.signature.any_size:
            yield from _shared_stages(RangeReport(code, translation))
            continue
        for program in code.derivation.chain:
            yield _title(code)
            yield from _stage_lines(program.restarted())
            yield ""
    yield from _entry_points(translation)


def _shared_stages(report: RangeReport) -> Iterator[str]:
    """The passes of one kind differ only in their sizes, so the first of each is shown."""
    yield from _range_lines(report)
    yield ""
    shown = set()
    for shared in report.passes:
        if shared.kind not in shown:
            shown.add(shared.kind)
            yield f"shared pass {shared.name} of {report.label}: {shared.cycles:.1f} cycles for a tile"
            yield from _stage_lines(shared.program.restarted())
            yield ""


def _stage_lines(program: Program) -> Iterator[str]:
    """The program before lowering, and then whatever each stage has changed."""
    before = sections(replace(program, formula=tile_formula(program.formula)))
    yield f"  {before['formula'][0]}"
    for stage, result in run((*SCHEDULING, *EXPANSION), program):
        after = sections(result)
        changed: list[str] = []
        for name, lines in after.items():
            if lines != before.get(name, []):
                changed += lines
        if changed:
            yield from _section(f"== {stage.__name__}", changed)
        else:
            yield from ["", f"== {stage.__name__}: no change"]
        before = after


def _entry_points(translation: Translation) -> Iterator[str]:
    # The members of a family share their entry points, so those are printed once.
    # Those of a family over a range come from templates, and have no loop form.
    codes = (code for code in translation.codes if not code.signature.any_size)
    by_kernel = {code.signature.name: code.functions for code in codes}
    for name, functions in by_kernel.items():
        yield f"entry points of {name}"
        for function in functions.values():
            yield from (f"  {line}" for line in function_lines(function))
        yield ""
