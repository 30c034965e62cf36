/* Calls families over a range, as the standard input asks, and writes the results to the standard output.
 * range_calls.py writes the requests. It also defines SCALAR, and lists the families in FAMILIES.
 *
 * WITH_THREADS      repeats each batch on several threads, which share `work`
 * MEASURE_STACK     fails if init and the call take more than this many bytes of stack
 * IN_STATIC_ARRAY   `work` is an array of this many scalars
 * SCRAMBLED         kernels.c has a function `scramble`, which changes the planner's costs
 */
#include "kernels.c"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#if defined(WITH_THREADS) || defined(MEASURE_STACK)
#include <pthread.h>
#endif

enum { FILL = 0xFF, THREADS = 3 };
/* Values of `count` that ask for no batch. */
enum { ONE_CALL = -1, ONLY_SIZES = -2 };

typedef struct {
    int64_t family, n, count, seed;
    int64_t y_step, x_step, y_stride, x_stride;
    int64_t y_first, x_first;     /* The scalars before the first vector. */
    int64_t y_scalars, x_scalars; /* y is x if it has no scalars. */
} request;

typedef struct {
    size_t (*work_bytes)(long), (*rows)(long), (*cols)(long);
    int (*init)(void *, long);
    void (*call)(SCALAR *, const SCALAR *, void *);
    void (*batch)(SCALAR *, const SCALAR *, size_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, void *);
    void (*shared_batch)(
        SCALAR *, const SCALAR *, size_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, ptrdiff_t, const void *, void *);
} family;

static const family families[] = {FAMILIES};
static request r;
static const family *f;

static void require(int condition, const char *complaint)
{
    if (condition) return;
    fprintf(stderr, "k%d, n = %ld, seed %ld: %s\n", (int)r.family, (long)r.n, (long)r.seed, complaint);
    exit(1);
}

/* ---- Blocks of exactly their size, filled with NaNs, at a chosen distance from an aligned address ---- */

#if defined(__has_feature)
#if __has_feature(memory_sanitizer)
#include <sanitizer/msan_interface.h>
#define TRACKS_UNSET_BYTES
#endif
#endif

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#define CLOSE ASAN_POISON_MEMORY_REGION
#define OPEN ASAN_UNPOISON_MEMORY_REGION
#else
#define CLOSE(start, bytes) ((void)0)
#define OPEN(start, bytes) ((void)0)
#endif

enum { MARGIN = 512 };

typedef struct {
    unsigned char *whole, *data;
    size_t bytes;
} block;

static block taken(size_t bytes, size_t skew)
{
    block b = {malloc(bytes + 2 * MARGIN), NULL, bytes};
    require(b.whole != NULL, "out of memory");
    memset(b.whole, FILL, bytes + 2 * MARGIN);
    b.data = b.whole + MARGIN - ((uintptr_t)b.whole + MARGIN - skew) % 64;
    CLOSE(b.whole, (size_t)(b.data - b.whole));
    CLOSE(b.data + bytes, (size_t)(b.whole + 2 * MARGIN - b.data));
    return b;
}

static void release(block b)
{
    OPEN(b.whole, b.bytes + 2 * MARGIN);
    for (unsigned char *at = b.whole; at < b.data; at++) require(*at == FILL, "a write before a block");
    for (unsigned char *at = b.data + b.bytes; at < b.whole + b.bytes + 2 * MARGIN; at++)
        require(*at == FILL, "a write past a block");
    free(b.whole);
}

/* ---- One request ---- */

typedef struct {
    block y, x, scratch;
    void *work;
} arguments;

/* Each round has other alignments. In the first, x and y are aligned. */
static arguments prepared(const void *input, void *work, int round)
{
    const size_t skew = (size_t)(round * (1 + r.seed % 7)) * sizeof(SCALAR) % 64;
    arguments a = {.work = work};
    a.x = taken((size_t)r.x_scalars * sizeof(SCALAR), 3 * skew % 64);
    a.y = r.y_scalars ? taken((size_t)r.y_scalars * sizeof(SCALAR), skew) : a.x;
    memcpy(a.x.data, input, a.x.bytes);
    return a;
}

static void *run(void *given)
{
    const arguments *a = given;
    SCALAR *y = (SCALAR *)(void *)a->y.data + r.y_first;
    const SCALAR *x = (SCALAR *)(void *)a->x.data + r.x_first;
    const ptrdiff_t y_step = (ptrdiff_t)r.y_step, y_stride = (ptrdiff_t)r.y_stride;
    const ptrdiff_t x_step = (ptrdiff_t)r.x_step, x_stride = (ptrdiff_t)r.x_stride;
    if (r.count == ONE_CALL)
        f->call(y, x, a->work);
    else if (a->scratch.data)
        f->shared_batch(y, x, (size_t)r.count, y_step, x_step, y_stride, x_stride, a->work, a->scratch.data);
    else
        f->batch(y, x, (size_t)r.count, y_step, x_step, y_stride, x_stride, a->work);
    return NULL;
}

