"""`tpcc calibrate`. The times here are made up, or else nothing depends on them."""

import random
import re

import pytest

from tests.support.toolchains import ON_X86, run_tool
from tpcc.backends.isa.host import processor
from tpcc.backends.isa.targets import target_named
from tpcc.calibration import probes, profile
from tpcc.calibration.c_loop import c_source, statements_of
from tpcc.calibration.cache_loops import FILLERS
from tpcc.calibration.figures import measured_core, reorder_window
from tpcc.calibration.probes import SWEEPS, all_loops, all_probes, shares
from tpcc.calibration.rounds import FLAGS
from tpcc.calibration.system_caches import Reported, from_sysfs, with_sizes
from tpcc.errors import Error
from tpcc.machine.cpu import Cpu, Level, Pipes
from tpcc.machine.profile_json import parse_profile, profile_text
from tpcc.machine.profiles import shipped

KIB, MIB = 1 << 10, 1 << 20
GENERIC = shipped("generic").cores[0]
CACHES = with_sizes(
    GENERIC.caches, [Reported(32 * KIB, 8, 64), Reported(512 * KIB, 8, 64), Reported(32 * MIB, 16, 64)]
)


def misses(window, latency=400, width=4):
    return {f"misses_{n}": latency * (1 + (n >= window)) + 2 * n / width for n in FILLERS}


def made_up_cycles():
    """For sse2, on a core whose figures all differ."""
    loops = {
        **{"additions": 0.51, "multiplications": 1.02, "arithmetic": 0.34, "shuffles": 0.68, "mixed": 0.26},
        **{"loads": 0.41, "stores": 2.04, "split_loads": 0.9, "split_stores": 5.1, "stored_products": 3.5},
        **{"addition_latency": 2.98, "multiplication_latency": 5.1},
        **{"mix": 0.26, "mix_of_8": 0.385, "mix_of_12": 0.343, "mix_of_16": 0.322},
    }
    cycles = {f"{name}_{bits}": value for name, value in loops.items() for bits in (0, 128)}
    cycles |= {"call": 4.2, "forwarding": 8.9, "stall": 15.3}
    for level, read in enumerate((1.01, 2.04, 4.26, 16.3)):
        cycles |= {f"{sweep}_level_{level}": read * (i + 1) for i, sweep in enumerate(SWEEPS)}
    cycles |= {f"share_{size}": 5 if size <= 16 * MIB else 14 for size in shares(CACHES)}
    cycles |= {"crowded_load": 3.1, "spread_load": 1.05, "crowded_store": 9, "spread_store": 1.6}
    cycles |= misses(224)
    return {name: cycles[name] for name in all_probes(target_named("sse2"), CACHES)}


def test_the_figures_follow_from_the_times():
    core = measured_core(made_up_cycles(), [0, 128], CACHES, GENERIC)
    assert (core.width, core.window, core.call, core.forwarding, core.stall) == (4, 224, 4, 9, 15)
    vectors = Pipes(
        **{"bits": 128, "additions": 2, "multiplications": 1, "arithmetic": 3, "shuffles": 1.5, "mixed": 4},
        **{"loads": 2.5, "stores": 0.5, "store_delay": 1.5, "split_load": 0.5, "split_store": 3},
        **{"addition_latency": 3, "multiplication_latency": 5, "iteration": 1},
    )
    assert core.pipes == (vectors._replace(bits=0, shuffles=2, mixed=3, split_load=0, split_store=0), vectors)
    assert core.caches.levels == (
        Level(32 * KIB, 8, 1, 2, 3, 4),
        Level(512 * KIB, 8, 2, 4.1, 6.1, 8.2),
        Level(16 * MIB, 16, 4.3, 8.5, 13, 17),
        Level(0, 0, 16, 33, 49, 65),
    )
    assert (core.caches.crowded_load, core.caches.crowded_store) == (2, 7.5)


@pytest.mark.parametrize(("cycles", "usable"), [(5, 32 * MIB), (14, 4 * MIB)])
def test_all_or_little_of_the_last_cache_may_be_usable(cycles, usable):
    times = made_up_cycles() | {f"share_{size}": cycles for size in shares(CACHES)}
    assert measured_core(times, [0, 128], CACHES, GENERIC).caches.levels[2].bytes == usable


@pytest.mark.parametrize("window", [96, 128, 224, 256, 512, 704])
def test_the_window_is_found_in_spite_of_a_stray_time(window):
    times = misses(window)
    assert reorder_window(times, 4) == window
    for stray in ("misses_32", "misses_384"):
        assert reorder_window(times | {stray: times[stray] * 0.6}, 4) == window


def test_without_a_step_the_window_is_that_of_generic():
    slope = {f"misses_{n}": 400 + 2 * n for n in FILLERS}
    for times in (misses(1), misses(2000), slope):
        assert reorder_window(times, 4) is None
        assert measured_core(made_up_cycles() | times, [0, 128], CACHES, GENERIC).window == GENERIC.window


@pytest.mark.parametrize("seed", range(20))
def test_any_times_and_any_caches_give_a_valid_profile(seed):
    rng = random.Random(seed)
    sizes = [rng.choice([16, 48, 128]) * KIB]
    for _ in range(rng.randrange(4)):
        sizes.append(int(sizes[-1] * rng.choice([1, 2, 2.5, 11, 40])))
    reported = [Reported(size, rng.choice([0, 1, 11, 12, 10**6]), rng.choice([0, 64, 128])) for size in sizes]
    caches = with_sizes(GENERIC.caches, reported)
    target = target_named(rng.choice(["scalar", "sse2", "avx512", "neon"]))
    cycles = {
        name: rng.choice([0, 1, 1, 1]) * 10 ** rng.uniform(-7, 7) for name in all_probes(target, caches)
    }
    core = measured_core(cycles, [c.bits for c in statements_of(target)], caches, GENERIC)
    cpu = Cpu("noise", "made up", (), (core,))
    assert parse_profile(profile_text(cpu)) == cpu
    for sweep in SWEEPS:
        prices = [getattr(level, sweep) for level in core.caches.levels]
        assert prices == sorted(prices)


