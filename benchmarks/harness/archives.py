"""Fetches a peer's source from PyPI, npm or Debian, and keeps it under build/."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from harness.peers import BUILD

_APT = Path("/etc/apt")


def from_pypi(package: str, version: str | None = None) -> Path:
    pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--no-binary", package]
    return _unpacked(package, [*pip, f"{package}=={version}" if version else package])


def from_npm(package: str) -> Path:
    return _unpacked(package, ["npm", "pack", "--silent", package])


def why_no_debian_source(package: str, folder: Path) -> str | None:
    """Fetches the archive into the folder unless it is there already, and says why if that fails."""
    archive = f"{package}_*.orig.tar.*"
    if any(folder.glob(archive)):
        return None
    if not shutil.which("apt-get"):
        return "there is no apt-get to fetch the source"
    with tempfile.TemporaryDirectory() as scratch:
        apt = ["apt-get", "-qq", "-c", str(_apt_configuration(Path(scratch)))]
        # This may fail for a repository that has no sources, and still give us what we need.
        subprocess.run([*apt, "update"], capture_output=True)
        fetch = [*apt, "source", "--download-only", package]
        result = subprocess.run(fetch, cwd=scratch, capture_output=True, text=True)
        if result.returncode:
            return f"`apt-get source {package}` said: {' '.join(result.stderr.split())}"
        folder.mkdir(parents=True, exist_ok=True)
        shutil.move(max(Path(scratch).glob(archive)), folder)
    return None


def _apt_configuration(folder: Path) -> Path:
    """The machine's repositories as deb-src, with lists and a cache of their own, and no hooks."""
    for part in ("sources", "lists/partial", "cache"):
        (folder / part).mkdir(parents=True)
    for i, path in enumerate([*_APT.glob("sources.list"), *_APT.glob("sources.list.d/*")]):
        if path.suffix in (".list", ".sources") and os.access(path, os.R_OK):
            text = re.sub(r"(?m)^\s*deb(?=\s)", "deb-src", path.read_text())
            text = re.sub(r"(?mi)^Types:.*", "Types: deb-src", text)
            (folder / "sources" / f"{i}{path.suffix}").write_text(text)
    configuration = folder / "apt.conf"
    configuration.write_text(
        "#clear APT::Update;\n"
        f'Dir::Etc::SourceList "{os.devnull}";\n'
        f'Dir::Etc::SourceParts "{folder}/sources";\n'
        f'Dir::State::Lists "{folder}/lists";\n'
        f'Dir::Cache "{folder}/cache";\n'
    )
    return configuration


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
