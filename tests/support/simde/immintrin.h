/* Stands in for the compiler's header, so that x86 vector code runs on a CPU that lacks the instructions. */
#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

/* SIMDe 0.7 has these under its own names only. */
#ifndef _mm512_shuffle_f32x4
#define _mm512_shuffle_f32x4 simde_mm512_shuffle_f32x4
#define _mm512_shuffle_f64x2 simde_mm512_shuffle_f64x2
#endif

/* The kernels' attributes would let the compiler use the missing instructions after all. */
#define target(features)
