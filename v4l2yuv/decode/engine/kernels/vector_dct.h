/* The inverse DCT, with a block in each 16-byte lane. See vector.h. */

OP struct wide wide_add(struct wide a, struct wide b) { return (struct wide){a.low + b.low, a.high + b.high}; }
OP struct wide wide_subtract(struct wide a, struct wide b) { return (struct wide){a.low - b.low, a.high - b.high}; }

/* What inputs `a` and `b` add to result `n`. */
OP struct wide dct_terms(const vec in[8], int n, int a, int b)
{
    return v_weigh(in[a], DCT_BASIS[n][a], in[b], DCT_BASIS[n][b]);
}

/* One pass, across eight vectors. Results n and 7 - n differ only in the sign of the odd inputs' terms. */
OP void dct_pass(vec rows[8], int shift, int bias)
{
    struct wide even[4];
    vec out[8];
    for (int n = 0; n < 2; n++) {
        struct wide outer = dct_terms(rows, n, 0, 4), inner = dct_terms(rows, n, 2, 6);
        outer.low += bias, outer.high += bias;
        even[n] = wide_add(outer, inner);
        even[3 - n] = wide_subtract(outer, inner);
    }
#pragma GCC unroll 4
    for (int n = 0; n < 4; n++) {
        const struct wide odd = wide_add(dct_terms(rows, n, 1, 3), dct_terms(rows, n, 5, 7));
        out[n] = v_narrow(wide_add(even[n], odd), shift);
        out[7 - n] = v_narrow(wide_subtract(even[n], odd), shift);
    }
#pragma GCC unroll 8
    for (int n = 0; n < 8; n++)
        rows[n] = out[n];
}

ROW_FUNCTION void inverse_dct(const struct dct_blocks *arguments, size_t from, size_t to)
{
    const struct dct_blocks b = *arguments;
    for (size_t block = from * BLOCKS_IN_A_GROUP; block < to * BLOCKS_IN_A_GROUP; block += LANES) {
        int16_t *const coefficients = first_coefficient(&b, block);
        vec rows[8];
#pragma GCC unroll 8
        for (int y = 0; y < 8; y++) {
            uint8_t *row = (uint8_t *)(coefficients + y * 8 * BLOCKS_IN_A_GROUP);
            rows[y] = v_low_half(v_load(row), v_repeat_16((const uint8_t *)(b.quantisers + 8 * y)));
            v_store(row, v_set(0));
            /* Eight rows of every plane, with a little written to each in turn, are too many for the CPU to foresee. */
            if (block % BLOCKS_IN_A_GROUP == 0)
                __builtin_prefetch((const void *)((uintptr_t)b.samples + y * b.stride + 8 * block + 2 * LINE), 1);
        }
        dct_pass(rows, DCT_COLUMN_SHIFT, DCT_COLUMN_BIAS);
        l_transpose(rows, 2);
        dct_pass(rows, DCT_ROW_SHIFT, DCT_ROW_BIAS);
        l_transpose(rows, 2);
#pragma GCC unroll 4
        for (int y = 0; y < 8; y += 2) {
            uint8_t *samples = b.samples + y * b.stride + 8 * block;
            v_store_halves(samples, samples + b.stride, v_pack(rows[y], rows[y + 1]));
        }
    }
}
