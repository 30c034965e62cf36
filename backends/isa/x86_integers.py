"""x86 registers of integers. They borrow the shuffles of the floating-point registers of the same width."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from tpcc.backends.isa import x86_moves
from tpcc.backends.isa.doubles import Doubles, with_doubles
from tpcc.backends.isa.scalar import by_halves, plain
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
from tpcc.machine.registers import Helper, Moves, Register, Shuffle, on_samples


@dataclass(frozen=True)
class _Kind:
    scalar: ScalarType
    like: Register
    """Floats for lanes of up to 32 bits, and else doubles."""
    features: tuple[str, ...]

    @property
    def bits(self) -> int:
        return self.scalar.register_bits

    @property
    def width(self) -> int:
        return self.like.lanes * self.like.scalar.bits

    @property
    def has_sse41(self) -> bool:
        return self.features != ("sse2",)

    @property
    def has_masks(self) -> bool:
        return "avx512vl" in self.features

    def call(self, name: str, *arguments: object, bits: int = 0) -> str:
        """A name with no type of its own gets that of the lanes."""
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
        there, back = self.casts
        return back.format(template.format(*(there.format(f"{{{i}}}") for i in range(2))))


def integer_registers(
    floats: Mapping[ScalarType, Sequence[Register]], features: tuple[str, ...]
) -> tuple[dict[ScalarType, tuple[Register, ...]], dict[str, Helper]]:
    # AVX has no 256-bit integer arithmetic.
    singles, doubles = (floats[scalar][features == ("avx",) : -1] for scalar in (FLOAT, DOUBLE))
    likes = {
        # 512 bits of these would need AVX-512BW.
        UINT16: singles[-2:],
        UINT32: singles,
        Q15: singles,
        # With two lanes, the scalar multiplier is quicker.
        UINT64: doubles if "avx2" in features else (),
        **dict.fromkeys((Q31, Q63), doubles if features != ("sse2",) else ()),
    }
    registers = {}
    helpers = x86_moves.HELPERS | {f"hidden{width}": _hidden(width, features) for width in (128, 256, 512)}
    for scalar, widths in likes.items():
        vectors: list[Register] = []
        for like in reversed(widths):
            vectors.insert(0, _register(_Kind(scalar, like, features), vectors[0] if vectors else None))
        registers[scalar] = (*vectors, plain(scalar))
    for kind in (_Kind(UINT32, like, features) for like in singles):
        parameters, high = (
            (f"__m{kind.width}i a", f"__m{kind.width}i b"),
            _halves_of_products(kind, high=True),
        )
        lines = (f"return {high.format('a', 'b')};",)
        helpers[f"high32x{kind.like.lanes}"] = Helper(
            "The high words of a b", f"__m{kind.width}i", parameters, lines
        )
    if "fma" in features:
        kinds = [_Kind(UINT64, like, features) for like in doubles]
        both = [_both(kind, integers) for kind, integers in zip(kinds, registers[UINT64], strict=False)]
        registers[UINT64_AND_DOUBLES], found = with_doubles(both, "@first64({0})")
        helpers |= found | {name: helper for kind in kinds for name, helper in _long_products(kind).items()}
    return registers, helpers


def _hidden(width: int, features: tuple[str, ...]) -> Helper:
    summary = "Hides a from the optimizer: gcc would multiply by it with slower shifts and additions"
    lines = (
        "#if defined(__GNUC__) && !defined(SIMDE_VERSION)",
        f'__asm__("" : "+{_constraint(features)}"(a));',
        "#endif",
        "return a;",
    )
    return Helper(summary, f"__m{width}i", (f"__m{width}i a",), lines)


def _both(kind: _Kind, integers: Register) -> Doubles:
    nearest = kind.call("roundscale_pd" if kind.width == 512 else "round_pd", "{0}", 8)
    return Doubles(integers, kind.like, *kind.casts, nearest, _constraint(kind.features))


def _constraint(features: tuple[str, ...]) -> str:
    return "v" if "avx512vl" in features else "x"


def _register(kind: _Kind, half: Register | None) -> Register:
    def moves(memory: ScalarType) -> Moves:
        shorter = _by_halves(on_samples(half, memory), kind.width) if half else None
        return x86_moves.integer_moves(memory, kind.bits, kind.width, kind.features, shorter)

    operations = {name: kind.call(name, "{0}", "{1}") for name in ("add", "sub")}
    operations |= {"splat": kind.splat("{0}"), "and": kind.call("and_si", "{0}", "{1}")}
    operations["factor"] = f"@hidden{kind.width}({operations['splat']})"
    operations |= _signed(kind) if kind.scalar.kind == "fixed" else _unsigned(kind)
    pipes = kind.like.pipes
    if kind.scalar == UINT64 and kind.width < 512:
        # Low products and unsigned comparisons take several instructions each.
        pipes = pipes._replace(arithmetic=1.7 * pipes.arithmetic)
    return Register(
        f"__m{kind.width}i",
        kind.scalar,
        kind.width // kind.bits,
        operations,
        *moves(kind.scalar),
        _shuffles(kind),
        partial(_permutation, kind),
        sample_moves=moves,
        pipes=pipes,
    )


def _by_halves(half: Register, width: int) -> Moves:
    mm, part = f"_mm{width}", "i128_si256" if width == 256 else "i64x4_epi64"
    joined = f"{mm}_insert{part.removesuffix('_epi64')}({mm}_castsi{width // 2}_si{width}(<low>), <high>, 1)"
    return by_halves(
        half, joined, (f"{mm}_castsi{width}_si{width // 2}({{v}})", f"{mm}_extract{part}({{v}}, 1)")
    )


def _halves_of_products(kind: _Kind, high: bool) -> str:
    """For 32-bit lanes, from the 64-bit products of the even ones and of the odd ones."""
    even = kind.call("mul_epu32", "{0}", "{1}")
    odd = kind.call("mul_epu32", *(kind.call("srli", operand, 32, bits=64) for operand in ("{0}", "{1}")))
    if high and kind.width == 512:
        indices = kind.call("set", *(lane + 15 * (lane % 2) + 1 for lane in reversed(range(16))))
        return kind.call("permutex2var", even, indices, odd)
    if high and kind.width == 256:
        return kind.call("blend", kind.call("srli", even, 32, bits=64), odd, "0xaa")
    shuffle = kind.like.shuffles[0]
    return kind.call(
        "shuffle", kind.through_floats(shuffle.second if high else shuffle.first).format(even, odd), "0xd8"
    )


def _low_product(kind: _Kind) -> str:
    if kind.bits == 32 and not kind.has_sse41:
        return _halves_of_products(kind, high=False)
    if kind.bits == 64 and kind.width < 512:
        return f"@low64x{kind.like.lanes}({{0}}, {{1}})"
    return kind.call("mullo", "{0}", "{1}")


def _long_products(kind: _Kind) -> dict[str, Helper]:
    """For 64-bit lanes, from the products of their halves."""
    vector, times, plus = f"__m{kind.width}i", partial(kind.call, "mul_epu32"), partial(kind.call, "add")

    def high(value: str) -> str:
        return kind.call("srli", value, 32)

    def helper(word: str, *lines: str) -> tuple[str, Helper]:
        halves = f"const {vector} a1 = {high('a')}, b1 = {high('b')};"
        parameters = f"{vector} a", f"{vector} b"
        return f"{word}64x{kind.like.lanes}", Helper(
            f"The {word} words of a b", vector, parameters, (halves, *lines)
        )

    low_half = kind.call("and_si", "t", kind.splat("0xffffffff"))
    cross = kind.call("slli", plus(times("a1", "b"), times("a", "b1")), 32)
    return dict(
        [
            helper("low", f"return {plus(times('a', 'b'), cross)};"),
            helper(
                "high",
                f"const {vector} t = {plus(times('a1', 'b'), high(times('a', 'b')))};",
                f"const {vector} u = {plus(times('a', 'b1'), low_half)};",
                f"return {plus(plus(times('a1', 'b1'), high('t')), high('u'))};",
            ),
        ]
    )


def _unsigned(kind: _Kind) -> dict[str, str]:
    bits, difference = kind.bits, kind.call("sub", "{0}", "{1}")
    flipped = [kind.call("xor_si", operand, kind.splat(f"{1 << bits - 1:#x}u")) for operand in ("{1}", "{0}")]
    below = kind.call("and_si", "{2}", kind.call("cmpgt", *flipped))
    if kind.width == 512:
        below = kind.call(f"maskz_mov_epi{bits}", kind.call(f"cmplt_epu{bits}_mask", "{0}", "{1}"), "{2}")
    reduce = kind.call(f"min_epu{bits}", "{0}", difference)
    if not (kind.width == 512 if bits == 64 else kind.has_sse41):
        reduce = kind.call(
            "add", difference, kind.call("and_si", "{1}", kind.call("cmpgt", kind.splat(0), difference))
        )
    high = f"@high{bits}x{kind.like.lanes}({{0}}, {{1}})"
    return {
        "mul": _low_product(kind),
        "mulhi": kind.call("mulhi_epu16", "{0}", "{1}") if bits == 16 else high,
        "shift_right": kind.call("srli", "{0}", "{n}"),
        "reduce": reduce,
        "below": below,
    }


def _signed(kind: _Kind) -> dict[str, str]:
    def where_greater(a: str, b: str, then: str, otherwise: str) -> str:
        mask = kind.call("cmpgt", a, b)
        if kind.has_sse41:
            return kind.call("blendv", otherwise, then, mask, bits=8)
        return kind.call("or_si", kind.call("and_si", mask, then), kind.call("andnot_si", mask, otherwise))

    saturate = kind.call("min", kind.call("max", "{0}", "{1}"), "{2}")
    if not (kind.width == 512 if kind.bits == 64 else kind.has_sse41):
        saturate = where_greater("{0}", "{2}", "{2}", where_greater("{1}", "{0}", "{1}", "{0}"))
    right = kind.call("srai", "{0}", "{n}")
    if kind.bits == 64 and not kind.has_masks:
        sign = kind.splat("0x8000000000000000u")
        right = kind.call(
            "sub", *(kind.call("srli", v, "{n}") for v in (kind.call("xor_si", "{0}", sign), sign))
        )
    return {
        "mul": kind.call("mul_epi32", "{0}", "{1}") if kind.bits == 64 else _low_product(kind),
        "shift_left": kind.call("slli", "{0}", "{n}"),
        "shift_right": right,
        "saturate": saturate,
    }


def _shuffles(kind: _Kind) -> tuple[Shuffle, ...]:
    borrowed = [
        replace(s, first=kind.through_floats(s.first), second=kind.through_floats(s.second))
        for s in kind.like.shuffles
    ]
    if kind.bits > 16:
        return tuple(borrowed)
    top, up, down = (
        kind.like.lane_bits + 1,
        kind.call("slli", "{1}", 16, bits=32),
        kind.call("srli", "{0}", 16, bits=32),
    )
    if kind.has_sse41:
        evens, odds = kind.call("blend", "{0}", up, "0xaa"), kind.call("blend", down, "{1}", "0xaa")
    else:
        low = kind.call("set1", "0xffff", bits=32)
        evens = kind.call("or_si", kind.call("and_si", low, "{0}"), up)
        odds = kind.call("or_si", down, kind.call("andnot_si", low, "{1}"))
    return (
        Shuffle((top, *range(1, top), 0), evens, odds, cost=2),
        Shuffle(
            (top, 0, 1, *range(3, top), 2),
            kind.call("unpacklo", "{0}", "{1}"),
            kind.call("unpackhi", "{0}", "{1}"),
        ),
        *(replace(shuffle, bits=(0, *(bit + 1 for bit in shuffle.bits))) for shuffle in borrowed),
    )


def _permutation(kind: _Kind, order: tuple[int, ...]) -> str | None:
    if kind.bits > 16:
        template = kind.like.permutation(order)
        return template and kind.through_floats(template)
    if all(
        first % 2 == 0 and second == first + 1 for first, second in zip(order[::2], order[1::2], strict=True)
    ):
        template = kind.like.permutation(tuple(lane // 2 for lane in order[::2]))
        return template and kind.through_floats(template)
    # Bytes move only within a half, but the halves may trade places first.
    crossings = {(place ^ lane) // 8 for place, lane in enumerate(order)}
    if not kind.has_sse41 or len(crossings) > 1:
        return None
    source = kind.call("permute4x64", "{0}", "0x4e", bits=64) if crossings == {1} else "{0}"
    indices = kind.call("setr", *(2 * (lane % 8) + byte for lane in order for byte in (0, 1)), bits=8)
    return kind.call("shuffle", source, indices, bits=8)
