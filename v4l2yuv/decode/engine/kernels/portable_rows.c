/* The row functions of rows.h in plain C: the definition of each. */
#include "portable.h"

static void bit_shuffle(const struct bit_shuffle *args, size_t from, size_t to)
{
    const struct shuffle_lane *p = args->lane;
    for (size_t group = from; group < to; group++) {
        uint8_t result[LANE];
        memcpy(result, p->fixed, LANE);
        for (const struct shuffle_term *t = p->term; t < p->term + p->terms; t++) {
            const uint8_t *in = args->in[t->input] + t->offset + (ptrdiff_t)group * t->step;
            uint8_t bytes[LANE];
            for (int i = 0; i < LANE; i++)
                bytes[i] = t->index[i] < LANE ? in[t->index[i]] : 0;
            for (int i = 0; i < LANE / 2; i++) {
                unsigned word = word_at(bytes, i);
                if (p->shifts)
                    word = ((p->shifts & LEFT_ONLY ? word * t->left[i] : 0) |
                            (p->shifts & RIGHT_ONLY ? high_half(word, t->right[i]) : 0)) & t->mask[i];
                put_word(result, i, word_at(result, i) | word);
            }
        }
        memcpy(args->out + group * args->size + p->offset, result, args->size < LANE ? args->size : LANE);
    }
}

INLINE void move_elements(uint8_t *out, size_t out_step, const uint8_t *in, size_t in_step, size_t from, size_t to, int size)
{
    for (size_t x = from; x < to; x++)
        memcpy(out + x * out_step, in + x * in_step, size == 1 ? 1 : 2);
}

static void interleave(const struct interleave *args, size_t from, size_t to)
{
    for (int i = 0; i < args->channels; i++)
        move_elements(args->out[0] + i * args->size, args->channels * args->size, args->in[i], args->size, from, to, args->size);
}

static void deinterleave(const struct interleave *args, size_t from, size_t to)
{
    for (int i = 0; i < args->channels; i++)
        move_elements(args->out[i], args->size, args->in[0] + i * args->size, args->channels * args->size, from, to, args->size);
}

static void box_sum(const struct box_sum *arguments, size_t from, size_t to)
{
    const struct box_sum p = *arguments;
    const struct box_sum_arguments k = p.options;
    for (size_t x = from; x < to; x++) {
        const size_t first = k.pair_channels == 2 ? 2 * x - x % 2 : k.pair_channels ? 2 * x : x;
        unsigned sum = 0;
        for (int row = 0; row < p.rows; row++)
            for (size_t i = first; i <= first + k.pair_channels; i += k.pair_channels ? k.pair_channels : 1)
                sum += k.in_size == 1 ? p.in[row][i] : word_at(p.in[row], i) >> k.in_shift & k.mask;
        const uint16_t code = clamp(clamp((uint16_t)sum + (1 << k.drop_bits >> 1), 0xffff) >> k.drop_bits,
                k.max_code) << k.out_shift;
        put_code(p.out, x, k.out_size, code);
    }
}

static void halve_chroma(const struct interleave *args, size_t from, size_t to)
{
    for (int i = 0; i < 2; i++) {
        const uint8_t *const upper = args->in[2 * i], *const lower = args->in[2 * i + 1];
        uint8_t *const out = args->out[0] + i;
        for (size_t x = 2 * from; x < 2 * to; x += 2)
            out[x] = (upper[x] + upper[x + 1] + lower[x] + lower[x + 1] + 2) >> 2;
    }
}

static void weighted_sum_u8(const struct weighted_sum_u8 *arguments, size_t from, size_t to)
{
    const struct weighted_sum_u8 b = *arguments;
    for (int result = 0; result < b.results; result++)
        for (size_t x = from; x < to; x++) {
            unsigned sum = b.bias;
            for (int row = result * b.rows; row < (result + 1) * b.rows; row++)
                sum += high_half(b.in[row][x] << 8, b.gain[row]);
            b.out[result * b.stride + x] = sum >> 8;
        }
}

static void rgb_to_chroma(const struct rgb_to_chroma *arguments, size_t from, size_t to)
{
    const struct rgb_to_chroma t = *arguments;
    for (size_t x = from; x < to; x++) {
        int sum = 0;
        for (int row = 0; row < 3; row++)
            sum += rounded_product((int16_t)(code_at(t.in[row], x, t.in_size) << t.in_shift), t.gain[row]);
        t.out[x] = clamp(((int16_t)sum + t.bias) >> 7, t.max_code);
    }
}

