"""A short RDFT as two passes of vector code.

The rules in `real.py` pair bin k with bin n − k, and set the bins apart that have no partner. For n = 32 that
leaves loops of 3 or 7 iterations, which fill no register. The rule here pairs nothing. It does more
arithmetic, but every loop is full.
"""

from __future__ import annotations

from tpcc.formula.build import between, compose, pad, stride, vstack
from tpcc.formula.nodes import Formula, Mat
from tpcc.formula.transforms import DFT, RDFT
from tpcc.rules.pieces import dft, on_pairs, split_note, twiddle
from tpcc.rules.registry import Decision, Settled, Site, rule

# Up to the first size, a codelet is quicker. Past the second, the extra arithmetic costs more than it saves.
_SURE_CODELET, _LARGEST_IN_TWO_STEPS = 16, 64
_RADICES = (8, 4)
# The first pass is one codelet, of one of these sizes.
_FIRST_PASS = range(4, 17)


def _radices(node: RDFT, site: Site) -> list[int]:
    machine = site.machine
    is_alone = site.repeats == 1 and not site.fills_table
    has_lanes = machine.lanes > 1 and not machine.registers[0].strided
    is_short = _SURE_CODELET < node.n <= _LARGEST_IN_TWO_STEPS
    # A pinned algorithm or radix needs a whole complex transform to act on.
    if not (is_alone and has_lanes and is_short and machine.dtype.scalar.is_floating) or machine.has_pin:
        return []
    return [r for r in _RADICES if node.n % r == 0 and node.n // r in _FIRST_PASS]


def _codelets(node: RDFT, r: int) -> Settled:
    return [(DFT(size), Decision("codelet")) for size in (r, node.n // r)]


@rule(RDFT, "real-two-steps", _radices, choice="radix", settles=_codelets, note=split_note)
def two_steps(node: RDFT, r: int) -> Formula:
    """RDFT(rs) = vstack(RC(I(rs/2, rs)·(F(r) ⊗ I(s))·T(rs, s)), N) · RC(L(rs, r)·(F(s) ⊗ I(r)))
    · (I(rs) ⊗ I(2, 1)), for even r, where N gives the last bin

    It is the four-step algorithm on an x whose imaginary parts are zeros, with half of the bins left out.
    """
    n, s = node.n, node.n // r
    first = compose(on_pairs(compose(stride(n, r), between(1, dft(s), r))), between(n, pad(2, 1), 1))
    lower_bins = on_pairs(compose(pad(n // 2, n), between(1, dft(r), s), twiddle(n, s, -1)))
    # Bin n/2 is the alternating sum of the r real bins 0 that the first pass gives.
    signs = Mat((tuple((-1) ** j for j in range(r)),))
    last_bin = compose(pad(2, 1), signs, between(r, pad(1, 2 * s), 1))
    return compose(vstack(lower_bins, last_bin), first)
