"""Finds CPU profiles: those that ship with tpcc, which are the files in the folder `cpus`, and the user's."""

from __future__ import annotations

import os
from functools import cache, lru_cache
from pathlib import Path

from tpcc.errors import QUOTED_CHARACTERS, Error
from tpcc.kernel.options import GENERIC_CPU, CpuFile
from tpcc.machine.cpu import Cpu
from tpcc.machine.profile_json import LARGEST_FILE, parse_profile, profile_text

_FOLDER = Path(__file__).with_name("cpus")


@cache
def shipped_names() -> tuple[str, ...]:
    """`generic` comes first."""
    others = sorted(path.stem for path in _FOLDER.glob("*.json") if path.stem != GENERIC_CPU)
    return (GENERIC_CPU, *others)


@cache
def shipped(name: str) -> Cpu:
    _require_shipped(name)
    return parse_profile((_FOLDER / f"{name}.json").read_bytes(), f"the CPU profile {name}")


def _require_shipped(name: str) -> None:
    if name not in shipped_names():
        choices = f"choose from {', '.join(shipped_names())}, or give a profile's file"
        raise Error(f"there is no CPU profile {name[:QUOTED_CHARACTERS]!r}; {choices}")


def best_fit(processor: str) -> str:
    """The name of the shipped profile that lists this processor among its models, or else `generic`."""
    return next((name for name in shipped_names() if processor in shipped(name).models), GENERIC_CPU)


@lru_cache
def profile_of(choice: str | CpuFile) -> Cpu:
    return shipped(choice) if isinstance(choice, str) else parse_profile(choice.text)


def cpu_named(word: str) -> str | CpuFile:
    """What the user means by `--cpu WORD`."""
    if is_file_name(word):
        return read_cpu_file(Path(word))
    if word != "native":
        _require_shipped(word)
    return word


def is_file_name(word: str) -> bool:
    """A profile's name wins over a file of the same name, so a command means the same in any folder."""
    if word == "native" or word in shipped_names():
        return False
    return any(sign in word for sign in (".", "/", os.sep)) or os.path.exists(word)


def read_cpu_file(path: Path) -> CpuFile:
    shown = str(path) if str(path).isprintable() else repr(str(path))
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except (OSError, ValueError) as problem:  # A name with a NUL gives the ValueError.
        raise Error(f"cannot read the CPU profile {shown}: {getattr(problem, 'strerror', problem)}") from None
    return CpuFile(profile_text(parse_profile(data, f"the CPU profile {shown}")), path)
