/* Smooths a single point of an array that the ranks share, and prints what is left of it and the total. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "smooth.h"

enum { N = 32 };

static double x[SMOOTH_X_SCALARS], y[SMOOTH_Y_SCALARS], H[SMOOTH_COLS];

/* Of the taps 1/4, 1/2, 1/4. */
static double spectrum(int k)
{
    return 0.5 + 0.5 * cos(2 * acos(-1) * k / N);
}

int main(int argc, char **argv)
{
    int rank;
    double own = 0, total;
    void *work = malloc(SMOOTH_WORK_BYTES);
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (!work || smooth_init(work, MPI_COMM_WORLD)) {
        fputs("out of memory, or built for another number of ranks\n", stderr);
        return MPI_Abort(MPI_COMM_WORLD, 1);
    }
    for (int i = 0; i < SMOOTH_COLS; i++) {
        const int at = rank * SMOOTH_COLS + i;
        H[i] = spectrum(at / N / N) * spectrum(at / N % N) * spectrum(at % N);
        x[2 * i] = at == 0;
    }
    smooth_prepare(H, work);
    smooth_prepared(y, x, work);

    for (int i = 0; i < SMOOTH_ROWS; i++)
        own += y[2 * i];
    MPI_Reduce(&own, &total, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0)
        printf("centre %.6f, total %.6f\n", y[0], total);
    free(work);
    return MPI_Finalize();
}
