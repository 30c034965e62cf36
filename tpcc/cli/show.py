"""tpcc show"""

from __future__ import annotations

import click

from tpcc.cli.shared_options import takes_request
from tpcc.errors import Error
from tpcc.kernel.request import Request


@click.command(short_help="Print a kernel's matrix.")
@takes_request
@click.option("--format", "form", type=click.Choice(["text", "latex", "csv"]), default="text")
@click.option(
    "--size",
    metavar="N",
    type=click.IntRange(1, 1024),
    default=16,
    help="The most rows and columns to print.",
)
def show(request: Request, form: str, size: int) -> None:
    """Print the matrix of each kernel of FILE, with exact entries where it finds them."""
    from tpcc.pipeline import chosen_kernels, read
    from tpcc.report import matrix

    kernels = list(map(matrix.as_matrix_kernel, chosen_kernels(request, read(request))))
    if not kernels:
        raise Error("the input has no kernel", hint="write a formula, such as: F(4)")
    if form == "csv" and len(kernels) > 1:
        raise Error("a CSV file holds one matrix", hint=f"pick one, as in --kernel '{kernels[0].label}'")
    spelled = {"text": matrix.as_text, "latex": matrix.as_latex, "csv": matrix.as_csv}[form]
    click.echo("\n\n".join(spelled(kernel, size) for kernel in kernels))
    if any(max(kernel.formula.shape) > size for kernel in kernels):
        click.echo(f"This is cut short at {size} rows and columns; --size shows more.", err=True)
