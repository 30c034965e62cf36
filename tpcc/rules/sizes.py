"""The transform sizes worth padding to."""

from __future__ import annotations

from tpcc.cost.radices import transform_cycles
from tpcc.machine.cycles import by_cost
from tpcc.rules.registry import Site

# A size is one of these times a power of two. They have only the small radices 3, 5 and 7.
_ODD_PARTS = (1, 3, 5, 7, 9, 15, 25, 27, 45, 75, 135)


def fast_sizes(least: int, site: Site) -> list[int]:
    """Sizes of at least `least`, the quickest first.

    Under a modulus they also need roots of unity, so there may be none.
    """
    sizes = []
    for odd in _ODD_PARTS:
        quotient_rounded_up = -(-least // odd)
        power = 1 << (quotient_rounded_up - 1).bit_length()
        may_fill_lanes = power >= 4  # A rough bound, for any target.
        # Under a modulus, a pass of an odd radix pays only if the power of two fills the lanes.
        is_sensible = site.arithmetic.has_complex_numbers or odd == 1 or may_fill_lanes
        if is_sensible and site.can_transform(odd * power):
            sizes.append(odd * power)
    return by_cost(sorted(sizes), lambda size: transform_cycles(size, site.machine))
