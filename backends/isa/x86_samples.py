"""Loads that widen integer samples into an x86 floating-point register, and stores that narrow them again.

Both go through 32-bit lanes. A stored value is already within its type's range.
"""

from __future__ import annotations

from tpcc.backends.isa.x86_moves import loaded, narrowed, prefix, stored, widened
from tpcc.kernel.dtypes import FLOAT, ScalarType
from tpcc.machine.registers import Moves


def sample_moves(
    scalar: ScalarType, width: int, features: tuple[str, ...], by_halves: Moves | None, samples: ScalarType
) -> Moves:
    """`by_halves` has the moves that handle each half of the register separately. It is None for 128 bits."""
    lanes, mm = width // scalar.bits, prefix(width)
    suffix = "ps" if scalar == FLOAT else "pd"

    def from_integers(value: str) -> str:
        return f"{mm}_cvtepi32_{suffix}({value})"

    integers = f"{mm}_cvt{suffix}_epi32({{v}})"
    if scalar == FLOAT and samples.bits == 32:
        integers = _without_overflow(integers, width)
    if by_halves:
        loads, stores = by_halves
    else:
        each = ", ".join(f"(int){{{lane}:e}}" if lane < lanes else "0" for lane in range(4))
        loads = {1: from_integers(f"_mm_setr_epi32({each})")}
        taken = (f"_mm_cvtsi128_si32(_mm_shuffle_epi32({integers}, {lane}))" for lane in range(lanes))
        stores = {1: tuple(f"{{0:e}} = ({samples.c_name}){value}" for value in taken)}
    memory_bits, integer_bits = lanes * samples.bits, 32 * lanes
    # More than four lanes of 32-bit integers need AVX2, and the shortest load has 32 bits.
    can_convert_at_once = lanes <= 4 or "avx2" in features
    if not can_convert_at_once or memory_bits < 32:
        return loads, stores
    whole_load = from_integers(widened(loaded(memory_bits), samples, 32, integer_bits, features))
    whole_store = stored(narrowed(integers, samples, 32, integer_bits), memory_bits)
    return {**loads, lanes: whole_load}, {**stores, lanes: (whole_store,)}


def _without_overflow(integers: str, width: int) -> str:
    """As a float the largest int32 is 2^31, which x86 converts to −2^31. Such lanes get 2^31 − 1 instead."""
    limit = f"{prefix(width)}_set1_ps(2147483648.0f)"
    if width == 512:
        is_over = f"_mm512_cmp_ps_mask({{v}}, {limit}, _CMP_GE_OQ)"
        return f"_mm512_mask_mov_epi32({integers}, {is_over}, _mm512_set1_epi32(2147483647))"
    # A true comparison is all ones, and flipping every bit of −2^31 gives 2^31 − 1.
    if width == 256:
        return f"_mm256_xor_si256({integers}, _mm256_castps_si256(_mm256_cmp_ps({{v}}, {limit}, _CMP_GE_OQ)))"
    return f"_mm_xor_si128({integers}, _mm_castps_si128(_mm_cmpge_ps({{v}}, {limit})))"
