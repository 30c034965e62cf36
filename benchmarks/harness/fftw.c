/* FFTW in the precision that X() and REAL name, behind functions that are the same for both. */
#include <fftw3.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))

enum { FORWARD, BACKWARD, FROM_REAL, TO_REAL, TRIGONOMETRIC };

#ifdef ONLY_AVX2
/* Takes the place of FFTW's own test, so that its planner never sees the AVX-512 codelets. */
int X(have_simd_avx512)(void)
{
    return 0;
}
#endif

EXPORT const char *peer_version(void)
{
    return X(version);
}

EXPORT void peer_start(const char *wisdom)
{
    X(init_threads)();
    X(import_wisdom_from_filename)(wisdom);
}

EXPORT void peer_save(const char *wisdom)
{
    X(export_wisdom_to_filename)(wisdom);
}

/* `axes` and `loops` hold triples of a length, an input stride and an output stride. */
EXPORT void *peer_plan(int family, int rank, const int *axes, int loop_rank, const int *loops,
                       const int *kinds, void *y, void *x, int threads, double seconds, unsigned flags)
{
    const X(iodim) *a = (const X(iodim) *)axes, *b = (const X(iodim) *)loops;
    X(plan_with_nthreads)(threads);
    X(set_timelimit)(seconds);
    switch (family) {
    case FORWARD:
    case BACKWARD:
        return X(plan_guru_dft)(rank, a, loop_rank, b, x, y, family == FORWARD ? FFTW_FORWARD : FFTW_BACKWARD, flags);
    case FROM_REAL:
        return X(plan_guru_dft_r2c)(rank, a, loop_rank, b, x, y, flags);
    case TO_REAL:
        return X(plan_guru_dft_c2r)(rank, a, loop_rank, b, x, y, flags);
    default:
        return X(plan_guru_r2r)(rank, a, loop_rank, b, x, y, (const X(r2r_kind) *)kinds, flags);
    }
}

/* Makes and destroys an estimated plan for one vector. FFTW first forgets its wisdom, which would spare it the
 * search. Call peer_start afterwards, to get the wisdom back. */
EXPORT void peer_estimate(int n, int is_real, void *y, void *x, size_t calls)
{
    X(plan_with_nthreads)(1);
    while (calls--) {
        X(forget_wisdom)();
        X(destroy_plan)(is_real ? X(plan_dft_r2c_1d)(n, x, y, FFTW_ESTIMATE)
                                : X(plan_dft_1d)(n, x, y, FFTW_FORWARD, FFTW_ESTIMATE));
    }
}

EXPORT void peer_destroy(void *plan)
{
    X(destroy_plan)(plan);
}

EXPORT void peer_repeat(void *plan, void *input, const void *x, size_t bytes, size_t calls)
{
    while (calls--) {
        if (input != x)
            memcpy(input, x, bytes);
        X(execute)(plan);
    }
}

static void multiply(REAL *restrict a, const REAL *restrict b, size_t count)
{
    for (size_t i = 0; i < 2 * count; i += 2) {
        const REAL re = a[i] * b[i] - a[i + 1] * b[i + 1], im = a[i] * b[i + 1] + a[i + 1] * b[i];
        a[i] = re;
        a[i + 1] = im;
    }
}

/* A cyclic convolution as a user of FFTW writes it. `spectrum` already holds the inverse's 1/n. */
EXPORT void peer_filter(void *forward, void *inverse, void *bins, const void *spectrum, size_t count, size_t calls)
{
    while (calls--) {
        X(execute)(forward);
        multiply(bins, spectrum, count);
        X(execute)(inverse);
    }
}

static void accumulate(REAL *restrict sum, const REAL *restrict a, const REAL *restrict b, size_t pitch)
{
    for (size_t i = 0; i < pitch; i++) {
        sum[i] += a[i] * b[i] - a[pitch + i] * b[pitch + i];
        sum[pitch + i] += a[i] * b[pitch + i] + a[pitch + i] * b[i];
    }
}

/* A uniformly partitioned filter. The plans go from `window` to `bins`, and from there to `result`. A spectrum is
 * `pitch` real parts and then as many imaginary ones, which is what vectorizes best. Those of the taps hold the
 * inverse's scale. `line` has room for the spectra of `parts` windows and for their sum.
 * It returns the place of the next window in the line. */
EXPORT size_t peer_partitioned(void *forward, void *inverse, REAL *window, REAL *bins, const REAL *result,
                               const REAL *taps, REAL *line, REAL *y, const REAL *x, size_t block, size_t pitch,
                               size_t parts, size_t next, size_t calls)
{
    REAL *sum = line + 2 * pitch * parts;
    for (; calls--; next = next ? next - 1 : parts - 1) {
        memcpy(window, window + block, block * sizeof *x);
        memcpy(window + block, x, block * sizeof *x);
        X(execute)(forward);
        for (size_t i = 0; i <= block; i++)
            line[2 * pitch * next + i] = bins[2 * i], line[2 * pitch * next + pitch + i] = bins[2 * i + 1];
        memset(sum, 0, 2 * pitch * sizeof *sum);
        for (size_t p = 0, slot = next; p < parts; p++, slot = slot + 1 < parts ? slot + 1 : 0)
            accumulate(sum, taps + 2 * pitch * p, line + 2 * pitch * slot, pitch);
        for (size_t i = 0; i <= block; i++)
            bins[2 * i] = sum[i], bins[2 * i + 1] = sum[pitch + i];
        X(execute)(inverse);
        memcpy(y, result + block, block * sizeof *y);
    }
    return next;
}
