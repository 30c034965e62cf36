/* Runs the firmware's code on this machine: prints the peak of each 256 samples on standard input. */
#include <stdio.h>

#include "peak.h"

int main(void)
{
    int16_t samples[256];
    uint32_t power;

    peak_init();
    while (fread(samples, sizeof samples, 1, stdin) == 1) {
        const int bin = peak_bin(samples, &power);
        printf("bin %d, power %lu\n", bin, (unsigned long)power);
    }
    return 0;
}
