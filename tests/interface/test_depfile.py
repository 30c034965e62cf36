"""Make, Ninja and CMake must each run tpcc again when an input changes, and only then."""

import os
import re
from pathlib import Path

import pytest

from tests.support.toolchains import require, run_tool

AWKWARD_NAMES = [f"a{c}b.txt" for c in " :;%=#$*?|&'<>^`é\t"] + [
    *("a[1].txt", "a(1)", "a (1).txt", "a: b.txt", "a\\b.txt", "a\\ b.txt", "a\\", "a ", "$(a).txt"),
    *("~", ".PHONY", "a{b},+@!~.txt"),
]
MARK = "generating"


def age(folder):
    """Everything goes back in time, in the same order, so that a coarse clock cannot hide an edit."""
    for path in folder.rglob("*"):
        if not path.is_symlink():
            then = path.stat().st_mtime_ns - 10**10
            os.utime(path, ns=(then, then))


def builder(tool, output="f.c"):
    """A build whose one step renews the outputs, and reads the depfile that tpcc has written."""
    if tool == "make":
        # The goal comes in a variable, where it needs none of a rule's escapes.
        rules = f"all: $(GOAL)\n%.c:\n\t@echo {MARK}; touch '$@'\n-include f.d\n"
        Path("Makefile").write_text(rules)
        command = ["make", "-r", "GOAL=" + re.sub("([ :])", r"\\\1", output).replace("$", "$$")]
    elif tool == "ninja":
        rule = f"rule r\n  command = echo {MARK} && touch f.c f.h\n  depfile = f.d\nbuild f.c f.h: r\n"
        Path("build.ninja").write_text(rule)
        command = ["ninja"]
    else:
        Path("CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.20)\nproject(p NONE)\nadd_custom_command(OUTPUT f.c f.h "
            f"COMMAND touch f.c f.h DEPFILE f.d COMMENT {MARK})\nadd_custom_target(t ALL DEPENDS f.c)\n"
        )
        require("ninja" if tool == "Ninja" else "make")
        run_tool("cmake", "-G", tool, ".")
        command = ["cmake", "--build", "."]
    return lambda: MARK in run_tool(*command)


@pytest.mark.parametrize(
    ("tool", "names"),
    [
        ("make", AWKWARD_NAMES),
        ("ninja", AWKWARD_NAMES),
        ("Ninja", AWKWARD_NAMES[:3]),
        pytest.param("Ninja", AWKWARD_NAMES, marks=pytest.mark.full),
        pytest.param("Unix Makefiles", AWKWARD_NAMES, marks=pytest.mark.full),
    ],
)
def test_an_input_may_have_any_name(cli, tool, names):
    for name in names:
        Path(name).write_text("1 2")
    Path("f;\n.tp").write_text(" + ".join(f'Diag(load("{name}"))' for name in names))
    assert not cli("compile", "f;\n.tp", "--name", "f", "-o", "f.c", "--depfile", "f.d").err
    runs = builder(tool)
    runs()
    assert not runs()
    for name in [*names, "f;\n.tp"]:
        # Ninja remembers when it built an output, so here the input goes forward in time, and back again.
        then = os.stat(name).st_mtime_ns
        os.utime(name, ns=(then + 10**12,) * 2)
        assert runs(), name
        os.utime(name, ns=(then, then))
        assert not runs(), name
    Path("a;b.txt").unlink()
    assert runs()


@pytest.mark.parametrize("folder", ["a b", "a:b", "a%b", "N=32", "a#b", "a$b", "a[1]"])
def test_make_knows_an_output_with_punctuation(cli, folder, tmp_path):
    Path(folder).mkdir()
    Path("taps.txt").write_text("1 2")
    cli("compile", "-e", 'Diag(load("taps.txt"))', "-o", f"{folder}/f.c", "--depfile", "f.d")
    runs = builder("make", f"{folder}/f.c")
    assert not runs()
    age(tmp_path)
    Path("taps.txt").touch()
    assert runs()


@pytest.mark.parametrize("output", ["a;b.c", "a|b.c", "a\\b.c", "a\nb.c"])
def test_an_output_that_make_cannot_name_is_refused(cli, output):
    error = cli("compile", "-e", "F(2)", "-o", output, "--depfile", "f.d", status=1).err
    assert f"a depfile cannot name {output!r}" in error
    assert not os.listdir()


def test_an_absolute_output_is_spelled_for_cmake_with_a_warning(cli, tmp_path):
    result = cli("compile", "-e", "F(2)", "-o", tmp_path / "a=b.c", "--depfile", "f.d")
    assert "warning: Make cannot read" in result.err
    assert Path("f.d").read_text() == f"{tmp_path}/a=b.c {tmp_path}/a=b.h:\n"


def test_an_empty_rule_ends_as_cmake_3_20_needs(cli):
    Path("taps.txt").write_text("1 2")
    cli("compile", "-e", 'Diag(load("taps.txt"))', "-o", "f.c", "--depfile", "f.d")
    assert Path("f.d").read_text().endswith("taps.txt: \n")


def test_deleted_data_does_not_stop_make(cli):
    Path("taps.txt").write_text("1 2")
    cli("compile", "-e", 'Diag(load("taps.txt"))', "-o", "f.c", "--depfile", "f.d")
    Path("taps.txt").unlink()
    assert builder("make")()


def test_without_symbolic_links_every_build_runs_tpcc(cli, monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(Path, "symlink_to", refuse)
    Path("a;b.tp").write_text("kernel f = F(2)")
    assert "every build will run tpcc again" in cli("compile", "a;b.tp", "-o", "f.c", "--depfile", "f.d").err
    runs = builder("make")
    assert runs() and runs()
