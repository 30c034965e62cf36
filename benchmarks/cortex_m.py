"""The dsp32 target against CMSIS-DSP on Cortex-M cores: instructions, flash and error.

Instructions are counted in an emulator, and not timed.
"""

from harness import cmsis, cortex_m
from harness.counted import SIZES, Work, data, error, print_mean
from harness.report import Report, Table
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate

WORKS = (
    Work("M4F", "F", "complex64", "float32"),
    Work("M4F", "RDFT", "float32", "float32"),
    Work("M4F", "IRDFT", "float32", "float32"),
    Work("M0", "F", "cq15", "int16"),
    Work("M0", "F", "cq31", "int32"),
    Work("M0", "RDFT", "q15", "int16"),
    Work("M0", "RDFT", "q31", "int32"),
)


def compare(work: Work, report: Report) -> None:
    columns = (
        "instructions",
        "CMSIS-DSP's",
        "ratio",
        "flash",
        "CMSIS-DSP's",
        "work",
        "stack",
        "error",
        "CMSIS-DSP's",
    )
    table, ratios = Table(f"{work.dtype} on the {work.core}", *columns), []
    for n in (n for n in SIZES if report.wants(f"{work.transform}({n})", work.dtype)):
        text, (x, exact) = work.text(n), data(work, n)
        translation = translate(Request(text, Options("dsp32", tables="const"), work.dtype))
        ours = cortex_m.of_kernel(work.core, translation, x.tobytes())
        if (own_error := error(ours.y, exact, work)) > 2:
            raise SystemExit(f"{text} is wrong in {work.dtype}")
        theirs = min(cmsis.builds(work.core, n, work.dtype, x.tobytes(), work.transform == "IRDFT"))
        # Its real transforms have layouts of their own.
        peer_error = f"{error(theirs.x, exact, work):.2f}" if work.transform == "F" else ""
        ratios.append(theirs.instructions / ours.instructions)
        counts = f"{ours.instructions:,}", f"{theirs.instructions:,}", f"{ratios[-1]:.2f}×"
        sizes = ours.flash, theirs.flash, translation.signatures[0].work_bytes, ours.stack
        table.row(f"`{text}`", *counts, *(f"{size:,}" for size in sizes), f"{own_error:.2f}", peer_error)
    print_mean(ratios)


if __name__ == "__main__":
    own = f"{cortex_m.COMPILER} {cortex_m.version()}; tpcc's C has `--tables const` and `-O2`"
    conditions = Report(__doc__, [own, cmsis.description()])
    for each in WORKS:
        compare(each, conditions)
    print()
