import json
import os
import shlex
import signal
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tpcc.backends.isa.targets import runs_here
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.lowering import LOWERING_CHOICES
from tpcc.pipeline import read
from tpcc.plan.by_site import SitePlan
from tpcc.plan.plan import Plan, TilePlan
from tpcc.plan.planner import Planner
from tpcc.rules.fft_convolution import Form
from tpcc.rules.registry import Decision
from tpcc.runtime.c_compiler import CCompiler
from tpcc.search import trials
from tpcc.search.agenda import Agenda, Candidate
from tpcc.search.drafts import single_draft
from tpcc.search.moves import Move, Together, size_moves
from tpcc.search.search import Search
from tpcc.search.tile_space import TileSpace
from tpcc.search.workers import OUT_OF_TIME, Failure, Workers, in_child

# These tests end the search themselves, so that they do not depend on the machine's speed.
ENDLESS = 10_000


@pytest.fixture(autouse=True)
def patient_search(monkeypatch):
    """On a busy machine, a sound candidate would otherwise be rejected for taking too long."""
    for name in ("_BUILD_GRACE", "_RACE_GRACE"):
        monkeypatch.setattr(f"tpcc.search.search.{name}", ENDLESS)


def candidate(formula, plan=None, **options):
    (definition,) = read(Request(formula)).kernels
    options = Options(**{"target": "avx2", **options})
    draft = single_draft(definition, options, plan or SitePlan(), Planner())
    return Candidate(draft.plan, Plan.of(draft.derivation), draft.cycles, draft.moves, ratios=[1.0])


def stop_after(count, lines):
    def progress(line):
        lines.append(line)
        if len(lines) == count:
            raise KeyboardInterrupt

    return progress


def test_the_seed_fixes_the_order():
    default = candidate("F(512)")
    # Each setting takes a place or two among the first moves.
    count = 5 + 2 * len(LOWERING_CHOICES)
    first, again, other = ([p.move for p in Agenda(default, seed, {}).proposals(count)] for seed in (1, 1, 2))
    assert first == again != other
    rules = [move.value.rule for move in first if move.keys]
    assert len(set(rules[:8])) > 1 and {"stockham", "cooley-tukey-dif"} <= set(rules)
    assert any(move.slot in LOWERING_CHOICES for move in first)


def test_every_move_comes_up_once():
    default = candidate("param A[12, 12]; A ⊗ F(60) ⊗ Mat([[1, 2], [3, 4]])")
    agenda = Agenda(default, 0, {})
    moves = [proposal.move for proposal in agenda.proposals(10_000)]
    assert len(moves) == len(set(moves)) and set(moves) == set(default.moves)
    assert {move.slot for move in moves} >= set(LOWERING_CHOICES)
    assert not agenda.proposals(1)


def test_what_the_model_dislikes_waits_and_is_then_built():
    agenda = Agenda(candidate("F(512)"), 0, {})
    (first,) = agenda.proposals(1)
    agenda.postpone(first, 2 * first.most_cycles)
    later = agenda.proposals(10_000)
    place = [proposal.move for proposal in later].index(first.move)
    assert place > 10 and later[place].most_cycles == float("inf")


def test_a_sub_formula_starts_from_what_was_learned():
    learned = {"F(32) ⊗ I(32) [32x32, complex]": Decision("stockham", (4, 8))}
    proposals = Agenda(candidate("F(1024)"), 0, learned).proposals(10_000)
    plan = next(p.plan for p in proposals if p.move.value == Decision("four-step", 32) or not p.move.keys)
    assert learned.keys() <= plan.decisions.keys()
    whole = {**plan.decisions, **learned, "F(1024) [1024x1024, complex]": Decision("four-step", 32)}
    assert learned.items() <= candidate("F(1024)", SitePlan(whole)).plan.decisions.items()


def test_a_pinned_algorithm_stays():
    moves = candidate("F(256)", algorithm="stockham").moves
    of_passes = [move for move in moves if move.keys and not move.slot.endswith("codelet]")]
    assert {move.value.rule for move in of_passes} == {"stockham"}


