"""Loads and stores between x86 lanes of integers and memory whose integers may have another width.

A stored value is already within its type's range.
"""

from __future__ import annotations

from tpcc.backends.isa.scalar import renumbered
from tpcc.kernel.dtypes import ScalarType
from tpcc.machine.registers import Helper, Moves

_ZERO = "_mm_setzero_si128()"
CASTS = {16: "short", 32: "int", 64: "long long"}


def _copy(kind: str, to: str, origin: str) -> tuple[str, ...]:
    """Copies one value with no C library. A cast serves for MSVC, which has no rule against aliasing."""
    return (
        "#if defined(__GNUC__) || defined(__clang__)",
        f"__builtin_memcpy({to}, {origin}, sizeof ({kind}));",
        "#else",
        f"*({kind} *){to} = *(const {kind} *){origin};",
        "#endif",
    )


HELPERS = {
    "load32": Helper(
        "Four bytes from any address",
        "__m128i",
        ("const void *p",),
        ("int word;", *_copy("int", "&word", "p"), "return _mm_cvtsi32_si128(word);"),
    ),
    "store32": Helper(
        "Four bytes to any address",
        "void",
        ("void *p", "__m128i a"),
        ("const int word = _mm_cvtsi128_si32(a);", *_copy("int", "p", "&word")),
    ),
    "first64": Helper(
        "Lane 0, also where registers have 32 bits",
        "uint64_t",
        ("__m128i a",),
        ("uint64_t word;", *_copy("uint64_t", "&word", "&a"), "return word;"),
    ),
}


def prefix(width: int) -> str:
    return f"_mm{width if width > 128 else ''}"


def loaded(bits: int, address: str = "{0}") -> str:
    """A load of `bits` bits in all, into the low end of a register."""
    if bits == 32:
        return f"@load32({address})"
    width = max(bits, 128)
    name = "_mm_loadl_epi64" if bits == 64 else f"{prefix(width)}_loadu_si{width}"
    return f"{name}((const __m{width}i *)(const void *)({address}))"


def stored(value: str, bits: int, address: str = "{0}") -> str:
    if bits == 32:
        return f"@store32({address}, {value})"
    width = max(bits, 128)
    name = "_mm_storel_epi64" if bits == 64 else f"{prefix(width)}_storeu_si{width}"
    return f"{name}((__m{width}i *)(void *)({address}), {value})"


def widened(value: str, memory: ScalarType, bits: int, width: int, features: tuple[str, ...]) -> str:
    """Extends the value's low elements, which have the memory's type, to lanes of `bits` bits."""
    if memory.bits >= bits:
        return value
    if features != ("sse2",):
        source = f"epu{memory.bits}" if memory.is_unsigned else f"epi{memory.bits}"
        return f"{prefix(width)}_cvt{source}_epi{bits}({value})"
    # Each element goes to the top of its lane, and a shift brings it down with its sign.
    for narrow in (8, 16):
        if memory.bits <= narrow < bits:
            value = f"_mm_unpacklo_epi{narrow}({_ZERO}, {value})"
    shift = "srli" if memory.is_unsigned else "srai"
    return f"_mm_{shift}_epi{bits}({value}, {bits - memory.bits})"


def narrowed(value: str, memory: ScalarType, bits: int, width: int) -> str:
    """Cuts lanes of `bits` bits down to the memory's type, and packs them into the low bytes."""
    if memory.bits >= bits:
        return value
    if width == 512:
        return f"_mm512_cvtepi{bits}_epi{memory.bits}({value})"
    low, high = value, _ZERO
    if width == 256:
        low, high = f"_mm256_castsi256_si128({value})", f"_mm256_extracti128_si256({value}, 1)"
    if bits == 64:
        # 0x88 takes 32-bit words 0 and 2 of each operand, which are the low halves of its lanes.
        low = f"_mm_castps_si128(_mm_shuffle_ps(_mm_castsi128_ps({low}), _mm_castsi128_ps({high}), 0x88))"
        high = _ZERO
    if bits >= 32 and memory.bits < 32:
        # A uint8_t counts as signed here, since it fits an int16_t.
        low = _packed_to_16_bits(low, high, is_unsigned=memory.c_name == "uint16_t")
        high = _ZERO
    if memory.bits != 8:
        return low
    pack = "packus" if memory.is_unsigned else "packs"
    return f"_mm_{pack}_epi16({low}, {high})"


