"""The comment above a kernel's declarations: its definition, its algorithm, its memory and a call to copy."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Sequence

from tpcc.backends.c.example_call import example_call, example_for_range
from tpcc.backends.c.kernel import KernelCode
from tpcc.formula import nodes
from tpcc.formula.inspection import walk
from tpcc.formula.printing import outline
from tpcc.formula.transforms import DCT, DFT, DST, IRDFT, RDFT, Transform
from tpcc.ir.passes import Phase
from tpcc.ir.ranks import Ranks
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.signature import Operand, Signature
from tpcc.lower.precision import expected_error
from tpcc.rules.embedding import KINDS as CONVOLUTIONS
from tpcc.rules.engine import RuleStep
from tpcc.rules.registry import Decision, use_of

_WIDTH = 100
# The widths that a formula may take: after "A = ", after a member's "n = 1024: ", and before a step's rule.
_FORMULA_WIDTH = _WIDTH - 20
_MEMBER_WIDTH = _WIDTH - 30
_STEP_WIDTH = 30
_INDENT = "    "
_MOST_STEPS = 8
_PHASES: dict[Phase, str] = {"call": "for each x", "prepare": "for the params"}

_CONVENTIONS: dict[type[nodes.Formula], str] = {
    nodes.Twiddle: "T(n, s, k) multiplies element a*s + b by exp(2*pi*i*k*a*b/n). k is -1 unless given.",
    nodes.Stride: "L(n, s) reads its input at stride s.",
    nodes.RC: "RC(A) applies A to complex numbers stored as re, im pairs.",
}

_RANGE = (
    "{name} is a family over a {sizes} of sizes. {name}_init plans for the n that it is given, and returns "
    "0, or -1 if n is outside the {sizes}. The macros bound every size, and {name}_work_bytes, {name}_rows "
    "and {name}_cols give the figures for one n, or 0. A call computes y = A x for"
)
_RANGE_CONVENTIONS = {
    "F": DFT.convention,
    **{each.__name__: each.convention for each in (RDFT, IRDFT, DCT, DST)},
    "DHT": "DHT(n) has the entries cos(2*pi*row*col/n) + sin(2*pi*row*col/n) and no scale.",
}
_RANGE_MEMORY = (
    "Memory: {name}_work_bytes(n) bytes of work area, which grows in proportion to n, and no heap. Give each "
    "calling thread a work area of its own, pass it to {name}_init once for each change of n, and do not "
    "move it afterwards. It needs no alignment. Take it from malloc, or declare it as an array of {scalar}."
)
_STREAM = (
    "In each call A sees its latest inputs, with zeros before the first. Its result is added to a running "
    "sum, whose first elements then leave as y. The state is in the work area, and init and reset clear it."
)
_PUSH = (
    "{name}_push takes any count of elements, and gives each block as soon as it fills. {name}_flush goes on "
    "with zeros, up to the last block that depends on the signal, and then resets. Both return the number of "
    "elements written, and y needs room for {name}_bound(count) of them."
)
_BATCH = (
    "In a batch, element j of vector i is x[i*x_step + j*x_stride], counted in elements, and likewise in y. "
    "Steps and strides may be negative. The vectors of x may overlap, but no two elements of y."
)
_BATCH_OF_SEVERAL = (
    "In a batch, element j of vector i is y[i*y_step + j*y_stride], counted in elements, and likewise in "
    "each argument. Steps and strides may be negative. An argument with a step of 0 is the same for every "
    "vector. No two elements of y may overlap."
)
_BATCH_IN_PLACE = (
    "If y is {x} in a batch, both need a stride of 1, and {real}_step must be twice {complex}_step."
)
_RANKS = (
    "It runs on {ranks} MPI ranks, and all of them must call each function that takes the work area. Rank r "
    "holds block r of: {in_blocks}. The macros and the sizes below are those of one rank. init returns 0, "
    "or -1 if comm does not have {ranks} ranks. It keeps comm, which must stay valid."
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
    """The comment's lines, for one kernel or for all the members of a family."""
    code, signature = members[0], members[0].signature.of_rank
    if signature.any_size:
        return _joined(_of_range(code, signature.any_size))
    is_family = signature.member is not None
    sections = [
        _family(members) if is_family else _definition(code),
        [] if is_family else _algorithm(code),
        _wrapped(_meaning(members)),
        _operands([code.signature.of_rank for code in members]),
        _wrapped(_accuracy(members)),
        _wrapped(_memory(members)),
        _indented(example_call(signature, code.work_scalar.c_name)),
    ]
    return _joined(sections)


