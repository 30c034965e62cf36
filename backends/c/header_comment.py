"""The comment above a kernel's declarations: its definition, its algorithm, its memory and a call to copy."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence

from tpcc.backends.c.kernel import KernelCode
from tpcc.formula import nodes
from tpcc.formula.inspection import walk
from tpcc.formula.numbers import is_prime
from tpcc.formula.printing import outline
from tpcc.formula.transforms import DFT, Transform
from tpcc.ir.passes import Phase
from tpcc.ir.ranks import exchanges_of
from tpcc.kernel.signature import Operand, Signature
from tpcc.lower.precision import expected_error
from tpcc.rules.embedding import KINDS
from tpcc.rules.registry import rules_by_name

_WIDTH = 100
_MOST_STEPS = 8
_EXAMPLE_COUNT = 4
_PHASES: dict[Phase, str] = {"call": "for each x", "prepare": "for the params"}

_CONVENTIONS: dict[type[nodes.Formula], str] = {
    nodes.Twiddle: "T(n, s, k) multiplies element a*s + b by exp(2*pi*i*k*a*b/n). k is -1 unless given.",
    nodes.Stride: "L(n, s) reads its input at stride s.",
    nodes.RC: "RC(A) applies A to complex numbers stored as re, im pairs.",
}

_STREAM = (
    "In each call A sees its latest inputs, with zeros before the first. Its result is added to a running "
    "sum, whose first elements then leave as y. The state is in the work area, and init and reset clear it."
)
_BATCH = (
    "In a batch, element j of vector i is x[i*x_step + j*x_stride], counted in elements, and likewise in y. "
    "Steps and strides may be negative. The vectors of x may overlap, but no two elements of y."
)

_SPREADING = (
    "A convolution here is computed by a fast algorithm, so one NaN or infinity in its input or its taps can "
    "turn all its outputs into NaN. With --algorithm direct, it reaches only the sums that it is a term of."
)
_FIXED = (
    "Nothing on the way overflows, for any x, and y saturates and never wraps. For noise of full scale, the "
    "error should be about {:.1f} units of the last place, rms."
)


def describe(members: Sequence[KernelCode]) -> list[str]:
    """Of one kernel, or of the members of a family."""
    code, signature = members[0], members[0].signature.of_rank
    is_family = signature.member is not None
    lines = _family(members) if is_family else [*_definition(code), "", *_algorithm(code), ""]
    conventions = (
        text for each in members for text in _conventions(each.definition.formula, signature.dtype.modulus)
    )
    if paragraphs := [
        *[_STREAM] * signature.is_stream,
        *_on_ranks(code.signature),
        *dict.fromkeys(conventions),
    ]:
        lines += [*_wrapped(paragraphs), ""]
    for operand, side in ((signature.x, "cols"), (signature.y, "rows")):
        lines.append(f"    {operand.name}: {_layout(operand, f'{signature.name}_{side}(n)' * is_family)}")
    lines += [f"    param {param.name}: {_layout(param)}" for param in signature.params]
    if any(map(_has_fast_convolution, members)) and signature.dtype.scalar.arithmetic == "floating":
        lines += ["", *_wrapped([_SPREADING])]
    if signature.dtype.is_fixed:
        lines += [
            "",
            *_wrapped([_FIXED.format(max(expected_error(each.derivation.program) for each in members))]),
        ]
    lines += ["", *_wrapped(_memory(members)), ""]
    return lines + [f"    {line}" for line in _example(signature, code.work_scalar.c_name)]


def _on_ranks(signature: Signature) -> Iterator[str]:
    if signature.ranks:
        shared = ", ".join(["x", "y", *(param.name for param in signature.params if param.blocks > 1)])
        yield (
            f"It runs on {signature.ranks} MPI ranks, and all of them must call each function that takes "
            f"the work area. Rank r holds block r of: {shared}. The macros and the sizes below are those of "
            f"one rank. init returns 0, or -1 if comm does not have {signature.ranks} ranks. It keeps comm, "
            "which must stay valid."
        )


def _definition(code: KernelCode) -> list[str]:
    formula, stream = code.definition.formula, code.definition.stream
    job = (
        f"takes {stream.takes} elements and gives {stream.gives}, as a stream of"
        if stream
        else "computes y = A x for"
    )
    head = f"{code.signature.name} {job} the {formula.rows} x {formula.cols} matrix"
    return [head, "", f"    A = {outline(formula, _WIDTH - 20)}"]


def _family(members: Sequence[KernelCode]) -> list[str]:
    name = members[0].signature.name
    head = (
        f"{name} is a family. {name}_init chooses the member n, and returns 0, or -1 if there is none. "
        f"The macros are the largest over the members, and {name}_work_bytes, {name}_rows and {name}_cols "
        "give one member's sizes, or 0. Each member has its own matrix A:"
    )
    listed = (
        f"    n = {code.signature.member}: {outline(code.definition.formula, _WIDTH - 30)}"
        for code in members
    )
    return [*_wrapped([head]), "", *listed, ""]


def _algorithm(code: KernelCode) -> list[str]:
    derivation = code.derivation
    shown = (s for s in derivation.steps if not s.is_settled and rules_by_name()[s.rule].use != "normalize")
    steps = list(
        dict.fromkeys(f"{outline(s.before, 30)}: {s.rule}{f', {s.note}' * bool(s.note)}" for s in shown)
    )
    steps[_MOST_STEPS:] = ["and more, which `tpcc explain` lists"] * (len(steps) > _MOST_STEPS)
    if codelets := {outline(s.before): s.rule for s in derivation.codelet_steps if not s.is_settled}:
        steps.append(
            f"in straight-line code: {', '.join(f'{leaf} by {rule}' for leaf, rule in codelets.items())}"
        )
    for phase, title in _PHASES.items():
        if count := sum(report.phase == phase for report in code.passes):
            adds, muls = code.operations(phase)
            steps.append(
                f"{title}: {count} pass{'es' * (count > 1)}, {adds} additions, {muls} multiplications"
            )
    if derivation.ranks:
        sizes = [str(exchange.bytes) for exchange in exchanges_of(derivation.ranks.relay)]
        steps.append(f"exchanges, in bytes for each rank: {', '.join(sizes) or 'none'}")
    target = f" for {derivation.program.machine.target.name}" * (len(code.derivations) > 1)
    lines = (line for step in steps for line in textwrap.wrap(step, _WIDTH - 4, subsequent_indent="    "))
    return [f"The algorithm{target}:", "", *(f"    {line}" for line in lines)]


def _has_fast_convolution(code: KernelCode) -> bool:
    """The circulants that rules make, as Rader's does, are not the user's and do not count."""
    written = [term for term in walk(code.definition.formula) if isinstance(term, KINDS)]
    steps = [step for derivation in code.derivations for step in derivation.steps]
    if code.definition.stream and written:
        # A stream's filters are rewritten before any rule sees them.
        return any(
            isinstance(step.before, DFT) or (isinstance(step.before, KINDS) and step.rule != "direct")
            for step in steps
        )
    return any(step.rule != "direct" and step.before in written for step in steps)


def _wrapped(paragraphs: list[str] | Iterator[str]) -> list[str]:
    return [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, _WIDTH)]


def _conventions(formula: nodes.Formula, modulus: int | None) -> Iterator[str]:
    terms = list(walk(formula))
    transforms = [term for term in terms if isinstance(term, Transform)]
    yield from dict.fromkeys(transform.convention for transform in transforms if transform.convention)
    kinds = {type(term) for term in terms}
    yield from (text for kind, text in _CONVENTIONS.items() if kind in kinds)
    if modulus is not None and not is_prime(modulus):
        yield f"Arithmetic is exact modulo {modulus}."
    elif modulus is not None:
        yield (
            f"Arithmetic is exact modulo {modulus}, where exp(-2*pi*i/n) stands for g^({modulus - 1}/n) "
            "and g is the least primitive root."
        )


def _layout(operand: Operand, count: str = "") -> str:
    dtype, scalar = operand.dtype, operand.scalar.c_name
    count = count or " x ".join(map(str, operand.shape))
    order = ", row by row" if len(operand.shape) == 2 else ""
    if dtype.modulus is not None:
        return f"{count} values of type {scalar}{order}, each below {dtype.modulus}"
    kind = "complex" if operand.samples else dtype.name
    if dtype.is_fixed:
        order += f" in units of 2^-{dtype.scalar.bits - 1}" + ", rounded and saturated" * (
            operand.name == "y"
        )
    elif operand.samples:
        order += ", not scaled" if operand.name == "x" else ", rounded and saturated"
    if operand.is_split:
        return f"{count} {kind} values{order}, as an array of re and an array of im ({scalar})"
    if dtype.is_complex:
        return f"{count} {kind} values{order}, as re, im pairs of {scalar}"
    return f"{count} values of type {scalar}{order}"


def _memory(members: Sequence[KernelCode]) -> Iterator[str]:
    signature, most = members[0].signature, "at most " * (len(members) > 1)
    if signature.in_place:
        longer = max(
            side.of_rank.elements for code in members for side in (code.signature.x, code.signature.y)
        )
        yield f"y may be x, in a buffer of {most}{longer} elements. Nothing else may overlap y."
    else:
        yield "y must not overlap x or a param." if signature.params else "y must not overlap x."
    work, tables = (
        max(code.signature.work_bytes for code in members),
        max(code.table_bytes for code in members),
    )
    yield (
        f"Memory: {most}{work} byte{'s' * (work > 1)} of work area, {tables} bytes of tables, no heap. "
        f"Give each {'signal' if signature.is_stream else 'calling thread'} a work area of its own, "
        f"pass it to {signature.name}_init once, and do not move it afterwards. It needs no alignment. "
        f"Take it from malloc, or declare it as an array of {members[0].work_scalar.c_name}."
    )
    if signature.threads > 1:
        yield f"Built with OpenMP (-fopenmp), a call uses up to {signature.threads} threads."
    if signature.can_prepare:
        yield (
            f"While the params stay the same, call {signature.name}_prepare once and then "
            f"{signature.name}_prepared, which is quicker. A plain call replaces what was prepared."
        )
    yield from [_BATCH] * signature.has_batch


def _example(signature: Signature, work_type: str) -> Iterator[str]:
    name, macro, scalar = signature.name, signature.name.upper(), signature.dtype.c_scalar

    def variables(names: list[str]) -> list[str]:
        # A kernel may itself be called x or work.
        return [f"my_{variable}" if variable == name else variable for variable in names]

    def declaration(names: list[str], length: object, kind: str = scalar) -> str:
        return f"static {kind} {', '.join(f'{variable}[{length}]' for variable in variables(names))};"

    several = f"{_EXAMPLE_COUNT} * " * signature.has_batch
    for side, elements in ((signature.x, "COLS"), (signature.y, "ROWS")):
        length = f"{several}{macro}_{elements if side.is_split else f'{side.name.upper()}_SCALARS'}"
        yield declaration(side.pointers(side.name), length, side.scalar.c_name)
    arguments = signature.data_pointers
    for param, pointers in zip(signature.params, signature.param_pointers.values(), strict=True):
        yield declaration(pointers, param.scalars // len(pointers))
        arguments += pointers
    (work,), given = variables(["work"]), ", ".join(variables(arguments))
    yield declaration(["work"], f"{macro}_WORK_BYTES / sizeof ({work_type}) + 1", work_type)
    more = [str(signature.member)] * (signature.member is not None) + ["MPI_COMM_WORLD"] * bool(
        signature.ranks
    )
    yield f"{name}_init({', '.join([work, *more])});"
    yield f"{name}({given}, {work});" + "  // for each block" * signature.is_stream
    if signature.is_stream:
        yield f"{name}_reset({work});  // before another signal"
    if signature.has_batch:
        count, rows, cols = _EXAMPLE_COUNT, signature.y.elements, signature.x.elements
        yield f"{name}_batch({given}, {count}, {rows}, {cols}, 1, 1, {work});  // {count} rows"
        yield f"{name}_batch({given}, {count}, 1, 1, {count}, {count}, {work});  // {count} columns"
