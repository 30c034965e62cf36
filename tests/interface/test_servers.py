"""Kernels that run in another process: under an emulator, Node or mpirun."""

import json
import os
import pickle
import re
import shutil
import sys
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import matplotlib.image
import numpy as np
import pytest
import scipy.signal

import tpcc
from tests.support.catalog import translated
from tests.support.toolchains import ON_X86, ROOT, missing, require, run_tool, sampled
from tpcc.runtime import toolchains
from tpcc.runtime.cache import shared_library
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify

full = pytest.mark.full
TWO_KERNELS = "kernel a = F(64); param h[64]; kernel b = IF(64) * Diag(h) * F(64)"


def needs(toolchain):
    if not toolchain.is_installed or not toolchain.compiler().links(toolchain.flags):
        missing(toolchain.packages)


@pytest.mark.parametrize("target", sampled(["wasm", "rvv", "helium", "neon"], "wasm", "helium"))
def test_verify_runs_a_foreign_target(cli, target):
    needs(toolchains.TOOLCHAINS[target])
    options = ["--batch", "--in-place", "--layout", "split"] * (target == "wasm")
    out = cli("verify", "-e", TWO_KERNELS, "--dtype", "complex64", "--target", target, *options).out
    assert len(re.findall(rf"(?m)^[ab] \(complex64, {target}\): ok", out)) == 2


@pytest.mark.skipif(not ON_X86, reason="the cross-compiler is not among the tools")
def test_verify_emulates_an_x86_target_that_the_cpu_lacks(cli, monkeypatch):
    needs(toolchains.TOOLCHAINS["avx2"])
    monkeypatch.setattr(toolchains, "runs_here", lambda target: False)
    assert ": ok" in cli("verify", "-e", "F(32)", "--target", "avx2").out
    assert "cannot run" in cli("verify", "-e", "F(32)", "--target", "avx512", status=1).err


def test_a_newer_clang_without_its_linker_is_passed_over(tmp_path, monkeypatch):
    for name, status in (("clang-21", 1), ("clang-20", 0)):
        (tmp_path / name).write_text(f"#!/bin/sh\nexit {status}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert toolchains.TOOLCHAINS["wasm"].compiler().command == (str(tmp_path / "clang-20"),)


def test_a_missing_tool_is_named(cli, monkeypatch):
    monkeypatch.setenv("TPCC_LAUNCHER", "no-such-emulator -x")
    monkeypatch.setenv("TPCC_CROSS_CC", "cc")
    error = cli("verify", "-e", "F(4)", "--target", "rvv", status=1).err
    assert "cannot run the target rvv" in error and "needs no-such-emulator" in error and "qemu-user" in error
    assert "mpi.h" in tpcc.compile("F(16)", ranks=2).header


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("y[-1] = 0;", "it writes outside y"),
        ("((float *)x)[3] = 0;", "it changes x"),
        ("__builtin_trap();", "node ended with status 1"),
    ],
)
def test_a_fault_in_the_other_process_is_found(fault, message):
    needs(toolchains.TOOLCHAINS["wasm"])
    translation = translated("WHT(8)", "float32", target="wasm")
    source = translation.source.replace("    kernel_tp_call(y, x);", f"    kernel_tp_call(y, x); {fault}")
    try:
        outcome = verify(
            translation.codes[0], *load(translation.signatures, source, translation.header)
        ).summary
    except tpcc.Error as problem:
        outcome = problem.cause
    assert outcome.startswith(message)


def test_webassembly_has_the_stack_that_unoptimized_code_takes(monkeypatch):
    toolchain = toolchains.TOOLCHAINS["wasm"]
    needs(toolchain)
    monkeypatch.setenv("TPCC_CROSS_CC", f"'{toolchain.compiler().command[0]}' -O0")
    translation = translated("WHT(8)", "float32", target="wasm")
    call = "    kernel_tp_call(y, x);"
    frame = "volatile char frame[4 << 20]; frame[0] = frame[sizeof frame - 1] = 1;"
    assert call in translation.source
    source = translation.source.replace(call, f"{frame} {call}")
    (loaded,) = load(translation.signatures, source, translation.header)
    assert verify(translation.codes[0], loaded).passed


def test_python_calls_a_stream_in_webassembly():
    needs(toolchains.TOOLCHAINS["wasm"])
    x, h = np.random.default_rng(0).standard_normal(64), np.arange(5.0)
    kernel = tpcc.compile("param h[5]; stream(Conv(h, 16), 16, 16)", target="wasm")
    stream = pickle.loads(pickle.dumps(kernel)).open(h=h)
    assert np.allclose([*stream(x[:16]), *stream(x[16:])], scipy.signal.lfilter(h, 1, x))


@full
def test_webassembly_needs_no_library_for_its_tables(cli):
    needs(toolchains.TOOLCHAINS["wasm"])
    assert "_root(" in cli("compile", "-e", "F(2^14)", "--target", "wasm", "-o", "-").out
    (error,) = re.findall(r"ok, .*\((\S+) eps\)", cli("verify", "-e", "F(2^14)", "--target", "wasm").out)
    assert float(error) < 2


@pytest.mark.parametrize("options", sampled([["--target", "wasm"], ["--ranks", "2"]], ["--target", "wasm"]))
def test_bench_times_them(cli, options):
    needs(toolchains.mpi(2) if "--ranks" in options else toolchains.TOOLCHAINS["wasm"])
    rows = cli("bench", "-e", TWO_KERNELS, "--seconds", "0", *options).out.splitlines()
    assert [row.split()[0] for row in rows] == ["kernel", "a", "b", "b_prepared"]


