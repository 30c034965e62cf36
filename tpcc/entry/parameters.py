"""The parameters of each public function that takes `work`."""

from __future__ import annotations

from tpcc.ir.expressions import COMMUNICATOR, SIZE, VOID, Pointer, Variable
from tpcc.kernel.signature import Operand, Signature

WORK = Variable("work", Pointer(VOID))
COMM = Variable("comm", COMMUNICATOR)
COUNT = Variable("count", SIZE)
"""The vectors in a batch, or the elements of a push."""
COUNTING = ("_push", "_flush")
"""The functions that return how many elements they have written."""


def pointers_to(side: Operand) -> list[Variable]:
    """The pointer to y or to an argument. In the split layout there are two, such as x_re and x_im."""
    kind = Pointer(side.scalar, is_const=side.name != "y")
    return [Variable(name, kind) for name in side.pointers(side.name)]


def param_pointers(signature: Signature) -> dict[Variable, int]:
    """The pointers to the params, each with the number of scalars that it points to."""
    kind = Pointer(signature.dtype.scalar, is_const=True)
    found = {}
    for param in signature.params:
        for name in signature.param_pointers[param.name]:
            found[Variable(name, kind)] = param.scalars_per_pointer
    return found


def step_of(side: Operand) -> Variable:
    """In a batch, the distance from one vector to the next, counted in elements."""
    return Variable(f"{side.name}_step")


def stride_of(side: Operand) -> Variable:
    """In a batch, the distance between neighbours within a vector, counted in elements."""
    return Variable(f"{side.name}_stride")


def parameters_of(signature: Signature) -> dict[str, tuple[Variable, ...]]:
    """Each function's parameters, under the suffix of its name, such as `_init`, in the header's order."""
    sides = signature.sides
    data = tuple(pointer for side in sides for pointer in pointers_to(side))
    params = tuple(param_pointers(signature))
    batch = (COUNT, *map(step_of, sides), *map(stride_of, sides))
    found = {
        "_init": (WORK, COMM) if signature.ranks else (WORK,),
        "": (*data, *params, WORK),
    }
    if signature.can_prepare:
        found["_prepare"] = (*params, WORK)
        found["_prepared"] = (*data, WORK)
    if signature.has_batch:
        found["_batch"] = (*data, *params, *batch, WORK)
    if signature.has_batch and signature.can_prepare:
        found["_prepared_batch"] = (*data, *batch, WORK)
    if signature.is_stream:
        found["_reset"] = (WORK,)
    if signature.has_push:
        found["_push"] = (*data, COUNT, WORK)
        found["_flush"] = (*pointers_to(signature.y), WORK)
    return found
