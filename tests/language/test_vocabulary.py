"""The symbols of the prelude and the functions on numbers, against NumPy and SciPy."""

from itertools import product
from math import prod

import numpy as np
import pytest
import scipy.fft
import scipy.signal

from tests.language.language_support import assert_close, kernel, matrix, read, refusal
from tpcc.formula.printing import to_text

SHAPES = [[1], [2], [5], [6], [3, 4], [4, 5], [2, 1, 3]]
NORMS = ["backward", "ortho", "forward"]


def matrix_of(function, shape):
    return np.array([np.ravel(function(x.reshape(shape))) for x in np.eye(prod(shape))]).T


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_transforms_have_scipys_axes_and_scales(shape):
    size, halves = shape[0] if len(shape) == 1 else shape, [*shape[:-1], 2 * (shape[-1] // 2 + 1)]
    for norm in NORMS:
        references = {
            "F": (lambda x, norm=norm: scipy.fft.fftn(x, norm=norm), shape),
            "IF": (lambda x, norm=norm: scipy.fft.ifftn(x, norm=norm), shape),
            "RDFT": (lambda x, norm=norm: scipy.fft.rfftn(x, norm=norm).ravel().view(float), shape),
            "IRDFT": (lambda x, norm=norm: scipy.fft.irfftn(x.view(complex), shape, norm=norm), halves),
        }
        for name, reference in references.items():
            assert_close(matrix(f'{name}({size}, norm="{norm}")'), matrix_of(*reference))
        for name, kind in product(("DCT", "DST"), range(1, 5)):
            if (name, kind, min(shape)) != ("DCT", 1, 1):
                function = getattr(scipy.fft, f"{name.lower()}n")
                expected = matrix_of(lambda x: function(x, kind, norm=norm), shape)  # noqa: B023
                assert_close(matrix(f'{name}(n={size}, norm="{norm}", type={kind})'), expected)
    assert_close(matrix(f"FFTShift({size})"), matrix_of(np.fft.fftshift, shape))
    assert kernel(f"RDFT({shape})").dtype.name == "float64"


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 9, 12])
def test_symbols_of_one_size(n):
    rows, cols = np.arange(n)[:, None], np.arange(2 * n)
    assert_close(matrix(f"MDCT({n})"), np.cos(np.pi / n * (cols + 0.5 + n / 2) * (rows + 0.5)))
    angles = 2 * np.pi * rows * rows.T / n
    assert_close(matrix(f"DHT({n})"), np.cos(angles) + np.sin(angles))
    for k in (1, 2, 3, 20):
        assert_close(matrix(f"Down({n}, {k})"), np.eye(n)[::k])
        assert_close(matrix(f"Up({n}, k={k})"), np.eye(n * k)[:, ::k])
    for name in ("hann", "hamming", "blackman"):
        assert_close(matrix(f'Mat([window("{name}", {n})])')[0], scipy.signal.get_window(name, n))
    assert_close(matrix(f'Mat([window("kaiser", {n}, 8.6)])')[0], scipy.signal.get_window(("kaiser", 8.6), n))
    assert_close(matrix(f'Mat([window("sine", {n})])')[0], np.sin(np.pi * (np.arange(n) + 0.5) / n))


@pytest.mark.parametrize("mode", ["full", "same", "valid"])
def test_convolutions_have_scipys_modes(mode):
    generator = np.random.default_rng(0)
    pairs = [
        ([3], [6]),
        ([4], [7]),
        ([6], [3]),
        ([1], [1]),
        ([3, 2], [4, 5]),
        ([4, 5], [2, 3]),
        ([1, 4], [3, 4]),
    ]
    for span, shape in pairs:
        h = generator.integers(-9, 9, span)
        expected = matrix_of(lambda x, h=h: scipy.signal.convolve(x, h, mode, "direct"), shape)
        size = shape if shape[1:] else shape[0]
        forms = (
            [f"Mat({h.tolist()})", f"Mat({(2 * h).tolist()}) / 2", "J(rows(h))^2 * h"]
            if shape[1:]
            else [h.tolist()]
        )
        for taps in ("h", *forms):
            for form, wanted in (("{}", expected), ("transpose({})", expected.T)):
                text = f"param h{span}\n" + form.format(f'Conv({taps}, {size}, mode="{mode}")')
                assert_close(matrix(text, {"h": h}), wanted)
                assert_close(matrix(f"param h{span}\n{to_text(kernel(text).formula)}", {"h": h}), wanted)


def test_a_root_stands_for_w():
    entries = 9 ** np.outer(range(8), range(8)).astype(object) % 17
    assert matrix("F(8, root=9)", dtype="mod:17").tolist() == entries.tolist()
    claims = """assert IF(8, root=9) * F(8, root=9) == I(8)
        assert F(8, root=9) == (F(2) ⊗ I(4)) * T(8, 4, root=9) * (I(2) ⊗ F(4, root=81)) * L(8, 2)
        assert F([4, 8], root=[4, 2]) == F(4, root=4) ⊗ F(8, root=2)"""
    assert read(claims, dtype="mod:17").asserts == 3


