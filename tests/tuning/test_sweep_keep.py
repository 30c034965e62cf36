"""sweep --keep, and sweeps over written rules and included files."""

import csv
import json
import re
import shlex
import shutil
from pathlib import Path

import pytest

import tpcc
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.search import host, kept_code, sweeper
from tpcc.search.columns import KEPT_COLUMNS
from tpcc.search.inputs import Inputs

QUICK = "--target", "scalar", "--seconds", 0, "-o", "r.csv"
RULES = """
top = 64
step(n, r) = (F(r) ⊗ I(n/r)) * T(n, n/r) * (I(r) ⊗ F(n/r)) * L(n, r)
rule mine: F(n) = step(n, r) for r in divisors(n) if 1 < r < n and r < top
rule other: F(n) = step(n, 2) if n % 2 == 0 and n > 2
"""


def rows_of(path="r.csv"):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def assert_replays(cli, row):
    """By the command that the kept C quotes."""
    plan, source, header = (Path(row[column]) for column in KEPT_COLUMNS)
    _, *words = shlex.split(re.search(r"tpcc compile .*", source.read_text())[0])
    words[words.index(plan.name)] = plan
    cli(*words, "-o", "again.c")
    assert Path("again.c").read_bytes() == source.read_bytes()
    assert Path("again.h").read_bytes() == header.read_bytes()


@pytest.fixture
def no_timing(monkeypatch):
    return lambda: monkeypatch.setattr(sweeper, "measure", lambda *_: pytest.fail("a point was timed again"))


def test_a_kept_plan_gives_the_kept_c(cli):
    Path("f.tp").write_text("kernel a = F(N); kernel b = WHT(N); kernel c = F(N)")
    cli("sweep", "f.tp", "-D", "N=0,4", "--prefix", "my_", *QUICK, "--keep", "out/kept")
    failed, *rows = rows_of()
    assert not any(failed[column] for column in KEPT_COLUMNS)
    assert len(rows) == 3 and len({row["c-file"] for row in rows}) == 1 and len(files_in("out/kept")) == 3
    assert re.fullmatch(r"out/kept/f-N4-scalar-h\w{12}\.c", rows[0]["c-file"])
    assert_replays(cli, rows[0])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("F(96)", {"target": "sse2+neon"}),
        ("kernel k = RDFT(n) for n in [8, 12]", {"batch": True}),
        ("param h[9]; stream(Conv(h, 8), 8, 8)", {}),
        (RULES + "F(16)", {"algorithm": "mine+other", "in_place": True}),
        pytest.param("F(4096)", {"threads": 2}, marks=pytest.mark.full),
        pytest.param("F(256)", {"ranks": 2}, marks=pytest.mark.full),
        pytest.param("F(17) ⊕ DCT(8)", {"batch": True, "target": "sse2+avx2"}, marks=pytest.mark.full),
    ],
)
def test_keeping_does_not_change_the_code(text, options):
    def code(source):
        return re.sub(r"(?s)/\*.*?\*/", "", source)

    request = Request(text, Options(**{"target": "avx2", **options}))
    _, kept = kept_code.replayed(request, kept_code.default_plan(request), "a")
    assert code(kept.source) == code(translate(request).source)


@pytest.mark.full
def test_a_tuned_point_is_kept(cli, no_timing):
    command = "sweep", "-e", "F(48)", "--budget", "0,3", *QUICK
    cli(*command, "--keep", "kept")
    for row in rows_of():
        assert_replays(cli, row)
    no_timing()
    assert "warning" not in cli(*command, "--keep", "moved").err
    assert files_in("moved") == files_in("kept")


def test_names_are_safe_and_unique():
    values = ["1/2", "1*2", "1 2", "a", "A", '"../../x"', "$(x);`y`\n", "⊗", "9" * 999, "9" * 998 + "8"]
    names = set()
    for value in values:
        sweep = sweeper.Sweep(Request("I(2)", name="-x"), {"v": [value], "w" * 300: ["1"]}, {})
        (point,) = sweep.points()
        names.add(kept_code.file_stem(point.request, 0, point.identity).lower())
    assert len(names) == len(values)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_-]{13,99}", name) for name in names)


def test_no_file_is_overwritten(cli):
    def swept(formula="F(2)"):
        (row,) = tpcc.sweep(formula, target="scalar", seconds=0, keep="kept")
        return row

    first = swept()
    assert swept()["c-file"] == first["c-file"] and len(files_in("kept")) == 3
    Path(first["c-file"]).write_text("my edit")
    second = swept()
    assert second["c-file"] == first["c-file"].replace(".c", "-2.c")
    assert Path(first["c-file"]).read_text() == "my edit"
    assert json.loads(Path(second["plan-file"]).read_text())["name"] == Path(second["plan-file"]).name
    assert_replays(cli, second)


def test_the_folder_must_be_one(cli):
    Path("mine").write_text("text")
    assert "not a folder" in cli("sweep", "-e", "F(2)", *QUICK, "--keep", "mine", status=1).err
    assert "cannot make" in cli("sweep", "-e", "F(2)", *QUICK, "--keep", "mine/a", status=1).err
    assert files_in(".") == {"mine": b"text"}


