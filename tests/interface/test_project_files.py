"""The examples that show how to use tpcc from Make and from CMake."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.cpus import random_profile
from tests.support.toolchains import AARCH64, ROOT, missing, require, run_tool, sampled
from tpcc.runtime.toolchains import mpi

BUILD_STEPS = {
    "make": ([["make"]], "main"),
    "cmake": ([["cmake", "-S", ".", "-B", "build"], ["cmake", "--build", "build"]], "build/main"),
}


@pytest.fixture(autouse=True)
def tpcc_on_the_path(monkeypatch):
    require("make")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize("tool", sampled(BUILD_STEPS, "make"))
def test_the_kernel_follows_its_formula_and_its_data(tool, tmp_path):
    folder = shutil.copytree(ROOT / "examples" / tool, tmp_path / "project")
    steps, program = BUILD_STEPS[tool]

    def output():
        for step in steps:
            run_tool(*step, cwd=folder)
        return run_tool(folder / program).split()

    def edit(name, old, new):
        # Everything else goes back in time, in the same order, so that a coarse clock cannot hide the edit.
        for path in folder.rglob("*"):
            then = path.stat().st_mtime_ns - 10**10
            os.utime(path, ns=(then, then))
        (folder / name).write_text((folder / name).read_text().replace(old, new))

    assert output() == ["0.250", "0.500", "0.250"]
    edit("taps.csv", "0.5", "0.75")
    assert output() == ["0.250", "0.750", "0.250"]
    edit("smooth.tp", "= Conv", "= 2 * Conv")
    assert output() == ["0.500", "1.500", "0.500"]


def cmake_project(folder, languages, commands, files, include="include(Tpcc.cmake)\n"):
    require("cmake", *(["c++"] if "CXX" in languages else []))
    folder.mkdir()
    shutil.copy(ROOT / "examples/cmake/Tpcc.cmake", folder)
    head = f"cmake_minimum_required(VERSION 3.10)\nproject(p {languages})\n{include}"
    for name, text in {"CMakeLists.txt": head + commands, **files}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    return folder


def build(folder, generator, *settings):
    require("ninja" if generator == "Ninja" else "make")
    run_tool("cmake", "-G", generator, "-S", ".", "-B", "build", *settings, cwd=folder)
    run_tool("cmake", "--build", "build", cwd=folder)


def assert_follows(folder, data):
    """The program prints the first number in the data file, which is 3."""
    assert run_tool(folder / "build/main") == "3"
    assert "Generating" not in run_tool("cmake", "--build", "build", cwd=folder)
    (folder / data).write_text("5 4")
    run_tool("cmake", "--build", "build", cwd=folder)
    assert run_tool(folder / "build/main") == "5"


def calling(header, kernel):
    """A program that prints y[0] for x = 1, 0, 0, …"""
    macro = kernel.upper()
    return (
        f'#include <stdio.h>\n#include "{header}"\n'
        f"static double x[{macro}_X_SCALARS], y[{macro}_Y_SCALARS]; static char work[{macro}_WORK_BYTES];\n"
        f'int main(void) {{ x[0] = 1; {kernel}_init(work); {kernel}(y, x, work); printf("%g", y[0]); }}\n'
    )


@pytest.mark.full
@pytest.mark.parametrize(
    ("generator", "language", "keyword"),
    [
        ("Ninja", "CXX", "PRIVATE"),
        ("Unix Makefiles", "C", ""),
        ("Ninja", "C", ""),
        ("Unix Makefiles", "CXX", "PUBLIC"),
    ],
)
def test_cmake_builds_a_library_in_a_subfolder(generator, language, keyword, tmp_path):
    main = "main.c" if language == "C" else "main.cpp"
    library = (
        f"add_library(k STATIC)\ntarget_link_libraries(k {keyword} dl)\n"
        'tpcc_add_kernel(k "n=2.tp" --target scalar -D "A=Mat([[1, 0], [0, 1]])")\n'
    )
    files = {
        main: calling("n=2.h", "k"),
        "sub/CMakeLists.txt": library,
        # The long transform needs libm.
        "sub/n=2.tp": 'kernel k = Diag(load("a:b#.txt")) * A\nkernel long_one = F(8192)',
        "sub/a:b#.txt": "3 4",
    }
    commands = f"add_subdirectory(sub)\nadd_executable(main {main})\ntarget_link_libraries(main k)\n"
    folder = cmake_project(tmp_path / "it's x=1", language, commands, files)
    build(folder, generator)
    assert_follows(folder, "sub/a:b#.txt")


@pytest.mark.full
@pytest.mark.parametrize(
    ("generator", "language", "options"),
    [
        ("Ninja", "C", "--plan plans/k.json"),
        ("Unix Makefiles", "CXX", "--target scalar --threads 2"),
        ("Unix Makefiles", "CXX", "--plan=plans/k.json"),
        ("Ninja", "C", "--threads=2 --target scalar"),
    ],
)
def test_cmake_finds_a_plan_and_turns_on_openmp(generator, language, options, tmp_path):
    main = "main.c" if language == "C" else "main.cpp"
    commands = f"add_executable(main {main})\ntpcc_add_kernel(main k.tp {options})\n"
    files = {main: calling("k.h", "k"), "k.tp": "F(2) ⊗ I(2^15)"}
    folder = cmake_project(tmp_path / "project", language, commands, files)
    if "--plan" in options:
        (folder / "plans").mkdir()
        settings = ["--target", "scalar", "--threads", "2", "--budget", "1"]
        run_tool("tpcc", "tune", "k.tp", *settings, "-o", "plans/k.c", "--plan", "plans/k.json", cwd=folder)
    build(folder, generator)
    assert run_tool(folder / "build/main") == "1"
    assert re.search("GOMP_parallel|__kmpc_fork_call", run_tool("nm", folder / "build/main"))


# Its init fills a table, which takes libm.
WITH_TABLE = "kernel k = T(4096, 64)"
INSTALLING = """
install(TARGETS k EXPORT kernels INCLUDES DESTINATION include)
install(DIRECTORY ${kernels_folder}/ DESTINATION include FILES_MATCHING PATTERN *.h)
install(EXPORT kernels DESTINATION cmake)
"""


@pytest.mark.parametrize("generator", sampled(["Ninja", "Unix Makefiles"], "Ninja"))
def test_cmake_takes_the_file_the_target_and_the_call_in_three_folders(generator, tmp_path):
    files = {
        "main.c": calling("n=2.h", "k"),
        "tools/CMakeLists.txt": "include(../Tpcc.cmake)",
        "library/CMakeLists.txt": "add_library(k STATIC)",
        "kernels/CMakeLists.txt": 'tpcc_add_kernel(k "n=2.tp" --target scalar -D "A=Mat([[1, 0], [0, 1]])")',
        "kernels/n=2.tp": 'kernel k = Diag(load("a:b#.txt")) * A',
        "kernels/a:b#.txt": "3 4",
    }
    commands = "".join(f"add_subdirectory({name})\n" for name in ("tools", "library", "kernels"))
    commands += "add_executable(main main.c)\ntarget_link_libraries(main k)\n"
    commands += "install(TARGETS k EXPORT kernels)\ninstall(EXPORT kernels DESTINATION cmake)\n"
    folder = cmake_project(tmp_path / "it's x=1", "C", commands, files, include="")
    build(folder, generator)
    assert_follows(folder, "kernels/a:b#.txt")


@pytest.mark.full
@pytest.mark.parametrize("place", [".", "sub"])
def test_another_project_uses_an_installed_library(place, tmp_path):
    call = "tpcc_add_kernel(k ${PROJECT_SOURCE_DIR}/k.tp --target scalar --threads 2)\n"
    files = {"k.tp": f"{WITH_TABLE}; kernel shared = F(2) ⊗ I(2^15)", "sub/CMakeLists.txt": call}
    commands = "add_library(k STATIC)\n" + (call if place == "." else "add_subdirectory(sub)\n")
    commands += f"set(kernels_folder ${{PROJECT_BINARY_DIR}}/{place}/k_kernels){INSTALLING}"
    library = cmake_project(tmp_path / "library", "C", commands, files)
    build(library, "Ninja")
    run_tool("cmake", "--install", "build", "--prefix", tmp_path / "installed", cwd=library)
    shutil.rmtree(library)
    commands = "find_package(OpenMP)\ninclude(../installed/cmake/kernels.cmake)\n"
    commands += "add_executable(main main.c)\ntarget_link_libraries(main k)\n"
    user = cmake_project(tmp_path / "user", "C", commands, {"main.c": calling("k.h", "k")}, include="")
    build(user, "Ninja")
    assert run_tool(user / "build/main") == "1"
    assert re.search("GOMP_parallel|__kmpc_fork_call", run_tool("nm", user / "build/main"))


def cross_project(tmp_path, compiler, settings, main=None, target="scalar"):
    require(compiler)
    toolchain = f"set(CMAKE_C_COMPILER {shutil.which(compiler)})\nset(CMAKE_FIND_ROOT_PATH {tmp_path}/root)\n"
    toolchain += "set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)\n"
    files = {"main.c": main or calling("k.h", "k"), "k.tp": WITH_TABLE, "cross.cmake": toolchain + settings}
    commands = f"add_executable(main main.c)\ntpcc_add_kernel(main k.tp --target {target})\n"
    folder = cmake_project(tmp_path / "project", "C", commands, files)
    build(
        folder, "Ninja", "-DCMAKE_TOOLCHAIN_FILE=cross.cmake", f"-DCMAKE_MAKE_PROGRAM={shutil.which('ninja')}"
    )
    return folder / "build/main"


def test_cmake_links_libm_in_a_cross_build(tmp_path):
    require(*AARCH64.emulator)
    settings = "set(CMAKE_SYSTEM_NAME Linux)\nset(CMAKE_EXE_LINKER_FLAGS_INIT -static)\n"
    settings += "set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM ONLY)\n"
    program = cross_project(tmp_path, AARCH64.compiler, settings)
    assert run_tool(*AARCH64.emulator, program) == "1"


BARE = "set(CMAKE_SYSTEM_NAME Generic)\nset(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)\n"
FIRMWARE = """#include "k.h"
static double work[K_WORK_BYTES / 8 + 1];
void _exit(int status) { for (;;) (void)status; }
void _start(void) { k_init(work); }
"""


@pytest.mark.full
def test_cmake_links_libm_for_bare_metal(tmp_path):
    settings = f"{BARE}set(CMAKE_C_FLAGS_INIT -mcpu=cortex-m4)\n"
    main = FIRMWARE.replace("void _start(void) { k_init(work); }", "int main(void) { k_init(work); }")
    program = cross_project(tmp_path, "arm-none-eabi-gcc", settings, main)
    assert re.search(r" T (sin|cos)", run_tool("arm-none-eabi-nm", program))


@pytest.mark.full
def test_cmake_leaves_out_a_libm_that_does_not_exist(tmp_path):
    require("wasm-ld-19")
    settings = f'{BARE}set(CMAKE_C_FLAGS_INIT "--target=wasm32 -ffreestanding")\n'
    settings += "set(CMAKE_EXE_LINKER_FLAGS_INIT -nostdlib)\n"
    program = cross_project(tmp_path, "clang-19", settings, FIRMWARE, "wasm")
    assert program.read_bytes().startswith(b"\0asm")


ON_RANKS = """#include <stdio.h>
#include "k.h"
static double x[K_X_SCALARS], y[K_Y_SCALARS], work[K_WORK_BYTES / 8 + 1];
int main(void) {
    MPI_Init(NULL, NULL);
    x[0] = 1; k_init(work, MPI_COMM_WORLD); k(y, x, work); printf("%g ", y[0]);
    return MPI_Finalize();
}
"""


@pytest.mark.full
@pytest.mark.parametrize("options", ["--cpu zen3", "--cpu my.json", "--cpu=my.json"])
def test_cmake_finds_a_cpu_profile(options, tmp_path):
    commands = f"add_library(k STATIC)\ntpcc_add_kernel(k k.tp --target scalar {options})\n"
    folder = cmake_project(
        tmp_path / "project", "C", commands, {"k.tp": "F(4)", "my.json": random_profile(0)}
    )
    build(folder, "Unix Makefiles")
    assert options.replace("=", " ") in (folder / "build/k_kernels/k.h").read_text()


@pytest.mark.full
@pytest.mark.parametrize(
    ("languages", "place", "options"),
    [("C", ".", "--ranks 2"), ("C CXX", "sub", "--ranks=2"), ("CXX", ".", "--plan k.json")],
)
def test_cmake_links_mpi(languages, place, options, tmp_path):
    toolchain = mpi(2)
    if not toolchain.is_installed:
        missing(toolchain.packages)
    main = "main.cpp" if "CXX" in languages else "main.c"
    call = f"tpcc_add_kernel(k ${{PROJECT_SOURCE_DIR}}/k.tp --target scalar {options})\n"
    commands = "add_library(k STATIC)\n" + (call if place == "." else "add_subdirectory(sub)\n")
    commands += f"add_executable(main {main})\ntarget_link_libraries(main k)\n"
    commands += f"set(kernels_folder ${{PROJECT_BINARY_DIR}}/{place}/k_kernels){INSTALLING}"
    files = {main: ON_RANKS, "k.tp": "F(16)", "sub/CMakeLists.txt": call}
    folder = cmake_project(tmp_path / "project", languages, commands, files)
    if "--plan" in options:
        settings = ["--target", "scalar", "--ranks", "2", "--budget", "1"]
        run_tool("tpcc", "tune", "k.tp", *settings, "-o", "tuned.c", "--plan", "k.json", cwd=folder)
    build(folder, "Ninja")
    environment = {**toolchain.environment, **os.environ}
    assert run_tool(*toolchain.command(), folder / "build/main", env=environment).split() == ["2", "2"]
