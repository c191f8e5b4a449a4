/* The colour functions for 8-bit YUV with subsampled chroma, for any vector width. See vector.h. */

struct rgb_gain_vectors {
    vec luma, bias, chroma[4];
};

OP struct rgb_gain_vectors rgb_gain_vectors(const struct rgb_gains *k)
{
    const int16_t *c = k->chroma_gain;
    return (struct rgb_gain_vectors){
        v_set(k->luma_gain), v_set(k->bias), {v_set(c[0]), v_set(c[1]), v_set(c[2]), v_set(c[3])}};
}

/* What signed chroma adds to each channel. */
OP void chroma_terms(vec terms[3], const struct rgb_gain_vectors *k, vec first, vec last)
{
    terms[0] = v_rounded_product(first, k->chroma[0]);
    terms[1] = v_add(v_rounded_product(first, k->chroma[1]), v_rounded_product(last, k->chroma[2]));
    terms[2] = v_rounded_product(last, k->chroma[3]);
}

OP vec even_bytes(vec bytes) { return v_left(bytes, 8); }
OP vec odd_bytes(vec bytes) { return v_and(bytes, v_set(0xff00)); }

/* Shuffles that move each word's low byte, or its high byte, to the top; and clear the rest, or not. */
#define TO_TOP(i, byte, twice) ((i) % 2 || (twice) ? (i) / 2 * 2 + (byte) : 0x80)
static const uint8_t to_top[2][2][16] = {{TABLE_16(TO_TOP, 0, false), TABLE_16(TO_TOP, 1, false)},
                                         {TABLE_16(TO_TOP, 0, true), TABLE_16(TO_TOP, 1, true)}};

/* The signed words of first and last chroma for the pixels at x. A packed row gives its luma too. */
OP void load_yuv42x(vec chroma[2], vec *luma, const struct yuv42x *p, size_t x, enum arrangement arrangement,
                   const vec chroma_index[2])
{
    vec both;
    if (arrangement == SEMI_PLANAR)
        both = v_load(p->chroma[0] + x);
    else if (arrangement != PLANAR)
        v_unzip(1, v_load(p->luma[0] + 2 * x), v_load(p->luma[0] + 2 * x + V),
                arrangement == PACKED_YUYV ? luma : &both, arrangement == PACKED_YUYV ? &both : luma);
    for (int i = 0; i < 2; i++)
        chroma[i] = arrangement == PLANAR ? v_xor(v_load_to_words(p->chroma[i] + x / 2), v_set(0x8000))
                                      : v_shuffle_16(v_xor(both, v_set(0x8080)), chroma_index[i]);
}

/* The image for a block at x. Of two rows, the CPU does not foresee where each goes on: two rows down. */
OP void prefetch_rows(const struct yuv42x *p, size_t x, int rows, int channels)
{
    const uintptr_t stride = (uintptr_t)p->rgb[rows - 1] - (uintptr_t)p->rgb[0];
    if (rows == 1)
        prefetch_image(p->rgb[0] + x * channels, V * channels);
    for (int row = 0; row < 2 && rows == 2; row++)
        for (int i = 0; i < V * channels; i += LINE)
            __builtin_prefetch((const void *)((uintptr_t)p->rgb[row] + 2 * stride + x * channels + i), 0, 2);
}

/* Even and odd pixels go in separate vectors, so both line up with their chroma as it is stored. */
OP void store_even_and_odd(uint8_t *to, int channels, vec even, vec odd, const vec even_terms[3], const vec odd_terms[3])
{
    vec rgb[4] = {[3] = v_set(0xffff)};
    for (int c = 0; c < 3; c++)
        rgb[c] = v_codes(FROM_EVEN_AND_ODD, v_add_clamped(even, even_terms[c]), v_add_clamped(odd, odd_terms[c]));
    v_store_pixels(to, rgb, channels, FROM_EVEN_AND_ODD);
}

