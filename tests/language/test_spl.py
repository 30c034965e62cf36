import pytest

from tests.language.language_support import kernel, read, refusal


@pytest.mark.parametrize(
    ("spl", "infix"),
    [
        ("(F 8)", "F(8)"),
        (
            "; c\n(define F4 (compose (tensor (F 2) (I 2)) (T 4 2) (tensor (I 2) (F 2)) (L 4 2)))\n"
            "(tensor (J 2) F4)",
            "J(2) ⊗ (F(2) ⊗ I(2)) * T(4, 2) * (I(2) ⊗ F(2)) * L(4, 2)",
        ),
        ("(direct_sum (F 2) (direct-sum (J 2) (I 1)))", "F(2) ⊕ J(2) ⊕ I(1)"),
        ("(diagonal (1 -1))", "Diag([1, -1])"),
        ("(diagonal (1 - 1 2-1 (1+2)*3 -1/2 1e-3))", "Diag([0, 1, 9, -1/2, 0.001])"),
        ("(diagonal (w(8,3) -sqrt(2)/2 (1, -2) (cos(pi),0)))", "Diag([w(8, 3), -sqrt(2)/2, 1 - 2j, -1])"),
        ("(matrix (1 2) (3 4))", "Mat([[1, 2], [3, 4]])"),
        ("(matrix ((1 2) (3 4)))", "Mat([[1, 2], [3, 4]])"),
        ("(matrix ((1) (2)))", "Mat([[1], [2]])"),
        ("(matrix ((1,2) (3,4)))", "Mat([[1 + 2j, 3 + 4j]])"),
        ("(permutation (3 1 2))", "Perm([2, 0, 1])"),
        (
            "#codetype real\n#language fortran\n(define n 4)\n(compose\n#unroll on\n(F n)(L n 2))",
            "F(4) * L(4, 2)",
        ),
        ("(tensor(F 2)(I 2))", "F(2) ⊗ I(2)"),
        ("(tensor (diagonal (-1)) (matrix (-2)))", "Diag([-1]) ⊗ Mat([[-2]])"),
        ("(define A (F 2))", "F(2)"),
    ],
)
def test_same_tree_as_infix(spl, infix):
    assert kernel(spl).formula == kernel(infix).formula


@pytest.mark.parametrize("text", ["(F (2) ⊗ I (2))", "(tensor (F(2), I(2)))", "# (F 2)\n(F(2) (x) I(2))"])
def test_infix_that_starts_like_spl(text):
    assert kernel(text).formula == kernel("F(2) ⊗ I(2)").formula


def test_directives():
    text = "(I 2)\n#datatype real\n#subname a ; first\n(F 2)\n#datatype complex\n#subname b\n(J 2)"
    kernels = [(found.name, found.dtype.name) for found in read(text).kernels]
    assert kernels == [("kernel", "float64"), ("a", "float64"), ("b", "complex128")]
    assert {found.dtype.name for found in read(text, dtype="float32").kernels} == {"float32"}


def test_defines_and_prime_fields():
    assert kernel("(define n 2) (F n)", defines={"n": "16"}, dtype="mod:17").formula.rows == 16


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(compose (F 2) (F 4))", "2×2 matrix by a 4×4"),
        ("(compse (F 2) (F 2))", "did you mean compose?"),
        ("(tensor (F 2) (G 2))", "unknown SPL operator G"),
        ("(tensor (F 2) B)", "unknown name B"),
        ("(tensor (F 2) (I 2)", "never closed"),
        ("(permutation (0 1))", "from 1 to 2"),
        ("(matrix 1 2)", "in brackets"),
        ("(diagonal (1, 2, 3))", "spaces separate"),
        ("(define A)", "(define name formula)"),
        ("(tensor (define A (F 2)))", "inside a formula"),
        ("#datatype real\n(F 4)", "complex entries"),
        ("#datatype integer\n(F 4)", "real or complex"),
        ("#subnam a\n(F 4)", "did you mean subname?"),
        ("(F 4)\n#subname a", "no formula follows"),
        ("(F 4) (F 2)", "#subname"),
    ],
)
def test_refusals(text, words):
    error = refusal(text)
    assert words in str(error) and error.place