def test_the_caches_that_linux_reports(tmp_path):
    names = ("level", "type", "size", "ways_of_associativity", "coherency_line_size")
    entries = [(2, "Unified", "2M"), (1, "Instruction", "32K", 8, 64), (1, "Data", "48K", 12, 128)]
    for i, values in enumerate(entries):
        (tmp_path / f"index{i}").mkdir()
        for name, value in zip(names, values, strict=False):
            (tmp_path / f"index{i}" / name).write_text(f"{value}\n")
    caches = with_sizes(GENERIC.caches, from_sysfs(tmp_path))
    assert caches.line == 128
    assert [(level.bytes, level.ways) for level in caches.levels] == [(48 * KIB, 12), (2 * MIB, 8), (0, 0)]
    assert with_sizes(GENERIC.caches, from_sysfs(tmp_path / "absent")) is None
    assert with_sizes(GENERIC.caches, [Reported(0, 8, 64), Reported(MIB, 8, 64)]) is None


@pytest.mark.parametrize("target", [pytest.param("native", marks=pytest.mark.full), "scalar"])
def test_the_command_writes_a_profile_that_plans(target, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(profile, "SECONDS", 0)
    monkeypatch.setattr(profile, "target_named", lambda _: target_named(target))
    monkeypatch.setattr(probes, "_MOST_MEMORY_BYTES", 4 * MIB)
    (tmp_path / "my cpu.json").write_text("older")
    assert cli("calibrate", "-o", "my cpu.json").out == "wrote my cpu.json\n"
    cpu = parse_profile((tmp_path / "my cpu.json").read_bytes())
    assert cpu.name == "my cpu" and "".join(cpu.models) == processor()
    assert cpu.made.startswith("timed by tpcc calibrate on ") and target_named(target).name in cpu.made
    assert "void kernel(" in cli("compile", "-e", "F(64)", "--cpu", "my cpu.json", "-o", "-").out


@pytest.mark.parametrize(("stem", "name"), [("a\tb\nc", "a b"), (" ", "calibrated"), ("x" * 200, "x" * 120)])
def test_any_file_name_gives_a_valid_name(stem, name, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(profile, "measured_cycles", lambda _, __, probes, ___: dict.fromkeys(probes, 1.0))
    monkeypatch.setattr(profile, "reported_caches", list)
    cli("calibrate", "-o", f"{stem}.json")
    cpu = parse_profile((tmp_path / f"{stem}.json").read_bytes())
    assert cpu.name == name
    assert cpu.made.endswith("; the caches' sizes are generic's; the window is generic's")


def test_an_output_that_cannot_be_written_is_found_before_the_timing(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(profile, "measured_profile", lambda _: pytest.fail("it began to time"))
    (tmp_path / "folder").mkdir()
    (tmp_path / "link.json").symlink_to("absent/my.json")
    for name in ("folder", "absent/my.json", "link.json", "x" * 300):
        assert cli("calibrate", "-o", name, status=1).err.startswith(f"error: cannot write {name}: ")
    for name in ("", "-", "folder/"):
        assert "-o takes the name of a file" in cli("calibrate", "-o", name, status=2).err


def test_a_failure_leaves_the_old_profile(cli, tmp_path, monkeypatch):
    def fail(*_):
        raise Error("the build failed")

    (tmp_path / "my.json").write_text("older")
    monkeypatch.setattr(profile, "measured_cycles", fail)
    assert "the build failed" in cli("calibrate", "-o", "my.json", status=1).err
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "no-such-compiler, which was not found" in cli("calibrate", "-o", "my.json", status=1).err
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("my.json", "older")]


@pytest.mark.full
@pytest.mark.parametrize(
    ("target", "compiler", "bits", "product"),
    [
        *[("sse2", cc, 128, r"\tmulpd\t") for cc in ("gcc", "clang")],
        *[("avx2", cc, 256, r"vfmadd\d+pd\t%ymm") for cc in ("gcc", "clang")],
        *[("avx512", cc, 512, r"vfmadd\d+pd\t%zmm") for cc in ("gcc", "clang")],
        ("neon", "aarch64-linux-gnu-gcc", 128, r"\tfmla\t"),
        ("neon", "clang --target=aarch64-linux-gnu", 128, r"\tfmla\t"),
    ],
)
def test_the_compilers_keep_every_instruction(target, compiler, bits, product, tmp_path):
    if target != "neon" and not ON_X86:
        pytest.skip("needs an x86 machine")
    loops = all_loops(target_named(target), CACHES)
    (tmp_path / "loops.c").write_text(c_source(target_named(target), loops))
    warnings = ("-Wall", "-Wextra", "-Werror")
    assembly = run_tool(*compiler.split(), *FLAGS, *warnings, "-S", "loops.c", "-o", "-", cwd=tmp_path)
    run_tool(*compiler.split(), "-c", "-xassembler", "-", "-o", "loops.o", input=assembly, cwd=tmp_path)
    name = f"multiplications_{bits}"
    function = re.search(rf"^_?{name}:.*?\sretq?$", assembly, re.MULTILINE | re.DOTALL)[0]
    assert len(re.findall(product, function)) == loops[name].units
