"""Moves an FFTShift into the Fourier transform beside it, where it needs no pass of its own."""

from __future__ import annotations

from tpcc.formula.build import compose, scaled, tensor
from tpcc.formula.nodes import Compose, Diag, FFTShift, Formula, Identity, Scaled, Tensor
from tpcc.formula.transforms import DFT
from tpcc.formula.vectors import Roots
from tpcc.rules.pieces import no_note
from tpcc.rules.registry import Site, rule

_Axes = tuple[Formula, ...]


def _axes(a: Formula) -> _Axes:
    """The factors of a tensor product, without its scale. Any other formula is a single axis."""
    unscaled = a.operand if isinstance(a, Scaled) else a
    return unscaled.operands if isinstance(unscaled, Tensor) else (unscaled,)


def _shifts(node: Compose, place: int, core: _Axes) -> _Axes | None:
    """The axes of the factor at `place`, if it is an FFTShift along some axes of its neighbour `core`."""
    if not 0 <= place < len(node.operands) or isinstance(node.operands[place], Scaled):
        return None
    axes = _axes(node.operands[place])
    if [a.shape for a in axes] != [a.shape for a in core]:
        return None
    return axes if all(map(_can_absorb, core, axes)) else None


def _can_absorb(transform: Formula, shift: Formula) -> bool:
    if isinstance(shift, Identity):
        return True
    axes = _axes(transform)
    is_one_dft = len(axes) == 1 and isinstance(axes[0], DFT)
    return is_one_dft and isinstance(shift, FFTShift)


def _fuses_as_it_is(n: int) -> bool:
    """A shift by half of a power of two lines up with the loops of every pass."""
    return n.bit_count() <= 1


def _places(node: Compose, _: Site) -> list[int]:
    places = []
    for place, core in enumerate(map(_axes, node.operands)):
        has_shift = _shifts(node, place - 1, core) or _shifts(node, place + 1, core)
        # With several axes, the rule also brings each shift next to the transform of its own axis.
        needs_help = len(core) > 1 or not _fuses_as_it_is(core[0].rows)
        if has_shift and needs_help:
            places.append(place)
    return places


def _along_axis(after: Formula, core: Formula, before: Formula) -> Formula:
    transform, n = _axes(core)[0], core.rows
    if not isinstance(transform, DFT) or _fuses_as_it_is(n):
        return compose(after, core, before)
    # With the outputs shifted by s and the inputs by t, entry (i, j) has the exponent (i − s)(j + t).
    # Of its terms, i·j is F itself, −s·j is the diagonal `first`, and i·t − s·t is the diagonal `last`.
    s = after.k if isinstance(after, FFTShift) else 0
    t = before.k if isinstance(before, FFTShift) else 0
    # F(n, k) has the powers of w(n, −k), so `Roots` takes each term times −k.
    k = transform.k
    last = Diag(Roots(n, n, constant=k * s * t % n, linear=-k * t % n)) if t else Identity(n)
    first = Diag(Roots(n, n, linear=k * s % n)) if s else Identity(n)
    return compose(last, core, first)


@rule(Compose, "shift-theorem", _places, choice="factor", note=no_note, use="normalize")
def shift_theorem(node: Compose, place: int) -> Formula:
    """FFTShift(n) · F(n) = F(n) · Diag(w(n, −j·⌊n/2⌋)), on either side and along each axis"""
    factors, core = list(node.operands), node.operands[place]
    axes = _axes(core)
    sides: list[_Axes] = []
    for beside in (place - 1, place + 1):
        if shifts := _shifts(node, beside, axes):
            factors[beside] = Identity(core.rows)
            sides.append(shifts)
        else:
            sides.append(tuple(Identity(axis.rows) for axis in axes))
    after, before = sides
    centred = tensor(*map(_along_axis, after, axes, before))
    factors[place] = scaled(core.scalar, centred) if isinstance(core, Scaled) else centred
    return compose(*factors)
