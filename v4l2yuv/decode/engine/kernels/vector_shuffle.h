/* The functions of rows.h that only move bytes, for any count of 16-byte lanes. See vector.h. */

#define SPLIT_BY(i, size) ((i) % 8 / (size) * 2 * (size) + (i) % (size) + (i) / 8 * (size))
static const uint8_t evens_first[3][16] = {TABLE_16(SPLIT_BY, 1), TABLE_16(SPLIT_BY, 2), TABLE_16(SPLIT_BY, 4)};

/* Within each lane: the even and the odd elements of `a`, then those of `b`. */
OP void l_unzip(int size, vec a, vec b, vec *even, vec *odd)
{
    const vec index = v_repeat_16(evens_first[size / 2]);
    l_zip(8, v_shuffle_16(a, index), v_shuffle_16(b, index), even, odd);
}

OP void bit_shuffle_as(struct bit_shuffle args, size_t from, size_t to, int terms, enum shifts shifts, bool whole, bool in_order)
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
    uint8_t *out = args.out + args.lane->offset + from * args.size;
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
    (args->size != LANE                                  ? bit_shuffle_as(*args, from, to, terms, shifts, false, false)       \
     : terms == 1 && args->lane->term[0].step == LANE ? bit_shuffle_as(*args, from, to, terms, shifts, true, terms == 1) \
                                                      : bit_shuffle_as(*args, from, to, terms, shifts, true, false))
#define BY_SHIFTS(terms)                                                                                     \
    (shifts == NO_SHIFTS ? BY_WHOLE(terms, NO_SHIFTS) : shifts == LEFT_ONLY ? BY_WHOLE(terms, LEFT_ONLY) \
     : shifts == RIGHT_ONLY ? BY_WHOLE(terms, RIGHT_ONLY) : BY_WHOLE(terms, LEFT_AND_RIGHT))

ROW_FUNCTION void bit_shuffle(const struct bit_shuffle *args, size_t from, size_t to)
{
    const enum shifts shifts = args->lane->shifts;
    switch (args->lane->terms) {
    case 1: BY_SHIFTS(1); break;
    case 2: BY_SHIFTS(2); break;
    case 3: BY_SHIFTS(3); break;
    case 4: BY_SHIFTS(4); break;
    default: bit_shuffle_as(*args, from, to, args->lane->terms, shifts, false, false);
    }
}

/* Stores a vector of each of so many channels, interleaved. */
OP void store_interleaved(uint8_t *out, const vec rows[4], int channels, int size)
{
    if (channels == 1)
        v_store(out, rows[0]);
    else if (channels == 2)
        store_zipped(out, size, rows[0], rows[1]);
    else if (size == 1)
        v_store_pixels(out, rows, channels, IN_ORDER);
    else
        v_store_pixels_16(out, rows, channels);
}

#define BY_FOURS(i, unused) ((i) % 4 * 4 + (i) / 4)
OP void load_interleaved(vec *rows, const uint8_t *in, int channels, int size)
{
    static const uint8_t by_fours[16] = TABLE_16(BY_FOURS, 0);
    vec parts[4], half[4];
    for (int i = 0; i < channels && channels % 2 == 0; i++)
        parts[i] = v_load_lanes(in + LANE * i, LANE * channels);
    if (channels == 1) {
        rows[0] = v_load(in);
    } else if (channels == 2) {
        l_unzip(size, parts[0], parts[1], &rows[0], &rows[1]);
    } else if (channels == 3) {
        v_load_pixels(rows, in, 3);
    } else {
        for (int i = 0; i < 2; i++)
            l_zip(4, v_shuffle_16(parts[2 * i], v_repeat_16(by_fours)), v_shuffle_16(parts[2 * i + 1], v_repeat_16(by_fours)),
                  &half[i], &half[2 + i]);
        for (int i = 0; i < 2; i++)
            l_zip(8, half[2 * i], half[2 * i + 1], &rows[2 * i], &rows[2 * i + 1]);
    }
}

OP void interleave_as(const struct interleave *args, size_t from, size_t to, int channels, int size)
{
    const uint8_t *in[4];
    uint8_t *const out = args->out[0];
    for (int i = 0; i < channels; i++)
        in[i] = args->in[i];
    for (size_t at = from * size; at < to * size; at += V) {
        vec rows[4];
        for (int i = 0; i < channels; i++)
            rows[i] = v_load(in[i] + at);
        store_interleaved(out + channels * at, rows, channels, size);
    }
}

#define BY_SIZE(loop, channels) (args->size == 1 ? loop(args, from, to, channels, 1) : loop(args, from, to, channels, 2))

ROW_FUNCTION void interleave(const struct interleave *args, size_t from, size_t to)
{
    args->channels == 2 ? BY_SIZE(interleave_as, 2) : args->channels == 3 ? BY_SIZE(interleave_as, 3) : BY_SIZE(interleave_as, 4);
}

OP void deinterleave_as(const struct interleave *args, size_t from, size_t to, int channels, int size)
{
    const uint8_t *const in = args->in[0];
    uint8_t *out[4];
    for (int i = 0; i < channels; i++)
        out[i] = args->out[i];
    for (size_t at = from * size; at < to * size; at += V) {
        vec rows[4];
        load_interleaved(rows, in + channels * at, channels, size);
        for (int i = 0; i < channels; i++)
            v_store(out[i] + at, rows[i]);
    }
}

ROW_FUNCTION void deinterleave(const struct interleave *args, size_t from, size_t to)
{
    args->channels == 2 ? BY_SIZE(deinterleave_as, 2) : args->channels == 3 ? deinterleave_as(args, from, to, 3, 1)
        : deinterleave_as(args, from, to, 4, 1);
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
            l_unzip(1, v_load_lanes(in, 32), v_load_lanes(in + LANE, 32), &low, &bits[row]);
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
