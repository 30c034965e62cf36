"""Kronecker products of run-time factors against NumPy's best chain of matrix products."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle, permutations
from math import prod
from typing import Any

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from harness.peak import peak_loop
from harness.race import Race
from harness.report import Report, SpeedTable
from tpcc.runtime.arrays import Array, aligned_empty

SMALL = [
    [(8, 8)] * 5,
    [(6, 10), (10, 6), (8, 8), (12, 7), (7, 9)],
    [(4, 16), (16, 4), (12, 8), (8, 12), (8, 8)],
    [(6, 8)] * 5,
    [(10, 8)] * 5,
    [(9, 9)] * 4 + [(5, 5)],
]
LARGE = [
    [(64, 64)] * 3,
    [(67, 67), (65, 65), (71, 71)],
    [(96, 96)] * 3,
    [(128, 128)] * 3,
    [(131, 131), (130, 130), (133, 133)],
    [(256, 256), (256, 256), (64, 64)],
    [(64, 64), (81, 81), (299, 299)],
    [(75, 300), (190, 66), (101, 143)],
    [(257, 257)] * 3,
]


class Products:
    """NumPy's matrix product into two arrays in turn. A new array for each would add its page faults."""

    def __init__(self, shapes: Sequence[tuple[int, int]], dtype: np.dtype[Any]) -> None:
        self._arrays = cycle([aligned_empty((prod(map(max, shapes)),), dtype) for _ in range(2)])

    def __call__(self, left: Array, right: Array) -> Array:
        shape = (*right.shape[:-2], left.shape[0], right.shape[-1])
        result: Array = next(self._arrays)[: prod(shape)].reshape(shape)
        np.matmul(left, right, out=result)
        return result


def rotating_from_first(product: Products, factors: Sequence[Array], x: Array) -> Array:
    """One matrix product for each factor. Each moves its axis from the front to the back."""
    for factor in factors:
        x = product(x.reshape(factor.shape[1], -1).T, factor.T)
    return x


def rotating_from_last(product: Products, factors: Sequence[Array], x: Array) -> Array:
    for factor in reversed(factors):
        x = product(factor, x.reshape(-1, factor.shape[1]).T)
    return x


def batched(order: Sequence[int], product: Products, factors: Sequence[Array], x: Array) -> Array:
    """The axes stay where they are, so the factors can go in any order."""
    sizes = [factor.shape[1] for factor in factors]
    for i in order:
        if i == len(factors) - 1:
            x = product(x.reshape(-1, sizes[i]), factors[i].T)
        else:
            x = product(factors[i], x.reshape(prod(sizes[:i]), sizes[i], -1))
        sizes[i] = factors[i].shape[0]
    return x


def multiplications(shapes: Sequence[tuple[int, int]], order: tuple[int, ...]) -> int:
    sizes, total = [cols for _, cols in shapes], 0
    for i in order:
        total += prod(sizes) * shapes[i][0]
        sizes[i] = shapes[i][0]
    return total


def cheapest_order(shapes: Sequence[tuple[int, int]]) -> tuple[int, ...]:
    return min(permutations(range(len(shapes))), key=partial(multiplications, shapes))


def main() -> None:
    blas = [f"{i['internal_api']} {i['version']} ({i.get('architecture')})" for i in threadpool_info()]
    report = Report(__doc__, [f"NumPy {np.__version__} with {', '.join(blas)}, on one thread"])
    if "OPENBLAS_CORETYPE" in os.environ:
        report.note("**NumPy may not run its best kernel.** Unset OPENBLAS_CORETYPE and OPENBLAS_L2_SIZE.")
    for size, cases in (("small", SMALL), ("large", LARGE)):
        race_all(report, size, cases)


def race_all(report: Report, size: str, cases: Sequence[Sequence[tuple[int, int]]]) -> None:
    table = SpeedTable("tpcc", "NumPy", "NumPy's best chain", "speed at the vector peak")
    for dtype, c_scalar in (("float64", "double"), ("float32", "float")):
        peak, peak_operations = peak_loop(c_scalar)
        for shapes in cases:
            case = " ⊗ ".join(f"{rows}×{cols}" for rows, cols in shapes)
            if not report.wants(size, case, dtype):
                continue
            declarations = "".join(f"param A{i}[{rows}, {cols}]\n" for i, (rows, cols) in enumerate(shapes))
            race = Race(declarations + " ⊗ ".join(f"A{i}" for i in range(len(shapes))), dtype)
            race.add_kernel()
            order = cheapest_order(shapes)
            chains: dict[str, Callable[[Products, Sequence[Array], Array], Array]] = {
                "rotating, from the first": rotating_from_first,
                "rotating, from the last": rotating_from_last,
                "batched, cheapest order": partial(batched, order),
            }
            product = Products(shapes, race.x.dtype)
            for label, chain in chains.items():
                race.add_function(label, partial(chain, product, list(race.params.values()), race.x))
            times = race.run(report.seconds, peak=peak)
            best = min(chains, key=times.__getitem__)
            least = times["peak"] * 2 * multiplications(shapes, order) / peak_operations
            table.row(case, dtype, times["tpcc"], times[best], best, f"{times[best] / least:.2f}×")
    table.summarize()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
