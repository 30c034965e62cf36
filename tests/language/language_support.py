"""Short ways into the front end, and random formulas whose matrices come from NumPy and SciPy alone."""

import warnings
from functools import reduce
from math import gcd

import numpy as np
import pytest
import scipy.fft
import scipy.linalg

from tpcc.errors import Error
from tpcc.formula.interpreter import dense
from tpcc.syntax.script import read_script
from tpcc.syntax.source import Source

PAPER_DEFINITIONS = """r = 3; s = 2; N = 12; t = 3; n = [2, 3, 2]; n_0 = 5; A = Mat([[1, 2j], [3, 4]])
Q(i) = 2^i; N_(i) = 3^i; D(n, s) = Diag([w(n, j) for j in 0..s-1]); long_name = J(2)
"""
PAPER_EQUATIONS = [
    r"F_6 = (F_3 \otimes I_2) T^6_2 (I_3 \otimes F_2) L_3^6.",
    r"\mathrm{DFT}_{rs} = \left(DFT_r \otimes I_s\right)\, T_s^{rs} L_r^{rs} (\mathbf{F}_s ⊗ I_r), \tag{2}",
    r"(L^{N}_{N/rs})^{-1} = S^N_s = {L_2^{12}}^T = (L_2^N)^{\top} = L^N_{2r}",
    r"F_12^{-1} = \frac{1}{N} F_N^* = \frac14 \overline{F_N} / 3 = \tfrac{1}{12} \, F_{12, 1}",
    r"A J_2 \otimes I_2 \oplus J_2 = ((A \cdot J_2) \otimes I_2) \oplus (\mathit{long\_name})",
    r"\bigotimes_{k=1}^t F_2 = \prod^{t}_{k=1} I_{Q(k-1)} \otimes F_2 \otimes I_{16/2Q(k)} = F_{2,t}",
    r"\prod_{k=0}^1 (kA + (1 - k) J_2) = J_2 A",
    r"T^{12}_3 = \bigoplus\limits_{k=0}^{3} (D^{12}_3)^k",
    r"I_{n_1} \oplus I_{n_0} = I_8 = R_8^2 = -J_8^2 + 2 I_{8 \times 8}",
    r"\begin{aligned} R_{16} &= (I_2 \otimes R_8) L_2^{16}, \\ &= \Big\{ R_{2, 2, 2, 2} \Big\} \end{aligned}",
    r"A^T = \left[\begin{array}{cc} 1 & N/N(1) - 1 \\ 2i & 4 \end{array}\right]",
    r"F_2 = \begin{pmatrix} 1 & 1 \\ 1 & -1 \\ \end{pmatrix}",
    r"F_4 = \begin{bmatrix} I_2 & I \\ I & -I \end{bmatrix} T^4_2"
    r" \begin{pmatrix} F_2 \\ & F_2 \end{pmatrix} L^4_2",
    r"F_2^{\otimes t} = \mathbf{WHT}_8 = {\rm WHT}_8 = 8 \, WHT_8^{-T} = (F_2 \otimes F_{2, 2})^{\oplus 1}",
    r"\operatorname{diag}(1, i) = \diag\{I_1, e^{j \pi / 2}\} = \mathbf{diag}([2 \cos(\pi/3), \omega_4^3])",
    r"\cos^2\frac{\pi}{4} I_{\log_2 8} = \sin{\frac{\pi}{6}} \tan\frac{\pi}{4} I_{\lfloor 7/2 \rfloor}",
    r"F_m = (F_p \otimes I_s) T^m_s (I_p \otimes F_s) L^m_p, \quad m = ps \text{ and } p = 3 > 1, s \mid N.",
    r"\mathrm{DCT}^{\mathrm{III}}_m = \mathrm{DCT}^{(3)}_4 \qquad (m = 2 \gcd(s, N))",
    r"\sum_{k=1}^4 \omega_4^k F_3 = (1 + i^2) \sqrt{2} I_3",
]


def read(text, **options):
    return read_script(Source.from_text(text), **options)


def kernel(text, **options):
    (only,) = read(text, **options).kernels
    return only


def matrix(text, params=None, **options):
    found = kernel(text, **options)
    return dense(found.formula, params, found.dtype.modulus)


def refusal(text, **options):
    with pytest.raises(Error) as caught:
        read(text, **options)
    return caught.value


