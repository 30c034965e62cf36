"""Random streams of several filters: sums, gains, delays, and blocks on interleaved channels."""

import numpy as np
import scipy.linalg

from tests.support.samples import Operators, spreading, termwise


class Networks:
    """Each block takes `takes` elements of one channel in a call, and has `rows` results."""

    def __init__(self, rng, generator, system):
        self.rng, self.generator, self.system = rng, generator, system
        self.operators = Operators(system)
        self.takes = rng.choice([1, 3, 8, 16, 20])
        self.rows = self.takes + rng.choice([1, 4, 15, 40, 150])
        self.params = 0

    def draw(self):
        """A sample, what its stream takes, and what it gives."""
        sample, inputs, outputs = self.rng.choice([self.single, self.mixed, self.blocks, self.blocks])()
        if self.system.unit:
            sample = self.operators.scaled("({} / 32)", 1 / 32, sample)
        return sample, inputs * self.takes, outputs * self.takes

    def single(self):
        return self.operators.sum(self.block(), self.block(), self.rng.choice([1, -1])), 1, 1

    def mixed(self):
        inputs, outputs = self.rng.choice([(1, 2), (2, 1), (2, 2), (3, 2)])
        weights = self.generator.integers(1, 3, (outputs, inputs))
        return (
            self.operators.tensor(self.block(), self.constant(f"Mat({weights.tolist()})", weights)),
            inputs,
            outputs,
        )

    def blocks(self):
        operators, a, b = self.operators, self.block(), self.block()
        inputs, outputs, matrix = self.rng.choice(
            [
                lambda: (2, 2, operators.direct_sum(a, b)),
                lambda: (2, 2, operators.direct_sum(a, a)),
                lambda: (1, 2, operators.stack("vstack", a, b)),
                lambda: (2, 1, operators.stack("hstack", a, b)),
                lambda: (3, 2, operators.direct_sum(operators.stack("hstack", a, b), self.block())),
                lambda: (1, 3, operators.stack("vstack", a, self.zero(), b)),
                lambda: (2, 2, operators.sum(operators.direct_sum(a, b), operators.direct_sum(b, b), 1)),
            ]
        )()
        split = operators.product(matrix, self.stride(inputs * self.takes, inputs))
        return operators.product(self.stride(outputs * self.rows, self.rows), split), inputs, outputs

    def block(self, depth=0):
        rng, operators = self.rng, self.operators
        kind = rng.choice(["filter"] * 4 + ["delay", "cascade"] + (["gain", "sum"] if depth < 2 else []))
        if kind == "gain":
            return operators.scaled("(-2 * {})", -2, self.block(depth + 1))
        if kind == "sum":
            return operators.sum(self.block(depth + 1), self.block(depth + 1), 1)
        tail = self.rows - self.takes
        if kind == "delay":
            inner = self.constant(f"I({self.takes})", np.eye(self.takes))
        elif kind == "cascade":
            inner = operators.product(self.filter(tail, self.takes + 1), self.filter(2, self.takes))
        else:
            inner = self.filter(1 + rng.choice([tail, tail, rng.randint(0, tail)]), self.takes)
        return self.delayed(inner)

    def filter(self, length, n):
        values = self.system.random(self.generator, length, self.system.is_complex)
        taps, params = str(values.tolist()), {}
        if self.rng.random() < 0.5:
            self.params += 1
            taps = f"h{self.params}"
            params = {taps: (f"param {taps}[{length}]", values)}
        places = scipy.linalg.convolution_matrix(np.arange(1, length + 1), n)
        sample = spreading(f"Conv({taps}, {n})", np.append(0, values)[places], params)
        return self.operators.scaled(f"({{}} / {length})", 1 / length, sample) if self.system.unit else sample

    def delayed(self, sample):
        """With zeros before and after its results, so that there are `rows` of them."""
        length = len(sample.matrix)
        if length == self.rows:
            return sample
        delay = self.rng.choice([0, self.rng.randint(0, self.rows - length)])
        text = f"(Shift({self.rows}, {delay}) * I({self.rows}, {length}))"
        return self.operators.product(self.constant(text, np.eye(self.rows, length, -delay)), sample)

    def zero(self):
        return self.constant(f"O({self.rows}, {self.takes})", np.zeros((self.rows, self.takes)))

    def stride(self, n, s):
        return self.constant(f"L({n}, {s})", np.eye(n)[np.arange(n).reshape(-1, s).T.ravel()])

    def constant(self, text, matrix):
        return termwise(text, self.system.array(matrix))
