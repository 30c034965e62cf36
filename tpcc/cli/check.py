"""tpcc check"""

from __future__ import annotations

import click

from tpcc.cli.shared_options import takes_request
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request


@click.command(short_help="Check sizes, asserts and rules.")
@takes_request
def check(request: Request) -> None:
    """Check the sizes, names, asserts and rules of FILE.

    No C is generated, so the options that shape it are accepted and have no effect.
    """
    from tpcc.kernel.range_text import family_text
    from tpcc.kernel.signature import Signature
    from tpcc.pipeline import chosen_kernels, read, warn_of_names, warn_of_ranges, whole_ranges
    from tpcc.plan.option_checks import check_interface

    program = read(request)
    kernels = chosen_kernels(request, program)
    # Of the options, only the dtype counts here.
    check_interface([kernel for kernel in kernels if kernel.is_operator], Options())
    warn_of_names(kernels)
    warn_of_ranges(kernels, request.options)
    ranges, lines = whole_ranges(request, program), []
    for kernel in kernels:
        sizes = f"{kernel.formula.rows} x {kernel.formula.cols}"
        if kernel.is_operator:
            sizes = Signature.of_definition(kernel, request.options).operator_summary
        line = f"{kernel.label}: {sizes}, {kernel.dtype.name}"
        if stream := kernel.stream:
            line += f", a stream that takes {stream.takes} and gives {stream.gives}"
        if kernel.any_size and kernel.name in ranges:
            line = f"{kernel.name}: {family_text(kernel.any_size)}, {kernel.dtype.name}"
        lines.append(line)
    # All the samples of a range give the same line.
    for line in dict.fromkeys(lines):
        click.echo(line)
    if program.book:
        from tpcc.syntax.rulebook.uses import reports

        for name, calls, choices in reports(program.book):
            click.echo(f"rule {name}: {_checked_text(calls, choices)}")
    click.echo("ok: 1 assert holds" if program.asserts == 1 else f"ok: {program.asserts} asserts hold")


def _checked_text(calls: int, choices: int) -> str:
    if not calls:
        return "not checked, as no kernel calls for it directly"
    text = "holds for 1 call" if calls == 1 else f"holds for {calls} calls"
    return text if choices == calls else f"{text}, with {choices} choices in all"
