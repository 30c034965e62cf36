"""float16 and bfloat16 in WebAssembly's registers, which have no instruction for either."""

from __future__ import annotations

from tpcc.backends.isa.short_floats import (
    LAST_KEPT_BIT,
    TO_ODD_SUMMARY,
    Words,
    bfloat16_helpers,
    converting,
    float16_helpers,
)
from tpcc.kernel.dtypes import DOUBLE, ScalarType
from tpcc.machine.registers import Helper, Moves

_WORDS = Words(
    "_128",
    "v128_t",
    "v128_t",
    {
        "word": "wasm_i32x4_splat((int32_t){0})",
        "add": "wasm_i32x4_add({0}, {1})",
        "and": "wasm_v128_and({0}, {1})",
        "or": "wasm_v128_or({0}, {1})",
        "left": "wasm_i32x4_shl({0}, {1})",
        "right": "wasm_u32x4_shr({0}, {1})",
        "as_floats": "{0}",
        "unless_nan": "wasm_v128_or({0}, wasm_f32x4_ne({1}, {1}))",
        "number": "wasm_f32x4_splat({0})",
        "plus": "wasm_f32x4_add({0}, {1})",
        "times": "wasm_f32x4_mul({0}, {1})",
        # These give their first operand if either is NaN.
        "least": "wasm_f32x4_pmin({1}, {0})",
        "greatest": "wasm_f32x4_pmax({1}, {0})",
        "as_words": "{0}",
    },
)
_TO_ODD_LINES = (
    f"const v128_t last = wasm_i64x2_splat({LAST_KEPT_BIT:#x}LL);",
    f"const v128_t cut = wasm_v128_and(a, wasm_i64x2_splat({-LAST_KEPT_BIT:#x}LL));",
    "return wasm_f32x4_demote_f64x2_zero(wasm_v128_or(cut, wasm_v128_and(wasm_f64x2_ne(cut, a), last)));",
)
_HIGH_HALVES = ("return wasm_i16x8_shuffle(a, a, 1, 3, 5, 7, 1, 3, 5, 7);",)
SHORT_FLOAT_HELPERS = {
    **float16_helpers(_WORDS),
    **bfloat16_helpers(_WORDS),
    "to_odd128": Helper(TO_ODD_SUMMARY, "v128_t", ("v128_t a",), _TO_ODD_LINES),
    "high_halves128": Helper("The high half of each word, packed", "v128_t", ("v128_t a",), _HIGH_HALVES),
}


def short_float_moves(packed: Moves, scalar: ScalarType, samples: ScalarType) -> Moves:
    """`packed` moves the samples to and from the first lanes of 16 bits."""
    words = "wasm_i16x8_shuffle(wasm_i16x8_splat(0), {v}, 0, 8, 1, 9, 2, 10, 3, 11)"
    load, floats = _WORDS.widened(words, samples), "{v}"
    if scalar == DOUBLE:
        load, floats = f"wasm_f64x2_promote_low_f32x4({load})", "@to_odd128({v})"
    return converting(packed, load, f"@high_halves128({_WORDS.rounded(floats, samples)})")
