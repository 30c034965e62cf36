"""Wavelet transforms written with Down and Circulant, against plain C loops.

The loops have restrict pointers and constant taps, and wrap around only outside their main loop. They are
built with `-O3 -march=native`, or with `-O3 -march=haswell` for `--target avx2`. A ratio is tpcc's time over
the loop's.
"""

import argparse
from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np

from harness.race import Race
from harness.report import Report, Table
from tpcc.runtime.timing import duration_text

MARCH = {"native": "native", "avx2": "haswell"}
C_TYPES = {"float32": "float", "float64": "double"}

FILTERS = """
C(taps, n) = Circulant(apply(I(n, len(taps)), taps))
W(n) = vstack(Down(n, 2) * C(h, n), Down(n, 2) * C(g, n))
levels(n, k) = if k == 0 then I(n)
    else vstack(levels(n/2, k - 1) * Down(n, 2) * C(h, n), Down(n, 2) * C(g, n))
"""

LOOPS = """
#include <stddef.h>
#define KERNEL_WORK_BYTES {work_bytes}
typedef {real} real;
enum {{ N = {n}, TAPS = {taps} }};
{constants}
#define INLINE static inline __attribute__((always_inline))
#define EACH_TAP(step) _Pragma("GCC unroll 128") for (int k = 0; k < TAPS; k += step)
#define FILTERS const real *restrict h, const real *restrict g

/* Keeps every `down`-th result of each filter, and stores them `step` apart. */
INLINE void split(real *restrict lo, real *restrict hi, const real *restrict x, FILTERS,
                  int n, int down, int step)
{{
    const int edge = (TAPS + down - 2) / down;
    for (int i = 0; i < edge; i++) {{
        real a = 0, b = 0;
        EACH_TAP(1) {{
            const real v = x[down * i - k + (down * i < k ? n : 0)];
            a += h[k] * v, b += g[k] * v;
        }}
        lo[step * i] = a, hi[step * i] = b;
    }}
    for (ptrdiff_t i = edge; i < n / down; i++) {{
        real a = h[0] * x[down * i], b = g[0] * x[down * i];
        EACH_TAP(1) if (k) a += h[k] * x[down * i - k], b += g[k] * x[down * i - k];
        lo[step * i] = a, hi[step * i] = b;
    }}
}}

INLINE void merge(real *restrict y, const real *restrict lo, const real *restrict hi, FILTERS, int m)
{{
    const int edge = m - TAPS / 2;
    for (ptrdiff_t i = 0; i < edge; i++) {{
        real even = h[0] * lo[i] + g[0] * hi[i], odd = h[1] * lo[i + 1] + g[1] * hi[i + 1];
        EACH_TAP(2) if (k) {{
            even += h[k] * lo[i + k / 2], even += g[k] * hi[i + k / 2];
            odd += h[k + 1] * lo[i + k / 2 + 1], odd += g[k + 1] * hi[i + k / 2 + 1];
        }}
        y[2 * i] = even, y[2 * i + 1] = odd;
    }}
    for (int i = edge; i < m; i++) {{
        real even = 0, odd = 0;
        EACH_TAP(2) {{
            const int p = i + k / 2 < m ? i + k / 2 : i + k / 2 - m, q = p + 1 < m ? p + 1 : 0;
            even += h[k] * lo[p] + g[k] * hi[p], odd += h[k + 1] * lo[q] + g[k + 1] * hi[q];
        }}
        y[2 * i] = even, y[2 * i + 1] = odd;
    }}
}}

/* One row of each half of an N x N result. */
INLINE void split_columns(real *restrict lo, real *restrict hi, const real *restrict x, FILTERS, int i)
{{
    const real *rows[TAPS];
    EACH_TAP(1) rows[k] = x + N * (2 * i - k + (2 * i < k ? N : 0));
    for (ptrdiff_t j = 0; j < N; j++) {{
        real a = h[0] * rows[0][j], b = g[0] * rows[0][j];
        EACH_TAP(1) if (k) a += h[k] * rows[k][j], b += g[k] * rows[k][j];
        lo[j] = a, hi[j] = b;
    }}
}}

void kernel_init(void *work) {{ (void)work; }}

void kernel(real *restrict y, const real *restrict x, {params}void *work)
{{
    real *restrict t = work;
    {body}
}}
"""

