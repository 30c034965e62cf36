"""The inline functions of scalar integer code.

Residues may be secret, so their code must not branch. C cannot promise that: a compiler that sees a mask or a
factor of 0 or 1 may choose between two values with a branch, and one that sees a long product may call a
library routine that branches. So such values pass through `opaque`, which hides them from the optimizer.
"""

from __future__ import annotations

from tpcc.backends.isa.short_floats import SCALAR_HELPERS
from tpcc.machine.registers import Helper

# WebAssembly has __int128, but only through a library.
HAS_128_BITS = "#if defined(__SIZEOF_INT128__) && !defined(__wasm__)"
# Thumb-1, as in the Cortex-M0, has no instruction for a product of 64 bits.
_THUMB_1 = "defined(__thumb__) && !defined(__thumb2__)"


def _of_two(summary: str, result: str, operand: str, *lines: str) -> Helper:
    return Helper(summary, result, (f"{operand} a", f"{operand} b"), lines)


def _opaque(bits: int) -> Helper:
    kind = f"uint{bits}_t"
    lines = (
        "#if defined(__clang__)",
        # A constant is no secret, so clang may still fold it.
        'if (!__builtin_constant_p(a)) __asm__("" : "+r"(a));',
        "#elif defined(__GNUC__)",
        '__asm__("" : "+r"(a));',
        "#endif",
        "return a;",
    )
    return Helper("Hides a from the optimizer, which might else branch on it", kind, (f"{kind} a",), lines)


def _top_bit_mask(bits: int, value: str) -> str:
    """The C for all ones if the value's top bit is set, and else 0."""
    return f"@opaque{bits}((uint{bits}_t)0 - ({value} >> {bits - 1}))"


def _below(bits: int) -> Helper:
    kind = f"uint{bits}_t"
    return _of_two(
        "All ones if a < b, and else 0, with no branch",
        kind,
        kind,
        "#if defined(__x86_64__) || defined(__aarch64__)",
        # These machines have an instruction that turns a comparison into 0 or 1, with no branch.
        f"return @opaque{bits}(({kind})0 - (a < b));",
        "#else",
        # Each bit says whether a − b borrows at that place. A borrow at the top means that a < b.
        f"const {kind} borrows = @opaque{bits}((~a & b) | (~(a ^ b) & (a - b)));",
        f"return {_top_bit_mask(bits, 'borrows')};",
        "#endif",
    )


def _reduce(bits: int) -> Helper:
    kind = f"uint{bits}_t"
    return _of_two(
        "a - b unless a < b, with no branch. b and |a - b| are at most half of the word",
        kind,
        kind,
        f"const {kind} difference = @opaque{bits}(a - b);",
        f"return difference + (b & {_top_bit_mask(bits, 'difference')});",
    )


def _wrapping64(summary: str, sign: str) -> Helper:
    return _of_two(
        f"{summary}. It is hidden on Thumb-1, where a + a + a would become a call of the library's product",
        "uint64_t",
        "uint64_t",
        f"#if {_THUMB_1}",
        f"return @opaque64(a {sign} b);",
        "#else",
        f"return a {sign} b;",
        "#endif",
    )


# These work in 32 bits, where the high half of a − b is all ones if a < b, and else 0.
_OF_16_BITS = {
    "below16": _of_two(
        "All ones if a < b, and else 0, with no branch",
        "uint16_t",
        "uint16_t",
        "return (uint16_t)(@opaque32((uint32_t)a - b) >> 16);",
    ),
    "reduce16": _of_two(
        "a - b unless a < b, with no branch",
        "uint16_t",
        "uint16_t",
        "const uint32_t difference = @opaque32((uint32_t)a - b);",
        "return (uint16_t)(difference + (b & difference >> 16));",
    ),
    "high16": _of_two(
        "The high word of a b",
        "uint16_t",
        "uint16_t",
        "return (uint16_t)(@opaque32((uint32_t)a * b) >> 16);",
    ),
}

