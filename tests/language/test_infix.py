import re
from pathlib import Path

import numpy as np
import pytest

from tests.language.language_support import assert_close, kernel, matrix, read, refusal
from tpcc.errors import Error
from tpcc.formula.inspection import walk
from tpcc.formula.vectors import Param
from tpcc.syntax.builtins import BUILTINS
from tpcc.syntax.prelude import public_names
from tpcc.syntax.script import read_script
from tpcc.syntax.source import Source

SETUP = "A = Mat([[1, 2], [3, 5]]); B = Mat([[0, 1], [7, 2]]); x = 3; f(x) = x + 1\n"
A, B = np.array([[1, 2], [3, 5]]), np.array([[0, 1], [7, 2]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A*B ⊗ B·A", np.kron(A @ B, B @ A)),
        ("A (x) B", np.kron(A, B)),
        ("(A)(x)B", np.kron(A, B)),
        ("A\n  (x) B", np.kron(A, B)),
        ("f(x) * (x) × A", 12 * A),
        ("I(1) (+) I(1) ⊗ I(1) + A", A + np.eye(2)),
        (";-A^2", -A @ A),
        ("A^-1 * A^0", np.linalg.inv(A)),
        ("A / 2 * B * 3 - B", 1.5 * A @ B - B),
        ("7 % 4 * A", 3 * A),
        ("A\n# a comment\n\n- B", A - B),
        ("A *\n\n B", A @ B),
        ("C =\n A; C", A),
        ("if x > 2\nthen A\nelse unknown", A),
        ("odd(n) = n % 2 == 1; if odd(x) then A else B", A),
        ("compose([M for M in [A,\n B,]])", A @ B),
        ("Diag([i + len(3..1) for i in 1..x-1])", np.diag([1, 2])),
        ("[[A], [B]][1][0]", B),
        ("twice(g, n) = g(g(n)); twice(f, 1) * A", 3 * A),
        ("g(n) = h(n) * A; h(n) = n; g(2)", 2 * A),
        ("g(n) = h(n) * A; C = g(2); h(n) = n; C", 2 * A),
        ("J = J(2); J * A", A[::-1]),
        ("g(n) = J(n); J(n) = n * A; g(2)", 2 * A),
        ("Shift(2)^(10^20 + 1)", [[0, 1], [1, 0]]),
        ("A\xa0−\u2009B ⋅ A", A - B @ A),
    ],
)
def test_expressions(text, expected):
    assert_close(matrix(SETUP + text), expected)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("F(2)", ["kernel"]),
        ("A = F(2); B = F(4); n = 3", ["B"]),
        ("kernel a = F(2); B = F(4); kernel c = a; B", ["a", "c", "kernel"]),
        ("assert F(2) == WHT(2)", []),
        ("# nothing", []),
    ],
)
def test_which_kernels(text, names):
    assert [found.name for found in read(text).kernels] == names


@pytest.mark.parametrize(
    ("stem", "name"), [("fft", "fft"), ("my-größe 2", "my_gro_e_2"), ("2d", "kernel_2d")]
)
def test_a_bare_formula_is_named_after_its_file(tmp_path, stem, name):
    path = tmp_path / f"{stem}.tp"
    path.write_text("F(2)")
    assert read_script(Source.from_path(path)).kernels[0].name == name
    assert read_script(Source.from_path(path), name="other").kernels[0].name == "other"


def test_defines():
    assert kernel("m = 3; N = unknown; I(N)", defines={"N": "2*m"}).formula.rows == 6
    assert kernel("I(N)", defines={"N": "2^4"}).formula.rows == 16
    assert refusal("size = 1; I(size)", defines={"Size": "2"}).mend == "did you mean size?"
    assert refusal("N = 1; I(N)", defines={"N": "2 +"}).place.file == "<-D N>"
    assert "one expression" in refusal("I(N)", defines={"N": "1; 2"}).cause
    assert "a function" in refusal("f(n) = n", defines={"f": "1"}).cause


@pytest.mark.parametrize(
    ("text", "dtype"),
    [
        ("F(2)", "complex128"),
        ("T(4, 1)", "complex128"),
        ("F(4)^0", "complex128"),
        ("Diag([1, w(3)])", "complex128"),
        ("Circulant([1, 2], 1j)", "complex128"),
        ("1e-90j * I(2)", "complex128"),
        ("param complex h[2]; Diag(h)", "complex128"),
        ("param complex h[2]; RC(Diag(h) * F(2))", "float64"),
        ("param h[2]; Diag(h) * WHT(2)", "float64"),
        ("Diag([w(2), w(5) + w(5, -1), 1j * 1j])", "float64"),
        ("unused = F(4); I(rows(unused))", "float64"),
    ],
)
def test_default_dtype(text, dtype):
    assert kernel(text).dtype.name == dtype


