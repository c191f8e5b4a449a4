/* Which kernels this CPU can run. */
#include "kernels.h"

int usable_levels(const struct kernels *levels[MAX_LEVELS])
{
    int count = 0;
    levels[count++] = &portable_kernels;
#if defined(__x86_64__)
    /* These also check that the operating system saves the registers. */
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        levels[count++] = &avx2_kernels;
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512vbmi"))
        levels[count++] = &avx512_kernels;
#elif defined(__aarch64__)
    levels[count++] = &neon_kernels;
#endif
    return count;
}
