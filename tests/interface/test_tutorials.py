"""The README's job and the tutorial for researchers, run from their own text."""

import re
import subprocess

import numpy as np

from tests.support.toolchains import ROOT, run_tool


def blocks(page, language):
    text = (ROOT / page).read_text("utf-8")
    return [body for kind, body in re.findall(r"```(\w*)\n(.*?)```", text, re.DOTALL) if kind == language]


def test_the_readmes_job_runs_from_c_and_from_python(cli, tmp_path):
    (tmp_path / "spectrum.tp").write_text(blocks("README.md", "")[0], "utf-8")
    (tmp_path / "main.c").write_text(blocks("README.md", "c")[0], "utf-8")
    cli(*blocks("README.md", "sh")[1].split("#")[0].split()[1:])
    run_tool("cc", "-O1", "-Wall", "-Werror", "main.c", "spectrum.c", "-lm", "-o", "main", cwd=tmp_path)
    assert float(subprocess.check_output([tmp_path / "main"])) == 1
    names = {}
    exec(blocks("README.md", "python")[0], names)
    np.testing.assert_allclose(names["bins"][:3], [512, -256, 0], atol=1e-3)


def test_the_researchers_rule_is_refused_and_then_holds_as_the_tutorial_shows(cli, tmp_path):
    mistaken, second, own = blocks("docs/research.md", "")
    refused, held = (block.split("\n", 1)[1] for block in blocks("docs/research.md", "console"))
    source = tmp_path / "mine.tp"
    source.write_text(mistaken, "utf-8")
    assert cli("check", "mine.tp", status=1).err.startswith(refused)
    source.write_text(mistaken.replace("T(n, r)", "T(n, n/r)"), "utf-8")
    assert cli("check", "mine.tp").out == held
    source.write_text(source.read_text("utf-8") + second, "utf-8")
    assert "rule radix2: holds" in cli("check", "mine.tp").out
    assert own in (ROOT / "examples/rules/reed_muller.tp").read_text("utf-8")
