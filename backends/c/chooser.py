"""For `portable`: the C function that asks the CPU which target it runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from tpcc.backends.c.architectures import only_for
from tpcc.backends.c.text import function
from tpcc.machine.target import Target


class _Feature(NamedTuple):
    word: str
    """The word of CPUID's answers that has the bit, as `_X86_QUERY` names it."""
    bit: int
    saved: int
    """The bits of XCR0 which say that the operating system saves the feature's registers."""


# In XCR0, bits 1 and 2 stand for the registers of SSE and AVX, and bits 5 to 7 for those of AVX-512.
_AVX_STATE = 0x06
_AVX512_STATE = 0xE6
_X86_FEATURES = {
    "sse2": _Feature("basic[3]", 26, 0),
    "avx": _Feature("basic[2]", 28, _AVX_STATE),
    "fma": _Feature("basic[2]", 12, _AVX_STATE),
    "f16c": _Feature("basic[2]", 29, _AVX_STATE),
    "avx2": _Feature("extended[1]", 5, _AVX_STATE),
    "avx512f": _Feature("extended[1]", 16, _AVX512_STATE),
    "avx512dq": _Feature("extended[1]", 17, _AVX512_STATE),
    "avx512bw": _Feature("extended[1]", 30, _AVX512_STATE),
    "avx512vl": _Feature("extended[1]", 31, _AVX512_STATE),
}

# `basic` is CPUID's leaf 1 and `extended` its leaf 7. Bit 27 of basic[2] says that XCR0 can be read.
# `saved` is XCR0. In the line for macOS, 4 is its bit 2, for AVX, and 0xe0 is its bits 5 to 7, for AVX-512.
_X86_QUERY = """\
unsigned basic[4] = {0, 0, 0, 0}, extended[4] = {0, 0, 0, 0}, saved = 0;
#if defined(_MSC_VER) && !defined(__clang__)
__cpuidex((int *)basic, 0, 0);
if (basic[0] >= 7) __cpuidex((int *)extended, 7, 0);
__cpuidex((int *)basic, 1, 0);
if (basic[2] >> 27 & 1) saved = (unsigned)_xgetbv(0);
#else
if (__get_cpuid_max(0, 0) >= 7) __cpuid_count(7, 0, extended[0], extended[1], extended[2], extended[3]);
__get_cpuid(1, basic, basic + 1, basic + 2, basic + 3);
if (basic[2] >> 27 & 1) __asm__ __volatile__("xgetbv" : "=a"(saved) : "c"(0) : "edx");
#endif
#ifdef __APPLE__
if (saved & 4) saved |= 0xe0; /* macOS starts to save AVX-512's registers at their first use. */
#endif""".splitlines()

CPUID_HEADER = """\
#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>
#else
#include <cpuid.h>
#endif"""


def chooser(name: str, targets: Sequence[Target]) -> str:
    """The C function returns the number of the first target that runs. The x86 targets must come first."""
    lines: list[str] = []
    for number, target in enumerate(targets):
        # The CPU is asked once, before the first test. A target with no features runs without a test.
        query = _query(targets) if number == 0 and target.features else []
        choice = f"return {number}; /* {target.name} */"
        if target.features:
            choice = f"if ({_has_features(target)}) {choice}"
        lines += only_for([target], [*query, choice])
    return function(f"static unsigned char {name}", [], lines)


def _query(targets: Sequence[Target]) -> list[str]:
    """The lines that ask the CPU. An answer that no target reads is cast to void, to avoid a warning."""
    features = [_X86_FEATURES[name] for target in targets for name in target.features]
    lines = list(_X86_QUERY)
    if not any(feature.word.startswith("extended") for feature in features):
        lines.append("(void)extended;")
    if not any(feature.saved for feature in features):
        lines.append("(void)saved;")
    return lines


def _has_features(target: Target) -> str:
    features = [_X86_FEATURES[name] for name in target.features]
    tests = [f"({feature.word} >> {feature.bit} & 1)" for feature in features]
    # AVX-512's bits include AVX's, so the largest mask covers the others.
    if saved := max(feature.saved for feature in features):
        tests.append(f"(saved & {saved:#x}) == {saved:#x}")
    return " && ".join(tests)
