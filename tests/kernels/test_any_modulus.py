"""mod:M for moduli of every width and kind, against Python's integers."""

import random
import subprocess
import sys

import numpy as np
import pytest

import tpcc
from tests.support.catalog import translated
from tests.support.driver import run_kernels
from tests.support.toolchains import I686, SIMDE, Toolchain, require, run_tool, sampled, toolchain_for
from tpcc.backends.isa.targets import runs_here
from tpcc.kernel.dtypes import parse_dtype
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify

full = pytest.mark.full
GOLDILOCKS, FIFTY_BITS = 2**64 - 2**32 + 1, 2**50 - 18 * 2**22 + 1


def product(a, b, modulus):
    """By one product of long integers."""
    width = 2 * modulus.bit_length() + 32
    left, right = (sum(int(v) << width * i for i, v in enumerate(values)) for values in (a, b))
    whole = left * right
    return [(whole >> width * i) % (1 << width) % modulus for i in range(len(a) + len(b) - 1)]


def check_products(modulus, taps, n, toolchain=None, target="native", **options):
    """On random data, and with every value at M − 1."""
    rng = random.Random(modulus)
    translation = translated(f"param h[{taps}]; Conv(h, {n})", f"mod:{modulus}", target=target, **options)
    for draw in (rng.randrange, lambda m: m - 1):
        x, h = (np.array([draw(modulus) for _ in range(count)], np.uint64) for count in (n, taps))
        (outcomes,) = run_kernels(translation, toolchain or toolchain_for(target), [(x, {"h": h})])
        assert [o.crash or o.y.tolist() for o in outcomes] == [product(h, x, modulus)] * len(outcomes)


@pytest.mark.parametrize(
    "modulus", sampled([2, 2**11, 2**32, 2**64, 2**61 - 1, GOLDILOCKS, FIFTY_BITS], 2, 2**64, FIFTY_BITS)
)
def test_products_equal_those_of_long_integers(modulus):
    rng = random.Random(modulus)
    kernel = tpcc.compile("param h[300]; Conv(h, 301)", dtype=f"mod:{modulus}")
    assert kernel.dtype == (np.uint32 if modulus <= 2**32 else np.uint64)
    for draw in (rng.randrange, lambda m: m - 1):
        x, h = ([draw(modulus) for _ in range(count)] for count in (301, 300))
        assert kernel(x, h=h).tolist() == product(h, x, modulus)


@full
@pytest.mark.parametrize("bits", range(2, 65))
def test_products_under_random_moduli(bits):
    rng = random.Random(bits)
    modulus, target = (
        rng.randint(2 ** (bits - 1), 2**bits),
        rng.choice(["native", "avx2", "sse2", "neon", "scalar"]),
    )
    check_products(modulus, rng.choice([1, 7, 40, 300]), rng.randint(1, 3000), target=target)


@pytest.mark.parametrize(
    ("target", "toolchain"),
    [
        pytest.param(
            "native", Toolchain("clang", ("-O2", "-ffast-math")), id="clang -ffast-math", marks=full
        ),
        pytest.param("native", Toolchain("gcc", ("-Ofast",)), id="gcc -Ofast", marks=full),
        # For the MSVC target, clang does not define __GNUC__.
        pytest.param(
            "native", Toolchain("clang", ("-O2", "-ffast-math", "-fgnuc-version=0")), id="as for MSVC"
        ),
        pytest.param("avx512", SIMDE, id="SIMDe", marks=full),
        pytest.param("avx512", SIMDE.with_flags("-O1", "-ffast-math"), id="SIMDe -ffast-math", marks=full),
        pytest.param("avx2", I686, id="i686", marks=full),
    ],
)
def test_products_in_doubles_stay_exact_however_they_are_built(target, toolchain):
    check_products(FIFTY_BITS, 64, 64, toolchain, target)


@pytest.mark.parametrize(
    ("modulus", "n", "root"),
    [(2**32 + 1, 64, 2), (2**32, 16, 2**28 + 1), (3**4, 27, 4), (269 * 3, 67, 16)],
)
def test_a_modulus_that_is_not_prime_takes_its_root(modulus, n, root):
    x = [random.Random(i).randrange(modulus) for i in range(n)]
    kernel = tpcc.compile(f"F({n}, root={root})", dtype=f"mod:{modulus}", target="scalar")
    expected = [sum(pow(root, row * col, modulus) * x[col] for col in range(n)) % modulus for row in range(n)]
    assert kernel(x).tolist() == expected


def test_identities_hold_without_a_prime():
    text = """
        assert IF(64, root=2) * F(64, root=2) == I(64)
        first = (I(4) ⊗ F(16, root=16)) * L(64, 4)
        assert F(64, root=2) == (F(4, root=2^16) ⊗ I(16)) * T(64, 16, root=2) * first
        A = Mat([[641, 6700417], [6700417, 2 * 641]])
        assert inverse(A) * A == I(2)
        I(1) / 3
    """
    assert translated(text, "mod:2^32+1").signatures[0].dtype.name == f"mod:{2**32 + 1}"


