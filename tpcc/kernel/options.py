"""The choices that shape a kernel's C."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Literal

SAMPLE_NAMES = ("int8", "uint8", "int16", "uint16", "int32")
# The options that the first plans and sweeps did not have.
_LATER = ("batch", "x_type", "y_type", "ranks")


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

    def stored(self) -> dict[str, object]:
        """As plans and sweeps record them. Those in `_LATER` appear only if set, so older files match."""
        fields = asdict(self)
        unset = {name for name in _LATER if not fields[name]}
        return {name: value for name, value in fields.items() if name not in unset}
