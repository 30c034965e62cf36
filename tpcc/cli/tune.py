"""tpcc tune"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from time import monotonic, process_time
from typing import TYPE_CHECKING

import click

from tpcc.cli.interrupts import Interrupts
from tpcc.cli.shared_options import default_stem, refuse_folder, takes_request_without_plan
from tpcc.kernel.request import Request

if TYPE_CHECKING:
    from tpcc.pipeline import Translation

# The process's CPU time so far is our estimate of how long Python took to start. It is capped at this many
# seconds, since another program may call this command after long work of its own.
_LONGEST_START_UP = 1.0


@click.command(short_help="Search for the fastest plan, and write its C.")
@takes_request_without_plan
@click.option(
    "-o",
    "--output",
    metavar="OUT.c",
    help="The source file; the header goes beside it. - prints one self-contained file. "
    "By default both are named after the input.",
)
@click.option("--plan", metavar="OUT.json", help="The plan file to write. By default OUT.plan.json.")
@click.option(
    "--budget",
    metavar="S",
    type=click.FloatRange(min=0, min_open=True),
    default=30,
    show_default=True,
    help="Seconds for the whole command.",
)
@click.option("--seed", metavar="N", type=int, default=0, help="Search in another order.")
@click.option(
    "-j",
    "--jobs",
    metavar="N",
    type=click.IntRange(1, 256),
    help="Builds at once. By default one a core, up to 8.",
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
def tune(
    request: Request,
    output: str | None,
    plan: str | None,
    budget: float,
    seed: int,
    jobs: int | None,
    quiet: bool,
) -> None:
    """Build, verify and time many plans for the kernels of FILE, and write the fastest C and its plan.

    `tpcc compile --plan` gives the same C again. Ctrl-C or SIGTERM ends the search, and writes the best
    so far.
    """
    # Python's own start counts against the budget.
    started = monotonic() - min(process_time(), _LONGEST_START_UP)
    with Interrupts() as interrupts:
        from tpcc.report.output_files import check_paths, write_together
        from tpcc.search.tile_space import ARRANGEMENT_WORDS
        from tpcc.search.tuner import Settings, tune_request

        refuse_folder(output)
        stem = default_stem(request.origin, request.name)
        source = Path(output if output and output != "-" else f"{stem}.c")
        plan_path = Path(plan) if plan else source.with_suffix(".plan.json")
        paths = [plan_path] if output == "-" else [plan_path, source, source.with_suffix(".h")]

        def check(default_plan: Translation) -> None:
            check_paths(paths, default_plan.inputs)

        # A bad path fails at once. `check` looks again before the search, when the input files are known.
        check_paths(paths, [])
        progress = None if quiet else partial(click.echo, err=True)
        settings = Settings(budget, seed, jobs, plan_path.name, progress)
        # Once the search has ended, a signal waits until the files are written.
        tuning = tune_request(request, settings, started=started, check=check, searched=interrupts.defer)
        translation = tuning.translation
        contents = [text.encode() for text in (tuning.plan, translation.source, translation.header)]
        # With -o -, `paths` has only the plan, so the C is not written.
        write_together(list(zip(paths, contents, strict=False)), translation.inputs)
        if output == "-":
            click.echo(translation.source.encode(), nl=False)
        # The samples of a family over a range have one outcome.
        for outcome in {each.kernel: each for each in tuning.outcomes}.values():
            click.echo(f"{outcome.kernel}: {outcome.summary}", err=output == "-")
            for arrangement, tile in outcome.tiles.items():
                click.echo(f"  on {ARRANGEMENT_WORDS[arrangement]}: {tile.summary}", err=output == "-")
        click.echo(f"wrote {', '.join(map(str, paths))}", err=output == "-")
