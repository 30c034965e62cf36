"""For tests that build the generated C with many compilers and languages."""

from itertools import product

import pytest

from tests.support.toolchains import FOREIGN, HELIUM_BY_CLANG, ON_X86
from tpcc.backends.isa.targets import TARGETS

STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror")
LANGUAGES = {"c99": ("-xc", "-std=c99"), "c11": ("-xc", "-std=c11"), "c++17": ("-xc++", "-std=c++17")}


def matrix(*axes, quick):
    """Every combination, of which only those in `quick` run without --full."""
    cases = list(product(*axes))
    assert set(quick) <= set(cases)
    return [pytest.param(*case, marks=() if case in quick else pytest.mark.full) for case in cases]


def written(translation, folder, stem="kernels"):
    (folder / f"{stem}.h").write_text(translation.header, encoding="utf-8")
    (folder / f"{stem}.c").write_text(translation.source, encoding="utf-8")
    return folder / f"{stem}.c"


def compiler_for(family, target):
    """A command that builds for the target's architecture."""
    architecture = TARGETS[target].architecture
    if target == "helium":
        return ["arm-none-eabi-gcc", *TARGETS[target].flags] if family == "gcc" else [*HELIUM_BY_CLANG]
    if target in FOREIGN:
        if family == "gcc":
            pytest.skip("Debian's gcc does not have these intrinsics")
        return [FOREIGN[target].compiler, *FOREIGN[target].flags[1:]]
    if architecture in ("any", "x86" if ON_X86 else "aarch64"):
        return [family]
    triple = "aarch64-linux-gnu" if architecture == "aarch64" else "i686-linux-gnu"
    return (
        ["clang", f"--target={triple}", f"-isystem/usr/{triple}/include"]
        if family == "clang"
        else [f"{triple}-gcc"]
    )
