"""What the engine and lowering must agree on about a list: who computes it, and whether it is complex."""

from __future__ import annotations

from tpcc.formula.inspection import is_real, params_in
from tpcc.formula.vectors import Applied, Residues, Vector
from tpcc.kernel.arithmetic import Arithmetic
from tpcc.machine.lowering import Machine


def is_computed(vector: Vector, machine: Machine) -> bool:
    """Whether the C works the list out from its operand, in `init` or `prepare`, or at each call.

    It must if the list depends on a param. It also does if the result is too long for a static table.
    """
    if not isinstance(vector, Residues | Applied):
        return False
    if params_in(vector):
        return True
    if isinstance(vector, Residues):
        return is_computed(vector.operand, machine)
    return not machine.has_static_result(len(vector))


def list_parts(vector: Vector, arithmetic: Arithmetic, parts_around: int) -> int:
    """1 for a real list, and 2 for a complex one. `parts_around` says the same of the data beside it.

    Roots of unity make a list complex, except in a prime field, which has them among its real elements.
    """
    # Under a modulus, data of two parts lies in the extension Z_P[i], and not in the prime field.
    in_prime_field = parts_around == 1 and not arithmetic.has_complex_numbers
    return 1 if in_prime_field or is_real(vector) else 2
