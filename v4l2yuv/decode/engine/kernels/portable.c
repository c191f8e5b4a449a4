/* The row functions of level.h in plain C: the definition of each, and what finishes a ragged row for the other levels. */
#include "portable.h"

/* Where a row of 4:2:x keeps its samples, and the pitch of each. */
struct sample_pointers {
    uint8_t *luma, *chroma[2];
    size_t luma_step, chroma_step;
};

INLINE struct sample_pointers pointers_of(const struct yuv42x *p, int row)
{
    uint8_t *luma = p->luma[row];
    if (p->arrangement == PLANAR)
        return (struct sample_pointers){luma, {p->chroma[0], p->chroma[1]}, 1, 1};
    if (p->arrangement == SEMI_PLANAR)
        return (struct sample_pointers){luma, {p->chroma[0] + p->swapped, p->chroma[0] + !p->swapped}, 1, 2};
    uint8_t *chroma = luma + (p->arrangement == PACKED_YUYV);
    return (struct sample_pointers){
        luma + (p->arrangement == PACKED_UYVY), {chroma + 2 * p->swapped, chroma + 2 * !p->swapped}, 2, 4};
}

static void yuv42x_to_rgb(const struct yuv42x *p, size_t from, size_t to)
{
    const struct rgb_gains k = *p->to_rgb;
    const size_t channels = p->channels;
    for (int row = 0; row < p->rows; row++) {
        const struct sample_pointers at = pointers_of(p, row);
        uint8_t *rgb = p->rgb[row];
        for (size_t x = from; x < to; x++) {
            size_t c = x / 2 * at.chroma_step;
            put_rgb8(rgb + x * channels, &k, at.luma[x * at.luma_step] << 8, at.chroma[0][c] << 8,
                     at.chroma[1][c] << 8);
            if (channels == 4)
                rgb[x * 4 + 3] = 255;
        }
    }
}

static void rgb_to_yuv42x(const struct yuv42x *p, size_t from, size_t to)
{
    const struct yuv_gains k = *p->to_yuv;
    const struct sample_pointers at[2] = {pointers_of(p, 0), pointers_of(p, p->rows - 1)};
    const size_t channels = p->channels;
    const int rows = p->rows;
    for (size_t x = from; x < to; x += 2) {
        int sum[3] = {0};
        for (int row = 0; row < rows; row++)
            for (size_t i = x; i < x + 2; i++) {
                /* At an odd width the last pixel stands for its missing neighbour too. */
                const uint8_t *rgb = p->rgb[row] + (i < to ? i : x) * channels;
                int luma = k.luma_bias;
                for (int c = 0; c < 3; c++) {
                    luma += high_half(rgb[c] << 8, k.luma_gain[c]);
                    sum[c] += rgb[c] << (7 - rows);
                }
                if (i < to)
                    at[row].luma[i * at[row].luma_step] = luma >> 8;
            }
        for (int i = 0; i < 2; i++) {
            int chroma = 0x4040;
            for (int c = 0; c < 3; c++)
                chroma += rounded_product(sum[c], k.chroma_gain[i][c]);
            at[0].chroma[i][x / 2 * at[0].chroma_step] = clamp(chroma >> 7, 255);
        }
    }
}

static void rgb_to_yuv41x(const struct yuv41x *arguments, size_t from, size_t to)
{
    const struct yuv41x p = *arguments;
    const struct yuv_gains k = *p.to_yuv;
    for (size_t x = from; x < to; x += 4) {
        int sum[3] = {0};
        for (int row = 0; row < p.rows; row++)
            for (size_t i = x; i < x + 4; i++) {
                const uint8_t *rgb = p.rgb[row] + i * p.channels;
                int luma = k.luma_bias;
                for (int c = 0; c < 3; c++) {
                    luma += high_half(rgb[c] << 8, k.luma_gain[c]);
                    sum[c] += rgb[c] << (p.rows == 1 ? 5 : 3);
                }
                p.luma[row * p.stride + i] = luma >> 8;
            }
        for (int i = 0; i < 2; i++) {
            int chroma = 0x4040;
            for (int c = 0; c < 3; c++)
                chroma += rounded_product(sum[c], k.chroma_gain[i][c]);
            p.chroma[x / 2 + i] = clamp(chroma >> 7, 255);
        }
    }
}

