/* A program for FFTW, in C that is also C++. Its argument names a check, and it exits with 0 if that holds.
 * Link it with -Wl,--wrap= for malloc, calloc and posix_memalign. */
#include <fftw3.h>
#include <math.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

enum { ROWS = 12, COLS = 30, BINS = COLS / 2 + 1, LONG = 1000, THREADS = 4 };

/* While this is not negative, only so many more allocations succeed. */
static long allowance = -1;

static int may_allocate(void)
{
    return allowance < 0 || (allowance > 0 && allowance--);
}

#ifdef __cplusplus
extern "C" {
#endif
void *__real_malloc(size_t bytes);
void *__real_calloc(size_t count, size_t bytes);
int __real_posix_memalign(void **memory, size_t alignment, size_t bytes);
void *__wrap_malloc(size_t bytes) { return may_allocate() ? __real_malloc(bytes) : NULL; }
void *__wrap_calloc(size_t count, size_t size) { return may_allocate() ? __real_calloc(count, size) : NULL; }
int __wrap_posix_memalign(void **memory, size_t alignment, size_t bytes)
{
    return may_allocate() ? __real_posix_memalign(memory, alignment, bytes) : 1;
}
#ifdef __cplusplus
}
#endif

/* A plan from `rows` by COLS numbers to their spectrum must turn an impulse at 1 into roots of unity. */
static void check_impulse(fftw_plan plan, int rows, double height)
{
    double x[ROWS * COLS] = {0};
    fftw_complex y[ROWS * BINS];
    x[1] = height;
    fftw_execute_dft_r2c(plan, x, y);
    for (int i = 0; i < rows * BINS; i++) {
        const double angle = -8 * atan(1.0) * (i % BINS) / COLS;
        CHECK(hypot(y[i][0] - height * cos(angle), y[i][1] - height * sin(angle)) < 1e-14 * height);
    }
}

static fftw_plan plan_rows(int rows)
{
    static double x[ROWS * COLS];
    static fftw_complex y[ROWS * BINS];
    return fftw_plan_dft_r2c_2d(rows, COLS, x, y, FFTW_MEASURE);
}

static void refusals(void)
{
    static float x[64];
    fftwf_complex *z = (fftwf_complex *)x;
    const int n[] = {4, 0}, huge[] = {1 << 30, 1 << 30, 1 << 30};
    const fftwf_iodim64 too_long = {PTRDIFF_MAX / 64, 1, 1}, too_wide = {4, PTRDIFF_MIN, 1};
    CHECK(!fftwf_plan_dft_1d(0, z, z, FFTW_FORWARD, 0));
    CHECK(!fftwf_plan_dft_r2c_1d(-4, x, z, 0));
    CHECK(!fftwf_plan_dft_c2r(2, n, z, x, 0));
    CHECK(!fftwf_plan_dft(-1, n, z, z, FFTW_FORWARD, 0));
    CHECK(!fftwf_plan_dft(3, huge, z, z, FFTW_FORWARD, 0));
    CHECK(!fftwf_plan_r2r_1d(1, x, x, FFTW_REDFT00, 0));
    CHECK(!fftwf_plan_r2r_1d(4, x, x, (fftwf_r2r_kind)(FFTW_RODFT11 + 1), 0));
    CHECK(!fftwf_plan_many_dft(1, n, -1, z, NULL, 1, 4, z, NULL, 1, 4, FFTW_FORWARD, 0));
    CHECK(!fftwf_plan_guru64_dft(1, &too_long, 0, NULL, z, z, FFTW_FORWARD, 0));
    CHECK(!fftwf_plan_guru64_dft(1, &too_wide, 0, NULL, z, z, FFTW_FORWARD, 0));
    CHECK(!fftwf_plan_guru64_dft(0, NULL, -1, NULL, z, z, FFTW_FORWARD, 0));
    CHECK(!fftwf_alloc_complex(SIZE_MAX / 4));
    fftwf_destroy_plan(NULL);
}

/* A batch of no transforms, and a transform of 2 points among 99 axes of length 1. */
static void corners(void)
{
    int ones[100];
    float x[4] = {1, 2, 3, 4};
    fftwf_complex *z = (fftwf_complex *)x;
    for (int i = 0; i < 100; i++)
        ones[i] = i == 50 ? 2 : 1;
    fftwf_plan none = fftwf_plan_many_dft(1, ones + 50, 0, z, NULL, 1, 2, z, NULL, 1, 2, FFTW_FORWARD, 0);
    fftwf_plan tall = fftwf_plan_dft(100, ones, NULL, NULL, FFTW_BACKWARD, FFTW_WISDOM_ONLY);
    CHECK(none && tall);
    fftwf_execute(none);
    CHECK(x[0] == 1 && x[3] == 4);
    fftwf_execute_dft(tall, z, z);
    CHECK(x[0] == 4 && x[1] == 6 && x[2] == -2 && x[3] == -2);
    fftwf_destroy_plan(none);
    fftwf_destroy_plan(tall);
}

/* Two transforms of 4 by 4, the second of which starts one row after the first. */
static void sliding_windows(void)
{
    const int n[] = {4, 4}, bins = 3, points = 16;
    fftw_complex z[15] = {{0}};
    double y[32];
    z[bins][0] = 1;
    fftw_plan plan = fftw_plan_many_dft_c2r(2, n, 2, z, NULL, 1, bins, y, NULL, 1, points, FFTW_ESTIMATE);
    fftw_execute(plan);
    for (int i = 0; i < points; i++) {
        const int row = i / n[1];
        CHECK(fabs(y[i] - cos(2 * atan(1.0) * row)) < 1e-15 && fabs(y[points + i] - 1) < 1e-15);
    }
    fftw_destroy_plan(plan);
}

