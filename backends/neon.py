"""AArch64's Advanced SIMD."""

from __future__ import annotations

from tpcc.backends.scalar import plain
from tpcc.machine import Register, Shuffle, Target


def _operations(suffix: str) -> dict[str, str]:
    return {name: f"v{name}q_{suffix}({{0}}, {{1}})" for name in ("add", "sub", "mul")} | {
        "splat": f"vdupq_n_{suffix}({{0}})",
        "neg": f"vnegq_{suffix}({{0}})",
        "fma": f"vfmaq_{suffix}({{2}}, {{0}}, {{1}})",
        "fnma": f"vfmsq_{suffix}({{2}}, {{0}}, {{1}})",
    }


def _shuffle(bits: tuple[int, ...], name: str, suffix: str) -> Shuffle:
    return Shuffle(bits, f"v{name}1q_{suffix}({{0}}, {{1}})", f"v{name}2q_{suffix}({{0}}, {{1}})")


def _lane_by_lane(suffix: str, lanes: int) -> tuple[str, tuple[str, ...]]:
    load = f"vld1q_dup_{suffix}({{0}})"
    for lane in range(1, lanes):
        load = f"vld1q_lane_{suffix}({{{lane}}}, {load}, {lane})"
    return load, tuple(f"vst1q_lane_{suffix}({{0}}, {{v}}, {lane})" for lane in range(lanes))


def _halves(half: str) -> str:
    return f"vcombine_f32(vget_{half}_f32({{0}}), vget_{half}_f32({{1}}))"


_FLOAT = Register(
    "float32x4_t",
    4,
    _operations("f32"),
    loads={
        4: "vld1q_f32({0})",
        2: "vcombine_f32(vld1_f32({0}), vld1_f32({1}))",
        1: _lane_by_lane("f32", 4)[0],
    },
    stores={
        4: ("vst1q_f32({0}, {v})",),
        2: ("vst1_f32({0}, vget_low_f32({v}))", "vst1_f32({0}, vget_high_f32({v}))"),
        1: _lane_by_lane("f32", 4)[1],
    },
    shuffles=(
        _shuffle((1, 2, 0), "uzp", "f32"),
        _shuffle((2, 0, 1), "zip", "f32"),
        _shuffle((2, 1, 0), "trn", "f32"),
        Shuffle((0, 2, 1), _halves("low"), _halves("high")),
    ),
    permutation={(1, 0, 3, 2): "vrev64q_f32({0})", (2, 3, 0, 1): "vextq_f32({0}, {0}, 2)"}.get,
)

_DOUBLE = Register(
    "float64x2_t",
    2,
    _operations("f64"),
    loads={2: "vld1q_f64({0})", 1: _lane_by_lane("f64", 2)[0]},
    stores={2: ("vst1q_f64({0}, {v})",), 1: _lane_by_lane("f64", 2)[1]},
    shuffles=(_shuffle((1, 0), "zip", "f64"),),
    permutation=lambda order: "vextq_f64({0}, {0}, 1)",
)

NEON = Target(
    "neon",
    "AArch64, 128-bit registers with fused multiply-add",
    {"float": (_FLOAT, plain("float")), "double": (_DOUBLE, plain("double"))},
    register_count=32,
    architecture="aarch64",
    includes=("arm_neon.h",),
)
