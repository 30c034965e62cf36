"""The generated C where the types, the architecture or the compiler are not the usual ones."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.support.catalog import (
    catalog,
    check_against_interpreter,
    interpreted,
    only,
    operator_catalog,
    random_inputs,
    translated,
)
from tests.support.toolchains import AARCH64, I686, ON_X86, ROOT, SIMDE, Toolchain, require, run_tool, sampled
from tpcc.lower.tables import placement

P = 998244353
STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror")
REAL_FUNCTIONS = "[exp(x), log(x^2), sin(x), cos(2^20 * x), tanh(x), atan2(x, 1), abs(x)^x, round(x), max(x)]"
ARMV7 = ("-march=armv7-a", "-mfpu=neon-vfpv4", "-mfloat-abi=hard")


def clang_for(triple):
    """It needs no C library, as long as the kernel fills no table."""
    return ("clang", f"--target={triple}", "-ffreestanding")


def on_source(source, *command):
    return run_tool(*command, "-xc", "-", input=source, encoding="utf-8")


def errors(source, *compiler):
    require(compiler[0])
    command = [*compiler, *STRICT, "-fsyntax-only", "-xc", "-"]
    result = subprocess.run(command, input=source, capture_output=True, encoding="utf-8")
    return re.findall(r"error: (.*)", result.stderr)


@pytest.mark.parametrize("target", ["scalar", "dsp32"])
def test_a_sum_is_reduced_where_int_has_16_bits(target):
    call = (
        "uint32_t first(void) { uint32_t x[2] = {998244350, 10}, y[2], w[1]; kernel(y, x, w); return y[0]; }"
    )
    source = translated("F(2)", f"mod:{P}", target=target).source + call
    assert "ret i32 7\n" in on_source(source, *clang_for("msp430"), "-O2", "-S", "-emit-llvm", "-o", "-")


@pytest.mark.parametrize(
    ("target", "dtype", "formula"),
    [
        ("scalar", f"mod:{P}", "F(128)"),
        ("dsp32", "mod:2147483647", "Circulant([7^k for k in 0..15])"),
        ("xmp", f"mod:{P}", "F(4) ⊗ I(6)"),
        ("portable", "mod:65537", "F(32) * CRT([1, 32])"),
        ("scalar", "complex128", "F(67)"),
        ("dsp32", "complex64", "F(120)"),
        ("scalar", "float32", f"f(x[5]) = {REAL_FUNCTIONS}; f"),
        ("scalar", f"mod:{P}", "f(x[40]) = x^3 * sum(x); f"),
        *(
            pytest.param(*case, marks=pytest.mark.full)
            for case in [
                ("dsp32", "complex64", "f(x[2]) = [exp(x), log(x), sqrt(x), tanh(x), 1 / x, abs(x)]; f"),
                ("xmp", "float32", "f(x[40]) = [argmax(x), where(x < 0, min(x), floor(x))]; f"),
                ("scalar", "float64", "f(x[40]) = [argmax(x), where(x < 0, min(x), sqrt(x) / 3)]; f"),
            ]
        ),
    ],
)
def test_runs_on_an_avr(target, dtype, formula, tmp_path, monkeypatch):
    """Its int and ptrdiff_t have 16 bits, and its double has 32."""
    # The tables that init fills would otherwise start at a size that the chip cannot hold.
    monkeypatch.setattr(placement, "_LONGEST_STATIC", 0)
    translation = translated(formula, dtype, target=target)
    (signature,), modulus = translation.signatures, translation.signatures[0].dtype.modulus
    x, _ = random_inputs(signature, np.random.default_rng(0))
    scalars = [f"{v}u" for v in x] if modulus else map(repr, x.view(x.real.dtype).tolist())
    (tmp_path / "kernel.c").write_text(translation.source, encoding="utf-8")
    (tmp_path / "kernel.h").write_text(translation.header, encoding="utf-8")
    defines = f"-DSCALAR={signature.dtype.c_scalar}", f"-DX={','.join(scalars)}"
    sources = "kernel.c", ROOT / "tests/support/avr_driver.c"
    flags = "-mmcu=atmega1284p", "-std=c99", "-Os", "-Wall", "-Werror", "-I."
    run_tool("avr-gcc", *flags, *defines, *sources, "-lm", cwd=tmp_path)
    require("simavr")
    result = subprocess.run(
        ["simavr", "-m", "atmega1284p", "a.out"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    words = re.findall(r"=([0-9a-f]{8})", result.stdout + result.stderr)
    y = np.array([int(word, 16) for word in words], np.uint32)
    expected = interpreted(translation.codes[0], x, {})
    if modulus:
        assert y.tolist() == expected.tolist()
    else:
        found = y.view(np.complex64 if signature.y.dtype.is_complex else np.float32)
        error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
        assert error < 5 * np.finfo(np.float32).eps


@pytest.mark.parametrize(
    "text",
    sampled(["exp(x)", "log(x)", "floor(x)", "abs(x)", "sin(x)", "sqrt(1j * x)", "1j / (x + 1j)"], "exp(x)"),
)
def test_functions_that_need_the_bits_of_a_double_refuse_a_short_one(text):
    source = translated(f"kernel k(x[4]) = {text}", "float64", target="scalar").source
    assert "needs a double of 64 bits" in errors(source, "avr-gcc", "-std=c99")[0]


@pytest.mark.parametrize("target", ["scalar", "xmp"])
def test_no_product_overflows_where_int_is_wider_than_uint32_t(target, tmp_path):
    """No such machine is at hand, so uint32_t is narrowed instead. The values then mean nothing."""
    source = translated("param h[8]; Diag(h) * (F(4) ⊗ I(2))", f"mod:{P}", target=target).source
    (tmp_path / "main.c").write_text(
        f"#include <stdint.h>\n#define uint32_t uint16_t\n{source}\n"
        "int main(void) { static uint32_t x[8], y[8], work[KERNEL_WORK_BYTES]; kernel_init(work);"
        " for (unsigned i = 0; i < 999; i++) x[i % 8] = i * i * 40503u, kernel(y, x, x, work); }",
        encoding="utf-8",
    )
    run_tool(
        "clang", "-w", "-fsanitize=signed-integer-overflow", "-fsanitize-trap=all", "main.c", cwd=tmp_path
    )
    run_tool(tmp_path / "a.out")


@pytest.mark.parametrize(
    ("triple", "dtype", "formula", "fits"),
    [
        ("msp430", "float32", "J(16383)", True),
        ("msp430", "float32", "J(16384)", False),
        ("msp430", "float32", "Ones(1, 640000) * Ones(640000, 1)", False),
        ("i686-linux-gnu", "complex128", "J(2^27)", True),
        ("i686-linux-gnu", "complex128", "J(2^28)", False),
    ],
)
def test_a_kernel_too_large_for_size_t_is_refused(triple, dtype, formula, fits):
    found = errors(translated(formula, dtype, target="scalar").source, *clang_for(triple))
    assert ["the kernel kernel is too large" in error for error in found] == ([] if fits else [True])


@pytest.mark.parametrize(
    ("target", "compiler"),
    [
        ("neon", ("arm-none-eabi-gcc", *ARMV7)),
        ("neon", ("arm-none-eabi-gcc",)),
        ("neon", (*clang_for("armv7-none-eabihf"), *ARMV7)),
        ("neon", ("i686-linux-gnu-gcc",)),
        ("neon", clang_for("x86_64-linux-gnu")),
        ("sse2", ("arm-none-eabi-gcc",)),
        ("sse2", clang_for("aarch64-linux-gnu")),
        ("avx", clang_for("riscv64")),
        ("avx2", (AARCH64.compiler,)),
        ("avx512", clang_for("aarch64-linux-gnu")),
        *((target, (compiler,)) for target in ("wasm", "rvv", "helium") for compiler in ("gcc", "clang")),
        ("rvv", clang_for("riscv64")),
        ("helium", ("arm-none-eabi-gcc", "-mcpu=cortex-m4")),
    ],
)
def test_the_wrong_architecture_gives_one_error(target, compiler):
    source = translated("kernel a = F(16); kernel b = F(8) ⊗ I(4)", "complex64", target=target).source
    (error,) = errors(source, *compiler)
    assert f"the target {target} needs" in error


@pytest.mark.parametrize(
    ("target", "toolchain"),
    [
        ("sse2", AARCH64),
        ("neon", Toolchain()),
        pytest.param("avx512", AARCH64, marks=pytest.mark.full),
        pytest.param("neon", Toolchain("clang"), marks=pytest.mark.full),
    ],
)
def test_simde_stands_in_for_another_architecture(target, toolchain):
    if not (ON_X86 and Path("/usr/include/simde").exists()):
        pytest.skip("needs x86 and libsimde-dev")
    # SIMDe 0.7 lacks NEON's multiply-subtract, which twiddle factors need.
    translation = translated("WHT(64)", "complex64", target=target)
    check_against_interpreter(translation, toolchain.with_flags(*SIMDE.flags))


@pytest.mark.parametrize(
    ("target", "dtype"),
    [
        ("portable", "complex64"),
        ("avx", "complex128"),
        ("avx512", f"mod:{P}"),
        *(
            pytest.param(target, dtype, marks=pytest.mark.full)
            for target in ("sse2", "avx", "avx2", "avx512")
            for dtype in ("float32", "float64", "mod:257")
        ),
    ],
)
def test_clang_for_the_msvc_target_needs_no_flag(target, dtype, tmp_path):
    text = catalog(dtype) if "float" in dtype or dtype == "mod:257" else "F(64)"
    source = translated(text, dtype, target=target, tables="const").source
    # Windows' C library is not at hand. Clang's <intrin.h> would need it, and the kernels must not.
    on_source(source, *clang_for("x86_64-pc-windows-msvc"), *STRICT, "-c", "-o", tmp_path / "kernel.obj")


@pytest.mark.full
@pytest.mark.parametrize("target", ["sse2", "avx2", "avx512", "portable"])
def test_operators_for_the_msvc_target_need_no_flag(target, tmp_path):
    text = only(operator_catalog("float32"), "lag", "gate", "reals")
    source = translated(text, "float32", target=target, tables="const").source
    # Microsoft's C library is not at hand, and the plain C of `portable` takes its square root from there.
    (tmp_path / "math.h").write_text("float sqrtf(float);\n", encoding="utf-8")
    flags = *STRICT, f"-I{tmp_path}", "-c", "-o", tmp_path / "kernel.obj"
    on_source(source, *clang_for("x86_64-pc-windows-msvc"), *flags)


def test_portable_takes_arm64ec_for_aarch64():
    source = translated("F(16)", "complex64", target="portable").source
    # Older compilers lack that target, so this is AArch64 with its macros.
    arm64ec = "-U__aarch64__", "-D_M_ARM64EC", "-D_M_X64", "-D__x86_64__"
    code = on_source(source, *clang_for("aarch64-linux-gnu"), *arm64ec, "-E")
    assert set(re.findall(r"kernel_tp_(\w+)_call", code)) == {"neon", "scalar"}


@pytest.mark.parametrize("formula", ["F(2^15)", "F(2) ⊗ I(2^15)"])
def test_threads_keep_to_openmp_2(formula):
    source = translated(formula, target="scalar", threads=2).source
    heads = re.findall(r"#pragma omp.*\n#endif\n *(.*)", source)
    assert heads
    assert all(re.match(r"for \(\w+ = 0;", head) for head in heads)


def test_portable_prints_equal_tables_once():
    one, every = (translated("CRT([900, 7])", target=target) for target in ("avx2", "portable"))
    tables = re.findall(r"(?s)static const \w+ \w+\[\d+\] = (\{.*?\})", every.source)
    assert len(tables) == len(set(tables))
    assert len(every.source) < 1.5 * len(one.source)
    assert every.codes[0].table_bytes == one.codes[0].table_bytes == 4 * 6300


@pytest.mark.parametrize("triple", ["x86_64-linux-gnu", "aarch64-linux-gnu", "riscv64"])
def test_portable_leaves_no_table_unused(triple):
    source = translated("F(128) * CRT([1, 128])", "complex64", target="portable").source
    assert not errors(source, *clang_for(triple), "-Wunused-const-variable")


@pytest.mark.parametrize("dtype", sampled(["float32", "float64"], "float32"))
@pytest.mark.parametrize("target", sampled(["scalar", "dsp32", "xmp", "sse2"], "scalar"))
def test_the_extra_bits_of_the_x87_do_not_hide_a_maximum(target, dtype):
    text = """
        found(v) = [argmax(v), sum(v == max(v)), sum(v >= max(v)), sum(v > min(v))]
        rows_of(x[8]) = found(DCT(8) * x / 3)
        kernel short_rows = I(10) ⊗ rows_of
        kernel long_row(x[100]) = found(x * x / 3)
    """
    check_against_interpreter(translated(text, dtype, target=target), I686, tolerance=0)


def test_no_negative_literal_is_unsigned_in_c90(tmp_path):
    """There, and under MSVC, 2147483648 is an unsigned long."""
    main = """int main(void) {
        int32_t x[8] = {4000, 0, 8000, 0, 0, 0, 0, 0}, y[8], work[KERNEL_WORK_BYTES];
        const int32_t right[8] = {3000, 0, 1000, -2000, -1000, 0, 1000, 2000};
        kernel_init(work);
        kernel(y, x, work);
        return __builtin_memcmp(y, right, sizeof y) != 0;
    }"""
    source = translated("F(4) / 4", "cq31", target="scalar").source + main
    on_source(
        source, I686.compiler, "-std=gnu90", "-Dinline=__inline__", *I686.flags, "-o", tmp_path / "main"
    )
    run_tool(*I686.emulator, tmp_path / "main")


@pytest.mark.parametrize("target", ["scalar", "avx2"])
def test_wide_literals_of_fixed_point_name_their_type(target):
    text = "kernel a = F(5) / 5; kernel b = Diag([-1, 1/3, -3/4, -1/2]) * F(4) / 4"
    code = re.sub(r"(?s)/\*.*?\*/", "", translated(text, "cq31", target=target).source)
    assert "LL" in code
    assert max(map(int, re.findall(r"-(\d+)\b", code))) < 2**31


@pytest.mark.parametrize("state", ["-marm", "-mthumb"])
@pytest.mark.parametrize("architecture", ["armv4t", "armv5te", "armv6"])
def test_q31_runs_on_old_arm_cores(architecture, state, tmp_path):
    flags = "-O1", f"-march={architecture}", state
    cpu = {"armv4t": "ti925t", "armv5te": "arm926", "armv6": "arm1136"}[architecture]
    source = translated("Mat([[1/3, -1/2]])", "q31", target="dsp32").source
    main = """int main(void) {
        int32_t x[2] = {-300000000, 1000}, y[1], work[KERNEL_WORK_BYTES];
        kernel_init(work);
        kernel(y, x, work);
        return y[0] != -100000500;
    }"""
    on_source(source + main, "arm-none-eabi-gcc", *flags, "--specs=rdimon.specs", "-o", tmp_path / "main")
    run_tool("qemu-arm", "-cpu", cpu, tmp_path / "main")


@pytest.mark.parametrize("target", ["avx512", pytest.param("portable", marks=pytest.mark.full)])
def test_avx512_asks_clang_for_its_wide_registers(target):
    source = translated("F(2) ⊗ I(256)", "float32", target=target).source
    clang = "clang-19", "--target=x86_64-linux-gnu", "-ffreestanding"
    assert "zmm" in on_source(source, *clang, *STRICT, "-mno-evex512", "-S", "-o", "-")


@pytest.mark.skipif(not ON_X86, reason="needs x86")
@pytest.mark.parametrize(("system", "target"), [("-D__APPLE__", "avx512"), ("-U__APPLE__", "avx2")])
def test_portable_knows_that_macos_saves_avx512_from_its_first_use(system, target, tmp_path):
    """The CPU is imitated: it has every feature, and the system does not yet save the registers."""
    source = translated("I(1)", "float32", target="portable").source
    (chooser,) = re.findall(r"(?ms)^static unsigned char kernel_tp_best_target.*?^}", source)
    imitation = """
        #define __get_cpuid_max(...) 7
        #define __cpuid_count(leaf, subleaf, a, b, c, d) (b = ~0u)
        #define __get_cpuid(leaf, a, b, c, d) (*(c) = *(d) = ~0u)
    """
    (number,) = re.findall(rf"return (\d); /\* {target} ", chooser)
    chooser = re.sub(r"__asm__ __volatile__\(.*\)", "saved = 7", chooser)
    main = f"\nint main(void) {{ return kernel_tp_best_target() != {number}; }}"
    on_source(imitation + chooser + main, "cc", system, "-o", tmp_path / "main")
    run_tool(tmp_path / "main")


def test_residues_in_doubles_refuse_fast_math_that_they_cannot_hide_from():
    source = translated("param h[4]; Diag(h)", "mod:1125899906826241", target="avx2").source
    (helper,) = re.findall(r"(?ms)^[^\n]*kernel_tp_kept4\(__m256d a\)$.*?^}", source)
    body = f"double f(double a) {helper[helper.index('{') :]}"
    assert errors(body, "gcc", "-U__GNUC__") == []
    (error,) = errors(body, "gcc", "-U__GNUC__", "-D_M_FP_FAST")
    assert "/fp:fast" in error
