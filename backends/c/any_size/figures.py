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
from tpcc.rules.shared_passes.kinds import WHOLE, WITH_RADIX

_TICKS_A_CYCLE = 4
# The most that the C's unsigned char and unsigned short hold.
_CHAR, _SHORT = 0xFF, 0xFFFF
_LARGEST_RADIX = 32
_CACHES = 3
_LINE_BYTES = 64
# Each padded length is a multiple of this. So Bluestein's middle product has whole tiles, and works in place.
_MOST_LANES = 16
# A figure for one register would be too few ticks to round.
_REGISTERS_A_FIGURE = 16
# The cycles to read a step and to set up its addresses, beside those of the call.
_STEP_CYCLES = 16
# A stride that crowds a cache set costs this fraction of the profile's figure, which is for twice the ways.
_OF_CROWDING = 0.5
# A sweep's cache misses hide behind its arithmetic, so only this fraction of their time counts.
_OF_SWEEPING = 0.6
# No prefetcher sees a run coming. In each cache and in the memory, the wait is like this many whole lines.
_LINES_A_RUN = (0, 2, 8, 8)
# The templates name these kinds even if the file has no such pass.
_MAYBE_ABSENT = (
    "long_turning",
    "transposing",
    "pairing",
    "sums",
    "more_sums",
    "unpairing",
    "row_conjugate_product",
    "copy",
)


def cost_tables(passes: Mapping[Target, Sequence[SharedPass]]) -> dict[str, object]:
    """The values for costs.c.j2. The passes are numbered through all the targets."""
    every = [shared for own in passes.values() for shared in own]
    assert all(_MOST_LANES % shared.width == 0 for shared in every if shared.kind == "conjugate_product")
    longest_whole = max(shared.radix for shared in every if shared.kind in WHOLE)
    forms, form_count = _numbered_forms({shared.kind for shared in every}, longest_whole)
    machines, earlier_passes = [], 0
    for own in passes.values():
        own_forms = [forms[shared.kind] + shared.radix for shared in own]
        first_pass = [earlier_passes + bisect_left(own_forms, form) for form in range(form_count + 1)]
        machines.append({"first_pass": _listed(first_pass, indent=12), **_of_machine(own)})
        earlier_passes += len(own)
    twiddled_radices = {shared.radix for shared in every if shared.kind == "twiddled"}
    return {
        "forms": forms,
        "form_count": form_count,
        "largest_radix": _LARGEST_RADIX,
        "longest_whole": longest_whole,
        "most_lanes": _MOST_LANES,
        "line_bytes": _LINE_BYTES,
        "registers_a_figure": _REGISTERS_A_FIGURE,
        "width_bits": _listed(shared.width.bit_length() - 1 for shared in every),
        "tile_ticks": _listed(_ticks(shared.cycles, _SHORT) for shared in every),
        "machines": machines,
        "twiddled_primes": sorted(filter(is_prime, twiddled_radices)),
    }


def _numbered_forms(kinds: set[str], longest_whole: int) -> tuple[dict[str, int], int]:
    """The first form of each kind, and the number of forms. A kind has a form for each radix or size."""
    forms, count = {}, 0
    for kind in sorted(kinds.union(_MAYBE_ABSENT)):
        forms[kind] = count
        count += 1
        if kind in WHOLE:
            count += longest_whole
        elif kind in WITH_RADIX:
            count += _LARGEST_RADIX
    return forms, count


def _of_machine(passes: Sequence[SharedPass]) -> dict[str, object]:
    """The fields of the C's `machine`, which says what they mean."""
    machine = passes[0].program.machine
    caches = machine.caches
    width = max(shared.width for shared in passes if shared.kind == "plain")
    twiddle_cycles, layer_cycles = _least_cycles(passes, width)
    sizes, line_cycles = _levels(machine)
    run_cycles = [cycles * lines for cycles, lines in zip(line_cycles, _LINES_A_RUN, strict=True)]
    return {
        "name": machine.target.name,
        "width": width,
        "step_ticks": _ticks(machine.core.call + _STEP_CYCLES, _CHAR),
        "twiddle_ticks": _ticks(_REGISTERS_A_FIGURE * twiddle_cycles, _SHORT),
        "layer_ticks": _ticks(_REGISTERS_A_FIGURE * layer_cycles, _SHORT),
        # Without caches, no radix crowds a set.
        "ways": caches.ways if machine.core.caches else _CHAR,
        "way_bytes": min(caches.way_bytes, (_SHORT + 1) // 2),
        "crowded_load_ticks": _ticks(_OF_CROWDING * caches.crowded_load, _CHAR),
        "crowded_store_ticks": _ticks(_OF_CROWDING * caches.crowded_store, _CHAR),
        "cache_bytes": _braced(sizes),
        "line_ticks": _braced(_ticks(_OF_SWEEPING * cycles, _SHORT) for cycles in line_cycles),
        "run_ticks": _braced(_ticks(cycles, _SHORT) for cycles in run_cycles),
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
    """The sizes of three caches. For each of them and for the memory, the cycles to move a line."""
    *caches, memory = machine.caches.levels
    # A CPU with fewer caches repeats its last.
    caches = [*caches, caches[-1], caches[-1]][:_CACHES]
    # A long may have only 32 bits.
    sizes = [min(level.bytes, 1 << 30) for level in caches]
    if not machine.core.caches:
        return sizes, [0] * (_CACHES + 1)
    # A pass's own estimate includes its moves in the first cache.
    own_lines = _LINE_BYTES / machine.caches.line
    beyond_first = [(level.read + level.write) / 2 * own_lines for level in (*caches[1:], memory)]
    return sizes, [0, *beyond_first]


def _ticks(cycles: float, most: int) -> int:
    # Rounding twice keeps a difference in the last bit from changing the C.
    return min(round(round(_TICKS_A_CYCLE * cycles, 6)), most)


def _listed(numbers: Iterable[int], indent: int = 4) -> str:
    margin = " " * indent
    return fill(", ".join(map(str, numbers)), 110, initial_indent=margin, subsequent_indent=margin)
