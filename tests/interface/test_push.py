"""Signals of any length: the option --push, an open stream's push and flush, and `tpcc run`."""

import csv
import json
import pickle
import tracemalloc
import wave
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile

import tpcc
from tests.support.catalog import translated
from tests.support.toolchains import require, sampled
from tpcc.cli import progress
from tpcc.data import long_files
from tpcc.kernel.options import Options
from tpcc.runtime import signals
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify

RANDOM = np.random.default_rng(0)
TAPS = [1, 2, -1, 3, 2, 1]
FIR = f"kernel k = stream(Conv({TAPS}, 4), 4, 4)"
INPUT = ("-e", FIR, "--target", "scalar")


def filtered(x, length):
    return np.pad(np.convolve(x, TAPS), (0, length))[:length]


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("float64", {}),
        ("float32", {"push": True, "x_type": "int16"}),
        ("complex128", {"layout": "split", "in_place": True}),
        ("mod:7681", {}),
    ],
)
def test_an_open_stream_takes_any_cuts(dtype, options):
    stream = tpcc.compile(FIR, dtype=dtype, target="scalar", **options).open()
    x = RANDOM.integers(1, 9, 23) * (1 + 2j if dtype == "complex128" else 1)
    expected = filtered(x, 28) % 7681 if dtype == "mod:7681" else filtered(x, 28)
    for ends in ([], [0, 1, 1, 4, 7, 20], range(23)):
        assert stream.push([]).size == stream.flush().size == 0
        results = [stream.push(piece) for piece in np.split(x, ends)]
        assert sum(map(len, results)) == 20
        assert np.array_equal(np.concatenate([*results, stream.flush()]), expected)


def test_pushes_and_whole_blocks_take_turns():
    stream, x = tpcc.compile(FIR, target="scalar").open(), np.arange(1.0, 13)
    first, piece = stream(x[:4]), x[4:7].copy()
    stream.push(piece)
    piece[:] = 0  # The stream has its own copy.
    with pytest.raises(tpcc.Error, match="left a block unfinished"):
        stream(x[:4])
    with pytest.raises(tpcc.Error, match="a piece of one signal"):
        stream.push(np.ones((2, 4)))
    assert np.array_equal([*first, *stream.push(x[7:8]), *stream(x[8:]), *stream.flush()], filtered(x, 20))
    stream.push(x[:5])
    stream.reset()
    assert stream.flush().size == 0
    assert np.array_equal([*stream(x[:4]), *stream.flush()], filtered(x[:4], 12))


def test_complex_samples_are_pushed_in_pairs():
    text = "f(complex z[3]) = abs(z)^2 + 1; stream(f, 2, 3)"
    stream = tpcc.compile(text, dtype="float32", x_type="int8", target="scalar").open()
    with pytest.raises(tpcc.Error, match="re, im pairs"):
        stream.push([1, 2, 3])
    assert stream.push([1, 2]).size == 0
    assert stream.flush().tolist() == [1, 6, 1]


def test_what_earlier_releases_stored_lacks_it():
    assert "push" not in Options().stored()
    make, (signature, *rest, _family) = tpcc.compile(FIR, target="scalar").__reduce__()
    old = replace(signature)
    del old.__dict__["stream_shape"], old.__dict__["has_push"]
    stream = make(pickle.loads(pickle.dumps(old)), *rest).open()
    assert np.array_equal([*stream.push([1, 2]), *stream.flush()], filtered([1, 2], 8))


def test_only_streams_take_the_option(cli):
    assert "is for streams" in cli("compile", "-e", "F(4)", "--push", status=1).err
    assert "cannot be x" in cli("compile", *INPUT, "--push", "--in-place", status=1).err
    clashing = ("compile", "-e", f"{FIR}; kernel k_flush = F(2)", "--target", "scalar")
    cli(*clashing)
    assert "both need the C name k_flush" in cli(*clashing, "--push", status=1).err
    cli("compile", "-e", f"{FIR}; kernel other = F(2)", "--target", "scalar", "--push")
    header = Path("kernel.h").read_text()
    assert "size_t k_bound(size_t count);" in header and "other_push" not in header and "--push" in header


