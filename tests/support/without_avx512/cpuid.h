/* Stands in for the compiler's header, so that `portable` finds no AVX-512 in this CPU. */
#pragma once
#pragma GCC system_header
#include_next <cpuid.h>

static inline void cpuid_without_avx512(unsigned leaf, unsigned subleaf, unsigned *a, unsigned *b, unsigned *c, unsigned *d)
{
    __cpuid_count(leaf, subleaf, *a, *b, *c, *d);
    /* F, DQ, IFMA, PF, ER, CD, BW and VL. */
    if (leaf == 7 && subleaf == 0)
        *b &= ~0xDC230000u;
}

#undef __cpuid_count
#define __cpuid_count(leaf, subleaf, a, b, c, d) cpuid_without_avx512(leaf, subleaf, &(a), &(b), &(c), &(d))
