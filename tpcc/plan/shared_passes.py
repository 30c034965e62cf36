"""Chooses the passes that a family over a range gets, and takes each through the rules and the stages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import NamedTuple

from tpcc.cost.core import core_cycles
from tpcc.formula.inspection import walk
from tpcc.formula.transforms import FastTransform
from tpcc.ir.program import Program
from tpcc.ir.shared_passes import SharedPass, SharedPasses
from tpcc.kernel.any_size import AnySize, ortho_has_weights
from tpcc.kernel.dtypes import real_or_complex
from tpcc.lower.construct.like_blocks import Rolled
from tpcc.lower.stages import expand, schedule
from tpcc.machine.lowering import Machine
from tpcc.plan.planner import Planner
from tpcc.rules.engine import Engine
from tpcc.rules.shared_passes.kinds import WHOLE, WITH_RADIX, WITHOUT_RADIX
from tpcc.rules.shared_passes.tiles import SharedTile
from tpcc.rules.site import Site

_Request = tuple[str, int, int]
"""A kind, a radix and a width."""


class _RadixSets(NamedTuple):
    """The radices of one kind of pass."""

    widest: Sequence[int]
    narrower: Sequence[int] = ()
    """These also get each narrower register, down to that of two complex numbers."""


_RADICES = {
    "plain": _RadixSets((*range(2, 17), 20, 25, 32), (*range(2, 10), 11, 13)),
    "twiddled": _RadixSets((*range(2, 14), 15, 16, 20, 25, 32), (3, 5, 7)),
    "turning": _RadixSets((*range(2, 17), 20, 25, 32), range(2, 9)),
    "long_turning": _RadixSets((8, 16)),
}
_FEW_RADICES = {
    "plain": _RadixSets((2, 3, 4, 5, 7, 8, 16), (2, 3, 4, 5)),
    "twiddled": _RadixSets((2, 3, 4, 5, 7, 8), (3,)),
    "turning": _RadixSets((2, 3, 4, 5, 7, 8)),
}
# With very wide registers, many sizes leave fewer columns than these plain passes would need.
_ALSO_IN_FOUR_COLUMNS = (10, 12, 14, 15, 16)
_WHOLE_SIZES: tuple[int, ...] = (*range(1, 19), 20, 24, 25, 32, 64)
_FEW_WHOLE_SIZES = (1, 2, 3, 4, 5, 8)
# A real transform has four steps where a complex one has two, so longer ones gain from being whole.
_MORE_WHOLE_REAL_SIZES = (128, 256)
# The blocks of image and audio coding.
_WHOLE_WAVE_SIZES = (4, 8, 16)
_WAVES = {"DCT": "cosine", "DST": "sine"}
# A narrower tile would not beat plain copies.
_NARROWEST_TRANSPOSITION = 4
# A strided register has no width of its own that a short transform could fill.
_STRIDED_WIDTH = 8

_OF_REAL = {
    "RDFT": ("untangling", "real_ends", "as_complex", "unmirroring"),
    "IRDFT": ("untangling", "inverse_real_ends", "as_complex", "mirroring", "real_parts"),
}
_ON_ONE_COLUMN = ("real_ends", "inverse_real_ends")


def shared_passes(family: AnySize, machine: Machine, has_batch: bool) -> SharedPasses:
    """Their programs are in the loop form already, since all the families of a file share them."""
    wanted = [*_for_complex(machine), *_for_real(family, machine), *_for_short(family, machine)]
    if family.transform != "F" and machine.dtype.is_complex:
        wanted += _columnwise(("splitting", "joining"), machine)
    if has_batch and not machine.dtype.is_complex and not _is_small(machine):
        # A batch turns interleaved vectors into rows, and back.
        widths = [width for width in _halvings(_lanes(machine)) if width >= _NARROWEST_TRANSPOSITION]
        wanted += [("real_transposition", 0, width) for width in widths]
    machine = _for_tiles(machine)
    return SharedPasses([_shared_pass(*request, machine) for request in dict.fromkeys(wanted)])


def _for_tiles(machine: Machine) -> Machine:
    """Leaves out what only concerns the family's own calls, so that equal passes are found to be equal."""
    lowering = replace(machine.lowering, overwrite=False)
    dtype = real_or_complex(machine.dtype, is_complex=True)
    return Machine(machine.target, dtype, lowering=lowering, cpu=machine.cpu)


def _lanes(machine: Machine) -> int:
    return _STRIDED_WIDTH if machine.registers[0].strided else machine.lanes


def _halvings(widest: int) -> list[int]:
    """8 gives 8, 4, 2 and 1."""
    return [widest >> shift for shift in range(widest.bit_length())]


def _complex_width(machine: Machine) -> int:
    """The columns of the widest butterfly. A register holds whole complex numbers, or one part of each."""
    holds_whole_numbers = machine.has_pairs and machine.lanes > 1
    return _lanes(machine) // 2 if holds_whole_numbers else _lanes(machine)


def _for_complex(machine: Machine) -> Iterator[_Request]:
    widest, *narrower = _halvings(_complex_width(machine))
    # A butterfly on a single column would only repeat a whole transform.
    narrower = [width for width in narrower if width > 1]
    is_small = _is_small(machine)
    for kind, radices in (_FEW_RADICES if is_small else _RADICES).items():
        yield from ((kind, radix, widest) for radix in radices.widest)
        yield from ((kind, radix, width) for radix in radices.narrower for width in narrower)
    if 4 in narrower and not is_small:
        yield from (("plain", radix, 4) for radix in _ALSO_IN_FOUR_COLUMNS)
    yield from _columnwise(("zeros", "product", "conjugate_product"), machine)
    yield from (("row_product", 0, width) for width in (widest, 1))
    if not is_small:
        yield from _for_strips(machine)


