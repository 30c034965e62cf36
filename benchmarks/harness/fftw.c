/* FFTW in the precision that X() names, behind functions that are the same for both. */
#include <fftw3.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))

enum { COMPLEX, FROM_REAL, TO_REAL, TRIGONOMETRIC };

EXPORT const char *peer_start(const char *wisdom)
{
    X(init_threads)();
    X(import_wisdom_from_filename)(wisdom);
    return X(version);
}

EXPORT int peer_save(const char *wisdom)
{
    return X(export_wisdom_to_filename)(wisdom);
}

/* `axes` and `loops` hold triples of a length, an input stride and an output stride. */
EXPORT void *peer_plan(int family, int rank, const int *axes, int loop_rank, const int *loops,
                       const int *kinds, void *y, void *x, int threads, int preserve_x)
{
    const X(iodim) *a = (const X(iodim) *)axes, *b = (const X(iodim) *)loops;
    const unsigned flags = FFTW_MEASURE | (preserve_x ? FFTW_PRESERVE_INPUT : FFTW_DESTROY_INPUT);
    X(plan_with_nthreads)(threads);
    switch (family) {
    case COMPLEX:
        return X(plan_guru_dft)(rank, a, loop_rank, b, x, y, kinds[0], flags);
    case FROM_REAL:
        return X(plan_guru_dft_r2c)(rank, a, loop_rank, b, x, y, flags);
    case TO_REAL:
        return X(plan_guru_dft_c2r)(rank, a, loop_rank, b, x, y, flags);
    default:
        return X(plan_guru_r2r)(rank, a, loop_rank, b, (REAL *)x, (REAL *)y, (const X(r2r_kind) *)kinds, flags);
    }
}

EXPORT void peer_repeat(void *plan, void *input, const void *x, size_t bytes, size_t calls)
{
    while (calls--) {
        if (input != x)
            memcpy(input, x, bytes);
        X(execute)((X(plan))plan);
    }
}

EXPORT void peer_destroy(void *plan)
{
    X(destroy_plan)((X(plan))plan);
}
