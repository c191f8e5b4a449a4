/* A level is one instruction set's version of the inner loops, or row functions, that the kernels call.
 *
 * This file has those for loading, for colour and for JPEG, and rows.h the rest. portable.c defines what each computes;
 * every other level gives the same bytes. A function of this file works on elements [from, to) of its rows and
 * touches nothing outside them, unless its comment says so. No pointer needs alignment. A word is a 16-bit
 * sample with its bits at the top, so that one piece of arithmetic serves every depth.
 */
#pragma once

#include "rows.h"

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernels need a little-endian CPU."
#endif

#define INLINE static inline __attribute__((always_inline))

/* The matrix from YUV words to RGB. "First" and "last" are the outer output channels, red and blue in either
 * order, and the chroma components that belong to them. The chroma gains are: first to first, first to green,
 * last to green, last to last. */
SHARED(struct rgb_gains {
    uint16_t luma_gain; /* These give 8-bit codes with six bits of fraction. */
    int16_t bias, chroma_gain[4];
    float luma_gain_16, bias_16, chroma_gain_16[4]; /* These give 16-bit codes. */
});

/* The matrix from 8-bit RGB to YUV, with a gain for each input channel. The first chroma is Cb. */
SHARED(struct yuv_gains {
    uint16_t luma_gain[3], luma_bias; /* Eight bits of fraction. */
    int16_t chroma_gain[2][3];        /* Seven bits of fraction. */
    int16_t chroma_bias[2];           /* These two serve 4:4:4, which may have fewer than 8 bits. */
    uint8_t chroma_max[2];
});

/* The arguments of a weighted sum in single precision. See struct weighted_sum. */
SHARED(struct weights { float gains[4], bias, low, high; });

/* Memory that the next rows will need. A colour loop prefetches byte x from each address as it reaches
 * pixel x, so that waiting for memory and computing overlap. These are hints, never reads. */
enum { MAX_PREFETCHES = 8 };
struct prefetch {
    uintptr_t address[MAX_PREFETCHES];
    int count;
};

/* The ways to store 8-bit 4:2:2 and 4:2:0 ("4:2:x") samples. */
SHARED(enum arrangement { SEMI_PLANAR, PLANAR, PACKED_YUYV, PACKED_UYVY });

/* One or two rows of 8-bit 4:2:x that share a row of chroma, and their 8-bit RGB. A packed row is in luma[0]
 * and comes alone. Elements are pixels; `from` is even. */
struct yuv42x {
    uint8_t *luma[2], *chroma[2], *rgb[2];
    int rows, channels;
    enum arrangement arrangement;
    bool swapped; /* Of interleaved chroma, the last channel's comes first. */
    const struct rgb_gains *to_rgb;
    const struct yuv_gains *to_yuv;
    const struct prefetch *prefetch;
};

/* One row of 8-bit RGB and its 4:1:1, or four and their 4:1:0, with chroma interleaved. Elements are pixels; `from` and
 * `to` are multiples of 4. */
struct yuv41x {
    input_rows rgb;
    uint8_t *luma, *chroma;
    ptrdiff_t stride; /* Between two rows of luma. */
    int rows, channels;
    const struct yuv_gains *to_yuv;
};

/* One or two rows of 8-bit RGB, and their YUV in 16-bit samples with the codes `shift` bits up. `weights` are those
 * of luma and of first and last chroma, each for red, green and blue, with a `low` of 0. Chroma weighs the sums over the
 * rows, and over `factor` (1 or 2) pixels. It is interleaved if there is no chroma[1]. Elements are pixels; `from` and
 * `to` are multiples of `factor`. */
struct deep_yuv {
    const uint8_t *rgb[2];
    uint8_t *luma[2], *chroma[2];
    int rows, factor, channels, shift;
    bool is_bgr;
    const struct weights *weights;
};

/* 4:2:x with interpolated chroma, in two passes. `double_chroma` reads luma[0] or chroma[] as above, and writes
 * each chroma sample twice, signed, to doubled[0]; of a packed row it also writes the luma to luma[1]. Any two
 * adjacent bytes are then a sample and its neighbour. `yuv42x_linear_to_rgb` reads one byte past both ends of
 * them. With two rows, each is nearer its own chroma row than the other's. */
