"""The transforms of ML-KEM and ML-DSA, from examples/lattices, against the standards' plain C in PQClean.

The plain C works in place, and leaves its results signed and unreduced. tpcc's are the least residues.
"""

from typing import NamedTuple

import cffi
import numpy as np

from harness import archives
from harness.peers import BUILD, ROOT, built_library
from harness.report import Report, SpeedTable
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.library import load
from tpcc.runtime.timing import Loop, aligned_copy, best_times, kernel_loop

_ffi = cffi.FFI()
_ffi.cdef("void repeat(void *data, size_t calls);")
_LOOP = """#include <stddef.h>
#include "ntt.h"
void repeat(void *data, size_t calls) {{ while (calls--) {}(data); }}
"""


class Standard(NamedTuple):
    name: str
    modulus: int
    folder: str
    prefix: str
    inverse: str
    inverse_factor: int
    """The plain C's inverse multiplies by Montgomery's factor."""
    samples: str | None
    signed: str


STANDARDS = (
    Standard(
        "kem", 3329, "crypto_kem/ml-kem-768", "PQCLEAN_MLKEM768_CLEAN", "invntt", 2**16, "uint16", "int16"
    ),
    Standard(
        "dsa",
        8380417,
        "crypto_sign/ml-dsa-65",
        "PQCLEAN_MLDSA65_CLEAN",
        "invntt_tomont",
        2**32,
        None,
        "int32",
    ),
)


def times(standard: Standard, kernel: str, target: str, seconds: float) -> list[float]:
    options = Options(target, x_type=standard.samples, y_type=standard.samples)
    path, dtype = ROOT / f"examples/lattices/ml_{standard.name}.tp", f"mod:{standard.modulus}"
    translation = translate(Request(path, options, dtype, kernel=f"{standard.name}_{kernel}"))
    (loaded,) = load(translation.signatures, translation.source, translation.header)

    pqclean, driver = archives.from_npm("pqclean") / "deps/PQClean", BUILD / "lattice_loop.c"
    clean = pqclean / standard.folder / "clean"
    driver.write_text(_LOOP.format(f"{standard.prefix}_{'ntt' if kernel == 'ntt' else standard.inverse}"))
    flags = ["-O3", "-march=native", "-flto", "-fwrapv", "-fno-semantic-interposition"]
    command = ["cc", *flags, f"-I{clean}", f"-I{pqclean}/common", driver, clean / "ntt.c", clean / "reduce.c"]
    plain = built_library(_ffi, "plain", command, "a C compiler")

    x = np.random.default_rng(0).integers(standard.modulus, size=256).astype(standard.samples or "uint32")
    x, y, data = aligned_copy(x), aligned_copy(x), aligned_copy(x.astype(standard.signed))
    start = from_buffer(data)
    loops: list[Loop] = [kernel_loop(loaded, y, x, [], False), lambda calls: plain.repeat(start, calls)]
    for loop in loops:
        loop(1)
    factor = 1 if kernel == "ntt" else standard.inverse_factor
    if any(
        (int(ours) * factor - int(theirs)) % standard.modulus for ours, theirs in zip(y, data, strict=True)
    ):
        raise SystemExit(f"the results of {standard.name}_{kernel} differ")
    return best_times(loops, seconds)


def main() -> None:
    version = archives.version_of(archives.from_npm("pqclean"))
    report = Report(
        __doc__, [f"PQClean's `clean` code from pqclean {version}, with `-O3 -march=native -flto`"]
    )
    table = SpeedTable("tpcc", "plain C")
    for standard in STANDARDS:
        for kernel in ("ntt", "inverse"):
            for target in ("native", "avx2"):
                if report.wants(case := f"ML-{standard.name.upper()} {kernel}, {target}"):
                    table.row(
                        case, f"mod:{standard.modulus}", *times(standard, kernel, target, report.seconds)
                    )
    print()


if __name__ == "__main__":
    main()
