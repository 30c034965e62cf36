"""Every target, and which of them this machine runs."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache

from tpcc.backends.isa.helium import HELIUM
from tpcc.backends.isa.host import architecture, processor, x86_features
from tpcc.backends.isa.neon import NEON
from tpcc.backends.isa.rvv import RVV
from tpcc.backends.isa.scalar import DSP32, SCALAR
from tpcc.backends.isa.wasm import WASM
from tpcc.backends.isa.x86 import AVX, AVX2, AVX512, SSE2
from tpcc.backends.isa.xmp import XMP
from tpcc.errors import Error, choose_from
from tpcc.kernel.options import GENERIC_CPU, CpuFile, Options
from tpcc.machine.profiles import best_fit
from tpcc.machine.target import Target

_BEST_FIRST = (AVX512, AVX2, AVX, SSE2, NEON, SCALAR)
PORTABLE = Target("portable", "every x86 level, NEON and scalar, chosen at run time", members=_BEST_FIRST)
TARGETS = {
    target.name: target
    for target in (SCALAR, SSE2, AVX, AVX2, AVX512, NEON, WASM, RVV, HELIUM, XMP, DSP32, PORTABLE)
}
# A hint for each pattern of names that are not targets. The first match counts.
_HINTS = {
    r"(cortex.?)?m(52|55|85)|mve|armv8\.1.?m": "for Arm's M-profile vectors, use helium",
    r"risc|rv(32|64)": "for RISC-V with the vector extension use rvv, and else scalar",
    r"wasm|webassembly|emscripten|simd128": "for WebAssembly, use wasm",
    r"cortex.?[mr]|m\d+f?$|stm32|thumb|armv[67]|esp32|avr|rp2": "for a microcontroller, use dsp32 or scalar",
    r"cortex.?[ax]|arm64|aarch64|armv[89]|neoverse|apple": "for 64-bit Arm, use neon",
    r"x86|amd64|x64": "use portable, which runs on any x86, or one of sse2, avx, avx2 and avx512",
}


def target_named(name: str) -> Target:
    """Also for `native`, and for a set such as `sse2+avx2`."""
    if name == "native":
        return best_here(PORTABLE)
    if name in TARGETS:
        return TARGETS[name]
    if "+" in name:
        return _portable_among(_members_of(name))
    raise Error(f"there is no target {name!r}", hint=target_hint(name))


def resolve_target(name: str) -> str:
    """The one name by which headers and plans know that target."""
    return target_named(name).name


def resolve_cpu(options: Options) -> str | CpuFile:
    """Only `native`, as the target or as the CPU, makes the profile depend on this machine."""
    default = "native" if options.target == "native" else GENERIC_CPU
    cpu = options.cpu or default
    return best_fit(processor()) if cpu == "native" else cpu


def resolve_options(options: Options) -> Options:
    """Replaces `native` by this machine's target and CPU, so that the options mean the same everywhere."""
    return replace(options, target=resolve_target(options.target), cpu=resolve_cpu(options))


def _members_of(name: str) -> tuple[Target, ...]:
    known = _names_of(_BEST_FIRST)
    names = name.split("+")
    for each in names:
        if each not in known:
            raise Error(f"{each!r} in {name!r} cannot be chosen at run time", hint=choose_from(each, known))
        if names.count(each) > 1:
            raise Error(f"{name!r} names {each} twice")
    return tuple(target for target in _BEST_FIRST if target.name in names or target is SCALAR)


def _names_of(members: tuple[Target, ...]) -> list[str]:
    return [name for name, target in TARGETS.items() if target in members]


@cache
def _portable_among(members: tuple[Target, ...]) -> Target:
    names = _names_of(members)
    # Every set has `scalar`, so its name omits that. But `avx2+scalar` keeps it, to differ from `avx2`.
    if len(names) > 2:
        names.remove("scalar")
    return Target("+".join(names), "chosen at run time", members=members)


def best_here(target: Target) -> Target:
    """The member that this machine would choose, or the target itself if it has no members."""
    return next((member for member in target.members if runs_here(member.name)), target)


def runs_here(name: str) -> bool:
    target = target_named(name)
    if target.architecture not in ("any", architecture()):
        return False
    # Any features here are x86's. Only wasm has another, and wasm is never this process's architecture.
    return all(feature in x86_features() for feature in target.features)


def target_hint(name: str) -> str:
    """For a name that is no target. People often give the name of their CPU."""
    for pattern, hint in _HINTS.items():
        if re.match(pattern, name.lower()):
            return hint
    return choose_from(name, ["native", *TARGETS])
