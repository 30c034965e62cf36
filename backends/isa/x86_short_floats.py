"""Loads and stores between x86 floating-point registers and memory that holds float16 or bfloat16.

Runs are joined and cut apart while they are packed, 16 bits each. So a register converts only once, however
many runs it has.
"""

from __future__ import annotations

from tpcc.backends.isa.scalar import renumbered
from tpcc.backends.isa.short_floats import (
    LAST_KEPT_BIT,
    SCALAR_HELPERS,
    TO_ODD_SUMMARY,
    Words,
    bfloat16_helpers,
    converting,
    float16_helpers,
    rounding_helper,
)
from tpcc.backends.isa.x86_moves import joined, loaded, prefix, stored
from tpcc.kernel.dtypes import DOUBLE, FLOAT16, ScalarType
from tpcc.machine.registers import Helper, Moves


def short_float_moves(
    scalar: ScalarType, width: int, features: tuple[str, ...], by_halves: Moves | None, samples: ScalarType
) -> Moves:
    """`by_halves` has the moves that handle each half of the register separately. It is None for 128 bits."""
    lanes, has_avx2 = width // scalar.bits, "avx2" in features
    float_width = max(128, 32 * lanes)
    if by_halves and float_width > 128 and not has_avx2:
        # More than four words in a register need AVX2.
        return by_halves
    floats = f"@to_odd{width}({{v}})" if scalar == DOUBLE else "{v}"
    if samples == FLOAT16 and has_avx2:
        # A target with AVX2 also asks for F16C, in a file with short floats.
        load, value = f"{prefix(float_width)}_cvtph_ps({{v}})", f"@packed_float16_{float_width}({floats})"
    else:
        kind = _words(float_width)
        load = kind.widened(_unpacked("{v}", float_width), samples)
        value = f"@high_halves{float_width}({kind.rounded(floats, samples)})"
    if scalar == DOUBLE:
        load = f"{prefix(width)}_cvtps_pd({load})"
    return converting(_packed_moves(lanes), load, value)


def _unpacked(packed: str, width: int) -> str:
    """Moves each packed 16-bit value into the high half of a word."""
    if width == 128:
        return f"_mm_unpacklo_epi16(_mm_setzero_si128(), {packed})"
    return f"{prefix(width)}_slli_epi32({prefix(width)}_cvtepu16_epi32({packed}), 16)"


