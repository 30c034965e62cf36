"""Moves an FFTShift into the Fourier transform beside it, where it needs no pass of its own."""

from __future__ import annotations

from tpcc.formula.build import compose, scaled, tensor
from tpcc.formula.nodes import Compose, Diag, FFTShift, Formula, Identity, Scaled, Tensor
from tpcc.formula.transforms import DFT
from tpcc.formula.vectors import Roots
from tpcc.rules.registry import Site, rule

_Axes = tuple[Formula, ...]


def _axes(a: Formula) -> _Axes:
    a = a.operand if isinstance(a, Scaled) else a
    return a.operands if isinstance(a, Tensor) else (a,)


def _shifts(node: Compose, place: int, core: _Axes) -> _Axes | None:
    """The factor at this place, if it is an FFTShift along some of the core's axes."""
    if not 0 <= place < len(node.operands) or isinstance(node.operands[place], Scaled):
        return None
    axes = _axes(node.operands[place])
    fits = [a.shape for a in axes] == [a.shape for a in core] and all(
        isinstance(a, Identity)
        or (isinstance(a, FFTShift) and isinstance(_axes(b)[0], DFT) and not _axes(b)[1:])
        for a, b in zip(axes, core, strict=True)
    )
    return axes if fits else None


def _fuses_as_it_is(n: int) -> bool:
    """Half of a power of two is on a digit of every pass."""
    return n & (n - 1) == 0


def _places(node: Compose, _: Site) -> list[int]:
    return [
        place
        for place, core in enumerate(map(_axes, node.operands))
        if (_shifts(node, place - 1, core) or _shifts(node, place + 1, core))
        and (core[1:] or not _fuses_as_it_is(core[0].rows))
    ]


def _along_axis(after: Formula, core: Formula, before: Formula) -> Formula:
    transform, n = _axes(core)[0], core.rows
    if not isinstance(transform, DFT) or _fuses_as_it_is(n):
        return compose(after, core, before)
    s, t = (a.k if isinstance(a, FFTShift) else 0 for a in (after, before))
    k = transform.k
    last = Diag(Roots(n, n, constant=k * s * t % n, linear=-k * t % n)) if t else Identity(n)
    return compose(last, core, Diag(Roots(n, n, linear=k * s % n)) if s else Identity(n))


@rule(Compose, "shift-theorem", _places, use="normalize")
def shift_theorem(node: Compose, place: int) -> Formula:
    """FFTShift(n) · F(n) = F(n) · Diag(w(n, −j·⌊n/2⌋)), on either side and along each axis"""
    factors, core = list(node.operands), node.operands[place]
    axes, sides = _axes(core), []
    for beside in (place - 1, place + 1):
        sides.append(_shifts(node, beside, axes) or tuple(Identity(a.rows) for a in axes))
        if _shifts(node, beside, axes):
            factors[beside] = Identity(core.rows)
    centred = tensor(*map(_along_axis, sides[0], axes, sides[1]))
    factors[place] = scaled(core.scalar, centred) if isinstance(core, Scaled) else centred
    return compose(*factors)