OP void yuv42x_to_rgb_as(struct yuv42x p, size_t from, size_t end, enum arrangement arrangement, int rows, int channels)
{
    const struct rgb_gain_vectors k = rgb_gain_vectors(p.to_rgb);
    const vec chroma_index[2] = {v_repeat_16(to_top[0][p.swapped]), v_repeat_16(to_top[0][!p.swapped])};
    FOR_BLOCKS(x, from, end, V) {
        vec luma, chroma[2], terms[3];
        prefetch_tiles(p.prefetch, x, V);
        load_yuv42x(chroma, &luma, &p, x, arrangement, chroma_index);
        chroma_terms(terms, &k, chroma[0], chroma[1]);
        for (int c = 0; c < 3; c++)
            terms[c] = v_add(terms[c], k.bias);
        prefetch_rows(&p, x, rows, channels);
        for (int row = 0; row < rows; row++) {
            if (arrangement <= PLANAR)
                luma = v_load(p.luma[row] + x);
            store_even_and_odd(p.rgb[row] + x * channels, channels, v_high_half(even_bytes(luma), k.luma),
                        v_high_half(odd_bytes(luma), k.luma), terms, terms);
        }
    }
}

OP void double_chroma_as(struct doubled_chroma d, size_t from, size_t end, enum arrangement arrangement)
{
    const vec chroma_index[2] = {v_repeat_16(to_top[1][d.yuv.swapped]), v_repeat_16(to_top[1][!d.yuv.swapped])};
    FOR_BLOCKS(x, from, end, V) {
        vec luma, chroma[2];
        load_yuv42x(chroma, &luma, &d.yuv, x, arrangement, chroma_index);
        if (arrangement > PLANAR)
            v_store(d.yuv.luma[1] + x, luma);
        for (int i = 0; i < 2; i++)
            v_store(d.doubled[0][i] + x, arrangement == PLANAR ? v_or(chroma[i], v_right(chroma[i], 8)) : chroma[i]);
    }
}

/* `weight` times three parts of each even or odd pixel's own sample, and one of its neighbour. */
OP vec between_samples(const uint8_t *doubled, bool odd, int weight)
{
    return odd ? v_weigh_pairs(v_load(doubled + 1), 3 * weight, weight)
               : v_weigh_pairs(v_load(doubled - 1), weight, 3 * weight);
}

OP void yuv42x_linear_to_rgb_as(struct doubled_chroma d, size_t from, size_t end, int rows, int channels)
{
    const struct rgb_gain_vectors k = rgb_gain_vectors(d.yuv.to_rgb);
    FOR_BLOCKS(x, from, end, V) {
        vec chroma[2][2][2];
        prefetch_tiles(d.yuv.prefetch, x, V);
        prefetch_rows(&d.yuv, x, rows, channels);
        for (int odd = 0; odd < 2; odd++)
            for (int i = 0; i < 2; i++)
                for (int row = 0; row < rows; row++)
                    chroma[row][odd][i] = rows == 1 ? between_samples(d.doubled[0][i] + x, odd, 64)
                                                    : v_add(between_samples(d.doubled[row][i] + x, odd, 48),
                                                            between_samples(d.doubled[!row][i] + x, odd, 16));
        for (int row = 0; row < rows; row++) {
            vec luma = v_load(d.yuv.luma[row] + x), terms[2][3];
            for (int odd = 0; odd < 2; odd++)
                chroma_terms(terms[odd], &k, chroma[row][odd][0], chroma[row][odd][1]);
            store_even_and_odd(d.yuv.rgb[row] + x * channels, channels, v_add(v_high_half(even_bytes(luma), k.luma), k.bias),
                        v_add(v_high_half(odd_bytes(luma), k.luma), k.bias), terms[0], terms[1]);
        }
    }
}