def test_only_radices_change_places():
    key = "Circulant(h, -1) [16x16, real]"
    start = candidate(
        "param h[16]; Circulant(h, -1)", SitePlan({key: Decision("fft", Form(16, "right-angle"))})
    )
    assert start.plan.decisions[key].choice == Form(16, "right-angle")
    sizes = {move.value.choice[0] for move in start.moves if key in move.keys and move.value.rule == "fft"}
    assert min(sizes) == 16


def test_the_costliest_pass_has_its_settings_tried_first():
    moves = [
        move for move in candidate("(F(2) ⊗ I(256)) * (I(32) ⊗ F(16))", radix=16).moves if move.pass_name
    ]
    distances = {move.pass_name: move.distance for move in moves}
    assert len(distances) == 2 and distances["F(16)"] < distances["F(2)"]
    # Nothing here sums, or is large enough to prefetch.
    assert (
        {"narrower", "pairs"}
        <= {move.slot for move in moves}
        <= {"narrower", "pairs", "balance", "lane_axis"}
    )


def test_settings_for_single_passes_come_before_those_that_change_nothing():
    moves = [each.move for each in Agenda(candidate("F(512)", radix=8), 0, {}).proposals(10_000)]
    first_for_a_pass = next(i for i, move in enumerate(moves) if move.pass_name)
    assert first_for_a_pass < 15
    assert "prefetch_bytes" in {move.slot for move in moves[first_for_a_pass:]}
    assert "prefetch_bytes" not in {move.slot for move in moves[:first_for_a_pass]}


def test_a_tile_stays_while_it_stands_in_for_another():
    tile = TilePlan(4, Plan())
    alone, with_dense = Plan(tiles={"rows": tile}), Plan(tiles={"dense": tile, "rows": tile})
    assert TileSpace("rows", (2, 4), alone).sizes_to_try == (2, 4)
    assert TileSpace("dense", (2, 4), alone).stand_in == {"rows": tile}
    sizes = TileSpace("rows", (2, 4), with_dense).sizes_to_try
    assert [str(move) for move in size_moves(SitePlan(vectors=4), sizes)] == [
        "a tile of 2 vectors",
        "no tile",
    ]


def test_a_lone_pass_has_only_the_kernels_settings():
    assert not any(move.pass_name for move in candidate("F(4) ⊗ I(8)").moves)


def test_gains_on_different_passes_are_tried_together():
    agenda = Agenda(candidate("F(512)", radix=8), 0, {})
    first, middle, last = sorted({move.pass_name for move in agenda.leader.moves} - {""})
    ratios = {(first, "narrower"): 0.995, (first, "pairs"): 0.992, (last, "narrower"): 0.993}
    for proposal in agenda.proposals(10_000):
        agenda.record(proposal, ratios.get((proposal.move.pass_name, proposal.move.slot), 1.01))
    (proposal,) = agenda.proposals(10_000)
    assert isinstance(proposal.move, Together) and middle not in proposal.plan.passes
    assert {name: list(own) for name, own in proposal.plan.passes.items()} == {
        first: ["pairs"],
        last: ["narrower"],
    }
    assert not agenda.proposals(1)


def test_a_plan_keeps_only_the_settings_that_have_an_effect():
    narrowed = Move("narrower", 1, pass_name="F(64)/F(8)").applied(SitePlan())
    assert candidate("F(64)", narrowed, radix=8).tree.passes == {"F(64)/F(8)": {"narrower": 1}}
    assert candidate("F(64)", narrowed, radix=4).tree.passes == {}
    assert Move("narrower", 1).applied(narrowed).passes == {}


class ScriptedWorkers:
    """Builds nothing, and gives each plan the time that `seconds` names, race by race."""

    count = 1

    def __init__(self, seconds, builds=12):
        self._seconds, self._builds, self._plans, self.races = seconds, builds, [], 0

    def run(self, jobs, *_):
        return [self._result(job) for job in jobs]

    def _result(self, job):
        if job.func is trials.race:
            self.races += 1
            return [[self._seconds(self._plans[number], number, self.races)] for _, number in job.args[1]]
        if len(self._plans) == self._builds:
            return trials.Duplicate()
        self._plans.append(plan := job.args[1])
        moves = tuple(move for move in self.moves if move.applied(plan) != plan)
        return trials.Built(plan, None, 1.0, moves, None, len(self._plans) - 1, 1.0, 0.0)