INLINE uint16_t weighed(const struct weights *w, const int rgb[3], int shift)
{
    const float sum = w->bias + rgb[0] * w->gains[0] + rgb[1] * w->gains[1] + rgb[2] * w->gains[2];
    return (unsigned)(sum > 0 ? sum < w->high ? sum : w->high : 0) << shift;
}

static void rgb_to_deep_yuv(const struct deep_yuv *arguments, size_t from, size_t to)
{
    const struct deep_yuv p = *arguments;
    for (size_t x = from; x < to; x += p.factor) {
        int sums[3] = {0}, rgb[3];
        for (int row = 0; row < p.rows; row++)
            for (size_t i = x; i < x + p.factor; i++) {
                for (int c = 0; c < 3; c++)
                    sums[c] += rgb[c] = p.rgb[row][i * p.channels + (p.is_bgr ? 2 - c : c)];
                put_word(p.luma[row], i, weighed(&p.weights[0], rgb, p.shift));
            }
        for (size_t i = 0, at = x / p.factor; i < 2; i++)
            put_word(p.chroma[p.chroma[1] ? i : 0], p.chroma[1] ? at : 2 * at + i,
                     weighed(&p.weights[1 + i], sums, p.shift));
    }
}

static void double_chroma(const struct doubled_chroma *d, size_t from, size_t to)
{
    const struct sample_pointers at = pointers_of(&d->yuv, 0);
    for (size_t x = from; x < to && d->yuv.arrangement > PLANAR; x++)
        d->yuv.luma[1][x] = at.luma[2 * x];
    for (int i = 0; i < 2; i++)
        for (size_t x = from; x < to; x += 2)
            put_word(d->doubled[0][i], x / 2, (at.chroma[i][x / 2 * at.chroma_step] ^ 0x80) * 0x101);
}

/* Three parts of pixel x's own sample and one of the nearer neighbour. */
INLINE int between_samples(const uint8_t *doubled, size_t x)
{
    return 3 * (int8_t)doubled[x] + (int8_t)*(x % 2 ? doubled + x + 1 : doubled + x - 1);
}

static void yuv42x_linear_to_rgb(const struct doubled_chroma *arguments, size_t from, size_t to)
{
    const struct doubled_chroma d = *arguments;
    const struct yuv42x p = d.yuv;
    const struct rgb_gains k = *p.to_rgb;
    for (int row = 0; row < p.rows; row++) {
        uint8_t *const *near = d.doubled[row], *const *far = d.doubled[p.rows - 1 - row];
        for (size_t x = from; x < to; x++) {
            put_rgb8(p.rgb[row] + x * p.channels, &k, p.luma[row][x] << 8,
                     0x8000 + 48 * between_samples(near[0], x) + 16 * between_samples(far[0], x),
                     0x8000 + 48 * between_samples(near[1], x) + 16 * between_samples(far[1], x));
            if (p.channels == 4)
                p.rgb[row][x * 4 + 3] = 255;
        }
    }
}

INLINE unsigned gathered(const struct gather *p, size_t x)
{
    const uint8_t *bytes = p->source + x / 8 * p->step, *index = p->index + x % 8 * 2;
    return (unsigned)(bytes[index[0]] | bytes[index[1]] << 8) * p->scale[x % 8] & p->mask;
}

static void gather_to_rgb8(const struct gathered_yuv *arguments, size_t from, size_t to)
{
    const struct gathered_yuv p = *arguments;
    const struct rgb_gains k = *p.to_rgb;
    for (size_t x = from; x < to; x++) {
        uint8_t *rgb = p.rgb + x * p.channels;
        const unsigned luma = gathered(p.component[LUMA], x);
        if (p.channels == 1)
            *rgb = clamp((high_half(luma, k.luma_gain) + k.bias) >> 6, 255);
        else
            put_rgb8(rgb, &k, luma, gathered(p.component[FIRST], x), gathered(p.component[LAST], x));
        if (p.channels == 4)
            rgb[3] = p.component[ALPHA] ? gathered(p.component[ALPHA], x) >> 8 : 255;
    }
}

/* a * b + c with one rounding. A double holds that sum of a word's product exactly, and fmaf is
 * very slow on a CPU that lacks the instruction. */
INLINE float multiply_add(float a, float b, float c) { return (float)((double)a * b + c); }

