/* Stands in for the compiler's header, so that x86 vector code runs on a CPU that lacks the instructions.
 *
 * It adds what SIMDe 0.7 lacks. Each name is defined in parentheses, so where a later SIMDe has a macro of that
 * name, the definition stays as it is and calls take the macro.
 */
#pragma once
#pragma GCC system_header
#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <math.h>
#include <simde/x86/avx512.h>
#include <string.h>

#ifndef _mm512_shuffle_f32x4
#define _mm512_shuffle_f32x4 simde_mm512_shuffle_f32x4
#endif
#ifndef _mm512_shuffle_f64x2
#define _mm512_shuffle_f64x2 simde_mm512_shuffle_f64x2
#endif

#define MASKED(load, store, vector, scalar) \
    static inline vector (load)(unsigned mask, const scalar *from) \
    { \
        scalar lanes[sizeof(vector) / sizeof(scalar)]; \
        vector value; \
        for (size_t i = 0; i < sizeof lanes / sizeof *lanes; i++) \
            lanes[i] = mask >> i & 1 ? from[i] : 0; \
        memcpy(&value, lanes, sizeof value); \
        return value; \
    } \
    static inline void (store)(scalar *to, unsigned mask, vector value) \
    { \
        scalar lanes[sizeof(vector) / sizeof(scalar)]; \
        memcpy(lanes, &value, sizeof value); \
        for (size_t i = 0; i < sizeof lanes / sizeof *lanes; i++) \
            if (mask >> i & 1) \
                to[i] = lanes[i]; \
    }
MASKED(_mm_maskz_loadu_ps, _mm_mask_storeu_ps, __m128, float)
MASKED(_mm256_maskz_loadu_ps, _mm256_mask_storeu_ps, __m256, float)
MASKED(_mm512_maskz_loadu_ps, _mm512_mask_storeu_ps, __m512, float)
MASKED(_mm_maskz_loadu_pd, _mm_mask_storeu_pd, __m128d, double)
MASKED(_mm256_maskz_loadu_pd, _mm256_mask_storeu_pd, __m256d, double)
MASKED(_mm512_maskz_loadu_pd, _mm512_mask_storeu_pd, __m512d, double)

/* Lane i of the result is `value`, in which x holds the lanes of the parameter a. */
#define LANE_BY_LANE(name, result, from, to, count, parameters, value) \
    static inline result (name) parameters \
    { \
        from x[64 / sizeof (from)] = {0}; \
        to y[64 / sizeof (to)] = {0}; \
        result r; \
        memcpy(x, &a, sizeof a); \
        for (int i = 0; i < count; i++) \
            y[i] = (to)(value); \
        memcpy(&r, y, sizeof r); \
        return r; \
    }
#define CONVERSION(name, source, result, from, to, count) LANE_BY_LANE(name, result, from, to, count, (source a), x[i])
#define MAXIMUM(name, vector, count) \
    LANE_BY_LANE(name, vector, int64_t, int64_t, count, (vector a, vector b), x[i] > b[i] ? x[i] : b[i])
MAXIMUM(_mm_max_epi64, __m128i, 2)
MAXIMUM(_mm256_max_epi64, __m256i, 4)
#define FMADDSUB(name, vector, scalar, fused) \
    LANE_BY_LANE(name, vector, scalar, scalar, 64 / (int)sizeof (scalar), (vector a, vector b, vector c), \
                 fused(x[i], b[i], i % 2 ? c[i] : -c[i]))
