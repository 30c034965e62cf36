"""What the C of a family over a range promises to the project that it is dropped into."""

import re

import pytest

from tests.kernels.test_c_portability import errors
from tests.support.c_builds import LANGUAGES, STRICT, compiler_for, matrix, written
from tests.support.differential import TARGETS
from tests.support.range_calls import TRANSFORMS, Driver, every_transform, family, translated_families
from tests.support.range_sizes import FOR_BATCHES, LONG, SHORT
from tests.support.toolchains import Toolchain, run_tool, sampled, toolchain_for

PRECISIONS = ("float32", "float64")
GOALS = ("speed", "size")
# The range is short enough for a size_t of 32 bits.
LAST = 1 << 20
FAMILIES = [*every_transform(last=LAST), family("DCT2", last=LAST, constant=1j, norm="ortho")]


def source_of(families, precision, folder, **options):
    return written(translated_families(families, precision, **options), folder)


@pytest.mark.parametrize(("name", "goal"), matrix(TRANSFORMS, GOALS, quick=[("F", "size"), ("DST4", "size")]))
def test_a_transform_alone_leaves_nothing_unused(name, goal, tmp_path, few):
    variants = [
        ({}, False),
        ({"constant": 1j, "norm": "ortho"}, True),
        ({}, True),
        ({"is_complex": True}, False),
    ]
    for changes, batch in few(variants, 2):
        families = [family(name, **changes)]
        source = source_of(families, "float64", tmp_path, target="scalar", optimize=goal, batch=batch)
        run_tool("clang", "-std=c99", *STRICT, "-fsyntax-only", source)
        # Only when it generates code does gcc look for unused functions.
        run_tool("gcc", "-std=c99", *STRICT, "-S", source, cwd=tmp_path)


@pytest.mark.parametrize(
    ("target", "goal", "compiler"),
    matrix(TARGETS, GOALS, ("gcc", "clang"), quick=[("sse2", "size", "clang")]),
)
def test_no_warnings_as_c_or_cpp(target, goal, compiler, tmp_path):
    command = compiler_for(compiler, target)
    precision = "float32" if compiler == "clang" else "float64"
    source = source_of(FAMILIES, precision, tmp_path, target=target, optimize=goal, batch=True)
    for language, flags in LANGUAGES.items():
        if language != "c++17" or command == [compiler] or target == "wasm":
            # Some of gcc's warnings come only from the optimizer.
            stage = ("-O2", "-c") if (language, compiler) == ("c99", "gcc") else ("-fsyntax-only",)
            run_tool(*command, *flags, *STRICT, *stage, source, cwd=tmp_path)


@pytest.mark.parametrize(
    "compiler",
    [
        ("x86_64-w64-mingw32-gcc", "-std=c99", "-O1"),
        ("clang", "--target=x86_64-pc-windows-msvc", "-ffreestanding", "-Wvla", "-Wgnu"),
    ],
    ids=["MinGW", "MSVC"],
)
@pytest.mark.full
def test_builds_for_windows(compiler, tmp_path):
    source = source_of(FAMILIES, "float32", tmp_path, target="portable", optimize="size", batch=True)
    run_tool(*compiler, *STRICT, "-c", source, cwd=tmp_path)
    unguarded = re.sub(
        r"(?ms)^#\s*if[^\n]*(__GNUC__|__clang__|_MSC_VER).*?^#\s*endif", "", source.read_text("utf-8")
    )
    assert "__attribute__" not in unguarded


@pytest.mark.parametrize(
    ("target", "goal"), matrix(("scalar", "xmp", "dsp32", "portable"), GOALS, quick=[("scalar", "size")])
)
def test_no_mutable_global_no_heap_and_no_libm(target, goal, tmp_path):
    translation = translated_families(FAMILIES, "float32", target=target, optimize=goal, batch=True)
    run_tool("gcc", "-fno-pic", "-fno-stack-protector", "-c", written(translation, tmp_path), cwd=tmp_path)
    kinds = {
        line.split()[-1]: line.split()[-2] for line in run_tool("nm", tmp_path / "kernels.o").splitlines()
    }
    others = {name for name, kind in kinds.items() if kind not in "tr"} - {"memcpy", "memset"}
    assert others == set(re.findall(r"(?m)^\w+ (\w+)\(", translation.header))
    assert {kinds[name] for name in others} == {"T"}


