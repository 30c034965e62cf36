"""The few helpers of the functions that are C text, since they are no arithmetic on registers."""

from __future__ import annotations

from tpcc.elementary.coefficients import QUARTER_PI, TWO_OVER_PI
from tpcc.elementary.values import Trace
from tpcc.machine.registers import Helper, Primitives

# For each width, how many 32-bit words of 2/π an angle is multiplied by. They must cover the significand
# twice, and also the zeros after the product's point. In the worst case there are 30 or 61 of those.
_WINDOW_WORDS = {32: 3, 64: 6}
# The table starts with words of 0, since the window of a small angle starts before the point of 2/π.
_ZERO_WORDS = 2
_WORDS_IN_A_LINE = 8

_FOLDING = """\
static const uint32_t two_over_pi[] = {{
{table}
}};
union {{ {real} real; uint{width}_t bits; }} given;
uint32_t turns[{words}] = {{0}};
given.real = x;
const int field = (int)(given.bits >> {places}) & {all_ones};
if (field == {all_ones} || field < {bias})
    return x;
const uint64_t significand = (given.bits & {fraction:#x}u) | {leading:#x}u;
/* Earlier bits of 2/pi give whole turns. The product has 2 bits before its point, and its low word first. */
const int start = field - {offset};
for (int part = 0; part < {parts}; part++) {{
    uint64_t carry = 0;
    for (int i = part; i < {words}; i++) {{
        const uint32_t *at = two_over_pi + start / 32 + {last} - (i - part);
        const uint32_t word = (uint32_t)(((uint64_t)at[0] << 32 | at[1]) >> (32 - start % 32));
        carry += (uint64_t)word * (uint32_t)(significand >> 32 * part) + turns[i];
        turns[i] = (uint32_t)carry;
        carry >>= 32;
    }}
}}
turns[{last}] += (uint32_t)quarters << 30;
/* The sine is negative in the second half of a turn, and each half is symmetric about its middle. */
const int is_negative = (turns[{last}] >> 31 != 0) != (x < 0 && !quarters);
const uint32_t mirror = turns[{last}] >> 30 & 1 ? 0xffffffffu : 0;
uint64_t high = ((uint64_t)(turns[{last}] ^ mirror) << 32 | (turns[{last} - 1] ^ mirror)) << 1;
uint64_t low = (uint64_t)(turns[{last} - 2] ^ mirror) << 32 | {fourth_word};
{real} unit = ({real})1 / ({real})0x2000000000000000;
high = (high & 0x7fffffffffffffffu) | low >> 63;
for (low <<= 1; high >> 62 == 0 && unit > ({real})1e-37; low <<= 1, unit /= 2)
    high = high << 1 | low >> 63;
/* Times pi/4 in integers, so that the angle is rounded only once. */
const uint64_t upper = high >> 32, lower = high & 0xffffffffu;
const uint64_t crossed = (upper * {pi_lower:#x}u >> 32) + (lower * {pi_upper:#x}u >> 32);
const uint64_t angle = upper * {pi_upper:#x}u + crossed;
return ({real})(int64_t)angle * (is_negative ? -unit : unit) / 2;"""


def settled(primitives: Primitives) -> Helper:
    kind = primitives.real_type
    lines = (
        "#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || \\",
        "(defined(__FLT_EVAL_METHOD__) && __FLT_EVAL_METHOD__ == 2)",
        f"volatile {kind} stored = a;",
        "a = stored;",
        "#endif",
        "return a;",
    )
    summary = "Keeps the compiler from regrouping a, or from holding more bits"
    return Helper(summary, kind, (f"{kind} a",), lines)


def folded_scalar(trace: Trace) -> Helper:
    """The reduction of a huge angle: it multiplies by just those bits of 2/π that fall near the point."""
    real, places, words = trace.primitives.scalar.c_name, trace.fraction_bits, _WINDOW_WORDS[trace.width]
    # The window for the exponent field f starts at bit f − offset of the table.
    offset = trace.bias + places + 2 - 32 * _ZERO_WORDS
    text = _FOLDING.format(
        table=_table(words=(2 * trace.bias - offset) // 32 + words + 1),
        real=real,
        width=trace.width,
        places=places,
        bias=trace.bias,
        all_ones=2 * trace.bias + 1,
        fraction=2**places - 1,
        leading=2**places,
        offset=offset,
        parts=trace.width // 32,
        words=words,
        last=words - 1,
        fourth_word=f"(turns[{words - 4}] ^ mirror)" if words > 3 else "0",
        pi_upper=QUARTER_PI >> 32,
        pi_lower=QUARTER_PI % 2**32,
    )
    summary = "For |x| >= 1: an angle within pi/2 of 0, whose sine is sin(x), or cos(x) if quarters is 1"
    return Helper(summary, real, (f"{real} x", "int quarters"), tuple(text.split("\n")), always_inline=False)


def _table(words: int) -> str:
    digits = "00000000" * _ZERO_WORDS + TWO_OVER_PI
    numbers = [f"0x{digits[8 * i : 8 * i + 8]}u," for i in range(words)]
    starts = range(0, words, _WORDS_IN_A_LINE)
    return "\n".join("    " + " ".join(numbers[start : start + _WORDS_IN_A_LINE]) for start in starts)


def in_each_lane(primitives: Primitives, scalar_helper: str) -> Helper:
    """Applies a helper like `folded_scalar` to each lane of a vector."""
    spelled, kind, length = primitives.operations, primitives.real_type, primitives.length
    lines = (
        f"{primitives.scalar.c_name} lanes[{primitives.lanes}];",
        f"{spelled['store'].format('lanes', 'a')};",
        f"for (size_t i = 0; i < {length or primitives.lanes}; i++)",
        f"    lanes[i] = @{scalar_helper}(lanes[i], quarters);",
        f"return {spelled['load'].format('lanes')};",
    )
    parameters = (f"{kind} a", "int quarters", *([f"size_t {length}"] if length else []))
    return Helper("The same for each lane", kind, parameters, lines)
