/* The colour kernels for any packing, for any vector width. See vector.h. */

OP void find_readers(struct reader readers[COMPONENTS], const struct pixels *p, int channels)
{
    for (int i = 0; i < channels; i++)
        readers[i] = reader_of(p->component[i == ALPHA && !p->component[i] ? LUMA : i]);
}

/* The way from a load to its store is longer than a CPU looks ahead. So both loops store each block
 * a turn late, while the next is computed. */
OP void pixels_to_rgb8_as(struct pixels p, size_t from, size_t end, int channels, int loads)
{
    const struct rgb_gains k = rgb_gains(p.to_rgb);
    struct reader r[COMPONENTS];
    find_readers(r, &p, channels);
    vec rgb[4] = {[3] = v_set(0xffff)};
    uint8_t *due = NULL;
    FOR_BLOCKS(x, from, end, V) {
        vec luma[2], terms[2][3];
        prefetch_ahead(p.ahead, x, V);
        prefetch_image(p.rgb + x * channels, V * channels);
        for (int half = 0; half < 2; half++) {
            size_t at = x + half * V / 2;
            luma[half] = v_add(v_high_half(pick(&r[LUMA], at, loads), k.luma), k.bias);
            if (channels > 1)
                chroma_terms(terms[half], &k, v_xor(pick(&r[FIRST], at, loads), v_set(0x8000)),
                             v_xor(pick(&r[LAST], at, loads), v_set(0x8000)));
        }
        if (channels == 1) {
            v_store(p.rgb + x, v_codes(IN_ORDER, luma[0], luma[1]));
            continue;
        }
        if (due)
            v_store_pixels(due, rgb, channels, FROM_HALVES);
        due = p.rgb + x * channels;
        for (int c = 0; c < 3; c++)
            rgb[c] = v_codes(FROM_HALVES, v_add_clamped(luma[0], terms[0][c]),
                             v_add_clamped(luma[1], terms[1][c]));
        if (channels == 4 && p.component[ALPHA])
            rgb[3] = v_codes(FROM_HALVES, v_right(pick(&r[ALPHA], x, loads), 2),
                             v_right(pick(&r[ALPHA], x + V / 2, loads), 2));
    }
    if (due)
        v_store_pixels(due, rgb, channels, FROM_HALVES);
}

OP void pixels_to_rgb16_as(struct pixels p, size_t from, size_t end, int channels, int loads)
{
    const fvec luma_gain = f_set(p.to_rgb->deep_luma_gain), bias = f_set(p.to_rgb->deep_bias);
    fvec gain[4];
    for (int i = 0; i < 4; i++)
        gain[i] = f_set(p.to_rgb->deep_chroma_gain[i]);
    struct reader r[COMPONENTS];
    find_readers(r, &p, channels);
    vec rgb[4] = {[3] = v_set(0xffff)};
    uint8_t *due = NULL;
    FOR_BLOCKS(x, from, end, V / 2) {
        fvec luma[2], first[2], final[2], out[3][2];
        prefetch_ahead(p.ahead, x, V / 2);
        prefetch_image(p.rgb + 2 * x * channels, V * channels);
        f_from_words(luma, pick(&r[LUMA], x, loads), 0);
        for (int i = 0; i < 2; i++)
            luma[i] = f_fused(luma[i], luma_gain, bias);
        if (channels == 1) {
            v_store(p.rgb + 2 * x, f_to_words(luma));
            continue;
        }
        f_from_words(first, pick(&r[FIRST], x, loads), 0x8000);
        f_from_words(final, pick(&r[LAST], x, loads), 0x8000);
        for (int i = 0; i < 2; i++) {
            out[0][i] = f_fused(first[i], gain[0], luma[i]);
            out[1][i] = f_fused(final[i], gain[2], f_fused(first[i], gain[1], luma[i]));
            out[2][i] = f_fused(final[i], gain[3], luma[i]);
        }
        if (due)
            v_store_deep_pixels(due, rgb, channels);
        due = p.rgb + 2 * x * channels;
        for (int c = 0; c < 3; c++)
            rgb[c] = f_to_words(out[c]);
        if (channels == 4 && p.component[ALPHA])
            rgb[3] = pick(&r[ALPHA], x, loads);
    }
    if (due)
        v_store_deep_pixels(due, rgb, channels);
}

OP int loads_to_pick_all(const struct pixels *p)
{
    int loads = 0;
    for (int i = 0; i < p->channels; i++)
        if (p->component[i] && loads_to_pick(p->component[i]) > loads)
            loads = loads_to_pick(p->component[i]);
    return loads;
}

#define BY_CHANNELS_AND_LOADS(loop, ...)               \
    (p->channels == 1   ? BY_LOADS(loop, __VA_ARGS__, 1) \
     : p->channels == 3 ? BY_LOADS(loop, __VA_ARGS__, 3) \
                        : BY_LOADS(loop, __VA_ARGS__, 4))

KERNEL void pixels_to_rgb8(const struct pixels *p, size_t from, size_t to)
{
    const size_t end = vector_end(from, to, V, 8);
    const int loads = loads_to_pick_all(p);
    BY_CHANNELS_AND_LOADS(pixels_to_rgb8_as, *p, from, end);
    if (end < to)
        portable_kernels.pixels_to_rgb8(p, end, to);
}

KERNEL void pixels_to_rgb16(const struct pixels *p, size_t from, size_t to)
{
    const size_t end = vector_end(from, to, V / 2, 8);
    const int loads = loads_to_pick_all(p);
    BY_CHANNELS_AND_LOADS(pixels_to_rgb16_as, *p, from, end);
    if (end < to)
        portable_kernels.pixels_to_rgb16(p, end, to);
}
