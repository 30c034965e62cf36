"""MDCT in single precision, against FFmpeg's av_tx."""

import os
from functools import partial
from typing import Any

import cffi

from harness.race import Race
from harness.report import Report, SpeedTable
from tpcc.errors import Error
from tpcc.runtime.cache import shared_library
from tpcc.runtime.entries import from_buffer

SIZES = 256, 480, 512, 960, 1024, 2048
SOURCE = """
#include <libavutil/avutil.h>
#include <libavutil/tx.h>
#pragma GCC visibility push(default)

static AVTXContext *context;
static av_tx_fn transform;

const char *version(void) { return av_version_info(); }

int plan(int n)
{
    const float scale = 1;
    av_tx_uninit(&context);
    return av_tx_init(&context, &transform, AV_TX_FLOAT_MDCT, 0, n, &scale, 0);
}

void repeat(void *y, void *x, size_t calls)
{
    while (calls--)
        transform(context, y, x, sizeof (float));
}
"""


def main() -> None:
    ffi = cffi.FFI()
    ffi.cdef("const char *version(void); int plan(int); void repeat(void *, void *, size_t);")
    try:
        peer: Any = ffi.dlopen(str(shared_library({"av.c": SOURCE}, ["-lavutil"])))
    except Error:
        Report(__doc__, ["Skipped: it needs Debian's libavutil-dev"])
        return
    report = Report(__doc__, [f"FFmpeg {os.fsdecode(ffi.string(peer.version()))}"])
    table = SpeedTable("tpcc", "`av_tx`")
    for n in SIZES:
        if report.wants(formula := f"MDCT({n})"):
            if peer.plan(n):
                raise SystemExit(f"av_tx has no MDCT of {n} points")
            race = Race(formula, "float32")
            race.add_kernel()
            race.add_loop("av_tx", partial(peer.repeat, from_buffer(race.y), from_buffer(race.x)))
            table.row(f"`{formula}`", "float32", *race.run(report.seconds).values())
    table.summarize()


if __name__ == "__main__":
    main()
