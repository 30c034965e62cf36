"""Fuzzes the infix language, from decoding to the plans of small kernels that have rules. See harness.py.

An error that has no place is a find too.
"""

import os
from dataclasses import replace

from tests.fuzz.harness import ROOT, Error, fuzz, read_and_print

# isort: split
from tests.language.language_support import RandomFormulas
from tpcc.backends.isa.targets import TARGETS
from tpcc.kernel.options import Options
from tpcc.machine.lowering import Lowering
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner
from tpcc.rules.pins import check_rule_names
from tpcc.syntax.builtins import BUILTINS
from tpcc.syntax.prelude import public_names
from tpcc.syntax.source import Source

WORDS = "kernel assert param real complex if then else for in pi 1j .. == != <= ^-1 ⊗ ⊕ (x) (+) 1e300 2^28 //"
WORDS += ' norm="ortho" mode="same" root= type= "hann" "kaiser"'
WORDS += " rule include : and or not < > >= % n/2 n/r"
PHRASES = [
    "rule a: ",
    " for r in divisors(n)",
    " if n > 2",
    "\nif ",
    "\nfor ",
    " and ",
    " or ",
    "not ",
    "param t;",
    "kernel f(x[4]) = ",
    "g(real a[2], complex b[2]) = ",
    " * x",
    "x[0]",
    "x[1..2]",
    "[x, x]",
    "I(2) ⊗ f",
]

STEP = "rule step: F(n) = (F(r) ⊗ I(n/r)) * T(n, n/r) * (I(r) ⊗ F(n/r)) * L(n, r)"
HAAR = "H(n) = if n == 1 then I(1) else vstack(H(n/2) ⊗ Ones(1, 2), I(n/2) ⊗ Mat([[1, -1]]))\n"
HAAR += "rule lift: H(n) = (H(n/2) ⊕ I(n/2)) * L(n, 2) * (I(n/2) ⊗ F(2)) if n > 1\n"
NEWER_SYNTAX = [
    f"{STEP} for r in divisors(n) if 1 < r < n\nF(8)",
    f"{STEP}\n  if n > 2\n  for r in [2, 3] if n % r == 0 and not r == n\nkernel k = F(n) for n in [4, 6]",
    f"{HAAR}kernel k = H(8)",
    f"{HAAR}transpose(H(4)) * inverse(H(4)) * conj(H(4)); assert H(n) != O(n, n) for n in [1, 2]",
    "rule a: WHT(n) = WHT(p[0]) ⊗ WHT(p[1]) for p in [[r, n/r] for r in divisors(n) if 1 < r < n]; WHT(8)",
    'rule a: F(n, norm="ortho") = F(n) / sqrt(n); F(4, norm="ortho")',
    "rule b: DCT(n, 3) = transpose(DCT(n, 3)); DCT(4, 3)",
    "rule a: F(n, k) = Mat([[w(n, -k*i*j) for j in 0..n-1] for i in 0..n-1]) if n < 5; RDFT(6)",
    "rule a: Circulant(h) = IF(len(h)) * Diag(apply(F(len(h)), h)) * F(len(h)); param h[4]; 1j*Circulant(h)",
    "G(A, k=2) = A^k; rule a: G(A, k) = A * G(A, k - 1) if k > 1 or k < -5; G(J(3) + I(3), 3)",
    "param t; param v[3]; P(d) = Diag(d) * J(3); rule a: P(d) = transpose(J(3) * Diag(d)); t * P(v)",
    "C(n) = Conv([1, 2], n); rule a: C(n) = Conv([1, 0], n) + Conv([0, 2], n); stream(C(4), 4, 4)",
    'include "haar.tp"\ninclude "lib/both.tp"\nH(4) * F(size)',
    'include "lib/../loop.tp"; I(2)',
    "Diag([xor(i, j) + gcd(i, 6, j) for i in 0..3 if i != 1 for j in concat([1], divisors(4)) if i < j < 5])",
    "assert prod([J(n), J(n)]) == I(n) and prod(1..n) >= n for n in 1..4 for m in 0..n if not m > 1 or n < 2",
    "param t; param real s; t * F(2) + s * I(2)",
    "rule = 2; include(not) = not * rule; and = 3; or(x) = x; I(include(and)) * or(1)",
]
OPERATORS = [
    "p(z[2]) = z[0]^2 + z[1]^2; kernel f(x[4]) = log10(max(Ones(2, 3) * (I(3) ⊗ p) * RDFT(4) * x, 1e-10))",
    "u(v) = v / max(abs(v), 0.1); kernel f(a[4], b[4]) = argmax(real(IF(4) * u((F(4) * a) * conj(b))))",
    "param t; param h[4]; kernel f(real x[4]) = where(0 < x < t or not x == h, exp(-t * h) * x, h[0] / t)",
    "kernel f(x[n]) = [sum(x * x), x[[1, 0, 1]], x[0..1]^3 / 2, 1] for n in [2, 4]",
    "f(x[2]) = x * x; stream(vstack(f, J(2) - 2 * f) * hstack(f, f) * (f ⊗ I(2)) * (f ⊕ I(2)), 2, 4)",
    "f(x[4]) = Circulant(x) * Diag(x) * x + apply(transpose(Conv(x[0..1], 4)), [x, 0]); f^2",
    "f(real x[4]) = as_pairs(as_complex(x) * [1j, 2]); g(x[4]) = 2 * x - x[0]; inverse(g) * transpose(f)",
    "f(x[2]) = x * x; g(a[2], b[2]) = f(a) - b; assert f * f == f^2; assert g([1, 2], [3, 4]) == [-2, 0]; g",
    "rule a: WHT(n) = F(2) if n == 2; f(x[2]) = WHT(2) * round(x, 1) * atan2(x, 1 - [1, 2]); f",
]

