"""Loads that widen integer samples into an x86 register, and stores that narrow them again.

Both go through 32-bit lanes. A stored value is already within its type's range.
"""

from __future__ import annotations

from tpcc.kernel.dtypes import DOUBLE, FLOAT, ScalarType
from tpcc.machine.registers import Moves

_ZERO = "_mm_setzero_si128()"


def sample_moves(
    scalar: ScalarType, width: int, features: tuple[str, ...], by_halves: Moves | None, samples: ScalarType
) -> Moves:
    """`by_halves` has the shorter runs of a register that is made of two narrower ones."""
    lanes, mm = width // scalar.bits, _prefix(width)
    suffix = {FLOAT: "ps", DOUBLE: "pd"}.get(scalar)

    def from_integers(value: str) -> str:
        return f"{mm}_cvtepi32_{suffix}({value})" if suffix else value

    integers = f"{mm}_cvt{suffix}_epi32({{v}})" if suffix else "{v}"
    if scalar == FLOAT and samples.bits == 32:
        integers = _without_overflow(integers, width)
    if by_halves:
        loads, stores = by_halves
    else:
        each = ", ".join(f"(int){{{lane}:e}}" if lane < lanes else "0" for lane in range(4))
        loads = {1: from_integers(f"_mm_setr_epi32({each})")}
        taken = (f"_mm_cvtsi128_si32(_mm_shuffle_epi32({integers}, {lane}))" for lane in range(lanes))
        stores = {1: tuple(f"{{0:e}} = ({samples.c_name}){value}" for value in taken)}
    if lanes <= 4 or "avx2" in features:
        loads = {**loads, lanes: from_integers(_widened(samples, lanes, features != ("sse2",)))}
        if lanes * samples.bits >= 64:
            stores = {**stores, lanes: (_stored(_narrowed(integers, samples, lanes), lanes * samples.bits),)}
    return loads, stores


def _prefix(width: int) -> str:
    return f"_mm{width if width > 128 else ''}"


def _without_overflow(integers: str, width: int) -> str:
    """The largest int32 is 2^31 as a float, which converts to the least."""
    limit = f"{_prefix(width)}_set1_ps(2147483648.0f)"
    if width == 512:
        is_over = f"_mm512_cmp_ps_mask({{v}}, {limit}, _CMP_GE_OQ)"
        return f"_mm512_mask_mov_epi32({integers}, {is_over}, _mm512_set1_epi32(2147483647))"
    if width == 256:
        return f"_mm256_xor_si256({integers}, _mm256_castps_si256(_mm256_cmp_ps({{v}}, {limit}, _CMP_GE_OQ)))"
    return f"_mm_xor_si128({integers}, _mm_castps_si128(_mm_cmpge_ps({{v}}, {limit})))"


def _loaded(bits: int) -> str:
    if bits < 64:
        # Compilers merge these into one load. A wider pointer would need its alignment.
        parts = (f"(uint32_t)((const unsigned char *)({{0}}))[{i}] << {8 * i}" for i in range(bits // 8))
        return f"_mm_cvtsi32_si128((int)({' | '.join(parts)}))"
    width = max(bits, 128)
    name = "_mm_loadl_epi64" if bits == 64 else f"{_prefix(width)}_loadu_si{width}"
    return f"{name}((const __m{width}i *)(const void *)({{0}}))"


def _stored(value: str, bits: int) -> str:
    width = max(bits, 128)
    name = "_mm_storel_epi64" if bits == 64 else f"{_prefix(width)}_storeu_si{width}"
    return f"{name}((__m{width}i *)(void *)({{0}}), {value})"


def _widened(samples: ScalarType, lanes: int, has_sse41: bool) -> str:
    value, is_signed = _loaded(lanes * samples.bits), samples.c_name.startswith("int")
    if samples.bits == 32:
        return value
    if has_sse41:
        return f"{_prefix(32 * lanes)}_cvtep{'i' if is_signed else 'u'}{samples.bits}_epi32({value})"
    for bits in (8, 16)[samples.bytes - 1 :]:
        value = f"_mm_unpacklo_epi{bits}({_ZERO}, {value})"
    return f"_mm_sr{'a' if is_signed else 'l'}i_epi32({value}, {32 - samples.bits})"


def _narrowed(integers: str, samples: ScalarType, lanes: int) -> str:
    if samples.bits == 32:
        return integers
    if lanes == 16:
        return f"_mm512_cvtepi32_epi{samples.bits}({integers})"
    halves = [f"_mm256_castsi256_si128({integers})", f"_mm256_extracti128_si256({integers}, 1)"]
    low, high = halves if lanes == 8 else (integers, _ZERO)
    if samples.c_name == "uint16_t":
        # The pack saturates as if signed, so it gets the signed number with the same 16 bits.
        low, high = (f"_mm_srai_epi32(_mm_slli_epi32({part}, 16), 16)" for part in (low, high))
    words = f"_mm_packs_epi32({low}, {high})"
    if samples.bits == 16:
        return words
    return f"_mm_pack{'s' if samples.c_name == 'int8_t' else 'us'}_epi16({words}, {_ZERO})"
