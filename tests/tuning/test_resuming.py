"""Going on with a sweep's file. Releases wrote the files in sweeps/, so they are never rewritten."""

import csv
import os
import shlex
import shutil
import warnings
from pathlib import Path

import pytest

import tpcc
from tpcc.errors import Error
from tpcc.runtime.c_compiler import CCompiler
from tpcc.search import host, sweeper
from tpcc.search.columns import LAST_COLUMNS
from tpcc.search.conditions import Conditions
from tpcc.search.points import Measurement
from tpcc.search.results_file import ResultsFile

SWEEPS = Path(__file__).parent / "sweeps"
BOTH_DTYPES = "--dtype", "default,complex64"
KEPT = {
    "first_release.csv": ("0,2,-1+5", *BOTH_DTYPES),
    "second_release.csv": ("0,2,-1+5", *BOTH_DTYPES),
    "second_release_typed.csv": ("2", "--x-type", "default,int16", "--batch"),
}


class NoWorkers:
    def __init__(self, *_):
        pass

    def close(self):
        pass


@pytest.fixture(autouse=True)
def measured(monkeypatch):
    """The points that are measured. Each gets a row at once, as these tests are about the file."""
    points = []

    def measure(point, _):
        points.append(point)
        figures = {"status": "ok", "rows": 1, "cols": 1, "seconds": 1e-9, "dtype": "float64"}
        return Measurement([figures | host.host_cells(point.request.options)])

    monkeypatch.setattr(sweeper, "measure", measure)
    monkeypatch.setattr(sweeper, "Workers", NoWorkers)
    return points


@pytest.fixture
def resume(cli):
    """Runs the command that wrote a kept file, with its own sizes or with others."""
    shutil.copytree(SWEEPS, ".", dirs_exist_ok=True)

    def run(name, sizes=None, status=0):
        own, *options = KEPT[name]
        defines = "-D", f"N={sizes or own}"
        return cli("sweep", "two.tp", *defines, "--target", "scalar", *options, "-o", name, status=status).err

    return run


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize("name", KEPT)
def test_the_files_of_earlier_releases_resume_whole(name, resume, measured):
    before = Path(name).read_text()
    assert "different releases" in resume(name)
    assert not measured and Path(name).read_text() == before

    resume(name, "2,3")
    assert [point.request.defines["N"] for point in measured] == ["3", "3"]
    lines = Path(name).read_text().splitlines()
    assert all(line.startswith(old + ",") for line, old in zip(lines, before.splitlines(), strict=False))
    releases = [row["tpcc-release"] for row in rows_of(name)]
    assert releases == ["0.1.0"] * (before.count("\n") - 1) + [tpcc.__version__] * 2

    resume(name)
    resume(name, "3")
    assert len(measured) == 2


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: "# a remark\n" + text,
        lambda text: "# two\n# remarks\n\n" + text,
        lambda text: text.replace("N)\n", "N)  # each line\n") + "# the end",
    ],
)
@pytest.mark.parametrize("sizes", [None, "2"])
def test_an_earlier_releases_file_resumes_after_a_comment(edit, sizes, resume, measured):
    Path("two.tp").write_text(edit(Path("two.tp").read_text()))
    resume("first_release.csv", sizes)
    assert not measured


@pytest.mark.parametrize("name", KEPT)
@pytest.mark.parametrize("comment", ["", "# a remark\n"])
def test_an_earlier_releases_file_is_refused_after_a_real_change(name, comment, resume):
    before, text = Path(name).read_bytes(), comment + Path("two.tp").read_text()
    Path("two.tp").write_text(text.replace("F(N)", "F(N, 1)"))
    assert "another formula" in resume(name, status=1)
    Path("two.tp").write_text(text)
    Path("taps.csv").write_text("1, 2, 4")
    assert "another formula" in resume(name, status=1)
    assert Path(name).read_bytes() == before


PROGRAM = 'param h[2]\nkernel a = Conv(load("taps.csv"), N)\nkernel b = stream(Conv(h, N), N, N)\n'


@pytest.fixture
def again(cli):
    """Sweeps PROGRAM, and gives a function that goes on after changes."""

    def run(text=PROGRAM, taps="1, 2, 3", sizes="0,4,-2+8", status=0):
        Path("f.tp").write_text(text)
        Path("taps.csv").write_text(taps)
        return cli("sweep", "f.tp", "-D", f"N={sizes}", "-o", "r.csv", status=status).err

    run()
    return run


