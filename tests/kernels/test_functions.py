"""exp, log, sin and the other functions of floating-point registers. `make test-functions` tries far more."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.c_builds import LANGUAGES, STRICT, compiler_for, matrix, written
from tests.support.c_jobs import Job, run_jobs
from tests.support.catalog import translated
from tests.support.function_loops import errors_of, loops
from tests.support.function_samples import MEANINGS, TEXTS, allowed_ulp, errors_in_ulp, inputs
from tests.support.toolchains import I686, ROOT, SIMDE, Toolchain, run_tool, sampled, toolchain_for
from tpcc.backends.isa.targets import TARGETS, runs_here
from tpcc.elementary import coefficients
from tpcc.elementary.catalog import function_instructions
from tpcc.kernel.dtypes import DOUBLE, FLOAT
from tpcc.machine.registers import FUNCTION_OPERANDS

DTYPES = ("float32", "float64")
# The registers of xmp take the functions of plain C, and portable has none of its own.
DESCRIBED = [name for name in TARGETS if name not in ("xmp", "portable")]
VECTOR_TARGETS = [name for name in TARGETS if name not in ("scalar", "dsp32")]
# With 67 elements the last segment overlaps or is short, and a single element takes the scalar register.
SIZES = (67, 1)

samples = cache(inputs)


def flushes(target, dtype):
    return (target, dtype) == ("helium", "float32")


def assert_within_bounds(errors, operands):
    worst = {case: (each.max(), *operands[:2, each.argmax()]) for case, each in errors.items()}
    assert not {case: found for case, found in worst.items() if found[0] > allowed_ulp(case[0])}


def check_loops(target, dtype, toolchain, count=64, **choices):
    operands = samples(dtype, count)
    errors = errors_of(loops(target, dtype, **choices), toolchain, operands, flushes(target, dtype))
    assert_within_bounds(errors, operands)


@cache
def kernels(target, dtype):
    results = ", ".join(TEXTS.values())
    text = "\n".join(f"kernel f{n}(a[{n}], b[{n}]) = [{results}]" for n in SIZES)
    return translated(text, dtype, target=target)


def test_every_function_has_a_reference():
    assert MEANINGS.keys() == FUNCTION_OPERANDS.keys()


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_measure_of_errors_sees_each_kind_of_fault(dtype):
    x = np.array([1, 0, np.inf, -1, 1, 2], dtype)
    wrong = np.array([1 + 5 * np.finfo(dtype).eps, -0.0, np.finfo(dtype).max, 0, np.nan, np.inf], dtype)
    errors = errors_in_ulp("sqrt", [x], wrong)
    assert errors[0] == 5 and (errors[1:] > 10**6).all()


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("target", sampled(DESCRIBED, *(name for name in DESCRIBED if name != "dsp32")))
def test_the_widest_register_is_within_its_bounds(target, dtype):
    check_loops(target, dtype, toolchain_for(target).with_flags("-O1"), widest_only=True)


@pytest.mark.full
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("target", DESCRIBED)
def test_every_register_is_within_its_bounds(target, dtype):
    toolchain = toolchain_for(target)
    for emulator in (toolchain.emulator, *toolchain.other_emulators):
        check_loops(target, dtype, replace(toolchain, emulator=emulator), count=1000)


@pytest.mark.parametrize(
    ("target", "dtype"), matrix(TARGETS, DTYPES, quick=[("xmp", "float64"), ("avx2", "float32")])
)
def test_kernels_are_within_the_bounds(target, dtype):
    operands = samples(dtype, 64)[:2]
    jobs = []
    for n in SIZES:
        calls = operands.shape[1] // n
        arrays = {"a": operands[0], "b": operands[1], "y": np.zeros(calls * n * len(TEXTS), dtype)}
        call = f"f{n}(y + i * F{n}_ROWS, a + i * {n}, b + i * {n}, work);"
        jobs.append(
            Job(
                arrays,
                [f"f{n}_init(work);", f"for (long i = 0; i < {calls}; i++) {call}"],
                f"F{n}_WORK_BYTES",
            )
        )
    errors = {}
    for n, after in zip(SIZES, run_jobs(kernels(target, dtype), toolchain_for(target), jobs), strict=True):
        by_function = after["y"].reshape(-1, len(TEXTS), n).swapaxes(0, 1).reshape(len(TEXTS), -1)
        for name, results in zip(TEXTS, by_function, strict=True):
            taken = operands[: FUNCTION_OPERANDS[name], : results.size]
            errors[name, n] = errors_in_ulp(name, taken, results, flushes(target, dtype))
    assert_within_bounds(errors, operands)


_FUSING = ("-O2", "-mfma", "-ffp-contract=fast")
_SANITIZED = Toolchain("cc", ("-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"))
BUILDS = {
    "scalar, fused by gcc": ("scalar", Toolchain("gcc", _FUSING)),
    "scalar, fused by clang": ("scalar", Toolchain("clang", _FUSING)),
    "sse2, fused by gcc": ("sse2", Toolchain("gcc", _FUSING)),
    "avx2, fused by clang": ("avx2", Toolchain("clang", _FUSING)),
    "scalar, sanitized": ("scalar", _SANITIZED),
    "avx2, sanitized": ("avx2", _SANITIZED),
    "scalar on the x87": ("scalar", I686),
    "avx512 through SIMDe": ("avx512", SIMDE),
    "neon through SIMDe": ("neon", SIMDE),
}


@pytest.mark.parametrize(
    ("build", "dtype"),
    matrix(
        BUILDS,
        DTYPES,
        quick=[
            ("scalar, fused by gcc", "float32"),
            ("scalar, sanitized", "float64"),
            ("avx512 through SIMDe", "float64"),
        ],
    ),
)
def test_the_bounds_hold_in_other_builds(build, dtype):
    target, toolchain = BUILDS[build]
    if ("-mfma" in toolchain.flags or target == "avx2") and not runs_here("avx2"):
        pytest.skip("this CPU lacks avx2")
    check_loops(target, dtype, toolchain, count=256, widest_only=True)


@pytest.mark.parametrize(
    ("target", "dtype", "compiler"),
    matrix(("scalar", "sse2", "avx2"), DTYPES, ("gcc", "clang"), quick=[("scalar", "float32", "gcc")]),
)
def test_ordinary_numbers_survive_fast_math(target, dtype, compiler):
    if not runs_here(target):
        pytest.skip(f"this CPU lacks {target}")
    operands = np.random.default_rng(0).uniform(0.01, 10, (4, 1024)).astype(dtype)
    program = loops(target, dtype, TEXTS, widest_only=True)
    errors = errors_of(program, Toolchain(compiler, ("-O2", "-ffast-math")), operands)
    assert not {case: each.max() for case, each in errors.items() if each.max() > 64}


@pytest.mark.parametrize(
    ("target", "dtype", "family"),
    matrix(
        TARGETS, DTYPES, ("gcc", "clang"), quick=[("avx2", "float32", "clang"), ("xmp", "float64", "gcc")]
    ),
)
def test_no_warnings_and_no_calls_of_a_library(target, dtype, family, tmp_path, few):
    source, compiler = written(kernels(target, dtype), tmp_path), compiler_for(family, target)
    # The C++ headers of another architecture are not installed.
    for language in few(["c99", "c++17"], 1) if compiler == [family] else ["c99"]:
        run_tool(*compiler, *LANGUAGES[language], *STRICT, "-O2", "-S", source, cwd=tmp_path)
        words = set((tmp_path / "kernels.s").read_text("utf-8").replace("@", " ").split())
        called = words & {name + suffix for name in (*MEANINGS, "rint", "fma") for suffix in ("", "f")}
        # Two of the names are also instructions.
        assert target not in VECTOR_TARGETS or called <= {"div", "abs"}


@pytest.mark.parametrize(("target", "dtype"), matrix(TARGETS, DTYPES, quick=[("scalar", "float32")]))
def test_constants_that_are_not_finite(target, dtype):
    """A maximum starts from −∞, and a minimum from ∞."""
    translation = translated("kernel f(x[200]) = [max(x[0..99]), min(x[100..199])]", dtype, target=target)
    arrays = {"x": np.repeat([-np.inf, np.inf], 100).astype(dtype), "y": np.zeros(2, dtype)}
    job = Job(arrays, ["f_init(work);", "f(y, x, work);"], "F_WORK_BYTES")
    (after,) = run_jobs(translation, toolchain_for(target).with_flags(*STRICT), [job])
    assert after["y"].tolist() == [-np.inf, np.inf]


def test_a_function_costs_what_its_register_needs():
    def cost(name, target, scalar=FLOAT):
        return function_instructions(name, TARGETS[target].registers[scalar][0])

    assert cost("floor", "avx2") == 1 < cost("floor", "sse2")
    assert cost("log", "avx512") < cost("log", "avx2") < cost("log", "avx") < cost("pow", "avx")
    assert 1 < cost("div", "avx2") < cost("div", "avx2", DOUBLE)


def test_a_linear_kernel_imports_none_of_this():
    script = "from tests.support.catalog import *; import sys; translated('F(16)'); print(*sys.modules)"
    modules = run_tool(sys.executable, "-c", script, cwd=ROOT)
    assert "tpcc.pipeline" in modules and "elementary" not in modules and "primitives" not in modules


@pytest.mark.full
def test_the_coefficients_are_what_the_script_gives():
    with open(coefficients.__file__, encoding="utf-8") as stored:
        assert (
            run_tool(sys.executable, "-Xutf8", ROOT / "tools/fit_functions.py", encoding="utf-8")
            == stored.read()
        )
