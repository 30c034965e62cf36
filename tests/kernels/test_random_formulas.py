import re
from itertools import islice

import numpy as np
import pytest

from tests.support import differential
from tests.support.random_formulas import random_sample
from tests.support.samples import Sample, spreading
from tests.support.toolchains import FOREIGN, sampled
from tpcc.kernel.options import Options

SETTINGS = differential.settings()
QUICK_ON_FOREIGN = {"rvv": "complex128", "wasm": "float32", "helium": "cq15"}


def is_quick(index, setting):
    """A spread of the targets, types and options. Emulated and many-target code builds slowly."""
    if setting.options.target in FOREIGN:
        return setting == differential.Setting(
            QUICK_ON_FOREIGN[setting.options.target], Options(setting.options.target)
        )
    if setting.dtype in (*differential.FIXED, *differential.ANY_MODULUS):
        return index % 7 == 0
    return index % 6 == 1


@pytest.mark.parametrize(
    "index",
    [
        pytest.param(i, id=str(s), marks=() if is_quick(i, s) else pytest.mark.full)
        for i, s in enumerate(SETTINGS)
    ],
)
def test_c_matches_the_dense_matrix(index, few):
    failures = differential.smallest_failures(SETTINGS[index], few(range(4 * index, 4 * index + 4), 1))
    assert not failures, "\n".join(map(str, failures))


def test_the_generator_uses_every_symbol_and_operator():
    text = " ".join(random_sample(seed, "complex128").program("k") for seed in range(300))
    names = "I O Ones J Shift L S R CRT Perm Pick Diag Mat F DFT IF T WHT RDFT IRDFT DCT DST Circulant Conv"
    names += " Toeplitz Companion compose tensor kron dsum hstack vstack transpose conj inverse RC"
    names += " Hadamard KronSum CZT"
    assert set(names.split()) <= set(re.findall(r"(\w+)\(", text))
    for operator in ("⊗", "⊕", "(x)", "(+)", ") + ", ") - ", "^2", "^-1", "param real", "param complex"):
        assert operator in text


def test_a_wrong_matrix_is_caught_and_shrunk():
    wrong = Sample("J(2)", np.eye(2), np.eye(2))
    whole = Sample("J(2) ⊗ I(2)", np.eye(4), np.eye(4), parts=(wrong,))
    (failure,) = differential.failures_of([whole], differential.Setting("float64", Options("scalar")))
    assert differential.shrunk(failure).sample is wrong


@pytest.mark.parametrize(("estimate", "excess", "passes"), [(0, 0, True), (0, 100, False), (1e9, 100, False)])
def test_the_compilers_estimate_excuses_no_error_in_fixed_point(estimate, excess, passes, monkeypatch):
    monkeypatch.setattr(differential, "expected_error", lambda program: estimate)
    matrix = np.array([[1, 2], [2, 1]]) / 4 + excess * 2.0**-31 * np.eye(2)
    setting = differential.Setting("q31", Options("scalar", algorithm="winograd"))
    failures = differential.failures_of([spreading("Circulant([1/4, 1/2])", matrix)], setting)
    assert (not failures) == passes


@pytest.mark.parametrize("seed", sampled(range(24), 0))
def test_nested_algorithms_in_fixed_point(seed):
    dtype = differential.FIXED[seed % 4]
    options = Options("scalar", algorithm=("winograd", "agarwal-cooley", "split-nesting")[seed % 3])
    samples = (random_sample(1000 * seed + number, dtype) for number in range(1000))
    suited = (
        s for s in samples if re.search("Conv|Circulant|Toeplitz", s.text) and max(s.matrix.shape) <= 64
    )
    failures = differential.failures_of(
        list(islice(suited, 2)), differential.Setting(dtype, options, effort=10)
    )
    assert not failures, "\n".join(map(str, failures))
