import numpy as np
import pytest

import tpcc
from tests.support.catalog import check_against_interpreter, translated
from tests.support.toolchains import sampled
from tpcc.formula.printing import to_text
from tpcc.kernel.request import Request
from tpcc.pipeline import read
from tpcc.rules.registry import algorithms

full = pytest.mark.full
FROM_THE_PAPERS = [
    "cooley-tukey",
    "cooley-tukey-dif",
    "pease",
    "stockham",
    "korn-lambiotte",
    "de-boor",
    "split-radix",
    "four-step",
]
SIZES = {name: [64, 360] for name in FROM_THE_PAPERS}
SIZES |= {"split-radix": [8, 128], "prime-factor": [15, 360], "rader": [7, 97], "bluestein": [13, 100]}
CONVOLUTIONS = {
    "direct": ["Circulant(TAPS(12), 3)", "Conv(TAPS(7), 40)", "Toeplitz(TAPS(9), [1, 2, 3])"],
    "fft": ["Circulant(TAPS(48))", "Circulant(TAPS(32), -1)", "Conv(TAPS(20), 41)"],
    "overlap-save": ["Conv(TAPS(9), 300)"],
    "agarwal-cooley": ["Circulant(TAPS(20))"],
    "winograd": ["Circulant(TAPS(5))", "Circulant(TAPS(8))"],
    "split-nesting": ["Circulant(TAPS(45))"],
    "f-circulant": ["Circulant(TAPS(16))", "Circulant(TAPS(8), -1)", "Circulant(TAPS(11), 2)"],
    "schonhage": ["Circulant(TAPS(16))", "Circulant(TAPS(4), -1)", "Conv(TAPS(5), 9)"],
}


def targets(*quick):
    return [t if t in quick else pytest.param(t, marks=full) for t in ("scalar", "native", "xmp", "dsp32")]


def test_every_algorithm_is_tested():
    assert {algorithm.name for algorithm in algorithms()} == {*SIZES, *CONVOLUTIONS}


@pytest.mark.parametrize("target", targets("native"))
@pytest.mark.parametrize("algorithm", SIZES)
def test_fourier_algorithms(algorithm, target, few):
    text = "\n".join(f"kernel k{n} = F({n})" for n in few(SIZES[algorithm], 1))
    check_against_interpreter(translated(text, "complex64", target=target, algorithm=algorithm))


@pytest.mark.parametrize("radix", [pytest.param(2, marks=full), 4, pytest.param(8, marks=full)])
@pytest.mark.parametrize("algorithm", [name for name in FROM_THE_PAPERS if name != "split-radix"])
def test_pinned_radices(algorithm, radix):
    check_against_interpreter(translated("IF(512)", algorithm=algorithm, radix=radix))


@pytest.mark.parametrize("target", targets("native"))
@pytest.mark.parametrize(
    "dtype", ["float64", pytest.param("complex64", marks=full), pytest.param("mod:998244353", marks=full)]
)
@pytest.mark.parametrize(
    "algorithm", sampled(CONVOLUTIONS, "direct", "agarwal-cooley", "winograd", "schonhage")
)
def test_convolution_algorithms_with_constant_and_run_time_taps(algorithm, dtype, target, few):
    lines = []
    for i, form in enumerate(few(CONVOLUTIONS[algorithm], 1)):
        before, after = form.split("TAPS(")
        n, after = after.split(")", 1)
        lines += [f"kernel constant{i} = {before}[(k*k*k) % 23 - 11 for k in 1..{n}]{after}"]
        lines += [f"param h{i}[{n}]", f"kernel given{i} = {before}h{i}{after}"]
    translation = translated("\n".join(lines), dtype, target=target, algorithm=algorithm)
    check_against_interpreter(translation, tolerance=50)


def test_the_papers_algorithms_give_different_formulas_that_equal_the_transform():
    formulas = {to_text(translated("F(256)", algorithm=name).codes[0].formula) for name in FROM_THE_PAPERS}
    assert len(formulas) == len(FROM_THE_PAPERS)
    assert read(Request("\n".join(f"assert {text} == F(256)" for text in formulas))).asserts == len(formulas)


@pytest.mark.parametrize("algorithm", ["cooley-tukey", "cooley-tukey-dif", "stockham", "pease"])
def test_a_radix_that_is_the_whole_size(algorithm):
    kernel = tpcc.compile("F(5, 7)", algorithm=algorithm, radix=5, target="scalar")
    assert np.allclose(kernel(np.eye(5)), np.exp(2j * np.pi * 7 * np.outer(range(5), range(5)) / 5))