/* The bias holds the half that rounds. */
INLINE uint16_t code_u16(float value) { return value > 0 ? value < 65535 ? (uint16_t)value : 65535 : 0; }

static void gather_to_rgb16(const struct gathered_yuv *arguments, size_t from, size_t to)
{
    const struct gathered_yuv p = *arguments;
    const struct rgb_gains k = *p.to_rgb;
    const float *gain = k.chroma_gain_16;
    for (size_t x = from; x < to; x++) {
        uint8_t *rgb = p.rgb + 2 * x * p.channels;
        float luma = multiply_add(gathered(p.component[LUMA], x), k.luma_gain_16, k.bias_16);
        if (p.channels == 1) {
            put_word(rgb, 0, code_u16(luma));
            continue;
        }
        float a = (int)gathered(p.component[FIRST], x) - 0x8000, b = (int)gathered(p.component[LAST], x) - 0x8000;
        put_word(rgb, 0, code_u16(multiply_add(a, gain[0], luma)));
        put_word(rgb, 1, code_u16(multiply_add(b, gain[2], multiply_add(a, gain[1], luma))));
        put_word(rgb, 2, code_u16(multiply_add(b, gain[3], luma)));
        if (p.channels == 4)
            put_word(rgb, 3, p.component[ALPHA] ? gathered(p.component[ALPHA], x) : 0xffff);
    }
}

static void copy(const struct row_pair *r, size_t from, size_t to)
{
    memcpy(r->result + from, r->near + from, to - from);
}

static void fill(const struct row_pair *r, size_t from, size_t to) { copy(r, from, to); }

INLINE unsigned average(unsigned a, unsigned b) { return (a + b + 1) >> 1; }

/* Averages are exact here for up to 14 bits at 2x and 10 bits at 4x, and cost one instruction. */
INLINE unsigned interpolated(unsigned near, unsigned far, int eighths)
{
    unsigned half = average(near, far), quarter = average(near, half);
    return eighths == 2 ? quarter : average(quarter, eighths == 1 ? near : half);
}

static void interpolate_rows(const struct row_pair *arguments, size_t from, size_t to)
{
    const struct row_pair r = *arguments;
    for (size_t x = from; x < to; x++)
        put_word(r.result, x, interpolated(word_at(r.near, x), word_at(r.far, x), r.eighths));
}

static void interpolate_columns(const struct row_pair *arguments, size_t from, size_t to)
{
    const struct row_pair r = *arguments;
    for (size_t x = from; x < to; x++) {
        unsigned left = word_at(r.near, (ptrdiff_t)x - 1), here = word_at(r.near, x);
        unsigned right = word_at(r.near, x + 1);
        if (r.factor == 2) {
            put_word(r.result, 2 * x, interpolated(here, left, 2));
            put_word(r.result, 2 * x + 1, interpolated(here, right, 2));
        } else {
            put_word(r.result, 4 * x, interpolated(here, left, 3));
            put_word(r.result, 4 * x + 1, interpolated(here, left, 1));
            put_word(r.result, 4 * x + 2, interpolated(here, right, 1));
            put_word(r.result, 4 * x + 3, interpolated(here, right, 3));
        }
    }
}

INLINE void copy_tiles(struct tiles t, size_t from, size_t to, size_t width)
{
    for (size_t tile = from; tile < to; tile++)
        for (int row = 0; row < t.rows; row++)
            memcpy(t.linear + row * t.stride + tile * width, t.source + tile * t.tile_bytes + row * width, width);
}

static void detile(const struct tiles *t, size_t from, size_t to)
{
    /* A constant width turns memcpy into a move or two. */
    switch (t->width) {
    case 4: copy_tiles(*t, from, to, 4); break;
    case 5: copy_tiles(*t, from, to, 5); break;
    case 8: copy_tiles(*t, from, to, 8); break;
    case 16: copy_tiles(*t, from, to, 16); break;
    default: copy_tiles(*t, from, to, t->width);
    }
}

