/* Calls one of IPP's transforms in a loop. They share three signatures, but for the types of their pointers. */
#include <ipp.h>
#include <stddef.h>

#define EXPORT __attribute__((visibility("default")))

typedef struct {
    const char *x;
    char *y;
    size_t count, x_bytes, y_bytes; /* Of the batch, and of one transform in it. */
} Batch;

/* A single transform has no inner loop, whose cost would show at small sizes. */
#define REPEAT(call)                                                                  \
    const char *x = batch.x;                                                          \
    char *y = batch.y;                                                                \
    if (batch.count == 1)                                                             \
        while (calls--)                                                               \
            call;                                                                     \
    else                                                                              \
        for (; calls--; x = batch.x, y = batch.y)                                     \
            for (size_t i = batch.count; i--; x += batch.x_bytes, y += batch.y_bytes) \
                call

EXPORT void peer_signal(size_t calls, Batch batch, IppStatus (*f)(const void *, void *, void *, void *),
                        void *spec, void *work)
{
    REPEAT(f(x, y, spec, work));
}

EXPORT void peer_image(size_t calls, Batch batch, IppStatus (*f)(const void *, int, void *, int, void *, void *),
                       void *spec, void *work, int row_bytes)
{
    REPEAT(f(x, row_bytes, y, row_bytes, spec, work));
}

EXPORT void peer_block(size_t calls, Batch batch, IppStatus (*f)(const void *, void *))
{
    REPEAT(f(x, y));
}

/* Each call goes on from the delay line that the last one left. */
EXPORT void peer_filter(size_t calls, Batch batch,
                        IppStatus (*f)(const void *, void *, int, void *, const void *, void *, void *), int count,
                        void *spec, void *work, void *first_line, void *second_line)
{
    void *lines[2] = {first_line, second_line};
    for (size_t i = 0; i < calls; i++)
        f(batch.x, batch.y, count, spec, lines[i % 2], lines[1 - i % 2], work);
}

/* Left to itself, IPP may take narrower code on a CPU that is not Intel's. All the
 * features that came after AVX2 have higher bits. */
EXPORT void peer_start(int only_avx2)
{
    Ipp64u features = 0;
    ippGetCpuFeatures(&features, NULL);
    ippSetCpuFeatures(only_avx2 ? features & (ippCPUID_AVX512F - 1) : features);
}

EXPORT const char *peer_name(int of_images)
{
    return (of_images ? ippiGetLibVersion() : ippsGetLibVersion())->Name;
}

EXPORT const char *peer_version(void)
{
    return ippsGetLibVersion()->Version;
}
