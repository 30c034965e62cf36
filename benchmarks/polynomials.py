"""Polynomial products modulo a prime against FLINT."""

import flint
import numpy as np

from harness.race import Race
from harness.report import Report, SpeedTable
from tpcc.runtime.timing import best_times

MERSENNE = 2**31 - 1


def product_times(terms: int, modulus: int, seconds: float) -> dict[str, float]:
    """Neither factor is prepared. The conversion to and from FLINT's type is not timed."""
    race = Race(f"param h[{terms}]; Conv(h, {terms})", f"mod:{modulus}")
    race.add_kernel()
    a, b = (flint.nmod_poly(values.tolist(), modulus) for values in (race.params["h"], race.x))

    def loop(calls: int) -> None:
        for _ in range(calls):
            a * b

    race.add_loop("FLINT", loop, lambda: np.array([int(c) for c in (a * b).coeffs()]))
    return race.run(seconds)


def call_overhead() -> float:
    """What Python adds to each of FLINT's products."""
    one = flint.nmod_poly([1], MERSENNE)
    return best_times([lambda calls: [one * one for _ in range(calls)]], 0.05)[0]


def products(report: Report) -> None:
    overhead = call_overhead()
    for modulus in (998244353, MERSENNE):
        table, dtype = SpeedTable("tpcc", "FLINT"), f"mod:{modulus}"
        for terms in (64, 256, 1024, 4096, 16384, 65536):
            if report.wants(f"{terms} terms", dtype):
                ours, theirs = product_times(terms, modulus, report.seconds).values()
                table.row(f"{terms} terms", dtype, ours, theirs - overhead)
        table.summarize()


if __name__ == "__main__":
    conditions = Report(
        __doc__, [f"python-flint {flint.__version__}, `nmod_poly`, less the time of a Python call"]
    )
    products(conditions)
