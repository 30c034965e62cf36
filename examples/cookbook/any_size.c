/* Reads n numbers from standard input, and prints the re and im of each bin of their spectrum.
 *
 *     tpcc compile any_size.tp -o kernel.c
 *     cc -O2 any_size.c kernel.c -lm
 */
#include <stdio.h>

#include "kernel.h"

int main(void)
{
    /* The macros are those of the largest member. */
    static double x[SPECTRUM_COLS], y[SPECTRUM_ROWS], work[SPECTRUM_WORK_BYTES / sizeof (double) + 1];
    double value;
    long n = 0;
    for (; scanf("%lf", &value) == 1; n++)
        if (n < SPECTRUM_COLS)
            x[n] = value;
    if (spectrum_init(work, n) != 0) {
        fprintf(stderr, "there is no transform of %ld points\n", n);
        return 1;
    }
    spectrum(y, x, work);
    for (size_t i = 0; i < spectrum_rows(n); i += 2)
        printf("%.17g %.17g\n", y[i], y[i + 1]);
    return 0;
}
