"""--optimize size: in the commands, in plans, in the tuner and in sweeps."""

import json
import shlex
from pathlib import Path

import pytest

import tpcc
from tpcc.cost.code_size import estimated_bytes
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.plan.by_site import SitePlan
from tpcc.search import trials

MANY_PRIMES = "kernel f = IF(n) for n in [211, 101, 503, 1009, 2003, 307]"


@pytest.mark.parametrize("text", ["F(8)", "F(360)", pytest.param(MANY_PRIMES, marks=pytest.mark.full)])
def test_the_headers_command_and_a_plan_give_the_same_c(cli, text):
    given = "-e", text, "--target", "scalar", "--optimize", "size"
    cli("compile", *given)
    source = Path("kernel.c").read_text()
    command = next(line for line in source.splitlines() if "tpcc compile" in line)
    cli(*shlex.split(command.partition("tpcc ")[2]))
    assert Path("kernel.c").read_text() == source

    cli("tune", *given, "--budget", "0.01", "-o", "tuned.c", "--plan", "tuned.json")
    assert json.loads(Path("tuned.json").read_text())["options"]["optimize"] == "size"
    cli("compile", "-e", text, "--plan", "tuned.json")
    assert Path("kernel.c").read_text() == Path("tuned.c").read_text()
    refusal = cli("compile", "-e", text, "--plan", "tuned.json", "--optimize", "speed", status=1).err
    assert "conflicts with optimize speed" in refusal


def test_the_tuner_builds_no_candidate_with_much_more_code(tmp_path):
    request = Request("F(360)", Options("scalar", optimize="size"))
    own_bytes = estimated_bytes(translate(request).codes[0].derivation.chain)
    result = trials.build(trials.Subject(request, 0, tmp_path), SitePlan(), default_bytes=own_bytes / 2)
    assert isinstance(result, trials.TooLong)


def test_a_sweep_adds_its_column_to_an_earlier_file(tmp_path):
    settings = {"target": "scalar", "seconds": 0.01, "output": tmp_path / "r.csv"}
    (plain,) = tpcc.sweep("F(4)", **settings)
    assert "optimize-for" not in plain
    quick, small = tpcc.sweep("F(4)", optimize=["speed", "size"], **settings)
    assert (quick["optimize-for"], small["optimize-for"]) == ("speed", "size")
    assert quick["point"] == plain["point"] != small["point"]


def test_it_is_stored_only_if_set_and_has_two_values():
    assert "optimize" not in Options().stored()
    with pytest.raises(tpcc.Error, match="'small' is not a choice for optimize"):
        tpcc.compile("F(4)", optimize="small")
