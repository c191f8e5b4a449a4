/* The kernels for colour and for fetching. portable.c defines what each computes; every other level gives the same bytes.
 *
 * A kernel works on elements [from, to) of the rows in its arguments and touches nothing outside
 * them, unless its comment says so. No pointer needs alignment. A "word" is a 16-bit sample with
 * its bits at the top, so that one piece of arithmetic serves every depth.
 */
#ifndef V4L2YUV_KERNELS_H
#define V4L2YUV_KERNELS_H

#include "rows.h"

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

/* Memory that the next rows need. A colour kernel asks the cache for byte x of each stretch as it
 * reaches pixel x, so that waiting for memory and computing overlap. These are hints, never reads. */
enum { MAX_STRETCHES = 8 };
struct ahead {
    uintptr_t stretch[MAX_STRETCHES];
    int count;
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
    const struct ahead *ahead;
};

/* Linear chroma for pairs, in two steps. `split_pairs` reads luma[0] or chroma[] as above, and writes
 * each chroma sample twice, signed, to doubled[0]; of a packed row it also writes the luma to
 * luma[1]. Any two neighbouring bytes are then a sample and its neighbour. `doubled_to_rgb` reads
 * one byte past both ends of them. With two rows, each is nearer its own chroma row than the other's. */
struct doubled {
    struct pairs pairs;
    uint8_t *doubled[2][2]; /* By row, then first and last. */
};

/* Where one component lies in any packing. Word i is made of the two bytes at index[2i] and
 * index[2i + 1], times scale[i], masked. The pattern repeats every eight words, `step` bytes on; the
 * tables spell out four repeats. A kernel that picks starts at a multiple of 8, and reads up to
 * PICK_REACH bytes past the start of its last repeat. */
enum { PICK_MAX_STEP = 64, PICK_REACH = 256 };
struct picks {
    const uint8_t *source;
    int step;
    int span;    /* The bytes that one repeat reaches into. */
    bool scaled; /* Whether any scale is other than 1. */
    uint16_t mask, scale[32];
    uint8_t index[64];
};

/* A row that has a word of each component for every pixel, and its RGB. One channel is luma alone. */
enum { LUMA, FIRST, LAST, ALPHA, COMPONENTS };
struct pixels {
    const struct picks *component[COMPONENTS]; /* Without alpha, pixels are opaque. */
    uint8_t *rgb;
    int channels;
    const struct to_rgb *to_rgb;
    const struct ahead *ahead;
};

/* Rows of words, or for `copy` of bytes. `nudge` moves `near` by `eighths` (1 to 3) towards `far`.
 * `widen` interpolates `factor` (2 or 4) centre-sited words from each of `near`, and reads one word
 * past both ends. */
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
    enum low_bits low_bits; /* `join_bits` makes 16 words from each 20 bytes of width. */
};

struct kernels {
    const char *name;
    const struct row_kernels *rows;
    void (*pairs_to_rgb)(const struct pairs *, size_t from, size_t to);
    void (*rgb_to_pairs)(const struct pairs *, size_t from, size_t to);
    void (*split_pairs)(const struct doubled *, size_t from, size_t to);
    void (*doubled_to_rgb)(const struct doubled *, size_t from, size_t to);
    void (*pixels_to_rgb8)(const struct pixels *, size_t from, size_t to);
    void (*pixels_to_rgb16)(const struct pixels *, size_t from, size_t to);
    void (*copy)(const struct resample *, size_t from, size_t to);
    void (*nudge)(const struct resample *, size_t from, size_t to);
    void (*widen)(const struct resample *, size_t from, size_t to);
    void (*detile)(const struct tiles *, size_t from, size_t to);
    void (*join_bits)(const struct tiles *, size_t from, size_t to);
};

/* Each level's file has a function of each name. */
#define LEVEL(name, rows)                                                                                  \
    {name, &rows, pairs_to_rgb, rgb_to_pairs, split_pairs, doubled_to_rgb, pixels_to_rgb8, pixels_to_rgb16, \
     copy, nudge, widen, detile, join_bits}

extern const struct kernels portable_kernels, avx2_kernels, avx512_kernels, neon_kernels;

/* Fills `levels` with what this CPU can run, slowest first, and returns how many. */
enum { MAX_LEVELS = 3 };
int usable_levels(const struct kernels *levels[MAX_LEVELS]);

#endif
