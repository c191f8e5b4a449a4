/* The colour functions for any packing, for any vector width. See vector.h. */

OP void load_gathers(struct gather_vectors gathers[COMPONENTS], const struct gathered_yuv *p, int channels)
{
    for (int i = 0; i < channels; i++)
        gathers[i] = load_gather(p->component[i == ALPHA && !p->component[i] ? LUMA : i]);
}

/* The way from a load to its store is longer than a CPU looks ahead. So both loops store each block
 * one iteration late, while the next is computed. */
OP void gather_to_rgb8_as(struct gathered_yuv p, size_t from, size_t end, int channels, int loads)
{
    const struct rgb_gain_vectors k = rgb_gain_vectors(p.to_rgb);
    struct gather_vectors r[COMPONENTS];
    load_gathers(r, &p, channels);
    vec rgb[4] = {[3] = v_set(0xffff)};
    uint8_t *pending = NULL;
    FOR_BLOCKS(x, from, end, V) {
        vec luma[2], terms[2][3];
        prefetch_tiles(p.prefetch, x, V);
        prefetch_image(p.rgb + x * channels, V * channels);
        for (int half = 0; half < 2; half++) {
            size_t at = x + half * V / 2;
            luma[half] = v_add(v_high_half(gathered(&r[LUMA], at, loads), k.luma), k.bias);
            if (channels > 1)
                chroma_terms(terms[half], &k, v_xor(gathered(&r[FIRST], at, loads), v_set(0x8000)),
                             v_xor(gathered(&r[LAST], at, loads), v_set(0x8000)));
        }
        if (channels == 1) {
            v_store(p.rgb + x, v_codes(IN_ORDER, luma[0], luma[1]));
            continue;
        }
        if (pending)
            v_store_pixels(pending, rgb, channels, FROM_HALVES);
        pending = p.rgb + x * channels;
        for (int c = 0; c < 3; c++)
            rgb[c] = v_codes(FROM_HALVES, v_add_clamped(luma[0], terms[0][c]),
                             v_add_clamped(luma[1], terms[1][c]));
        if (channels == 4 && p.component[ALPHA])
            rgb[3] = v_codes(FROM_HALVES, v_right(gathered(&r[ALPHA], x, loads), 2),
                             v_right(gathered(&r[ALPHA], x + V / 2, loads), 2));
    }
    if (pending)
        v_store_pixels(pending, rgb, channels, FROM_HALVES);
}

OP void gather_to_rgb16_as(struct gathered_yuv p, size_t from, size_t end, int channels, int loads)
{
    const fvec luma_gain = f_set(p.to_rgb->luma_gain_16), bias = f_set(p.to_rgb->bias_16);
    fvec gain[4];
    for (int i = 0; i < 4; i++)
        gain[i] = f_set(p.to_rgb->chroma_gain_16[i]);
    struct gather_vectors r[COMPONENTS];
    load_gathers(r, &p, channels);
    vec rgb[4] = {[3] = v_set(0xffff)};
    uint8_t *pending = NULL;
    FOR_BLOCKS(x, from, end, V / 2) {
        fvec luma[2], first[2], final[2], out[3][2];
        prefetch_tiles(p.prefetch, x, V / 2);
        prefetch_image(p.rgb + 2 * x * channels, V * channels);
        f_from_words(luma, gathered(&r[LUMA], x, loads), 0);
        for (int i = 0; i < 2; i++)
            luma[i] = f_multiply_add(luma[i], luma_gain, bias);
        if (channels == 1) {
            v_store(p.rgb + 2 * x, f_to_words(luma));
            continue;
        }
        f_from_words(first, gathered(&r[FIRST], x, loads), 0x8000);
        f_from_words(final, gathered(&r[LAST], x, loads), 0x8000);
        for (int i = 0; i < 2; i++) {
            out[0][i] = f_multiply_add(first[i], gain[0], luma[i]);
            out[1][i] = f_multiply_add(final[i], gain[2], f_multiply_add(first[i], gain[1], luma[i]));
            out[2][i] = f_multiply_add(final[i], gain[3], luma[i]);
        }
        if (pending)
            v_store_pixels_16(pending, rgb, channels);
        pending = p.rgb + 2 * x * channels;
        for (int c = 0; c < 3; c++)
            rgb[c] = f_to_words(out[c]);
        if (channels == 4 && p.component[ALPHA])
            rgb[3] = gathered(&r[ALPHA], x, loads);
    }
    if (pending)
        v_store_pixels_16(pending, rgb, channels);
}

OP int most_gather_loads(const struct gathered_yuv *p)
{
    int loads = 0;
    for (int i = 0; i < p->channels; i++)
        if (p->component[i] && gather_loads(p->component[i]) > loads)
            loads = gather_loads(p->component[i]);
    return loads;
}

#define BY_CHANNELS_AND_LOADS(loop, ...)               \
    (p->channels == 1   ? BY_LOADS(loop, __VA_ARGS__, 1) \
     : p->channels == 3 ? BY_LOADS(loop, __VA_ARGS__, 3) \
                        : BY_LOADS(loop, __VA_ARGS__, 4))

ROW_FUNCTION void gather_to_rgb8(const struct gathered_yuv *p, size_t from, size_t to)
{
    const size_t end = vector_end(from, to, V, 8);
    const int loads = most_gather_loads(p);
    BY_CHANNELS_AND_LOADS(gather_to_rgb8_as, *p, from, end);
    if (end < to)
        portable_level.gather_to_rgb8(p, end, to);
}

ROW_FUNCTION void gather_to_rgb16(const struct gathered_yuv *p, size_t from, size_t to)
{
    const size_t end = vector_end(from, to, V / 2, 8);
    const int loads = most_gather_loads(p);
    BY_CHANNELS_AND_LOADS(gather_to_rgb16_as, *p, from, end);
    if (end < to)
        portable_level.gather_to_rgb16(p, end, to);
}