ONE_LEVEL = "split(y, y + N / 2, x, h, g, N, 2, 1);"
KINDS = {
    "one level": ("W({n})", ONE_LEVEL),
    "params": ("W({n})", ONE_LEVEL),
    "inverse": ("transpose(W({n}))", "merge(y, x, x + N / 2, h, g, N / 2);"),
    "interleaved": ("L({n}, {n}/2) * W({n})", "split(y, y + 1, x, h, g, N, 2, 2);"),
    "Down(n, 3)": (
        "(I(2) ⊗ Down({n}, 3)) * vstack(C(h, {n}), C(g, {n}))",
        "split(y, y + N / 3, x, h, g, N, 3, 1);",
    ),
    "4 levels": (
        "levels({n}, 4)",
        """split(t, y + N / 2, x, h, g, N, 2, 1);
        split(t + N / 2, y + N / 4, t, h, g, N / 2, 2, 1);
        split(t, y + N / 8, t + N / 2, h, g, N / 4, 2, 1);
        split(y, y + N / 16, t, h, g, N / 8, 2, 1);""",
    ),
    "2-D": (
        "W({n}) ⊗ W({n})",
        """for (int i = 0; i < N; i++) split(t + N * i, t + N * i + N / 2, x + N * i, h, g, N, 2, 1);
        for (int i = 0; i < N / 2; i++) split_columns(y + N * i, y + N * (N / 2 + i), t, h, g, i);""",
    ),
}


class Case(NamedTuple):
    kind: str
    n: int
    taps: int


def cases() -> Iterator[Case]:
    yield from (Case("one level", 4096, taps) for taps in (2, 4, 8, 20, 40))
    yield from (Case("one level", n, taps) for n in (64, 1000, 2**20) for taps in (4, 20))
    for kind in ("params", "inverse", "interleaved", "Down(n, 3)", "4 levels", "2-D"):
        n = {"Down(n, 3)": 3072, "2-D": 256}.get(kind, 4096)
        yield from (Case(kind, n, taps) for taps in (4, 20))


def daubechies(taps: int) -> list[float]:
    """The low-pass filter of minimum phase, from the roots of Daubechies's polynomial."""
    moments = taps // 2
    zeros = [-1.0] * moments
    for y in np.roots([comb(moments - 1 + k, k) for k in reversed(range(moments))]):
        zeros.append(min(np.roots([1, 4 * y - 2, 1]), key=abs))
    low = np.poly(zeros).real
    return [float(tap) for tap in low * np.sqrt(2) / low.sum()]


def race_for(case: Case, dtype: str, target: str) -> Race:
    kind, n, taps = case
    formula, body = KINDS[kind]
    h = daubechies(taps)
    lists = {"h": h, "g": [(-1) ** k * tap for k, tap in enumerate(reversed(h))]}
    if kind == "params":
        declarations, constants, params = f"param h[{taps}]; param g[{taps}]", "", "FILTERS, "
    else:
        declarations, params = "; ".join(f"{name} = {values}" for name, values in lists.items()), ""
        arrays = (f"{name}[] = {{{str(values)[1:-1]}}}" for name, values in lists.items())
        constants = f"static const real {', '.join(arrays)};"
    race = Race(declarations + FILTERS + formula.format(n=n), dtype)
    race.add_kernel(target=target)
    source = LOOPS.format(
        work_bytes=race.x.nbytes,
        real=C_TYPES[dtype],
        n=n,
        taps=taps,
        constants=constants,
        params=params,
        body=body,
    )
    race.add_source("loop", source, flags=["-O3", f"-march={MARCH[target]}", "-ffp-contract=fast"])
    return race


def main() -> None:
    options = argparse.ArgumentParser(add_help=False)
    options.add_argument("--target", choices=MARCH, default="native")
    report = Report(__doc__, own_options=[options])
    table = Table("case", "n", "taps", "dtype", "tpcc", "the loop", "ratio")
    for case in cases():
        for dtype in C_TYPES:
            if report.wants(case.kind, f"n={case.n}", f"taps={case.taps}", dtype):
                ours, theirs = race_for(case, dtype, report.arguments.target).run(report.seconds).values()
                table.row(*case, dtype, duration_text(ours), duration_text(theirs), f"{ours / theirs:.2f}")
    print()


if __name__ == "__main__":
    main()
