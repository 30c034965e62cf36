"""Under a modulus: powers too long to keep, and floats that come from Python."""

import warnings
from fractions import Fraction

import numpy as np
import pytest

from tests.language.language_support import kernel, matrix, read, refusal, warnings_of
from tests.support.toolchains import sampled
from tpcc import limits
from tpcc.formula.interpreter import entries
from tpcc.kernel.defines import as_texts

P, WIDE = 2013265921, 2**64 - 59
MODULAR = {"dtype": f"mod:{P}"}


@pytest.mark.parametrize(
    "case", sampled([(31, 2048, 50_000), (31, 16384, None), (3, 65536, None)], (31, 2048, 50_000)), ids=str
)
def test_a_table_of_powers(case, monkeypatch):
    base, n, steps = case
    monkeypatch.setattr(limits, "STEPS", steps or limits.STEPS)
    formula = kernel(f"Diag([{base}^k for k in 0..{n - 1}])", **MODULAR).formula
    assert entries(formula.entries, modulus=P).tolist() == [pow(base, k, P) for k in range(n)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("31^16383", 1371417152),
        ("31^-16383", pow(31, -16383, P)),
        ("-(2/3)^100000 + 1", 1 - pow(2, 100000, P) * pow(3, -100000, P)),
        ("31^10000 * 31^10000 / 5", pow(31, 20000, P) * pow(5, -1, P)),
        ("(31^20000)^3 * w(2)", -pow(31, 60000, P)),
        ("3^(2^80)", pow(3, 2**80, P)),
        (f"31^20000 % {P} % 1000", pow(31, 20000, P) % 1000),
        # These need the true integer.
        ("2^2000 % 7 + 2^2000 // 2^1999", 2**2000 % 7 + 2),
        ("[5, 6][31^500 - 31^500 + 1]", 6),
        (f"(if {P} + 1 == 1 then 1 else 2) + (if 31^500 > {P} then 10 else 20)", 12),
        (f"2^({P} + 1)", 4),
    ],
)
def test_long_numbers_have_their_residues(text, expected):
    assert matrix(f"({text}) * I(1)", **MODULAR).tolist() == [[expected % P]]


@pytest.mark.parametrize(
    "use",
    [
        "I(x)",
        "2^x",
        "[1][x]",
        "x == 1",
        "x != x + 1",
        "x > 0",
        "x % 7",
        "x // 2",
        "sqrt(x)",
        "w(4, x)",
        f"x / 2 % {P}",
    ],
)
def test_a_residue_never_stands_in_for_the_integer(use):
    assert "limit" in refusal(f"x = 31^16383; y = {use}", **MODULAR).cause


def test_a_long_number_is_divided_only_by_a_unit():
    assert "no inverse" in refusal("(3^70000 - 1) / 2 * I(1)", dtype="mod:2^64").cause
    assert "65,536 bits" in refusal("31^16383 * I(1)").cause


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.array([2.0**62, -(2.0**70), 3.0]), [2**62, -(2**70), 3]),
        ([1e23, np.float64(2.0**62)], [99999999999999991611392, 2**62]),
        (np.array([2.0**62, 1e20], np.float32), [2**62, 100000002004087734272]),
        (np.array([2.0**70], np.longdouble), [2**70]),
        (np.array([2.0**62], np.complex64), [2**62]),
        ((Fraction(2**62), 10**30), [2**62, 10**30]),
    ],
)
def test_a_float_that_is_an_integer_is_that_integer(value, expected):
    options = {"defines": as_texts({"h": value}), "dtype": f"mod:{WIDE}"}
    assert matrix("Mat([h])", **options).tolist() == [[n % WIDE for n in expected]]
    assert not warnings_of("Mat([h])", **options)


def test_both_parts_of_a_complex_float_are_exact():
    defines = as_texts({"a": 2.0**62, "z": complex(0.1, -(2.0**62))})
    assert read("assert [a, z] == [2^62, 1/10 - 2^62 * 1j]", defines=defines).asserts == 1


@pytest.mark.parametrize("value", [0.1, [[1, 0.1]], np.array([0.1 + 0j])], ids=str)
def test_another_float_is_its_decimal_and_warns_under_a_modulus(value):
    defines = as_texts({"h": value})
    text = f"assert h == {np.array(value).real.tolist()}"
    (warning,) = warnings_of(text, defines=defines, **MODULAR)
    assert "h holds a float that is no integer" in warning
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read(text, defines=defines)
        read(text, defines={"h": str(np.array(value).real.tolist())}, **MODULAR)
