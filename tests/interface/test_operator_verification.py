"""`tpcc verify` must pass right operators at their jumps and poles, and fail wrong ones."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.catalog import translated
from tests.support.toolchains import sampled
from tpcc.formula import interpreter
from tpcc.kernel.request import Request
from tpcc.operators.tolerance import sets
from tpcc.operators.tolerance.graph import allowed_results
from tpcc.pipeline import framed, read
from tpcc.runtime import operator_verification
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify

PRECISIONS = sampled(["float32", "float64"], "float32")


def built(text, dtype, after="", **options):
    (code,) = translated(text, dtype, **{"target": "scalar"} | options).codes
    code = replace(code, bodies={**code.bodies, "": ["{", *code.bodies[""], "}", after]})
    translation = framed([code], "")
    return code, *load(translation.signatures, translation.source, translation.header)


def definition(text, dtype):
    (kernel,) = read(Request(text, dtype=dtype)).kernels
    return kernel


def allowed(body, x, dtype="float32"):
    operator = definition(f"kernel k(x[{len(x)}]) = {body}", dtype).formula
    return allowed_results(operator, [np.array([x], float)], {}, np.finfo(dtype))[0, :, 0]


@pytest.mark.parametrize(
    ("body", "x", "inside", "outside"),
    [
        ("floor(x / 7 * 7)", [3], [2, 3], [2.5, 1, 4, np.nan]),
        ("floor(x)", [3], [3], [2]),
        ("round(x + 2)", [0.5], [2, 3], [2.5]),
        ("where(x / 7 * 7 > 3, 10, -10)", [3], [10, -10], [0]),
        ("where(x > 3, 10, -10)", [3], [-10], [10]),
        ("exp(5 * (x / 7 * 7 > 3))", [3], [1, np.exp(5)], [2]),
        ("angle((F(3) * x)[0])", [-1, -2, -3], [np.pi, -np.pi], [0, 3.14]),
        ("argmax(x / 7)", [5, 1, 2, 5], [0, 3], [1, 2]),
        ("argmax(x)", [1, 5, 2, 5], [1], [3]),
        ("argmax(x)", [9, np.nan, 2, np.nan], [1], [0, 3]),
        ("max(x)", [9, np.nan], [np.nan], [9]),
        ("sum(x > 0) == 2", [1, -1, 1], [1], [0]),
        ("sqrt(x / 7 * 7 - 3)", [3], [0, 1e-4, np.nan], [0.1, -1e-4]),
        ("x[0] * x[1]", [0, np.inf], [0, np.nan], [1]),
        ("x^0.5", [-np.inf], [np.inf, np.nan], []),
        ("sqrt(x)", [-1], [np.nan], [0, 1]),
        ("log(x)", [0], [-np.inf], [np.nan, -100]),
        ("1 / (x / 7 * 7 - 3)", [3], [np.inf, -np.inf, 1e7, -1e7], [0, 1000, np.nan]),
        ("exp(x)", [100], [np.inf], [3e38]),
        ("exp(x)", [-95], [0, np.exp(-95)], [1e-37]),
        ("cos(x / 7 * 7 - 3000)", [3000], [1], [0.99]),
    ],
)
def test_a_jump_allows_either_side_and_nothing_between(body, x, inside, outside):
    (values,) = allowed(body, x)
    assert sets.holds(values, np.array(inside, float)).all()
    assert not sets.holds(values, np.array(outside, float)).any()


def test_a_jump_that_a_transform_spreads_may_be_gathered_again():
    x = [3] + [0.25] * 255
    values = allowed("real(IF(256) * (2 * (F(256) * floor(x / 7 * 7))))", x)
    assert sets.holds(values[0], np.array([4, 6])).all()
    assert not sets.holds(values[1:], 0.01).any()


def test_a_matrix_passes_on_the_error_of_an_element_that_it_only_moves():
    x = np.linspace(-1, 1, 4000)
    values = allowed("(I(3998) ⊕ WHT(2)) * exp(x)", x, "float64")[:-2]
    assert sets.holds(values, np.exp(x[:-2]) * (1 + 4 * 2.0**-52)).all()


def test_many_transforms_in_a_row_still_decide_the_result():
    body = "x"
    for _ in range(12):
        body = f"real(F(256) * tanh({body} / 16))"
    values = allowed(body, np.random.default_rng(0).standard_normal(256) * 16, "float64")
    assert (values["high"] - values["low"]).max() < 1e-11


AT_THE_EDGES = [
    "angle(F(16) * x)",
    "argmax(abs(F(16) * x))",
    "log10(abs(F(16) * (x - sum(x) / 16))^2)",
    "[floor(x / 3 * 3), round(WHT(16) * x / 2)]",
    "real(IF(16) * where(abs(F(16) * x) > 3, F(16) * x, 0))",
    "sqrt(F(16) * x)",
    "F(16) * log(x)",
    "[1 / (x - J(16) * x / 3 * 3), x / max(abs(x))]",
    "[sin(100 * x), exp(30 * x), x^(J(16) * x), atan2(x, J(16) * x)]",
    "Circulant(tanh(x)) * (x == max(x))",
]


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize("body", AT_THE_EDGES)
def test_a_right_kernel_passes_at_the_edges(body, dtype, few):
    code, kernel = built(f"kernel k(x[16]) = {body}", dtype, target="native")
    for seed in few(range(60), 4):
        result = verify(code, kernel, seed)
        assert result.passed, result.summary


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("log(abs(F(64) * x) + 0.5)", "log(abs(F(64) * x) + 0.5005)"),
        ("where(abs(F(64) * x) > 300, 1, 2)", "where(abs(F(64) * x) > 400, 1, 2)"),
        ("where(abs(x) > 1e-4, x, 0)", "x + 0 * abs(x)"),
        ("x > J(64) * x", "x < J(64) * x"),
        ("x > J(64) * x", "x >= J(64) * x"),
        ("round(x)", "floor(x + 1/2)"),
        ("argmax(abs(F(64) * x))", "argmax(abs(F(64) * x)) + 1"),
        ("argmax(x)", "63 - argmax(J(64) * x)"),
        ("sum(x^2)", "sum(x[0..62]^2)"),
        ("max(x[0..7])", "max(x[1..7])"),
        ("max(x, 0)", "where(x > 0, x, 0)"),
        ("F(64) * sqrt(x)", "F(64) * sqrt(x) * 1.001"),
    ],
)
def test_the_c_of_another_operator_fails(right, wrong, dtype):
    code, kernel = built(f"kernel k(x[64]) = {wrong}", dtype)
    result = verify(replace(code, definition=definition(f"kernel k(x[64]) = {right}", dtype)), kernel)
    assert not result.passed
    assert "more than rounding" in result.summary


@pytest.mark.parametrize(("dtype", "factor"), [("float32", "1 + 0x64p-23f"), ("float64", "1 + 0x64p-52")])
@pytest.mark.parametrize("body", sampled(["exp(x)", "log(x)", "tanh(x) * x"], "log(x)"))
def test_a_function_that_is_100_ulp_off_fails(body, dtype, factor):
    result = verify(*built(f"kernel k(x[8]) = {body}", dtype, f"y[3] *= {factor};"))
    assert not result.passed
    assert "y[3] is" in result.summary


CALLS = [
    ("kernel k(a[8], complex b[8]) = abs(a * b)", "float64", {"batch": True}),
    ("kernel k(a[8], b[1]) = F(8) * max(a, b)", "float32", {"in_place": True}),
    ("param h[8]; kernel k(x[8]) = log(h) * x + abs(apply(F(8), h))", "float32", {}),
    ("f(z[8]) = cos(z); kernel k = stream(f, 2, 3)", "float64", {}),
    ("kernel k(a[8], b[8]) = F(8) * (a * b) + sum(a)", "mod:257", {}),
    ("param h[400]; f(z[2]) = cos(z); kernel k = stream(Conv(h, 2) * f, 2, 2)", "float32", {}),
    ("f(z[8]) = z * (J(8) * z); kernel k = stream(f, 2, 3)", "mod:2^61-1", {}),
    ("kernel k(x[8]) = 40 * log(x)", "float32", {"x_type": "int16", "y_type": "int8"}),
    ("kernel k(x[8]) = x / max(abs(x))", "float32", {"x_type": "bfloat16", "y_type": "bfloat16"}),
    ("kernel k(x[8]) = F(8) * x^2", "float64", {"x_type": "float16", "y_type": "float16"}),
]


@pytest.mark.parametrize(("text", "dtype", "options"), CALLS)
def test_each_kind_of_call_passes_if_right_and_fails_if_wrong(text, dtype, options):
    right = verify(*built(text, dtype, **options))
    assert right.passed, right.summary
    assert not verify(*built(text, dtype, "y[1] = y[2];", **options)).passed


def test_a_result_that_is_only_rounding_is_not_verified():
    result = verify(*built("kernel k(x[16]) = imag(IF(16) * F(16) * x) > 0", "float32"))
    assert not result.passed
    assert "0% of y is decided" in result.summary


def test_doubles_are_enough_for_the_reference(monkeypatch):
    def in_doubles(modulus, extended):
        return interpreter.field_for(modulus)

    monkeypatch.setattr(operator_verification, "field_for", in_doubles)
    text = "kernel k(x[16]) = log(abs(F(16) * x))"
    assert verify(*built(text, "float64")).passed
    assert not verify(*built(text, "float64", "y[3] += 1e-12;")).passed
