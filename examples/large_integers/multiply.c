/* Reads two hexadecimal integers from standard input, and prints their product. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "product.h"

/* Returns 0 if the next word is no number, or is too long. `digits` has room for 16 a limb. */
static int read_number(uint64_t *limbs, size_t count, unsigned char *digits)
{
    size_t length = 0;
    int c;
    while (isspace(c = getchar()))
        continue;
    for (; isxdigit(c) && length < 16 * count; c = getchar())
        digits[length++] = (unsigned char)(isdigit(c) ? c - '0' : tolower(c) - 'a' + 10);
    for (size_t i = 0; i < length; i++)
        limbs[i / 16] |= (uint64_t)digits[length - 1 - i] << i % 16 * 4;
    return length > 0 && (c == EOF || isspace(c));
}

int main(void)
{
    const size_t count = product_limbs();
    uint64_t *a = calloc(4 * count, sizeof *a);
    product *plan = product_new();
    if (!a || !plan) {
        fputs("there is not enough memory\n", stderr);
        return 1;
    }
    uint64_t *b = a + count, *c = b + count;
    if (!read_number(a, count, (unsigned char *)c) || !read_number(b, count, (unsigned char *)c)) {
        fprintf(stderr, "give two hexadecimal integers of at most %zu digits\n", 16 * count);
        return 2;
    }
    product_multiply(plan, c, a, b);

    size_t top = 2 * count - 1;
    while (top > 0 && c[top] == 0)
        top--;
    printf("%" PRIx64, c[top]);
    while (top--)
        printf("%016" PRIx64, c[top]);
    printf("\n");
    product_free(plan);
    free(a);
    return 0;
}
