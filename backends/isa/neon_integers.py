"""NEON registers of integers."""

from __future__ import annotations

from functools import partial

from tpcc.backends.isa.neon_moves import element_type, lane_moves, reinterpreted, shuffles, vector_type
from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Moves, Register


def _suffix(like: ScalarType, bits: int) -> str:
    """The suffix for integers of that width, with a sign if `like` has one."""
    return f"u{bits}" if like.is_unsigned else f"s{bits}"


def integer_register(scalar: ScalarType) -> Register:
    bits = scalar.register_bits
    suffix = _suffix(scalar, bits)
    operations = {name: f"v{name}q_{suffix}({{0}}, {{1}})" for name in ("add", "sub", "mul", "and")}
    operations |= {
        "splat": f"vdupq_n_{suffix}(({element_type(suffix)}){{0}})",
        "shift_left": f"vshlq_n_{suffix}({{0}}, {{n}})",
        "shift_right": f"vshrq_n_{suffix}({{0}}, {{n}})",
    }
    if scalar.halves:
        operations |= halving_operations()
    elif scalar.is_unsigned:
        operations |= _unsigned(bits)
    else:
        operations |= _signed(bits)
    moves = partial(_moves, suffix)
    return Register(
        vector_type(suffix),
        scalar,
        128 // bits,
        operations,
        *moves(scalar),
        *shuffles(suffix),
        sample_moves=moves,
    )


def halving_operations() -> dict[str, str]:
    """The operations of `codelet/halving.py`. NEON and Helium have the same intrinsics for them."""
    names = {
        "add": "qadd",
        "sub": "qsub",
        "half_add": "hadd",
        "half_add_up": "rhadd",
        "half_sub": "hsub",
        "mul": "qrdmulh",
    }
    return {name: f"v{spelled}q_s16({{0}}, {{1}})" for name, spelled in names.items()} | {
        "splat": "vdupq_n_s16({0})",
        "neg": "vqnegq_s16({0})",
        "shift_left": "vqshlq_n_s16({0}, {n})",
        "shift_right": "vrshrq_n_s16({0}, {n})",
    }


def _signed(bits: int) -> dict[str, str]:
    if bits == 32:
        return {"saturate": "vminq_s32(vmaxq_s32({0}, {1}), {2})"}
    return {
        "mul": "vmull_s32(vmovn_s64({0}), vmovn_s64({1}))",
        "saturate": "vbslq_s64(vcgtq_s64({0}, {2}), {2}, vbslq_s64(vcgtq_s64({1}, {0}), {1}, {0}))",
    }


def _unsigned(bits: int) -> dict[str, str]:
    u, wide = f"u{bits}", f"u{2 * bits}"
    below = f"vandq_{u}({{2}}, vcltq_{u}({{0}}, {{1}}))"
    if bits == 64:
        # NEON has no product of 64-bit lanes, so each lane goes through the scalar multiplier.
        def by_lanes(product: str) -> str:
            low = product.format("vgetq_lane_u64({0}, 0)", "vgetq_lane_u64({1}, 0)")
            high = product.format("vgetq_lane_u64({0}, 1)", "vgetq_lane_u64({1}, 1)")
            return f"vcombine_u64(vdup_n_u64({low}), vdup_n_u64({high}))"

        reduce = "vsubq_u64({0}, vandq_u64({1}, vcgeq_u64({0}, {1})))"
        return {
            "mul": by_lanes("{0} * {1}"),
            "mulhi": by_lanes("@high64({0}, {1})"),
            "reduce": reduce,
            "below": below,
        }
    # `low` and `high` hold the whole products of half of the lanes each. uzp2 takes their high words.
    as_words = reinterpreted(wide, u)
    low = as_words.format(f"vmull_{u}(vget_low_{u}({{0}}), vget_low_{u}({{1}}))")
    high = as_words.format(f"vmull_high_{u}({{0}}, {{1}})")
    return {
        "mulhi": f"vuzp2q_{u}({low}, {high})",
        # If a < b, then a − b wraps round to more than a.
        "reduce": f"vminq_{u}({{0}}, vsubq_{u}({{0}}, {{1}}))",
        "below": below,
    }


def _moves(suffix: str, memory: ScalarType) -> Moves:
    """A whole register moves at once if a lane is as wide as an element in memory, or twice or half that."""
    bits = int(suffix[1:])
    lanes = 128 // bits
    # A load goes through three types: `in_memory`, then `resized` to the lanes' width, then the lanes' own.
    in_memory, resized = _suffix(memory, memory.bits), _suffix(memory, bits)
    samples = None if in_memory == suffix else memory
    lane_loads, lane_stores = lane_moves(suffix, samples)
    loads, stores = dict(lane_loads), dict(lane_stores)
    to_lanes = reinterpreted(resized, suffix)
    value = reinterpreted(suffix, resized).format("{v}")
    if memory.bits == bits:
        loads[lanes] = to_lanes.format(f"vld1q_{in_memory}({{0}})")
        stores[lanes] = (f"vst1q_{in_memory}({{0}}, {value})",)
    elif 2 * memory.bits == bits:
        loads[lanes] = to_lanes.format(f"vmovl_{in_memory}(vld1_{in_memory}({{0}}))")
        stores[lanes] = (f"vst1_{in_memory}({{0}}, vmovn_{resized}({value}))",)
    elif memory.bits == 2 * bits:
        places = {"low": "{0}", "high": f"({{0}}) + {lanes // 2}"}
        halves = (f"vmovn_{in_memory}(vld1q_{in_memory}({place}))" for place in places.values())
        loads[lanes] = to_lanes.format(f"vcombine_{resized}({', '.join(halves)})")
        # Widen as the lanes' type, not the memory's. A large residue then stays positive in a signed y.
        to_memory = reinterpreted(f"{suffix[0]}{memory.bits}", in_memory)
        half_stores = []
        for half, place in places.items():
            widened = f"vmovl_{suffix}(vget_{half}_{suffix}({{v}}))"
            half_stores.append(f"vst1q_{in_memory}({place}, {to_memory.format(widened)})")
        stores[lanes] = (", ".join(half_stores),)
    return loads, stores
