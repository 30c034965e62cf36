"""Runs lines of C on arrays, in a program of their own. Each array has a block of exactly its size."""

import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.support.toolchains import STREAMS, Toolchain, require, run_tool
from tpcc.runtime.toolchains import mpi

_MAIN = """\
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "kernels.h"

static void *received(size_t size)
{{
    void *block = malloc(size);
    if (fread(block, 1, size, stdin) != size)
        exit(2);
    return block;
}}

int main(void)
{{
{}
    return 0;
}}
"""


@dataclass(frozen=True)
class Job:
    arrays: dict
    lines: list
    work_bytes: str
    """A C expression. `work` starts as all ones, on an odd address."""


def run_jobs(translation, toolchain, jobs):
    """For each job, its arrays as they are afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        _build(translation, toolchain, jobs, folder)
        result = subprocess.run(
            [*toolchain.emulator, Path(folder, "jobs")], input=_data(jobs), capture_output=True, timeout=600
        )
    assert (result.returncode, len(result.stdout)) == (0, len(_data(jobs))), result.stderr.decode()[:2000]
    return _arrays(result.stdout, jobs)


def run_jobs_on_ranks(translation, jobs_by_rank, *flags):
    """Each rank has the same lines and arrays of the same sizes."""
    launch = mpi(len(jobs_by_rank))
    toolchain = Toolchain("mpicc", ("-O1", "-DON_RANKS", *flags), launch.launcher, linking=(STREAMS, "-lm"))
    environment = {**launch.environment, "ASAN_OPTIONS": "detect_leaks=0", **os.environ}
    with tempfile.TemporaryDirectory() as folder:
        _build(translation, toolchain, jobs_by_rank[0], folder)
        for rank, jobs in enumerate(jobs_by_rank):
            Path(folder, f"input{rank}").write_bytes(_data(jobs))
        run_tool(*toolchain.emulator, "./jobs", cwd=folder, env=environment, timeout=600)
        return [_arrays(Path(folder, f"output{r}").read_bytes(), jobs) for r, jobs in enumerate(jobs_by_rank)]


def _build(translation, toolchain, jobs, folder):
    require(toolchain.compiler, *toolchain.emulator[:1])
    files = {"kernels.c": translation.source, "kernels.h": translation.header}
    files["main.c"] = _MAIN.format("\n".join(map(_block, jobs)))
    for name, text in files.items():
        Path(folder, name).write_text(text, encoding="utf-8")
    run_tool(
        toolchain.compiler,
        *toolchain.flags,
        "kernels.c",
        "main.c",
        *toolchain.linking,
        "-o",
        "jobs",
        cwd=folder,
    )


def _data(jobs):
    return b"".join(array.tobytes() for job in jobs for array in job.arrays.values())


def _arrays(output, jobs):
    stream = bytearray(output)

    def taken(like):
        array = np.frombuffer(bytes(stream[: like.nbytes]), like.dtype)
        del stream[: like.nbytes]
        return array

    return [{name: taken(array) for name, array in job.arrays.items()} for job in jobs]


def _block(job):
    types = {
        name: {"float32": "float", "float64": "double"}.get(a.dtype.name, f"{a.dtype.name}_t")
        for name, a in job.arrays.items()
    }
    lines = [
        *(
            f"{types[name]} *{name} = ({types[name]} *)received({a.nbytes});"
            for name, a in job.arrays.items()
        ),
        f"char *work = (char *)memset(malloc({job.work_bytes} + 1), 0xFF, {job.work_bytes} + 1) + 1;",
        *job.lines,
        *(f"fwrite({name}, 1, {a.nbytes}, stdout), free({name});" for name, a in job.arrays.items()),
        "free(work - 1);",
    ]
    return "{\n" + "\n".join(lines) + "\n}"
