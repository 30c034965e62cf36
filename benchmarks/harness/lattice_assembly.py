"""The AVX2 assembly of mlkem-native and mldsa-native, from the copy in the source archive of awscrt."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path
from typing import Any

import cffi
import numpy as np

from harness import archives
from harness.peers import BUILD, built_library
from tpcc.runtime.arrays import Array
from tpcc.runtime.timing import Loop, aligned_copy

AWSCRT = "0.38.3"

_ffi = cffi.FFI()
_ffi.cdef("void repeat(int routine, void *a, void *b, void *c, void *d, size_t calls);")
# Each takes at most four pointers, and ignores those that it does not need.
_ROUTINES = (
    "mlkem_ntt",
    "mlkem_invntt",
    "mlkem_nttunpack",
    "mlkem_poly_mulcache_compute",
    "mlkem_polyvec_basemul_acc_montgomery_cached_k3",
    "mldsa_ntt",
    "mldsa_invntt",
    "mldsa_nttunpack",
    "mldsa_pointwise",
)
_DRIVER = """#include <stddef.h>
typedef void routine(void *, void *, void *, void *);
routine {names};
static routine *const routines[] = {{{names}}};
void repeat(int number, void *a, void *b, void *c, void *d, size_t calls)
{{
    while (calls--) routines[number](a, b, c, d);
}}
"""


def loop(routine: str, *arrays: Array) -> Loop:
    pointers = [_ffi.from_buffer(array.data) for array in arrays]
    pointers += [_ffi.NULL] * (4 - len(pointers))
    number = _ROUTINES.index(routine)
    return lambda calls: _library().repeat(number, *pointers, calls)


def constants(standard: str, dtype: str) -> Array:
    """The table that the routines of `kem` or `dsa` take."""
    text = (_sources(standard) / "consts.c").read_text()
    (numbers,) = re.findall(r"qdata\[\d+\] = \{(.*?)\}", text, re.DOTALL)
    return aligned_copy(np.array([int(number) for number in re.findall(r"-?\d+", numbers)], dtype))


def release(standard: str) -> str:
    text = (_aws_lc() / f"crypto/fipsmodule/ml_{standard}/META.yml").read_text()
    return " ".join(re.findall(r"(?m)^(?:name|branch): (.*)", text))


def _aws_lc() -> Path:
    return archives.from_pypi("awscrt", AWSCRT) / "crt/aws-lc"


def _sources(standard: str) -> Path:
    return _aws_lc() / f"crypto/fipsmodule/ml_{standard}/ml{standard}/native/x86_64/src"


@cache
def _library() -> Any:
    # The files of the inverse transforms are spelled intt.
    names = [routine.replace("invntt", "intt") for routine in _ROUTINES]
    files = [_sources("kem" if "kem" in name else "dsa") / f"{name}_avx2_asm.S" for name in names]
    headers = [_aws_lc() / "include", _aws_lc() / "third_party/s2n-bignum/s2n-bignum-imported/include"]
    driver = BUILD / "lattice_loop.c"
    driver.write_text(_DRIVER.format(names=", ".join(f"{routine}_avx2_asm" for routine in _ROUTINES)))
    command = ["cc", "-O2", *(f"-I{folder}" for folder in headers), driver, *files]
    return built_library(_ffi, "lattices", command, "a C compiler for x86-64")
