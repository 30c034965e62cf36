/* The cookbook's five operators, as a user would write them around linear transforms.
 *
 * One of the macros LOG_MEL, DELAY, GATE, BURGERS and ROTATION picks the job.
 * The transforms are tpcc's kernels in kernels.h. With the macro FFTW, they are that library's.
 * With FUSED, the job is the one kernel that KERNEL names. `first` and `second` are its arguments or params.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define ALIGNED __attribute__((aligned(64)))
#define PI 3.14159265358979323846
#define JOINED(a, b) a##b
#define NAMED(a, b) JOINED(a, b)
#define STARTED(name) (work_##name = malloc(name##_work_bytes()), name##_init(work_##name))

#ifdef FFTW
#include <fftw3.h>
#define EFFORT (FFTW_PATIENT | FFTW_DESTROY_INPUT)
#endif

#if defined(FUSED)

static void *work;

static void start(const void *second)
{
    work = malloc(NAMED(KERNEL, _work_bytes)());
    NAMED(KERNEL, _init)(work);
#if defined(GATE)
    gate_prepare(second, work);
#elif defined(BURGERS)
    step_prepare(second, (const double *)second + 1, work);
#endif
}

static void once(void *y, const void *first, const void *second)
{
#if defined(GATE) || defined(BURGERS)
    NAMED(KERNEL, _prepared)(y, first, work);
#elif defined(DELAY)
    lag(y, first, second, work);
#else
    KERNEL(y, first, work);
#endif
}

#elif defined(LOG_MEL)

enum { FRAME = 400, HOP = 160, BINS = 201, BANDS = 80 };
static float bins[2 * BINS] ALIGNED, power[BINS] ALIGNED, weights[2 * BINS];
static int first_bin[BANDS], width[BANDS];
static void *work_spectra, *work_mel_bands;
#ifdef FFTW
static float history[FRAME] ALIGNED, hann[FRAME] ALIGNED, frame[FRAME] ALIGNED;
static fftwf_plan plan;
#endif

/* The matrix holds the mel filters. Only each row's nonzero stretch is kept. */
static void start(const float *matrix)
{
    float *next = weights;
    for (int m = 0; m < BANDS; m++)
        for (int k = 0; k < BINS; k++)
            if (matrix[BINS * m + k] != 0) {
                if (!width[m]++) first_bin[m] = k;
                *next++ = matrix[BINS * m + k];
            }
    STARTED(spectra), STARTED(mel_bands);
#ifdef FFTW
    plan = fftwf_plan_dft_r2c_1d(FRAME, frame, (fftwf_complex *)bins, EFFORT);
    for (int i = 0; i < FRAME; i++) hann[i] = (1 - cos(2 * PI * i / FRAME)) / 2 / 32768;
#endif
}

static void once(float *restrict y, const float *restrict x, const void *unused)
{
#ifdef FFTW
    memmove(history, history + HOP, sizeof(float) * (FRAME - HOP));
    memcpy(history + FRAME - HOP, x, sizeof(float) * HOP);
    for (int i = 0; i < FRAME; i++) frame[i] = hann[i] * history[i];
    fftwf_execute(plan);
#else
    spectra(bins, x, work_spectra);
#endif
    for (int k = 0; k < BINS; k++) power[k] = bins[2 * k] * bins[2 * k] + bins[2 * k + 1] * bins[2 * k + 1];
#ifdef MEL_KERNEL
    mel_bands(y, power, work_mel_bands);
#else
    const float *weight = weights;
    for (int m = 0; m < BANDS; m++) {
        float sum = 0;
        for (int k = 0; k < width[m]; k++) sum += weight[k] * power[first_bin[m] + k];
        y[m] = sum;
        weight += width[m];
    }
#endif
    for (int m = 0; m < BANDS; m++) y[m] = log10f(y[m] > 1e-10f ? y[m] : 1e-10f);
}

#elif defined(DELAY)

enum { N = 1024, BINS = N / 2 + 1 };
static float u[2 * BINS] ALIGNED, v[2 * BINS] ALIGNED, correlation[N] ALIGNED;
static void *work_forward, *work_backward;
#ifdef FFTW
static fftwf_plan there, back;
#endif

static void start(const void *unused)
{
    STARTED(forward), STARTED(backward);
#ifdef FFTW
    there = fftwf_plan_dft_r2c_1d(N, correlation, (fftwf_complex *)u, FFTW_PATIENT);
    back = fftwf_plan_dft_c2r_1d(N, (fftwf_complex *)u, correlation, EFFORT);
#endif
}

static void once(float *y, const float *a, const float *b)
{
#ifdef FFTW
    fftwf_execute_dft_r2c(there, (float *)a, (fftwf_complex *)u);
    fftwf_execute_dft_r2c(there, (float *)b, (fftwf_complex *)v);
#else
    forward(u, a, work_forward);
    forward(v, b, work_forward);
#endif
    for (int k = 0; k < BINS; k++) {
        const float re = u[2 * k] * v[2 * k] + u[2 * k + 1] * v[2 * k + 1];
        const float im = u[2 * k + 1] * v[2 * k] - u[2 * k] * v[2 * k + 1];
        const float size = sqrtf(re * re + im * im);
        const float scale = 1 / (size > 1e-20f ? size : 1e-20f);
        u[2 * k] = re * scale, u[2 * k + 1] = im * scale;
    }
#ifdef FFTW
    fftwf_execute(back);
#else
    backward(correlation, u, work_backward);
#endif
#ifdef __FAST_MATH__
    /* gcc vectorizes these two loops, and not the usual single one. */
    float greatest = correlation[0];
    int best = N;
    for (int i = 0; i < N; i++) greatest = correlation[i] > greatest ? correlation[i] : greatest;
    for (int i = 0; i < N; i++) {
        const int candidate = correlation[i] == greatest ? i : N;
        best = candidate < best ? candidate : best;
    }
#else
    float greatest = correlation[0];
    int best = 0;
    for (int i = 1; i < N; i++)
        if (correlation[i] > greatest) greatest = correlation[i], best = i;
#endif
    y[0] = best;
}

