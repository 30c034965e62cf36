"""Conditions, clauses, the functions on integers and lists, includes, and the words that stay free."""

import math
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tests.language.language_support import assert_close, matrix, read, refusal
from tpcc import limits
from tpcc.cli import main
from tpcc.formula.interpreter import dense
from tpcc.syntax.script import read_script
from tpcc.syntax.source import Source

J2 = np.array([[0, 1], [1, 0]])


def items(text):
    return np.diag(matrix(f"Diag({text})")).real.tolist()


def at(error):
    return error.place.line, error.place.column


@pytest.mark.parametrize(
    "condition",
    [
        "a < b < c",
        "a <= b == c",
        "a != b != c",
        "0 < a > b >= c",
        "a < b and b < c or a == c",
        "a == c or a < b and b < c",
        "(a == c or a < b) and b < c",
        "not a < b and b < c",
        "not (a < b and b < c)",
        "not not a < b or not -b < -c",
        "a > 0 and 2 // a == b",
        "a == 0 or 2 % a == b",
        "0 < a <= 2 // a",
    ],
)
def test_conditions_mean_what_they_do_in_python(condition):
    found = items(f"[9*a + 3*b + c for a in 0..2 for b in 0..2 for c in 0..2 if {condition}]")
    triples = enumerate(np.ndindex(3, 3, 3))
    assert found == [i for i, abc in triples if eval(condition, dict(zip("abc", abc, strict=True)))]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[10*i + j for i in 1..3 for j in 1..i if i != 2]", [11, 31, 32, 33]),
        ("[10*i + j for i in 1..4 if i % 2 == 0 if i > 2 for j in [1, 2]]", [41, 42]),
        ("[x for row in [[1, 2], [], [3]] for x in row]", [1, 2, 3]),
        ("[i for i in 1..2 for i in [i, 5]]", [1, 5, 2, 5]),
        ("[if i > 1 then i else 7 for i in 1..3 if i != 2]", [7, 3]),
        ("[i\n for i in 1..4\n if i > 1\n and i < 4]", [2, 3]),
        ("[len([i for i in 1..3 if i > 3])]", [0]),
        ("divisors(1)", [1]),
        ("divisors(360)", [d for d in range(1, 361) if 360 % d == 0]),
        ("[gcd(12, 18), gcd(-4, 6), gcd(0, 5), gcd(12, 18, 8)]", [6, 2, 5, 2]),
        ("[xor(5, 3), xor(-1, 6), xor(xor(9, 12), 7)]", [6, -7, reduce(xor, [9, 12, 7])]),
        ("[prod(1..6), prod([]), prod([1/2, 8])]", [math.factorial(6), 1, 4]),
        ("concat([1], 2..3, [], [4])", [1, 2, 3, 4]),
    ],
)
def test_lists(text, expected):
    assert items(text) == expected


def test_prod_multiplies_matrices_in_order():
    assert_close(matrix("prod([J(2), Diag([1, 2])])"), J2 @ np.diag([1, 2]))


def test_a_condition_may_go_on_in_the_next_line():
    assert_close(matrix("c = 1 < 2 and\n 2 < 1\n or 3 < 4\nif c then J(2) else I(2)"), J2)


def test_a_loops_variable_stays_inside():
    assert_close(matrix("i = 3; x = [i for i in 1..2 if i > 0]; assert i < 3 for i in x; I(i)"), np.eye(3))


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("x = 1 < 2 and 3", 15, "each side of and must be a comparison"),
        ("x = 1 or 1 < 2", 5, "each side of or must be a comparison"),
        ("x = not 3", 5, "what follows not must be a comparison"),
        ("x = 1 < 2 and", 14, "ends too early"),
        ("x = 1 + not 2 < 3", 9, "unexpected 'not'"),
        ("x = 1 < 2 < J(2)", 5, "must be a number"),
        ("x = [i for i in 1..2 if i]", 25, "the condition of if must be a comparison"),
        ("x = [i for i in 1..2 for j in i]", 5, "must be a list"),
        ("x = [i if i > 1 for i in 1..2]", 8, "unexpected 'if'"),
        ("x = divisors(0)", 5, "a positive integer"),
        ("x = divisors(2^64 + 1)", 5, "limited to 2^64"),
        ("x = gcd(1/2, 2)", 5, "must be an integer"),
        ("x = xor(1, [2])", 5, "must be an integer"),
        ("x = prod(3)", 5, "must be a list"),
        ("x = concat([1], 2)", 5, "must be a list"),
        ("x = concat(1..2^21, [1])", 5, "longer than the limit"),
        ("assert n for n in [1]", 1, "must be a comparison"),
        ("include lib", 9, "unexpected 'lib'"),
    ],
)
def test_errors_have_their_place(text, column, cause):
    error = refusal(text)
    assert cause in error.cause
    assert error.place.column == column


def test_clauses_are_limited():
    assert "limit of 32 clauses" in refusal("x = [1" + " for i in [1]" * 33 + "]").cause


