"""Every matrix symbol of the language, drawn at a given shape, with its dense matrix from the definition.

A method returns None where its symbol cannot have that shape.
"""

from fractions import Fraction
from math import gcd, prod

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal

from tests.support import hadamards
from tests.support.number_systems import divisors
from tests.support.samples import spreading, termwise


class Symbols:
    def __init__(self, rng, system, plain_is_complex):
        self.rng = rng
        self.system = system
        self.plain_is_complex = plain_is_complex

    def draw(self, rows, cols):
        any_shape = [self.pad, self.constant, self.pick, self.dense, self.dense, self.conv, self.toeplitz]
        square = [self.dft] * 5 + [self.stride, self.diagonal, self.twiddle, self.trigonometric] * 2
        square += [self.reversal, self.shift, self.digit_reversal, self.crt, self.permutation, self.hadamard]
        square += [self.circulant, self.circulant, self.companion]
        vocabulary = [self.axes, self.axes, self.centred, self.hartley, self.windowed, self.resampled]
        vocabulary += [self.lapped, self.filtered, self.filtered, self.in_latex]
        vocabulary += [self.walsh, self.paley, self.chirp_z]
        if self.rng.random() < 0.2:
            for symbol in self.rng.sample(vocabulary, 5):
                if sample := symbol(rows, cols):
                    return sample
        while True:
            if rows == cols and self.rng.random() < 0.8:
                sample = self.rng.choice(square)(rows)
            else:
                sample = self.rng.choice([*any_shape, *[self.real_dft] * 6])(rows, cols)
            if sample:
                return sample

    def _exact(self, text, matrix, params=None):
        return termwise(text, self.system.array(matrix), params)

    def _selection(self, text, indices, n):
        return self._exact(text, np.eye(n)[list(indices)])

    def _constants(self, n):
        texts, values = zip(*(self.system.scalar(self.rng) for _ in range(n)), strict=True)
        return f"[{', '.join(texts)}]", self.system.array(values), {}

    def _param(self, *shape):
        kinds = {"": self.plain_is_complex, "real ": False, "complex ": True}
        allowed = [kind for kind, is_complex in kinds.items() if self.system.is_complex or not is_complex]
        kind = "" if self.system.modulus else self.rng.choice(allowed)
        seed = self.rng.getrandbits(40)
        name, values = f"p{seed:x}", self.system.random(np.random.default_rng(seed), shape, kinds[kind])
        return name, values, {name: (f"param {kind}{name}{list(shape)}", values)}

    def param_number(self):
        name, values, params = self._param(1)
        declaration, _ = params[name]
        return name, values, {name: (declaration.removesuffix("[1]"), values)}

    def _list(self, n):
        return self._param(n) if self.rng.random() < (0.35 if n < 40 else 0.7) else self._constants(n)

    def _factors(self, n):
        if n == 1:
            return []
        first = self.rng.choice(divisors(n)[1:])
        return [first, *self._factors(n // first)]

    def _unit(self, n):
        return self.rng.choice([-1, -1, 1, self.rng.choice([k for k in range(-n, n + 1) if gcd(k, n) == 1])])

    def pad(self, rows, cols):
        return self._exact(f"I({rows})" if rows == cols else f"I({rows}, {cols})", np.eye(rows, cols))

    def some_rows(self, rows, cols):
        """The first ones, or evenly spaced ones from any start."""
        if self.rng.random() < 0.5:
            return self.pad(rows, cols)
        step = self.rng.choice([1, cols // rows])
        start = self.rng.choice([0, cols - 1 - step * (rows - 1)])
        indices = list(range(start, cols, step))[:rows]
        return self._selection(f"Pick({cols}, {indices})", indices, cols)

    def constant(self, rows, cols):
        name, value = self.rng.choice([("O", 0), ("Ones", 1)])
        text = f"{name}({rows})" if rows == cols else f"{name}({rows}, {cols})"
        return self._exact(text, np.full((rows, cols), value))

    def pick(self, rows, cols):
        indices = [self.rng.randrange(cols) for _ in range(rows)]
        return self._selection(f"Pick({cols}, {indices})", indices, cols)

    def dense(self, rows, cols):
        if rows * cols <= 200 and self.rng.random() < 0.6:
            texts, values, _ = zip(*(self._constants(cols) for _ in range(rows)), strict=True)
            return self._exact(f"Mat([{', '.join(texts)}])", values)
        return self._exact(*self._param(rows, cols)) if rows * cols <= 2500 else None

    def conv(self, rows, cols):
        if rows < cols:
            return None
        text, taps, params = self._list(rows - cols + 1)
        matrix = np.append(0, taps)[scipy.linalg.convolution_matrix(np.arange(1, len(taps) + 1), cols)]
        return spreading(f"Conv({text}, {cols})", matrix, params)

    def toeplitz(self, rows, cols):
        (column_text, column, column_params), (row_text, row, row_params) = self._list(rows), self._list(cols)
        text = f"Toeplitz({column_text}, {row_text})"
        return spreading(text, scipy.linalg.toeplitz(column, row), column_params | row_params)

    def real_dft(self, rows, cols):
        if self.system.modulus:
            return None
        if rows == 2 * (cols // 2 + 1):
            return spreading(f"RDFT({cols})", np.fft.rfft(np.eye(cols)).view(float).T)
        if cols == 2 * (rows // 2 + 1):
            return spreading(f"IRDFT({rows})", np.fft.irfft(np.eye(cols).view(complex), rows).T)
        return None

    def reversal(self, n):
        return self._selection(f"J({n})", reversed(range(n)), n)

    def shift(self, n):
        k = self.rng.randint(-n, 2 * n)
        return self._selection(f"Shift({n}, {k})", np.roll(range(n), k), n)

    def stride(self, n):
        s = self.rng.choice(divisors(n))
        text = self.rng.choice([f"L({n}, {s})", f"S({n}, {n // s})"])
        return self._selection(text, [i for start in range(s) for i in range(start, n, s)], n)

    def digit_reversal(self, n):
        def order(indices, radices):
            if not radices:
                return indices
            return [
                i for start in range(radices[0]) for i in order(indices[start :: radices[0]], radices[1:])
            ]

        if n & (n - 1) == 0 and self.rng.random() < 0.5:
            return self._selection(f"R({n})", order(range(n), [2] * (n.bit_length() - 1)), n)
        radices = self._factors(n) or [1]
        return self._selection(f"R({radices})", order(range(n), radices), n)

    def crt(self, n):
        sizes = self._factors(n)
        if len(sizes) < 2 or np.lcm.reduce(sizes) != prod(sizes):
            return None
        places = np.ravel_multi_index([np.arange(n) % size for size in sizes], sizes)
        return self._selection(f"CRT({sizes})", np.argsort(places), n)

    def permutation(self, n):
        indices = self.rng.sample(range(n), n)
        return self._selection(f"Perm({indices})", indices, n)

    def diagonal(self, n):
        text, values, params = self._list(n)
        return self._exact(f"Diag({text})", np.diag(values), params)

    def twiddle(self, n):
        if not self.system.has_root(n):
            return None
        s, k = self.rng.choice(divisors(n)), self._unit(n)
        exponents = [k * i * j for i in range(n // s) for j in range(s)]
        return self._exact(f"T({n}, {s}, {k})", np.diag(self.system.root(n, exponents)))

    def dft(self, n):
        if not self.system.has_root(n):
            return None
        products = np.outer(range(n), range(n))
        if self.rng.random() < 0.2:
            matrix = self.system.root(n, products) * self.system.rational(Fraction(1, n))
            return spreading(f"IF({n})", self.system.array(matrix))
        k = self._unit(n)
        text = f"F({n})" if k == -1 else f"{self.rng.choice(['F', 'DFT'])}({n}, {k})"
        return spreading(text, self.system.root(n, k * products))

    def hadamard(self, n):
        return None if n & (n - 1) else self._exact(f"WHT({n})", scipy.linalg.hadamard(n))

    def trigonometric(self, n):
        name, kind = self.rng.choice(["DCT", "DST"]), self.rng.randint(1, 4)
        if self.system.modulus or (name, kind, n) == ("DCT", 1, 1):
            return None
        return spreading(f"{name}({n}, {kind})", getattr(scipy.fft, name.lower())(np.eye(n), kind, axis=0))

    def circulant(self, n):
        text, taps, params = self._list(n)
        f_text, f = self.rng.choice([("1", 1), ("1", 1), ("-1", -1), self.system.scalar(self.rng)])
        matrix = scipy.linalg.circulant(taps)
        matrix = self.system.array(np.tril(matrix) + f * np.triu(matrix, 1))
        return spreading(f"Circulant({text}, {f_text})", matrix, params, largest=np.abs(taps).max())

    def companion(self, n):
        text, coefficients, _ = self._constants(n)
        matrix = np.eye(n, k=-1, dtype=coefficients.dtype)
        matrix[:, -1] = -coefficients
        return self._exact(f"Companion({text})", matrix)

    def _shape(self, n):
        first = self.rng.choice(divisors(n))
        return [first, n // first]

    @staticmethod
    def _matrix_of(function, shape):
        return np.array([np.ravel(function(x.reshape(shape))) for x in np.eye(prod(shape))]).T

    def axes(self, rows, cols):
        shape, norm = self._shape(cols), self.rng.choice(["backward", "ortho", "forward"])
        if self.system.modulus:
            return None
        if rows == shape[0] * (shape[1] // 2 * 2 + 2):
            matrix = self._matrix_of(lambda x: scipy.fft.rfftn(x, norm=norm).ravel().view(float), shape)
            return spreading(f'RDFT({shape}, norm="{norm}")', matrix)
        name = self.rng.choice(["DCT", "DST", *["F", "IF"] * self.system.is_complex])
        function = getattr(scipy.fft, {"F": "fftn", "IF": "ifftn"}.get(name, f"{name.lower()}n"))
        kind = {"type": self.rng.randint(1 + (min(shape) == 1), 4)} if name[0] == "D" else {}
        text = f'{name}({shape}, {"".join(f"type={k}, " for k in kind.values())}norm="{norm}")'
        return (
            spreading(text, self._matrix_of(lambda x: function(x, norm=norm, **kind), shape))
            if rows == cols
            else None
        )

    def centred(self, rows, cols):
        if rows != cols:
            return None
        shape = self._shape(cols)
        shift = self._matrix_of(np.fft.fftshift, shape)
        if not all(map(self.system.has_root, shape)):
            return self._exact(f"FFTShift({shape})", shift)
        first, second = (self.system.root(n, -np.outer(range(n), range(n))) for n in shape)
        order, back = shift.argmax(axis=1), self.rng.random() < 0.5
        matrix = self.system.array(np.kron(first, second))[order][:, order if back else slice(None)]
        return spreading(f"(FFTShift({shape}) * F({shape}){f' * FFTShift({shape})^-1' * back})", matrix)

    def hartley(self, rows, cols):
        if self.system.modulus or rows != cols:
            return None
        angles = 2 * np.pi / rows * (np.outer(range(rows), range(rows)) % rows)
        return spreading(f"DHT({rows})", np.cos(angles) + np.sin(angles))

    def lapped(self, rows, cols):
        if self.system.modulus or cols != 2 * rows:
            return None
        turns = np.outer(2 * np.arange(rows) + 1, 2 * np.arange(cols) + 1 + rows) % (8 * rows)
        return spreading(f"MDCT({rows})", np.cos(np.pi / (4 * rows) * turns))

    def windowed(self, rows, cols):
        if self.system.modulus or rows != cols:
            return None
        name, *beta = self.rng.choice([("hann",), ("hamming",), ("blackman",), ("kaiser", 3)])
        # The size decides the rest, which keeps the other draws of a seed as they are.
        sym = rows % 3 // 2
        if beta and rows % 4 == 0:
            name, values = "kbd", scipy.signal.windows.kaiser_bessel_derived(rows, *beta)
        else:
            values = scipy.signal.get_window((name, *beta) if beta else name, rows, fftbins=not sym)
        arguments = ", ".join(map(str, [rows, *beta]))
        return spreading(f'Diag(window("{name}", {arguments}, sym={sym}))', np.diag(values), largest=1)

    def resampled(self, rows, cols):
        if rows % cols == 0:
            return self._exact(f"Up({cols}, {rows // cols})", np.eye(rows)[:, :: rows // cols])
        k = -(-cols // rows)
        return (
            self._exact(f"Down({cols}, {k})", np.eye(cols)[::k]) if len(range(0, cols, k)) == rows else None
        )

    def filtered(self, rows, cols):
        shape, kept = self._shape(cols), self._shape(rows)
        differences = np.subtract(kept, shape)
        mode = "same" if rows == cols else "full" if rows > cols else "valid"
        span = [self.rng.randint(1, 6) for _ in shape] if mode == "same" else (abs(differences) + 1).tolist()
        if mode != "same" and differences.prod() < 0:
            return None
        if shape[0] == span[0] == 1:
            (text, taps, params), size = self._list(span[1]), cols
        elif taps := self.dense(*span):
            text, taps, params, size = taps.text, taps.matrix, taps.params, shape
        else:
            return None
        # Each entry of the matrix is one of the taps, or 0.
        numbers = np.arange(1, prod(span) + 1).reshape(span)
        matrix = self._matrix_of(
            lambda x: scipy.signal.convolve(x.astype(int), numbers, mode, "direct"), shape
        )
        matrix = np.append(0, taps)[matrix]
        return spreading(
            f'Conv({text}, {size}, "{mode}")', self.system.array(matrix), params, np.abs(taps).max()
        )

    def walsh(self, rows, cols):
        if rows != cols or rows & (rows - 1):
            return None
        order = self.rng.choice(["sequency", "dyadic"])
        return self._exact(f'WHT({rows}, order="{order}")', hadamards.walsh(rows, order))

    def paley(self, rows, cols):
        matrix = hadamards.hadamard(rows) if rows == cols else None
        return None if matrix is None else spreading(f"Hadamard({rows})", self.system.array(matrix))

    def chirp_z(self, rows, cols):
        order = self.rng.choice([rows, 4, 64, 1024, 9999])
        if not self.system.has_root(order) or not (self.system.is_complex or self.system.modulus):
            return None
        k, start = self._unit(order), self.rng.randrange(order)
        exponents = np.outer(start - k * np.arange(rows), range(cols))
        text = f"CZT({cols}, {rows}, w({order}, {k}), w({order}, {start}))"
        return spreading(text, self.system.root(order, exponents))

    def in_latex(self, rows, cols):
        if rows != cols:
            return None
        s = self.rng.choice(divisors(rows))
        indices = [i for start in range(s) for i in range(start, rows, s)]
        return self._selection(f"$J_{{{rows}}} (S^{{{rows}}}_{{{s}}})^T$", indices[::-1], rows)
