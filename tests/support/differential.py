"""Compiles random formulas and compares their C with their dense matrices.

    python -m tests.support.differential --count 2000 [--seed 0] [--jobs 2] [--shrunken] [REGEX ...]

A REGEX picks settings by their command-line options, such as 'complex64 --target avx2$'. With --shrunken, the
options are random, and so are the choices of lowering and the compiler's thresholds, which are made small.
"""

import argparse
import random
import re
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from tests.support import short_floats
from tests.support.checked_kernels import check_kernels
from tests.support.cpus import draw_cpu, with_small_caches
from tests.support.driver import BuildFailed, run_kernels
from tests.support.number_systems import system_for
from tests.support.random_formulas import random_sample
from tests.support.samples import Sample
from tests.support.thresholds import (
    RandomPassSettings,
    draw_lowering,
    draw_thresholds,
    shrunken,
)
from tests.support.toolchains import FOREIGN, toolchain_for
from tpcc.formula.nodes import Stream
from tpcc.ir.batches import ARRANGEMENTS
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.lower.precision import expected_error
from tpcc.machine.lowering import Lowering
from tpcc.pipeline import framed, generate, read
from tpcc.plan.candidates import candidates
from tpcc.plan.deriver import derive
from tpcc.plan.planner import Planner
from tpcc.plan.tiles import Tiler, as_batch
from tpcc.rules.registry import algorithms

FLOATING = ("complex128", "complex64", "float64", "float32")
MODULAR = ("mod:998244353", "mod:3329", "mod:2147483647", "mod:3", "mod:8380417", "mod:1000000007")
ANY_MODULUS = tuple(
    f"mod:{modulus}"
    for modulus in (
        *(
            "2",
            "2^11",
            "2^16",
            "2^32",
            "2^64",
            "2^40",
            "6",
            "1000",
            "32749",
            "40961",
            "65535",
            "10^9",
            "3*2^30+1",
        ),
        *("2^32-2", "2^32+1", "1125899831345153", "2^51-1", "10^12", "2^61-1", "2^63-25", "10^18"),
        *("2^64-2^32+1", "2^64-1", "10^19"),
    )
)
FIXED = ("cq15", "cq31", "q15", "q31")
_HOSTED = ("scalar", "sse2", "avx", "avx2", "avx512", "neon", "xmp", "dsp32", "portable")
TARGETS = (*_HOSTED, *FOREIGN)

# In ε, of the size that y would have if nothing cancelled. The dense matrix's own rounding is a part of it.
TOLERANCE = 16
# These trade digits for multiplications.
_NESTED_TOLERANCES = dict.fromkeys(["winograd", "agarwal-cooley", "split-nesting"], 100)
KERNELS_IN_A_FILE = 5
_FAILURES_TO_SHRINK = 2


@dataclass(frozen=True)
class Setting:
    dtype: str
    options: Options
    lowering: Lowering = field(default_factory=Lowering)
    thresholds: dict = field(default_factory=dict, hash=False)
    effort: int = Planner.ample_effort
    seed: int | None = None

    def __str__(self):
        return (
            Request(b"", self.options, self.dtype)
            .command(self.options.target)
            .removeprefix("tpcc compile - ")
        )


@dataclass(frozen=True)
class Failure:
    sample: Sample
    setting: Setting
    cause: str

    def __str__(self):
        program = self.sample.program("k").replace("\n", "; ")
        lines = [f"tpcc verify {self.setting} -e '{program}'", self.cause]
        if self.setting.seed is not None:
            lines.append(f"Repeat it with --shrunken --seed {self.setting.seed} --count {KERNELS_IN_A_FILE}")
        return "\n    ".join(lines)


def settings():
    """Every target with every kind of dtype, and then each other option on a spread of them."""
    moduli = cycle(MODULAR)
    found = [Setting(dtype, Options(t)) for t in _HOSTED for dtype in (*FLOATING, next(moduli))]
    variants = [{"in_place": True}, {"threads": 2}, {"tables": "const"}]
    targets = cycle(["native", "scalar", "native", "xmp", "dsp32", "sse2", "portable"])
    found += [Setting(d, Options(next(targets), **v)) for v in variants for d in (*FLOATING, next(moduli))]
    for in_place in (False, True):
        for dtype in FLOATING[:2] * 2:
            found.append(Setting(dtype, Options(next(targets), layout="split", in_place=in_place)))
    found += [Setting(dtype, Options(t)) for t in _HOSTED for dtype in FIXED]
    targets = cycle(
        ["native", "scalar", "avx2", "neon", "sse2", "avx2", "xmp", "dsp32", "native", "avx", "portable"]
    )
    found += [Setting(dtype, Options(next(targets))) for dtype in ANY_MODULUS]
    moduli = cycle((*MODULAR, *ANY_MODULUS)[::2])
    for target in FOREIGN:
        found += [Setting(d, Options(target)) for d in (*FLOATING, *FIXED, *islice(moduli, 5))]
        found += [Setting("complex64", Options(target, **v)) for v in (variants[0], {"layout": "split"})]
    targets = cycle(["native", "scalar", "avx2", "sse2", "neon"])
    for dtype in (*FLOATING, *FIXED, *MODULAR[:2], *ANY_MODULUS[1::9]):
        found.append(Setting(dtype, Options(next(targets), as_written=True)))
    rng = random.Random("short floats")
    for target, dtype, in_place in zip(
        TARGETS * 2, cycle((*FLOATING, "float32")), cycle([False] * 6 + [True])
    ):
        found.append(
            Setting(dtype, Options(target, in_place=in_place, **short_floats.draw_types(rng, in_place)))
        )
    for target, dtype in zip(TARGETS * 2, cycle((*FLOATING, MODULAR[0], FIXED[0], ANY_MODULUS[-8]))):
        found.append(Setting(dtype, Options(target, optimize="size")))
    return list(dict.fromkeys(found))


