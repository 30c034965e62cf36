"""Padding, truncation and Pick beside a transform: the results, and the work that they save."""

import random

import numpy as np
import pytest
import scipy.fft

from tests.support.catalog import check_against_interpreter, translated
from tests.support.driver import run_kernels
from tests.support.toolchains import sampled, toolchain_for
from tpcc.runtime.arrays import random_values

TRANSFORMS = {
    "complex": {"F({})": scipy.fft.fft, "IF({})": scipy.fft.ifft},
    "real": {"RDFT({})": lambda x, axis: real_bins(x, axis), "DCT({})": scipy.fft.dct},
}


def real_bins(x, axis):
    bins = scipy.fft.rfft(np.moveaxis(x, axis, -1))
    return np.moveaxis(np.ascontiguousarray(bins).view(x.dtype), -1, axis)


def random_case(generator, kind):
    """A batch of transforms of a stretch between zeros, with some of their outputs. Also their meaning."""
    form, transform = generator.choice(list(TRANSFORMS[kind].items()))
    n = generator.choice([64, 96, 225, 256, 360, 1000, 1024, 2048, 4096, 6000])
    given = min(n, int(2 ** generator.uniform(0, n.bit_length())))
    before = generator.choice([0, 0, generator.randrange(n - given + 1)])
    outer, inner = generator.choice([(1, 1), (1, 1), (3, 1), (1, 4)])
    rows = len(transform(np.zeros(n), axis=0))
    first, step = generator.choice([(0, 1), (0, 1), (0, 8), (3, 16), (5, 10)])
    kept = range(first, generator.choice([rows, rows, generator.randint(first + 1, rows)]), step)
    taken = f"I({len(kept)}, {rows})" if step == 1 else f"Pick({rows}, {list(kept)})"
    placed = f"Shift({n}, {before}) * I({n}, {given})"

    def meaning(x):
        padded = np.pad(x.reshape(outer, given, inner), [(0, 0), (before, n - given - before), (0, 0)])
        whole = transform(padded, axis=1)
        return whole[:, kept].ravel(), np.linalg.norm(whole)

    return f"I({outer}) ⊗ ({taken} * {form.format(n)} * {placed}) ⊗ I({inner})", meaning


@pytest.mark.parametrize("seed", sampled(range(6), 0))
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("complex64", {"target": "native"}),
        ("float64", {"target": "native"}),
        pytest.param("complex128", {"target": "scalar"}, marks=pytest.mark.full),
        pytest.param("complex128", {"target": "native", "in_place": True}, marks=pytest.mark.full),
        pytest.param("complex64", {"target": "xmp"}, marks=pytest.mark.full),
        pytest.param("float32", {"target": "sse2", "threads": 2}, marks=pytest.mark.full),
    ],
)
def test_pruned_transforms_match_scipy(seed, dtype, options, few):
    generator = random.Random(f"{seed} {dtype} {options}")
    cases = [random_case(generator, "complex" if "complex" in dtype else "real") for _ in few(range(6), 2)]
    text = "\n".join(f"kernel k{i} = {formula}" for i, (formula, _) in enumerate(cases))
    translation = translated(text, dtype, **options)
    inputs = [(random_values(s.x, np.random.default_rng(seed)), {}) for s in translation.signatures]
    results = run_kernels(translation, toolchain_for(translation.signatures[0].target), inputs)
    for (formula, meaning), (x, _), outcomes in zip(cases, inputs, results, strict=True):
        expected, size = meaning(x.astype(np.result_type(x, np.longdouble)))
        for outcome in outcomes:
            assert not outcome.crash, formula
            assert np.linalg.norm(outcome.y - expected) <= 3 * np.finfo(x.dtype).eps * size, formula


def test_results_that_nothing_reads_do_not_land_on_a_later_pass():
    real = "I(34816, 39168) * (J(4352) * (WHT(4) ⊗ I(1088)) ⊕ (I(8) ⊗ WHT(4) ⊗ I(1088)))"
    formula = f"RC((I(512) ⊗ F(4) ⊗ I(17)) * (F(8) ⊗ I(4352))) * (I(34816) ⊗ I(2, 1)) * {real}"
    check_against_interpreter(translated(formula, "float32", target="sse2"))


def operations(formula):
    (code,) = translated(formula, target="avx2").codes
    return code.adds + code.muls


@pytest.mark.parametrize("form", ["F(4096) * I(4096, {})", "I({}, 4096) * F(4096)"])
def test_the_less_is_kept_the_fewer_the_operations(form):
    counts = [operations(form.format(kept)) for kept in (4096, 1000, 256, 50, 8)]
    assert counts == sorted(set(counts), reverse=True)


def test_evenly_spaced_outputs_cost_a_fraction_of_the_transform():
    assert operations("Pick(4096, [16*k + 3 for k in 0..255]) * F(4096)") < operations("F(4096)") / 3
