"""AArch64's Advanced SIMD."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from tpcc.backends.isa.scalar import plain
from tpcc.kernel.dtypes import DOUBLE, FLOAT, UINT32, ScalarType
from tpcc.machine.registers import Moves, Register, Shuffle
from tpcc.machine.target import Target


def _operations(suffix: str) -> dict[str, str]:
    return {name: f"v{name}q_{suffix}({{0}}, {{1}})" for name in ("add", "sub", "mul")} | {
        "splat": f"vdupq_n_{suffix}({{0}})",
        "alternate": f"vzip1q_{suffix}(vdupq_n_{suffix}({{0}}), vdupq_n_{suffix}({{1}}))",
        "neg": f"vnegq_{suffix}({{0}})",
        "keep": f"vbslq_{suffix}(vcgtzq_{suffix}({{1}}), {{0}}, {{1}})",
        "saturate": f"vminq_{suffix}(vmaxq_{suffix}(vbslq_{suffix}(vceqq_{suffix}({{0}}, {{0}}), {{0}}, "
        f"vdupq_n_{suffix}(0)), {{1}}), {{2}})",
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


def _sample_moves(scalar: ScalarType, suffix: str, samples: ScalarType) -> Moves:
    """Four samples of 16 or 32 bits are one load or store, and others go lane by lane."""
    lanes, whole = 128 // scalar.bits, f"s{scalar.bits}"
    kind, is_floating = f"{'u' if samples.c_name[0] == 'u' else 's'}{samples.bits}", scalar != UINT32
    load = f"vdupq_n_{suffix}(({scalar.c_name}){{0:e}})"
    for lane in range(1, lanes):
        load = f"vsetq_lane_{suffix}(({scalar.c_name}){{{lane}:e}}, {load}, {lane})"
    integers = f"v{'cvtn' if is_floating else 'reinterpret'}q_{whole}_{suffix}({{v}})"
    taken = (f"{{0:e}} = ({samples.c_name})vgetq_lane_{whole}({integers}, {lane})" for lane in range(lanes))
    loads, stores = {1: load}, {1: tuple(taken)}
    if lanes == 4 and samples.bits > 8:
        wide, narrow = {
            "s32": ("vld1q_s32({0})", f"vst1q_s32({{0}}, {integers})"),
            "s16": ("vmovl_s16(vld1_s16({0}))", f"vst1_s16({{0}}, vmovn_s32({integers}))"),
            "u16": (
                "vreinterpretq_s32_u32(vmovl_u16(vld1_u16({0})))",
                f"vst1_u16({{0}}, vqmovun_s32({integers}))",
            ),
        }[kind]
        loads[4], stores[4] = f"v{'cvt' if is_floating else 'reinterpret'}q_{suffix}_s32({wide})", (narrow,)
    return loads, stores


def _four_lanes(c_type: str, scalar: ScalarType, suffix: str, operations: dict[str, str]) -> Register:
    by_lanes = _lane_by_lane(suffix, 4)
    permutations: dict[tuple[int, ...], str] = {
        (1, 0, 3, 2): f"vrev64q_{suffix}({{0}})",
        (2, 3, 0, 1): f"vextq_{suffix}({{0}}, {{0}}, 2)",
    }
    low, high = (
        f"vcombine_{suffix}(vget_{half}_{suffix}({{0}}), vget_{half}_{suffix}({{1}}))"
        for half in ("low", "high")
    )
    return Register(
        c_type,
        scalar,
        4,
        operations,
        loads={
            4: f"vld1q_{suffix}({{0}})",
            2: f"vcombine_{suffix}(vld1_{suffix}({{0}}), vld1_{suffix}({{1}}))",
            1: by_lanes[0],
        },
        stores={
            4: (f"vst1q_{suffix}({{0}}, {{v}})",),
            2: tuple(f"vst1_{suffix}({{0}}, vget_{half}_{suffix}({{v}}))" for half in ("low", "high")),
            1: by_lanes[1],
        },
        shuffles=(
            _shuffle((1, 2, 0), "uzp", suffix),
            _shuffle((2, 0, 1), "zip", suffix),
            _shuffle((2, 1, 0), "trn", suffix),
            Shuffle((0, 2, 1), low, high),
        ),
        permutation=permutations.get,
        sample_moves=partial(_sample_moves, scalar, suffix),
    )


_FLOAT = replace(
    _four_lanes("float32x4_t", FLOAT, "f32", _operations("f32")),
    pair=("vcombine_f32(vld1_f32({0}), vdup_n_f32(0.0f))", "vst1_f32({0}, vget_low_f32({v}))"),
)

_INTEGER = _four_lanes(
    "uint32x4_t",
    UINT32,
    "u32",
    {name: _operations("u32")[name] for name in ("splat", "add", "sub", "mul")}
    | {
        "mulhi": "vuzp2q_u32(vreinterpretq_u32_u64(vmull_u32(vget_low_u32({0}), vget_low_u32({1}))), "
        "vreinterpretq_u32_u64(vmull_high_u32({0}, {1})))",
        "reduce": "vminq_u32({0}, vsubq_u32({0}, {1}))",
    },
)

_DOUBLE = Register(
    "float64x2_t",
    DOUBLE,
    2,
    _operations("f64"),
    loads={2: "vld1q_f64({0})", 1: _lane_by_lane("f64", 2)[0]},
    stores={2: ("vst1q_f64({0}, {v})",), 1: _lane_by_lane("f64", 2)[1]},
    shuffles=(_shuffle((1, 0), "zip", "f64"),),
    permutation=lambda order: "vextq_f64({0}, {0}, 1)",
    sample_moves=partial(_sample_moves, DOUBLE, "f64"),
)

NEON = Target(
    "neon",
    "AArch64, 128-bit registers with fused multiply-add",
    {vector.scalar: (vector, plain(vector.scalar)) for vector in (_FLOAT, _DOUBLE, _INTEGER)},
    register_count=32,
    architecture="aarch64",
    includes=("arm_neon.h",),
)
