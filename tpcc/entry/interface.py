"""The public macros and functions of one kernel, or of a whole family.

A family has a kernel for each n in a list, and those are its members. A lone kernel comes as a list of one.
"""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.entry.any_size import work_bound
from tpcc.entry.kernel import LoweredKernel
from tpcc.entry.parameters import COUNT, COUNTING, WORK, parameters_of
from tpcc.entry.pushes import bound_body
from tpcc.entry.ranks import refuse_other_sizes
from tpcc.ir.expressions import BYTE, INT, LONG, SIZE, Address, Element, HeaderMacro, Pointer, Variable
from tpcc.ir.loops import AsBytes, Case, Function, Let, Return, Statement, Switch, Update, Write, names_in
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.signature import Signature

PublicFunctions = dict[str, Function]
"""Each under the suffix of its name, such as `_init`, in the header's order."""

_N = Variable("n", LONG)
_CHOICE = Variable("member", Pointer(BYTE))
"""Points to the first byte of a family's `work`. That holds the chosen member's place in the family,
counted from 1, or 0 if none is chosen. The rest of `work` belongs to that member."""


def macros(members: Sequence[Signature]) -> dict[str, int]:
    """The sizes that the header defines. For a family, each is the largest over its members."""
    first = members[0]
    prefix = first.name.upper()
    if first.any_size:
        return _macros_of_range(first, first.any_size)
    of_arguments = {
        first.scalars_macros[argument]: max(member.arguments[number].scalars for member in members)
        for number, argument in enumerate(first.arguments)
    }
    return {
        f"{prefix}_ROWS": max(member.y.elements for member in members),
        f"{prefix}_COLS": max(member.x.elements for member in members),
        f"{prefix}_Y_SCALARS": max(member.y.scalars for member in members),
        f"{prefix}_X_SCALARS": max(member.x.scalars for member in members),
        **of_arguments,
        f"{prefix}_WORK_BYTES": max(member.work_bytes for member in members),
    }


def _macros_of_range(member: Signature, family: AnySize) -> dict[str, int]:
    prefix, parts, largest = member.name.upper(), member.dtype.parts, family.sizes[-1]
    rows, cols = family.shape(largest)
    return {
        f"{prefix}_ROWS": rows,
        f"{prefix}_COLS": cols,
        f"{prefix}_Y_SCALARS": parts * rows,
        f"{prefix}_X_SCALARS": parts * cols,
        f"{prefix}_WORK_BYTES": work_bound(member).at(largest),
    }


def public_functions(members: Sequence[LoweredKernel]) -> PublicFunctions:
    n = members[0].signature.member  # Only a kernel in a family has an n.
    functions = _of_kernel(*members) if n is None else _of_family(members)
    if members[0].signature.has_push:
        shapes = [shape for member in members if (shape := member.signature.stream_shape)]
        name = f"{members[0].signature.name}_bound"
        functions["_bound"] = Function(name, (COUNT,), bound_body(shapes), result=SIZE)
    return functions


def _function(
    name: str, suffix: str, parameters: tuple[Variable, ...], body: Sequence[Statement]
) -> Function:
    if suffix not in COUNTING:
        return Function(name + suffix, parameters, tuple(body))
    # A switch on the target or the member returns from each case, but C needs a result after it too.
    ending = () if isinstance(body[-1], Return) else (Return(0),)
    return Function(name + suffix, parameters, (*body, *ending), result=SIZE)


def _of_kernel(kernel: LoweredKernel) -> PublicFunctions:
    signature, name = kernel.signature, kernel.signature.name
    size = HeaderMacro(f"{name.upper()}_WORK_BYTES", signature.work_bytes)
    functions = {"_work_bytes": Function(f"{name}_work_bytes", (), (Return(size),), result=SIZE)}
    for suffix, parameters in parameters_of(signature).items():
        body = kernel.statements[suffix]
        if suffix == "_init" and signature.ranks:
            functions[suffix] = _init_that_may_fail(signature, parameters, body)
        else:
            functions[suffix] = _function(name, suffix, parameters, body)
    return functions


def _init_that_may_fail(
    signature: Signature, parameters: tuple[Variable, ...], body: Sequence[Statement]
) -> Function:
    check = refuse_other_sizes(signature.ranks) if signature.ranks else []
    return Function(f"{signature.name}_init", parameters, (*check, *body, Return(0)), result=INT)


def _of_family(members: Sequence[LoweredKernel]) -> PublicFunctions:
    signatures = [member.signature.of_rank for member in members]
    first = signatures[0]
    sizes = {
        "_work_bytes": [signature.work_bytes for signature in signatures],
        "_rows": [signature.y.elements for signature in signatures],
        "_cols": [signature.x.elements for signature in signatures],
    }
    functions = {}
    for suffix, values in sizes.items():
        cases = (Case(_n_of(member), (Return(size),)) for member, size in zip(members, values, strict=True))
        body = Switch(_N, tuple(cases), default=(Return(0),))
        functions[suffix] = Function(first.name + suffix, (_N,), (body,), result=SIZE)
    for suffix, parameters in parameters_of(first).items():
        if suffix == "_init":
            work, *others = parameters
            functions[suffix] = _init_that_may_fail(first, (work, _N, *others), _choose_member(members))
        else:
            functions[suffix] = _function(first.name, suffix, parameters, _on_chosen_member(members, suffix))
    return functions


def _n_of(member: LoweredKernel) -> int:
    """The n that the caller passes to choose this member, such as 64 for `fft[64]`."""
    n = member.signature.member
    assert n is not None
    return n


def _choose_member(members: Sequence[LoweredKernel]) -> tuple[Statement, ...]:
    cases = []
    for number, member in enumerate(members, 1):
        body = (Write(Address(_CHOICE), number), *member.statements["_init"])
        cases.append(Case(_n_of(member), body, member.signature.label))
    no_member = (Write(Address(_CHOICE), 0), Return(-1))
    return _past_choice(Switch(_N, tuple(cases), default=no_member))


def _on_chosen_member(members: Sequence[LoweredKernel], suffix: str) -> tuple[Statement, ...]:
    cases = [
        Case(number, tuple(member.statements[suffix]), member.signature.label)
        for number, member in enumerate(members, 1)
    ]
    return _past_choice(Switch(Element(Address(_CHOICE)), tuple(cases)))


def _past_choice(switch: Switch) -> tuple[Statement, ...]:
    """Moves `work` past the byte that holds the choice, so that the switch sees the member's part."""
    start = Let(_CHOICE, AsBytes(WORK))
    if WORK.name in names_in(switch):
        return start, Update(WORK, Address(_CHOICE, 1)), switch
    return start, switch
