"""x86 registers of integers. They borrow the shuffles of the floating-point registers of the same width."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from tpcc.backends.isa import x86_moves
from tpcc.backends.isa.doubles import Doubles, with_doubles
from tpcc.backends.isa.scalar import by_halves, plain
from tpcc.immutable import value_class
from tpcc.kernel.dtypes import (
    DOUBLE,
    FLOAT,
    Q15,
    Q31,
    Q63,
    UINT16,
    UINT32,
    UINT64,
    UINT64_AND_DOUBLES,
    ScalarType,
)
from tpcc.machine.prices import Effort
from tpcc.machine.registers import Helper, Moves, Register, Shuffle, on_samples

# _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC
_ROUND_TO_NEAREST = 8


@value_class
class _Integers:
    """A register of integers, and the spelling of its intrinsics."""

    scalar: ScalarType
    like: Register
    """The floating-point register of the same width: floats for lanes of up to 32 bits, and else doubles."""
    features: tuple[str, ...]

    @property
    def bits(self) -> int:
        return self.scalar.register_bits

    @property
    def width(self) -> int:
        return self.like.lanes * self.like.scalar.bits

    @property
    def has_sse41(self) -> bool:
        """Every level above SSE2 has it."""
        return self.features != ("sse2",)

    @property
    def has_masks(self) -> bool:
        return "avx512vl" in self.features

    @property
    def has_min_and_max(self) -> bool:
        # For 64-bit lanes they came with AVX-512.
        return self.width == 512 if self.bits == 64 else self.has_sse41

    def call(self, name: str, *arguments: object, bits: int = 0) -> str:
        """A call of an intrinsic. `bits` gives the width of a lane, if not the register's own.

        A name with no _ gets the lanes' type: add gives add_epi32. The ending _si gets the width: and_si256.
        """
        suffix = "" if "_" in name else f"_epi{bits or self.bits}"
        name = f"{name}{suffix}".replace("_si", f"_si{self.width}")
        return f"{x86_moves.prefix(self.width)}_{name}({', '.join(map(str, arguments))})"

    def splat(self, value: object) -> str:
        name = "set1_epi64x" if self.bits == 64 and self.width < 512 else "set1"
        return self.call(name, f"({x86_moves.CASTS[self.bits]}){value}")

    @property
    def casts(self) -> tuple[str, str]:
        """To the floating-point type, and back."""
        mm, suffix = x86_moves.prefix(self.width), "ps" if self.like.scalar == FLOAT else "pd"
        return f"{mm}_castsi{self.width}_{suffix}({{0}})", f"{mm}_cast{suffix}_si{self.width}({{0}})"

    def through_floats(self, template: str) -> str:
        """A format string of the floating-point register, with casts around it so that it takes integers."""
        there, back = self.casts
        return back.format(template.format(there.format("{0}"), there.format("{1}")))


def integer_registers(
    floats: Mapping[ScalarType, Sequence[Register]], features: tuple[str, ...]
) -> tuple[dict[ScalarType, tuple[Register, ...]], dict[str, Helper]]:
    # Leave out the plain scalar, which comes last.
    singles, doubles = floats[FLOAT][:-1], floats[DOUBLE][:-1]
    if features == ("avx",):
        # AVX has no 256-bit integer arithmetic.
        singles, doubles = singles[1:], doubles[1:]
    # SSE2 has no signed product of 32 bits to 64, and no comparison of 64 bits.
    signed_64 = doubles if features != ("sse2",) else ()
    # Each integer type comes in the widths of these floating-point registers.
    likes = {
        # Lanes of 16 bits have no spellings for 512 bits.
        UINT16: singles[-2:],
        UINT32: singles,
        Q15: singles,
        # Without AVX2 there are only two lanes, and then the scalar multiplier is quicker.
        UINT64: doubles if "avx2" in features else (),
        Q31: signed_64,
        Q63: signed_64,
    }
    registers = {}
    helpers = x86_moves.HELPERS | {f"hidden{width}": _hidden(width, features) for width in (128, 256, 512)}
    for scalar, widths in likes.items():
        vectors: list[Register] = []
        # From the narrowest up, since each register builds its moves on those of the one half as wide.
        for like in reversed(widths):
            half = vectors[0] if vectors else None
            vectors.insert(0, _register(_Integers(scalar, like, features), half))
        registers[scalar] = (*vectors, plain(scalar))
    for like in singles:
        helpers[f"high32x{like.lanes}"] = _high_products(_Integers(UINT32, like, features))
    if "fma" in features:
        kinds = [_Integers(UINT64, like, features) for like in doubles]
        vectors_64 = registers[UINT64][:-1]
        as_doubles = [_as_doubles(kind, vector) for kind, vector in zip(kinds, vectors_64, strict=True)]
        registers[UINT64_AND_DOUBLES], double_helpers = with_doubles(as_doubles, first_lane="@first64({0})")
        helpers |= double_helpers
        for kind in kinds:
            helpers |= _long_products(kind)
    return registers, helpers


def _high_products(kind: _Integers) -> Helper:
    """For 32-bit lanes."""
    vector = f"__m{kind.width}i"
    high = _halves_of_products(kind, high=True).format("a", "b")
    return Helper("The high words of a b", vector, (f"{vector} a", f"{vector} b"), (f"return {high};",))


def _hidden(width: int, features: tuple[str, ...]) -> Helper:
    summary = "Hides a from the optimizer: gcc would multiply by it with slower shifts and additions"
    lines = (
        "#if defined(__GNUC__) && !defined(SIMDE_VERSION)",
        f'__asm__("" : "+{_constraint(features)}"(a));',
        "#endif",
        "return a;",
    )
    return Helper(summary, f"__m{width}i", (f"__m{width}i a",), lines)


def _as_doubles(kind: _Integers, integers: Register) -> Doubles:
    nearest = kind.call("roundscale_pd" if kind.width == 512 else "round_pd", "{0}", _ROUND_TO_NEAREST)
    return Doubles(integers, kind.like, *kind.casts, nearest, _constraint(kind.features))


def _constraint(features: tuple[str, ...]) -> str:
    """In GNU C's asm, x is one of the first 16 vector registers, and v is any of AVX-512's 32."""
    return "v" if "avx512vl" in features else "x"


def _register(kind: _Integers, half: Register | None) -> Register:
    def moves(memory: ScalarType) -> Moves:
        shorter = _by_halves(on_samples(half, memory), kind.width) if half else None
        return x86_moves.integer_moves(memory, kind.bits, kind.width, kind.features, shorter)

    operations = {name: kind.call(name, "{0}", "{1}") for name in ("add", "sub")}
    operations |= {"splat": kind.splat("{0}"), "and": kind.call("and_si", "{0}", "{1}")}
    operations["factor"] = f"@hidden{kind.width}({operations['splat']})"
    operations |= _unsigned(kind) if kind.scalar.is_unsigned else _signed(kind)
    # Below 512 bits, low products and unsigned comparisons of 64 bits take several instructions each.
    is_emulated = kind.scalar == UINT64 and kind.width < 512
    return Register(
        f"__m{kind.width}i",
        kind.scalar,
        kind.width // kind.bits,
        operations,
        *moves(kind.scalar),
        _shuffles(kind),
        partial(_permutation, kind),
        sample_moves=moves,
        effort=Effort(arithmetic=1.7 if is_emulated else 1),
    )


def _by_halves(half: Register, width: int) -> Moves:
    if width == 256:
        joined = "_mm256_inserti128_si256(_mm256_castsi128_si256(<low>), <high>, 1)"
        halves = "_mm256_castsi256_si128({v})", "_mm256_extracti128_si256({v}, 1)"
    else:
        joined = "_mm512_inserti64x4(_mm512_castsi256_si512(<low>), <high>, 1)"
        halves = "_mm512_castsi512_si256({v})", "_mm512_extracti64x4_epi64({v}, 1)"
    return by_halves(half, joined, halves)


def _halves_of_products(kind: _Integers, high: bool) -> str:
    """The high or low halves of products of 32-bit lanes. Even and odd lanes are multiplied separately."""
    even = kind.call("mul_epu32", "{0}", "{1}")
    odd = kind.call("mul_epu32", *(kind.call("srli", operand, 32, bits=64) for operand in ("{0}", "{1}")))
    if high and kind.width == 512:
        # The high word of each product. The words of `odd` are numbered from 16.
        sources = [lane + 1 if lane % 2 == 0 else 16 + lane for lane in range(16)]
        indices = kind.call("set", *reversed(sources))
        return kind.call("permutex2var", even, indices, odd)
    if high and kind.width == 256:
        # 0xaa takes the odd lanes from the second operand.
        return kind.call("blend", kind.call("srli", even, 32, bits=64), odd, "0xaa")
    # The low words of the products are the even words, and the high ones are the odd words.
    separate = kind.like.shuffles[0]
    pick_words = kind.through_floats(separate.second if high else separate.first)
    # The words are now those of lanes 0, 2, 1, 3. 0xd8 swaps the middle two.
    return kind.call("shuffle", pick_words.format(even, odd), "0xd8")


def _low_product(kind: _Integers) -> str:
    if kind.bits == 32 and not kind.has_sse41:
        return _halves_of_products(kind, high=False)
    if kind.bits == 64 and kind.width < 512:
        return f"@low64x{kind.like.lanes}({{0}}, {{1}})"
    return kind.call("mullo", "{0}", "{1}")


def _long_products(kind: _Integers) -> dict[str, Helper]:
    """For 64-bit lanes, from the products of their halves.

    In the C, a1 and b1 are the high halves. `times` takes only the low half of each operand.
    """
    vector = f"__m{kind.width}i"
    times, plus = partial(kind.call, "mul_epu32"), partial(kind.call, "add")

    def high(value: str) -> str:
        return kind.call("srli", value, 32)

    def helper(word: str, *lines: str) -> Helper:
        halves = f"const {vector} a1 = {high('a')}, b1 = {high('b')};"
        parameters = f"{vector} a", f"{vector} b"
        return Helper(f"The {word} words of a b", vector, parameters, (halves, *lines))

    low_half_of_t = kind.call("and_si", "t", kind.splat("0xffffffff"))
    cross = kind.call("slli", plus(times("a1", "b"), times("a", "b1")), 32)
    return {
        f"low64x{kind.like.lanes}": helper("low", f"return {plus(times('a', 'b'), cross)};"),
        # t and u add up the middle products with their carries, and cannot overflow.
        f"high64x{kind.like.lanes}": helper(
            "high",
            f"const {vector} t = {plus(times('a1', 'b'), high(times('a', 'b')))};",
            f"const {vector} u = {plus(times('a', 'b1'), low_half_of_t)};",
            f"return {plus(plus(times('a1', 'b1'), high('t')), high('u'))};",
        ),
    }


def _unsigned(kind: _Integers) -> dict[str, str]:
    bits = kind.bits
    if kind.width == 512:
        is_below = kind.call(f"cmplt_epu{bits}_mask", "{0}", "{1}")
        below = kind.call(f"maskz_mov_epi{bits}", is_below, "{2}")
    else:
        # The only comparison is signed. Flipping the top bits makes it unsigned.
        top_bit = kind.splat(f"{1 << (bits - 1):#x}u")
        is_below = kind.call(
            "cmpgt", kind.call("xor_si", "{1}", top_bit), kind.call("xor_si", "{0}", top_bit)
        )
        below = kind.call("and_si", "{2}", is_below)
    difference = kind.call("sub", "{0}", "{1}")
    if kind.has_min_and_max:
        # If a < b, then a − b wraps round to more than a.
        reduce = kind.call(f"min_epu{bits}", "{0}", difference)
    else:
        # b is at most half of the word, so the sign of a − b tells whether a < b.
        is_negative = kind.call("cmpgt", kind.splat(0), difference)
        reduce = kind.call("add", difference, kind.call("and_si", "{1}", is_negative))
    high = f"@high{bits}x{kind.like.lanes}({{0}}, {{1}})"
    return {
        "mul": _low_product(kind),
        "mulhi": kind.call("mulhi_epu16", "{0}", "{1}") if bits == 16 else high,
        "shift_right": kind.call("srli", "{0}", "{n}"),
        "reduce": reduce,
        "below": below,
    }


def _signed(kind: _Integers) -> dict[str, str]:
    def where_greater(a: str, b: str, then: str, otherwise: str) -> str:
        mask = kind.call("cmpgt", a, b)
        if kind.has_sse41:
            return kind.call("blendv", otherwise, then, mask, bits=8)
        return kind.call("or_si", kind.call("and_si", mask, then), kind.call("andnot_si", mask, otherwise))

    saturate = kind.call("min", kind.call("max", "{0}", "{1}"), "{2}")
    if not kind.has_min_and_max:
        saturate = where_greater("{0}", "{2}", "{2}", where_greater("{1}", "{0}", "{1}", "{0}"))
    right = kind.call("srai", "{0}", "{n}")
    if kind.bits == 64 and not kind.has_masks:
        # Before AVX-512, these lanes have only an unsigned shift. So a >> n is ((a + 2^63) >> n) − 2^(63−n).
        sign = kind.splat("0x8000000000000000u")
        unsigned = kind.call("xor_si", "{0}", sign)
        right = kind.call("sub", kind.call("srli", unsigned, "{n}"), kind.call("srli", sign, "{n}"))
    return {
        # In 64-bit lanes the operands of "mul" have only 32 bits.
        "mul": kind.call("mul_epi32", "{0}", "{1}") if kind.bits == 64 else _low_product(kind),
        "shift_left": kind.call("slli", "{0}", "{n}"),
        "shift_right": right,
        "saturate": saturate,
    }


def _shuffles(kind: _Integers) -> tuple[Shuffle, ...]:
    borrowed = [
        replace(s, first=kind.through_floats(s.first), second=kind.through_floats(s.second))
        for s in kind.like.shuffles
    ]
    if kind.bits > 16:
        return tuple(borrowed)
    # Lanes of 16 bits have one more bit in their numbers, below those of the floats.
    top = kind.like.lane_bits + 1
    # In each 32-bit word, `up` moves the even lane to the odd place, and `down` the reverse.
    up = kind.call("slli", "{1}", 16, bits=32)
    down = kind.call("srli", "{0}", 16, bits=32)
    if kind.has_sse41:
        evens, odds = kind.call("blend", "{0}", up, "0xaa"), kind.call("blend", down, "{1}", "0xaa")
    else:
        low = kind.call("set1", "0xffff", bits=32)
        evens = kind.call("or_si", kind.call("and_si", low, "{0}"), up)
        odds = kind.call("or_si", down, kind.call("andnot_si", low, "{1}"))
    even_and_odd = Shuffle((top, *range(1, top), 0), evens, odds, cost=2)
    # The unpacks interleave within each 128 bits, which hold 8 lanes. So bits 3 and up stay where they are.
    unpacks = kind.call("unpacklo", "{0}", "{1}"), kind.call("unpackhi", "{0}", "{1}")
    interleaving = Shuffle((top, 0, 1, *range(3, top), 2), *unpacks)
    # A shuffle of floats moves pairs of lanes. So bit 0 stays, and its own bits are numbered one higher.
    of_pairs = [replace(shuffle, bits=(0, *(bit + 1 for bit in shuffle.bits))) for shuffle in borrowed]
    return even_and_odd, interleaving, *of_pairs


def _permutation(kind: _Integers, order: tuple[int, ...]) -> str | None:
    if kind.bits > 16:
        template = kind.like.permutation(order)
        return kind.through_floats(template) if template else None
    pairs = zip(order[::2], order[1::2], strict=True)
    moves_whole_words = all(first % 2 == 0 and second == first + 1 for first, second in pairs)
    if moves_whole_words:
        template = kind.like.permutation(tuple(lane // 2 for lane in order[::2]))
        return kind.through_floats(template) if template else None
    # A byte shuffle stays within each 128-bit half, but the halves may trade places first. So either all
    # lanes must stay in their half, or all must leave it.
    lanes_in_half = 128 // kind.bits
    crosses = [place // lanes_in_half != lane // lanes_in_half for place, lane in enumerate(order)]
    if not kind.has_sse41 or (any(crosses) and not all(crosses)):
        return None
    # 0x4e swaps the halves.
    source = kind.call("permute4x64", "{0}", "0x4e", bits=64) if all(crosses) else "{0}"
    source_bytes = [2 * (lane % lanes_in_half) + byte for lane in order for byte in (0, 1)]
    indices = kind.call("setr", *source_bytes, bits=8)
    return kind.call("shuffle", source, indices, bits=8)
