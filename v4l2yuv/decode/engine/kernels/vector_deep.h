/* The colour function from 8-bit RGB to deeper YUV, for any vector width. See vector.h. */

/* A struct weights, in registers. Packing holds a sum above 0. */
struct weight_vectors {
    fvec gains[3], bias;
    vec high;
};

OP fvec weighed(const struct weight_vectors *w, fvec red, fvec green, fvec blue)
{
    return w->bias + red * w->gains[0] + green * w->gains[1] + blue * w->gains[2];
}

/* The codes of V pixels, as two vectors of words. */
OP void weigh_pixels(vec codes[2], const struct weight_vectors *w, fvec rgb[3][4], vec scale)
{
    for (int half = 0; half < 2; half++) {
        const int i = 2 * half;
        const vec words = f_codes(weighed(w, rgb[0][i], rgb[1][i], rgb[2][i]),
                                  weighed(w, rgb[0][i + 1], rgb[1][i + 1], rgb[2][i + 1]));
        codes[half] = v_low_half(v_min(words, w->high), scale);
    }
}

OP void store_chroma(const struct deep_yuv *p, size_t x, vec first, vec last)
{
    if (p->chroma[1]) {
        v_store(p->chroma[0] + 2 * x, first);
        v_store(p->chroma[1] + 2 * x, last);
    } else {
        store_zipped(p->chroma[0] + 4 * x, 2, first, last);
    }
}

OP void rgb_to_deep_yuv_as(struct deep_yuv p, size_t from, size_t end, int factor, int rows, int channels)
{
    const vec scale = v_set(1 << p.shift);
    struct weight_vectors w[3];
    for (int i = 0; i < 3; i++) {
        const struct weights k = p.weights[i];
        w[i] = (struct weight_vectors){{f_set(k.gains[0]), f_set(k.gains[1]), f_set(k.gains[2])}, f_set(k.bias),
                                       v_set(k.high)};
    }
    FOR_BLOCKS(x, from, end, V) {
        vec sums[3], luma[2], chroma[2][2];
        for (int row = 0; row < rows; row++) {
            vec stored[4];
            fvec rgb[3][4];
            prefetch_image(p.rgb[row] + x * channels, V * channels);
            v_load_pixels(stored, p.rgb[row] + x * channels, channels);
            for (int c = 0; c < 3; c++) {
                const vec bytes = p.is_bgr ? stored[2 - c] : stored[c];
                f_from_bytes(rgb[c], bytes);
                sums[c] = row ? v_add(sums[c], v_sum_pairs(bytes, 0)) : v_sum_pairs(bytes, 0);
            }
            weigh_pixels(luma, &w[0], rgb, scale);
            for (int i = 0; i < 2; i++)
                v_store(p.luma[row] + 2 * x + i * V, luma[i]);
            for (int i = 0; i < 2 && factor == 1; i++)
                weigh_pixels(chroma[i], &w[1 + i], rgb, scale);
            for (int i = 0; i < 2 && factor == 1; i++)
                store_chroma(&p, x + i * V / 2, chroma[0][i], chroma[1][i]);
        }
        if (factor == 2) {
            fvec rgb[3][2];
            for (int c = 0; c < 3; c++)
                f_from_words(rgb[c], sums[c], 0);
            for (int i = 0; i < 2; i++) {
                const fvec both[2] = {weighed(&w[1 + i], rgb[0][0], rgb[1][0], rgb[2][0]),
                                      weighed(&w[1 + i], rgb[0][1], rgb[1][1], rgb[2][1])};
                chroma[i][0] = v_low_half(v_min(f_to_words(both), w[1 + i].high), scale);
            }
            store_chroma(&p, x / 2, chroma[0][0], chroma[1][0]);
        }
    }
}

ROW_FUNCTION void rgb_to_deep_yuv(const struct deep_yuv *p, size_t from, size_t to)
{
    const size_t end = vector_end(from, to, V, 2);
    p->factor == 1 ? BY_CHANNELS(rgb_to_deep_yuv_as, *p, from, end, 1, 1) : BY_ROWS(rgb_to_deep_yuv_as, *p, from, end, 2);
    if (end < to)
        portable_level.rgb_to_deep_yuv(p, end, to);
}
