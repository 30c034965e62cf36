"""Every target, and which of them this machine runs."""

from __future__ import annotations

import re

from tpcc.backends.isa.helium import HELIUM
from tpcc.backends.isa.host import architecture, x86_features
from tpcc.backends.isa.neon import NEON
from tpcc.backends.isa.rvv import RVV
from tpcc.backends.isa.scalar import DSP32, SCALAR
from tpcc.backends.isa.wasm import WASM
from tpcc.backends.isa.x86 import AVX, AVX2, AVX512, SSE2
from tpcc.backends.isa.xmp import XMP
from tpcc.errors import Error, choose_from
from tpcc.machine.target import Target

_BEST_FIRST = (AVX512, AVX2, AVX, SSE2, NEON, SCALAR)
PORTABLE = Target("portable", "every x86 level, NEON and scalar, chosen at run time", members=_BEST_FIRST)
TARGETS = {
    target.name: target
    for target in (SCALAR, SSE2, AVX, AVX2, AVX512, NEON, WASM, RVV, HELIUM, XMP, DSP32, PORTABLE)
}
_PROCESSORS = {
    r"(cortex.?)?m(52|55|85)|mve|armv8\.1.?m": "for Arm's M-profile vectors, use helium",
    r"risc|rv(32|64)": "for RISC-V with the vector extension use rvv, and else scalar",
    r"wasm|webassembly|emscripten|simd128": "for WebAssembly, use wasm",
    r"cortex.?[mr]|m\d+f?$|stm32|thumb|armv[67]|esp32|avr|rp2": "for a microcontroller, use dsp32 or scalar",
    r"cortex.?[ax]|arm64|aarch64|armv[89]|neoverse|apple": "for 64-bit Arm, use neon",
    r"x86|amd64|x64": "use portable, which runs on any x86, or one of sse2, avx, avx2 and avx512",
}


def target_names() -> list[str]:
    return ["native", *TARGETS]


def runs_here(name: str) -> bool:
    target = TARGETS[resolve_target(name)]
    if target.architecture not in ("any", architecture()):
        return False
    return all(feature in x86_features() for feature in target.features)


def target_hint(name: str) -> str:
    """For a name that is no target. People often give that of their CPU."""
    for pattern, hint in _PROCESSORS.items():
        if re.match(pattern, name.lower()):
            return hint
    return choose_from(name, target_names())


def resolve_target(name: str) -> str:
    if name == "native":
        return next(target.name for target in _BEST_FIRST if runs_here(target.name))
    if name not in TARGETS:
        raise Error(f"there is no target {name!r}", hint=target_hint(name))
    return name
