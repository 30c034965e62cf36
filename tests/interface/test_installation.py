"""Installs the committed tree, as a user would. That needs the package index, so it runs with --full."""

import ast
import re
import shutil
import sys
import tarfile

import pytest

from tests.support.toolchains import ROOT, run_tool


def test_every_package_goes_into_the_wheel():
    """An editable install finds a package that the list lacks, and so would hide the gap."""
    (listing,) = re.findall(r"^packages = (\[.*?\])", (ROOT / "pyproject.toml").read_text(), re.M | re.S)
    files = [
        path for top in ("tpcc", "backends", "grammar", "templates") for path in (ROOT / top).rglob("*.py")
    ]
    names = {".".join(path.parent.relative_to(ROOT).parts) for path in files}
    packages = {name if name.startswith("tpcc") else f"tpcc.{name}" for name in names}
    assert sorted(ast.literal_eval(listing)) == sorted(packages)


@pytest.fixture
def clone(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a clone, and this is a source archive")
    run_tool("git", "clone", "--quiet", ROOT, tmp_path / "clone")
    return tmp_path / "clone"


@pytest.mark.full
def test_the_source_archive_holds_the_whole_project(clone, tmp_path):
    run_tool(sys.executable, "-m", "build", "--sdist", "--outdir", tmp_path / "dist", clone)
    (archive,) = (tmp_path / "dist").glob("*.tar.gz")
    with tarfile.open(archive) as opened:
        packed = {name.partition("/")[2] for name in opened.getnames()}
    assert set(run_tool("git", "ls-files", cwd=clone).splitlines()) - packed == {".gitignore"}

    run_tool("tar", "-xf", archive, cwd=tmp_path)
    folder = tmp_path / archive.name.removesuffix(".tar.gz")
    assert ": ok" in run_tool("make", "example", f"PYTHON={sys.executable}", "VENV=.venv", cwd=folder)


@pytest.mark.full
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_tpcc_compiles_and_verifies_an_example(origin, clone, tmp_path):
    requirement = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        run_tool(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", clone)
        shutil.rmtree(clone)
        (requirement,) = (tmp_path / "dist").glob("*.whl")
    programs = tmp_path / "venv" / "bin"
    run_tool(sys.executable, "-m", "venv", programs.parent)
    run_tool(programs / "pip", "install", "--quiet", requirement)
    shutil.copy(ROOT / "examples" / "dsp32.tp", tmp_path)

    run_tool(programs / "tpcc", "compile", "dsp32.tp", cwd=tmp_path)
    run_tool("cc", "-O2", "-c", "dsp32.c", cwd=tmp_path)
    assert ": ok" in run_tool(programs / "tpcc", "verify", "dsp32.tp", cwd=tmp_path)
    assert "cooley-tukey" in run_tool(programs / "tpcc", "list", "algorithms", cwd=tmp_path)