def _of_range(code: KernelCode, any_size: AnySize) -> list[list[str]]:
    """The sections for a family over a range. None of them depends on the member that `code` is."""
    from tpcc.kernel.range_text import family_text

    signature, name = code.signature, code.signature.name
    convention = _RANGE_CONVENTIONS[any_size.transform]
    if "norm=" in family_text(any_size):
        convention += " The norm is SciPy's."
    overlaps = "y must not overlap x."
    if signature.in_place:
        overlaps = "y may be x, in a buffer that holds the longer of them. Nothing else may overlap y."
    notes = [overlaps, _RANGE_MEMORY.format(name=name, scalar=signature.dtype.c_scalar)]
    if signature.has_batch:
        notes.append(_BATCH)
    return [
        _wrapped([_RANGE.format(name=name, sizes="list" if any_size.listed else "range")]),
        _indented(_wrapped([f"A = {family_text(any_size)}"])),
        _wrapped([convention]),
        _operands([signature]),
        _wrapped(notes),
        _indented(example_for_range(signature, any_size)),
    ]


def _joined(sections: Iterable[list[str]]) -> list[str]:
    lines: list[str] = []
    for section in filter(None, sections):
        lines += ["", *section]
    return lines[1:]


def _wrapped(paragraphs: Iterable[str]) -> list[str]:
    return [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, _WIDTH)]


def _indented(lines: Iterable[str]) -> list[str]:
    return [_INDENT + line for line in lines]


def _definition(code: KernelCode) -> list[str]:
    formula, signature = code.definition.formula, code.signature
    names = ", ".join(argument.label for argument in signature.arguments)
    job = f"computes y = A({names}) for" if signature.is_operator else "computes y = A x for"
    if stream := code.definition.stream:
        job = f"takes {stream.takes} elements and gives {stream.gives}, as a stream of"
    text = outline(formula, _FORMULA_WIDTH)
    if signature.is_operator:
        return [f"{signature.name} {job} this operator A:", "", f"    {text}"]
    return [f"{signature.name} {job} the {formula.rows} x {formula.cols} matrix", "", f"    A = {text}"]


def _family(members: Sequence[KernelCode]) -> list[str]:
    name = members[0].signature.name
    kind = "operator" if members[0].signature.is_operator else "matrix"
    head = (
        f"{name} is a family. {name}_init chooses the member n, and returns 0, or -1 if there is none. "
        f"The macros are the largest over the members, and {name}_work_bytes, {name}_rows and {name}_cols "
        f"give one member's sizes, or 0. Each member has its own {kind} A:"
    )
    listed = (
        f"    n = {code.signature.member}: {outline(code.definition.formula, _MEMBER_WIDTH)}"
        for code in members
    )
    return [*_wrapped([head]), "", *listed]


