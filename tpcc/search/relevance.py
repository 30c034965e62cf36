"""Which of a pass's settings can change its code. A plan that gives the same C again wastes a build."""

from __future__ import annotations

from collections.abc import Sequence

from tpcc.cost.footprints import table_bytes
from tpcc.ir.passes import Pass
from tpcc.ir.program import Program
from tpcc.machine.lowering import PASS_CHOICES, Setting


def seems_to_matter(setting: str, programs: Sequence[Program]) -> bool:
    """Whether a setting of the whole kernel may change its code.

    A setting that concerns several passes at once is not in PASS_CHOICES. It is taken to matter, except
    that `maps` needs a pass with a map.
    """
    if setting == "maps":
        return any(pass_.maps for program in programs for pass_ in program.passes)
    if setting not in PASS_CHOICES:
        return True
    return any(values_to_try(setting, pass_, program) for program in programs for pass_ in program.passes)


def values_to_try(setting: str, pass_: Pass, program: Program) -> list[Setting]:
    """The values of the setting that may change this pass's code. By default, all but the current one."""
    machine = program.machine_for(pass_)
    register = program.segments[pass_].register
    values = list(PASS_CHOICES[setting])
    matters = True
    match setting:
        case "narrower":
            matters = len(machine.target.registers[machine.dtype.scalar]) > 1
        case "lane_axis":
            matters = register.lanes > 1 and _has_other_axis(pass_)
        case "loop_order":
            matters = len(program.nests[pass_].order) > 1
        case "sums" | "sums_across":
            matters = pass_.reduces
        case "balance":
            # It moves additions to the multipliers as fused multiply-adds. See lower/loops/pipes.py.
            matters = register.fused and register.prices.has_adders and bool(pass_.blocks)
        case "pairs":
            values = ["never" if pass_.is_paired else "always"]
            matters = machine.with_settings({"pairs": "always"}).has_pairs and not pass_.reduces
        case "table_bytes":
            least, most = _extremes(setting)
            # A table above the limit is shortened. So `least` shortens it, and `most` keeps it whole.
            has_long_table = table_bytes(pass_, machine) > least
            values = [least if has_long_table else most]
            matters = bool(pass_.scalings) and _largest_bytes(pass_, program) > least
        case "prefetch_bytes":
            least, most = _extremes(setting)
            # Data above the limit is prefetched. So `most` turns that off, and `least` turns it on.
            prefetches = bool(program.hints[pass_])
            values = [most if prefetches else least]
            matters = bool(machine.target.prefetch) and _largest_bytes(pass_, program) > least
    current = getattr(machine.lowering, setting)
    return [value for value in values if value != current] if matters else []


def _extremes(setting: str) -> tuple[int, int]:
    """For one pass, a limit in bytes only switches something on or off. So only these values are of use."""
    limits = [int(value) for value in PASS_CHOICES[setting]]
    return min(limits), max(limits)


def _has_other_axis(pass_: Pass) -> bool:
    """Whether the lanes have a choice of loops. In a paired pass, the loop over re and im does not count."""
    loops = sum(pass_.extents[loop] > 1 for loop in pass_.free_loops)
    return loops > (2 if pass_.is_paired else 1)


def _largest_bytes(pass_: Pass, program: Program) -> int:
    return max(buffer.size for buffer in pass_.buffers) * program.machine.dtype.scalar_bytes
