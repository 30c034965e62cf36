"""Joins the simple streams that the rules leave into one chain of matrices, with a window between each two.

The rules give a formula of streams, such as a filter in two steps beside a delay:

    stream(B) · stream(A) + stream(D)

Its branches run in step, so they can have their windows in common. The shorter branch copies its input
until its turn comes:

    x → I → window → vstack(A, I) → window → B · (A's results) + D · (the copies) → y
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.formula.build import add, between, compose, pad, part, scaled, stride, vstack
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula, Identity, Stream


class Chain(NamedTuple):
    matrices: list[Formula]
    """The first takes x. Each of the others takes the latest results of the one before, the oldest first."""
    gives: int
    """How many of the last matrix's results leave as y in each call."""

    @property
    def takes(self) -> int:
        return self.matrices[0].cols

    @property
    def carried(self) -> int:
        """How many of the last matrix's results are added to those of later calls."""
        return self.matrices[-1].rows - self.gives

    @property
    def calls(self) -> int:
        """How many calls the last matrix's results reach."""
        return -(-self.matrices[-1].rows // self.gives)

    def with_last(self, matrix: Formula, gives: int) -> Chain:
        return Chain([*self.matrices[:-1], matrix], gives)


def as_chain(formula: Formula) -> Chain:
    if not any(isinstance(term, Stream) for term in walk(formula)):
        return Chain([formula], formula.rows)
    match formula:
        case Stream(matrix, takes, gives):
            # A matrix that also reads earlier inputs needs a window, and the identity copies x into that.
            return Chain([matrix] if matrix.cols == takes else [Identity(takes), matrix], gives)
        case nodes.Scaled(operand, scalar):
            chain = as_chain(operand)
            return chain.with_last(scaled(scalar, chain.matrices[-1]), chain.gives)
        case nodes.Compose(factors):
            return reduce(_in_series, map(as_chain, reversed(factors)))
        case nodes.Tensor((operand, Identity(channels))):
            return on_channels(as_chain(operand), channels)
        case nodes.Sum() | nodes.HStack():
            return _added(_branches(formula))
        case nodes.VStack() | nodes.DirectSum():
            return _stacked(_branches(formula))
    raise Error(f"a stream cannot stand inside a {formula.symbol}")


def on_channels(chain: Chain, channels: int) -> Chain:
    return Chain([between(1, matrix, channels) for matrix in chain.matrices], chain.gives * channels)


def _in_series(first: Chain, second: Chain) -> Chain:
    """The chain that applies `first` and then `second`.

    The head of `second` reads no earlier inputs, so it needs no window. It is multiplied into the last matrix
    of `first`.
    """
    head, *rest = second.matrices
    if not first.carried:
        return Chain([*first.matrices[:-1], compose(head, first.matrices[-1]), *rest], second.gives)
    if rest or second.carried:
        raise Error("a stream that carries results must be the last that remembers anything")
    # Carried results are only added later, so by linearity `head` may act on each call's share now.
    in_each_call = between(first.calls, head, 1)
    return first.with_last(compose(in_each_call, _whole_calls(first, first.calls)), second.gives)


def _whole_calls(chain: Chain, calls: int) -> Formula:
    """The last matrix, padded so that its results fill that many calls."""
    last = chain.matrices[-1]
    return compose(pad(calls * chain.gives, last.rows), last)


def _branches(formula: Formula) -> list[Chain]:
    """A chain for each operand of a sum or stack. All take the whole x, and share all but the last matrix."""
    chains = [as_chain(child) for child in formula.children]
    if isinstance(formula, nodes.HStack | nodes.DirectSum):
        starts = accumulate((chain.takes for chain in chains), initial=0)
        inputs = [
            part(formula.cols, start, chain.takes) for start, chain in zip(starts, chains, strict=False)
        ]
    else:
        inputs = [Identity(formula.cols) for _ in chains]
    length = max(len(chain.matrices) for chain in chains)
    branches = [_lengthened(chain, length) for chain in chains]
    common: list[Formula] = []
    # Each branch's matrix at the current step. The first one also selects the branch's part of x.
    current = [compose(branch[0], selection) for branch, selection in zip(branches, inputs, strict=True)]
    for step in range(1, length):
        # The current matrices become one, which fills a window. The next ones read from that window.
        readers = [branch[step] for branch in branches]
        writer, current = _through_one_window(current, readers)
        common.append(writer)
    return [Chain([*common, last], chain.gives) for last, chain in zip(current, chains, strict=True)]


def _lengthened(chain: Chain, length: int) -> list[Formula]:
    """The chain's matrices, with enough identities in front to make `length` of them."""
    copies = [Identity(chain.takes) for _ in range(length - len(chain.matrices))]
    return [*copies, *chain.matrices]


def _through_one_window(
    writers: Sequence[Formula], readers: Sequence[Formula]
) -> tuple[Formula, list[Formula]]:
    """The writers as one matrix, and each reader on a window of that matrix's results.

    With the writers A and B, the window holds … a b a b, one pair for each call. A's reader picks the a's.
    """
    distinct = list(dict.fromkeys(writers))
    joined = vstack(*distinct)
    starts = dict(zip(distinct, accumulate((writer.rows for writer in distinct), initial=0), strict=False))
    pairs = list(zip(writers, readers, strict=True))
    if len(distinct) == 1:  # All readers share one writer, so each just takes the end of the window.
        length = max(reader.cols for reader in readers)
        return joined, [compose(reader, _newest(reader.cols, length)) for reader in readers]
    calls = max(-(-reader.cols // writer.rows) for writer, reader in pairs)
    on_window = []
    for writer, reader in pairs:
        own_calls = -(-reader.cols // writer.rows)
        own_results = between(own_calls, part(joined.rows, starts[writer], writer.rows), 1)
        recent_calls = _newest(own_results.cols, calls * joined.rows)
        reader_inputs = _newest(reader.cols, own_results.rows)
        # `recent_calls` keeps the calls that this reader needs, and `own_results` its writer's part of each.
        # That may be a few values too many, so `reader_inputs` drops the oldest.
        on_window.append(compose(reader, reader_inputs, own_results, recent_calls))
    return joined, on_window


def _newest(count: int, length: int) -> Formula:
    return part(length, length - count, count)


def _added(branches: Sequence[Chain]) -> Chain:
    lasts = [branch.matrices[-1] for branch in branches]
    rows = max(last.rows for last in lasts)
    total = add(*(compose(pad(rows, last.rows), last) for last in lasts))
    return branches[0].with_last(total, branches[0].gives)


def _stacked(branches: Sequence[Chain]) -> Chain:
    """The chain whose y holds each branch's results, one branch after another.

    Carried results must be in the order of their calls. Say that A gives a0 now and carries a1 to the next
    call, and B likewise. The last matrix must then give a0 b0 a1 b1, and not a0 a1 b0 b1.
    """
    calls = max(branch.calls for branch in branches)
    gives = sum(branch.gives for branch in branches)
    # Each branch's results are a calls × gives array. They are transposed, stacked and transposed back.
    by_element = [
        compose(stride(calls * branch.gives, branch.gives), _whole_calls(branch, calls))
        for branch in branches
    ]
    by_call = compose(stride(calls * gives, calls), vstack(*by_element))
    return branches[0].with_last(by_call, gives)