def test_a_real_dtype_points_at_the_complex_factor():
    assert kernel("F(2) * IF(2) * T(2, 2)", dtype="float32").dtype.name == "float32"
    for text, column in (("WHT(4) * transpose(F(4))", 20), ("I(1) ⊕ Diag([1j])", 8), ("2j * I(2)", 4)):
        error = refusal(text, dtype="float32")
        assert error.place.column == column and "complex64" in error.mend
    assert "param h" in refusal("param complex h[2]; Diag(h)", dtype="float64").cause


def test_params_are_those_written_in_the_order_declared():
    text = "param b[2]; param unused[2]; param real a[2]; param M[2, 2]; conj(M) * Diag(a)^0 * (0 * Diag(b))"
    for dtype, plain in (("float32", "real"), ("complex64", "complex")):
        found = kernel(text, dtype=dtype)
        assert [(p.name, p.kind) for p in found.params] == [("b", plain), ("a", "real"), ("M", plain)]
        assert {part.kind for part in walk(found.formula) if isinstance(part, Param)} == {plain}


@pytest.mark.parametrize(
    ("text", "dtype"),
    [
        ("assert F(4) != F(8)", None),
        ("assert I(2) != (1 + 1e-9) * I(2)", None),
        ("assert I(2) == (1 + 1e-13) * I(2)", None),
        ("assert 1e200 * (F(5) * IF(5)) - 1e200 * I(5) == O(5)", None),
        ("assert [1, w(3)^3, [2]] == [1, 1, 2..2]", None),
        ("assert sqrt(2) < 3/2", None),
        ("assert (if F(2) == WHT(2) then 1 else 0) == 1", None),
        ("param h[5]; assert Circulant(h) == IF(5) * Diag(apply(F(5), h)) * F(5)", None),
        ("param h[3]; assert conj(Diag(h)) == Diag(h)", None),
        ("param h[3]; assert conj(Diag(h)) != Diag(h); Diag(h) * F(3)", None),
        ("param h[3]; assert conj(Diag(h)) != Diag(h)", "complex64"),
        ("assert 4 * I(2) == I(2)", "mod:3"),
        ("assert Diag([0, 1]) != O(2)", "mod:3"),
        ("param h[1]; param g[1]; assert Diag(h) * Diag(g) != O(1)", "mod:3"),
    ],
)
def test_asserts_that_hold(text, dtype):
    assert read(text, dtype=dtype).asserts == 1
    opposite = text.replace("!=", "==") if "!=" in text else "!=".join(text.rsplit("==", 1)).replace("<", ">")
    assert "the assert is false" in refusal(opposite, dtype=dtype).cause


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("F(4) * F(8)", 6, "a 4×4 matrix by a 8×8"),
        ("compose(F(4), F(4), I(3))", 1, "operands 2 and 3"),
        ("F(4) + I(4, 2)", 6, "4×2"),
        ("hstack(I(2), I(3))", 1, "as many rows"),
        ("vstack(I(2), I(3))", 1, "as many columns"),
        ("I(2) + 1", 6, "c * I(n)"),
        ("2 ⊗ I(2)", 3, "must be a matrix"),
        ("1 / I(2)", 3, "inverse"),
        ("[1] * 2", 5, "lists have no arithmetic"),
        ("[1, 2][-1]", 7, "0 to 1"),
        ("I(2, 3)^2", 8, "not square"),
        ("I(2)^(1/2)", 5, "an integer"),
        ("1/0", 2, "division by zero"),
        ("0^-1", 2, "division by zero"),
        ("1j < 2", 4, "real numbers"),
        ("Circulent([1])", 1, "did you mean Circulant?"),
        ("fft(8)", 1, "did you mean F?"),
        ("I(N)", 3, "-D N="),
        ("A = B; B = I(2)", 5, "before its definition"),
        ("A = I(1); A = I(2)", 11, "defined twice"),
        ("I(2); I(3)", 7, "already a kernel"),
        ("L = 4; L(8, 2)", 8, "hides the built-in"),
        ("F * I(2)", 3, "call it: F(n, k=-1)"),
        ("L(8)", 1, "L(n, s)"),
        ("f(a) = a; f(1, 2)", 11, "takes 1 argument"),
        ("f(1) = 2", 3, "must be names"),
        ("f(a, a) = 2", 6, "named twice"),
        ("F(0)", 1, "positive integer"),
        ("F(7/2)", 1, "7/2"),
        ("F(8, 2)", 1, "coprime"),
        ("L(8, 3)", 1, "does not divide"),
        ("WHT(12)", 1, "power of two"),
        ("R(12)", 1, "list the radices"),
        ("CRT([4, 3, 6])", 1, "coprime"),
        ("Perm([0, 0])", 1, "lacks 1"),
        ("Pick(2, [2])", 1, "from 0 to 1"),
        ("Diag([])", 1, "empty"),
        ("Diag([I(2)])", 1, "must be a number"),
        ("Mat([[1], [2, 3]])", 1, "row 1"),
        ("Mat([1, 2])", 1, "list of rows"),
        ("DCT(1, 1)", 1, "at least 2"),
        ("DST(4, 5)", 1, "1, 2, 3 or 4"),
        ("param h[2]; h[0]", 14, "goes whole"),
        ("param A[2, 2]; A^-1", 17, "run time"),
        ("param int h[2]", 7, "real, complex"),
        ("kernel n = 3", 8, "must be a matrix"),
        ("F(2) == F(2)", 1, "write assert"),
        ("assert 1", 1, "a comparison"),
        ("if 1 then 2 else 3", 1, "a comparison"),
        ("kernel = [1]", 8, "keyword"),
        ("F(4", 2, "never closed"),
        ("F(4]", 4, "does not close"),
        ("F(4))", 5, "closes nothing"),
        ("F(4) *", 7, "ends too early"),
        ("F(4) I(4)", 6, "written with *"),
        ("(F(2) (x) I(2)) I(4)", 17, "written with *"),
        ("A(x)B", 5, "space before (x)"),
        ("2**3", 3, "with ^"),
        ("2i", 2, "2j"),
        ("assert F(2) = F(2)", 13, "=="),
        ("F(2) ? I(2)", 6, "encoding"),
        ("F(2) \x1b I(2)", 6, "U+001B"),
        ("Diag([1e400])", 1, "overflows float64"),
        ("assert (1e200 * I(1))^2 == I(1)", 1, "overflow"),
    ],
)
def test_refusals_give_place_and_cause(text, column, words):
    error = refusal(text)
    assert (error.place.line, error.place.column) == (1, column)
    assert words in str(error)
    assert "\x1b" not in str(error)


