"""Transposes, conjugates and inverses that keep a formula's structure, and so its speed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from math import gcd
from types import MappingProxyType
from typing import NamedTuple

from tpcc.errors import Error, located
from tpcc.formula import build, nodes, scalars, windows
from tpcc.formula.build import compose, direct_sum
from tpcc.formula.inspection import is_real, params_in, walk
from tpcc.formula.nodes import Formula
from tpcc.formula.operators import Map, OperatorVector
from tpcc.formula.scalars import Scalar
from tpcc.formula.transforms import IRDFT, RDFT, Transform
from tpcc.formula.transforms.defined import Defined
from tpcc.formula.vectors import Applied, Constants, Param, Roots, Vector, Window

__all__ = ["conj", "conj_vector", "inverse", "is_real", "params_in", "reciprocal", "transpose"]

Recurse = Callable[[Formula], Formula]
Factors = tuple[Formula, ...]


class KnownInverse(NamedTuple):
    build: Callable[[], Formula]
    is_symmetric: bool

    def transposed(self) -> KnownInverse:
        return self if self.is_symmetric else self._replace(build=lambda: transpose(self.build()))


KnownInverses = Mapping[Formula, KnownInverse]
"""Matrices whose inverse does not follow from their parts, or would be slower if it did."""
_INVERSE_HINTS: dict[type, str] = {
    RDFT: "IRDFT({0}) undoes RDFT({0})",
    IRDFT: "RDFT({0}) gives the spectrum that IRDFT({0}) takes",
}


def _mapped(formula: Formula, step: Callable[[Formula, Recurse], Formula]) -> Formula:
    """Applies `step` once to each shared subtree. Each result keeps its subtree's place in the source."""
    # Each subtree is kept with its result, so that its id is not reused.
    done: dict[int, tuple[Formula, Formula]] = {}

    def recurse(a: Formula) -> Formula:
        if id(a) not in done:
            with located(a.place):
                result = step(a, recurse)
            if a.place and not result.place:
                result = replace(result, place=a.place)
            done[id(a)] = a, result
        return done[id(a)][1]

    return recurse(formula)


def transpose(formula: Formula) -> Formula:
    return _mapped(formula, _transposed)


def conj(formula: Formula) -> Formula:
    return _mapped(formula, _conjugated)


def inverse(
    formula: Formula,
    modulus: int | None = None,
    *,
    before_dense: Callable[[Formula], None] = lambda a: None,
    known: KnownInverses = MappingProxyType({}),
) -> Formula:
    """Inverts each part by its structure. A part with no such structure gets a dense inverse.

    `before_dense` is called before that work, and may refuse it by raising.
    """
    if formula.rows != formula.cols:
        cause = f"a {formula.rows}×{formula.cols} matrix has no inverse: it is not square"
        raise Error(cause, hint=_real_transform_hint(formula))
    if names := params_in(formula):
        raise Error(
            f"the param {min(names)} is known only at run time, so it cannot be inverted",
            hint="pass its inverse as the param",
        )

    def unstructured(a: Formula) -> Formula:
        from tpcc.formula.dense_inverse import numerical_inverse

        return numerical_inverse(a, modulus, before_dense)

    return _mapped(formula, lambda a, recurse: _inverted(a, recurse, unstructured, modulus, known))


def _real_transform_hint(formula: Formula) -> str | None:
    for a in walk(formula):
        if isinstance(a, RDFT | IRDFT):
            # A transform inside the formula may have a size that the user never wrote, as in RDFT([r, c]).
            return _INVERSE_HINTS[type(a)].format(a.n if a is formula else "n")
    return None