@pytest.mark.parametrize(
    "claim",
    [
        "[7 // 2, -7 // 2, 7.5 // -2, pi // 1, 2 * 7 // 4] == [3, -4, -4, 3, 3]",
        "[floor(-0.5), ceil(-0.5), floor(sqrt(2)^2), ceil(pi)] == [-1, 0, 2, 4]",
        "[round(0.5), round(1.5), round(-2.5), round(pi, 2), round(25, ndigits=-1)] == [0, 2, -2, 3.14, 20]",
        "[abs(-1/3), abs(3 - 4j), abs(w(7)), abs(-pi)] == [1/3, 5, 1, pi]",
        "[min(3, 1/2, 2), max([1, pi, 3]), min(2..5), sum(1..4), sum([])] == [1/2, pi, 2, 10, 0]",
        "[log2(1024), log2(1/8), log(1), log(exp(3)), log(1000, 10), ceil(log2(9))] == [10, -3, 0, 3, 3, 4]",
        "[[5, 6, 7, 8][1..2], (5..8)[[3, 0, 3]], [1][1..0]] == [[6, 7], [8, 5, 8], []]",
        "sum([I(2), J(2)]) == Ones(2)",
        "Diag(h[[2, 0]]) * I(2) == Pick(3, [2, 0]) * Diag(h) * transpose(Pick(3, [2, 0]))",
        "[f(1), f(1, 5), f(b=2, a=3)] == [3, 6, 5]",
        "Circulant(f=-1, h=[1, 2]) * Diag(list=[1, 1]) == Mat(rows=[[1, -2], [2, 1]])",
    ],
)
def test_numbers_lists_and_named_arguments(claim):
    assert read(f"param h[3]; f(a, b=2*a) = a + b; assert {claim}").asserts == 1


@pytest.mark.parametrize(
    ("text", "defines"),
    [
        ("min(a, b) = a + b; I(min(1, 2))", {}),
        ("f(n) = window(n) + sum(n); k = f(1); window(n) = n; sum(n) = 2; I(k)", {}),
        ("f(n) = stream(n); k = f(3); stream(n) = n; I(k)", {}),
        ("I(window + round)", {"window": "1", "round": "2"}),
        ("MDCT = I(3); Down(n) = n; DHT(n) = MDCT; DHT(1)", {}),
        ("I = 1; tensor(a) = a; min = 1; _size = 0; pi = 3; Down(3, 1) * Diag(window('hann', 3))", {}),
        ("window = window('sine', 3); Diag(window)", {}),
    ],
)
def test_a_file_keeps_its_own_names_and_the_prelude_its_own(text, defines):
    assert kernel(text, defines=defines).formula.shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('F(4, norm="orto")', 'did you mean "ortho"'),
        ("F(4, nrom=1)", "no argument named nrom"),
        ("F(4, n=4)", "twice"),
        ("DCT(type=3)", "needs its argument n"),
        ("DCT(n=3, 2)", "without a name"),
        ("DCT([4, 0])", "size of DCT must be a positive integer"),
        ("DCT([4, 4], 5)", "type of DCT is 1, 2, 3 or 4"),
        ("F([])", "empty list"),
        ("F(4, root=2)", "mod:M"),
        ("MDCT(7/2)", "a // b"),
        ("Down(4, 0)", "k of Down"),
        ('window("kaiser", 8)', "needs its beta"),
        ('window("han", 8)', 'did you mean "hann"'),
        ('Conv(Ones(2, 5), [4, 4], "valid")', "must fit"),
        ("Conv([[1, 2], [3, 4]], [4, 4])", "Mat("),
        ("[[1, 2], [3, 4]] * F(2)", "Mat("),
        ("Diag([1, 2][1..2])", "outside"),
        ("F(4)^T", "transpose(A)"),
        ("inverse(RDFT(8))", "IRDFT(8)"),
        ("RDFT(8)^-1", "IRDFT(8)"),
        ("IMDCT(8)", "transpose(MDCT(n))"),
        ("mdct(8)", "did you mean MDCT"),
        ("Diag(Tw1(8, 4, 1))", "T(n, s, k)"),
        ("RR(7, 1, 3)", "Rader"),
        ("Z(8, 1)", "Shift(n, -k)"),
        ("E(8) * I(2)", "w(n, -1)"),
        ("WHT(14336)", "WHT(16384) * I(16384, 14336), or transform it in blocks with I(7) ⊗ WHT(2048)"),
        ("WHT(3072)", "Hadamard(3072) mixes all"),
        ("WHT(10)", "WHT(2^10)"),
        ("DHT(2^28)", "DHT cannot be built: a size of"),
        ("inverse(RDFT([4, 6]))", "IRDFT(n) undoes"),
    ],
)
def test_errors_are_at_the_programs_own_call(text, words):
    error = refusal(f"\n{text}")
    assert words in f"{error.cause} {error.hint}"
    assert (error.place.file, error.place.line, error.trace) == ("<formula>", 2, ())


def test_a_symbol_that_the_dtype_cannot_hold_is_refused_at_its_call():
    for text, dtype in [("F([4, 4])", "float32"), ("DHT(2)", "mod:17"), ("F(8, root=4)", "mod:17")]:
        assert refusal(text, dtype=dtype).place.file == "<formula>"


@pytest.mark.parametrize(
    ("text", "dtype"),
    [
        ("RDFT([4, 4])", "mod:17"),
        ('F(2, norm="ortho")', "mod:5"),
        ("IF(2)", "mod:4"),
        ("IF([2, 2])", "mod:4"),
    ],
)
def test_a_refusal_names_the_symbol_that_the_program_wrote(text, dtype):
    assert refusal(text, dtype=dtype).cause.startswith(text.split("(")[0] + " ")


def test_load_reads_one_file_as_each_type_that_is_given(tmp_path):
    (path := tmp_path / "taps.raw").write_bytes(np.array([0.25, 0.5], "<f4").tobytes())
    claims = f"""assert load("{path}", type="float32") == [1/4, 1/2]
        assert load("{path}", type="int16") == [0, 16000, 0, 16128]"""
    assert read(claims).asserts == 2
    assert "in quotes" in refusal(f'load("{path}", type=32)').cause