def _packed_moves(lanes: int) -> Moves:
    """The moves of that many 16-bit values, at the low end of a register."""
    if lanes == 16:
        return _of_two_halves(_packed_moves(8))
    each = ", ".join(f"(short){{{lane}:e}}" if lane < lanes else "0" for lane in range(8))
    loads = {1: f"_mm_setr_epi16({each})"}
    stores = {1: tuple(f"{{0:e}} = (uint16_t)_mm_extract_epi16({{v}}, {lane})" for lane in range(lanes))}
    for run in (2, 4, 8):
        if run <= lanes:
            loads[run] = joined([renumbered(loaded(16 * run), i) for i in range(lanes // run)], 16 * run)
            stores[run] = tuple(_run_store(start, run) for start in range(0, lanes, run))
    return loads, stores


def _run_store(start: int, run: int) -> str:
    if start == run == 4:
        # The upper 64 bits have a store of their own, which needs no shift.
        return "_mm_storeh_pi((__m64 *)(void *)({0}), _mm_castsi128_ps({v}))"
    return stored(f"_mm_srli_si128({{v}}, {2 * start})" if start else "{v}", 16 * run)


def _of_two_halves(half: Moves) -> Moves:
    """The moves of 16 values, from those of 8."""
    half_loads, half_stores = half
    loads = {16: loaded(256)}
    stores: dict[int, tuple[str, ...]] = {16: (stored("{v}", 256),)}
    for run, low in half_loads.items():
        high = renumbered(low, 8 // run)
        loads[run] = f"_mm256_inserti128_si256(_mm256_castsi128_si256({low}), {high}, 1)"
    halves = "_mm256_castsi256_si128({v})", "_mm256_extracti128_si256({v}, 1)"
    for run, lines in half_stores.items():
        stores[run] = tuple(line.replace("{v}", value) for value in halves for line in lines)
    return loads, stores


def _words(width: int) -> Words:
    mm, whole = prefix(width), f"si{width}"
    is_nan = "_mm_cmpunord_ps({1}, {1})" if width == 128 else f"{mm}_cmp_ps({{1}}, {{1}}, _CMP_UNORD_Q)"
    of_two = {
        "add": "add_epi32",
        "and": f"and_{whole}",
        "or": f"or_{whole}",
        "left": "slli_epi32",
        "right": "srli_epi32",
        "plus": "add_ps",
        "times": "mul_ps",
        "least": "min_ps",
        "greatest": "max_ps",
    }
    operations = {name: f"{mm}_{spelling}({{0}}, {{1}})" for name, spelling in of_two.items()} | {
        "word": f"{mm}_set1_epi32((int){{0}})",
        "as_floats": f"{mm}_cast{whole}_ps({{0}})",
        "unless_nan": f"{mm}_or_{whole}({{0}}, {mm}_castps_{whole}({is_nan}))",
        "number": f"{mm}_set1_ps({{0}})",
        "as_words": f"{mm}_castps_{whole}({{0}})",
    }
    return Words(f"_{width}", f"__m{width}", f"__m{width}i", operations)


def _packed_type(width: int) -> str:
    return "__m256i" if width == 512 else "__m128i"


def _high_halves(width: int, features: tuple[str, ...]) -> Helper:
    picked = "2, 3, 6, 7, 10, 11, 14, 15"
    lines: tuple[str, ...]
    if width == 512:
        # Each word holds two of the indices 1, 3, 5, … 31. The upper half of the result is not used.
        pairs = ", ".join(f"{(4 * i + 3) << 16 | 4 * i + 1:#x}" for i in reversed(range(8)))
        lines = (
            "const __m512i order = _mm512_set_epi32(0, 0, 0, 0, 0, 0, 0, 0,",
            f"    {pairs});",
            "return _mm512_castsi512_si256(_mm512_permutexvar_epi16(order, a));",
        )
    elif width == 256:
        lines = (
            f"const __m256i order = _mm256_setr_epi8({picked}, {picked},",
            f"                                       {picked}, {picked});",
            "return _mm256_castsi256_si128(_mm256_permute4x64_epi64(_mm256_shuffle_epi8(a, order), 0x08));",
        )
    elif features == ("sse2",):
        lines = "const __m128i low = _mm_srai_epi32(a, 16);", "return _mm_packs_epi32(low, low);"
    else:
        lines = (f"return _mm_shuffle_epi8(a, _mm_setr_epi8({picked}, {picked}));",)
    return Helper("The high half of each word, packed", _packed_type(width), (f"__m{width}i a",), lines)


def _to_odd(width: int) -> Helper:
    mm, doubles = prefix(width), f"__m{width}d"

    def constant(bits: int) -> str:
        return f"{mm}_castsi{width}_pd({mm}_set1_epi64{'' if width == 512 else 'x'}({bits:#x}LL))"

    if width == 512:
        odd = "_mm512_mask_or_pd(cut, _mm512_cmp_pd_mask(cut, a, _CMP_NEQ_UQ), cut, last)"
    else:
        differs = "_mm_cmpneq_pd(cut, a)" if width == 128 else "_mm256_cmp_pd(cut, a, _CMP_NEQ_UQ)"
        odd = f"{mm}_or_pd(cut, {mm}_and_pd({differs}, last))"
    lines = (
        f"const {doubles} last = {constant(LAST_KEPT_BIT)};",
        f"const {doubles} cut = {mm}_and_pd(a, {constant(-LAST_KEPT_BIT)});",
        f"return {mm}_cvtpd_ps({odd});",
    )
    return Helper(TO_ODD_SUMMARY, "__m256" if width == 512 else "__m128", (f"{doubles} a",), lines)


_TO_BFLOAT16_BY_MASKS = (
    "const __m512i bits = _mm512_castps_si512(a);",
    "const __mmask16 is_number = _mm512_cmp_ps_mask(a, a, _CMP_ORD_Q);",
    "const __mmask16 is_odd = _mm512_mask_test_epi32_mask(is_number, bits, _mm512_set1_epi32(0x10000));",
    "/* All ones is a NaN. A tie carries into the high half only if that is odd. */",
    "const __m512i below = _mm512_set1_epi32(0x7FFF);",
    "const __m512i sum = _mm512_mask_add_epi32(_mm512_set1_epi32(-1), is_number, bits, below);",
    "return _mm512_mask_add_epi32(sum, is_odd, bits, _mm512_set1_epi32(0x8000));",
)
# One scalar at a time, F16C is still quicker than plain C.
_SCALARS_BY_F16C = {
    "from_float16": "return _mm_cvtss_f32(_mm_cvtph_ps(_mm_cvtsi32_si128((int)(a >> 16))));",
    "to_float16": "return (uint32_t)_mm_cvtsi128_si32(@packed_float16_128(_mm_set_ss(a))) << 16;",
}


def _packed_float16(width: int) -> Helper:
    # Mode 0 rounds to nearest.
    lines = (f"return {prefix(width)}_cvtps_ph(a, 0);",)
    return Helper("a rounded to the nearest float16", _packed_type(width), (f"__m{width} a",), lines)


def short_float_helpers(widest: int, features: tuple[str, ...]) -> dict[str, Helper]:
    widths = [width for width in (128, 256, 512) if width <= widest]
    found = {f"to_odd{width}": _to_odd(width) for width in widths}
    if "avx2" not in features:
        found["high_halves128"] = _high_halves(128, features)
        return found | float16_helpers(_words(128)) | bfloat16_helpers(_words(128))
    for width in widths:
        found[f"high_halves{width}"] = _high_halves(width, features)
        found[f"packed_float16_{width}"] = _packed_float16(width)
        kind = _words(width)
        if width == 512:
            found |= rounding_helper(kind, "bfloat16", _TO_BFLOAT16_BY_MASKS)
        else:
            found |= bfloat16_helpers(kind)
    for name, line in _SCALARS_BY_F16C.items():
        found[name] = SCALAR_HELPERS[name]._replace(lines=(line,))
    return found
