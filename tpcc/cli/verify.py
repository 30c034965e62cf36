"""tpcc verify"""

from __future__ import annotations

import click

from tpcc.cli.progress import translated
from tpcc.cli.shared_options import takes_request
from tpcc.errors import Error
from tpcc.kernel.request import Request


@click.command(short_help="Build the C and compare it with the formula's meaning.")
@takes_request
@click.option("--seed", metavar="N", type=click.IntRange(min=0), default=0, help="Draw other random data.")
def verify(request: Request, seed: int) -> None:
    """Build the kernels of FILE, run them on random data and print each one's error.

    The reference is the formula's meaning in a higher precision, or exactly under mod:P. A kernel also
    fails if it changes x or a param, leaves part of y unwritten, or writes outside its buffers. A target that
    this CPU lacks runs under its emulator, wasm under Node, and --ranks under mpirun. A family over a range
    is verified at a spread of sizes.
    """
    from tpcc.runtime import verification
    from tpcc.runtime.library import load
    from tpcc.runtime.spread import spread, verified_sizes

    translation = translated(request)
    kernels = load(translation.signatures, translation.source, translation.header, emulates=True)
    failed = []
    for code, kernel in spread(translation, kernels, lambda sizes: verified_sizes(sizes, seed)):
        verdict = verification.verify(code, kernel, seed)
        signature = kernel.signature
        outcome = "ok" if verdict.passed else "FAILED"
        click.echo(
            f"{signature.label} ({signature.dtype.name}, {signature.target}): {outcome}, {verdict.summary}"
        )
        if not verdict.passed:
            failed.append(code.definition)
    if failed:
        raise Error(
            f"verification failed for {', '.join(kernel.label for kernel in failed)}", failed[0].place
        )
