"""tpcc show"""

from __future__ import annotations

from dataclasses import replace

import click

from tpcc.cli.shared_options import takes_request
from tpcc.errors import Error
from tpcc.kernel.request import Request

# Of a family over a range, this size is shown unless the range starts later.
_SHOWN_MEMBER = 4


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
    from tpcc.pipeline import chosen_kernels, read, whole_ranges
    from tpcc.report import matrix

    script = read(request)
    chosen, ranges = chosen_kernels(request, script), whole_ranges(request, script)
    by_label = {}
    for kernel in chosen:
        if family := ranges.get(kernel.name):
            member = family.member(max(_SHOWN_MEMBER, family.any_size.sizes[0]))
            kernel = replace(member, name=kernel.name)
        by_label[kernel.label] = kernel
    kernels = list(map(matrix.as_matrix_kernel, by_label.values()))
    if not kernels:
        raise Error("the input has no kernel", hint="write a formula, such as: F(4)")
    if form == "csv" and len(kernels) > 1:
        raise Error("a CSV file holds one matrix", hint=f"pick one, as in --kernel '{kernels[0].label}'")
    spelled = {"text": matrix.as_text, "latex": matrix.as_latex, "csv": matrix.as_csv}[form]
    click.echo("\n\n".join(spelled(kernel, size) for kernel in kernels))
    if member_of_range := next((kernel for kernel in kernels if kernel.name in ranges), None):
        click.echo(f"--kernel '{member_of_range.name}[N]' shows another size.", err=True)
    if any(max(kernel.formula.shape) > size for kernel in kernels):
        click.echo(f"This is cut short at {size} rows and columns; --size shows more.", err=True)
