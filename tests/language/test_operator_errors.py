"""Each error about an operator has its cause and its place."""

import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import tpcc
from tests.language.language_support import read, refusal
from tpcc.cli.show import show

DEFINITIONS = "f(x[4]) = abs(x); two(a[2], b[2]) = a * b; on_reals(real x[4]) = x * x; param t\n"


def assert_refused(marked, words, **options):
    """A » in the text stands before the place of the error."""
    error = refusal(DEFINITIONS + marked.replace("»", ""), **options)
    assert words in f"{error.cause}; {error.hint}"
    assert (error.place.line, error.place.column) == (2, marked.index("»") + 1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("g(x[4], »n) = x", "needs a size"),
        ("kernel g(»x) = x", "needs a size"),
        ("kernel »g() = 1", "one or more vectors"),
        ("g(x[4], n=»1) = x", "no defaults"),
        ("g(x[4], »x[2]) = x", "named twice"),
        ("g(real x[4, »2]) = x", "one size"),
        ("g(real »x) = x", "real x[n]"),
        ("g(x[»0]) = x", "positive integer"),
        ("g(x[4]) = »F(4)", "must be a vector"),
        ("g(x[4]) = »1 < 2", "must be a vector"),
        ("g(x[4]) = abs(real »x[4])", "only before an argument"),
        ("g(x[4]) = x »+ [1, 2]", "vectors of 4 and 2"),
        ("g(x[4]) = F(8) »* x", "8×8 matrix to a vector of 4"),
        ("g(x[4]) = »where(x, x[0..1], 0)", "vectors of 4 and 2"),
        ("g(x[4]) = »two(x, x)", "has 2 elements, but it is given 4"),
        ("g(x[4]) = »two(x)", "takes 2 arguments"),
        ("g(x[4]) = x»[4]", "0 to 3"),
        ("g(x[4]) = x»[-1..2]", "0 to 3"),
        ("g(x[4]) = x»[argmax(x)]", "must be an integer"),
        ("g(x[3]) = »as_complex(x)", "3 elements"),
        ("g(x[4]) = x »* F(4)", "Diag(u) * A"),
        ("g(x[4]) = x »* F(4) * x", "u * (A * v)"),
        ("g(x[4]) = F(4) »/ x", "apply the matrix first"),
        ("g(x[4]) = F(4) »+ x", "as in A * v"),
        ("g(x[4]) = [[1, 2], [3, 4]] »* x", "Mat("),
        ("A = F(4); g(x[4]) = »A(x)", "A * v"),
        ("g(x[4]) = x »% 2", "floor"),
        ("g(x[4]) = x »⊕ x", "[u, v]"),
        ("g(x[4]) = »[x, F(4)]", "must be a vector"),
        ("g(x[4]) = »if x > 0 then x else 0", "where(condition, a, b)"),
        ("g(x[4]) = »max(F(4) * x, 0)", "max takes real vectors"),
        ("g(complex x[4]) = 2 * »max(x)", "max takes real vectors"),
        ("g(complex x[4]) = »argmax(x)", "argmax takes real vectors"),
        ("g(complex x[4]) = x »< 1", "< takes real vectors"),
        ("g(complex x[4]) = 0 < abs(x) »< x", "< takes real vectors"),
        ("g(complex x[4]) = »floor(x)", "floor takes real vectors"),
        ("g(complex x[4]) = »as_complex(x)", "as_complex takes real vectors"),
        ("g(complex x[4]) = »on_reals(x)", "declared real"),
        ("g(complex x[4]) = on_reals »* x", "declared real"),
        ("g(x[4]) = »inverse(Diag(x)) * x", "u / v"),
        ("g(x[4]) = »Conv(Diag(x), [4, 4])", "taps of an image"),
        ("»inverse(f)", "inverse needs a matrix, and f is not linear"),
        ("f»^-1", "inverse needs a matrix"),
        ("»transpose(F(4) * f)", "transpose needs a matrix"),
        ("»conj(f)", "conj needs a matrix"),
        ("»RC(f)", "RC needs a matrix"),
        ("f »* F(2)", "cannot multiply"),
        ("F(2) »⊗ f", "only identities"),
        ("I(2) »⊗ two", "several arguments"),
        ("»stream(two, 4, 2)", "several arguments"),
        ("if f »== f then f else f", "only by assert"),
        ("rule a: WHT(n) = »f; WHT(4)", "a rule needs a matrix"),
        ("G(n) = f; rule a: G(n) = I(4); »G(4)", "a rule needs a matrix"),
        ("kernel »g(real x[n]) = F(n) * x for n in [2, 4]", "g[2] has real x, real y, but g[4] has"),
        ("»assert f == I(4)", "element"),
        ("»assert f == f * (1 + 1e-8)", "element"),
        ("»assert f != f", "the sides are equal"),
        ("»assert two == I(2, 4)", "sizes of the arguments"),
        ("»assert f([1, -2, 3, 4]) == [1, -2, 3, 4]", "element 1 is 2 on the left and -2 on the right"),
        ("g(x[4]) = sqrt(x)^2; »assert g == I(4)", "nan on the left"),
        ("[1, 2] »* 2", "lists have no arithmetic outside an operator"),
        ("g(x[4]) = F(4) * »max(x, 0)", "x is complex here; if that is not meant, declare: real x[4]"),
        ("g(real x[4]) = abs(F(4) * x) »> t / 2", "declare: param real t;"),
        ("param h[4]; g(x[4]) = F(4) * »max(h * x, 0)", "h and x are complex here"),
        ("g(x[8]) = IRDFT(8) »* as_complex(RDFT(8) * x)", "write as_pairs(v)"),
        ("g(x[4]) = »sign(x)", "where(x > 0, 1, where(x < 0, -1, 0))"),
        ("g(x[4]) = »argmin(x)", "argmax(-v)"),
        ("g(x[4]) = x ».* x", "with no dot"),
        ("g(x[4]) = (x > 0) »& (x < 1)", "write and"),
        ("g(x[4», 4]) = x", "a vector is flat"),
        ("g(x[4]) = F(4)(x)»", "write A * x"),
        ("»exp(t) * I(2)", "must be a number"),
    ],
)
def test_errors(text, words):
    assert_refused(text, words)


