"""Turns a stream's chain of matrices into programs, with a window between each and the next."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

from tpcc.errors import Error
from tpcc.formula.nodes import Formula, Identity
from tpcc.ir.ports import Port, Ports
from tpcc.ir.program import Program
from tpcc.ir.streams import SlidingWindow, Windowed
from tpcc.lower.precision import in_window

# A window's position is kept as a scalar, and float counts exactly to here.
_MOST_BLOCKS_BACK = 1 << 24


def position_bits(matrices: Sequence[Formula]) -> int:
    """The bits that a scalar needs to say where any of the windows stands, with a sign."""
    slides = 0
    for matrix, following in pairwise(matrices):
        history = following.cols - matrix.rows
        slides = max(slides, -(-history // matrix.rows))
    if slides > _MOST_BLOCKS_BACK:
        cause = f"the stream looks back over more than {_MOST_BLOCKS_BACK:,} calls"
        raise Error(cause, hint="take more elements in each call")
    return slides.bit_length() + 1


def on_windows(
    matrices: Sequence[Formula], carried: int, ports: Ports, scheduled: Callable[[Formula, Ports], Program]
) -> Windowed:
    """The matrices are expanded, and in the order in which they apply. `ports` has the kernel's x and y."""
    windows = []
    x = ports.x
    for matrix, following in pairwise(matrices):
        history = following.cols - matrix.rows
        move_back = scheduled(Identity(max(history, 1)), Ports())
        writer = scheduled(matrix, Ports(x, Port(is_window=True)))
        windows.append(SlidingWindow(writer, history, matrix.rows, move_back))
        x = Port(is_window=True, range=in_window(writer, following.cols))
    return Windowed(windows, scheduled(matrices[-1], Ports(x, ports.y, carried)))
