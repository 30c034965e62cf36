"""q15, q31, cq15 and cq31, against NumPy and SciPy."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.signal

import tpcc
from tests.support.catalog import translated
from tests.support.driver import run_kernels
from tests.support.toolchains import AARCH64, I686, Toolchain, run_tool, sampled, toolchain_for
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.plan.saturation import saturation_warnings

full = pytest.mark.full
SANITIZED = Toolchain().with_flags("-O1", "-fsanitize=undefined", "-fno-sanitize-recover=all")


def unit_of(dtype):
    return 2.0 ** -int(dtype[-2:])


def quantized(values, dtype):
    unit = unit_of(dtype)
    re, im = (np.clip(np.rint(part / unit) * unit, -1, 1 - unit) for part in (values.real, values.imag))
    return re + 1j * im if dtype[0] == "c" else re


def noise(n, dtype, seed=0):
    return quantized(np.random.default_rng(seed).uniform(-1, 1, 2 * n).view(complex), dtype)


def gaps(found, exact, dtype):
    """Of each scalar, in units of the last place."""
    unit, parts = unit_of(dtype), (np.real, np.imag)[: 1 + (dtype[0] == "c")]
    return np.abs([part(found) - np.clip(part(exact), -1, 1 - unit) for part in parts]) / unit


def results(texts, inputs, dtype, target, toolchain=None):
    program = "\n".join(f"kernel k{i} = {text}" for i, text in enumerate(texts))
    translation = translated(program, dtype, target=target)
    outcomes = run_kernels(translation, toolchain or toolchain_for(target), [(x, {}) for x in inputs])
    assert not [outcome.crash for own in outcomes for outcome in own if outcome.crash]
    return [own[0].y for own in outcomes]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("dtype", "target", "sizes"),
    [
        ("cq15", "dsp32", (64, 120, 257, 4096)),
        ("cq31", "dsp32", (128, 243, 67)),
        ("cq15", "native", (1024,)),
        ("cq15", "helium", (512,)),
        *(pytest.param("cq15", t, [2**k for k in range(1, 13)], marks=full) for t in ("helium", "neon")),
        *(
            pytest.param(dtype, target, range(start, 4097, step), marks=full)
            for dtype in ("cq15", "cq31")
            for target, start, step in (
                ("dsp32", 2, 97),
                ("scalar", 3, 211),
                ("native", 16, 240),
                ("neon", 96, 1000),
            )
        ),
    ],
)
def test_a_scaled_transform_errs_by_under_a_unit(dtype, target, sizes):
    inputs = [noise(n, dtype) for n in sizes]
    for x, y in zip(inputs, results([f"F({n}) / {n}" for n in sizes], inputs, dtype, target), strict=True):
        assert rms(gaps(y, np.fft.fft(x) / len(x), dtype)) <= 1, len(x)


@pytest.mark.parametrize("dtype", ["cq15", "cq31"])
@pytest.mark.parametrize("target", ["dsp32", "native", "neon", pytest.param("helium", marks=full)])
def test_tones_squares_and_corners_saturate_and_never_wrap(dtype, target):
    n = 256
    tones = [
        np.exp(2j * np.pi * (k * np.arange(n) / n + phase))
        for k in (0, 1, 32, 77, 128)
        for phase in (0, 0.37, 0.5)
    ]
    signals = np.array([quantized(gain * tone, dtype) for tone in tones for gain in (1, 1e9)])
    toolchain = SANITIZED if target == "dsp32" else None
    (y,) = results([f"I({len(signals)}) ⊗ F({n}) / {n}"], [signals.ravel()], dtype, target, toolchain)
    exact = np.fft.fft(signals).ravel() / n
    assert np.abs(exact.real).max() > 1.2
    assert gaps(y, exact, dtype).max() <= 4


@pytest.mark.parametrize(("dtype", "target"), [("q15", "dsp32"), pytest.param("q31", "native", marks=full)])
def test_real_and_cosine_transforms_err_by_under_a_unit(dtype, target):
    references = {
        "RDFT(256) / 256": lambda x: np.fft.rfft(x).view(float) / 256,
        "DCT(256) / 512": lambda x: scipy.fft.dct(x) / 512,
        "DCT(256, 4) / 512": lambda x: scipy.fft.dct(x, 4) / 512,
    }
    x = noise(256, dtype)
    for y, reference in zip(results(references, [x] * 3, dtype, target), references.values(), strict=True):
        assert rms(gaps(y, reference(x), dtype)) <= 1


@pytest.mark.parametrize("target", ["helium", "neon"])
@pytest.mark.parametrize(
    ("text", "dtype", "halves"),
    [
        ("F(256) / 256", "cq15", True),
        ("RDFT(256) / 256", "q15", True),
        ("F(256) / 16", "cq15", False),
        ("param h[9]; Conv(h, 64)", "q15", False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has a gain")
def test_sums_halve_in_16_bits_only_where_y_keeps_its_precision(target, text, dtype, halves):
    assert translated(text, dtype, target=target).codes[0].work_scalar.halves == halves


def test_an_unscaled_transform_of_small_values_keeps_its_low_bits():
    x = np.random.default_rng(0).integers(-100, 100, 256).astype(np.int16)
    for _ in range(2):  # The second comes from the cache.
        with pytest.warns(UserWarning, match="gain of 256"):
            kernel = tpcc.compile("WHT(256)", dtype="q15", target="scalar")
    assert np.array_equal(kernel(x), scipy.linalg.hadamard(256) @ x.astype(int))


@pytest.mark.parametrize("dtype", ["q15", "q31"])
def test_a_long_sum_rounds_once(dtype):
    scale, samples = 1 / unit_of(dtype), f"int{int(dtype[1:]) + 1}"
    x, h = noise(640, dtype), quantized(noise(200, dtype, 1) / 8, dtype)
    kernel = tpcc.compile("param h[200]; stream(Conv(h, 64), 64, 64)", dtype=dtype, algorithm="direct")
    y = kernel((x * scale).astype(samples), h=(h * scale).astype(samples))
    assert y.dtype == samples
    assert gaps(y / scale, scipy.signal.lfilter(h, 1, x), dtype).max() <= 0.7


def test_a_transform_takes_no_floating_point_and_no_work_area(tmp_path):
    translation = translated("F(4096) / 4096", "cq15", target="dsp32")
    assert translation.signatures[0].work_bytes == 1
    assert not re.search(r"\b(float|double|math\.h)\b", translation.source)
    (tmp_path / "k.c").write_text(translation.source, encoding="utf-8")
    run_tool("arm-none-eabi-gcc", "-O2", "-mcpu=cortex-m0", "-mthumb", "-c", "k.c", cwd=tmp_path)
    assert not run_tool("arm-none-eabi-nm", "--undefined-only", "k.o", cwd=tmp_path)


@pytest.mark.parametrize(
    ("text", "dtype", "scale"),
    [
        ("F(1024)", "cq15", "1024"),
        ("F(64) / 8", "cq31", "8"),
        ("DCT(4096)", "q15", "8192"),
        ("Diag([0.5 + k // 999 for k in 0..999]) * 1.1", "q15", "1.65"),
        ("stream(Conv([1/2, -1/4, 1/2], 2), 2, 2)", "q15", "1.25"),
        ("stream(Conv([1/4, 1, 1/4, 1/4, 1/4, 1, 1/4, 1/4], 16) * Up(4, 4), 4, 16)", "q15", "2"),
        ("I(16) * 2^40", "q15", "1099511627776"),
        ("Conv([2^30, 2^30 + 1/2], 4)", "q15", "2147483649"),
    ],
)
def test_a_gain_that_saturates_is_warned_of_with_its_scale(text, dtype, scale):
    with pytest.warns(UserWarning, match=rf"<formula>:1:1: .* write \(\.\.\.\) / {scale}$"):
        translated(text, dtype, target="dsp32")


@pytest.mark.parametrize(
    ("text", "options"),
    [("IF(64) * F(64)", {}), ("-I(5)", {}), ("param h[9]; Conv(h, 9)", {}), ("F(64)", {"y_type": "int32"})],
)
def test_a_formula_that_need_not_saturate_has_no_warning(text, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not translated(text, "cq15", target="scalar", **options).warnings


def test_values_that_fit_no_lanes_are_warned_of():
    with pytest.warns(UserWarning, match="may err by about"):
        translated("(1e12 * F(256) + I(256) / 2) - 1e12 * F(256)", "cq31", target="dsp32")


def test_python_takes_pairs_of_integers_and_refuses_floats():
    kernel = tpcc.compile("param A[2, 1]; A", dtype="cq15", target="scalar")
    assert kernel([16384, 0], A=[[0, 16384], [-32768, 100]]).tolist() == [0, 8192, -16384, 50]
    with pytest.raises(tpcc.Error, match=r"multiply it by 2\^15"):
        kernel([0.5, 0], A=np.zeros((2, 2), int))
    with pytest.raises(tpcc.Error, match="use cq15"):
        tpcc.compile("F(4) / 4", dtype="q15")


def gain_warnings(text, dtype):
    return list(saturation_warnings(read(Request(text, dtype=dtype)).kernels, Options()))


BLUR = 'Conv(Mat([[1, 2, 1], [2, 4, 2], [1, 2, 1]]), [2160, 3840], mode="same")'


@pytest.mark.parametrize(
    ("text", "dtype", "finding"),
    [
        (f"{BLUR} / 16", "q15", None),
        (BLUR, "q15", "has a gain of 16,"),
        ("F(2^24) / 2^24", "cq15", None),
        ("L(2^24, 4) * F([2^12, 2^12]) * R(2^24) / 4", "cq15", "has a gain of 4194304,"),
        ("I(2^24) - 3 * Shift(2^24)", "q15", "has a gain of at most 4, so y may saturate"),
    ],
)
def test_the_gain_of_a_large_matrix_takes_no_vector_of_its_size(text, dtype, finding):
    tracemalloc.start()
    found = gain_warnings(text, dtype)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**25
    assert [finding in warning for warning in found] == ([True] if finding else [])


@pytest.mark.parametrize(
    ("text", "dense"),
    [
        ("F(3) ⊗ Mat([[1, -2], [4, 0]])", np.kron(scipy.linalg.dft(3), [[1, -2], [4, 0]])),
        ("J(6) * (WHT(4) ⊕ 5 * I(2)) * L(6, 2)", 5 * np.eye(2)),
        ("Conv([1, -2, 3, 4, 1], 2)", scipy.linalg.convolution_matrix([1, -2, 3, 4, 1], 2)),
        ('Conv([1, -2, 3], 9, mode="valid")', scipy.linalg.convolution_matrix([1, -2, 3], 9, "valid")),
        ("vstack(Ones(2, 3), Circulant([1, 2, -3], -1))", np.array([[1, 2, -3]])),
        ("F(4) * Diag([1, 2, 3, 4])", scipy.linalg.dft(4) * [1, 2, 3, 4]),
        ("4 * I(3) - Ones(3, 3)", 4 * np.eye(3) - 1),
        ("DCT(6, 2) / 2", scipy.fft.dct(np.eye(6), axis=0) / 2),
    ],
)
def test_the_gain_is_the_largest_sum_in_a_row(text, dense):
    (warning,) = gain_warnings(text, "cq15")
    assert f"has a gain of {round(np.abs(dense).sum(axis=1).max())}," in warning


@pytest.mark.parametrize(
    ("text", "is_certain"),
    [
        ("stream((I(100) ⊕ 5 * I(1) ⊕ I(925)) * Conv([1, 1, 1], 1024), 1024, 1024)", False),
        ("stream((I(20) ⊕ 5 * I(1) ⊕ I(45)) * Conv([1, 1, 1], 64), 64, 64)", True),
        ("stream(Conv([1, 1, 1], 1024) ⊗ I(2) / 2, 2048, 2048)", True),
        ("I(2) ⊗ DCT(1024, 3)", False),
        ("I(1024) + J(1024)", True),
    ],
)
def test_a_scale_is_promised_to_prevent_saturation_only_if_no_row_can_need_more(text, is_certain):
    (warning,) = gain_warnings(text, "q15")
    assert ("to prevent that" if is_certain else "lower bound") in warning


@pytest.mark.parametrize("target", sampled(["avx2", "avx512", "neon"], "avx2"))
def test_the_tiles_of_a_batch_add_a_bounded_share_of_code(target):
    single, batch = (translated("F(31) / 31", "cq31", target=target, batch=flag) for flag in (False, True))
    assert len(batch.source) < 3 * len(single.source)


@full
def test_a_file_for_one_target_gives_the_same_bits_on_any_machine():
    texts, inputs = ["F(120) / 120", "F(67) / 67"], [noise(120, "cq15"), noise(67, "cq15")]
    here, *others = (results(texts, inputs, "cq15", "dsp32", each) for each in (Toolchain(), AARCH64, I686))
    for other in others:
        assert all(map(np.array_equal, here, other))
