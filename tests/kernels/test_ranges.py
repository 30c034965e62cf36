"""Families over a range give SciPy's results, on every target and in every way that the planner has."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support import random_ranges
from tests.support.c_builds import matrix
from tests.support.differential import TARGETS
from tests.support.lowering import checked_stages
from tests.support.range_calls import Driver, every_transform, family, translated_families
from tests.support.range_plans import with_random_costs
from tests.support.range_sizes import FOR_BATCHES, LONG, SHORT, log_uniform, of_random_factors
from tests.support.toolchains import AARCH64, I686, SIMDE, Toolchain, run_tool, sampled, toolchain_for
from tpcc.entry.any_size import work_bound
from tpcc.ir.check_passes import Unsound, check_passes

PRECISIONS = ("float32", "float64")
GOALS = ("speed", "size")
SANITIZERS = ("-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
LAST = 1 << 30

FAMILIES = [
    *every_transform(last=LAST),
    family("F", last=LAST, constant=2 - 1j, root_power=-1),
    family("IF", last=LAST, constant=-3, norm="ortho"),
    family("RDFT", last=LAST, is_complex=True, norm="full"),
    family("IRDFT", last=LAST, constant=1j, norm="none", root_power=2),
    family("DCT1", last=LAST, constant=3j, norm="ortho"),
    family("DST1", last=LAST, constant=1 + 1j, norm="full"),
    family("DCT4", last=LAST, constant=0.5j, root_power=3),
    *(family(name, last=LAST, norm="ortho") for name in ("DCT2", "DCT3", "DST2", "DST3")),
    family("DHT", first=5, last=300),
]


def check_a_sample(driver):
    driver.check(driver.calls(SHORT) + driver.calls(LONG)[: 4 * len(LONG)] + driver.batches(FOR_BATCHES))


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Drivers of FAMILIES with random costs, under the sanitizers. Each is built once."""
    drivers = {}

    def driver(target, precision, goal):
        if (target, precision, goal) not in drivers:
            toolchain = toolchain_for(target).with_flags(*SANITIZERS, "-DSCRAMBLED", "--coverage")
            settings = FAMILIES, precision, toolchain, tmp_path_factory.mktemp("ranges"), with_random_costs
            drivers[target, precision, goal] = Driver(*settings, target=target, batch=True, optimize=goal)
        return drivers[target, precision, goal]

    return driver


WITH_RANDOM_COSTS = pytest.mark.parametrize(
    ("target", "precision", "goal"),
    matrix(("scalar", "sse2", "native", "xmp"), PRECISIONS, GOALS, quick=[("sse2", "float32", "speed")]),
)


@WITH_RANDOM_COSTS
def test_any_costs_give_a_right_plan(target, precision, goal, built, request):
    driver, scale = built(target, precision, goal), 6 if request.config.getoption("--full") else 1
    fourier = [number for number, each in enumerate(FAMILIES) if each.form.transform == "F"]
    check_a_sample(driver)
    driver.check(driver.calls(of_random_factors(5 * scale, 3000), seed=1))
    driver.check(driver.calls(of_random_factors(30 * scale, 8000), seed=2, numbers=fourier))
    driver.check(driver.batches(of_random_factors(20 * scale, 500), seed=3, numbers=fourier))


@pytest.mark.full
def test_random_costs_reach_every_line_of_the_planner(built):
    driver = built("native", "float32", "speed")
    check_a_sample(driver)
    driver.check(driver.calls(of_random_factors(300, 8000), numbers=range(4)))
    driver.check(driver.batches([*of_random_factors(100, 500), 8200], numbers=[0, 1]))
    folder = driver.program.parent
    report = run_tool("gcov", "--stdout", *folder.glob("*.gcda"), cwd=folder)
    planner = report[report.index("A form is a kind of pass") : report.index("k0_tp_has(long n)")]
    assert planner.count("\n") > 500
    assert not re.findall(r"#####:.*", planner)


@WITH_RANDOM_COSTS
def test_the_macro_bounds_the_work_wherever_a_range_ends(target, precision, goal, built, few):
    """A size needs the same work in any range. So n is held against the macro of a range that ends at n."""
    driver = built(target, precision, goal)
    sizes = [*range(2, 260), *few([919223, LAST, *log_uniform(100, 260, LAST)], 4)]
    for number, signature in enumerate({each.name: each for each in driver.translation.signatures}.values()):
        check_work(driver, number, signature, [n for n in sizes if n in signature.any_size.sizes])


def check_work(driver, number, signature, sizes):
    def macro_to(last):
        shorter = replace(signature, any_size=signature.any_size._replace(sizes=range(1, last + 1)))
        return work_bound(shorter).at(last)

    (macro,) = re.findall(rf"#define K{number}_WORK_BYTES \D*(\d+)", driver.translation.header)
    assert int(macro) == macro_to(signature.any_size.sizes[-1])
    work, rows, cols = driver.sizes(number, sizes).T
    assert list(zip(rows, cols, strict=True)) == list(map(signature.any_size.shape, sizes))
    over = {n: int(own) for n, own in zip(sizes, work, strict=True) if not 0 < own <= macro_to(n)}
    assert not over, driver.families[number]
    # In proportion to n.
    assert (work <= 2 * 36 * signature.dtype.scalar_bytes * np.array(sizes) + (16 << 20)).all()


