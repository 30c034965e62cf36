"""Draws the factors of each kernel's final formula side by side, as they stand in the product."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Iterator, Sequence
from math import ceil
from typing import Any

import numpy as np

from tpcc.backends.c.kernel import KernelCode
from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.formula.build import tensor
from tpcc.formula.dataflow import Dataflow, Elementwise, Local, Reduce
from tpcc.formula.inspection import walk
from tpcc.formula.interpreter import apply
from tpcc.formula.nodes import Formula
from tpcc.formula.printing import abbreviated
from tpcc.kernel.dtypes import of_kind
from tpcc.kernel.signature import Operand, Signature
from tpcc.runtime.arrays import Array, as_numbers, random_values

FORMATS = ("png", "svg", "pdf")
_LARGEST_SIDE = 2048
_MOST_PANELS = 96
_PANELS_IN_A_ROW = 8
_PANEL_INCHES = 2.2
_CAPTION_INCHES = 0.7
_TITLE_CHARACTERS_PER_PANEL = 24
_CAPTION_CHARACTERS = 30
_MOST_DOTS = 128
"""Along one side of a panel."""
# An entry this small, relative to the largest, is taken for the rounding error of a zero.
_NEGLIGIBLE = 1e-12


def plot(codes: Sequence[KernelCode], signatures: Sequence[Signature], file_format: str) -> bytes:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise Error("--plot needs matplotlib", hint="install it: pip install matplotlib") from None

    for code in codes:
        if code.definition.any_size:
            cause = f"{code.signature.name} plans at run time, so only its init knows its factors"
            raise Error(cause, code.definition.place, "plot a kernel of one size")
    products = [factors(code.formula) for code in codes]
    for code, product in zip(codes, products, strict=True):
        if not product:
            raise Error(f"{code.signature.label} has no matrix for --plot to draw", code.definition.place)
    _check_size([factor for product in products for factor in product])
    columns = min(_PANELS_IN_A_ROW, max(map(len, products)))
    rows = [ceil(len(product) / columns) for product in products]
    width_in_panels = max(columns, 2)  # One panel would leave little room for the title.
    size = (_PANEL_INCHES * width_in_panels, (_PANEL_INCHES + _CAPTION_INCHES) * sum(rows))
    figure = Figure(figsize=size, layout="constrained")
    parts = figure.subfigures(len(codes), 1, squeeze=False, height_ratios=rows)[:, 0]
    for part, code, signature, product, height in zip(parts, codes, signatures, products, rows, strict=True):
        title = f"{signature.label} = {abbreviated(code.definition.formula)}"
        part.suptitle(
            textwrap.shorten(title, _TITLE_CHARACTERS_PER_PANEL * width_in_panels, placeholder=" …")
        )
        for place, factor in enumerate(product, 1):
            _draw(part.add_subplot(height, columns, place), factor, _nonzeros(factor, signature))
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format, dpi=110)
    return picture.getvalue()


def factors(formula: Formula) -> list[Formula]:
    """Opens products inside other nodes too, since I ⊗ (A·B) is (I ⊗ A)·(I ⊗ B).

    Of a `Dataflow` it gives the factors of the matrices, with the last one to be applied first.
    """
    if isinstance(formula, Dataflow):
        return [factor for step in reversed(formula.children) for factor in factors(step)]
    if isinstance(formula, Elementwise | Reduce):
        return []
    if isinstance(formula, nodes.Compose):
        return [factor for operand in formula.operands for factor in factors(operand)]
    if isinstance(formula, nodes.RC):
        return [nodes.RC(factor) for factor in factors(formula.operand)]
    if isinstance(formula, nodes.Scaled):
        first, *rest = factors(formula.operand)
        return [formula.with_children([first]), *rest]
    if isinstance(formula, nodes.Tensor):
        if all(isinstance(operand, nodes.Identity) for operand in formula.operands):
            return [formula]
        return list(_tensor_factors(formula.operands))
    return [formula]


def _tensor_factors(operands: Sequence[Formula]) -> Iterator[Formula]:
    """A ⊗ B is (A ⊗ I(B.rows))·(I(A.cols) ⊗ B)."""
    for i, operand in enumerate(operands):
        if not isinstance(operand, nodes.Identity):
            before = [nodes.Identity(a.cols) for a in operands[:i]]
            after = [nodes.Identity(a.rows) for a in operands[i + 1 :]]
            yield from (tensor(*before, factor, *after) for factor in factors(operand))


def _check_size(drawn: Sequence[Formula]) -> None:
    hint = "plot a smaller size, or one kernel with --kernel"
    side = max(max(factor.shape) for factor in drawn)
    if side > _LARGEST_SIDE:
        raise Error(f"a factor has {side} rows or columns, and --plot draws up to {_LARGEST_SIDE}", hint=hint)
    if len(drawn) > _MOST_PANELS:
        raise Error(f"there are {len(drawn)} factors, and --plot draws up to {_MOST_PANELS}", hint=hint)


def _nonzeros(factor: Formula, signature: Signature) -> Array:
    generator = np.random.default_rng(0)
    modulus = signature.dtype.arithmetic.modulus
    params = {param.name: as_numbers(random_values(param, generator), param) for param in signature.params}
    for local in walk(factor):
        if isinstance(local, Local):
            dtype = of_kind(signature.dtype, local.kind == "complex")
            operand = Operand(local.name, local.shape, dtype, is_split=False)
            params[local.name] = random_values(operand, generator)
    # The result for unit vector j is column j of the matrix.
    columns = apply(factor, np.eye(factor.cols, dtype=np.int64), params, modulus)
    sizes = np.abs(columns.T)
    return np.asarray(sizes > _NEGLIGIBLE * sizes.max())


def _draw(axes: Any, factor: Formula, nonzeros: Array) -> None:
    # Several entries share a dot in a large matrix, so that resampling cannot lose a thin diagonal.
    step = ceil(max(factor.shape) / _MOST_DOTS)
    dots = nonzeros
    for axis, length in enumerate(factor.shape):
        # A dot is set if any of its `step` neighbouring entries is nonzero.
        dots = np.logical_or.reduceat(dots, np.arange(0, length, step), axis=axis)
    # With vmax above 1, the dots are a little lighter than the darkest blue.
    axes.imshow(dots, cmap="Blues", vmin=0, vmax=1.1, interpolation="nearest")
    axes.set(xticks=[], yticks=[])
    caption = textwrap.fill(abbreviated(factor), _CAPTION_CHARACTERS, max_lines=2, placeholder=" …")
    axes.set_title(caption, fontsize=8)
    axes.set_xlabel(f"{factor.rows} × {factor.cols}, {np.count_nonzero(nonzeros):,} nonzero", fontsize=7)
