"""Everything that decides the output: the user's text, and the settings given with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from tpcc.kernel.options import GENERIC_CPU, CpuFile, Options
from tpcc.kernel.quoting import shell_word

# Longer text would swamp the header, so its command reads standard input instead.
_LONGEST_QUOTED_TEXT = 2000


class StoredPlan(Protocol):
    """What a request needs of a `PlanFile`."""

    @property
    def name(self) -> str: ...

    @property
    def dtype(self) -> str | None: ...

    @property
    def path(self) -> Path | None: ...

    @property
    def has_dense_inverses(self) -> bool:
        """Whether the plan is an old one, for which `inverse` must still give a dense matrix."""

    def is_for(self, definition: Any) -> bool:
        """Whether it has a plan for this kernel."""

    def derivation(self, definition: Any, target: Any, options: Options) -> Any: ...


@dataclass(frozen=True)
class Request:
    origin: Path | str | bytes
    """A file, a formula's text, or what came on standard input."""
    options: Options = field(default_factory=Options)
    dtype: str | None = None
    defines: Mapping[str, str] = field(default_factory=dict)
    name: str | None = None
    prefix: str = ""
    kernel: str | None = None
    plan: StoredPlan | None = None
    """Set by `PlanFile.applied_to`, which also takes over the plan's options."""

    def command(self, target: str) -> str:
        """The command line that gives the same C, in the input's folder, on any machine."""
        words = ["tpcc", "compile", *self._origin_words(), *self.option_words(target)]
        return " ".join(map(shell_word, words))

    def option_words(self, target: str) -> list[str]:
        options = self.options
        words = []
        for name, value in sorted(self.defines.items()):
            words += ["-D", f"{name}={value}"]
        settings = {
            "--kernel": self.kernel,
            "--name": self.name,
            "--prefix": self.prefix,
            "--dtype": self.plan.dtype if self.plan else self.dtype,
            "--target": target,
            "--cpu": self._cpu_word(target),
            "--algorithm": options.algorithm,
            "--radix": options.radix,
            "--threads": options.threads if options.threads > 1 else None,
            "--optimize": options.optimize if options.optimize != "speed" else None,
            "--tables": options.tables if options.tables != "auto" else None,
            "--layout": options.layout if options.layout != "interleaved" else None,
            "--x-type": options.x_type,
            "--y-type": options.y_type,
            "--ranks": options.ranks,
            "--plan": self.plan.name if self.plan else None,
        }
        for flag, setting in settings.items():
            if setting:
                words += [flag, str(setting)]
        if options.in_place:
            words.append("--in-place")
        if options.batch:
            words.append("--batch")
        if options.push:
            words.append("--push")
        if options.as_written:
            words.append("--as-written")
        return words

    def _cpu_word(self, target: str) -> str | None:
        """None where the plan or the target implies the CPU."""
        cpu = self.options.cpu
        if self.plan or (cpu == GENERIC_CPU and target != "native"):
            return None
        if not isinstance(cpu, CpuFile):
            return cpu
        name = Path(str(cpu)).name
        # Without a dot, it could be read as the name of a shipped profile.
        return name if "." in name else f"./{name}"

    def _origin_words(self) -> list[str]:
        if isinstance(self.origin, Path):
            name = self.origin.name
            # A name that starts with a minus would be read as an option.
            return [f"./{name}" if name.startswith("-") else name]
        if isinstance(self.origin, str) and len(self.origin) <= _LONGEST_QUOTED_TEXT:
            return ["-e", self.origin]
        return ["-"]
