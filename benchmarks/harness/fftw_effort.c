/* One complex FFTW plan at a chosen effort, made from the given wisdom and no other. */
#include <fftw3.h>

#define EXPORT __attribute__((visibility("default")))

/* Wisdom from a PATIENT plan would also answer a request for MEASURE, so each plan starts afresh. */
EXPORT void *effort_plan(int n, void *y, void *x, double patience, const char *known, const char *learned)
{
    X(plan) plan;
    X(init_threads)();
    X(plan_with_nthreads)(1);
    X(forget_wisdom)();
    X(import_wisdom_from_filename)(known);
    X(set_timelimit)(patience > 0 ? patience : FFTW_NO_TIMELIMIT);
    plan = X(plan_dft_1d)(n, x, y, FFTW_FORWARD, (patience > 0 ? FFTW_PATIENT : FFTW_MEASURE) | FFTW_PRESERVE_INPUT);
    X(set_timelimit)(FFTW_NO_TIMELIMIT);
    X(export_wisdom_to_filename)(learned);
    return plan;
}

EXPORT void effort_repeat(void *plan, size_t calls)
{
    while (calls--)
        X(execute)((X(plan))plan);
}

EXPORT void effort_destroy(void *plan)
{
    X(destroy_plan)((X(plan))plan);
}