def test_a_gcd_of_long_numbers_is_paid_for(monkeypatch):
    monkeypatch.setattr(limits, "STEPS", 200_000)
    text = "a = 3^40000; b = 2^65000 + 1; x = [{}(a, b) for k in 1..20]"
    assert not read(text.format("xor")).kernels
    assert "steps" in refusal(text.format("gcd")).cause


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("assert F(n) * IF(n) == I(n) for n in 1..4", 4),
        ("assert L(n, r) * L(n, n/r) == I(n) for n in [4, 6] for r in divisors(n) if r > 1", 5),
        ("assert J(n)^2 == I(n) and n > 1\n  for n in [2, 3]", 2),
        ("assert 1 > 2 for n in []", 0),
        ("assert J(2) != I(2) == J(2)^2", 1),
    ],
)
def test_asserts_that_hold(text, count):
    assert read(text).asserts == count


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        ("assert J(n) == I(n) for n in 1..3", 1, "false for n = 2"),
        ("assert n + m < 5 for n in 1..3 for m in 1..n", 1, "false for n = 3, m = 2"),
        ("assert 1 < 2 and J(2) == I(2)", 18, "false"),
        ("assert 1 < 2 < 2", 16, "compares the number 2 with the number 2"),
        ("assert 2 < 1 or not 1 < 2", 1, "false"),
    ],
)
def test_asserts_that_fail(text, column, cause):
    error = refusal(text)
    assert cause in error.cause
    assert error.place.column == column


def test_an_error_inside_an_assert_names_the_value():
    assert "in the assert for n = 0" in refusal("assert I(n) == I(n) for n in [1, 0]").trace


# Each @ is one of the words. These are the matrices that the release before those words gave.
OWN_NAMES = [
    ("@ = 3\n@ * J(2)", 3 * J2),
    ("@ = 3; k = @ -1; (@ - k) * J(k)", J2),
    ("@ = [2, 3]\n@[1] * J(2)", 3 * J2),
    ("@ = J(2)\n@ (x) @", np.kron(J2, J2)),
    ("@ = J(2)\n@\n+ @", 2 * J2),
    ("@ = 1 < 2; if @ then J(2) else I(2)", J2),
    ("@(x) = x * J(2)\n@(3)", 3 * J2),
    ("k = 2\n@(a, b) = a - b\n@ (5, k) * J(2)", 3 * J2),
    ("f(n) = @(n) * J(2); A = f(2); @(n) = n + 1; A", 3 * J2),
    ("f(@) = @(2); f(J)", J2),
    ("f(n, @=2) = @ - n; f(1) * f(1, @=4) * J(2)", 3 * J2),
    ("f(@\n, b) = @ - b; f(4, 1) * J(2)", 3 * J2),
    ("f(a, @\n= 4) = @ - a; f(1) * J(2)", 3 * J2),
    ("Diag([@ - 1 for @ in 2..3])", np.diag([1, 2])),
    ("Diag([@ [0] for @\nin [[1], [2]]])", np.diag([1, 2])),
    ("kernel k = J(@ -1) for @ in [3]", J2),
    ("@ = J(2); $\\mathit{@} \\otimes I_1$", J2),
]