def _algorithm(code: KernelCode) -> list[str]:
    derivation = code.derivation
    items = _rules(derivation.steps)
    codelets = {outline(step.before): step.rule for step in derivation.codelet_steps if not step.is_settled}
    if codelets:
        listed = ", ".join(f"{leaf} by {rule}" for leaf, rule in codelets.items())
        items.append(f"in straight-line code: {listed}")
    for phase, title in _PHASES.items():
        if reports := [report for report in code.passes if report.phase == phase]:
            passes = "1 pass" if len(reports) == 1 else f"{len(reports)} passes"
            adds, muls = code.operations(phase)
            counts = f"{title}: {passes}, {adds} additions, {muls} multiplications"
            if code.signature.is_operator:
                counts += "; divisions, comparisons and functions are not counted"
            items.append(counts)
    if ranks := derivation.routine.find(Ranks):
        sizes = ", ".join(str(exchange.bytes) for exchange in ranks.exchanges)
        items.append(f"exchanges, in bytes for each rank: {sizes or 'none'}")
    title = "The algorithm"
    if len(code.derivations) > 1:
        title += f" for {derivation.program.machine.target.name}"
    width = _WIDTH - len(_INDENT)
    lines = [line for item in items for line in textwrap.wrap(item, width, subsequent_indent=_INDENT)]
    return [f"{title}:", "", *_indented(lines)]


def _rules(steps: Iterable[RuleStep]) -> list[str]:
    """A line for each choice of algorithm. A step that an earlier choice has settled gets no line."""
    items = []
    for step in steps:
        only_normalizes = use_of(Decision(step.rule, step.choice)) == "normalize"
        if step.is_settled or only_normalizes:
            continue
        note = f", {step.note}" if step.note else ""
        items.append(f"{outline(step.before, _STEP_WIDTH)}: {step.rule}{note}")
    items = list(dict.fromkeys(items))
    if len(items) > _MOST_STEPS:
        items[_MOST_STEPS:] = ["and more, which `tpcc explain` lists"]
    return items


def _meaning(members: Sequence[KernelCode]) -> Iterator[str]:
    """What a reader needs, beside the formula, to know what y is."""
    signature = members[0].signature
    if signature.is_stream:
        yield _STREAM
    if signature.has_push:
        preparing = f" They use the params of the last {signature.name}_prepare." * signature.can_prepare
        yield _PUSH.format(name=signature.name) + preparing
    if signature.ranks:
        yield _on_ranks(signature)
    yield from dict.fromkeys(text for code in members for text in _conventions(code))


def _on_ranks(signature: Signature) -> str:
    in_blocks = ["x", "y", *(param.name for param in signature.params if param.blocks > 1)]
    return _RANKS.format(ranks=signature.ranks, in_blocks=", ".join(in_blocks))


def _conventions(code: KernelCode) -> Iterator[str]:
    terms = list(walk(code.definition.formula))
    for term in terms:
        if isinstance(term, Transform) and term.convention:
            yield term.convention
    kinds = {type(term) for term in terms}
    yield from (text for kind, text in _CONVENTIONS.items() if kind in kinds)
    arithmetic = code.signature.dtype.arithmetic
    if arithmetic.convention:
        yield arithmetic.convention


def _operands(members: Sequence[Signature]) -> list[str]:
    signature = members[0]
    counts = [str(side.elements) for side in (*signature.arguments, signature.y)]
    if signature.member is not None:
        # The other arguments have no function for their size, so each member's is listed.
        by_argument = zip(*(member.other_arguments for member in members), strict=True)
        listed = [", ".join(str(each.elements) for each in in_members) for in_members in by_argument]
        counts = [f"{signature.name}_cols(n)", *listed, f"{signature.name}_rows(n)"]
    lines = []
    for side, count in zip((*signature.arguments, signature.y), counts, strict=True):
        title = f"{side.label} ({side.name})" if side.written_name else side.name
        lines.append(f"{title}: {count} {_values(side)}")
    for param in signature.params:
        shape = " x ".join(map(str, param.shape)) or "1"
        lines.append(f"param {param.name}: {shape} {_values(param)}")
    return _indented(lines)