def warnings_of(text, **options):
    """Those that reach the user, which the script must also keep for the cache."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        script = read(text, **options)
    assert list(script.warnings) == [str(each.message) for each in caught]
    return script.warnings


def assert_close(actual, expected, tolerance=1e-12):
    expected = np.asarray(expected)
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * max(1, np.abs(expected).max())


def real_form(a):
    return np.kron(a.real, np.eye(2)) + np.kron(a.imag, [[0, -1], [1, 0]])


def digit_reversal(radices):
    n = int(np.prod(radices))
    if len(radices) == 1:
        return np.eye(n)
    return np.kron(np.eye(radices[0]), digit_reversal(radices[1:])) @ stride(n, radices[0])


def stride(n, s):
    return np.eye(n)[[i for start in range(s) for i in range(start, n, s)]]


class RandomFormulas:
    """Each method returns .tp text and its matrix.

    Under a modulus the matrices hold Python integers, right up to multiples of it.
    """

    def __init__(self, seed, modulus=None, generator=None, with_params=True):
        self.random = np.random.default_rng(seed)
        self.modulus, self.generator, self.with_params = modulus, generator, with_params
        self.params = {}

    def declarations(self):
        return "".join(f"param {name}{list(values.shape)}\n" for name, values in self.params.items())

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def root(self, n, k):
        if self.modulus:
            return pow(self.generator, (self.modulus - 1) // n * (int(k) % n), self.modulus)
        return np.exp(-2j * np.pi * (k % n) / n)

    def exact(self, a):
        a = np.asarray(a)
        if not self.modulus:
            return a.astype(complex)
        return np.array([int(v) % self.modulus for v in a.ravel()], object).reshape(a.shape)

    def number(self):
        k = int(self.random.integers(-4, 5))
        third = pow(3, -1, self.modulus) if self.modulus else 1 / 3
        choices = [(f"({k})", k), (f"({k}/3)", k * third), (f"w(8, {k})", self.root(8, k))]
        choices.append((f"({k} + 2j)", k + 2 * self.root(4, -1)))
        return self.pick(choices if self.modulus else [*choices, (f"({k} + sqrt(3))", k + 3**0.5)])

    def constants(self, n):
        texts, values = zip(*(self.number() for _ in range(n)), strict=True)
        return f"[{', '.join(texts)}]", self.exact(np.array(values, object))

    def param(self, *shape):
        name = f"p{len(self.params)}"
        real, imaginary = self.random.integers(-9, 9, (2, *shape))
        self.params[name] = real if self.modulus else real + 1j * imaginary
        return name, self.exact(self.params[name])

    def vector(self, n):
        return self.param(n) if self.with_params and self.random.random() < 0.4 else self.constants(n)

    def square_leaves(self, n):
        eye, index = np.eye(n), np.arange(n)
        s, k = self.pick([d for d in range(1, n + 1) if n % d == 0]), int(self.random.integers(-9, 9))
        order = self.random.permutation(n)
        yield lambda: (f"J({n})", eye[::-1])
        yield lambda: (f"Shift({n}, {k})", np.roll(eye, k, axis=0))
        yield lambda: (f"L({n}, {s})", stride(n, s))
        yield lambda: (f"S({n}, {s})", stride(n, s).T)
        yield lambda: (f"Perm({order.tolist()})", eye[order])
        t = self.pick([d for d in range(1, s + 1) if s % d == 0])
        yield lambda: (f"R([{t}, {n // s}, {s // t}])", digit_reversal([t, n // s, s // t]))
        if gcd(s, n // s) == 1:
            yield lambda: (f"CRT([{s}, {n // s}])", eye[index % s * (n // s) + index % (n // s)].T)
        if not self.modulus or (self.modulus - 1) % n == 0:
            unit = k if gcd(k, n) == 1 else -1
            roots = np.array([self.root(n, e) for e in range(n)], object)
            yield lambda: (f"F({n}, {unit})", roots[-unit * np.outer(index, index) % n])
            yield lambda: (f"T({n}, {s}, {k})", np.diag(roots[-k * (index // s) * (index % s) % n]))
        if n & (n - 1) == 0:
            yield lambda: (f"WHT({n})", scipy.linalg.hadamard(n))
        if not self.modulus:
            kind = self.pick([1, 2, 3, 4] if n > 1 else [2, 3, 4])
            yield lambda: (f"IF({n})", np.fft.ifft(eye))
            yield lambda: (f"DCT({n}, {kind})", scipy.fft.dct(eye, kind, axis=0))
            yield lambda: (f"DST({n}, {kind})", scipy.fft.dst(eye, kind, axis=0))
        yield lambda: self.diagonal(n)
        yield lambda: self.circulant(n)
        yield lambda: self.companion(n)

    def diagonal(self, n):
        text, d = self.vector(n)
        return f"Diag({text})", np.diag(d)

    def circulant(self, n):
        (text, h), (f_text, f) = self.vector(n), self.number()
        rows = [[h[i - j] * (f if j > i else 1) for j in range(n)] for i in range(n)]
        return f"Circulant({text}, {f_text})", np.array(rows, object)

    def companion(self, n):
        text, m = self.constants(n)
        a = self.exact(np.eye(n, k=-1))
        a[:, -1] = -m
        return f"Companion({text})", a

    def toeplitz(self, r, c):
        (first, column), (second, row) = self.vector(r), self.vector(c)
        return f"Toeplitz({first}, {second})", scipy.linalg.toeplitz(column, row)

    def convolution(self, r, c):
        text, h = self.vector(r - c + 1)
        return f"Conv({text}, {c})", np.array([np.convolve(h, e) for e in self.exact(np.eye(c))]).T

    def written_out(self, r, c):
        texts, rows = zip(*(self.constants(c) for _ in range(r)), strict=True)
        return f"Mat([{', '.join(texts)}])", np.array(rows)

    def leaves(self, r, c):
        indices = self.random.integers(c, size=r)
        yield lambda: (f"I({r}, {c})", np.eye(r, c))
        yield lambda: self.pick([(f"O({r}, {c})", np.zeros((r, c))), (f"Ones({r}, {c})", np.ones((r, c)))])
        yield lambda: (f"Pick({c}, {indices.tolist()})", np.eye(c)[indices])
        yield lambda: self.written_out(r, c)
        yield lambda: self.toeplitz(r, c)
        if self.with_params:
            yield lambda: self.param(r, c)
        if r >= c:
            yield lambda: self.convolution(r, c)
        if r == c:
            yield from self.square_leaves(r)

    def formula(self, r, c, depth):
        choices = list(self.operators(r, c, depth - 1) if depth else self.leaves(r, c))
        text, a = self.pick(choices)()
        return f"({text})", self.exact(a)

    def operators(self, r, c, depth):
        def of(template, combine, *shapes):
            def build():
                texts, parts = zip(*(self.formula(*shape, depth) for shape in shapes), strict=True)
                return template.format(*texts), combine(*parts)

            return build

        middle = self.pick([r, c, int(self.random.integers(1, 7))])
        text, value = self.number()
        yield lambda: self.formula(r, c, 0)
        yield of("{} * {} * {}", lambda *parts: reduce(np.dot, parts), (r, r), (r, middle), (middle, c))
        yield of("{} - {}", np.subtract, (r, c), (r, c))
        yield of(text + " * {}", lambda a: value * a, (r, c))
        yield of("transpose({})", np.transpose, (c, r))
        p, q = (self.pick([d for d in range(1, n + 1) if n % d == 0]) for n in (r, c))
        yield of("{} ⊗ {}", np.kron, (p, q), (r // p, c // q))
        top, left = (int(self.random.integers(1, max(n, 2))) for n in (r, c))
        if r > 1:
            yield of("vstack({}, {})", lambda a, b: np.vstack((a, b)), (top, c), (r - top, c))
        if c > 1:
            yield of("hstack({}, {})", lambda a, b: np.hstack((a, b)), (r, left), (r, c - left))
        if r > 1 and c > 1:
            yield of("{} ⊕ {}", scipy.linalg.block_diag, (top, left), (r - top, c - left))
        if not self.modulus:
            bins = np.fft.rfft(np.eye(c), axis=0)
            forward = np.stack((bins.real, bins.imag), axis=1).reshape(-1, c)
            pairs = np.eye(2 * (r // 2 + 1))
            backward = np.fft.irfft(pairs[0::2] + 1j * pairs[1::2], r, axis=0)
            yield of("conj({})", np.conj, (r, c))
            yield of(f"{{}} * RDFT({c})", lambda a: a @ forward, (r, len(forward)))
            yield of(f"IRDFT({r}) * {{}}", lambda a: backward @ a, (len(pairs), c))
            if r % 2 == c % 2 == 0:
                yield of("RC({})", real_form, (r // 2, c // 2))

    def any(self, square=False):
        r, c = (int(n) for n in self.random.integers(1, 9, 2))
        return self.formula(r, r if square or self.random.random() < 0.5 else c, int(self.random.integers(4)))
