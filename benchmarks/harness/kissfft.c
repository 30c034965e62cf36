/* KissFFT's single-precision transform in a loop. */
#include <kissfft/kiss_fft.h>

#define EXPORT __attribute__((visibility("default")))

EXPORT void *peer_plan(int n)
{
    return kiss_fft_alloc(n, 0, NULL, NULL);
}

EXPORT void peer_repeat(void *plan, void *y, const void *x, size_t calls)
{
    while (calls--)
        kiss_fft((kiss_fft_cfg)plan, (const kiss_fft_cpx *)x, (kiss_fft_cpx *)y);
}
