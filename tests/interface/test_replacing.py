"""The formulas and the C of docs/replacing.md, against the definitions in each library's manual."""

import ctypes
import re

import numpy as np
import pytest
from numpy import cos, pi, sin

import tpcc
from tests.support.toolchains import ROOT, run_tool, sampled
from tpcc.formula.interpreter import apply
from tpcc.kernel.request import Request
from tpcc.pipeline import read

PAGE = (ROOT / "docs" / "replacing.md").read_text("utf-8")
_, PLAIN, PACKED, CONVERSIONS = (block.partition("\n")[2] for block in PAGE.split("```")[1::2])


def names(text):
    return re.findall(r"(?m)^kernel (\w+)", text)


def matrices(n):
    k, j = np.ogrid[:n, :n]
    dft = np.exp(-2j * pi * k * j / n)
    bins = np.arange(n // 2 + 1)
    pairs = np.stack([dft.real, dft.imag], 1)[bins].reshape(-1, n)
    fftpack = np.delete(pairs, 1, 0)[:n]
    halfcomplex = np.vstack([dft.real[bins], dft.imag[(n - 1) // 2 : 0 : -1]])
    first, last = j == 0, j == n - 1
    waves = {
        "redft00": (2 - first - last) * cos(pi * j * k / (n - 1)),
        "redft10": 2 * cos(pi * (j + 0.5) * k / n),
        "redft01": (2 - first) * cos(pi * j * (k + 0.5) / n),
        "redft11": 2 * cos(pi * (j + 0.5) * (k + 0.5) / n),
        "rodft00": 2 * sin(pi * (j + 1) * (k + 1) / (n + 1)),
        "rodft10": 2 * sin(pi * (j + 0.5) * (k + 1) / n),
        "rodft01": (2 - last) * sin(pi * (j + 1) * (k + 0.5) / n),
        "rodft11": 2 * sin(pi * (j + 0.5) * (k + 0.5) / n),
    }
    return {
        **{f"fftw_{name}": matrix for name, matrix in waves.items()},
        **dict.fromkeys(["fftw_forward", "kiss_fft", "cfftf"], dft),
        **dict.fromkeys(["fftw_backward", "kiss_fft_inverse", "cfftb"], dft.conj()),
        **dict.fromkeys(["fftw_r2c", "kiss_fftr"], pairs),
        **dict.fromkeys(["fftw_c2r", "kiss_fftri"], n * np.linalg.pinv(pairs, 1e-9)),
        "kiss_fixed": dft / n,
        "kiss_fixed_inverse": dft.conj() / n,
        "fftw_dht": dft.real - dft.imag,
        "fftw_r2hc": halfcomplex,
        "fftw_hc2r": n * np.linalg.inv(halfcomplex),
        "rfftf": fftpack,
        "rfftb": n * np.linalg.inv(fftpack),
        "cost": waves["redft00"],
        "sint": waves["rodft00"],
        "cosqf": waves["redft01"],
        "cosqb": 4 * cos((2 * j + 1) * k * pi / (2 * n)),
        "sinqf": waves["rodft01"],
        "sinqb": 4 * sin((2 * j + 1) * (k + 1) * pi / (2 * n)),
    }


@pytest.mark.parametrize("name", names(PLAIN + PACKED))
def test_a_line_has_the_librarys_matrix(name):
    for n in (2, 6, 7):
        kernels = read(Request(PLAIN + PACKED, defines={"n": str(n)})).kernels
        formula = next(kernel.formula for kernel in kernels if kernel.name == name)
        matrix = np.transpose([apply(formula, column, {}) for column in np.eye(formula.cols)])
        np.testing.assert_allclose(matrix, matrices(n)[name], atol=1e-13)


def as_families(text, sizes):
    return re.sub(r"(?m)^kernel .*", rf"\g<0> for n in {sizes}", text)


def test_the_plain_lines_take_a_range_and_the_packings_do_not():
    assert all(kernel.any_size for kernel in read(Request(as_families(PLAIN, "2..2^24"))).kernels)
    with pytest.raises(tpcc.Error, match="range"):
        read(Request(as_families(PACKED, "2..2^24")))


@pytest.mark.parametrize("name", sampled(names(PACKED), "rfftf"))
def test_a_packing_compiles_as_a_listed_family(name):
    family = tpcc.compile(as_families(PACKED, [12, 15]), kernel=name, in_place=True)
    for n in (12, 15):
        x = np.random.default_rng(n).standard_normal(n)
        np.testing.assert_allclose(family[n](x), matrices(n)[name] @ x, atol=1e-12)


def test_the_conversions_in_c(tmp_path):
    (tmp_path / "convert.c").write_text(f"#include <string.h>\n{CONVERSIONS}")
    run_tool("cc", "-shared", "-fPIC", "convert.c", "-o", "convert.so", cwd=tmp_path)
    library = ctypes.CDLL(str(tmp_path / "convert.so"))

    def converted(function, values, n, length):
        source, result = values.astype(np.float32), np.full(n + 2, np.nan, np.float32)
        library[function](result.ctypes, source.ctypes, n)
        return result[:length]

    for n in (2, 6, 7):
        x = np.random.default_rng(n).standard_normal(n)
        bins = matrices(n)["fftw_r2c"] @ x
        for packing, name in (("fftpack", "rfftf"), ("halfcomplex", "fftw_r2hc")):
            packed = matrices(n)[name] @ x
            np.testing.assert_allclose(converted(f"to_{packing}", bins, n, n), packed, atol=1e-6)
            np.testing.assert_allclose(converted(f"from_{packing}", packed, n, len(bins)), bins, atol=1e-6)
