"""Shows on a terminal how far a long compile or run has come."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING

import click

from tpcc.kernel.request import Request

if TYPE_CHECKING:
    from tpcc.pipeline import Translation

_SILENT_SECONDS = 1.0


def _has_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress_line(is_wanted: bool = True) -> Iterator[Callable[[str], None]]:
    """Gives a function that shows a line of progress. The line is erased before any result or error."""
    started, shown = monotonic(), ""
    is_seen = is_wanted and _has_terminal()

    def show(text: str) -> None:
        nonlocal shown
        if is_seen and text != shown and monotonic() - started > _SILENT_SECONDS:
            shown = text
            click.echo(f"\r{shown}", nl=False, err=True)

    try:
        yield show
    finally:
        if shown:
            click.echo(f"\r{' ' * len(shown)}\r", nl=False, err=True)


def translated(request: Request, single: bool = False, no_list: bool = False) -> Translation:
    """Translates the request, and shows its progress."""
    from tpcc.pipeline import translate

    with progress_line() as show:

        def count(done: int, total: int) -> None:
            if total > 1:
                show(f"generating: {done} of {total} done")

        return translate(request, single=single, no_list=no_list, progress=count if _has_terminal() else None)
