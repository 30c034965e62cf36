"""--optimize size: what the code shares, how large it is, and its results."""

import pickle
import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.fft

import tpcc
from tests.support.checked_kernels import check_kernels
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import chosen_kernels, read, translate
from tpcc.runtime.c_compiler import CCompiler

FIVE_SIZES = "kernel f = F(n) for n in [60, 120, 240, 480, 960]"
PRIMES = [211, 101, 503, 1009, 2003, 60, 7, 307]
MANY_PRIMES = f"kernel f = IF(n) for n in {PRIMES}"


def translated(text, dtype="complex64", target="avx2", optimize="size", **options):
    return translate(Request(text, Options(target, optimize=optimize, **options), dtype))


def definitions(source, stem):
    return re.findall(rf"static void \w+_{stem}\(", source)


def object_bytes(source, folder):
    (folder / "k.c").write_text(source)
    CCompiler.find().run(["-O2", "-c", "k.c"], folder)
    sizes = subprocess.run(["size", "k.o"], cwd=folder, check=True, capture_output=True, text=True)
    text, data = sizes.stdout.splitlines()[1].split()[:2]
    return int(text) + int(data)


def random_complex(n):
    return np.random.default_rng(n).standard_normal(2 * n).view(complex)


def is_close(y, expected, epsilon=2**-52):
    return np.linalg.norm(y - expected) <= 8 * epsilon * np.linalg.norm(expected)


def test_passes_with_one_codelet_share_a_function():
    translation = translated("F(4096)", radix=4)
    check_kernels(translation.codes)
    assert len(translation.codes[0].passes) == 6
    # One for the first pass, and one for the five with twiddle factors.
    assert len(definitions(translation.source, r"pass\d+_loops")) == 2
    assert len(definitions(translation.source, r"fill\d+")) == 1
    assert "static const" not in translation.source


def test_the_kernels_of_a_file_share_their_functions():
    source = translated("kernel a = F(1024); kernel b = F(4096)", radix=4).source
    assert all(" a_tp_" in each for each in definitions(source, r"(?:pass\d+_loops|fill\d+)"))


def test_constant_tables_stay_constant_and_get_short():
    (small,), (quick,) = (translated("F(4096)", optimize=o, tables="const").codes for o in ("size", "speed"))
    assert "_root(" not in small.definitions
    assert small.table_bytes < quick.table_bytes / 4


def test_a_tiny_kernel_keeps_the_code_for_speed():
    (small,), (quick,) = (translated("F(8)", optimize=each).codes for each in ("size", "speed"))
    assert small.definitions == quick.definitions


def test_a_map_is_not_copied_into_the_passes_for_the_end_bins():
    (code,) = translated("kernel f(x[512]) = log(abs(RDFT(512) * x) + 1)", "float32").codes
    assert sum(bool(pass_.maps) for pass_ in code.derivation.program.passes) == 1


def test_a_batch_has_no_tiles():
    (code,) = translated("F(16)", batch=True).codes
    assert list(code.derivation.routine.programs) == [""]


@pytest.mark.parametrize("target", ["scalar", pytest.param("native", marks=pytest.mark.full)])
def test_the_members_of_a_family_are_right(target):
    sizes = [60, 97, 120, 243, 1000]
    family = tpcc.compile(f"kernel f = F(n) for n in {sizes}", target=target, optimize="size")
    for n in sizes:
        assert is_close(family[n](random_complex(n)), np.fft.fft(random_complex(n)))


@pytest.mark.full
@pytest.mark.parametrize("tables", ["auto", "const"])
@pytest.mark.parametrize("n", [360, 1009, 4096])
def test_real_transforms_are_right(n, tables):
    x = random_complex(n).real.copy()
    rdft, dct = (tpcc.compile(f"{name}({n})", optimize="size", tables=tables) for name in ("RDFT", "DCT"))
    assert is_close(rdft(x).view(complex), np.fft.rfft(x))
    assert is_close(dct(x), scipy.fft.dct(x))


@pytest.mark.full
@pytest.mark.skipif(not shutil.which("size"), reason="needs binutils")
@pytest.mark.parametrize(
    ("text", "dtype", "options"),
    [
        (FIVE_SIZES, "complex64", {}),
        ("F(10007)", "complex128", {}),
        ("F(1024)", "complex64", {"tables": "const"}),
        ("F(64)", "complex64", {"batch": True}),
        ("DCT(512, 2)", "float32", {}),
        ("F(256)", "mod:8380417", {}),
        ("param h[500]; stream(Conv(h, 128), 128, 128)", "float32", {}),
    ],
)
def test_the_object_file_is_far_smaller(text, dtype, options, tmp_path):
    small, quick = (
        object_bytes(translated(text, dtype, "native", optimize, **options).source, tmp_path)
        for optimize in ("size", "speed")
    )
    assert small < 0.7 * quick


def plans_at_run_time(text, dtype=None, kernel=None, optimize="size", **options):
    request = Request(text, Options("scalar", optimize=optimize, **options), dtype, kernel=kernel)
    return {each.name for each in chosen_kernels(request, read(request)) if each.any_size}


def test_which_lists_plan_at_run_time():
    assert plans_at_run_time(MANY_PRIMES) == {"f"}
    assert plans_at_run_time("kernel f = 2 * DCT(n, 4) for n in 1..100") == {"f"}
    assert plans_at_run_time(f"{FIVE_SIZES}; kernel g = F(n) for n in 1..9999; kernel h = F(8)") == {"f", "g"}
    assert not plans_at_run_time(FIVE_SIZES)
    assert not plans_at_run_time(MANY_PRIMES, optimize="speed")
    assert not plans_at_run_time(MANY_PRIMES, kernel="f[101]")
    assert not plans_at_run_time(MANY_PRIMES, tables="const")
    assert not plans_at_run_time(MANY_PRIMES, dtype="cq15")
    assert not plans_at_run_time("kernel f = F(n) * J(n) for n in 1..100")


def test_a_list_of_real_fourier_matrices_keeps_its_own_code():
    text = "kernel f = F(n) for n in [1, 2]; kernel g = DHT(n) for n in 1..999"
    assert plans_at_run_time(text, dtype="float32") == {"g"}
    assert plans_at_run_time(text, dtype="complex64") == {"f", "g"}


@pytest.mark.full
def test_a_long_list_is_still_a_family_of_just_its_members(tmp_path):
    family = pickle.loads(pickle.dumps(tpcc.compile(MANY_PRIMES, target="scalar", optimize="size")))
    assert list(family) == PRIMES
    for n in PRIMES:
        assert is_close(family[n](random_complex(n)), np.fft.ifft(random_complex(n)))
    main = "int main(void) { return f_rows(102) || f_init(0, 102) != -1 || f_rows(101) != 101; }\n"
    (tmp_path / "k.c").write_text(family.source + main)
    CCompiler.find().run(["-Wall", "-Wextra", "-Werror", "k.c", "-o", "k"], tmp_path)
    subprocess.run([tmp_path / "k"], check=True)
