"""The vectors of an operator as .tp text. `printing` spells the matrices and lists in them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Protocol, TypeAlias

from tpcc.formula import nodes
from tpcc.formula.inspection import graph_of, inner_first, subterms, walk
from tpcc.formula.operators import (
    AsComplex,
    AsPairs,
    Concatenation,
    Input,
    Map,
    MatrixProduct,
    Operator,
    OperatorVector,
    Part,
    Reduction,
    Repeated,
)
from tpcc.formula.scalars import Scalar
from tpcc.formula.term import Formula, Term
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Applied, Constants, Param, Vector

Pieces: TypeAlias = Iterator[str]

# How tightly each form binds, loosest first.
COMPARISON, SUM, PRODUCT, SIGNED, POWER, ATOM = range(6)
SIGNS = {
    "less": ("<", COMPARISON),
    "less_equal": ("<=", COMPARISON),
    "greater": (">", COMPARISON),
    "greater_equal": (">=", COMPARISON),
    "equal": ("==", COMPARISON),
    "not_equal": ("!=", COMPARISON),
    "add": ("+", SUM),
    "sub": ("-", SUM),
    "mul": ("*", PRODUCT),
    "div": ("/", PRODUCT),
    "pow": ("^", POWER),
}

# A vector gets a name if its text would nest this deep. That keeps the recursion shallow, and the text clear.
_DEEPEST_TEXT = 24
# A matrix that is made from a vector, as Diag(v) is, counts as this many levels, since it may be deep itself.
_LEVELS_OF_MATRIX = 12


class MatrixPrinter(Protocol):
    def factor(self, a: Formula) -> Pieces:
        """The matrix, as it stands before a *."""

    def vector(self, vector: Vector) -> Pieces: ...

    def operand(self, number: Scalar) -> str:
        """The number, in brackets unless it is one word."""


def _vectors_inside(term: Term) -> list[OperatorVector]:
    """The vectors that the term uses directly, once for each use. Inner operators are not entered."""
    found: list[OperatorVector] = []
    pending = list(reversed(subterms(term)))
    while pending:
        part = pending.pop()
        if isinstance(part, OperatorVector):
            found.append(part)
        elif not isinstance(part, Operator | Defined):
            pending += reversed(subterms(part))
    return found


def shared_vectors(whole: Operator | OperatorVector) -> list[OperatorVector]:
    """The vectors that get names: those used more than once, or too deep. Each follows those that it uses."""
    operands = {vector: _vectors_inside(vector) for vector in graph_of(whole)}
    uses = Counter(operand for inside in operands.values() for operand in inside)
    depths: dict[OperatorVector, int] = {}
    named = []
    for vector, inside in operands.items():
        has_vector_in_matrix = isinstance(vector, MatrixProduct) and _vectors_inside(vector.matrix)
        own_levels = _LEVELS_OF_MATRIX if has_vector_in_matrix else 1
        depth = own_levels + max((depths[each] for each in inside), default=0)
        is_result = uses[vector] == 0
        is_too_deep = depth >= _DEEPEST_TEXT and not is_result
        if is_too_deep or (uses[vector] > 1 and not _is_short(vector)):
            named.append(vector)
            depth = 0
        depths[vector] = depth
    return named


def _is_short(vector: Vector) -> bool:
    """Whether its text is about as short as a name: x, or x[0]."""
    return isinstance(vector, Input) or (isinstance(vector, Part) and isinstance(vector.operand, Input))


class OperatorNames:
    """Gives each operator and each shared vector a name that nothing else in the formula has."""

    def __init__(self, formula: Term) -> None:
        parts = list(walk(formula))
        self._taken = {part.name for part in parts if isinstance(part, Param | Input | Defined)}
        self._taken |= {part.function for part in parts if isinstance(part, Map | Reduction)}
        self._numbers = count(1)
        self._operators: dict[Operator, str] = {}

    def fresh(self, stem: str) -> str:
        name = next(name for number in self._numbers if (name := f"{stem}{number}") not in self._taken)
        self._taken.add(name)
        return name

    def of(self, operator: Operator) -> str:
        if operator not in self._operators:
            name = operator.name or "f"
            self._operators[operator] = self.fresh(f"{name}_") if name in self._taken else name
            self._taken.add(name)
        return self._operators[operator]


def inner_operators(formula: Term) -> list[Operator]:
    """The operators inside, each once, and each after those that it uses."""
    *inside, _ = inner_first(formula)
    return list(dict.fromkeys(term for term in inside if isinstance(term, Operator)))


def _head_text(operator: Operator, name: str) -> str:
    kinds = {"plain": "", "real": "real ", "complex": "complex "}
    return f"{name}({', '.join(f'{kinds[x.kind]}{x.name}[{len(x)}]' for x in operator.inputs)})"


def _indices_text(indices: range) -> str:
    if len(indices) == 1:
        return str(indices[0])
    if indices.step == 1:
        return f"{indices[0]}..{indices[-1]}"
    sign = "+" if indices.step > 0 else "-"
    return f"[{indices[0]} {sign} {abs(indices.step)}*j for j in 0..{len(indices) - 1}]"


class OperatorPrinter:
    def __init__(self, matrices: MatrixPrinter, formula: Term) -> None:
        self._matrices = matrices
        self.names = OperatorNames(formula)
        self._named: dict[Vector, str] = {}
        """The shared vectors of the operator that is being printed."""
        self._is_in_operator = False

    def definitions(self, operator: Operator, with_inner: bool, must_parse: bool) -> Pieces:
        """Without `must_parse`, the text is easier to read, but is not valid .tp."""
        self._is_in_operator = True
        self.names.of(operator)  # If an inner operator has the same name, the inner one is renamed.
        inner = inner_operators(operator) if with_inner else []
        for i, each in enumerate([*inner, operator]):
            yield "; " if i else ""
            yield from self._statements(each) if must_parse else self._readable(each)

    def _readable(self, operator: Operator) -> Pieces:
        """f(x[8]) = v1 / abs(v1), with v1 = F(8) * x"""
        yield f"{_head_text(operator, self.names.of(operator))} = "
        yield from self._with_shared(operator.result)

    def in_matrix(self, vector: OperatorVector) -> Pieces:
        """The v of Diag(v). Such a matrix may also be printed by itself, outside its operator."""
        if self._is_in_operator:
            yield from self.vector(vector)
            return
        self._is_in_operator = True
        yield from self._with_shared(vector)
        self._is_in_operator = False

    def _with_shared(self, result: Vector) -> Pieces:
        shared = self._name_shared(result) if isinstance(result, OperatorVector) else []
        yield from self.vector(result)
        for vector in reversed(shared):
            yield ", "
            yield f"{'with ' if vector is shared[-1] else ''}{self._named[vector]} = "
            yield from self._written_out(vector, COMPARISON)

    def _statements(self, operator: Operator) -> Pieces:
        """f(x[8]) = f_2(F(8) * x); f_2(v1) = v1 / abs(v1)

        The language names a vector only as the argument of a function. So the shared vectors are named in
        rounds, each after the vectors that it uses. Each round is a function, which takes the new vectors
        and the earlier ones that are still needed.
        """
        rounds = self._rounds(operator, self._name_shared(operator))
        name = self.names.of(operator)
        yield f"{_head_text(operator, name)} = "
        for new, kept in rounds:
            step = self.names.fresh(f"{name}_")
            arguments = [*map(self.vector, kept), *(self._written_out(each, COMPARISON) for each in new)]
            yield from _call(step, arguments)
            yield "; "
            yield from _call(step, map(self.vector, [*kept, *new]))
            yield " = "
        yield from self.vector(operator.result)

    def _name_shared(self, whole: Operator | OperatorVector) -> list[OperatorVector]:
        shared = shared_vectors(whole)
        self._named = {vector: self.names.fresh("v") for vector in shared}
        return shared

    def _rounds(
        self, operator: Operator, shared: list[OperatorVector]
    ) -> list[tuple[list[OperatorVector], list[OperatorVector]]]:
        """For each round, the vectors that it names, and the earlier ones that a later round uses."""
        # These map a vector to the number of a round. Round 0 is the operator's head.
        named_in: dict[OperatorVector, int] = dict.fromkeys(operator.inputs, 0)
        last_used_in: dict[OperatorVector, int] = {}
        for vector in shared:
            used = list(self._names_in(vector))
            named_in[vector] = 1 + max((named_in[each] for each in used), default=0)
            for each in used:
                last_used_in[each] = max(last_used_in.get(each, 0), named_in[vector])
        end = max(named_in.values()) + 1
        last_used_in.update(dict.fromkeys(self._names_in(operator), end))
        new: list[list[OperatorVector]] = [[] for _ in range(end)]
        kept: list[list[OperatorVector]] = [[] for _ in range(end)]
        for vector, start in named_in.items():
            new[start].append(vector)
            for later in range(start + 1, last_used_in.get(vector, 0)):
                kept[later].append(vector)
        return list(zip(new, kept, strict=True))[1:]

    def _names_in(self, term: Term) -> Iterator[OperatorVector]:
        for vector in _vectors_inside(term):
            if isinstance(vector, Input) or vector in self._named:
                yield vector
            else:
                yield from self._names_in(vector)

    def vector(self, vector: Vector, context: int = COMPARISON) -> Pieces:
        """`context` is the loosest form that needs no brackets."""
        if not isinstance(vector, OperatorVector):
            number = self._param_number(vector)
            return self._matrices.vector(vector) if number is None else iter([f"({number})"])
        return iter([self._named[vector]]) if vector in self._named else self._written_out(vector, context)

    def _param_number(self, term: Term) -> str | None:
        """The text of a number that depends on params, such as t / 2. None if the term is no such number.

        The formula holds such a number as a 1×1 matrix that is applied to [1].
        """
        match term:
            case Applied(matrix, Constants((1,))) if matrix.rows == 1:
                return self._param_number(matrix)
            case nodes.Diag(Param(shape=()) as param):
                return "".join(self._matrices.vector(param))
            case nodes.Diag(Applied() as entry):
                return self._param_factor(entry)
            case nodes.Identity() if term.rows == 1:
                return "1"
            case nodes.Scaled(nodes.Identity(), scalar) if term.rows == 1:
                return self._matrices.operand(scalar)
            case nodes.Scaled(operand, scalar) if factor := self._param_factor(operand):
                return f"{self._matrices.operand(scalar)} * {factor}"
            case nodes.Compose() | nodes.Sum():
                texts = [text for child in term.children if (text := self._param_factor(child))]
                sign = " + " if isinstance(term, nodes.Sum) else " * "
                return sign.join(texts) if len(texts) == len(term.children) else None
        return None

    def _param_factor(self, term: Term) -> str | None:
        text = self._param_number(term)
        is_sum = isinstance(term.matrix if isinstance(term, Applied) else term, nodes.Sum)
        return f"({text})" if text and is_sum else text

    def _written_out(self, vector: OperatorVector, context: int) -> Pieces:
        match vector:
            case Input():
                yield vector.name
            case Map():
                yield from self._map(vector, context)
            case MatrixProduct() | Repeated():
                # Brackets keep A * v apart from the factors beside it.
                yield "(" if context >= PRODUCT else ""
                yield from self._applied(vector)
                yield ")" if context >= PRODUCT else ""
            case Part():
                yield from self.vector(vector.operand, ATOM)
                yield f"[{_indices_text(vector.indices)}]"
            case Concatenation():
                yield from _call("", map(self.vector, vector.operands), "[]")
            case Reduction():
                yield from _call(vector.function, [self.vector(vector.operand)])
            case AsComplex() | AsPairs():
                name = "as_complex" if isinstance(vector, AsComplex) else "as_pairs"
                yield from _call(name, [self.vector(vector.operand)])

    def _applied(self, product: MatrixProduct | Repeated) -> Pieces:
        if isinstance(product, MatrixProduct):
            operands: tuple[Vector, ...] = (product.operand,)
            yield from self._matrices.factor(product.matrix)
        else:
            operands = product.operands
            outer = f"I({product.outer}) ⊗ " if product.outer > 1 else ""
            inner = f" ⊗ I({product.inner})" if product.inner > 1 else ""
            yield f"({outer}{self.names.of(product.operator)}{inner})"
        yield " * "
        if len(operands) == 1:
            yield from self.vector(operands[0], SIGNED)
        else:
            yield from _call("", map(self.vector, operands))

    def _map(self, vector: Map, context: int) -> Pieces:
        # Beside a vector, a list of one constant is written as a number.
        has_vector = any(isinstance(operand, OperatorVector) for operand in vector.operands)

        def side(operand: Vector, context: int) -> Iterable[str]:
            if has_vector and isinstance(operand, Constants) and len(operand) == 1:
                return [self._matrices.operand(operand.values[0])]
            return self.vector(operand, context)

        first = vector.operands[0]
        if vector.function in SIGNS:
            sign, binding = SIGNS[vector.function]
            runs_from_left = binding in (SUM, PRODUCT)
            yield "(" if binding < context else ""
            # == would compare two lists as wholes, but 1 * list is a vector.
            yield "1 * " if sign in ("==", "!=") and not has_vector else ""
            yield from side(first, binding if runs_from_left else binding + 1)
            yield sign if binding == POWER else f" {sign} "
            yield from side(vector.operands[1], binding + 1)
            yield ")" if binding < context else ""
        elif vector.function == "neg":
            yield "(-" if context > SIGNED else "-"
            yield from self.vector(first, POWER)
            yield ")" if context > SIGNED else ""
        elif vector.function == "declared_real":
            yield from self.vector(first, context)
        elif vector.function == "declared_complex":
            yield from _call("as_complex", [_call("as_pairs", [self.vector(first)])])
        else:
            yield from _call(vector.function, [side(operand, COMPARISON) for operand in vector.operands])


def _call(name: str, arguments: Iterable[Iterable[str]], brackets: str = "()") -> Pieces:
    for i, argument in enumerate(arguments):
        yield ", " if i else f"{name}{brackets[0]}"
        yield from argument
    yield brackets[1]
