"""Fetches a peer's source from PyPI or npm, and keeps it under build/."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

from harness.peers import BUILD


def from_pypi(package: str, version: str | None = None) -> Path:
    pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--no-binary", package]
    return _unpacked(package, [*pip, f"{package}=={version}" if version else package])


def from_npm(package: str) -> Path:
    return _unpacked(package, ["npm", "pack", "--silent", package])


def version_of(folder: Path) -> str:
    return (folder / "archive-name").read_text().removesuffix(".tgz").removesuffix(".tar.gz").split("-")[-1]


def _unpacked(package: str, fetch: list[str]) -> Path:
    folder = BUILD / "sources" / package.replace("/", "-")
    if folder.exists():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        try:
            subprocess.run(fetch, cwd=scratch, capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            raise SystemExit(f"This benchmark needs {package}, and `{' '.join(fetch)}` failed.") from None
        (archive,), inside = Path(scratch).iterdir(), Path(scratch, "source")
        inside.mkdir()
        subprocess.run(
            ["tar", "--extract", "--strip-components=1", "--file", archive], cwd=inside, check=True
        )
        (inside / "archive-name").write_text(archive.name)
        # The folder appears last, so that an interrupted fetch is not taken for a whole one.
        inside.rename(folder)
    return folder