def test_no_declaration_is_suggested_where_it_would_not_help():
    assert refusal("g(x[4]) = max(F(4) * x)").hint == "take real(...) or abs(...) of it"


def test_a_constant_that_overflows():
    assert_refused("g(x[4]) = x »* 1e39", "overflows float32", dtype="float32")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("»abs(x)", "abs of a vector has no meaning under a modulus"),
        ("x »< 1", "< of a vector has no meaning"),
        ("»max(x)", "max of a vector has no meaning"),
        ("»conj(x)", "conj of a vector has no meaning"),
        ("»as_pairs(x)", "as_pairs of a vector has no meaning"),
        ("1 »/ x", "must be constant"),
        ("x »/ 2", "no inverse"),
        ("x»^-1", "cannot be negative"),
        ("x»^x", "must be an integer"),
    ],
)
def test_what_residues_lack(body, words):
    error = refusal(f"g(x[4]) = {body.replace('»', '')}", dtype="mod:16")
    assert words in error.cause and error.place.column == 11 + body.index("»")


def test_a_complex_argument_under_a_modulus():
    assert "no meaning under a modulus" in refusal("g(complex x[4]) = x", dtype="mod:17").cause


@pytest.mark.parametrize(
    ("options", "words"),
    [({"dtype": "q15"}, "fixed point"), ({"layout": "split"}, "--layout split"), ({"ranks": 2}, "--ranks")],
)
def test_options_that_do_not_combine(options, words):
    with pytest.raises(tpcc.Error, match=f"f is an operator, which does not combine with {words}") as caught:
        tpcc.compile("f(x[4]) = x * (F(4) * x)", **options)
    assert caught.value.place


def test_show_takes_only_a_linear_operator():
    def shown(text):
        return CliRunner().invoke(show, ["-e", text, "--format", "csv"])

    assert shown("f(x[2]) = [2 * x[1], imag(as_complex(x))]").output == "0,2\n0,1\n"
    error = shown("f(x[2]) = abs(x)").exception
    assert error.cause == "show needs a matrix, and f is not linear" and error.place


def chain(first, step, count):
    return "\n".join([first, *(step.format(new=i + 1, old=i) for i in range(count))])


@pytest.mark.parametrize(
    "text",
    [
        "f(x[2]) = sin(x); kernel g = f^500000",
        "f(x[2]) = sin(x); g(x[2]) = f^100000 * x",
        "deep(v, n) = if n == 0 then v else deep(J(2) * v + [1, 2] * v[0], n - 1); f(x[2]) = deep(x, 40)\n"
        "transpose(f)",
        "deep(v, x, n) = if n == 0 then v else deep(J(2) * v + x, x, n - 1); f(x[2]) = deep(x, x, 500)\n"
        "transpose(f)",
        chain("f0(x[2]) = sin(x)", "f{new}(x[2]) = I(2, 4) * (I(2) ⊗ f{old}) * [x, x]", 200),
        chain("f0(x[2]) = sin(x)", "f{new}(x[2]) = f{old}(f{old}(x))", 60),
        chain(
            "f0(x[2]) = sin(x)",
            "f{new}(x[2^{new} * 2]) = (I(2) ⊗ f{old}) * (x + 1) * ((I(2) ⊗ f{old}) * x)",
            25,
        ),
        chain("f0(x[1]) = x", "f{new}(x[1]) = f{old}(x) + f{old}(x)", 30) + "\ntranspose(f30)",
    ],
    ids=range(8),
)
def test_graphs_beyond_the_limits(text):
    error = refusal(text)
    assert "limit" in error.cause and error.place


def test_the_examples_of_the_manual_are_read():
    manual = (Path(__file__).parents[2] / "docs" / "operators.md").read_text(encoding="utf-8")
    examples = re.findall(r"```tp\n(.*?)```", manual, re.DOTALL)
    assert examples and all(read(text).kernels for text in examples)
