"""What `explain --format latex` prints: a whole document, in which long formulas break across lines."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from tpcc.backends.c.kernel import KernelCode
from tpcc.formula.dataflow import Dataflow
from tpcc.formula.inspection import walk
from tpcc.formula.latex import to_latex
from tpcc.formula.nodes import Formula
from tpcc.formula.printing import with_short_lists
from tpcc.ir.ranks import Ranks
from tpcc.pipeline import Translation
from tpcc.plan.plan import Plan
from tpcc.plan.planner import Weighing
from tpcc.report.exchanges import ranks_lines
from tpcc.report.ranges import PASSES_NOTE, RangeReport, reported
from tpcc.report.summaries import (
    candidate_cycles,
    costs,
    formulas,
    kernel_summary,
    pass_lines,
    setting_lines,
    start_if_long,
    tree_nodes,
    trips_notes,
    whole_formula_note,
)
from tpcc.rules.engine import RuleStep

_ROWS_IN_A_TABLE = 30
_SPECIALS = {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "⊗": r"$\otimes$",
    "⊕": r"$\oplus$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "−": "$-$",
    "–": "--",
    "…": r"\dots{}",
    "→": r"$\to$",
    **{character: f"\\{character}" for character in "#$%&_{}"},
}


def as_latex(translation: Translation) -> str:
    head = [r"\documentclass{article}", r"\usepackage{amsmath,amssymb}", r"\begin{document}", r"\raggedright"]
    body: list[str] = []
    for code in reported(translation):
        if code.signature.any_size:
            body += _range_lines(RangeReport(code, translation))
        else:
            body += _kernel_lines(code)
    # A formula may hold a name such as Ψ, on which plain LaTeX would fail.
    return "\n".join([*head, *body, r"\end{document}"]).encode("ascii", "replace").decode()


def _range_lines(report: RangeReport) -> Iterator[str]:
    yield r"\section*{\texttt{" + _escaped(report.label) + "}}"
    yield rf"{_escaped(report.summary)}: \texttt{{{_escaped(report.formula)}}}"
    yield from _numbered(
        "Settings", (_escaped(f"{name} = {value}") for name, value in report.settings.items())
    )
    yield r"\subsection*{Shared passes}"
    yield _escaped(PASSES_NOTE)
    heading, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in report.table)
    # A tabular cannot break across pages.
    for start in range(0, len(rows), _ROWS_IN_A_TABLE):
        yield r"\par\medskip\begin{tabular}{llrrrrr}"
        yield from (heading, r"\hline", *rows[start : start + _ROWS_IN_A_TABLE])
        yield r"\end{tabular}"
    yield r"\subsection*{Memory}"
    yield _escaped(report.memory)


def _kernel_lines(code: KernelCode) -> Iterator[str]:
    derivation = code.derivation
    yield r"\section*{\texttt{" + _escaped(code.signature.label) + "}}"
    yield f"{_escaped(kernel_summary(code.signature))}: ${to_latex(code.definition.formula)}$"
    plan = Plan.of(derivation)
    if nodes := tree_nodes(derivation.visits):
        yield r"\subsection*{Plan}"
        yield from (rf"\hspace*{{{depth}em}}{_escaped(text)}\par" for depth, text in nodes)
    yield from _numbered("Settings", map(_escaped, setting_lines(plan, derivation.chain)))
    yield from _numbered("Rules", map(_rule_item, code.rules))
    yield from _numbered("Plans weighed, in estimated cycles", map(_weighing_item, derivation.weighed))
    codelets = (f"${to_latex(step.before)}$: {_escaped(step.rule)}" for step in derivation.codelet_steps)
    yield from _numbered("Codelets", codelets)
    yield r"\subsection*{Formula}"
    yield ", then ".join(map(_readable, formulas(code)))
    if any(map(start_if_long, formulas(code))):
        # LaTeX would print the -- of an option as one dash.
        yield rf"\par {_escaped(whole_formula_note(code))}".replace("--", "-{}-")
    if ranks := derivation.routine.find(Ranks):
        yield from _numbered(f"On each of the {ranks.size} ranks", map(_escaped, ranks_lines(ranks)))
    yield from _numbered("Passes", (_lines([report.heading, *pass_lines(report)]) for report in code.passes))
    yield r"\subsection*{Cost}"
    yield r"\begin{tabular}{lr}"
    yield from (rf"{label} & {value:,} \\" for label, value in costs(code))
    yield r"\end{tabular}"
    yield from (rf"\par {note}" for note in trips_notes(code))


def _readable(formula: Formula) -> str:
    if start := start_if_long(formula):
        return _escaped(start)
    # An operator's steps have no notation in LaTeX.
    has_steps = any(isinstance(part, Dataflow) for part in walk(formula))
    return _escaped(with_short_lists(formula)) if has_steps else f"${to_latex(formula)}$"


def _rule_item(step: RuleStep) -> str:
    title = f"{step.rule} ({step.note})" if step.note else step.rule
    return f"{_escaped(title)}: ${to_latex(step.before)} = {to_latex(step.after)}$"


def _weighing_item(weighing: Weighing) -> str:
    candidates = [f"{cycles:,}: {words}" for words, cycles in candidate_cycles(weighing)]
    return _lines([weighing.site, *candidates])


def _lines(texts: Iterable[str]) -> str:
    return r" \newline ".join(map(_escaped, texts))


def _numbered(title: str, items: Iterable[str]) -> list[str]:
    """The title and a numbered list. With no items, the title is left out too."""
    # The {} keeps LaTeX from taking an item's opening [ for a label.
    lines = [rf"\item{{}} {item}" for item in items]
    return [rf"\subsection*{{{title}}}", r"\begin{enumerate}", *lines, r"\end{enumerate}"] if lines else []


def _escaped(text: str) -> str:
    escaped = "".join(_SPECIALS.get(character, character) for character in text)
    # Anything else outside printable ASCII (space to ~) could make plain LaTeX fail.
    return re.sub(r"[^ -~]", "?", escaped)
