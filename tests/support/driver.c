/* Runs kernels in a process of their own, so that they can be emulated, sanitized, or allowed to crash.
 *
 * Each job on standard input is a `struct job`, then the size and the bytes of each plane of x, of the params
 * and of any other arguments. Each answer on standard output is the bytes of stack used, then the planes of y.
 * entry.h declares the calling convention of tpcc's runtime.
 */
#define _DEFAULT_SOURCE
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef __linux__
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>
#endif

#include "entry.h"

const tpcc_runtime_entry *tpcc_runtime_entries(void);

enum { MOST_INPUTS = 512, STACK_BYTES = 1 << 22, FILL = 0xFF, PAINT = 0xA5 };
enum placement { LEAST_ALIGNED, BEFORE_GUARD_PAGE, AFTER_GUARD_PAGE };

struct job {
    uint64_t kernel, scalar_bytes, planes, y_plane_bytes, work_bytes, inputs, in_place, prepared, placement;
};

struct buffer {
    unsigned char *data, *block;
    size_t size, block_size;
};

struct call {
    struct buffer y[2], first_y[2], nans[2], work;
    void *params[MOST_INPUTS];
    unsigned char *stack_top;
};

static struct job job;
static struct buffer inputs[MOST_INPUTS];

static void require(int holds, const char *fault)
{
    if (!holds) {
        fprintf(stderr, "%s\n", fault);
        exit(1);
    }
}

#ifdef __linux__
/* A least aligned buffer comes from malloc, where the address sanitizer watches its end. */
static struct buffer allocate(size_t size, size_t alignment)
{
    struct buffer b;
    const size_t page = (size_t)sysconf(_SC_PAGESIZE), room = (size + page - 1) / page * page;
    b.size = size;
    if (job.placement == LEAST_ALIGNED) {
        b.block = malloc(b.block_size = size + alignment);
        require(b.block != NULL, "the driver is out of memory");
        b.data = b.block + alignment;
    } else {
        b.block = mmap(NULL, b.block_size = room + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        require(b.block != MAP_FAILED && !mprotect(b.block + page, room, PROT_READ | PROT_WRITE), "no mapping");
        b.data = b.block + page + (job.placement == BEFORE_GUARD_PAGE ? room - size : 0);
    }
    memset(b.data, FILL, size);
    return b;
}

static void release(struct buffer b)
{
    if (job.placement == LEAST_ALIGNED)
        free(b.block);
    else
        munmap(b.block, b.block_size);
}
#else
/* With no pages to protect, painted margins show a stray write. */
enum { MARGIN = 256 };

static struct buffer allocate(size_t size, size_t alignment)
{
    struct buffer b;
    b.size = size;
    b.block = malloc(b.block_size = size + 2 * MARGIN);
    require(b.block != NULL, "the driver is out of memory");
    memset(b.block, PAINT, b.block_size);
    b.data = memset(b.block + MARGIN + alignment * (job.placement == LEAST_ALIGNED), FILL, size);
    return b;
}

static void release(struct buffer b)
{
    memset(b.data, PAINT, b.size);
    for (size_t i = 0; i < b.block_size; i++)
        require(b.block[i] == PAINT, "it writes outside a buffer");
    free(b.block);
}
#endif

static void *make_call(void *argument)
{
    struct call *call = argument;
    void **params = call->params;
    const tpcc_runtime_entry *entry = &tpcc_runtime_entries()[job.kernel];
    const size_t last = job.planes - 1;
#ifdef MEASURE_STACK
    call->stack_top = __builtin_dwarf_cfa();
#endif
    for (size_t i = job.planes; i < job.inputs; i++)
        params[i - job.planes] = inputs[i].data;
    entry->init(call->work.data);
    if (job.prepared)
        entry->prepare(params, call->work.data);
    /* The second round has NaNs for x, which leaves them all over the scratch. The third must equal the first. */
    for (int round = 0; round < 3; round++) {
        const struct buffer *x = job.in_place ? call->y : round == 1 ? call->nans : inputs;
        if (entry->reset && round > 0)
            entry->reset(call->work.data);
        for (size_t i = 0; i < job.planes; i++) {
            memset(call->y[i].data, FILL, call->y[i].size);
            if (job.in_place && round != 1)
                memcpy(call->y[i].data, inputs[i].data, inputs[i].size);
        }
        (job.prepared ? entry->prepared_step : entry->step)(
            call->y[0].data, call->y[last].data, x[0].data, x[last].data, params, call->work.data);
        for (size_t i = 0; i < job.planes && round == 0; i++)
            memcpy(call->first_y[i].data, call->y[i].data, job.y_plane_bytes);
    }
    for (size_t i = 0; i < job.planes; i++)
        require(!memcmp(call->first_y[i].data, call->y[i].data, job.y_plane_bytes), "y depends on an earlier call");
    return NULL;
}

static struct call new_call(void)
{
    struct call call;
    const size_t size = job.in_place && inputs[0].size > job.y_plane_bytes ? inputs[0].size : job.y_plane_bytes;
    for (size_t i = 0; i < job.planes; i++) {
        call.y[i] = allocate(size, job.scalar_bytes);
        call.first_y[i] = allocate(size, job.scalar_bytes);
        call.nans[i] = allocate(inputs[i].size, job.scalar_bytes);
    }
    call.work = allocate(job.work_bytes, 1);
    return call;
}

static void release_call(struct call *call)
{
    for (size_t i = 0; i < job.planes; i++) {
        release(call->y[i]);
        release(call->first_y[i]);
        release(call->nans[i]);
    }
    release(call->work);
}

/* Returns the bytes of stack used, where they are measured. */
static uint64_t run(struct call *call)
{
#if defined(MEASURE_STACK)
    static _Alignas(4096) unsigned char stack[STACK_BYTES];
    unsigned char *lowest = memset(stack, PAINT, sizeof stack);
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, sizeof stack);
    require(!pthread_create(&thread, &attributes, make_call, call) && !pthread_join(thread, NULL), "no thread");
    while (*lowest == PAINT)
        lowest++;
    return (uint64_t)(call->stack_top - lowest);
#elif defined(TWO_CALLERS)
    struct call other = new_call();
    pthread_t thread;
    require(!pthread_create(&thread, NULL, make_call, &other), "no thread");
    make_call(call);
    pthread_join(thread, NULL);
    release_call(&other);
    return 0;
#else
    make_call(call);
    return 0;
#endif
}

int main(void)
{
    static unsigned char *originals[MOST_INPUTS];
    while (fread(&job, sizeof job, 1, stdin)) {
        require(job.inputs <= MOST_INPUTS, "too many params for the driver");
        for (size_t i = 0; i < job.inputs; i++) {
            uint64_t size;
            require(fread(&size, sizeof size, 1, stdin), "a job is cut short");
            inputs[i] = allocate(size, job.scalar_bytes);
            require(fread(inputs[i].data, size, 1, stdin), "a job is cut short");
            originals[i] = memcpy(malloc(size), inputs[i].data, size);
        }
        struct call call = new_call();
        const uint64_t stack_used = run(&call);
        for (size_t i = 0; i < job.inputs; i++) {
            require(!memcmp(originals[i], inputs[i].data, inputs[i].size), "x or a param was changed");
            free(originals[i]);
            release(inputs[i]);
        }
        fwrite(&stack_used, sizeof stack_used, 1, stdout);
        for (size_t i = 0; i < job.planes; i++)
            fwrite(call.y[i].data, job.y_plane_bytes, 1, stdout);
        release_call(&call);
        fflush(stdout);
    }
    return 0;
}
