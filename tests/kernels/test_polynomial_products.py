"""Products modulo a prime, against Python's integers."""

import random

import numpy as np
import pytest

import tpcc
from tests.support.toolchains import ROOT, sampled

PRIMES = (3, 3329, 8380417, 998244353, 10**9 + 7, 2**31 - 1)
ALGORITHMS = (
    "direct",
    "fft",
    "overlap-save",
    "f-circulant",
    "agarwal-cooley",
    "winograd",
    "split-nesting",
    "schonhage",
)
FULL = pytest.mark.full
_SLOT_BYTES = 12


def exact_product(a, b):
    """Packs each polynomial into one integer, with room for every coefficient of the product."""
    a_packed, b_packed = (
        int.from_bytes(b"".join(c.to_bytes(_SLOT_BYTES, "little") for c in terms), "little")
        for terms in (a, b)
    )
    length = _SLOT_BYTES * (len(a) + len(b) - 1)
    data = (a_packed * b_packed).to_bytes(length, "little")
    return [int.from_bytes(data[i : i + _SLOT_BYTES], "little") for i in range(0, length, _SLOT_BYTES)]


def wrapped(product, f):
    n = (len(product) + 1) // 2
    return [low + f * high for low, high in zip(product[:n], [*product[n:], 0], strict=True)]


def operands(prime, *lengths):
    """Random lists, and then the largest that there are."""
    generator = random.Random(prime)
    return [
        [[generator.randrange(prime) for _ in range(n)] for n in lengths],
        [[prime - 1] * n for n in lengths],
    ]


def assert_residues(y, expected, prime):
    assert y.tolist() == [value % prime for value in expected]


def check_linear(prime, taps, n, **options):
    kernel = tpcc.compile(f"param h[{taps}]; Conv(h, {n})", dtype=f"mod:{prime}", **options)
    for h, x in operands(prime, taps, n):
        assert_residues(kernel(x, h=h), exact_product(h, x), prime)
        assert_residues(kernel.prepare(h=h)(x), exact_product(h, x), prime)


def check_cyclic(prime, n, f, **options):
    kernel = tpcc.compile(f"param h[{n}]; Circulant(h, {f})", dtype=f"mod:{prime}", **options)
    for h, x in operands(prime, n, n):
        assert_residues(kernel(x, h=h), wrapped(exact_product(h, x), f), prime)


@pytest.mark.parametrize("prime", sampled(PRIMES, 2**31 - 1))
@pytest.mark.parametrize(
    ("taps", "n"),
    [
        (31, 34),
        *(
            pytest.param(*lengths, marks=FULL)
            for lengths in ((1, 1), (3, 20), (120, 131), (1000, 2), (40, 5000), (700, 701), (9000, 9000))
        ),
    ],
)
def test_products_are_exact(taps, n, prime):
    check_linear(prime, taps, n)


@FULL
@pytest.mark.parametrize("prime", PRIMES)
@pytest.mark.parametrize(("n", "f"), [(5, 2), (256, 1), (256, -1), (300, 0), (512, -1), (333, 5)])
def test_products_modulo_a_binomial_are_exact(n, f, prime):
    check_cyclic(prime, n, f)


@FULL
@pytest.mark.parametrize("prime", PRIMES)
def test_constant_taps_are_exact(prime):
    for h, x in operands(prime, 300, 280):
        kernel = tpcc.compile("Conv(h, 280)", dtype=f"mod:{prime}", defines={"h": h})
        assert_residues(kernel(x), exact_product(h, x), prime)


@FULL
@pytest.mark.parametrize("prime", PRIMES)
def test_toeplitz_products_are_exact(prime):
    kernel = tpcc.compile("param c[200]; param r[290]; Toeplitz(c, r)", dtype=f"mod:{prime}")
    for c, r, x in operands(prime, 200, 290, 290):
        assert_residues(kernel(x, c=c, r=r), exact_product([*r[:0:-1], *c], x)[289:489], prime)


@FULL
@pytest.mark.parametrize("prime", [3, 3329, 998244353, 2**31 - 1])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_is_exact(algorithm, prime):
    check_cyclic(prime, 12, 1, algorithm=algorithm)
    check_cyclic(prime, 16, 4, algorithm=algorithm)
    check_linear(prime, 5, 9, algorithm=algorithm)


@FULL
@pytest.mark.parametrize("target", ["scalar", "xmp", "portable"])
@pytest.mark.parametrize("prime", [3329, 998244353, 2**31 - 1])
def test_other_targets_are_exact(prime, target):
    check_linear(prime, 120, 131, target=target)


@pytest.mark.parametrize("algorithm", [None, "f-circulant"])
@FULL
def test_the_negacyclic_example(algorithm):
    kernel = tpcc.compile(ROOT / "examples/negacyclic.tp", dtype="mod:3329", algorithm=algorithm)
    for a, x in operands(3329, 256, 256):
        assert_residues(kernel(np.array(x), a=a), wrapped(exact_product(a, x), -1), 3329)
