"""Random operators with random options, called from C and compared with separate NumPy code.

    python -m tests.support.random_operators --count 2000 [--seed 0] [--jobs 2] [--verify] [REGEX ...]

Five neighbouring seeds share their options and one C file. A REGEX picks options, such as 'avx2.*--batch'.
With --verify, `tpcc verify` must also accept each kernel that runs on this CPU.
"""

import argparse
import random
import re
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from tests.support import differential
from tests.support.c_jobs import run_jobs
from tests.support.checked_kernels import check_kernels
from tests.support.differential import KERNELS_IN_A_FILE
from tests.support.number_systems import system_for
from tests.support.operator_calls import Calls, as_stored
from tests.support.operator_texts import Writer, Written
from tests.support.operator_values import Floats, Residues, Unfit, require
from tests.support.random_calls import SAMPLES
from tests.support.random_formulas import LARGE, MEDIUM, SMALL
from tests.support.thresholds import OPERATOR_VALUES, draw_thresholds, shrunken
from tests.support.toolchains import FOREIGN, toolchain_for
from tpcc.backends.isa.targets import runs_here
from tpcc.kernel.request import Request
from tpcc.pipeline import framed, generate, read
from tpcc.runtime.library import load
from tpcc.runtime.verification import verify

HALVES = ("float16", "bfloat16")
# The checkers visit every load. The few kernels with more than this would take most of the time.
_MOST_CHECKED_LOADS = 12000
_LONG = [1000, 1024, 1027, 2048, 3000, 4099]
_LENGTHS = [SMALL] * 10 + [MEDIUM] * 7 + [LARGE] * 2 + [_LONG]


def setting_for(seed):
    rng, setting = random.Random(f"operator setting {seed}"), differential.shrunken_setting(seed)
    is_modular = setting.dtype.startswith("mod:") and rng.random() < 0.4
    dtype = setting.dtype if is_modular else rng.choice([*differential.FLOATING, "float32", "float64"])
    modulus = system_for(dtype).modulus
    fitting = (
        [name for name in SAMPLES if np.iinfo(name).max >= modulus - 1] if modulus else SAMPLES + HALVES * 2
    )
    x_type, y_type = (rng.choice(fitting) if fitting and rng.random() < 0.2 else None for _ in range(2))
    options = replace(
        setting.options,
        algorithm=rng.choice([None, None, setting.options.algorithm]),
        layout="interleaved",
        batch=rng.random() < 0.3,
        x_type=x_type,
        y_type=x_type if setting.options.in_place else y_type,
    )
    if rng.random() < 0.35:
        return differential.Setting(dtype, options, effort=20)
    thresholds = setting.thresholds | draw_thresholds(rng, OPERATOR_VALUES)
    return replace(setting, dtype=dtype, options=options, thresholds=thresholds)


@dataclass(frozen=True)
class Member:
    """A kernel, or one member of a family."""

    text: str
    arguments: list
    """For each, an array with a row for each call."""
    y: np.ndarray
    is_stream: bool = False


@dataclass(frozen=True)
class Case:
    seed: int
    writer: Writer
    heading: str
    members: dict
    steps: tuple = ()
    """The vectors on the way to y, if each could be the result instead."""

    @property
    def name(self):
        return self.writer.prefix

    @property
    def text(self):
        (first, one), *others = self.members.items()
        body = one.text
        if others:
            body = f"if n == {first} then {body} else {others[0][1].text} for n in {list(self.members)}"
        lines = [f"kernel {self.name}{self.heading} = {body}"]
        declarations = {name: line for name, (line, _) in self.writer.params.items()}
        for name, line in reversed((declarations | self.writer.definitions).items()):
            if any(name in later for later in lines):
                lines.insert(0, line)
        return "\n".join(lines)

    def smaller(self):
        member = self.members.get(None)
        for step in self.steps:
            yield replace(self, members={None: replace(member, text=step.text, y=step.value)}, steps=())


