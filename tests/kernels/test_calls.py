"""Batches, families, streams and integer samples, as a C program calls them."""

import re
import sys

import numpy as np
import pytest

import tpcc
from tests.support import random_calls
from tests.support.c_jobs import Job, run_jobs
from tests.support.catalog import translated
from tests.support.differential import TARGETS
from tests.support.toolchains import ROOT, run_tool, sampled, toolchain_for

STRICT = ("-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror")
EVERY_CALL = {
    "batches": ("param h[6]; kernel k = F(n) ⊗ Diag(h) for n in [1, 4]", {"batch": True, "x_type": "int16"}),
    "split batches": ("kernel k = F(12)", {"batch": True, "layout": "split", "in_place": True}),
    "streams": (
        "param h[200]; kernel k = stream(Conv(h, n), n, n) for n in [2, 16]; kernel s = stream(F(8), 3, 5)",
        {"y_type": "uint8"},
    ),
}


# Seed 0 has shared parts in a long product. Seed 160 has a run-time pitch on a target whose pointers step.
@pytest.mark.parametrize("seed", sampled([*range(24), 160], 0, *range(1, 24, 4), 160))
def test_random_calls(seed):
    failure = random_calls.failure(seed)
    assert failure is None, failure


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("target", sampled(TARGETS, "sse2", "avx512", "neon"))
def test_samples_round_to_even_and_saturate(target, dtype, few):
    edges = [0.0, *(sign * 2.0**k for k in (7, 8, 15, 16, 31, 32, 64) for sign in (1, -1))]
    near = np.add.outer(edges, [-129, -2.5, -1.5, -1, -0.51, -0.5, -0.49, 0, 0.49, 0.5, 0.51, 1.5, 2.5])
    x = np.array([np.nan, np.inf, -np.inf, *near.ravel(), -np.nan, np.nextafter(np.float32(0.5), 0)], dtype)
    toolchain = toolchain_for(target)
    for name in few(random_calls.SAMPLES[::-1], 2):
        limits = np.iinfo(name)
        translation = translated(f"kernel k = I({len(x)})", dtype, target=target, y_type=name)
        job = Job({"x": x, "y": np.ones(len(x), name)}, ["k_init(work);", "k(y, x, work);"], "K_WORK_BYTES")
        (arrays,) = run_jobs(translation, toolchain, [job])
        expected = np.clip(np.rint(np.nan_to_num(x.astype(float))), limits.min, limits.max)
        assert arrays["y"].tolist() == expected.tolist(), name


@pytest.mark.parametrize("target", sampled(TARGETS, "neon"))
def test_residues_with_the_top_bit_of_their_lane_keep_their_value(target):
    cases = [(40961, "uint16", "int32"), (65536, "int32", "int32"), (251, "uint8", "int16")]
    for modulus, x_type, y_type in cases:
        types = {"x_type": x_type, "y_type": y_type}
        translation = translated("kernel k = -I(70)", f"mod:{modulus}", target=target, **types)
        x = np.linspace(0, modulus - 1, 70).astype(x_type)
        job = Job({"x": x, "y": np.ones(70, y_type)}, ["k_init(work);", "k(y, x, work);"], "K_WORK_BYTES")
        (arrays,) = run_jobs(translation, toolchain_for(target), [job])
        assert arrays["y"].tolist() == [-value % modulus for value in x.tolist()], modulus


@pytest.mark.parametrize("target", sampled(TARGETS, "sse2", "wasm"))
def test_large_residues_stay_positive_in_signed_samples(target):
    """They lie in lanes of 16 bits, which the batch stores one by one."""
    text = "param p[1]; kernel k = I(2) ⊗ (Diag(p) * I(1, 8))"
    translation = translated(text, "mod:40961", target=target, batch=True, y_type="int32")
    x = np.arange(40_000, 40_000 + 32 * 21, dtype="uint32")
    arrays = {"x": x, "y": np.zeros(64, "int32"), "p": np.ones(1, "uint32")}
    job = Job(arrays, ["k_init(work);", "k_batch(y, x, p, 32, 2, 21, 1, 1, work);"], "K_WORK_BYTES")
    (after,) = run_jobs(translation, toolchain_for(target), [job])
    assert after["y"].tolist() == x.reshape(32, 21)[:, [0, 8]].ravel().tolist()


def test_samples_need_no_pass_and_no_buffer():
    plain, integers = (
        translated("F(512)", "complex64", target="avx2", **types).codes[0]
        for types in ({}, {"x_type": "int16"})
    )
    assert len(integers.passes) == len(plain.passes)
    assert integers.signature.work_bytes <= plain.signature.work_bytes


def test_a_family_answers_for_members_and_for_others():
    translation = translated("kernel k = I(n + 1, 2 * n) for n in [3, 40, 5]", target="scalar")
    lines = [
        "const long ns[] = {3, 5, 40, 4, 0, -3};",
        "for (int i = 0; i < 6; i++) {",
        "    found[4 * i] = k_init(work, ns[i]), found[4 * i + 1] = k_rows(ns[i]);",
        "    found[4 * i + 2] = k_cols(ns[i]), found[4 * i + 3] = k_work_bytes(ns[i]);",
        "}",
        "most[0] = K_ROWS, most[1] = K_COLS, most[2] = K_WORK_BYTES;",
    ]
    job = Job({"found": np.zeros(24, "int32"), "most": np.zeros(3, "int32")}, lines, "K_WORK_BYTES")
    (arrays,) = run_jobs(translation, toolchain_for("scalar"), [job])
    members, others = arrays["found"].reshape(2, 3, 4)
    assert members[:, :3].tolist() == [[0, 4, 6], [0, 6, 10], [0, 41, 80]] and members[:, 3].all()
    assert others.tolist() == [[-1, 0, 0, 0]] * 3
    assert arrays["most"].tolist() == members[:, 1:].max(axis=0).tolist()


