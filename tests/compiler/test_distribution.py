"""The rules that bring a formula to local work and exchanges."""

import numpy as np
import pytest

from tests.support.random_formulas import random_sample
from tests.support.random_ranks import RANKS, distributable_sample
from tests.support.toolchains import sampled
from tpcc.errors import Error
from tpcc.formula.interpreter import apply
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.rules.distribution import distribute


def distributed(text, ranks, dtype=None):
    return distribute(read(Request(text, Options(ranks=ranks), dtype)).kernels[0].formula, ranks, False)


@pytest.mark.parametrize("ranks", sampled(RANKS, 2, 3))
def test_what_the_ranks_do_together_is_the_formula(ranks):
    shared = [distributable_sample(seed, "complex128", ranks) for seed in range(20)]
    others = [random_sample(100 * ranks + seed, "complex128") for seed in range(20)]
    checked = 0
    for sample in (*shared, *others):
        try:
            whole = distributed(sample.program("k"), ranks, "complex128").whole
        except Error as problem:
            assert "cannot" in problem.cause
            continue
        x = np.random.default_rng(0).standard_normal(sample.matrix.shape[1])
        y = apply(whole, x, {name: values for name, (_, values) in sample.params.items()})
        assert np.allclose(y, sample.matrix @ x, rtol=0, atol=1e-12 * (1 + sample.power.sum() ** 0.5)), (
            sample.text
        )
        checked += 1
    assert checked >= 19


@pytest.mark.parametrize(
    ("text", "ranks", "exchanges"),
    [
        ("I(8) ⊗ DCT(5)", 4, 0),
        ("F(64)", 1, 0),
        ("L(16, 4) ⊗ I(3)", 4, 1),
        ("F(1024)", 4, 3),
        ("F(9 * 35)", 3, 3),
        ("F([16, 24])", 8, 2),
        ("L(384, 24) * F([16, 24])", 8, 1),
        ("F([16, 24]) * L(384, 16)", 8, 1),
        ("F([8, 8, 8])", 8, 2),
        ("RDFT([8, 8, 8])", 4, 2),
        ("F([2, 32])", 4, 3),
        ("WHT(256)", 4, 2),
        ("param A[6, 4]; param B[8, 10]; A ⊗ B", 2, 2),
        ("DCT(4) ⊗ Ones(3, 4)", 2, 2),
        ("param h[1024]; IF(1024) * Diag(h) * F(1024)", 4, 4),
        ("param h[384]; IF([16, 24]) * Diag(h) * F([16, 24])", 8, 2),
        ("(F(4) ⊗ I(16)) * T(64, 16) * (I(4) ⊗ F(16)) * L(64, 4)", 4, 3),
        ("F([2048, 2048, 2048])", 512, 2),
    ],
)
def test_it_takes_the_fewest_exchanges(text, ranks, exchanges):
    assert len(distributed(text, ranks).stages) == exchanges + 1


@pytest.mark.parametrize(
    ("text", "ranks", "message"),
    [
        ("F(10)", 4, "4 ranks cannot share the 10 rows of F(10)"),
        ("F(24)", 4, "F(24) cannot be distributed over 4 ranks"),
        ("F(64) * DCT(64) * F(64)", 2, "1:9: error: DCT(64, 2) cannot be distributed"),
        ("RDFT([8, 64])", 4, "error: F(8) cannot be distributed"),
        ("DCT(64) * F(64)", 2, "1:1: error: DCT(64, 2) cannot be distributed"),
        ("param h[64]; F(64) * Circulant(h)", 2, "Circulant(h) cannot be distributed"),
        ("param h[16]; (I(2) ⊗ Diag(apply(I(8, 16), h))) * Diag(h)", 2, "only a block of the param h"),
        ("F(2^30)", 2, "over the limit of 536,870,912"),
    ],
)
def test_an_error_names_what_cannot_be_distributed(text, ranks, message):
    with pytest.raises(Error) as caught:
        distributed(text, ranks)
    assert message in str(caught.value)
