"""Starts the command line in a process of its own, as `tpcc` or as `python -m tpcc`."""

import atexit
import os
import sys

from tpcc.cli import flush_output, main
from tpcc.garbage import collect_seldom_until_exit


def start() -> None:
    collect_seldom_until_exit()
    if sys.argv[1:2] != ["compile"]:
        main()  # It never returns.
    # NumPy's BLAS would start a thread for each core, and a compile has next to no work for them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    has_succeeded = False

    # `os._exit` saves the time that Python takes to free each object as it exits. Exit handlers run in
    # reverse order, so any that are registered during the compile still run before this one.
    @atexit.register
    def end_at_once() -> None:
        if has_succeeded:
            flush_output()
            os._exit(0)

    try:
        main()
    except SystemExit as ending:
        has_succeeded = ending.code == 0
        raise


if __name__ == "__main__":
    start()