/* A program need not set the imaginary parts that are always 0. */
static void unread_parts(void)
{
    for (int n = 1; n <= COLS; n++) {
        fftw_complex z[BINS] = {{1, NAN}};
        double y[COLS];
        if (n % 2 == 0)
            z[n / 2][1] = NAN;
        fftw_plan plan = fftw_plan_dft_c2r_1d(n, z, y, FFTW_ESTIMATE);
        fftw_execute(plan);
        for (int i = 0; i < n; i++)
            CHECK(fabs(y[i] - 1) < 1e-14);
        fftw_destroy_plan(plan);
    }
}

/* Planning fails cleanly at each allocation in turn, and executing needs none. */
static void memory(void)
{
    fftw_plan plan = NULL;
    long allowed = 0;
    for (; !plan; allowed++) {
        allowance = allowed;
        plan = plan_rows(ROWS);
    }
    CHECK(allowed > 3);
    allowance = 1;
    check_impulse(plan, ROWS, 1);
    CHECK(allowance == 1);
    allowance = -1;
    fftw_destroy_plan(plan);
    double *x = fftw_alloc_real(3);
    CHECK((uintptr_t)x % 64 == 0 && fftw_alignment_of(x) == 0 && fftw_alignment_of(x + 1) == 8);
    fftw_free(x);
    free(fftw_malloc(0));
}

static void no_memory_left(void)
{
    fftw_plan plan = plan_rows(ROWS);
    allowance = 0;
    check_impulse(plan, ROWS, 1);
    allowance = -1;
    fftw_destroy_plan(plan);
}

/* One call of a kernel, whose scratch is too large for the stack. */
static void check_constant(fftw_plan plan, double height)
{
    double x[LONG];
    for (int i = 0; i < LONG; i++)
        x[i] = height;
    fftw_execute_r2r(plan, x, x);
    CHECK(fabs(x[0] / height - 2 * LONG) < 1e-10 && fabs(x[LONG - 1] / height) < 1e-10);
}

static fftw_plan shared[3];

static void *run_thread(void *height)
{
    for (int i = 0; i < 300; i++) {
        check_impulse(shared[0], 1, *(double *)height + i);
        check_impulse(shared[1], ROWS, *(double *)height + i);
        check_constant(shared[2], *(double *)height + i);
    }
    fftw_plan own = plan_rows(3);
    check_impulse(own, 3, 1);
    fftw_destroy_plan(own);
    return NULL;
}

static void threads(void)
{
    pthread_t running[THREADS];
    double heights[THREADS] = {1, 1000, 2000, 3000};
    CHECK(fftw_init_threads());
    fftw_make_planner_thread_safe();
    fftw_plan_with_nthreads(THREADS);
    CHECK(fftw_planner_nthreads() == THREADS);
    shared[0] = plan_rows(1);
    shared[1] = plan_rows(ROWS);
    shared[2] = fftw_plan_r2r_1d(LONG, NULL, NULL, FFTW_REDFT10, FFTW_ESTIMATE);
    for (int i = 0; i < THREADS; i++)
        CHECK(pthread_create(&running[i], NULL, run_thread, &heights[i]) == 0);
    for (int i = 0; i < THREADS; i++)
        pthread_join(running[i], NULL);
    for (int i = 0; i < 3; i++)
        fftw_destroy_plan(shared[i]);
    fftw_cleanup_threads();
}

static void wisdom(void)
{
    char *text = fftw_export_wisdom_to_string(), kept[8] = "";
    CHECK(text && fftw_import_wisdom_from_string(text));
    free(text);
    remove("wisdom");
    CHECK(!fftw_import_wisdom_from_filename("wisdom") && !fftw_export_wisdom_to_filename("no/folder"));
    CHECK(fftw_export_wisdom_to_filename("wisdom") && fftw_import_wisdom_from_filename("wisdom"));
    FILE *file = fopen("wisdom", "w");
    CHECK(fputs("hours", file) >= 0 && fclose(file) == 0 && fftw_export_wisdom_to_filename("wisdom"));
    file = fopen("wisdom", "r");
    CHECK(fgets(kept, sizeof kept, file) && !strcmp(kept, "hours") && fftw_import_wisdom_from_file(file));
    fclose(file);
    fftw_forget_wisdom();
    fftw_cleanup();
}

static void descriptions(void)
{
    double additions, products, fused;
    fftw_plan plan = plan_rows(ROWS);
    char *text = fftw_sprint_plan(plan);
    CHECK(!strcmp(text, "(tpcc (rdft 30 x 12) (forward 12 x 16))"));
    free(text);
    fftw_flops(plan, &additions, &products, &fused);
    CHECK(additions > products && products > ROWS * COLS && fused == 0 && fftw_cost(plan) > additions);
    CHECK(!strncmp(fftw_version, "fftw-3.", 7) && strstr(fftwf_version, "tpcc"));
    fftw_destroy_plan(plan);
}

#define NAMED(check) {#check, check}

int main(int count, char **arguments)
{
    const struct {
        const char *name;
        void (*run)(void);
    } checks[] = {
        NAMED(refusals), NAMED(corners), NAMED(sliding_windows), NAMED(unread_parts), NAMED(memory),
        NAMED(no_memory_left), NAMED(threads), NAMED(wisdom), NAMED(descriptions),
    };
    for (size_t i = 0; count == 2 && i < sizeof checks / sizeof *checks; i++) {
        if (!strcmp(arguments[1], checks[i].name)) {
            checks[i].run();
            return 0;
        }
    }
    return 2;
}