static void finish(arguments a, const void *input, const void *first_y)
{
    require(!memcmp(a.y.data, first_y, a.y.bytes), "another call gives other bits");
    if (r.y_scalars) {
        require(!memcmp(a.x.data, input, a.x.bytes), "x has changed");
        release(a.y);
    }
    release(a.x);
    if (a.scratch.data) release(a.scratch);
}

static void *init_and_run(void *given)
{
    const arguments *a = given;
    require(f->init(a->work, (long)r.n) == 0, "init fails");
    run(given);
    return __builtin_frame_address(0);
}

static void first_run(arguments *a)
{
#ifdef MEASURE_STACK
    static _Alignas(4096) unsigned char stack[1 << 18];
    unsigned char *lowest = memset(stack, FILL, sizeof stack);
    pthread_attr_t attributes;
    pthread_t thread;
    void *top;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, sizeof stack);
    require(!pthread_create(&thread, &attributes, init_and_run, a), "no thread");
    pthread_join(thread, &top);
    while (*lowest == FILL) lowest++;
    require((unsigned char *)top - lowest <= MEASURE_STACK, "too much stack");
#else
    init_and_run(a);
#endif
}

/* With scratch of its own, a batch only reads `work`. */
static void share_work(const void *input, void *work, size_t work_bytes, const void *first_y)
{
    arguments each[THREADS];
    void *before = memcpy(malloc(work_bytes), work, work_bytes);
    for (int i = 0; i < THREADS; i++) {
        each[i] = prepared(input, work, i);
        each[i].scratch = taken(work_bytes, (size_t)i);
    }
#ifdef WITH_THREADS
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) require(!pthread_create(threads + i, NULL, run, each + i), "no thread");
    for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
#else
    for (int i = 0; i < THREADS; i++) run(each + i);
#endif
    for (int i = 0; i < THREADS; i++) finish(each[i], input, first_y);
    require(!memcmp(before, work, work_bytes), "a batch with its own scratch writes to work");
    free(before);
}

static void compute(void)
{
    const size_t input_bytes = (size_t)r.x_scalars * sizeof(SCALAR), work_bytes = f->work_bytes((long)r.n);
    void *input = malloc(input_bytes);
    require(input && fread(input, 1, input_bytes, stdin) == input_bytes, "no input");
#ifdef IN_STATIC_ARRAY
    static SCALAR work[IN_STATIC_ARRAY];
    require(work_bytes <= sizeof work, "the array is too short");
    for (size_t i = 0; i < work_bytes / sizeof *work; i++) work[i] = (SCALAR)i;
#else
    const block area = taken(work_bytes, (size_t)r.seed % 64);
    void *work = area.data;
#endif
#ifdef TRACKS_UNSET_BYTES
    __msan_poison(work, work_bytes);
#endif
    arguments first = prepared(input, work, 0);
    first_run(&first);
    fwrite(first.y.data, 1, first.y.bytes, stdout);

    /* The scratch holds the first call's values. With an odd seed, `work` first serves another size. */
    const long other = (long)(r.n - 1 - r.seed % r.n);
    if (r.seed % 2 && f->work_bytes(other) <= work_bytes) {
        f->init(work, other);
        f->init(work, (long)r.n);
    }
    require(f->init(work, 0) == -1, "init takes 0");
    arguments second = prepared(input, work, 1);
    run(&second);
    finish(second, input, first.y.data);
#ifndef TRACKS_UNSET_BYTES
    if (r.count != ONE_CALL) share_work(input, work, work_bytes, first.y.data);
#endif
    finish(first, input, first.y.data);
#ifndef IN_STATIC_ARRAY
    release(area);
#endif
    free(input);
}

/* Outside the range, init must not touch `work`. */
static void tell_sizes(void)
{
    const long n = (long)r.n;
    const int64_t sizes[] = {(int64_t)f->work_bytes(n), (int64_t)f->rows(n), (int64_t)f->cols(n)};
    require(sizes[0] || f->init(NULL, n) == -1, "init takes a size that needs no work");
    fwrite(sizes, 1, sizeof sizes, stdout);
}

int main(void)
{
    while (fread(&r, sizeof r, 1, stdin)) {
        f = families + r.family;
#ifdef SCRAMBLED
        scramble((uint32_t)r.seed);
#endif
        if (r.count == ONLY_SIZES)
            tell_sizes();
        else
            compute();
    }
    return 0;
}
