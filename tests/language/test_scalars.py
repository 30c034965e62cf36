import cmath
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from tests.language.language_support import kernel, matrix, refusal
from tpcc.errors import Error
from tpcc.formula import numbers, scalars
from tpcc.formula.printing import scalar_text
from tpcc.formula.roots import roots_of_unity
from tpcc.kernel.dtypes import parse_dtype


def value(text):
    return kernel(f"Mat([[{text}]])").formula.entries[0][0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("w(2)", -1),
        ("w(8) * w(8, -1)", 1),
        ("1 + w(5) + w(5, 2) + w(5, 3) + w(5, 4)", 0),
        ("sin(pi)", 0),
        ("sin(10^9 * pi)", 0),
        ("cos(pi/3)", Fraction(1, 2)),
        ("exp(pi * 1j)", -1),
        ("sqrt(2) * sqrt(3) / sqrt(6)", 1),
        ("(1 + 1j)^4", -4),
        ("sqrt(9/4)", Fraction(3, 2)),
        ("8^(1/3)", 2),
        ("0.1 + 0.2", Fraction(3, 10)),
        ("8/2", 4),
        ("-7 % 3", 2),
        ("7 % -3", -2),
        ("(7/2) % 1", Fraction(1, 2)),
        ("(3*pi) % pi", 0),
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2^-2", Fraction(1, 4)),
        ("0^0", 1),
        ("(-1)^(10^30 + 1)", -1),
        ("(1 + 1e-200j) - 1 - 1e-200j", 0),
    ],
)
def test_rational_results_are_exact(text, expected):
    assert value(text) == expected
    assert type(value(text)) is type(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("w(7, 3)", lambda: mpmath.expjpi(mpmath.mpf(-6) / 7)),
        ("w(5) + w(5, -1)", lambda: (mpmath.sqrt(5) - 1) / 2),
        ("sqrt(-2)", lambda: mpmath.sqrt(-2)),
        ("sqrt(-3 - 1j)", lambda: mpmath.sqrt(-3 - 1j)),
        ("sqrt(w(3, 2))", lambda: mpmath.expjpi(mpmath.mpf(1) / 3)),
        ("sqrt(-1)", lambda: 1j),
        ("sin(1 + 2j) / cos(3 - 1j)", lambda: mpmath.sin(1 + 2j) / mpmath.cos(3 - 1j)),
        ("exp(-200)", lambda: mpmath.exp(-200)),
        ("sin(1e-300)", lambda: mpmath.mpf("1e-300")),
        ("(1 + 1e-60 * pi) - 1", lambda: mpmath.pi * mpmath.mpf("1e-60")),
        ("10^(-3/20)", lambda: 10 ** (mpmath.mpf(-3) / 20)),
        ("(-2)^pi", lambda: mpmath.power(-2, mpmath.pi)),
        ("conj(2 - w(9))^-3", lambda: (2 - mpmath.expjpi(mpmath.mpf(2) / 9)) ** -3),
    ],
)
def test_forty_digits(text, expected):
    number = value(text)
    with mpmath.workdps(60):
        exact = mpmath.mpc(expected())
        for found in (number, value(scalar_text(number))):
            re, im = (mpmath.mpf(part.numerator) / part.denominator for part in scalars.to_fractions(found))
            assert abs(mpmath.mpc(re, im) - exact) < 1e-40 * abs(exact)
        assert scalars.is_real(number) == (exact.imag == 0)
        assert scalars.to_complex(number) == complex(exact)


def test_residues_respect_the_arithmetic():
    p = 2521
    a, b = scalars.root(5, 2), scalars.add(scalars.root(8), Fraction(1, 3))
    x, y = pow(17, 2 * 2520 // 5, p), pow(17, 2520 // 8, p) + pow(3, -1, p)
    assert scalars.to_residue(scalars.divide(scalars.subtract(a, b), b), p) == (x - y) * pow(y, -1, p) % p
    assert scalars.to_residue(scalars.sqrt(2), 17) == 6
    total = 0
    for _ in range(3000):
        total = scalars.add(total, a)
    assert scalars.to_residue(total, p) == 3000 * x % p


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/2", 9),
        ("0.25", 13),
        ("w(16)", 3),
        ("1j", 4),
        ("sqrt(2)", 6),
        ("sqrt(-1)", 4),
        ("sqrt(225)", 15),
        ("sqrt(8) - 2 * sqrt(2)", 10),
        ("w(16)^-1", 6),
        ("if w(4)^2 == -1 then 1 else 0", 1),
    ],
)
def test_numbers_modulo_17(text, expected):
    assert matrix(f"Mat([[{text}]])", dtype="mod:17").tolist() == [[expected]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("F(5)", "no root of unity of order 5"),
        ("T(6, 2)", "no root of unity of order 6"),
        ("w(3) * I(1)", "no root of unity of order 3"),
        ("I(2) / 34", "multiple of 17"),
        ("Diag([1 / (w(4) - 13)])", "division by zero"),
        ("sqrt(3) * I(1)", "no square root"),
        ("pi * I(1)", "no value modulo 17"),
        ("inverse(Diag([17]))", "singular modulo 17"),
        ("param complex h[2]", "no meaning"),
        *(
            (text, "no meaning")
            for text in ("conj(I(2))", "RC(I(2))", "RDFT(4)", "IRDFT(4)", "DCT(4)", "DST(4)")
        ),
    ],
)
def test_refusals_modulo_17(text, cause):
    error = refusal(text, dtype="mod:17")
    assert cause in error.cause and error.place


@pytest.mark.parametrize("order", [1, 2, 3, 8, 12, 360, 2**40])
def test_roots_of_unity(order):
    exponents = np.arange(-50, 400) * (order // 360 + 1)
    roots = roots_of_unity(order, exponents)
    assert np.abs(roots - [cmath.exp(-2j * cmath.pi * (e % order) / order) for e in exponents]).max() < 2e-15
    assert (roots == roots_of_unity(order, -exponents).conj()).all()
    assert set(roots[4 * exponents % order == 0].tolist()) <= {1, -1, 1j, -1j}


def test_number_theory():
    for n in range(1, 200):
        assert numbers.divisors(n) == [d for d in range(1, n + 1) if n % d == 0]
        assert numbers.is_prime(n) == (len(numbers.divisors(n)) == 2)
        assert np.prod(numbers.prime_factors(n)) == n
    assert [numbers.primitive_root(p) for p in (2, 3, 41, 3329, 2**31 - 1)] == [1, 2, 6, 3, 7]
    for p in (3, 5, 97, 257):
        squares = {a * a % p: a for a in range(p // 2 + 1)}
        assert [numbers.square_root_modulo(a, p) for a in range(p)] == [squares.get(a) for a in range(p)]


@pytest.mark.parametrize("n", [1, 2, 12, 45, 105])
def test_cyclotomic_polynomials_multiply_to_a_binomial(n):
    product = [1]
    for d in numbers.divisors(n):
        product = np.convolve(product, [*numbers.cyclotomic(d), 1])
    assert product.tolist() == [-1, *[0] * (n - 1), 1]


@pytest.mark.parametrize("text", ["int", "mod:1", "mod:", "mod:-7", "mod:2^65", "mod:" + "9" * 5000])
def test_bad_dtypes(text):
    with pytest.raises(Error):
        parse_dtype(text)
