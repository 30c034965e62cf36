"""Batches, families, streams and integer samples, from Python and from the command line."""

import json
import pickle
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import tpcc
from tpcc.runtime.library import LoadedKernel

RANDOM = np.random.default_rng(0)
FIR = "param h[40]; stream(Conv(h, 16), 16, 16)"


@pytest.mark.parametrize("batch", [False, True])
def test_any_axis_of_any_view(batch):
    kernel = tpcc.compile("I(5, 6) * F(6)", batch=batch)
    whole = RANDOM.standard_normal((6, 6, 12, 2)) @ [1, 1j]
    views = [
        whole[..., :6],
        whole[::-1, :, ::-2],
        whole[..., 3:9].T,
        np.broadcast_to(whole[0, :, :6], (6,) * 3),
    ]
    for x in views:
        for axis in (0, 1, -1):
            expected = np.fft.fft(x, axis=axis).take(range(5), axis)
            assert np.allclose(kernel(x, axis=axis), expected)
            room = np.full([2 * n for n in expected.shape], 7, complex)
            kernel(x, out=room[::2, ::-2, ::2], axis=axis)
            assert np.allclose(room[::2, ::-2, ::2], expected) and (room == 7).sum() == 7 * expected.size
    assert kernel(np.zeros((6, 0)), axis=0).shape == (5, 0)


def test_columns_are_not_copied_first():
    kernel, x = tpcc.compile("F(16)", batch=True), np.ones((16, 20000), complex)
    y = kernel(x, axis=0)
    tracemalloc.start()
    kernel(x, out=y, axis=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 20 and np.allclose(y, np.fft.fft(x, axis=0))


def test_results_are_aligned():
    kernel = tpcc.compile("F(256)")
    results = [kernel(np.ones(shape, complex)) for shape in [256, (3, 256)] * 8]
    assert {y.ctypes.data % 64 for y in results} == {0}


def test_a_param_may_be_named_axis():
    kernel, x = tpcc.compile("param axis[2]; Diag(axis)"), np.ones((2, 2))
    assert kernel(x, axis=[2, 3]).tolist() == [[2, 3], [2, 3]]
    assert kernel(x, axis=[2, 3], axis_=0).tolist() == kernel.prepare(axis=[2, 3])(x, axis=0).tolist()
    assert kernel(x, axis=[2, 3], axis_=0).tolist() == [[2, 2], [3, 3]]


def test_a_family_is_a_mapping_that_pickles():
    family = pickle.loads(pickle.dumps(tpcc.compile("kernel fft = F(n)\n  for n in [8, 3]")))
    assert isinstance(family, tpcc.Family) and list(family) == [8, 3] and 4 not in family
    for n, kernel in family.items():
        assert np.allclose(kernel(np.arange(n)), np.fft.fft(np.arange(n)))
    assert list(tpcc.compile("kernel fft = F(n) for n in [8, 3]", kernel="fft[3]")) == [3]


def test_a_stream_runs_from_rest_or_goes_on():
    kernel, h, x = tpcc.compile(FIR), RANDOM.standard_normal(40), RANDOM.standard_normal((2, 160))
    expected = scipy.signal.lfilter(h, 1, x)
    assert np.allclose(kernel(x, h=h), expected) and np.allclose(kernel(x.T, h=h, axis=0), expected.T)
    streams = [kernel.open(h=h) for _ in x]
    for _ in range(2):
        blocks = [[s(row[a:b]) for s, row in zip(streams, x, strict=True)] for a, b in [(0, 16), (16, 160)]]
        assert np.allclose(np.hstack(blocks), expected)
        for stream in streams:
            stream.reset()


def test_a_stream_prepares_again_only_for_other_params(monkeypatch):
    asked, function = [], LoadedKernel.function
    monkeypatch.setattr(
        LoadedKernel, "function", lambda self, name: asked.append(name) or function(self, name)
    )
    kernel = tpcc.compile("param h[512]; stream(Conv(h, 64), 64, 64)", target="scalar")
    h, x = RANDOM.standard_normal(512), RANDOM.standard_normal(640)

    def preparations_after_a_call_with(taps):
        assert np.allclose(kernel(x, h=taps), scipy.signal.lfilter(taps, 1, x))
        return asked.count("prepare")

    assert [preparations_after_a_call_with(taps) for taps in (h, h, h.tolist())] == [1, 1, 1]
    h[300] += 1
    assert [preparations_after_a_call_with(taps) for taps in (h, h, -h)] == [2, 2, 3]


def test_threads_may_give_one_stream_different_params():
    kernel, x = tpcc.compile(FIR), RANDOM.standard_normal(1600)
    filters = np.repeat(RANDOM.standard_normal((40, 40)), 5, axis=0)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda h: kernel(x, h=h), filters))
    assert np.allclose(results, [scipy.signal.lfilter(h, 1, x) for h in filters])


