"""Shows on a terminal how far a long compile has come."""

from __future__ import annotations

import sys
from time import monotonic
from typing import TYPE_CHECKING

import click

from tpcc.kernel.request import Request

if TYPE_CHECKING:
    from tpcc.pipeline import Translation

_SILENT_SECONDS = 1.0


def translated(request: Request, single: bool = False) -> Translation:
    """Translates the request, and shows a line of progress. It erases the line before any result or error."""
    from tpcc.pipeline import translate

    started, shown = monotonic(), ""

    def show(done: int, total: int) -> None:
        nonlocal shown
        if monotonic() - started > _SILENT_SECONDS and total > 1:
            shown = f"generating: {done} of {total} done"
            click.echo(f"\r{shown}", nl=False, err=True)

    is_on_terminal = sys.stderr and sys.stderr.isatty()
    try:
        return translate(request, single=single, progress=show if is_on_terminal else None)
    finally:
        if shown:
            click.echo(f"\r{' ' * len(shown)}\r", nl=False, err=True)
