/* MKL's complex transform through its own DFTI interface. */
#include <mkl_dfti.h>
#include <mkl_service.h>
#include <stddef.h>

#define EXPORT __attribute__((visibility("default")))

EXPORT void peer_version(char *text, int length)
{
    mkl_get_version_string(text, length);
}

EXPORT void *peer_plan(long n, int single)
{
    DFTI_DESCRIPTOR_HANDLE plan = NULL;
    MKL_LONG failed = single ? DftiCreateDescriptor(&plan, DFTI_SINGLE, DFTI_COMPLEX, 1, (MKL_LONG)n)
                             : DftiCreateDescriptor(&plan, DFTI_DOUBLE, DFTI_COMPLEX, 1, (MKL_LONG)n);
    failed = failed || DftiSetValue(plan, DFTI_PLACEMENT, DFTI_NOT_INPLACE) || DftiCommitDescriptor(plan);
    return failed ? NULL : plan;
}

EXPORT void peer_repeat(void *plan, void *y, void *x, size_t calls)
{
    while (calls--)
        DftiComputeForward((DFTI_DESCRIPTOR_HANDLE)plan, x, y);
}

EXPORT void peer_destroy(void *plan)
{
    DFTI_DESCRIPTOR_HANDLE handle = (DFTI_DESCRIPTOR_HANDLE)plan;
    DftiFreeDescriptor(&handle);
}
