"""--as-written: the passes that are left, and their results."""

from functools import reduce

import numpy as np
import pytest
import scipy.linalg

import tpcc
from tests.support.lowering import lowered
from tests.support.toolchains import sampled
from tpcc.backends.isa.targets import TARGETS

F8 = "(F(2) ⊗ I(4)) * T(8, 4) * (I(2) ⊗ F(4)) * L(8, 2)"
LAYERS = "compose([I(2^k) ⊗ WHT(2) ⊗ I(2^(5 - k)) for k in 0..5])"
STEP = "rule step: F(n) = (F(2) ⊗ I(n/2)) * T(n, n/2) * (I(2) ⊗ F(n/2)) * L(n, 2) if n > 2 and n % 2 == 0\n"
HALVES = "rule halves: WHT(n) = WHT(2) ⊗ WHT(n / 2) if n > 2\n"
SINGLE_TARGETS = [name for name, target in TARGETS.items() if not target.members]
TURN = np.array([[3, 4], [-4, 3]]) / 5
FORKS = [np.array([[k + 2, k + 2], [k + 3, -k - 3]]) for k in range(16)]


def passes(text, dtype=None, target="scalar", as_written=True, **options):
    program = lowered(text, dtype, target, as_written=as_written, **options)
    return [pass_ for pass_ in program.passes if pass_.phase == "call"]


def dft(n):
    return np.fft.fft(np.eye(n))


@pytest.mark.parametrize("target", SINGLE_TARGETS)
def test_the_papers_formula_has_two_passes(target):
    first, second = passes(F8, "complex64", target)
    assert [block.formula.cols for block in (*first.blocks, *second.blocks)] == [4, 2]


@pytest.mark.parametrize("target", sampled(SINGLE_TARGETS, "scalar", "avx2"))
def test_radix_2_stockham_has_ten_passes(target):
    assert len(passes("F(1024)", "complex64", target, algorithm="stockham", radix=2)) == 10


@pytest.mark.parametrize("dtype", ["float32", "complex128", "q15", "cq31", "mod:3329", "mod:2^64"])
@pytest.mark.parametrize("target", sampled(SINGLE_TARGETS, "avx2"))
def test_layers_do_not_merge(dtype, target):
    assert len(passes(LAYERS, dtype, target)) == 6


@pytest.mark.parametrize("target", sampled(SINGLE_TARGETS, "scalar", "avx2"))
@pytest.mark.parametrize(
    ("text", "algorithm", "count"), [(STEP + "F(64)", "step", 6), (HALVES + "I(8) ⊗ WHT(16)", "halves", 4)]
)
def test_a_pinned_rule_leaves_no_codelet(text, algorithm, count, target):
    found = passes(text, target=target, algorithm=algorithm)
    assert [block.formula.cols for pass_ in found for block in pass_.blocks[:1]] == [2] * count


@pytest.mark.parametrize("target", ["scalar", "avx2"])
@pytest.mark.parametrize("transform", ["RDFT(32)", "DCT(16)", "F([4, 8])"])
def test_a_pinned_rule_leaves_no_codelet_inside_another_transform(transform, target):
    found = passes(STEP + transform, target=target, algorithm="step")
    assert max(block.formula.cols for pass_ in found for block in pass_.blocks) <= 4
    assert len(found) >= 3


# Each has its number of passes, and its matrix. Without the option, each has fewer passes.
JOINED = {
    F8: (2, dft(8)),
    LAYERS: (6, scipy.linalg.hadamard(64)),
    "F(2) ⊗ F(2) ⊗ F(2)": (3, scipy.linalg.hadamard(8)),
    "(I(32) ⊗ F(4)) * Diag(1..128) * (I(32) ⊗ F(4))": (
        2,
        np.kron(np.eye(32), dft(4)) @ np.diag(range(1, 129)) @ np.kron(np.eye(32), dft(4)),
    ),
    "compose([Mat([[3, 4], [-4, 3]]) / 5 for k in 1..40])": (40, reduce(np.matmul, [TURN] * 40)),
    "(I(100) ⊗ Ones(1, 2)) + (I(100) ⊗ Mat([[2, 3]]))": (3, np.kron(np.eye(100), [[3, 4]])),
    "(I(50) ⊗ Ones(1, 2)) * (I(100) ⊗ Ones(1, 2))": (2, np.kron(np.eye(50), np.ones((1, 4)))),
}


@pytest.mark.parametrize("text", JOINED)
def test_factors_that_would_join_stay_apart(text):
    count, _ = JOINED[text]
    assert len(passes(text, as_written=False)) < count
    assert len(passes(text)) == len(passes(text, target="avx2")) == count


@pytest.mark.parametrize("target", ["native", pytest.param("scalar", marks=pytest.mark.full)])
@pytest.mark.parametrize("text", JOINED)
def test_results(text, target):
    _, matrix = JOINED[text]
    x = np.random.default_rng(0).standard_normal(matrix.shape[1])
    y = tpcc.compile(text, as_written=True, target=target)(x)
    assert np.linalg.norm(y - matrix @ x) <= 1e-14 * np.linalg.norm(y)


@pytest.mark.parametrize(
    ("text", "options"),
    [("", {"algorithm": "stockham", "radix": 2}), (STEP, {"algorithm": "step"}), ("", {})],
)
def test_fourier_transforms_match_numpy(text, options):
    x = np.random.default_rng(0).standard_normal(2048).view(complex)
    y = tpcc.compile(text + "F(1024)", as_written=True, **options)(x)
    assert np.linalg.norm(y - np.fft.fft(x)) <= 1e-15 * np.linalg.norm(y)


@pytest.mark.parametrize(
    "text",
    [
        "J(64) * Diag(1..64) * L(64, 2) * (F(4) ⊗ I(16)) * T(64, 4) * L(64, 8) / 3",
        "param d[64]; Diag(d) * (I(16) ⊗ F(4)) * Diag(d)",
        "(I(32) ⊗ Mat([[0, 2], [3, 0]])) * (I(32) ⊗ F(2)) * (I(32) ⊗ Diag([2, 3]))",
        "I(256) + 2 * J(256) + Diag(1..256)",
    ],
)
def test_permutations_and_diagonals_still_move(text):
    assert len(passes(text)) == 1


def test_like_blocks_share_one_pass():
    text = "dsum([Mat([[k + 2, k + 2], [k + 3, -k - 3]]) for k in 0..15])"
    assert len(passes(text, target="avx2")) == 1
    x = np.arange(32.0)
    assert np.array_equal(tpcc.compile(text, as_written=True)(x), scipy.linalg.block_diag(*FORKS) @ x)


def test_a_filter_keeps_its_two_transforms():
    text = "param H[256]; IF(256) * Diag(H) * F(256)"
    assert "Circulant" in tpcc.compile(text, target="scalar").header.partition("The algorithm")[2]
    kernel = tpcc.compile(text, target="scalar", as_written=True)
    assert "Circulant" not in kernel.header
    x, spectrum = np.random.default_rng(0).standard_normal((2, 512)).view(complex)
    assert np.allclose(kernel(x, H=spectrum), np.fft.ifft(spectrum * np.fft.fft(x)), rtol=0, atol=1e-13)


def test_passes_that_share_a_loop_for_the_cache_stay():
    found = passes("I(1024) ⊗ ((F(4) ⊗ I(4)) * (I(4) ⊗ F(4)))", target="avx2")
    assert len(found) == 2
    assert all(pass_.shared for pass_ in found)
