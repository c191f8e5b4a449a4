/* The colour kernels, for any vector width. See vector.h. */

struct rgb_gains {
    vec luma, bias, chroma[4];
};

OP struct rgb_gains rgb_gains(const struct to_rgb *k)
{
    const int16_t *c = k->chroma_gain;
    return (struct rgb_gains){
        v_set(k->luma_gain), v_set(k->bias), {v_set(c[0]), v_set(c[1]), v_set(c[2]), v_set(c[3])}};
}

/* What signed chroma adds to each channel. */
OP void chroma_terms(vec terms[3], const struct rgb_gains *k, vec first, vec last)
{
    terms[0] = v_rounded_product(first, k->chroma[0]);
    terms[1] = v_add(v_rounded_product(first, k->chroma[1]), v_rounded_product(last, k->chroma[2]));
    terms[2] = v_rounded_product(last, k->chroma[3]);
}

OP vec even_bytes(vec bytes) { return v_left(bytes, 8); }
OP vec odd_bytes(vec bytes) { return v_and(bytes, v_set(0xff00)); }

/* Shuffles that move each word's low byte, or its high byte, to the top and clear the rest. */
#define TO_TOP(i, byte) ((i) % 2 ? (i) - 1 + (byte) : 0x80)
static const uint8_t to_top[2][16] = {TABLE_16(TO_TOP, 0), TABLE_16(TO_TOP, 1)};

/* Even and odd pixels go in separate vectors, so both line up with their chroma as it is stored. */
OP void pairs_to_rgb_as(struct pairs p, size_t from, size_t end, enum pairing pairing, int rows, int channels)
{
    const struct rgb_gains k = rgb_gains(p.to_rgb);
    const vec pick_first = v_repeat_16(to_top[p.swapped]), pick_last = v_repeat_16(to_top[!p.swapped]);
    FOR_BLOCKS(x, from, end, V) {
        vec luma, chroma, terms[3];
        if (pairing == PLANAR) {
            chroma_terms(terms, &k, v_xor(v_load_to_words(p.chroma[0] + x / 2), v_set(0x8000)),
                         v_xor(v_load_to_words(p.chroma[1] + x / 2), v_set(0x8000)));
        } else {
            if (pairing == SEMI_PLANAR)
                chroma = v_load(p.chroma[0] + x);
            else
                v_unzip(1, v_load(p.luma[0] + 2 * x), v_load(p.luma[0] + 2 * x + V),
                        pairing == LUMA_FIRST ? &luma : &chroma, pairing == LUMA_FIRST ? &chroma : &luma);
            chroma = v_xor(chroma, v_set(0x8080));
            chroma_terms(terms, &k, v_shuffle_16(chroma, pick_first), v_shuffle_16(chroma, pick_last));
        }
        for (int c = 0; c < 3; c++)
            terms[c] = v_add(terms[c], k.bias);
        for (int row = 0; row < rows; row++) {
            if (pairing <= PLANAR)
                luma = v_load(p.luma[row] + x);
            vec even = v_high_half(even_bytes(luma), k.luma), odd = v_high_half(odd_bytes(luma), k.luma);
            vec rgb[4] = {[3] = v_set(0xffff)};
            for (int c = 0; c < 3; c++)
                rgb[c] = v_codes(FROM_EVEN_AND_ODD, v_add_clamped(even, terms[c]), v_add_clamped(odd, terms[c]));
            v_store_pixels(p.rgb[row] + x * channels, rgb, channels, FROM_EVEN_AND_ODD);
        }
    }
}

