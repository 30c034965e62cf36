/* Times the kernel against FFTW's MPI transform, in alternating rounds on the same arrays.
 *
 *     mpi_race WISDOM SECONDS TRANSPOSED N0 N1 [N2]
 *
 * Rank 0 prints the two least times, and the relative distance between the two results.
 */
#include <fftw3-mpi.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "kernel.h"

#ifdef SINGLE
typedef float real;
#define X(name) fftwf_##name
#else
typedef double real;
#define X(name) fftw_##name
#endif

static double over_ranks(double value, MPI_Op operation)
{
    MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, operation, MPI_COMM_WORLD);
    return value;
}

int main(int argc, char **argv)
{
    int rank;
    ptrdiff_t n[3];
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    X(mpi_init)();
    for (int i = 4; i < argc; i++)
        n[i - 4] = atol(argv[i]);
    const size_t bytes = (KERNEL_X_SCALARS * sizeof(real) + 63) / 64 * 64;
    real *x = aligned_alloc(64, bytes), *y = aligned_alloc(64, bytes), *ours = malloc(bytes);
    void *work = malloc(KERNEL_WORK_BYTES);

    X(import_wisdom_from_filename)(argv[1]);
    const unsigned flags = FFTW_MEASURE | (atoi(argv[3]) ? FFTW_MPI_TRANSPOSED_OUT : 0);
    const X(plan) plan =
        X(mpi_plan_dft)(argc - 4, n, (X(complex) *)x, (X(complex) *)y, MPI_COMM_WORLD, FFTW_FORWARD, flags);
    X(mpi_gather_wisdom)(MPI_COMM_WORLD);
    if (!rank)
        X(export_wisdom_to_filename)(argv[1]);
    if (!plan || kernel_init(work, MPI_COMM_WORLD))
        MPI_Abort(MPI_COMM_WORLD, 1);

    srand(rank + 1);
    for (size_t i = 0; i < KERNEL_X_SCALARS; i++)
        x[i] = (real)rand() / (real)RAND_MAX - (real)0.5;
    kernel(ours, x, work);
    X(execute)(plan);
    double distance = 0, size = 0;
    for (size_t i = 0; i < KERNEL_Y_SCALARS; i++)
        distance += (ours[i] - y[i]) * (ours[i] - y[i]), size += y[i] * y[i];
    const double error = sqrt(over_ranks(distance, MPI_SUM) / over_ranks(size, MPI_SUM));

    double best[2] = {INFINITY, INFINITY}, spent = 0;
    for (int round = 0; round < 10 || spent < 2 * atof(argv[2]); round++) {
        MPI_Barrier(MPI_COMM_WORLD);
        const double start = MPI_Wtime();
        if (round % 2)
            X(execute)(plan);
        else
            kernel(y, x, work);
        const double time = over_ranks(MPI_Wtime() - start, MPI_MAX);
        best[round % 2] = fmin(best[round % 2], time);
        spent += time;
    }
    if (!rank)
        printf("%g %g %g\n", best[0], best[1], error);
    return MPI_Finalize();
}
