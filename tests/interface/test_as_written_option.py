"""--as-written in the commands, in plans and in the cache."""

import json
import pickle
import shlex
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tpcc.kernel.options import Options

F8 = "(F(2) ⊗ I(4)) * T(8, 4) * (I(2) ⊗ F(4)) * L(8, 2)"
INPUT = ("-e", F8, "--target", "scalar")


def has_two_passes(source):
    return "_pass2(" in source and "_pass3(" not in source


def test_the_headers_command_gives_the_same_c(cli):
    cli("compile", *INPUT, "--as-written")
    source, header = Path("kernel.c").read_text(), Path("kernel.h").read_text()
    assert has_two_passes(source)
    command = next(line for line in header.splitlines() if "tpcc compile" in line)
    cli(*shlex.split(command.partition("tpcc ")[2]))
    assert Path("kernel.c").read_text() == source
    cli("compile", *INPUT)
    assert not has_two_passes(Path("kernel.c").read_text())


def test_the_other_commands_take_it(cli):
    assert "pass 2" in cli("explain", *INPUT, "--as-written", "--stages").out
    cli("verify", *INPUT, "--as-written")
    np.save("x.npy", np.arange(8.0) + 0j)
    cli("run", *INPUT, "--as-written", "-i", "x.npy", "-o", "y.npy")
    assert np.allclose(np.load("y.npy"), np.fft.fft(np.arange(8.0)))


def test_the_cache_and_pickles_tell_it_apart():
    plain, written = (tpcc.compile(F8, target="scalar", as_written=flag) for flag in (False, True))
    assert not has_two_passes(plain.source)
    assert has_two_passes(written.source)
    assert pickle.loads(pickle.dumps(written)).source == written.source


def test_options_from_before_it_existed():
    old = Options()
    del old.__dict__["as_written"]
    assert pickle.loads(pickle.dumps(old)) == Options()
    assert "as_written" not in Options().stored()


def test_a_plan_supplies_it(cli):
    cli("tune", *INPUT, "--as-written", "--budget", "0.01", "-o", "tuned.c", "--plan", "tuned.json")
    assert has_two_passes(Path("tuned.c").read_text())
    plan = json.loads(Path("tuned.json").read_text())
    assert plan["options"]["as_written"] is True
    assert has_two_passes(tpcc.compile(F8, plan=Path("tuned.json")).source)
    cli("compile", "-e", F8, "--plan", "tuned.json", "--as-written")
    assert has_two_passes(Path("kernel.c").read_text())

    plan["options"]["as_written"] = "yes"
    with pytest.raises(tpcc.Error, match="damaged: as_written"):
        tpcc.compile(F8, plan=json.dumps(plan))
    del plan["options"]["as_written"]
    Path("plain.json").write_text(json.dumps(plan))
    refusal = cli("compile", "-e", F8, "--plan", "plain.json", "--as-written", status=1).err
    assert "the plan was made without as_written" in refusal
