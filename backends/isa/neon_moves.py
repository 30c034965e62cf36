"""NEON's loads, stores and shuffles, for lanes of any type. A type goes by its suffix, such as f32."""

from __future__ import annotations

from collections.abc import Callable

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Moves, Shuffle


def _element(suffix: str) -> str:
    return {"f": "float", "s": "int", "u": "uint"}[suffix[0]] + suffix[1:]


def _lanes(suffix: str) -> int:
    return 128 // int(suffix[1:])


def element_type(suffix: str) -> str:
    return f"{_element(suffix)}_t"


def reinterpreted(source: str, result: str) -> str:
    """The format string that takes a register's bits as lanes of another type."""
    return "{}" if source == result else f"vreinterpretq_{result}_{source}({{}})"


def vector_type(suffix: str) -> str:
    return f"{_element(suffix)}x{_lanes(suffix)}_t"


def lane_moves(suffix: str, samples: ScalarType | None = None, integers: str = "") -> Moves:
    """The loads and stores. If memory holds `samples` of another type, they go lane by lane.

    A floating register rounds to integers before it stores samples. `integers` is their suffix, such as s32.
    """
    if samples:
        return _sample_moves(suffix, samples, integers)
    lanes = _lanes(suffix)
    by_lanes = f"vld1q_dup_{suffix}({{0}})"
    for lane in range(1, lanes):
        by_lanes = f"vld1q_lane_{suffix}({{{lane}}}, {by_lanes}, {lane})"
    loads = {
        lanes: f"vld1q_{suffix}({{0}})",
        lanes // 2: f"vcombine_{suffix}(vld1_{suffix}({{0}}), vld1_{suffix}({{1}}))",
        1: by_lanes,
    }
    stores = {
        lanes: (f"vst1q_{suffix}({{0}}, {{v}})",),
        lanes // 2: tuple(f"vst1_{suffix}({{0}}, vget_{half}_{suffix}({{v}}))" for half in ("low", "high")),
        1: tuple(f"vst1q_lane_{suffix}({{0}}, {{v}}, {lane})" for lane in range(lanes)),
    }
    return loads, stores


def _sample_moves(suffix: str, samples: ScalarType, integers: str) -> Moves:
    lanes, element = _lanes(suffix), element_type(suffix)
    load = f"vdupq_n_{suffix}(({element}){{0:e}})"
    for lane in range(1, lanes):
        load = f"vsetq_lane_{suffix}(({element}){{{lane}:e}}, {load}, {lane})"
    value = f"vcvtnq_{integers}_{suffix}({{v}})" if integers else "{v}"
    taken = (f"vgetq_lane_{integers or suffix}({value}, {lane})" for lane in range(lanes))
    return {1: load}, {1: tuple(f"{{0:e}} = ({samples.c_name}){each}" for each in taken)}


def shuffles(suffix: str) -> tuple[tuple[Shuffle, ...], Callable[[tuple[int, ...]], str | None]]:
    """The shuffles of two registers, and the permutations of one."""
    lanes = _lanes(suffix)
    # `top` is the bit that tells the two registers apart. See `Shuffle`.
    half, top = lanes // 2, lanes.bit_length() - 1

    def both(bits: tuple[int, ...], name: str, own: str = suffix) -> Shuffle:
        """The instructions `name`1 and `name`2, on lanes of the type `own`."""
        there, back = reinterpreted(suffix, own), reinterpreted(own, suffix)
        operands = f"{there.format('{0}')}, {there.format('{1}')}"
        first, second = (back.format(f"v{name}{i}q_{own}({operands})") for i in (1, 2))
        return Shuffle(bits, first, second)

    swapped_halves = tuple(lane ^ half for lane in range(lanes))
    permutations = {swapped_halves: f"vextq_{suffix}({{0}}, {{0}}, {half})"}
    # These repeat the even lanes and the odd ones: the real and the imaginary parts of complex numbers.
    for part in (0, 1):
        repeated = tuple(lane // 2 * 2 + part for lane in range(lanes))
        permutations[repeated] = f"vtrn{part + 1}q_{suffix}({{0}}, {{0}})"
    if lanes == 2:
        return (both((1, 0), "zip"),), permutations.get
    each_half_reversed = tuple(lane ^ (half - 1) for lane in range(lanes))
    permutations[each_half_reversed] = f"vrev64q_{suffix}({{0}})"
    low = f"vcombine_{suffix}(vget_low_{suffix}({{0}}), vget_low_{suffix}({{1}}))"
    high = f"vcombine_{suffix}(vget_high_{suffix}({{0}}), vget_high_{suffix}({{1}}))"
    # Beside each shuffle is its first result, for registers a and b of four lanes.
    found = [
        both((*range(1, top + 1), 0), "uzp"),  # a0 a2 b0 b2
        both((top, *range(top)), "zip"),  # a0 b0 a1 b1
        both((top, *range(1, top), 0), "trn"),  # a0 b0 a2 b2
        Shuffle((*range(top - 1), top, top - 1), low, high),  # a0 a1 b0 b1
    ]
    if lanes == 8:
        # On 32-bit lanes, trn moves pairs of 16-bit lanes, so bit 0 stays where it is.
        found.append(both((0, 3, 2, 1), "trn", "u32"))
    return tuple(found), permutations.get
