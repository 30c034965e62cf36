"""The worst error of each function in compiled kernels. `make test-functions` runs it.

A function of one argument takes every float, against NumPy in double precision. The other cases take 10^7
seeded samples, against NumPy in long double.
"""

import argparse
import sys

import numpy as np

import tpcc
from tests.support.function_samples import MEANINGS, TEXTS, allowed_ulp, errors_in_ulp, inputs
from tpcc.backends.isa.targets import runs_here
from tpcc.machine.registers import FUNCTION_OPERANDS

_BLOCK = 2**15
_SAMPLES = 10**7
_SIGN, _EXPONENT = 2**31, np.uint64(0x7FF << 52)
_FLOAT = np.finfo(np.float32)
# f(−x) from f(x). This halves the work of the reference.
_MIRRORS = {
    **dict.fromkeys(("sin", "tanh"), np.negative),
    "cos": np.positive,
    **dict.fromkeys(("log", "log2", "log10"), lambda true: np.where(true == -np.inf, true, np.nan)),
}


def _kernel(name, dtype, target):
    arguments = ", ".join(f"{each}[{_BLOCK}]" for each in "ab"[: FUNCTION_OPERANDS[name]])
    return tpcc.compile(f"kernel f({arguments}) = {TEXTS[name]}", dtype=dtype, target=target)


def _worst_in_block(name, x, true, kernels):
    """`errors_in_ulp` is slow, so it takes only the blocks at the ends of the function's range."""
    rounded, sizes = true.astype(np.float32), abs(true)
    is_ordinary = sizes.min() >= _FLOAT.smallest_normal and sizes.max() <= _FLOAT.max
    if is_ordinary:
        per_ulp = 2.0**_FLOAT.nmant / (true.view(np.uint64) & _EXPONENT).view(float)
    for kernel in kernels:
        y = kernel(x)
        if is_ordinary:
            yield np.nan_to_num((abs(y - true) * per_ulp).max(), nan=np.inf)
        elif np.array_equal(y.view(np.uint32), rounded.view(np.uint32)):
            yield 0.5 * bool(allowed_ulp(name))
        elif np.isnan(y).all() and np.isnan(true).all():
            yield 0
        else:
            yield errors_in_ulp(name, [x], y, true=true).max()


def on_every_float(name, kernels, part, parts):
    worst = np.zeros(len(kernels))
    for start in range(part * _BLOCK, _SIGN, parts * _BLOCK):
        x = np.arange(start, start + _BLOCK, dtype=np.uint32).view(np.float32)
        true = MEANINGS[name](x.astype(float))
        mirrored = _MIRRORS[name](true) if name in _MIRRORS else MEANINGS[name](-x.astype(float))
        for case in (x, true), (-x, mirrored):
            worst = np.maximum(worst, [*_worst_in_block(name, *case, kernels)])
    return worst


def on_samples(name, dtype, kernels, part, parts):
    worst = np.zeros(len(kernels))
    for seed in range(part, -(-_SAMPLES // _BLOCK), parts):
        # There are 12 kinds of number. Each comes in a run, and then again shuffled.
        operands = inputs(dtype, _BLOCK // 24, seed)[: FUNCTION_OPERANDS[name], :_BLOCK].copy()
        true = MEANINGS[name](*operands.astype(np.longdouble))
        errors = [errors_in_ulp(name, operands, kernel(*operands), true=true).max() for kernel in kernels]
        worst = np.maximum(worst, errors)
    return worst


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("functions", nargs="*", default=[*TEXTS])
    parser.add_argument("--dtypes", nargs="+", default=["float32", "float64"])
    parser.add_argument(
        "--targets", nargs="+", default=[*filter(runs_here, ("avx512", "avx2", "sse2", "neon"))]
    )
    parser.add_argument("--part", nargs=2, type=int, default=(0, 1), help="take only part i of n, from 0")
    arguments = parser.parse_args()
    passed = True
    for name in arguments.functions:
        for dtype in arguments.dtypes:
            kernels = [_kernel(name, dtype, target) for target in arguments.targets]
            with np.errstate(all="ignore"):
                if dtype == "float32" and FUNCTION_OPERANDS[name] == 1:
                    worst = on_every_float(name, kernels, *arguments.part)
                else:
                    worst = on_samples(name, dtype, kernels, *arguments.part)
            figures = (f"{target} {ulp:.3f}" for target, ulp in zip(arguments.targets, worst, strict=True))
            print(f"{name} in {dtype}, worst ulp: {', '.join(figures)}", flush=True)
            passed &= worst.max() <= allowed_ulp(name)
    sys.exit(0 if passed else "a function is less accurate than promised")


if __name__ == "__main__":
    main()
