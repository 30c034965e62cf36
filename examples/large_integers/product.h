#ifndef PRODUCT_H
#define PRODUCT_H

#include <stddef.h>
#include <stdint.h>

typedef struct product product;

/* The 64-bit limbs of each factor, the lowest first. */
size_t product_limbs(void);

/* Returns NULL if there is no memory. */
product *product_new(void);
void product_free(product *plan);

/* c has twice the limbs of a and b. */
void product_multiply(product *plan, uint64_t *c, const uint64_t *a, const uint64_t *b);

#endif
