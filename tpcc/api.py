"""`tpcc.compile`: from a formula to a kernel that Python can call."""

from __future__ import annotations

import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from tpcc.errors import Error
from tpcc.kernel.defines import as_texts
from tpcc.kernel.options import CpuFile, Options
from tpcc.kernel.request import Request
from tpcc.machine.profiles import cpu_named, read_cpu_file
from tpcc.runtime.kernel import Kernel, from_record
from tpcc.runtime.records import recorded


def compile(
    formula: str | os.PathLike[str],
    *,
    kernel: str | None = None,
    dtype: DTypeLike | None = None,
    target: str = "native",
    cpu: str | os.PathLike[str] | None = None,
    algorithm: str | None = None,
    radix: int | None = None,
    as_written: bool = False,
    optimize: Literal["speed", "size"] = "speed",
    threads: int = 1,
    in_place: bool = False,
    tables: Literal["auto", "const"] = "auto",
    layout: Literal["interleaved", "split"] = "interleaved",
    batch: bool = False,
    push: bool = False,
    x_type: DTypeLike | None = None,
    y_type: DTypeLike | None = None,
    ranks: int | None = None,
    defines: Mapping[str, object] | None = None,
    name: str | None = None,
    prefix: str = "",
    plan: str | os.PathLike[str] | None = None,
) -> Kernel | Any:
    """Compiles .tp text, or the file at a `pathlib.Path`, and loads the result.

    `kernel` picks one of several. `defines` maps names to numbers, lists or .tp text, as -D does. `plan` is
    a plan file, or its text. `cpu` is the name of a CPU profile, or its file. The other keywords are the
    options of `tpcc compile`. Every refusal is a `tpcc.Error`. A family gives a `Family`, which maps each n
    to a `Kernel`. A family over a range can also be called, and takes n from the length of x.
    """
    request = as_request(
        formula,
        kernel=kernel,
        dtype=dtype,
        target=target,
        cpu=cpu,
        algorithm=algorithm,
        radix=radix,
        as_written=as_written,
        optimize=optimize,
        threads=threads,
        in_place=in_place,
        tables=tables,
        layout=layout,
        batch=batch,
        push=push,
        x_type=x_type,
        y_type=y_type,
        ranks=ranks,
        defines=defines,
        name=name,
        prefix=prefix,
    )
    record = recorded(request, _plan(plan))
    if record.signatures[0].is_over_range:
        from tpcc.runtime.any_size_family import AnySizeFamily

        return AnySizeFamily(record)
    return from_record(record)


def as_request(
    formula: str | os.PathLike[str],
    *,
    kernel: str | None = None,
    dtype: DTypeLike | None = None,
    target: str = "native",
    cpu: str | os.PathLike[str] | None = None,
    algorithm: str | None = None,
    radix: int | None = None,
    as_written: bool = False,
    optimize: Literal["speed", "size"] = "speed",
    threads: int = 1,
    in_place: bool = False,
    tables: Literal["auto", "const"] = "auto",
    layout: Literal["interleaved", "split"] = "interleaved",
    batch: bool = False,
    push: bool = False,
    x_type: DTypeLike | None = None,
    y_type: DTypeLike | None = None,
    ranks: int | None = None,
    defines: Mapping[str, object] | None = None,
    name: str | None = None,
    prefix: str = "",
) -> Request:
    texts = {"kernel": kernel, "target": target, "algorithm": algorithm, "name": name, "prefix": prefix}
    for keyword, value in texts.items():
        if value is not None and not isinstance(value, str):
            raise Error(f"{keyword} must be a string, not {type(value).__name__}")
    options = Options(
        target=target,
        algorithm=algorithm,
        radix=None if radix is None else _whole_number("radix", radix),
        threads=_whole_number("threads", threads),
        in_place=bool(in_place),
        tables=tables,
        layout=layout,
        batch=bool(batch),
        push=bool(push),
        x_type=_dtype_name(x_type),
        y_type=_dtype_name(y_type),
        ranks=None if ranks is None else _whole_number("ranks", ranks),
        cpu=_cpu(cpu),
        as_written=bool(as_written),
        optimize=optimize,
    )
    return Request(
        _origin(formula), options, _dtype_name(dtype), as_texts(defines), name, prefix or "", kernel
    )


def _cpu(cpu: object) -> str | CpuFile | None:
    if isinstance(cpu, os.PathLike):
        return read_cpu_file(Path(os.fsdecode(cpu)))
    if isinstance(cpu, str):
        return cpu_named(cpu)
    if cpu is not None:
        raise Error(f"cpu must be the name of a profile or its file, not {type(cpu).__name__}")
    return None


def _plan(plan: object) -> str | Path | None:
    """The text of a plan stays a string, and the name of its file becomes a Path."""
    if plan is None:
        return None
    if isinstance(plan, str) and plan.lstrip().startswith("{"):
        return plan
    if not isinstance(plan, str | os.PathLike):
        raise Error(f"plan must be a plan file or its text, not {type(plan).__name__}")
    return Path(os.fsdecode(plan))


def _origin(formula: object) -> str | Path:
    if isinstance(formula, os.PathLike):
        return Path(os.fsdecode(formula))
    if not isinstance(formula, str):
        raise Error(f"a formula is text or a pathlib.Path, not {type(formula).__name__}")
    # A program may also end like a file's name, in a comment: F(4)  # from fft.tp
    may_be_program = any(character in formula for character in "#;\n")
    if formula.endswith((".tp", ".spl")) and not may_be_program:
        raise Error(f"{formula!r} looks like a file's name", hint=f"pass pathlib.Path({formula!r})")
    return formula


def _whole_number(keyword: str, value: object) -> int:
    if not isinstance(value, Integral):
        raise Error(f"{keyword} must be a whole number, not {value!r}")
    return int(value)


def _dtype_name(dtype: Any) -> str | None:
    if dtype is None or isinstance(dtype, str):
        return dtype
    try:
        return str(np.dtype(dtype).name)
    except (TypeError, ValueError):
        raise Error(f"{dtype!r} is not a dtype") from None
