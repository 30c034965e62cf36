"""The shape of the compiled code: its passes, operation counts and size."""

import re
from itertools import permutations
from math import prod

import numpy as np
import pytest

import tpcc
from tests.support.catalog import translated
from tests.support.toolchains import ROOT, sampled


def code_of(text, dtype="complex128", target="avx2", **options):
    return translated(text, dtype, target=target, **options).codes[0]


@pytest.mark.parametrize(
    ("n", "adds", "muls"),
    [
        *[(2, 4, 0), (3, 12, 4), (4, 16, 0), (5, 32, 12), (6, 36, 8), (7, 60, 36), (8, 52, 4), (9, 80, 40)],
        *[(10, 84, 24), (12, 96, 16), (15, 156, 56), (16, 144, 24), (32, 372, 84), (64, 912, 248)],
    ],
)
@pytest.mark.parametrize("sign", [-1, 1])
def test_scalar_codelets_reach_the_known_counts(n, adds, muls, sign):
    code = code_of(f"F({n}, {sign})", target="scalar")
    assert code.adds <= adds
    assert code.muls <= muls


@pytest.mark.parametrize("target", ["scalar", "avx2", "dsp32", "xmp"])
def test_the_appendix_transform_has_four_passes(target):
    code = code_of((ROOT / "examples/dsp32.tp").read_text(encoding="utf-8"), target=target)
    assert (code.trips, len(code.passes)) == (4, 4)


@pytest.mark.parametrize(
    "formula",
    [
        "F(512) * Diag(h)",
        "Diag(h) * F(512)",
        "J(512) * F(512) * R(512)",
        "Perm([5*k % 512 for k in 0..511]) * F(512) * Diag([k + 1 for k in 0..511])",
        "Shift(512, 256) * F(512) * L(512, 4)",
        "3 * IF(512) * I(512, 128)",
    ],
)
def test_permutations_and_diagonals_get_no_pass_of_their_own(formula):
    assert len(code_of(f"param real h[512]; {formula}", radix=8).passes) == 3


@pytest.mark.parametrize("formula", ["F(1001)", "F(3^6)", "I(33) ⊗ F(7)", "F(5) ⊗ I(11)", "DCT(330)"])
def test_sizes_that_the_register_does_not_divide_stay_vector_code(formula):
    code = code_of(formula, "float32" if "DCT" in formula else "complex64")
    scalar_work = sum(report.adds + report.muls for report in code.passes if report.lanes == 1)
    assert scalar_work < (code.adds + code.muls) / 50


def strides_of(report):
    """Where a pass reads and writes its first 64 butterflies, in any order of its loops."""
    places = {(0, 0)}
    for loop in report.loops:
        places = {
            (r + i * loop.read_stride, w + i * loop.write_stride)
            for r, w in places
            for i in range(loop.extent)
        }
    return sorted(places)[:64]


def test_pease_has_the_same_data_flow_in_every_stage():
    *stages, last = code_of("F(1024)", target="scalar", algorithm="pease", radix=4).passes
    assert [strides_of(stage) for stage in stages] == [[(2 * i, 8 * i) for i in range(64)]] * 4
    assert [read for read, _ in strides_of(last)] == [2 * i for i in range(64)]


@pytest.mark.parametrize("algorithm", ["stockham", "de-boor"])
def test_self_sorting_algorithms_have_no_digit_reversal(algorithm):
    code = code_of("F(1024)", target="scalar", algorithm=algorithm, radix=4)
    assert len(code.passes) == 5
    assert all(len(report.loops) <= 2 and "F(4)" in report.heading for report in code.passes)


def test_korn_lambiotte_writes_full_length_vectors():
    for report in code_of("F(1024)", target="scalar", algorithm="korn-lambiotte", radix=4).passes[1:]:
        assert strides_of(report) == [(8 * i, 2 * i) for i in range(64)]


def test_dsp32_steps_its_pointers():
    source = translated("F(1024)", "complex64", target="dsp32").source
    passes = "".join(re.findall(r"static void \w+_pass\d+\(.*?\n}", source, re.DOTALL))
    assert re.search(r"p\d+ \+= \d+;", passes)
    assert re.fullmatch(r"[\d\s-]*", " ".join(re.findall(r"\[(.*?)\]", passes)))
    assert not re.search(r"\*\w+ = [^;]*[*/%]", passes)


@pytest.mark.parametrize("seed", range(8))
def test_kronecker_factors_run_in_the_cheapest_order(seed):
    shapes = np.random.default_rng(seed).integers(2, 10, (4, 2)).tolist()

    def multiplications(order):
        sizes, total = [cols for _, cols in shapes], 0
        for i in order:
            total += prod(sizes) * shapes[i][0]
            sizes[i] = shapes[i][0]
        return total

    text = "".join(f"param A{i}{shape}; " for i, shape in enumerate(shapes)) + "A0 ⊗ A1 ⊗ A2 ⊗ A3"
    assert code_of(text, "float64", "scalar").muls == min(map(multiplications, permutations(range(4))))


@pytest.mark.parametrize("sides", [(32, 64), (512, 4096)])
def test_the_code_of_a_dense_factor_does_not_grow_with_it(sides):
    """Packed panels add code once, where a product outgrows the first cache."""
    small, large = (translated(f"param A[{n}, {n}]; A ⊗ A", "float32", target="avx2") for n in sides)
    assert len(large.source) < 1.2 * len(small.source)


def test_square_dense_factors_work_in_place():
    assert code_of("param A[4, 4]; A ⊗ A ⊗ A ⊗ I(16)", "float64").derivation.program.scratch_scalars == 0


@pytest.mark.parametrize("target", ["avx2", "avx512", "neon"])
def test_a_large_power_of_two_needs_no_scratch(target):
    code = code_of("F(2^20)", target=target, algorithm="cooley-tukey", radix=16)
    assert {report.writes for report in code.passes} == {"y"}


def test_only_data_beyond_the_caches_is_prefetched():
    small, large = (translated(f"F(2^{k})", target="avx2").source for k in (14, 18))
    assert "prefetch" not in small and "prefetch" in large


@pytest.mark.parametrize("n", sampled([1024, 1000, 1125, 97], 1024, 1125))
def test_a_real_transform_costs_about_half(n):
    real, whole = code_of(f"RDFT({n})", "float64", "scalar"), code_of(f"F({n})", target="scalar")
    assert real.adds + real.muls < 0.65 * (whole.adds + whole.muls)


def test_the_rfft2_example_is_numpys():
    image = np.random.default_rng(0).standard_normal((12, 15))
    kernel = tpcc.compile(ROOT / "examples/rfft2.tp", defines={"H": "12", "W": "15"})
    spectrum = kernel(image.ravel()).view(np.complex128).reshape(12, 8)
    assert np.linalg.norm(spectrum - np.fft.rfft2(image)) < 1e-15 * np.linalg.norm(spectrum)
