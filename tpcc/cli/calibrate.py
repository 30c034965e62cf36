"""tpcc calibrate"""

from __future__ import annotations

import os
from pathlib import Path

import click


@click.command(short_help="Time this machine, and write its CPU profile.")
@click.option(
    "-o", "--output", metavar="FILE", required=True, help="The profile to write. It is named after the file."
)
def calibrate(output: str) -> None:
    """Time this machine's pipes and caches with small C loops, and write a profile for --cpu.

    It takes about half a minute, and needs a C compiler. Other busy programs make the figures less exact.
    """
    from tpcc.calibration.profile import measured_profile
    from tpcc.machine.profile_json import profile_text
    from tpcc.report.output_files import check_writable, write_together

    if os.path.basename(output) in ("", ".", "..", "-"):
        raise click.UsageError("-o takes the name of a file, such as my_cpu.json")
    path = Path(output)
    check_writable(path)
    write_together([(path, profile_text(measured_profile(path.stem)).encode())])
    click.echo(f"wrote {path}")
