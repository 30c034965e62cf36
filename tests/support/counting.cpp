// Prints the additions and multiplications of one call of `kernel`, by standing in for its float.
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

static long adds, muls;

struct Counted {
    float value;
    Counted() = default;
    constexpr Counted(long double v) : value(v) {}
    explicit operator double() const { return value; }
};

inline Counted operator-(Counted a) { return -a.value; }
inline Counted operator+(Counted a, Counted b) { return adds++, a.value + b.value; }
inline Counted operator-(Counted a, Counted b) { return adds++, a.value - b.value; }
inline Counted operator*(Counted a, Counted b) { return muls++, a.value * b.value; }
inline Counted &operator+=(Counted &a, Counted b) { return a = a + b; }
inline Counted &operator-=(Counted &a, Counted b) { return a = a - b; }
inline Counted &operator*=(Counted &a, Counted b) { return a = a * b; }

#define float Counted
#include "kernel.c"

int main()
{
    static Counted x[KERNEL_X_SCALARS], y[KERNEL_Y_SCALARS], param[4096];
    static unsigned char work[KERNEL_WORK_BYTES];
    kernel_init(work);
    adds = muls = 0;
    kernel(y, x, PARAMS work);
    printf("%ld %ld\n", adds, muls);
}
