"""What the front end makes of a family over a range. No C is built here."""

from random import Random

import numpy as np
import pytest
import scipy.fft

from tests.support.range_references import expected
from tpcc.errors import Error
from tpcc.formula.interpreter import dense
from tpcc.formula.numbers import is_prime
from tpcc.kernel.any_size import AnySize
from tpcc.kernel.options import Options
from tpcc.kernel.range_text import formula_text
from tpcc.kernel.request import Request
from tpcc.pipeline import chosen_kernels, read
from tpcc.plan.option_checks import check_interface


def kernels(text, **settings):
    request = Request(text, **settings)
    return chosen_kernels(request, read(request))


def family(formula, before="", sizes="2..2^24", **settings):
    return kernels(f"{before}\nkernel k = {formula} for n in {sizes}", **settings)


NORMS = ["backward", "ortho", "forward"]
PLAIN = [f'{name}(n, norm="{norm}")' for name in ("F", "IF", "RDFT", "IRDFT") for norm in NORMS]
COSINES = [
    f'{name}(n, {type}, "{norm}")' for name in ("DCT", "DST") for type in (1, 2, 3, 4) for norm in NORMS
]
SPELLINGS = [
    "DHT(n)", "DFT(n, 1)", "F(k=1, n=n)", "F([n])", "F(n)/sqrt(n)", "sqrt(2/n) * DCT(n, 4)", "n * IRDFT(n)",
    "n^-0.5 * F(n)", "-F(n)", "-n * DST(n)", "inverse(F(n))", "F(n)^-1", "inverse(3j * IF(n) / n)",
    "conj((1 + 2j) * F(n))", "transpose(F(n))", "inverse(DHT(n))", "DHT(n) / n^2 * pi", "1j * RDFT(n)",
    "DCT(n, 1) / (2*n - 2)", "DST(n, 1) / sqrt(2 * (n + 1))", "sqrt(-n) * F(n)", "(n + n) * F(2 * n / 2)",
    "F(n) / sqrt(rows(F(n)))", "0 * F(n)", "2 * 3 / n * 5 * DCT(n)", "if 1 < 2 then F(n) else WHT(n)",
    "[F(n), IF(n)][1]", "$F_n$", r"$\frac{1}{\sqrt{n}} \mathrm{DFT}_n$", "$F_n^{-1}$", "$F_n^H$",
    *[f"inverse({each})" for each in COSINES],
    *[f"transpose({each})" for each in COSINES if "ortho" in each],
]  # fmt: skip


@pytest.mark.parametrize("formula", PLAIN + COSINES + SPELLINGS)
def test_the_recognized_transform_is_the_formula(formula):
    script = read(Request(f"kernel k = {formula} for n in 2..2^24"))
    for n in (2, 7, 12):
        member = script.ranges["k"].member(n)
        identity = np.eye(member.shape[1])
        assert member.shape == member.any_size.shape(n)
        assert np.allclose(dense(member.formula), expected(member.any_size, n, identity).T, atol=1e-12)


def test_the_reference_is_scipys():
    x = np.arange(6.0)
    assert np.allclose(
        expected(family('DCT(n, 1, "ortho")')[0].any_size, 6, x), scipy.fft.dct(x, 1, norm="ortho")
    )


@pytest.mark.parametrize(
    ("formula", "before", "defines", "form"),
    [
        ("unitary(F(n))", "unitary(A) = A / sqrt(cols(A))", {}, ("F", -1, "ortho", 1, 0)),
        ("c(n)", "c(m, t=3) = DCT(type=t, n=m)", {}, ("DCT", 3, "none", 1, 0)),
        ("g * F(n, s)", "s = -1", {"g": "2", "s": "1"}, ("F", 1, "none", 2, 0)),
        ("F(n)", "F(n) = DHT(n)", {}, ("DHT", 0, "none", 1, 0)),
        ("F(n) / sqrt(n)", "sqrt(a) = a", {}, ("F", -1, "full", 1, 0)),
        ("scaled(F(n))", "n = 4; scaled(A) = n * A", {}, ("F", -1, "none", 4, 0)),
        ("F(n)", "", {"k": "n * IF(n)"}, ("F", 1, "none", 1, 0)),
        ("n * RDFT(n)", "", {}, ("RDFT", 0, "none", 1, 2)),
    ],
)
def test_names_mean_what_the_file_says(formula, before, defines, form):
    found = {member.any_size for member in family(formula, before, defines=defines)}
    assert found == {AnySize(range(2, 2**24 + 1), *form)}


