"""How much a push or a flush gives. It follows from the stream's definition, so no plan changes it."""

from __future__ import annotations

from bisect import bisect_right
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from tpcc.formula.nodes import Formula


class StreamShape(NamedTuple):
    """Of `stream(A, takes, gives)`. The rows and columns are those of A, without final rows of zeros."""

    takes: int
    gives: int
    rows: int
    cols: int
    early: int = 0
    """The results of a block's first so many elements are all out one block sooner than those of its last."""

    @staticmethod
    def of(matrix: Formula, takes: int, gives: int) -> StreamShape:
        from tpcc.formula.reach import rows_reached

        if matrix.cols > takes:
            # Each element passes through the whole window, so its place in a block limits nothing.
            return StreamShape(takes, gives, *matrix.shape)
        shape = StreamShape(takes, gives, max(1, rows_reached(matrix, takes)), takes)
        sooner = shape.carried_blocks * gives
        early = bisect_right(range(1, takes), sooner, key=lambda columns: rows_reached(matrix, columns))
        return shape._replace(early=early)

    @property
    def carried_blocks(self) -> int:
        """How many later blocks of y get a part of one call's results."""
        return (self.rows - 1) // self.gives

    def flush_blocks(self, held: int) -> int:
        """The blocks of a flush, after a signal whose last `held` elements do not fill a block.

        The last element stays in the window until `cols` more have come. The j-th call of the flush has
        added j·takes − held zeros, so it sees that element if j·takes − held < cols. The results of the last
        such call then take `carried_blocks` more calls to come out, or one fewer if the element is `early`.
        """
        return (held + self.cols - 1 - self.early) // self.takes + self.carried_blocks

    @property
    def longest_flush(self) -> int:
        """In blocks."""
        return self.flush_blocks(self.takes - 1)

    def blocks_from(self, length: int, flushes: bool) -> int:
        """All the blocks of y for a signal of that many elements."""
        whole, held = divmod(length, self.takes)
        return whole + self.flush_blocks(held) if flushes and length else whole
