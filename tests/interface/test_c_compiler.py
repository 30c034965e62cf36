import os
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

import tpcc
from tests.support.toolchains import require, run_tool
from tpcc.backends.isa.targets import runs_here
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime import c_compiler
from tpcc.runtime.c_compiler import CCompiler
from tpcc.runtime.cache import shared_library
from tpcc.runtime.entries import ENTRY_TYPE
from tpcc.runtime.library import c_files
from tpcc.search import trials

MINGW = "x86_64-w64-mingw32-gcc"


def refusing(condition, tmp_path):
    """Flags with which every compilation fails if the preprocessor's condition holds."""
    (tmp_path / "check.h").write_text(f"#if {condition}\n#error a flag of CC was overridden\n#endif\n")
    return f"-include {shlex.quote(str(tmp_path / 'check.h'))}"


@pytest.mark.parametrize(
    ("command", "condition"),
    [
        ("gcc", "!defined(__OPTIMIZE__)"),
        ("gcc", "!defined(_OPENMP)"),
        ("gcc -O0", "defined(__OPTIMIZE__)"),
        ("env gcc -Os", "!defined(__OPTIMIZE_SIZE__)"),
        ("gcc -fno-openmp", "defined(_OPENMP) && defined(__OPTIMIZE__)"),
    ],
)
def test_the_flags_in_cc_win(command, condition, tmp_path, monkeypatch):
    require("gcc")
    monkeypatch.setenv("CC", f"{command} {refusing(condition, tmp_path)}")
    assert tpcc.compile("WHT(2)", target="scalar", threads=2)([3, 1]).tolist() == [4, 2]


