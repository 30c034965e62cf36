"""The helium and neon targets against CMSIS-DSP's Helium and NEON code.

Instructions are counted in an emulator, and not timed.
"""

from harness import cmsis, traced
from harness.counted import CALLER, SIZES, Work, data, error, print_mean
from harness.report import Report, Table
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate

WORKS = [
    Work(target, *kind)
    for target in ("helium", "neon")
    for kind in (
        ("F", "complex64", "float32"),
        ("RDFT", "float32", "float32"),
        ("IRDFT", "float32", "float32"),
        ("F", "cq15", "int16"),
        ("RDFT", "q15", "int16"),
    )
]


def compare(work: Work, report: Report) -> None:
    columns = "with gcc", "with clang", "CMSIS-DSP's best", "ratio", "error", "CMSIS-DSP's"
    table, target = Table(f"{work.dtype} on {work.core}", *columns), work.core
    ratios, with_gcc = [], []
    for n in (n for n in SIZES if report.wants(f"{work.transform}({n})", work.dtype, target)):
        text, (x, exact) = work.text(n), data(work, n)
        source = translate(Request(text, Options(target, tables="const"), work.dtype)).source + CALLER
        ours = [
            traced.of_program(target, [*c, "-O2"], source, x.tobytes())
            for c in traced.compilers(target).values()
        ]
        if (own_error := max(error(each.y, exact, work) for each in ours)) > 2:
            raise SystemExit(f"{text} is wrong in {work.dtype}")
        theirs = min(cmsis.vector_builds(target, n, work.dtype, x.tobytes(), work.transform == "IRDFT"))
        # Its real transforms have layouts of their own.
        result = theirs.x if target == "helium" else theirs.y
        peer_error = f"{error(result, exact, work):.2f}" if work.transform == "F" else ""
        ratios.append(theirs.instructions / min(ours).instructions)
        with_gcc.append(theirs.instructions / ours[0].instructions)
        counts = (f"{each.instructions:,}" for each in (*ours, theirs))
        table.row(f"`{text}`", *counts, f"{ratios[-1]:.2f}×", f"{own_error:.2f}", peer_error)
    print_mean(ratios)
    print_mean(with_gcc, " with tpcc's C built by gcc")


if __name__ == "__main__":
    own = f"Both are built by {traced.versions('helium')}; tpcc's C has `--tables const` and `-O2`"
    conditions = Report(__doc__, [own, cmsis.description()])
    for each in WORKS:
        compare(each, conditions)
    print()