OP void rgb_to_pairs_as(struct pairs p, size_t from, size_t end, enum pairing pairing, int rows, int channels)
{
    const vec bias = v_set(p.to_yuv->luma_bias);
    vec luma_gain[3], chroma_gain[2][3];
    for (int c = 0; c < 3; c++) {
        luma_gain[c] = v_set(p.to_yuv->luma_gain[c]);
        for (int i = 0; i < 2; i++)
            chroma_gain[i][c] = v_set(p.to_yuv->chroma_gain[i ^ (p.swapped && pairing != PLANAR)][c]);
    }
    FOR_BLOCKS(x, from, end, V) {
        vec luma, sum[3], parts[2], low, high;
        for (int row = 0; row < rows; row++) {
            vec rgb[3], even = bias, odd = bias;
            v_load_pixels(rgb, p.rgb[row] + x * channels, channels);
            for (int c = 0; c < 3; c++) {
                even = v_add(even, v_high_half(even_bytes(rgb[c]), luma_gain[c]));
                odd = v_add(odd, v_high_half(odd_bytes(rgb[c]), luma_gain[c]));
                vec pair = v_sum_pairs(rgb[c], 7 - rows);
                sum[c] = row ? v_add(sum[c], pair) : pair;
            }
            luma = v_or(v_right(even, 8), odd_bytes(odd));
            if (pairing <= PLANAR)
                v_store(p.luma[row] + x, luma);
        }
        for (int i = 0; i < 2; i++) {
            vec part = v_rounded_product(sum[0], chroma_gain[i][0]);
            for (int c = 1; c < 3; c++)
                part = v_add(part, v_rounded_product(sum[c], chroma_gain[i][c]));
            parts[i] = v_add_clamped(part, v_set(0x4040));
        }
        vec chroma = v_or(v_right(parts[0], 7), odd_bytes(v_left(parts[1], 1)));
        if (pairing == SEMI_PLANAR) {
            v_store(p.chroma[0] + x, chroma);
        } else if (pairing == PLANAR) {
            v_store_split(p.chroma[0] + x / 2, p.chroma[1] + x / 2, chroma);
        } else {
            v_zip(1, pairing == LUMA_FIRST ? luma : chroma, pairing == LUMA_FIRST ? chroma : luma, &low, &high);
            v_store(p.luma[0] + 2 * x, low);
            v_store(p.luma[0] + 2 * x + V, high);
        }
    }
}

/* Calls `loop` with its last three arguments constant, so that each case compiles without branches. */
#define BY_CHANNELS(loop, ...) (p->channels == 3 ? loop(__VA_ARGS__, 3) : loop(__VA_ARGS__, 4))
#define BY_ROWS(loop, ...) (p->rows == 2 ? BY_CHANNELS(loop, __VA_ARGS__, 2) : BY_CHANNELS(loop, __VA_ARGS__, 1))
#define BY_PAIRING(loop, ...)                                                   \
    (p->pairing == SEMI_PLANAR  ? BY_ROWS(loop, __VA_ARGS__, SEMI_PLANAR)       \
     : p->pairing == PLANAR     ? BY_ROWS(loop, __VA_ARGS__, PLANAR)            \
     : p->pairing == LUMA_FIRST ? BY_CHANNELS(loop, __VA_ARGS__, LUMA_FIRST, 1) \
                                : BY_CHANNELS(loop, __VA_ARGS__, CHROMA_FIRST, 1))

KERNEL void pairs_to_rgb(const struct pairs *p, size_t from, size_t to)
{
    size_t end = vector_end(from, to, V, 2);
    BY_PAIRING(pairs_to_rgb_as, *p, from, end);
    if (end < to)
        portable_kernels.pairs_to_rgb(p, end, to);
}

KERNEL void rgb_to_pairs(const struct pairs *p, size_t from, size_t to)
{
    size_t end = vector_end(from, to, V, 2);
    BY_PAIRING(rgb_to_pairs_as, *p, from, end);
    if (end < to)
        portable_kernels.rgb_to_pairs(p, end, to);
}

OP vec luma_words(const struct pixels *p, size_t x, int luma_bytes)
{
    return luma_bytes == 1 ? v_load_to_words(p->luma + x) : v_and(v_load(p->luma + 2 * x), v_set(p->luma_mask));
}

OP vec signed_chroma(const struct pixels *p, int which, size_t x)
{
    return v_xor(v_load(p->chroma[which] + 2 * x), v_set(0x8000));
}