OP void rgb_to_yuv42x_as(struct yuv42x p, size_t from, size_t end, enum arrangement arrangement, int rows, int channels)
{
    const vec bias = v_set(p.to_yuv->luma_bias);
    vec luma_gain[3], chroma_gain[2][3];
    for (int c = 0; c < 3; c++) {
        luma_gain[c] = v_set(p.to_yuv->luma_gain[c]);
        for (int i = 0; i < 2; i++)
            chroma_gain[i][c] = v_set(p.to_yuv->chroma_gain[i ^ (p.swapped && arrangement != PLANAR)][c]);
    }
    FOR_BLOCKS(x, from, end, V) {
        vec luma, sum[3], parts[2], low, high;
        prefetch_tiles(p.prefetch, x, V);
        prefetch_rows(&p, x, rows, channels);
        for (int row = 0; row < rows; row++) {
            vec rgb[4], even = bias, odd = bias;
            v_load_pixels(rgb, p.rgb[row] + x * channels, channels);
            for (int c = 0; c < 3; c++) {
                even = v_add(even, v_high_half(even_bytes(rgb[c]), luma_gain[c]));
                odd = v_add(odd, v_high_half(odd_bytes(rgb[c]), luma_gain[c]));
                vec pair = v_sum_pairs(rgb[c], 7 - rows);
                sum[c] = row ? v_add(sum[c], pair) : pair;
            }
            luma = v_or(v_right(even, 8), odd_bytes(odd));
            if (arrangement <= PLANAR)
                v_store(p.luma[row] + x, luma);
        }
        for (int i = 0; i < 2; i++) {
            vec part = v_rounded_product(sum[0], chroma_gain[i][0]);
            for (int c = 1; c < 3; c++)
                part = v_add(part, v_rounded_product(sum[c], chroma_gain[i][c]));
            parts[i] = v_add_clamped(part, v_set(0x4040));
        }
        vec chroma = v_or(v_right(parts[0], 7), odd_bytes(v_left(parts[1], 1)));
        if (arrangement == SEMI_PLANAR) {
            v_store(p.chroma[0] + x, chroma);
        } else if (arrangement == PLANAR) {
            v_store_split(p.chroma[0] + x / 2, p.chroma[1] + x / 2, chroma);
        } else {
            v_zip(1, arrangement == PACKED_YUYV ? luma : chroma, arrangement == PACKED_YUYV ? chroma : luma, &low, &high);
            v_store(p.luma[0] + 2 * x, low);
            v_store(p.luma[0] + 2 * x + V, high);
        }
    }
}

/* Each two words get the sum of their four pixels, and then one the first chroma's gains and one the last's. */
#define OTHER_WORD(i, unused) ((i) ^ 2)
OP void rgb_to_yuv41x_as(struct yuv41x p, size_t from, size_t end, int rows, int channels)
{
    static const uint8_t other_word[16] = TABLE_16(OTHER_WORD, 0);
    const struct yuv_gains k = *p.to_yuv;
    vec chroma_gain[3];
    for (int c = 0; c < 3; c++)
        chroma_gain[c] = (vec)((ivec){0} + (int32_t)((uint16_t)k.chroma_gain[0][c] | (uint32_t)k.chroma_gain[1][c] << 16));
    FOR_BLOCKS(x, from, end, V) {
        vec sum[3], chroma = v_set(0);
        for (int row = 0; row < rows; row++) {
            vec rgb[4], even = v_set(k.luma_bias), odd = even;
            prefetch_image(p.rgb[row] + x * channels, V * channels);
            v_load_pixels(rgb, p.rgb[row] + x * channels, channels);
            for (int c = 0; c < 3; c++) {
                even = v_add(even, v_high_half(even_bytes(rgb[c]), v_set(k.luma_gain[c])));
                odd = v_add(odd, v_high_half(odd_bytes(rgb[c]), v_set(k.luma_gain[c])));
                const vec pair = v_sum_pairs(rgb[c], rows == 1 ? 5 : 3);
                sum[c] = row ? v_add(sum[c], pair) : pair;
            }
            v_store(p.luma + row * p.stride + x, v_or(v_right(even, 8), odd_bytes(odd)));
        }
        for (int c = 0; c < 3; c++)
            chroma = v_add(chroma, v_rounded_product(v_add(sum[c], v_shuffle_16(sum[c], v_repeat_16(other_word))),
                                                     chroma_gain[c]));
        chroma = v_right(v_add_clamped(chroma, v_set(0x4040)), 7);
        v_store_halves(p.chroma + x / 2, p.chroma + x / 2, v_pack(chroma, chroma));
    }
}

