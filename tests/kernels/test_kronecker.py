"""Kronecker products of dense factors whose sizes do not fill the registers, against NumPy."""

import random

import numpy as np
import pytest

from tests.support.catalog import translated
from tests.support.differential import Setting, generated
from tests.support.driver import run_kernels
from tests.support.thresholds import PRODUCT_BOUNDS, SMALL_VALUES, draw_lowering
from tests.support.toolchains import toolchain_for
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import framed, read
from tpcc.runtime.arrays import random_values

full = pytest.mark.full


def random_product(generator, name, factor_counts=(1, 3), longest=15):
    """Its program, and each factor as a function of the params."""
    lines, texts, factors = [], [], []
    for i in range(generator.randint(*factor_counts)):
        rows = generator.randint(2, longest)
        cols = generator.choice([rows, generator.randint(2, longest)])
        kind = generator.choice(["param", "param", "transposed", "constant", "identity"])
        if kind == "identity":
            texts.append(f"I({rows})")
            factors.append(lambda params, rows=rows: np.eye(rows))
        elif kind == "constant":
            matrix = [[generator.randint(2, 99) for _ in range(cols + 10)] for _ in range(rows)]
            texts.append(f"Mat({matrix})")
            factors.append(lambda params, matrix=matrix: np.array(matrix))
        else:
            param, axes = f"{name}_{i}", (1, 0) if kind == "transposed" else (0, 1)
            lines.append(f"param {param}[{rows}, {cols}]")
            texts.append(f"transpose({param})" if kind == "transposed" else param)
            factors.append(lambda params, param=param, axes=axes: params[param].transpose(axes))
    return "\n".join([*lines, f"kernel {name} = {' ⊗ '.join(texts)}"]), factors


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=full) for seed in range(1, 5))])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("float32", {"target": "avx512"}),
        ("float64", {"target": "avx512", "in_place": True}),
        pytest.param("complex64", {"target": "avx512"}, marks=full),
        pytest.param("float32", {"target": "avx512", "threads": 2}, marks=full),
        pytest.param("float32", {"target": "neon"}, marks=full),
        pytest.param("float64", {"target": "avx2"}, marks=full),
    ],
)
def test_products_of_any_shapes_match_numpy(seed, dtype, options, few):
    generator = random.Random(f"{seed} {dtype} {options}")
    programs, products = zip(*(random_product(generator, f"k{i}") for i in few(range(10), 2)), strict=True)
    compare_with_numpy(translated("\n".join(programs), dtype, **options), programs, products, options, seed)


def compare_with_numpy(translation, programs, products, options, seed=0):
    values = np.random.default_rng(seed)
    inputs = [
        (random_values(s.x, values), {p.name: random_values(p, values) for p in s.params})
        for s in translation.signatures
    ]
    toolchain = toolchain_for(options["target"])
    if "threads" in options:
        toolchain = toolchain.with_flags("-fopenmp")
    results = run_kernels(translation, toolchain, inputs)
    for program, factors, (x, params), outcomes in zip(programs, products, inputs, results, strict=True):
        matrices = [factor(params).astype(np.result_type(x, np.float64)) for factor in factors]
        expected = x
        for matrix in matrices:
            # It multiplies along the first axis, which then becomes the last.
            expected = (matrix @ expected.reshape(matrix.shape[1], -1)).T.ravel()
        size = np.linalg.norm(x) * np.sqrt(np.prod([np.sum(abs(a) ** 2) for a in matrices]) / len(x))
        for outcome in outcomes:
            assert not outcome.crash, program
            assert np.linalg.norm(outcome.y - expected) <= 16 * np.finfo(x.dtype).eps * size, program


def has_panels(translation):
    programs = (code.derivation.program for code in translation.codes)
    return any(pass_.purpose == "panels" for program in programs for pass_ in program.passes)


PACKED = [
    ("float64", {"target": "avx2"}),
    pytest.param("float32", {"target": "avx2", "in_place": True}, marks=full),
    pytest.param("float64", {"target": "avx2", "threads": 3}, marks=full),
    pytest.param("float32", {"target": "avx512"}, marks=full),
    pytest.param("float64", {"target": "avx512", "threads": 2, "in_place": True}, marks=full),
    pytest.param("float32", {"target": "neon"}, marks=full),
    pytest.param("float64", {"target": "scalar"}, marks=full),
    pytest.param("float32", {"target": "wasm"}, marks=full),
    pytest.param("complex64", {"target": "avx2"}, marks=full),
    pytest.param("complex128", {"target": "sse2", "layout": "split", "tables": "const"}, marks=full),
]


@pytest.mark.parametrize(("dtype", "options"), PACKED)
def test_packed_products_of_any_shapes_match_numpy(dtype, options, few):
    """With small thresholds and caches, so that short sides have strips, panels and edges."""
    generator = random.Random(f"packed {dtype} {options}")
    longest = 25 if options["target"] == "avx512" else 15
    drawn = [random_product(generator, f"k{i}", (2, 2), longest) for i in few(range(6), 2)]
    programs, products = zip(*drawn, strict=True)
    small = {PRODUCT_BOUNDS: SMALL_VALUES[PRODUCT_BOUNDS][0]}
    setting = Setting(dtype, Options(**options), draw_lowering(generator), small)
    codes = generated(read(Request("\n".join(programs), dtype=dtype)).kernels, setting)
    translation = framed(codes, str(setting))
    assert has_panels(translation)
    compare_with_numpy(translation, programs, products, options)


@full
@pytest.mark.parametrize(("dtype", "options"), PACKED)
def test_three_large_factors_match_numpy(dtype, options):
    """The list `d` gives the kernel its `prepare`."""
    program = "param A[49, 51]; param B[53, 50]; param C[50, 53]; param d[1]; A ⊗ B ⊗ C ⊗ Diag(d)"
    factors = [lambda params, name=name: np.atleast_2d(params[name]) for name in "ABCd"]
    translation = translated(program, dtype, **options)
    assert has_panels(translation) and translation.signatures[0].can_prepare
    compare_with_numpy(translation, [program], [factors], options)


def test_a_short_row_takes_one_masked_register():
    source = translated("param A[7, 9]; I(100) ⊗ A", "float64", target="avx512").source
    assert "_mm512_mask_storeu_pd(" in source
