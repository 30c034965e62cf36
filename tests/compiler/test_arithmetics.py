"""Each arithmetic by itself: its graphs are evaluated here, with no pass and no C."""

import random
from fractions import Fraction

import numpy as np
import pytest

from tpcc.codelet.arithmetic import Storage
from tpcc.codelet.expand import arithmetic_for
from tpcc.codelet.schedule import schedule
from tpcc.ir.graph import Graph
from tpcc.ir.ranges import Range
from tpcc.ir.rings import Ring
from tpcc.kernel.dtypes import DOUBLE, Q15, Q31, Q63, UINT16, UINT32, UINT64, UINT64_AND_DOUBLES

GIVEN = Storage(is_given=True)

FLOATING = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "neg": lambda a: -a,
    "keep": lambda a, b: a if b > 0 else 0,
    "fma": lambda a, b, c: a * b + c,
    "fms": lambda a, b, c: a * b - c,
    "fnma": lambda a, b, c: c - a * b,
}


def in_lanes(bits):
    word = 1 << bits

    def reduce(a, b):
        assert b <= word // 2 and a < 2 * b
        return a if a < b else a - b

    wrapping = {name: lambda a, b, f=FLOATING[name]: f(a, b) % word for name in ("add", "sub", "mul")}
    others = {
        "mulhi": lambda a, b: a * b >> bits,
        "and": lambda a, b: a & b,
        "below": lambda a, b, c: c * (a < b),
    }
    return wrapping | others | {"reduce": reduce} | IN_DOUBLES


def as_double(bits):
    return np.uint64(bits).view(np.float64).item()


def whole(number):
    """The bits of a double, which must hold this integer exactly."""
    assert number == int(number) and abs(number) <= 2**53
    return np.float64(number).view(np.uint64).item()


def remainder(a, b, modulus, reciprocal):
    rounded = a * b
    near = int(rounded) - round(rounded * reciprocal) * int(modulus)
    whole(near)
    return whole(near + int(a) * int(b) - int(rounded))


IN_DOUBLES = {
    "add_doubles": lambda a, b: whole(int(as_double(a)) + int(as_double(b))),
    "sub_doubles": lambda a, b: whole(int(as_double(a)) - int(as_double(b))),
    "mul_doubles": lambda *operands: remainder(*map(as_double, operands)),
    "reduce_doubles": lambda a, *divisor: remainder(as_double(a), 1.0, *map(as_double, divisor)),
}


def signed(bits):
    """Operations that must not overflow."""

    def checked(operation):
        def result(*operands):
            value = operation(*operands)
            assert -(1 << bits - 1) <= value < 1 << bits - 1
            return value

        return result

    def product(a, b):
        assert all(-(2**31) <= operand < 2**31 for operand in (a, b))
        return a * b

    operations = FLOATING | {
        "mul": product,
        "and": lambda a, b: a & b,
        "saturate": lambda a, b, c: min(max(a, b), c),
    }
    operations |= {"shift_left": lambda a, n: a << n, "shift_right": lambda a, n: a >> n}
    return {name: checked(operation) for name, operation in operations.items()}


def evaluate(graph, root, inputs, operations):
    values = {}
    for number in schedule(graph, [root]):
        operation, operands, detail = graph.nodes[number]
        if operation in ("load", "literal"):
            values[number] = inputs[detail] if operation == "load" else detail
        elif operation == "double":
            values[number] = np.float64(detail).view(np.uint64).item()
        else:
            values[number] = operations[operation](
                *(values[o] for o in operands), *[detail] * ("shift" in operation)
            )
    return values[root]


def random_expression(arithmetic, rng, inputs, constant, storage=GIVEN):
    """A value, and its exact result."""
    pool = [
        (arithmetic.loaded(arithmetic.graph.add("load", detail=i), storage), x) for i, x in enumerate(inputs)
    ]
    for _ in range(12):
        (a, x), (b, y), c = rng.choice(pool), rng.choice(pool[-4:]), constant()
        options = [
            (arithmetic.add(a, b), x + y),
            (arithmetic.add(arithmetic.negate(a), b), y - x),
            (arithmetic.scale(b, arithmetic.constant(c)[0]), c * y),
            (arithmetic.multiply(pool[0][0], b), inputs[0] * y),
        ]
        pool.append(rng.choice(options[:2] + options))
    return pool[-1]


def operations_of(graph, root):
    return sorted(n.operation for n in map(graph.nodes.__getitem__, graph.users([root])) if n.operands)


def loads(arithmetic, count, storage=GIVEN):
    return [arithmetic.loaded(arithmetic.graph.add("load", detail=i), storage) for i in range(count)]


@pytest.mark.parametrize("fused", [False, True])
def test_floating_expressions_keep_their_value(fused):
    for rng in map(random.Random, range(200)):
        arithmetic = arithmetic_for(Ring(DOUBLE), Graph(), fused)
        inputs = [Fraction(rng.randint(-64, 64), 32) for _ in range(4)]
        value, exact = random_expression(arithmetic, rng, inputs, lambda r=rng: Fraction(r.randint(-6, 6), 3))
        root = arithmetic.stored(value, GIVEN)
        if fused:
            arithmetic.graph.fuse_multiplications([root], with_fms=True)
        assert evaluate(arithmetic.graph, root, [*map(float, inputs)], FLOATING) == pytest.approx(
            exact, abs=1e-11
        )


