"""Kernels of every kind, and a check of their C against the interpreter."""

import numpy as np

from tests.support.driver import run_kernels
from tests.support.toolchains import toolchain_for
from tpcc.formula.interpreter import apply
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import random_values

_ANY_DTYPE = """
param h[12]; param A[5, 3]; param B[4, 6]
kernel single = I(1)
kernel zeros = O(3, 5)
kernel shuffle = L(48, 6) * Shift(48, 5) * CRT([3, 16])
kernel hadamard = WHT(16) ⊗ I(5)
kernel kronecker = A ⊗ B
kernel blocks = vstack(F(2) ⊗ I(9), I(7, 18)) + Ones(25, 18)
kernel fir = Conv(h, 50)
kernel cyclic = Circulant(h, -1)
"""
_COMPLEX = """
param real window[60]; param complex H[64]
kernel power_of_two = F(256)
kernel windowed = F(60) * Diag(window)
kernel prime = F(37)
kernel batch = I(5) ⊗ F(8)
kernel fast_filter = IF(64) * Diag(H) * F(64)
"""
_REAL = """
param complex H[33]
kernel spectrum = RDFT(90)
kernel cosine = DCT(32) ⊕ DST(9, 4)
kernel real_filter = IRDFT(64) * RC(Diag(H)) * RDFT(64)
"""
_MODULAR = """
param g[128]
kernel transform = F(64)
kernel product = Circulant(g)
"""


def catalog(dtype):
    return _ANY_DTYPE + (_MODULAR if dtype.startswith("mod") else _COMPLEX if "complex" in dtype else _REAL)


def short_catalog(dtype):
    """With a permutation, a dense matrix, a convolution and a transform."""
    kept = {"single", "shuffle", "kronecker", "fir", "windowed", "cosine", "transform"}
    lines = catalog(dtype).splitlines()
    return "\n".join(line for line in lines if not line.startswith("kernel") or line.split()[1] in kept)


def translated(text, dtype=None, prefix="", **options):
    return translate(Request(text, Options(**options), dtype, prefix=prefix))


def check_against_interpreter(translation, toolchain=None, tolerance=5):
    """The tolerance is in ε, against a higher precision. Returns each kernel's outcomes."""
    generator = np.random.default_rng(0)
    inputs = [
        (random_values(s.x, generator), {p.name: random_values(p, generator) for p in s.params})
        for s in translation.signatures
    ]
    results = run_kernels(translation, toolchain or toolchain_for(translation.signatures[0].target), inputs)
    faults = []
    for code, (x, params), outcomes in zip(translation.codes, inputs, results, strict=True):
        definition = code.definition
        modulus = definition.dtype.modulus
        expected = apply(
            definition.formula, x.astype(np.int64 if modulus else np.clongdouble), params, modulus
        )
        unit = 1 if modulus else np.finfo(x.dtype).eps * np.linalg.norm(expected)
        for outcome in outcomes:
            distance = None if outcome.crash else np.linalg.norm(outcome.y - expected)
            if outcome.crash or not distance <= (0 if modulus else tolerance * unit):
                cause = outcome.crash or f"the error is {distance:.3g}, where 1 eps is {unit:.3g}"
                faults.append(f"{definition.name}, {outcome.way}: {cause}")
                break
    assert not faults, "\n".join(faults)
    return results
