"""The functions of grammar/prelude.tp, and the primitives that only they can call."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import count
from math import gcd

from tpcc.errors import Error
from tpcc.formula import build, nodes, numbers, scalars, structure, transforms
from tpcc.formula.nodes import Formula
from tpcc.formula.vectors import Applied, Constants, Vector
from tpcc.syntax import algebra, arithmetic, given_roots, tree
from tpcc.syntax.builtins import Functions, builtin
from tpcc.syntax.grammars import grammar_file
from tpcc.syntax.infix import parse_infix
from tpcc.syntax.source import Source
from tpcc.syntax.symbols import require_floating
from tpcc.syntax.values import (
    Builtin,
    Matrix,
    Origin,
    Value,
    as_choice,
    as_integer,
    as_items,
    as_matrix,
    as_number,
)

LABEL = "<prelude>\0"
"""The file name in the prelude's places. No real file has a NUL in its name."""
# The price of each point of an F that is written out for a given root, in steps of `limits.Budget`.
_GIVEN_ROOT_STEPS = 2


class _PreludeFunctions(Functions):
    """The prelude calls the method `size` as `_size`, and so on.

    An error names the function that the user called, such as F, and not the primitive.
    """

    def size(self, n: Value, role: Value = "size") -> Value:
        return self._size(n, str(role))

    def sizes(self, n: Value) -> Value:
        sizes = self._items(n, "the sizes") if isinstance(n, tuple | range) else (n,)
        return tuple(map(self._size, sizes))

    def integer(self, k: Value) -> Value:
        return as_integer(k, f"the exponent k of {self._name}")

    def choice(self, role: Value, given: Value, known: Value) -> Value:
        return as_choice(given, self._name, str(role), as_items(known, "the choices"))

    def orthogonal(self, A: Matrix, transposed: Matrix) -> Value:
        """Gives A back, and records that its inverse is its transpose over n."""
        n, modulus = A.formula.rows, self._context.modulus

        # A modulus may have no 1/n, which is an error only if the inverse is used.
        def inverse() -> Formula:
            return build.rescaled(structure.reciprocal(n, modulus), transposed.formula)

        self._context.inverses[A.formula] = structure.KnownInverse(inverse, is_symmetric=transposed is A)
        return A

    def complex(self, A: Matrix) -> Value:
        """Makes the default dtype complex, even if A happens to be real."""
        return replace(A, origin=A.origin | Origin(is_complex=True))

    def floating(self, value: Value) -> Value:
        """Gives the value back, but refuses a modulus."""
        require_floating(self._context, self._name)
        return value

    def part(self, n: int, start: int, length: int) -> Value:
        return self._measured(build.part(n, start, length))

    def half_turn(self, n: int) -> Value:
        return self._measured(nodes.FFTShift(n, n // 2, place=self._place))

    def fourier(self, n: int, k: int, root: Value, axis: int, axes: int) -> Value:
        """F(n, k) along one of `axes` axes, with the user's root for that axis in place of w(n)."""
        g, modulus = self._root(n, root, axis, axes)
        if numbers.is_prime(modulus):
            return self.F(n, k * self._logarithm(g, n))
        # A composite modulus has no w(n), so F is written out in powers of g.
        if gcd(n, k) != 1:
            raise Error(f"the exponent k of {self._name} must be coprime to its size {n}")
        self._context.budget.spend(_GIVEN_ROOT_STEPS * n)
        base = pow(g, -k, modulus)  # F(n, k) is made of powers of w(n)^−k. By default k is −1.
        transform = given_roots.transform(n, base, modulus)
        # Bluestein's convolution cannot be inverted factor by factor, so its inverse is recorded here.
        if given_roots.has_convolution(n) and not given_roots.obstacle_to_inverse(n, g, modulus):
            inverse = partial(given_roots.inverse, n, base, modulus)
            self._context.inverses[transform] = structure.KnownInverse(inverse, is_symmetric=True)
        return self._measured(transform)

    def twiddles(self, n: int, s: Value, k: int, root: Value) -> Value:
        g, modulus = self._root(n, root, axis=0, axes=1)
        s = self._divisor(n, s)
        if numbers.is_prime(modulus):
            return self.T(n, s, k * self._logarithm(g, n))
        self._context.budget.spend(n)
        return self._measured(given_roots.twiddles(n, s, pow(g, -k, modulus), modulus))

    def invertible(self, ns: tuple[int, ...], root: Value) -> Value:
        """Gives the root back, but refuses one with which F has no inverse."""
        if root == ():  # The prelude's default, root=[].
            return root
        for axis, n in enumerate(ns):
            g, modulus = self._root(n, root, axis, len(ns))
            if obstacle := given_roots.obstacle_to_inverse(n, g, modulus):
                raise Error(f"F({n}, root={g}) has no inverse, since {obstacle}")
        return root

    def _root(self, n: int, root: Value, axis: int, axes: int) -> tuple[int, int]:
        """The user's root for this axis, and the modulus. It checks that the root has the order n."""
        if not (modulus := self._context.modulus):
            raise Error("root= needs a dtype of mod:M", hint="for another complex root of unity, give k")
        roots = root if isinstance(root, tuple | range) else (root,) * axes
        if len(roots) != axes:
            raise Error(f"{self._name} has {axes} sizes, but {len(roots)} roots")
        g = arithmetic.residue(as_number(roots[axis], f"the root of {self._name}"), modulus)
        lower_orders = [n // p for p in numbers.prime_factors(n)]
        if pow(g, n, modulus) != 1 or any(pow(g, order, modulus) == 1 for order in lower_orders):
            raise Error(f"the root {g} does not have the order {n} modulo {modulus}")
        return g, modulus

    def _logarithm(self, g: int, n: int) -> int:
        """The e for which w(n)^e is g."""
        modulus = self._context.modulus
        assert modulus, "_root has checked that there is one"
        self._context.budget.spend(int(n**0.5))  # Baby steps and giant steps take about √n each.
        return numbers.discrete_logarithm(g, scalars.root_residue(n, 1, modulus), n, modulus)

    def image_convolution(self, K: Value, image: tuple[int, ...], mode: str) -> Value:
        if len(image) != 2:
            raise Error(
                f"{self._name} takes one size or two, not {len(image)}",
                hint="for c colours side by side, write Conv(...) ⊗ I(c)",
            )
        matrix = as_matrix(K, f"for an image, the first argument of {self._name}")
        if not matrix.origin.is_plain:
            raise Error("the taps of an image cannot be an operator, or be made from a vector")
        rows, cols = image
        taps = matrix.formula
        scalar: scalars.Scalar = 1
        if isinstance(taps, nodes.Scaled):
            scalar, taps = taps.scalar, taps.operand
        # The signs differ if the taps are taller but narrower than the image, or the other way round.
        neither_fits = (taps.rows - rows) * (taps.cols - cols) < 0
        if mode == "valid" and neither_fits:
            raise Error('in the mode "valid", the taps must fit in the image, or the image in the taps')
        # `_entries` lists rows·cols taps, or the cols·cols entries of an identity. This pays for the larger.
        self._context.budget.spend(taps.cols * max(taps.shape))
        node = transforms.Conv2D(_entries(taps), taps.shape, (rows, cols), mode, place=self._place)
        return replace(self._measured(build.scaled(scalar, node)), origin=matrix.origin)

    def paley_order(self, n: int) -> Value:
        if order := numbers.paley_order(n):
            return order
        larger = next(size for size in count(n) if numbers.paley_order(size))
        raise Error(
            f"{self._name} has no matrix of order {n}",
            hint="the order must be a power of two times 1, or times that of a Paley matrix: 12, 20, 28, …; "
            f"pad x with {self._name}({larger}) * I({larger}, {n})",
        )

    def legendre(self, q: int) -> Value:
        """The Legendre symbols of 0 to q − 1."""
        self._context.budget.spend(q)
        squares = {k * k % q for k in range(q)}
        return (0, *(1 if k in squares else -1 for k in range(1, q)))

    def _measured(self, formula: Formula) -> Matrix:
        return algebra.measured(self._context, formula, Origin())


def _entries(matrix: Formula) -> Vector:
    """The entries row by row.

    If the matrix A does not list its entries, they are computed as those of A * I(n). That is the same as
    applying A ⊗ I(n) to the entries of I(n), listed row by row.
    """
    if isinstance(matrix, nodes.Mat):
        return Constants(tuple(a for row in matrix.entries for a in row), place=matrix.place)
    if isinstance(matrix, nodes.ParamMatrix) and not matrix.transposed:
        return matrix.param
    n = matrix.cols
    identity = tuple(1 if row == col else 0 for row in range(n) for col in range(n))
    return Applied(build.between(1, matrix, n), Constants(identity))


@cache
def _statements() -> list[tree.Statement]:
    return parse_infix(Source.from_text(grammar_file("prelude.tp"), LABEL)).statements


@cache
def prelude_rules() -> list[tree.RuleStatement]:
    return [each for each in _statements() if isinstance(each, tree.RuleStatement)]


def has_rules_in_prelude(function: tree.FunctionDefinition | Builtin) -> bool:
    is_in_prelude = isinstance(function, tree.FunctionDefinition) and function.place.file == LABEL
    return is_in_prelude and any(rule.symbol == function.name for rule in prelude_rules())


@cache
def prelude() -> Mapping[str, tree.FunctionDefinition | Builtin]:
    from tpcc.syntax.czt_primitives import ChirpPrimitives

    functions = {each.name: each for each in _statements() if isinstance(each, tree.FunctionDefinition)}
    primitives = {
        f"_{name}": builtin(name, getattr(owner, name), owner)
        for owner in (_PreludeFunctions, ChirpPrimitives)
        for name in vars(owner)
        if not name.startswith("_")
    }
    return primitives | functions


def public_names() -> list[str]:
    return [name for name in prelude() if not name.startswith("_")]