def test_integer_samples_in_python():
    kernel = tpcc.compile("1j * 100 * I(2)", x_type=np.int16, y_type="int8")
    y = kernel(np.array([1, 2, -3, 0], np.int16))
    assert y.dtype == np.int8 and y.tolist() == [-128, 100, 0, -128]
    for x in ([0.5, 0, 0, 0], [40000, 0, 0, 0]):
        with pytest.raises(tpcc.Error, match="int16"):
            kernel(x)


def test_an_old_file_keeps_its_own_stream():
    assert tpcc.compile("stream(n) = 2 * I(n); stream(2)")([1, 2]).tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("stream(F(4), 5, 1)", {}, "cannot take 5"),
        ("stream(F(4), 1, 5)", {}, "cannot give 5"),
        ("stream(F(4), 0, 1)", {}, "second argument"),
        ("stream(3, 1, 1)", {}, "must be a matrix"),
        ("2 * stream(F(4), 1, 1)", {}, "a stream"),
        ("stream(F(4), 1, 1)", {"batch": True}, "has no batch"),
        ("kernel k = F(n) for n in [4, 4]", {}, "member 4 twice"),
        ("kernel k = F(n) for n in []", {}, "from 1 to 255"),
        ("kernel k = F(n) for n in [1/2]", {}, "integer"),
        ("kernel k = I(1) for n in [2^31]", {}, "32-bit long"),
        ("kernel k = L(n, 2) for n in [4, 5]", {}, "n = 5"),
        ("kernel k = if n < 2 then I(1) else stream(I(2), 1, 1) for n in 1..2", {}, "every member"),
        ("kernel k = F(n) for n in [4]; kernel k_rows = F(2)", {}, "k_rows"),
        ("kernel k = F(4); kernel k_batch = F(2)", {"batch": True}, "k_batch"),
        ("kernel k = F(n) for n in [4]; kernel j = k * F(4)", {}, "a family"),
        ("F(4)", {"dtype": "mod:257", "x_type": "uint8"}, "cannot hold 256"),
    ],
)
def test_bad_programs_get_a_placed_error(text, options, cause, cli):
    flags = [f"--{name.replace('_', '-')}" + f"={v}" * (v is not True) for name, v in options.items()]
    error = cli("compile", "-e", text, *flags, status=1).err
    assert cause in error and ":1:" in error


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tpcc.compile("F(4)", x_type="int64"), "not a choice"),
        (lambda: tpcc.compile("F(4)", x_type="int16", in_place=True), "different types"),
        (lambda: tpcc.compile("F(4)")(np.ones((4, 4)), axis=2), "no axis 2"),
        (lambda: tpcc.compile("F(4)")(np.ones((4, 4)), axis=0.5), "whole number"),
        (lambda: tpcc.compile("F(4)")(np.ones((3, 4)), axis=0), "vectors of 4"),
        (lambda: tpcc.compile("F(4)").open(), "not a stream"),
        (lambda: tpcc.compile(FIR)(np.ones(17), h=np.ones(40)), "whole blocks of 16"),
        (lambda: tpcc.compile(FIR).open(h=np.ones(40))(np.ones((2, 16))), "one signal"),
    ],
)
def test_bad_arguments_get_a_clear_error(call, cause):
    with pytest.raises(tpcc.Error, match=cause):
        call()


def test_every_command_takes_a_family_of_streams(cli):
    request = "-e", "kernel k = stream(Conv([1, 2], n), n, n) for n in [2, 4]", "--y-type", "int16"
    assert "k[4]: 5 x 4, float64, a stream that takes 4 and gives 4" in cli("check", *request).out
    assert cli("verify", *request).out.count("ok") == 2
    assert "k[2]" in cli("bench", *request, "--seconds", 0.01).out
    assert [k["rows"] for k in json.loads(cli("explain", *request, "--format", "json").out)["kernels"]] == [
        2,
        4,
    ]
    Path("x.txt").write_text("1 0 0 1 0 0.25")
    assert "--kernel 'k[2]'" in cli("run", *request, "-i", "x.txt", status=1).err
    assert cli("run", *request, "-i", "x.txt", "--kernel", "k[2]").out.split() == list("120120")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_on_a_terminal_only(is_terminal, cli, monkeypatch):
    monkeypatch.setattr("tpcc.cli.progress._SILENT_SECONDS", -1)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    shown = cli("compile", "-e", "kernel k = F(n) for n in [2, 3]").err
    assert ("1 of 2 done" in shown and shown.endswith(" \r")) if is_terminal else not shown
