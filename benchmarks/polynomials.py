"""Polynomial products modulo a prime, against the faster of FLINT and NTL."""

from functools import cache
from typing import Any

import cffi
import flint
import numpy as np

from harness.peers import ROOT, built_library, package_version
from harness.race import Race
from harness.report import Report, SpeedTable
from tpcc.runtime.entries import from_buffer
from tpcc.runtime.timing import best_times, duration_text

# The first 50-bit prime has roots of unity for transforms, and the second has none.
MODULI = ("998244353", "2^31-1", "2^50-18*2^22+1", "2^50-27", "2^64-2^32+1")
BY_SHIFTS = MODULI[2], MODULI[4]
_ffi = cffi.FFI()
_ffi.cdef("""
    void peer_plan(uint64_t modulus, long terms, void *left, void *right);
    void peer_repeat(size_t calls);
    uint64_t peer_coefficient(long i);
""")


@cache
def ntl() -> Any:
    command = ["g++", "-O2", ROOT / "benchmarks/harness/ntl.cpp", "-lntl", "-lgmp"]
    return built_library(_ffi, "ntl", command, "Debian's g++ and libntl-dev, or their like")


def product_times(terms: int, text: str, seconds: float) -> dict[str, float]:
    """Neither factor is prepared. The conversions to and from the peers' types are not timed."""
    race = Race(f"param h[{terms}]; Conv(h, {terms})", f"mod:{text}")
    modulus = race.add_kernel().signature.dtype.modulus or 0
    if text in BY_SHIFTS:
        race.add_kernel("schonhage", algorithm="schonhage")
    factors = [values.astype(np.uint64) for values in (race.params["h"], race.x)]
    a, b = (flint.nmod_poly(values.tolist(), modulus) for values in factors)

    def loop(calls: int) -> None:
        for _ in range(calls):
            a * b

    race.add_loop("FLINT", loop, lambda: np.array([int(c) for c in (a * b).coeffs()], object))
    ntl().peer_plan(modulus, terms, *map(from_buffer, factors))
    race.add_loop(
        "NTL", ntl().peer_repeat, lambda: np.array([*map(ntl().peer_coefficient, range(2 * terms))], object)
    )
    return race.run(seconds)


def call_overhead() -> float:
    """What Python adds to each of FLINT's products."""
    one = flint.nmod_poly([1], 3)
    return best_times([lambda calls: [one * one for _ in range(calls)]], 0.05)[0]


def products(report: Report) -> None:
    overhead = call_overhead()
    for text in MODULI:
        table, dtype = SpeedTable("tpcc", "the faster peer", "which", "with `schonhage`"), f"mod:{text}"
        for terms in (64, 256, 1024, 4096, 16384, 65536):
            if report.wants(f"{terms} terms", dtype):
                times = product_times(terms, text, report.seconds)
                theirs, peer = min((times["FLINT"] - overhead, "FLINT"), (times["NTL"], "NTL"))
                by_shifts = duration_text(times["schonhage"]) if text in BY_SHIFTS else ""
                table.row(f"{terms} terms", dtype, times["tpcc"], theirs, peer, by_shifts)
        table.summarize()


if __name__ == "__main__":
    peers = [
        f"python-flint {flint.__version__}, `nmod_poly`, less the time of a Python call",
        f"NTL {package_version('libntl-dev')}: `zz_pX`, told of any roots of unity; `ZZ_pX` if too wide",
    ]
    products(Report(__doc__, peers))
