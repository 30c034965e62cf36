"""Families, streams, batches and integer samples in plans and sweeps."""

import csv
import json
from math import inf
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tests.support.plans import check_c, replayed
from tests.support.toolchains import sampled, toolchain_for
from tpcc.backends.isa.targets import runs_here
from tpcc.ir.batches import ARRANGEMENTS
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.library import load
from tpcc.runtime.timing import kernel_loop, timing_arrays
from tpcc.search.agenda import Agenda, Proposal
from tpcc.search.moves import Move
from tpcc.search.search import Search
from tpcc.search.sweeper import Sweep
from tpcc.search.tile_space import timed_layout


@pytest.mark.parametrize(
    ("budget", "target"), [(0.001, "scalar"), pytest.param(2, "native", marks=pytest.mark.full)]
)
def test_each_member_has_a_plan_that_replays(budget, target):
    text = "kernel k = F(n) for n in [12, 16]"
    family = tpcc.tune(text, budget=budget, target=target, batch=True, x_type="int8")
    assert len(json.loads(family[12].plan)["kernels"]) == 2
    again = tpcc.compile(text, plan=family[12].plan)
    assert again.source == family.source and "k_batch" in again.header
    x = np.arange(24, dtype=np.int8)
    assert np.allclose(again[12](x), np.fft.fft(x[::2] + 1j * x[1::2]))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("F(4)", {"target": "sse2" if runs_here("sse2") else "neon"}),
        pytest.param("F(12)", {"layout": "split", "in_place": True}, marks=pytest.mark.full),
        pytest.param("param h[5]; Conv(h, 8)", {"dtype": "float32"}, marks=pytest.mark.full),
        pytest.param("F(8)", {"dtype": "mod:3329", "target": "portable"}, marks=pytest.mark.full),
    ],
)
def test_the_tile_that_wins_its_race_is_in_the_plan(formula, options, monkeypatch):
    """Builds, checks and races are real. Only the times are scripted: a tile of 4 columns halves them."""
    real_race = Search._race

    def one_move(agenda, _count):
        is_first = len(agenda.candidates) == 1 and searching[-1] == "columns"
        move = Move("vectors", 4)
        return [Proposal(move, agenda.leader, move.applied(agenda.leader.plan), inf)] if is_first else []

    def race(search, rivals, _seconds, deadline):
        searching.append(search._subject.tile and search._subject.tile.arrangement)
        ratios = {
            each: 0.5 if each is not search._default else 1 for each in real_race(search, rivals, 0, deadline)
        }
        for each, ratio in ratios.items():
            each.ratios = [ratio]
        return ratios

    searching = []
    monkeypatch.setattr(Agenda, "proposals", one_move)
    monkeypatch.setattr(Search, "_race", race)
    monkeypatch.setattr("tpcc.search.search._BUILD_GRACE", 10_000)
    monkeypatch.setattr("tpcc.search.search._RACE_GRACE", 10_000)
    kernel = tpcc.tune(formula, budget=10_000, jobs=1, batch=True, **options)
    assert kernel.batch_speedups == {"dense": 1, "columns": 2, "rows": 1, "channels": 1}
    plans = json.loads(kernel.plan)["kernels"][0]["plans"].values()
    assert 4 in [plan["tiles"]["columns"]["vectors"] for plan in plans if "columns" in plan["tiles"]]
    assert tpcc.compile(formula, plan=kernel.plan).source == kernel.source
    check_c(replayed(formula, kernel.plan))


@pytest.mark.parametrize("arrangement", ARRANGEMENTS)
@pytest.mark.parametrize("target", sampled(["scalar", "wasm"], "scalar"))
def test_the_timed_batch_runs_every_vector(arrangement, target):
    if target == "wasm":
        toolchain_for(target)
    translation = translate(Request("I(3, 2)", Options(target, batch=True), "float64"))
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    vectors, y_step, x_step, y_stride, x_stride, _ = layout = timed_layout(kernel.signature, arrangement, 6)
    y, x = timing_arrays(kernel.signature, layout)
    y[...] = -1
    x[...] = np.arange(x.size).reshape(x.shape)
    kernel_loop(kernel, y, x, [], False, layout)(2)
    starts = np.arange(vectors)[:, None]
    found = y.ravel()[y_step * starts + y_stride * np.arange(3)]
    assert np.array_equal(found[:, :2], x_step * starts + x_stride * np.arange(2)) and not found[:, 2].any()
    assert vectors % (2 if arrangement == "channels" else 6) == 0


def test_a_sweep_times_its_batches():
    (row,) = tpcc.sweep("I(2)", target="scalar", batch=True, seconds=0)
    assert row["batch-rows-seconds"] > 0 and row["batch-columns-seconds"] > 0
    assert "batch-rows-seconds" not in Sweep(Request("I(2)"), {}, {}).columns


def test_a_streams_plan_is_not_its_matrixs(cli):
    text = "param h[9]; stream(Conv(h, 8), 8, 8)"
    cli("tune", "-e", text, "-o", "a.c", "--plan", "p.json", "--budget", 0.001, "-j", 1)
    cli("compile", "-e", text, "-o", "b.c", "--plan", "p.json")
    assert Path("a.c").read_bytes() == Path("b.c").read_bytes()
    cli("compile", "-e", "param h[9]; Conv(h, 8)", "--plan", "p.json", status=1)


def test_a_sweep_has_the_new_columns_only_if_it_uses_them(cli):
    def rows(name, *options):
        quick = "--target", "scalar", "--seconds", 0
        cli("sweep", "-e", "kernel k = I(n) for n in [2, 3]", "-o", name, *quick, *options)
        return list(csv.DictReader(Path(name).read_text().splitlines()))

    assert "x-type" not in Sweep(Request("I(2)"), {}, {}).columns
    found = [(r["kernel"], r["x-type"], r["status"]) for r in rows("typed.csv", "--x-type", "default,int16")]
    assert found == [(kernel, name, "ok") for name in ("", "int16") for kernel in ("k[2]", "k[3]")]
