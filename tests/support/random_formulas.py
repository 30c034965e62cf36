"""Seeded random formulas from all the symbols and operators of the language."""

import random
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from math import ceil, gcd

import numpy as np

from tests.support.number_systems import divisors, system_for
from tests.support.random_banks import Banks
from tests.support.random_structures import Structures
from tests.support.random_symbols import Symbols
from tests.support.samples import Operators, termwise

SMALL = list(range(1, 17))
MEDIUM = [17, 18, 20, 21, 24, 27, 30, 31, 32, 32, 35, 36, 40, 45, 48, 56, 60, 63, 64, 64]
LARGE = [72, 75, 96, 100, 105, 120, 128, 128, 136, 144, 192, 210, 256, 256, 264, 360, 384, 512]


def random_sample(seed, dtype):
    rng = random.Random(seed)
    system = system_for(dtype)
    draw = Draw(rng, system, plain_is_complex=system.is_complex)
    cols = rng.choice(rng.choice([SMALL, MEDIUM, LARGE]))
    sample = draw.formula(draw.size_near(cols), cols, depth=rng.choice([1, 2, 2, 3, 3, 4]))
    if system.unit and rng.random() < 0.8:
        # Just in range, as users of fixed point scale it; or a little beyond.
        gain = ceil(abs(sample.matrix).sum(axis=1).max() * rng.choice([1, 1, 0.2])) or 1
        return draw.operators.scaled(f"({{}} / {gain})", 1 / gain, sample)
    return sample


