"""Every kind of shared pass, by the name that the planner in C knows it by."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from tpcc.formula.build import compose, scaled
from tpcc.formula.nodes import Formula
from tpcc.formula.transforms import DCT, DST, IRDFT, RDFT
from tpcc.ir.ports import Port, PortPiece, Ports
from tpcc.rules.pieces import dft
from tpcc.rules.shared_passes import butterflies, columnwise, rows
from tpcc.rules.shared_passes.tiles import SharedTile, gain


def _whole(matrix: Formula, parts: int) -> SharedTile:
    """The gain times a whole transform, on one vector"""
    x = Port(pieces=(PortPiece(matrix.cols, Port()),))
    return SharedTile(compose(gain(matrix.rows), matrix), parts, Ports(x))


def _whole_wave(transform: type[DCT] | type[DST], type_: int, n: int) -> SharedTile:
    return _whole(transform(n, type_), parts=1)


WITH_RADIX: dict[str, Callable[[int, int], SharedTile]] = {
    "plain": butterflies.plain,
    "twiddled": butterflies.twiddled,
    "turning": butterflies.turning,
    "long_turning": butterflies.long_turning,
}
"""Each takes a radix and a width."""

WHOLE: dict[str, Callable[[int], SharedTile]] = {
    "whole": lambda n: _whole(dft(n), parts=2),
    "inverse_whole": lambda n: _whole(dft(n, 1), parts=2),
    "real": lambda n: _whole(RDFT(n), parts=1),
    "inverse_real": lambda n: _whole(scaled(n, IRDFT(n)), parts=1),
    **{f"whole_cosine{type_}": partial(_whole_wave, DCT, type_) for type_ in (1, 2, 3, 4)},
    **{f"whole_sine{type_}": partial(_whole_wave, DST, type_) for type_ in (1, 2, 3, 4)},
}
"""Each takes a size. They have no run-time loops, and are planned like any kernel."""

WITHOUT_RADIX: dict[str, Callable[[int], SharedTile]] = {
    "transposing": butterflies.transposing,
    "real_transposition": partial(butterflies.transposition, 1),
    "pairing": rows.pairing,
    "sums": rows.sums,
    "more_sums": rows.more_sums,
    "unpairing": rows.unpairing,
    "row_product": partial(rows.row_product, False),
    "row_conjugate_product": partial(rows.row_product, True),
    "zeros": columnwise.zeros,
    **columnwise.COLUMNWISE,
}
"""Each takes a width."""
