"""Each power of two's share of the bound that its instructions and the vector pipes set.

The bound is the time that the additions, multiplications and shuffles would take if they kept all the pipes
busy, or else the multipliers, whichever is longer. Both rates are timed in the same rounds. A narrower
register counts by its width. Loads, stores and caches are taken to cost nothing.
"""

from math import prod

from harness.peak import peak_loop
from harness.race import Race
from harness.report import Report, Table
from tpcc.ir.graph import ADDITIONS, MULTIPLICATIONS
from tpcc.ir.program import Program
from tpcc.runtime.timing import duration_text

DTYPES = {"complex128": "double", "complex64": "float"}


def lane_operations(program: Program) -> tuple[int, int]:
    """On any pipe, and on the multipliers."""
    total = products = 0
    for pass_, body in program.bodies.items():
        segments = program.segments[pass_]
        lanes = prod(segments.counts) * segments.register.lanes
        joins = sum(len(move.runs) - 1 for move in body.details("load", "store"))
        total += lanes * (joins + len(body.details(*ADDITIONS, "mul", "neg", "shuffle", "permute")))
        products += lanes * len(body.details(*MULTIPLICATIONS))
    return total, products


def main() -> None:
    report = Report(__doc__)
    table = Table("case", "dtype", "time", "bound", "share")
    for dtype, c_scalar in DTYPES.items():
        (mixed, counted), (fused, _) = peak_loop(c_scalar, with_additions=True), peak_loop(c_scalar)
        for formula in (f"F(2^{k})" for k in range(4, 21)):
            if report.wants(formula, dtype):
                race = Race(formula, dtype)
                total, products = lane_operations(race.add_kernel().derivation.program)
                times = race.run(report.seconds, mixed=mixed, fused=fused)
                bound = max(total * times["mixed"], products * times["fused"]) / (counted / 2)
                ours = times["tpcc"]
                table.row(
                    f"`{formula}`", dtype, duration_text(ours), duration_text(bound), f"{bound / ours:.0%}"
                )
    print()


if __name__ == "__main__":
    main()
