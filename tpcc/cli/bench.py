"""tpcc bench"""

from __future__ import annotations

import click

from tpcc.cli.progress import translated
from tpcc.cli.shared_options import takes_request
from tpcc.cli.table import echo_table
from tpcc.errors import Error
from tpcc.kernel.request import Request


@click.command(short_help="Time the kernels.")
@takes_request
@click.option(
    "--seconds",
    metavar="S",
    type=click.FloatRange(min=0, max=3600),
    default=0.3,
    show_default=True,
    help="How long to time each kernel.",
)
def bench(request: Request, seconds: float) -> None:
    """Verify the kernels of FILE, then time them in a C loop.

    The time is that of one call in the quickest round. The rate counts the operations of the emitted code.
    """
    from tpcc.kernel.definition import label
    from tpcc.runtime.library import load
    from tpcc.runtime.spread import spread, timed_sizes
    from tpcc.runtime.timing import duration_text, time_kernel
    from tpcc.runtime.verification import verify

    translation = translated(request)
    kernels = load(translation.signatures, translation.source, translation.header)
    rows = [["kernel", "shape", "dtype", "target", "time", "Gop/s"]]
    for code, kernel in spread(translation, kernels, timed_sizes):
        signature = kernel.signature
        verdict = verify(code, kernel)
        if not verdict.passed:
            raise Error(
                f"verification failed for {signature.label}: {verdict.summary}", code.definition.place
            )
        facts = [signature.sizes, signature.dtype.name, signature.target]
        time = time_kernel(kernel, seconds)
        # The operations of a family over a range are chosen by its `init`, so they are not known here.
        rate = "" if signature.any_size else f"{(code.adds + code.muls) / time / 1e9:.1f}"
        rows.append([signature.label, *facts, duration_text(time), rate])
        if signature.can_prepare:
            time = time_kernel(kernel, seconds, prepared=True)
            prepared = label(f"{signature.name}_prepared", signature.member)
            rows.append([prepared, *facts, duration_text(time), ""])
    echo_table(rows)
