"""How each kernel was derived and what it costs, as text, LaTeX or JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from tpcc.backends.c.kernel import KernelCode
from tpcc.formula.latex import to_latex
from tpcc.formula.printing import outline, to_text, with_short_lists
from tpcc.ir.batches import Arrangement, Batch, Tile
from tpcc.ir.print_loops import function_lines
from tpcc.ir.printing import sections
from tpcc.ir.ranks import Ranks
from tpcc.ir.streams import SlidingWindow, Windowed
from tpcc.ir.summary import LoopReport, PassReport, pass_reports
from tpcc.kernel.signature import Signature
from tpcc.lower.stages import EXPANSION, SCHEDULING, run
from tpcc.pipeline import Translation
from tpcc.report.exchanges import ranks_costs, ranks_document, ranks_lines

_ARRANGEMENTS = {
    "dense": "rows with no gaps",
    "rows": "rows with any step",
    "columns": "columns",
    "channels": "columns",
}
_LATEX_SPECIALS = {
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


def as_json(translation: Translation) -> str:
    kernels = [
        {
            "name": signature.name,
            "rows": signature.y.elements,
            "cols": signature.x.elements,
            "dtype": signature.dtype.name,
            "target": signature.target,
            "formula": to_text(code.formula, signature.dtype.modulus),
            "rules": [step.rule for step in code.rules],
            "codelets": {outline(step.before): step.rule for step in code.derivation.codelet_steps},
            "weighed": [
                {"site": site, "cycles": _rounded(estimates)} for site, estimates in code.derivation.weighed
            ],
            "passes": code.trips,
            "adds": code.adds,
            "muls": code.muls,
            "prepare_adds": code.operations("prepare")[0],
            "prepare_muls": code.operations("prepare")[1],
            "work_bytes": signature.work_bytes,
            "table_bytes": code.table_bytes,
            **({} if signature.member is None else {"member": signature.member}),
            **(
                {"stream": [to_text(p.formula) for p in code.derivation.chain]} if signature.is_stream else {}
            ),
            **(
                {"batch": {name: size for name, (_, size) in _tiles(code).items()}}
                if signature.has_batch
                else {}
            ),
            **(ranks_document(ranks) if (ranks := code.derivation.routine.find(Ranks)) else {}),
        }
        for code, signature in _kernels(translation)
    ]
    return json.dumps({"kernels": kernels}, indent=2)


def as_text(translation: Translation) -> str:
    return "\n\n".join("\n".join(_text_lines(*kernel)) for kernel in _kernels(translation))


def as_stages(translation: Translation) -> Iterator[str]:
    """The lines of each kernel's program, before lowering and then wherever a stage has changed them."""
    programs = ((p, signature) for code, signature in _kernels(translation) for p in code.derivation.chain)
    for program, signature in ((p.restarted(), signature) for p, signature in programs):
        shown = sections(program)
        yield from (f"kernel {signature.label}: {_summary(signature)}", f"  {shown['formula'][0]}")
        for stage, after in run((*SCHEDULING, *EXPANSION), program):
            before, shown = shown, sections(after)
            changed = [
                line for name, lines in shown.items() if lines != before.get(name, []) for line in lines
            ]
            yield from ("", f"== {stage.__name__}" + ": no change" * (not changed))
            yield from (f"  {line}" for line in changed)
        yield ""
    yield from _entry_points(translation)


def _entry_points(translation: Translation) -> Iterator[str]:
    # The members of a family have the same.
    by_kernel = {code.signature.name: code.functions for code in translation.codes}
    for name, functions in by_kernel.items():
        yield f"entry points of {name}"
        for function in functions.values():
            yield from (f"  {line}" for line in function_lines(function))
        yield ""


def as_latex(translation: Translation) -> str:
    """A whole document, in which long formulas break across lines."""
    head = [r"\documentclass{article}", r"\usepackage{amsmath,amssymb}", r"\begin{document}", r"\raggedright"]
    body = [line for kernel in _kernels(translation) for line in _latex_lines(*kernel)]
    return "\n".join([*head, *body, r"\end{document}"])


def _kernels(translation: Translation) -> Iterator[tuple[KernelCode, Signature]]:
    return zip(translation.codes, translation.signatures, strict=True)


def _text_lines(code: KernelCode, signature: Signature) -> Iterator[str]:
    yield f"kernel {signature.label}: {_summary(signature)}"
    yield f"  {outline(code.definition.formula)}"
    yield from ("", "Rules" if code.rules else "Rules: none were needed")
    for number, step in enumerate(code.rules, 1):
        yield f"  {number}. {step.rule}" + (f": {step.note}" if step.note else "")
        yield f"       {outline(step.before)}"
        yield f"     = {outline(step.after)}"
    yield from ("", "Plans weighed, in estimated cycles") if code.derivation.weighed else ()
    for site, estimates in code.derivation.weighed:
        yield f"  {site}"
        for rank, (words, cycles) in enumerate(_rounded(estimates)):
            yield f"  {cycles:>12,}  {words}" + " (chosen)" * (rank == 0)
    yield from ("", "Codelets") if code.derivation.codelet_steps else ()
    for step in code.derivation.codelet_steps:
        yield f"  {outline(step.before)}: {step.rule}" + (f", {step.note}" if step.note else "")
    yield from ("", "Formula")
    yield from (f"  {line}" for line in [*signature.param_declarations, *_formulas(code)])
    if ranks := code.derivation.routine.find(Ranks):
        yield from ("", f"On each of the {ranks.size} ranks")
        yield from (f"  {line}" for line in ranks_lines(ranks))
    yield from ("", "Passes")
    for report in code.passes:
        yield f"  {report.number}. {report.heading}"
        yield f"     {_pass_summary(report)}"
        yield from (f"     {_loop_summary(loop)}" for loop in report.loops)
    yield from ("", "Batches") if signature.has_batch else ()
    for arrangement, (program, size) in _tiles(code).items():
        yield f"  {size} at a time, as {_ARRANGEMENTS[arrangement]}"
        yield from (f"     {report.heading}" for report in pass_reports(program))
    yield from ["  any others one at a time"] * signature.has_batch
    yield from ("", "Cost")
    yield from (f"  {label:<22}{value:>12,}" for label, value in _costs(code, signature))


