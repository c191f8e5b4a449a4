/* The kernels that move, sum and weigh samples, with no notion of a format. portable_rows.c defines
 * what each computes; every other level gives the same bytes.
 *
 * Unless its comment says "exact", one of these starts at a multiple of GRAIN, and may go on to the
 * next multiple after `to`, reading and writing. run.c sees to it that this does no harm.
 */
#ifndef V4L2YUV_ROWS_H
#define V4L2YUV_ROWS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { GRAIN = 32, LANE = 16, MAX_ROWS = 32, MAX_TERMS = 16, TURN_LEAD = 16 };
typedef const uint8_t *const *in_rows;

/* Any rearrangement of bytes and bits that repeats. Elements are groups: `size` bytes of the result,
 * and `step` bytes of each input. The 16 bytes stored for a group are `fixed`, or-ed with each term:
 * 16 bytes of an input, shuffled (an index of 128 is zero), and if the weave `shifts`, each word then
 * multiplied by `left`, or-ed with the high half of its product with `right`, and masked. */
enum shifts { NO_SHIFTS, LEFT_ONLY, RIGHT_ONLY, BOTH_WAYS };
struct term {
    int64_t input, offset, step;
    uint8_t index[LANE];
    uint16_t left[LANE / 2], right[LANE / 2], mask[LANE / 2];
};
struct pattern {
    int64_t offset, terms, shifts; /* A group of more than 16 bytes has several patterns, at offsets. */
    uint8_t fixed[LANE];
    struct term term[];
};
struct weave {
    in_rows in;
    uint8_t *out;
    const struct pattern *pattern;
    size_t size;
};

/* `ways` rows of elements of `size` bytes into one, or one into them. Unzipping more than two takes bytes. */
struct zip {
    in_rows in;
    uint8_t *const *out;
    int ways, size;
};

/* Sums of codes, at another depth. Words are first moved `in_down` and masked. 1, 2 or 4 rows are
 * added, and with `pair` (the channels of a pixel, 1 or 2) so are neighbouring pixels. The sum is
 * rounded `down` by so many bits, held to `top`, and moved `up`. Elements are those of the result. */
struct pooling {
    int64_t in_size, out_size, pair, in_down, mask, down, top, up;
};
struct pool {
    in_rows in;
    uint8_t *out;
    int rows;
    struct pooling how;
};

/* Bytes from bytes: the sum of `bias` and each row's byte times its gain, with eight bits of
 * fraction, each product truncated. */
struct blend {
    in_rows in;
    uint8_t *out;
    const uint16_t *gain;
    int rows, bias;
};

/* A chroma byte from three rows of bytes or words, which `up` brings to 15 bits. Gains are signed, and
 * the sum has seven bits of fraction. */
struct tinting {
    int64_t in_size, up, top, bias, gain[3];
};
struct tint {
    in_rows in;
    uint8_t *out;
    struct tinting how;
};

/* Anything from anything, in single precision: `bias` (or the row `carry`), plus each row times its
 * gain in turn, held between `low` and `high`. A code is truncated, then moved `up`. */
enum type { BYTES, WORDS, FLOATS, HALVES };
struct mix {
    in_rows in;
    uint8_t *out;
    const uint8_t *carry;
    const float *gain;
    float bias, low, high;
    int rows, up;
    enum type in_type, out_type;
};

/* A filter along 16 / size rows at once. `columns` has 16 bytes for each sample, one from each row.
 * Result x weighs `taps` columns, `spacing` apart from first[x] on: bytes as `blend` does, and words
 * as `mix` does. The tables go on to a multiple of GRAIN. */
struct across {
    const uint8_t *columns;
    uint8_t *out;
    ptrdiff_t stride;
    const int32_t *first;
    const void *gains;
    int size, taps, spacing;
};

/* Exact. Element x of row r goes to out + x * stride + r * size: a turn by a quarter, or rows into tiles. */
struct turn {
    in_rows in;
    uint8_t *out;
    ptrdiff_t stride;
    int rows, size;
};

/* 8-bit pairs between one packed row and planes, with chroma in the order in which it is packed. Elements
 * are pairs. Packing takes three planes. Unpacking is exact, and of two rows gives chroma's average. */
struct repack {
    in_rows in;
    uint8_t *const *out;
    ptrdiff_t stride; /* Between two rows of luma. */
    int rows, planes;
    bool luma_first;
};

/* 8-bit YUV with chroma for every pixel, and 8-bit RGB, in the arithmetic of the kernels for pairs.
 * The last plane has `ways` channels: 1, 2 for chroma alone, or 3 or 4 for all. `place` says which of all
 * the channels is luma, first and last chroma, and the fourth, which is opaque unless it is `alpha`. */
struct full {
    uint8_t *yuv[3], *rgb;
    int ways, channels, place[4];
    bool alpha;
    const void *gains;
};

/* Pixels of 3 or 4 `channels` from the middle one of three rows of a Bayer mosaic, in bytes or words. A colour
 * that a pixel lacks is the rounded mean of its nearest samples, and a fourth channel is `top`. The row has
 * green, and at the columns of this `parity` the colour of channel `own`. It reads one sample past both ends. */
struct mosaic {
    in_rows in;
    uint8_t *out;
    int size, channels, top, own, parity;
};

/* Exact. Pixel x, with the columns that stand for its neighbours. */
void demosaic_pixel(const struct mosaic *m, ptrdiff_t left, ptrdiff_t x, ptrdiff_t right);

struct row_kernels {
    void (*weave)(const struct weave *, size_t from, size_t to);
    void (*zip)(const struct zip *, size_t from, size_t to);
    void (*unzip)(const struct zip *, size_t from, size_t to);
    void (*pool)(const struct pool *, size_t from, size_t to);
    void (*blend)(const struct blend *, size_t from, size_t to);
    void (*tint)(const struct tint *, size_t from, size_t to);
    void (*mix)(const struct mix *, size_t from, size_t to);
    void (*across)(const struct across *, size_t from, size_t to);
    void (*turn)(const struct turn *, size_t from, size_t to);
    /* Exact. The inverse of `join_bits`, for four rows. Elements are tiles, `stride` apart; `size` is an enum low_bits. */
    void (*split_bits)(const struct turn *, size_t from, size_t to);
    void (*pack_pairs)(const struct repack *, size_t from, size_t to);
    void (*unpack_pairs)(const struct repack *, size_t from, size_t to);
    void (*full_to_rgb)(const struct full *, size_t from, size_t to);
    void (*rgb_to_full)(const struct full *, size_t from, size_t to);
    void (*demosaic)(const struct mosaic *, size_t from, size_t to);
};

#define ROW_KERNELS \
    {weave, zip, unzip, pool, blend, tint, mix, across, turn, split_bits, pack_pairs, unpack_pairs, full_to_rgb, rgb_to_full, \
     demosaic}
extern const struct row_kernels portable_rows, avx2_rows, neon_rows;

static inline int type_size(enum type type) { return type == BYTES ? 1 : type == FLOATS ? 4 : 2; }

#endif
