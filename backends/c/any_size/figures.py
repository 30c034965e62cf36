"""What the planner in C knows of each pass and of the CPU. All of it comes from the CPU's profile."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from textwrap import fill

from tpcc.ir.shared_passes import SharedPass
from tpcc.machine.lowering import Machine
from tpcc.machine.target import Target

_TICKS_A_CYCLE = 4
_LARGEST_RADIX = 32
# The cycles to read a step and to set up its addresses, beside those of the call.
_STEP_CYCLES = 16
# A stride that crowds a cache set costs this fraction of the profile's figure, which is for twice the ways.
_OF_CROWDING = 0.5
_CACHES = 3


def cost_tables(passes: Mapping[Target, Sequence[SharedPass]]) -> dict[str, object]:
    """The values for costs.c.j2. The passes are numbered through all the targets."""
    every = [shared for own in passes.values() for shared in own]
    forms, count = {}, 0
    for kind, has_radix in dict.fromkeys((shared.kind, shared.radix > 0) for shared in every):
        forms[kind] = count
        count += _LARGEST_RADIX + 1 if has_radix else 1
    machines, earlier = [], 0
    for own in passes.values():
        own_forms = [forms[shared.kind] + shared.radix for shared in own]
        first_pass = [earlier + bisect_left(own_forms, form) for form in range(count + 1)]
        machines.append({"first_pass": _listed(first_pass, indent=12), **_of_machine(own)})
        earlier += len(own)
    return {
        "forms": forms,
        "form_count": count,
        "largest_radix": _LARGEST_RADIX,
        "widths": _listed(shared.width for shared in every),
        "tile_ticks": _listed(_ticks(shared.cycles, most=0xFFFF) for shared in every),
        "machines": machines,
    }


def _of_machine(passes: Sequence[SharedPass]) -> dict[str, str]:
    machine = passes[0].program.machine
    caches = machine.caches
    figures = (
        max(shared.width for shared in passes if shared.kind == "plain"),
        _ticks(machine.core.call + _STEP_CYCLES),
        caches.ways if machine.core.caches else 0xFF,
        min(caches.way_bytes, 0x8000),
        _ticks(_OF_CROWDING * caches.crowded_load),
        _ticks(_OF_CROWDING * caches.crowded_store),
    )
    sizes, line_cycles = _levels(machine)
    return {
        "name": machine.target.name,
        "figures": ", ".join(map(str, figures)),
        "cache_bytes": f"{{{', '.join(map(str, sizes))}}}",
        "line_ticks": f"{{{', '.join(str(_ticks(cycles)) for cycles in line_cycles)}}}",
    }


def _levels(machine: Machine) -> tuple[list[int], list[float]]:
    """The sizes of three caches. For each of them and for the memory, the cycles to move 64 bytes."""
    *caches, memory = machine.caches.levels
    caches = [*caches, caches[-1], caches[-1]][:_CACHES]
    sizes = [min(level.bytes, 1 << 30) for level in caches]
    if not machine.core.caches:
        return sizes, [0] * (_CACHES + 1)
    # A pass's own estimate includes its moves in the first cache.
    beyond_first = [
        (level.read + level.write) / 2 * 64 / machine.caches.line for level in (*caches[1:], memory)
    ]
    return sizes, [0, *beyond_first]


def _ticks(cycles: float, most: int = 0xFF) -> int:
    # Rounding twice keeps a difference in the last bit from changing the C.
    return min(round(round(_TICKS_A_CYCLE * cycles, 6)), most)


def _listed(numbers: Iterable[int], indent: int = 4) -> str:
    margin = " " * indent
    return fill(", ".join(map(str, numbers)), 110, initial_indent=margin, subsequent_indent=margin)
