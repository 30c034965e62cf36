"""Kernels that are compiled from another kernel's formula: its batch function, transpose and products."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Literal

from tpcc.errors import Error
from tpcc.formula.vectors import Param
from tpcc.kernel.definition import KernelDefinition
from tpcc.kernel.options import CpuFile, Options
from tpcc.kernel.request import Request
from tpcc.kernel.signature import Operand, Signature
from tpcc.runtime import cache as disk
from tpcc.runtime.library import LoadedKernel
from tpcc.runtime.records import KeptFormula, Record, loaded_members, recorded_as

# A kernel from the cache must load without the compiler.
if TYPE_CHECKING:
    from tpcc.formula.nodes import Formula
    from tpcc.pipeline import Translation

Operation = Literal["transpose", "adjoint", "product"]


def as_tree(signature: Signature, formula: KeptFormula) -> Formula:
    if isinstance(formula, bytes):
        from tpcc.runtime.packed_formulas import unpacked

        return unpacked(formula)
    from tpcc.pipeline import read

    text = "\n".join([*signature.param_declarations, formula])
    return read(Request(text, Options(ranks=signature.ranks), signature.dtype.name)).kernels[0].formula


def as_matrix(signature: Signature, formula: KeptFormula, use: str) -> Formula:
    """The kernel's matrix. For an operator that is not linear, it raises an error that names the `use`."""
    tree = as_tree(signature, formula)
    if not signature.is_operator:
        return tree
    from tpcc.operators.linear import linear_formula

    return linear_formula(tree, use, plain_is_real=not signature.dtype.is_complex)


def with_batch(signature: Signature, formula: KeptFormula, options: Options) -> LoadedKernel | None:
    """The same kernel with NAME_batch. None if the text of an old pickle does not give its formula back."""
    try:
        batched = replace(options, batch=True)
        record = _recorded("batch", [(signature, formula)], batched, combined=lambda tree: tree)
    except Error:
        if isinstance(formula, str):
            return None
        raise
    return loaded_members(record)[0].loaded


def derived(
    operation: Operation, *operands: tuple[Signature, KeptFormula], cpu: str | CpuFile | None
) -> Record:
    """The result has the target, the dtype and the params of the first operand, and is planned for `cpu`."""

    def combined(*trees: Formula) -> Formula:
        from tpcc.formula.build import compose
        from tpcc.formula.structure import conj, transpose

        if operation == "product":
            return compose(*trees)
        transposed = transpose(trees[0])
        return conj(transposed) if operation == "adjoint" else transposed

    signature, _ = operands[0]
    options = Options(signature.target, threads=signature.threads, ranks=signature.ranks, cpu=cpu)
    return _recorded(operation, operands, options, combined)


def _recorded(
    operation: str,
    operands: Sequence[tuple[Signature, KeptFormula]],
    options: Options,
    combined: Callable[..., Formula],
) -> Record:
    """`combined` makes the new kernel's formula from the trees of the operands."""
    signature, _ = operands[0]
    # The matrix of a linear operator is complex if its y is, whatever dtype the operator declares.
    dtype = signature.dtype if operation == "batch" else signature.y.dtype

    def translated() -> Translation:
        from tpcc.formula.printing import to_text
        from tpcc.pipeline import framed, generate, translate_definitions

        read = as_tree if operation == "batch" else partial(as_matrix, use=f"a {operation}")
        formula = combined(*(read(*operand) for operand in operands))
        definition = KernelDefinition("kernel", formula, dtype, tuple(map(_param, signature.params)))
        if operation == "batch":
            # This skips the warnings, which the first kernel has given. It also skips the check that a
            # pinned algorithm applies, since in a family it may apply only to another member.
            return framed(generate([definition], options), "tpcc compile --batch")
        formula_text = to_text(formula, dtype.arithmetic.modulus)
        text = "\n".join([*signature.param_declarations, formula_text])
        command = Request(text, options, dtype.name).command(signature.target)
        return translate_definitions([definition], options, command)

    formulas = (formula for _, formula in operands)
    digests = [disk.digest(data if isinstance(data, bytes) else data.encode()) for data in formulas]
    recipe = [operation, digests, dtype.name, signature.param_declarations, ascii(options)]
    return recorded_as(recipe, translated)


def _param(operand: Operand) -> Param:
    if not operand.dtype.arithmetic.has_complex_numbers:
        return Param(operand.name, operand.shape, "plain")
    return Param(operand.name, operand.shape, "complex" if operand.dtype.is_complex else "real")