struct doubled_chroma {
    struct yuv42x yuv;
    uint8_t *doubled[2][2]; /* By row, then first and last. */
};

/* How to gather one component's words from any packing. Word i is made of the two bytes at index[2i] and
 * index[2i + 1], times scale[i], masked. The pattern repeats every eight words, `step` bytes on; the arrays
 * spell out four repeats. A loop that gathers starts at a multiple of 8, and reads up to GATHER_REACH bytes
 * past the start of its last repeat. */
SHARED(enum gather_limits { GATHER_MAX_PITCH = 64, GATHER_REACH = 256 });
struct gather {
    const uint8_t *source;
    int step;
    int span;    /* The bytes that one repeat reaches into. */
    bool scaled; /* Whether any scale is other than 1. */
    uint16_t mask, scale[32];
    uint8_t index[64];
};

/* A row with a gathered word of each component for every pixel, and its RGB. One channel is luma alone. */
SHARED(enum component { LUMA, FIRST, LAST, ALPHA, COMPONENTS });
struct gathered_yuv {
    const struct gather *component[COMPONENTS]; /* Without alpha, pixels are opaque. */
    uint8_t *rgb;
    int channels;
    const struct rgb_gains *to_rgb;
    const struct prefetch *prefetch;
};

/* Rows of words, or for `copy` and `fill` of bytes. `fill` is a copy of a row that repeats every 48 bytes,
 * and is faster since it loads little.
 * `interpolate_rows` goes from `near` by `eighths` (1 to 3) towards
 * `far`. `interpolate_columns` makes `factor` (2 or 4) words of each centre-sited one of `near`, and reads one
 * word past both ends. */
struct row_pair {
    const uint8_t *near, *far;
    uint8_t *result;
    int eighths, factor;
};

/* Some rows, a multiple of 4, of tiles that lie `tile_bytes` apart. Elements are tiles. MediaTek's MT2110
 * formats keep each sample's two low bits apart; `unpack_mt2110` makes 16 words of each 20 bytes of width. */
SHARED(enum low_bits { NO_LOW_BITS, LOW_BITS_BY_COLUMN, LOW_BITS_BY_RUN });
struct tiles {
    const uint8_t *source;
    uint8_t *linear;
    ptrdiff_t stride;
    size_t tile_bytes;
    int width, rows;
    enum low_bits low_bits;
};

/* A horizontal filter of LANE rows of bytes that gathers its taps two at a time, and so needs no transposition. It
 * computes what `filter_horizontal` does. The level's `gathered_words` results share an entry of `bases`, and their
 * taps lie within `span` bytes of `offset` plus that. Each pair of taps has three arrays of `room` words: the two
 * bytes' distances from the base, and the gain of each. It reads up to 8 * gathered_words bytes from each base, and
 * goes on to a multiple of GRANULE. */
enum { MAX_GATHERED_PAIRS = 2 };
struct gathering_filter {
    input_rows in;
    uint8_t *out;
    ptrdiff_t stride, offset;
    const int32_t *bases;
    const uint16_t *pairs;
    size_t room;
    int taps, span;
    bool only_picks; /* It has one tap, and every gain is the greatest. */
};

/* A tensor's sample is a channel's 8-bit code times its gain, plus its bias, as `weighted_sum` has it. Each channel
 * has those for a run of samples that starts with it: all its own, or with interleaved channels each one's in turn. */
struct normalisation {
    float gains[3][16], biases[3][16];
};

/* Some `rows` of each of three 8-bit components in turn, from `offset` on, and those of a tensor's three channels, or
 * of its one interleaved plane. With `to_rgb` the components are luma, first and last chroma, and else the channels. A
 * tensor of U8 has the plain codes. */
struct tensor_rows {
    input_rows in;
    uint8_t *out[3];
    ptrdiff_t offset, stride[3];
    int rows;
    const struct rgb_gains *to_rgb;
    const struct normalisation *normalisation;
    enum sample_type type;
    bool is_interleaved;
};

