"""Formulas in the notation of the papers, for LaTeX's math mode with amsmath. Long lists are elided."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import partial

from tpcc.formula import nodes
from tpcc.formula.nodes import Formula
from tpcc.formula.operators import Operator, OperatorVector
from tpcc.formula.printing import (
    ATOM,
    DIRECT_SUM,
    PRODUCT,
    SUM,
    TENSOR,
    as_written,
    decimal_text,
    roots_exponent,
    sized_symbol,
)
from tpcc.formula.scalars import Computed, Root, Scalar, to_fractions
from tpcc.formula.transforms import Transform
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Applied, Constants, Param, Residues, Roots, Vector, Window

_SHOWN = 8
"""The items of a list, or rows of a matrix, that come before the dots."""
# A fraction with a numerator or denominator from this size on is shown as a short decimal.
_LEAST_ROUNDED = 2**32
_DECIMAL_DIGITS = 6
_COMBINATIONS: dict[type, tuple[str, int]] = {
    nodes.Sum: (" + ", SUM),
    nodes.DirectSum: (r" \oplus ", DIRECT_SUM),
    nodes.Tensor: (r" \otimes ", TENSOR),
    nodes.Compose: (r" \, ", PRODUCT),
}


def _bracketed(text: str) -> str:
    return rf"\left({text}\right)"


def _call(name: str, *arguments: str) -> str:
    return rf"\operatorname{{{name}}}{_bracketed(', '.join(arguments))}"


def _matrix(rows: Sequence[Sequence[str]]) -> str:
    # amsmath's own matrices stop at ten columns.
    body = r" \\ ".join(" & ".join(row) for row in rows)
    return rf"\left[\begin{{array}}{{{'c' * len(rows[0])}}} {body} \end{{array}}\right]"


def _real(x: Fraction) -> str:
    if max(abs(x.numerator), x.denominator) >= _LEAST_ROUNDED:
        mantissa, _, exponent = decimal_text(x, _DECIMAL_DIGITS).partition("e")
        return rf"{mantissa} \cdot 10^{{{exponent}}}" if exponent else mantissa
    sign = "-" if x < 0 else ""
    return str(x) if x.denominator == 1 else rf"{sign}\tfrac{{{abs(x.numerator)}}}{{{x.denominator}}}"


def _scalar(a: Scalar) -> str:
    if isinstance(a, Root):
        return rf"\omega_{{{a.order}}}^{{{a.k}}}"
    re, im = to_fractions(a)
    if not im:
        return _real(re)
    imaginary = ("" if abs(im) == 1 else _real(abs(im))) + "i"
    if not re:
        return f"-{imaginary}" if im < 0 else imaginary
    return _bracketed(f"{_real(re)} {'-' if im < 0 else '+'} {imaginary}")


def exact_latex(a: Scalar) -> str:
    """Writes the forms that `entries.recognized` gives, such as √2 or cos(π/8). Others become decimals."""
    if not isinstance(a, Computed):
        return _scalar(a)
    match a.operation, a.operands:
        case "*", (left, right):
            return rf"{exact_latex(left)} \, {exact_latex(right)}"
        case "/", (top, bottom):
            return rf"\tfrac{{{exact_latex(top)}}}{{{exact_latex(bottom)}}}"
        case "-", (operand,):
            return f"-{exact_latex(operand)}"
        case "sqrt" | "cos" as name, (operand,):
            return f"\\{name}{{{exact_latex(operand)}}}"
        case "pi", ():
            return r"\pi"
    return _scalar(a)


def _numbers(values: Sequence[Scalar]) -> list[str]:
    dots = [r"\dots"] if len(values) > _SHOWN else []
    return [*map(_scalar, values[:_SHOWN]), *dots]


def _vector(vector: Vector) -> str:
    match vector:
        case Constants():
            return f"[{', '.join(_numbers(vector.values))}]"
        case Roots():
            exponent = roots_exponent(vector).replace("*", "")
            return rf"[\omega_{{{vector.order}}}^{{{exponent}}}]_{{j<{len(vector)}}}"
        case Window():
            beta = [_scalar(vector.beta)] if vector.beta != 0 else []
            symmetry = [r"\text{sym}"] if vector.is_symmetric else []
            return _call(vector.name, str(len(vector)), *beta, *symmetry)
        case Param():
            name = r"\mathit{" + vector.name.replace("_", r"\_") + "}"
            return rf"\overline{{{name}}}" if vector.conjugated else name
        case Residues():
            return _vector(vector.operand)
        case Applied():
            return rf"{to_latex(vector.matrix, PRODUCT)} \, {_vector(vector.operand)}"
        case OperatorVector():
            return _operator(vector)
    raise TypeError(f"no notation for {type(vector).__name__}")


def _operator(term: Operator | OperatorVector) -> str:
    from tpcc.formula.operator_latex import Spelling, operator_latex

    return operator_latex(term, Spelling(partial(to_latex, context=PRODUCT), _vector, _scalar))


def _sized(name: str, arguments: tuple[int, ...]) -> str:
    match name, arguments:
        case "L" | "T", (n, s, *sign):
            return f"{name}^{{{n}}}_{{{', '.join(map(str, (s, *sign)))}}}"
        case "IF", (n,):
            return f"F_{{{n}}}^{{-1}}"
        case "DCT" | "DST", (n, kind):
            return rf"\mathrm{{{name}}}^{{({kind})}}_{{{n}}}"
    symbol = name if len(name) == 1 else rf"\mathrm{{{name}}}"
    separator = r" \times " if name in ("I", "O", "Ones") else ", "
    return f"{symbol}_{{{separator.join(map(str, arguments))}}}"


def _argument(value: Formula | Vector | tuple[int, ...] | str | Scalar) -> str:
    match value:
        case Formula():
            return to_latex(value)
        case Vector():
            return _vector(value)
        case tuple():
            return r" \times ".join(map(str, value))
        case str():
            return rf"\text{{{value}}}"
    return _scalar(value)


def _symbol(a: Formula) -> str:
    match a:
        case nodes.Radices():
            return _sized("CRT" if isinstance(a, nodes.CRT) else "R", a.radices)
        case nodes.Pick():
            return _call("pick", *_numbers(a.indices))
        case nodes.Diag():
            return _call("diag", _vector(a.entries))
        case nodes.Mat():
            rows = [_numbers(row) for row in a.entries[:_SHOWN]]
            if a.rows > _SHOWN:
                rows.append([r"\vdots"] * len(rows[0]))
            return _matrix(rows)
        case nodes.ParamMatrix():
            return _vector(a.param)
        case Transform() if call := a.as_call():
            own_name = call.name.replace("_", r"\_") if isinstance(a, Defined) else call.name.lower()
            return _call(a.latex_name or own_name, *map(_argument, call.arguments))
        case nodes.Modulo():
            return _bracketed(rf"{to_latex(a.operand)} \bmod {a.modulus}")
        case nodes.Stream():
            return _call("stream", to_latex(a.operand), str(a.takes), str(a.gives))
        case nodes.HStack():
            return _matrix([[to_latex(block) for block in a.operands]])
        case nodes.VStack():
            return _matrix([[to_latex(block)] for block in a.operands])
    return _call(type(a).__name__, *map(to_latex, a.children))


def to_latex(a: Formula, context: int = SUM) -> str:
    if isinstance(a, Operator):
        return _operator(a)
    a = as_written(a)
    if symbol := sized_symbol(a):
        return _sized(*symbol)
    if type(a) in _COMBINATIONS:
        sign, binding = _COMBINATIONS[type(a)]
        # A product inside ⊗ or ⊕ needs no brackets, but is easily misread without them.
        inner = ATOM if binding in (TENSOR, DIRECT_SUM) else binding
        text = sign.join([to_latex(child, inner) for child in a.children])
        return _bracketed(text) if binding < context else text
    if isinstance(a, nodes.Scaled):
        factor = "-" if a.scalar == -1 else _scalar(a.scalar) + r" \, "
        text = factor + to_latex(a.operand, ATOM)
        return _bracketed(text) if context >= PRODUCT else text
    is_transposed = isinstance(a, nodes.CRT | nodes.Pick | nodes.ParamMatrix) and a.transposed
    return rf"{{{_symbol(a)}}}^{{\top}}" if is_transposed else _symbol(a)