@pytest.mark.parametrize(
    "options",
    [
        ["--in-place"],
        pytest.param(["--batch"], marks=full),
        pytest.param(["--layout", "split", "--x-type", "int16"], marks=full),
    ],
)
def test_verify_starts_the_ranks(cli, options):
    needs(toolchains.mpi(4))
    text = f"{TWO_KERNELS}; kernel c = I(8, 4) ⊗ F(12)"
    assert cli("verify", "-e", text, "--ranks", "4", *options).out.count(": ok") == 3


def test_python_gives_the_ranks_their_blocks():
    needs(toolchains.mpi(3))
    x, h = np.random.default_rng(0).standard_normal((2, 6, 9))
    kernel = tpcc.compile("param h[54]; Diag(h) * F([6, 9])", ranks=3)
    assert np.allclose(kernel(x, h=h), h * np.fft.fft2(x))


def test_another_mpi_under_the_same_name_gets_its_own_build(tmp_path, monkeypatch):
    """The wrapper, its version and its answer to -show stay the same. Only its header differs."""
    wrapper = tmp_path / "mpicc"
    wrapper.write_text(f'#!/bin/sh\nexec cc -I"{tmp_path}" "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("TPCC_CROSS_CC", f"'{wrapper}'")
    source = {"main.c": "#include <mpi.h>\n#include <stdio.h>\nint main(void) { puts(MPI_NAME); }"}
    programs = []
    for name in ("Open MPI", "MPICH", "Open MPI"):
        (tmp_path / "mpi.h").write_text(f'#define MPI_NAME "{name}"\n')
        programs.append(shared_library(source, compiler=toolchains.mpi(2).compiler()))
        assert run_tool(programs[-1]) == f"{name}\n"
    assert programs[2] == programs[0]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_ranks_are_not_bound_to_cores():
    toolchain = toolchains.mpi(2)
    needs(toolchain)
    assert toolchain.environment["PRTE_MCA_hwloc_default_binding_policy"] == "none"
    question = "grep", "Cpus_allowed_list", "/proc/self/status"
    answers = run_tool(*toolchain.command(), *question, env={**toolchain.environment, **os.environ})
    assert answers == 2 * run_tool(*question)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F([6, 4])", "error: the axis of 4 cannot be distributed over 3 ranks"),
        ("DCT([4, 6])", "error: the axis of 4 cannot"),
        ("IF([6, 5]) * F([6, 5])", "error: the axis of 5 cannot"),
        ("F(6) ⊗ I(4)", "F(6) cannot be distributed over 3 ranks beside an axis of 4"),
    ],
)
def test_the_error_names_the_axis_that_the_ranks_cannot_share(cli, text, message):
    assert message in cli("compile", "-e", text, "--ranks", "3", status=1).err


def test_explain_gives_the_exchanges_and_their_bytes(cli):
    arguments = "explain", "-e", "param h[4096]; Diag(h) * L(4096, 64) * F([64, 64])", "--ranks", "4"
    arguments += "--target", "scalar"
    (kernel,) = json.loads(cli(*arguments, "--format", "json").out)["kernels"]
    assert kernel["exchanges"] == [{"bytes": 16384, "sent_bytes": 12288, "message_bytes": 4096}]
    assert (kernel["ranks"], kernel["rows"], kernel["prepare_exchanges"]) == (4, 4096, [])
    cli("check", "-e", f"param h[4096]; assert {kernel['formula']} == Diag(h) * L(4096, 64) * F([64, 64])")
    for form in ("text", "latex"):
        assert "of 16,384 bytes: 4,096 bytes to each other rank" in cli(*arguments, "--format", form).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-e", "stream(I(4), 4, 4)"], "is a stream"),
        (["-e", "I(4)", "--dtype", "q15", "--target", "portable"], "name one target"),
        (["-e", "I(4)", "--target", "wasm"], "cannot run the target wasm"),
        (["-e", "I(2^29)"], "holds the whole of its vectors"),
    ],
)
def test_what_ranks_cannot_do_is_refused(cli, arguments, message):
    assert message in cli("verify", *arguments, "--ranks", "2", status=1).err


@full
@pytest.mark.parametrize("options", [["--target", "wasm"], ["--ranks", "2"]])
def test_tune_and_sweep(cli, options, tmp_path):
    needs(toolchains.mpi(2) if "--ranks" in options else toolchains.TOOLCHAINS["wasm"])
    cli("tune", "-e", "F(4096)", "--budget", "10", "-o", "tuned.c", *options)
    cli("compile", "-e", "F(4096)", "--plan", "tuned.plan.json", "-o", "again.c")
    assert (tmp_path / "again.c").read_bytes() == (tmp_path / "tuned.c").read_bytes()
    assert "2 rows\n" in cli("sweep", "-e", "F(N)", "-D", "N=16,64", "--seconds", "0.01", *options).out


@full
def test_the_example_page_draws_a_spectrum(tmp_path):
    require("chromium", "make", "clang-19", "wasm-ld-19")
    folder = shutil.copytree(ROOT / "examples/wasm", tmp_path / "wasm")
    run_tool("make", "CLANG=clang-19", f"TPCC={sys.executable} -m tpcc", cwd=folder)
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = [
        "--headless",
        "--no-first-run",
        *(f"--disable-{part}" for part in quiet),
        "--virtual-time-budget=2000",
    ]
    # Chromium does not start as root with its sandbox.
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *["--no-sandbox"] * (os.geteuid() == 0)]
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/?hz=1500"
            page = run_tool("chromium", *flags, "--dump-dom", address, timeout=120)
            run_tool("chromium", *flags, f"--screenshot={tmp_path / 'page.png'}", address, timeout=120)
        finally:
            server.shutdown()
    assert "Peak: 1500 Hz, -6.0 dB" in page
    red, _, blue, *_ = matplotlib.image.imread(tmp_path / "page.png").T
    assert (blue - red > 0.5).sum() > 1000
