"""Gives a kernel its dtype, and refuses a formula that the dtype cannot hold."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tpcc.errors import Error, Place, located
from tpcc.formula import nodes, scalars
from tpcc.formula.inspection import first_non_real, map_params, own_scalars, walk
from tpcc.formula.operators import Operator
from tpcc.formula.printing import abbreviated
from tpcc.formula.vectors import Param
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.dtypes import COMPLEX128, FLOAT64, DType, real_or_complex
from tpcc.syntax.algebra import as_one_operator
from tpcc.syntax.values import Matrix, number_text

# By the bytes of a scalar: the least magnitude that rounds to infinity. It lies half a unit in the last place
# above the largest float or double.
_OVERFLOW = {4: 2**128 - 2**103, 8: 2**1024 - 2**970}
_FLOAT_BYTES = 4
_SHOWN_CHARACTERS = 60


def default_dtype(matrix: Matrix) -> DType:
    return COMPLEX128 if matrix.origin.is_complex else FLOAT64


def check_range(formula: nodes.Formula, dtype: DType, place: Place | None) -> None:
    # Fixed point takes any constant that a float holds.
    limit = _OVERFLOW[dtype.scalar_bytes if dtype.scalar.is_floating else _FLOAT_BYTES]
    for term in walk(formula):
        for value in own_scalars(term):
            if isinstance(value, scalars.Root):
                continue
            parts = (value,) if isinstance(value, scalars.RATIONAL) else scalars.to_fractions(value)
            if any(abs(part.numerator) >= limit * part.denominator for part in parts):
                raise Error(f"the constant {number_text(value)} overflows {dtype.name}", term.place or place)


def _check_real(formula: nodes.Formula, dtype: DType, place: Place) -> None:
    if (culprit := first_non_real(formula)) is None:
        return
    if isinstance(culprit, Param):
        subject = f"the param {culprit.name} is complex"
    elif values := [value for value in own_scalars(culprit) if not scalars.is_real(value)]:
        subject = f"the number {number_text(values[0])} is not real"
    elif isinstance(culprit, nodes.Formula):
        subject = f"{abbreviated(culprit, limit=_SHOWN_CHARACTERS)} has complex entries"
    else:
        subject = "this list has complex entries"
    raise Error(
        f"{subject}, but the dtype is {dtype.name}",
        culprit.place or place,
        f"use {real_or_complex(dtype, True).name}, or RC(...) for interleaved complex data",
    )


def _resolved(param: Param, dtype: DType) -> Param:
    """A plain param, declared neither real nor complex, takes its kind from the dtype.

    Under a modulus, which has no complex numbers, it stays plain.
    """
    if param.kind != "plain" or not dtype.arithmetic.has_complex_numbers:
        return param
    if dtype.is_complex:
        return replace(param, kind="complex")
    return replace(param, kind="real", conjugated=False)


def check_members(kernels: Sequence[KernelDefinition]) -> None:
    """One C function serves a whole family, so its operators must agree on what is complex."""
    first_of: dict[str, tuple[KernelDefinition, str]] = {}
    for kernel in kernels:
        if kernel.member is not None and isinstance(kernel.formula, Operator):
            kinds = _kinds_text(kernel.formula, kernel.dtype)
            first, its_kinds = first_of.setdefault(kernel.name, (kernel, kinds))
            if kinds != its_kinds:
                cause = f"{first.label} has {its_kinds}, but {kernel.label} has {kinds}"
                raise Error(cause, kernel.place, "one C function serves all the members, so they must agree")


def _kinds_text(operator: Operator, dtype: DType) -> str:
    from tpcc.operators.kinds import is_complex

    # The C calls a lone argument x, so the members may give it different names.
    names = [each.name for each in operator.inputs] if len(operator.inputs) > 1 else ["x"]
    vectors = [*zip(names, operator.inputs, strict=True), ("y", operator.result)]
    if not dtype.arithmetic.has_complex_numbers:
        return ", ".join(name for name, _ in vectors)
    return ", ".join(f"{'complex' if is_complex(vector) else 'real'} {name}" for name, vector in vectors)


def typed_kernel(
    name: str, matrix: Matrix, dtype: DType, declared: Mapping[str, Param], place: Place
) -> KernelDefinition:
    formula = matrix.formula
    params = tuple(
        _resolved(param, dtype) for param in declared.values() if param.name in matrix.origin.params
    )
    if not matrix.origin.is_plain:
        with located(place):
            formula = as_one_operator(formula)
    if params:
        formula = map_params(formula, lambda param: _resolved(param, dtype))
    if dtype.arithmetic.has_complex_numbers:
        check_range(formula, dtype, place)
        if isinstance(formula, Operator):
            from tpcc.operators.kinds import typed

            with located(place):
                formula = typed(formula, dtype.is_complex)
        elif not dtype.is_complex:
            _check_real(formula, dtype, place)
    return KernelDefinition(name, formula, dtype, params, place)
