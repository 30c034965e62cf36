"""Random batches, streams, families and samples, called from C and compared with dense matrices.

python -m tests.support.random_calls --count 300 [--seed 0] [--jobs 2]
"""

import argparse
import random
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from math import gcd

import numpy as np
import scipy.linalg

from tests.support import differential, short_floats
from tests.support.c_jobs import Job, run_jobs
from tests.support.checked_kernels import check_kernels
from tests.support.number_systems import system_for
from tests.support.random_formulas import random_sample
from tests.support.random_networks import Networks
from tests.support.samples import Operators, Sample, spreading, termwise
from tests.support.thresholds import shrunken
from tests.support.toolchains import FOREIGN, toolchain_for
from tpcc.backends.isa.targets import runs_here
from tpcc.kernel.request import Request
from tpcc.pipeline import framed, generate, read

SAMPLES = ("int8", "uint8", "int16", "uint16", "int32")
_UNTOUCHED = 77


@dataclass(frozen=True)
class Member:
    sample: Sample
    stream: tuple | None = None
    """Takes and gives."""

    @property
    def text(self):
        return (
            "stream({}, {}, {})".format(self.sample.text, *self.stream) if self.stream else self.sample.text
        )


class Case:
    """One kernel or family with random options, and the calls to make of it."""

    def __init__(self, seed, kind=None):
        self.rng, self.generator = random.Random(f"calls {seed}"), np.random.default_rng(seed)
        rng, setting = self.rng, differential.shrunken_setting(seed)
        self.setting = (
            setting if rng.random() < 0.4 else differential.Setting(setting.dtype, setting.options, effort=20)
        )
        self.system = system_for(setting.dtype)
        self.kind = rng.choice(["batch"] * 4 + ["filter"] * 3 + ["stream"] * 2 + ["single"])
        if kind or seed % 5 == 4:
            self.kind = kind or "network"
        fitting = [name for name in SAMPLES if np.iinfo(name).max >= (self.system.modulus or 0) - 1]
        x_type, y_type = (rng.choice([None, rng.choice(fitting or [None])]) for _ in range(2))
        self.options = replace(
            setting.options,
            algorithm=rng.choice([None, None, setting.options.algorithm]),
            batch=self.kind == "batch",
            x_type=x_type,
            y_type=x_type if setting.options.in_place else y_type,
        )
        # A generator of its own, so that the other draws of a seed do not depend on this one.
        own = random.Random(f"short floats {seed}")
        if setting.dtype in differential.FLOATING and own.random() < 0.35:
            types = short_floats.draw_types(own, self.options.in_place)
            self.options = replace(self.options, **{side: name for side, name in types.items() if name})
        self.members = {None: self._member(seed)}
        if rng.random() < 0.2:
            # Param names repeat from one draw to the next, so only the first member has any.
            other = next(m for k in range(1, 99) if not (m := self._member(seed + k * 10**6)).sample.params)
            self.members = {-7: other, 12: self.members[None]}
        self.params = next(reversed(self.members.values())).sample.params

    @property
    def text(self):
        *others, last = (member.text for member in self.members.values())
        formula = f"if n < 0 then {others[0]} else {last} for n in [-7, 12]" if others else last
        return (
            "".join(f"{declaration}\n" for declaration, _ in self.params.values()) + f"kernel k = {formula}"
        )

    def _member(self, seed):
        if self.kind == "filter":
            return self._filter()
        if self.kind == "network":
            sample, *counts = Networks(self.rng, self.generator, self.system).draw()
            return Member(sample, tuple(counts))
        sample = random_sample(seed, self.setting.dtype)
        sizes = (
            self.rng.choice([n, -(-n // 2), self.rng.randint(-(-n // 9), n)])
            for n in sample.matrix.shape[::-1]
        )
        return Member(sample, tuple(sizes) if self.kind == "stream" else None)

    def _filter(self):
        """A Conv between a spreading and a thinning. Now and then it is out of step, or loses its tail."""
        rng, system, operators = self.rng, self.system, Operators(self.system)
        up, down = rng.choice([(1, 1)] * 5 + [(1, 2), (1, 4), (3, 1), (2, 3), (4, 6), (5, 7), (1, 19)])
        takes = rng.choice([1, 3, 8, 16, 20, 32, 48] if down < 6 else [1, 4]) * down // gcd(up, down)
        values = system.random(
            self.generator, rng.choice([1, 2, 5, 16, 33, 64, 130, 300, 601]), system.is_complex
        )
        if rng.random() < 0.5:
            taps, params = "h", {"h": (f"param h[{len(values)}]", values)}
        else:
            taps, params = str(values.tolist()), {}
        matrix = np.append(0, values)[
            scipy.linalg.convolution_matrix(np.arange(1, len(values) + 1), up * takes)
        ]
        sample = spreading(f"Conv({taps}, {up * takes})", matrix, params)

        def selection(text, matrix):
            return termwise(text, system.array(matrix))

        if up > 1:
            spread = selection(f"(I({takes}) ⊗ I({up}, 1))", np.kron(np.eye(takes), np.eye(up, 1)))
            sample = operators.product(sample, spread)
        kept = list(range(rng.choice([0, rng.randrange(down)]), len(matrix), down))
        kept = kept[: -1 if rng.random() < 0.1 and len(kept) > up * takes // down else None]
        if len(kept) < len(matrix):
            sample = operators.product(
                selection(f"Pick({len(matrix)}, {kept})", np.eye(len(matrix))[kept]), sample
            )
        if rng.random() < 0.3:
            sample = operators.scaled("(2 * {})", 2, sample)
        if system.unit:
            sample = operators.scaled(f"({{}} / {len(values)})", 1 / len(values), sample)
        channels = rng.choice([1, 1, 1, 2])
        sample = operators.tensor(sample, selection(f"I({channels})", np.eye(channels)))
        gives = up * takes // down - (rng.random() < 0.1 and up * takes > down)
        return Member(sample, (channels * takes, channels * gives))

    def trials(self, n, member, signature):
        return [Trial(self, n, member, signature) for _ in range(10 if self.kind == "batch" else 2)]

    def check(self):
        with shrunken(self.setting.thresholds):
            definitions = read(Request(self.text, dtype=self.setting.dtype)).kernels
            codes = generate(definitions, self.options, differential.deriving(self.setting))
            check_kernels(codes)
            translation = framed(codes, "")
        toolchain = toolchain_for(self.options.target).with_flags("-Wall", "-Wextra", "-Wshadow", "-Werror")
        if self.options.threads > 1 and self.options.target not in FOREIGN:
            toolchain = toolchain.with_flags("-fopenmp")
        elif runs_here(self.options.target):
            toolchain = toolchain.with_flags(
                "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
            )
        trials = [
            trial
            for (n, member), code in zip(self.members.items(), codes, strict=True)
            for trial in self.trials(n, member, code.signature)
        ]
        for trial, arrays in zip(
            trials, run_jobs(translation, toolchain, [t.job for t in trials]), strict=True
        ):
            trial.check(arrays)


def in_units(values, system):
    return values / system.unit if system.unit else values


class Trial:
    """Some calls on one work area. Vector i is the i-th of a batch, or the i-th block of a stream."""

    def __init__(self, case, n, member, signature):
        self.case, self.member, self.signature, rng = case, member, signature, case.rng
        self.takes, self.gives = member.stream or member.sample.matrix.shape[::-1]
        lasting = sum(member.sample.matrix.shape) // min(self.takes, self.gives)
        count = min(2 * lasting + 3, 700) if member.stream else 2
        count = (
            rng.choice([0, 1, 2, 3, 7, 16, 37, 70, 4000 // max(self.takes, self.gives)])
            if signature.has_batch
            else count
        )
        self.in_place = signature.in_place and rng.random() < 0.6
        (y_step, y_stride), (x_step, x_stride) = self._spacings(count)
        y_places = np.add.outer(y_step * np.arange(count), y_stride * np.arange(self.gives))
        x_places = np.add.outer(x_step * np.arange(count), x_stride * np.arange(self.takes))
        sides = [np.append(y_places, 0), np.append(x_places, 0)]
        sides = [np.concatenate(sides)] * 2 if self.in_place else sides
        (y_start, x_start), (y_length, x_length) = [-p.min() for p in sides], [np.ptp(p) + 1 for p in sides]
        self.y_places, self.x_places, self.x = y_places + y_start, x_places + x_start, self._values(x_length)
        arrays = self._planes("x", signature.x, self.x)
        arrays |= {} if self.in_place else self._planes("y", signature.y, np.full(y_length, _UNTOUCHED))
        params = self._params()
        suffix = "_prepared" * (signature.can_prepare and rng.random() < 0.6)

        def call(name, y_at, x_at, *more):
            unit = 1 if signature.x.is_split else signature.dtype.parts
            y = (f"{p} + {unit} * ({y_at})" for p in signature.y.pointers("x" if self.in_place else "y"))
            x = (f"{p} + {unit} * ({x_at})" for p in signature.x.pointers("x"))
            arguments = [*y, *x, *([] if suffix else params), *map(str, more), "work"]
            return f"k{suffix}{name}({', '.join(arguments)});"

        lines = ["k_init(work);" if n is None else f"if (k_init(work, {n})) return 3;"]
        lines += [f"k_prepare({', '.join(params)}, work);"] * bool(suffix)
        each = call("", f"i * {y_step}", f"i * {x_step}")
        if signature.has_batch:
            lines.append(call("_batch", y_start, x_start, count, y_step, x_step, y_stride, x_stride))
        elif member.stream and not self.in_place and rng.random() < 0.6:
            lines += [f"for (int i = {rng.randrange(count)}; i >= 0; i--) {each}", "k_reset(work);"]
        lines += [f"for (int i = 0; i < {count}; i++) {each}"] * (not signature.has_batch)
        self.job = Job(arrays | params, lines, "K_WORK_BYTES" if n is None else f"k_work_bytes({n})")

    def _params(self):
        case, params = self.case, {}
        for number, param in enumerate(self.signature.params):
            values = in_units(np.ravel(case.params[param.name][1]), case.system)
            params |= self._planes(f"p{number}", param, values)
        return params

    def _spacings(self, count):
        """The steps and strides of y and of x. Only those of x may overlap."""
        rng = self.case.rng
        kinds = (
            ["dense", "rows", "rows", "columns", "columns", "spread"]
            if self.signature.has_batch
            else ["dense"]
        )

        def spacing(kind, length):
            sign, gap = rng.choice([1, 1, -1]), rng.choice([0, 1, 5])
            return {
                "dense": (length, 1),
                "rows": (sign * (length + gap), 1),
                "columns": (1, sign * (max(count, 1) + gap)),
                "spread": (3 * length + gap, sign * 3),
            }[kind]

        kind = rng.choice(kinds)
        if self.in_place:
            return [spacing(kind, max(self.takes, self.gives))] * 2
        y, x = spacing(kind, self.gives), spacing(rng.choice([kind] * 3 + kinds[-3:]), self.takes)
        if self.signature.has_batch and rng.random() < 0.3:
            x = rng.choice(
                [(rng.choice([0, 1, -1, self.takes // 2]), 1), (1, rng.choice([0, 1, 2, -1])), (0, 0)]
            )
        return y, x

    def _values(self, length):
        case, options = self.case, self.case.options
        if options.x_type in short_floats.NAMES:
            values = case.system.random(case.generator, length, case.system.is_complex)
            return short_floats.nearest(case.rng.choice([1, 2**-16, 2**12]) * values, options.x_type)
        if options.x_type and not case.system.modulus:
            limits, most = np.iinfo(options.x_type), case.rng.choice([20, 2**31])
            parts = case.generator.integers(
                max(limits.min, -most), min(limits.max, most), (2, length), endpoint=True
            )
            return parts[0] + (1j if case.system.is_complex else 0.0) * parts[1]
        if case.system.unit:
            return in_units(case.system.random(case.generator, length, case.system.is_complex), case.system)
        gain = case.rng.choice([16, 2**13, 2**30]) if options.y_type and not case.system.modulus else 1
        gain = gain / 2**16 if options.y_type in short_floats.NAMES else gain
        return gain * case.system.random(case.generator, length, case.system.is_complex)

    @staticmethod
    def _planes(name, operand, values):
        parts = short_floats.in_memory([values.real, values.imag][: operand.dtype.parts], operand)
        return dict(
            zip(operand.pointers(name), parts if operand.is_split else [parts.T.ravel()], strict=True)
        )

    def _applied(self, matrix, x, product):
        """To each vector, or as a stream is defined."""
        if not self.member.stream:
            return product(matrix, x.T).T
        window, total, y = np.zeros(matrix.shape[1], x.dtype), np.zeros(len(matrix), int), []
        for block in x:
            window = np.concatenate([window, block])[len(block) :]
            total = total + product(matrix, window)
            y.append(total[: self.gives])
            total = np.concatenate([total[self.gives :], np.zeros(self.gives, int)])
        return np.array(y)

    def check(self, arrays):
        system, sample, y_side = self.case.system, self.member.sample, self.signature.y
        names = y_side.pointers("x" if self.in_place else "y")
        for name, before in self.job.arrays.items():
            kept = np.ones(len(before), bool)
            if name in names:
                kept.reshape(-1, y_side.dtype.parts // len(names))[self.y_places] = False
            assert np.array_equal(arrays[name][kept], before[kept]), f"{self.job.lines} changes {name}"
        found = np.stack([arrays[name] for name in names], axis=-1).reshape(-1, y_side.dtype.parts)[
            self.y_places
        ]
        x = self.x[self.x_places]
        expected = self._applied(sample.matrix, x, system.product)
        if system.modulus:
            assert np.array_equal(found[..., 0], (expected % system.modulus).astype(found.dtype)), (
                self.job.lines
            )
            return
        power = self._applied(sample.power, np.abs(x) ** 2, np.matmul)
        expected = np.stack([expected.real, expected.imag][: y_side.dtype.parts], axis=-1)
        if system.unit:
            fault = system.faults(found, expected, power, np.iinfo(found.dtype))
            assert not fault, f"{self.job.lines}: {fault}"
            return
        unit = np.finfo(self.case.setting.dtype).eps * max(np.sqrt(power.sum()), np.linalg.norm(expected))
        if (name := self.case.options.y_type) in short_floats.NAMES:
            distance = np.linalg.norm(short_floats.past_rounding(found, expected, name))
        elif y_side.samples:
            limits = np.iinfo(found.dtype)
            distance = np.linalg.norm(
                np.maximum(np.abs(found - np.clip(expected, limits.min, limits.max)) - 0.5, 0)
            )
        else:
            distance = np.linalg.norm(found - expected)
        allowed = differential.tolerance(self.case.options) * unit
        assert distance <= allowed, (
            f"{self.job.lines}: the error is {distance:.3g}, where {allowed:.3g} is allowed"
        )


def failure(seed, kind=None):
    return failure_of(partial(Case, kind=kind), seed)


def failure_of(draw, seed):
    case = draw(seed)
    try:
        case.check()
    except Exception:
        trace = traceback.format_exc(-3)[-1500:]
        return f"seed {seed}: {case.setting.dtype}, {case.options}\n{case.text[:400]}\n{trace}"
    return None


def main(failure=failure, description=__doc__):
    parser = argparse.ArgumentParser(description=description)
    for name, default in (("--count", 300), ("--seed", 0), ("--jobs", 2)):
        parser.add_argument(name, type=int, default=default)
    arguments, failed = parser.parse_args(), 0
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for found in filter(None, pool.map(failure, range(arguments.seed, arguments.seed + arguments.count))):
            failed += 1
            print(found, flush=True)
    print(f"{arguments.count - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
