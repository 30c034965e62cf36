"""tpcc explain"""

from __future__ import annotations

from pathlib import Path

import click

from tpcc.cli.progress import translated
from tpcc.cli.shared_options import takes_request
from tpcc.kernel.request import Request


@click.command(short_help="Show the derivation, the passes and the costs.")
@takes_request
@click.option(
    "--format", "form", type=click.Choice(["text", "latex", "json"]), default="text", show_default=True
)
@click.option("--plot", metavar="OUT.png", help="Draw the factors' sparsity, as .png, .svg or .pdf.")
@click.option("--stages", is_flag=True, help="Print the program after each stage of lowering instead.")
def explain(request: Request, form: str, plot: str | None, stages: bool) -> None:
    """Show the rules applied to each kernel of FILE, its final formula, passes, operations and memory."""
    from tpcc.report import explanation, explanation_json, explanation_latex, sparsity_plot
    from tpcc.report.output_files import write_together

    picture_format = Path(plot or "").suffix.lower().removeprefix(".")
    if plot is not None and picture_format not in sparsity_plot.FORMATS:
        raise click.UsageError("--plot takes a file name that ends in .png, .svg or .pdf")
    if stages and form != "text":
        raise click.UsageError("--stages prints text only")
    translation = translated(request)
    if plot is not None:
        picture = sparsity_plot.plot(translation.codes, translation.signatures, picture_format)
        write_together([(Path(plot), picture)], translation.inputs)
    if stages:
        click.echo("\n".join(explanation.as_stages(translation)).rstrip())
        return
    writers = {
        "text": explanation.as_text,
        "latex": explanation_latex.as_latex,
        "json": explanation_json.as_json,
    }
    click.echo(writers[form](translation))
