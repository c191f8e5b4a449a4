/* The fused functions of rows.h, for YUYV and for 8-bit 4:4:4. See vector.h. */

ROW_FUNCTION void pack_yuyv(const struct yuyv_rows *r, size_t from, size_t to)
{
    const uint8_t *const luma = r->in[0], *const first = r->in[1], *const last = r->in[2];
    uint8_t *const out = r->out[0];
    const bool luma_first = r->luma_first;
    for (size_t x = from; x < to; x += V) {
        vec chroma[2];
        v_zip(1, v_load(first + x), v_load(last + x), &chroma[0], &chroma[1]);
        for (int i = 0; i < 2; i++)
            if (luma_first)
                store_zipped(out + 4 * x + 2 * i * V, 1, v_load(luma + 2 * x + i * V), chroma[i]);
            else
                store_zipped(out + 4 * x + 2 * i * V, 1, chroma[i], v_load(luma + 2 * x + i * V));
    }
}

OP void unpack_yuyv_as(const struct yuyv_rows *r, size_t from, size_t end, int rows, int planes)
{
    const bool luma_first = r->luma_first;
    const uint8_t *const in[2] = {r->in[0], r->in[rows - 1]};
    uint8_t *const luma[2] = {r->out[0], r->out[0] + (rows - 1) * r->stride}, *const first = r->out[1],
        *const last = r->out[planes - 1];
    FOR_BLOCKS(x, from, end, V / 2) {
        vec codes, chroma[2];
        for (int row = 0; row < rows; row++) {
            vec even, odd;
            v_load_unzipped(1, in[row] + 4 * x, &even, &odd);
            v_store(luma[row] + 2 * x, luma_first ? even : odd);
            chroma[row] = luma_first ? odd : even;
        }
        codes = rows == 2 ? v_average_bytes(chroma[0], chroma[1]) : chroma[0];
        if (planes == 2)
            v_store(first + 2 * x, codes);
        else
            v_store_split(first + x, last + x, codes);
    }
}

ROW_FUNCTION void unpack_yuyv(const struct yuyv_rows *r, size_t from, size_t to)
{
    const size_t end = vector_end(from, to, V / 2, 1);
    if (r->rows == 2)
        r->planes == 2 ? unpack_yuyv_as(r, from, end, 2, 2) : unpack_yuyv_as(r, from, end, 2, 3);
    else
        r->planes == 2 ? unpack_yuyv_as(r, from, end, 1, 2) : unpack_yuyv_as(r, from, end, 1, 3);
    if (end < to)
        portable_rows.unpack_yuyv(r, end, to);
}

/* How many planes of one component precede the last plane. */
OP int single_planes(int interleaved) { return interleaved == 1 ? 2 : interleaved == 2; }

OP void yuv444_to_rgb_as(struct yuv444 f, size_t from, size_t to, int interleaved, int channels)
{
    const struct rgb_gain_vectors k = rgb_gain_vectors(f.gains);
    const int singles = single_planes(interleaved);
    for (size_t x = from; x < to; x += V) {
        vec all[4], terms[2][3], rgb[4];
        prefetch_image(f.rgb + x * channels, V * channels);
        for (int i = 0; i < singles; i++)
            all[i] = v_load(f.yuv[i] + x);
        load_interleaved(all + singles, f.yuv[singles] + x * interleaved, interleaved, 1);
        const vec luma = all[f.position[0]], first = v_xor(all[f.position[1]], v_set(0x8080)),
            last = v_xor(all[f.position[2]], v_set(0x8080));
        const vec even = v_add(v_high_half(even_bytes(luma), k.luma), k.bias),
            odd = v_add(v_high_half(odd_bytes(luma), k.luma), k.bias);
        chroma_terms(terms[0], &k, even_bytes(first), even_bytes(last));
        chroma_terms(terms[1], &k, odd_bytes(first), odd_bytes(last));
        for (int c = 0; c < 3; c++)
            rgb[c] = v_codes(FROM_EVEN_AND_ODD, v_add_clamped(even, terms[0][c]), v_add_clamped(odd, terms[1][c]));
        rgb[3] = v_set(0xffff);
        if (interleaved == 4 && channels == 4 && f.alpha)
            rgb[3] = v_codes(FROM_EVEN_AND_ODD, v_right(even_bytes(all[f.position[3]]), 2),
                    v_right(odd_bytes(all[f.position[3]]), 2));
        v_store_pixels(f.rgb + x * channels, rgb, channels, FROM_EVEN_AND_ODD);
    }
}

OP void rgb_to_yuv444_as(struct yuv444 f, size_t from, size_t to, int interleaved, int channels)
{
    const struct yuv_gains k = *(const struct yuv_gains *)f.gains;
    const int singles = single_planes(interleaved);
    vec all[4];
    all[interleaved == 4 ? f.position[3] : 3] = v_set(0xffff);
    for (size_t x = from; x < to; x += V) {
        vec rgb[4], luma[2], chroma[2][2];
        prefetch_image(f.rgb + x * channels, V * channels);
        v_load_pixels(rgb, f.rgb + x * channels, channels);
        for (int odd = 0; odd < 2; odd++)
            for (int c = 0; c < 3; c++) {
                const vec words = odd ? odd_bytes(rgb[c]) : even_bytes(rgb[c]);
                luma[odd] = v_add(c ? luma[odd] : v_set(k.luma_bias), v_high_half(words, v_set(k.luma_gain[c])));
                for (int i = 0; i < 2; i++) {
                    const vec part = v_rounded_product(v_right(words, 1), v_set(k.chroma_gain[i][c]));
                    chroma[i][odd] = c ? v_add(chroma[i][odd], part) : part;
                }
            }
        all[f.position[0]] = v_or(v_right(luma[0], 8), odd_bytes(luma[1]));
        for (int i = 0; i < 2; i++) {
            const vec even = v_add_clamped(chroma[i][0], v_set(k.chroma_bias[i]));
            const vec odd = v_add_clamped(chroma[i][1], v_set(k.chroma_bias[i]));
            all[f.position[1 + i]] = v_min_bytes(v_or(v_right(even, 7), odd_bytes(v_add(odd, odd))),
                                                 v_set(k.chroma_max[i] * 0x101));
        }
        for (int i = 0; i < singles; i++)
            v_store(f.yuv[i] + x, all[i]);
        store_interleaved(f.yuv[singles] + x * interleaved, all + singles, interleaved, 1);
    }
}

#define BY_RGB_CHANNELS(loop, interleaved) \
    (f->channels == 3 ? loop(*f, from, to, interleaved, 3) : loop(*f, from, to, interleaved, 4))
#define BY_INTERLEAVED(loop)                                                                    \
    (f->interleaved == 1 ? BY_RGB_CHANNELS(loop, 1) : f->interleaved == 2 ? BY_RGB_CHANNELS(loop, 2) \
     : f->interleaved == 3 ? BY_RGB_CHANNELS(loop, 3) : BY_RGB_CHANNELS(loop, 4))

ROW_FUNCTION void yuv444_to_rgb(const struct yuv444 *f, size_t from, size_t to) { BY_INTERLEAVED(yuv444_to_rgb_as); }
ROW_FUNCTION void rgb_to_yuv444(const struct yuv444 *f, size_t from, size_t to) { BY_INTERLEAVED(rgb_to_yuv444_as); }