FMADDSUB(_mm512_fmaddsub_ps, __m512, float, fmaf)
FMADDSUB(_mm512_fmaddsub_pd, __m512d, double, fma)
#define WIDENINGS(bits, lane, source, count) \
    CONVERSION(_mm512_cvtepi##bits##_epi##lane, source, __m512i, int##bits##_t, int##lane##_t, count) \
    CONVERSION(_mm512_cvtepu##bits##_epi##lane, source, __m512i, uint##bits##_t, int##lane##_t, count)
WIDENINGS(8, 32, __m128i, 16)
WIDENINGS(16, 32, __m256i, 16)
WIDENINGS(8, 64, __m128i, 8)
WIDENINGS(16, 64, __m128i, 8)
WIDENINGS(32, 64, __m256i, 8)
CONVERSION(_mm512_cvtepi32_epi8, __m512i, __m128i, int32_t, int8_t, 16)
CONVERSION(_mm512_cvtepi32_epi16, __m512i, __m256i, int32_t, int16_t, 16)
CONVERSION(_mm512_cvtepi64_epi8, __m512i, __m128i, int64_t, int8_t, 8)
CONVERSION(_mm512_cvtepi64_epi16, __m512i, __m128i, int64_t, int16_t, 8)
CONVERSION(_mm512_cvtepi32_ps, __m512i, __m512, int32_t, float, 16)
CONVERSION(_mm512_cvtepi32_pd, __m256i, __m512d, int32_t, double, 8)

/* A NaN, or a value out of range, gives the least integer. */
static inline int32_t nearest_int32(double value)
{
    const double nearest = nearbyint(value);
    return nearest >= INT32_MIN && nearest <= INT32_MAX ? (int32_t)nearest : INT32_MIN;
}
LANE_BY_LANE(_mm512_cvtps_epi32, __m512i, float, int32_t, 16, (__m512 a), nearest_int32(x[i]))
LANE_BY_LANE(_mm512_cvtpd_epi32, __m256i, double, int32_t, 8, (__m512d a), nearest_int32(x[i]))

/* SIMDe 0.7 rounds the ties of these away from 0. The instructions round them to even. */
#undef _mm_cvtpd_epi32
#undef _mm256_round_ps
#define _mm256_round_ps(a, mode) \
    _mm256_set_m128(_mm_round_ps(_mm256_extractf128_ps(a, 1), mode), _mm_round_ps(_mm256_castps256_ps128(a), mode))
#undef _mm256_round_pd
#define _mm256_round_pd(a, mode) \
    _mm256_set_m128d(_mm_round_pd(_mm256_extractf128_pd(a, 1), mode), _mm_round_pd(_mm256_castpd256_pd128(a), mode))
LANE_BY_LANE(_mm_cvtpd_epi32, __m128i, double, int32_t, 2, (__m128d a), nearest_int32(x[i]))

LANE_BY_LANE(_mm512_srai_epi32, __m512i, int32_t, int32_t, 16, (__m512i a, int n), x[i] >> n)
LANE_BY_LANE(_mm512_srai_epi64, __m512i, int64_t, int64_t, 8, (__m512i a, int n), x[i] >> n)
LANE_BY_LANE(_mm256_srai_epi64, __m256i, int64_t, int64_t, 4, (__m256i a, int n), x[i] >> n)
LANE_BY_LANE(_mm_srai_epi64, __m128i, int64_t, int64_t, 2, (__m128i a, int n), x[i] >> n)
LANE_BY_LANE(_mm512_extractf32x8_ps, __m256, uint32_t, uint32_t, 8, (__m512 a, int half), x[8 * half + i])

/* Even lanes come from a and odd ones from b. Bit i of the mask picks within the pair that lane i is in. */
static inline __m512d (_mm512_shuffle_pd)(__m512d a, __m512d b, int mask)
{
    uint64_t sources[2][8], lanes[8];
    memcpy(sources[0], &a, sizeof a);
    memcpy(sources[1], &b, sizeof b);
    for (int i = 0; i < 8; i++)
        lanes[i] = sources[i % 2][i - i % 2 + (mask >> i & 1)];
    memcpy(&a, lanes, sizeof a);
    return a;
}

#define BELOW(name, vector, lane) \
    static inline unsigned (name)(vector a, vector b) \
    { \
        lane x[sizeof a / sizeof (lane)], y[sizeof a / sizeof (lane)]; \
        unsigned mask = 0; \
        memcpy(x, &a, sizeof a), memcpy(y, &b, sizeof b); \
        for (size_t i = 0; i < sizeof x / sizeof *x; i++) \
            mask |= (unsigned)(x[i] < y[i]) << i; \
        return mask; \
    }
BELOW(_mm512_cmplt_epu32_mask, __m512i, uint32_t)
BELOW(_mm512_cmplt_epu64_mask, __m512i, uint64_t)

typedef uint16_t __mmask16;
CONVERSION(_mm512_cvtps_pd, __m256, __m512d, float, double, 8)
CONVERSION(_mm512_cvtpd_ps, __m512d, __m256, double, float, 8)

/* A NaN becomes quiet, and keeps the top of its payload. */
static inline float from_float16(uint16_t half)
{
    const int exponent = half >> 10 & 31, fraction = half & 1023;
    float value = exponent ? ldexpf(1024 + fraction, exponent - 25) : ldexpf(fraction, -24);
    if (exponent == 31) {
        const uint32_t bits = fraction ? 0x7FC00000u | fraction << 13 : 0x7F800000u;
        memcpy(&value, &bits, sizeof value);
    }
    return half >> 15 ? -value : value;
}

static inline uint16_t to_float16(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    const int sign = bits >> 16 & 0x8000;
    if (isnan(value))
        return sign | 0x7E00 | (bits >> 13 & 1023);
    if (fabsf(value) >= 65536)
        return sign | 0x7C00;
    const int exponent = ilogbf(fmaxf(fabsf(value), 0x1p-14f));
    return sign | (((exponent + 14) << 10) + (int)nearbyintf(ldexpf(fabsf(value), 10 - exponent)));
}
#define F16C(prefix, floats, halves, count) \
    LANE_BY_LANE(prefix##_cvtph_ps, floats, uint16_t, float, count, (halves a), from_float16(x[i])) \
    LANE_BY_LANE(prefix##_cvtps_ph, halves, float, uint16_t, count, (floats a, int mode), to_float16(x[i]))
F16C(_mm, __m128, __m128i, 4)
F16C(_mm256, __m256, __m128i, 8)
F16C(_mm512, __m512, __m256i, 16)

#define MASK_LOGIC(bits) \
    typedef simde__mmask##bits __mmask##bits; \
    static inline uint##bits##_t (_kand_mask##bits)(uint##bits##_t a, uint##bits##_t b) { return a & b; } \
    static inline uint##bits##_t (_kor_mask##bits)(uint##bits##_t a, uint##bits##_t b) { return a | b; }
MASK_LOGIC(8)
MASK_LOGIC(16)

/* Only the form that tpcc prints: from 3/4 up to 3/2, and NaN below 0. */
#define _MM_MANT_NORM_p75_1p5 3
#define _MM_MANT_SIGN_nan 2
static inline double mantissa_near_1(double value)
{
    if (value < 0 || isnan(value))
        return -NAN;
    if (value == 0 || isinf(value))
        return copysign(1, value);
    value = scalbn(value, -ilogb(value));
    return value < 1.5 ? value : value / 2;
}

/* SIMDe 0.7 rounds a fused multiply-add twice, and its scalef overflows too early. */
static inline double scaled(double value, double exponent)
{
    return isnan(exponent) ? exponent : scalbn(value, (int)fmax(-9999, fmin(9999, floor(exponent))));
}
#define IN_EACH_LANE(name, vector, lane, parameters, value) \
    static inline vector name parameters \
    { \
        for (size_t i = 0; i < sizeof a / sizeof (lane); i++) \
            a[i] = (lane)(value); \
        return a; \
    }
#define FOR_FUNCTIONS(start, end, vector, lane, fused) \
    IN_EACH_LANE((start##_getexp_##end), vector, lane, (vector a), logb(a[i])) \
    IN_EACH_LANE((start##_getmant_##end), vector, lane, (vector a, int range, int sign), mantissa_near_1(a[i])) \
    IN_EACH_LANE(own##start##_scalef_##end, vector, lane, (vector a, vector b), scaled(a[i], b[i])) \
    IN_EACH_LANE(own##start##_fmadd_##end, vector, lane, (vector a, vector b, vector c), fused(a[i], b[i], c[i])) \
    IN_EACH_LANE(own##start##_fnmadd_##end, vector, lane, (vector a, vector b, vector c), fused(-a[i], b[i], c[i]))
FOR_FUNCTIONS(_mm, ps, __m128, float, fmaf)
FOR_FUNCTIONS(_mm, pd, __m128d, double, fma)
FOR_FUNCTIONS(_mm256, ps, __m256, float, fmaf)
FOR_FUNCTIONS(_mm256, pd, __m256d, double, fma)
FOR_FUNCTIONS(_mm512, ps, __m512, float, fmaf)
FOR_FUNCTIONS(_mm512, pd, __m512d, double, fma)
#undef _mm_scalef_ps
#define _mm_scalef_ps own_mm_scalef_ps
#undef _mm_scalef_pd
#define _mm_scalef_pd own_mm_scalef_pd
#undef _mm256_scalef_ps
#define _mm256_scalef_ps own_mm256_scalef_ps
#undef _mm256_scalef_pd
#define _mm256_scalef_pd own_mm256_scalef_pd
#undef _mm512_scalef_ps
#define _mm512_scalef_ps own_mm512_scalef_ps
#undef _mm512_scalef_pd
#define _mm512_scalef_pd own_mm512_scalef_pd
#undef _mm_fmadd_ps
#define _mm_fmadd_ps own_mm_fmadd_ps
#undef _mm_fmadd_pd
#define _mm_fmadd_pd own_mm_fmadd_pd
#undef _mm256_fmadd_ps
#define _mm256_fmadd_ps own_mm256_fmadd_ps
#undef _mm256_fmadd_pd
#define _mm256_fmadd_pd own_mm256_fmadd_pd
#undef _mm512_fmadd_ps
#define _mm512_fmadd_ps own_mm512_fmadd_ps
#undef _mm512_fmadd_pd
#define _mm512_fmadd_pd own_mm512_fmadd_pd
#undef _mm_fnmadd_ps
#define _mm_fnmadd_ps own_mm_fnmadd_ps
#undef _mm_fnmadd_pd
#define _mm_fnmadd_pd own_mm_fnmadd_pd
#undef _mm256_fnmadd_ps
#define _mm256_fnmadd_ps own_mm256_fnmadd_ps
#undef _mm256_fnmadd_pd
#define _mm256_fnmadd_pd own_mm256_fnmadd_pd
#undef _mm512_fnmadd_ps
#define _mm512_fnmadd_ps own_mm512_fnmadd_ps
#undef _mm512_fnmadd_pd
#define _mm512_fnmadd_pd own_mm512_fnmadd_pd

/* The kernels' attributes would let the compiler use the missing instructions after all. */
#define target(features)
