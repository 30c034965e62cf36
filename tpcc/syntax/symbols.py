"""The matrix symbols: each checks its arguments and builds its node."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from itertools import combinations
from math import gcd

from tpcc import limits
from tpcc.errors import Error, Place
from tpcc.formula import build, nodes, numbers, scalars, transforms
from tpcc.formula.inspection import own_scalars
from tpcc.formula.nodes import Formula
from tpcc.formula.scalars import Scalar
from tpcc.formula.vectors import Constants
from tpcc.syntax import algebra, arithmetic, param_numbers
from tpcc.syntax.values import (
    Context,
    Items,
    LongRational,
    LongWindow,
    Matrix,
    OpaqueList,
    Origin,
    ParamNumber,
    Residue,
    Value,
    as_integer,
    as_items,
    as_number,
    as_size,
    checked_size,
    number_text,
)


class Symbols:
    """One call of a built-in. Each public method is named, and takes its arguments, as in the language."""

    def __init__(self, context: Context, name: str, place: Place) -> None:
        self._context = context
        self._name = name
        self._place = place

    def _matrix(self, formula: Formula, *lists: OpaqueList, is_complex: bool = False) -> Matrix:
        """The formula as a value, checked against the limits on a tree. `lists` are those that it holds."""
        numbers = own_scalars(formula)
        origin = Origin(is_complex=is_complex or not all(map(scalars.is_real, numbers)))
        if lists:
            origin |= algebra.origin_of(lists)
        listed = formula.indices if isinstance(formula, nodes.Pick) else numbers
        count = 1 + len(listed) // limits.NUMBERS_PER_NODE + sum(part.nodes for part in lists)
        depth = 1 + max((part.depth for part in lists), default=0)
        return algebra.checked(self._context, formula, origin, count, depth)

    def _size(self, value: Value, role: str = "size") -> int:
        return as_size(value, f"the {role} of {self._name}")

    def _power_of_two(self, value: Value, hint: str) -> int:
        n = self._size(value)
        if n & (n - 1):
            raise Error(f"the size of {self._name} must be a power of two, not {n}", hint=hint)
        return n

    def _divisor(self, n: int, value: Value) -> int:
        s = self._size(value, "stride")
        if n % s:
            raise Error(f"the stride {s} of {self._name} does not divide its size {n}")
        return s

    def _exponent(self, n: int, value: Value) -> int:
        """k modulo n, nearest to 0. The usual ±1 stay as written, even for n ≤ 2, where they are equal."""
        if modulus := self._context.modulus:
            # This refuses a modulus that has no such root.
            scalars.root_residue(n, 1, modulus)
        k = as_integer(value, f"the exponent k of {self._name}")
        nearest_to_zero = (k + n // 2) % n - n // 2
        return k if k in (-1, 1) else nearest_to_zero

    def _items(self, value: Value, role: str) -> Items:
        items = as_items(value, f"{role} of {self._name}")
        if not items:
            raise Error(f"{self._name} cannot take an empty list")
        self._context.budget.spend(len(items))
        return items

    def _numbers(self, value: Value, role: str = "the argument") -> tuple[Scalar, ...]:
        items = self._items(value, role)
        if isinstance(first := items[0], tuple | range):
            hint = None
            # A CSV reader takes the decimal 1,5 for a row of two numbers.
            if len(first) == 2:
                hint = "if these came from a file of decimal commas, use points, or make its first line sep=;"
            if self._name == "Conv" and not hint:
                hint = "for an image, write Conv(Mat(rows), [r, c])"
            raise Error(
                f"{self._name} takes a list of numbers, not {len(items)} rows of {len(first)}", hint=hint
            )
        role = f"each entry of {self._name}"
        numbers = [as_number(item, role) for item in items]
        modulus = self._context.modulus
        if modulus and any(isinstance(a, LongRational) for a in numbers):
            # If one entry was too long to keep, others are likely to have thousands of digits, as in
            # a list of powers. So all of them become residues.
            numbers = [Residue(arithmetic.residue(a, modulus)) for a in numbers]
        return tuple([arithmetic.constant(self._context, a) for a in numbers])

    def _list(self, value: Value, role: str = "the argument") -> OpaqueList:
        if isinstance(value, OpaqueList):
            return value
        if isinstance(value, LongWindow):
            return OpaqueList(value.vector, Origin())
        if isinstance(value, tuple) and any(isinstance(item, ParamNumber) for item in value):
            each = f"each entry of {self._name}"
            numbers = [a if isinstance(a, ParamNumber) else as_number(a, each) for a in value]
            return param_numbers.as_list(self._context, numbers, self._place)
        values = self._numbers(value, role)
        origin = Origin(is_complex=not all(map(scalars.is_real, values)))
        return OpaqueList(
            Constants(values, place=self._place), origin, len(values) // limits.NUMBERS_PER_NODE
        )

    def _radices(self, value: Value) -> tuple[int, ...]:
        """The sizes above 1, or (1,) if there are none."""
        radices, n = [], 1
        for item in self._items(value, "the argument"):
            radix = as_size(item, f"each size in {self._name}")
            if radix > 1:
                radices.append(radix)
                n = checked_size(n * radix)
        return tuple(radices) or (1,)

    def _indices(self, value: Value, n: int | None, base: int = 0) -> tuple[int, ...]:
        """The user's indices, which count from `base`, changed to count from 0.

        They point into n elements. If n is None, there are as many elements as indices.
        """
        items = self._items(value, "the indices")
        role = f"each index of {self._name}"
        last = base + (n or len(items)) - 1
        indices = [as_integer(item, role) for item in items]
        for index in (min(indices), max(indices)):
            if not base <= index <= last:
                raise Error(
                    f"the indices of {self._name} run from {base} to {last}, but one is {number_text(index)}"
                )
        return tuple([index - base for index in indices])

    def _permutation(self, value: Value, base: int) -> Matrix:
        indices = self._indices(value, None, base)
        if missing := set(range(len(indices))).difference(indices):
            raise Error(
                f"{self._name} repeats an index and lacks {min(missing) + base}",
                hint="Pick(n, p) allows repeats",
            )
        return self._matrix(nodes.Pick(len(indices), indices, place=self._place))

    def _real_size(self, value: Value) -> int:
        require_floating(self._context, self._name)
        return self._size(value)

    def _trigonometric(self, node: type[transforms.DCT | transforms.DST], size: Value, kind: Value) -> Matrix:
        n, kind = self._real_size(size), as_integer(kind, f"the type of {self._name}")
        if not 1 <= kind <= 4:
            raise Error(f"the type of {self._name} is 1, 2, 3 or 4, not {number_text(kind)}")
        if node is transforms.DCT and n == kind == 1:
            raise Error("a DCT of type 1 needs at least 2 points")
        return self._matrix(node(n, kind, place=self._place))

    def _rectangle(self, make: Callable[[int, int], Formula], r: Value, c: Value | None) -> Matrix:
        return self._matrix(make(self._size(r), self._size(r if c is None else c)))

    def I(self, r: Value, c: Value | None = None) -> Matrix:  # noqa: E743
        return self._rectangle(build.pad, r, c)

    def O(self, r: Value, c: Value | None = None) -> Matrix:  # noqa: E743
        return self._rectangle(nodes.Zero, r, c)

    def Ones(self, r: Value, c: Value | None = None) -> Matrix:
        return self._rectangle(nodes.Ones, r, c)

    def J(self, n: Value) -> Matrix:
        return self._matrix(nodes.Reverse(self._size(n), place=self._place))

    def Shift(self, n: Value, k: Value = 1) -> Matrix:
        n, k = self._size(n), as_integer(k, "the distance of Shift")
        return self._matrix(nodes.Shift(n, k if abs(k) < n else k % n, place=self._place))

    def L(self, n: Value, s: Value) -> Matrix:
        n = self._size(n)
        return self._matrix(build.stride(n, self._divisor(n, s)))

    def S(self, n: Value, s: Value) -> Matrix:
        """The inverse of L(n, s), which is L(n, n/s)."""
        n = self._size(n)
        return self._matrix(build.stride(n, n // self._divisor(n, s)))

    def R(self, n: Value) -> Matrix:
        if isinstance(n, tuple | range):
            radices = self._radices(n)
        else:
            bits = self._power_of_two(n, "for other sizes, list the radices: R([3, 4])").bit_length() - 1
            radices = (2,) * bits if bits else (1,)
        if len(radices) == 1:
            return self._matrix(nodes.Identity(*radices))
        return self._matrix(nodes.DigitReversal(radices, place=self._place))

    def CRT(self, sizes: Value) -> Matrix:
        radices = self._radices(sizes)
        for a, b in combinations(radices, 2):
            if gcd(a, b) > 1:
                raise Error(f"the sizes of CRT must be coprime, but {gcd(a, b)} divides {a} and {b}")
        if len(radices) == 1:
            return self._matrix(nodes.Identity(*radices))
        return self._matrix(nodes.CRT(radices, place=self._place))

    def Perm(self, p: Value) -> Matrix:
        return self._permutation(p, base=0)

    def _one_based_permutation(self, p: Value) -> Matrix:
        return self._permutation(p, base=1)

    def Pick(self, n: Value, p: Value) -> Matrix:
        n = self._size(n)
        return self._matrix(nodes.Pick(n, self._indices(p, n), place=self._place))

    def Diag(self, list: Value) -> Matrix:
        d = self._list(list)
        return self._matrix(nodes.Diag(d.vector, place=self._place), d)

    def Mat(self, rows: Value) -> Matrix:
        rows = self._items(rows, "the argument")
        if not isinstance(rows[0], tuple | range | OpaqueList | LongWindow):
            hint = "for one row write Mat([list]), and for one column transpose that"
            raise Error(f"{self._name} takes a list of rows", hint=hint)
        entries = tuple([self._numbers(row, "each row") for row in rows])
        for i, row in enumerate(entries):
            if len(row) != len(entries[0]):
                raise Error(
                    f"row {i} of {self._name} has {len(row)} entries, but row 0 has {len(entries[0])}"
                )
        return self._matrix(nodes.Mat(entries, place=self._place))

    def F(self, n: Value, k: Value = -1) -> Matrix:
        n = self._size(n)
        exponent = self._exponent(n, k)
        if gcd(n, exponent) != 1:
            raise Error(f"the exponent k of {self._name} must be coprime to its size {n}")
        # Only F(1) can have the exponent 0, and it gets the default.
        return self._matrix(transforms.DFT(n, exponent or -1, place=self._place), is_complex=True)

    DFT = F

    def IF(self, n: Value) -> Matrix:
        n, modulus = self._size(n), self._context.modulus
        transform = self.F(n, 1)
        if modulus and gcd(n, modulus) > 1:
            raise Error(f"{self._name} scales by 1/{n}, and {n} has no inverse modulo {modulus}")
        return algebra.scale(self._context, scalars.rational(Fraction(1, n)), transform, self._place)

    def T(self, n: Value, s: Value, k: Value = -1) -> Matrix:
        n = self._size(n)
        twiddle = nodes.Twiddle(n, self._divisor(n, s), self._exponent(n, k), place=self._place)
        return self._matrix(twiddle, is_complex=True)

    def WHT(self, n: Value) -> Matrix:
        n = self._size(n)
        # The hint is used only if n is no power of two. For n = 12, the block is 4 and the padded size is 16.
        block, padded = n & -n, 1 << n.bit_length()
        hint = f"pad x with WHT({padded}) * I({padded}, {n})"
        if block > 1:
            hint += f", or transform it in blocks with I({n // block}) ⊗ WHT({block})"
        if numbers.paley_order(n):
            hint = f"Hadamard({n}) mixes all {n} points by a matrix of ±1; or {hint}"
        may_be_logarithm = n < limits.MATRIX_SIZE.bit_length()
        if may_be_logarithm:
            hint = f"the argument is the number of points, not its logarithm: did you mean WHT(2^{n})?"
        n = self._power_of_two(n, hint)
        return self._matrix(transforms.WHT(n, place=self._place))

    def RDFT(self, n: Value) -> Matrix:
        return self._matrix(transforms.RDFT(self._real_size(n), place=self._place))

    def IRDFT(self, n: Value) -> Matrix:
        return self._matrix(transforms.IRDFT(self._real_size(n), place=self._place))

    def DCT(self, n: Value, type: Value = 2) -> Matrix:
        return self._trigonometric(transforms.DCT, n, type)

    def DST(self, n: Value, type: Value = 2) -> Matrix:
        return self._trigonometric(transforms.DST, n, type)

    def Circulant(self, h: Value, f: Value = 1) -> Matrix:
        h = self._list(h, "the taps")
        f = arithmetic.constant(self._context, as_number(f, "f of Circulant"))
        return self._matrix(transforms.Circulant(h.vector, f, place=self._place), h)

    def Conv(self, h: Value, n: Value) -> Matrix:
        h = self._list(h, "the taps")
        return self._matrix(transforms.Conv(h.vector, self._size(n), place=self._place), h)

    def Toeplitz(self, c: Value, r: Value) -> Matrix:
        c, r = self._list(c, "the column"), self._list(r, "the row")
        return self._matrix(transforms.Toeplitz(c.vector, r.vector, place=self._place), c, r)

    def Companion(self, m: Value) -> Matrix:
        return self._matrix(transforms.Companion(self._numbers(m), place=self._place))


def require_floating(context: Context, name: str) -> None:
    if context.modulus:
        raise Error(
            f"{name} has no meaning under a modulus", hint="it needs a floating-point or fixed-point dtype"
        )
