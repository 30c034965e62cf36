"""The primitives of WebAssembly's SIMD128."""

from __future__ import annotations

from collections.abc import Mapping

from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Primitives


def describe(scalar: ScalarType, arithmetic: Mapping[str, str]) -> Primitives:
    bits, lanes = scalar.bits, 128 // scalar.bits
    f, i, u = (f"wasm_{kind}{bits}x{lanes}" for kind in "fiu")
    on_one = {"sqrt": f"{f}_sqrt", "abs": f"{f}_abs", "round": f"{f}_nearest", "floor": f"{f}_floor"}
    on_one |= {"load": "wasm_v128_load", "all": f"{i}_all_true"}
    on_two = {
        **{"div": f"{f}_div", "less": f"{f}_lt", "less_equal": f"{f}_le", "equal": f"{f}_eq"},
        # These give their first operand if either is NaN.
        **{"at_least": f"{f}_pmax", "at_most": f"{f}_pmin"},
        **{"add_bits": f"{i}_add", "shift_left": f"{i}_shl", "shift_right": f"{u}_shr"},
        **{f"{name}_bits": f"wasm_v128_{name}" for name in ("and", "or", "xor")},
        **{"both": "wasm_v128_and", "either": "wasm_v128_or", "store": "wasm_v128_store"},
    }
    operations = {
        **arithmetic,
        **{name: f"{spelled}({{0}})" for name, spelled in on_one.items()},
        **{name: f"{spelled}({{0}}, {{1}})" for name, spelled in on_two.items()},
        **dict.fromkeys(("to_bits", "from_bits"), "{0}"),
        "first_lane": f"{f}_extract_lane({{0}}, 0)",
        "splat_bits": f"{i}_splat((int{bits}_t){{0}})",
        "top_bit": f"{i}_shr({{0}}, {bits - 1})",
        "select": "wasm_v128_bitselect({1}, {2}, {0})",
    }
    return Primitives(scalar, lanes, "v128_t", "v128_t", "v128_t", operations)
