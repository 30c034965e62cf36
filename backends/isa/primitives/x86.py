"""The primitives of SSE2, AVX, AVX2 and AVX-512."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from tpcc.backends.isa.x86 import Floats
from tpcc.backends.isa.x86_moves import prefix
from tpcc.kernel.dtypes import FLOAT
from tpcc.machine.registers import Primitives

# Each comparison's name in SSE2, and its predicate in AVX.
_COMPARISONS = {"less": ("lt", "LT_OQ"), "less_equal": ("le", "LE_OQ"), "equal": ("eq", "EQ_OQ")}
# The immediate operands of a rounding. The 8 keeps it from raising an exception.
_ROUNDINGS = {"round": 0 + 8, "floor": 1 + 8}


class _Intrinsics(Floats):
    @property
    def every_lane(self) -> str:
        return f"{(1 << self.lanes) - 1:#x}"

    @property
    def mask_register(self) -> str:
        return f"__mmask{max(8, self.lanes)}"

    def named(self, name: str, arguments: str = "{0}, {1}") -> str:
        return f"{prefix(self.width)}_{name}({arguments})"

    def on_reals(self, name: str, arguments: str = "{0}, {1}") -> str:
        return self.call(name, arguments)

    def on_bits(self, name: str, arguments: str = "{0}, {1}") -> str:
        return self.call(name, arguments, f"epi{self.scalar.bits}")

    def to_bits(self, real: str) -> str:
        return self.named(f"cast{self.suffix}_si{self.width}", real)

    def from_bits(self, bits: str) -> str:
        return self.named(f"castsi{self.width}_{self.suffix}", bits)


def _reals(c: _Intrinsics, features: tuple[str, ...]) -> dict[str, str]:
    operations = {
        "div": c.on_reals("div"),
        "sqrt": c.on_reals("sqrt", "{0}"),
        # These instructions give their second operand if either is NaN.
        "at_least": c.on_reals("max", "{1}, {0}"),
        "at_most": c.on_reals("min", "{1}, {0}"),
        "load": c.on_reals("loadu", "{0}"),
        "store": c.on_reals("storeu"),
    }
    if c.width == 128:
        operations["first_lane"] = c.named("cvtss_f32" if c.scalar == FLOAT else "cvtsd_f64", "{0}")
    # Only the SSE2 target lists that feature, and it has no instruction that rounds.
    if "sse2" not in features:
        rounding = "roundscale" if c.width == 512 else "round"
        operations |= {name: c.on_reals(rounding, f"{{0}}, {mode}") for name, mode in _ROUNDINGS.items()}
    if "avx512f" in features or ("avx2" in features and c.scalar == FLOAT):
        # With no sign, the bits are in the order of the numbers, and those of a NaN come last.
        operations["max_size"] = c.from_bits(c.on_bits("max", f"{c.to_bits('{0}')}, {c.to_bits('{1}')}"))
    if "avx512f" in features:
        operations |= {
            "scale": c.on_reals("scalef"),
            "exponent": c.on_reals("getexp", "{0}"),
            "mantissa": c.on_reals("getmant", "{0}, _MM_MANT_NORM_p75_1p5, _MM_MANT_SIGN_nan"),
        }
    return operations


def _bits(c: _Intrinsics) -> dict[str, str]:
    splat = "set1_epi64x" if c.scalar != FLOAT and c.width < 512 else f"set1_epi{c.scalar.bits}"
    return {
        **{f"{name}_bits": c.named(f"{name}_si{c.width}") for name in ("and", "or", "xor")},
        "to_bits": c.to_bits("{0}"),
        "from_bits": c.from_bits("{0}"),
        "splat_bits": c.named(splat, f"(int{c.scalar.bits}_t){{0}}"),
        "add_bits": c.on_bits("add"),
        "shift_left": c.on_bits("slli"),
        "shift_right": c.on_bits("srli"),
    }


def _bits_before_avx2(c: _Intrinsics) -> dict[str, str]:
    """AVX does logic on reals, and has integer arithmetic only on halves of its registers."""
    narrow = _bits(replace(c, width=128))
    as_reals = f"{c.from_bits('{0}')}, {c.from_bits('{1}')}"
    operations = {f"{name}_bits": c.to_bits(c.on_reals(name, as_reals)) for name in ("and", "or", "xor")}
    for name in ("add_bits", "shift_left", "shift_right"):
        # The second operand of a shift is a number, which has no halves.
        low, high = (
            narrow[name].format(half.format("{0}"), half.format("{1}") if name == "add_bits" else "{1}")
            for half in ("_mm256_castsi256_si128({})", "_mm256_extractf128_si256({}, 1)")
        )
        operations[name] = f"_mm256_insertf128_si256(_mm256_castsi128_si256({low}), {high}, 1)"
    return operations


def _sse2_masks(c: _Intrinsics) -> dict[str, str]:
    signs = "_mm_srai_epi32({0}, 31)"
    return {
        **{name: c.on_reals(f"cmp{short}") for name, (short, _) in _COMPARISONS.items()},
        "select": c.on_reals("or", f"{c.on_reals('and')}, {c.on_reals('andnot', '{0}, {2}')}"),
        # There is no such shift of 64 bits, so 0xF5 copies the upper word of each double to the lower.
        "top_bit": c.from_bits(signs if c.scalar == FLOAT else f"_mm_shuffle_epi32({signs}, 0xF5)"),
    }


def _vector_masks(c: _Intrinsics) -> dict[str, str]:
    """From AVX on, only the top bit of each lane of a mask counts."""
    return {
        **{name: c.on_reals("cmp", f"{{0}}, {{1}}, _CMP_{how}") for name, (_, how) in _COMPARISONS.items()},
        "select": c.on_reals("blendv", "{2}, {1}, {0}"),
        "top_bit": c.from_bits("{0}"),
        "both": c.on_reals("and"),
        "either": c.on_reals("or"),
        "all": f"{c.on_reals('movemask', '{0}')} == {c.every_lane}",
    }


def _mask_registers(c: _Intrinsics) -> dict[str, str]:
    compare, bits = f"cmp_{c.suffix}_mask", max(8, c.lanes)
    return {
        **{name: c.named(compare, f"{{0}}, {{1}}, _CMP_{how}") for name, (_, how) in _COMPARISONS.items()},
        "select": c.on_reals("mask_blend", "{0}, {2}, {1}"),
        "top_bit": c.named(f"movepi{c.scalar.bits}_mask", "{0}"),
        "both": f"_kand_mask{bits}({{0}}, {{1}})",
        "either": f"_kor_mask{bits}({{0}}, {{1}})",
        "all": f"{{0}} == {c.every_lane}",
    }


def describe(kind: Floats, features: tuple[str, ...], arithmetic: Mapping[str, str]) -> Primitives:
    c = _Intrinsics(**vars(kind))
    has_mask_registers = "avx512f" in features
    masks = _mask_registers(c) if has_mask_registers else _vector_masks(c)
    operations = {**arithmetic, **_reals(c, features), **_bits(c), **masks}
    times: dict[str, float] = {}
    if "sse2" in features:
        operations |= _sse2_masks(c)
        times = {"select": 3}
    elif c.width == 256 and not c.avx2:
        operations |= _bits_before_avx2(c)
        times = dict.fromkeys(("add_bits", "shift_left", "shift_right"), 4)
    mask_type = c.mask_register if has_mask_registers else c.c_type
    return Primitives(c.scalar, c.lanes, c.c_type, f"__m{c.width}i", mask_type, operations, times)