def shrunken_setting(seed):
    """Any options together, and small thresholds, so that small formulas reach the code for large ones."""
    rng = random.Random(f"setting {seed}")
    dtype = rng.choice([*FLOATING, *FLOATING[:2], rng.choice(MODULAR), rng.choice(MODULAR)])
    dtype = rng.choice([dtype, dtype, rng.choice(ANY_MODULUS), rng.choice(FIXED)])
    options = Options(
        # One that builds slowly is drawn less often.
        target=rng.choice([*_HOSTED, *["scalar", "sse2", "avx2", "native"] * 3]),
        algorithm=rng.choice([None, rng.choice([rule.name for rule in algorithms()])]),
        radix=rng.choice([None] * 12 + [2, 3, 4, 8]),
        threads=rng.choice([1, 1, 2, 3]),
        in_place=rng.random() < 0.35,
        tables=rng.choice(["auto", "auto", "const"]),
        layout="split" if dtype.startswith("c") and rng.random() < 0.3 else "interleaved",
        cpu=draw_cpu(seed),
    )
    drawn = draw_lowering(rng), draw_thresholds(rng), rng.choice([1, 10, 50])
    if rng.random() < 0.2:
        options = replace(options, target=rng.choice([*FOREIGN]))
    options = replace(options, as_written=rng.random() < 0.15)
    if dtype in FLOATING and rng.random() < 0.15:
        options = replace(options, **short_floats.draw_types(rng, options.in_place))
    options = replace(options, optimize="size" if rng.random() < 0.2 else "speed")
    return Setting(dtype, options, *drawn, seed)


def smallest_failures(setting, seeds):
    """A failure for each seed that fails. The shortest ones are cut down to the smallest part that fails."""
    samples = [random_sample(seed, setting.dtype) for seed in seeds]
    failures = sorted(failures_of(samples, setting), key=lambda found: len(found.sample.text))
    return [*map(shrunk, failures[:_FAILURES_TO_SHRINK]), *failures[_FAILURES_TO_SHRINK:]]


def shrunk(failure):
    smaller = failures_of(failure.sample.descendants(), failure.setting)
    return min([failure, *smaller], key=lambda found: len(found.sample.text))


def failures_of(samples, setting):
    failures, compiled = [], []
    for i, sample in enumerate(samples):
        try:
            definitions = read(Request(sample.program(f"k{i}"), dtype=setting.dtype)).kernels
            compiled.append((sample, *generated(definitions, setting)))
        except Exception as problem:
            place = traceback.extract_tb(problem.__traceback__)[-1]
            cause = f"{type(problem).__name__} at {Path(place.filename).name}:{place.lineno}: {problem}"
            failures.append(Failure(sample, setting, cause.splitlines()[0]))
    return failures + (_run_failures(compiled, setting) if compiled else [])


def deriving(setting):
    def derived(definition, target, options):
        if setting.thresholds:
            options = replace(options, cpu=with_small_caches(options.cpu))
        planner = Planner(setting.effort)
        rng = random.Random(setting.effort + definition.formula.rows)

        def decide(node, site, pin):
            # The planner would seldom take some of a stream's rules, which the tuner may.
            if isinstance(node, Stream) and not pin and rng.random() < 0.3:
                return rng.choice(candidates(node, site, pin, wide=True) or [None])
            return planner.decide(node, site, pin)

        # One in three keeps the same settings in all passes, as a default plan does.
        if setting.seed is None or setting.seed % 3 == 0:
            return derive(definition, target, options, decide, setting.lowering)
        passes = RandomPassSettings(setting.seed)
        single = derive(definition, target, options, decide, setting.lowering, passes=passes)
        if not options.batch:
            return single
        return as_batch(single, _random_tiles(Tiler(single, definition, options), planner.decide, rng))

    return derived


def _random_tiles(tiler, decide, rng):
    """Of any size that a plan may give them, and for any target."""
    tiles = {}
    for arrangement in rng.sample(ARRANGEMENTS, 3):
        vectors, passes = rng.choice([2, 3, 4, 6, 8, 16]), RandomPassSettings(rng.random())
        if tile := tiler.tile(arrangement, vectors, decide, draw_lowering(rng), passes=passes):
            tiles[arrangement] = tile
    return tiles


def tolerance(options):
    return _NESTED_TOLERANCES.get(options.algorithm, TOLERANCE)


