/* What this build offers: the levels that the CPU can run, the kernels, and the declarations shared with Python. */
#include "runtime.h"

#if defined(__x86_64__)
#include <cpuid.h>

/* Older compilers' __builtin_cpu_supports does not know this feature. */
static bool has_f16c(void)
{
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid(1, &eax, &ebx, &ecx, &edx) && ecx & bit_F16C;
}
#endif

int usable_levels(const struct level *levels[MAX_LEVELS])
{
    int count = 0;
    levels[count++] = &portable_level;
#if defined(__x86_64__)
    /* Each level needs every feature in its file's TARGET, and AVX-512 uses AVX2's row functions as well.
     * The builtin also checks that the operating system saves the registers. */
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && has_f16c()))
        return count;
    levels[count++] = &avx2_level;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512vbmi"))
        levels[count++] = &avx512_level;
#elif defined(__aarch64__)
    levels[count++] = &neon_level;
#endif
    return count;
}

static struct kernel *kernels;

void add_kernel(struct kernel *kernel)
{
    kernel->next = kernels;
    kernels = kernel;
}

const struct kernel *find_kernel(const char name[NAME_BYTES])
{
    const struct kernel *kernel = kernels;
    while (kernel && (*kernel->name != *name || strncmp(kernel->name, name, NAME_BYTES)))
        kernel = kernel->next;
    return kernel;
}

enum { MAX_DECLARATIONS = 256 };
const char *declarations[MAX_DECLARATIONS + 1];

/* A header's declarations arrive once for each file that includes it. */
void add_declaration(const char *text)
{
    int i = 0;
    while (i < MAX_DECLARATIONS - 1 && declarations[i] && strcmp(declarations[i], text))
        i++;
    declarations[i] = text;
}
