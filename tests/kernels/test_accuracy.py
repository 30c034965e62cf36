"""Transforms against NumPy and SciPy in a higher precision."""

import json
import random

import numpy as np
import pytest
import scipy.fft

from tests.support.catalog import check_against_interpreter, translated
from tests.support.toolchains import Toolchain, sampled
from tpcc.runtime.arrays import random_values
from tpcc.runtime.entries import ffi, from_buffer
from tpcc.runtime.library import load

full = pytest.mark.full
SIZES_IN_A_CASE = 8
REAL_KINDS = {
    "RDFT({})": lambda x, n: scipy.fft.rfft(x).view(x.dtype),
    "IRDFT({})": lambda x, n: scipy.fft.irfft(x.view(np.clongdouble), n),
    **{f"DCT({{}}, {kind})": lambda x, n, kind=kind: scipy.fft.dct(x, kind) for kind in (1, 2, 3, 4)},
    **{f"DST({{}}, {kind})": lambda x, n, kind=kind: scipy.fft.dst(x, kind) for kind in (1, 2, 3, 4)},
}


def results(form, sizes, dtype, target):
    """For each size: n, a batch of x large enough to steady the error, and y."""
    translation = translated(
        "\n".join(f"kernel k{n} = {form.format(n)}" for n in sizes), dtype, target=target
    )
    for n, kernel in zip(
        sizes, load(translation.signatures, translation.source, translation.header), strict=True
    ):
        signature = kernel.signature
        x = random_values(signature.x, np.random.default_rng(n), (max(1, 2048 // n),))
        y = np.empty((len(x), signature.y.elements), x.dtype)
        kernel.entry.batch(from_buffer(y), from_buffer(x), ffi.NULL, kernel.new_work(), len(x))
        yield n, x, y


def error(y, exact):
    """Relative, in L2 and in units of ε."""
    return float(np.linalg.norm(y - exact) / np.linalg.norm(exact) / np.finfo(y.dtype).eps)


def fft_errors(sizes, dtype, target):
    """By size, the errors of tpcc and of NumPy."""
    # NumPy transforms complex64 in double precision and rounds. SciPy runs the same code in single.
    peer = scipy.fft.fft if dtype == "complex64" else np.fft.fft
    errors = {}
    for n, x, y in results("F({})", sizes, dtype, target):
        exact = scipy.fft.fft(x.astype(np.clongdouble))
        errors[n] = error(y, exact), error(peer(x), exact)
    return errors


def above(limit, errors):
    return {n: ours for n, (ours, _) in errors.items() if not ours <= limit}


@pytest.mark.parametrize("dtype", sampled(["complex128", "complex64"], "complex128"))
@pytest.mark.parametrize(
    ("target", "exponents"),
    [
        pytest.param("native", [*range(13), 17], marks=full),
        pytest.param("native", range(13, 21), marks=full),
        pytest.param("scalar", range(21), marks=full),
        ("native", [0, 1, 5, 10, 17]),
    ],
)
def test_powers_of_two_are_within_two_eps(dtype, target, exponents):
    assert not above(2, fft_errors([2**k for k in exponents], dtype, target))


@pytest.mark.parametrize(("dtype", "target"), [("complex128", "scalar"), ("complex64", "native")])
def test_a_sample_of_sizes_is_within_five_eps(dtype, target, few):
    sizes = few(random.Random(dtype).sample(range(1, 513), 8), 1)
    assert not above(5, fft_errors(sizes, dtype, target))


def gathered(folder, name, errors):
    """Adds the errors to those in the folder, and returns them all. Other processes may do so at once."""
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.partial").write_text(json.dumps(errors))
    (folder / f"{name}.partial").replace(folder / f"{name}.json")
    return [pair for path in folder.glob("*.json") for pair in json.loads(path.read_text()).values()]


@full
@pytest.mark.parametrize("start", range(1, 513, SIZES_IN_A_CASE))
@pytest.mark.parametrize("dtype", ["complex128", "complex64"])
@pytest.mark.parametrize("target", ["scalar", "native"])
def test_every_size_to_512_is_within_five_eps_and_in_the_mean_as_good_as_numpy(
    dtype, target, start, shared_folder
):
    """The case that brings the last sizes of its dtype and target also checks the mean of all 512."""
    errors = fft_errors(range(start, start + SIZES_IN_A_CASE), dtype, target)
    so_far = gathered(shared_folder / f"errors-{dtype}-{target}", start, errors)
    assert not above(5, errors)
    if len(so_far) == 512:
        ours, numpy = np.mean(so_far, axis=0)
        print(f"mean error {ours:.3f} eps against {numpy:.3f}, worst {max(so_far)[0]:.2f}")
        assert ours <= numpy


@pytest.mark.parametrize("dtype", ["complex128", pytest.param("complex64", marks=full)])
@pytest.mark.parametrize(
    "n",
    [
        1009,
        48000,
        *(pytest.param(n, marks=full) for n in (10007, 65537, 2 * 5003, 3**9, 5**6, 7**5, 31**3, 44100)),
    ],
)
def test_large_awkward_sizes_are_within_five_eps(n, dtype):
    assert not above(5, fft_errors([n], dtype, "native"))


def real_errors(form, sizes, dtype, target):
    sizes = [n for n in sizes if form.format(n) != "DCT(1, 1)"]
    found = results(form, sizes, dtype, target)
    errors = {n: error(y, REAL_KINDS[form](x.astype(np.longdouble), n)) for n, x, y in found}
    return {n: value for n, value in errors.items() if not value <= 5}


@pytest.mark.parametrize("form", sampled(["RDFT({})", "IRDFT({})"], "RDFT({})"))
@pytest.mark.parametrize(
    ("dtype", "sizes"),
    [
        ("float32", [64, 400, 2048]),
        *(
            pytest.param(d, [*range(132, 700, 28), 1000, 4096, 44100, 65536], marks=full)
            for d in ("float32", "float64")
        ),
    ],
)
def test_real_transforms_in_even_steps_match_scipy(form, dtype, sizes, few):
    assert not real_errors(form, few(sizes, 2), dtype, "native")


@pytest.mark.parametrize("form", REAL_KINDS)
def test_a_sample_of_real_transforms_matches_scipy(form, few):
    sizes = few(sorted(random.Random(form).sample(range(1, 129), 3)), 1)
    assert not real_errors(form, sizes, "float32", "native")


@full
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("target", ["scalar", "native"])
@pytest.mark.parametrize("form", REAL_KINDS)
@pytest.mark.parametrize("start", range(1, 129, SIZES_IN_A_CASE))
def test_every_real_transform_to_128_matches_scipy(form, start, dtype, target):
    assert not real_errors(form, range(start, start + SIZES_IN_A_CASE), dtype, target)


@pytest.mark.parametrize("target", sampled(["sse2", "avx2", "avx512", "neon", "wasm", "helium"], "avx2"))
@pytest.mark.parametrize("dtype", sampled(["float32", "float64"], "float32"))
def test_short_real_transforms_are_within_two_eps(target, dtype):
    text = "\n".join(f"kernel k{n} = RDFT({n})" for n in (24, 32, 48, 64))
    check_against_interpreter(translated(text, dtype, target=target), tolerance=2)


def test_a_short_real_transform_runs_in_the_lanes():
    (code,) = translated("RDFT(32)", "float32", target="avx2").codes
    in_lanes = sum(report.adds for report in code.passes if report.lanes > 1)
    assert in_lanes > 0.9 * code.adds


@pytest.mark.parametrize("dtype", ["complex64", pytest.param("complex128", marks=full)])
@pytest.mark.parametrize(
    "target", ["sse2", "avx", "avx2", "avx512", "neon", "xmp", "dsp32", "wasm", "rvv", "helium"]
)
def test_every_target_is_within_two_eps(target, dtype, few):
    text = "\n".join(f"kernel k{n} = F({n})" for n in few([16, 128, 2048], 2))
    translation = translated(text, dtype, target=target)
    check_against_interpreter(translation, tolerance=2)


@pytest.mark.parametrize(
    ("formula", "dtype"),
    [
        ("F(2^16)", "complex64"),
        ("I(256) ⊗ F(256)", "complex128"),
        pytest.param("F(2^20)", "complex128", marks=full),
        pytest.param("F(360) ⊗ F(250)", "complex64", marks=full),
        pytest.param("RDFT(2^17)", "float32", marks=full),
    ],
)
@pytest.mark.parametrize("openmp", [True, pytest.param(False, marks=full)])
def test_threads_are_right_with_and_without_openmp(formula, dtype, openmp):
    translation = translated(formula, dtype, threads=2)
    assert "omp parallel" in translation.source
    check_against_interpreter(translation, Toolchain().with_flags(*["-fopenmp"] * openmp), tolerance=3)
