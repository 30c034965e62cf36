"""Questions about a tree, and substitutions in it. `walk` and `map_params` visit a shared subtree once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar, cast

from tpcc.formula import nodes, scalars
from tpcc.formula.build import between
from tpcc.formula.operators import Map, MatrixProduct, Operator, OperatorVector, Repeated
from tpcc.formula.scalars import Scalar
from tpcc.formula.term import Term
from tpcc.formula.transforms import Transform
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Applied, Constants, Param, Residues, Roots, Vector

AnyTerm = TypeVar("AnyTerm", bound=Term)


def subterms(term: Term) -> tuple[Term, ...]:
    """The matrices and lists directly inside."""
    match term:
        case nodes.Diag():
            return (term.entries,)
        case nodes.ParamMatrix():
            return (term.param,)
        case Transform():
            return tuple(argument for argument in term.arguments if isinstance(argument, Term))
        case Applied():
            return term.matrix, term.operand
        case Residues():
            return (term.operand,)
        case Operator():
            return (term.result,)
        case nodes.Formula():
            return term.children
        case OperatorVector():
            return term.subterms
    return ()


def walk(term: Term, *, into_rc: bool = True) -> Iterator[Term]:
    """Every matrix and list in the tree, parents first and from the left.

    With `into_rc` false, it skips what is inside RC, Modulo and Residues, which are real in any case. It
    then also skips what an operator's vector is computed from, since that vector knows whether it is real.
    """
    return _walk(term, closed=() if into_rc else (nodes.RC, nodes.Modulo, Residues, OperatorVector))


def holds_operator(formula: nodes.Formula) -> bool:
    """Whether an operator stands where a matrix does."""
    return any(isinstance(part, Operator) for part in _walk(formula, closed=(Vector,)))


def vectors_in(matrix: nodes.Formula) -> list[Vector]:
    """The vectors of the surrounding operator that the matrix is made from, such as v in Circulant(v)."""
    parts = _walk(matrix, closed=(OperatorVector, Operator))
    return list(dict.fromkeys(part for part in parts if isinstance(part, OperatorVector)))


def outermost_transforms(term: Term) -> list[Transform]:
    """The transforms in the term, each once. Like the rules, this does not look inside a `Defined` node."""
    parts = _walk(term, closed=(Defined,))
    return list(dict.fromkeys(part for part in parts if isinstance(part, Transform)))


def _walk(term: Term, closed: tuple[type[Term], ...]) -> Iterator[Term]:
    """A node of a `closed` class is visited, but what is inside it is not."""
    visited: set[int] = set()
    pending = [term]
    while pending:
        term = pending.pop()
        if id(term) not in visited:
            visited.add(id(term))
            yield term
            if not isinstance(term, closed):
                pending += reversed(subterms(term))


def inner_first(term: Term, closed: tuple[type[Term], ...] = ()) -> Iterator[Term]:
    """Like `_walk`, but each part comes after those inside it. The last is `term`."""
    visited = {id(term)}
    path = [(term, iter(subterms(term)))]
    while path:
        waiting = next((part for part in path[-1][1] if id(part) not in visited), None)
        if waiting is None:
            yield path.pop()[0]
        else:
            visited.add(id(waiting))
            path.append((waiting, iter(() if isinstance(waiting, closed) else subterms(waiting))))


def graph_of(whole: Operator | OperatorVector) -> list[OperatorVector]:
    """The vectors of the graph, each after its operands. Inner operators are not entered."""
    parts = inner_first(whole, closed=(Operator, Defined))
    return [part for part in parts if isinstance(part, OperatorVector)]


def own_scalars(term: Term) -> tuple[Scalar, ...]:
    """The numbers that a node holds itself."""
    match term:
        case Constants():
            return term.values
        case nodes.Mat():
            return tuple(value for row in term.entries for value in row)
        case nodes.Scaled():
            return (term.scalar,)
        case Transform():
            return term.numbers
    return ()


def _is_real_itself(term: Term) -> bool:
    """Whether the node is real, if the matrices and lists inside it are."""
    match term:
        case Defined():
            return True  # Its meaning is one of its subterms, and is tested separately.
        case Transform() if term.is_real_itself() is None:  # Its class does not say.
            return is_real(term.definition)
        case Transform() if not term.is_real_itself():
            return False
        case nodes.Twiddle():
            is_identity = term.s in (1, term.n)
            has_only_signs = 2 * term.k % term.n == 0
            return is_identity or has_only_signs
        case Param():
            return term.kind != "complex"
        case OperatorVector():
            return not term.is_complex
        case Roots():
            # A root is ±1 if its order divides twice its exponent. The exponents are quadratic in j, so
            # what holds for the first three holds for all.
            first_three = range(min(3, len(term)))
            exponents = (term.constant + term.linear * j + term.quadratic * j * j for j in first_three)
            return all(2 * e % term.order == 0 for e in exponents)
    return all(map(scalars.is_real, own_scalars(term)))


def first_non_real(term: Term) -> Term | None:
    return next((part for part in walk(term, into_rc=False) if not _is_real_itself(part)), None)


def is_real(term: Term) -> bool:
    """Whether every factor has real entries. A plain param counts as real."""
    return first_non_real(term) is None


def input_axes(formula: nodes.Formula) -> tuple[int, ...]:
    """The shape of x as an array, as the factor that acts first sees it."""
    match formula:
        case nodes.Compose():
            return input_axes(formula.operands[-1])
        case nodes.Scaled():
            return input_axes(formula.operand)
        case nodes.Tensor():
            return tuple(n for factor in formula.operands for n in input_axes(factor))
        case Defined():
            return input_axes(formula.meaning)
        case Transform():
            return formula.input_shape
        case Operator():
            matrices = matrices_on_input(formula)
            return input_axes(matrices[0]) if matrices else (len(formula.inputs[0]),)
    return (formula.cols,)


def matrices_on_input(operator: Operator) -> list[nodes.Formula]:
    """The matrices that act on an operator's only input, or on a function of it element by element.

    In I(n) ⊗ f, a matrix of ones stands for f. With several inputs, the list is empty.
    """
    if len(operator.inputs) > 1:
        return []

    like_input: set[Vector] = {operator.inputs[0]}
    for vector in graph_of(operator):
        is_full_length_map = isinstance(vector, Map) and len(vector) == operator.cols
        if is_full_length_map and not like_input.isdisjoint(vector.subterms):
            like_input.add(vector)

    matrices: list[nodes.Formula] = []
    for part in _walk(operator.result, closed=(nodes.Formula,)):
        if isinstance(part, MatrixProduct) and part.operand in like_input:
            matrices.append(part.matrix)
        elif isinstance(part, Repeated) and part.operands[0] in like_input:
            matrices.append(between(part.outer, nodes.Ones(*part.operator.shape), part.inner))
    return matrices


def params_in(term: Term) -> set[str]:
    return {part.name for part in walk(term) if isinstance(part, Param)}


def whole_diagonals(formula: nodes.Formula) -> list[str]:
    """The name of h for each Diag(h) of a param that acts on all the data, so not inside ⊗, ⊕ or a stack."""
    match formula:
        case nodes.Diag(Param(name)):
            return [name]
        case nodes.Compose() | nodes.Sum() | nodes.Scaled() | nodes.RC():
            return [name for child in formula.children for name in whole_diagonals(child)]
    return []


def substitute(formula: nodes.Formula, leaves: Mapping[nodes.Formula, nodes.Formula]) -> nodes.Formula:
    if not formula.children:
        return leaves.get(formula, formula)
    return formula.with_children([substitute(child, leaves) for child in formula.children])


def map_params(term: AnyTerm, change: Callable[[Param], Param]) -> AnyTerm:
    return _mapped(term, lambda part, _: change(part) if isinstance(part, Param) else None)


def map_vectors(matrix: nodes.Formula, change: Callable[[Vector], Vector]) -> nodes.Formula:
    """Changes each of `vectors_in(matrix)`."""

    def replacement(part: Term, _: object) -> Term | None:
        if isinstance(part, Operator):
            return part
        return change(part) if isinstance(part, OperatorVector) else None

    return _mapped(matrix, replacement) if vectors_in(matrix) else matrix


def without_functions(formula: nodes.Formula, chosen: Mapping[nodes.Formula, nodes.Formula]) -> nodes.Formula:
    """Each `Defined` node is replaced by its rewrite in `chosen`, or else by its meaning."""

    def replacement(part: Term, visit: Callable[[Term], Term]) -> Term | None:
        return visit(chosen.get(part, part.meaning)) if isinstance(part, Defined) else None

    has_functions = any(isinstance(part, Defined) for part in walk(formula))
    return _mapped(formula, replacement) if has_functions else formula


def _mapped(term: AnyTerm, replacement: Callable[[Term, Callable[[Term], Term]], Term | None]) -> AnyTerm:
    """Replaces each part of the tree by `replacement(part, visit)`, from the top down.

    Where that gives None, the part stays, and the terms inside it are visited in turn.
    """
    done: dict[int, Term] = {}

    def visit(part: Term) -> Term:
        if id(part) not in done:
            replaced = replacement(part, visit)
            done[id(part)] = rebuild(part) if replaced is None else replaced
        return done[id(part)]

    def rebuild(part: Term) -> Term:
        if isinstance(part, Operator):
            # With the operands done first, the recursion below stays shallow.
            for vector in graph_of(part):
                visit(vector)
        values = {field.name: getattr(part, field.name) for field in fields(part)}
        changes: dict[str, Any] = {
            name: visit(value) for name, value in values.items() if isinstance(value, Term)
        }
        if "operands" in values:
            changes["operands"] = tuple(map(visit, values["operands"]))
        return replace(part, **changes) if changes else part

    return cast("AnyTerm", visit(term))