def searched(seconds, builds=12):
    default, workers = candidate("F(4)", target="scalar"), ScriptedWorkers(seconds, builds)
    workers.moves = default.moves
    search = Search("k", None, Agenda(default, 0, {}), workers, lambda _: None)
    search.run(time.monotonic() + ENDLESS, [], False)
    return search.agenda.leader, default


def test_one_lucky_time_does_not_beat_the_default():
    leader, default = searched(lambda _, number, race: 1 if not number else 0.5 if race == 2 else 1.05)
    assert leader is default


def test_a_gain_within_the_noise_does_not_beat_the_default():
    leader, default = searched(lambda _, number, race: 0.995 if number else 1)
    assert leader is default


def test_separate_gains_are_combined():
    def seconds(plan, *_):
        return (0.8 if plan.lowering.narrower else 1) * (1 if plan.lowering.overwrite else 0.9)

    leader, _ = searched(seconds, builds=200)
    assert (leader.plan.lowering.narrower, leader.plan.lowering.overwrite) == (1, False)


def test_a_crash_or_a_hang_costs_one_job():
    crash = partial(signal.raise_signal, signal.SIGKILL)
    with closing(Workers(1, "os")) as workers:
        before, died, same, crashed, after = workers.run(
            [os.getpid, partial(in_child, crash), os.getpid, crash, os.getpid], ENDLESS
        )
        assert "crashed" in died.cause and "crashed" in crashed.cause and before == same != after
        assert workers.run([partial(time.sleep, ENDLESS)], 0.01) == [Failure("it took too long")]
        assert workers.run([os.getpid], ENDLESS, time.monotonic()) == [OUT_OF_TIME]
        assert workers.run([partial(abs, -1)], ENDLESS) == [1]


FAULTY_COMPILER = r"""
import os, pathlib, sys
log, source = pathlib.Path(sys.argv[1]), pathlib.Path("kernels.c")
if "../prelude.h" in sys.argv:
    number = len(log.read_text())
    log.write_text("x" * (number + 1))
    faults = ["y[0] += 1e-9;", "__builtin_trap();", "not C"]
    if number >= int(sys.argv[2]):
        source.write_text(source.read_text().rstrip()[:-1] + faults[number % 3] + "}")
os.execv(sys.argv[3], sys.argv[3:])
"""


@pytest.fixture
def spoil_builds_from(tmp_path, monkeypatch):
    def spoil(number):
        (tmp_path / "faulty.py").write_text(FAULTY_COMPILER)
        (tmp_path / "log").touch()
        words = [sys.executable, "-S", tmp_path / "faulty.py", tmp_path / "log", number]
        monkeypatch.setenv("CC", shlex.join([*map(str, words), *CCompiler.find().command]))

    return spoil


def test_wrong_and_crashing_candidates_are_rejected(spoil_builds_from):
    default = tpcc.compile("F(24)", target="scalar")
    spoil_builds_from(1)
    kernel = tpcc.tune("F(24)", target="scalar", budget=ENDLESS, jobs=1, progress=stop_after(4, []))
    causes = " ".join(kernel.rejected)
    assert "verification failed" in causes and "crashed" in causes and "C compiler" in causes
    assert (kernel.timed, kernel.speedup, kernel.interrupted) == (1, 1, True)
    assert kernel.source.partition("*/")[2] == default.source.partition("*/")[2]