class _Draw:
    def __init__(self, seed, setting, rng):
        self.seed, self.options, self.rng, self.system = seed, setting.options, rng, system_for(setting.dtype)
        self.generator = np.random.default_rng(rng.getrandbits(40))
        if self.system.modulus:
            self.steps = Residues(self.system)
        else:
            level = float(np.finfo(setting.dtype).eps) * differential.tolerance(self.options) / 4
            self.steps = Floats(level, self.generator)
        self.writer = Writer(rng, self.system, self.steps, f"k{seed}")

    def case(self):
        rng = self.rng
        kind = rng.choice(
            ["arguments"] * 4 + ["formula"] * 2 + ["formula" if self.options.batch else "stream"]
        )
        lengths = rng.sample(rng.choice(_LENGTHS), 2)
        is_family = rng.random() < 0.12 and lengths[0] != lengths[1]
        lengths = lengths if is_family else lengths[:1]
        heading, steps = "", ()
        if kind == "arguments":
            heading, members, steps = self._with_arguments(lengths)
        else:
            members = [(self._stream if kind == "stream" else self._formula)(n) for n in lengths]
        require(len({np.iscomplexobj(member.y) for member in members}) == 1)
        numbers = lengths if is_family else [None]
        return Case(self.seed, self.writer, heading, dict(zip(numbers, members, strict=True)), steps)

    def _calls(self, n):
        if not self.options.batch:
            return 3
        return min(self.rng.choice([1, 2, 3, 7, 16, 37, 70]), max(2, 2000 // n))

    def _data(self, calls, n, is_complex):
        """Noise of some scale. It may be positive, have ties, or hold a NaN or an infinity."""
        rng, x_type = self.rng, self.options.x_type
        if self.system.modulus:
            return self.system.random(self.generator, (calls, n), False)
        scalars = self.system.random(self.generator, (calls, n * (1 + is_complex)), False)
        kind = rng.randrange(10)
        scalars = np.abs(scalars) + 1 / 8 if kind < 2 else np.rint(2 * scalars) / 2 if kind == 2 else scalars
        if x_type in SAMPLES:
            scalars = (np.abs(scalars) if x_type[0] == "u" else scalars) * rng.choice([3, 3, 50, 20000])
        else:
            scalars = scalars * rng.choice([1, 1, 1, 1 / 16, 8])
            if not is_complex and rng.random() < 0.12:
                places = self.generator.integers(scalars.size, size=calls)
                scalars.flat[places] = self.generator.choice([np.nan, np.nan, np.inf, -np.inf], calls)
        return (as_stored(scalars, x_type) if x_type else scalars).view(complex if is_complex else float)

    def _exactly(self, data):
        return np.broadcast_to(
            data.astype(object) if self.system.modulus else data, (self.steps.runs, *data.shape)
        )

    def _with_arguments(self, lengths):
        rng, is_family = self.rng, len(lengths) > 1
        are_complex = {"": self.system.is_complex, "real ": False, "complex ": True}
        kinds = [""] if self.system.modulus else ["", "", "real ", "real ", "complex "]
        declared = [(rng.choice(kinds), "n" if is_family else lengths[0])]
        for _ in range(rng.choice([0, 0, 1, 1, 2])):
            declared.append((rng.choice(kinds), rng.choice([declared[0][1]] * 3 + [1, rng.choice(SMALL)])))
        members = []
        for n in lengths:
            calls = self._calls(n)
            data = [
                self._data(calls, n if size == "n" else size, are_complex[kind]) for kind, size in declared
            ]
            arguments = [
                Written(f"{name}_", self._exactly(each)) for name, each in zip("abc", data, strict=False)
            ]
            known = self.writer.body(arguments, rng.choice([1, 2, 2, 3, 3, 4, 6]), rng.choice([0, 1, 1, 2]))
            members.append(Member(known[-1].text, data, known[-1].value))
        heading = ", ".join(
            f"{kind}{name}_[{size}]" for name, (kind, size) in zip("abc", declared, strict=False)
        )
        return f"({heading})", members, () if is_family else tuple(known[len(declared) : -1])

    def _formula(self, n):
        data = self._data(self._calls(n), n, self.system.is_complex)
        f = self.writer.formula(Written("", self._exactly(data)), self.rng.choice([0, 1, 1, 2]))
        return Member(f.text, [data], f.value)

    def _stream(self, n):
        def block(whole):
            return self.rng.choice([whole, -(-whole // 2), self.rng.randint(-(-whole // 5), whole)])

        takes, calls = block(n), 12
        data = self._data(calls, takes, self.system.is_complex)
        signal = np.concatenate([np.zeros(n - takes, data.dtype), data.ravel()])
        windows = np.stack([signal[call * takes :][:n] for call in range(calls)])
        f = self.writer.formula(Written("", self._exactly(windows)), self.rng.choice([0, 0, 1]))
        gives = block(len(f))
        y = np.zeros((self.steps.runs, calls * gives + len(f)), f.value.dtype)
        for call in range(calls):
            reached = np.s_[:, call * gives : call * gives + len(f)]
            y[reached] = self.steps.pair("+", y[reached], f.value[:, call])
        y = y[:, : calls * gives].reshape(-1, calls, gives)
        return Member(f"stream({f.text}, {takes}, {gives})", [data], y, is_stream=True)


def random_case(seed, setting):
    rng = random.Random(f"operator {seed}")
    while True:
        try:
            with np.errstate(all="ignore"):
                return _Draw(seed, setting, rng).case()
        except Unfit:
            continue


def _problem():
    return traceback.format_exc(-3)[-1200:]


def _generated(case, setting):
    definitions = read(Request(case.text, dtype=setting.dtype)).kernels
    # Only a stream heeds `push`.
    options = replace(setting.options, push=case.seed % 2 == 0 and not setting.options.in_place)
    with shrunken(setting.thresholds):
        codes = generate(definitions, options, differential.deriving(setting))
        routines = [derivation.routine for code in codes for derivation in code.derivations]
        passes = [
            each for routine in routines for program in routine.programs.values() for each in program.passes
        ]
        if sum(prod(each.extents) * len(each.loads) for each in passes) <= _MOST_CHECKED_LOADS:
            check_kernels(codes)
    return codes


def faults(cases, setting, also_verify=False):
    """The cause of each failure, by the case's seed."""
    found, compiled = {}, []
    for case in cases:
        try:
            compiled.append((case, _generated(case, setting)))
        except Exception:
            found[case.seed] = _problem()
    return found | (_run_faults(compiled, setting, also_verify) if compiled else {})


def _toolchain(options):
    toolchain = toolchain_for(options.target).with_flags("-Wall", "-Wextra", "-Wshadow", "-Werror")
    if options.threads > 1 and options.target not in FOREIGN:
        return toolchain.with_flags("-fopenmp")
    if options.target in ("scalar", "sse2", "xmp", "dsp32") and runs_here(options.target):
        return toolchain.with_flags("-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    return toolchain


def _run_faults(compiled, setting, also_verify):
    try:
        with shrunken(setting.thresholds):
            translation = framed([code for _, codes in compiled for code in codes], "")
        trials = [
            (case, Calls(case, n, code.signature, setting.options, random.Random(f"{case.seed} {attempt}")))
            for case, codes in compiled
            for n, code in zip(case.members, codes, strict=True)
            for attempt in range(6 if setting.options.batch else 2)
        ]
        results = run_jobs(translation, _toolchain(setting.options), [calls.job for _, calls in trials])
    except Exception:
        problem = _problem()
        if len(compiled) == 1:
            return {compiled[0][0].seed: problem}
        alone = [_run_faults([one], setting, also_verify) for one in compiled]
        together = {compiled[0][0].seed: f"beside the next kernels: {problem}"}
        return {seed: cause for each in alone for seed, cause in each.items()} or together
    causes = ((case.seed, calls.fault(arrays)) for (case, calls), arrays in zip(trials, results, strict=True))
    found = {seed: cause for seed, cause in causes if cause}
    if also_verify and runs_here(setting.options.target):
        return _refusals(compiled, translation) | found
    return found


def _refusals(compiled, translation):
    """The data of `verify` may leave too little of y decided. That is no fault."""
    kernels = iter(load(translation.signatures, translation.source, translation.header))
    verdicts = [(case.seed, verify(code, next(kernels))) for case, codes in compiled for code in codes]
    return {
        seed: f"verify: {verdict.summary}"
        for seed, verdict in verdicts
        if not verdict.passed and "is decided" not in verdict.summary
    }


def failures(seeds, also_verify=False):
    """A report for each seed that fails, cut down to its first step that fails. The seeds share one file."""
    setting = setting_for(seeds[0] // KERNELS_IN_A_FILE)
    cases = {seed: random_case(seed, setting) for seed in seeds}
    reports = []
    for seed, cause in faults(cases.values(), setting, also_verify).items():
        case = cases[seed]
        for smaller in case.smaller():
            if found := faults([smaller], setting, also_verify):
                case, cause = smaller, found[seed]
                break
        text, thresholds = (
            case.text.replace("\n", "; "),
            " with small thresholds" if setting.thresholds else "",
        )
        reports.append(f"--seed {seed} --count 1{thresholds}: tpcc verify {setting} -e '{text}'\n{cause}")
    return reports


def files(seeds):
    """The seeds, in the groups that share a C file."""
    groups = {}
    for seed in seeds:
        groups.setdefault(seed // KERNELS_IN_A_FILE, []).append(seed)
    return groups


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("filters", nargs="*", metavar="REGEX")
    for name, default in (("--count", 2000), ("--seed", 0), ("--jobs", 2)):
        parser.add_argument(name, type=int, default=default)
    parser.add_argument("--verify", action="store_true")
    arguments = parser.parse_args()
    groups = [
        seeds
        for number, seeds in files(range(arguments.seed, arguments.seed + arguments.count)).items()
        if all(re.search(pattern, str(setting_for(number))) for pattern in arguments.filters)
    ]
    failed = 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for reports in pool.map(partial(failures, also_verify=arguments.verify), groups):
            failed += len(reports)
            for report in reports:
                print(report, end="\n\n", flush=True)
    print(f"{sum(map(len, groups)) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
