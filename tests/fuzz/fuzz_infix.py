"""Fuzzes the infix language, from decoding to asserts. See harness.py."""

from tests.fuzz.harness import ROOT, check_program, fuzz

# isort: split
from tests.language.language_support import RandomFormulas
from tpcc.syntax.builtins import BUILTINS
from tpcc.syntax.prelude import public_names

WORDS = "kernel assert param real complex if then else for in pi 1j .. == != <= ^-1 ⊗ ⊕ (x) (+) 1e300 2^28 //"
WORDS += ' norm="ortho" mode="same" root= type= "hann" "kaiser"'


def seeds():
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
    fuzz(
        "infix",
        check_program,
        seeds(),
        [*WORDS.split(), *(f"{name}(" for name in [*BUILTINS, *public_names()])],
    )