@pytest.mark.parametrize(
    "change",
    [
        {"text": "# a remark\n" + PROGRAM},
        {"text": PROGRAM.replace(", ", " ,  ").replace("\n", "\r\n")},
        {"text": PROGRAM.replace("h", "taps")},
        {"text": PROGRAM + "assert F(2) == WHT(2)\nunused = 5"},
        {"text": "\n".join(PROGRAM.splitlines()[i] for i in (0, 2, 1))},
        {"text": PROGRAM.replace('load("taps.csv")', "[1, 2, 3]")},
        {"taps": "# a remark\n1\n2\n3\n"},
    ],
)
@pytest.mark.parametrize("sizes", ["0,4,-2+8", "4"])
def test_a_change_that_leaves_the_meaning_alone_resumes(change, sizes, again, measured):
    before = Path("r.csv").read_bytes()
    assert "warning" not in again(**change, sizes=sizes)
    assert len(measured) == 2 and Path("r.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"taps": "1, 2, 4"}, "the data that it loads has changed"),
        ({"text": "# a remark\n" + PROGRAM, "taps": "1, 2, 4"}, "another formula"),
        ({"text": PROGRAM.replace("h[2]", "h[3]")}, "another formula"),
        ({"text": PROGRAM.replace("param h", "param complex h")}, "another formula"),
        ({"text": PROGRAM.replace("N, N)", "N // 2, N // 2)")}, "another formula"),
        ({"text": PROGRAM.replace("kernel a", "kernel c")}, "another formula"),
        ({"text": PROGRAM + "kernel c = F(N)"}, "another formula"),
    ],
)
@pytest.mark.parametrize("sizes", ["0,4,-2+8", "8"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_real_change_is_refused(change, cause, sizes, again):
    before = Path("r.csv").read_bytes()
    assert cause in again(**change, sizes=sizes, status=1)
    assert Path("r.csv").read_bytes() == before


@pytest.mark.parametrize("sizes", [[2], [3]])
@pytest.mark.parametrize("column", ["c-compiler", "cpu", "tpcc-release"])
def test_rows_from_other_conditions_get_a_warning(column, sizes, tmp_path, monkeypatch):
    settings = {"target": "scalar", "output": tmp_path / "r.csv"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tpcc.sweep("F(N)", defines={"N": [1]}, **settings)
        tpcc.sweep("F(N)", defines={"N": [2]}, **settings)
    if column == "c-compiler":
        monkeypatch.setenv("CC", shlex.join([*CCompiler.find().command, "-O0"]))
    elif column == "cpu":
        monkeypatch.setattr(host, "_cpu_name", lambda: "another")
    else:
        monkeypatch.setattr(host, "VERSION", "9.0.0")
    with pytest.warns(RuntimeWarning, match=f"do not compare.* {column} ") as caught:
        tpcc.sweep("F(N)", defines={"N": sizes}, **settings)
    assert len(caught) == 1
    cells = [row[column] for row in rows_of(settings["output"])]
    assert cells[0] == cells[1] and cells[0] not in cells[2:] and len(cells) == sizes[0]


def test_a_file_without_the_times_of_batches_gains_them(resume, measured):
    name = "second_release_typed.csv"
    resume(name, "2,3")
    lines = [line[:-2] for line in csv.reader(Path(name).read_text().splitlines())]
    assert lines[0][-1] == "matrix-hash"
    with Path(name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(lines)
    measured.clear()
    resume(name, "2,3,4")
    assert {point.request.defines["N"] for point in measured} == {"4"}
    assert list(rows_of(name)[0])[-2:] == ["batch-rows-seconds", "batch-columns-seconds"]


def test_mpi_and_webassembly_may_have_compilers_of_their_own():
    said = []
    conditions, same = Conditions(said.append), {"cpu": "a", "tpcc-release": "1", "target": "avx2"}
    conditions.note(same | {"c-compiler": "gcc"})
    conditions.note(same | {"c-compiler": "clang", "target": "wasm"})
    conditions.note(same | {"c-compiler": "mpicc", "mpi-ranks": 2})
    assert not said
    conditions.note(same | {"c-compiler": "clang", "target": "scalar"})
    assert len(said) == 1


def test_a_define_may_have_the_name_of_what_rows_record():
    (row,) = tpcc.sweep("F(release)", defines={"release": 4})
    assert (row["release"], row["tpcc-release"]) == ("4", tpcc.__version__)


@pytest.mark.parametrize("can_write_folder", [True, False])
def test_a_file_that_gains_columns_keeps_its_link_its_mode_and_its_lock(
    can_write_folder, tmp_path, monkeypatch
):
    (folder := tmp_path / "folder").mkdir()
    real, link = folder / "r.csv", tmp_path / "link.csv"
    real.write_bytes(b"\xef\xbb\xbfpoint,kernels\r\na,1\r\n")
    real.chmod(0o640)
    link.symlink_to(real)
    monkeypatch.setattr(os, "access", lambda *_: can_write_folder)
    columns = ["point", "kernels", *LAST_COLUMNS]
    file = ResultsFile(link, columns)
    try:
        file.add([{"point": "b", "kernels": 1}])
        with pytest.raises(Error, match="another sweep"):
            ResultsFile(real, columns)
    finally:
        file.close()
    assert real.read_text("utf-8") == f"\ufeff{','.join(columns)}\na,1,0.1.0,,\nb,1,,,\n"
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o640 and os.listdir(folder) == ["r.csv"]
