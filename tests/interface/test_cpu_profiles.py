"""Reading and writing CPU profiles."""

import json
import re
from typing import get_args, get_type_hints

import pytest

import tpcc
from tests.support.cpus import SHAPE_FIELDS, document_of, numbers_in, random_profile
from tests.support.toolchains import ROOT
from tpcc.errors import Error
from tpcc.kernel.options import CpuFile, Options
from tpcc.kernel.request import Request
from tpcc.machine.cpu import Cpu
from tpcc.machine.profile_json import parse_profile, profile_text
from tpcc.machine.profiles import read_cpu_file, shipped, shipped_names
from tpcc.pipeline import translate

TEXT = profile_text(shipped("zen3"))
ABSENT = object()
CORE = "cores[0]"
PIPES = f"{CORE}.pipes"
CACHES = f"{CORE}.caches"
LEVELS = f"{CACHES}.levels"


def changed(place, value):
    """The text of zen3 with another value at a place such as cores[0].window."""
    *steps, last = (int(step) if step.isdigit() else step for step in re.findall(r"\w+", place))
    document = holder = document_of("zen3")
    for step in steps:
        holder = holder[step]
    holder[last] = value
    if value is ABSENT:
        del holder[last]
    return json.dumps(document)


def refusal(cli, data, tmp_path):
    (tmp_path / "my.json").write_bytes(data.encode() if isinstance(data, str) else data)
    (line,) = cli("compile", "-e", "F(2)", "--cpu", "my.json", status=1).err.splitlines()
    assert not (tmp_path / "kernel.c").exists()
    return line.removeprefix("error: the CPU profile my.json ")


@pytest.mark.parametrize("name", shipped_names())
def test_a_shipped_profile_is_written_as_it_is_read(name):
    cpu = shipped(name)
    assert cpu.name == name and cpu.made
    assert parse_profile(profile_text(cpu)) == cpu
    assert document_of(name) == json.loads((ROOT / f"tpcc/machine/cpus/{name}.json").read_text("utf-8"))


def test_no_processor_has_two_shipped_profiles():
    models = [model for name in shipped_names() for model in shipped(name).models]
    assert len(set(models)) == len(models) and "" not in models


