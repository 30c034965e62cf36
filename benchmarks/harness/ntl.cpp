// Products of NTL's polynomials, by the quickest of its types that takes the modulus.
#include <NTL/ZZ_pX.h>
#include <NTL/lzz_pX.h>

#include <cstdint>

using namespace NTL;

static zz_pX a, b, c;
static ZZ_pX wide_a, wide_b, wide_c;
static bool is_wide;

extern "C" void peer_plan(uint64_t modulus, long terms, const uint64_t *left, const uint64_t *right)
{
    is_wide = modulus >= NTL_SP_BOUND;
    if (is_wide)
        ZZ_p::init(conv<ZZ>(modulus));
    else if ((modulus - 1) % (1 << 20) == 0)
        zz_p::UserFFTInit(modulus);
    else
        zz_p::init(modulus);
    a.kill(), b.kill(), wide_a.kill(), wide_b.kill(), wide_c.kill();
    for (long i = 0; i < terms; i++) {
        if (is_wide)
            SetCoeff(wide_a, i, conv<ZZ_p>(conv<ZZ>(left[i]))), SetCoeff(wide_b, i, conv<ZZ_p>(conv<ZZ>(right[i])));
        else
            SetCoeff(a, i, (long)left[i]), SetCoeff(b, i, (long)right[i]);
    }
}

extern "C" void peer_repeat(size_t calls)
{
    while (calls--)
        is_wide ? mul(wide_c, wide_a, wide_b) : mul(c, a, b);
}

extern "C" uint64_t peer_coefficient(long i)
{
    return is_wide ? conv<unsigned long>(rep(coeff(wide_c, i))) : rep(coeff(c, i));
}
