"""float16 and bfloat16 in x and y, as a C program sees them."""

import re

import numpy as np
import pytest

from tests.support.c_jobs import Job, run_jobs
from tests.support.catalog import translated
from tests.support.differential import TARGETS
from tests.support.short_floats import NAMES, bits_of, midpoints, sizes, values_of
from tests.support.toolchains import (
    FOREIGN,
    HELIUM_BY_CLANG,
    I686,
    SIMDE,
    Toolchain,
    run_tool,
    sampled,
    toolchain_for,
)

STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror")
# Rows of 1 to 16 scalars, in the order of a transposed table. So they move in runs of each length.
ORDERS = {
    "whole": ("I(256)", np.arange(256)),
    "tail": ("I(3)", np.arange(3)),
    "repeated": (f"I(4) ⊗ Mat({[[1]] * 16})", np.repeat(np.arange(4), 16)),
    "spread": ("I(32) ⊗ I(1, 3)", np.arange(0, 96, 3)),
    **{
        f"runs{run}": (
            f"L({256 // run}, 4) ⊗ I({run})",
            np.arange(256).reshape(-1, 4, run).swapaxes(0, 1).ravel(),
        )
        for run in (1, 2, 4, 8)
    },
}

PROGRAM = "\n".join(f"kernel {name} = {formula}" for name, (formula, _) in ORDERS.items())