def generated(definitions, setting):
    with shrunken(setting.thresholds):
        codes = generate(definitions, setting.options, deriving(setting))
        check_kernels(codes)
        return codes


def random_x(sample, setting, generator):
    system = system_for(setting.dtype)
    x = system.random(generator, sample.matrix.shape[1], system.is_complex)
    return short_floats.nearest(x, setting.options.x_type)


def _run_failures(compiled, setting):
    samples, codes = zip(*compiled, strict=True)
    system = system_for(setting.dtype)
    inputs = [
        (
            random_x(sample, setting, np.random.default_rng(0)),
            {name: values for name, (_, values) in sample.params.items()},
        )
        for sample in samples
    ]
    toolchain = toolchain_for(setting.options.target).with_flags("-Wall", "-Wextra", "-Werror")
    if setting.options.threads > 1 and setting.options.target not in FOREIGN:
        toolchain = toolchain.with_flags("-fopenmp")
    elif system.unit and setting.options.target in ("scalar", "dsp32", "xmp"):
        toolchain = toolchain.with_flags("-O1", "-fsanitize=undefined", "-fno-sanitize-recover=all")
    with shrunken(setting.thresholds):
        translation = framed(codes, str(setting))
    try:
        results = run_kernels(translation, toolchain, inputs)
    except BuildFailed as problem:
        if len(compiled) == 1:
            return [Failure(samples[0], setting, f"the C does not build: {problem}")]
        alone = [failure for one in compiled for failure in _run_failures([one], setting)]
        return alone or [Failure(samples[0], setting, f"the C does not build beside others: {problem}")]
    failures = []
    for sample, code, (x, _), outcomes in zip(samples, codes, inputs, results, strict=True):
        for outcome in outcomes:
            if cause := outcome.crash or _fault_of_kernel(sample, setting, code, x, outcome.y):
                failures.append(Failure(sample, setting, f"{outcome.way}: {cause}"))
                break
    return failures


def _fault_of_kernel(sample, setting, code, x, y):
    """In fixed point even the widest lanes may not make up for a nested algorithm.

    The formula and the format then give the tolerance. An error within it is still a fault if tpcc has not
    warned of that much. So tpcc's own estimate can fail a kernel, but cannot pass one.
    """
    system = system_for(setting.dtype)
    if not (system.unit and setting.options.algorithm in _NESTED_TOLERANCES):
        return fault(sample, setting, x, y)
    if cause := fault(sample, setting, x, y, system.rounding_at(sample.reach)):
        return cause
    warned = max(expected_error(derivation.program) for derivation in code.derivations)
    cause = fault(sample, setting, x, y, warned)
    return cause and f"{cause}, where tpcc tells the user of {warned:.3g}"


def fault(sample, setting, x, y, rounding=0):
    system = system_for(setting.dtype)
    expected = system.product(sample.matrix, x)
    if system.modulus:
        wrong = np.count_nonzero(y != expected.astype(y.dtype))
        return f"{wrong} of {len(y)} values are wrong" if wrong else None
    if system.unit:
        found, exact = (
            np.array([v.real, v.imag][: 1 + system.is_complex]) / system.unit for v in (y, expected)
        )
        return system.faults(found, exact, sample.power.sum(axis=1) / system.unit**2, rounding=rounding)
    unit = np.finfo(setting.dtype).eps * max(
        np.sqrt(np.sum(sample.power @ np.abs(x) ** 2)), np.linalg.norm(expected)
    )
    if name := setting.options.y_type:
        found, exact = (np.array([v.real, v.imag]) for v in (y, expected))
        distance = np.linalg.norm(short_floats.past_rounding(short_floats.bits_of(found, name), exact, name))
    else:
        distance = np.linalg.norm(y - expected)
    return (
        None
        if distance <= tolerance(setting.options) * unit
        else f"the error is {distance:.3g}, where 1 eps is {unit:.3g}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("filters", nargs="*", metavar="REGEX")
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--shrunken", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.count)
    batches = [seeds[i : i + KERNELS_IN_A_FILE] for i in range(0, len(seeds), KERNELS_IN_A_FILE)]

    def is_chosen(setting):
        return all(re.search(pattern, str(setting)) for pattern in arguments.filters)

    if arguments.shrunken:
        batches = [batch for batch in batches if is_chosen(shrunken_setting(batch.start))]
        chosen = [shrunken_setting(batch.start) for batch in batches]
    else:
        chosen = list(filter(is_chosen, settings()))
    if not chosen:
        parser.error("no setting matches")
    failures = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for batch, found in zip(batches, pool.map(smallest_failures, cycle(chosen), batches), strict=True):
            failures += found
            print(f"{batch.stop - seeds.start} formulas, {len(failures)} failed", end="\r", file=sys.stderr)
    print(file=sys.stderr)
    # The smallest comes last, where it stays on the screen.
    for failure in sorted(failures, key=lambda found: len(found.sample.text))[:20][::-1]:
        print(failure, end="\n\n")
    print(f"{sum(map(len, batches)) - len(failures)} passed, {len(failures)} failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