OP void pixels_to_rgb8_as(struct pixels p, size_t from, size_t end, int luma_bytes, int channels)
{
    const struct rgb_gains k = rgb_gains(p.to_rgb);
    FOR_BLOCKS(x, from, end, V) {
        vec luma[2], terms[2][3], rgb[4] = {[3] = v_set(0xffff)};
        for (int half = 0; half < 2; half++) {
            size_t at = x + half * V / 2;
            luma[half] = v_add(v_high_half(luma_words(&p, at, luma_bytes), k.luma), k.bias);
            if (channels > 1)
                chroma_terms(terms[half], &k, signed_chroma(&p, 0, at), signed_chroma(&p, 1, at));
        }
        if (channels == 1) {
            v_store(p.rgb + x, v_codes(IN_ORDER, luma[0], luma[1]));
            continue;
        }
        for (int c = 0; c < 3; c++)
            rgb[c] = v_codes(FROM_HALVES, v_add_clamped(luma[0], terms[0][c]), v_add_clamped(luma[1], terms[1][c]));
        if (channels == 4 && p.alpha)
            rgb[3] = v_codes(FROM_HALVES, v_right(v_load(p.alpha + 2 * x), 2), v_right(v_load(p.alpha + 2 * x + V), 2));
        v_store_pixels(p.rgb + x * channels, rgb, channels, FROM_HALVES);
    }
}

OP void pixels_to_rgb16_as(struct pixels p, size_t from, size_t end, int luma_bytes, int channels)
{
    const fvec luma_gain = f_set(p.to_rgb->deep_luma_gain), bias = f_set(p.to_rgb->deep_bias);
    fvec gain[4];
    for (int i = 0; i < 4; i++)
        gain[i] = f_set(p.to_rgb->deep_chroma_gain[i]);
    FOR_BLOCKS(x, from, end, V / 2) {
        fvec luma[2], first[2], last[2], out[3][2];
        f_from_words(luma, luma_words(&p, x, luma_bytes));
        for (int i = 0; i < 2; i++)
            luma[i] = luma[i] * luma_gain + bias;
        if (channels == 1) {
            v_store(p.rgb + 2 * x, f_to_words(luma));
            continue;
        }
        f_from_words(first, v_load(p.chroma[0] + 2 * x));
        f_from_words(last, v_load(p.chroma[1] + 2 * x));
        for (int i = 0; i < 2; i++) {
            fvec a = first[i] - f_set(0x8000), b = last[i] - f_set(0x8000);
            out[0][i] = luma[i] + a * gain[0];
            out[1][i] = luma[i] + (a * gain[1] + b * gain[2]);
            out[2][i] = luma[i] + b * gain[3];
        }
        vec rgb[4] = {f_to_words(out[0]), f_to_words(out[1]), f_to_words(out[2]), v_set(0xffff)};
        if (channels == 4 && p.alpha)
            rgb[3] = v_load(p.alpha + 2 * x);
        v_store_deep_pixels(p.rgb + 2 * x * channels, rgb, channels);
    }
}

#define OR_LUMA_ALONE(loop, ...) (p->channels == 1 ? loop(__VA_ARGS__, 1) : BY_CHANNELS(loop, __VA_ARGS__))
#define BY_LUMA_BYTES(loop, ...) \
    (p->luma_bytes == 1 ? OR_LUMA_ALONE(loop, __VA_ARGS__, 1) : OR_LUMA_ALONE(loop, __VA_ARGS__, 2))

KERNEL void pixels_to_rgb8(const struct pixels *p, size_t from, size_t to)
{
    if (to - from < V)
        portable_kernels.pixels_to_rgb8(p, from, to);
    else
        BY_LUMA_BYTES(pixels_to_rgb8_as, *p, from, to);
}

KERNEL void pixels_to_rgb16(const struct pixels *p, size_t from, size_t to)
{
    if (to - from < V / 2)
        portable_kernels.pixels_to_rgb16(p, from, to);
    else
        BY_LUMA_BYTES(pixels_to_rgb16_as, *p, from, to);
}

KERNEL void words_to_floats(const struct resample *arguments, size_t from, size_t to)
{
    const struct resample r = *arguments;
    size_t end = vector_end(from, to, V / 4, 1);
    FOR_BLOCKS(x, from, end, V / 4)
        v_store(r.result + 4 * x, (vec)(f_load_words(r.near + 2 * x) * f_set(1.0f / 65535)));
    portable_kernels.words_to_floats(arguments, end, to);
}
