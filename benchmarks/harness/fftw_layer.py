"""Builds and installs the files of `tpcc fftw` as a user would, under build/."""

from __future__ import annotations

import argparse
import os
import subprocess
from pathlib import Path

from harness.peers import BUILD
from tpcc.fftw_files import fftw_files
from tpcc.kernel.options import Options

OPTIONS = argparse.ArgumentParser(add_help=False)
OPTIONS.add_argument("--target", default="portable", help="as for tpcc fftw")
JOBS = f"-j{os.cpu_count()}"


def installed(target: str) -> Path:
    """The prefix of the shared libraries. They are built again only if their source has changed."""
    folder = BUILD / "fftw_layer" / target
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in fftw_files(Options(target=target)).items():
        if not (folder / name).exists() or (folder / name).read_text() != text:
            (folder / name).write_text(text)
    prefix = folder / "installed"
    places = [f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DCMAKE_INSTALL_LIBDIR=lib"]
    run_in(folder, "cmake", "-B", "objects", "-DBUILD_SHARED_LIBS=ON", *places)
    run_in(folder, "cmake", "--build", "objects", JOBS, "--target", "install")
    return prefix


def run_in(folder: Path, *command: object, **variables: str) -> str:
    """All the output of a command that must succeed."""
    words, environment = [*map(str, command)], os.environ | variables
    try:
        result = subprocess.run(
            words, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
    except OSError as problem:
        raise SystemExit(f"This benchmark needs {words[0]}: {problem.strerror}") from None
    output = result.stdout.decode(errors="replace")
    if result.returncode:
        raise SystemExit(f"{output[-3000:]}\n`{' '.join(words)[:200]}` failed in {folder}")
    return output
