"""NAME_push, NAME_flush and NAME_bound, called from C."""

from itertools import product

import numpy as np
import pytest

from tests.support import random_pushes
from tests.support.c_builds import LANGUAGES, STRICT, compiler_for, matrix, written
from tests.support.c_jobs import Job, run_jobs
from tests.support.catalog import translated
from tests.support.checked_kernels import check_kernels
from tests.support.differential import TARGETS
from tests.support.random_pushes import calls_that_depend
from tests.support.toolchains import run_tool, sampled, toolchain_for
from tpcc.formula.interpreter import dense
from tpcc.kernel.request import Request
from tpcc.kernel.stream_shape import StreamShape
from tpcc.pipeline import read

EVERY_KIND = """
param h[31]; param M[3, 5]
kernel fir = stream(Conv(h, 16), 16, 16)
kernel each = stream(Conv(h, 1), 1, 1)
kernel mixed = stream(M, 2, 1)
kernel silent = stream(O(4), 4, 4)
kernel frames = stream(J(2 * n), n, 2 * n) for n in [3, 64]
square(v[24]) = v * v + 1
kernel squares = stream(square * J(24), 8, 8)
kernel plain = F(2)
"""


def after(lines, text, arrays, **options):
    translation = translated(text, "float64", target="scalar", push=True, **options)
    check_kernels(translation.codes)
    toolchain = toolchain_for("scalar").with_flags("-O1", "-fsanitize=address,undefined")
    (found,) = run_jobs(translation, toolchain, [Job(arrays, lines, "K_WORK_BYTES")])
    return found


@pytest.mark.parametrize("seed", sampled(range(40), *range(5)))
@pytest.mark.filterwarnings("ignore:.*do not join up")
def test_random_pushes(seed):
    failure = random_pushes.failure(seed)
    assert failure is None, failure


def test_a_flush_ends_with_the_last_block_that_the_signal_reaches():
    for takes, gives, more_rows, more_cols, length in product([1, 3], [1, 4], range(6), range(8), range(8)):
        shape = StreamShape(takes, gives, gives + more_rows, takes + more_cols)
        assert shape.blocks_from(length, flushes=True) == random_pushes.calls_that_matter(length, *shape[:4])


@pytest.mark.parametrize(("length", "blocks"), [(0, 0), (2, 2), (4, 3), (6, 3), (7, 4)])
def test_a_flush_ends_although_zeros_give_more_than_zero(length, blocks):
    """The windows start at the samples −2, 2 and 6. Each call's last result comes out a block later."""
    x = np.arange(1.0, length + 1)
    lines = ["k_init(work);", f"n[0] = (int32_t)k_push(y, x, {length}, work);"]
    lines.append("n[1] = (int32_t)k_flush(y + n[0], work);")
    arrays = {"x": np.append(x, np.nan), "y": np.full(11, -1.0), "n": np.zeros(2, np.int32)}
    found = after(lines, "f(v[6]) = [sum(v * v) + 1, v[0], v[5] + 2]; kernel k = stream(f, 4, 2)", arrays)
    signal, expected = np.pad(x, (2, 20)), np.zeros(13)
    for call in range(blocks):
        v = signal[4 * call : 4 * call + 6]
        expected[2 * call : 2 * call + 3] += [v @ v + 1, v[0], v[5] + 2]
    assert found["n"].sum() == 2 * blocks
    assert found["y"].tolist() == [*expected[: 2 * blocks], *[-1] * (11 - 2 * blocks)]


def test_a_push_uses_the_matrix_that_was_last_prepared():
    lines = ["k_init(work);", "k_prepare(m, work);", "k_push(y, x, 3, work);", "m[0] = 100;"]
    lines += ["k_push(y + 2, x + 3, 1, work);", "k_prepare(m, work);", "k_push(y + 4, x, 2, work);"]
    arrays = {"m": np.array([1.0, 2, 3, 4]), "x": np.array([1.0, 0, 1, 1]), "y": np.zeros(6)}
    assert after(lines, "param M[2, 2]; kernel k = stream(M, 2, 2)", arrays)["y"].tolist() == [
        1,
        3,
        3,
        7,
        100,
        3,
    ]


def test_a_plain_call_goes_ahead_of_the_leftover():
    lines = ["k_init(work);", "k_push(NULL, x, 1, work);", "k(y, x + 1, work);", "k_flush(y + 2, work);"]
    found = after(lines, "kernel k = stream(I(2), 2, 2)", {"x": np.array([1.0, 2, 3]), "y": np.ones(4)})
    assert found["y"].tolist() == [2, 3, 1, 0]


def test_a_long_leftover_is_counted_in_bytes_which_may_alias_any_work():
    text = "kernel k = stream(Ones(1, 70000), 70000, 1)"
    assert "(size_t *)" not in translated(text, "float32", target="scalar", push=True).source
    counts = [255, 1, 65280, 4463, 1]
    lines = [f"n[{i}] = (int32_t)k_push(y, x, {count}, work);" for i, count in enumerate(counts)]
    arrays = {"x": np.ones(70000), "y": np.zeros(1), "n": np.zeros(5, np.int32)}
    found = after(["k_init(work);", *lines], text, arrays)
    assert (found["n"].tolist(), found["y"].tolist()) == ([0, 0, 0, 0, 1], [70000])


def test_the_bound_covers_every_member_and_never_wraps():
    counts = ["0", "7", "8", "9", "SIZE_MAX / 8", "SIZE_MAX / 2", "SIZE_MAX"]
    lines = [f"n[{i}] = k_bound({count});" for i, count in enumerate(counts)]
    text = "kernel k = stream(Ones(3 * n, n), n, if n == 2 then 6 else 4) for n in [2, 4]"
    most = 2**64 - 1
    found = after(lines, text, {"n": np.zeros(len(counts), np.uint64)})
    assert found["n"].tolist() == [12, 24, 24, 30, 3 * 2**61, most, most]


@pytest.mark.parametrize(
    ("target", "family", "level"),
    matrix(
        TARGETS, ("gcc", "clang"), ("-O2", "-O3"), quick=[("scalar", "gcc", "-O3"), ("sse2", "clang", "-O2")]
    ),
)
def test_no_warnings(target, family, level, tmp_path):
    source = written(translated(EVERY_KIND, "float32", target=target, push=True), tmp_path)
    compiler = compiler_for(family, target)
    # The C++ headers of another architecture are not installed.
    for language in ("c99", "c++17") if compiler == [family] else ("c99",):
        flags = (*LANGUAGES[language], *STRICT, level, "-c")
        run_tool(*compiler, *flags, source, "-o", tmp_path / "kernels.o")


@pytest.mark.parametrize(
    ("matrix", "takes", "gives"),
    [
        ("Conv([1, 2, 3], 8)", 8, 8),
        ("Conv(1..20, 8) / 4 + I(27, 8)", 8, 8),
        ("vstack(O(5, 8), I(8))", 8, 8),
        ("Conv(1..7, 4) ⊗ Ones(2, 2)", 8, 8),
        ("Down(30, 2) * Conv(1..7, 24) * Up(8, 3)", 8, 12),
        ("Down(20, 4) * Conv(1..9, 12)", 12, 3),
    ],
)
def test_a_filters_flush_ends_with_the_last_block_that_depends_on_the_signal(matrix, takes, gives):
    (definition,) = read(Request(matrix)).kernels
    shape, entries = StreamShape.of(definition.formula, takes, gives), dense(definition.formula)
    for length in range(1, 4 * takes):
        assert shape.blocks_from(length, flushes=True) == calls_that_depend(length, takes, gives, entries)
