/* Gives a test program its standard input and output, where it has none that would carry any byte. */
#include <stdio.h>
#include <stdlib.h>

#ifdef ON_RANKS
#include <mpi.h>

static void finish(void)
{
    MPI_Finalize();
}
#endif

__attribute__((constructor)) static void start(void)
{
    char input[32] = "/dev/stdin", output[32] = "/dev/stdout";
#ifdef ON_RANKS
    int rank, threading;
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &threading);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    atexit(finish);
    sprintf(input, "input%d", rank);
    sprintf(output, "output%d", rank);
#endif
    if (!freopen(input, "rb", stdin) || !freopen(output, "wb", stdout))
        exit(3);
}
