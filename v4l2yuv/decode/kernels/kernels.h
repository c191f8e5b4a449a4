/* The row kernels. portable.c defines what each computes; every other level gives the same bytes.
 *
 * A kernel works on elements [from, to) of the rows in its arguments and touches nothing outside
 * them, unless its comment says so. No pointer needs alignment. A "word" is a 16-bit sample with
 * its bits at the top, so that one piece of arithmetic serves every depth.
 */
#ifndef V4L2YUV_KERNELS_H
#define V4L2YUV_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernels need a little-endian CPU."
#endif

#define INLINE static inline __attribute__((always_inline))

/* YUV to RGB. "First" and "last" are the outer output channels, red and blue in either order, and
 * the chroma components that belong to them. The chroma gains are: first to first, first to green,
 * last to green, last to last. */
struct to_rgb {
    uint16_t luma_gain; /* These give 8-bit codes with six bits of fraction. */
    int16_t bias, chroma_gain[4];
    float deep_luma_gain, deep_bias, deep_chroma_gain[4]; /* These give 16-bit codes. */
};

/* RGB to YUV, with a gain for each input channel. The first chroma is Cb and the last is Cr. */
struct to_yuv {
    uint16_t luma_gain[3], luma_bias; /* Eight bits of fraction. */
    int16_t chroma_gain[2][3];        /* Seven bits of fraction. */
};

/* The ways to store 8-bit samples when a pair of pixels shares its chroma. */
enum pairing { SEMI_PLANAR, PLANAR, LUMA_FIRST, CHROMA_FIRST };

/* One or two rows of pixel pairs, and their 8-bit RGB. A packed row is in luma[0] and comes alone.
 * Elements are pixels; `from` is even. */
struct pairs {
    uint8_t *luma[2], *chroma[2], *rgb[2];
    int rows, channels;
    enum pairing pairing;
    bool swapped; /* Of interleaved chroma, the last channel's comes first. */
    const struct to_rgb *to_rgb;
    const struct to_yuv *to_yuv;
};

/* A row with a word of each chroma for every pixel, and its RGB. One channel is luma alone. */
struct pixels {
    const uint8_t *luma, *chroma[2], *alpha; /* Without alpha, pixels are opaque. */
    uint8_t *rgb;
    int luma_bytes, channels;
    uint16_t luma_mask;
    const struct to_rgb *to_rgb;
};

/* Picks one component out of any packing. Sample i is made of the two bytes at index[2i] and
 * index[2i + 1], times scale[i], masked and shifted down. The pattern repeats every eight samples,
 * `step` bytes on; the tables spell out four repeats. `from` is a multiple of 8.
 * Reads up to GATHER_REACH bytes past the start of its last repeat. */
enum { GATHER_MAX_STEP = 64, GATHER_REACH = 256 };
struct gather {
    const uint8_t *source;
    uint8_t *samples;
    int sample_bytes, step, shift;
    int span; /* The bytes that one repeat reaches into. */
    uint16_t mask, scale[32];
    uint8_t index[64];
};

/* Rows of words. `blend` moves `near` by `eighths` (1 to 3) towards `far`. `widen` interpolates
 * `factor` (2 or 4) centre-sited words from each of `near`, and reads one word past both ends. */
struct resample {
    const uint8_t *near, *far;
    uint8_t *result;
    int eighths, factor;
};

/* Some rows, a multiple of 4, of tiles that lie `tile_bytes` apart. Elements are tiles. */
enum low_bits { NO_LOW_BITS, LOW_BITS_BY_COLUMN, LOW_BITS_BY_RUN };
struct tiles {
    const uint8_t *source;
    uint8_t *linear;
    ptrdiff_t stride;
    size_t tile_bytes;
    int width, rows;
    /* `join_bits` makes 16 words from each 20 bytes of width, and shifts them down. */
    enum low_bits low_bits;
    int shift;
};

struct kernels {
    const char *name;
    void (*pairs_to_rgb)(const struct pairs *, size_t from, size_t to);
    void (*rgb_to_pairs)(const struct pairs *, size_t from, size_t to);
    void (*pixels_to_rgb8)(const struct pixels *, size_t from, size_t to);
    void (*pixels_to_rgb16)(const struct pixels *, size_t from, size_t to);
    void (*words_to_floats)(const struct resample *, size_t from, size_t to);
    void (*gather)(const struct gather *, size_t from, size_t to);
    void (*blend)(const struct resample *, size_t from, size_t to);
    void (*widen)(const struct resample *, size_t from, size_t to);
    void (*detile)(const struct tiles *, size_t from, size_t to);
    void (*join_bits)(const struct tiles *, size_t from, size_t to);
};

extern const struct kernels portable_kernels, avx2_kernels, avx512_kernels, neon_kernels;

/* Fills `levels` with what this CPU can run, slowest first, and returns how many. */
enum { MAX_LEVELS = 3 };
int usable_levels(const struct kernels *levels[MAX_LEVELS]);

#endif
