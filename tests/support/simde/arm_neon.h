/* Stands in for the compiler's header, so that NEON code runs on another architecture.
 *
 * It adds what SIMDe 0.7 lacks, in the way of immintrin.h beside it.
 */
#pragma once
#pragma GCC system_header
#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <math.h>
#include <simde/arm/neon.h>

static inline float32x4_t (vfmsq_f32)(float32x4_t c, float32x4_t a, float32x4_t b)
{
    return vfmaq_f32(c, vnegq_f32(a), b);
}

static inline float64x2_t (vfmsq_f64)(float64x2_t c, float64x2_t a, float64x2_t b)
{
    return vfmaq_f64(c, vnegq_f64(a), b);
}

/* The plain conversions saturate, but round toward 0. */
static inline int32x4_t (vcvtnq_s32_f32)(float32x4_t a)
{
    return vcvtq_s32_f32(vrndnq_f32(a));
}

static inline int64x2_t (vcvtnq_s64_f64)(float64x2_t a)
{
    return vcvtq_s64_f64(vrndnq_f64(a));
}

static inline int16x8_t (vqshlq_n_s16)(int16x8_t a, int n)
{
    for (int i = 0; i < n; i++)
        a = vqaddq_s16(a, a);
    return a;
}
