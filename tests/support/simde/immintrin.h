/* Stands in for the compiler's header, so that x86 vector code runs on a CPU that lacks the instructions. */
#pragma once
#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

/* SIMDe 0.7 has these under its own names only. */
#ifndef _mm512_shuffle_f32x4
#define _mm512_shuffle_f32x4 simde_mm512_shuffle_f32x4
#define _mm512_shuffle_f64x2 simde_mm512_shuffle_f64x2
#endif

/* And it lacks the masked loads and stores. */
#ifndef _mm512_maskz_loadu_ps
#include <string.h>
#define MASKED(load, store, vector, scalar) \
    static inline vector load(unsigned mask, const scalar *from) \
    { \
        scalar lanes[sizeof(vector) / sizeof(scalar)]; \
        vector value; \
        for (size_t i = 0; i < sizeof lanes / sizeof *lanes; i++) \
            lanes[i] = mask >> i & 1 ? from[i] : 0; \
        memcpy(&value, lanes, sizeof value); \
        return value; \
    } \
    static inline void store(scalar *to, unsigned mask, vector value) \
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
MASKED(_mm256_maskz_loadu_pd, _mm256_mask_storeu_pd, __m256d, double)
MASKED(_mm512_maskz_loadu_pd, _mm512_mask_storeu_pd, __m512d, double)
#endif

/* It also lacks these, on integers. */
#define LANE_BY_LANE(name, result, from, to, count, parameters, value) \
    static inline result name parameters \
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
#define WIDENINGS(bits, lane, source, count) \
    CONVERSION(_mm512_cvtepi##bits##_epi##lane, source, __m512i, int##bits##_t, int##lane##_t, count) \
    CONVERSION(_mm512_cvtepu##bits##_epi##lane, source, __m512i, uint##bits##_t, int##lane##_t, count)
#define BELOW(name, vector, lane) \
    static inline unsigned name(vector a, vector b) \
    { \
        lane x[sizeof a / sizeof (lane)], y[sizeof a / sizeof (lane)]; \
        unsigned mask = 0; \
        memcpy(x, &a, sizeof a), memcpy(y, &b, sizeof b); \
        for (size_t i = 0; i < sizeof x / sizeof *x; i++) \
            mask |= (unsigned)(x[i] < y[i]) << i; \
        return mask; \
    }
#ifndef _mm512_cvtepi16_epi32
WIDENINGS(8, 32, __m128i, 16)
WIDENINGS(16, 32, __m256i, 16)
WIDENINGS(8, 64, __m128i, 8)
WIDENINGS(16, 64, __m128i, 8)
CONVERSION(_mm512_cvtepi32_epi64, __m256i, __m512i, int32_t, int64_t, 8)
CONVERSION(_mm512_cvtepi32_epi8, __m512i, __m128i, int32_t, int8_t, 16)
CONVERSION(_mm512_cvtepi32_epi16, __m512i, __m256i, int32_t, int16_t, 16)
CONVERSION(_mm512_cvtepi64_epi8, __m512i, __m128i, int64_t, int8_t, 8)
CONVERSION(_mm512_cvtepi64_epi16, __m512i, __m128i, int64_t, int16_t, 8)
LANE_BY_LANE(_mm512_srai_epi32, __m512i, int32_t, int32_t, 16, (__m512i a, int n), x[i] >> n)
LANE_BY_LANE(_mm512_srai_epi64, __m512i, int64_t, int64_t, 8, (__m512i a, int n), x[i] >> n)
LANE_BY_LANE(_mm256_srai_epi64, __m256i, int64_t, int64_t, 4, (__m256i a, int n), x[i] >> n)
LANE_BY_LANE(_mm_srai_epi64, __m128i, int64_t, int64_t, 2, (__m128i a, int n), x[i] >> n)
BELOW(_mm512_cmplt_epu32_mask, __m512i, uint32_t)
BELOW(_mm512_cmplt_epu64_mask, __m512i, uint64_t)
#endif

/* The kernels' attributes would let the compiler use the missing instructions after all. */
#define target(features)
