"""The primitives that the prelude's CZT calls."""

from __future__ import annotations

from math import gcd
from typing import Any

from tpcc.errors import Error
from tpcc.formula import numbers, scalars
from tpcc.syntax import arithmetic, chirps
from tpcc.syntax.symbols import Symbols
from tpcc.syntax.values import Numeric, OpaqueList, Origin, Value, as_number, number_text

# Prices in steps of `limits.Budget`.
_LIST_STEPS, _ENTRY_STEPS = 50, 2
# A limit on the constants of a CZT that is cut into blocks. Each constant is about 50 bytes of C.
_MOST_BLOCK_CONSTANTS = 2**18
_SMALLEST_BLOCK = 8
_ONE = chirps.Power(1, 0, 0, 0)


class ChirpPrimitives(Symbols):
    """The prelude calls the method `base` as `_base`, and so on."""

    def base(self, value: Value, role: str) -> Value:
        """Returns the CZT's argument w or a, as `role` says. It refuses a number that has no inverse."""
        number = as_number(value, f"{role} of {self._name}")
        if modulus := self._context.modulus:
            if gcd(arithmetic.residue(number, modulus), modulus) > 1:
                raise Error(f"{role} of {self._name} has no inverse modulo {modulus}")
        elif number == 0:
            raise Error(f"{role} of {self._name} must not be 0")
        return number

    def powers(self, n: int, first: Any, second: Any = _ONE) -> Value:
        """The n entries of a chirp. `first` and `second` each list the four fields of a `chirps.Power`."""
        self._context.budget.spend(_LIST_STEPS + _ENTRY_STEPS * n)
        return chirps.entries(n, [chirps.Power(*first), chirps.Power(*second)], self._context.modulus)

    def chirp(self, n: int, first: Any, second: Any = _ONE) -> Value:
        powers = [chirps.Power(*first), chirps.Power(*second)]
        if not self._context.modulus and (roots := chirps.as_roots(n, powers)):
            return OpaqueList(roots, Origin(is_complex=True))
        return self.powers(n, first, second)

    def fourier_for(self, w: Numeric, most: int) -> Value:
        """The F whose entries are the powers of w. [] if w is no root of unity of an order up to `most`."""
        modulus = self._context.modulus
        root = (
            _as_root_modulo(arithmetic.residue(w, modulus), modulus, most) if modulus else chirps.as_root(w)
        )
        if root is None or root[0] > most:
            return ()
        order, k = root
        return self.F(order, -k)

    def czt_block(self, n: int, m: int, w: Numeric) -> Value:
        """The side of the largest block that one convolution does accurately, or 1 for a dense matrix."""
        if self._context.modulus:
            return max(n, m)
        block = chirps.longest_accurate(w)
        if block >= max(n, m):
            return block
        block = block if block >= _SMALLEST_BLOCK else 1
        # There are n·m / block² blocks, each with a few lists of `block` constants.
        if n * m > _MOST_BLOCK_CONSTANTS * block:
            raise Error(
                f"{self._name} cannot be both accurate and short here: w = {number_text(w)} is too far from "
                f"the unit circle for {n} points and {m} results",
                hint="take |w| nearer to 1, or fewer points",
            )
        return block


def _as_root_modulo(g: int, modulus: int, most: int) -> tuple[int, int] | None:
    """(n, k) if g is w(n, k), with n up to `most`. Only a prime modulus has w(n)."""
    if not numbers.is_prime(modulus):
        return None
    orders = (n for n in numbers.divisors(modulus - 1) if n <= most and pow(g, n, modulus) == 1)
    if n := next(orders, None):
        return n, numbers.discrete_logarithm(g, scalars.root_residue(n, 1, modulus), n, modulus)
    return None
