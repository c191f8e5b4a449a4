/* The row function that ends in a tensor, for any vector width. See vector.h. */

/* The codes of three channels for the pixels at x. */
OP void tensor_codes(vec rgb[3], const uint8_t *const in[3], const struct rgb_gain_vectors *k, size_t x)
{
    vec luma[2], terms[2][3];
    for (int half = 0; half < 2; half++) {
        const size_t at = x + half * V / 2;
        luma[half] = v_add(v_high_half(v_load_to_words(in[0] + at), k->luma), k->bias);
        chroma_terms(terms[half], k, v_xor(v_load_to_words(in[1] + at), v_set(0x8000)),
                     v_xor(v_load_to_words(in[2] + at), v_set(0x8000)));
    }
    for (int c = 0; c < 3; c++)
        rgb[c] = v_codes(IN_ORDER, v_add_clamped(luma[0], terms[0][c]), v_add_clamped(luma[1], terms[1][c]));
}

/* Stores vector n of the three that a block's codes fill: a channel, or a third of the interleaved pixels. */
OP void store_normalised(uint8_t *out, vec codes, int n, const fvec gains[3], const fvec biases[3], enum sample_type type,
        bool interleaved)
{
    fvec values[4];
    f_from_bytes(values, codes);
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        const int channel = interleaved ? (n * V + i * V / 4) % 3 : n;
        values[i] = values[i] * gains[channel] + biases[channel];
        if (type == F32)
            v_store(out + i * V, (vec)values[i]);
        if (type == I8)
            values[i] = f_clamp(values[i], f_set(0), f_set(255));
    }
    for (int i = 0; i < 2 && type == F16; i++)
        v_store(out + i * V, f_halves(values[2 * i], values[2 * i + 1]));
    if (type == I8)
        v_store(out, v_xor(v_pack(f_codes(values[0], values[1]), f_codes(values[2], values[3])), v_set(0x8080)));
    if (type == U8)
        v_store(out, codes);
}

OP void tensor_rows_as(struct tensor_rows t, size_t from, size_t end, enum sample_type type, bool interleaved)
{
    static const struct rgb_gains unused;
    const struct rgb_gain_vectors k = rgb_gain_vectors(t.to_rgb ? t.to_rgb : &unused);
    const int size = type_size(type);
    fvec gains[3], biases[3];
    for (int c = 0; c < 3; c++) {
        gains[c] = (fvec)v_load((const uint8_t *)t.normalisation->gains[c]);
        biases[c] = (fvec)v_load((const uint8_t *)t.normalisation->biases[c]);
    }
    for (int row = 0; row < t.rows; row++) {
        const uint8_t *const in[3] = {t.in[row] + t.offset, t.in[t.rows + row] + t.offset,
                                      t.in[2 * t.rows + row] + t.offset};
        FOR_BLOCKS(x, from, end, V) {
            vec rgb[4], pixels[3];
            if (t.to_rgb)
                tensor_codes(rgb, in, &k, x);
            for (int c = 0; c < 3 && !t.to_rgb; c++)
                rgb[c] = v_load(in[c] + x);
            if (interleaved)
                v_store_pixels((uint8_t *)pixels, rgb, 3, IN_ORDER);
#pragma GCC unroll 3
            for (int n = 0; n < 3; n++) {
                uint8_t *out = interleaved ? t.out[0] + row * t.stride[0] + (3 * x + n * V) * size
                                           : t.out[n] + row * t.stride[n] + x * size;
                prefetch_image(out, V * size);
                store_normalised(out, interleaved ? pixels[n] : rgb[n], n, gains, biases, type, interleaved);
            }
        }
    }
}

#define BY_AXES(type) (t->is_interleaved ? tensor_rows_as(*t, from, end, type, true) : tensor_rows_as(*t, from, end, type, false))

ROW_FUNCTION void tensor_rows(const struct tensor_rows *t, size_t from, size_t to)
{
    const size_t end = vector_end(from, to, V, 1);
    t->type == F32 ? BY_AXES(F32) : t->type == F16 ? BY_AXES(F16) : t->type == I8 ? BY_AXES(I8) : BY_AXES(U8);
    if (end < to)
        portable_level.tensor_rows(t, end, to);
}
