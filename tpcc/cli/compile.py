"""tpcc compile"""

from __future__ import annotations

from pathlib import Path

import click

from tpcc.cli.progress import translated
from tpcc.cli.shared_options import default_stem, refuse_folder, takes_request
from tpcc.kernel.request import Request


@click.command("compile", short_help="Write a C source file and its header.")
@takes_request
@click.option(
    "-o",
    "--output",
    metavar="OUT.c",
    help="The source file; the header goes beside it. - prints one self-contained file. "
    "By default both are named after the input, in the current folder.",
)
@click.option("--depfile", metavar="OUT.d", help="Also write a Make rule that names every file read.")
def compile_command(request: Request, output: str | None, depfile: str | None) -> None:
    """Write the kernels of FILE as C: a source file and a header, both or neither.

    FILE may be - for standard input. No C compiler is needed.
    """
    from tpcc.report.output_files import write_together

    if output == "-" and depfile is not None:
        raise click.UsageError("--depfile needs output files, not -o -")
    refuse_folder(output)
    translation = translated(request)
    if output == "-":
        click.echo(translation.source.encode(), nl=False)
        return
    source = Path(output or f"{default_stem(request.origin, request.name)}.c")
    header = source.with_suffix(".h")
    outputs = [(source, translation.source.encode()), (header, translation.header.encode())]
    if depfile is None:
        write_together(outputs, translation.inputs)
        return
    from tpcc.cli.depfile import Depfile

    dependencies = Depfile(Path(depfile))
    formula = request.origin if isinstance(request.origin, Path) else None
    rules = dependencies.rules([source, header], translation.inputs, formula)
    write_together([*outputs, (dependencies.path, rules)], translation.inputs)
    dependencies.make_links()
    for warning in dependencies.warnings:
        click.echo(f"warning: {warning}", err=True)
