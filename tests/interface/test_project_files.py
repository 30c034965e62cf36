"""The examples that show how to use tpcc from Make and from CMake."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.toolchains import ROOT, run_tool

BUILD_STEPS = {
    "make": ([["make"]], "main"),
    "cmake": ([["cmake", "-S", ".", "-B", "build"], ["cmake", "--build", "build"]], "build/main"),
}


@pytest.mark.parametrize("tool", BUILD_STEPS)
def test_the_kernel_follows_its_formula_and_its_data(tool, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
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
