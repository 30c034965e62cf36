"""The input and the options that the commands share. A command receives them as one `Request`."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from tpcc.errors import Error
from tpcc.kernel.options import OPTIMIZE_CHOICES, SAMPLE_NAMES, CpuFile, Options
from tpcc.kernel.request import Request

Command = Callable[..., Any]
_OPTION_NAMES = [field.name for field in fields(Options)]


def assignments(_context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise click.BadParameter(f"{text!r} does not have the form {option.metavar}")
        values[name] = value
    return values


def _as_usage_error(problem: Error) -> click.BadParameter:
    return click.BadParameter(f"{problem.cause}; {problem.hint}" if problem.hint else problem.cause)


def known_dtype(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    from tpcc.kernel.dtypes import parse_dtype

    try:
        return None if name is None else parse_dtype(name).name
    except Error as problem:
        raise _as_usage_error(problem) from None


def known_target(_context: click.Context, _option: click.Parameter, name: str) -> str:
    from tpcc.backends.isa.targets import target_named

    try:
        target_named(name)
    except Error as problem:
        raise _as_usage_error(problem) from None
    return name


def known_cpu(_context: click.Context, _option: click.Parameter, word: str | None) -> str | CpuFile | None:
    from tpcc.machine.profiles import cpu_named, is_file_name

    if word is None:
        return None
    try:
        return cpu_named(word)
    except Error as problem:
        # A damaged file is a fault in the input, and not in the usage.
        if is_file_name(word):
            raise
        raise _as_usage_error(problem) from None


def known_algorithm(_context: click.Context, _option: click.Parameter, name: str | None) -> str | None:
    """A name that could belong to a rule in the input passes here. It is checked after the input is read."""
    from tpcc.rules.pins import check_algorithm

    try:
        check_algorithm(name)
    except Error as problem:
        raise _as_usage_error(problem) from None
    return name


_INPUT = [
    click.argument("file", required=False),
    click.option("-e", "formula", metavar="FORMULA", help="Take this text in place of a file."),
    click.option(
        "-D",
        "defines",
        metavar="NAME=VALUE",
        multiple=True,
        callback=assignments,
        help="Replace a definition, or supply a missing one.",
    ),
    click.option(
        "--dtype",
        metavar="TYPE",
        callback=known_dtype,
        help="complex128, complex64, float64, float32, the fixed-point q15, q31, cq15 and cq31, or mod:M. "
        "By default complex128 for a complex formula, else float64.",
    ),
    click.option("--name", metavar="NAME", help="Name a bare formula's kernel. By default the file's stem."),
    click.option("--prefix", metavar="TEXT", default="", help="Put this before every kernel's name."),
    click.option("--kernel", metavar="NAME", help="Take only this one of the file's kernels."),
]

CPU_OPTION = click.option(
    "--cpu",
    metavar="NAME|FILE",
    callback=known_cpu,
    help="The CPU to choose the plan for. It never changes which machines run the C. By default this "
    "machine's under --target native, and else generic. See `tpcc list cpus`.",
)
OPTIMIZE_OPTION = click.option(
    "--optimize",
    type=click.Choice(OPTIMIZE_CHOICES),
    default="speed",
    help="size asks for the fewest bytes of code and constants that still give vector speed.",
)

_CODE = [
    click.option(
        "--target",
        metavar="TARGET",
        default="native",
        callback=known_target,
        help="native (the default: the best that this machine runs), scalar, sse2, avx, avx2, avx512, neon, "
        "portable (all of those, chosen at run time), a set of them such as sse2+avx2+neon, wasm, rvv, "
        "helium, xmp or dsp32. The last two are C in the style of those machines.",
    ),
    CPU_OPTION,
    click.option(
        "--algorithm",
        metavar="NAME",
        callback=known_algorithm,
        help="Pin how transforms break down. See `tpcc list algorithms`.",
    ),
    click.option("--radix", metavar="R", type=click.IntRange(min=2), help="Pin the radix."),
    click.option("--as-written", is_flag=True, help="Give each factor that computes a pass of its own."),
    OPTIMIZE_OPTION,
    click.option(
        "--threads", metavar="N", type=click.IntRange(min=1), default=1, help="Use N OpenMP threads."
    ),
    click.option("--in-place", is_flag=True, help="Allow y == x, in a buffer that holds the longer."),
    click.option(
        "--tables",
        type=click.Choice(["auto", "const"]),
        default="auto",
        help="const prints every table as constants, for flash memory or many threads.",
    ),
    click.option(
        "--layout",
        type=click.Choice(["interleaved", "split"]),
        default="interleaved",
        help="split makes each complex pointer two: re, then im.",
    ),
    click.option(
        "--batch", is_flag=True, help="Also write NAME_batch, for many vectors with any steps and strides."
    ),
    click.option(
        "--push", is_flag=True, help="Give a stream NAME_push and NAME_flush, for a signal of any length."
    ),
    click.option(
        "--x-type", type=click.Choice(SAMPLE_NAMES), help="x holds this type. Integers are not scaled."
    ),
    click.option(
        "--y-type", type=click.Choice(SAMPLE_NAMES), help="y is rounded to this type. Integers saturate."
    ),
    click.option(
        "--ranks",
        metavar="P",
        type=click.IntRange(min=1),
        help="Run on P MPI ranks, each with a block of x and of y.",
    ),
]


_PLAN = click.option(
    "--plan", metavar="PLAN.json", help="Replay a plan from `tpcc tune`, with its target, dtype and options."
)


def _is_on_command_line(name: str) -> bool:
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def takes_request(command: Command) -> Command:
    """Adds the shared options and --plan to a command, which then takes a `Request` as its first argument."""

    @functools.wraps(command)
    def with_plan(request: Request, plan: str | None, **values: Any) -> Any:
        if plan is not None:
            from tpcc.plan.plan_json import read_plan

            stated = [name for name in _OPTION_NAMES if _is_on_command_line(name)]
            request = read_plan(Path(plan)).applied_to(request, stated)
        return command(request, **values)

    return takes_request_without_plan(_PLAN(with_plan))


def takes_request_without_plan(command: Command) -> Command:
    @functools.wraps(command)
    def with_request(file: str | None, formula: str | None, **values: Any) -> Any:
        options = Options(**{name: values.pop(name) for name in _OPTION_NAMES if name in values})
        settings = {key: values.pop(key) for key in ("dtype", "defines", "name", "prefix", "kernel")}
        return command(Request(origin_of(file, formula), options, **settings), **values)

    decorated: Command = with_request
    for option in reversed(_INPUT + _CODE):
        decorated = option(decorated)
    return decorated


def refuse_folder(output: str | None) -> None:
    """For the value of -o. Names such as `out/` and `..` can only be those of folders."""
    if output is not None and os.path.basename(output) in ("", ".", ".."):
        raise click.UsageError(f"-o takes the name of a file, such as {os.path.join(output, 'out.c')}")


def default_stem(origin: Path | str | bytes, name: str | None) -> str:
    """The stem of the outputs' names: the input file's stem, or else the kernel's name."""
    if isinstance(origin, Path):
        return origin.stem
    return name or "kernel"


def origin_of(file: str | None, formula: str | None) -> Path | str | bytes:
    if file is not None and formula is not None:
        raise click.UsageError("give a file or -e FORMULA, not both")
    if formula is not None:
        return formula
    if file is None:
        raise click.UsageError("give a .tp file, - for standard input, or -e FORMULA")
    if file != "-":
        return Path(file)
    if sys.stdin is None:
        raise Error("standard input is closed")
    return sys.stdin.buffer.read()
