"""NEON registers of integers."""

from __future__ import annotations

from functools import partial

from tpcc.backends.isa.neon_moves import lane_moves, shuffles, vector_type
from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Moves, Register


def integer_register(scalar: ScalarType) -> Register:
    bits, is_signed = scalar.register_bits, scalar.kind == "fixed"
    suffix = f"{'s' if is_signed else 'u'}{bits}"
    operations = {name: f"v{name}q_{suffix}({{0}}, {{1}})" for name in ("add", "sub", "mul", "and")}
    operations |= {
        "splat": f"vdupq_n_{suffix}(({vector_type(suffix).partition('x')[0]}_t){{0}})",
        "shift_left": f"vshlq_n_{suffix}({{0}}, {{n}})",
        "shift_right": f"vshrq_n_{suffix}({{0}}, {{n}})",
    }
    operations |= halving_operations() if scalar.halves else _signed(bits) if is_signed else _unsigned(bits)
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
    """Helium spells these alike."""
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
        # Only the scalar multiplier takes these.
        def by_lanes(product: str) -> str:
            halves = (
                product.format(*(f"vgetq_lane_u64({{{i}}}, {lane})" for i in (0, 1))) for lane in (0, 1)
            )
            return f"vcombine_u64({', '.join(f'vdup_n_u64({half})' for half in halves)})"

        reduce = "vsubq_u64({0}, vandq_u64({1}, vcgeq_u64({0}, {1})))"
        return {
            "mul": by_lanes("{0} * {1}"),
            "mulhi": by_lanes("@high64({0}, {1})"),
            "reduce": reduce,
            "below": below,
        }
    products = f"vmull_{u}(vget_low_{u}({{0}}), vget_low_{u}({{1}}))", f"vmull_high_{u}({{0}}, {{1}})"
    return {
        "mulhi": f"vuzp2q_{u}({', '.join(f'vreinterpretq_{u}_{wide}({p})' for p in products)})",
        "reduce": f"vminq_{u}({{0}}, vsubq_{u}({{0}}, {{1}}))",
        "below": below,
    }


def _moves(suffix: str, memory: ScalarType) -> Moves:
    """A whole register converts at once if the widths are the same or one step apart."""
    bits, kind = int(suffix[1:]), f"{'u' if memory.c_name[0] == 'u' else 's'}{memory.bits}"
    lanes, alike = 128 // bits, f"{kind[0]}{bits}"
    by_lanes = lane_moves(suffix, None if kind == suffix else memory)
    loads, stores = dict(by_lanes[0]), dict(by_lanes[1])
    there, back = (
        f"vreinterpretq_{a}_{b}({{}})" if a != b else "{}" for a, b in ((suffix, alike), (alike, suffix))
    )
    value = back.format("{v}")
    if memory.bits == bits:
        loads[lanes], stores[lanes] = there.format(f"vld1q_{kind}({{0}})"), (f"vst1q_{kind}({{0}}, {value})",)
    elif 2 * memory.bits == bits:
        loads[lanes] = there.format(f"vmovl_{kind}(vld1_{kind}({{0}}))")
        stores[lanes] = (f"vst1_{kind}({{0}}, vmovn_{alike}({value}))",)
    elif memory.bits == 2 * bits:
        places = {"low": "{0}", "high": f"({{0}}) + {lanes // 2}"}
        halves = (f"vmovn_{kind}(vld1q_{kind}({place}))" for place in places.values())
        loads[lanes] = there.format(f"vcombine_{alike}({', '.join(halves)})")
        each = (
            f"vst1q_{kind}({at}, vmovl_{alike}(vget_{half}_{alike}({value})))" for half, at in places.items()
        )
        stores[lanes] = (", ".join(each),)
    return loads, stores
