"""Builds kernels into a program with driver.c, and runs them there."""

import signal
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from tests.support.short_floats import NAMES, from_memory, in_memory, joined
from tests.support.toolchains import require, require_whole_tools
from tpcc.runtime.entries import ENTRY_TYPE
from tpcc.runtime.library import c_files

PLACEMENTS = ("least aligned", "before a guard page", "after a guard page")


class BuildFailed(Exception):
    pass


@dataclass(frozen=True)
class Outcome:
    way: str
    y: np.ndarray | None = None
    stack_bytes: int = 0
    crash: str | None = None


def run_kernels(translation, toolchain, inputs):
    """`inputs` has each kernel's x, and a dict of its params and other arguments.

    Each kernel gets an outcome for each way to call it.
    """
    require(toolchain.compiler, *toolchain.emulator[:1])
    jobs = [
        (index, way, _job(index, signature, *inputs[index], *settings))
        for index, signature in enumerate(translation.signatures)
        for way, settings in _ways(signature)
    ]
    outcomes = [[] for _ in inputs]
    with tempfile.TemporaryDirectory() as folder:
        program = _build(translation, toolchain, Path(folder))
        for emulator in (toolchain.emulator, *toolchain.other_emulators):
            for index, outcome in _outcomes([*emulator, program], [*jobs], translation.signatures):
                outcomes[index].append(outcome)
    return outcomes


def _outcomes(command, jobs, signatures):
    """After a crash, the program starts again on the jobs that are left."""
    while jobs:
        data = b"".join(job for _, _, job in jobs)
        result = subprocess.run(command, input=data, capture_output=True, timeout=600)
        answers = memoryview(result.stdout)
        while jobs:
            index, way, _ = jobs.pop(0)
            y = signatures[index].y
            if len(answers) < 8 + y.bytes:
                yield index, Outcome(way, crash=_cause(result))
                break
            stack_bytes = int.from_bytes(answers[:8], "little")
            yield index, Outcome(way, _decoded(answers[8 : 8 + y.bytes], y), stack_bytes)
            answers = answers[8 + y.bytes :]
        else:
            assert result.returncode == 0, _cause(result)


def _ways(signature):
    for in_place in {False, signature.in_place}:
        for prepared in {False, signature.can_prepare}:
            for placement, where in enumerate(PLACEMENTS):
                yield (
                    "in place, " * in_place + "prepared, " * prepared + where,
                    (in_place, prepared, placement),
                )


def _build(translation, toolchain, folder):
    for name, text in c_files(translation.signatures, translation.source, translation.header).items():
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "driver.o").write_bytes(_driver_object(toolchain.compiler, toolchain.flags))
    sources = ["kernels.c", "entries.c", "driver.o"]
    _compile(folder, toolchain.compiler, *toolchain.flags, *sources, *toolchain.linking, "-o", "driver")
    return folder / "driver"


@cache
def _driver_object(compiler, flags):
    """It takes longer to build than most kernels do."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "entry.h").write_text(ENTRY_TYPE, encoding="utf-8")
        # Some of the flags may be the linker's.
        own = "-Wno-unused-command-line-argument", "-I.", "-c", Path(__file__).with_suffix(".c")
        _compile(folder, compiler, *flags, *own, "-o", "driver.o")
        return Path(folder, "driver.o").read_bytes()


def _compile(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        require_whole_tools(result.stderr)
        errors = [line for line in result.stderr.splitlines() if "error" in line or "undefined" in line]
        raise BuildFailed("\n".join(errors[:5]) or result.stderr[:1000])


def _scalar_type(operand):
    name = operand.scalar.numpy_name
    return np.dtype("uint16" if name in NAMES else name)


def _planes(values, operand):
    """Fixed point comes and goes as the numbers that it stands for."""
    values, unit = np.ravel(values), operand.dtype.arithmetic.unit
    if unit != 1:
        values = values / unit
    parts = in_memory([values.real, values.imag][: operand.dtype.parts], operand)
    return [part.tobytes() for part in parts] if operand.is_split else [parts.T.tobytes()]


def _decoded(data, operand):
    scalars = from_memory(np.frombuffer(data, _scalar_type(operand)), operand)
    unit = operand.dtype.arithmetic.unit
    if unit != 1:
        scalars = scalars * unit
    if not operand.dtype.is_complex:
        return scalars
    re, im = scalars.reshape(2, -1) if operand.is_split else scalars.reshape(-1, 2).T
    return joined(re, im)


def _job(index, signature, x, params, *settings):
    planes = _planes(x, signature.x)
    count = len(planes)
    for operand in (*signature.params, *signature.other_arguments):
        planes += _planes(params[operand.name], operand)
    sizes = [
        signature.dtype.scalar_bytes,
        count,
        signature.y.bytes // count,
        signature.work_bytes,
        len(planes),
    ]
    head = np.array([index, *sizes, *settings], np.uint64).tobytes()
    return head + b"".join(len(plane).to_bytes(8, "little") + plane for plane in planes)


def _cause(result):
    ending = (
        signal.Signals(-result.returncode).name if result.returncode < 0 else f"status {result.returncode}"
    )
    return f"{ending}: {result.stderr.decode(errors='replace')[:600]}".strip()
