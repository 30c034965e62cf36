"""tpcc fftw: its files, and the library that they build."""

import ctypes
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import random_fftw
from tests.support.c_builds import LANGUAGES, STRICT
from tests.support.toolchains import ROOT, missing, require, run_tool
from tpcc.fftw_files import fftw_files, file_names
from tpcc.kernel.options import Options

USER = ROOT / "tests" / "support" / "fftw_user.c"
CHECKS = re.findall(r"NAMED\((\w+)\)[,}]", USER.read_text())
WRAPPED = "-Wl,--wrap=malloc,--wrap=calloc,--wrap=posix_memalign"
SANITIZED = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
SMALLEST = Options(target="scalar", optimize="size")


def written(folder, options):
    for name, text in fftw_files(options).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def built(folder, *flags):
    run_tool("cc", "-std=c99", *STRICT, *flags, "-fPIC", "-c", "fftw3.c", cwd=folder)
    run_tool("cc", *flags, "-shared", "fftw3.o", "-o", "layer.so", cwd=folder)
    return folder


def user_program(folder, *command):
    """`command` starts with the compiler. Without -I it takes the header of FFTW itself."""
    run_tool(*command, USER, "-xnone", "fftw3.o", WRAPPED, "-pthread", "-lm", "-o", "user", cwd=folder)
    return folder / "user"


@pytest.fixture(scope="module")
def layer(tmp_path_factory):
    return built(written(tmp_path_factory.mktemp("fftw"), SMALLEST), "-O0")


@pytest.fixture(scope="module")
def fftws_header():
    if not (header := Path("/usr/include/fftw3.h")).exists():
        missing("libfftw3-dev")
    return header


@pytest.mark.parametrize("seed", range(0, 400, 100))
def test_random_problems(layer, seed):
    library = ctypes.CDLL(str(layer / "layer.so"))
    for each in range(seed, seed + 100):
        random_fftw.check(library, each)


@pytest.mark.full
@pytest.mark.parametrize("target", ["portable", "sse2"])
def test_random_problems_on_vector_targets(tmp_path, target):
    library = ctypes.CDLL(str(built(written(tmp_path, Options(target=target)), "-O2") / "layer.so"))
    for seed in range(1000, 4000):
        random_fftw.check(library, seed)


@pytest.mark.parametrize("language", ["c99", "c++17"])
def test_a_users_program(layer, language):
    program = user_program(layer, "c++" if "+" in language else "cc", "-I.", *STRICT, *LANGUAGES[language])
    assert len(CHECKS) == 9
    for check in CHECKS:
        run_tool(program, check, cwd=layer)


def test_a_program_compiled_for_fftw_only_needs_linking(layer, fftws_header):
    program = user_program(layer, "cc")
    for check in CHECKS:
        run_tool(program, check, cwd=layer)


@pytest.mark.full
def test_a_processor_with_no_atomic_exchange(layer, tmp_path):
    for name in ("fftw3.h", "fftw3.c"):
        shutil.copy(layer / name, tmp_path)
    program = user_program(built(tmp_path, "-O0", "-U__GCC_ATOMIC_LONG_LOCK_FREE"), "cc", "-I.")
    run_tool(program, "threads")
    ended = subprocess.run([program, "no_memory_left"], cwd=tmp_path, timeout=60, check=False)
    assert ended.returncode == -signal.SIGABRT


def test_every_constant_and_layout_is_fftws(layer, fftws_header, tmp_path):
    names = sorted({*re.findall(r"\bFFTW_[A-Z0-9_]+(?= [=(01])", (layer / "fftw3.h").read_text())})
    assert {"FFTW_BACKWARD", "FFTW_RODFT11", "FFTW_WISDOM_ONLY"} <= {*names}
    fields = [f"offsetof(fftw_iodim{bits}, {name})" for bits in ("", "64") for name in ("n", "is", "os")]
    sizes = [f"sizeof(fftwf_{name})" for name in ("iodim", "iodim64", "r2r_kind", "complex")]
    lines = "".join(f'printf("%f\\n", (double){value});' for value in names + fields + sizes)
    (tmp_path / "values.c").write_text(f"int main(void) {{ {lines} }}")
    printed = []
    for header in (layer / "fftw3.h", fftws_header):
        run_tool("cc", "-include", header, "values.c", cwd=tmp_path)
        printed.append(run_tool(tmp_path / "a.out"))
    assert printed[0] == printed[1]


