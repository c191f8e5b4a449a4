/* AVX-512's own bit_shuffle and transpose, whose permutes cross lanes. What they do not cover goes to AVX2's. */

/* A term for four groups at once. `index` picks from the `loads` vectors at `in`, wherever `picks` has a bit. */
struct wide_term {
    const uint8_t *in;
    ptrdiff_t step;
    vec index, left, right, mask;
    __mmask64 picks;
};

#define LANE_NUMBER(i, unused) ((i) / LANE)
OP struct wide_term wide_term(const struct bit_shuffle *args, const struct shuffle_term *t, size_t from)
{
    static const uint8_t lane_numbers[64] = TABLE_64(LANE_NUMBER, 0);
    /* If the groups run backwards, the last one's bytes come first. */
    const ptrdiff_t lowest = t->step < 0 ? 3 * t->step : 0;
    const vec index = v_repeat_16(t->index), lanes = v_load(lane_numbers);
    const vec starts = v_low_half(t->step < 0 ? v_subtract(v_set(0x0303), lanes) : lanes,
                                  v_set(t->step < 0 ? -t->step : t->step));
    return (struct wide_term){args->in[t->input] + t->offset + (ptrdiff_t)from * t->step + lowest, LANES * t->step,
                              _mm512_add_epi8(index, starts), v_repeat_16((const uint8_t *)t->left),
                              v_repeat_16((const uint8_t *)t->right), v_repeat_16((const uint8_t *)t->mask),
                              _mm512_cmplt_epu8_mask(index, _mm512_set1_epi8(LANE))};
}

/* Where byte i of groups of `size` bytes lies while each has a lane. */
#define IN_LANES(i, size) ((i) / (size) * LANE + (i) % (size)) % V
#define SIZES_FROM(size) \
    TABLE_64(IN_LANES, size), TABLE_64(IN_LANES, size + 1), TABLE_64(IN_LANES, size + 2), TABLE_64(IN_LANES, size + 3)

/* The next four groups, each in its lane. */
OP vec shuffled_groups(struct wide_term *t, vec fixed, int terms, enum shifts shifts, int loads)
{
    for (int i = 0; i < terms; i++) {
        vec words = loads == 1 ? _mm512_maskz_permutexvar_epi8(t[i].picks, t[i].index, v_load(t[i].in))
                               : _mm512_maskz_permutex2var_epi8(t[i].picks, v_load(t[i].in), t[i].index,
                                                                v_load(t[i].in + V));
        if (shifts)
            words = v_and(v_or(shifts & LEFT_ONLY ? v_low_half(words, t[i].left) : v_set(0),
                               shifts & RIGHT_ONLY ? v_high_half(words, t[i].right) : v_set(0)), t[i].mask);
        fixed = v_or(fixed, words);
        t[i].in += t[i].step;
    }
    return fixed;
}

/* Where byte i of output vector n lies in the nth vector of groups of 12 bytes and the one after it. */
#define IN_TWELVES(i, n) (((n) * V + (i)) / 12 * LANE + ((n) * V + (i)) % 12 - (n) * V)

OP void bit_shuffle_as(struct bit_shuffle args, size_t from, size_t end, int terms, enum shifts shifts, int loads)
{
    static const uint8_t in_lanes[LANE][V] = {SIZES_FROM(1), SIZES_FROM(5), SIZES_FROM(9), SIZES_FROM(13)};
    static const uint8_t in_twelves[3][V] = {TABLE_64(IN_TWELVES, 0), TABLE_64(IN_TWELVES, 1), TABLE_64(IN_TWELVES, 2)};
    const vec fixed = v_repeat_16(args.lane->fixed), closer = v_load(in_lanes[args.size - 1]);
    uint8_t *out = args.out + from * args.size, *const last = args.out + end * args.size;
    struct wide_term t[MAX_TERMS];
    for (int i = 0; i < terms; i++)
        t[i] = wide_term(&args, &args.lane->term[i], from);
    /* Stores that straddle cache lines cost half as much again. From four channels to three, none need to. */
    for (; terms == 1 && !shifts && args.size == 12 && last - out >= 3 * V; out += 3 * V) {
        vec groups[4];
        for (int n = 0; n < 4; n++)
            groups[n] = shuffled_groups(t, fixed, terms, shifts, loads);
        for (int n = 0; n < 3; n++)
            v_store(out + n * V, permute2(groups[n], groups[n + 1], in_twelves[n]));
    }
    for (; out < last; out += LANES * args.size) {
        const vec result = _mm512_permutexvar_epi8(closer, shuffled_groups(t, fixed, terms, shifts, loads));
        /* A masked store is slower, so it is kept for the last groups. Until then the next ones overwrite the surplus. */
        if (__builtin_expect(last - out >= V, 1))
            v_store(out, result);
        else
            _mm512_mask_storeu_epi8(out, UINT64_MAX >> (V - LANES * args.size), result);
    }
}

