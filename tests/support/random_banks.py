"""Random banks of short filters: a level of a wavelet transform, spelled in many ways, and its relatives."""

from functools import reduce

import numpy as np

from tests.support.samples import spreading, termwise


class Banks:
    def __init__(self, rng, system, symbols, operators):
        self.rng, self.system, self.symbols, self.operators = rng, system, symbols, operators

    def draw(self, n):
        """It has n columns or n rows."""
        rng, operators = self.rng, self.operators
        down, count = rng.choice([1, 2, 2, 2, 3, 4]), rng.choice([1, 2, 2, 2, 3])
        taps = rng.randint(1, min(n // 2, rng.choice([4, 8, 20])))
        kind = rng.choice([self._circulant, self._circulant, self._conv])
        filters = [self._moved(kind(n, taps)) for _ in range(count)]
        thinning = self._down(filters[0].matrix.shape[0], down)
        if rng.random() < 0.3:
            each = operators.tensor(self.symbols.pad(count, count), thinning)
            bank = operators.product(each, self._stacked(filters))
        else:
            bands = [operators.product(thinning, each) for each in filters]
            half = thinning.matrix.shape[0]
            if half >= 8 and rng.random() < 0.3:
                bands[0] = operators.product(self._circulant(half, 3), bands[0])
            bank = self._stacked(bands)
        if rng.random() < 0.25:
            rows = bank.matrix.shape[0]
            order = np.arange(rows).reshape(count, -1).T.ravel()
            bank = operators.product(self._plain(f"L({rows}, {rows // count})", np.eye(rows)[order]), bank)
        return operators.transpose(bank) if rng.random() < 0.4 else bank

    def _stacked(self, blocks):
        return reduce(lambda a, b: self.operators.stack("vstack", a, b), blocks)

    def _plain(self, text, matrix):
        return termwise(text, self.system.array(matrix))

    def _down(self, n, k):
        return self._plain(f"Down({n}, {k})", np.eye(n)[::k])

    def _shift(self, n):
        k = self.rng.choice([1, -1, 3, n // 2, self.rng.randrange(n)])
        return self._plain(f"Shift({n}, {k})", np.roll(np.eye(n), k, axis=0))

    def _moved(self, sample):
        rows, cols = sample.matrix.shape
        if self.rng.random() < 0.2:
            sample = self.operators.product(self._shift(rows), sample)
        if self.rng.random() < 0.1:
            sample = self.operators.product(sample, self._shift(cols))
        return sample

    def _lagged(self, text, values, params, matrices):
        """The sum of each tap times its matrix."""
        pairs = zip(np.asarray(values, object).tolist(), matrices, strict=True)
        total = sum(matrix.astype(int).astype(object) * value for value, matrix in pairs)
        return spreading(text, self.system.array(total.tolist()), params)

    def _circulant(self, n, taps):
        text, values, params = self.symbols._list(taps)
        first = self.rng.choice([0, 0, 1 - taps, -(taps // 2)])
        f = self.rng.choice([1] * 8 + [0, -1])
        matrices = [
            np.eye(n, k=-(lag % n)) + f * np.eye(n, k=n - lag % n) for lag in range(first, first + taps)
        ]
        padded = f"apply(Shift({n}, {first}) * I({n}, {taps}), {text})"
        circulant = self._lagged(f"Circulant({padded}, {f})", values, params, matrices)
        return self.operators.transpose(circulant) if self.rng.random() < 0.25 else circulant

    def _conv(self, n, taps):
        text, values, params = self.symbols._list(taps)
        # The filters of one bank must agree in their mode, so it follows from the sizes.
        mode = ("full", "same", "valid")[(n + taps) % 3]
        start = {"full": 0, "same": (taps - 1) // 2, "valid": taps - 1}[mode]
        rows = {"full": n + taps - 1, "same": n, "valid": n - taps + 1}[mode]
        matrices = [np.eye(rows, n, k=start - lag) for lag in range(taps)]
        return self._lagged(f'Conv({text}, {n}, "{mode}")', values, params, matrices)