def test_families_share_functions_and_tables():
    def statics(text):
        return len(re.findall(r"(?m)^(?:\w+ )?static ", translated(text, target="avx2").source))

    together = statics("kernel a = F(n) for n in [256, 512]; kernel b = F(n) for n in [512, 256]")
    assert together < 1.5 * statics("kernel a = F(n) for n in [256, 512]")


def test_helper_processes_change_no_byte(monkeypatch):
    text = "kernel a = F(n) for n in [16, 24, 30, 64]"
    monkeypatch.setattr("tpcc.plan.together.usable_cores", lambda: 1)
    alone = translated(text, target="sse2").source
    # A process with threads, as under pytest, would not fork.
    script = (
        "import sys, tpcc.plan.together as t; from tests.support.catalog import translated\n"
        "forks, forked = [], t._forked\n"
        "t.usable_cores, t._forked = lambda: 3, lambda: forks.append(1) or forked()\n"
        "print(translated(sys.argv[1], target='sse2').source, end='')\n"
        "assert len(forks) == 3 or sys.platform != 'linux'"
    )
    assert run_tool(sys.executable, "-c", script, text, cwd=ROOT, encoding="utf-8") == alone


def test_decimation_computes_only_what_is_kept():
    def multiplications(formula, gives):
        text = f"param h[32]; stream({formula}, 256, {gives})"
        return translated(text, "float32", target="scalar", algorithm="direct").codes[0].muls

    assert multiplications("Conv(h, 256)", 256) == 256 * 32
    assert multiplications("Pick(287, [4 * k for k in 0..71]) * Conv(h, 256)", 64) == 64 * 32
    assert multiplications("Conv(h, 1024) * (I(256) ⊗ I(4, 1))", 1024) == 256 * 32


@pytest.mark.parametrize("kind", sampled(EVERY_CALL, "batches"))
@pytest.mark.parametrize("target", sampled(["avx2", "portable", "xmp", "dsp32"], "avx2"))
def test_the_headers_example_runs_and_the_c_keeps_its_contract(target, kind, tmp_path):
    text, options = EVERY_CALL[kind]
    translation = translated(text, "complex64", target=target, **options)
    examples = re.findall(r"(?m)(?:^ \*     .*;.*\n)+ \*/", translation.header)
    blocks = "".join("{\n" + re.sub(r"(?m)^ \*/?", "", example) + "}\n" for example in examples)
    assert len(examples) == text.count("kernel ")
    assert ("k_batch(" if options.get("batch") else "k_reset(") in blocks
    (tmp_path / "k.c").write_text(translation.source, encoding="utf-8")
    (tmp_path / "k.h").write_text(translation.header, encoding="utf-8")
    (tmp_path / "main.c").write_text(f'#include "k.h"\nint main(void) {{\n{blocks}return 0;\n}}\n')
    for compiler in ("gcc", "clang"):
        run_tool(compiler, "-xc++", "-std=c++17", *STRICT, "-fsyntax-only", "k.c", cwd=tmp_path)
    run_tool("clang", "-std=c99", *STRICT, "-fno-pic", "-c", "k.c", cwd=tmp_path)
    symbols = run_tool("nm", tmp_path / "k.o")
    assert not re.search(r" [bBdDC] |alloc", symbols)
    toolchain = toolchain_for(target)
    flags = *toolchain.flags, "-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    run_tool(toolchain.compiler, *flags, "k.c", "main.c", "-lm", "-o", "main", cwd=tmp_path)
    run_tool(tmp_path / "main")


@pytest.mark.parametrize("seed", sampled(range(60), 0, 3))
def test_sums_and_blocks_of_filters(seed):
    failure = random_calls.failure(seed, "network")
    assert failure is None, failure


def test_filters_in_a_sum_or_side_by_side_cost_what_they_do_alone():
    def multiplications(formula, count):
        filters = "param g[4000]; param h[4000]; G = Conv(g, 32); H = Conv(h, 32)"
        text = f"{filters}; stream({formula}, {count}, {count})"
        (code,) = translated(text, "float32", target="scalar").codes
        return code.muls - code.operations("prepare")[1]

    alone = multiplications("H", 32)
    assert multiplications("H / 4 + I(rows(H), 32)", 32) <= alone + 64
    assert multiplications("L(2 * rows(H), rows(H)) * (G ⊕ H) * L(64, 2)", 64) <= 2 * alone


def test_a_matrix_that_mixes_channels_may_look_like_a_filter():
    mixer = "Down(6, 2) * Conv([1, 2, 3], 4) * I(4, 6) * Up(2, 3)"
    kernel = tpcc.compile(f"stream(Mat([[1], [2]]) ⊗ ({mixer}), 2, 3)", dtype="float64")
    mixed = np.array([[1, 3, 0], [0, 0, 2]]).T @ [5, 7]
    assert kernel([5, 7, 0, 0]).tolist() == [*mixed, *2 * mixed]
