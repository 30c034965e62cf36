"""--cpu: its default, and its way into headers, plans, depfiles, the cache and sweeps."""

import csv
import json
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tpcc
from tests.support.cpus import document_of, random_profile
from tpcc.backends.isa import host, targets
from tpcc.errors import Error
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.machine.profile_json import parse_profile
from tpcc.machine.profiles import shipped, shipped_names
from tpcc.pipeline import translate
from tpcc.plan.plan_json import parse_plan

ZEN3 = "AuthenticAMD 25 1"
UNKNOWN = "GenuineIntel 5 2"
NO_SEARCH = 0.001


@pytest.fixture
def run_on(monkeypatch):
    return lambda processor: monkeypatch.setattr(targets, "processor", lambda: processor)


@pytest.fixture
def profile(tmp_path):
    path = tmp_path / "my.json"
    path.write_text(random_profile(1))
    return path


def cpus_of(request):
    (code,) = translate(request).codes
    return {derivation.program.machine.cpu for derivation in code.derivations}


def command_in(text):
    return next(line for line in text.splitlines() if "tpcc compile" in line).removeprefix(" *").strip()


@pytest.mark.parametrize(
    ("text", "processor"),
    [
        (
            "vendor_id\t: AuthenticAMD\ncpu family\t: 26\nmodel\t\t: 2\nmodel name\t: AMD EPYC",
            "AuthenticAMD 26",
        ),
        ("vendor_id\t: AuthenticAMD\ncpu family\t: 25\nmodel\t\t: 1", "AuthenticAMD 25 1"),
        ("CPU implementer\t: 0x41\nCPU part\t: 0xd05\n\nCPU part\t: 0xd4f", "Arm 0x41 0xd4f"),
        ("processor\t: 0\nuarch\t\t: sifive,u74-mc", "sifive,u74-mc"),
        ("", ""),
    ],
)
def test_the_processor_on_linux(text, processor):
    assert host.processor_in_cpuinfo(text.splitlines()) == processor


def test_the_processor_on_windows():
    identifier = "Intel64 Family 6 Model 143 Stepping 8, GenuineIntel"
    assert host.processor_in_identifier(identifier) == "GenuineIntel 6 143"
    assert host.processor_in_identifier("") == ""


@pytest.mark.parametrize(
    ("processor", "target", "cpu", "expected"),
    [
        (ZEN3, "native", None, "zen3"),
        (UNKNOWN, "native", None, "generic"),
        ("", "native", None, "generic"),
        (ZEN3, "native", "generic", "generic"),
        (ZEN3, "avx2", None, "generic"),
        (ZEN3, "portable", None, "generic"),
        (ZEN3, "sse2+neon", "native", "zen3"),
        (UNKNOWN, "neon", "zen3", "zen3"),
    ],
)
def test_the_profile_that_reaches_the_cost_model(processor, target, cpu, expected, run_on):
    run_on(processor)
    assert cpus_of(Request("F(4)", Options(target, cpu=cpu))) == {shipped(expected)}


def test_a_named_target_gives_the_same_bytes_on_any_processor(cli, run_on):
    sources = set()
    for processor in (ZEN3, UNKNOWN):
        run_on(processor)
        sources.add(cli("compile", "-e", "F(96)", "--target", "avx2", "-o", "-").out)
    assert sources == {cli("compile", "-e", "F(96)", "--target", "avx2", "--cpu", "generic", "-o", "-").out}


def test_the_cpu_does_not_change_the_target(cli):
    source = cli("compile", "-e", "F(16)", "--target", "sse2", "--cpu", "zen3", "-o", "-").out
    assert "__m128d" in source and "__m256" not in source and "__m512" not in source


def test_the_headers_command_gives_a_native_kernel_on_another_processor(cli, run_on):
    run_on(ZEN3)
    source = cli("compile", "-e", "F(32)", "-o", "-").out
    assert command_in(source).endswith("--cpu zen3")
    run_on(UNKNOWN)
    assert cli(*shlex.split(command_in(source))[1:], "-o", "-").out == source


@pytest.mark.parametrize("name", ["my.json", "zen3", "native", "-a b.json", "$(x) '*.json"])
def test_the_headers_command_names_the_file(name, cli, profile):
    path = profile.rename(profile.with_name(name))
    source = cli("compile", "-e", "F(32)", "--target", "avx2", "--cpu", path, "-o", "-").out
    words = shlex.split(command_in(source))
    assert words[-1] == (name if "." in name else f"./{name}")
    assert cli(*words[1:], "-o", "-").out == source


def test_a_shipped_name_wins_over_a_file(cli, tmp_path):
    (tmp_path / "zen3").write_text("not a profile")
    assert json.loads(cli("explain", "-e", "F(2)", "--cpu", "zen3", "--format", "json").out)
    assert "is damaged" in cli("explain", "-e", "F(2)", "--cpu", "./zen3", status=1).err


def test_a_profiles_own_text_stays_out_of_the_c(cli, profile):
    profile.write_text(json.dumps(document_of("zen3") | {"name": "*/ word", "made": "*/ word"}))
    assert "*/ word" not in cli("compile", "-e", "F(4)", "--cpu", profile, "-o", "-").out


def test_every_command_that_plans_takes_a_profile(cli, profile, tmp_path):
    given = "-e", "WHT(2)", "--target", "scalar", "--cpu", profile
    (tmp_path / "x.txt").write_text("3 1")
    assert "scalar" in cli("explain", *given).out
    assert "ok" in cli("verify", *given).out
    assert "scalar" in cli("bench", *given, "--seconds", "0").out
    assert list(map(float, cli("run", *given, "-i", "x.txt").out.split())) == [4, 2]