def test_keep_may_be_added_moved_and_left_out(cli, no_timing, monkeypatch):
    command = "sweep", "-e", "F(N)", *QUICK, "-D"
    cli(*command, "N=0,4")
    before = rows_of()
    with monkeypatch.context() as patch:
        patch.setattr(sweeper, "measure", None)
        cli(*command, "N=0,4", "--keep", "kept")
    assert all(old.items() < new.items() for old, new in zip(before, rows_of(), strict=True))
    assert_replays(cli, rows_of()[1])

    cli(*command, "N=2,4")
    assert [bool(row["c-file"]) for row in rows_of()] == [False, True, False]
    no_timing()
    kept = files_in("kept")
    Path(rows_of()[1]["c-file"]).unlink()
    cli(*command, "N=4", "--keep", "kept")
    assert files_in("kept") == kept
    Path("kept").rename("moved")
    cli(*command, "N=2,4", "--keep", "moved")
    assert all(Path(row["c-file"]).is_file() for row in rows_of()[1:]) and len(files_in("moved")) == 6


@pytest.mark.parametrize("reason", ["tuned", "another CPU", "another release"])
def test_code_that_cannot_be_made_again_is_not_passed_off(reason, cli, no_timing, monkeypatch):
    command = "-e", "F(2)", "--seconds", 0, "-o", "r.csv", "--budget", 0.001 if reason == "tuned" else 0
    if reason == "another release":
        shutil.copytree(Path(__file__).parent / "sweeps", ".", dirs_exist_ok=True)
        Path("first_release.csv").rename("r.csv")
        command = "two.tp", "-D", "N=2", *QUICK
    else:
        cli("sweep", *command)
    if reason == "another CPU":
        monkeypatch.setattr(host, "_cpu_name", lambda: "another")
    before = Path("r.csv").read_bytes()
    no_timing()
    assert "cannot be made again" in cli("sweep", *command, "--keep", "kept").err
    assert Path("r.csv").read_bytes() == before and not files_in("kept")


@pytest.fixture
def ruled(cli):
    """Sweeps a file whose rules are included."""
    Path("lib").mkdir()
    Path("lib/rules.tp").write_text(RULES)

    def run(*options, formula="F(8)", status=0):
        Path("f.tp").write_text(f'include "lib/rules.tp"\n{formula}')
        return cli("sweep", "f.tp", *QUICK, *options, status=status).err

    return run


def test_a_sweep_over_written_rules(ruled, cli):
    ruled("--algorithm", "default,mine,mine+other", "--keep", "kept")
    rows = rows_of()
    assert [(row["algorithm"], row["status"]) for row in rows] == [
        (a, "ok") for a in ("", "mine", "mine+other")
    ]
    assert '"rule": "mine"' in Path(rows[1]["plan-file"]).read_text()
    assert_replays(cli, rows[2])


@pytest.mark.parametrize("algorithms", ["mien", "default,mien", "mien,mine", "mine,other+mien"])
def test_a_misspelt_algorithm_is_a_fault_of_the_whole_sweep(algorithms, ruled, no_timing):
    no_timing()
    assert "no algorithm 'mien'" in ruled("--algorithm", algorithms, "--keep", "kept", status=2)
    assert not Path("r.csv").exists() and not Path("kept").exists()
    with pytest.raises(tpcc.Error, match="no algorithm 'mien'"):
        tpcc.sweep(Path("f.tp"), algorithm=algorithms.split(","))


# The rules reach the F inside an RDFT only when it is planned.
@pytest.mark.parametrize("formula", ["F(8)", "RDFT(16)"])
def test_edited_rules_are_not_mixed_into_old_results(formula, ruled, no_timing):
    ruled(formula=formula)
    before = Path("r.csv").read_bytes()
    no_timing()
    edits = [("top = 64", "top = 3"), ("1 < r < n", "2 < r < n"), ("* L(n, r)", "* transpose(L(n, n/r))")]
    for old, new in edits:
        Path("lib/rules.tp").write_text(RULES.replace(old, new))
        assert "other rules" in ruled("--radix", "default,2", formula=formula, status=1)
    Path("lib/rules.tp").write_text("# a remark\nunused = 1\n" + RULES.replace(" * ", "*"))
    ruled(formula=formula)
    assert Path("r.csv").read_bytes() == before


def test_a_row_does_not_outlast_an_edit_that_breaks_its_point(ruled):
    ruled("-D", "N=4", formula="F(N)")
    Path("lib/rules.tp").write_text(RULES + "rule wrong: F(4) = I(4)")
    assert "other rules" in ruled("-D", "N=3,4", formula="F(N)", status=1)


def test_a_point_is_tried_again_once_its_included_rule_is_mended(ruled):
    Path("lib/rules.tp").write_text(RULES.replace("n > 2", "n > 99"))
    assert "every point failed" in ruled("--algorithm", "other", status=1)
    Path("lib/rules.tp").write_text(RULES)
    ruled("--algorithm", "other")
    assert [row["status"] for row in rows_of()] == ["ok"]


@pytest.mark.parametrize(("edited", "rows"), [(RULES + "# a remark", 1), (RULES.replace("64", "3"), 0)])
def test_an_edit_during_the_sweep(edited, rows, ruled, monkeypatch):
    def with_edit(*arguments):
        inputs = Inputs(*arguments)
        Path("lib/rules.tp").write_text(edited)
        return inputs

    monkeypatch.setattr(sweeper, "Inputs", with_edit)
    assert ("rules.tp has changed" in ruled(status=1 - rows)) == (not rows)
    assert len(rows_of()) == rows
