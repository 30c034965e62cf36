"""tpcc check"""

from __future__ import annotations

import click

from tpcc.cli.shared_options import takes_request
from tpcc.kernel.request import Request


@click.command(short_help="Check sizes and asserts.")
@takes_request
def check(request: Request) -> None:
    """Check the sizes, names and asserts of FILE.

    No C is generated, so the options that shape it are accepted and have no effect.
    """
    from tpcc.pipeline import chosen_kernels, read, warn_of_names, warn_of_ranges

    program = read(request)
    kernels = chosen_kernels(request, program)
    warn_of_names(kernels)
    warn_of_ranges(kernels, request.options)
    for kernel in kernels:
        line = f"{kernel.label}: {kernel.formula.rows} x {kernel.formula.cols}, {kernel.dtype.name}"
        if stream := kernel.stream:
            line += f", a stream that takes {stream.takes} and gives {stream.gives}"
        click.echo(line)
    click.echo("ok: 1 assert holds" if program.asserts == 1 else f"ok: {program.asserts} asserts hold")
