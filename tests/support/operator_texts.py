"""Draws the text of operators. The data comes first, so each step is drawn with its value at hand."""

from typing import NamedTuple

import numpy as np

from tests.support.number_systems import Floating, divisors
from tests.support.operator_values import COMPARISONS, EXACT, SMOOTH, STEPS, WITH_A_CUT, Unfit, require
from tests.support.random_formulas import Draw

_FUNCTIONS = [*EXACT, *SMOOTH, *WITH_A_CUT, *STEPS, "abs", "abs", "abs", "angle"]
_PAIRS = ["+", "-", "*", "*", "/", "^", "min", "max", "atan2"]
_LONGEST_DENSE, _LONGEST, _LONGEST_TEXT = 128, 9000, 2500


class Written(NamedTuple):
    """A vector with its value, or an operator with the value that it gives."""

    text: str
    value: np.ndarray

    def __len__(self):
        return self.value.shape[-1]

    @property
    def is_complex(self):
        return np.iscomplexobj(self.value)


class Writer:
    """The operators and params of one file. A step that cannot be taken raises `Unfit`."""

    def __init__(self, rng, system, steps, prefix):
        self.rng, self.system, self.steps, self.prefix = rng, system, steps, prefix
        self.generator = np.random.default_rng(rng.getrandbits(40))
        self.params, self.definitions = {}, {}

    def one_of(self, choices, *arguments):
        for _ in range(30):
            try:
                with np.errstate(all="ignore"):
                    text, value = self.rng.choice(choices)(*arguments)
                    require(len(text) < _LONGEST_TEXT and value.shape[-1] <= _LONGEST)
                    return Written(text, self.steps.checked(value))
            except Unfit:
                continue
        raise Unfit

    def _defined(self, heading, body):
        name = f"{self.prefix}f{len(self.definitions)}_"
        self.definitions[name] = f"{name}({heading}) = {body}"
        return name

    def body(self, arguments, count, depth):
        """The arguments, and then the vector after each step. Later steps may use any of them."""
        known = list(arguments)
        choices = [self.function] * 5 + [self.pair] * 5 + [self.matrix] * 4 + [self.reduction] * 2
        choices += [self.comparison, self.where, self.where, self.part, self.part, self.concatenation]
        choices += [self.regrouped, self.of_vector, self.of_vector, self.toeplitz] + [self.transform] * 3
        choices += [self.spectral, self.spectral, self.by_reduction, self.power, self.inside_the_domain]
        if depth:
            choices += [lambda a, _: self.applied(a, depth - 1)] * 4 + [self.call]
        for _ in range(count):
            latest = known[-1] if self.rng.random() < 0.85 else self.rng.choice(known)
            known.append(self.one_of(choices, latest, known))
        for argument in arguments:
            if argument.text not in known[-1].text and self.rng.random() < 0.9:
                known.append(self.one_of([self.pair, self.pair, self.concatenation], known[-1], [argument]))
        return known

    # The operands beside the main one.

    def _system(self, is_complex):
        return self.system if self.system.modulus else Floating(is_complex)

    def _number(self):
        if self.rng.random() < 0.1 and not self.system.modulus:
            return Written("(1/2 - 2j)", self.steps.given([0.5 - 2j]))
        text, value = self._system(False).scalar(self.rng)
        return Written(f"({text})", self.steps.given([value]))

    def _list(self, n):
        if n <= 40 and self.rng.random() < 0.5:
            texts, values = zip(*(self._system(False).scalar(self.rng) for _ in range(n)), strict=True)
            return Written(f"[{', '.join(texts)}]", self.steps.given(list(values)))
        kinds = {"": self.system.is_complex, "real ": False, "complex ": True}
        kind = "" if self.system.modulus else self.rng.choice(["", "real ", "real ", "complex "])
        name, values = (
            f"{self.prefix}p{len(self.params)}_",
            self.system.random(self.generator, n, kinds[kind]),
        )
        shape = "" if n == 1 and self.rng.random() < 0.5 else f"[{n}]"
        self.params[name] = (f"param {kind}{name}{shape}", values)
        return Written(name, self.steps.given(values))

    def _vector(self, n, known):
        """Of n elements, from a vector that is known."""
        a = self.rng.choice([each for each in known if len(each) == n] * 3 + known)
        if len(a) > n:
            start = self.rng.choice([0, len(a) - n, self.rng.randint(0, len(a) - n)])
            return self._slice(a, start, n)
        if len(a) < n:
            return Written(f"(I({n}, {len(a)}) * {a.text})", _padded(a.value, n))
        if self.rng.random() < 0.25:
            return Written(f"(J({n}) * {a.text})", a.value[..., ::-1])
        return a

    def _beside(self, a, known):
        """Something that goes with `a`, element by element."""
        kind = self.rng.randrange(10)
        if kind < 2:
            return self._number()
        if kind < 4:
            return self._list(len(a) if kind == 2 or self.rng.random() < 0.6 else 1)
        return self._vector(1 if kind == 4 else len(a), known)

    def _slice(self, a, start, n):
        indices = f"{start}..{start + n - 1}" if n > 1 or self.rng.random() < 0.3 else start
        return Written(f"{a.text}[{indices}]", a.value[..., start : start + n])

    # The steps. Each takes the main operand and all the vectors so far. Its text can be indexed as it is.

    def _function(self, name, a):
        text = f"(-{a.text})" if name == "-" else f"{name}({a.text})"
        return Written(text, self.steps.function(name, a.value))

    def _pair(self, name, a, b):
        text = f"{name}({a.text}, {b.text})" if name[0].isalpha() else f"({a.text} {name} {b.text})"
        return Written(text, self.steps.pair(name, a.value, b.value))

    def function(self, a, known):
        return self._function(self.rng.choice(_FUNCTIONS), a)

    def inside_the_domain(self, a, known):
        return self._function(self.rng.choice([*WITH_A_CUT]), self._function("abs", a))

    def pair(self, a, known, names=_PAIRS):
        return self._pair(self.rng.choice(names), *self.rng.sample([a, self._beside(a, known)], 2))

    def comparison(self, a, known):
        return self.pair(a, known, [*COMPARISONS])

    def power(self, a, known):
        if self.system.modulus:
            exponent = self.rng.choice([2, 3, 5])
            return f"({a.text}^{exponent})", a.value**exponent
        exponent = self.rng.choice([2, 2, 2, 3, 4, 7, 1, 0, -1, -2, 0.5, -0.5, 1.5])
        a = self._function("abs", a) if self.rng.random() < 0.4 else a
        return self._pair("^", a, Written(f"({exponent})", self.steps.given([float(exponent)])))

    def where(self, a, known):
        condition = self.comparison(a, known) if self.rng.random() < 0.9 else a
        b, c = self.rng.sample([self.rng.choice([a, self._beside(a, known)]), self._beside(a, known)], 2)
        return f"where({condition.text}, {b.text}, {c.text})", self.steps.where(
            condition.value, b.value, c.value
        )

    def reduction(self, a, known):
        name = self.rng.choice(["sum", "sum", "max", "min", "argmax"])
        if name != "sum" and (a.is_complex or self.rng.random() < 0.2):
            a = self._function(self.rng.choice(["abs", "real", "round"]), a)
        return Written(f"{name}({a.text})", self.steps.reduction(name, a.value))

    def by_reduction(self, a, known):
        return self._pair(self.rng.choice(["-", "/", "*", "=="]), a, self.reduction(a, known))

    def part(self, a, known):
        n, kind = len(a), self.rng.randrange(4)
        if kind < 2:
            length = self.rng.choice([1, (n + 1) // 2, self.rng.randint(1, n)])
            return self._slice(a, self.rng.choice([0, self.rng.randint(0, n - length)]), length)
        if kind == 2:
            indices = list(range(self.rng.randrange(min(n, 3)), n, self.rng.choice([1, 2, 2, 3, 4])))
            indices = indices[:: self.rng.choice([1, 1, -1])]
        else:
            indices = [self.rng.randrange(n) for _ in range(self.rng.randint(1, min(n + 3, 40)))]
        return f"{a.text}[{indices}]", a.value[..., indices]

    def concatenation(self, a, known):
        others = [self.rng.choice(known) for _ in range(self.rng.randint(1, 2))]
        if self.rng.random() < 0.3:
            others.append(self.rng.choice([self._number, lambda: self._list(self.rng.randint(1, 5))])())
        pieces = self.rng.sample([a, *others], len(others) + 1)
        values = [np.broadcast_to(piece.value, (*a.value.shape[:2], len(piece))) for piece in pieces]
        return f"[{', '.join(piece.text for piece in pieces)}]", np.concatenate(values, axis=-1)

    def regrouped(self, a, known):
        require(not self.system.modulus)
        if a.is_complex:
            return f"as_pairs({a.text})", np.ascontiguousarray(a.value).view(float)
        require(len(a) % 2 == 0)
        return f"as_complex({a.text})", np.ascontiguousarray(a.value).view(complex)

    def of_vector(self, a, known):
        kind, n = self.rng.choice(["Diag", "Conv", "Circulant"]), len(a)
        require(kind != "Circulant" or n <= _LONGEST_DENSE)
        v = self._vector(self.rng.choice([1, 2, 3, 5, 16, 33]) if kind == "Conv" else n, known)
        if kind == "Diag":
            return f"(Diag({v.text}) * {a.text})", self.steps.pair("*", v.value, a.value)
        if kind == "Conv":
            return f"(Conv({v.text}, {n}) * {a.text})", self.steps.convolution(
                v.value, a.value, n + len(v) - 1
            )
        return f"(Circulant({v.text}) * {a.text})", self.steps.convolution(v.value, a.value, n)

    def toeplitz(self, a, known):
        n = len(a)
        require(n <= _LONGEST_DENSE)
        column, row = self._vector(self.rng.choice([n, 1, 4, 19]), known), self._vector(n, known)
        taps = np.concatenate([row.value[..., :0:-1], column.value], axis=-1)
        whole = self.steps.convolution(taps, a.value, taps.shape[-1] + n - 1)
        return f"(Toeplitz({column.text}, {row.text}) * {a.text})", whole[..., n - 1 : n - 1 + len(column)]

    def _fourier(self, a):
        """F and IF on fewer than 3 points are real matrices."""
        n, name = len(a), self.rng.choice(["F", "F", "IF", "RDFT", "IRDFT"])
        if name in ("F", "IF"):
            require(n > 2)
            return Written(
                f"{name}({n})", self.steps.transform(np.fft.fft if name == "F" else np.fft.ifft, a.value)
            )
        require(not a.is_complex)
        if name == "RDFT":
            return Written(
                f"RDFT({n})", self.steps.transform(lambda x: np.fft.rfft(x).copy().view(float), a.value)
            )
        require(n % 2 == 0 and n > 2)
        points = n - self.rng.choice([2, 2, 1])
        value = self.steps.transform(lambda x: np.fft.irfft(x.copy().view(complex), points), a.value)
        return Written(f"IRDFT({points})", value)

    def transform(self, a, known):
        return _times(self._fourier(a), a)

    def spectral(self, a, known):
        """Transforms of real vectors, combined bin by bin. Some steps keep the spectrum's symmetry."""
        n = len(a)
        require(n > 2 and not self.system.modulus)

        def spectrum(v):
            v = self._function(self.rng.choice(["real", "abs"]), v) if v.is_complex else v
            return Written(f"(F({n}) * {v.text})", self.steps.transform(np.fft.fft, v.value))

        z = spectrum(a)
        for _ in range(self.rng.randint(1, 3)):
            kind, other = self.rng.randrange(7), spectrum(self._vector(n, known))
            if kind < 2:
                other = self._function("conj", other) if kind else other
                z = self._pair(self.rng.choice(["*", "*", "+", "-", "/"]), z, other)
            elif kind == 2:
                z = self._pair(
                    "/", z, self._pair("max", self._function("abs", z), self._function("abs", other))
                )
            elif kind == 3:
                z = self.pair(z, [z], ["*", "*", "+"])
            elif kind == 4:
                condition = self._pair(">", self._function("abs", z), self._function("abs", other))
                z = Written(f"({condition.text} * {z.text})", self.steps.pair("*", condition.value, z.value))
            else:
                z = self._function(self.rng.choice(["abs", "conj", "real", "imag", "-", *_FUNCTIONS[::3]]), z)
        if self.rng.random() < 0.75:
            z = Written(f"(IF({n}) * {z.text})", self.steps.transform(np.fft.ifft, z.value))
        return self._function("real", z) if self.rng.random() < 0.5 else z

    def _matrix(self, a, rows=None):
        """A complex matrix may by chance have only real entries, so a real vector gets a real matrix."""
        require(len(a) <= _LONGEST_DENSE)
        draw = Draw(self.rng, self._system(a.is_complex), self.system.is_complex)
        sample = draw.formula(rows or draw.size_near(len(a)), len(a), self.rng.choice([0, 0, 0, 1, 1, 2]))
        self.params |= sample.params
        value = self.steps.product(sample, a.value)
        return Written(sample.text, value if a.is_complex or self.system.modulus else value.real)

    def matrix(self, a, known):
        return _times(self._matrix(a), a)

    def call(self, a, known):
        """A function of vectors, with or without their sizes."""
        given = [a, *(self.rng.choice(known) for _ in range(self.rng.randint(0, 1)))]
        inner = [Written(f"v{i}_", each.value) for i, each in enumerate(given)]
        result = self.body(inner, self.rng.randint(1, 2), 0)[-1]
        has_sizes = self.rng.random() < 0.7
        heading = ", ".join(self._declared(each) if has_sizes else each.text for each in inner)
        return (
            f"{self._defined(heading, result.text)}({', '.join(each.text for each in given)})",
            result.value,
        )

    def _declared(self, a):
        kind = (
            "" if self.system.modulus or self.rng.random() < 0.8 else "complex " if a.is_complex else "real "
        )
        return f"{kind}{a.text}[{len(a)}]"

    def applied(self, a, depth):
        return _times(self.formula(a, depth), a)

    # Operators that stand where a matrix does. Each gives the formula's text, and its value for `a`.

    def formula(self, a, depth):
        choices = [self.product] * 3 + [self.repeated] * 5 + [self.sum, self.scaled, self.around_zeros] * 2
        choices += [self.side_by_side] * 2 + [self.stacked, self.operator]
        return self.one_of(choices, a, depth)

    def _inner(self, a, depth):
        return self.formula(a, depth - 1) if depth else self.operator(a, 0)

    def _either(self, a, depth):
        """An operator or a matrix."""
        if self.rng.random() < 0.5:
            return self._inner(a, depth)
        return self.one_of([self._matrix, self._fourier], a)

    def _two(self, depth):
        draws = self.rng.sample([self._inner, self._either], 2)
        return [lambda a, draw=draw: draw(a, depth) for draw in draws]

    def operator(self, a, depth):
        z = Written("z_", a.value)
        result = self.body([z], self.rng.randint(1, 2), 0)[-1]
        return Written(self._defined(self._declared(z), result.text), result.value)

    def product(self, a, depth):
        first, second = self._two(depth)
        right = first(a)
        left = second(right)
        return f"({left.text} * {right.text})", left.value

    def scaled(self, a, depth):
        number, f = self._number(), self._inner(a, depth)
        # The numbers before an operator become one, and with a zero among them it is real.
        require(number.value[0].any() or not f.is_complex)
        text = self.rng.choice(["({} * {})", "({1} * {0})"]).format(number.text, f.text)
        return text, self.steps.pair("*", number.value, f.value)

    def around_zeros(self, a, depth):
        """Most functions do not take 0 to 0, so the work on padding cannot be dropped."""
        n = len(a) + self.rng.choice([1, 3, len(a)])
        f = self._inner(Written("", _padded(a.value, n)), depth)
        rows = self.rng.choice([len(f), len(f) + 2, 2 * len(f), (len(f) + 1) // 2])
        return f"(I({rows}, {len(f)}) * {f.text} * I({n}, {len(a)}))", _padded(f.value, rows)

    def _added(self, form, sign, f, g):
        if len(g) != len(f):
            g = Written(f"(I({len(f)}, {len(g)}) * {g.text})", _padded(g.value, len(f)))
        return form.format(f.text, g.text), self.steps.pair(sign, f.value, g.value)

    def sum(self, a, depth):
        sign = self.rng.choice("+-")
        return self._added(f"({{}} {sign} {{}})", sign, *(draw(a) for draw in self._two(depth)))

    def stacked(self, a, depth):
        f, g = (draw(a) for draw in self._two(depth))
        return f"vstack({f.text}, {g.text})", np.concatenate([f.value, g.value], axis=-1)

    def side_by_side(self, a, depth):
        require(len(a) > 1)
        pieces = np.split(a.value, [self.rng.choice([len(a) // 2, self.rng.randrange(1, len(a))])], axis=-1)
        f, g = (draw(Written("", piece)) for draw, piece in zip(self._two(depth), pieces, strict=True))
        if self.rng.random() < 0.4:
            return self._added("hstack({}, {})", "+", f, g)
        return f"({f.text} ⊕ {g.text})", np.concatenate([f.value, g.value], axis=-1)

    def repeated(self, a, depth):
        n = self.rng.choice(divisors(len(a)))
        inner = self.rng.choice([1, 1, len(a) // n, self.rng.choice(divisors(len(a) // n))])
        outer, (runs, calls, _) = len(a) // n // inner, a.value.shape
        pieces = a.value.reshape(runs, calls, outer, n, inner).swapaxes(3, 4).reshape(runs, -1, n)
        f = self._inner(Written("", pieces), depth)
        value = f.value.reshape(runs, calls, outer, inner, len(f)).swapaxes(3, 4).reshape(runs, calls, -1)
        before = f"I({outer}) ⊗ " if outer > 1 or inner == 1 else ""
        after = f" ⊗ I({inner})" if inner > 1 else ""
        return f"({before}{f.text}{after})", value


def _times(formula, a):
    return Written(f"({formula.text} * {a.text})", formula.value)


def _padded(value, n):
    """With zeros, or cut short."""
    zeros = np.zeros((*value.shape[:-1], max(0, n - value.shape[-1])), value.dtype)
    return np.concatenate([value, zeros], axis=-1)[..., :n]
