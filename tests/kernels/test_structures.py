"""Direct sums of like blocks, layers, stencils, sparse matrices and large permutations."""

import random

import numpy as np
import pytest

import tpcc
from tests.support import differential
from tests.support.catalog import translated
from tests.support.number_systems import system_for
from tests.support.random_structures import Structures
from tests.support.random_symbols import Symbols
from tests.support.samples import Operators
from tests.support.toolchains import sampled

LATTICE = """
mirror(i, bits) = if bits == 0 then 0 else (i % 2) * 2^(bits - 1) + mirror((i - i % 2) / 2, bits - 1)
pair(z) = Mat([[1, z], [1, -z]])
layer(s) = dsum([pair({zeta}^mirror(2^s + i, {layers})) ⊗ I(128 / 2^s) for i in 0..2^s - 1])
A = compose([layer({layers} - 1 - s) for s in 0..{layers} - 1])
"""


@pytest.mark.parametrize("seed", sampled(range(60), 2))
def test_random_structures(seed):
    rng, setting = random.Random(seed), differential.shrunken_setting(seed)
    system = system_for(setting.dtype)
    draw = Structures(rng, system, Symbols(rng, system, system.is_complex), Operators(system))
    kinds = draw.like_blocks, draw.layers, draw.layers, draw.stencil, draw.stencil
    samples = [kind(rng.choice([48, 72, 96, 128, 256])) for kind in kinds]
    samples.append(draw.sparse(rng.choice([36, 49, 73]), rng.choice([49, 70])))
    failures = differential.failures_of(samples, setting)
    assert not failures, "\n".join(map(str, failures))


@pytest.mark.parametrize(
    ("modulus", "zeta", "layers"), [(3329, 17, 7), pytest.param(8380417, 1753, 8, marks=pytest.mark.full)]
)
def test_a_lattice_transform_reduces_modulo_each_factor(modulus, zeta, layers):
    text = LATTICE.format(zeta=zeta, layers=layers)
    x, width = np.random.default_rng(0).integers(modulus, size=256), 256 >> layers
    roots = [pow(zeta, 2 * int(f"{i:0{layers}b}"[::-1], 2) + 1, modulus) for i in range(1 << layers)]
    expected = [
        sum(int(value) * pow(root, j, modulus) for j, value in enumerate(x[part::width])) % modulus
        for root in roots
        for part in range(width)
    ]
    assert tpcc.compile(text + "A", dtype=f"mod:{modulus}")(x).tolist() == expected
    assert tpcc.compile(text + "inverse(A)", dtype=f"mod:{modulus}")(expected).tolist() == x.tolist()
    for formula in ("A", "inverse(A)"):
        translation = translated(text + formula, f"mod:{modulus}", target="avx512")
        assert translation.codes[0].trips <= 3 and len(translation.source) < 100_000


def test_like_blocks_keep_far_constants_apart():
    text = "dsum([(k * 1e-25) * Mat([[k * 1e-25, 0], [0, k * 2e-25]]) * (1e25 * F(2)) for k in 1..40])"
    expected = np.outer(np.arange(1, 41) ** 2, [4e-25, 4e-25]).ravel()
    np.testing.assert_allclose(tpcc.compile(text, dtype="float32")([3, 1] * 40), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "block", ["I(2^20) ⊗ Diag([k, 3, 4])", "tensor([Mat([[1, k + j], [2, 3]]) for j in 1..16])"]
)
def test_like_blocks_do_not_repeat_their_constants(block):
    assert len(translated(f"dsum([{block} for k in 1..2])", target="avx2").source) < 200_000


def test_a_laplacian_goes_through_memory_once():
    text = "D(n) = Shift(n, 1) + Shift(n, -1) - 2 * I(n); D(70) ⊗ I(300) + I(70) ⊗ D(300)"
    x = np.random.default_rng(0).integers(-99, 99, (70, 300)).astype(float)
    expected = sum(np.roll(x, k, axis) for k in (1, -1) for axis in (0, 1)) - 4 * x
    assert np.array_equal(tpcc.compile(text)(x.ravel()), expected.ravel())
    (code,) = translated(text, target="avx2").codes
    assert (code.trips, code.signature.work_bytes) == (1, 1)


@pytest.mark.parametrize("dtype", sampled(["float32", "complex128"], "float32"))
def test_large_permutations(dtype):
    x = np.arange(2**14 * 15).astype(dtype)
    assert np.array_equal(tpcc.compile("L(2^14 * 15, 384)", dtype=dtype)(x), x.reshape(-1, 384).T.ravel())
    x = x[: 2**15]
    assert np.array_equal(tpcc.compile("R(2^15)", dtype=dtype)(x), x.reshape([2] * 15).T.ravel())


def filter_bank(bands, bins):
    centres = np.geomspace(4, bins + 3, bands + 2) - 4
    return np.array([np.interp(np.arange(bins), centres[i : i + 3], [0, 1, 0]) for i in range(bands)])


@pytest.mark.parametrize(
    "matrix", [filter_bank(80, 201), np.triu(np.tril(np.arange(4e4).reshape(200, 200), 1), -2)]
)
def test_a_sparse_matrix_is_vector_code_of_its_own_size(matrix, tmp_path):
    np.save(tmp_path / "a.npy", matrix)
    text, x = (
        f'Mat(load("{(tmp_path / "a.npy").as_posix()}"))',
        np.random.default_rng(0).random(matrix.shape[1]),
    )
    np.testing.assert_allclose(tpcc.compile(text, dtype="float32")(x), matrix @ x, rtol=1e-6)
    (code,) = translated(text, "float32", target="avx2").codes
    assert code.muls < 3 * np.count_nonzero(matrix)
    assert sum(report.muls for report in code.passes if report.lanes == 1) < code.muls / 20


def test_two_diagonals_whose_product_leaves_the_range_stay_apart():
    text = "d(s) = Diag([s * k for k in 1..100]); d(1e-30) * L(100, 10) * d(1e-25)"
    k = np.arange(1, 101)
    expected = 1e-25 * k * k.reshape(10, 10).T.ravel()
    np.testing.assert_allclose(tpcc.compile(text, dtype="float32")(np.full(100, 1e30)), expected, rtol=1e-6)


@pytest.mark.full
def test_a_table_of_residues_converts_to_doubles_under_another_modulus():
    """One of these formulas has constant taps modulo 10^18, which a pass lifts to a smaller prime."""
    failures = differential.smallest_failures(differential.shrunken_setting(945), range(945, 950))
    assert not failures, "\n".join(map(str, failures))
