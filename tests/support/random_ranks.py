"""Random formulas on MPI ranks, with random options, called from C and compared with dense matrices.

python -m tests.support.random_ranks --count 100 [--seed 0]
"""

import argparse
import random
import sys
import traceback
from dataclasses import replace
from functools import reduce
from math import ceil

import numpy as np

from tests.support import differential
from tests.support.c_jobs import Job, run_jobs_on_ranks
from tests.support.number_systems import system_for
from tests.support.random_calls import in_units
from tests.support.random_formulas import Draw
from tests.support.samples import termwise
from tests.support.short_floats import from_memory, in_memory, joined
from tests.support.thresholds import shrunken
from tpcc.backends.isa.targets import runs_here
from tpcc.errors import Error
from tpcc.kernel.request import Request
from tpcc.pipeline import framed, read

RANKS = (2, 3, 4, 8)
_KERNELS_IN_A_FILE = 3


def distributable_sample(seed, dtype, ranks):
    """A product of the kinds of factor that ranks can share."""
    rng, system = random.Random(f"ranks {seed}"), system_for(dtype)
    draw = Draw(rng, system, plain_is_complex=system.is_complex)
    operators, symbols = draw.operators, draw.symbols

    def multiple(most):
        return ranks * rng.randint(1, max(1, most // ranks))

    def kronecker(n):
        first = ranks * rng.choice([d for d in range(1, n) if n % (d * ranks**2) == 0])
        sizes = [(rng.choice([k, k, multiple(k + ranks)]), k) for k in (first, n // first)]
        return operators.tensor(*(draw.formula(*size, rng.randint(0, 2)) for size in sizes))

    def local(n):
        return operators.tensor(
            termwise(f"I({ranks})", system.array(np.eye(ranks))), draw.formula(n // ranks, n // ranks, 1)
        )

    def windowed_axis(n):
        return operators.tensor(symbols.diagonal(n // ranks), symbols.diagonal(ranks))

    kinds = [
        kronecker,
        kronecker,
        symbols.dft,
        symbols.dft,
        symbols.diagonal,
        symbols.twiddle,
        symbols.stride,
    ]
    kinds += [symbols.hadamard, symbols.reversal, local, windowed_axis]
    factors, n = [], ranks**2 * rng.choice([k for k in (1, 2, 3, 4, 6, 8, 16, 20, 32) if k * ranks**2 <= 400])
    for _ in range(rng.choice([1, 1, 2, 3, 4])):
        factors.append(next(sample for _ in range(99) if (sample := rng.choice(kinds)(n))))
        n = len(factors[-1].matrix)
    sample = reduce(lambda right, left: operators.product(left, right), factors)
    if system.unit:
        gain = ceil(abs(sample.matrix).sum(axis=1).max()) or 1
        return operators.scaled(f"({{}} / {gain})", 1 / gain, sample)
    return sample


def check(seed):
    """Returns how many kernels it has run. Now and then a formula cannot be distributed."""
    ranks, setting = RANKS[seed % len(RANKS)], differential.shrunken_setting(seed)
    target = setting.options.target
    is_usable = runs_here(target) and not (target == "portable" and setting.dtype in differential.FIXED)
    options = replace(
        setting.options, target=target if is_usable else "native", ranks=ranks, batch=seed % 5 == 0
    )
    setting, samples, codes = replace(setting, options=options), [], []
    for number in range(_KERNELS_IN_A_FILE):
        sample = distributable_sample(_KERNELS_IN_A_FILE * seed + number, setting.dtype, ranks)
        try:
            codes += differential.generated(
                read(Request(sample.program(f"k{number}"), dtype=setting.dtype)).kernels, setting
            )
            samples.append(sample)
        except Error as problem:
            assert "cannot be distributed" in problem.cause, f"{problem}\n{sample.text}"
    if not codes:
        return 0
    with shrunken(setting.thresholds):
        translation = framed(codes, "")
    system, generator = system_for(setting.dtype), np.random.default_rng(seed)
    inputs = [differential.random_x(sample, setting, generator) for sample in samples]
    cases = [*zip(translation.signatures, samples, inputs, strict=True)]
    jobs = [[_job(*case, system, rank, seed) for case in cases] for rank in range(ranks)]
    flags = ["-Wall", "-Wextra", "-Wshadow", "-Werror", "-fsanitize=address"]
    results = run_jobs_on_ranks(translation, jobs, *flags, *["-fopenmp"] * (options.threads > 1))
    for (signature, sample, x), by_rank in zip(cases, zip(*results, strict=True), strict=True):
        y = np.concatenate([_elements(arrays, signature, system) for arrays in by_rank])
        assert not (cause := differential.fault(sample, setting, x, y)), f"{cause}: {setting} {sample.text}"
    return len(codes)


def _block(name, operand, values, rank, room=0):
    """A rank's arrays for it, by the names of their pointers."""
    own = np.split(np.ravel(values), operand.blocks)[rank % operand.blocks]
    own = np.concatenate([own, np.zeros(max(0, room - len(own)), own.dtype)])
    parts = in_memory([own.real, own.imag] if operand.dtype.is_complex else [own.real], operand)
    return dict(zip(operand.pointers(name), parts if operand.is_split else [parts.T.ravel()], strict=True))


def _job(signature, sample, x, system, rank, seed):
    name, rows = signature.name, signature.y.elements // signature.ranks
    given = _block("x", signature.x, in_units(x, system), rank, rows * signature.in_place)
    results = (
        given if signature.in_place else _block("y", signature.y, np.zeros(signature.y.elements, int), rank)
    )
    params = {}
    for number, param in enumerate(signature.params):
        params |= _block(f"p{number}", param, in_units(sample.params[param.name][1], system), rank)
    suffix = "_prepared" * (signature.can_prepare and seed % 2)
    arguments = [
        *results,
        *given,
        *([] if suffix else params),
        *["1", "0", "0", "1", "1"] * signature.has_batch,
    ]
    lines = [
        f"if ({name}_init(work, MPI_COMM_SELF) != -1 || {name}_init(work, MPI_COMM_WORLD)) return 3;",
        *[f"{name}_prepare({', '.join(params)}, work);"] * bool(suffix),
        *[f"{name}{suffix}{'_batch' * signature.has_batch}({', '.join(arguments)}, work);"]
        * (2 - signature.in_place),
    ]
    return Job(given | results | params, lines, f"{name.upper()}_WORK_BYTES")


def _elements(arrays, signature, system):
    pointers = signature.y.pointers("x" if signature.in_place else "y")
    planes = [from_memory(arrays[pointer], signature.y) for pointer in pointers]
    scalars = np.stack(planes, axis=1).reshape(-1, signature.dtype.parts)[
        : signature.y.elements // signature.ranks
    ]
    scalars = scalars * system.unit if system.unit else scalars
    return joined(*scalars.T) if signature.dtype.is_complex else scalars[:, 0]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments, kernels, failures = parser.parse_args(), 0, 0
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        try:
            kernels += check(seed)
        except Exception:
            failures += 1
            print(f"--seed {seed} --count 1\n{traceback.format_exc(limit=-3)[-1500:]}")
    print(f"{kernels} kernels passed, and {failures} files failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
