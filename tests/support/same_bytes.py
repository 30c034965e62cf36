"""Checks that several Pythons generate the same C, also as they would on a machine of another kind.

    python -m tests.support.same_bytes PYTHON [PYTHON ...]

Each of them needs tpcc installed.
"""

import builtins
import hashlib
import json
import math
import os
import random
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
_COOKBOOK = Path("examples/cookbook")
_TAPS = "[cos(k/7)/(k + 1) for k in 0..{}]".format

# The first few are the sample that the tests check.
KERNELS = [
    ("F(210)", "complex128", {"target": "avx2"}),
    ("RDFT(47)", "float64", {"target": "scalar"}),
    (f"Conv({_TAPS(39)}, 90)", "float64", {"target": "sse2", "algorithm": "fft"}),
    ("inverse(F(5) + I(5)/3) ⊕ inverse(DCT(3) + I(3))", "complex128", {"target": "scalar"}),
    ("inverse(Mat([[1, 1], [1, 1 + sqrt(2)/10^8]]))", "float64", {"target": "scalar"}),
    ("Diag([10^k/3 for k in -9..20]) ⊕ Diag([10^k for k in -9..20])", "float32", {"target": "scalar"}),
    ("kernel k(x[3]) = exp(x) * log(x) * log2(x) * log10(x)", "complex128", {"target": "scalar"}),
    ("F(1024)", "complex128", {"target": "avx512"}),
    ("F(2^16)", "complex64", {"target": "avx2", "tables": "const"}),
    ("F(2^20)", "complex128", {"target": "avx512", "threads": 2}),
    ("IF(1000)", "complex64", {"target": "neon"}),
    ("F(48000)", "complex128", {"target": "avx", "in_place": True}),
    ("F(97)", "complex128", {"target": "avx2"}),
    ("F(1009)", "complex64", {"target": "sse2", "layout": "split"}),
    ("F(263)", "complex128", {"target": "scalar", "algorithm": "bluestein"}),
    ("F(360)", "complex128", {"target": "portable"}),
    ("F(512)", "complex64", {"target": "dsp32"}),
    ("F(384)", "complex128", {"target": "xmp", "algorithm": "pease"}),
    ("F(36) ⊗ F(60)", "complex64", {"target": "avx512"}),
    ("I(100) ⊗ F(15)", "complex128", {"target": "avx2"}),
    ("I(100, 2048) * F(2048) * I(2048, 500)", "complex128", {"target": "sse2"}),
    ("RDFT(4096)", "float32", {"target": "avx2"}),
    ("IRDFT(1125)", "float64", {"target": "neon"}),
    ("DCT(1000, 3) ⊕ DST(75, 4)", "float64", {"target": "avx512"}),
    ("DCT(8) ⊗ DCT(8)", "float32", {"target": "avx"}),
    ("param h[64]; Conv(h, 1000)", "float32", {"target": "avx2"}),
    ("param h[9]; Conv(h, 200)", "complex64", {"target": "avx512", "algorithm": "direct"}),
    (f"Circulant({_TAPS(255)}, 1j)", "complex128", {"target": "avx2", "algorithm": "f-circulant"}),
    (f"Circulant({_TAPS(44)})", "float64", {"target": "scalar", "algorithm": "split-nesting"}),
    (f"inverse(Circulant({_TAPS(299)}, -2))", "float64", {"target": "sse2"}),
    (f"Diag(apply(DCT(100) * DST(100, 1), {_TAPS(99)}))", "float64", {"target": "avx2"}),
    ("inverse(DCT(40) + I(40))", "float32", {"target": "avx2"}),
    ("param A[6, 10]; param B[10, 6]; A ⊗ B ⊗ A", "float64", {"target": "avx512"}),
    ("param h[256]; Circulant(h, -1)", "mod:8380417", {"target": "avx2"}),
    ("param h[100]; Conv(h, 100)", "mod:2147483647", {"target": "sse2"}),
    ("RDFT(1024)", "float32", {"target": "wasm"}),
    ("F(360)", "complex128", {"target": "rvv"}),
    ("F(512) / 512", "cq15", {"target": "helium"}),
    ("param h[5184]; IF(5184) * Diag(h) * F(5184)", "complex64", {"target": "avx2", "ranks": 6}),
    (_COOKBOOK / "log_mel.tp", "float32", {"target": "avx2"}),
    (_COOKBOOK / "delay.tp", "float32", {"target": "avx512"}),
    (_COOKBOOK / "gate.tp", "float32", {"target": "neon"}),
    (_COOKBOOK / "burgers.tp", "float64", {"target": "sse2"}),
    (_COOKBOOK / "rotation.tp", "float32", {"target": "avx2", "x_type": "bfloat16"}),
    (
        "kernel k(x[10]) = exp(x - max(x)) / sum(exp(x - max(x)))",
        "float32",
        {"target": "avx2", "batch": True},
    ),
    (
        f"kernel k(x[40]) = log(x + 1j) * exp({_TAPS(39)}) * tanh(Circulant(x) * sin(0..39))",
        "complex128",
        {"target": "avx"},
    ),
    ("kernel k(a[64], b[64]) = Circulant(a, -1) * b^3 + sum(a)", "mod:3329", {"target": "avx2"}),
]
SAMPLE = 7


