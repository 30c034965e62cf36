"""Circulant, Conv and Toeplitz by every algorithm, against their definitions in long double."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.linalg

import tpcc
from tests.support.catalog import translated
from tests.support.toolchains import ROOT
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Diag

# In ε. The nested algorithms evaluate polynomials away from the unit circle, which costs digits.
LIMITS = {
    None: 5,
    "direct": 10,
    "fft": 5,
    "overlap-save": 5,
    "f-circulant": 10,
    "agarwal-cooley": 100,
    "winograd": 100,
    "split-nesting": 100,
}
FULL = pytest.mark.full


@dataclass(frozen=True)
class Case:
    kind: str
    taps: int
    size: int = 0
    """The length of x for Conv, and of the first row for Toeplitz."""
    f: complex = 1
    constant: bool = False

    def __str__(self):
        shape = f"{self.taps}-f{self.f}" if self.kind == "Circulant" else f"{self.taps}x{self.size}"
        return f"{self.kind}-{shape}-{'constant' if self.constant else 'param'}"


def random_list(generator, n, dtype):
    """Multiples of 1/1024, which text and every dtype hold exactly."""
    parts = generator.integers(-1024, 1025, (2, n)) / 1024
    return (parts[0] + 1j * parts[1] if "complex" in dtype else parts[0]).astype(dtype)


def definition(case, lists, x):
    h, x = lists["h"].astype(np.clongdouble), x.astype(np.clongdouble)
    if case.kind == "Toeplitz":
        return scipy.linalg.toeplitz(h, lists["r"].astype(np.clongdouble)) @ x
    product = np.convolve(h, x)
    if case.kind == "Conv":
        return product
    return product[: len(x)] + case.f * np.append(product[len(x) :], 0)


def error_in_eps(y, expected):
    return float(np.linalg.norm(y - expected) / np.linalg.norm(expected) / np.finfo(y.dtype).eps)


def check(case, dtype, algorithm=None, **options):
    generator = np.random.default_rng(case.taps)
    lists = {"h": random_list(generator, case.taps, dtype)}
    if case.kind == "Toeplitz":
        lists["r"] = random_list(generator, case.size, dtype)
    second = {"Circulant": case.f, "Conv": case.size, "Toeplitz": "r"}[case.kind]
    params, defines = ({}, lists) if case.constant else (lists, {})
    text = "".join(f"param {name}[{len(values)}]\n" for name, values in params.items())
    text += f"{case.kind}(h, {second})"
    kernel = tpcc.compile(text, dtype=dtype, algorithm=algorithm, defines=defines, **options)
    x = random_list(generator, kernel.shape[1], dtype)
    y = kernel(x, **params)
    assert error_in_eps(y, definition(case, lists, x)) <= LIMITS[algorithm]
    assert np.array_equal(kernel.prepare(**params)(x), y)


TINY_CASES = [
    (Case("Circulant", 6), "float32"),
    pytest.param(Case("Circulant", 8, f=-1, constant=True), "complex128", marks=FULL),
]


@pytest.mark.parametrize("algorithm", [name for name in LIMITS if name])
@pytest.mark.parametrize(("case", "dtype"), TINY_CASES, ids=str)
def test_every_algorithm(case, dtype, algorithm):
    check(case, dtype, algorithm)


SMALL_CASES = [
    *(Case("Circulant", n, constant=n % 2 == 0) for n in (1, 2, 3, 4, 5, 7, 9, 15, 16, 17, 30, 45, 64)),
    *(Case("Circulant", n, f=f) for n, f in ((1, 5), (2, 0), (7, -1), (16, -1), (16, 3), (20, 0), (32, -2))),
    *(Case("Circulant", 16, f=f, constant=True) for f in (2**20, 2**-20)),
    *(Case("Conv", taps, n) for taps, n in ((1, 1), (1, 9), (9, 1), (5, 12), (40, 3), (17, 100))),
    Case("Conv", 6, 11, constant=True),
    *(Case("Toeplitz", rows, cols) for rows, cols in ((1, 1), (1, 6), (6, 1), (30, 11))),
    Case("Toeplitz", 9, 14, constant=True),
]
LARGE_CASES = [
    *(Case("Circulant", n) for n in (97, 240, 1024)),
    Case("Circulant", 256, f=-1),
    Case("Circulant", 200, f=7, constant=True),
    Case("Conv", 65, 1000),
    Case("Toeplitz", 100, 300),
]


@FULL
@pytest.mark.parametrize("algorithm", LIMITS)
@pytest.mark.parametrize("dtype", ["float64", "complex64"])
@pytest.mark.parametrize("case", SMALL_CASES + LARGE_CASES, ids=str)
def test_every_algorithm_at_many_sizes(case, dtype, algorithm):
    check(case, dtype, algorithm)


@pytest.mark.parametrize("algorithm", [None, "fft", pytest.param("f-circulant", marks=FULL)])
@pytest.mark.parametrize("f", [1j, pytest.param(1 + 1j, marks=FULL)])
def test_f_may_be_complex(f, algorithm):
    check(Case("Circulant", 32, f=f), "complex128", algorithm)


@pytest.mark.parametrize(
    ("case", "dtype"),
    [
        (Case("Circulant", 512), "complex128"),
        (Case("Conv", 5000, 3), "float32"),
        *(
            pytest.param(case, dtype, marks=FULL)
            for dtype in ("float32", "float64", "complex64", "complex128")
            for case in (
                Case("Circulant", 8192, constant=True),
                Case("Circulant", 1001),
                Case("Circulant", 300, f=2**30),
                Case("Circulant", 1024, f=2**-30),
                Case("Conv", 300, 20_000),
                Case("Conv", 20_000, 300),
                Case("Toeplitz", 40, 20_000),
                Case("Toeplitz", 5000, 4),
            )
        ),
    ],
    ids=str,
)
def test_the_default_is_accurate(case, dtype):
    check(case, dtype)


@FULL
@pytest.mark.parametrize("target", ["scalar", "xmp", "dsp32", "portable"])
@pytest.mark.parametrize("case", [Case("Circulant", 512), Case("Conv", 70, 3000)], ids=str)
def test_other_targets(case, target):
    check(case, "float32", target=target)


@pytest.mark.parametrize(
    "options",
    [{"layout": "split"}, *(pytest.param({k: v}, marks=FULL) for k, v in (("radix", 4), ("threads", 2)))],
)
def test_toeplitz_params_are_joined_under_other_options(options):
    check(Case("Toeplitz", 30, 35), "complex64", "fft", **options)


def test_a_large_f_costs_nothing_where_the_taps_do_not_wrap():
    impulse, x = np.eye(1, 300)[0], random_list(np.random.default_rng(0), 300, "float64")
    y = tpcc.compile("param h[300]; Circulant(h, 10^12)")(x, h=impulse)
    assert error_in_eps(y, x) <= LIMITS[None]


@pytest.mark.parametrize(
    "formula",
    [
        "param h[65537]; Circulant(h, 3)",
        pytest.param("param h[30000]; Conv(h, 35000)", marks=FULL),
        pytest.param("param c[30000]; param r[35000]; Toeplitz(c, r)", marks=FULL),
    ],
)
def test_large_products_take_n_log_n_operations(formula):
    (code,) = translated(formula, "float32").codes
    assert code.adds + code.muls < 30 * 2**16 * 16


@pytest.mark.parametrize("n", [256, pytest.param(3840, marks=FULL)])
def test_a_written_filter_shares_its_middle_pass(n):
    text = f"param H[{n}]; IF({n}) * Diag(H) * F({n})"
    generator = np.random.default_rng(0)
    x, spectrum = (random_list(generator, n, "complex128") for _ in range(2))
    expected = np.fft.ifft(spectrum * np.fft.fft(x.astype(np.clongdouble)))
    assert error_in_eps(tpcc.compile(text)(x, H=spectrum), expected) <= LIMITS[None]
    (code,) = translated(text, "complex128").codes
    # Each transform has the same passes, so only a shared one makes the total odd.
    assert code.trips % 2 == 1
    assert "convolution-theorem" in [step.rule for step in code.rules]


def test_a_written_real_filter_has_one_pass_between_its_transforms():
    text = "param complex H[513]; IRDFT(1024) * RC(Diag(H)) * RDFT(1024)"
    whole, half = (translated(formula, "float64").codes[0] for formula in (text, "RC(F(512))"))
    assert whole.trips <= 2 * half.trips + 1


@pytest.mark.parametrize(
    ("p", "algorithm"),
    [
        (7, "split-nesting"),
        *(pytest.param(p, a, marks=FULL) for p in (3, 5, 11, 31, 181) for a in LIMITS if a),
    ],
)
def test_a_convolution_algorithm_reaches_prime_transforms(p, algorithm):
    x = random_list(np.random.default_rng(0), p, "complex128")
    y = tpcc.compile(f"F({p})", algorithm=algorithm)(x)
    assert error_in_eps(y, np.fft.fft(x.astype(np.clongdouble))) <= LIMITS[algorithm]
    (code,) = translated(f"F({p})", algorithm=algorithm).codes
    assert [step.rule for step in code.rules][:2] == ["rader", algorithm]


def test_the_reduction_of_45_points_takes_152_additions():
    (code,) = translated(ROOT / "examples/split_nesting.tp", target="scalar").codes
    assert (code.adds, code.muls) == (152, 0)


def test_split_nesting_of_45_points_takes_190_general_multiplications():
    taps = np.random.default_rng(0).integers(1, 10**6, 45).tolist()
    (code,) = translated(f"Circulant({taps})", "float64", target="scalar", algorithm="split-nesting").codes
    assert [node.rows for node in walk(code.formula) if isinstance(node, Diag)] == [190]
    assert code.muls <= 400
