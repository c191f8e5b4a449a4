/* The row functions that shuffle and sum samples. portable_rows.c defines what each computes; every other
 * level gives the same bytes.
 *
 * Unless its comment says "exact", one of these starts at a multiple of GRANULE elements, and may go on to the
 * next multiple after `to`, reading and writing. run.c sees to it that this does no harm.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "shared.h"

SHARED(enum row_limits { GRANULE = 32, LANE = 16, MAX_ROWS = 32, MAX_TERMS = 16, MAX_GROUP = 128, TRANSPOSE_LEAD = 16 });
SHARED(enum sample_type { U8, U16, F32, F16, I8 });
typedef const uint8_t *const *input_rows;

/* Any rearrangement of bytes and bits that repeats. Elements are groups: `size` bytes of the result, and `step`
 * bytes of each input. A group is stored as one or more lanes of 16 bytes. A lane is `fixed`, or-ed with each
 * of the terms that follow it in the table. A term is 16 bytes of an input, shuffled (an index of 128 gives
 * zero). If the lane `shifts`, each of its words is then multiplied by `left`, or-ed with the high half of its
 * product with `right`, and masked. It starts at any group, and writes exactly. */
SHARED(enum shifts { NO_SHIFTS, LEFT_ONLY, RIGHT_ONLY, LEFT_AND_RIGHT });
SHARED(struct shuffle_term { int64_t input, offset, step; uint8_t index[LANE]; uint16_t left[8], right[8], mask[8]; });
SHARED(struct shuffle_lane { int64_t offset, terms, shifts; uint8_t fixed[LANE]; struct shuffle_term term[]; });
struct bit_shuffle {
    input_rows in;
    uint8_t *out;
    const struct shuffle_lane *lane;
    size_t size;
};

/* A row for each of so many `channels` into one row, or the reverse. Elements have `size` bytes. More than two
 * channels can be split only as bytes. */
struct interleave {
    input_rows in;
    uint8_t *const *out;
    int channels, size;
};

/* Sums over boxes of samples, at another depth. 16-bit samples are first shifted down by `in_shift` and masked.
 * 1, 2 or 4 rows are added, and if `pair_channels` (1 or 2 for each pixel) is set, so are pairs of pixels. The sum
 * is rounded to `drop_bits` fewer, held to `max_code`, and shifted up. Elements are those of the result. */
SHARED(struct box_sum_arguments { int64_t in_size, out_size, pair_channels, in_shift, mask, drop_bits, max_code, out_shift; });
struct box_sum {
    input_rows in;
    uint8_t *out;
    int rows;
    struct box_sum_arguments options;
};

/* Bytes from bytes in fixed point: `bias` plus each row's byte times its gain. The sum has eight bits of
 * fraction, and each product is truncated to that. It makes so many `results`, `stride` apart, each of the next
 * `rows` and gains. */
struct weighted_sum_u8 {
    input_rows in;
    uint8_t *out;
    const uint16_t *gain;
    int rows, bias, results;
    ptrdiff_t stride;
};

/* A chroma byte from three rows of bytes or 16-bit sums, which `in_shift` brings to 15 bits. Gains are signed,
 * and the sum has seven bits of fraction. */
struct rgb_to_chroma {
    input_rows in;
    uint8_t *out;
    int in_size, in_shift, max_code, bias, gain[3];
};

/* Any type from any type, in single precision: `bias` (or the row `carry`), plus each row times its gain in
 * turn, held between `low` and `high`. An integer result is truncated, and then shifted up. One of I8 is made as
 * one of U8, and has 128 taken off. */
struct weighted_sum {
    input_rows in;
    uint8_t *out;
    const uint8_t *carry;
    const float *gain;
    float bias, low, high;
    int rows, out_shift;
    enum sample_type in_type, out_type;
};

/* A filter along 16 / size rows at once. `columns` is their transpose: 16 bytes for each sample, one element
 * from each row. Result x weighs `taps` columns, `pitch` apart from first[x] * pitch on: bytes as `weighted_sum_u8`
 * does, and 16-bit samples as `weighted_sum` does. The arrays go on to a multiple of GRANULE. */
