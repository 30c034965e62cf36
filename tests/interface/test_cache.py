import shlex
import subprocess
import sys

import pytest

import tpcc

CALL = [sys.executable, "-c", "import tpcc; print(tpcc.compile('WHT(2)')([3, 1]))"]


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Sets up an empty cache and a CC that keeps a log. Returns a function that counts its builds."""
    log, wrapper = tmp_path / "log", tmp_path / "logging cc"
    wrapper.write_text(f'#!/bin/sh\necho "$@" >> {shlex.quote(str(log))}\nexec cc "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("CC", shlex.quote(str(wrapper)))
    monkeypatch.setenv("TPCC_CACHE_DIR", str(tmp_path / "cache"))
    return lambda: log.read_text().count("-shared")


def test_a_kernel_is_built_once_for_each_source_and_compiler(builds, monkeypatch, tmp_path):
    for formula, count in [("WHT(2)", 1), ("WHT(2)", 1), ("WHT(4)", 2)]:
        tpcc.compile(formula)
        assert builds() == count
    monkeypatch.setenv("CC", f"'{tmp_path}/logging cc' -g")
    tpcc.compile("WHT(2)")
    assert builds() == 3


def test_processes_share_the_cache_and_rebuild_a_damaged_entry(builds, tmp_path):
    racers = [subprocess.Popen(CALL, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert [racer.communicate()[0] for racer in racers] == ["[4. 2.]\n"] * 3
    before = builds()
    for library in (tmp_path / "cache").glob("*/*.so"):
        library.write_bytes(library.read_bytes()[:3000])
    assert tpcc.compile("WHT(2)")([3, 1]).tolist() == [4, 2]
    assert builds() == before + 1


def test_a_cache_that_cannot_be_written_is_no_fault(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TPCC_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert tpcc.compile("WHT(2)")([3, 1]).tolist() == [4, 2]


@pytest.mark.parametrize(
    ("compiler", "cause"),
    [
        ("no-such-cc", "not found"),
        ("cc --no-such-flag", "failed"),
        ("true", "built nothing"),
        ("'cc", "not a command"),
    ],
)
def test_a_missing_or_broken_compiler_is_a_clear_error(compiler, cause, monkeypatch):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(tpcc.Error, match=cause):
        tpcc.compile("WHT(2)")
