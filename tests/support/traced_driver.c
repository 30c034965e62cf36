/* Calls each kernel on several inputs under qemu, with no C library. It reads x and the param of every call,
 * and writes y. A Cortex-M has the files "input" and "output" for that, and the others their standard streams. */
#include <stddef.h>
#include <stdint.h>

struct kernel {
    void (*init)(void *work);
    void (*call)(void *y, const void *x, const void *h, void *work);
    size_t y_bytes, x_bytes, h_bytes;
};
extern const struct kernel kernels[];
extern const int kernel_count, input_count;

#if defined(__arm__)
enum { OPEN = 1, WRITE = 5, READ = 6, EXIT = 0x20, READ_BINARY = 1, WRITE_BINARY = 5, HAS_FINISHED = 0x20026 };
static long input, output;

static long semihost(long operation, long a, long b, long c)
{
    const long block[] = {a, b, c};
    register long r0 __asm__("r0") = operation;
    register const long *r1 __asm__("r1") = block;
    __asm__ __volatile__("bkpt 0xab" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static void begin(void)
{
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* Turns the vector unit on. */
    input = semihost(OPEN, (long)"input", READ_BINARY, 5);
    output = semihost(OPEN, (long)"output", WRITE_BINARY, 6);
}

static long move(long direction, long file, void *data, long size) { return size - semihost(direction, file, (long)data, size); }
static void end(long status) { semihost(EXIT, HAS_FINISHED, status, 0); }
static void fault(void) { end(70); }

void _start(void);
__attribute__((section(".vectors"))) void (*const _vectors[])(void) = {
    (void (*)(void))0x70000000, _start, fault, fault, fault, fault, fault,
};
#else
enum { READ = 63, WRITE = 64, EXIT = 93 };
static const long input = 0, output = 1;

long system_call(long a, long b, long c, long number);
#if defined(__aarch64__)
__asm__("system_call: mov x8, x3\n svc 0\n ret");
#else
__asm__("system_call: mv a7, a3\n ecall\n ret");
#endif

static void begin(void) {}
static long move(long direction, long file, void *data, long size) { return system_call(file, (long)data, size, direction); }
static void end(long status) { system_call(status, 0, 0, EXIT); }
#endif

/* Compilers may call these for any copy or clearing. */
void *memcpy(void *to, const void *from, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((volatile char *)to)[i] = ((const char *)from)[i];
    return to;
}

void *memset(void *to, int byte, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((volatile char *)to)[i] = (char)byte;
    return to;
}

#if defined(__arm__)
void __aeabi_memclr(void *to, size_t size) { memset(to, 0, size); }
void __aeabi_memclr4(void *to, size_t size) __attribute__((alias("__aeabi_memclr")));
void __aeabi_memclr8(void *to, size_t size) __attribute__((alias("__aeabi_memclr")));
void *__aeabi_memcpy(void *to, const void *from, size_t size) __attribute__((alias("memcpy")));
void *__aeabi_memcpy4(void *to, const void *from, size_t size) __attribute__((alias("memcpy")));
void *__aeabi_memcpy8(void *to, const void *from, size_t size) __attribute__((alias("memcpy")));
void __aeabi_unwind_cpp_pr0(void) {}
void __aeabi_unwind_cpp_pr1(void) {}
#endif

/* The trace is cut at these two. */
__attribute__((noipa)) void trace_begins(void) {}
__attribute__((noipa)) void trace_ends(void) {}

static void transfer(long direction, long file, void *data, size_t size)
{
    if (size && move(direction, file, data, (long)size) != (long)size)
        end(2);
}

void _start(void)
{
    static uint64_t x[1024], y[1024], h[1024], work[1 << 16];
    begin();
    for (const struct kernel *kernel = kernels; kernel < kernels + kernel_count; kernel++) {
        kernel->init(work);
        for (int i = 0; i < input_count; i++) {
            transfer(READ, input, x, kernel->x_bytes);
            transfer(READ, input, h, kernel->h_bytes);
            trace_begins();
            kernel->call(y, x, h, work);
            trace_ends();
            transfer(WRITE, output, y, kernel->y_bytes);
        }
    }
    end(0);
}