def _for_strips(machine: Machine) -> Iterator[_Request]:
    """What only makes large primes and long transforms quicker. Small code does without it."""
    lanes, widest = _lanes(machine), _complex_width(machine)
    yield "transposing", 0, widest
    yield from (("row_conjugate_product", 0, width) for width in (lanes, widest))
    yield from _columnwise(("copy",), machine)
    for width in _halvings(widest):
        yield from (("pairing", 0, width), ("unpairing", 0, width))
    # Sums count scalars. The widest has two registers side by side, which use each entry of the table twice.
    for width in (2 * lanes, *(2 * width for width in _halvings(widest))):
        yield from (("sums", 0, width), ("more_sums", 0, width))


def _for_real(family: AnySize, machine: Machine) -> Iterator[_Request]:
    through = real_transform_of(family)
    if through:
        yield from _columnwise(_OF_REAL[through], machine)
    yield from _columnwise(_around_real(family), machine)
    if through and not machine.wants_small_code:
        yield from (("untangling", 0, width) for width in _halvings(_lanes(machine)))


def _for_short(family: AnySize, machine: Machine) -> Iterator[_Request]:
    """A short transform is one pass, since two steps would take longer to start than to compute."""
    through = real_transform_of(family)
    is_inverse = through == "IRDFT" or (family.transform, family.type) == ("F", 1)
    sizes = _FEW_WHOLE_SIZES if _is_small(machine) else _WHOLE_SIZES
    yield from (("inverse_whole" if is_inverse else "whole", n, 1) for n in sizes)
    has_weights = family.norm == "ortho" and ortho_has_weights(family.transform, family.type)
    if family.transform in _WAVES and not (has_weights or _is_small(machine)):
        yield from ((f"whole_{_WAVES[family.transform]}{family.type}", n, 1) for n in _WHOLE_WAVE_SIZES)
    if not through:
        return
    if machine.lanes > 1 and not _is_small(machine):
        sizes = (*sizes, *_MORE_WHOLE_REAL_SIZES)
    yield from (("inverse_real" if is_inverse else "real", n, 1) for n in sizes)


def _is_small(machine: Machine) -> bool:
    return machine.wants_small_code or machine.target.style.largest_radix is not None


def real_transform_of(family: AnySize) -> str | None:
    """RDFT or IRDFT, if the family's transform goes through one."""
    if family.transform == "F" or family.type == 4:
        return None
    return "IRDFT" if family.transform == "IRDFT" or family.type == 3 else "RDFT"


def _around_real(family: AnySize) -> tuple[str, ...]:
    """The kinds that make a DHT, DCT or DST of an RDFT, an IRDFT or an F."""
    if family.transform == "DHT":
        return "copy", "hartley"
    if family.transform not in ("DCT", "DST"):
        return ()
    wave = _WAVES[family.transform]
    by_type = {
        1: ("reversal", "real_parts"),
        2: (f"{wave}_folding", f"after_{wave}2"),
        3: (f"before_{wave}3", f"{wave}_unfolding"),
        4: (f"before_{wave}4", f"after_{wave}4", "before_odd4", "after_odd4"),
    }
    return "copy", *by_type[family.type]


def _columnwise(kinds: tuple[str, ...], machine: Machine) -> Iterator[_Request]:
    """Each kind for a whole register, and for one column, which serves shorter rows."""
    for kind in kinds:
        if kind not in _ON_ONE_COLUMN:
            yield kind, 0, _lanes(machine)
        yield kind, 0, 1


@lru_cache(maxsize=1 << 11)
def _shared_pass(kind: str, radix: int, width: int, machine: Machine) -> SharedPass:
    if kind in WHOLE:
        tile = WHOLE[kind](radix)
        program = _planned(tile, machine)
    else:
        tile = WITH_RADIX[kind](radix, width) if radix else WITHOUT_RADIX[kind](width)
        program = _as_written(tile, machine.with_settings({"pairs": "always", "unrolled_instructions": 0}))
    cycles = 0.0
    for pass_ in program.passes:
        cycles += sum(core_cycles(pass_, program.segments[pass_], machine, program.layouts).values())
    if tile.ports.terms:
        cycles /= tile.ports.terms.typical
    return SharedPass(kind, radix, width, expand(program), cycles, tile.leads)


def _with_parts(machine: Machine, parts: int) -> Machine:
    return replace(machine, dtype=real_or_complex(machine.dtype, is_complex=parts == 2))


def _planned(tile: SharedTile, machine: Machine) -> Program:
    # A whole transform has no `init`, and y may be x.
    machine = replace(_with_parts(machine, tile.parts), constant_tables=True, in_place=True)
    engine = Engine(_planner(machine).decide)
    formula = engine.expanded(tile.formula, Site(machine, tile.parts), pin=None, finds_banks=False)
    return schedule(Program(formula, tile.parts, machine, engine.codelets, ports=tile.ports))


def _as_written(tile: SharedTile, machine: Machine) -> Program:
    """The tile's transform stays one codelet."""
    machine = _with_parts(machine, tile.parts)
    engine = Engine(_planner(machine).decide)
    for term in walk(tile.formula):
        if isinstance(term, FastTransform):
            engine.codelet(term, Site(machine, tile.parts, inner=machine.lanes))
    # Without `Rolled`, a short tile would become one block of scalar code.
    return schedule(Program(Rolled(tile.formula), tile.parts, machine, engine.codelets, ports=tile.ports))


@cache
def _planner(_: Machine) -> Planner:
    """One for each machine, so that it breaks each codelet down only once."""
    return Planner()
