/* The horizontal filter that gathers its taps from each row, for any vector width. See vector.h. */

OP void filter_rows_as(struct gathering_filter f, size_t from, size_t to, int loads, int pairs, bool only_picks)
{
    const vec bias = v_set(128 + f.taps / 2);
    for (size_t x = from; x < to; x += V / 2) {
        const int32_t *const bases = f.bases + x / GATHERED_WORDS;
        const ptrdiff_t base = bases[0], step = bases[V / 2 / GATHERED_WORDS - 1] - base;
        struct gather_index index[MAX_GATHERED_PAIRS];
        vec gains[MAX_GATHERED_PAIRS][2];
        for (int pair = 0; pair < pairs; pair++) {
            const uint16_t *const numbers = f.pairs + 3 * pair * f.room + x;
            index[pair] = v_gather_index(v_load((const uint8_t *)numbers));
            for (int tap = 0; tap < 2; tap++)
                gains[pair][tap] = v_load((const uint8_t *)(numbers + (1 + tap) * f.room));
        }
        for (int row = 0; row < LANE; row += 2) {
            vec sums[2] = {bias, bias};
            for (int i = 0; i < 2; i++)
                for (int pair = 0; pair < pairs; pair++) {
                    const vec taps = v_gather(&index[pair], f.in[row + i] + f.offset + base, step, loads);
                    const vec first = v_high_half(even_bytes(taps), gains[pair][0]);
                    sums[i] = only_picks ? taps : v_add(sums[i], v_add(first, v_high_half(odd_bytes(taps), gains[pair][1])));
                }
            uint8_t *const out = f.out + row * f.stride + x;
            v_store_halves(out, out + f.stride, v_pack(v_right(sums[0], 8), v_right(sums[1], 8)));
        }
    }
}

#define BY_PAIRS(loads)                                           \
    (f->only_picks  ? filter_rows_as(*f, from, to, loads, 1, true)  \
     : f->taps <= 2 ? filter_rows_as(*f, from, to, loads, 1, false) \
                    : filter_rows_as(*f, from, to, loads, 2, false))

ROW_FUNCTION void filter_rows(const struct gathering_filter *f, size_t from, size_t to)
{
    f->span <= 2 * GATHERED_WORDS ? BY_PAIRS(1) : f->span <= 4 * GATHERED_WORDS ? BY_PAIRS(2) : BY_PAIRS(4);
}
