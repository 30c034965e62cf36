"""x86 registers of 32-bit integers. They borrow the shuffles of the float registers of the same width."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from tpcc.backends.isa.scalar import by_halves, renumbered
from tpcc.backends.isa.x86_samples import sample_moves
from tpcc.kernel.dtypes import UINT32, ScalarType
from tpcc.machine.registers import Moves, Register, on_samples

_LOW_PAIR = "_mm_loadl_epi64((const __m128i *)(const void *)({0}))"
_NARROW_LOADS = {
    2: f"_mm_unpacklo_epi64({_LOW_PAIR}, {renumbered(_LOW_PAIR, 1)})",
    1: "_mm_setr_epi32((int){0:e}, (int){1:e}, (int){2:e}, (int){3:e})",
}
_NARROW_STORES = {
    2: tuple(f"_mm_storel_epi64((__m128i *)(void *)({{0}}), {v})" for v in ("{v}", "_mm_srli_si128({v}, 8)")),
    1: tuple(f"{{0:e}} = (uint32_t)_mm_cvtsi128_si32(_mm_shuffle_epi32({{v}}, {lane}))" for lane in range(4)),
}


def integer_registers(floats: Sequence[Register], features: tuple[str, ...]) -> list[Register]:
    registers: list[Register] = []
    for like in reversed(floats):
        registers.insert(0, _register(like, registers[0] if registers else None, features))
    return registers


def _by_halves(half: Register) -> Moves:
    width = 64 * half.lanes
    mm, part = f"_mm{width}", "i128_si256" if width == 256 else "i64x4_epi64"
    joined = f"{mm}_insert{part.removesuffix('_epi64')}({mm}_castsi{width // 2}_si{width}(<low>), <high>, 1)"
    return by_halves(
        half, joined, (f"{mm}_castsi{width}_si{width // 2}({{v}})", f"{mm}_extract{part}({{v}}, 1)")
    )


def _register(like: Register, half: Register | None, features: tuple[str, ...]) -> Register:
    width, sse41 = 32 * like.lanes, features != ("sse2",)
    mm = f"_mm{width if width > 128 else ''}"

    def through_floats(template: str) -> str:
        operands = (f"{mm}_castsi{width}_ps({{{i}}})" for i in range(2))
        return f"{mm}_castps_si{width}({template.format(*operands)})"

    def permutation(order: tuple[int, ...]) -> str | None:
        template = like.permutation(order)
        return template and through_floats(template)

    even = f"{mm}_mul_epu32({{0}}, {{1}})"
    odd = f"{mm}_mul_epu32({mm}_srli_epi64({{0}}, 32), {mm}_srli_epi64({{1}}, 32))"
    evens, odds = (through_floats(t) for t in (like.shuffles[0].first, like.shuffles[0].second))
    in_order = f"{mm}_shuffle_epi32({{0}}, 0xd8)"
    blends = {
        256: f"_mm256_blend_epi32(_mm256_srli_epi64({even}, 32), {odd}, 0xaa)",
        512: f"_mm512_mask_blend_epi32(0xaaaa, _mm512_srli_epi64({even}, 32), {odd})",
    }
    difference = f"{mm}_sub_epi32({{0}}, {{1}})"
    operations = {
        "splat": f"{mm}_set1_epi32((int){{0}})",
        "add": f"{mm}_add_epi32({{0}}, {{1}})",
        "sub": difference,
        "mul": f"{mm}_mullo_epi32({{0}}, {{1}})" if sse41 else in_order.format(evens.format(even, odd)),
        "mulhi": blends.get(width) or in_order.format(odds.format(even, odd)),
        "reduce": f"{mm}_min_epu32({{0}}, {difference})"
        if sse41
        else f"_mm_add_epi32({difference}, _mm_and_si128(_mm_srai_epi32({difference}, 31), {{1}}))",
    }
    loads, stores = _by_halves(half) if half else (_NARROW_LOADS, _NARROW_STORES)
    loads = {**loads, like.lanes: f"{mm}_loadu_si{width}((const __m{width}i *)(const void *)({{0}}))"}
    stores = {**stores, like.lanes: (f"{mm}_storeu_si{width}((__m{width}i *)(void *)({{0}}), {{v}})",)}

    def on_integers(samples: ScalarType) -> Moves:
        return sample_moves(
            UINT32, width, features, _by_halves(on_samples(half, samples)) if half else None, samples
        )

    shuffles = tuple(
        replace(s, first=through_floats(s.first), second=through_floats(s.second)) for s in like.shuffles
    )
    return Register(
        f"__m{width}i",
        UINT32,
        like.lanes,
        operations,
        loads,
        stores,
        shuffles,
        permutation,
        sample_moves=on_integers,
        pipes=like.pipes,
    )
