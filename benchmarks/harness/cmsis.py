"""CMSIS-DSP as a peer on Arm cores. Only the tables of the size in use are linked."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from harness import archives, cortex_m, traced

LEVELS = ("-O2", "-O3")
_SETTINGS = ["-ffast-math", "-D__GNUC_PYTHON__", "-DARM_MATH_LOOPUNROLL"]
_SUFFIXES = {"complex64": "f32", "float32": "f32", "cq15": "q15", "q15": "q15", "cq31": "q31", "q31": "q31"}
_COMPLEX = """
static arm_cfft_instance_{t} plan;
void setup(void) {{ arm_cfft_init_{n}_{t}(&plan); }}
void run(void *y, void *x) {{ arm_cfft_{t}(&plan, x, 0, 1); }}
"""
_REAL_FLOATING = """
static arm_rfft_fast_instance_f32 plan;
void setup(void) {{ arm_rfft_fast_init_{n}_f32(&plan); }}
void run(void *y, void *x) {{ arm_rfft_fast_f32(&plan, x, y, {inverse}); }}
"""
_REAL_FIXED = """
static arm_rfft_instance_{t} plan;
void setup(void) {{ arm_rfft_init_{n}_{t}(&plan, {inverse}, 1); }}
void run(void *y, void *x) {{ arm_rfft_{t}(&plan, x, y); }}
"""
# With NEON the functions work out of place, and take a buffer.
_ON_NEON = {
    "x, 0, 1)": "x, y, (void *)room, 0)",
    "f32(&plan, x, y, 0)": "f32(&plan, x, y, (void *)room, 0)",
    "f32(&plan, x, y, 1)": "f32(&plan, x, y, (void *)room, 1)",
    "q15(&plan, x, y)": "q15(&plan, x, y, (void *)room, 0)",
    "q15(&plan, 0, 1)": "q15(&plan)",
}


def description() -> str:
    version = archives.version_of(archives.from_pypi("cmsisdsp"))
    return f"CMSIS-DSP from cmsisdsp {version}, the better of {' and '.join(LEVELS)}, `{' '.join(_SETTINGS)}`"


def builds(core: str, n: int, dtype: str, x: bytes, inverse: bool = False) -> Iterator[cortex_m.Figures]:
    """A complex transform works in place in x. A real one spoils x."""
    folder, suffix = archives.from_pypi("cmsisdsp"), _SUFFIXES[dtype]
    source = _caller(n, dtype, inverse)
    for level in LEVELS:
        flags = [level, *_SETTINGS, f"-I{folder}/Include", f"-I{folder}/PrivateInclude"]
        objects = [
            cortex_m.compiled(core, path, flags, folder / f"{core}{level}" / f"{path.stem}.o")
            for path in _sources(folder / "Source", suffix)
        ]
        yield cortex_m.of_program(core, source, flags, x, objects)


def vector_builds(
    target: str, n: int, dtype: str, x: bytes, inverse: bool = False
) -> Iterator[traced.Figures]:
    """Its Helium or NEON code, from each compiler. Only Helium's works in place."""
    folder, suffix, source = archives.from_pypi("cmsisdsp"), _SUFFIXES[dtype], _caller(n, dtype, inverse)
    settings = [*_SETTINGS, "-flax-vector-conversions", "-w"]
    settings += [
        f"-I{folder}/{part}" for part in ("Include", "PrivateInclude", "Ne10", "ComputeLibrary/Include")
    ]
    sources = [*_sources(folder / "Source", suffix), folder / "Source/CommonTables/arm_mve_tables.c"]
    if target == "neon":
        for usual, own in _ON_NEON.items():
            source = source.replace(usual, own)
        source = f"static _Alignas(64) char room[{16 * len(x)}];\n{source}"
        settings.append("-DARM_MATH_NEON")
        sources += [folder / "Source/CommonTables/arm_neon_tables.c"]
        sources += [path for path in folder.glob("Ne10/*.c") if "float16" not in path.name]
    for (name, compiler), level in product(traced.compilers(target).items(), LEVELS):
        command, built = [*compiler, level, *settings], folder / f"{target}-{name}{level}"
        objects = [traced.compiled(command, path, built / f"{path.stem}.o") for path in sources]
        yield traced.of_program(target, command, source, x, objects)


def _caller(n: int, dtype: str, inverse: bool) -> str:
    suffix = _SUFFIXES[dtype]
    text = _COMPLEX if dtype[0] == "c" else _REAL_FLOATING if suffix == "f32" else _REAL_FIXED
    return '#include "arm_math.h"' + text.format(n=n, t=suffix, inverse=int(inverse))


def _sources(folder: Path, suffix: str) -> list[Path]:
    is_floating = suffix == "f32"
    real, radix = ("rfft_fast", "radix8") if is_floating else ("rfft", "radix4")
    stems = ["cfft", "cfft_init", f"cfft_{radix}", real, f"{real}_init"]
    names = [
        *(f"TransformFunctions/arm_{stem}_{suffix}" for stem in stems),
        *[f"BasicMathFunctions/arm_shift_{suffix}"] * (not is_floating),
        "TransformFunctions/arm_bitreversal",
        "TransformFunctions/arm_bitreversal2",
        "CommonTables/arm_common_tables",
        "CommonTables/arm_const_structs",
    ]
    return [folder / f"{name}.c" for name in names]
