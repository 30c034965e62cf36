"""Runs the command line of any checkout of tpcc, such as that of an earlier release."""

from __future__ import annotations

import shutil
import subprocess
import sys
from pathlib import Path

TPCC = [sys.executable, "-m", "tpcc"]


def installed(checkout: Path, folder: Path) -> Path:
    """Lays the checkout out as a wheel does. `python -m tpcc` in the folder then runs that copy."""
    shutil.copytree(checkout / "tpcc", folder / "tpcc")
    for package in ("backends", "grammar", "templates"):
        shutil.copytree(checkout / package, folder / "tpcc" / package)
    subprocess.run([sys.executable, "-m", "compileall", "-q", "-f", folder], check=True)
    return folder
