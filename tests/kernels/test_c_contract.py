"""What the generated C promises to the project that it is dropped into."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.c_builds import LANGUAGES, STRICT, compiler_for, matrix, written
from tests.support.c_jobs import Job, run_jobs
from tests.support.catalog import (
    check_against_interpreter,
    only,
    operator_catalog,
    short_operator_catalog,
    translated,
)
from tests.support.differential import FLOATING, TARGETS
from tests.support.toolchains import (
    AARCH64,
    FOREIGN,
    HELIUM_BY_CLANG,
    I686,
    ROOT,
    Toolchain,
    run_tool,
    sampled,
    toolchain_for,
)

DTYPES = (*FLOATING, "mod:998244353")
OPERATORS = ("operators in float32", "operators in complex128", "operators in mod:998244353")
# A dtype alone stands for matrices of every kind.
PROGRAMS = (*DTYPES, *OPERATORS)
X86_TARGETS = ("sse2", "avx", "avx2", "avx512")


_translated_once = cache(translated)


@pytest.fixture
def every_kind(kernels_of_every_kind, request):
    operators = operator_catalog if request.config.getoption("--full") else short_operator_catalog

    def translation(target, program, more="", **options):
        dtype = program.split()[-1]
        text = (operators if program in OPERATORS else kernels_of_every_kind)(dtype)
        if options.get("batch"):
            text = re.sub(r".*stream\(.*", "", text)
        return _translated_once(f"{text}\n{more}", dtype, target=target, **options)

    return translation


@pytest.mark.parametrize(
    ("target", "program", "family"),
    matrix(
        TARGETS,
        PROGRAMS,
        ("gcc", "clang"),
        quick=[
            ("scalar", "complex128", "clang"),
            ("sse2", "mod:998244353", "gcc"),
            ("avx2", "float32", "clang"),
            ("avx512", "complex64", "gcc"),
            ("neon", "float64", "clang"),
            ("xmp", "float64", "gcc"),
            ("dsp32", "complex64", "clang"),
            ("wasm", "complex64", "clang"),
            ("rvv", "float64", "clang"),
            ("helium", "float32", "clang"),
            ("avx2", "operators in float32", "clang"),
            ("scalar", "operators in mod:998244353", "gcc"),
        ],
    ),
)
def test_no_warnings_as_c_or_cpp(target, program, family, tmp_path, request, every_kind):
    source = written(every_kind(target, program), tmp_path)
    compiler = compiler_for(family, target)
    for language, flags in LANGUAGES.items():
        if language == "c++17" and compiler != [family] and target != "wasm":
            continue  # The C++ headers of another architecture are not installed.
        # Some of gcc's warnings come only from the optimizer, which takes most of the time.
        optimized = (language, family) == ("c99", "gcc") or request.config.getoption("--full")
        stage = ("-O2", "-c") if optimized else ("-fsyntax-only",)
        run_tool(*compiler, *flags, *STRICT, *stage, source, cwd=tmp_path)


@pytest.mark.parametrize(
    "modulus", sampled(["2^63-25", "2^64", "2^32-5", "2^32", "10^12", "3329"], "2^63-25")
)
def test_no_warnings_of_helpers_that_only_other_machines_call(modulus, tmp_path):
    translation = translated("param h[4]; 3 * Circulant(h)", f"mod:{modulus}", target="scalar")
    run_tool("clang", "-std=c99", *STRICT, "-fsyntax-only", written(translation, tmp_path))


@pytest.mark.parametrize(
    "options", [{"threads": 2}, {"layout": "split", "in_place": True}, {"target": "portable"}]
)
@pytest.mark.parametrize("family", sampled(["gcc", "clang"], "clang"))
def test_no_warnings_with_other_options(family, options, tmp_path, few):
    formula = "param h[8]; F(2^15) ⊗ Diag(h)" if "threads" in options else "param h[8]; F(16) ⊗ Diag(h)"
    source = written(translated(formula, "complex64", **options), tmp_path)
    for flags in few(LANGUAGES.values(), 1):
        run_tool(family, *flags, *STRICT, "-fsyntax-only", source)
    run_tool("gcc", "-std=c99", "-fopenmp", *STRICT, "-fsyntax-only", source)


OPERATOR_OPTIONS = {
    "batch": {"batch": True, "in_place": True},
    "samples": {"x_type": "int16", "y_type": "bfloat16"},
    "threads": {"threads": 2},
    "constant tables": {"tables": "const"},
}
LONG_OPERATOR = "kernel long_one(a[2^15], b[2^15]) = (WHT(2^15) * (a * b)) * sum(a * a)"


@pytest.mark.parametrize(
    ("option", "family"), matrix(OPERATOR_OPTIONS, ("gcc", "clang"), quick=[("batch", "clang")])
)
def test_no_warnings_of_operators_with_other_options(option, family, tmp_path, few, every_kind):
    more = LONG_OPERATOR * (option == "threads")
    source = written(every_kind("native", OPERATORS[0], more, **OPERATOR_OPTIONS[option]), tmp_path)
    for flags in few(LANGUAGES.values(), 1):
        run_tool(family, *flags, *STRICT, *["-fopenmp"] * (family == "gcc"), "-fsyntax-only", source)


@pytest.mark.parametrize(
    ("target", "program"),
    matrix(("scalar", "portable", *X86_TARGETS), PROGRAMS, quick=[("avx2", "complex128")]),
)
def test_builds_with_mingw(target, program, tmp_path, every_kind):
    source = written(every_kind(target, program), tmp_path)
    run_tool("x86_64-w64-mingw32-gcc", "-std=c99", *STRICT, "-O1", "-c", source, cwd=tmp_path)


@pytest.mark.parametrize(
    ("target", "program"),
    matrix(("scalar", "sse2", "avx2", "portable"), PROGRAMS, quick=[("sse2", "float32")]),
)
def test_runs_on_32_bit_x86(target, program, every_kind):
    check_against_interpreter(every_kind(target, program), I686.with_flags("-Wall", "-Wextra", "-Werror"))


@pytest.mark.parametrize(
    ("program", "machine"),
    matrix(
        ("complex64", "float64", "mod:998244353", *OPERATORS),
        ("aarch64", "pentium2", "Nehalem", "SandyBridge", "Haswell"),
        quick=[("complex64", "Nehalem")],
    ),
)
def test_portable_code_runs_on_any_cpu(program, machine):
    toolchain = (
        AARCH64
        if machine == "aarch64"
        else Toolchain(I686.compiler, I686.flags, ("qemu-i386", "-cpu", machine))
    )
    dtype = program.split()[-1]
    text = "F(64) ⊗ I(3)" if dtype != "float64" else "RDFT(64)"
    if program in OPERATORS:
        text = only(operator_catalog(dtype), "energy", "gate", "reals")
    check_against_interpreter(_translated_once(text, dtype, target="portable"), toolchain)


@pytest.mark.parametrize(
    ("target", "program", "layout"),
    [
        *matrix(TARGETS, DTYPES, ["interleaved"], quick=[("avx2", "complex64", "interleaved")]),
        *matrix(TARGETS, OPERATORS, ["interleaved"], quick=[("avx2", OPERATORS[0], "interleaved")]),
        *matrix(TARGETS, FLOATING[:2], ["split"], quick=[]),
    ],
)
def test_address_and_undefined_behaviour_sanitizers(target, program, layout, every_kind):
    toolchain = toolchain_for(target)
    # The address sanitizer does not run under qemu. The driver's guard pages do.
    checks = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
    if not toolchain.emulator:
        checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    translation = every_kind(target, program, layout=layout, in_place=True)
    check_against_interpreter(translation, toolchain.with_flags("-O0", *checks))


@pytest.mark.parametrize("target", sampled(["native", "scalar", "xmp"]))
def test_a_batch_of_an_operator_under_the_sanitizers(target):
    text = "kernel k(a[5], unused[3], gain[1]) = exp(gain * a) / sum(exp(a))"
    a = np.random.default_rng(0).standard_normal((37, 5))
    arrays = {"y": np.zeros(a.size), "a": a.ravel(), "gain": np.array([2.0])}
    layouts = {"5, 5, 0, 0, 1, 1, 1, 1": (a, 1), "1, 1, 0, 0, 37, 37, 1, 1": (a.reshape(5, 37), 0)}
    calls = [f"k_init(work); k_batch(y, a, a, gain, 37, {layout}, work);" for layout in layouts]
    toolchain = Toolchain("cc", ("-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"))
    translation = translated(text, "float64", target=target, batch=True)
    results = run_jobs(translation, toolchain, [Job(arrays, [call], "K_WORK_BYTES") for call in calls])
    for after, (given, axis) in zip(results, layouts.values(), strict=True):
        expected = np.exp(2 * given) / np.exp(given).sum(axis, keepdims=True)
        np.testing.assert_allclose(after["y"], expected.ravel(), rtol=1e-14)


@pytest.mark.parametrize("program", sampled(["complex64", *PROGRAMS[2:]], "complex64"))
def test_helium_runs_when_clang_builds_it(program, tmp_path, every_kind):
    translation = every_kind("helium", program)
    run_tool(*HELIUM_BY_CLANG, "-O2", "-c", written(translation, tmp_path), cwd=tmp_path)
    toolchain = FOREIGN["helium"].with_flags(tmp_path / "kernels.o", "-Wl,-z,noexecstack")
    check_against_interpreter(replace(translation, source=translation.header), toolchain)


@pytest.mark.parametrize(
    ("target", "kind"),
    matrix(("native", "xmp", "portable"), ("matrices", "operators"), quick=[("native", "matrices")]),
)
def test_two_callers_do_not_race(target, kind):
    text = "kernel a = F(8192); param h[100]; kernel b = Circulant(h)"
    if kind == "operators":
        text = only(operator_catalog("complex64"), "prepared", "members", "frames", "lag", "reals")
    translation = translated(text, "complex64", target=target)
    # The thread sanitizer of older compilers cannot start under the address randomization of newer kernels.
    toolchain = Toolchain("gcc", ("-O1", "-fsanitize=thread", "-DTWO_CALLERS"), ("setarch", "-R"))
    check_against_interpreter(translation, toolchain)


@pytest.mark.parametrize(("target", "program"), matrix(("native", "xmp"), OPERATORS, quick=[]))
def test_the_threads_of_an_operator_give_its_result(target, program):
    translation = translated(LONG_OPERATOR, program.split()[-1], target=target, threads=3, in_place=True)
    assert "#pragma omp" in translation.source
    check_against_interpreter(translation, Toolchain("gcc", ("-O1", "-fopenmp")))


@pytest.mark.parametrize(
    ("target", "program"),
    matrix(
        ("native", "scalar", "sse2", "neon", "rvv", "xmp", "dsp32", "portable"),
        PROGRAMS,
        quick=[("native", "complex128")],
    ),
)
def test_stack_is_at_most_16_kib(target, program, every_kind):
    large = "kernel large = " + ("WHT(2^15)" if "float" in program else "F(2^15)")
    translation = every_kind(target, program, LONG_OPERATOR if program in OPERATORS else large, in_place=True)
    toolchain = toolchain_for(target)
    if "-O2" not in toolchain.flags:
        pytest.skip("SIMDe's stack says nothing about the real one")
    results = check_against_interpreter(translation, toolchain.with_flags("-DMEASURE_STACK", "-Wl,-z,now"))
    used = {
        s.label: max(o.stack_bytes for o in outcomes)
        for s, outcomes in zip(translation.signatures, results, strict=True)
    }
    assert min(used.values()) > 0
    assert not {name: size for name, size in used.items() if size > 16384}


UNOPTIMIZED_STACK = {
    "scalar": 64 << 10,
    "sse2": 1 << 20,
    "neon": 1 << 20,
    "avx": 2 << 20,
    "avx2": 2 << 20,
    "avx512": 4 << 20,
}
LONG_PASSES = {
    "usual": ("F(1024)", "complex64", None),
    "large prime": ("param h[1369]; Circulant(h)", "complex64", "fft"),
    "modular": ("F(37) ⊗ I(16)", "mod:149", None),
    "functions": (only(operator_catalog("float64"), "complexes"), "float64", None),
    "rows": (only(operator_catalog("float32"), "softmax"), "float32", None),
    "maps in a transform": ("kernel k(x[1024]) = log(abs(F(1024) * x))", "complex64", None),
}


@pytest.mark.parametrize(
    ("target", "kernel", "family"),
    matrix(UNOPTIMIZED_STACK, LONG_PASSES, ("gcc", "clang"), quick=[("avx512", "usual", "clang")]),
)
def test_stack_of_debug_builds(target, kernel, family, tmp_path):
    formula, dtype, algorithm = LONG_PASSES[kernel]
    source = written(translated(formula, dtype, target=target, algorithm=algorithm), tmp_path)
    for level, bound in (("-O0", UNOPTIMIZED_STACK[target]), ("-Og", 32 << 10)):
        run_tool(*compiler_for(family, target), level, "-fstack-usage", "-c", source, cwd=tmp_path)
        frames = [line.split("\t")[:2] for line in (tmp_path / "kernels.su").read_text().splitlines()]
        # One pass runs at a time, below the functions that call it.
        passes = [int(size) for name, size in frames if "_pass" in name]
        callers = [int(size) for name, size in frames if "_pass" not in name]
        assert callers and max(passes, default=0) + sum(callers) <= bound


@pytest.mark.parametrize(
    ("target", "program"),
    matrix(
        ("scalar", "xmp", "dsp32", "portable"),
        PROGRAMS,
        quick=[("xmp", "complex64"), ("scalar", "operators in float32")],
    ),
)
def test_no_mutable_global_no_heap_and_no_stray_symbol(target, program, tmp_path, every_kind):
    translation = every_kind(target, program)
    run_tool(
        "gcc", "-O0", "-fno-pic", "-fno-stack-protector", "-c", written(translation, tmp_path), cwd=tmp_path
    )
    symbols = [line.split()[-2:] for line in run_tool("nm", tmp_path / "kernels.o").splitlines()]
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    assert {name for kind, name in symbols if kind in "TR"} == set(
        re.findall(r"(?m)^\w+ (\w+)\(", translation.header)
    )
    allowed = r"mem(cpy|set|move)|(sin|cos|sincos|sqrt|fma)[fl]?|__\w+tf\w*"
    assert not [name for kind, name in symbols if kind == "U" and not re.fullmatch(allowed, name)]


@pytest.mark.parametrize(
    ("target", "program"),
    matrix([name for name in TARGETS if name not in ("scalar", "dsp32")], OPERATORS[:2], quick=[]),
)
def test_a_vector_operator_with_constant_tables_calls_no_library(target, program, tmp_path, every_kind):
    source = written(every_kind(target, program, tables="const"), tmp_path)
    run_tool(*compiler_for("clang", target), "-O0", "-fno-stack-protector", "-c", source, cwd=tmp_path)
    needed = run_tool("llvm-nm-19", "--undefined-only", "--just-symbol-name", tmp_path / "kernels.o").split()
    # The names with an underscore are the compiler's own, as for doubles on Helium.
    assert not [name for name in needed if not re.fullmatch(r"mem(cpy|set|move)|_\w+", name)]


@pytest.mark.parametrize("program", sampled(OPERATORS))
def test_constant_tables_leave_the_init_of_an_operator_nothing_to_compute(program, every_kind):
    more = "kernel tables(x[8192]) = (F(8192) * (x * x)) * (WHT(8192) * (0..8191))^2"
    for code in every_kind("avx2", program, more, tables="const").codes:
        assert not any("init" in each.module.entries for each in code.derivation.routine.programs.values())


@pytest.mark.parametrize(
    "text",
    [
        "param h[40]; Circulant(h) * F(40)",
        pytest.param(operator_catalog("complex128"), id="operators", marks=pytest.mark.full),
    ],
)
def test_keeps_to_what_msvc_accepts(text, tmp_path):
    """MSVC itself is not at hand. It lacks M_PI, variable-length arrays, _Complex and GNU extensions."""
    translation = translated(text, "complex128", target="avx2")
    assert not re.search(r"M_PI|_Complex|alloca", translation.source)
    run_tool(
        *compiler_for("clang", "avx2"),
        "-fsyntax-only",
        "-Wvla",
        "-Wgnu",
        "-Werror",
        written(translation, tmp_path),
    )
    unguarded = re.sub(
        r"(?ms)^#\s*if[^\n]*(__GNUC__|__clang__|_MSC_VER).*?^#\s*endif", "", translation.source
    )
    assert "__attribute__" not in unguarded


@pytest.mark.parametrize(
    ("kind", "tables"),
    matrix(("matrices", "operators"), ("auto", "const"), quick=[("matrices", "auto"), ("matrices", "const")]),
)
def test_dsp32_needs_no_double_precision_on_a_cortex_m4f(kind, tables, tmp_path):
    text = ROOT / "examples/dsp32.tp" if kind == "matrices" else operator_catalog("complex64")
    source = written(translated(text, "complex64", target="dsp32", tables=tables), tmp_path)
    machine = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
    run_tool("arm-none-eabi-gcc", *machine, *STRICT, "-Wdouble-promotion", "-O2", "-c", source, cwd=tmp_path)
    needed = run_tool("arm-none-eabi-nm", "--undefined-only", tmp_path / "kernels.o")
    assert not re.search(r"__aeabi_(d|\w+2d)|\b(sin|cos)l?\b", needed)


@pytest.mark.parametrize(
    ("kind", "files"),
    matrix(
        ("matrices", "operators"), ("as separate files", "as one file"), quick=[("matrices", "as one file")]
    ),
)
def test_many_outputs_link_into_one_cpp_program(kind, files, tmp_path):
    together = files == "as one file"
    variants = [
        ("complex128", "native"),
        ("complex64", "portable"),
        ("float32", "xmp"),
        ("mod:257", "native"),
    ]
    variants += [("float64", "dsp32"), ("complex128", "native")]
    includes, calls, objects = [], [], []
    for i, (dtype, target) in enumerate(variants):
        formula = "kernel k = WHT(16)" if "float" in dtype else "kernel k = F(16)"
        if kind == "operators":
            formula += only(operator_catalog(dtype), "unused", "members", "frames", "reals")
        translation = translated(formula, dtype, prefix=f"v{i}_", target=target)
        source = written(translation, tmp_path, f"v{i}")
        includes += [f'#include "v{i}.h"'] * 2 + [f'#include "v{i}.c"'] * together
        if not together:
            run_tool("gcc", "-c", source, cwd=tmp_path)
            objects.append(f"v{i}.o")
        scalar = translation.signatures[0].dtype.c_scalar
        calls.append(
            f"{{ static {scalar} x[V{i}_K_X_SCALARS] = {{3}}, y[V{i}_K_Y_SCALARS];"
            f" static char work[V{i}_K_WORK_BYTES]; v{i}_k_init(work); v{i}_k(y, x, work);"
            f" right += y[2] == 3 && v{i}_k_work_bytes() == sizeof work; }}"
        )
    main = [
        "#include <cstdio>",
        *includes,
        "int main() { int right = 0;",
        *calls,
        'std::printf("%d", right); }',
    ]
    (tmp_path / "main.cpp").write_text("\n".join(main))
    run_tool("g++", "-Wall", "-Werror", "main.cpp", *objects, "-o", "main", cwd=tmp_path)
    assert run_tool(tmp_path / "main") == str(len(variants))
