"""tpcc sweep"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from tpcc.cli.interrupts import Interrupts
from tpcc.cli.shared_options import (
    Command,
    assignments,
    default_stem,
    known_algorithm,
    known_cpu,
    known_dtype,
    known_target,
    origin_of,
)
from tpcc.kernel.options import OPTIMIZE_CHOICES, SAMPLE_NAMES, Options
from tpcc.kernel.request import Request

_Convert = Callable[[click.Context, click.Parameter, str], object]


def split_values(text: str) -> list[str]:
    """Splits at the commas outside brackets and quotes. So `[1,2],F(4)` gives `[1,2]` and `F(4)`."""
    values, depth, quoted = [""], 0, False
    for character in text:
        if character == '"':
            quoted = not quoted
        elif character in "([" and not quoted:
            depth += 1
        elif character in ")]" and not quoted:
            depth -= 1
        if character == "," and depth <= 0 and not quoted:
            values.append("")
        else:
            values[-1] += character
    if not all(value.strip() for value in values):
        raise click.BadParameter(f"{text!r} has an empty value")
    return [value.strip() for value in values]


def _list_option(
    name: str, kind: _Convert | click.ParamType[Any], help_text: str, optional: bool = False
) -> Callable[[Command], Command]:
    """With `optional`, the word `default` stands for leaving the option out."""

    def converted(context: click.Context, option: click.Parameter, text: str) -> object:
        if optional and text == "default":
            return None
        if isinstance(kind, click.ParamType):
            return kind.convert(text, option, context)
        return kind(context, option, text)

    def values(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[object]:
        return [converted(context, option, value) for text in texts for value in split_values(text)]

    return click.option(name, metavar="LIST", multiple=True, callback=values, help=help_text)


_SECONDS = click.FloatRange(min=0, max=10**6)


@click.command(short_help="Time every combination of some settings.")
@click.argument("file", required=False)
@click.option("-e", "formula", metavar="FORMULA", help="Take this text in place of a file.")
@click.option(
    "-D", "defines", metavar="NAME=LIST", multiple=True, callback=assignments, help="Values for a definition."
)
@_list_option("--target", known_target, "Targets. By default native.")
@_list_option("--cpu", known_cpu, "CPU profiles to plan for: names or files.", optional=True)
@_list_option("--dtype", known_dtype, "Element types.", optional=True)
@_list_option(
    "--algorithm",
    known_algorithm,
    "Algorithms or rules to pin. a+b allows either; default allows all, the file's rules too.",
    optional=True,
)
@_list_option("--radix", click.IntRange(min=2), "Radices to pin; default pins none.", optional=True)
@_list_option("--optimize", click.Choice(OPTIMIZE_CHOICES), "speed, size or both.")
@_list_option("--threads", click.IntRange(min=1), "Numbers of OpenMP threads.")
@_list_option("--tables", click.Choice(["auto", "const"]), "auto, const or both.")
@_list_option("--layout", click.Choice(["interleaved", "split"]), "interleaved, split or both.")
@_list_option("--x-type", click.Choice(SAMPLE_NAMES), "Types that x holds.", optional=True)
@_list_option("--y-type", click.Choice(SAMPLE_NAMES), "Types that y holds.", optional=True)
@_list_option("--ranks", click.IntRange(min=1), "Numbers of MPI ranks; default is no MPI.", optional=True)
@_list_option("--budget", _SECONDS, "Seconds to tune each point; 0, the default, takes the default plan.")
@click.option("--in-place", is_flag=True, help="Compile kernels that allow y == x.")
@click.option(
    "--batch", is_flag=True, help="Also build, verify and time NAME_batch, and tune it with --budget."
)
@click.option("--push", is_flag=True, help="Also build and verify a stream's NAME_push and NAME_flush.")
@click.option("--as-written", is_flag=True, help="Give each factor that computes a pass of its own.")
@click.option("--name", metavar="NAME", help="Name a bare formula's kernel.")
@click.option("--prefix", metavar="TEXT", default="", help="Put this before every kernel's name.")
@click.option("--kernel", metavar="NAME", help="Take only this one of the file's kernels.")
@click.option(
    "-o", "--output", metavar="OUT.csv", help="The results. By default NAME.sweep.csv, after the input."
)
@click.option(
    "--keep", metavar="DIR", help="Also write each point's plan and C there, and name them in its row."
)
@click.option("--plot", metavar="OUT.png", help="Draw the results, as .png, .svg or .pdf.")
@click.option("--x", "--x-axis", "x", metavar="SETTING", help="The plot's x axis. By default the size.")
@click.option(
    "--y",
    "--y-axis",
    "y",
    type=click.Choice(["speed", "time"]),
    default="speed",
    help="The plot's y axis. By default speed.",
)
@click.option(
    "--color", "--colour", "color", metavar="SETTING", help="A colour for each value of this setting."
)
@click.option("--marker", metavar="SETTING", help="A marker, or a hatching of bars, for each value.")
@click.option("--panel", metavar="SETTING", help="A panel for each value.")
@click.option(
    "--baseline",
    metavar="SETTING=VALUE",
    multiple=True,
    help="Plot relative to this, such as algorithm=default.",
)
@_list_option("--best", click.STRING, "Plot only the fastest value of these settings.")
@click.option("--title", metavar="TEXT", help="The plot's title; '' for none.")
@click.option(
    "--width", metavar="INCHES", type=float, help="The plot's width. By default 3.4, or 7 with panels."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run the points on this Dask scheduler's workers.")
@click.option("--seed", metavar="N", type=int, default=0, help="The seed for tuning.")
@click.option("--seconds", metavar="S", type=_SECONDS, default=0.3, help="How long to time each kernel.")
@click.option(
    "--timeout", metavar="S", type=_SECONDS, default=600, help="The limit for a point, tuning aside."
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
def sweep(**values: Any) -> None:
    """Build, verify and time the kernels of FILE at every combination of the listed values.

    A LIST is values between commas. Each row goes to the CSV file as soon as it is known, and a point that
    fails gets a row with the cause. The same command goes on where an earlier run stopped. So a finished
    sweep can be drawn again with other options, and nothing is timed again. A SETTING is a name from -D or an
    option's name, such as N or algorithm.

    \b
      tpcc sweep -e 'F(N)' -D N=64,256,1024 --target scalar,native -o results.csv
      tpcc sweep -e 'F(N)' -D N=64,256 --radix default,4 --plot speed.pdf --baseline radix=default
    """
    with Interrupts():
        _sweep(values)


def _sweep(values: dict[str, Any]) -> None:
    from tpcc.errors import Error
    from tpcc.search.plot.options import PlotOptions, parsed_baseline
    from tpcc.search.sweeper import Sweep, run_sweep
    from tpcc.search.verdicts import winner_lines

    if values["output"] == "-":
        raise click.UsageError("-o takes the name of a file, which a later run goes on with")
    origin = origin_of(values["file"], values["formula"])
    kernel_naming = {key: values[key] for key in ("name", "prefix", "kernel")}
    swept_options = (
        "target",
        "cpu",
        "dtype",
        "algorithm",
        "radix",
        "optimize",
        "threads",
        "tables",
        "layout",
        "x_type",
        "y_type",
        "ranks",
        "budget",
    )
    output = Path(values["output"] or f"{default_stem(origin, values['name'])}.sweep.csv")
    flags = {key: values[key] for key in ("in_place", "batch", "push", "as_written")}
    request = Request(origin, Options(**flags), **kernel_naming)
    plot_options = PlotOptions(
        baseline=parsed_baseline(values["baseline"]),
        best=tuple(values["best"]),
        **{key: values[key] for key in ("x", "y", "color", "marker", "panel", "title", "width")},
    )
    defines = {name: split_values(text) for name, text in values["defines"].items()}
    option_values = {name: values[name] for name in swept_options if values[name]}
    job = Sweep(
        request,
        defines,
        option_values,
        output,
        Path(values["plot"]) if values["plot"] else None,
        keep=Path(values["keep"]) if values["keep"] else None,
        plot_options=plot_options,
        progress=(lambda _: None) if values["quiet"] else partial(click.echo, err=True),
        warn=lambda text: click.echo(f"warning: {text}", err=True),
        **{key: values[key] for key in ("scheduler", "seed", "seconds", "timeout")},
    )
    rows = run_sweep(job)
    for line in winner_lines(rows, job.varied):
        click.echo(line)
    failures = [row for row in rows if row["status"] != "ok"]
    failed = f"; {len(failures)} failed" if failures else ""
    click.echo(f"{output} has this sweep's {len(rows)} rows{failed}")
    has_unmeasured_points = len({row["point"] for row in rows}) < len(job.points())
    if has_unmeasured_points:
        # `run_sweep` has warned of them already.
        raise click.exceptions.Exit(1)
    if len(failures) == len(rows):
        raise Error(f"every point failed, the first because {failures[0]['cause']}")
