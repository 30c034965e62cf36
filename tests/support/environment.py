"""The environment of the tests and of all that they start. NumPy reads a part of it as it loads."""

import os
from pathlib import Path

# NumPy passes over the names that its release does not have.
_NUMPY_LOOPS = "X86_V4 AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL AVX512_ICL AVX512_SPR"


def include_path_with(folder):
    """A value for C_INCLUDE_PATH, whose folders gcc and clang search before their own."""
    others = os.environ.get("C_INCLUDE_PATH")
    return f"{folder}{os.pathsep}{others}" if others else str(folder)


def without_avx512():
    """The variables that hide it from tpcc, from `portable` and from NumPy."""
    path = include_path_with(Path(__file__).with_name("without_avx512"))
    return {"TPCC_HIDE_AVX512": "1", "NPY_DISABLE_CPU_FEATURES": _NUMPY_LOOPS, "C_INCLUDE_PATH": path}


def prepare():
    # The other cores have tests of their own, and an idle thread would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    if os.environ.get("TPCC_HIDE_AVX512"):
        os.environ.update(without_avx512())
