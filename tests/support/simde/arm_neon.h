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

/* SIMDe 0.7 leaves a signalling NaN as it is. The instruction makes it quiet. */
static inline float32x4_t quietly_widened(float16x4_t a)
{
    const float32x4_t floats = vcvt_f32_f16(a);
    const uint32x4_t quiet_bit = vbicq_u32(vdupq_n_u32(0x400000), vceqq_f32(floats, floats));
    return vreinterpretq_f32_u32(vorrq_u32(vreinterpretq_u32_f32(floats), quiet_bit));
}
#undef vcvt_f32_f16
#define vcvt_f32_f16 quietly_widened

/* Rounds to odd: toward 0, and then sets the last bit if the result is not exact. */
static inline float32x2_t (vcvtx_f32_f64)(float64x2_t a)
{
    double doubles[2];
    uint32_t bits[2];
    vst1q_f64(doubles, a);
    for (int i = 0; i < 2; i++) {
        const float nearest = (float)doubles[i];
        const float cut = fabsf(nearest) > fabs(doubles[i]) ? nextafterf(nearest, 0) : nearest;
        __builtin_memcpy(bits + i, &cut, sizeof cut);
        bits[i] |= cut != doubles[i];
    }
    return vreinterpret_f32_u32(vld1_u32(bits));
}
