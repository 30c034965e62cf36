"""A random formula means the same in LaTeX, in the infix notation, and as tpcc prints it."""

import random
import warnings

import numpy as np
import pytest

from tests.language.language_support import RandomFormulas, assert_close, kernel, matrix
from tests.support.toolchains import sampled
from tpcc.formula.interpreter import dense
from tpcc.formula.printing import to_text

BATCHES = sampled(range(40), 0)
# Each differs from the built-in at every size, and uses only symbols that are never redefined.
REDEFINITIONS = [
    "F(n, k=-1) = 2 * Shift(n, k) + Diag(1..n)",
    "DFT(n) = Diag(2..n + 1) * Shift(n)",
    "I(r, c=r) = Ones(r, c) + Toeplitz(1..r, 1..c)",
    "J(n) = Circulant(2..n + 1)",
    "R(n) = Diag([1j * k for k in 1..n]) * Shift(n)",
    "L(n, s) = s * Shift(n, s) + Ones(n)",
    "S(n, s) = Shift(n, -s) * Diag(s + 1..s + n)",
    "T(n, s, k=-1) = k * Diag(s + 1..s + n)",
    "WHT(n) = 3 * Shift(n)",
    "DCT(n, type=2) = type * Diag(2..n + 1)",
    "cos(x) = x + 1",
]
UNRELATED = ["F = 3", "L = 8", "T = 2", "S = Ones(2)", "R = 5", "J = Ones(3)"]