#define BY_WIDE_LOADS(terms, shifts) \
    (reach <= V ? bit_shuffle_as(*args, from, end, terms, shifts, 1) : bit_shuffle_as(*args, from, end, terms, shifts, 2))
#define BY_SHIFTS(terms)                                                                                       \
    (shifts == NO_SHIFTS ? BY_WIDE_LOADS(terms, NO_SHIFTS) : shifts == LEFT_ONLY ? BY_WIDE_LOADS(terms, LEFT_ONLY) \
     : shifts == RIGHT_ONLY ? BY_WIDE_LOADS(terms, RIGHT_ONLY) : BY_WIDE_LOADS(terms, LEFT_AND_RIGHT))

ROW_FUNCTION void bit_shuffle(const struct bit_shuffle *args, size_t from, size_t to)
{
    const enum shifts shifts = args->lane->shifts;
    int64_t reach = 0;
    for (const struct shuffle_term *t = args->lane->term; t < args->lane->term + args->lane->terms; t++)
        if (reach < 3 * __builtin_llabs(t->step) + LANE)
            reach = 3 * __builtin_llabs(t->step) + LANE;
    const size_t end = args->size <= LANE && reach <= 2 * V ? to - (to - from) % LANES : from;
    switch (end > from ? args->lane->terms : -1) {
    case -1: break;
    case 1: BY_SHIFTS(1); break;
    case 2: BY_SHIFTS(2); break;
    case 3: BY_SHIFTS(3); break;
    case 4: BY_SHIFTS(4); break;
    default: bit_shuffle_as(*args, from, end, args->lane->terms, shifts, 2);
    }
    if (end < to)
        avx2_rows.bit_shuffle(args, end, to);
}

/* Byte i of output vector n, for tiles of four rows of `size` bytes. Two vectors hold half a vector of each row. */
#define IN_ROWS_AT(at, size) (((at) / (size) % 4 * 32 + (at) / (4 * (size)) * (size) + (at) % (size)) % 128)
#define IN_ROWS(i, n, size) IN_ROWS_AT(V * (n) + (i), size)
#define TILES_OF(size) {TABLE_64(IN_ROWS, 0, size), TABLE_64(IN_ROWS, 1, size)}

/* Four rows into tiles that lie back to back. */
OP size_t tile_four_rows(struct transpose t, size_t from, size_t to, int size, const uint8_t index[2][V])
{
    const size_t tiles = V / 2 / size, end = vector_end(from, to, tiles, 1);
    const uint8_t *const in[4] = {t.in[0], t.in[1], t.in[2], t.in[3]};
    FOR_BLOCKS(x, from, end, tiles) {
        const vec upper = v_load_halves(in[0] + x * size, in[1] + x * size),
            lower = v_load_halves(in[2] + x * size, in[3] + x * size);
        v_store(t.out + 4 * x * size, permute2(upper, lower, index[0]));
        _mm512_mask_storeu_epi8(t.out + 4 * x * size + V, UINT64_MAX >> (2 * V - 4 * tiles * size),
                                permute2(upper, lower, index[1]));
    }
    return end;
}

ROW_FUNCTION void transpose(const struct transpose *t, size_t from, size_t to)
{
    static const uint8_t index[3][2][V] = {TILES_OF(4), TILES_OF(5), TILES_OF(8)};
    const int size = t->rows == 4 && t->stride == 4 * t->size ? t->size : 0;
    const size_t end = size == 4   ? tile_four_rows(*t, from, to, 4, index[0])
                       : size == 5 ? tile_four_rows(*t, from, to, 5, index[1])
                       : size == 8 ? tile_four_rows(*t, from, to, 8, index[2])
                                   : from;
    if (end < to)
        avx2_rows.transpose(t, end, to);
}
