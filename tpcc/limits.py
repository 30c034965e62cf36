"""The bounds that keep any input from exhausting time or memory. docs/language.md lists them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tpcc.errors import Error

SOURCE_BYTES = 2**24
DATA_TEXT_BYTES = 2**27
DATA_TEXT_LINES = 2**23
DATA_TEXT_WORDS = 20_000_000
DATA_NUMBERS = 2**28
BRACKETS = 1_000
"""How deep brackets may nest."""
CLAUSES = 32
"""How many times `for` and `if` may follow one expression."""
CALL_DEPTH = 20_000
PENDING_EXPRESSIONS = 300_000
"""The expressions whose evaluation has begun and not ended."""
NUMBER_BITS = 2**16
ROOT_ORDER_BITS = 256
LIST_LENGTH = 2**21
FAMILY_MEMBERS = 255
INCLUDED_FILES = 100
RULE_DEPTH = 50
"""How many rewrites by a file's rules may lie inside each other."""
RULE_CALLS = 5_000
"""How many different calls, such as F(8), a file's rules may lead to."""
MATRIX_SIZE = 2**28
"""The most rows or columns, for each rank."""
RANKS = 2**20
# Later phases recurse over the tree, and visit a shared subtree once for each use.
FORMULA_DEPTH = 100
FORMULA_NODES = 200_000
NUMBERS_PER_NODE = 64
"""Towards FORMULA_NODES, this many numbers in a list count as one node."""
# What the interpreter may use, as when it checks an assert: its longest array, and its operations.
CHECKED_LENGTH = 2**24
CHECKED_OPERATIONS = 2**33
STEPS = 6_000_000
"""The work of evaluating a program. A step is a name, a literal or an operation on small integers."""
# Each token adds to the budget, so that a long list that is written out does not exhaust it.
_STEPS_PER_TOKEN = 8

_ranks = ContextVar("ranks", default=1)


@contextmanager
def shared_among(ranks: int) -> Iterator[None]:
    """Inside this block, a matrix may be `ranks` times as large."""
    token = _ranks.set(ranks)
    try:
        yield
    finally:
        _ranks.reset(token)


def matrix_size() -> int:
    return MATRIX_SIZE * _ranks.get()


class TooLarge(Error):
    """A limit on work or on a formula's size is exceeded. The same text may evaluate at a smaller size."""


class OutOfSteps(TooLarge):
    pass


class Budget:
    """Counts the work of evaluation, in steps of roughly equal time. A clock would not be reproducible."""

    def __init__(self, tokens: int = 0) -> None:
        self.left = STEPS + _STEPS_PER_TOKEN * tokens

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise OutOfSteps(
                f"evaluation takes more than the limit of {STEPS:,} steps",
                hint="read a long list with load; w(n, k) takes far fewer steps than cos and sin",
            )

    def foresee(self, spent: int, done: int, count: int) -> None:
        """A loop reports that the first `done` of its `count` items took `spent` steps.

        This budget ignores the report. A `TrialBudget` uses it to give up early.
        """


class TrialBudget(Budget):
    """For an evaluation that may well be too large, and should then fail soon."""

    def __init__(self, steps: int) -> None:
        self.left = steps

    def foresee(self, spent: int, done: int, count: int) -> None:
        # The first items may cost more than the others, so the fewer are done, the wider the margin.
        margin = 1 + 1 / done
        if spent / done * (count - done) > margin * self.left:
            raise TooLarge("its definition would take too many steps")
