"""The primitives of NEON."""

from __future__ import annotations

from collections.abc import Mapping

from tpcc.kernel.dtypes import FLOAT, ScalarType
from tpcc.machine.registers import Primitives


def shared_with_helium(bits: int) -> dict[str, str]:
    f, u = f"f{bits}", f"u{bits}"
    on_one = {"abs": "abs", "round": "rndn", "floor": "rndm", "load": "ld1"}
    on_two = {
        **{"add_bits": "addq", "and_bits": "andq", "or_bits": "orrq", "xor_bits": "eorq"},
        **{"shift_left": "shlq_n", "shift_right": "shrq_n"},
    }
    return {
        **{name: f"v{short}q_{f}({{0}})" for name, short in on_one.items()},
        **{name: f"v{short}_{u}({{0}}, {{1}})" for name, short in on_two.items()},
        "store": f"vst1q_{f}({{0}}, {{1}})",
        "first_lane": f"vgetq_lane_{f}({{0}}, 0)",
        "to_bits": f"vreinterpretq_{u}_{f}({{0}})",
        "from_bits": f"vreinterpretq_{f}_{u}({{0}})",
        "splat_bits": f"vdupq_n_{u}({{0}})",
    }


def comparisons(start: str, bits: int) -> dict[str, str]:
    """a < b is written as b > a, since Helium's "less" also holds for NaN."""
    relations = {"less": "gt", "less_equal": "ge", "equal": "eq"}
    return {name: f"{start}{short}q_f{bits}({{1}}, {{0}})" for name, short in relations.items()}


def describe(scalar: ScalarType, arithmetic: Mapping[str, str]) -> Primitives:
    bits, lanes = scalar.bits, 128 // scalar.bits
    f, u = f"f{bits}", f"u{bits}"
    words = "{0}" if scalar == FLOAT else "vreinterpretq_u32_u64({0})"
    operations = {
        **arithmetic,
        **shared_with_helium(bits),
        **comparisons("vc", bits),
        **dict.fromkeys(("max", "at_least"), f"vmaxq_{f}({{0}}, {{1}})"),
        **dict.fromkeys(("min", "at_most"), f"vminq_{f}({{0}}, {{1}})"),
        "div": f"vdivq_{f}({{0}}, {{1}})",
        "sqrt": f"vsqrtq_{f}({{0}})",
        "top_bit": f"vcltzq_s{bits}(vreinterpretq_s{bits}_{u}({{0}}))",
        "select": f"vbslq_{f}({{0}}, {{1}}, {{2}})",
        "both": f"vandq_{u}({{0}}, {{1}})",
        "either": f"vorrq_{u}({{0}}, {{1}})",
        "all": f"vminvq_u32({words}) != 0",
    }
    unsigned = f"uint{bits}x{lanes}_t"
    return Primitives(scalar, lanes, f"float{bits}x{lanes}_t", unsigned, unsigned, operations)