INLINE float number_at(const uint8_t *row, size_t i, enum sample_type type)
{
    float value;
    if (type != F32)
        return code_at(row, i, type_size(type));
    memcpy(&value, row + 4 * i, 4);
    return value;
}

static void weighted_sum(const struct weighted_sum *arguments, size_t from, size_t to)
{
    const struct weighted_sum m = *arguments;
    for (size_t x = from; x < to; x++) {
        float sum = m.carry ? number_at(m.carry, x, F32) : m.bias;
        for (int row = 0; row < m.rows; row++)
            sum += number_at(m.in[row], x, m.in_type) * m.gain[row];
        sum = sum > m.low ? sum < m.high ? sum : m.high : m.low;
        if (m.out_type == U16)
            put_word(m.out, x, (unsigned)sum << m.out_shift);
        else
            put_number(m.out, x, m.out_type, sum);
    }
}

static void filter_horizontal(const struct filter_horizontal *arguments, size_t from, size_t to)
{
    const struct filter_horizontal a = *arguments;
    for (size_t x = from; x < to; x++)
        for (int row = 0; row < LANE / a.size; row++) {
            unsigned fixed = 128 + a.taps / 2;
            float real = 0.5f;
            for (int tap = 0; tap < a.taps; tap++) {
                const uint8_t *column = a.columns + LANE * ((size_t)a.first[x] + tap) * a.pitch;
                if (a.size == 1)
                    fixed += high_half(column[row] << 8, ((const uint16_t *)a.gains)[x * a.taps + tap]);
                else
                    real += word_at(column, row) * ((const float *)a.gains)[x * a.taps + tap];
            }
            if (a.size == 1)
                a.out[row * a.stride + x] = fixed >> 8;
            else
                put_word(a.out + row * a.stride, x, real > 0 ? real < 65535 ? (unsigned)real : 65535 : 0);
        }
}

/* A move of `wide` bytes is one instruction. What it carries too many, the next row's move writes over. */
INLINE void transpose_as(struct transpose t, size_t from, size_t to, size_t size, size_t wide)
{
    for (size_t x = from; x < to; x++) {
        uint8_t *out = t.out + (ptrdiff_t)x * t.stride;
        for (size_t at = 0; at < t.rows * size + 63 && t.rows > 4; at += 64)
            __builtin_prefetch((const void *)((uintptr_t)out + TRANSPOSE_LEAD * t.stride + at), 1);
#pragma GCC unroll 4
        for (int row = 0; row < t.rows - 1; row++)
            memcpy(out + row * size, t.in[row] + x * size, wide);
        memcpy(out + (t.rows - 1) * size, t.in[t.rows - 1] + x * size, size);
    }
}

static void transpose(const struct transpose *t, size_t from, size_t to)
{
    switch (t->size) {
    case 1: transpose_as(*t, from, to, 1, 1); break;
    case 2: transpose_as(*t, from, to, 2, 2); break;
    case 3: transpose_as(*t, from, to, 3, 4); break;
    case 4: transpose_as(*t, from, to, 4, 4); break;
    case 5: transpose_as(*t, from, to, 5, 8); break;
    case 6: transpose_as(*t, from, to, 6, 8); break;
    case 8: transpose_as(*t, from, to, 8, 8); break;
    case 12: transpose_as(*t, from, to, 12, 16); break;
    case 16: transpose_as(*t, from, to, 16, 16); break;
    default: transpose_as(*t, from, to, t->size, t->size);
    }
}

static void pack_mt2110(const struct transpose *t, size_t from, size_t to)
{
    for (size_t tile = from; tile < to; tile++) {
        uint8_t *low = memset(t->out + (ptrdiff_t)tile * t->stride, 0, 16);
        for (int row = 0; row < 4; row++)
            for (int x = 0; x < 16; x++) {
                const unsigned word = word_at(t->in[row], tile * 16 + x), bits = word >> 6 & 3;
                low[16 + 16 * row + x] = word >> 8;
                if (t->size == LOW_BITS_BY_COLUMN)
                    low[x] |= bits << 2 * row;
                else
                    low[4 * row + x / 4] |= bits << x % 4 * 2;
            }
    }
}

static void pack_yuyv(const struct yuyv_rows *r, size_t from, size_t to)
{
    move_elements(r->out[0] + !r->luma_first, 2, r->in[0], 1, 2 * from, 2 * to, 1);
    for (int i = 0; i < 2; i++)
        move_elements(r->out[0] + r->luma_first + 2 * i, 4, r->in[1 + i], 1, from, to, 1);
}

