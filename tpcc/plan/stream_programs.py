"""Turns a stream's chain of matrices into programs, with a window between each and the next."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

from tpcc.cost.model import estimated_cycles
from tpcc.errors import Error
from tpcc.formula.inspection import walk
from tpcc.formula.nodes import Formula, Identity
from tpcc.formula.transforms import Conv, ValidConv
from tpcc.ir.ports import Port, Ports
from tpcc.ir.program import Program
from tpcc.ir.streams import SlidingWindow, Windowed
from tpcc.lower.precision import in_window
from tpcc.plan.stream_chain import Chain, as_chain, on_channels
from tpcc.rules.engine import Engine, Pin
from tpcc.rules.paths import Path
from tpcc.rules.site import Site

# A window's position is a count of calls. `work` keeps it in its own type, and a float is exact up to 2^24.
_MOST_CALLS_BACK = 1 << 24


def expanded_chain(engine: Engine, streams: Formula, site: Site, pin: Pin, parent: Path = ()) -> Chain:
    """Joins the streams that the rules have left, and applies the rules to the matrices of that chain."""
    # The site's I(inner) is that many interleaved channels. It moves into the matrices.
    matrices, gives = on_channels(as_chain(streams), site.inner)
    site = site._replace(inner=1)
    expanded = [engine.expanded(a, site, pin, parent, finds_banks=not _has_conv(a)) for a in matrices]
    return Chain(expanded, gives)


def _has_conv(matrix: Formula) -> bool:
    """The rules for streams have already split such a filter into phases, so it is no bank."""
    return any(isinstance(term, Conv | ValidConv) for term in walk(matrix))


def position_bits(matrices: Sequence[Formula]) -> int:
    """The width of a signed integer that can hold the position of each window."""
    slides = 0
    for matrix, following in pairwise(matrices):
        history = following.cols - matrix.rows
        slides = max(slides, -(-history // matrix.rows))
    if slides > _MOST_CALLS_BACK:
        cause = f"the stream looks back over more than {_MOST_CALLS_BACK:,} calls"
        raise Error(cause, hint="take more elements in each call")
    sign_bit = 1
    return slides.bit_length() + sign_bit


def on_windows(chain: Chain, ports: Ports, scheduled: Callable[[Formula, Ports], Program]) -> Windowed:
    """The rules must have been applied to the chain's matrices. `ports` has the kernel's x and y."""
    matrices = chain.matrices
    windows = []
    x = ports.x
    for matrix, following in pairwise(matrices):
        history = following.cols - matrix.rows
        # A window without history never runs this copy. The 1 only avoids an empty program.
        move_back = scheduled(Identity(max(history, 1)), Ports())
        writer = scheduled(matrix, Ports(x, Port(is_window=True)))
        windows.append(SlidingWindow(writer, history, matrix.rows, move_back))
        x = Port(is_window=True, range=in_window(writer, following.cols))
    return Windowed(windows, scheduled(matrices[-1], Ports(x, ports.y, chain.carried)))


def stream_cycles(stream: Windowed) -> float:
    """The estimated cycles of an average call. A window moves its history back once in `slides` calls."""
    moving = (window for window in stream.windows if window.history)
    moves = (estimated_cycles(window.move_back) / window.slides for window in moving)
    return sum(map(estimated_cycles, stream.chain)) + sum(moves)