class Spellings:
    """Each method returns one matrix as infix text and as LaTeX, both safe to use as a factor."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.definitions = [text for text in REDEFINITIONS if rng.random() < 0.3]
        hidden = {text.split("(")[0] for text in self.definitions}
        # These hide a symbol in the infix notation alone, so only the LaTeX follows them.
        self.unrelated = [text for text in UNRELATED if rng.random() < 0.3 and text[0] not in hidden]
        self.whole_names = {(letter, rng.randint(1, 4)) for letter in "FIJR" if rng.random() < 0.3}
        self.definitions += [
            f"{letter}_{n} = Circulant(5..{n + 4})" for letter, n in sorted(self.whole_names)
        ]

    def letter(self, name):
        fonts = [r"\mathrm{%s}", r"\mathbf{%s}", r"\operatorname{%s}", r"{\rm %s}", "%s"]
        return self.rng.choice(fonts) % name

    def script(self, text):
        return str(text) if len(str(text)) == 1 and self.rng.random() < 0.5 else f"{{{text}}}"

    def both_scripts(self, name, below, above):
        scripts = [f"_{self.script(below)}", f"^{self.script(above)}"]
        self.rng.shuffle(scripts)
        return self.letter(name) + "".join(scripts)

    def sized(self, name, n):
        infix = f"{name}_{n}" if (name, n) in self.whole_names else f"{name}({n})"
        return infix, f"{self.letter(name)}_{self.script(n)}"

    def divisor(self, n):
        return self.rng.choice([d for d in range(1, n + 1) if n % d == 0])

    def number(self):
        k = self.rng.randint(2, 7)
        return self.rng.choice(
            [
                (f"{k}", f"({k})"),
                (f"(1/{k})", rf"\frac{{1}}{{{k}}}"),
                (f"sqrt({k})", rf"\sqrt{{{k}}}"),
                (f"w({k + 1})^{k}", rf"\omega_{k + 1}^{k}"),
                (f"cos(pi/{k})", self.rng.choice([rf"\cos(\pi/{k})", rf"{{\cos\frac{{\pi}}{{{k}}}}}"])),
                (f"exp(1j * {k})", f"e^{{{k}i}}"),
            ]
        )

    def symbol(self, n):
        rng, s = self.rng, self.divisor(n)
        names = ["F", "DFT", "I", "J", *(["R", "WHT"] if n & (n - 1) == 0 else [])]
        strided, kind = rng.choice("LST"), rng.randint(2, 4)
        numbers = [self.number() for _ in range(n)]
        infix, latex = (", ".join(texts) for texts in zip(*numbers, strict=True))
        return rng.choice(
            [
                self.sized(rng.choice(names), n),
                self.sized(rng.choice(names), n),
                (f"{strided}({n}, {s})", self.both_scripts(strided, s, n)),
                (f"T({n}, {s}, 1)", self.both_scripts("T", f"{s}, 1", n)),
                (f"F({n}, 1)", f"F_{{{n}, 1}}"),
                (
                    f"I({n}, {s}) * Ones({s}, {n})",
                    rf"I_{{{n} \times {s}}} \mathrm{{Ones}}_{{{s} \times {n}}}",
                ),
                (
                    f"DCT({n}, {kind})",
                    self.both_scripts("DCT", n, rng.choice([f"({kind})", ["II", "III", "IV"][kind - 2]])),
                ),
                (f"Diag([{infix}])", rf"{self.letter('diag')}({latex})"),
            ]
        )

    def raised(self, n, depth):
        name = self.rng.choice(["F", "I", "J"])
        infix, latex = self.sized(name, n) if self.rng.random() < 0.5 else self.bracketed(n, depth)
        return self.rng.choice(
            [
                (f"{infix}^2", f"{latex}^2"),
                (f"transpose({infix})", latex + self.rng.choice(["^T", r"^\top", r"^{\mathsf{T}}"])),
                (f"conj(transpose({infix}))", latex + self.rng.choice(["^*", "^H", r"^\dagger"])),
                (f"conj({infix})", rf"\overline{{{latex}}}"),
            ]
        )

    def bracketed(self, n, depth):
        infix, latex = self.formula(n, depth)
        return f"({infix})", self.rng.choice(["(%s)", r"\left( %s \right)", r"\bigl[%s\bigr]"]) % latex

    def joined(self, infix, latex, sizes, depth):
        texts = list(zip(*(self.formula(n, depth) for n in sizes), strict=True))
        return f"({infix % texts[0]})", f"({latex % texts[1]})"

    def formula(self, n, depth):
        if depth == 0:
            return self.symbol(n)
        rng, s, top = self.rng, self.divisor(n), self.rng.randint(1, n)
        infix_number, latex_number = self.number()
        forms = [
            ("%s * %s", rng.choice(["%s %s", r"%s \, %s", r"%s \cdot %s"]), [n, n]),
            ("%s * %s ⊗ %s - %s", r"%s %s \otimes %s - %s", [s, s, n // s, n]),
            (f"{infix_number} * %s", f"{latex_number} %s", [n]),
            ("compose([k * %s for k in 1..2])", r"\prod_{k=1}^2 k %s", [n]),
        ]
        if top < n:
            forms.append(("%s ⊕ %s", r"%s \oplus %s", [top, n - top]))
            forms.append(("%s ⊕ %s", r"\begin{bmatrix} %s & \\ & %s \end{bmatrix}", [top, n - top]))
        if n % 2 == 0:
            blocks = f"vstack(hstack(%s, %s), hstack(O({n // 2}), %s))"
            forms.append((blocks, r"\begin{pmatrix} %s & %s \\ 0 & %s \end{pmatrix}", [n // 2] * 3))
        if n in (4, 8):
            count = n.bit_length() - 1
            forms.append((f"tensor([%s for k in 1..{count}])", rf"(%s)^{{\otimes {count}}}", [2]))
        if rng.random() < 0.25:
            return self.raised(n, depth - 1)
        return self.joined(*rng.choice(forms), depth - 1)


@pytest.mark.parametrize("batch", BATCHES)
def test_latex_means_what_the_infix_notation_does(batch):
    for seed in range(100 * batch, 100 * batch + 100):
        source = Spellings(seed)
        infix, latex = source.formula(source.rng.choice([1, 2, 3, 4, 4, 6, 8]), source.rng.randint(0, 2))
        expected = matrix("\n".join([*source.definitions, f"({infix})"]))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert_close(matrix("\n".join([*source.definitions, *source.unrelated, f"${latex}$"])), expected)


def random_number(rng, depth):
    if depth == 0:
        return rng.choice(["1j", "(-1)", "2", "(3/7)", "0.1", "pi", "1e-40", "(2 - 1j/3)", "w(7, 3)"])
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / (99 + abs({}))", "-{}", "sqrt({})", "conj({})", "{}^3"]
    forms += [
        "{}^(3/2)",
        "{}^(1/3)",
        "2^(1j * abs({}))",
        "log(1 + abs({}))",
        "exp(1j * abs({}))",
        "sin(abs({}))",
    ]
    return f"({rng.choice(forms).format(random_number(rng, depth - 1), random_number(rng, depth - 1))})"


@pytest.mark.parametrize("batch", BATCHES)
def test_a_printed_formula_parses_back(batch):
    """Also where a param has the name of a built-in that only the printed text calls."""
    for seed in range(40 * batch, 40 * batch + 40):
        rng, source = random.Random(seed), RandomFormulas(seed)
        text, _ = source.any()
        numbers = ", ".join(random_number(rng, rng.randint(0, 3)) for _ in range(3))
        name = rng.choice(["w", "sqrt", "I", "F", "L", "O", "Mat", "hstack", "FFTShift", "j"])
        head = f"{source.declarations()}A = {text} ⊕ Diag([{numbers}]) ⊕ DHT(3) * FFTShift(3)\n"
        param = f"param real {name}[2]\n"
        formula = kernel(f"{head}{param}A ⊕ Diag({name})", dtype="complex128").formula
        params = source.params | {name: [2, 3]}
        again = matrix(source.declarations() + param + to_text(formula), params, dtype="complex128")
        expected = dense(formula, params)
        # Row by row, so that one large number does not hide an error in the others.
        for row, expected_row in zip(again, expected, strict=True):
            assert_close(row, expected_row)


def test_a_param_hides_no_call():
    printed = to_text(kernel("param real w[4]; Diag([1j^(k/2) for k in 0..3]) * Diag(w)").formula)
    expected = np.diag(np.exp(0.25j * np.pi * np.arange(4)) * [1, 2, 3, 4])
    assert_close(matrix(f"param real w[4]; {printed}", {"w": [1, 2, 3, 4]}), expected)


def test_long_numbers_are_printed_as_their_residues():
    modulus, options = 2013265921, {"dtype": "mod:2013265921"}
    formula = kernel("31^3000 * Circulant([31^-4000, 5], 7^5000)", **options).formula
    first, f = pow(31, -4000, modulus), pow(7, 5000, modulus)
    expected = pow(31, 3000, modulus) * np.array([[first, 5 * f], [5, first]], object) % modulus
    assert (matrix(to_text(formula, modulus), **options) == expected).all()