def test_floating_signs_and_common_factors_are_paid_once():
    arithmetic = arithmetic_for(Ring(DOUBLE))
    three = arithmetic.constant(3)[0]
    a, b = (arithmetic.scale(value, three) for value in loads(arithmetic, 2))
    assert operations_of(
        arithmetic.graph, arithmetic.stored(arithmetic.add(arithmetic.negate(a), b), GIVEN)
    ) == [
        "mul",
        "sub",
    ]
    assert arithmetic.add(a, arithmetic.negate(a)) is None


def test_floating_products_fuse_with_their_sums():
    arithmetic = arithmetic_for(Ring(DOUBLE), fused=True)
    a, b, c = loads(arithmetic, 3)
    two, three = (arithmetic.constant(k)[0] for k in (2, 3))
    root = arithmetic.stored(
        arithmetic.add(arithmetic.add(arithmetic.scale(a, two), arithmetic.scale(b, three)), c), GIVEN
    )
    arithmetic.graph.fuse_multiplications([root], with_fms=True)
    assert operations_of(arithmetic.graph, root) == ["fma", "fma"]


def test_a_mask_clears_an_infinity():
    arithmetic = arithmetic_for(Ring(DOUBLE))
    root = arithmetic.stored(arithmetic.masked(*loads(arithmetic, 2)), GIVEN)
    assert [evaluate(arithmetic.graph, root, [np.inf, mask], FLOATING) for mask in (0, 1)] == [0, np.inf]


@pytest.mark.parametrize(
    ("scalar", "modulus"),
    [
        *((UINT16, modulus) for modulus in (2, 6, 3329, 21845, 32749, 32766, 32769, 65534, 65535, 2**16)),
        *((UINT32, modulus) for modulus in (3, 3329, 998244353, 2**31 - 1, 2**31, 2**31 + 2, 2**32 - 1)),
        *(
            (UINT64, modulus)
            for modulus in (2**61 - 1, 2**63 - 2, 2**63 + 1, 2**64 - 2**32 + 1, 2**64 - 2, 2**64)
        ),
        *((UINT64_AND_DOUBLES, modulus) for modulus in (2**32 + 1, 10**14, 2**50 - 27, 2**51 - 1)),
    ],
    ids=lambda value: str(getattr(value, "bits", value)),
)
def test_modular_expressions_never_overflow_their_lanes(scalar, modulus, few):
    ring, bits = Ring(scalar, modulus), scalar.bits
    for rng in map(random.Random, few(range(200), 80)):
        arithmetic = arithmetic_for(ring)
        inputs = [rng.choice([0, modulus - 1, modulus - 1, rng.randrange(modulus)]) for _ in range(4)]
        value, exact = random_expression(
            arithmetic, rng, inputs, lambda r=rng: r.choice([-1, 2, r.randrange(modulus)])
        )
        root = arithmetic.stored(value, GIVEN)
        assert evaluate(arithmetic.graph, root, inputs, in_lanes(bits)) == exact % modulus


def test_modular_sums_are_reduced_only_when_they_must_be():
    counts = []
    for modulus in (3329, 2**31 - 1):
        arithmetic = arithmetic_for(Ring(UINT32, modulus))
        a, b, c, d = loads(arithmetic, 4)
        _, node = arithmetic.add(arithmetic.add(a, b), arithmetic.add(c, d))
        counts.append(operations_of(arithmetic.graph, node).count("reduce"))
    assert counts == [0, 2]


def test_a_modular_table_holds_what_its_product_needs():
    modulus, factor, x = 998244353, 123456789, 2**32 - 1
    arithmetic = arithmetic_for(Ring(UINT32, modulus))
    columns = [
        int(arithmetic.table_column(np.array(factor), column)) for column in range(arithmetic.TABLE_COLUMNS)
    ]
    value = arithmetic.tabled(
        *loads(arithmetic, 1), lambda column: arithmetic.graph.add("load", detail=1 + column)
    )
    root = arithmetic.stored(value, GIVEN)
    assert evaluate(arithmetic.graph, root, [x, *columns], in_lanes(32)) == factor * x % modulus


@pytest.mark.parametrize(("scalar", "fraction_bits"), [(Q15, 15), (Q31, 15), (Q31, 31), (Q63, 31)])
def test_fixed_point_expressions_never_overflow_their_registers(scalar, fraction_bits):
    one = 1 << fraction_bits
    storage = Storage(True, Q31 if fraction_bits == 31 else Q15, range=Range(1, 1, 1, 1, unit=-fraction_bits))
    result = storage._replace(range=storage.range._replace(peak=1e9))
    for rng in map(random.Random, range(300)):
        arithmetic = arithmetic_for(Ring(scalar))
        inputs = [rng.choice([-one, one - 1, rng.randrange(-one, one), rng.randint(-9, 9)]) for _ in range(4)]
        # Constants that every width holds exactly leave only the rounding of the data.
        value, exact = random_expression(
            arithmetic,
            rng,
            [Fraction(x, one) for x in inputs],
            lambda r=rng: Fraction(r.randint(-300, 300), 256),
            storage,
        )
        found = evaluate(
            arithmetic.graph, arithmetic.stored(value, result), inputs, signed(scalar.register_bits)
        )
        # A product of several constants is rounded to the lanes' own digits.
        allowed = 0.51 if scalar.bits > fraction_bits + 1 else 6
        assert abs(found - min(max(exact * one, -one), one - 1)) <= allowed
