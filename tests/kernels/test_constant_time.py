"""Under a modulus, a call runs the same instructions whatever x and the params hold."""

import os
import random
import re
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import hadamard

from tests.support.catalog import translated
from tests.support.traces import CORES, traced_calls

CLANG = os.environ.get("TPCC_TEST_CLANG", "clang-19")
LEVELS = ("-O0", "-O1", "-O2", "-O3", "-Os")
# Each is 1 modulo 32. After the standards' two, they lie on both sides of 2^15, 2^16, 2^31, 2^32, 2^51 and
# 2^63, where the lanes or their arithmetic change, and last below 2^64.
PRIMES = (
    *(3329, 8380417),
    *(32609, 32801, 65089, 65537),
    *(2147483489, 2147483713, 4294966657, 4294967681),
    *(2251799813684737, 2251799813685313),
    *(9223372036854775073, 9223372036854776257, 18446744073709551521),
)
OTHER_MODULI = (2, 65521, 2**16 - 2, 2**16, 2**32 - 2, 2**32, 10**19, 2**64)
MODULI = PRIMES + OTHER_MODULI
# The functions of the kernels and of the driver.
OWN = re.compile(r"k\d+_|_start$|(__aeabi_)?mem(cpy|set|clr)")
MACHINES = [
    ("cortex-m0", "dsp32"),
    ("cortex-m4", "dsp32"),
    ("cortex-m55", "helium"),
    ("aarch64", "scalar"),
    ("aarch64", "neon"),
    ("rv32imc", "dsp32"),
    ("rv64gc", "scalar"),
    ("rv64gcv", "rvv"),
]


class Case(NamedTuple):
    modulus: int
    text: str
    cols: int
    taps: int
    """The length of h, which is a param or an operator's second argument."""
    reference: object
    """A function of x and h, as arrays of Python's integers."""
    options: tuple = ()


def exactly(matrix):
    return np.array(matrix).astype(object)


