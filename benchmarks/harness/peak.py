"""The most arithmetic that one core does in the registers of the native target."""

from __future__ import annotations

from typing import Any

import cffi

from tpcc.backends.isa.targets import TARGETS, resolve_target
from tpcc.runtime.cache import shared_library
from tpcc.runtime.timing import Loop, best_times

_STEPS = 1000


def vector_peak(c_scalar: str, seconds: float = 0.5) -> float:
    """Operations a second."""
    loop, operations = peak_loop(c_scalar)
    return operations / best_times([loop], seconds)[0]


def peak_loop(c_scalar: str, with_additions: bool = False) -> tuple[Loop, int]:
    """Independent chains of multiply-adds, and the operations of a call. A fused one counts as two.

    `with_additions` makes every other chain one of additions, which are counted as if they were fused.
    """
    target = TARGETS[resolve_target("native")]
    register = next(found[0] for scalar, found in target.registers.items() if scalar.c_name == c_scalar)
    operations, chains = register.operations, range(target.register_count - 4)

    def step(chain: int) -> str:
        value = f"v{chain}"
        if with_additions and chain % 2:
            return operations["add"].format(value, "b")
        if register.fused:
            return operations["fma"].format(value, "a", "b")
        return operations["add"].format(operations["mul"].format(value, "a"), "b")

    attribute = f', target("{",".join(target.features)}")' if target.features else ""
    # Volatile values keep the compiler from merging the chains or dropping them.
    lines = [
        *(f"#include <{header}>" for header in target.includes),
        f"static volatile {c_scalar} half = 0.5;",
        f"static volatile {register.c_type} sink;",
        f'__attribute__((visibility("default"){attribute})) void peak(long steps) {{',
        f"{c_scalar} start;",
        *(
            f"start = half; {register.c_type} {name} = {operations['splat'].format('start')};"
            for name in ["a", "b", *(f"v{i}" for i in chains)]
        ),
        "while (steps--) {",
        *(f"v{i} = {step(i)};" for i in chains),
        "}",
        *(f"sink = v{i};" for i in chains),
        "}",
    ]
    ffi = cffi.FFI()
    ffi.cdef("void peak(long steps);")
    library: Any = ffi.dlopen(str(shared_library({"peak.c": "\n".join(lines)})))
    return lambda calls: library.peak(calls * _STEPS), 2 * register.lanes * len(chains) * _STEPS
