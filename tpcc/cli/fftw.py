"""tpcc fftw"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from tpcc.cli.progress import progress_line
from tpcc.cli.shared_options import CPU_OPTION, OPTIMIZE_OPTION, known_target
from tpcc.errors import Error
from tpcc.kernel.options import Options


@click.command(short_help="Write FFTW's C interface, for programs that use FFTW.")
@click.option(
    "-o", "--output", metavar="DIR", required=True, help="The folder for the files. It is made if need be."
)
@click.option(
    "--target",
    metavar="TARGET",
    default="portable",
    callback=known_target,
    help="As for compile, but by default portable, which chooses the instructions at run time.",
)
@CPU_OPTION
@OPTIMIZE_OPTION
def fftw(output: str, **settings: Any) -> None:
    """Write fftw3.h and fftw3.c: FFTW 3's interface in double and single precision, for every size.

    A CMakeLists.txt and two files for pkg-config go with them. No C compiler is needed.
    """
    from tpcc.fftw_files import MARK, fftw_files, file_names
    from tpcc.report.output_files import check_writable, write_together

    if output in ("", "-"):
        raise click.UsageError("-o takes the name of a folder, such as fftw")
    folder = Path(output)
    if folder.exists() and not folder.is_dir():
        raise Error(f"cannot write to {folder}: it is not a folder", hint="give the name of a folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path in (folder / name for name in file_names()):
        check_writable(path)
        # The user did not name these files, and a project may well have a CMakeLists.txt of its own.
        if path.exists() and MARK.encode() not in _first_line(path):
            raise Error(
                f"{path} is there already, and tpcc did not write it", hint="give a folder of its own"
            )
    with progress_line() as show:
        files = fftw_files(
            Options(**settings), lambda done, total: show(f"generating: {done} of {total} done")
        )
    write_together([(folder / name, text.encode()) for name, text in files.items()])


def _first_line(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.readline()
