/* Multiplies integers by three polynomial products, and adds up the carries. The Makefile gives P0 to P2. */
#include "product.h"

#include <stdlib.h>

#include "p0_digit.h"
#include "p1_digit.h"
#include "p2_digit.h"

#define LIMBS P0_DIGIT_COLS
#define TERMS P0_DIGIT_ROWS

__extension__ typedef unsigned __int128 wide;

struct product {
    /* The limbs of a, and then each digit of all the coefficients. */
    uint64_t x[LIMBS + 3 * TERMS], b[LIMBS];
    void *work[3];
};

size_t product_limbs(void)
{
    return LIMBS;
}

product *product_new(void)
{
    product *plan = malloc(sizeof *plan);
    if (!plan)
        return NULL;
    plan->work[0] = malloc(P0_DIGIT_WORK_BYTES);
    plan->work[1] = malloc(P1_DIGIT_WORK_BYTES);
    plan->work[2] = malloc(P2_DIGIT_WORK_BYTES);
    if (!plan->work[0] || !plan->work[1] || !plan->work[2]) {
        product_free(plan);
        return NULL;
    }
    p0_digit_init(plan->work[0]);
    p1_digit_init(plan->work[1]);
    p2_digit_init(plan->work[2]);
    return plan;
}

void product_free(product *plan)
{
    for (int k = 0; k < 3; k++)
        free(plan->work[k]);
    free(plan);
}

/* The prime is just below 2^50, so the top 14 bits are the quotient, or one short of it. */
static inline uint64_t residue(uint64_t limb, uint64_t prime)
{
    const uint64_t rest = limb - (limb >> 50) * prime;
    return rest < prime ? rest : rest - prime;
}

static inline void reduce(product *plan, const uint64_t *a, const uint64_t *b, uint64_t prime)
{
    for (size_t i = 0; i < LIMBS; i++) {
        plan->x[i] = residue(a[i], prime);
        plan->b[i] = residue(b[i], prime);
    }
}

void product_multiply(product *plan, uint64_t *c, const uint64_t *a, const uint64_t *b)
{
    uint64_t *d0 = plan->x + LIMBS, *d1 = d0 + TERMS, *d2 = d1 + TERMS;
    wide carry = 0;

    /* The primes rise, so a digit is a residue of the later primes as it stands. */
    reduce(plan, a, b, P0);
    p0_digit(d0, plan->x, plan->b, plan->work[0]);
    reduce(plan, a, b, P1);
    p1_digit(d1, plan->x, plan->b, plan->work[1]);
    reduce(plan, a, b, P2);
    p2_digit(d2, plan->x, plan->b, plan->work[2]);

    for (size_t i = 0; i < TERMS; i++) {
        const wide upper = (wide)d2[i] * P1 + d1[i];
        const wide low = (wide)(uint64_t)upper * P0 + d0[i] + carry;
        c[i] = (uint64_t)low;
        carry = (upper >> 64) * P0 + (low >> 64);
    }
    c[TERMS] = (uint64_t)carry;
}
