"""What `explain --format json` prints. Programs read it, so its fields must stay."""

from __future__ import annotations

import json

from tpcc.backends.c.kernel import KernelCode
from tpcc.formula.printing import outline, to_text
from tpcc.ir.ranks import Ranks
from tpcc.machine.lowering import Lowering
from tpcc.pipeline import Translation
from tpcc.plan.decisions_json import plan_document
from tpcc.plan.plan import Plan
from tpcc.report.exchanges import ranks_document
from tpcc.report.ranges import RangeReport, reported
from tpcc.report.summaries import candidate_cycles, tiles


def as_json(translation: Translation) -> str:
    documents = [
        _range_document(RangeReport(code, translation)) if code.signature.any_size else _kernel_document(code)
        for code in reported(translation)
    ]
    return json.dumps({"kernels": documents}, indent=2)


def _range_document(report: RangeReport) -> dict[str, object]:
    signature, (rows, cols) = report.signature, report.shape
    document: dict[str, object] = {
        "name": signature.name,
        "rows": rows,
        "cols": cols,
        "dtype": signature.dtype.name,
        "target": signature.target,
        "formula": report.formula,
        "sizes": [report.sizes[0], report.sizes[-1]],
        "shared_passes": [row._asdict() for row in report.rows],
        "work_bytes": report.bound.at(report.largest),
    }
    if report.settings:
        document["lowering"] = report.settings
    if report.member:
        document["member"] = report.member
    return document


def _kernel_document(code: KernelCode) -> dict[str, object]:
    signature, derivation = code.signature, code.derivation
    prepare_adds, prepare_muls = code.operations("prepare")
    plan = plan_document(Plan.of(derivation))
    rules = [step.rule for step in code.rules]
    codelets = {outline(step.before): step.rule for step in derivation.codelet_steps}
    weighed = [{"site": each.site, "cycles": candidate_cycles(each)} for each in derivation.weighed]
    document: dict[str, object] = {
        "name": signature.name,
        "rows": signature.y.elements,
        "cols": signature.x.elements,
        "dtype": signature.dtype.name,
        "target": signature.target,
        "formula": to_text(code.formula, signature.dtype.arithmetic.modulus),
        "tree": plan["tree"],
        "rules": rules,
        "codelets": codelets,
        "weighed": weighed,
        "passes": code.trips,
        "adds": code.adds,
        "muls": code.muls,
        "prepare_adds": prepare_adds,
        "prepare_muls": prepare_muls,
        "work_bytes": signature.work_bytes,
        "table_bytes": code.table_bytes,
    }
    if derivation.program.machine.lowering != Lowering():
        document["lowering"] = plan["lowering"]
    if "passes" in plan:
        document["pass_settings"] = plan["passes"]
    if signature.is_operator:
        document["arguments"] = [
            {"name": argument.label, "elements": argument.elements, "dtype": argument.dtype.name}
            for argument in signature.arguments
        ]
        document["y_dtype"] = signature.y.dtype.name
        # After the rules an operator is a list of steps, which the language cannot read.
        document["steps"] = document["formula"]
        document["formula"] = to_text(code.definition.formula, signature.dtype.arithmetic.modulus)
    if signature.member is not None:
        document["member"] = signature.member
    if signature.is_stream:
        document["stream"] = [to_text(program.formula) for program in derivation.chain]
    if signature.has_push and signature.stream_shape:
        document["longest_flush"] = signature.stream_shape.longest_flush * signature.y.elements
    if signature.has_batch:
        document["batch"] = {arrangement: tile.vectors for arrangement, tile in tiles(code).items()}
        document["tiles"] = plan["tiles"]
    if ranks := derivation.routine.find(Ranks):
        document |= ranks_document(ranks)
    return document