def imitate_another_machine():
    """Long double is double, and sums, logarithms, exponentials and sines are off in their last bit."""
    assert "tpcc" not in sys.modules
    np.longdouble, np.clongdouble = np.float64, np.complex128
    rng = random.Random(0)

    def nudged(function):
        def nudging(*arguments):
            result = function(*arguments)
            is_rounded = isinstance(result, float | np.ndarray) and np.all(np.isfinite(result))
            return result * (1 + rng.choice([-1, 0, 1]) * 2.0**-52) if is_rounded else result

        return nudging

    for module, names in ((math, ("exp", "log", "log2", "log10")), (np, ("cos", "sin"))):
        for name in names:
            setattr(module, name, nudged(getattr(module, name)))
    exact_sum = builtins.sum

    def inexact_sum(items, start=0):
        terms = list(items)
        rounds = any(isinstance(term, float) and term % 1 for term in terms)
        return (nudged(exact_sum) if rounds else exact_sum)(terms, start)

    builtins.sum = inexact_sum


def _own_digests(count):
    from tpcc.kernel.options import Options
    from tpcc.kernel.request import Request
    from tpcc.pipeline import translate
    from tpcc.plan.plan_json import read_plan

    requests = {f"{f} {d} {o}": Request(f, Options(**o), d) for f, d, o in KERNELS[:count]}
    for path in sorted(ROOT.glob("tests/tuning/plans/*.json")) if count == len(KERNELS) else ():
        requests[path.name] = read_plan(path).applied_to(Request(path.with_suffix(".tp")))
    return {name: hashlib.sha256(translate(r).source.encode()).hexdigest() for name, r in requests.items()}


def digests(python, count=None, imitating=False):
    """A hash of each kernel's C, by its name. `count` takes only the first few."""
    command = [
        python,
        "-m",
        "tests.support.same_bytes",
        "--digests",
        str(count or len(KERNELS)),
        *["--imitate"] * imitating,
    ]
    environment = os.environ | {"PYTHONHASHSEED": str(1 + imitating)}
    return json.loads(
        subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


def main(arguments):
    if "--digests" in arguments:
        if "--imitate" in arguments:
            imitate_another_machine()
        return print(json.dumps(_own_digests(int(arguments[1]))))
    expected = digests(arguments[0])
    differing = set()
    for python, imitating in [*((other, False) for other in arguments[1:]), (arguments[-1], True)]:
        found = digests(python, imitating=imitating)
        for name in (name for name in expected if found[name] != expected[name]):
            print(f"{name} differs under {python}{', imitating another machine' * imitating}")
            differing.add(name)
    print(f"{len(expected) - len(differing)} passed, {len(differing)} failed")
    return bool(differing)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