def test_a_wrong_default_is_an_error(spoil_builds_from):
    spoil_builds_from(0)
    with pytest.raises(tpcc.Error, match=r"default plan .* verification failed"):
        tpcc.tune("F(4)", target="scalar", budget=ENDLESS, jobs=1)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("param h[6]; Circulant(h)", {"target": "scalar", "dtype": "float32"}),
        *(
            pytest.param(*case, marks=pytest.mark.full)
            for case in [
                ("param h[40]; Circulant(h)", {"target": "scalar", "dtype": "float32"}),
                ("param h[100]; Conv(h, 100)", {"dtype": "mod:2305843009213693951"}),
                ("F(8192)", {"in_place": True, "layout": "split"}),
                ("F(256)", {"dtype": "mod:998244353"}),
                ("param h[64]; Circulant(h)", {"dtype": "mod:1000003"}),
                ("F(128)", {"target": "portable"}),
                ("F(256)", {"algorithm": "stockham", "threads": 2}),
                ("param A[4, 6]; A ⊗ DCT(80)", {}),
            ]
        ),
    ],
)
def test_tuning_from_python(formula, options, tmp_path):
    lines = []
    plan = tmp_path / "p.json"
    kernel = tpcc.tune(formula, budget=ENDLESS, jobs=1, plan=plan, progress=stop_after(3, lines), **options)
    assert kernel.timed > 1 and kernel.speedup >= 1
    # A right candidate may lose too many digits. None may be wrong, crash or fail to build.
    assert all("its error is" in line for line in kernel.rejected)
    assert plan.read_text() == kernel.plan
    assert tpcc.compile(formula, plan=plan).source == kernel.source
    generator = np.random.default_rng(0)
    x = generator.integers(9, size=kernel.shape[1])
    params = {name: generator.integers(9, size=shape) for name, shape in kernel.params.items()}
    expected = tpcc.compile(formula, **options)(x, **params)
    tolerance = 0 if kernel.dtype.kind == "u" else 8 * np.finfo(kernel.dtype).eps * np.linalg.norm(expected)
    assert np.linalg.norm(kernel(x, **params) - expected) <= tolerance


@pytest.mark.full
def test_ctrl_c_writes_the_best_so_far_and_replay_gives_the_same_bytes(cli, start, monkeypatch):
    Path("two.tp").write_text("kernel a = F(N); kernel b = DCT(12); kernel c = F(N)")
    arguments = "two.tp", "-D", "N=48"
    process = start(
        "tpcc", "tune", *arguments, "--target", "scalar", "--budget", ENDLESS, "-j", 1, "-o", "t.c"
    )
    assert "the default plan takes" in process.stderr.readline()
    assert any("x  " in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.stderr.read()
    assert process.wait() == 130
    assert len(json.loads(Path("t.plan.json").read_text())["kernels"]) == 2
    cli("verify", *arguments, "--plan", "t.plan.json")
    monkeypatch.setenv("CC", "no-such-compiler")
    cli("compile", *arguments, "--plan", "t.plan.json", "-o", "r.c")
    assert [Path(f"r.{end}").read_bytes() for end in "ch"] == [Path(f"t.{end}").read_bytes() for end in "ch"]


def test_a_budget_too_short_for_anything_gives_the_default(cli):
    assert "no time" in cli("tune", "-e", "F(8)", "--budget", 0.001, "-j", 1).out
    assert sorted(path.name for path in Path().iterdir()) == ["kernel.c", "kernel.h", "kernel.plan.json"]


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        (["--budget", "0"], 2, "--budget"),
        (["--budget", "nan"], 1, "budget"),
        (["-o", "absent/out.c"], 1, "no folder"),
        (["--plan", "f.tp"], 1, "overwrite an input"),
        (["--plan", "f.c"], 1, "both be"),
        (["--target", "neon" if not runs_here("neon") else "avx2"], 1, "cannot run"),
    ],
)
def test_refusals_come_before_the_search(cli, arguments, status, complaint):
    Path("f.tp").write_text("F(8)")
    assert complaint in cli("tune", "f.tp", "--budget", ENDLESS, "-j", 1, *arguments, status=status).err


def test_tune_is_the_function_whatever_was_imported():
    assert "tpcc.search.search" in sys.modules
    from tpcc import tune

    assert tune is tpcc.tune is sys.modules["tpcc.search.api"].tune
    with pytest.raises(tpcc.Error, match="no option"):
        tune("F(4)", targets="scalar")