def _rounded(estimates: list[tuple[str, float]]) -> list[tuple[str, int]]:
    return [(words, round(cycles)) for words, cycles in estimates]


def _tiles(code: KernelCode) -> Mapping[Arrangement, Tile]:
    batch = code.derivation.routine.find(Batch)
    return batch.tiles if batch else {}


def _windows(code: KernelCode) -> Sequence[SlidingWindow]:
    stream = code.derivation.routine.find(Windowed)
    return stream.windows if stream else []


def _formulas(code: KernelCode) -> Iterator[str]:
    for window in _windows(code):
        yield with_short_lists(window.writer.formula)
        yield f"# Then, on the latest {window.history + window.takes} results of that:"
    yield with_short_lists(code.formula)
    if carried := code.derivation.program.ports.carried:
        yield f"# The last {carried} results are added to those of the next call."


def _latex_lines(code: KernelCode, signature: Signature) -> Iterator[str]:
    yield rf"\section*{{\texttt{{{_escaped(signature.label)}}}}}"
    yield f"{_escaped(_summary(signature))}: ${to_latex(code.definition.formula)}$"
    rules = [
        _escaped(step.rule + (f" ({step.note})" if step.note else ""))
        + f": ${to_latex(step.before)} = {to_latex(step.after)}$"
        for step in code.rules
    ]
    yield from _latex_list("Rules", rules)
    weighed = [
        r" \newline ".join(map(_escaped, [site, *(f"{n:,}: {words}" for words, n in _rounded(estimates))]))
        for site, estimates in code.derivation.weighed
    ]
    yield from _latex_list("Plans weighed, in estimated cycles", weighed)
    codelets = [f"${to_latex(step.before)}$: {_escaped(step.rule)}" for step in code.derivation.codelet_steps]
    yield from _latex_list("Codelets", codelets)
    yield from (
        r"\subsection*{Formula}",
        ", then ".join(
            f"${to_latex(a)}$" for a in [*(w.writer.formula for w in _windows(code)), code.formula]
        ),
    )
    if ranks := code.derivation.routine.find(Ranks):
        yield from _latex_list(f"On each of the {ranks.size} ranks", [*map(_escaped, ranks_lines(ranks))])
    passes = [
        r" \newline ".join(map(_escaped, [p.heading, _pass_summary(p), *map(_loop_summary, p.loops)]))
        for p in code.passes
    ]
    yield from _latex_list("Passes", passes)
    yield from (r"\subsection*{Cost}", r"\begin{tabular}{lr}")
    yield from (rf"{label} & {value:,} \\" for label, value in _costs(code, signature))
    yield r"\end{tabular}"


def _latex_list(title: str, items: list[str]) -> Iterator[str]:
    if items:
        yield from (rf"\subsection*{{{title}}}", r"\begin{enumerate}")
        yield from (rf"\item{{}} {item}" for item in items)
        yield r"\end{enumerate}"


def _escaped(text: str) -> str:
    # Plain LaTeX stops at most other characters beyond ASCII.
    return re.sub(r"[^ -~]", "?", "".join(_LATEX_SPECIALS.get(character, character) for character in text))


def _summary(signature: Signature) -> str:
    shape = f"{'a stream of ' * signature.is_stream}{signature.y.elements} × {signature.x.elements}"
    return f"{shape}, {signature.dtype.name}, {signature.target}" + f", {signature.ranks} ranks" * bool(
        signature.ranks
    )


def _pass_summary(report: PassReport) -> str:
    lanes = f"{report.lanes} lanes" if report.lanes > 1 else "scalar"
    data = f"reads {report.reads or 'nothing'}, writes {report.writes}"
    phase = "for the params; " * (report.phase == "prepare")
    return f"{phase}{data}; {lanes}; {report.adds:,} adds, {report.muls:,} muls"


def _loop_summary(loop: LoopReport) -> str:
    read, write = (
        "by table" if s is None else f"at stride {s}" for s in (loop.read_stride, loop.write_stride)
    )
    return f"loop of {loop.extent}: reads {read}, writes {write}"


def _costs(code: KernelCode, signature: Signature) -> list[tuple[str, int]]:
    adds, muls = code.operations("prepare")
    ranks = code.derivation.routine.find(Ranks)
    return [
        ("additions", code.adds),
        *[("  for the params", adds)] * bool(adds),
        ("multiplications", code.muls),
        *[("  for the params", muls)] * bool(muls),
        ("trips through memory", code.trips),
        *(ranks_costs(ranks) if ranks else ()),
        ("work bytes", signature.work_bytes),
        ("table bytes", code.table_bytes),
        *[("bits between passes", code.work_scalar.bits)] * (code.work_scalar.arithmetic != "floating"),
    ]
