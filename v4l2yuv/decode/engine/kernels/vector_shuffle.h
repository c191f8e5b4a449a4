/* The functions of rows.h that work a 16-byte lane at a time, for one lane or two. See vector.h. */

OP void bit_shuffle_as(struct bit_shuffle args, uint8_t *out, size_t from, size_t to, int terms, enum shifts shifts,
                       bool whole,
        bool in_order)
{
    const vec fixed = v_repeat_16(args.lane->fixed);
    vec index[MAX_TERMS], left[MAX_TERMS], right[MAX_TERMS], mask[MAX_TERMS];
    const uint8_t *in[MAX_TERMS];
    ptrdiff_t step[MAX_TERMS];
    for (int i = 0; i < terms; i++) {
        const struct shuffle_term *t = &args.lane->term[i];
        step[i] = t->step;
        in[i] = args.in[t->input] + t->offset + (ptrdiff_t)from * t->step;
        index[i] = v_repeat_16(t->index);
        left[i] = v_repeat_16((const uint8_t *)t->left);
        right[i] = v_repeat_16((const uint8_t *)t->right);
        mask[i] = v_repeat_16((const uint8_t *)t->mask);
    }
#pragma GCC unroll 2
    for (size_t group = from; group < to; group += LANES, out += LANES * args.size) {
        vec result = fixed;
        prefetch_image(out, 1);
        for (int i = 0; i < terms; i++) {
            vec words = v_shuffle_16(in_order ? v_load(in[i]) : v_load_lanes(in[i], step[i]), index[i]);
            if (shifts)
                words = v_and(v_or(shifts & LEFT_ONLY ? v_low_half(words, left[i]) : v_set(0),
                                   shifts & RIGHT_ONLY ? v_high_half(words, right[i]) : v_set(0)), mask[i]);
            result = v_or(result, words);
            in[i] += LANES * step[i];
        }
        if (whole)
            v_store(out, result);
        else
            v_store_lanes(out, args.size, result);
    }
}

#define BY_WHOLE(terms, shifts)                                                                                   \
    (args->size != LANE                                  ? bit_shuffle_as(*args, out, from, to, terms, shifts, false, false)       \
     : terms == 1 && args->lane->term[0].step == LANE ? bit_shuffle_as(*args, out, from, to, terms, shifts, true, terms == 1) \
                                                      : bit_shuffle_as(*args, out, from, to, terms, shifts, true, false))
#define BY_SHIFTS(terms)                                                                                     \
    (shifts == NO_SHIFTS ? BY_WHOLE(terms, NO_SHIFTS) : shifts == LEFT_ONLY ? BY_WHOLE(terms, LEFT_ONLY) \
     : shifts == RIGHT_ONLY ? BY_WHOLE(terms, RIGHT_ONLY) : BY_WHOLE(terms, LEFT_AND_RIGHT))

/* Stores a whole lane for each group from `out` on, and goes on to a multiple of LANES groups. */
__attribute__((noinline)) ROW_FUNCTION void shuffle_lanes(const struct bit_shuffle *args, uint8_t *out, size_t from,
                                                          size_t to)
{
    const enum shifts shifts = args->lane->shifts;
    switch (args->lane->terms) {
    case 1: BY_SHIFTS(1); break;
    case 2: BY_SHIFTS(2); break;
    case 3: BY_SHIFTS(3); break;
    case 4: BY_SHIFTS(4); break;
    default: bit_shuffle_as(*args, out, from, to, args->lane->terms, shifts, false, false);
    }
}

ROW_FUNCTION void bit_shuffle(const struct bit_shuffle *args, size_t from, size_t to)
{
    /* The last groups, whose lanes would reach past the row's end, go through a buffer. */
    const size_t size = args->size, reaching = size < LANE ? (LANE - 1) / size : 0;
    const size_t end = to - from > reaching ? to - reaching - (to - from - reaching) % LANES : from;
    uint8_t *const out = args->out + args->lane->offset, last[4 * LANE];
    if (from < end)
        shuffle_lanes(args, out + from * size, from, end);
    if (end < to && size >= LANE && to - from >= LANES) {
        /* These have no surplus, so one can be done again. */
        shuffle_lanes(args, out + (to - LANES) * size, to - LANES, to);
    } else if (end < to && size > LANE) {
        portable_rows.bit_shuffle(args, end, to);
    } else if (end < to) {
        shuffle_lanes(args, last, end, to);
        __builtin_memcpy(out + end * size, last, (to - end) * size);
    }
}

OP size_t transpose_as(struct transpose t, size_t from, size_t to, int size)
{
    const int count = LANE / size;
    const size_t end = t.rows % count ? from : vector_end(from, to, V / size, 1);
    FOR_BLOCKS(x, from, end, V / size)
        for (int row = 0; row < t.rows; row += count) {
            /* No prefetcher follows stores that each go to another row or tile. */
            for (int i = 0; i < V / size && row * size % LINE == 0; i++)
                __builtin_prefetch((const void *)((uintptr_t)t.out + (x + i + TRANSPOSE_LEAD) * t.stride + row * size), 1);
            vec rows[LANE];
#pragma GCC unroll 16
            for (int i = 0; i < count; i++)
                rows[i] = v_load(t.in[row + i] + x * size);
            l_transpose(rows, size);
#pragma GCC unroll 16
            for (int i = 0; i < count; i++)
                v_store_lanes(t.out + (ptrdiff_t)(x + i) * t.stride + row * size, count * t.stride, rows[i]);
        }
    return end;
}

