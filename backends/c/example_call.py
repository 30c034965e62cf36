"""The lines in a header's comment that declare the arrays and call the kernel, for the user to copy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from tpcc.kernel.any_size import AnySize
from tpcc.kernel.signature import Signature

_VECTORS = 4
"""The size of the example's batch."""
_SIZE = 1000
"""The example's n, or else the nearest in the range."""


def example_call(signature: Signature, work_type: str) -> list[str]:
    return [*_declarations(signature, work_type), *_calls(signature)]


def example_for_range(signature: Signature, any_size: AnySize) -> list[str]:
    """The macros bound the largest member, so the arrays come from malloc."""
    name, scalar = signature.name, signature.dtype.c_scalar
    n = any_size.listed[0] if any_size.listed else min(max(_SIZE, any_size.sizes[0]), any_size.sizes[-1])
    y, x, work = _variables(["y", "x", "work"], signature)
    copies = signature.dtype.parts * (_VECTORS if signature.has_batch else 1)
    times = f"{copies} * " if copies > 1 else ""
    lines = [
        f"{scalar} *{x} = ({scalar} *)calloc({times}{name}_cols({n}), sizeof ({scalar}));",
        f"{scalar} *{y} = ({scalar} *)calloc({times}{name}_rows({n}), sizeof ({scalar}));",
        f"void *{work} = malloc({name}_work_bytes({n}));",
        f"{name}_init({work}, {n});",
        f"{name}({y}, {x}, {work});",
    ]
    if signature.has_batch:
        lines += _batches(name, f"{y}, {x}", [*any_size.shape(n)], work)
    return lines


def _variables(names: Iterable[str], signature: Signature) -> list[str]:
    """The names of the example's arrays. They must avoid the kernel's name, which may be x or work."""
    return [f"my_{name}" if name == signature.name else name for name in names]


def _declarations(signature: Signature, work_type: str) -> Iterator[str]:
    def declaration(kind: str, names: list[str], length: object) -> str:
        arrays = ", ".join(f"{variable}[{length}]" for variable in _variables(names, signature))
        return f"static {kind} {arrays};"

    macro = signature.name.upper()
    for side in (*signature.arguments, signature.y):
        length = signature.scalars_macros[side]
        if side.is_split:
            # A split side has two arrays, each with one scalar for each element.
            length = f"{macro}_ROWS" if side is signature.y else f"{macro}_COLS"
        if signature.has_batch:
            length = f"{_VECTORS} * {length}"
        if signature.has_push and signature.stream_shape and side is signature.y:
            length = f"{max(1, signature.stream_shape.longest_flush)} * {length}"
        yield declaration(side.scalar.c_name, side.pointers(side.name), length)
    for param in signature.params:
        pointers = signature.param_pointers[param.name]
        yield declaration(signature.dtype.c_scalar, pointers, param.scalars_per_pointer)
    # The division rounds down, so one more element covers the rest.
    yield declaration(work_type, ["work"], f"{macro}_WORK_BYTES / sizeof ({work_type}) + 1")


def _calls(signature: Signature) -> Iterator[str]:
    name = signature.name
    params = [pointer for pointers in signature.param_pointers.values() for pointer in pointers]
    arrays = ", ".join(_variables([*signature.data_pointers, *params], signature))
    (work,) = _variables(["work"], signature)
    for_init = [work]
    if signature.member is not None:
        for_init.append(str(signature.member))
    if signature.ranks:
        for_init.append("MPI_COMM_WORLD")
    yield f"{name}_init({', '.join(for_init)});"
    if signature.is_stream:
        yield f"{name}({arrays}, {work});  // for each block"
        yield f"{name}_reset({work});  // before another signal"
    else:
        yield f"{name}({arrays}, {work});"
    if signature.has_push:
        yield from _pushes(signature, params, work)
    if signature.has_batch:
        yield from _batches(name, arrays, [side.elements for side in signature.sides], work)


def _batches(name: str, arrays: str, lengths: list[int], work: str) -> Iterator[str]:
    """`lengths` are those of y and of each argument."""
    count, ones = _VECTORS, [1] * len(lengths)
    # Each side's step, and then each side's stride.
    for layout, distances in (("rows", lengths + ones), ("columns", ones + [count] * len(lengths))):
        numbers = ", ".join(map(str, [count, *distances]))
        yield f"{name}_batch({arrays}, {numbers}, {work});  // {count} {layout}"


def _pushes(signature: Signature, params: list[str], work: str) -> Iterator[str]:
    name = signature.name

    def listed(pointers: list[str]) -> str:
        return ", ".join(_variables(pointers, signature))

    if params:
        yield f"{name}_prepare({listed(params)}, {work});"
    yield f"{name}_push({listed(signature.data_pointers)}, {signature.x.elements}, {work});  // or any count"
    yield f"{name}_flush({listed(signature.y.pointers('y'))}, {work});  // after the last push"