def _values(operand: Operand) -> str:
    dtype, scalar = operand.dtype, operand.scalar.c_name
    details = ", row by row" if len(operand.shape) == 2 else ""
    if operand.scalar.is_short_float:
        details += f", in the bits of {operand.scalar.numpy_name}"
        details += ", rounded to nearest" if operand.name == "y" else ""
    else:
        details += dtype.arithmetic.describe_values(operand.name, operand.samples is not None)
    if not dtype.is_complex:
        return f"values of type {scalar}{details}"
    # A name such as complex64 would be wrong for samples.
    kind = "complex" if operand.samples else dtype.name
    if operand.is_split:
        return f"{kind} values{details}, as an array of re and an array of im ({scalar})"
    return f"{kind} values{details}, as re, im pairs of {scalar}"


def _accuracy(members: Sequence[KernelCode]) -> Iterator[str]:
    arithmetic = members[0].signature.dtype.arithmetic
    if arithmetic.has_infinities and any(map(_has_fast_convolution, members)):
        yield _SPREADING
    if arithmetic.follows_ranges:
        yield _FIXED.format(max(expected_error(code.derivation.program) for code in members))


def _has_fast_convolution(code: KernelCode) -> bool:
    """Whether a convolution that the user wrote takes a fast algorithm. One inside Rader's does not count."""
    written = [term for term in walk(code.definition.formula) if isinstance(term, CONVOLUTIONS)]
    steps = [step for derivation in code.derivations for step in derivation.steps]
    if code.definition.stream and written:
        # A stream's filters are rewritten before any rule sees them, so no step matches a term in `written`.
        return any(map(_is_part_of_fast_filter, steps))
    return any(step.rule != "direct" and step.before in written for step in steps)


def _is_part_of_fast_filter(step: RuleStep) -> bool:
    if isinstance(step.before, CONVOLUTIONS):
        return step.rule != "direct"
    return isinstance(step.before, DFT)


def _memory(members: Sequence[KernelCode]) -> Iterator[str]:
    signature = members[0].signature
    at_most = "at most " if len(members) > 1 else ""
    yield _overlaps([code.signature.of_rank for code in members], at_most)
    work_bytes = max(code.signature.work_bytes for code in members)
    table_bytes = max(code.table_bytes for code in members)
    work = "1 byte" if work_bytes == 1 else f"{work_bytes} bytes"
    owner = "signal" if signature.is_stream else "calling thread"
    yield (
        f"Memory: {at_most}{work} of work area, {table_bytes} bytes of tables, no heap. "
        f"Give each {owner} a work area of its own, "
        f"pass it to {signature.name}_init once, and do not move it afterwards. It needs no alignment. "
        f"Take it from malloc, or declare it as an array of {members[0].work_scalar.c_name}."
    )
    if signature.threads > 1:
        yield f"Built with OpenMP (-fopenmp), a call uses up to {signature.threads} threads."
    if signature.can_prepare:
        yield (
            f"While the params stay the same, call {signature.name}_prepare once and then "
            f"{signature.name}_prepared, which is quicker. After a plain call, prepare again."
        )
    if signature.has_batch:
        yield _BATCH_OF_SEVERAL if signature.other_arguments else _BATCH
    x, y = signature.x, signature.y
    if signature.has_batch and signature.in_place and x.dtype != y.dtype:
        real, complex_ = (y, x) if x.dtype.is_complex else (x, y)
        yield _BATCH_IN_PLACE.format(x=x.name, real=real.name, complex=complex_.name)


def _overlaps(members: Sequence[Signature], at_most: str) -> str:
    signature = members[0]
    if not signature.in_place:
        inputs = "an argument" if signature.other_arguments else "x"
        return f"y must not overlap {inputs}{' or a param' if signature.params else ''}."
    sides = [side for member in members for side in (member.x, member.y)]
    size = f"{max(side.elements for side in sides)} elements"
    if signature.x.dtype != signature.y.dtype:
        size = f"{max(side.scalars for side in sides)} scalars"
    return f"y may be {signature.x.name}, in a buffer of {at_most}{size}. Nothing else may overlap y."
