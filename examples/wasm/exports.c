/* The kernel's arrays, and the functions that the page calls. */
#include "spectrum.h"

#define EXPORT(name) __attribute__((export_name(name)))

static _Alignas(16) float x[SPECTRUM_X_SCALARS], y[SPECTRUM_Y_SCALARS];
static float work[SPECTRUM_WORK_BYTES / sizeof (float) + 1];

EXPORT("length") int length(void)
{
    return SPECTRUM_COLS;
}

/* Returns where the samples go. */
EXPORT("start") float *start(void)
{
    spectrum_init(work);
    return x;
}

/* Returns the bins, as re, im pairs. */
EXPORT("transform") const float *transform(void)
{
    spectrum(y, x, work);
    return y;
}