@pytest.mark.parametrize(
    ("text", "dtype", "cause"),
    [
        ("F(8)", "mod:2^32+1", "root=g"),
        ("I(2) / 6", "mod:2^11", "multiple of 2, which has no inverse"),
        ("IF(16, root=2^28+1)", "mod:2^32", "has no inverse"),
        ("inverse(Mat([[2, 1], [0, 1]]))", "mod:6", "singular modulo 6"),
        ("sqrt(2) * I(2)", "mod:49", "needs a prime modulus"),
        ("assert 2^63 * I(2) == O(2)\nI(2)", "mod:2^64", "the assert is false"),
        *(("I(2)", f"mod:{m}", "between 2 and 2") for m in ("1", "0", "-5", "2^64+1", "9^9^9^9")),
        *(("I(2)", f"mod:{m}", "not a whole number") for m in ("", "7.0", "x", "2^-1", "(3", "3 4", "()")),
    ],
)
def test_refusals(text, dtype, cause):
    with pytest.raises(tpcc.Error, match=cause):
        translated(text, dtype)


def test_long_residues_keep_their_digits_on_the_command_line(tmp_path):
    command, dtype = (sys.executable, "-m", "tpcc"), ("--dtype", "mod:2^64")
    (tmp_path / "x.txt").write_text(f"{2**64 - 1} {2**63 + 3}")
    run_tool(*command, "run", "-e", "WHT(2)", *dtype, "-i", "x.txt", "-o", "y.txt", cwd=tmp_path)
    assert (tmp_path / "y.txt").read_text().split() == [str(2**63 + 2), str(2**63 - 4)]
    for form in ("text", "latex"):
        assert str(2**64 - 3) in run_tool(*command, "show", "-e", "-3 * I(2)", *dtype, "--format", form)


def test_a_modulus_is_named_by_its_value():
    assert [parse_dtype(f"mod:{m}").name for m in ("2^2^3+1", "0257", "(3 - 1) * 128 + 1")] == ["mod:257"] * 3


def test_lanes_are_the_narrowest_that_hold_every_modulus():
    texts = "F(256)", "param h[999]; Conv(h, 9999)"
    assert [translated(text, "mod:3329", target="scalar").codes[0].work_scalar.bits for text in texts] == [
        16,
        32,
    ]


@pytest.mark.parametrize(
    ("modulus", "n"),
    [(2**61 - 1, 100), pytest.param(15, 700, marks=full), pytest.param(2**64, 40, marks=full)],
)
def test_schonhage_needs_no_roots(modulus, n):
    check_products(modulus, n, n, target="scalar", algorithm="schonhage")


def test_schonhage_multiplies_only_in_its_innermost_products():
    # 256 terms are 16 products of 32, and each of those is 8 products of 8.
    (code,) = translated(
        "param h[256]; Circulant(h, -1)", "float64", target="scalar", algorithm="schonhage"
    ).codes
    assert code.operations("call")[1] == 16 * 8 * 8**2


SECRET = """
#include <stdlib.h>
#include <valgrind/memcheck.h>
#define RUN(k, K) { \\
    void *x = calloc(K##_COLS + 99, 8), *y = calloc(K##_ROWS, 8), *work = malloc(K##_WORK_BYTES); \\
    k##_init(work); \\
    VALGRIND_MAKE_MEM_UNDEFINED(x, 8 * (K##_COLS + 99)); \\
    k(y, x, x, work); }
"""
MODULI = (3329, 40961, 2**13, 8380417, 2**32 - 2, FIFTY_BITS, 2**61 - 1, GOLDILOCKS, 10**19)


@pytest.mark.parametrize(
    ("target", "compiler", "level"),
    [
        ("scalar", "clang", "-O2"),
        *(
            pytest.param(target, compiler, level, marks=full)
            for target in ("scalar", "dsp32", "sse2", "avx2", "xmp")
            for compiler in ("gcc", "clang")
            for level in ("-O0", "-Os", "-O3")
        ),
    ],
)
def test_no_branch_or_address_depends_on_the_data(target, compiler, level, tmp_path, few):
    require("valgrind")
    if not runs_here(target):
        pytest.skip(f"this CPU lacks {target}")
    text = "param h[9]; kernel k = (WHT(4) ⊗ I(9) * -3) * Diag([5^k for k in 1..36]) * Conv(h, 28)"
    operator = "kernel k(a[20], b[20]) = (a^3 - Circulant(b) * a) * sum(a * b)"
    cases = [(t, m) for t in few([text, operator], 1) for m in MODULI]
    sources = [translated(t, f"mod:{m}", f"m{i}", target=target).source for i, (t, m) in enumerate(cases)]
    calls = " ".join(f"RUN(m{i}k, M{i}K)" for i in range(len(cases)))
    leak = "if (argc > 1) { int secret = 1; VALGRIND_MAKE_MEM_UNDEFINED(&secret, 4); if (secret) abort(); }"
    main = f"int main(int argc, char **argv) {{ {calls} {leak} return 0; }}"
    (tmp_path / "main.c").write_text("".join([*sources, SECRET, main]), encoding="utf-8")
    run_tool(compiler, level, "main.c", "-lm", cwd=tmp_path)
    run_tool("valgrind", "-q", "--error-exitcode=1", "./a.out", cwd=tmp_path)
    caught = subprocess.run(
        ["valgrind", "-q", "./a.out", "leak"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "depends on uninitialised" in caught.stderr


@pytest.mark.skipif(not runs_here("avx2"), reason="needs AVX2")
def test_members_of_a_family_may_fill_their_tables_for_different_lanes():
    text = "param h[1000]; kernel k = if n == 1 then F(4096) else Circulant(h) for n in [1, 2]"
    translation = translated(text, "mod:2^64-2^32+1", target="avx2")
    assert [code.work_scalar.holds_doubles for code in translation.codes] == [False, True]
    kernels = load(translation.signatures, translation.source, translation.header)
    assert [verify(*each).summary for each in zip(translation.codes, kernels, strict=True)] == ["exact"] * 2