def test_the_symbols_are_exactly_those_of_fftws_header(layer, fftws_header):
    text = run_tool("cc", "-E", "-P", fftws_header)
    declared = re.findall(r"extern [^(\[;]*\b(fftwf?_\w+) ?[(\[]", text)
    defined = run_tool("nm", "--extern-only", "--defined-only", "-j", layer / "fftw3.o").split()
    assert "fftwf_version" in defined
    assert sorted(defined) == sorted(declared)


def test_complex_numbers_are_c99s_after_its_header(layer, tmp_path):
    (tmp_path / "z.c").write_text("float f(fftwf_complex *z) { return crealf(*z * I); }\n")
    run_tool("cc", *STRICT, "-include", "complex.h", "-include", layer / "fftw3.h", "-c", "z.c", cwd=tmp_path)


@pytest.mark.full
def test_the_address_and_undefined_behaviour_sanitizers(tmp_path):
    built(written(tmp_path, Options(target="native")), "-Og", *SANITIZED)
    program = user_program(tmp_path, "cc", "-I.", *SANITIZED)
    for check in CHECKS:
        run_tool(program, check, cwd=tmp_path)
    runtime = run_tool("cc", "-print-file-name=libasan.so").strip()
    variables = os.environ | {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    run_tool(sys.executable, "-m", random_fftw.__name__, tmp_path / "layer.so", cwd=ROOT, env=variables)


@pytest.mark.full
def test_the_thread_sanitizer(tmp_path):
    built(written(tmp_path, Options(target="scalar")), "-Og", "-fsanitize=thread")
    # The thread sanitizer of older compilers cannot start under the address randomization of newer kernels.
    run_tool("setarch", "-R", user_program(tmp_path, "cc", "-I.", "-fsanitize=thread"), "threads")


@pytest.fixture(scope="module")
def portable(tmp_path_factory):
    return written(tmp_path_factory.mktemp("portable"), Options(target="portable"))


@pytest.mark.full
@pytest.mark.parametrize("language", ["c99", "c++17"])
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
def test_no_warnings(portable, layer, compiler, language, tmp_path):
    """Some warnings come from the optimizer, which would take minutes on every target's kernels."""
    command = [compiler, *LANGUAGES[language], *STRICT, "-O2"]
    run_tool(*command, "-fsyntax-only", portable / "fftw3.c")
    run_tool(*command, "-c", layer / "fftw3.c", cwd=tmp_path)


@pytest.mark.full
@pytest.mark.parametrize("compiler", ["i686-linux-gnu-gcc", "x86_64-w64-mingw32-gcc", "arm-none-eabi-gcc"])
def test_no_warnings_on_other_systems(layer, compiler, tmp_path):
    run_tool(compiler, "-std=c99", *STRICT, "-O1", "-c", layer / "fftw3.c", cwd=tmp_path)


BOTH_PRECISIONS = """\
#include <fftw3.h>
int main(void)
{
    double x[2] = {1, 2};
    float y[2] = {3, 5};
    fftw_execute(fftw_plan_r2r_1d(2, x, x, FFTW_DHT, FFTW_ESTIMATE));
    fftwf_execute(fftwf_plan_r2r_1d(2, y, y, FFTW_DHT, FFTW_ESTIMATE));
    printf("%g %g %s", x[1], y[1], fftwf_version);
}
"""
ITS_OUTPUT = "-1 -2 fftw-3.3.10-tpcc"


def output_through_pkg_config(folder, packages, libraries):
    variables = os.environ | {"PKG_CONFIG_PATH": str(packages), "LD_LIBRARY_PATH": str(libraries)}
    flags = run_tool("pkg-config", "--cflags", "--libs", "fftw3 >= 3.3", "fftw3f", env=variables).split()
    (folder / "main.c").write_text(BOTH_PRECISIONS)
    assert any(Path(flag[2:], "fftw3.h").exists() for flag in flags if flag.startswith("-I"))
    run_tool("cc", "main.c", *flags, cwd=folder)
    return run_tool(folder / "a.out", env=variables)


def test_pkg_config_with_no_install(layer, tmp_path):
    for library in ("libfftw3.a", "libfftw3f.a"):
        run_tool("ar", "rcs", library, "fftw3.o", cwd=layer)
    assert output_through_pkg_config(tmp_path, layer, layer) == ITS_OUTPUT


def output_through_cmake(folder, finding, *settings):
    (folder / "main.c").write_text(BOTH_PRECISIONS)
    (folder / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.15)\nproject(user C)\n{finding}\nadd_executable(main main.c)\n"
        "target_link_libraries(main FFTW3::fftw3_threads FFTW3::fftw3 FFTW3::fftw3f)\n"
    )
    run_tool("cmake", "-B", "user", *settings, cwd=folder)
    run_tool("cmake", "--build", "user", cwd=folder)
    return run_tool(folder / "user" / "main")


