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

/* SIMDe 0.7 has vfmaq, but rounds it twice. */
#define IN_EACH_LANE(name, vector, parameters, value) \
    static inline vector (name) parameters \
    { \
        for (size_t i = 0; i < sizeof a / sizeof a[0]; i++) \
            a[i] = value; \
        return a; \
    }
#define ARITHMETIC(end, vector, fused) \
    IN_EACH_LANE(own_vfmaq_##end, vector, (vector a, vector b, vector c), fused(b[i], c[i], a[i])) \
    IN_EACH_LANE(vfmsq_##end, vector, (vector a, vector b, vector c), fused(-b[i], c[i], a[i])) \
    IN_EACH_LANE(vdivq_##end, vector, (vector a, vector b), a[i] / b[i]) \
    IN_EACH_LANE(vsqrtq_##end, vector, (vector a), a[i] < 0 ? NAN : sqrt(a[i]))
ARITHMETIC(f32, float32x4_t, fmaf)
ARITHMETIC(f64, float64x2_t, fma)
#undef vfmaq_f32
#define vfmaq_f32 own_vfmaq_f32
#undef vfmaq_f64
#define vfmaq_f64 own_vfmaq_f64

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
