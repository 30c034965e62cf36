"""float16 and bfloat16 in the registers of NEON and Helium."""

from __future__ import annotations

from tpcc.backends.isa.short_floats import Words, bfloat16_helpers, converting, float16_helpers
from tpcc.kernel.dtypes import FLOAT16, ScalarType
from tpcc.machine.registers import Moves

# NEON needs only the operations for bfloat16.
_FOR_BFLOAT16 = {
    "word": "vdupq_n_u32({0})",
    "add": "vaddq_u32({0}, {1})",
    "and": "vandq_u32({0}, {1})",
    "right": "vshrq_n_u32({0}, {1})",
    "as_floats": "vreinterpretq_f32_u32({0})",
    "unless_nan": "vornq_u32({0}, vceqq_f32({1}, {1}))",
    "as_words": "vreinterpretq_u32_f32({0})",
}
_OF_HELIUM = {
    "or": "vorrq_u32({0}, {1})",
    "left": "vshlq_n_u32({0}, {1})",
    "unless_nan": "vpselq_u32({0}, vdupq_n_u32(0xFFFFFFFFu), vcmpeqq_f32({1}, {1}))",
    "number": "vdupq_n_f32({0})",
    "plus": "vaddq_f32({0}, {1})",
    "times": "vmulq_f32({0}, {1})",
    "least": "vminnmq_f32({0}, {1})",
    "greatest": "vmaxnmq_f32({0}, {1})",
}
_NEON = Words("_128", "float32x4_t", "uint32x4_t", _FOR_BFLOAT16)
_HELIUM = _NEON._replace(operations=_FOR_BFLOAT16 | _OF_HELIUM)
NEON_HELPERS = bfloat16_helpers(_NEON)
# Helium has vcvtb for float16, but under qemu 7.2 that leaves its operand as it is, and `verify` would fail.
HELIUM_HELPERS = float16_helpers(_HELIUM) | bfloat16_helpers(_HELIUM)


def neon_moves(suffix: str, samples: ScalarType) -> Moves:
    """For lanes of f32 or f64. The samples are gathered as four lanes of 16 bits, and convert together."""
    is_double = suffix == "f64"
    # vcvtx rounds to odd.
    floats = "vcombine_f32(vcvtx_f32_f64({v}), vdup_n_f32(0.0f))" if is_double else "{v}"
    if samples == FLOAT16:
        load = "vcvt_f32_f16(vreinterpret_f16_u16({v}))"
        value = f"vreinterpret_u16_f16(vcvt_f16_f32({floats}))"
    else:
        load = _NEON.widened("vshll_n_u16({v}, 16)", samples)
        value = f"vshrn_n_u32({_NEON.rounded(floats, samples)}, 16)"
    if is_double:
        load = f"vcvt_f64_f32(vget_low_f32({load}))"
    return converting(_packed_moves(2 if is_double else 4), load, value)


def _packed_moves(lanes: int) -> Moves:
    by_lanes = "vld1_dup_u16({0})"
    for lane in range(1, lanes):
        by_lanes = f"vld1_lane_u16({{{lane}}}, {by_lanes}, {lane})"
    loads = {1: by_lanes}
    stores = {1: tuple(f"vst1_lane_u16({{0}}, {{v}}, {lane})" for lane in range(lanes))}
    if lanes == 4:
        loads[4], stores[4] = "vld1_u16({0})", ("vst1_u16({0}, {v})",)
    return loads, stores


def helium_moves(of_words: Moves, samples: ScalarType) -> Moves:
    """`of_words` moves the samples to and from the low halves of words."""
    load = _HELIUM.widened(_HELIUM.spell("left", "{v}", 16), samples)
    value = _HELIUM.spell("right", _HELIUM.rounded("{v}", samples), 16)
    return converting(of_words, load, value)