def test_a_profile_is_an_input(cli, profile, tmp_path):
    cli("compile", "-e", "F(2)", "--cpu", "my.json", "--depfile", "k.d")
    assert (tmp_path / "k.d").read_text().startswith("kernel.c kernel.h: my.json\n")
    for output in (["compile", "-o", "my.json"], ["tune", "--plan", "my.json", "--budget", NO_SEARCH]):
        assert "overwrite" in cli(*output, "-e", "F(2)", "--cpu", "my.json", status=1).err
    assert profile.read_text() == random_profile(1)


def test_list_cpus(cli, monkeypatch):
    monkeypatch.setattr(host, "processor", lambda: ZEN3)
    _, *rows, _, last = cli("list", "cpus").out.splitlines()
    assert [row.split()[0] for row in rows] == list(shipped_names())
    assert all(row.endswith(shipped(row.split()[0]).made) for row in rows)
    assert last == f"This machine's processor is {ZEN3}, so native takes zen3."


def tuned(**options):
    return tpcc.tune("F(32)", budget=NO_SEARCH, **options)


def replayed(plan):
    return parse_plan(plan).applied_to(Request("F(32)"))


def test_a_plan_keeps_the_processor_that_it_was_tuned_on(run_on):
    run_on(ZEN3)
    kernel = tuned()
    assert json.loads(kernel.plan)["options"]["cpu"] == "zen3"
    run_on(UNKNOWN)
    assert cpus_of(replayed(kernel.plan)) == {shipped("zen3")}
    assert translate(replayed(kernel.plan)).source == kernel.source


def test_a_plan_holds_a_whole_profile(profile):
    kernel = tuned(target="scalar", cpu=profile)
    profile.unlink()
    assert cpus_of(replayed(kernel.plan)) == {parse_profile(random_profile(1))}
    assert translate(replayed(kernel.plan)).source == kernel.source
    assert "--cpu" not in command_in(kernel.source)


def test_a_plan_without_a_cpu_replays_with_generic(run_on):
    run_on(ZEN3)
    document = json.loads(tuned(target="scalar").plan)
    assert document["options"].pop("cpu") == "generic"
    assert cpus_of(replayed(json.dumps(document))) == {shipped("generic")}


def test_a_cpu_that_is_given_with_a_plan_must_be_the_plans(profile):
    kernel = tuned(target="scalar", cpu=profile)
    assert tpcc.compile("F(32)", plan=kernel.plan, cpu=profile).source == kernel.source
    with pytest.raises(Error, match="made with cpu random 1, which conflicts with cpu zen3"):
        tpcc.compile("F(32)", plan=kernel.plan, cpu="zen3")
    profile.write_text(random_profile(2).replace("random 2", "random 1"))
    with pytest.raises(Error, match="conflicts with a changed profile of that name"):
        tpcc.compile("F(32)", plan=kernel.plan, cpu=profile)


def test_a_plans_cpu_is_checked():
    document = json.loads(tuned(target="scalar").plan)
    for cpu, cause in [
        ("native", "the CPU 'native' is unknown"),
        ("my.json", "the CPU 'my.json' is unknown"),
        (0, "the CPU must be text"),
        (document_of("zen3") | {"cores": []}, "its CPU profile is damaged: cores is empty"),
    ]:
        document["options"]["cpu"] = cpu
        with pytest.raises(Error, match=cause):
            parse_plan(json.dumps(document))


def test_the_cache_follows_a_profiles_contents_without_the_compiler(profile):
    script = f"import sys, tpcc; tpcc.compile('J(3)', target='scalar', cpu={str(profile)!r})\n"
    script += "print('tpcc.pipeline' in sys.modules)"

    def compiles():
        return subprocess.check_output([sys.executable, "-c", script], text=True) == "True\n"

    assert compiles() and not compiles()
    profile.write_text(random_profile(2))
    assert compiles()


def test_the_cache_tells_processors_apart(run_on):
    for processor in (ZEN3, UNKNOWN):
        run_on(processor)
        assert ("--cpu zen3" in tpcc.compile("J(2)").header) == (processor == ZEN3)


def test_a_kernel_and_those_made_from_it_outlive_the_profiles_file(profile):
    kernel = tpcc.compile("Mat([[1, 2], [3, 4]])", target="scalar", cpu=profile)
    profile.unlink()
    square = pickle.loads(pickle.dumps(kernel)) @ kernel
    assert command_in(square.header).endswith("--cpu my.json")
    assert np.array_equal(square([1, 0]), [7, 15])


@pytest.mark.full
def test_a_sweep_over_cpus(cli, profile):
    profile = profile.rename(profile.with_name("=my.json"))
    command = "sweep", "-e", "J(2)", "--target", "scalar", "--seconds", "0", "-o", "r.csv"

    def swept():
        cli(*command, "--cpu", "default,zen3,=my.json")
        rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
        assert {row["status"] for row in rows} == {"ok"}
        return [row["cpu-profile"] for row in rows]

    assert swept() == swept() == ["", "zen3", "'=my.json"]
    profile.write_text(random_profile(2))
    assert swept() == ["", "zen3", "'=my.json", "'=my.json"]


def test_a_sweep_without_cpus_has_the_points_and_columns_of_earlier_releases(run_on):
    run_on(ZEN3)
    (row,) = tpcc.sweep("J(2)", seconds=0)
    assert row["point"] == "h7d8e5030c430" and "cpu-profile" not in row
