"""Lowering's choices, and the cache blocking that small formulas never reach, leave the result alone."""

import random

import pytest

from tests.support.catalog import check_against_interpreter
from tests.support.thresholds import RandomPassSettings
from tests.support.toolchains import sampled
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import LOWERING_CHOICES, Lowering
from tpcc.pipeline import framed, generate, read
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner

FORMULAS = [
    ("F(2^14)", "complex128"),
    ("IF(30000)", "complex64"),
    ("F(128) ⊗ F(96)", "complex64"),
    ("I(6) ⊗ F(243) ⊗ I(10)", "complex128"),
    ("I(37) ⊗ RDFT(512)", "float64"),
    ("I(50) ⊗ DCT(250, 3)", "float32"),
    ("I(40) ⊗ (F(257) * Shift(257, 3))", "complex128"),
    ("param real v[2^14]; I(5000, 2^14) * F(2^14) * Diag(v)", "complex64"),
    ("param A[6, 9]; param B[12, 7]; I(30) ⊗ A ⊗ B ⊗ A", "float64"),
    ("param A[4, 4]; param B[3, 3]; param C[8, 8]; A ⊗ B ⊗ C ⊗ A ⊗ I(24)", "float64"),
    ("param complex A[2, 2]; param real B[4, 4]; I(5) ⊗ A ⊗ B ⊗ A ⊗ F(256)", "complex64"),
    ("RC(F(64) ⊗ I(129)) * (I(64) ⊗ RDFT(256))", "float64"),
    ("F(2^15) + J(2^15)", "mod:998244353"),
    ("param h[40]; Conv(h, 20000)", "float32"),
]


@pytest.mark.parametrize("seed", sampled(range(6), 0))
@pytest.mark.parametrize(
    ("formula", "dtype"),
    [pytest.param(*case, marks=pytest.mark.full if i % 4 else ()) for i, case in enumerate(FORMULAS)],
)
def test_any_choice_gives_the_same_matrix(formula, dtype, seed):
    choose = random.Random(f"{formula}{seed}").choice
    lowering = Lowering(
        **{
            name: choose(values[:-1] if "bytes" in name else values)
            for name, values in LOWERING_CHOICES.items()
        }
    )
    layout = choose(["interleaved", "split"]) if "complex" in dtype else "interleaved"
    options = Options("native", threads=choose([1, 2, 3]), in_place=choose([False, True]), layout=layout)

    passes = {} if seed % 2 else RandomPassSettings(seed)

    def derived(definition, target, options):
        return derive(definition, target, options, Planner().decide, lowering, passes=passes)

    codes = generate(read(Request(formula, dtype=dtype)).kernels, options, derived)
    check_against_interpreter(framed(codes, "tpcc compile"))
