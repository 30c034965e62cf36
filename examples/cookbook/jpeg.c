/* Reads the raw bytes of a grey image, and writes the 16-bit coefficients of its 8 x 8 blocks.
 *
 *     tpcc compile jpeg.tp --dtype float32 --x-type uint8 --y-type int16 -o kernel.c
 *     cc -O2 jpeg.c kernel.c -lm
 */
#include <stdio.h>

#include "kernel.h"

int main(void)
{
    static uint8_t pixels[STRIP_COLS];
    static int16_t coefficients[STRIP_ROWS];
    static float work[STRIP_WORK_BYTES / sizeof (float) + 1];
    strip_init(work);
    while (fread(pixels, sizeof pixels, 1, stdin)) {
        strip(coefficients, pixels, work);
        /* JPEG first takes 128 from each pixel, which changes only the first coefficient. */
        for (int i = 0; i < STRIP_ROWS; i += 64)
            coefficients[i] -= 8 * 128;
        fwrite(coefficients, sizeof coefficients, 1, stdout);
    }
    return 0;
}