def test_constants_must_fit_the_dtype():
    assert kernel("3e38 * I(2)", dtype="float32").formula.scalar == 3 * 10**38
    assert "overflows complex64" in refusal("Diag([4e38j])", dtype="complex64").cause


def test_an_error_lists_the_calls_that_led_to_it():
    assert str(refusal("g(n) = L(n, 3)\nf(n) =\tg(2*n)\nf(4)")).splitlines() == [
        "<formula>:1:8: error: the stride 3 of L does not divide its size 8",
        "    g(n) = L(n, 3)",
        "           ^",
        "  in g(8), called at <formula>:2:8",
        "  in f(4), called at <formula>:3:1",
    ]


def test_a_long_line_is_cut_around_the_caret():
    _, line, caret, *_ = str(refusal("Diag([" + "1, " * 500 + "oops" + ", 1" * 500 + "])")).splitlines()
    assert len(line) < 140 and line[caret.index("^") :].startswith("oops")


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, line_end):
    text = "# größe\nN =\xa04\nkernel k = F(N) × F(N)\n\t– F(2) (x) I(2)\n".replace("\n", line_end)
    program = read_script(Source.from_bytes(text.encode(encoding), "k.tp"))
    assert program.kernels[0].formula == kernel("F(4) * F(4) - F(2) ⊗ I(2)").formula


@pytest.mark.parametrize("data", [b"\xff\xfeF", b"\x7fELF\x00\x00\x01\x01" * 9])
def test_what_is_not_text(data):
    with pytest.raises(Error, match=r"k\.tp"):
        read_script(Source.from_bytes(data, "k.tp"))


def test_a_missing_file(tmp_path):
    with pytest.raises(Error, match="cannot read"):
        Source.from_path(tmp_path / "absent.tp")


def test_the_reference_is_complete_and_its_examples_run():
    reference = (Path(__file__).parents[2] / "docs" / "language.md").read_text(encoding="utf-8")
    assert [name for name in [*BUILTINS, *public_names()] if not re.search(rf"`{name}\b", reference)] == []
    examples = reference.split("```")[1::2]
    assert [[found.name for found in read(text).kernels] for text in examples] == [
        ["forward", "spectrum"],
        ["wht"],
        ["fft4"],
    ]
