"""Kernels of every kind, and a check of their C against the interpreter."""

import re

import numpy as np

from tests.support.driver import run_kernels
from tests.support.toolchains import toolchain_for
from tpcc.formula.interpreter import apply, field_for
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.operators.meaning import OperatorInterpreter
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
_ANY_OPERATORS = """
param h[12]
square(v[24]) = v * v
kernel unused(a[19], b[3], c[19]) = a * c - 3 * a
kernel blind(x[5]) = h * h
kernel constant(x[5], z[2]) = [1, 2, 0]
kernel prepared(x[12]) = h^3 * x + x[0]
kernel energy(a[300], b[7]) = sum(a * a) * b
kernel cyclic(a[32], b[32]) = Circulant(a) * b
kernel members(a[n], b[n]) = (F(n) * a) * b for n in [4, 16]
kernel frames = stream(square * J(24), 8, 8)
"""
_FLOATING_OPERATORS = """
param real t
unit(v) = v / max(abs(v), 1e-20)
share(real v[10]) = exp(v - max(v)) / sum(exp(v - max(v)))
kernel lag(real a[64], real b[64]) = argmax(real(IF(64) * unit((F(64) * a) * conj(F(64) * b))))
kernel gate(complex z[21], real g[1]) = where(abs(z) > t^2, z, g * z) * exp(-t^2 * (0..20))
kernel softmax = I(9) ⊗ share
kernel reals(real a[19], real b[19]) = [log(a^2), sin(a), tanh(b), atan2(a, b), floor(a), round(b), abs(a)^b]
kernel complexes(complex z[11]) = [exp(z), log(z), sqrt(z), cos(z), tanh(z), angle(z), 1 / z, min(imag(z))]
"""


def catalog(dtype):
    return _ANY_DTYPE + (_MODULAR if dtype.startswith("mod") else _COMPLEX if "complex" in dtype else _REAL)


def short_catalog(dtype):
    """With a permutation, a dense matrix, a convolution and a transform."""
    return only(catalog(dtype), "single", "shuffle", "kronecker", "fir", "windowed", "cosine", "transform")


def operator_catalog(dtype):
    return _ANY_OPERATORS + ("" if dtype.startswith("mod") else _FLOATING_OPERATORS)


def short_operator_catalog(dtype):
    """With unused arguments, a prepare phase, a reduction and a function."""
    return only(operator_catalog(dtype), "unused", "blind", "energy", "gate")


def only(text, *kernels):
    """The program without its other kernels."""
    names = {line: re.match(r"kernel (\w+)", line) for line in text.splitlines()}
    return "\n".join(line for line, name in names.items() if not name or name[1] in kernels)


def translated(text, dtype=None, prefix="", **options):
    return translate(Request(text, Options(**options), dtype, prefix=prefix))


def random_inputs(signature, generator):
    """x, and a dict of the params and of an operator's other arguments."""
    x = random_values(signature.x, generator)
    return x, {p.name: random_values(p, generator) for p in (*signature.params, *signature.other_arguments)}


def interpreted(code, x, others):
    """y in a higher precision. For a stream, it is that of the first call."""
    formula, modulus = code.definition.formula, code.definition.dtype.modulus
    if not code.definition.is_operator:
        return apply(formula, x.astype(np.int64 if modulus else np.clongdouble), others, modulus)
    window = np.pad(x, (len(formula.inputs[0]) - len(x), 0))
    arguments = [window, *(others[argument.name] for argument in code.signature.other_arguments)]
    interpreter = OperatorInterpreter(field_for(modulus, extended=True), others)
    return interpreter.apply(formula, [each[None] for each in arguments])[0, : code.signature.y.elements]


def check_against_interpreter(translation, toolchain=None, tolerance=5):
    """The tolerance is in ε, against a higher precision. Returns each kernel's outcomes."""
    generator = np.random.default_rng(0)
    inputs = [random_inputs(signature, generator) for signature in translation.signatures]
    results = run_kernels(translation, toolchain or toolchain_for(translation.signatures[0].target), inputs)
    faults = []
    for code, (x, params), outcomes in zip(translation.codes, inputs, results, strict=True):
        definition = code.definition
        modulus = definition.dtype.modulus
        expected = interpreted(code, x, params)
        unit = 1 if modulus else np.finfo(x.dtype).eps * np.linalg.norm(expected)
        for outcome in outcomes:
            distance = None if outcome.crash else np.linalg.norm(outcome.y - expected)
            if outcome.crash or not distance <= (0 if modulus else tolerance * unit):
                cause = outcome.crash or f"the error is {distance:.3g}, where 1 eps is {unit:.3g}"
                faults.append(f"{definition.name}, {outcome.way}: {cause}")
                break
    assert not faults, "\n".join(faults)
    return results
