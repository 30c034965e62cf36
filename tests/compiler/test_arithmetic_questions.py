"""What each kind of number answers, against brute force where there is one."""

import numpy as np
import pytest

from tpcc.kernel.arithmetic import Modular
from tpcc.kernel.dtypes import parse_dtype


@pytest.mark.parametrize("prime", [2, 7, 17, 97])
def test_a_prime_field_has_the_roots_that_a_search_finds(prime):
    orders = {next(n for n in range(1, prime) if pow(a, n, prime) == 1) for a in range(1, prime)}
    assert {n for n in range(1, 200) if Modular(prime).has_root(n, parts=1)} == orders


def test_the_extension_of_a_prime_field_offers_powers_of_two():
    assert [n for n in range(1, 100) if Modular(23).has_root(n, parts=2)] == [1, 2, 4, 8]


def test_real_numbers_lack_roots_but_have_transforms():
    real, composite = parse_dtype("float32").arithmetic, Modular(15)
    assert not real.has_root(4, parts=1)
    assert real.can_transform(4, parts=1)
    assert not composite.can_transform(2, parts=1)
    assert [n for n in range(1, 8) if composite.can_divide_by(n)] == [1, 2, 4, 7]


@pytest.mark.parametrize(
    ("name", "epsilon", "unit"),
    [("complex64", 2**-23, 1), ("float64", 2**-52, 1), ("cq15", 2**-15, 2**-15), ("mod:17", 0, 1)],
)
def test_the_last_place_and_the_unit(name, epsilon, unit):
    arithmetic = parse_dtype(name).arithmetic
    assert (arithmetic.epsilon, arithmetic.unit) == (epsilon, unit)


@pytest.mark.parametrize("modulus", [17, 2**63, 2**64 - 59, 2**64])
@pytest.mark.parametrize("kind", [np.int8, np.int64, np.uint8, np.uint64, object])
def test_any_integers_reduce_exactly(modulus, kind):
    limits = np.iinfo(np.int64 if kind is object else kind)
    integers = [limits.min, 0, 100, limits.max]
    assert Modular(modulus).reduced(np.array(integers, kind)).tolist() == [n % modulus for n in integers]


def test_only_integers_reduce():
    assert Modular(17).reduced(np.array([1.0])) is None
    assert Modular(17).reduced(np.array([1, None])) is None