class Draw:
    """Each method draws a formula of the given shape, or returns None where its operator cannot give it."""

    def __init__(self, rng, system, plain_is_complex):
        self.rng = rng
        self.system = system
        self.symbols = Symbols(rng, system, plain_is_complex)
        self.operators = Operators(system)

    def size_near(self, n):
        if self.rng.random() < 0.65:
            return n
        d = self.rng.choice(divisors(n))
        reshaped = n // d * self.rng.randint(1, d + 2)
        return min(600, self.rng.choice([reshaped, reshaped, self.rng.randint(1, n + 5), 2 * (n // 2 + 1)]))

    def formula(self, rows, cols, depth):
        choices = [self.product] * 6 + [self.beside_identity] * 6 + [self.tensor] * 3 + [self.direct_sum] * 2
        choices += [self.sum, self.stack, self.stack, self.scaled, self.power, self.transpose, self.conj]
        choices += [self.realified, self.realified, self.inverse, self.inverse, self.real_dft, self.symbol]
        choices += [self.scaled_by_param, self.kron_sum]
        choices += [self.truncated, self.unread_block, self.unread_block, self.padded, *[self.structure] * 3]
        choices += [self.bank] * 2
        while depth:
            if sample := self.rng.choice(choices)(rows, cols, depth - 1):
                return sample
        return self.symbols.draw(rows, cols)

    def structure(self, rows, cols, depth):
        draw = Structures(self.rng, self.system, self.symbols, self.operators)
        kind = self.rng.choice([draw.like_blocks, draw.layers, draw.stencil])
        if rows != cols and 1 < min(rows, cols) <= max(rows, cols) <= 64:
            return draw.sparse(rows, cols)
        return kind(rows) if rows == cols <= 256 else None

    def bank(self, rows, cols, depth):
        if not 16 <= cols <= 256:
            return None
        bank = Banks(self.rng, self.system, self.symbols, self.operators).draw(cols)
        height, width = bank.matrix.shape
        fitted = self.operators.product(bank, self.symbols.pad(width, cols))
        return self.operators.product(self.symbols.pad(rows, height), fitted)

    def symbol(self, rows, cols, depth):
        return self.symbols.draw(rows, cols)

    def product(self, rows, cols, depth):
        middle = self.size_near(self.rng.choice([rows, cols]))
        form = self.rng.choice(["({} * {})", "({} * {})", "({} · {})", "compose({}, {})"])
        return self.operators.product(
            self.formula(rows, middle, depth), self.formula(middle, cols, depth), form
        )

    def truncated(self, rows, cols, depth):
        """Some rows of a larger formula, so that a part of its work is dead."""
        more = self._longer(rows)
        draw = self.rng.choice([self.formula, self.direct_sum, self.stack])
        whole = draw(more, cols, depth)
        return whole and self.operators.product(self.symbols.some_rows(rows, more), whole)

    def unread_block(self, rows, cols, depth):
        """A whole block of several passes is dead, and comes after the last pass that matters."""
        more = self.rng.choice([rows, self.size_near(rows)])
        dead = self.operators.product(self.symbols.draw(more, more), self.product(more, cols, 0))
        whole = self.operators.stack("vstack", self.formula(rows, cols, depth), dead)
        return self.operators.product(self.symbols.pad(rows, rows + more), whole)

    def padded(self, rows, cols, depth):
        """Some columns of a larger formula, so that a part of its work is on zeros."""
        more = self._longer(cols)
        spread = self.operators.transpose(self.symbols.some_rows(cols, more))
        return self.operators.product(self.formula(rows, more, depth), spread)

    def _longer(self, n):
        return max(n + 1, min(640, self.rng.choice([2 * n, 2 * n, 4 * n, n + self.rng.randint(1, n)])))

    def beside_identity(self, rows, cols, depth):
        common = [d for d in divisors(gcd(rows, cols)) if 1 < d < max(rows, cols)]
        if not common:
            return None
        n = max(self.rng.choice(common), self.rng.choice(common))
        factors = [self.symbols.pad(n, n), self.formula(rows // n, cols // n, depth)]
        self.rng.shuffle(factors)
        return self.operators.tensor(*factors)

    def tensor(self, rows, cols, depth):
        r = self.rng.choice(divisors(rows))
        c = r if cols % r == 0 and self.rng.random() < 0.7 else self.rng.choice(divisors(cols))
        form = self.rng.choice(["({} ⊗ {})", "({} (x) {})", "tensor({}, {})", "kron([{}, {}])"])
        return self.operators.tensor(
            self.formula(r, c, depth), self.formula(rows // r, cols // c, depth), form
        )

    def direct_sum(self, rows, cols, depth):
        if min(rows, cols) < 2:
            return None
        r = self._cut(rows)
        c = r if r < cols and self.rng.random() < 0.7 else self._cut(cols)
        form = self.rng.choice(["({} ⊕ {})", "({} (+) {})", "dsum({}, {})"])
        blocks = self.formula(r, c, depth), self.formula(rows - r, cols - c, depth)
        return self.operators.direct_sum(*blocks, form)

    def sum(self, rows, cols, depth):
        a = self.formula(rows, cols, depth)
        b = a if self.rng.random() < 0.1 else self.formula(rows, cols, depth)
        return self.operators.sum(a, b, self.rng.choice([1, -1]))

    def stack(self, rows, cols, depth):
        name, length = self.rng.choice([("vstack", rows), ("hstack", cols)])
        if length < 2:
            return None
        cuts = sorted({0, length, *(self._cut(length) for _ in range(self.rng.randint(1, 2)))})
        sizes = [b - a for a, b in pairwise(cuts)]
        shapes = [(size, cols) if name == "vstack" else (rows, size) for size in sizes]
        return self.operators.stack(name, *(self.formula(*shape, depth) for shape in shapes))

    def scaled(self, rows, cols, depth):
        text, value = self.system.scalar(self.rng)
        forms = [(f"(({text}) * {{}})", value), (f"({{}} * ({text}))", value), ("(-{})", -1)]
        if self.system.divides_by(2):
            forms.append(("({} / 2)", self.system.rational(Fraction(1, 2))))
        return self.operators.scaled(*self.rng.choice(forms), self.formula(rows, cols, depth))

    def scaled_by_param(self, rows, cols, depth):
        name, value, params = self.symbols.param_number()
        gain = termwise(name, self.system.array(np.diag(value.repeat(rows))), params)
        operand = self.formula(rows, cols, depth)
        form = self.rng.choice(["({} * {})", "({1} * {0})"])
        return replace(self.operators.product(gain, operand, form), parts=(operand,))

    def kron_sum(self, rows, cols, depth):
        if rows != cols:
            return None
        n = self.rng.choice(divisors(rows))
        a, b = self.formula(n, n, depth), self.formula(rows // n, rows // n, depth)
        return self.operators.kron_sum(a, b, identity=lambda size: self.symbols.pad(size, size))

    def power(self, rows, cols, depth):
        return self.operators.square(self.formula(rows, cols, depth)) if rows == cols else None

    def transpose(self, rows, cols, depth):
        return self.operators.transpose(self.formula(cols, rows, depth))

    def conj(self, rows, cols, depth):
        return None if self.system.modulus else self.operators.conj(self.formula(rows, cols, depth))

    def realified(self, rows, cols, depth):
        if self.system.modulus or rows % 2 or cols % 2:
            return None
        inside = Draw(self.rng, self.system.with_complex_numbers(), self.symbols.plain_is_complex)
        return self.operators.realified(inside.formula(rows // 2, cols // 2, depth))

    def inverse(self, rows, cols, depth):
        if rows != cols or rows > 64:
            return None
        form = self.rng.choice(["inverse({})", "({})^-1"])
        attempts = (self.operators.inverse(self.formula(rows, cols, min(depth, 2)), form) for _ in range(4))
        return next(filter(None, attempts), None)

    def real_dft(self, rows, cols, depth):
        """These have a shape that chance seldom gives, so another factor makes up the difference."""
        if self.system.modulus:
            return None
        if self.rng.random() < 0.5:
            bins = 2 * (cols // 2 + 1)
            return self.operators.product(self.formula(rows, bins, depth), self.symbols.real_dft(bins, cols))
        bins = 2 * (rows // 2 + 1)
        return self.operators.product(self.symbols.real_dft(rows, bins), self.formula(bins, cols, depth))

    def _cut(self, length):
        return self.rng.choice([length // 2, self.rng.randrange(1, length)])
