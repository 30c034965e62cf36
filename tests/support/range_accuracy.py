"""Checks each transform of a family over a range at every n to 2,048, and at 300 random n to 2^22.

It prints the mean L2 error in ε beside that of SciPy, which runs pocketfft. Both are against SciPy in a
higher precision. Long double is slow, so past 2^16 our doubles are checked against SciPy's doubles, and are
left out of the means.
"""

import argparse
import sys
import tempfile
from ctypes import CDLL, c_long, c_size_t, c_void_p
from pathlib import Path

import numpy as np

from tests.support.c_builds import written
from tests.support.range_calls import MOST_ERROR, TRANSFORMS, every_transform, family, translated_families
from tests.support.range_references import expected
from tests.support.range_sizes import log_uniform
from tests.support.toolchains import run_tool

PRECISIONS = ("float32", "float64")
SIZES = [*range(1, 2049), *log_uniform(300, 2049, 1 << 22)]
_LONGEST_IN_LONG_DOUBLE = 1 << 16
# Short vectors come in numbers, so that each error is a mean over this many elements.
_FEWEST_ELEMENTS = 512


def built(precision, folder, **options):
    source = written(translated_families(every_transform(), precision, **options), folder, precision)
    run_tool("cc", "-O2", "-fPIC", "-shared", source, "-o", source.with_suffix(".so"))
    return CDLL(str(source.with_suffix(".so")))


def _computed(library, name, n, x):
    prefix = f"k{list(TRANSFORMS).index(name)}"
    work_bytes = library[f"{prefix}_work_bytes"]
    work_bytes.restype = c_size_t
    work = np.empty(work_bytes(c_long(n)), np.uint8)
    assert library[f"{prefix}_init"](c_void_p(work.ctypes.data), c_long(n)) == 0
    y = np.full((len(x), family(name).form.shape(n)[0]), np.nan, x.dtype)
    for arrays in zip(y, x, strict=True):
        library[prefix](*(c_void_p(array.ctypes.data) for array in (*arrays, work)))
    return y


def _error(y, exact):
    squares = (np.square(each.view(each.real.dtype)).sum() for each in (y - exact, exact))
    return float(np.sqrt(np.divide(*squares)) / np.finfo(y.dtype).eps)


def errors(libraries, name, n):
    """For each precision, our error and SciPy's. The second is NaN where it is not known."""
    form, is_complex = family(name)
    shape = max(1, _FEWEST_ELEMENTS // n), form.shape(n)[1] * (1 + is_complex)
    single = np.random.default_rng(n).standard_normal(shape, np.float32)
    single = single.view(np.complex64) if is_complex else single
    double = single.astype(np.result_type(single, np.float64))
    in_double = exact = expected(form, n, double)
    results = [_computed(library, name, n, x) for library, x in zip(libraries, (single, double), strict=True)]
    is_short = n <= _LONGEST_IN_LONG_DOUBLE
    # SciPy's own error reaches 4 ε at large primes, so a large difference may not be our fault.
    if is_short or not _error(results[1], in_double) < MOST_ERROR:
        exact = expected(form, n, double.astype(np.result_type(double, np.longdouble)))
    peers = _error(expected(form, n, single), in_double), _error(in_double, exact) if is_short else np.nan
    return [(_error(y, exact), peer) for y, peer in zip(results, peers, strict=True)]


def report(found):
    """`found` has each transform's `errors`, by size. Returns whether they are all small enough."""
    print("| transform | dtype | mean | worst | SciPy's mean |\n|---|---|---|---|---|")
    is_good = True
    for number, precision in enumerate(PRECISIONS):
        rows = {name: np.array([both[number] for both in own.values()]) for name, own in found.items()}
        rows["all"] = np.vstack(list(rows.values()))
        for name, pairs in rows.items():
            known = pairs[~np.isnan(pairs[:, 1])]
            mean, peers_mean = known.mean(axis=0)
            print(f"| {name} | {precision} | {mean:.2f} | {known[:, 0].max():.2f} | {peers_mean:.2f} |")
        is_good &= mean <= peers_mean
    for name, own in found.items():
        if wrong := [n for n, both in own.items() if not all(ours < MOST_ERROR for ours, _ in both)]:
            print(f"{name} is wrong at {wrong}")
            is_good = False
    return is_good


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", default="native")
    parser.add_argument("--optimize", default="speed")
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as folder:
        libraries = [built(precision, Path(folder), **options) for precision in PRECISIONS]
    found = {
        name: {n: errors(libraries, name, n) for n in SIZES if n in family(name).form.sizes}
        for name in TRANSFORMS
    }
    return not report(found)


if __name__ == "__main__":
    sys.exit(main())