#elif defined(GATE)

enum { FRAME = 1024, HOP = FRAME / 4, BINS = FRAME / 2 + 1 };
static float bins[2 * BINS] ALIGNED, squared_noise[BINS] ALIGNED;
static void *work_analysis, *work_synthesis;
#ifdef FFTW
static float history[FRAME] ALIGNED, sine[FRAME] ALIGNED, frame[FRAME] ALIGNED, total[FRAME + HOP] ALIGNED;
static fftwf_plan there, back;
#endif

static void start(const float *noise)
{
    for (int k = 0; k < BINS; k++) squared_noise[k] = noise[k] * noise[k];
    STARTED(analysis), STARTED(synthesis);
#ifdef FFTW
    there = fftwf_plan_dft_r2c_1d(FRAME, frame, (fftwf_complex *)bins, EFFORT);
    back = fftwf_plan_dft_c2r_1d(FRAME, (fftwf_complex *)bins, frame, EFFORT);
    for (int i = 0; i < FRAME; i++) sine[i] = sin(PI * (i + 0.5) / FRAME);
#endif
}

static void once(float *restrict y, const float *restrict x, const void *unused)
{
#ifdef FFTW
    memmove(history, history + HOP, sizeof(float) * (FRAME - HOP));
    memcpy(history + FRAME - HOP, x, sizeof(float) * HOP);
    for (int i = 0; i < FRAME; i++) frame[i] = sine[i] * history[i];
    fftwf_execute(there);
#else
    analysis(bins, x, work_analysis);
#endif
    for (int k = 0; k < BINS; k++) {
        const float power = bins[2 * k] * bins[2 * k] + bins[2 * k + 1] * bins[2 * k + 1];
        const float gain = power > squared_noise[k] ? 1 : 0.1f;
        bins[2 * k] *= gain, bins[2 * k + 1] *= gain;
    }
#ifdef FFTW
    fftwf_execute(back);
    for (int i = 0; i < FRAME; i++) total[i] = total[i + HOP] + sine[i] * frame[i] * (0.5f / FRAME);
    memcpy(y, total, sizeof(float) * HOP);
#else
    synthesis(y, bins, work_synthesis);
#endif
}

#elif defined(BURGERS)

enum { N = 1024, BINS = N / 2 + 1 };
static double u[2 * BINS] ALIGNED, v[2 * BINS] ALIGNED, square[N] ALIGNED;
static double decay[BINS] ALIGNED, slope[BINS] ALIGNED;
static void *work_forward, *work_backward;
#ifdef FFTW
static fftw_plan there, back;
#endif

static void start(const double *dt_and_nu)
{
    const double dt = dt_and_nu[0], nu = dt_and_nu[1];
    for (int k = 0; k < BINS; k++) decay[k] = exp(-nu * dt * k * k), slope[k] = 3 * k < N ? dt / 2 * k : 0;
    STARTED(forward), STARTED(backward);
#ifdef FFTW
    there = fftw_plan_dft_r2c_1d(N, square, (fftw_complex *)u, FFTW_PATIENT);
    back = fftw_plan_dft_c2r_1d(N, (fftw_complex *)u, square, EFFORT);
    for (int k = 0; k < BINS; k++) decay[k] /= N;
#endif
}

static void once(double *restrict y, const double *restrict x, const void *unused)
{
    for (int i = 0; i < N; i++) square[i] = x[i] * x[i];
#ifdef FFTW
    fftw_execute_dft_r2c(there, (double *)x, (fftw_complex *)u);
    fftw_execute_dft_r2c(there, square, (fftw_complex *)v);
#else
    forward(u, x, work_forward);
    forward(v, square, work_forward);
#endif
    for (int k = 0; k < BINS; k++) {
        u[2 * k] = decay[k] * (u[2 * k] + slope[k] * v[2 * k + 1]);
        u[2 * k + 1] = decay[k] * (u[2 * k + 1] - slope[k] * v[2 * k]);
    }
#ifdef FFTW
    fftw_execute_dft_c2r(back, (fftw_complex *)u, y);
#else
    backward(y, u, work_backward);
#endif
}

#elif defined(ROTATION)

enum { N = 14336 };
static void *work_hadamard;

static void start(const void *unused) { STARTED(hadamard); }

static void once(float *restrict y, const uint16_t *restrict x, const void *unused)
{
    hadamard(y, x, work_hadamard);
    float greatest = 1e-30f;
    for (int i = 0; i < N; i++) greatest = fabsf(y[i]) > greatest ? fabsf(y[i]) : greatest;
    const float scale = greatest / 127, reciprocal = 1 / scale;
    for (int i = 0; i < N; i++) y[i] = rintf(y[i] * reciprocal);
    y[N] = scale;
}

#endif

void job_start(const void *second) { start(second); }

void job_repeat(void *y, const void *first, const void *second, size_t calls)
{
    while (calls--) {
        once(y, first, second);
        __asm__ volatile("" ::: "memory");
    }
}
