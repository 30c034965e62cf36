import os
import pickle
import shlex
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import tpcc
from tests.support.toolchains import sampled
from tpcc.runtime import records
from tpcc.runtime.cache import shared_library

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


@pytest.mark.parametrize("count", sampled([2, 3], 2))
def test_processes_share_the_cache_and_rebuild_a_damaged_entry(count, builds, tmp_path):
    racers = [subprocess.Popen(CALL, stdout=subprocess.PIPE, text=True) for _ in range(count)]
    assert [racer.communicate()[0] for racer in racers] == ["[4. 2.]\n"] * count
    before = builds()
    for library in (tmp_path / "cache").glob("*/*.so"):
        library.write_bytes(library.read_bytes()[:3000])
    assert tpcc.compile("WHT(2)")([3, 1]).tolist() == [4, 2]
    assert builds() == before + 1


def test_a_cache_that_cannot_be_written_is_no_fault(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TPCC_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert tpcc.compile("WHT(2)")([3, 1]).tolist() == [4, 2]


@pytest.mark.parametrize("keeps_tilde", [False, True], ids=["platformdirs", "older platformdirs"])
def test_a_user_with_no_home_gets_a_temporary_cache(keeps_tilde, builds, tmp_path, monkeypatch):
    def unlisted(user):
        raise KeyError(user)

    for name in ("HOME", "XDG_CACHE_HOME", "TPCC_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", unlisted)
    monkeypatch.setattr("tpcc.runtime.cache._process_folders", {os.getpid(): tmp_path / "temporary"})
    if keeps_tilde:
        monkeypatch.setattr("platformdirs.user_cache_dir", lambda name: f"~/.cache/{name}")
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        assert tpcc.compile("WHT(2)", target="scalar")([3, 1]).tolist() == [4, 2]
    assert builds() == 1
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["temporary"]


SOURCE = {"one.c": "int one(void) { return 1; }"}


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def give_away(*paths):
    if os.geteuid():
        pytest.skip("only root can give a file to another user")
    for path in paths:
        os.chown(path, 12345, 12345)


@pytest.mark.parametrize("umask", [0, 0o002, 0o022])
def test_the_cache_is_private_under_any_umask(umask, tmp_path, monkeypatch):
    monkeypatch.setenv("TPCC_CACHE_DIR", str(tmp_path / "new" / "cache"))
    before = os.umask(umask)
    try:
        library = shared_library(SOURCE)
    finally:
        os.umask(before)
    assert library.is_relative_to(tmp_path)
    assert [mode(path) for path in tmp_path.rglob("*")] == [0o700] * 4


@pytest.mark.parametrize(
    "expose",
    [
        lambda library: library.chmod(0o775),
        lambda library: library.chmod(0o757),
        give_away,
        lambda library: library.symlink_to(library.rename(library.with_suffix(".moved"))),
    ],
    ids=["group", "everyone", "owner", "link"],
)
def test_a_library_that_another_user_could_have_written_is_rebuilt(expose, builds):
    expose(shared_library(SOURCE))
    library = shared_library(SOURCE)
    assert builds() == 2
    assert (mode(library), library.lstat().st_uid, library.is_symlink()) == (0o700, os.geteuid(), False)


def test_one_entry_cannot_be_passed_off_as_another(builds):
    first, second = shared_library(SOURCE), shared_library({"two.c": "int two(void) { return 2; }"})
    code = first.read_bytes()
    first.unlink()
    second.parent.replace(first.parent)
    assert shared_library(SOURCE).read_bytes() == code


def test_a_cache_that_an_earlier_release_left_open_is_closed(builds, tmp_path):
    entry = tmp_path / "cache" / ("0" * 32)
    entry.mkdir(parents=True)
    entry.chmod(0o775), entry.parent.chmod(0o775)
    assert shared_library(SOURCE).is_relative_to(entry.parent)
    assert mode(entry.parent) == 0o700


@pytest.mark.parametrize(
    ("permissions", "foreign", "loads_in_place"),
    [(0o775, False, False), (0o1777, False, True), (0o755, True, False)],
    ids=["shared", "sticky", "another user's"],
)
def test_a_folder_that_is_not_ours_is_used_but_not_changed(
    permissions, foreign, loads_in_place, builds, monkeypatch
):
    # pytest's own folders are closed to others, which would make anything in them safe.
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder = Path(name).resolve()
        (folder / "notes.txt").touch()
        folder.chmod(permissions)
        if foreign:
            give_away(folder)
        monkeypatch.setenv("TPCC_CACHE_DIR", name)
        library = shared_library(SOURCE)
        assert library.is_relative_to(folder) == loads_in_place
        assert (mode(folder), mode(library.parent)) == (permissions, 0o700)
        assert (shared_library(SOURCE), builds()) == (library, 1)
        assert [path.read_bytes() for path in folder.glob("*/*.so")] == [library.read_bytes()]


def test_an_entry_of_another_user_is_left_alone(builds):
    theirs = shared_library(SOURCE)
    theirs.parent.chmod(0o777)
    give_away(theirs, theirs.parent)
    assert shared_library(SOURCE).parent != theirs.parent
    assert mode(theirs.parent) == 0o777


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


def test_a_known_request_imports_no_compiler(builds):
    script = (
        f"{CALL[-1]}; import sys; print(sorted({{'lark', 'jinja2', 'tpcc.pipeline'}} & set(sys.modules)))"
    )
    first, second = (subprocess.check_output([*CALL[:-1], script], text=True) for _ in range(2))
    assert "tpcc.pipeline" in first and second == "[4. 2.]\n[]\n"


def test_a_known_batch_function_needs_no_compiler_and_no_build(builds):
    script = "import sys, tpcc; kernel = tpcc.compile('WHT(2)', target='scalar')\n"
    script += "print(kernel([[3, 5], [1, 2]], axis=0).tolist()); print('tpcc.pipeline' in sys.modules)"
    for imports_compiler in (True, False):
        output = subprocess.check_output([*CALL[:-1], script], text=True)
        assert (output, builds()) == (f"[[4.0, 7.0], [2.0, 3.0]]\n{imports_compiler}\n", 2)


def test_kernels_of_any_origin_load_from_a_record_and_a_family_loads_once(monkeypatch):
    loads, load_files = [], records.load_files
    monkeypatch.setattr(records, "load_files", lambda *parts: loads.append(parts) or load_files(*parts))
    text = "kernel k = J(n) for n in [2, 3]"
    compiled, tuned = tpcc.compile(text, target="scalar"), tpcc.tune(text, budget=0.001, target="scalar")
    unpickled = pickle.loads(pickle.dumps(tuned[3]))
    assert len(loads) == 3
    assert [kernel([1, 2, 3]).tolist() for kernel in (compiled[3], tuned[3], unpickled)] == [[3, 2, 1]] * 3


def test_a_request_follows_its_files_and_the_release(builds, tmp_path, monkeypatch):
    formula, data = tmp_path / "k.tp", tmp_path / "d.txt"
    formula.write_text('Diag(load("d.txt"))')
    for values in ("1 2", "3 4", "1 2"):
        data.write_text(values)
        os.utime(data, (1, 1))
        assert tpcc.compile(formula)([1, 1]).tolist() == [*map(int, values.split())]
    formula.write_text('-Diag(load("d.txt"))')
    assert tpcc.compile(formula)([1, 1]).tolist() == [-1, -2]
    monkeypatch.setattr("tpcc.pipeline.translate", lambda *_, **__: pytest.fail("it was known"))
    tpcc.compile(formula)
    monkeypatch.setattr("tpcc.runtime.records._release", lambda: "another")
    with pytest.raises(pytest.fail.Exception):
        tpcc.compile(formula)


def test_a_doubtful_reading_warns_from_the_cache_too(monkeypatch):
    for _ in range(2):
        with pytest.warns(UserWarning, match="no integer"):
            tpcc.compile("c * I(1)", defines={"c": 0.5}, dtype="mod:7", target="scalar")
        monkeypatch.setattr("tpcc.pipeline.translate", lambda *_, **__: pytest.fail("it was known"))


def test_the_longest_unused_entries_make_room(builds, tmp_path, monkeypatch):
    def built(number):
        source = f'__attribute__((visibility("default"))) const char table[400000] = {{{number}}};'
        return shared_library({"one.c": source})

    monkeypatch.setenv("TPCC_CACHE_MB", "1")
    first, second = built(1), built(2)
    (tmp_path / "cache" / "notes.txt").touch()
    for age, library in enumerate((first, second)):
        os.utime(library.parent, (age, age))
    built(1)
    assert built(3).exists() and first.exists() and not second.parent.exists()
    assert (tmp_path / "cache" / "notes.txt").exists()
