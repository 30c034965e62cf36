"""What one search has found and why it ended, as data and in words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from tpcc.ir.batches import Arrangement
from tpcc.runtime.timing import duration_text

Ending = Literal["budget", "exhausted", "interrupted"]

_ENDINGS: dict[Ending, str] = {
    "budget": "the budget left no time for more",
    "exhausted": "nothing was left to try",
    "interrupted": "the search was interrupted",
}


@dataclass(frozen=True)
class Outcome:
    kernel: str
    ending: Ending
    timed: int = 0
    """The default plan counts too."""
    rejected: tuple[str, ...] = ()
    """Each candidate that failed, with the cause."""
    default_seconds: float | None = None
    """None if the search ended before anything was timed."""
    speedup: float = 1.0
    build_seconds: float = 0
    """What the quickest build took."""
    tiles: Mapping[Arrangement, Outcome] = field(default_factory=dict)
    """The outcomes of the searches for a batch's tiles. Their times are those of a whole batch."""
    follows: str = ""
    """For a family over a range that was not timed itself: the family whose settings it takes."""

    @property
    def lacked_time(self) -> bool:
        """Whether the budget ended the search before it had compared two plans."""
        return self.ending == "budget" and self.timed < 2

    @property
    def summary(self) -> str:
        if self.follows:
            return f"it shares the passes of {self.follows}, and so their settings"
        ending = _ENDINGS[self.ending]
        if self.default_seconds is None:
            cause = "there was no time to try any; give a larger budget" if self.lacked_time else ending
            return f"the default plan, as {cause}"
        counts = f"{self.timed} timed"
        if self.rejected:
            counts += f", {len(self.rejected)} rejected"
        default = duration_text(self.default_seconds)
        if self.lacked_time:
            # The search starts no build that cannot finish, so it may end well before the budget does.
            ending = f"a build takes {self.build_seconds:.1f} s, so give a larger budget"
        if self.timed < 2:
            cause = "there was no time to compare it" if self.lacked_time else "no other was timed"
            return f"the default plan, at {default}, as {cause} ({counts}); {ending}"
        if self.speedup == 1:
            return f"the default plan is the fastest, at {default} ({counts}); {ending}"
        return f"{self.speedup:.2f} times as fast as the default plan's {default} ({counts}); {ending}"
