/* What avx2.c, avx512.c and neon.c have in common. Each of them defines V (bytes in a vector), `vec`,
 * `fvec`, TARGET and the v_ and f_ operations, then includes the other vector_ files,
 * which write every row function once in those terms. Elements are 16 bits wide unless a name says otherwise.
 * An l_ operation works within each of a vector's LANES of 16 bytes, and v_gather picks each GATHERED_WORDS from
 * one run of memory.
 */
#pragma once

#include "level.h"

#define OP INLINE TARGET
/* A level may leave one unused, and take another level's. */
#define ROW_FUNCTION static TARGET __attribute__((unused))

/* A vector's elements in 32 bits, in an order that only v_weigh, which makes them, and v_narrow know. */
typedef int32_t ivec __attribute__((vector_size(V)));
struct wide {
    ivec low, high;
};

/* The order in which a vector holds its pixels. Packing two vectors into one leaves an order that
 * depends on the instruction set, and the store undoes it in the shuffle that it needs anyway. */
enum order { IN_ORDER, FROM_EVEN_AND_ODD, FROM_HALVES };

/* Constant tables: f(i, ...) for each i from 0. */
#define EACH_4(f, i, ...) f(i, __VA_ARGS__), f(i + 1, __VA_ARGS__), f(i + 2, __VA_ARGS__), f(i + 3, __VA_ARGS__)
#define EACH_16(f, i, ...)                                                                 \
    EACH_4(f, i, __VA_ARGS__), EACH_4(f, i + 4, __VA_ARGS__), EACH_4(f, i + 8, __VA_ARGS__), \
        EACH_4(f, i + 12, __VA_ARGS__)
#define TABLE_16(f, ...) {EACH_16(f, 0, __VA_ARGS__)}
#define TABLE_64(f, ...)                                                                      \
    {EACH_16(f, 0, __VA_ARGS__), EACH_16(f, 16, __VA_ARGS__), EACH_16(f, 32, __VA_ARGS__), \
     EACH_16(f, 48, __VA_ARGS__)}

/* Where the vector code stops and the portable code takes over: at the last multiple of `grain`. */
INLINE size_t vector_end(size_t from, size_t to, size_t block, size_t grain)
{
    return to - from < block ? from : to - (to - from) % grain;
}

enum { LINE = 64, OUTPUT_LEAD = 2048 };

/* For a block of `pixels` at x. */
INLINE void prefetch_tiles(const struct prefetch *prefetch, size_t x, size_t pixels)
{
    for (int i = 0; i < prefetch->count && x % LINE < pixels; i++)
        __builtin_prefetch((const void *)(prefetch->address[i] + x), 0, 2);
}

/* For the image, which is walked in order: `bytes` of it a little further on. */
INLINE void prefetch_image(const uint8_t *at, size_t bytes)
{
    for (size_t i = 0; i < bytes; i += LINE)
        __builtin_prefetch((const void *)((uintptr_t)at + OUTPUT_LEAD + i));
}

/* The last block moves back to end at `end`, and so does a few elements again. */
#define FOR_BLOCKS(x, from, end, block)                                         \
    for (size_t x = (from), last_block = (end) - (block), more = x < (end); more; \
         more = x < last_block, x = x + (block) < last_block ? x + (block) : last_block)
