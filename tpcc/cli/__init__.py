"""The `tpcc` command. A command imports the compiler only when it runs, so that `--help` is quick."""

from __future__ import annotations

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

import click

from tpcc.cli.bench import bench
from tpcc.cli.calibrate import calibrate
from tpcc.cli.check import check
from tpcc.cli.compile import compile_command
from tpcc.cli.explain import explain
from tpcc.cli.fftw import fftw
from tpcc.cli.interrupts import Interrupted
from tpcc.cli.listing import list_command
from tpcc.cli.run import run
from tpcc.cli.show import show
from tpcc.cli.sweep import sweep
from tpcc.cli.tune import tune
from tpcc.cli.verify import verify
from tpcc.errors import Error, UsageFault
from tpcc.garbage import collected_seldom
from tpcc.version import VERSION


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> object:
        try:
            return super().invoke(context)
        except UsageFault as problem:
            name = str(context.invoked_subcommand)
            own_context = click.Context(self.commands[name], context, name)
            message = f"{problem.cause}; {problem.hint}" if problem.hint else problem.cause
            raise click.UsageError(message, own_context) from None


@click.group(
    cls=_Commands,
    commands=[
        compile_command,
        check,
        show,
        verify,
        explain,
        run,
        bench,
        tune,
        sweep,
        calibrate,
        fftw,
        list_command,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="tpcc")
def tpcc() -> None:
    """Compile tensor-product formulas to fast C.

    \b
      tpcc compile -e 'F(1024)' --name fft -o fft.c
      tpcc verify fft.tp --dtype complex64

    The targets xmp and dsp32 are portable C in the style of the Cray X-MP and the AT&T DSP32, not code for
    those machines.
    """


@collected_seldom()
def main(arguments: Sequence[str] | None = None) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Formulas have ⊗ in them, whatever the locale.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # This saves the time that Python, as it exits, would spend looking through all the objects for cycles.
    atexit.register(gc.freeze)
    try:
        status = tpcc.main(arguments, prog_name="tpcc", standalone_mode=False)
    except click.ClickException as problem:
        problem.show()
        status = problem.exit_code
    except (click.Abort, KeyboardInterrupt, Interrupted) as problem:
        with suppress(OSError):  # After SIGHUP there may be no terminal.
            click.echo("interrupted", err=True)
        number = problem.signal_number if isinstance(problem, Interrupted) else signal.SIGINT
        # As a shell reports a command that a signal has ended.
        status = 128 + number
    except Exception as problem:
        if os.environ.get("TPCC_TRACEBACK"):
            raise
        click.echo(str(_as_error(problem)), err=True)
        status = 1
    flush_output()
    sys.exit(status or 0)


def _as_error(problem: Exception) -> Error:
    if isinstance(problem, Error):
        return problem
    if isinstance(problem, MemoryError):
        return Error("there is not enough memory", hint="try a smaller size")
    if isinstance(problem, OSError):
        cause = problem.strerror or str(problem)
        return Error(f"{problem.filename}: {cause}" if problem.filename else cause)
    return Error(
        f"tpcc itself failed: {type(problem).__name__}: {problem}",
        hint="please report this with your input; TPCC_TRACEBACK=1 shows where it happened",
    )


def flush_output() -> None:
    """Drops any output that cannot be written, or Python would try again at exit and print a second error."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
