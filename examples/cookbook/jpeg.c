/* Reads the raw bytes of a grey image, and writes the 16-bit coefficients of its 8 x 8 blocks.
 *
 *     tpcc compile jpeg.tp --dtype float32 --x-type int8 --y-type int16 -o kernel.c
 *     cc -O2 jpeg.c kernel.c -lm
 */
#include <stdio.h>

#include "kernel.h"

int main(void)
{
    static uint8_t pixels[STRIP_COLS];
    static int8_t centred[STRIP_COLS];
    static int16_t coefficients[STRIP_ROWS];
    static float work[STRIP_WORK_BYTES / sizeof (float) + 1];
    strip_init(work);
    while (fread(pixels, sizeof pixels, 1, stdin)) {
        for (int i = 0; i < STRIP_COLS; i++)
            centred[i] = (int8_t)(pixels[i] - 128);
        strip(coefficients, centred, work);
        fwrite(coefficients, sizeof coefficients, 1, stdout);
    }
    return 0;
}
