/* Resamples raw 16-bit sound from standard input to standard output.
 *
 *     tpcc compile resample.tp --dtype float32 --x-type int16 --y-type int16 -o kernel.c
 *     cc -O2 resample.c kernel.c -lm
 */
#include <stdio.h>
#include <string.h>

#include "kernel.h"

int main(void)
{
    static int16_t x[RESAMPLE_COLS], y[RESAMPLE_ROWS];
    static float work[RESAMPLE_WORK_BYTES / sizeof (float) + 1];
    size_t count;
    resample_init(work);
    while ((count = fread(x, sizeof *x, RESAMPLE_COLS, stdin)) > 0) {
        memset(x + count, 0, (RESAMPLE_COLS - count) * sizeof *x);
        resample(y, x, work);
        fwrite(y, sizeof *y, count * RESAMPLE_ROWS / RESAMPLE_COLS, stdout);
    }
    return 0;
}
