"""Products of large integers, as examples/large_integers makes them, against GMP."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cffi
import numpy as np

from harness.peers import ROOT, built_library, package_version
from harness.report import Report, SpeedTable
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.timing import Loop, best_times, duration_text

# Its tables take eight times the memory at each level of its recursion.
LARGEST_BY_SHIFTS = 20
_ffi = cffi.FFI()
_ffi.cdef("""
    void *product_new(void);
    void product_multiply(void *plan, void *c, void *a, void *b);
    void __gmpn_mul_n(void *c, void *a, void *b, long limbs);
""")


def loops(bits: int, flags: str, *numbers: object) -> tuple[Loop, Loop]:
    """The example's and GMP's."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(ROOT / "examples/large_integers", Path(scratch, "example"))
        settings = [f"TPCC={sys.executable} -m tpcc", f"BITS={bits}", f"TPCC_FLAGS={flags}"]
        subprocess.run(["make", "--silent", "-j2", *settings], cwd=folder, check=True)
        objects = [folder / "product.o", *folder.glob("p?_digit.o")]
        command = ["cc", *objects, "-Wl,--no-as-needed", "-lgmp", "-lm"]
        library = built_library(_ffi, "product", command, "Debian's libgmp-dev, or its like")
    plan = library.product_new()

    def ours(calls: int) -> None:
        for _ in range(calls):
            library.product_multiply(plan, *numbers)

    def theirs(calls: int) -> None:
        for _ in range(calls):
            library.__gmpn_mul_n(*numbers, bits // 64)

    return ours, theirs


def main() -> None:
    report = Report(__doc__, [f"GMP {package_version('libgmp-dev')}, `mpn_mul_n`"])
    table = SpeedTable("tpcc", "GMP", "with `schonhage`")
    for power in (power for power in range(16, 27, 2) if report.wants(f"2^{power}")):
        a, b, c = (
            np.random.default_rng(i).integers(2**64, size=n << power - 6, dtype=np.uint64)
            for i, n in enumerate((1, 1, 2))
        )
        numbers = [*map(from_buffer, (c, a, b))]
        contenders = [*loops(1 << power, "", *numbers)]
        if power <= LARGEST_BY_SHIFTS:
            contenders.append(loops(1 << power, "--algorithm schonhage", *numbers)[0])
        results = set()
        for loop in contenders:
            c[:] = 0
            loop(1)
            results.add(c.tobytes())
        if len(results) > 1:
            raise SystemExit(f"the products of 2^{power} bits differ")
        ours, theirs, *by_shifts = best_times(contenders, report.seconds)
        table.row(f"2^{power} bits", "integer", ours, theirs, duration_text(*by_shifts) if by_shifts else "")
    table.summarize()


if __name__ == "__main__":
    main()
