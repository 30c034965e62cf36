"""Finds which of an operator's vectors are complex, and refuses those that must be real."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tpcc.errors import Error
from tpcc.formula.inspection import is_real, map_params, walk
from tpcc.formula.operators import (
    AsComplex,
    AsPairs,
    Input,
    Map,
    MatrixProduct,
    Operator,
    OperatorVector,
    Reduction,
    Repeated,
)
from tpcc.formula.vectors import Applied, Param, Vector
from tpcc.operators.functions import FUNCTIONS
from tpcc.operators.graph import operands_of, rebuilt

_TAKE_A_PART = "take real(...) or abs(...) of it"
_REAL_HINT = f"{_TAKE_A_PART}; if an argument of the kernel is real, declare it: real x[n]"


def typed(operator: Operator, plain_is_complex: bool | Sequence[bool]) -> Operator:
    """A kernel's operator, with `is_complex` set on each vector. Its params must have their kinds already.

    `plain_is_complex` decides the inputs that are declared neither real nor complex. It is one value for
    all of them, or has an item for each input.
    """
    if isinstance(plain_is_complex, bool):
        plain_is_complex = [plain_is_complex] * len(operator.inputs)
    pairs = zip(operator.inputs, plain_is_complex, strict=True)
    are_complex = [default if each.kind == "plain" else each.kind == "complex" for each, default in pairs]
    return _typed(operator, are_complex)


def is_complex(vector: Vector) -> bool:
    """For a list, or for a vector of a typed operator."""
    return vector.is_complex if isinstance(vector, OperatorVector) else not is_real(vector)


def _typed(operator: Operator, are_complex: Sequence[bool]) -> Operator:
    pairs = zip(operator.inputs, are_complex, strict=True)
    inputs = {each: replace(each, is_complex=kind) for each, kind in pairs}

    def with_kind(vector: Vector) -> Vector:
        if isinstance(vector, Input):
            return inputs[vector]
        if isinstance(vector, Repeated):
            return _typed_loop(vector)
        if isinstance(vector, OperatorVector):
            return replace(vector, is_complex=_gives_complex(vector))
        return vector

    return replace(operator, inputs=tuple(inputs.values()), result=rebuilt(operator.result, with_kind))


def _typed_loop(loop: Repeated) -> Repeated:
    operands = []
    for declared, operand in zip(loop.operator.inputs, loop.operands, strict=True):
        if declared.kind == "real" and is_complex(operand):
            cause = f"the argument {declared.name} is declared real, but it is given a complex vector"
            raise Error(cause, loop.place or declared.place, _real_hint(operand))
        if declared.kind == "complex" and not is_complex(operand):
            operand = Map("declared_complex", (operand,), len(operand), is_complex=True)
        operands.append(operand)
    try:
        operator = _typed(loop.operator, [*map(is_complex, operands)])
    except Error as error:
        # The hint would say to declare the inner operator's arguments real, but their operands are complex.
        raise Error(error.cause, error.place, _REAL_HINT) from None
    return replace(loop, operator=operator, operands=tuple(operands), is_complex=is_complex(operator.result))


def _gives_complex(vector: OperatorVector) -> bool:
    takes_complex = any(map(is_complex, operands_of(vector)))
    match vector:
        case Map("where", (_, chosen, other)):
            return is_complex(chosen) or is_complex(other)
        case Map("declared_real") if takes_complex:
            cause = "a complex vector is given to an argument that is declared real"
            raise Error(cause, vector.place, _real_hint(*operands_of(vector)))
        case Map(name):
            function = FUNCTIONS[name]
            if takes_complex and not function.takes_complex:
                raise _needs_real(function.sign or name, vector)
            return takes_complex if function.gives == "alike" else function.gives == "complex"
        case MatrixProduct():
            return is_complex(vector.operand) or not is_real(vector.matrix)
        case Reduction() if takes_complex and vector.function != "sum":
            raise _needs_real(vector.function, vector)
        case AsComplex():
            if takes_complex:
                raise _needs_real("as_complex", vector)
            return True
        case AsPairs():
            return False
    return takes_complex


def _needs_real(function: str, vector: Vector) -> Error:
    cause = f"{function} takes real vectors, but this one is complex"
    return Error(cause, vector.place, _real_hint(*operands_of(vector)))


def _real_hint(*operands: Vector) -> str:
    """Names the arguments and params that make the operands complex, if nothing else does."""
    pending = [operand for operand in operands if is_complex(operand)]
    seen: set[Vector] = set()
    declarations: dict[str, str] = {}
    while pending:
        vector = pending.pop()
        if isinstance(vector, Input) and vector.kind == "plain":
            declarations[vector.name] = f"real {vector.name}[{len(vector)}]"
        elif isinstance(vector, Param):
            size = str(list(vector.shape)) if vector.shape else ""
            declarations[vector.name] = f"param real {vector.name}{size}"
        elif (sources := _complex_sources(vector)) is None:
            return _TAKE_A_PART
        else:
            pending += [source for source in sources if source not in seen]
            seen.update(sources)
    names = sorted(declarations)
    subject = f"{names[0]} is" if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]} are"
    declared = ", ".join(declarations[name] for name in names)
    return f"{subject} complex here; if that is not meant, declare: {declared}; otherwise {_TAKE_A_PART}"


def _complex_sources(vector: Vector) -> list[Vector] | None:
    """The operands or params that make a vector complex. None if it would be complex even with real ones."""
    match vector:
        case Map("declared_complex") | Repeated():
            return None
        case MatrixProduct(matrix=matrix) if not is_real(matrix):
            return None
        case Applied():
            params = [part for part in walk(vector) if isinstance(part, Param) and is_complex(part)]
            with_real_params = map_params(vector, lambda param: replace(param, kind="real"))
            return [*params] if is_real(with_real_params) else None
    return [operand for operand in operands_of(vector) if is_complex(operand)] or None