/* Blocks of a JPEG's coefficients, and the 8 rows of samples that their inverse DCT fills. Elements are groups of
 * blocks that lie side by side: a group is 8 rows, each with 8 coefficients of every block. They are left zero. */
SHARED(enum dct_limits { BLOCKS_IN_A_GROUP = 4 });
struct dct_blocks {
    int16_t *coefficients;
    const int16_t *quantisers; /* By row and column. */
    uint8_t *samples;
    ptrdiff_t stride;
};

INLINE int16_t *first_coefficient(const struct dct_blocks *b, size_t block)
{
    return b->coefficients + block / BLOCKS_IN_A_GROUP * BLOCKS_IN_A_GROUP * 64 + block % BLOCKS_IN_A_GROUP * 8;
}

/* What input k adds to result n < 4 of a pass: 2^13 sqrt(2) cos((2n + 1) k pi / 16), and 2^13 for k = 0. Each is
 * rounded as it comes out of the Loeffler factorisation in 13 bits, and the columns' pass keeps two bits of
 * fraction. With that, the samples are those of libjpeg's accurate integer transform. */
static const int16_t DCT_BASIS[4][8] = {{8192, 11363, 10703, 9633, 8192, 6437, 4433, 2260},
                                        {8192, 9633, 4433, -2259, -8192, -11362, -10704, -6436},
                                        {8192, 6437, -4433, -11362, -8192, 2261, 10704, 9633},
                                        {8192, 2260, -10703, -6436, 8192, 9633, -4433, -11363}};
enum { DCT_COLUMN_SHIFT = 11, DCT_COLUMN_BIAS = 1 << 10, DCT_ROW_SHIFT = 18, DCT_ROW_BIAS = (128 << 18) + (1 << 17) };

struct level {
    const char *name;
    const struct row_functions *rows;
    size_t gathered_words;
    void (*yuv42x_to_rgb)(const struct yuv42x *, size_t from, size_t to);
    void (*rgb_to_yuv42x)(const struct yuv42x *, size_t from, size_t to);
    void (*rgb_to_yuv41x)(const struct yuv41x *, size_t from, size_t to);
    void (*rgb_to_deep_yuv)(const struct deep_yuv *, size_t from, size_t to);
    void (*double_chroma)(const struct doubled_chroma *, size_t from, size_t to);
    void (*yuv42x_linear_to_rgb)(const struct doubled_chroma *, size_t from, size_t to);
    void (*gather_to_rgb8)(const struct gathered_yuv *, size_t from, size_t to);
    void (*gather_to_rgb16)(const struct gathered_yuv *, size_t from, size_t to);
    void (*copy)(const struct row_pair *, size_t from, size_t to);
    void (*fill)(const struct row_pair *, size_t from, size_t to);
    void (*interpolate_rows)(const struct row_pair *, size_t from, size_t to);
    void (*interpolate_columns)(const struct row_pair *, size_t from, size_t to);
    void (*detile)(const struct tiles *, size_t from, size_t to);
    void (*unpack_mt2110)(const struct tiles *, size_t from, size_t to);
    void (*filter_rows)(const struct gathering_filter *, size_t from, size_t to);
    void (*tensor_rows)(const struct tensor_rows *, size_t from, size_t to);
    void (*inverse_dct)(const struct dct_blocks *, size_t from, size_t to);
};

/* Each level's file has a function of each name. */
#define LEVEL(name, rows)                                                                                         \
    {name, &rows, GATHERED_WORDS, yuv42x_to_rgb, rgb_to_yuv42x, rgb_to_yuv41x, rgb_to_deep_yuv, double_chroma,   \
     yuv42x_linear_to_rgb, gather_to_rgb8, gather_to_rgb16, copy, fill, interpolate_rows, interpolate_columns, \
     detile, unpack_mt2110, filter_rows, tensor_rows, inverse_dct}

extern const struct level portable_level, avx2_level, avx512_level, neon_level;

/* Fills `levels` with what this CPU can run, slowest first, and returns how many. */
enum { MAX_LEVELS = 3 };
int usable_levels(const struct level *levels[MAX_LEVELS]);
