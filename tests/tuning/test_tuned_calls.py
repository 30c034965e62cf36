"""Families, streams, batches and integer samples in plans and sweeps."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tpcc.kernel.request import Request
from tpcc.search.sweeper import Sweep


@pytest.mark.parametrize(
    ("budget", "target"), [(0.001, "scalar"), pytest.param(2, "native", marks=pytest.mark.full)]
)
def test_each_member_has_a_plan_that_replays(budget, target):
    text = "kernel k = F(n) for n in [12, 16]"
    family = tpcc.tune(text, budget=budget, target=target, batch=True, x_type="int8")
    assert len(json.loads(family[12].plan)["kernels"]) == 2
    replayed = tpcc.compile(text, plan=family[12].plan)
    assert replayed.source == family.source and "k_batch" in replayed.header
    x = np.arange(24, dtype=np.int8)
    assert np.allclose(replayed[12](x), np.fft.fft(x[::2] + 1j * x[1::2]))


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
