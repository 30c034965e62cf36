#ifndef PEAK_H
#define PEAK_H

#include <stdint.h>

void peak_init(void);

/* Bin k is k/256 of the sample rate. A tone of amplitude a on a bin has the power (a/2)^2. */
int peak_bin(const int16_t samples[256], uint32_t *power);

#endif
