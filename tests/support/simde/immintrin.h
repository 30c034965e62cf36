/* Stands in for the compiler's header, so that x86 vector code runs on a CPU that lacks the instructions. */
#define SIMDE_NO_NATIVE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

/* The kernels' attributes would let the compiler use the missing instructions after all. */
#define target(features)