FOLDER = ROOT / "build" / "fuzz" / "infix" / "files"
FILES = {
    "haar.tp": f"{HAAR}kernel haar = H(2)\nassert haar == F(2)",
    "lib/step.tp": f"size = 4\n{STEP} for r in divisors(n) if 1 < r < n",
    "lib/both.tp": 'include "step.tp"; include "../haar.tp"',
    "loop.tp": 'include "lib/back.tp"',
    "lib/back.tp": 'include "../loop.tp"',
}
LARGEST_PLANNED = 32


def set_up_files():
    """An include then reaches only these. Any other name is refused before the system sees it."""
    for name, text in FILES.items():
        (FOLDER / name).parent.mkdir(parents=True, exist_ok=True)
        (FOLDER / name).write_text(text, encoding="utf-8")
    read = Source.from_path

    def read_if_own(path):
        name = os.path.relpath(path, FOLDER)
        if name not in FILES:
            raise Error("there is no such file")
        return read(FOLDER / name)

    Source.from_path = read_if_own


def plan(script, number):
    """The planner evaluates and checks the rules that it weighs. `number` picks the options."""
    check_rule_names(script.book)
    algorithms = [None, "definition", *script.rule_names]
    options = Options("scalar", algorithms[number % len(algorithms)], as_written=number % 5 == 0)
    for kernel in script.kernels[:2]:
        if max(kernel.formula.shape) <= LARGEST_PLANNED:
            derive(kernel, TARGETS["scalar"], options, Planner(ample_effort=4).decide, Lowering())


def check(content):
    try:
        text = Source.from_bytes(content, "fuzz")
    except Error:
        return
    try:
        script = read_and_print(replace(text, path=FOLDER / "fuzz.tp"))
        if script.book:
            plan(script, sum(content))
    except Error as error:
        assert error.place, f"this error has no place: {error}"
        str(error)


def seeds():
    # Each of four lengths gets another dtype.
    yield from (text + " " * spaces for text in [*NEWER_SYNTAX, *OPERATORS] for spaces in range(4))
    for path in sorted((ROOT / "examples").glob("*.tp")):
        yield path.read_bytes()
    for seed in range(60):
        formulas = RandomFormulas(seed, with_params=seed % 2)
        text, _ = formulas.any(square=True)
        yield f"{formulas.declarations()}A = {text}\nassert A^-1 != conj(A)"
    yield "f(n) = if n < 1 then sqrt(-2)^pi else sin(f(n - 1)) % exp(1/3); Diag([f(k) for k in 0..2])"
    yield 'param K[2, 3]; transpose(Conv(K, [3, 4], mode="same")) * FFTShift([3, 4]) * DCT(12, norm="ortho")'
    yield 'DHT(3) * MDCT(3) * Diag(window("kaiser", 8, beta=2)[1..6]) * Down(12, 2) * Up(4, round(log2(7)))'
    yield "param real h[4]; Conv(apply(DCT(4), conj(h)), len(cyclotomic(12)))"


if __name__ == "__main__":
    # A fuzzed name could be any file, and the data reader has a driver of its own.
    del BUILTINS["load"]
    set_up_files()
    calls = [f"{name}(" for name in [*BUILTINS, *public_names()]]
    includes = [f'include "{name}"\n' for name in FILES]
    fuzz("infix", check, seeds(), [*WORDS.split(), *PHRASES, *calls, *includes])