struct filter_horizontal {
    const uint8_t *columns;
    uint8_t *out;
    ptrdiff_t stride;
    const int32_t *first;
    const void *gains;
    int size, taps, pitch;
};

/* Exact. Element x of row r goes to out + x * stride + r * size: for a quarter turn, or from rows into tiles. */
struct transpose {
    input_rows in;
    uint8_t *out;
    ptrdiff_t stride;
    int rows, size;
};

/* A row of YUYV or its kin, and its planes, with chroma in the order in which it is packed. Elements are pairs
 * of pixels. Packing takes three planes. Unpacking is exact, and of two rows gives chroma's average. */
struct yuyv_rows {
    input_rows in;
    uint8_t *const *out;
    ptrdiff_t stride; /* Between two rows of luma. */
    int rows, planes;
    bool luma_first;
};

/* 8-bit 4:4:4 and 8-bit RGB, in the same arithmetic as for 4:2:x. The last plane has `interleaved` components:
 * 1, 2 for chroma alone, or 3 or 4 for all. `position` says which of all the components is luma, first and last
 * chroma, and the fourth, which is opaque unless it is `alpha`. */
struct yuv444 {
    uint8_t *yuv[3], *rgb;
    int interleaved, channels, position[4];
    bool alpha;
    const void *gains;
};

/* Bilinear pixels of 3 or 4 `channels` from the middle one of three Bayer rows, with samples of `size` bytes.
 * A fourth channel is `max_code`. The row has green, and at the columns of this `parity` the colour of channel
 * `own`. It reads one sample past both ends. */
struct demosaic {
    input_rows in;
    uint8_t *out;
    int size, channels, max_code, own, parity;
};

/* Exact. Pixel x alone, given the columns that stand for its neighbours. */
void demosaic_pixel(const struct demosaic *m, ptrdiff_t left, ptrdiff_t x, ptrdiff_t right);

struct row_functions {
    void (*bit_shuffle)(const struct bit_shuffle *, size_t from, size_t to);
    void (*interleave)(const struct interleave *, size_t from, size_t to);
    void (*deinterleave)(const struct interleave *, size_t from, size_t to);
    void (*box_sum)(const struct box_sum *, size_t from, size_t to);
    /* Two rows of each of two planes of bytes, to the means of their 2x2 boxes, interleaved. Elements are boxes. */
    void (*halve_chroma)(const struct interleave *, size_t from, size_t to);
    void (*weighted_sum_u8)(const struct weighted_sum_u8 *, size_t from, size_t to);
    void (*rgb_to_chroma)(const struct rgb_to_chroma *, size_t from, size_t to);
    void (*weighted_sum)(const struct weighted_sum *, size_t from, size_t to);
    void (*filter_horizontal)(const struct filter_horizontal *, size_t from, size_t to);
    void (*transpose)(const struct transpose *, size_t from, size_t to);
    /* Exact. The inverse of `unpack_mt2110`, for four rows. Elements are tiles, `stride` apart; `size` is an enum low_bits. */
    void (*pack_mt2110)(const struct transpose *, size_t from, size_t to);
    void (*pack_yuyv)(const struct yuyv_rows *, size_t from, size_t to);
    void (*unpack_yuyv)(const struct yuyv_rows *, size_t from, size_t to);
    void (*yuv444_to_rgb)(const struct yuv444 *, size_t from, size_t to);
    void (*rgb_to_yuv444)(const struct yuv444 *, size_t from, size_t to);
    void (*demosaic)(const struct demosaic *, size_t from, size_t to);
};

#define ROW_FUNCTIONS                                                                                         \
    {bit_shuffle, interleave, deinterleave, box_sum, halve_chroma, weighted_sum_u8, rgb_to_chroma, weighted_sum, \
     filter_horizontal, transpose, pack_mt2110, pack_yuyv, unpack_yuyv, yuv444_to_rgb, rgb_to_yuv444, demosaic}
extern const struct row_functions portable_rows, avx2_rows, neon_rows;

static inline int type_size(enum sample_type type) { return type == U8 || type == I8 ? 1 : type == F32 ? 4 : 2; }
