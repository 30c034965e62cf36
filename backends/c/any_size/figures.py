"""What the planner in C knows of each pass and of the CPU. All of it comes from the CPU's profile."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from math import log2
from textwrap import fill

from tpcc.formula.numbers import is_prime
from tpcc.ir.shared_passes import SharedPass
from tpcc.machine.lowering import Machine
from tpcc.machine.target import Target
from tpcc.rules.shared_passes import WHOLE

_TICKS_A_CYCLE = 4
_LARGEST_RADIX = 32
# The cycles to read a step and to set up its addresses, beside those of the call.
_STEP_CYCLES = 16
# A stride that crowds a cache set costs this fraction of the profile's figure, which is for twice the ways.
_OF_CROWDING = 0.5
_CACHES = 3
# The templates name these kinds even if the file lacks them. True for a kind that has radices.
_MAYBE_ABSENT = {
    "long_turning": True,
    **dict.fromkeys(("transposing", "pairing", "sums", "unpairing", "row_conjugate_product", "copy"), False),
}
# A sweep's cache misses hide behind its arithmetic, so only this fraction of their time counts.
_OF_SWEEPING = 0.6
# No prefetcher sees a run coming. In each cache and in the memory, the wait is like this many whole lines.
_LINES_A_RUN = (0, 2, 8, 8)


def cost_tables(passes: Mapping[Target, Sequence[SharedPass]]) -> dict[str, object]:
    """The values for costs.c.j2. The passes are numbered through all the targets."""
    every = [shared for own in passes.values() for shared in own]
    longest_whole = max(shared.radix for shared in every if shared.kind in WHOLE)
    forms, count = {}, 0
    kinds = {shared.kind: shared.radix > 0 for shared in every} | _MAYBE_ABSENT
    for kind, has_radix in sorted(kinds.items()):
        forms[kind] = count
        largest = longest_whole if kind in WHOLE else _LARGEST_RADIX
        count += largest + 1 if has_radix else 1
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
        "longest_whole": longest_whole,
        "width_bits": _listed(shared.width.bit_length() - 1 for shared in every),
        "tile_ticks": _listed(_ticks(shared.cycles, most=0xFFFF) for shared in every),
        "machines": machines,
        "twiddled_primes": sorted(
            {each.radix for each in every if each.kind == "twiddled" and is_prime(each.radix)}
        ),
    }


def _of_machine(passes: Sequence[SharedPass]) -> dict[str, str]:
    machine = passes[0].program.machine
    caches = machine.caches
    width = max(shared.width for shared in passes if shared.kind == "plain")
    figures = (
        width,
        _ticks(machine.core.call + _STEP_CYCLES),
        *(_ticks(16 * cycles, most=0xFFFF) for cycles in _least_cycles(passes, width)),
        caches.ways if machine.core.caches else 0xFF,
        min(caches.way_bytes, 0x8000),
        _ticks(_OF_CROWDING * caches.crowded_load),
        _ticks(_OF_CROWDING * caches.crowded_store),
    )
    sizes, line_cycles = _levels(machine)
    return {
        "name": machine.target.name,
        "figures": ", ".join(map(str, figures)),
        "cache_bytes": _braced(sizes),
        "line_ticks": _braced(_ticks(_OF_SWEEPING * cycles, most=0xFFFF) for cycles in line_cycles),
        "run_ticks": _braced(
            _ticks(cycles * lines, most=0xFFFF)
            for cycles, lines in zip(line_cycles, _LINES_A_RUN, strict=True)
        ),
    }


def _least_cycles(passes: Sequence[SharedPass], width: int) -> tuple[float, float]:
    """For one register: the least that twiddle factors add, and the least for a factor 2 of a radix."""
    cycles = {
        (shared.kind, shared.radix): shared.cycles / shared.radix
        for shared in passes
        if shared.radix and shared.width == width
    }
    twiddles = [own - cycles["plain", radix] for (kind, radix), own in cycles.items() if kind == "twiddled"]
    layers = [own / log2(radix) for (kind, radix), own in cycles.items() if kind == "plain"]
    return max(0, min(twiddles)), min(layers)


def _braced(numbers: Iterable[int]) -> str:
    return f"{{{', '.join(map(str, numbers))}}}"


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