def test_the_manual_describes_every_field():
    def names(kind):
        if not hasattr(kind, "_fields"):
            return {name for argument in get_args(kind) for name in names(argument)}
        return set(kind._fields).union(*map(names, get_type_hints(kind).values()))

    manual = (ROOT / "docs/cpus.md").read_text("utf-8")
    assert "loads" in names(Cpu)
    assert [name for name in names(Cpu) if f"`{name}`" not in manual] == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_profile_loads_as_windows_saves_it(encoding, line_end, tmp_path):
    text = TEXT.replace('"zen3"', '"büro"').replace("\n", line_end)
    (tmp_path / "my.json").write_bytes(text.encode(encoding))
    assert parse_profile(read_cpu_file(tmp_path / "my.json").text) == shipped("zen3")._replace(name="büro")


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ("format", ABSENT, "it lacks the field 'format'"),
        ("format", True, "format must be a whole number"),
        ("format", "1", "format must be a whole number"),
        ("made", ABSENT, "it lacks the field 'made'"),
        ("speed", 1, "it has the unknown field 'speed'"),
        ("name", 5, "name must be text"),
        ("name", " ", "name is empty"),
        ("name", "two\nlines", "name must be one short line"),
        ("models", "AuthenticAMD 26", "models must be a list"),
        ("models", [26], "models[0] must be text"),
        ("cores", [], "cores is empty"),
        ("cores", document_of("zen3")["cores"] * 2, "cores[1] is a second core of the kind x86"),
        (CORE, None, f"{CORE} must be an object"),
        (f"{CORE}.kind", "x87", f"{CORE}.kind cannot be 'x87'; did you mean x86?"),
        (f"{CORE}.window", 0, f"{CORE}.window must lie between 1 and 65536"),
        (f"{CORE}.window", 1.5, f"{CORE}.window must be a whole number"),
        (f"{CORE}.call", -1, f"{CORE}.call must lie between 0 and 65536"),
        (PIPES, [], f"{PIPES} is empty"),
        (f"{PIPES}[0].bits", 64, f"{PIPES}[0].bits must be 0, since the scalars come first"),
        (f"{PIPES}[1].bits", 100, f"{PIPES}[1].bits must be a power of two"),
        (f"{PIPES}[2].bits", 128, f"{PIPES}[2].bits must be larger than the one before it, which is 128"),
        (f"{PIPES}[2].loads", ABSENT, f"{PIPES}[2] lacks the field 'loads'"),
        (f"{PIPES}[2].lods", 2, f"{PIPES}[2] has the unknown field 'lods'"),
        *[(f"{PIPES}[2].loads", bad, f"{PIPES}[2].loads must be a number") for bad in ("2", True, None, [2])],
        *[
            (f"{PIPES}[2].loads", bad, f"{PIPES}[2].loads must lie between 0.001 and 65536")
            for bad in (0, -2, 1e-300, 1e300, 10**400, float("nan"), float("inf"))
        ],
        (CACHES, 0, f"{CACHES} must be an object"),
        (f"{CACHES}.line", 0, f"{CACHES}.line must be a power of two from 16 to 512"),
        (LEVELS, [], f"{LEVELS} must hold at least one cache, and then the memory"),
        (f"{LEVELS}[3]", ABSENT, f"{LEVELS}[2] is the memory, so its bytes and ways must be 0"),
        (f"{LEVELS}[0].ways", 0, f"{LEVELS}[0] is a cache, so its bytes and ways cannot be 0"),
        (f"{LEVELS}[0].bytes", 50000, f"{LEVELS}[0].bytes must be a multiple of ways × line, which is 512"),
        (f"{LEVELS}[2].bytes", 2**60, f"{LEVELS}[2].bytes must lie between 0 and 1099511627776"),
        (f"{LEVELS}[1].bytes", 2**15, f"{LEVELS}[1].bytes must be larger than the one before it, which is"),
    ],
    ids=lambda value: str(value)[:30].partition(" at 0x")[0],
)
def test_a_wrong_value_is_refused_with_its_place(place, value, cause, cli, tmp_path):
    assert refusal(cli, changed(place, value), tmp_path).startswith(f"is damaged: {cause}")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "it is not JSON (Expecting value: line 1 column 1"),
        (TEXT[: TEXT.index('"cores"')], "it is not JSON (Expecting property name"),
        (b"\x89PNG\r\n", "it is not JSON"),
        ("[" * 100_000, "it is not JSON"),
        ("[]", "it must be an object"),
        (TEXT + " " * 2**20, "it is longer than 1,048,576 bytes"),
        (TEXT.replace('"window"', '"window": 1, "window"'), "cores[0].window occurs twice"),
        (TEXT.replace('"format"', '"format": 1, "format"'), "format occurs twice"),
    ],
    ids=range(8),
)
def test_a_damaged_file_is_refused(data, cause, cli, tmp_path):
    assert refusal(cli, data, tmp_path).startswith(f"is damaged: {cause}")


def test_a_later_format_is_not_called_damaged(cli, tmp_path):
    later = '{"format": 2, "clusters": []}'
    assert refusal(cli, later, tmp_path) == "has the format 2, and this release reads only format 1"


def test_a_profile_that_cannot_be_read(cli, tmp_path):
    (tmp_path / "folder").mkdir()
    for name in ("folder", "absent.json", "absent/zen3", "two\nlines.json"):
        (line,) = cli("compile", "-e", "F(2)", "--cpu", name, status=1).err.splitlines()
        assert line.startswith("error: cannot read the CPU profile ") and repr(name)[1:-1] in line
    with pytest.raises(Error, match="cannot read the CPU profile"):
        tpcc.compile("F(2)", cpu="a\0.json")


def test_an_unknown_name_lists_the_shipped_ones(cli):
    cause = f"there is no CPU profile 'zen9'; choose from {', '.join(shipped_names())}"
    assert cause in cli("compile", "-e", "F(2)", "--cpu", "zen9", status=2).err
    with pytest.raises(Error, match=cause):
        tpcc.compile("F(2)", cpu="zen9")
    with pytest.raises(Error, match="cpu must be the name of a profile or its file, not int"):
        tpcc.compile("F(2)", cpu=5)


@pytest.mark.parametrize("extreme", [0, 0.001, 2**16])
def test_the_planner_copes_with_the_most_extreme_figures_that_are_accepted(extreme):
    document = json.loads(random_profile(0))
    for record, key in numbers_in(document):
        if key not in SHAPE_FIELDS:
            usual, record[key] = record[key], extreme
            try:
                parse_profile(json.dumps(document))
            except Error:
                record[key] = usual
    options = Options("avx2", cpu=CpuFile(json.dumps(document)))
    assert translate(Request("F(128)", options)).codes[0].adds > 0