def test_they_win_in_tuning_too(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", f"cc -O0 {refusing('defined(__OPTIMIZE__)', tmp_path)}")
    trials.write_prelude(tmp_path, "scalar")
    trials.precompile_prelude(tmp_path, 1)
    assert (tmp_path / "prelude.h.gch").exists()

    def stop(_):
        raise KeyboardInterrupt

    assert tpcc.tune("F(4)", target="scalar", budget=10_000, jobs=1, progress=stop).timed == 1


@pytest.mark.parametrize(
    ("folder", "spelling", "flags"),
    [
        (r"C:\llvm\bin", r"{} -IC:\it's\here", (r"-IC:\it's\here",)),
        (r"C:\Program Files\LLVM", r'"{}" -I"C:\a b" -g', (r"-IC:\a b", "-g")),
        (r"C:\Program Files\LLVM", "{}", ()),
    ],
)
def test_cc_may_hold_windows_paths(folder, spelling, flags, tmp_path, monkeypatch):
    program = tmp_path / rf"{folder}\cc"
    program.symlink_to(shutil.which("cc"))
    monkeypatch.setattr(c_compiler, "_ON_WINDOWS", True, raising=False)
    monkeypatch.setenv("CC", spelling.format(program))
    assert CCompiler.find().command == (str(program), *flags)


def test_clang_builds_for_microsofts_target(tmp_path, monkeypatch):
    require("clang")
    # Microsoft's linker and libraries are not here, so this one writes down what it was asked for.
    linker = tmp_path / "lld-link"
    linker.write_text('#!/bin/sh\necho "$@" > library.so\n')
    linker.chmod(0o755)
    flags = f"--target=x86_64-pc-windows-msvc -Werror -fuse-ld=lld-link -B{shlex.quote(str(tmp_path))}"
    monkeypatch.setenv("CC", f"clang {flags}")
    asked = shared_library({"one.c": "__declspec(dllexport) int one(void) { return 1; }"}).read_text().split()
    assert "-dll" in asked and "m.lib" not in asked


def test_microsofts_own_compiler_is_refused_by_name(tmp_path, monkeypatch):
    (tmp_path / "cl.exe").symlink_to(shutil.which("true"))
    monkeypatch.setenv("CC", str(tmp_path / "cl.exe"))
    with pytest.raises(tpcc.Error, match="does not take gcc's flags"):
        tpcc.compile("WHT(2)")


def test_tuning_and_sweeps_say_that_they_need_posix(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "fork")
    monkeypatch.setitem(sys.modules, "fcntl", None)
    for call in (lambda: tpcc.tune("F(2)"), lambda: tpcc.sweep("F(2)", output=tmp_path / "r.csv")):
        with pytest.raises(tpcc.Error, match="POSIX"):
            call()


def test_the_folders_of_mingws_own_dlls_are_found(monkeypatch):
    require(MINGW)
    monkeypatch.setenv("CC", MINGW)
    for name in ("libgomp-1.dll", "libwinpthread-1.dll", "libgcc_s_seh-1.dll"):
        assert any((folder / name).exists() for folder in CCompiler.find().dll_folders)


# Loads a DLL as Python does on Windows, and calls its kernel with the stack at each alignment that may occur.
LOADER = r"""
#include <malloc.h>
#include <stdio.h>
#include <windows.h>
ENTRY_TYPE
static double x[X_SCALARS], y[X_SCALARS];
static char work[WORK_BYTES];

static __attribute__((noinline)) void call(const tpcc_runtime_entry *entry, int depth)
{
    *(volatile char *)alloca(16 * depth) = 0;
    entry->batch(y, x, NULL, work, 1);
}

int wmain(int count, wchar_t **arguments)
{
    for (int i = 2; i < count; i++)
        AddDllDirectory(arguments[i]);
    HMODULE dll = LoadLibraryExW(arguments[1], NULL,
                                 LOAD_LIBRARY_SEARCH_DEFAULT_DIRS | LOAD_LIBRARY_SEARCH_DLL_LOAD_DIR);
    if (!dll)
        return 3;
    const tpcc_runtime_entry *entry =
        ((const tpcc_runtime_entry *(*)(void))GetProcAddress(dll, "tpcc_runtime_entries"))();
    fread(x, sizeof x, 1, fopen("x", "rb"));
    entry->init(work);
    for (int depth = 1; depth <= 4; depth++)
        call(entry, depth);
    return !fwrite(y, sizeof y, 1, fopen("y", "wb"));
}
"""


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    if not shutil.which("wine") or not runs_here("sse2"):
        pytest.skip("needs wine on x86")
    environment = os.environ | {"WINEPREFIX": str(tmp_path_factory.mktemp("wine")), "WINEDEBUG": "-all"}

    def run(*command, cwd):
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return subprocess.run(["wine", *command], cwd=cwd, env=environment, timeout=600, **streams).returncode

    yield run
    subprocess.run(["wineserver", "--wait"], env=environment, check=False)
    shutil.rmtree(environment["WINEPREFIX"])


@pytest.mark.full
@pytest.mark.parametrize(("size", "threads", "flags"), [(16384, 2, ""), (1000, 1, ""), (64, 1, "-O0")])
def test_a_mingw_dll_runs_under_wine(size, threads, flags, wine, tmp_path, monkeypatch):
    require(MINGW)
    monkeypatch.setenv("CC", f"{MINGW} {flags}")
    compiler = CCompiler.find()
    translation = translate(Request(f"F({size})", Options(threads=threads)))
    files = c_files(translation.signatures, translation.source, translation.header)
    library = shared_library(files, compiler.openmp_flags if threads > 1 else ())
    (tmp_path / "loader.c").write_text(LOADER.replace("ENTRY_TYPE", ENTRY_TYPE))
    sizes = f"-DX_SCALARS={2 * size}", f"-DWORK_BYTES={translation.signatures[0].work_bytes}"
    run_tool(MINGW, "-municode", *sizes, "loader.c", "-o", "loader.exe", cwd=tmp_path)
    x = np.random.default_rng(0).standard_normal(2 * size).view(complex)
    x.tofile(tmp_path / "x")

    def load(*folders):
        return wine(
            "loader.exe", *(f"Z:{path}".replace("/", "\\") for path in (library, *folders)), cwd=tmp_path
        )

    if threads > 1:
        assert load() == 3
    assert load(*compiler.dll_folders) == 0
    y = np.fromfile(tmp_path / "y", complex)
    assert np.linalg.norm(y - np.fft.fft(x)) <= 10 * np.finfo(float).eps * np.linalg.norm(y)
