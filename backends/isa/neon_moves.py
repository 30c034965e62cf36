"""NEON's loads, stores and shuffles, for lanes of any type. A type goes by its suffix, such as f32."""

from __future__ import annotations

from collections.abc import Callable

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Moves, Shuffle


def _element(suffix: str) -> str:
    return {"f": "float", "s": "int", "u": "uint"}[suffix[0]] + suffix[1:]


def _lanes(suffix: str) -> int:
    return 128 // int(suffix[1:])


def vector_type(suffix: str) -> str:
    return f"{_element(suffix)}x{_lanes(suffix)}_t"


def lane_moves(suffix: str, samples: ScalarType | None = None, integers: str = "") -> Moves:
    """Samples go lane by lane. Those of a floating-point register are first rounded to lanes of
    `integers`."""
    lanes = _lanes(suffix)
    if samples:
        load = f"vdupq_n_{suffix}(({_element(suffix)}_t){{0:e}})"
        for lane in range(1, lanes):
            load = f"vsetq_lane_{suffix}(({_element(suffix)}_t){{{lane}:e}}, {load}, {lane})"
        value = f"vcvtnq_{integers}_{suffix}({{v}})" if integers else "{v}"
        taken = (f"vgetq_lane_{integers or suffix}({value}, {lane})" for lane in range(lanes))
        return {1: load}, {1: tuple(f"{{0:e}} = ({samples.c_name}){each}" for each in taken)}
    load = f"vld1q_dup_{suffix}({{0}})"
    for lane in range(1, lanes):
        load = f"vld1q_lane_{suffix}({{{lane}}}, {load}, {lane})"
    halves = (f"vst1_{suffix}({{0}}, vget_{half}_{suffix}({{v}}))" for half in ("low", "high"))
    loads = {
        lanes: f"vld1q_{suffix}({{0}})",
        lanes // 2: f"vcombine_{suffix}(vld1_{suffix}({{0}}), vld1_{suffix}({{1}}))",
    }
    stores = {lanes: (f"vst1q_{suffix}({{0}}, {{v}})",), lanes // 2: tuple(halves)}
    return loads | {1: load}, stores | {
        1: tuple(f"vst1q_lane_{suffix}({{0}}, {{v}}, {i})" for i in range(lanes))
    }


def shuffles(suffix: str) -> tuple[tuple[Shuffle, ...], Callable[[tuple[int, ...]], str | None]]:
    """And the permutations of one register."""
    lanes = _lanes(suffix)
    top = lanes.bit_length() - 1

    def both(bits: tuple[int, ...], name: str, own: str = suffix) -> Shuffle:
        there, back = (
            f"vreinterpretq_{a}_{b}({{}})" if a != b else "{}" for a, b in ((own, suffix), (suffix, own))
        )
        first, second = (
            back.format(f"v{name}{i}q_{own}({there.format('{0}')}, {there.format('{1}')})") for i in (1, 2)
        )
        return Shuffle(bits, first, second)

    permutations = {
        tuple(lane ^ lanes // 2 for lane in range(lanes)): f"vextq_{suffix}({{0}}, {{0}}, {lanes // 2})"
    }
    if lanes == 2:
        return (both((1, 0), "zip"),), permutations.get
    permutations[tuple(lane ^ lanes // 2 - 1 for lane in range(lanes))] = f"vrev64q_{suffix}({{0}})"
    low, high = (
        f"vcombine_{suffix}(vget_{h}_{suffix}({{0}}), vget_{h}_{suffix}({{1}}))" for h in ("low", "high")
    )
    found = (
        both((*range(1, top + 1), 0), "uzp"),
        both((top, *range(top)), "zip"),
        both((top, *range(1, top), 0), "trn"),
        Shuffle((*range(top - 1), top, top - 1), low, high),
    )
    return (*found, *[both((0, 3, 2, 1), "trn", "u32")] * (lanes == 8)), permutations.get
