"""Random direct sums of like blocks, layers of them, stencils and sparse matrices.

Each is None where n does not suit it.
"""

from functools import reduce

import numpy as np

from tests.support.number_systems import divisors
from tests.support.samples import termwise


class Structures:
    def __init__(self, rng, system, symbols, operators):
        self.rng, self.system, self.symbols, self.operators = rng, system, symbols, operators

    def like_blocks(self, n):
        widths = [d for d in divisors(n) if d <= 6]
        width = self.rng.choice(widths)
        return self._layer(n, width, self.rng.choice(divisors(n // width)))

    def layers(self, n):
        """As in a fast transform, with the largest butterflies first or last."""
        found, inner = [], n
        while (widths := [d for d in (2, 2, 2, 3, 4) if inner % d == 0]) and len(found) < 7:
            inner //= (width := self.rng.choice(widths))
            found.append(self._layer(n, width, inner))
        return reduce(self.operators.product, found[:: self.rng.choice([1, -1])]) if found else None

    def stencil(self, n):
        rows = self.rng.choice([1, self.rng.choice(divisors(n))])
        terms = [self._along(rows, n // rows, axis) for axis in self.rng.choices([0, 1], k=2)]
        terms += [self.operators.tensor(self._move(rows), self._move(n // rows))] * self.rng.randint(0, 1)
        return self._sum(terms)

    def sparse(self, rows, n):
        """Bands, runs that widen as a filter bank's do, or scattered entries. Some rows are empty."""
        reach = self.rng.randint(0, 3)
        is_nonzero = self.rng.choice(
            [
                lambda r, c: abs(r - c + 1) <= reach,
                lambda r, c: abs(r * n // rows - c) <= 1 + reach * r // rows,
                lambda r, c: self.rng.random() < (2 + reach) / n,
            ]
        )
        empty = set(self.rng.sample(range(rows), self.rng.choice([0, 1, rows // 3])))
        entries = [
            [
                self.system.scalar(self.rng) if r not in empty and is_nonzero(r, c) else ("0", 0)
                for c in range(n)
            ]
            for r in range(rows)
        ]
        text = ", ".join(f"[{', '.join(t for t, _ in row)}]" for row in entries)
        return termwise(f"Mat([{text}])", self.system.array([[v for _, v in row] for row in entries]))

    def _sum(self, terms):
        return reduce(lambda a, b: self.operators.sum(a, b, self.rng.choice([1, -1])), terms)

    def _along(self, rows, cols, axis):
        line = self._sum([self._move((rows, cols)[axis]) for _ in range(self.rng.randint(1, 3))])
        factors = [(line, self.symbols.pad(cols, cols)), (self.symbols.pad(rows, rows), line)][axis]
        return self.operators.tensor(*factors)

    def _move(self, n):
        k = self.rng.randint(-2, 2)
        move = self.rng.choice([self._shift(n, k)] * 4 + [self.symbols.reversal(n), self.symbols.shift(n)])
        if n > 1 and self.rng.random() < 0.3:
            cut = self.operators.product(self.symbols.pad(n, n - 1), self.symbols.pad(n - 1, n))
            move = self.operators.product(move, cut)
        if self.rng.random() < 0.3:
            move = self.operators.product(self.symbols.diagonal(n), move)
        return self._scaled(move) if self.rng.random() < 0.4 else move

    def _shift(self, n, k):
        return termwise(f"Shift({n}, {k})", self.system.array(np.roll(np.eye(n), k, axis=0)))

    def _scaled(self, sample):
        text, value = self.system.scalar(self.rng)
        return self.operators.scaled(f"(({text}) * {{}})", value, sample)

    def _layer(self, n, width, inner):
        # Each entry is fixed, or is one of a few numbers of its block, with a sign.
        sources = self.rng.choice([lambda r, c: c, lambda r, c: r, lambda r, c: r * width + c])
        fixed = {0: self.rng.choice([("1", 1), self.system.scalar(self.rng)]), 5: ("0", 0)}
        signs = [[self.rng.choice([1, -1]) for _ in range(width)] for _ in range(width)]
        form = self.rng.choice(["plain"] * 4 + ["scaled", "product", "inside"])

        def matrix():
            numbers = {i: self.system.scalar(self.rng) for i in range(width * width)} | fixed
            rows = [[(signs[r][c], *numbers[sources(r, c)]) for c in range(width)] for r in range(width)]
            text = ", ".join("[" + ", ".join(f"{sign} * ({t})" for sign, t, _ in row) + "]" for row in rows)
            return termwise(f"Mat([{text}])", self.system.array([[s * v for s, _, v in row] for row in rows]))

        def block():
            core = self._scaled(matrix()) if form == "scaled" else matrix()
            core = self.operators.product(core, matrix()) if form == "product" else core
            factors = [core, self.symbols.pad(inner, inner)]
            return self.operators.tensor(*factors[:: -1 if form == "inside" else 1])

        return self.operators.direct_sum_of([block() for _ in range(n // width // inner)])