_HALVES_OF_64_BITS = (
    "const uint32_t a1 = (uint32_t)(a >> 32), a0 = (uint32_t)a;",
    "const uint32_t b1 = (uint32_t)(b >> 32), b0 = (uint32_t)b;",
)
# A high word comes from the four products of the halves. t and u add up the middle ones, and cannot overflow.
_LONG_PRODUCTS = {
    "high32": _of_two(
        "The high word of a b",
        "uint32_t",
        "uint32_t",
        f"#if {_THUMB_1}",
        "const uint32_t a1 = a >> 16, a0 = a & 0xffff, b1 = b >> 16, b0 = b & 0xffff;",
        "const uint32_t t = @opaque32(a1 * b0 + (a0 * b0 >> 16));",
        "const uint32_t u = @opaque32(a0 * b1 + (t & 0xffff));",
        "return @opaque32(a1 * b1 + (t >> 16) + (u >> 16));",
        "#else",
        "return @opaque32((uint32_t)((uint64_t)a * b >> 32));",
        "#endif",
    ),
    "whole32": _of_two(
        "a b in 64 bits",
        "uint64_t",
        "uint32_t",
        f"#if {_THUMB_1}",
        "return (uint64_t)@high32(a, b) << 32 | (uint32_t)(a * b);",
        "#else",
        "return (uint64_t)a * b;",
        "#endif",
    ),
    "low64": _of_two(
        "The low word of a b",
        "uint64_t",
        "uint64_t",
        f"#if {_THUMB_1}",
        *_HALVES_OF_64_BITS,
        "return @whole32(a0, b0) + ((uint64_t)(a1 * b0 + a0 * b1) << 32);",
        "#else",
        "return 1u * a * b;",
        "#endif",
    )._replace(always_inline=False),
    "high64": _of_two(
        "The high word of a b",
        "uint64_t",
        "uint64_t",
        HAS_128_BITS,
        "return @opaque64((uint64_t)(__extension__((unsigned __int128)a * b >> 64)));",
        "#else",
        *_HALVES_OF_64_BITS,
        "const uint64_t t = @opaque64(@whole32(a1, b0) + @high32(a0, b0));",
        "const uint64_t u = @opaque64(@whole32(a0, b1) + (uint32_t)t);",
        "return @opaque64(@whole32(a1, b1) + (t >> 32) + (u >> 32));",
        "#endif",
    )._replace(always_inline=False),
}

_OF_FIXED_POINT = {
    "saturated16": Helper(
        "The nearest to a of the 16-bit integers",
        "int16_t",
        ("int32_t a",),
        ("return (int16_t)(a < -32768 ? -32768 : a > 32767 ? 32767 : a);",),
    ),
    # The assembly splits a and b into 16-bit halves, and adds the two middle products into the outer two.
    # From plain C, gcc makes 50% more instructions than this, mostly spills. uxth needs ARMv6.
    "long_product": _of_two(
        "a b in 64 bits",
        "int64_t",
        "int32_t",
        f"#if {_THUMB_1} && defined(__GNUC__) && __ARM_ARCH >= 6",
        "uint32_t low, t, u;",
        '__asm__(".syntax unified\\n"',
        '        "uxth %3, %0\\n asrs %0, %0, #16\\n uxth %4, %1\\n asrs %1, %1, #16\\n"',
        '        "movs %2, %3\\n muls %2, %4\\n muls %3, %1\\n muls %4, %0\\n muls %1, %0\\n"',
        '        "lsls %0, %3, #16\\n asrs %3, %3, #16\\n adds %2, %2, %0\\n adcs %1, %3\\n"',
        '        "lsls %0, %4, #16\\n asrs %4, %4, #16\\n adds %2, %2, %0\\n adcs %1, %4"',
        '        : "+l"(a), "+l"(b), "=&l"(low), "=&l"(t), "=&l"(u) : : "cc");',
        "return (int64_t)((uint64_t)(uint32_t)b << 32 | low);",
        "#else",
        "return (int64_t)a * b;",
        "#endif",
    ),
}

HELPERS = {
    **SCALAR_HELPERS,
    **_OF_16_BITS,
    **_LONG_PRODUCTS,
    **_OF_FIXED_POINT,
    **{f"opaque{bits}": _opaque(bits) for bits in (32, 64)},
    **{f"below{bits}": _below(bits) for bits in (32, 64)},
    **{f"reduce{bits}": _reduce(bits) for bits in (32, 64)},
    "add64": _wrapping64("a + b", "+"),
    "sub64": _wrapping64("a - b", "-"),
}
