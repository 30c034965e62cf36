"""The choices that shape a kernel's C."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal, NamedTuple

INTEGER_NAMES = ("int8", "uint8", "int16", "uint16", "int32")
SHORT_FLOAT_NAMES = ("float16", "bfloat16")
SAMPLE_NAMES = (*INTEGER_NAMES, *SHORT_FLOAT_NAMES)
OPTIMIZE_CHOICES = ("speed", "size")
GENERIC_CPU = "generic"
# Older plan files and sweep results lack these options. Leaving them out when unset keeps those files valid.
_STORED_ONLY_IF_SET = ("batch", "x_type", "y_type", "ranks", "cpu", "as_written", "push", "optimize")


class CpuFile(NamedTuple):
    """A CPU profile of the user's. It carries its contents, so workers and pickles do not need the file."""

    text: str
    """The checked profile as JSON, always in the same layout."""
    path: Path | None = None
    """None for the profile inside a plan."""

    def __str__(self) -> str:
        return str(self.path or "cpu.json")


@dataclass(frozen=True)
class Options:
    target: str = "native"
    algorithm: str | None = None
    radix: int | None = None
    threads: int = 1
    in_place: bool = False
    tables: Literal["auto", "const"] = "auto"
    layout: Literal["interleaved", "split"] = "interleaved"
    batch: bool = False
    x_type: str | None = None
    y_type: str | None = None
    ranks: int | None = None
    cpu: str | CpuFile | None = None
    """A shipped profile's name, "native", or a file. None leaves it to the target: see `resolve_options`."""
    as_written: bool = False
    push: bool = False
    optimize: Literal["speed", "size"] = "speed"

    @property
    def has_short_floats(self) -> bool:
        return self.x_type in SHORT_FLOAT_NAMES or self.y_type in SHORT_FLOAT_NAMES

    def stored(self) -> dict[str, object]:
        """The options as JSON values, for a plan file or for the key of a sweep's result."""
        fields = asdict(self)
        if isinstance(self.cpu, CpuFile):
            fields["cpu"] = json.loads(self.cpu.text)
        unset = {name for name in _STORED_ONLY_IF_SET if fields[name] == getattr(Options, name)}
        return {name: value for name, value in fields.items() if name not in unset}