def root_of_order_32(prime):
    powers = (pow(base, (prime - 1) // 32, prime) for base in range(2, prime))
    return next(power for power in powers if pow(power, 16, prime) != 1)


def powers_of(root, exponents, modulus):
    return np.array([pow(root, int(k), modulus) for k in exponents.flat], object).reshape(exponents.shape)


def times_i8(matrix):
    return np.kron(exactly(matrix), exactly(np.eye(8, dtype=int)))


def layer(modulus):
    """One layer of a transform, with products by a table and, under a prime, by constants."""
    exponents = np.outer(range(4), range(8)).ravel()
    if modulus in PRIMES:
        root = root_of_order_32(modulus)
        text = f"(F(4, root={pow(root, 8, modulus)}) ⊗ I(8)) * T(32, 8, root={root})"
        butterfly = powers_of(root, 8 * np.outer(range(4), range(4)), modulus)
    else:
        root, butterfly = 5, hadamard(4)
        text = f"(WHT(4) ⊗ I(8)) * Diag({[5 ** int(k) for k in exponents]})"
    dense = times_i8(butterfly) * powers_of(root, exponents, modulus)
    return Case(modulus, text, 32, 0, lambda x, h: dense @ x)


def product(modulus):
    """A compiler may also turn the sums of one value into a product, and the factor 2 into a choice."""
    text = "param h[16]; S = Mat([[1, 1], [0, 1]]); ((Diag([-1, 2]) * S * S * S) ⊗ I(8)) * Diag(h)"
    dense = times_i8([[-1, -3], [0, 2]])
    return Case(modulus, text, 16, 16, lambda x, h: dense @ (h * x))


def whole_transform(prime):
    root = root_of_order_32(prime)
    dense = powers_of(root, np.outer(range(32), range(32)), prime)
    return Case(prime, f"F(32, root={root})", 32, 0, lambda x, h: dense @ x)


def dyadic_convolution(modulus):
    dense = exactly(hadamard(16))
    text = "param h[16]; WHT(16) * Diag(h) * WHT(16)"
    return Case(modulus, text, 16, 16, lambda x, h: dense @ (h * (dense @ x)))


def convolution(modulus, algorithm):
    options = (("algorithm", algorithm),)
    return Case(modulus, "param h[2]; Conv(h, 3)", 3, 2, lambda x, h: np.convolve(h, x), options)


def of_two_secrets(modulus):
    text = "kernel k(a[8], b[8]) = (a^3 - b) * b[0] + sum(a * b)"
    return Case(modulus, text, 8, 8, lambda a, b: (a**3 - b) * b[0] + a @ b)


def product_of_secrets(modulus, algorithm):
    text = "kernel k(a[3], b[2]) = Conv(b, 3) * a"
    return convolution(modulus, algorithm)._replace(text=text)


SAMPLE = (dyadic_convolution(65521), dyadic_convolution(8380417), product(2**64 - 59), of_two_secrets(3329))
CASES = (
    *SAMPLE,
    *map(layer, MODULI),
    *map(product, MODULI),
    *map(of_two_secrets, (65521, 8380417, 2**32 - 5, 2**32, 2251799813684737, 2**64 - 59, 10**19)),
    product_of_secrets(3329, "direct"),
    product_of_secrets(2**16 - 2, "fft"),
    *map(whole_transform, (3329, 8380417)),
    *(convolution(modulus, "direct") for modulus in (3329, 2**32 - 5, 2**61 - 1)),
    # These moduli lack the roots of unity, so the product goes through other primes.
    *(convolution(modulus, "fft") for modulus in (2**16 - 2, 2**32 - 2)),
)


def secrets(case):
    modulus, rng = case.modulus, random.Random(case.modulus)
    edges = [0, 1, modulus // 2, modulus - 1]
    draws = [lambda: 0, lambda: modulus - 1, lambda: rng.choice(edges), *3 * [lambda: rng.randrange(modulus)]]
    return [([draw() for _ in range(case.cols)], [draw() for _ in range(case.taps)]) for draw in draws]


@cache
def program(target, chosen):
    """The source of all the cases, and their signatures."""
    translations = [
        translated(
            case.text, f"mod:{case.modulus}", f"k{i}_", target=target, tables="const", **dict(case.options)
        )
        for i, case in enumerate(chosen)
    ]
    return "".join(each.source for each in translations), [each.signatures[0] for each in translations]


def faults(chosen, source, signatures, core, compiler, level, folder):
    inputs = [secrets(case) for case in chosen]
    all_calls = traced_calls(source, signatures, inputs, CORES[core], compiler, level, folder)
    for case, pairs, calls in zip(chosen, inputs, all_calls, strict=True):
        label = f"mod:{case.modulus} {case.text}"
        expected = [case.reference(np.array(x, object), np.array(h, object)) for x, h in pairs]
        if [call.y for call in calls] != [(y % case.modulus).tolist() for y in expected]:
            yield f"{label}: wrong results"
        if any(call.addresses != calls[0].addresses for call in calls):
            yield f"{label}: the traces differ, with {[len(call.addresses) for call in calls]} blocks"
        # A library's routine may branch on values that no input here has.
        if others := {name for call in calls for name in call.functions if not OWN.match(name)}:
            yield f"{label}: it calls {sorted(others)}"


def check(chosen, core, target, compiler, level, folder):
    found = list(faults(chosen, *program(target, chosen), core, compiler, level, folder))
    assert not found, "\n".join(found)


def test_the_traces_of_a_sample_are_equal(tmp_path):
    check(SAMPLE, "cortex-m0", "dsp32", CLANG, "-O1", tmp_path)


@pytest.mark.full
@pytest.mark.parametrize(
    ("core", "target", "compiler", "level"),
    [
        (core, target, compiler, level)
        for core, target in MACHINES
        # Debian's gcc lacks the intrinsics of RISC-V.
        for compiler in ((CLANG,) if target == "rvv" else ("gcc", CLANG))
        for level in LEVELS
    ],
)
def test_the_traces_are_equal(core, target, compiler, level, tmp_path):
    check(CASES, core, target, compiler, level, tmp_path)


def test_a_branch_on_the_data_is_found(tmp_path):
    case = Case(3329, "I(1)", 1, 0, lambda x, h: x)
    source, signatures = program("scalar", (case,))
    source += """
        static void k0_leak(uint32_t *y, const uint32_t *x, void *work) { if (*x) *y = *x; else *y = 0; }
        #define k0_kernel k0_leak
    """
    (fault,) = faults([case], source, signatures, "cortex-m0", "gcc", "-O0", tmp_path)
    assert "the traces differ" in fault