def _packed_to_16_bits(low: str, high: str, is_unsigned: bool) -> str:
    if is_unsigned:
        # The pack saturates as if signed, so it gets the signed number with the same 16 bits.
        low, high = (f"_mm_srai_epi32(_mm_slli_epi32({part}, 16), 16)" for part in (low, high))
    return f"_mm_packs_epi32({low}, {high})"


def integer_moves(
    memory: ScalarType, bits: int, width: int, features: tuple[str, ...], by_halves: Moves | None
) -> Moves:
    """The loads and stores for a register of `width` bits, whose lanes have `bits` bits.

    `by_halves` has the moves that handle each half of the register separately. It is None for 128 bits.
    """
    lanes = width // bits
    if not by_halves:
        return _short_moves(memory, bits, features)
    if memory.bits > bits:
        # In memory the elements take more bytes than a register, so no single load or store covers them.
        return by_halves
    load = widened(loaded(lanes * memory.bits), memory, bits, width, features)
    store = stored(narrowed("{v}", memory, bits, width), lanes * memory.bits)
    loads, stores = by_halves
    return {**loads, lanes: load}, {**stores, lanes: (store,)}


def _short_moves(memory: ScalarType, bits: int, features: tuple[str, ...]) -> Moves:
    """The loads and stores for a 128-bit register.

    Lanes and memory may differ in width. Runs are joined and cut apart while they have the narrower type.
    """
    lanes, narrowest = 128 // bits, min(bits, memory.bits)
    each = [f"({CASTS[bits]}){{{lane}:e}}" for lane in range(lanes)]
    if bits == 64:
        loads = {1: f"_mm_set_epi64x({each[1]}, {each[0]})"}
    else:
        loads = {1: f"_mm_setr_epi{bits}({', '.join(each)})"}
    stores = {1: tuple(f"{{0:e}} = ({memory.c_name}){_lane(bits, lane)}" for lane in range(lanes))}
    for run in (2, 4, 8):
        # The shortest load or store of a run has 32 bits.
        if run > lanes or run * narrowest < 32:
            continue
        pieces = [renumbered(_run_load(memory, bits, run, features), i) for i in range(lanes // run)]
        loads[run] = widened(joined(pieces, run * narrowest), memory, bits, 128, features)
        packed = narrowed("{v}", memory, bits, 128)
        run_bytes, all_bytes = run * narrowest // 8, lanes * narrowest // 8
        starts = range(0, all_bytes, run_bytes)
        # A shift by bytes brings each run down to the low end, from where it is stored.
        runs = (f"_mm_srli_si128({packed}, {start})" if start else packed for start in starts)
        stores[run] = tuple(_run_store(value, memory, bits, run) for value in runs)
    return loads, stores


def joined(pieces: list[str], size: int) -> str:
    """Puts the low `size` bits of each piece side by side in one register. It joins them two at a time."""
    while len(pieces) > 1:
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [f"_mm_unpacklo_epi{size}({a}, {b})" for a, b in pairs]
        size *= 2
    return pieces[0]


def _lane(bits: int, lane: int) -> str:
    if bits == 16:
        return f"_mm_extract_epi16({{v}}, {lane})"
    if bits == 32:
        return f"_mm_cvtsi128_si32(_mm_shuffle_epi32({{v}}, {lane}))"
    return "@first64(_mm_srli_si128({v}, 8))" if lane else "@first64({v})"


def _run_load(memory: ScalarType, bits: int, run: int, features: tuple[str, ...]) -> str:
    if memory.bits <= bits:
        return loaded(run * memory.bits)
    # Here and in `_run_store`, the memory has 32 bits and the lanes 16. Such lanes hold unsigned residues.
    if run == 8:
        low, high = loaded(128), loaded(128, "({0}) + 4")
    else:
        low, high = loaded(32 * run), _ZERO
    if features == ("sse2",):
        return _packed_to_16_bits(low, high, is_unsigned=True)
    return f"_mm_packus_epi32({low}, {high})"


def _run_store(value: str, memory: ScalarType, bits: int, run: int) -> str:
    if memory.bits <= bits:
        return stored(value, run * memory.bits)
    low = stored(f"_mm_unpacklo_epi16({value}, {_ZERO})", min(128, 32 * run))
    if run < 8:
        return low
    high = stored(f"_mm_unpackhi_epi16({value}, {_ZERO})", 128, "({0}) + 4")
    return f"{low}, {high}"
