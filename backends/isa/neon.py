"""AArch64's Advanced SIMD."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from tpcc.backends.isa.arm_short_floats import NEON_HELPERS, neon_moves
from tpcc.backends.isa.deferred import primitives_in
from tpcc.backends.isa.doubles import Doubles, with_doubles
from tpcc.backends.isa.neon_integers import integer_register
from tpcc.backends.isa.neon_moves import lane_moves, shuffles, vector_type
from tpcc.backends.isa.scalar import plain, plain_beside
from tpcc.backends.isa.scalar_helpers import HELPERS
from tpcc.kernel.dtypes import (
    DOUBLE,
    FLOAT,
    Q15,
    Q15_HALVING,
    Q31,
    Q63,
    UINT16,
    UINT32,
    UINT64,
    UINT64_AND_DOUBLES,
    ScalarType,
)
from tpcc.machine.prices import Effort
from tpcc.machine.registers import Moves, Register
from tpcc.machine.target import Target

# Arithmetic cannot take an operand from memory. So constants take some of the 32 registers, and each use of
# a spilled value costs a load.
_REGISTER_COUNT = 24
_EFFORT = Effort(spill=3.8)


def _operations(suffix: str) -> dict[str, str]:
    zero = f"vdupq_n_{suffix}(0)"
    unless_nan = f"vbslq_{suffix}(vceqq_{suffix}({{0}}, {{0}}), {{0}}, {zero})"
    return {name: f"v{name}q_{suffix}({{0}}, {{1}})" for name in ("add", "sub", "mul")} | {
        "splat": f"vdupq_n_{suffix}({{0}})",
        "alternate": f"vzip1q_{suffix}(vdupq_n_{suffix}({{0}}), vdupq_n_{suffix}({{1}}))",
        "neg": f"vnegq_{suffix}({{0}})",
        # {1} is a mask of 1 or 0, so it also supplies the 0.
        "keep": f"vbslq_{suffix}(vcgtzq_{suffix}({{1}}), {{0}}, {{1}})",
        "saturate": f"vminq_{suffix}(vmaxq_{suffix}({unless_nan}, {{1}}), {{2}})",
        "fma": f"vfmaq_{suffix}({{2}}, {{0}}, {{1}})",
        "fnma": f"vfmsq_{suffix}({{2}}, {{0}}, {{1}})",
    }


def _sample_moves(suffix: str, samples: ScalarType) -> Moves:
    """Four samples of 16 or 32 bits are one load or store, and others go lane by lane."""
    if samples.is_short_float:
        return neon_moves(suffix, samples)
    loads, stores = lane_moves(suffix, samples, integers=suffix.replace("f", "s"))
    if suffix != "f32" or samples.bits == 8:
        return loads, stores
    load_as_int32, store = {
        "int32_t": ("vld1q_s32({0})", "vst1q_s32({0}, vcvtnq_s32_f32({v}))"),
        "int16_t": ("vmovl_s16(vld1_s16({0}))", "vst1_s16({0}, vmovn_s32(vcvtnq_s32_f32({v})))"),
        "uint16_t": (
            "vreinterpretq_s32_u32(vmovl_u16(vld1_u16({0})))",
            "vst1_u16({0}, vqmovun_s32(vcvtnq_s32_f32({v})))",
        ),
    }[samples.c_name]
    return {**loads, 4: f"vcvtq_f32_s32({load_as_int32})"}, {**stores, 4: (store,)}


def _floating(scalar: ScalarType) -> Register:
    suffix = f"f{scalar.bits}"
    return Register(
        vector_type(suffix),
        scalar,
        128 // scalar.bits,
        _operations(suffix),
        *lane_moves(suffix),
        *shuffles(suffix),
        sample_moves=partial(_sample_moves, suffix),
        effort=_EFFORT,
        primitives=primitives_in("neon", scalar, _operations(suffix)),
    )


# The load and the store of two floats, in the low half of a register.
_PAIR = "vcombine_f32(vld1_f32({0}), vdup_n_f32(0.0f))", "vst1_f32({0}, vget_low_f32({v}))"
_DOUBLE = _floating(DOUBLE)
_VECTORS = (
    replace(_floating(FLOAT), pair=_PAIR),
    _DOUBLE,
    *map(integer_register, (UINT16, UINT32, Q15_HALVING, Q15, Q31, Q63)),
)
_CASTS = "vreinterpretq_f64_u64({0})", "vreinterpretq_u64_f64({0})"
_AS_DOUBLES = Doubles(integer_register(UINT64), _DOUBLE, *_CASTS, nearest="vrndnq_f64({0})", constraint="w")
_RESIDUES, _HELPERS = with_doubles([_AS_DOUBLES], first_lane="vgetq_lane_u64({0}, 0)")

NEON = Target(
    "neon",
    "AArch64, 128-bit registers with fused multiply-add",
    {vector.scalar: (vector, plain_beside(vector)) for vector in _VECTORS}
    | {UINT64: (plain(UINT64),), UINT64_AND_DOUBLES: _RESIDUES},
    register_count=_REGISTER_COUNT,
    architecture="aarch64",
    includes=("arm_neon.h",),
    helpers=HELPERS | NEON_HELPERS | _HELPERS,
)
