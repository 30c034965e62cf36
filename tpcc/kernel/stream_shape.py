"""How much a push or a flush gives. It follows from the stream's definition, so no plan changes it."""

from __future__ import annotations

from typing import NamedTuple


class StreamShape(NamedTuple):
    """Of `stream(A, takes, gives)`. The rows and columns are those of A."""

    takes: int
    gives: int
    rows: int
    cols: int

    @property
    def carried_blocks(self) -> int:
        """How many later blocks of y get a part of one call's results."""
        return (self.rows - 1) // self.gives

    def flush_blocks(self, held: int) -> int:
        """The blocks of a flush, after a signal whose last `held` elements do not fill a block.

        The last element stays in the window until `cols` more have come. The j-th call of the flush has
        added j·takes − held zeros, so it sees that element if j·takes − held < cols. The results of the last
        such call then take `carried_blocks` more calls to come out.
        """
        return (held + self.cols - 1) // self.takes + self.carried_blocks

    @property
    def longest_flush(self) -> int:
        """In blocks."""
        return self.flush_blocks(self.takes - 1)

    def blocks_from(self, length: int, flushes: bool) -> int:
        """All the blocks of y for a signal of that many elements."""
        whole, held = divmod(length, self.takes)
        return whole + self.flush_blocks(held) if flushes and length else whole