OP size_t transpose_wide_as(struct transpose t, size_t from, size_t to, int size)
{
    for (size_t x = from; x < to; x++)
        for (int row = 0; row < t.rows; row++)
            for (int at = 0; at < size; at += V)
                v_store(t.out + (ptrdiff_t)x * t.stride + row * size + at, v_load(t.in[row] + x * size + at));
    return to;
}

ROW_FUNCTION void transpose(const struct transpose *t, size_t from, size_t to)
{
    const size_t end = t->size == 1    ? transpose_as(*t, from, to, 1)
                       : t->size == 2  ? transpose_as(*t, from, to, 2)
                       : t->size == 4  ? transpose_as(*t, from, to, 4)
                       : t->size == 8  ? transpose_as(*t, from, to, 8)
                       : t->size == 16 ? transpose_as(*t, from, to, 16)
                       : t->size == 32 ? transpose_wide_as(*t, from, to, 32)
                       : t->size == 64 ? transpose_wide_as(*t, from, to, 64)
                       : t->size == 128 ? transpose_wide_as(*t, from, to, 128)
                                       : from;
    if (end < to)
        portable_rows.transpose(t, end, to);
}

/* Each word's two bytes as one, the high one `bits` above the low one. */
OP vec folded(vec words, int bits) { return v_and(v_or(words, v_right(words, 8 - bits)), v_set(0xff)); }

ROW_FUNCTION void pack_mt2110(const struct transpose *arguments, size_t from, size_t to)
{
    const struct transpose t = *arguments;
    const size_t end = vector_end(from, to, LANES, 1);
    FOR_BLOCKS(tile, from, end, LANES) {
        uint8_t *out = t.out + (ptrdiff_t)tile * t.stride;
        vec bits[4], low;
        for (int row = 0; row < 4; row++) {
            const uint8_t *in = t.in[row] + 32 * tile;
            v_load_unzipped(1, in, &low, &bits[row]);
            v_store_lanes(out + LANE + LANE * row, t.stride, bits[row]);
            bits[row] = v_and(v_right(low, 6), v_set(0x0303));
        }
        if (t.size == LOW_BITS_BY_COLUMN)
            low = v_or(v_or(bits[0], v_left(bits[1], 2)), v_or(v_left(bits[2], 4), v_left(bits[3], 6)));
        else
            low = l_pack(folded(l_pack(folded(bits[0], 2), folded(bits[1], 2)), 4),
                         folded(l_pack(folded(bits[2], 2), folded(bits[3], 2)), 4));
        v_store_lanes(out, t.stride, low);
    }
    if (end < to)
        portable_rows.pack_mt2110(arguments, end, to);
}

/* Column x of the result; with two lanes, that and the one a square further on. */
OP vec filtered_column(const struct filter_horizontal *a, size_t x, int size, int taps)
{
    vec fixed[2];
    fvec real[2];
    for (int half = 0; half < 2; half++) {
        const size_t at = LANES == 2 ? x + half * LANE / size : x;
        const uint8_t *column = a->columns + LANE * (size_t)a->first[at] * a->pitch + (LANES == 2 ? 0 : half * LANE / 2);
        fixed[half] = v_set(128 + taps / 2);
        real[half] = f_set(0.5f);
        for (int tap = 0; tap < taps; tap++, column += LANE * a->pitch)
            if (size == 1)
                fixed[half] = v_add(fixed[half], v_high_half(v_load_to_words(column),
                                                             v_set(((const uint16_t *)a->gains)[at * taps + tap])));
            else
                real[half] += f_load_words(column) * f_set(((const float *)a->gains)[at * taps + tap]);
    }
    if (size == 1)
        return v_pack(v_right(fixed[0], 8), v_right(fixed[1], 8));
    return f_codes(f_clamp(real[0], f_set(0), f_set(65535)), f_clamp(real[1], f_set(0), f_set(65535)));
}

OP void filter_horizontal_as(struct filter_horizontal a, size_t from, size_t to, int size, int taps)
{
    for (size_t x = from; x < to; x += V / size) {
        vec square[LANE];
        for (int i = 0; i < LANE / size; i++)
            square[i] = filtered_column(&a, x + i, size, taps);
        l_transpose(square, size);
        for (int row = 0; row < LANE / size; row++)
            v_store(a.out + row * a.stride + x * size, square[row]);
    }
}

ROW_FUNCTION void filter_horizontal(const struct filter_horizontal *a, size_t from, size_t to)
{
    a->size == 2   ? filter_horizontal_as(*a, from, to, 2, a->taps)
    : a->taps == 1 ? filter_horizontal_as(*a, from, to, 1, 1)
    : a->taps == 2 ? filter_horizontal_as(*a, from, to, 1, 2)
    : a->taps == 3 ? filter_horizontal_as(*a, from, to, 1, 3)
                   : filter_horizontal_as(*a, from, to, 1, a->taps);
}
