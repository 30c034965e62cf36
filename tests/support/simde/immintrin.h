/* Stands in for the compiler's header, so that x86 vector code runs on a CPU that lacks the instructions. */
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

/* The kernels' attributes would let the compiler use the missing instructions after all. */
#define target(features)
