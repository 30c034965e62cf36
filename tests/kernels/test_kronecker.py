"""Kronecker products of dense factors whose sizes do not fill the registers, against numpy.kron."""

import random
from functools import reduce

import numpy as np
import pytest

from tests.support.catalog import translated
from tests.support.driver import run_kernels
from tests.support.toolchains import toolchain_for
from tpcc.runtime.arrays import random_values

full = pytest.mark.full


def random_product(generator, name):
    """Its program, and each factor as a function of the params."""
    lines, texts, factors = [], [], []
    for i in range(generator.randint(1, 3)):
        rows = generator.randint(2, 15)
        cols = generator.choice([rows, generator.randint(2, 15)])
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
    translation = translated("\n".join(programs), dtype, **options)
    values = np.random.default_rng(seed)
    inputs = [
        (random_values(s.x, values), {p.name: random_values(p, values) for p in s.params})
        for s in translation.signatures
    ]
    results = run_kernels(translation, toolchain_for(options["target"]), inputs)
    for program, factors, (x, params), outcomes in zip(programs, products, inputs, results, strict=True):
        matrices = [factor(params).astype(np.result_type(x, np.float64)) for factor in factors]
        expected = reduce(np.kron, matrices) @ x
        size = np.linalg.norm(x) * np.sqrt(np.prod([np.sum(abs(a) ** 2) for a in matrices]) / len(x))
        for outcome in outcomes:
            assert not outcome.crash, program
            assert np.linalg.norm(outcome.y - expected) <= 16 * np.finfo(x.dtype).eps * size, program


def test_a_short_row_takes_one_masked_register():
    source = translated("param A[7, 9]; I(100) ⊗ A", "float64", target="avx512").source
    assert "_mm512_mask_storeu_pd(" in source