static void unpack_yuyv(const struct yuyv_rows *r, size_t from, size_t to)
{
    for (int row = 0; row < r->rows; row++)
        move_elements(r->out[0] + row * r->stride, 1, r->in[row] + !r->luma_first, 2, 2 * from, 2 * to, 1);
    for (int i = 0; i < 2; i++) {
        const uint8_t *upper = r->in[0] + r->luma_first + 2 * i, *lower = r->in[r->rows - 1] + r->luma_first + 2 * i;
        uint8_t *out = r->planes == 3 ? r->out[1 + i] : r->out[1] + i;
        for (size_t x = from, step = 4 - r->planes; x < to; x++)
            out[x * step] = (upper[4 * x] + lower[4 * x] + 1) >> 1;
    }
}

INLINE uint8_t *sample_of(const struct yuv444 *f, int component, size_t x)
{
    const int position = f->position[component], last = f->interleaved == 1 ? 2 : f->interleaved == 2;
    return position < last ? f->yuv[position] + x : f->yuv[last] + x * f->interleaved + position - last;
}

static void yuv444_to_rgb(const struct yuv444 *arguments, size_t from, size_t to)
{
    const struct yuv444 f = *arguments;
    const struct rgb_gains k = *(const struct rgb_gains *)f.gains;
    for (size_t x = from; x < to; x++) {
        put_rgb8(f.rgb + x * f.channels, &k, *sample_of(&f, 0, x) << 8, *sample_of(&f, 1, x) << 8, *sample_of(&f, 2, x) << 8);
        if (f.channels == 4)
            f.rgb[4 * x + 3] = f.alpha ? *sample_of(&f, 3, x) : 255;
    }
}

static void rgb_to_yuv444(const struct yuv444 *arguments, size_t from, size_t to)
{
    const struct yuv444 f = *arguments;
    const struct yuv_gains k = *(const struct yuv_gains *)f.gains;
    for (size_t x = from; x < to; x++) {
        const uint8_t *rgb = f.rgb + x * f.channels;
        int luma = k.luma_bias, chroma[2] = {k.chroma_bias[0], k.chroma_bias[1]};
        for (int c = 0; c < 3; c++) {
            luma += high_half(rgb[c] << 8, k.luma_gain[c]);
            for (int i = 0; i < 2; i++)
                chroma[i] += rounded_product(rgb[c] << 7, k.chroma_gain[i][c]);
        }
        *sample_of(&f, 0, x) = luma >> 8;
        for (int i = 0; i < 2; i++)
            *sample_of(&f, 1 + i, x) = clamp(chroma[i] >> 7, k.chroma_max[i]);
        if (f.interleaved == 4)
            *sample_of(&f, 3, x) = 255;
    }
}

INLINE void interpolate(const struct demosaic *m, ptrdiff_t left, ptrdiff_t x, ptrdiff_t right, int size)
{
    const uint8_t *above = m->in[0], *row = m->in[1], *below = m->in[2];
    const unsigned beside = code_at(row, left, size) + code_at(row, right, size);
    const unsigned upright = code_at(above, x, size) + code_at(below, x, size);
    unsigned own = (beside + 1) / 2, green = code_at(row, x, size), other = (upright + 1) / 2;
    if (x % 2 == m->parity) {
        own = green;
        green = (beside + upright + 2) / 4;
        other = (code_at(above, left, size) + code_at(above, right, size) + code_at(below, left, size) +
                 code_at(below, right, size) + 2) / 4;
    }
    const unsigned pixel[4] = {m->own ? other : own, green, m->own ? own : other, m->max_code};
    for (int c = 0; c < m->channels; c++)
        put_code(m->out, x * m->channels + c, size, pixel[c]);
}

void demosaic_pixel(const struct demosaic *m, ptrdiff_t left, ptrdiff_t x, ptrdiff_t right)
{
    interpolate(m, left, x, right, m->size);
}

static void demosaic(const struct demosaic *arguments, size_t from, size_t to)
{
    const struct demosaic m = *arguments;
    for (ptrdiff_t x = from; x < (ptrdiff_t)to; x++)
        m.size == 1 ? interpolate(&m, x - 1, x, x + 1, 1) : interpolate(&m, x - 1, x, x + 1, 2);
}

const struct row_functions portable_rows = ROW_FUNCTIONS;