@pytest.mark.parametrize(
    "word", ["rule", "include", "and", "or", "not", "divisors", "gcd", "xor", "prod", "concat"]
)
class TestOlderFilesKeepTheirNames:
    def test_numbers_functions_parameters_and_loop_variables(self, word):
        for text, expected in OWN_NAMES:
            assert np.array_equal(matrix(text.replace("@", word)), expected), text

    def test_params(self, word):
        values = np.array([[1.0, 2], [3, 4]])
        assert_close(matrix(f"param real {word}[2]; Diag({word})", {word: values[0]}), np.diag(values[0]))
        assert_close(matrix(f"param {word}[2, 2]\n{word} - J(2)", {word: values}), values - J2)

    def test_kernels(self, word):
        first, second = read(f"kernel {word} = J(2)\nkernel twice = {word} + {word}").kernels
        assert first.name == word
        assert_close(dense(second.formula), 2 * J2)

    def test_defines(self, word):
        assert_close(matrix(f"k = 1\n{word} * J({word} - k)", defines={word: "3"}), 3 * J2)
        assert_close(matrix(f"{word} * J(N)", defines={word: "3", "N": f"{word} - 1"}), 3 * J2)
        assert_close(matrix(f"{word}(a) = a - 1; N = 5; J(N)", defines={"N": f"{word}(3)"}), J2)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Writes the files, and reads main.tp."""
    monkeypatch.chdir(tmp_path)

    def read_main(main, others, **options):
        for name, text in {"main.tp": main, **others}.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text, encoding="utf-8")
        return read_script(Source.from_path("main.tp"), **options)

    return read_main


def include_refusal(files, main, others):
    with pytest.raises(tpcc.Error) as caught:
        files(main, others)
    return caught.value


NESTED = {
    "lib/a.tp": 'include "deep/b.tp"\nA = B * J(2)',
    "lib/deep/b.tp": 'include "../../top.tp"\nB = scale * Diag(load("taps.txt"))',
    "lib/deep/taps.txt": "1 2",
    "taps.txt": "7 7",
    "top.tp": "scale = 3",
}


def test_paths_start_at_the_file_that_names_them(files):
    (kernel,) = files('include "lib/a.tp"\nA', NESTED).kernels
    assert_close(dense(kernel.formula), np.diag([3, 6]) @ J2)


def test_a_define_replaces_an_included_definition(files):
    (kernel,) = files('include "lib/a.tp"\nB', NESTED, defines={"scale": "5"}).kernels
    assert_close(dense(kernel.formula), np.diag([5, 10]))


def test_a_diamond_includes_its_tip_once(files):
    others = {
        "left.tp": 'include "lib/tip.tp"\nleft = n + 1',
        "lib/right.tp": 'include "../lib/tip.tp"\nright = n + 2',
        "lib/tip.tp": "n = 1\nassert n == 1",
    }
    script = files('include "left.tp"; include "lib/right.tp"; include "left.tp"\nI(left * right)', others)
    assert (script.kernels[0].formula.rows, script.asserts) == (6, 1)


@pytest.mark.parametrize(
    ("others", "file", "cycle"),
    [
        ({"a.tp": '\ninclude "a.tp"'}, "a.tp", "a.tp → a.tp"),
        ({"a.tp": '\ninclude "main.tp"'}, "a.tp", "main.tp → a.tp → main.tp"),
        ({"a.tp": 'include "x/b.tp"', "x/b.tp": '\ninclude "../a.tp"'}, "x/b.tp", "a.tp → b.tp → a.tp"),
    ],
)
def test_a_cycle_is_refused_where_it_closes(files, others, file, cycle):
    error = include_refusal(files, 'include "a.tp"', others)
    assert error.cause.endswith(f"each other: {cycle}")
    assert (error.place.file, at(error)) == (file, (2, 9))


@pytest.mark.parametrize("name", ["missing.tp", "lib", ""])
def test_a_file_that_cannot_be_read(files, name):
    error = include_refusal(files, 'include "lib/a.tp"', {"lib/a.tp": f'n = 1\ninclude "../{name}"'})
    assert "cannot read" in error.cause
    assert (error.place.file, at(error)) == ("lib/a.tp", (2, 9))


@pytest.mark.parametrize("text", ["\nx = 1 +* 2", "\nx = unknown", "\nassert J(2) == I(2)"])
def test_an_error_points_into_the_included_file(files, text):
    error = include_refusal(files, 'include "a.tp"\nI(2)', {"a.tp": text})
    assert (error.place.file, error.place.line) == ("a.tp", 2)


def test_a_name_in_both_files_is_defined_twice(files):
    error = include_refusal(files, 'include "a.tp"\nn = 2', {"a.tp": "n = 1"})
    assert (error.place.file, error.hint) == ("main.tp", "the first definition is on line 1 of a.tp")


def test_included_files_are_limited(files):
    chain = {f"{i}.tp": f'include "{i + 1}.tp"' for i in range(limits.INCLUDED_FILES + 1)}
    assert "limit of 100 files" in include_refusal(files, 'include "0.tp"', chain).cause


def test_included_kernels_are_left_out(files):
    library = "kernel k = F(N)\nassert k == I(N)\nkernel f = J(n) for n in [2]\nF(8)\nA = J(2)"
    (kernel,) = files('include "a.tp"\nkernel k = A', {"a.tp": library}).kernels
    assert_close(dense(kernel.formula), J2)
    assert not files('include "a.tp"', {"a.tp": library}).kernels


def test_an_included_kernel_stays_for_a_definition_that_needs_it(files):
    (kernel,) = files('include "a.tp"\ntwice(1)', {"a.tp": "kernel k = J(2)\ntwice(n) = 2 * n * k"}).kernels
    assert_close(dense(kernel.formula), 2 * J2)


def test_the_depfile_lists_the_included_files(files):
    files('include "lib/a.tp"\nA', NESTED)
    with pytest.raises(SystemExit) as ending:
        main(["compile", "main.tp", "--target", "scalar", "--depfile", "main.d"])
    assert ending.value.code == 0
    inputs = Path("main.d").read_text().replace("\\\n", " ").splitlines()[0].partition(":")[2].split()
    expected = {"main.tp", *NESTED} - {"taps.txt"}
    assert {Path(name).resolve() for name in inputs} == {Path(name).resolve() for name in expected}


@pytest.mark.parametrize("origin", [Path("main.tp"), 'include "lib/a.tp"\nB'])
def test_the_cache_notices_an_edited_include(files, origin):
    files('include "lib/a.tp"\nB', NESTED)
    assert tpcc.compile(origin, target="scalar")(np.ones(2)).tolist() == [3, 6]
    Path("top.tp").write_text("scale = 4")
    assert tpcc.compile(origin, target="scalar")(np.ones(2)).tolist() == [4, 8]