@pytest.mark.parametrize(("goal", "level"), matrix(GOALS, ("-O0", "-O2", "-Os"), quick=[]))
def test_wasm_links_without_a_c_library(goal, level, tmp_path):
    source = source_of(FAMILIES, "float32", tmp_path, target="wasm", optimize=goal, batch=True)
    flags = "--target=wasm32", level, "-ffreestanding", "-nostdlib", "-Wl,--no-entry,--export-all"
    run_tool("clang-19", *flags, source, "-o", tmp_path / "kernels.wasm")


@pytest.mark.full
def test_dsp32_needs_no_double_precision_on_a_cortex_m4f(tmp_path):
    source = source_of(FAMILIES, "float32", tmp_path, target="dsp32", batch=True)
    machine = "-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"
    run_tool("arm-none-eabi-gcc", *machine, *STRICT, "-Wdouble-promotion", "-O2", "-c", source, cwd=tmp_path)
    assert not re.search(r"__aeabi_(d|\w+2d)", run_tool("arm-none-eabi-nm", "-u", tmp_path / "kernels.o"))


def test_a_machine_of_16_bits_gets_one_error():
    source = translated_families([family("F", last=256)], "float32", target="scalar", optimize="size").source
    (error,) = errors(source, "avr-gcc", "-std=c99")
    assert "k0 is too large" in error


def check_built_with(toolchain, precision, folder, sizes=(*SHORT, *LONG), **options):
    driver = Driver(FAMILIES, precision, toolchain, folder, batch=True, **options)
    driver.check(driver.calls(sizes) + driver.batches(FOR_BATCHES))


@pytest.mark.parametrize(
    ("target", "precision"),
    matrix(("native", "avx2", "scalar", "sse2", "neon", "rvv", "xmp", "dsp32"), PRECISIONS, quick=[]),
)
def test_the_stack_keeps_to_its_allowance(target, precision, tmp_path):
    toolchain = toolchain_for(target)
    if "-O2" not in toolchain.flags:
        pytest.skip("SIMDe's stack says nothing about the real one")
    # On xmp, the imitated registers lie there too.
    allowance = 48 << 10 if target == "xmp" else 16 << 10
    toolchain = toolchain.with_flags(f"-DMEASURE_STACK={allowance}", "-Wl,-z,now")
    check_built_with(toolchain, precision, tmp_path, target=target)


@pytest.mark.parametrize("goal", sampled(GOALS, "size"))
def test_threads_share_the_work_of_a_batch(goal, tmp_path):
    # The thread sanitizer of older compilers cannot start under the address randomization of newer kernels.
    toolchain = Toolchain("gcc", ("-fsanitize=thread", "-DWITH_THREADS"), ("setarch", "-R"))
    driver = Driver(FAMILIES[:4], "float32", toolchain, tmp_path, target="sse2", optimize=goal, batch=True)
    driver.check(driver.batches(FOR_BATCHES))


@pytest.mark.parametrize(("target", "goal"), matrix(("scalar", "sse2"), GOALS, quick=[]))
def test_no_result_depends_on_what_work_held_before(target, goal, tmp_path):
    toolchain = Toolchain("clang", ("-O0", "-fsanitize=memory"), ("setarch", "-R"))
    check_built_with(toolchain, "float32", tmp_path, target=target, optimize=goal)


@pytest.mark.parametrize(("compiler", "precision"), matrix(("gcc", "clang"), PRECISIONS, quick=[]))
def test_work_may_be_an_array_of_scalars(compiler, precision, tmp_path):
    """The driver includes the C, so the optimizer sees as much as it would with -flto."""
    toolchain = Toolchain(compiler, ("-O3", "-fstrict-aliasing", "-DIN_STATIC_ARRAY=2000000"))
    check_built_with(toolchain, precision, tmp_path, target="sse2", optimize="size")