def test_a_member_on_demand_ignores_later_definitions():
    (member,) = kernels("kernel k = F(n) for n in 1..999; F(n) = I(n)", kernel="my_k[4]", prefix="my_")
    assert (member.name, member.member) == ("my_k", 4)
    assert np.allclose(dense(member.formula), np.fft.fft(np.eye(4)))


@pytest.mark.parametrize(
    "formula",
    [
        "F(n) * (if n == 777 then 2 else 1)", "F(n) * (if n < 9999 then 1 else 2)", "F(2*n)", "F(n + 1)",
        "F(n) * ((n - 777) / (n - 777))", "F(n) * min(n, 5000)", "F(n) * (n % 1000)", "F(n) * (n // 1)",
        "F(n) * F(n)", "F(n) + F(n)", "F(n) ⊗ I(2)", "F([n, 2])", "F(n, 3)", "F(n, n - 1)", "WHT(n)",
        "F(8)", "n", "n * F(8)", "F(n) / (n + 1)", "F(n) * n^(1/3)", "F(n) * 2^n", "F(n) * log(n)", "F(n)^2",
        "transpose(DCT(n))", "transpose(RDFT(n))", "inverse(RDFT(n))", "RC(F(n))", "t * F(n)", "2 / F(n)",
        "stream(F(n), 1, 1)", "F(n) * len(1..n)", "F(n) * sum([n, 1])", "DCT(n, 1) / sqrt(2*n - 2)",
        "F(n) * where(n - 777, 1, 2)", "tensor(F(n), I(2))", "F(n) * (if [n] == [777] then 2 else 1)",
        "MDCT(n)", "$F_{2n}$", "$F_n^2$", "F(n) * rows(RDFT(n))",
    ],
)  # fmt: skip
def test_any_other_formula_is_refused(formula):
    with pytest.raises(Error) as caught:
        family(formula, "param t")
    assert caught.value.place.line == 2
    assert "list the sizes" in caught.value.hint


@pytest.mark.parametrize(
    ("formula", "sizes", "settings", "cause"),
    [
        ("F(n)", "0..999", {}, "starts at 1 or later, not at 0"),
        ("F(n)", "1..2^30 + 1", {}, r"ends at 2\^30 or sooner"),
        ("F(n)", "1..2^99", {}, r"ends at 2\^30 or sooner"),
        ("F(n)", "4096..1", {}, r"4096\.\.1 is empty"),
        ("DCT(n, 1)", "1..999", {}, "at least 2 points"),
        ("DCT(n, 5)", "1..999", {}, "1, 2, 3 or 4"),
        ('F(n, norm="orto")', "1..999", {}, "no norm 'orto'"),
        ("F(n) / 0", "1..999", {}, "zero"),
        ("F(n)", "[2 * i for i in 1..300]", {}, "from 1 to 255 members"),
        ("F(n)", "1..999", {"kernel": "k[1000]"}, "no member 1000"),
        ("F(n)", "1..999", {"dtype": "float64"}, "complex entries"),
        ("0 * F(n)", "1..999", {"dtype": "float64"}, "complex entries"),
        ("1j * DCT(n)", "1..999", {"dtype": "float32"}, "not real"),
        ("n^6 * F(n)", "1..2^24", {"dtype": "complex64"}, "n = 16777216 overflows complex64"),
        ("1e400 * F(n)", "1..999", {}, "too large"),
        ("F(n)", "1..999", {"dtype": "mod:17"}, "does not combine with mod:17"),
        ("DCT(n)", "1..999", {"dtype": "q15"}, "does not combine with q15"),
    ],
)
def test_errors(formula, sizes, settings, cause):
    with pytest.raises(Error, match=cause) as caught:
        family(formula, sizes=sizes, **settings)
    assert caught.value.place.line == 2