VERIFIED = {
    "samples": ("param M[5, 7]; stream(M, 3, 2)", "--dtype", "float32", "--x-type", "bfloat16"),
    "split": ("stream(F(8), 3, 4)", "--layout", "split", "--target", "sse2+neon"),
    "fixed point": ("stream(Conv([0.5, 0.25], 4), 4, 4)", "--dtype", "q15"),
    "operator": ("f(v[6]) = exp(-v^2); kernel k = stream(f, 4, 2)",),
    "family": ("kernel k = stream(J(2 * n), n, n) for n in [1, 3]", "--dtype", "mod:17"),
    "server": ("param h[5]; stream(Conv(h, 4), 4, 4)", "--target", "wasm"),
    "split in a server": ("stream(F(8), 3, 4)", "--layout", "split", "--target", "neon"),
}


@pytest.mark.parametrize("kind", sampled(VERIFIED, "samples", "operator", "server"))
def test_verify_passes(kind, cli):
    require(*{"server": ["node"], "split in a server": ["qemu-aarch64"]}.get(kind, []))
    cli("verify", "--target", "scalar", "--push", "-e", *VERIFIED[kind])


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("x_leftover[j] = 0;", "x_leftover[j] = 1;"),
        ("held > 0 ? x_leftover : x", "x"),
        ("most = 8", "most = 4"),
    ],
)
def test_verify_finds_a_fault(right, wrong):
    translation = translated(FIR, target="scalar", push=True)
    assert right in translation.source
    (kernel,) = load(translation.signatures, translation.source.replace(right, wrong), translation.header)
    assert not verify(translation.codes[0], kernel).passed


def test_plans_and_reports(cli):
    cli("tune", *INPUT, "--budget", "0.01", "-o", "tuned.c", "--plan", "plain.json")
    assert "push" not in json.loads(Path("plain.json").read_text())["options"]
    cli("compile", "-e", FIR, "--plan", "plain.json", "--push")
    assert "k_push" in Path("kernel.h").read_text()
    cli("tune", *INPUT, "--push", "--budget", "0.01", "-o", "tuned.c", "--plan", "push.json")
    assert "k_push" in tpcc.compile(FIR, plan=Path("push.json")).header
    assert "function k_flush" in cli("explain", *INPUT, "--push", "--stages").out
    assert '"longest_flush": 8' in cli("explain", *INPUT, "--push", "--format", "json").out


@pytest.mark.full
def test_bench_and_sweep(cli):
    cli("bench", *INPUT, "--push", "--seconds", "0.01")
    cli("sweep", *INPUT, "--push", "--seconds", "0.01", "-o", "rows.csv")
    (row,) = csv.DictReader(Path("rows.csv").read_text().splitlines())
    assert (row["with-push"], row["status"]) == ("yes", "ok")


def test_run_takes_any_length(cli):
    x = RANDOM.integers(1, 9, (2, 7)).astype(float)
    np.save("x.npy", x)
    with pytest.warns(UserWarning, match="3 of the 4 samples"):
        cli("run", *INPUT, "-i", "x.npy", "-o", "y.npy")
    assert np.array_equal(np.load("y.npy"), [filtered(row, 4) for row in x])
    cli("run", *INPUT, "-i", "x.npy", "-o", "y.csv", "--flush")
    assert np.array_equal(np.loadtxt("y.csv", delimiter=","), [filtered(row, 12) for row in x])
    np.save("x.npy", x[0, :3])
    with pytest.warns(UserWarning, match="--flush"):
        cli("run", *INPUT, "-i", "x.npy", "-o", "y.npy")
    assert np.load("y.npy").shape == (0,)
    printed = cli("run", *INPUT, "-i", "x.npy", "--flush", "--shape", "4").out
    assert np.array_equal(np.loadtxt(printed.splitlines()), filtered(x[0, :3], 8).reshape(2, 4))
    assert "is for streams" in cli("run", "-e", "I(3)", "-i", "x.npy", "--flush", status=1).err


