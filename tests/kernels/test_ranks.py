"""Kernels on MPI ranks."""

import os
import shutil
import sys

import numpy as np
import pytest

from tests.support import random_ranks
from tests.support.c_jobs import Job, run_jobs_on_ranks
from tests.support.catalog import translated
from tests.support.toolchains import ROOT, require, run_tool, sampled
from tpcc.runtime.toolchains import mpi

full = pytest.mark.full


@pytest.mark.parametrize("seed", sampled(range(40), 0))
def test_random_formulas_on_ranks(seed):
    assert random_ranks.check(seed) > 0


@pytest.mark.parametrize("ranks", sampled(random_ranks.RANKS, 3))
def test_transforms_match_numpy(ranks):
    n, (a, b, c) = 40 * ranks**2, (3 * ranks, 2 * ranks, 10)
    generator = np.random.default_rng(ranks)
    h = generator.standard_normal(2 * n).view(complex)
    references = {
        f"F({n})": np.fft.fft,
        f"IF({n}) * Diag(h) * F({n})": lambda x: np.fft.ifft(h * np.fft.fft(x)),
        f"F([{a}, {b}, {c}])": lambda x: np.fft.fftn(x.reshape(a, b, c)),
        f"L({a * b}, {b}) * IF([{a}, {b}])": lambda x: np.fft.ifft2(x.reshape(a, b)).T,
        # No axis is a multiple of the ranks' number, but their product is.
        f"F([{ranks}, 1, {5 * ranks}])": lambda x: np.fft.fft2(x.reshape(ranks, -1)),
    }
    text = f"param h[{n}]\n" + "\n".join(f"kernel k{i} = {formula}" for i, formula in enumerate(references))
    translation = translated(text, ranks=ranks)
    inputs = [generator.standard_normal(s.x.scalars) for s in translation.signatures]

    def job(signature, x, rank):
        own = {"x": np.split(x, ranks)[rank], "y": np.zeros(len(x) // ranks)}
        own |= {"h": np.split(h.view(float), ranks)[rank]} if signature.params else {}
        name = signature.name
        lines = [f"{name}_init(work, MPI_COMM_WORLD);", f"{name}(y, x, {'h, ' * ('h' in own)}work);"]
        return Job(own, lines, f"{name}_work_bytes()")

    cases = [*zip(translation.signatures, inputs, strict=True)]
    results = run_jobs_on_ranks(translation, [[job(*case, rank) for case in cases] for rank in range(ranks)])
    for reference, x, by_rank in zip(references.values(), inputs, zip(*results, strict=True), strict=True):
        y, expected = np.concatenate([arrays["y"] for arrays in by_rank]), reference(x.view(complex)).ravel()
        assert np.linalg.norm(y.view(complex) - expected) <= 5 * np.finfo(float).eps * np.linalg.norm(
            expected
        )


def test_a_family_takes_a_communicator():
    translation = translated("kernel k = WHT(n) for n in [16, 64]", ranks=2, target="scalar")
    lines = [
        "found[0] = k_init(work, 32, MPI_COMM_WORLD), found[1] = k_init(work, 16, MPI_COMM_SELF);",
        "found[2] = k_init(work, 16, MPI_COMM_NULL), found[3] = k_init(work, 16, MPI_COMM_WORLD);",
        "found[4] = (int)k_rows(16), found[5] = K_COLS;",
        "k(y, x, work);",
    ]
    job = Job({"found": np.zeros(6, "int32"), "x": np.ones(8), "y": np.ones(8)}, lines, "K_WORK_BYTES")
    (first,), (second,) = run_jobs_on_ranks(translation, [[job], [job]], "-Wall", "-Wextra", "-Werror")
    assert first["found"].tolist() == [-1, -1, -1, 0, 8, 32]
    assert [*first["y"], *second["y"]] == [16] + [0] * 15


@pytest.mark.parametrize("formula", sampled(["F(2^24)", "F([256, 256, 256])"], "F([256, 256, 256])"))
def test_memory_falls_with_the_ranks(formula):
    for ranks in (4, 64):
        (code,) = translated(formula, ranks=ranks, target="scalar").codes
        assert code.signature.work_bytes + code.table_bytes <= 5 * code.signature.x.bytes / ranks


def test_the_size_limit_is_for_each_rank(tmp_path):
    translation = translated(
        "kernel a = F([2048, 2048, 2048]); kernel b = IF(2^34)", ranks=512, target="scalar"
    )
    assert f"#define A_COLS {2**24}\n" in translation.header
    (tmp_path / "k.c").write_text(translation.source, encoding="utf-8")
    strict = "-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror", "-fsyntax-only"
    run_tool("mpicc", "-std=c99", *strict, "k.c", cwd=tmp_path)
    run_tool("mpicc", "-xc++", "-DOMPI_SKIP_MPICXX", *strict, "k.c", cwd=tmp_path)


@full
def test_the_example(tmp_path):
    require("mpicc", "mpirun")
    folder = shutil.copytree(ROOT / "examples/mpi", tmp_path / "mpi")
    environment = {**mpi(4).environment, "OMPI_MCA_rmaps_base_oversubscribe": "1", **os.environ}
    # Under another make, it would end by naming its folder.
    command = "make", "--no-print-directory", "run", "RANKS=4", f"TPCC={sys.executable} -m tpcc"
    output = run_tool(*command, cwd=folder, env=environment)
    assert output.splitlines()[-1] == "centre 0.125000, total 1.000000"
