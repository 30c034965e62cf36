"""Bare little-endian samples, as GNU Radio and SoX write them. A suffix or the user gives their type."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tpcc.data.contents import Contents
from tpcc.data.file import DataFile
from tpcc.data.text import read_start
from tpcc.errors import Error, choose_from
from tpcc.kernel.dtypes import BFLOAT16
from tpcc.kernel.short_floats import widened

SUFFIXES = {
    ".cfile": "complex64",
    ".cf32": "complex64",
    ".fc32": "complex64",
    ".cf64": "complex128",
    ".f16": "float16",
    ".bf16": "bfloat16",
    ".f32": "float32",
    ".f64": "float64",
    ".cu8": "cu8",
    ".cs8": "cs8",
    ".cs16": "cs16",
}
# NumPy has no complex integers, so these are read as their parts.
_PAIRS = {"cu8": "uint8", "cs8": "int8", "cs16": "int16"}
_INTEGERS = [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")]
_TYPES = ["float16", "bfloat16", "float32", "float64", "complex64", "complex128", *_INTEGERS, *_PAIRS]
HINT = (
    'if it holds raw samples, give their type: load(FILE, type="float32"), or FILE:type=float32 for tpcc run'
)
# The start of a WAV file, a MATLAB file, or text in UTF-16.
_OTHER_MARKS = re.compile(rb"RIFF....WAVE|MATLAB \d|\xff\xfe(?:[\t-~]\0){4}", re.DOTALL)
_NOT_TEXT = re.compile(r"[\0-\x08\x0e-\x1f\ufffd]")
# A digit before a separator, or a single number.
_TEXT_NUMBERS = re.compile(r"[0-9][\s,;]|\A[-.0-9]+\Z")


def recognizes(file: DataFile) -> bool:
    return file.suffix in SUFFIXES and bool(file.start) and not looks_like_another_format(file)


def looks_like_another_format(file: DataFile) -> bool:
    text = file.start.decode("utf-8-sig", errors="replace")
    is_table = not _NOT_TEXT.search(text) and _TEXT_NUMBERS.search(text)
    return bool(is_table or _OTHER_MARKS.match(file.start))


def read(file: DataFile) -> Contents:
    return Contents(whole=partial(_samples, file, sample_type(file)), layout="stream")


def sample_type(file: DataFile) -> str:
    name = file.raw_type or SUFFIXES[file.suffix]
    if name not in _TYPES:
        raise Error(f"{name[:40]!r} is no type of raw samples", hint=choose_from(name, _TYPES))
    return name


def _stored_dtype(name: str) -> np.dtype[Any]:
    # NumPy lacks bfloat16, so that is read as its bits.
    return np.dtype("uint16" if name == "bfloat16" else _PAIRS.get(name, name)).newbyteorder("<")


def sample_bytes(name: str) -> int:
    return _stored_dtype(name).itemsize * (2 if name in _PAIRS else 1)


def sample_count(file: DataFile, name: str) -> int:
    size, each = file.path.stat().st_size, sample_bytes(name)
    if size % each:
        raise Error(f"{file.label} has {size:,} bytes, but each {name} sample takes {each}")
    return size // each


def decoded(name: str, data: NDArray[np.uint8]) -> NDArray[Any]:
    samples = data.view(_stored_dtype(name))
    if name == "bfloat16":
        return widened(samples.astype(np.uint16), BFLOAT16)
    return samples.astype(np.float32).view(np.complex64) if name in _PAIRS else samples


def _samples(file: DataFile, name: str) -> NDArray[Any]:
    if not file.start:
        # It is empty, absent or a pipe. If it cannot be opened, this read raises the error that says why.
        read_start(file.path, 0)
        raise Error(f"{file.label} is not a regular file with samples in it")
    file.check_size([sample_count(file, name)])
    return decoded(name, np.fromfile(file.path, np.uint8))
