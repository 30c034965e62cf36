import io
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

from tpcc import limits
from tpcc.errors import Error
from tpcc.formula import nodes
from tpcc.formula.vectors import Constants
from tpcc.syntax.data import read_array, read_numbers
from tpcc.syntax.script import read_script
from tpcc.syntax.source import Source

TABLE = [[1.5, -2], [0.25, 1000]]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.filterwarnings("ignore:.*taken for a heading")
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5,-2\n0.25,1e3\n", TABLE),
        ("1.5, -2,\r\n\r\n.25, +1E+03,\r\n,,\r\n", TABLE),
        ("1,5;-2\n0,25;1000\n;\n", TABLE),
        ("1,5\t−2\r0,25\t1000", TABLE),
        ("  1,5   -2\n 0,25  1000", TABLE),
        ('"1,5","-2"\n"0,25","1000"', TABLE),
        ("sep=;\n1.5;-2\n0.25;1000", TABLE),
        ("Filter 3, of 2024; final\n\nleft,right\n1.5,-2\n# note\n0.25,1000", TABLE),
        ("Taps for stage 2\ni j\n1.5 -2\n0.25 1000", TABLE),
        (",1.5,-2\n,0.25,1000", TABLE),
        ("1.5\xa0-2\n0.25 1000".encode("cp1252"), TABLE),
        ("größe\tb\n1.5\t-2\n0.25\t1000".encode("utf-16"), TABLE),
        ("\ufeff1.5,-2\n0.25,1000", TABLE),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("1,2,3", [1, 2, 3]),
        ("taps\n1\n2\n3", [1, 2, 3]),
        ("0,05\n1\n-0,5", [0.05, 1, -0.5]),
        ("sep=;\n0,5\n1,25", [0.5, 1.25]),
        ("7", [7]),
        ("```csv\nChannel 1\n4\n5\n```", [4, 5]),
        ("1+2i, (3-4j), -j, 2.5J, (1e-1+-2e+1j)", [1 + 2j, 3 - 4j, -1j, 2.5j, 0.1 - 20j]),
        ("1 + 2i\n3 - 4i", [1 + 2j, 3 - 4j]),
        (" (1+2j)  (3-4j)\n 5 -6j", [[1 + 2j, 3 - 4j], [5, -6j]]),
        (npy(np.array(TABLE, ">f4", order="F")), TABLE),
    ],
)
def test_dialects(saved, content, expected):
    array = read_array(saved(content))
    assert array.tolist() == expected
    assert array.dtype.kind == np.array(expected).dtype.kind
    assert np.shape(read_numbers(saved(content))) == array.shape


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no numbers"),
        ("only,a,header\n", "no numbers"),
        ("1,2\n3\n", "if the commas mark decimals"),
        ("1,,2\n3,4,5", "empty"),
        ("1\t\t2\n3\t4\t5", "empty"),
        ("1\n2\nthree\n4", "'three' is not a number"),
        ("1.O\n2\n3", "not a number"),
        ("x,2\n3,4", "not a number"),
        ("#N/A\n1\n2", "not a number"),
        ("1\n#DIV/0!\n2", "not a number"),
        ("i\n1\n2", "heading or the imaginary unit"),
        ("1,234\t5\n6\t7", "decimals or thousands"),
        ("1,5;2.5", "other numbers have a point"),
        ("1.234,5;2", "not a number"),
        ("1\n(2.5)", "write a negative number as -5"),
        ("(1,2) (3,4)", "a complex one as 1+2j"),
        ('""\n1\n2', "empty"),
        ("about 0.5\n1\n2", "a word before it"),
        ("1_000\n2", "not a number"),
        (b"PK\x03\x04....", "workbook"),
        (npy(np.arange(100))[:-8], "damaged"),
        (npy(np.array([{}])), "no array of numbers"),
        (npy(np.array(["a"])), "not numbers"),
    ],
)
def test_refusals(saved, content, words):
    for reader in (read_array, read_numbers):
        with pytest.raises(Error) as caught:
            reader(saved(content))
        assert words in str(caught.value)


@pytest.mark.parametrize(
    "content",
    ["nan\n1", "1\n-Inf", "1e99999999999", npy([1, np.inf]), npy(np.zeros((2, 2, 2)))],
    ids=range(5),
)
def test_input_data_that_is_no_constant(saved, content):
    assert read_array(saved(content)).size > 0
    with pytest.raises(Error):
        read_numbers(saved(content))


@pytest.mark.parametrize(
    ("options", "unit"), [({}, 1), ({"delimiter": ",", "header": "a,b", "fmt": "%.17g"}, 1), ({}, 1 + 2j)]
)
def test_long_tables_as_numpy_writes_them(tmp_path, options, unit):
    table = np.random.default_rng(0).standard_normal((2000, 2)) * unit
    np.savetxt(tmp_path / "x.txt", table, **options)
    np.testing.assert_array_equal(read_array(tmp_path / "x.txt"), table)


@pytest.mark.parametrize(
    ("last", "words"), [("1 x", "not a number"), ("1 2 3", "differ in length"), ("1,5 2", "has a comma")]
)
def test_a_fault_far_down_has_its_line(saved, last, words):
    with pytest.raises(Error, match=words) as caught:
        read_array(saved("0.123456789 0.987654321\n" * 3000 + last + "\n1 2"))
    assert (caught.value.place.line, caught.value.place.source_line) == (3001, last)


def peak_bytes(read, path):
    tracemalloc.start()
    try:
        read(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.full
def test_a_table_takes_a_few_times_the_memory_of_its_text(saved, monkeypatch):
    path = saved("1.234567890123456789e-01\n" * 100_000)
    monkeypatch.setattr(limits, "DATA_TEXT_BYTES", path.stat().st_size)
    assert peak_bytes(read_array, path) < 4 * path.stat().st_size


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("DATA_TEXT_LINES", "1\r" * 100 + "x\r"),
        ("DATA_TEXT_WORDS", "1," * 100 + "x"),
        ("DATA_TEXT_WORDS", "int h[] = {" + "1," * 100 + "x};"),
        ("LIST_LENGTH", "1,x\n" * 51),
    ],
    ids=["lines", "words", "C", "numbers"],
)
def test_counting_comes_before_parsing(saved, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(Error, match="limit of 100"):
        read_numbers(saved(content))


def test_integers_of_any_size_load_exactly(saved):
    assert read_numbers(saved(f"{10**23} -1 {2**64 - 1} 1e23")) == (10**23, -1, 2**64 - 1, 10**23)


def test_load_is_exact_and_relative_to_the_program(saved):
    taps, column = saved("0.1\n2\n", "a–b.txt"), saved(npy([[0.1], [2]]), "column.npy")
    text = "kernel a = Diag(load(“a–b.txt”)); kernel b = Diag(load('column.npy'))"
    program = read_script(Source.from_path(saved(text, "filter.tp")))
    assert program.loaded == (taps, column)
    assert [found.formula for found in program.kernels] == [
        nodes.Diag(Constants((Fraction(1, 10), 2))),
        nodes.Diag(Constants((Fraction(0.1), 2))),
    ]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("absent.csv", "cannot read"),
        (".", "not a regular file"),
        ("x" * 5000, "cannot read"),
        ("data.csv", "sep=;"),
    ],
    ids=["absent", "folder", "long name", "decimal commas"],
)
def test_load_failures_point_at_the_call(saved, name, words):
    saved("0,5\n1,25\n")
    with pytest.raises(Error) as caught:
        read_script(Source.from_path(saved(f'Diag(load("{name}"))', "filter.tp")))
    assert words in str(caught.value) and caught.value.place.file.endswith("filter.tp")
