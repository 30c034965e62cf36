"""The functions of operators, against glibc's libmvec at the same width, on data in the first cache."""

from typing import Any

import cffi
import numpy as np

from harness.peers import package_version
from harness.report import Report, SpeedTable
from tpcc.backends.isa.targets import TARGETS, runs_here
from tpcc.kernel.options import Options
from tpcc.kernel.request import Request
from tpcc.pipeline import translate
from tpcc.runtime.arrays import Array
from tpcc.runtime.cache import shared_library
from tpcc.runtime.library import load
from tpcc.runtime.timing import Loop, aligned_copy, best_times, kernel_loop

SIZE = 1024
# Each function of C: the operator's text, and the interval of each argument.
FUNCTIONS: dict[str, tuple[str, list[tuple[float, float]]]] = {
    "exp": ("exp(a)", [(-20, 20)]),
    "log": ("log(a)", [(0.001, 1000)]),
    "log2": ("log2(a)", [(0.001, 1000)]),
    "log10": ("log10(a)", [(0.001, 1000)]),
    "sin": ("sin(a)", [(-100, 100)]),
    "cos": ("cos(a)", [(-100, 100)]),
    "tanh": ("tanh(a)", [(-5, 5)]),
    "atan2": ("atan2(a, b)", [(-10, 10), (-10, 10)]),
    "hypot": ("abs(a + 1j * b)", [(-10, 10), (-10, 10)]),
    "pow": ("a ^ b", [(0.01, 100), (-5, 5)]),
}
# The letter of the instruction set in libmvec's names, and the bytes of a register.
ABIS = {"avx512": ("e", 64), "avx2": ("d", 32), "sse2": ("b", 16)}
_PEER = """\
typedef {scalar} vector __attribute__((vector_size({size})));
vector {name}({parameters});

__attribute__((visibility("default"))) void repeat(void *results, void *first, void *second, long calls)
{{
    vector *y = results, *a = first, *b = second;
    while (calls--)
        for (int i = 0; i < {count}; i++)
            y[i] = {name}({arguments});
}}
"""


def our_loop(text: str, target: str, y: Array, operands: list[Array]) -> Loop:
    arguments = ", ".join(f"{name}[{SIZE}]" for name in "ab"[: len(operands)])
    translation = translate(Request(f"kernel f({arguments}) = {text}", Options(target), y.dtype.name))
    (kernel,) = load(translation.signatures, translation.source, translation.header)
    return kernel_loop(kernel, y, operands[0], operands[1:], prepared=False)


def their_loop(function: str, target: str, y: Array, operands: list[Array]) -> Loop:
    letter, register_bytes = ABIS[target]
    count, lanes = len(operands), register_bytes // y.itemsize
    scalar, suffix = ("float", "f") if y.dtype == np.float32 else ("double", "")
    source = _PEER.format(
        scalar=scalar,
        size=register_bytes,
        name=f"_ZGV{letter}N{lanes}{'v' * count}_{function}{suffix}",
        parameters=", ".join(["vector"] * count),
        arguments=", ".join(["a[i]", "b[i]"][:count]),
        count=y.size // lanes,
    )
    flags = [*(f"-m{feature}" for feature in TARGETS[target].features), "-lmvec"]
    ffi = cffi.FFI()
    ffi.cdef("void repeat(void *, void *, void *, long);")
    library: Any = ffi.dlopen(str(shared_library({"peer.c": source}, flags)))
    pointers = [ffi.from_buffer(array.data) for array in (y, operands[0], operands[-1])]
    return lambda calls: library.repeat(*pointers, calls)


def checked_times(function: str, target: str, dtype: str, seconds: float) -> list[float]:
    text, intervals = FUNCTIONS[function]
    generator = np.random.default_rng(0)
    operands = [aligned_copy(generator.uniform(low, high, SIZE).astype(dtype)) for low, high in intervals]
    y = aligned_copy(operands[0])
    loops = [our_loop(text, target, y, operands), their_loop(function, target, y, operands)]
    expected = getattr(np, function)(*operands)
    for loop in loops:
        y[:] = np.nan
        loop(1)
        if not np.allclose(y, expected, rtol=16 * np.finfo(dtype).eps, atol=0):
            raise SystemExit(f"a wrong result for {function} in {dtype} on {target}")
    return best_times(loops, seconds)


def main() -> None:
    report = Report(__doc__, [f"glibc {package_version('libc6')}", f"A call takes {SIZE} elements"])
    for target in filter(runs_here, ABIS):
        table = SpeedTable("tpcc", "libmvec")
        for dtype in ("float32", "float64"):
            for function in FUNCTIONS:
                if report.wants(function, target, dtype):
                    ours, theirs = checked_times(function, target, dtype, report.seconds)
                    table.row(f"`{function}` on `{target}`", dtype, ours, theirs)
        table.summarize()


if __name__ == "__main__":
    main()
