"""The tests' own machinery: parts, missing tools and short headers."""

import os
import re
import subprocess

import pytest

from tests.support.catalog import translated
from tests.support.parts import PARTS, part_of
from tests.support.toolchains import ROOT, require, require_whole_tools, run_tool


def test_a_new_file_has_a_part():
    assert part_of("tests/kernels/test_new.py::test_new") == "kernels"
    assert part_of("tests/new/test_new.py::test_new") == "rest"


def test_the_manual_lists_every_part():
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\| `make test-full-([a-z-]+)`", manual) == list(PARTS)


@pytest.mark.parametrize(
    ("is_required", "outcome"), [("", pytest.skip.Exception), ("1", pytest.fail.Exception)]
)
@pytest.mark.parametrize("flag", ["-includesys/absent.h", "--specs=absent.specs"])
def test_a_compiler_without_its_library_is_a_missing_tool(flag, is_required, outcome, monkeypatch, tmp_path):
    require("gcc")
    if "Free Software" not in run_tool("gcc", "--version"):
        pytest.skip("gcc is another compiler here")
    monkeypatch.setenv("TPCC_REQUIRE_TOOLS", is_required)
    (tmp_path / "main.c").write_text("#include <stdio.h>\nint main(void) { return 0; }\n")
    result = subprocess.run(["gcc", flag, "main.c"], cwd=tmp_path, capture_output=True, text=True)
    with pytest.raises(outcome):
        require_whole_tools(result.stderr)


@pytest.mark.parametrize("source", ['#include "kernels.h"', "int f(void); int main(void) { return f(); }"])
def test_wrong_c_is_no_missing_tool(source, monkeypatch, tmp_path):
    require("cc")
    monkeypatch.setenv("TPCC_REQUIRE_TOOLS", "1")
    (tmp_path / "main.c").write_text(source)
    result = subprocess.run(["cc", "main.c"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode
    require_whole_tools(result.stderr)


def test_short_headers_change_no_instruction():
    source = translated("F(48)", "complex64", x_type="int16").source
    whole = {name: value for name, value in os.environ.items() if name != "C_INCLUDE_PATH"}
    listings = []
    for environment in (os.environ, whole):
        listing = run_tool(
            "cc", "-O2", "-S", "-xc", "-", "-o", "-", input=source, env=environment, encoding="utf-8"
        )
        # The labels count the functions that the compiler has read.
        listings.append(re.sub(r"\.LF[BE]\d+", "", listing))
    assert listings[0] == listings[1]
