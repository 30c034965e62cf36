"""The examples that compute in integers, against the standards' own loops and Python's integers."""

import random
import shutil
import subprocess
import sys

import numpy as np
import pytest

import tpcc
from tests.support.toolchains import ROOT, require, run_tool

EXAMPLES = ROOT / "examples"
STANDARDS = {"kem": (3329, 17, 7, "uint16"), "dsa": (8380417, 1753, 8, None)}


def standard_ntt(f, modulus, zeta, layers):
    """Algorithm 9 of FIPS 203, and 41 of FIPS 204."""
    f, k = list(f), 0
    for length in (128 >> layer for layer in range(layers)):
        for start in range(0, 256, 2 * length):
            k += 1
            z = pow(zeta, int(f"{k:0{layers}b}"[::-1], 2), modulus)
            for j in range(start, start + length):
                f[j], f[j + length] = (
                    (f[j] + z * f[j + length]) % modulus,
                    (f[j] - z * f[j + length]) % modulus,
                )
    return f


@pytest.mark.full
@pytest.mark.parametrize("name", STANDARDS)
def test_lattice_transforms(name):
    modulus, zeta, layers, samples = STANDARDS[name]
    settings = {"dtype": f"mod:{modulus}", "x_type": samples, "y_type": samples}
    ntt, inverse, base_product, product = (
        tpcc.compile(EXAMPLES / f"lattices/ml_{name}.tp", kernel=f"{name}_{kernel}", **settings)
        for kernel in ("ntt", "inverse", "base_product", "product")
    )
    f, g = np.random.default_rng(0).integers(modulus, size=(2, 256))
    assert ntt(f).tolist() == standard_ntt(f.tolist(), modulus, zeta, layers)
    whole = np.append(np.convolve(f, g), 0)
    expected = (whole[:256] - whole[256:]) % modulus
    assert np.array_equal(inverse(base_product(ntt(f), g=ntt(g))), expected)
    assert np.array_equal(product(f, h=g), expected)


def made(name, folder, *arguments):
    folder = shutil.copytree(EXAMPLES / name, folder / name)
    run_tool("make", f"TPCC={sys.executable} -m tpcc", *arguments, cwd=folder)
    return folder


def test_the_cortex_m0_spectrum_finds_a_tone(tmp_path):
    require("arm-none-eabi-gcc")
    folder = made("cortex_m0", tmp_path, "peak", "peak-m0.o")
    assert not run_tool("arm-none-eabi-nm", "--undefined-only", folder / "peak-m0.o")
    tone = np.rint(32767 * np.cos(2 * np.pi * 37 * np.arange(256) / 256)).astype(np.int16)
    words = subprocess.check_output(folder / "peak", input=tone.tobytes()).split()
    assert words[1] == b"37,"
    assert int(words[3]) ** 0.5 == pytest.approx(32767 / 2, abs=2)


@pytest.mark.full
@pytest.mark.parametrize("bits", [64 * 70, 2**26])
def test_large_integers(bits, tmp_path):
    program, rng = made("large_integers", tmp_path, f"BITS={bits}") / "multiply", random.Random(0)
    ones = (1 << bits) - 1
    for a, b in ((ones, ones), (rng.getrandbits(bits), rng.getrandbits(min(bits, 9999))), (0, 5)):
        expected = (a << bits) - a if b == ones else a * b
        assert int(run_tool(program, input=f"{a:x} {b:X}\n"), 16) == expected
    for text in (f"{ones + 1:x} 1", "12 3g", "12"):
        assert subprocess.run(program, input=text, text=True, capture_output=True).returncode == 2