static void unpack_mt2110(const struct tiles *arguments, size_t from, size_t to)
{
    const struct tiles t = *arguments;
    for (size_t tile = from; tile < to; tile++)
        for (int row = 0; row < t.rows; row++) {
            const uint8_t *low = t.source + tile * t.tile_bytes + row / 4 * 80, *high = low + 16 + row % 4 * 16;
            for (int x = 0; x < 16; x++) {
                unsigned bits = t.low_bits == LOW_BITS_BY_COLUMN ? low[x] >> row % 4 * 2
                                                                 : low[row % 4 * 4 + x / 4] >> x % 4 * 2;
                put_word(t.linear + row * t.stride, tile * 16 + x, high[x] << 8 | (bits & 3) << 6);
            }
        }
}

enum { GATHERED_WORDS = 8 };

static void filter_rows(const struct gathering_filter *arguments, size_t from, size_t to)
{
    const struct gathering_filter f = *arguments;
    for (int row = 0; row < LANE; row++)
        for (size_t x = from; x < to; x++) {
            const uint8_t *const base = f.in[row] + f.offset + f.bases[x / GATHERED_WORDS];
            unsigned sum = 128 + f.taps / 2;
            for (int n = 0; 2 * n < f.taps; n++) {
                const uint16_t *const pair = f.pairs + 3 * n * f.room + x;
                sum += high_half(base[*pair & 0xff] << 8, pair[f.room]) + high_half(base[*pair >> 8] << 8, pair[2 * f.room]);
            }
            f.out[row * f.stride + x] = sum >> 8;
        }
}

INLINE void tensor_row(struct tensor_rows t, int row, size_t from, size_t to)
{
    for (size_t x = from; x < to; x++) {
        uint8_t codes[3];
        for (int c = 0; c < 3; c++)
            codes[c] = t.in[c * t.rows + row][t.offset + x];
        if (t.to_rgb)
            put_rgb8(codes, t.to_rgb, codes[0] << 8, codes[1] << 8, codes[2] << 8);
        for (int c = 0; c < 3; c++) {
            const int plane = t.is_interleaved ? 0 : c;
            float value = t.type == U8 ? codes[c] : codes[c] * t.normalisation->gains[c][0] + t.normalisation->biases[c][0];
            if (t.type == I8)
                value = value > 0 ? value < 255 ? value : 255 : 0;
            put_number(t.out[plane] + row * t.stride[plane], t.is_interleaved ? 3 * x + c : x, t.type, value);
        }
    }
}

static void tensor_rows(const struct tensor_rows *t, size_t from, size_t to)
{
    for (int row = 0; row < t->rows; row++)
        tensor_row(*t, row, from, to);
}

/* One pass down the columns of a block. The results are transposed, and held to 16 bits. */
INLINE void dct_pass(int16_t out[8][8], int16_t in[8][8], int shift, int bias)
{
    for (int n = 0; n < 4; n++)
        for (int x = 0; x < 8; x++) {
            int even = bias, odd = 0;
            for (int k = 0; k < 8; k += 2) {
                even += DCT_BASIS[n][k] * in[k][x];
                odd += DCT_BASIS[n][k + 1] * in[k + 1][x];
            }
            out[x][n] = clamp(((even + odd) >> shift) - INT16_MIN, UINT16_MAX) + INT16_MIN;
            out[x][7 - n] = clamp(((even - odd) >> shift) - INT16_MIN, UINT16_MAX) + INT16_MIN;
        }
}

static void inverse_dct(const struct dct_blocks *arguments, size_t from, size_t to)
{
    const struct dct_blocks b = *arguments;
    for (size_t block = from * BLOCKS_IN_A_GROUP; block < to * BLOCKS_IN_A_GROUP; block++) {
        int16_t upright[8][8], transposed[8][8], *row = first_coefficient(&b, block);
        for (int y = 0; y < 8; y++, row += 8 * BLOCKS_IN_A_GROUP) {
            for (int x = 0; x < 8; x++)
                upright[y][x] = (int16_t)(row[x] * b.quantisers[8 * y + x]);
            memset(row, 0, 8 * sizeof *row);
        }
        dct_pass(transposed, upright, DCT_COLUMN_SHIFT, DCT_COLUMN_BIAS);
        dct_pass(upright, transposed, DCT_ROW_SHIFT, DCT_ROW_BIAS);
        for (int y = 0; y < 8; y++)
            for (int x = 0; x < 8; x++)
                b.samples[y * b.stride + 8 * block + x] = clamp(upright[y][x], 255);
    }
}

const struct level portable_level = LEVEL("portable", portable_rows);