@pytest.mark.parametrize(
    "option",
    [
        {"layout": "split"}, {"x_type": "int16"}, {"y_type": "float16"}, {"ranks": 2}, {"threads": 2},
        {"tables": "const"}, {"algorithm": "rader"}, {"radix": 4}, {"as_written": True},
    ],
)  # fmt: skip
def test_options_that_do_not_combine(option):
    flag = "--" + next(iter(option)).replace("_", "-")
    with pytest.raises(Error, match=f"k is a family over a range, which does not combine with {flag}"):
        check_interface(family("F(n)"), Options(**option))


def test_a_short_range_is_a_list():
    assert [(each.member, each.any_size) for each in family("I(n)", sizes="1..255")] == [
        (n, None) for n in range(1, 256)
    ]
    assert family("F(n)", "sizes = 1..256", sizes="sizes")[0].any_size.sizes == range(1, 257)


@pytest.mark.parametrize(("first", "last"), [(1, 256), (1, 2**30), (5000, 9000), (2**29 + 1, 2**30)])
def test_the_samples_have_each_kind_of_size(first, last):
    sizes = [member.member for member in family("RDFT(n)", sizes=f"{first}..{last}")]
    assert sizes[0] == first and len(sizes) <= 5 and max(sizes) <= min(last, 2 * max(first, 200))
    assert any(n > 1 and n.bit_count() == 1 for n in sizes)
    assert any(n % 30 == 0 for n in sizes)
    assert any(n > 100 and is_prime(n) for n in sizes)


@pytest.mark.parametrize("formula", PLAIN + COSINES + SPELLINGS[:24])
def test_the_standard_text_and_the_adjoint(formula):
    any_size = family(formula, sizes="2..300")[0].any_size
    forms = [(any_size, lambda A: A), (any_size.conjugated(), np.conj), (any_size.transposed(), np.transpose)]
    matrix = expected(any_size, 6, np.eye(any_size.shape(6)[1])).T
    for form, change in forms:
        if form:
            (kernel,) = kernels(formula_text(form, 6))
            assert np.allclose(dense(kernel.formula), change(matrix), atol=1e-12)


def random_scale(generator, depth):
    if not depth:
        return generator.choice(
            ["n", "n", "n", "2", "3", "1", "(-1)", "0.5", "1j", "pi", "(n + 1)", "(n - 1)"]
        )
    a, b = random_scale(generator, depth - 1), random_scale(generator, generator.randrange(depth))
    exponent = generator.choice(["2", "-1", "0.5", "-0.5", "1.5", "0", "(1/4)"])
    forms = [f"({a} {sign} {b})" for sign in "**//+-"]
    return generator.choice([*forms, f"sqrt({a})", f"conj({a})", f"(-{a})", f"({a}^{exponent})"])


def random_matrix(generator, depth):
    if not depth:
        return generator.choice([*PLAIN, *COSINES, "DHT(n)", "F(n, 1)"])
    A, scale = random_matrix(generator, depth - 1), random_scale(generator, generator.randrange(3))
    calls = [f"{name}({A})" for name in ("inverse", "conj", "transpose")]
    return generator.choice([*calls, f"({scale} * {A})", f"({A} * {scale})", f"({A} / {scale})", f"(-{A})"])


@pytest.mark.parametrize("seed", range(4))
def test_whatever_random_formula_is_accepted_is_recognized_rightly(seed, few):
    generator, accepted = Random(seed), 0
    trials = few(range(500), 40)
    for _ in trials:
        formula = random_matrix(generator, generator.randint(1, 3))
        try:
            any_size = family(formula, sizes="2..300")[0].any_size
        except Error:
            continue
        accepted += 1
        for n in (2, 5, 8):
            (kernel,) = kernels(f"n = {n}; kernel k = {formula}")
            matrix = expected(any_size, n, np.eye(kernel.shape[1])).T
            assert np.abs(dense(kernel.formula) - matrix).max() <= 1e-12 * np.abs(matrix).max(), formula
    assert accepted > len(trials) / 4