/* Calls `loop` with its last three arguments constant, so that each case compiles without branches. */
#define BY_CHANNELS(loop, ...) (p->channels == 3 ? loop(__VA_ARGS__, 3) : loop(__VA_ARGS__, 4))
#define BY_ROWS(loop, ...) (p->rows == 2 ? BY_CHANNELS(loop, __VA_ARGS__, 2) : BY_CHANNELS(loop, __VA_ARGS__, 1))
#define BY_ARRANGEMENT(loop, ...)                                                   \
    (p->arrangement == SEMI_PLANAR  ? BY_ROWS(loop, __VA_ARGS__, SEMI_PLANAR)       \
     : p->arrangement == PLANAR     ? BY_ROWS(loop, __VA_ARGS__, PLANAR)            \
     : p->arrangement == PACKED_YUYV ? BY_CHANNELS(loop, __VA_ARGS__, PACKED_YUYV, 1) \
                                : BY_CHANNELS(loop, __VA_ARGS__, PACKED_UYVY, 1))

ROW_FUNCTION void yuv42x_to_rgb(const struct yuv42x *p, size_t from, size_t to)
{
    size_t end = vector_end(from, to, V, 2);
    BY_ARRANGEMENT(yuv42x_to_rgb_as, *p, from, end);
    if (end < to)
        portable_level.yuv42x_to_rgb(p, end, to);
}

ROW_FUNCTION void rgb_to_yuv42x(const struct yuv42x *p, size_t from, size_t to)
{
    size_t end = vector_end(from, to, V, 2);
    BY_ARRANGEMENT(rgb_to_yuv42x_as, *p, from, end);
    if (end < to)
        portable_level.rgb_to_yuv42x(p, end, to);
}

ROW_FUNCTION void rgb_to_yuv41x(const struct yuv41x *p, size_t from, size_t to)
{
    size_t end = vector_end(from, to, V, 4);
    p->rows == 1 ? BY_CHANNELS(rgb_to_yuv41x_as, *p, from, end, 1) : BY_CHANNELS(rgb_to_yuv41x_as, *p, from, end, 4);
    if (end < to)
        portable_level.rgb_to_yuv41x(p, end, to);
}

ROW_FUNCTION void double_chroma(const struct doubled_chroma *d, size_t from, size_t to)
{
    size_t end = vector_end(from, to, V, 2);
    switch (d->yuv.arrangement) {
    case SEMI_PLANAR: double_chroma_as(*d, from, end, SEMI_PLANAR); break;
    case PLANAR: double_chroma_as(*d, from, end, PLANAR); break;
    case PACKED_YUYV: double_chroma_as(*d, from, end, PACKED_YUYV); break;
    default: double_chroma_as(*d, from, end, PACKED_UYVY);
    }
    if (end < to)
        portable_level.double_chroma(d, end, to);
}

ROW_FUNCTION void yuv42x_linear_to_rgb(const struct doubled_chroma *d, size_t from, size_t to)
{
    const struct yuv42x *p = &d->yuv;
    size_t end = vector_end(from, to, V, 2);
    BY_ROWS(yuv42x_linear_to_rgb_as, *d, from, end);
    if (end < to)
        portable_level.yuv42x_linear_to_rgb(d, end, to);
}
