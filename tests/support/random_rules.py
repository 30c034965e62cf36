"""Seeded random transforms, each a recursion that is written as a rule, with its dense matrix.

The program defines X by a plain recursive function, and then gives X the same recursion as its rule.
"""

import random
from dataclasses import dataclass, fields
from functools import cache, reduce

import numpy as np

from tests.support.number_systems import system_for
from tests.support.samples import Operators, Sample, termwise

RULES = ("step", "other_step")
_BASE = 4


@dataclass(frozen=True, eq=False)
class WithRules(Sample):
    rules: str = ""

    def program(self, name):
        return f"{self.rules}\n{super().program(name)}"


class _Factors:
    """Each method gives a text in n, and its matrix for an n that 4 divides."""

    def __init__(self, system):
        self.system = system
        # F(2) needs a root of order 2, and modulo 2 there is none.
        self.butterfly = "WHT(2)" if system.modulus == 2 else "F(2)"

    def draw(self, rng):
        choices = [self.identity, self.near, self.far, self.shuffle, self.reversal, self.weights, self.upper]
        return rng.choice([*choices, self.twiddles] if self.system.is_complex else choices)()

    def identity(self):
        return "I(n)", np.eye

    def near(self):
        return f"(I(n/2) ⊗ {self.butterfly})", lambda n: np.kron(np.eye(n // 2), [[1, 1], [1, -1]])

    def far(self):
        return f"({self.butterfly} ⊗ I(n/2))", lambda n: np.kron([[1, 1], [1, -1]], np.eye(n // 2))

    def upper(self):
        return "(Mat([[1, 1], [0, 1]]) ⊗ I(n/2))", lambda n: np.kron([[1, 1], [0, 1]], np.eye(n // 2))

    def shuffle(self):
        return "L(n, 2)", lambda n: np.eye(n)[[*range(0, n, 2), *range(1, n, 2)]]

    def reversal(self):
        return "(I(n/2) ⊕ J(n/2))", lambda n: np.eye(n)[[*range(n // 2), *range(n - 1, n // 2 - 1, -1)]]

    def weights(self):
        return "Diag([j % 3 - 1 + j % 2 * 3 for j in 0..n-1])", lambda n: np.diag(
            [j % 3 - 1 + j % 2 * 3 for j in range(n)]
        )

    def twiddles(self):
        text = "Diag([w(2*n, j*j + 3*j) for j in 0..n-1])"
        return text, lambda n: np.diag(
            np.exp(-1j * np.pi * (np.arange(n) * (np.arange(n) + 3) % (2 * n)) / n)
        )


def _middles(operators, exact):
    """The recursive factor, as a text and as a function of n and of both transforms."""

    def summed(*blocks):
        return reduce(operators.direct_sum, blocks)

    def halves(n):
        return exact(np.eye(n // 2, n)), exact(np.eye(n // 2, n, n // 2))

    return {
        "(I(2) ⊗ {x}(n/2))": lambda n, x, y: operators.tensor(exact(np.eye(2)), x(n // 2)),
        "({x}(n/2) ⊗ I(2))": lambda n, x, y: operators.tensor(x(n // 2), exact(np.eye(2))),
        "({x}(n/2) ⊕ I(n/2))": lambda n, x, y: summed(x(n // 2), exact(np.eye(n // 2))),
        "({x}(n/2) ⊕ {y}(n/2))": lambda n, x, y: summed(x(n // 2), y(n // 2)),
        "({x}(n/2) ⊕ {x}(n/4) ⊕ {x}(n/4))": lambda n, x, y: summed(x(n // 2), x(n // 4), x(n // 4)),
        "({y}(n/4) ⊕ {x}(n/2) ⊕ transpose({x}(n/4)))": lambda n, x, y: summed(
            y(n // 4), x(n // 2), operators.transpose(x(n // 4))
        ),
        "vstack({x}(n/2) * I(n/2, n), {y}(n/2) * hstack(O(n/2), I(n/2)))": lambda n, x, y: operators.stack(
            "vstack", *map(operators.product, (x(n // 2), y(n // 2)), halves(n))
        ),
    }


def random_rule_sample(seed, dtype):
    rng, system = random.Random(f"rules {seed}"), system_for(dtype)
    operators, factors = Operators(system), _Factors(system)

    def exact(matrix):
        return termwise("", system.array(np.rint(matrix).astype(int) if system.modulus else matrix))

    middles = _middles(operators, exact)
    steps = {name: (factors.draw(rng), rng.choice(list(middles)), factors.draw(rng)) for name in "XY"}

    @cache
    def transform(name, n):
        if n <= _BASE:
            return exact(np.tri(n) if name == "X" else np.tri(n).T)
        (_, after), middle, (_, before) = steps[name]
        other = "Y" if name == "X" else "X"
        inside = middles[middle](n, lambda m: transform(name, m), lambda m: transform(other, m))
        return reduce(operators.product, [exact(after(n)), inside, exact(before(n))])

    lines = []
    for name, other, rule, sign in zip("XY", "YX", RULES, ("<=", ">="), strict=True):
        (after, _), middle, (before, _) = steps[name]
        body = f"{after} * {middle} * {before}"
        base = f"Mat([[if j {sign} i then 1 else 0 for j in 1..n] for i in 1..n])"
        plain = body.format(x=f"Plain{name}", y=f"Plain{other}")
        lines.append(f"Plain{name}(n) = if n <= {_BASE} then {base} else {plain}")
        lines.append(f"{name}(n) = Plain{name}(n)")
        lines.append(f"rule {rule}: {name}(n) = {body.format(x=name, y=other)} if n > {_BASE}")
    n = rng.choice([16, 64, 128, 128, 256])
    sample = _around(_renamed(transform("X", n), f"X({n})"), rng, operators, exact)
    return WithRules(
        **{field.name: getattr(sample, field.name) for field in fields(Sample)} | {"parts": ()},
        rules="\n".join(lines),
    )


def _renamed(sample, text):
    return Sample(text, sample.matrix, sample.power, reach=sample.reach)


def _around(sample, rng, operators, exact):
    system = operators.system
    three = _renamed(exact(np.eye(3)), "I(3)")
    forms = [lambda: sample, lambda: sample, lambda: operators.transpose(sample)]
    if len(sample.matrix) <= 128:
        forms += [lambda: operators.tensor(three, sample), lambda: operators.tensor(sample, three)]
    if system.is_complex:
        forms.append(lambda: operators.conj(sample))
    sample = rng.choice(forms)()
    if not system.unit:
        return sample
    gain = int(np.ceil(abs(sample.matrix).sum(axis=1).max())) or 1
    return operators.scaled(f"({{}} / {gain})", 1 / gain, sample)
