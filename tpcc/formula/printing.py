"""Formulas as .tp text that parses again, in full or abbreviated."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from decimal import Context
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

from tpcc.formula import build, nodes
from tpcc.formula.dataflow import Dataflow
from tpcc.formula.nodes import Formula
from tpcc.formula.operators import Operator, OperatorVector
from tpcc.formula.scalars import RATIONAL, Computed, Gaussian, Root, Scalar, to_fractions, to_residue
from tpcc.formula.term import Term
from tpcc.formula.transforms import DFT, FastTransform, Transform
from tpcc.formula.vectors import Applied, Constants, Param, Residues, Roots, Vector, Window

if TYPE_CHECKING:
    from tpcc.formula.operator_text import OperatorPrinter

Pieces: TypeAlias = Iterator[str]

# How tightly each form binds, loosest first. A `context` is the loosest form that needs no brackets there.
SUM, DIRECT_SUM, TENSOR, PRODUCT, ATOM = range(5)
_COMBINATIONS: dict[type, tuple[str, int]] = {
    nodes.Sum: (" + ", SUM),
    nodes.DirectSum: (" ⊕ ", DIRECT_SUM),
    nodes.Tensor: (" ⊗ ", TENSOR),
    nodes.Compose: (" * ", PRODUCT),
}
# A number with a larger tree of operations is printed as a decimal.
_LONGEST_RECIPE = 40
# Python refuses to print an integer of more than 4,300 digits, which is about 14,000 bits.
_MOST_PRINTED_BITS = 13_000
_MOST_BRIEF_BITS = 32
# The items of a list that come before "...".
_BRIEF_LIST, _READABLE_LIST = 4, 16
# The digits of a rounded number. The full text has more digits than any floating-point type keeps.
_BRIEF_DIGITS, _FULL_DIGITS = 6, 60
# A fraction within these limits may be printed as an exact decimal: 27/50 is 0.54, but 1/16 stays.
_LARGEST_PLAIN_DENOMINATOR = 16
_EXACT_DECIMAL_BITS, _EXACT_DECIMAL_DIGITS = 200, 20
_MOST_ZEROS_AFTER_POINT = 4
_BRIEF_ARGUMENT = 40


def to_text(formula: Formula, modulus: int | None = None) -> str:
    """The full text. A number of thousands of digits is reduced by `modulus`, or rounded if there is none."""
    text = "".join(_Printer(brief=False, modulus=modulus).whole(formula))
    # A line that starts with a minus would continue the line above it.
    return f"({text})" if text.startswith("-") else text


def with_short_lists(formula: Formula) -> str:
    """As `to_text`, but a long list shows only its start."""
    return "".join(_Printer(brief=False, longest_list=_READABLE_LIST).whole(formula))


def argument_text(value: Formula | Vector | str | Scalar) -> str:
    """In short, for a message."""
    if isinstance(value, Formula):
        return abbreviated(value, _BRIEF_ARGUMENT)
    return "".join(_Printer(brief=True).argument(value))


def abbreviated(formula: Formula, limit: int = 100) -> str:
    """One line of at most `limit` characters. The cost does not grow with the formula."""
    text = ""
    for piece in _Printer(brief=True).whole(formula):
        text += piece
        if len(text) > limit:
            return text[: max(limit - 3, 0)] + "..."
    return text


def outline(term: Formula | Vector, limit: int = 80) -> str:
    """Like `abbreviated`, but a long text is cut between two items and its brackets are closed."""
    printer, text = _Printer(brief=True), ""
    pieces = printer.vector(term) if isinstance(term, Vector) else printer.whole(term)
    separators = [", "] + [sign for sign, _ in _COMBINATIONS.values()]
    for piece in pieces:
        text += piece
        if len(text) > limit and piece in separators:
            return f"{text}...{_closing_brackets(text)}"
    return text


def _closing_brackets(text: str) -> str:
    """What closes the brackets that the text leaves open."""
    closers: list[str] = []
    for character in text:
        if character in "([":
            closers.append(")" if character == "(" else "]")
        elif character in ")]":
            closers = closers[:-1]
    return "".join(reversed(closers))


def decimal_text(x: Fraction, digits: int) -> str:
    context = Context(prec=digits)
    value = context.normalize(context.divide(x.numerator, x.denominator))
    exponent = value.adjusted()  # Of the first digit: −3 for 0.00125.
    zeros_after_point = -exponent - 1
    # A large number gets an exponent too. Rounded to 3 digits, 12345 is 1.23e4, since 12300 would look exact.
    if zeros_after_point <= _MOST_ZEROS_AFTER_POINT and exponent < digits:
        return f"{value:f}"
    return f"{value:e}".replace("e+", "e")


def _rounded_text(x: Fraction, brief: bool) -> str:
    return decimal_text(x, _BRIEF_DIGITS if brief else _FULL_DIGITS)


def _bits(x: int | Fraction) -> int:
    return max(abs(x.numerator), x.denominator).bit_length()


def _rational_text(x: int | Fraction, brief: bool) -> str:
    bits = _bits(x)
    if bits > (_MOST_BRIEF_BITS if brief else _MOST_PRINTED_BITS):
        return _rounded_text(Fraction(x), brief)
    if x.denominator > _LARGEST_PLAIN_DENOMINATOR and bits < _EXACT_DECIMAL_BITS:
        decimal = decimal_text(Fraction(x), _EXACT_DECIMAL_DIGITS)
        if Fraction(decimal) == x:
            return min(str(x), decimal, key=len)
    return str(x)


def _has_short_recipe(number: Computed) -> bool:
    """Whether the tree of operations that gave it, such as sqrt(2)/2, has under _LONGEST_RECIPE nodes."""
    pending: list[Scalar] = [number]
    for _ in range(_LONGEST_RECIPE):
        if not pending:
            return True
        if isinstance(step := pending.pop(), Computed):
            pending += step.operands
    return False


def _complex_text(re: str, im: str) -> tuple[str, int]:
    """The text, and how tightly it binds. The parts "1" and "-3/4" give "1 - 3j/4"."""
    if im == "0":
        return re, PRODUCT if "/" in re or re[0] == "-" else ATOM
    numerator, slash, denominator = im.partition("/")
    imaginary = f"{numerator}j{slash}{denominator}"
    if re == "0":
        return imaginary, PRODUCT if slash or im[0] == "-" else ATOM
    text = f"{re} - {imaginary[1:]}" if im[0] == "-" else f"{re} + {imaginary}"
    return text, SUM


def _scalar(a: Scalar, brief: bool) -> tuple[str, int]:
    """The text, and how tightly it binds."""
    if isinstance(a, (*RATIONAL, Gaussian)):
        return _complex_text(*(_rational_text(part, brief) for part in to_fractions(a)))
    if isinstance(a, Root):
        return f"w({a.order})" if a.k == 1 else f"w({a.order}, {a.k})", ATOM
    if not (a.operation and _has_short_recipe(a)):
        return _complex_text(*(_rounded_text(part, brief) for part in a.parts))
    match a.operation, a.operands:
        case "+", (left, right):
            return f"{scalar_text(left, SUM, brief)} + {scalar_text(right, PRODUCT, brief)}", SUM
        case "*" | "/", (left, right):
            return (
                f"{scalar_text(left, PRODUCT, brief)}{a.operation}{scalar_text(right, ATOM, brief)}",
                PRODUCT,
            )
        case "^", (left, right):
            return f"({scalar_text(left, ATOM, brief)}^{scalar_text(right, ATOM, brief)})", ATOM
        case "-", (operand,):
            return f"-{scalar_text(operand, ATOM, brief)}", PRODUCT
        case name, (operand,):
            return f"{name}({scalar_text(operand, SUM, brief)})", ATOM
    return a.operation, ATOM  # A constant, such as pi.


def scalar_text(a: Scalar, context: int = SUM, brief: bool = False) -> str:
    text, binding = _scalar(a, brief)
    return text if binding >= context else f"({text})"


def _without_empty_blocks(a: Formula) -> Formula:
    """Rules may leave blocks with no rows or no columns, which the language cannot write."""
    if all(child.rows and child.cols for child in a.children):
        return a
    solid = [child for child in a.children if child.rows and child.cols]
    if isinstance(a, nodes.HStack | nodes.VStack) and solid:
        return a.with_children(solid)
    if not isinstance(a, nodes.DirectSum):
        return nodes.Zero(*a.shape)
    return _as_stacked_bands(a)


def _as_stacked_bands(a: nodes.DirectSum) -> Formula:
    """A ⊕ B as vstack(hstack(A, O), hstack(O, B)). A block with no rows gives no band."""
    bands, left = [], 0
    for block in a.operands:
        right = a.cols - left - block.cols
        if block.rows:
            bands.append(build.hstack(nodes.Zero(block.rows, left), block, nodes.Zero(block.rows, right)))
        left += block.cols
    return build.vstack(*bands)


def as_written(a: Formula) -> Formula:
    """Replaces a node that the language cannot write by an equal formula that it can."""
    if isinstance(a, Dataflow):
        return a  # A step that reads only lists has no columns, but it is no empty block.
    if isinstance(a, nodes.FilterBank):
        return as_written(a.operand)
    if isinstance(a, Transform) and not a.as_call():
        return as_written(a.definition)
    if isinstance(a, nodes.Realized | nodes.Windows):
        a = a.meaning
    return _without_empty_blocks(a)


def inverse_dft_size(a: Formula) -> int | None:
    """n, if the formula is IF(n)."""
    match a:
        case nodes.Scaled(operand=DFT(n=n, k=1)) if a.scalar == Fraction(1, n):
            return n
    return None


def sized_symbol(a: Formula) -> tuple[str, tuple[int, ...]] | None:
    """The name and arguments of a matrix that takes only integers, without the defaults."""
    match a:
        case nodes.Pad():
            return "I", a.shape
        case nodes.Zero() | nodes.Ones():
            name = "O" if isinstance(a, nodes.Zero) else "Ones"
            return name, (a.rows,) if a.rows == a.cols else a.shape
        # For an odd n, the inverse of FFTShift(n) is a different matrix. It is printed as a Shift, below.
        case nodes.FFTShift() if a.k % a.n == a.n // 2:
            return "FFTShift", (a.n,)
        case nodes.Shift():
            return "Shift", (a.n,) if a.k == 1 else (a.n, a.k)
        case nodes.Stride():
            return "L", (a.n, a.s)
        case nodes.DigitReversal() if set(a.radices) <= {2}:  # R(n) is the reversal of bits.
            return "R", (a.rows,)
        case nodes.Twiddle():
            return "T", (a.n, a.s) if a.k == -1 else (a.n, a.s, a.k)
        case FastTransform():
            return a.as_call()
        case nodes.Identity():
            return "I", (a.n,)
        case nodes.Reverse():
            return "J", (a.n,)
        case nodes.Square():
            return type(a).__name__, (a.n,)
    return ("IF", (n,)) if (n := inverse_dft_size(a)) else None


def _is_permutation(a: nodes.Pick) -> bool:
    return len(set(a.indices)) == len(a.indices) == a.n


class _Printer:
    """Yields text piece by piece, so that a caller who wants only the start pays only for that."""

    def __init__(self, brief: bool, longest_list: int | None = None, modulus: int | None = None) -> None:
        self.brief = brief
        self.longest_list = _BRIEF_LIST if brief else longest_list  # None prints every item.
        self.modulus = modulus
        self._operators: OperatorPrinter | None = None

    def _operators_in(self, term: Term) -> OperatorPrinter:
        """The printer of operators. It is imported and made on first use, since most formulas have none."""
        from tpcc.formula.operator_text import OperatorPrinter

        self._operators = self._operators or OperatorPrinter(self, term)
        return self._operators

    def whole(self, a: Formula) -> Pieces:
        """An operator is printed as its definition. In a full text, its inner operators come first."""
        if not isinstance(a, Operator):
            return self.formula(a)
        must_parse = self.longest_list is None
        return self._operators_in(a).definitions(a, with_inner=not self.brief, must_parse=must_parse)

    def factor(self, a: Formula) -> Pieces:
        return self.formula(a, PRODUCT)

    def operand(self, number: Scalar) -> str:
        return self._number(number, ATOM)

    def formula(self, a: Formula, context: int = SUM) -> Pieces:
        a = as_written(a)
        if isinstance(a, Operator):
            yield self._operators_in(a).names.of(a)
        elif isinstance(a, Dataflow):
            yield from a.text(self.factor)
        elif symbol := sized_symbol(a):
            name, sizes = symbol
            yield f"{name}({', '.join(map(str, sizes))})"
        elif type(a) in _COMBINATIONS:
            sign, binding = _COMBINATIONS[type(a)]
            yield "(" if binding < context else ""
            for i, child in enumerate(a.children):
                yield sign if i else ""
                # A product inside ⊗ needs no brackets, but is easily misread without them.
                yield from self.formula(child, ATOM if binding in (TENSOR, DIRECT_SUM) else binding)
            yield ")" if binding < context else ""
        elif isinstance(a, nodes.Scaled):
            # A * (2 * B) keeps its brackets. Without them, the 2 would no longer be parsed as a scale of B.
            yield "(" if context >= PRODUCT else ""
            yield "-" if a.scalar == -1 else f"{self._number(a.scalar, PRODUCT)} * "
            yield from self.formula(a.operand, ATOM)
            yield ")" if context >= PRODUCT else ""
        elif isinstance(a, nodes.CRT | nodes.Pick | nodes.ParamMatrix) and a.transposed:
            yield from self._call("transpose", self._symbol(a))
        else:
            yield from self._symbol(a)

    def _symbol(self, a: Formula) -> Pieces:
        match a:
            case nodes.Radices():
                return self._call("CRT" if isinstance(a, nodes.CRT) else "R", [f"{list(a.radices)}"])
            # A brief text skips this test, which reads every index.
            case nodes.Pick() if not self.brief and _is_permutation(a):
                return self._call("Perm", self._numbers(a.indices))
            case nodes.Pick():
                return self._call("Pick", [str(a.n)], self._numbers(a.indices))
            case nodes.Diag():
                return self._call("Diag", self.vector(a.entries))
            case nodes.Mat():
                return self._call("Mat", self._list(map(self._numbers, a.entries)))
            case nodes.ParamMatrix():
                return self.vector(a.param)
            case Transform() if call := a.as_call():
                return self._call(call.name, *map(self.argument, call.arguments))
            case nodes.Modulo():
                field = f"{a.modulus}, 1j" if a.extended else str(a.modulus)
                return self._call("modulo", self.formula(a.operand), [field])
            case nodes.Stream():
                return self._call("stream", self.formula(a.operand), [str(a.takes)], [str(a.gives)])
        name = {nodes.RC: "RC", nodes.HStack: "hstack", nodes.VStack: "vstack"}[type(a)]
        return self._call(name, *map(self.formula, a.children))

    def argument(self, value: Formula | Vector | tuple[int, ...] | str | Scalar) -> Iterable[str]:
        match value:
            case Formula():
                return self.formula(value)
            case Vector():
                return self.vector(value)
            case tuple():
                return [str(list(value))]
            case str():
                return [f'"{value}"']
        return [self._number(value)]

    def vector(self, vector: Vector) -> Pieces:
        match vector:
            case Constants():
                yield from self._numbers(vector.values)
            case Roots():
                yield f"[w({vector.order}, {roots_exponent(vector)}) for j in 0..{len(vector) - 1}]"
            case Window():
                beta = f", {self._number(vector.beta)}" if vector.name in ("kaiser", "kbd") else ""
                symmetry = ", sym=1" if vector.is_symmetric else ""
                yield f'window("{vector.name}", {len(vector)}{beta}{symmetry})'
            case Param():
                yield f"conj({vector.name})" if vector.conjugated else vector.name
            case Residues():
                yield from self.vector(vector.operand)
            case Applied():
                yield from self._call("apply", self.formula(vector.matrix), self.vector(vector.operand))
            case OperatorVector():
                yield from self._operators_in(vector).in_matrix(vector)

    def _number(self, a: Scalar, context: int = SUM) -> str:
        if self.modulus and isinstance(a, RATIONAL) and _bits(a) > _MOST_PRINTED_BITS:
            a = to_residue(a, self.modulus)
        return scalar_text(a, context, self.brief)

    def _numbers(self, values: Sequence[Scalar]) -> Pieces:
        return self._list([self._number(value)] for value in values)

    def _list(self, items: Iterable[Iterable[str]]) -> Pieces:
        yield "["
        for i, item in enumerate(items):
            yield ", " if i else ""
            if i == self.longest_list:
                yield "..."
                break
            yield from item
        yield "]"

    def _call(self, name: str, *arguments: Iterable[str]) -> Pieces:
        for i, argument in enumerate(arguments):
            yield ", " if i else f"{name}("
            yield from argument
        yield ")"


def roots_exponent(roots: Roots) -> str:
    """The exponent of entry j, such as "1 - 2*j + j^2"."""
    written = [str(roots.constant)] if roots.constant else []
    for factor, power in ((roots.linear, "j"), (roots.quadratic, "j^2")):
        if factor:
            written.append(power if factor == 1 else f"{factor}*{power}")
    return " + ".join(written).replace("+ -", "- ") or "0"
