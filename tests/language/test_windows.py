"""Windows of every length, against SciPy and mpmath."""

import hashlib

import mpmath
import numpy as np
import pytest
import scipy.signal

import tpcc
from tests.language.language_support import assert_close, kernel, read, refusal
from tests.support.toolchains import sampled
from tpcc.formula.interpreter import Interpreter, entries
from tpcc.formula.printing import to_text
from tpcc.formula.wide_field import WIDE

BETAS = {"hann": (), "hamming": (), "blackman": (), "sine": (), "kaiser": (8.6,), "kbd": (12.5,)}


def text_of(name, n, sym=0):
    return f'window("{name}", {", ".join(map(str, (n, *BETAS[name])))}, sym={sym})'


def values_of(text):
    return entries(kernel(f"Diag({text})").formula.entries).real


def scipys(name, n, sym=0):
    if name == "sine":
        return scipy.signal.windows.cosine(n)
    if name == "kbd":
        return scipy.signal.windows.kaiser_bessel_derived(n, *BETAS[name])
    return scipy.signal.get_window((name, *BETAS[name]) if BETAS[name] else name, n, fftbins=not sym)


@pytest.mark.parametrize("name", BETAS)
@pytest.mark.parametrize(
    "sizes",
    sampled([(1, 2, 3, 4, 9, 10, 65536, 65537), (1024, 16384, 2**20)], (1, 2, 3, 4, 9, 10, 65536, 65537)),
    ids=str,
)
def test_windows_have_scipys_values(name, sizes):
    for n in sizes:
        for sym in () if name == "kbd" and n % 2 else (0, 1):
            assert_close(values_of(text_of(name, n, sym)), scipys(name, n, sym), 1e-13)


@pytest.mark.parametrize("name", ["hann", "hamming", "blackman", "sine", "kaiser"])
def test_a_long_window_is_rounded_only_once(name):
    n, places = 65536, [1, 2, 77, 16384, 30001, 32768, 65535]
    with mpmath.workdps(60):
        number, beta = mpmath.mpf, mpmath.mpf("8.6")
        exact = {
            "hann": lambda t: (1 - mpmath.cospi(2 * t)) / 2,
            "hamming": lambda t: number("0.54") - number("0.46") * mpmath.cospi(2 * t),
            "blackman": lambda t: (
                number("0.42") - mpmath.cospi(2 * t) / 2 + number("0.08") * mpmath.cospi(4 * t)
            ),
            "sine": lambda t: mpmath.sinpi(t + number(1) / (2 * n)),
            "kaiser": lambda t: (
                mpmath.besseli(0, beta * mpmath.sqrt(4 * t * (1 - t))) / mpmath.besseli(0, beta)
            ),
        }[name]
        expected = [float(exact(number(k) / n)) for k in places]
    assert values_of(text_of(name, n))[places].tolist() == expected


def test_the_derived_window_cancels_aliases():
    assert read(
        'W = window("kbd", 64, 4 * pi); assert [W[k]^2 + W[k + 32]^2 for k in 0..31] == [1 for k in 0..31]'
    )
    values = Interpreter(WIDE).entries(kernel('Diag(window("kbd", 20000, 4 * pi))').formula.entries)
    squares = WIDE.multiply(values, values)
    error = WIDE.subtract(WIDE.add(squares[:10000], squares[10000:]), WIDE.constants([1]))
    assert np.abs(WIDE.nearest(error)).max() < 1e-24


def test_the_largest_beta_does_not_overflow():
    with mpmath.workdps(30):
        expected = [
            float(mpmath.besseli(0, 700 * mpmath.sqrt(u)) / mpmath.besseli(0, 700)) for u in (0, 0.75, 1)
        ]
    found = values_of('window("kaiser", 32768, 700)')[[0, 8192, 16384]]
    assert np.allclose(found, expected, rtol=1e-14, atol=0)


def test_a_long_window_is_a_list_like_any_other():
    claims = """W = window("hann", 50000)
        assert [len(W), sum(W), W[12500], W[25000]] == [50000, 25000, 1/2, 1]
        assert conj(W)[1..2] == W[[49999, 49998]]
        assert W != [1]"""
    assert read(claims).asserts == 3
    assert "singular" in refusal('inverse(Diag(window("hann", 50000)))').cause
    assert "a list of 65536" in refusal('2 * window("hann", 65536)').cause
    formula = kernel(f"conj(Conv({text_of('kaiser', 40000, 1)}, 2))").formula
    assert kernel(to_text(formula)).formula == formula


def test_short_windows_print_as_stored_plans_know_them():
    texts = [to_text(kernel(f"Diag({text_of(name, 14)})").formula) for name in list(BETAS)[:5]]
    assert hashlib.sha256("".join(texts).encode()).hexdigest()[:16] == "9840307f8a6a205d"


@pytest.mark.parametrize("n", sampled([50_000, 2**20], 50_000))
def test_a_long_window_compiles(n):
    found = tpcc.compile(f'Diag(window("blackman", {n}))', target="scalar")(np.ones(n))
    assert_close(found, scipys("blackman", n), 1e-15)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('window("kbd", 7, 4)', "even size"),
        ('window("kbd", 8)', "needs its beta"),
        ('window("hann", 8, 1)', "sym=1"),
        ('window("hann", 8, sym=2)', "0 or 1"),
        ('window("kaiser", 8, 701)', "beta of window"),
        ('window("kaiser", 8, 1j)', "a real number"),
        ('window("hann", 2^22)', "limited"),
    ],
)
def test_bad_arguments(text, words):
    error = refusal(text)
    assert words in f"{error.cause} {error.hint}"
