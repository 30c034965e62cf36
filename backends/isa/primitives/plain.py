"""The primitives of plain C."""

from __future__ import annotations

from tpcc.kernel.dtypes import DOUBLE, FLOAT, ScalarType
from tpcc.machine.registers import Helper, Primitives

_OPERATORS = {
    **{"add": "+", "sub": "-", "mul": "*", "div": "/", "less": "<", "less_equal": "<=", "equal": "=="},
    **{"add_bits": "+", "and_bits": "&", "or_bits": "|", "xor_bits": "^"},
    **{"shift_left": "<<", "shift_right": ">>", "both": "&", "either": "|"},
}
# The preprocessor's test for a machine with a square root, the instruction, and its registers' constraint.
_ROOTS = {
    FLOAT: (
        ("defined(__AVX__)", "vsqrtss %0, %0, %0", "x"),
        ("defined(__SSE2__)", "sqrtss %0, %0", "x"),
        ("defined(__aarch64__)", "fsqrt %s0, %s0", "w"),
        ("defined(__ARM_FP) && (__ARM_FP & 4)", "vsqrt.f32 %0, %0", "t"),
        ("defined(__riscv_fsqrt) && __riscv_flen >= 32", "fsqrt.s %0, %0", "f"),
    ),
    DOUBLE: (
        ("defined(__AVX__)", "vsqrtsd %0, %0, %0", "x"),
        ("defined(__SSE2__)", "sqrtsd %0, %0", "x"),
        ("defined(__aarch64__)", "fsqrt %d0, %d0", "w"),
        ("defined(__ARM_FP) && (__ARM_FP & 8)", "vsqrt.f64 %P0, %P0", "w"),
        ("defined(__riscv_fsqrt) && __riscv_flen >= 64", "fsqrt.d %0, %0", "f"),
    ),
}
_NEEDS_64_BITS = (
    "#if defined(__SIZEOF_DOUBLE__) && __SIZEOF_DOUBLE__ < 8",
    '#error "this kernel needs a double of 64 bits: run tpcc with --dtype float32 or complex64"',
    "#endif",
)


def _root(scalar: ScalarType) -> Helper:
    lines: list[str] = []
    for condition, instruction, constraint in _ROOTS[scalar]:
        directive = "#elif" if lines else "#if"
        lines.append(f"{directive} defined(__GNUC__) && {condition}")
        lines.append(f'__asm__("{instruction}" : "+{constraint}"(a));')
    lines += ["#else", f"a = sqrt{scalar.suffix}(a);", "#endif", "return a;"]
    summary = "The square root. The C library's would be a call, since it sets errno"
    return Helper(summary, scalar.c_name, (f"{scalar.c_name} a",), tuple(lines))


def _cast(scalar: ScalarType, source: str, result: str) -> Helper:
    lines = f"union {{ {source} given; {result} wanted; }} both;", "both.given = a;", "return both.wanted;"
    check = _NEEDS_64_BITS if scalar == DOUBLE else ()
    return Helper(f"The same bits as a {result}", result, (f"{source} a",), (*check, *lines))


def describe(scalar: ScalarType) -> Primitives:
    """Plain C gets no fma, since C does not promise to fuse a * b + c."""
    real, bits = scalar.c_name, f"uint{scalar.bits}_t"
    helpers = {
        "sqrt": _root(scalar),
        "to_bits": _cast(scalar, real, bits),
        "from_bits": _cast(scalar, bits, real),
    }
    ending = f"f{scalar.bits}"
    operations = {
        **{name: f"{{0}} {sign} {{1}}" for name, sign in _OPERATORS.items()},
        **{name: f"@{name}_{ending}({{0}})" for name in helpers},
        **dict.fromkeys(("splat", "splat_bits", "all"), "{0}"),
        "top_bit": f"(int)({{0}} >> {scalar.bits - 1})",
        "select": "{0} ? {1} : {2}",
    }
    named = {f"{name}_{ending}": helper for name, helper in helpers.items()}
    return Primitives(scalar, 1, real, bits, "int", operations, {"to_bits": 1, "from_bits": 1}, named)