@pytest.mark.full
def test_cmake_inside_a_project(layer, tmp_path):
    shutil.copytree(layer, tmp_path / "a folder")
    assert output_through_cmake(tmp_path, 'add_subdirectory("a folder")') == ITS_OUTPUT


@pytest.mark.full
def test_an_install_of_shared_libraries(layer, fftws_header, tmp_path):
    require("cmake")
    prefix, settings = tmp_path / "prefix", ["-DBUILD_SHARED_LIBS=ON", "-DCMAKE_INSTALL_LIBDIR=lib"]
    run_tool("cmake", "-S", layer, "-B", "objects", *settings, cwd=tmp_path)
    run_tool("cmake", "--build", "objects", cwd=tmp_path)
    run_tool("cmake", "--install", "objects", "--prefix", prefix, cwd=tmp_path)
    finding = "find_package(FFTW3 3.3 REQUIRED)\nfind_package(FFTW3f REQUIRED)"
    assert output_through_cmake(tmp_path, finding, f"-DCMAKE_PREFIX_PATH={prefix}") == ITS_OUTPUT
    assert output_through_pkg_config(tmp_path, prefix / "lib" / "pkgconfig", prefix / "lib") == ITS_OUTPUT
    # This one is linked with FFTW itself.
    run_tool("cc", "main.c", "-Wl,--no-as-needed", "-lfftw3_omp", "-lfftw3", "-lfftw3f", cwd=tmp_path)
    assert (
        run_tool(tmp_path / "a.out", env=os.environ | {"LD_LIBRARY_PATH": str(prefix / "lib")}) == ITS_OUTPUT
    )


def test_the_command_in_the_files_makes_them_again(cli, layer, tmp_path):
    (tmp_path / "fftw3.c").write_text("/* Generated by tpcc 0.1 */")
    command = re.search(r"again: tpcc (.*)", (layer / "fftw3.h").read_text())[1]
    assert command == "fftw --target scalar --optimize size -o ."
    cli(*command.split())
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {
        name: (layer / name).read_bytes() for name in file_names()
    }


def test_a_users_file_is_not_overwritten(cli, tmp_path):
    (tmp_path / "CMakeLists.txt").write_text("project(mine)\n")
    assert "tpcc did not write it" in cli("fftw", "-o", ".", status=1).err
    assert "it is not a folder" in cli("fftw", "-o", "CMakeLists.txt", status=1).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["project(mine)\n"]


@pytest.mark.parametrize(
    "arguments", [[], ["-o", "-"], ["-o", "d", "--target", "z80"], ["-o", "d", "--batch"]]
)
def test_wrong_usage(cli, arguments, tmp_path):
    assert "Usage:" in cli("fftw", *arguments, status=2).err
    assert not [*tmp_path.iterdir()]