@pytest.mark.full
@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("target", "precision"), [("native", "float32"), ("scalar", "float64")])
def test_the_macro_bounds_the_work_of_every_size(target, precision, goal, batch, tmp_path):
    families = [FAMILIES[0], *FAMILIES[-12:-5]]
    toolchain = Toolchain(flags=("-O1",))
    driver = Driver(families, precision, toolchain, tmp_path, target=target, batch=batch, optimize=goal)
    for number, signature in enumerate({each.name: each for each in driver.translation.signatures}.values()):
        check_work(driver, number, signature, [*range(2, 20000), *log_uniform(200, 20000, LAST)])


@pytest.mark.full
@pytest.mark.parametrize("precision", PRECISIONS)
def test_every_size_to_2048_under_the_sanitizers(precision, tmp_path):
    toolchain = Toolchain(flags=SANITIZERS)
    driver = Driver(every_transform(), precision, toolchain, tmp_path, target="native")
    for number in range(len(driver.families)):
        driver.check(
            driver.calls([*range(1, 2049), *log_uniform(4, 2049, 1 << 20, number)], numbers=[number])
        )


def test_sizes_outside_the_range(built):
    driver = built("sse2", "float32", "speed")
    far = [0, -1, -300, -(2**63), 2**63 - 1, 2**62, 2**32 + 8, 2**31, LAST + 1]
    assert not driver.sizes(0, far).any()
    assert not driver.sizes(len(FAMILIES) - 1, [*far, 1, 4, 301]).any()
    assert driver.sizes(len(FAMILIES) - 1, [5, 300]).all()


@pytest.mark.parametrize(
    ("target", "precision", "goal"),
    matrix(
        (*TARGETS, "sse2+avx2"),
        PRECISIONS,
        GOALS,
        quick=[("avx2", "float64", "size")],
    ),
)
def test_every_target(target, precision, goal, tmp_path, request):
    toolchain = toolchain_for(target)
    if not request.config.getoption("--full") or toolchain is SIMDE:
        toolchain = toolchain.with_flags("-O0")
    driver = Driver(FAMILIES, precision, toolchain, tmp_path, target=target, batch=True, optimize=goal)
    check_a_sample(driver)
    for emulator in toolchain.other_emulators:
        driver.toolchain = replace(toolchain, emulator=emulator)
        check_a_sample(driver)


OTHER_MACHINES = {
    "x87": ("scalar", I686),
    "32-bit avx2": ("avx2", I686),
    "pentium2": ("portable", replace(I686, emulator=("qemu-i386", "-cpu", "pentium2"))),
    "Nehalem": ("scalar+sse2+avx2", replace(I686, emulator=("qemu-i386", "-cpu", "Nehalem"))),
    "aarch64": ("portable", AARCH64),
    "SIMDe": ("avx512", SIMDE),
}


@pytest.mark.parametrize(("machine", "precision"), matrix(OTHER_MACHINES, PRECISIONS, quick=[]))
def test_other_machines(machine, precision, tmp_path):
    target, toolchain = OTHER_MACHINES[machine]
    goal = "size" if toolchain is SIMDE or target == "portable" else "speed"
    driver = Driver(FAMILIES[:7], precision, toolchain, tmp_path, target=target, batch=True, optimize=goal)
    check_a_sample(driver)


@pytest.mark.full
def test_sizes_whose_work_is_too_large_for_32_bits_are_refused(tmp_path):
    driver = Driver([family("F", last=1 << 24)], "float32", I686, tmp_path, target="scalar", optimize="size")
    assert driver.sizes(0, [1 << 23, (1 << 23) + 9]).min() >= 1 << 23
    assert not driver.sizes(0, [1 << 24]).any()


@pytest.mark.parametrize(
    ("target", "precision", "goal"),
    matrix(
        [name for name in TARGETS if name != "portable"],
        PRECISIONS,
        GOALS,
        quick=[("avx2", "float32", "size")],
    ),
)
def test_every_pass_satisfies_the_checkers(target, precision, goal, few):
    translation = translated_families(few(FAMILIES, 3), precision, target=target, optimize=goal)
    programs = {}
    for code in translation.codes:
        programs |= code.derivation.routine.programs
    assert len(programs) > 20
    for name, program in programs.items():
        try:
            list(checked_stages(program.restarted()))
        except AssertionError as fault:
            raise AssertionError(f"{name}: {fault}") from fault


@pytest.mark.parametrize("name", ["_twiddled4x4", "_untanglingx1"])
def test_the_checker_sees_a_lost_store_where_tiles_overlap(name):
    code, *_ = translated_families([family("RDFT")], "float32", target="avx2", optimize="size").codes
    program = code.derivation.routine.programs[name]
    *others, last = program.passes
    with pytest.raises(Unsound, match="unwritten"):
        check_passes(replace(program, passes=[*others, replace(last, stores=last.stores[1:])]))


@pytest.mark.parametrize("seed", sampled(range(24), 1))
def test_random_families(seed):
    assert not (found := random_ranges.failure(seed)), found


def test_gcc_keeps_the_calls_of_a_pass_whose_pointers_move_in_opposite_ways(tmp_path):
    """On AArch64 with optimization, gcc 12 takes such a pass for one with no effect, unless it is marked."""
    driver = Driver(
        [family("DCT3")], "float32", toolchain_for("neon"), tmp_path, target="neon", optimize="size"
    )
    driver.check(driver.calls([5, 6, 7]))
