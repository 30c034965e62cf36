"""Numbers and transforms that depend on a size n which is known only at run time, and their algebra.

Each operation is exact for every n of the range, or else it is refused.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

from tpcc.errors import Error
from tpcc.formula import scalars
from tpcc.formula.scalars import RATIONAL, Scalar
from tpcc.immutable import immutable
from tpcc.kernel.any_size import INVERSE_TYPES, AnySize, Norm, Transform, ortho_has_weights
from tpcc.syntax import arithmetic
from tpcc.syntax.values import Context, Varying

Rational = int | Fraction

_NORM_POWERS: dict[Norm, Rational] = {"none": 0, "full": -1, "ortho": Fraction(-1, 2)}


@immutable
class SizeFactor(Varying):
    """The constant times (n + shift)^power, for each shift in `powers`. Each n + shift is positive."""

    constant: Scalar
    powers: Mapping[Rational, Rational]
    """No power is 0."""

    @property
    def is_size(self) -> bool:
        return self.constant == 1 and self.powers == {0: 1}


@immutable
class ScaledTransform(Varying):
    """The scale times a transform of size n, taken as a plain sum."""

    transform: Transform
    type: int
    """As in `AnySize`."""
    scale: SizeFactor
    has_end_weights: bool = False
    """Whether the first or last elements are weighed, as norm="ortho" does for some DCTs and DSTs."""

    @property
    def is_square(self) -> bool:
        return self.transform not in ("RDFT", "IRDFT")

    @property
    def ortho_has_weights(self) -> bool:
        return ortho_has_weights(self.transform, self.type)

    @property
    def period(self) -> SizeFactor:
        """What the norm "full" divides by: n, 2n, or for type 1 2(n − 1) and 2(n + 1)."""
        if self.transform not in ("DCT", "DST"):
            return SIZE
        shift = -1 if self.transform == "DCT" else 1
        return SizeFactor(2, {shift if self.type == 1 else 0: 1})


SIZE = SizeFactor(1, {0: 1})
ONE = SizeFactor(1, {})


class Algebra:
    """The operations, for the n of one range. Constants go through the language's own arithmetic."""

    def __init__(self, context: Context, sizes: range) -> None:
        self._context, self._sizes = context, sizes

    def _combined(self, operator: str, a: Scalar, b: Scalar) -> Scalar:
        return arithmetic.constant(self._context, arithmetic.combine(self._context, operator, a, b))

    def product(self, a: SizeFactor, b: SizeFactor) -> SizeFactor:
        powers = {shift: a.powers.get(shift, 0) + b.powers.get(shift, 0) for shift in {*a.powers, *b.powers}}
        constant = self._combined("*", a.constant, b.constant)
        return SizeFactor(constant, {shift: power for shift, power in powers.items() if power})

    def power(self, a: SizeFactor, exponent: Rational) -> SizeFactor:
        constant = arithmetic.constant(self._context, arithmetic.power(self._context, a.constant, exponent))
        powers = {shift: power * exponent for shift, power in a.powers.items() if exponent}
        return SizeFactor(constant, powers)

    def sum(self, a: SizeFactor, b: SizeFactor) -> SizeFactor | None:
        """None unless it is a `SizeFactor` again, as 2·n − 2 is."""
        if a.powers == b.powers:
            return SizeFactor(self._combined("+", a.constant, b.constant), a.powers)
        # What is left is c·(n + shift) + d, which is c·(n + shift + d / c).
        varying, added = (a, b) if a.powers else (b, a)
        if added.powers or list(varying.powers.values()) != [1] or varying.constant == 0:
            return None
        (shift,) = varying.powers
        new_shift = self._combined("+", shift, self._combined("/", added.constant, varying.constant))
        if not isinstance(new_shift, RATIONAL) or self._sizes[0] + new_shift <= 0:
            return None
        return SizeFactor(varying.constant, {new_shift: 1})

    def scaled(self, A: ScaledTransform, factor: SizeFactor) -> ScaledTransform:
        return replace(A, scale=self.product(A.scale, factor))

    def normed(self, transform: Transform, type: int, norm: Norm) -> ScaledTransform:
        A = ScaledTransform(transform, type, ONE)
        A = replace(A, has_end_weights=norm == "ortho" and A.ortho_has_weights)
        return self.scaled(A, self.power(A.period, _NORM_POWERS[norm]))

    def conjugate(self, a: SizeFactor) -> SizeFactor:
        return SizeFactor(scalars.conjugate(a.constant), a.powers)

    def conjugated(self, A: ScaledTransform) -> ScaledTransform:
        return replace(A, type=-A.type if A.transform == "F" else A.type, scale=self.conjugate(A.scale))

    def transposed(self, A: ScaledTransform) -> ScaledTransform | None:
        """None where the transpose has weights that no norm gives."""
        if not A.is_square or A.ortho_has_weights != A.has_end_weights:
            return None
        return replace(A, type=INVERSE_TYPES.get(A.type, A.type))

    def inverted(self, A: ScaledTransform) -> ScaledTransform | None:
        if not A.is_square:
            return None
        type = -A.type if A.transform == "F" else INVERSE_TYPES.get(A.type, A.type)
        return replace(A, type=type, scale=self.power(self.product(A.scale, A.period), -1))

    def any_size(self, A: ScaledTransform) -> AnySize:
        """Of the norms that can state A, this takes the one that leaves the simplest scale."""
        forms = []
        for norm, power in _NORM_POWERS.items():
            if A.ortho_has_weights and A.has_end_weights != (norm == "ortho"):
                continue
            rest = self.product(A.scale, self.power(A.period, -power))
            root_power = 2 * Fraction(rest.powers.get(0, 0))
            if set(rest.powers) <= {0} and root_power.denominator == 1:
                constant = scalars.to_complex(rest.constant)
                plain = constant if constant.imag else constant.real
                forms.append(AnySize(self._sizes, A.transform, A.type, norm, plain, int(root_power)))
        if not forms:
            raise Error("the scale of a family over a range must be a constant times a power of sqrt(n)")
        return min(forms, key=lambda form: (abs(form.root_power), form.constant != 1))