def moved(x, y_dtype, toolchain, dtype, **options):
    """For each kernel, the values of x in the order of its y, and its y."""
    translation = translated(PROGRAM, dtype, **options)
    jobs, orders = [], []
    for signature in translation.signatures:
        name, takes, gives = signature.name, signature.x.elements, signature.y.elements
        rows = np.resize(x, (-(-len(x) // takes), takes))
        call = f"for (long i = 0; i < {len(rows)}; i++) {name}(y + i * {gives}, x + i * {takes}, work);"
        arrays = {"x": rows.ravel(), "y": np.ones(len(rows) * gives, y_dtype)}
        jobs.append(Job(arrays, [f"{name}_init(work);", call], f"{name.upper()}_WORK_BYTES"))
        orders.append(rows[:, ORDERS[name][1]].ravel())
    results = run_jobs(translation, toolchain.with_flags(*STRICT), jobs)
    return zip(ORDERS, orders, (arrays["y"] for arrays in results), strict=True)


def assert_same(found, expected, label):
    """Zeros must have the same sign. Any NaN will do for another."""
    is_same = (found == expected) & (np.signbit(found) == np.signbit(expected))
    wrong = np.flatnonzero(~(is_same | np.isnan(found) & np.isnan(expected)))[:5]
    assert not wrong.size, f"{label} gives {found[wrong]} in place of {expected[wrong]}"


def hard_to_round(name, dtype):
    """Ties and their neighbours. Every exponent has some, and the subnormal numbers have all."""
    ties = midpoints(name)
    ties = np.concatenate([ties[:1100], ties[1100::7], ties[-130:], ties[127::128]]).astype(dtype)
    # One bit at each place below a tie, for a conversion that would lose it on the way.
    places = 2.0 ** -(12 + np.arange(len(ties)) % (np.finfo(dtype).nmant - 11))
    limits = np.finfo(dtype)
    rare = [0, limits.smallest_subnormal, limits.tiny, limits.max, np.inf, np.nan, 65536, 1e5, 2.0**-149]
    near = [np.nextafter(ties, 0), np.nextafter(ties, np.inf), ties * (1 + places), ties * (1 - places)]
    bits = np.concatenate([ties, *near, sizes(name)[:-1:31], rare]).astype(dtype).view(f"u{limits.bits // 8}")
    infinity, sign = np.array([np.inf, -0.0], dtype).view(bits.dtype)
    # NaNs that a cut would turn into infinity, and that a carry would turn into 0.
    nans = np.array([int(infinity) + 1, int(infinity) + 0x8000, int(sign) - 1], bits.dtype)
    bits = np.concatenate([bits, np.repeat(nans, 3)])
    return np.concatenate([bits, bits | sign]).view(dtype)


def check_loads(name, dtype, target, toolchain):
    every = np.arange(1 << 16).astype(np.uint16)
    for label, x, y in moved(every, dtype, toolchain, dtype, target=target, x_type=name):
        assert_same(y, values_of(x, name), label)


def check_stores(name, dtype, target, toolchain):
    for label, x, y in moved(
        hard_to_round(name, dtype), np.uint16, toolchain, dtype, target=target, y_type=name
    ):
        assert_same(values_of(y, name), values_of(bits_of(x, name), name), label)


def test_the_reference_agrees_with_numpy():
    every = np.arange(1 << 16).astype(np.uint16)
    assert_same(values_of(every, "float16"), every.view(np.float16), "float16")
    assert_same(values_of(every, "bfloat16"), (every.astype(np.uint32) << 16).view(np.float32), "bfloat16")
    x = hard_to_round("float16", "float64")
    with np.errstate(all="ignore"):
        assert_same(values_of(bits_of(x, "float16"), "float16"), x.astype(np.float16), "rounding")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dtype", sampled(["float32", "float64"], "float32"))
@pytest.mark.parametrize("target", sampled(TARGETS, "sse2", "avx512"))
def test_every_value_loads_exactly(target, dtype, name):
    check_loads(name, dtype, target, toolchain_for(target))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dtype", sampled(["float32", "float64"], "float64"))
@pytest.mark.parametrize("target", sampled(TARGETS, "sse2", "avx512"))
def test_a_store_rounds_once_to_even(target, dtype, name):
    check_stores(name, dtype, target, toolchain_for(target))


OTHER_BUILDS = {
    "x87": ("scalar", I686),
    "clang": ("portable", Toolchain("clang")),
    "emulated avx512": ("avx512", SIMDE),
    "emulated avx2": ("avx2", SIMDE),
    "emulated neon": ("neon", SIMDE),
    "sanitized": ("scalar", Toolchain().with_flags("-fsanitize=undefined", "-fno-sanitize-recover=all")),
}


@pytest.mark.full
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("build", OTHER_BUILDS)
def test_other_builds_convert_alike(build, dtype, name):
    check_loads(name, dtype, *OTHER_BUILDS[build])
    check_stores(name, dtype, *OTHER_BUILDS[build])


@pytest.mark.parametrize("target", sampled(["scalar", "sse2", "avx2", "neon"], "sse2"))
def test_float16_survives_fast_math_and_its_flushing(target):
    finite = np.flatnonzero(np.isfinite(values_of(np.arange(1 << 16), "float16"))).astype(np.uint16)
    toolchain = toolchain_for(target).with_flags("-ffast-math")
    types = {"x_type": "float16", "y_type": "float16"}
    for label, x, y in moved(finite, np.uint16, toolchain, "float32", target=target, **types):
        assert np.array_equal(x, y), label


@pytest.mark.parametrize("target", sampled(TARGETS, "avx2"))
def test_a_sample_that_all_lanes_share_is_converted(target):
    """A dense matrix multiplies each scalar of x by a column."""
    generator = np.random.default_rng(0)
    matrix, x = generator.integers(-3, 4, (64, 37)), generator.integers(-9, 10, 37) / 4
    for name in NAMES:
        translation = translated(
            "param A[37, 64]; kernel k = transpose(A)", "float32", target=target, x_type=name
        )
        arrays = {"x": bits_of(x, name), "y": np.ones(64, "float32"), "a": matrix.T.ravel().astype("float32")}
        job = Job(arrays, ["k_init(work);", "k(y, x, a, work);"], "K_WORK_BYTES")
        (after,) = run_jobs(translation, toolchain_for(target), [job])
        assert after["y"].tolist() == (matrix @ x).tolist(), name


def test_only_a_file_with_short_floats_asks_for_f16c():
    plain, short = (
        translated("F(16)", "complex64", target="portable", x_type=name).source
        for name in ("uint16", "float16")
    )
    assert "f16c" not in plain and ">> 29" not in plain
    asking = re.findall(r"(?m)^ *if \((.*)\) return \d+; /\* (\w+) \*/", short)
    assert [target for test, target in asking if "basic[2] >> 29" in test] == ["avx512", "avx2"]
    assert 'target("avx2,fma,f16c")' in short and 'target("avx")' in short


def test_short_floats_need_no_pass_of_their_own():
    plain, short = (
        translated("WHT(256) ⊗ Hadamard(12)", "float32", target="avx2", x_type=name, y_type=name).codes[0]
        for name in (None, "bfloat16")
    )
    assert len(short.passes) == len(plain.passes)


_COMPILERS = {
    "neon": [("aarch64-linux-gnu-gcc",), ("clang-19", "--target=aarch64-linux-gnu")],
    "helium": [("arm-none-eabi-gcc", *FOREIGN["helium"].flags), HELIUM_BY_CLANG],
    **{target: [("clang-19", *FOREIGN[target].flags)] for target in ("rvv", "wasm")},
    "dsp32": [("gcc",), ("avr-gcc", "-mmcu=atmega2560")],
}


@pytest.mark.parametrize("dtype", sampled(["complex64", "complex128"], "complex64"))
@pytest.mark.parametrize("target", sampled(TARGETS, "scalar"))
def test_no_warning_as_c_or_as_cpp(target, dtype):
    for x_type, y_type in (NAMES, NAMES[::-1]):
        source = translated("F(16) ⊕ F(3)", dtype, target=target, x_type=x_type, y_type=y_type).source
        for compiler in _COMPILERS.get(target, [("gcc",), ("clang",)]):
            has_cpp = compiler[0].startswith(("gcc", "clang")) and target not in FOREIGN
            for language in [("-xc", "-std=c99"), *[("-xc++", "-std=c++11")] * has_cpp]:
                run_tool(*compiler, *STRICT, *language, "-fsyntax-only", "-", input=source)
