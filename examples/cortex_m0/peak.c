/* Finds the strongest tone in 256 samples, with integers only. */
#include "peak.h"

#include "spectrum.h"

static int16_t work[SPECTRUM_WORK_BYTES / sizeof (int16_t) + 1];

void peak_init(void)
{
    spectrum_init(work);
}

int peak_bin(const int16_t samples[256], uint32_t *power)
{
    static int16_t bins[SPECTRUM_Y_SCALARS];
    int best = 0;

    spectrum(bins, samples, work);
    *power = 0;
    for (int k = 0; k < SPECTRUM_Y_SCALARS / 2; k++) {
        const int32_t re = bins[2 * k], im = bins[2 * k + 1];
        const uint32_t here = (uint32_t)(re * re) + (uint32_t)(im * im);
        if (here > *power)
            *power = here, best = k;
    }
    return best;
}
