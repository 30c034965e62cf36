"""The preprocessor's view of the machine: which architecture it builds for, and the headers of each."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tpcc.machine.target import Target


class Refusal(NamedTuple):
    """A preprocessor condition under which the C must not be built, and the text of its #error."""

    condition: str
    message: str


class _Architecture(NamedTuple):
    title: str
    """What an error says that the target needs."""
    condition: str
    include_guards: tuple[str, ...]
    """The include guards of the compiler's own intrinsics headers.

    A compiler may ship those headers on other architectures too, where they fail to compile. With its guard
    defined, such a header is empty.
    """
    emulated: str
    """A macro that a library defines if it emulates the intrinsics."""


# ARM64EC is AArch64 code that defines the macros of x86-64.
_ARM64EC = "defined(_M_ARM64EC) || defined(__arm64ec__)"
_X86 = "defined(__x86_64__) || defined(__i386__) || defined(_M_X64) || defined(_M_IX86)"
_ARCHITECTURES = {
    "x86": _Architecture(
        "x86", f"({_X86}) && !({_ARM64EC})", ("__EMMINTRIN_H", "__IMMINTRIN_H"), "_MM_SHUFFLE"
    ),
    "aarch64": _Architecture(
        "AArch64",
        f"defined(__aarch64__) || defined(_M_ARM64) || {_ARM64EC}",
        ("__ARM_NEON_H", "_GCC_ARM_NEON_H"),
        "vaddq_f64",
    ),
    "wasm": _Architecture("WebAssembly", "defined(__wasm__)", ("__WASM_SIMD128_H",), "wasm_f32x4_add"),
    "rvv": _Architecture(
        "-march=rv64gcv, with clang 16 or gcc 13 or later",
        # 11000 is version 0.11 of the intrinsics, the first whose names start with __riscv_.
        "defined(__riscv_v) && __riscv_xlen == 64 && "
        "defined(__riscv_v_intrinsic) && __riscv_v_intrinsic >= 11000",
        ("__RISCV_VECTOR_H",),
        "__riscv_vsetvl_e32m1",
    ),
    "helium": _Architecture(
        "Helium with floating point, as in -mcpu=cortex-m55 -mfloat-abi=hard",
        # Bit 0 of the macro stands for the integer instructions, and bit 1 for floating point.
        "defined(__ARM_FEATURE_MVE) && __ARM_FEATURE_MVE == 3 && !defined(__ARM_BIG_ENDIAN)",
        ("__ARM_MVE_H", "_GCC_ARM_MVE_H"),
        "vldrwq_f32",
    ),
}

# For the MSVC target, clang's <immintrin.h> leaves out the parts that no flag has turned on.
_CLANG_PARTS = {
    "avx": ("smmintrin.h", "avxintrin.h"),
    "avx2": ("smmintrin.h", "avxintrin.h", "avx2intrin.h"),
    "fma": ("fmaintrin.h",),
    "avx512f": ("avx512fintrin.h",),
    "avx512dq": ("avx512dqintrin.h",),
    "f16c": ("f16cintrin.h",),
    # The target has BW to let 16-bit lanes use all 32 registers. Only short floats use an intrinsic of BW.
    "avx512bw": (),
    "avx512vl": ("avx512vlintrin.h", "avx512vldqintrin.h"),
}

# The test for "18 or later" is whether <usermsrintrin.h> exists, since that header came with clang 18.
# `__clang_major__ >= 18` would be wrong for Apple's clang, which is numbered differently.
_WITH_EVEX512 = """\
/* Clang 18 to 21 have a switch of their own for 512-bit registers. */
#if defined(__clang__) && __clang_major__ < 22
#if __has_include(<usermsrintrin.h>)
#undef {macro}
#define {macro} __attribute__((target("{features},evex512")))
#endif
#endif

"""


def asking_for_evex512(macro: str, target: Target) -> str:
    """The C that adds `evex512` to the target's attribute in `macro`, for clang 18 to 21."""
    if "avx512f" not in target.features:
        return ""
    return _WITH_EVEX512.format(macro=macro, features=",".join(target.features))


def only_for(targets: Iterable[Target], lines: Sequence[str]) -> list[str]:
    """The lines, hidden from a compiler that builds for none of the targets."""
    names = sorted({target.architecture for target in targets})
    if "any" in names or not lines:
        return list(lines)
    conditions = [_ARCHITECTURES[name].condition for name in names]
    either = conditions[0] if len(conditions) == 1 else " || ".join(f"({each})" for each in conditions)
    return [f"#if {either}", *lines, "#endif"]


def own_headers(targets: Sequence[Target]) -> list[str]:
    """Includes the compiler's intrinsics for targets of one architecture."""
    lines = _included(header for target in targets for header in target.includes)
    features = [feature for target in targets for feature in target.features]
    parts = _included(part for feature in features for part in _CLANG_PARTS.get(feature, ()))
    # Only a file with short floats asks for F16C.
    if {"avx512bw", "f16c"}.issubset(features):
        parts += _included(["avx512bwintrin.h"])
    if parts:
        lines += ["#if defined(__clang__) && defined(_MSC_VER)", *parts, "#endif"]
    return lines


def own_or_emulated_headers(target: Target) -> list[str]:
    """Includes the compiler's intrinsics, or on another architecture a library that emulates them.

    The user supplies the emulation: a header on the include path, with the same name as the compiler's, such
    as immintrin.h. See docs/generated-c.md. If there is none, the #include may find the compiler's own
    header, which would fail to compile. Defining its include guards first makes it empty, so that the only
    error is that of `wrong_architecture`.
    """
    if target.architecture == "any":
        return []
    architecture = _ARCHITECTURES[target.architecture]
    lines = [
        f"#if {architecture.condition}",
        *own_headers([target]),
        "#elif defined(__has_include)",
        "/* Skips the compiler's own header, and takes one that emulates it, as SIMDe can. */",
    ]
    for guard in architecture.include_guards:
        lines += [f"#ifndef {guard}", f"#define {guard}", "#endif"]
    for header in target.includes:
        lines += [f"#if __has_include(<{header}>)", f"#include <{header}>", "#endif"]
    return [*lines, "#endif"]


def wrong_architecture(target: Target) -> list[Refusal]:
    """Refuses another architecture, unless `own_or_emulated_headers` has found an emulation before it."""
    if target.architecture == "any":
        return []
    title, condition, _, emulated = _ARCHITECTURES[target.architecture]
    message = f"the target {target.name} needs {title}: run tpcc with another --target, such as portable"
    return [Refusal(f"!({condition}) && !defined({emulated})", message)]


def too_large(name: str, array_bytes: int, iterations: int) -> list[Refusal]:
    """Refuses a machine whose size_t or ptrdiff_t is too short for the kernel's sizes and loop counters.

    C promises that both types have at least 16 bits, so a small kernel needs no test.
    """
    tests = []
    for limit, needed, promised in (("SIZE_MAX", array_bytes, 0xFFFF), ("PTRDIFF_MAX", iterations, 0x7FFF)):
        if needed > promised:
            # Before C++11, <stdint.h> need not define the limits.
            tests.append(f"(defined({limit}) && {limit} < {needed})")
    message = f"the kernel {name} is too large for the size_t or ptrdiff_t of this machine"
    return [Refusal(" || ".join(tests), message)] if tests else []


def _included(headers: Iterable[str]) -> list[str]:
    return [f"#include <{header}>" for header in dict.fromkeys(headers)]