def _transposed(a: Formula, recurse: Recurse) -> Formula:
    match a:
        case nodes.Identity() | nodes.Reverse() | nodes.Diag() | nodes.Twiddle():
            return a
        case nodes.Rectangle():
            return replace(a, height=a.width, width=a.height)
        case nodes.Shift():
            return replace(a, k=-a.k)
        case nodes.Stride():
            return replace(a, s=a.n // a.s)
        case nodes.DigitReversal():
            return replace(a, radices=a.radices[::-1])
        case nodes.CRT() | nodes.Pick() | nodes.ParamMatrix():
            return replace(a, transposed=not a.transposed)
        case nodes.Mat():
            return replace(a, entries=tuple(zip(*a.entries, strict=True)))
        case Defined():
            return a.changed("transpose", recurse(a.meaning))
        case Transform():
            return a.transposed() or recurse(a.definition)
        case nodes.Scaled():
            return replace(a, operand=recurse(a.operand))
        case nodes.RC():
            # An entry z is a real 2×2 block, and the transpose of that block stands for conj(z).
            return replace(a, operand=conj(recurse(a.operand)))
        case nodes.Compose():
            return compose(*[recurse(factor) for factor in reversed(a.operands)])
    joins: dict[type, Callable[..., Formula]] = {
        nodes.Tensor: build.tensor,
        nodes.DirectSum: direct_sum,
        nodes.Sum: build.add,
        nodes.HStack: build.vstack,
        nodes.VStack: build.hstack,
    }
    return joins[type(a)](*[recurse(child) for child in a.children])


def conj_vector(vector: Vector) -> Vector:
    match vector:
        case Constants():
            return replace(vector, values=tuple(map(scalars.conjugate, vector.values)))
        case Roots():
            return replace(
                vector, constant=-vector.constant, linear=-vector.linear, quadratic=-vector.quadratic
            )
        case Window():
            return vector
        case Param():
            return _conj_param(vector)
        case Applied():
            return replace(vector, matrix=conj(vector.matrix), operand=conj_vector(vector.operand))
        case OperatorVector():
            return Map("conj", (vector,), len(vector), is_complex=vector.is_complex, place=vector.place)
    raise TypeError(f"no conjugate for {type(vector).__name__}")


def _conj_param(param: Param) -> Param:
    return param if param.kind == "real" else replace(param, conjugated=not param.conjugated)


def _conjugated(a: Formula, recurse: Recurse) -> Formula:
    match a:
        case nodes.Twiddle():
            return replace(a, k=-a.k)
        case nodes.Diag():
            return replace(a, entries=conj_vector(a.entries))
        case nodes.Mat():
            return replace(a, entries=tuple(tuple(map(scalars.conjugate, row)) for row in a.entries))
        case nodes.ParamMatrix():
            return replace(a, param=_conj_param(a.param))
        case Defined():
            meaning = recurse(a.meaning)
            return a if meaning == a.meaning else a.changed("conj", meaning)
        case Transform():
            return a.conjugated(conj_vector) or recurse(a.definition)
        case nodes.Scaled():
            return replace(a, operand=recurse(a.operand), scalar=scalars.conjugate(a.scalar))
        case nodes.Combination():
            return a.with_children([recurse(child) for child in a.operands])
    return a


def _has_reciprocal(value: Scalar, modulus: int | None) -> bool:
    if value == 0:
        return False
    if not modulus:
        return True
    return gcd(scalars.to_residue(value, modulus), modulus) == 1


def reciprocal(value: Scalar, modulus: int | None) -> Scalar:
    if not _has_reciprocal(value, modulus):
        where = f" modulo {modulus}" if modulus else ""
        raise Error(f"the matrix is singular{where}, so it has no inverse")
    return scalars.divide(1, value)


def _known_runs(known: KnownInverses, shape: tuple[int, int]) -> dict[Factors, KnownInverse]:
    """The factors of each known matrix of this shape, as it is written and after one or two transpositions.

    Each comes with its inverse. Transposing twice need not give the same factors back, hence three forms.
    """
    runs = {}
    for matrix, known_inverse in known.items():
        if matrix.shape != shape:
            continue
        for _ in range(3):
            runs[matrix.operands if isinstance(matrix, nodes.Compose) else (matrix,)] = known_inverse
            matrix, known_inverse = transpose(matrix), known_inverse.transposed()
    return runs


def _known_run_at(a: nodes.Compose, start: int, runs: Iterable[Factors]) -> Factors | None:
    return next((run for run in runs if a.operands[start : start + len(run)] == run), None)


def _shortest_square_run_at(a: nodes.Compose, start: int) -> Factors:
    # The earlier runs are square, so this one has as many rows as the whole product.
    last = next(i for i in range(start, len(a.operands)) if a.operands[i].cols == a.rows)
    return a.operands[start : last + 1]


def _inverted_product(
    a: nodes.Compose, recurse: Recurse, unstructured: Recurse, known: KnownInverses
) -> Formula:
    """Cuts the product into runs of factors, and inverts each run.

    A run is a product with a known inverse, or else the fewest factors whose product is square.
    """
    known_runs = _known_runs(known, a.shape)
    inverses: list[Formula] = []
    start = 0
    while start < len(a.operands):
        run = _known_run_at(a, start, known_runs)
        if run:
            inverses.append(known_runs[run].build())
        else:
            run = _shortest_square_run_at(a, start)
            inverses.append(recurse(run[0]) if len(run) == 1 else unstructured(compose(*run)))
        start += len(run)
    return compose(*reversed(inverses))


def _inverted_function(a: Defined, recurse: Recurse) -> Formula:
    """Inverts the factors that one of the function's rules gives. If that fails, it inverts the definition.

    The factors usually invert one by one, while the definition would need elimination.
    """
    factored = a.factored()
    try:
        return recurse(factored)
    except Error:
        return recurse(a.meaning)


def _inverted(
    a: Formula, recurse: Recurse, unstructured: Recurse, modulus: int | None, known: KnownInverses
) -> Formula:
    match a:
        case nodes.Identity() | nodes.Reverse() | nodes.Shift() | nodes.Stride() | nodes.Radices():
            return transpose(a)
        case nodes.Pick() if len(set(a.indices)) == a.n:
            return transpose(a)  # It is a permutation too.
        case nodes.Twiddle():
            return conj(a)
        case Defined():
            return a.changed("inverse", _inverted_function(a, recurse))
        case Transform():
            return a.inverted(partial(reciprocal, modulus=modulus)) or unstructured(a)
        case nodes.Diag(entries=Constants(values=values)):
            return nodes.Diag(Constants(tuple(reciprocal(v, modulus) for v in values), place=a.place))
        case nodes.Diag(entries=Window() as window):
            listed = nodes.Diag(Constants(windows.rounded_values(window)))
            return _inverted(listed, recurse, unstructured, modulus, known)
        case nodes.Diag(entries=Roots()):
            return conj(a)
        case nodes.Scaled():
            return build.rescaled(reciprocal(a.scalar, modulus), recurse(a.operand))
        case nodes.RC():
            return replace(a, operand=recurse(a.operand))
        case nodes.Compose():
            return _inverted_product(a, recurse, unstructured, known)
        case nodes.Tensor() | nodes.DirectSum() if all(child.rows == child.cols for child in a.operands):
            join = build.tensor if isinstance(a, nodes.Tensor) else direct_sum
            return join(*[recurse(child) for child in a.operands])
        case nodes.Sum() if known_inverse := _known_runs(known, a.shape).get((a,)):
            return known_inverse.build()
    return unstructured(a)
