/* A cyclic convolution as a user of FFTW writes it: forward, the product with a stored spectrum, inverse. */
#include <fftw3.h>
#include <stdlib.h>

#define EXPORT __attribute__((visibility("default")))

typedef struct {
    X(plan) forward, inverse;
    X(complex) *bins, *spectrum;
    int count;
} Filter;

EXPORT void filter_destroy(Filter *filter)
{
    X(destroy_plan)(filter->forward);
    X(destroy_plan)(filter->inverse);
    X(free)(filter->bins);
    X(free)(filter->spectrum);
    free(filter);
}

/* `spectrum` already holds the inverse's 1/n. */
EXPORT Filter *filter_plan(int n, int is_real, const REAL *spectrum, void *y, void *x, const char *wisdom)
{
    Filter *filter = malloc(sizeof *filter);
    const unsigned keep = FFTW_MEASURE | FFTW_PRESERVE_INPUT, destroy = FFTW_MEASURE | FFTW_DESTROY_INPUT;
    X(import_wisdom_from_filename)(wisdom);
    filter->count = is_real ? n / 2 + 1 : n;
    filter->bins = X(alloc_complex)(filter->count);
    filter->spectrum = X(alloc_complex)(filter->count);
    for (int i = 0; i < 2 * filter->count; i++)
        ((REAL *)filter->spectrum)[i] = spectrum[i];
    if (is_real) {
        filter->forward = X(plan_dft_r2c_1d)(n, x, filter->bins, keep);
        filter->inverse = X(plan_dft_c2r_1d)(n, filter->bins, y, destroy);
    } else {
        filter->forward = X(plan_dft_1d)(n, x, filter->bins, FFTW_FORWARD, keep);
        filter->inverse = X(plan_dft_1d)(n, filter->bins, y, FFTW_BACKWARD, destroy);
    }
    X(export_wisdom_to_filename)(wisdom);
    return filter;
}

static void multiply(REAL *restrict a, const REAL *restrict b, size_t count)
{
    for (size_t i = 0; i < 2 * count; i += 2) {
        const REAL re = a[i] * b[i] - a[i + 1] * b[i + 1], im = a[i] * b[i + 1] + a[i + 1] * b[i];
        a[i] = re;
        a[i + 1] = im;
    }
}

EXPORT void filter_repeat(const Filter *filter, size_t calls)
{
    while (calls--) {
        X(execute)(filter->forward);
        multiply((REAL *)filter->bins, (const REAL *)filter->spectrum, filter->count);
        X(execute)(filter->inverse);
    }
}