def write_files():
    """Returns each one's name, as -i takes it."""
    values = RANDOM.integers(-100, 100, (2, 46))
    np.save("rows.npy", values.astype(">i2"))
    np.save("columns.npy", np.asfortranarray(values, np.float32))
    np.save("column.npy", values[:1].T)
    values.astype("<f4").tofile("samples.f32")
    scipy.io.wavfile.write("floats.wav", 8000, values.T.astype(np.float32))
    for width in (1, 2, 3, 4):
        with wave.open(f"{width}.wav", "wb") as sound:
            sound.setparams((2, width, 8000, 0, "NONE", ""))
            sound.writeframes(RANDOM.bytes(2 * width * 46))
    names = ["rows.npy", "columns.npy", "column.npy", "samples.f32", "samples.f32:type=int16", "floats.wav"]
    return [*names, "1.wav", "2.wav:Right", "3.wav", "4.wav:ch1"]


@pytest.mark.parametrize(
    "options",
    sampled(
        ["--dtype float64", "--x-type int32", "--dtype complex64 --x-type int32", "--x-type float16"],
        "--dtype float64",
    ),
)
@pytest.mark.filterwarnings("ignore:.*in pairs re, im")
def test_a_file_read_in_pieces_gives_the_same(options, cli, monkeypatch):
    names = write_files()
    if "complex64" in options:
        names.append("samples.f32:type=cs16")
    monkeypatch.setattr(signals, "_PIECE_ELEMENTS", 8)
    pieces, piece = [], long_files.LongFile.piece
    monkeypatch.setattr(long_files.LongFile, "piece", lambda *given: pieces.append(1) or piece(*given))
    for name in names:
        results = []
        for shortest in (2**30, 0):
            monkeypatch.setattr(long_files, "_SHORTEST_LONG_BYTES", shortest)
            pieces.clear()
            results.append(cli("run", *INPUT, *options.split(), "-i", name, "--flush"))
            assert bool(pieces) == (shortest == 0), name
        assert results[0] == results[1], name


def test_a_long_file_takes_little_memory_and_shows_progress(cli, monkeypatch):
    x = RANDOM.integers(-9, 9, 2**21 + 1).astype(float)
    np.save("x.npy", x[:8])
    cli("run", *INPUT, "-i", "x.npy", "-o", "y.npy")  # So that no import counts below.
    np.save("x.npy", x)
    monkeypatch.setattr(progress, "_has_terminal", lambda: True)
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    tracemalloc.start()
    try:
        shown = cli("run", *INPUT, "-i", "x.npy", "-o", "y.npy", "--flush").err
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < x.nbytes / 2
    assert "running: 50% done" in shown and shown.endswith(" \r")
    assert np.array_equal(np.load("y.npy"), filtered(x, 2**21 + 8))


def test_a_fault_late_in_a_long_file_keeps_the_old_output(cli):
    np.save("x.npy", np.append(np.ones(2**20 - 1, np.int64), 999))
    Path("y.npy").write_text("old")
    assert (
        "do not fit int8"
        in cli("run", *INPUT, "--x-type", "int8", "-i", "x.npy", "-o", "y.npy", status=1).err
    )
    assert sorted(path.name for path in Path().iterdir()) == ["x.npy", "y.npy"]
    assert Path("y.npy").read_text() == "old"


def test_a_leftover_that_downsampling_drops_gives_no_block(cli):
    text = "stream(Pick(4, [3]), 4, 1)"
    stream = tpcc.compile(text, target="scalar").open()
    assert stream.push([1, 2, 3, 4, 5, 6]).tolist() == [4] and stream.flush().size == 0
    assert stream.push([1, 2, 3, 7]).tolist() == [7]
    cli("verify", "-e", text, "--target", "scalar", "--push")
    np.save("x.npy", np.arange(6.0))
    cli("run", "-e", text, "--target", "scalar", "-i", "x.npy", "-o", "y.npy", "--flush")
    assert np.load("y.npy").tolist() == [3]
