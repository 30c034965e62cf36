"""Finds which transform a family over a range computes.

The formula is evaluated once, with a symbol in place of n. So names, defaults and the file's functions mean
what they always do, and the result holds for every n. A few operations know the symbol. Every other one
refuses it, as it refuses any value of the wrong kind.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from tpcc import limits
from tpcc.errors import Error, Place, located
from tpcc.formula.scalars import RATIONAL
from tpcc.kernel.any_size import LARGEST_SIZE, AnySize, Norm, Transform
from tpcc.syntax import arithmetic, operators, tree
from tpcc.syntax.evaluator import Definitions, Evaluator, Scope, Steps
from tpcc.syntax.notation_functions import ADJOINT
from tpcc.syntax.prelude import LABEL
from tpcc.syntax.values import NUMERIC, Builtin, Context, Value, Varying, as_choice, as_integer, describe
from tpcc.syntax.varying import SIZE, Algebra, ScaledTransform, SizeFactor

_HINT = (
    f"over a range of more than {limits.FAMILY_MEMBERS} sizes, the formula is F, IF, RDFT, IRDFT, DCT, DST "
    "or DHT of n, times or over constants, n and sqrt(n); for any other formula, list the sizes"
)
_TRANSFORMS: dict[str, Transform] = {
    "F": "F", "DFT": "F", "IF": "F", "RDFT": "RDFT", "IRDFT": "IRDFT", "DCT": "DCT", "DST": "DST",
    "DHT": "DHT",
}  # fmt: skip
_FORWARD_NORMS: dict[str, Norm] = {"backward": "none", "ortho": "ortho", "forward": "full"}
_INVERSE_NORMS: dict[str, Norm] = {"backward": "full", "ortho": "ortho", "forward": "none"}
_MINUS_ONE = SizeFactor(-1, {})


def recognized(
    context: Context,
    definitions: Definitions,
    names: Scope,
    body: tree.Expression,
    variable: str,
    sizes: range,
) -> AnySize:
    """`names` are those that the file has defined so far."""
    algebra = Algebra(context, sizes)
    evaluator = _SymbolicEvaluator(context, definitions, algebra)
    evaluator.names = dict(names)
    try:
        with located(body.place):
            value = evaluator.evaluate(body, {variable: SIZE})
            if not isinstance(value, ScaledTransform):
                raise Error(f"this formula is no transform of size {variable}, but {describe(value)}")
            return algebra.any_size(value)
    except Error as error:
        error.hint = error.hint or _HINT
        raise


def recognized_in_list(
    context: Context,
    definitions: Definitions,
    names: Scope,
    body: tree.Expression,
    variable: str,
    sizes: Sequence[int],
) -> AnySize | None:
    """As `recognized`, for a family over a list. None if a family over a range cannot have its formula."""
    if min(sizes) < 1 or max(sizes) > LARGEST_SIZE:
        return None
    context, whole = replace(context, budget=limits.Budget()), range(min(sizes), max(sizes) + 1)
    try:
        return recognized(context, definitions, names, body, variable, whole)._replace(listed=tuple(sizes))
    except Error:
        return None


def _any_varies(values: Iterable[Value]) -> bool:
    """It looks one level into lists, as for F([n, 4]). Whatever takes a deeper list refuses the symbol."""
    items = (item for value in values for item in (value if isinstance(value, tuple) else (value,)))
    return any(isinstance(item, Varying) for item in items)


def _refusal(what: str) -> Error:
    return Error(f"a family over a range cannot have {what}", hint=_HINT)


def _plain(factor: SizeFactor) -> Value:
    """n / n is an ordinary number again."""
    return factor if factor.powers else factor.constant


class _SymbolicEvaluator(Evaluator):
    def __init__(self, context: Context, definitions: Definitions, algebra: Algebra) -> None:
        super().__init__(context, definitions)
        self._algebra = algebra
        self.intercept = self._built_in

    def _steps(self, expression: tree.Expression, scope: Scope) -> Steps:
        if isinstance(expression, tree.Negation):
            return self._negation(expression, scope)
        return super()._steps(expression, scope)

    def _negation(self, negation: tree.Negation, scope: Scope) -> Steps:
        operand = yield negation.operand, scope
        if isinstance(operand, Varying):
            return self._combined("*", -1, operand)
        return operators.negate(self.context, operand, negation.place)

    def _apply_chain(self, operands: list[Value], signs: operators.Operators) -> Value:
        if not any(isinstance(operand, Varying) for operand in operands):
            return super()._apply_chain(operands, signs)
        value = operands[0]
        for right, (sign, place) in zip(operands[1:], signs, strict=True):
            with located(place):
                if isinstance(value, Varying) or isinstance(right, Varying):
                    value = self._combined(sign, value, right)
                else:
                    value = super()._apply_chain([value, right], [(sign, place)])
        return value

    def _factor(self, value: Value) -> SizeFactor | None:
        if isinstance(value, NUMERIC):
            return SizeFactor(arithmetic.constant(self.context, value), {})
        return value if isinstance(value, SizeFactor) else None

    def _combined(self, sign: str, left: Value, right: Value) -> Value:
        algebra, a, b = self._algebra, self._factor(left), self._factor(right)
        # From here on, a − b is a + (−b), and a / b is a · (1 / b).
        if b and sign == "-":
            b = algebra.product(_MINUS_ONE, b)
        elif b and sign == "/":
            b = algebra.power(b, -1)
        if a and b and sign in ("*", "/"):
            return _plain(algebra.product(a, b))
        if a and b and sign in ("+", "-") and (total := algebra.sum(a, b)):
            return _plain(total)
        if a and sign == "^" and isinstance(right, RATIONAL):
            return _plain(algebra.power(a, right))
        if a and sign == "*" and isinstance(right, ScaledTransform):
            return algebra.scaled(right, a)
        if isinstance(left, ScaledTransform):
            if b and sign in ("*", "/"):
                return algebra.scaled(left, b)
            if sign == "^" and right in (1, -1) and (inverse := algebra.inverted(left)):
                return left if right == 1 else inverse
        operation = "an index" if sign == "[" else f"this {sign}"
        raise _refusal(f"{operation}, which takes {describe(left)} and {describe(right)}")

    def _built_in(
        self, function: tree.FunctionDefinition | Builtin, values: Scope, later: frozenset[str], place: Place
    ) -> Value | None:
        """None for a function of the file, and for a call that does not depend on n."""
        is_of_the_file = isinstance(function, tree.FunctionDefinition) and function.place.file != LABEL
        if is_of_the_file or not _any_varies(values.values()):
            return None
        if function.name in _TRANSFORMS:
            return self._transform(function.name, values)
        if len(values) == 1 and (value := self._of_one(function.name, *values.values())) is not None:
            return value
        raise _refusal(f"this call of {function.name}")

    def _of_one(self, name: str, argument: Value) -> Value | None:
        """A function of one argument. None if it cannot take that one."""
        algebra = self._algebra
        match name, argument:
            case "sqrt", SizeFactor() as a:
                return algebra.power(a, Fraction(1, 2))
            case "conj", SizeFactor() as a:
                return algebra.conjugate(a)
            case "conj", ScaledTransform() as A:
                return algebra.conjugated(A)
            case "transpose", ScaledTransform() as A:
                return algebra.transposed(A)
            case ADJOINT.name, ScaledTransform() as A:
                return algebra.transposed(algebra.conjugated(A))
            case "inverse", ScaledTransform() as A:
                return algebra.inverted(A)
            case "rows", ScaledTransform() as A if A.transform != "RDFT":
                return SIZE
            case "cols", ScaledTransform() as A if A.transform != "IRDFT":
                return SIZE
        return None

    def _transform(self, name: str, values: Scope) -> ScaledTransform:
        """Other wrong arguments are found later, when the samples are evaluated as usual."""
        size = values["n"]
        if isinstance(size, tuple) and len(size) == 1:
            (size,) = size
        if not (isinstance(size, SizeFactor) and size.is_size):
            raise _refusal(f"{name} of any size but the family's own variable")
        norm = as_choice(values.get("norm", "backward"), name, "norm", list(_FORWARD_NORMS))
        transform, type = _TRANSFORMS[name], 0
        if transform == "F":
            type = as_integer(values.get("k", 1 if name == "IF" else -1), f"the exponent k of {name}")
            if type not in (-1, 1) or values.get("root", ()) != ():
                raise _refusal(f"{name} with a root, or with an exponent k other than -1 and 1")
        elif transform in ("DCT", "DST"):
            type = as_integer(values.get("type", 2), f"the type of {name}")
        norms = _INVERSE_NORMS if name in ("IF", "IRDFT") else _FORWARD_NORMS
        return self._algebra.normed(transform, type, norms[norm])
