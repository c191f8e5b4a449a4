/* The row functions that copy, detile, gather and interpolate, for any vector width. See vector.h. */

/* For a row's worth of bytes, memcpy turns to string instructions that take twice as long. */
ROW_FUNCTION void copy(const struct row_pair *arguments, size_t from, size_t to)
{
    const struct row_pair r = *arguments;
    if (to - from < V) {
        portable_level.copy(arguments, from, to);
        return;
    }
    /* FOR_BLOCKS would take longer to find the next block than this takes to copy one. */
#pragma GCC unroll 2
    for (size_t x = from; x < to - V; x += V)
        v_store(r.result + x, v_load(r.near + x));
    v_store(r.result + to - V, v_load(r.near + to - V));
}

ROW_FUNCTION void fill(const struct row_pair *arguments, size_t from, size_t to)
{
    const struct row_pair r = *arguments;
    size_t x = from;
    if (to - from >= 3 * V) {
        const vec pattern[3] = {v_load(r.near + x), v_load(r.near + x + V), v_load(r.near + x + 2 * V)};
        for (; x + 3 * V <= to; x += 3 * V)
            for (int i = 0; i < 3; i++)
                v_store(r.result + x + i * V, pattern[i]);
    }
    copy(arguments, x, to);
}

/* A struct gather, in registers. */
struct gather_vectors {
    struct gather_index gather_index;
    vec scale, mask;
    const uint8_t *source;
    size_t step;
};

OP struct gather_vectors load_gather(const struct gather *p)
{
    const vec index = GATHERED_WORDS == 8 ? v_repeat_16(p->index) : v_load(p->index);
    return (struct gather_vectors){v_gather_index(index), v_load((const uint8_t *)p->scale), v_set(p->mask), p->source,
                                   p->step};
}

/* How many loads a gather takes; but 0 for the cheapest kind, one load and no scaling. */
OP int gather_loads(const struct gather *p) { return v_gather_loads(p) == 1 && !p->scaled ? 0 : v_gather_loads(p); }

/* The words from x on. */
OP vec gathered(const struct gather_vectors *r, size_t x, int loads)
{
    const vec words = v_gather(&r->gather_index, r->source + x / 8 * r->step, r->step, loads ? loads : 1);
    return v_and(loads ? v_low_half(words, r->scale) : words, r->mask);
}

#define BY_LOADS(loop, ...)                                              \
    (loads == 0   ? loop(__VA_ARGS__, 0) : loads == 1 ? loop(__VA_ARGS__, 1) \
     : loads == 2 ? loop(__VA_ARGS__, 2) : loop(__VA_ARGS__, 4))

OP vec interpolated(vec near, vec far, int eighths)
{
    vec half = v_average(near, far), quarter = v_average(near, half);
    return eighths == 2 ? quarter : v_average(quarter, eighths == 1 ? near : half);
}

ROW_FUNCTION void interpolate_rows(const struct row_pair *arguments, size_t from, size_t to)
{
    const struct row_pair r = *arguments;
    size_t end = vector_end(from, to, V / 2, 1);
    FOR_BLOCKS(x, from, end, V / 2)
        v_store(r.result + 2 * x, interpolated(v_load(r.near + 2 * x), v_load(r.far + 2 * x), r.eighths));
    if (end < to)
        portable_level.interpolate_rows(arguments, end, to);
}

OP void store_zipped(uint8_t *to, int size, vec a, vec b)
{
    vec low, high;
    v_zip(size, a, b, &low, &high);
    v_store(to, low);
    v_store(to + V, high);
}

ROW_FUNCTION void interpolate_columns(const struct row_pair *arguments, size_t from, size_t to)
{
    const struct row_pair r = *arguments;
    size_t end = vector_end(from, to, V / 2, 1);
    FOR_BLOCKS(x, from, end, V / 2) {
        const uint8_t *at = r.near + 2 * x;
        vec left = v_load(at - 2), here = v_load(at), right = v_load(at + 2), before[2], after[2];
        if (r.factor == 2) {
            store_zipped(r.result + 4 * x, 2, interpolated(here, left, 2), interpolated(here, right, 2));
            continue;
        }
        v_zip(2, interpolated(here, left, 3), interpolated(here, left, 1), &before[0], &before[1]);
        v_zip(2, interpolated(here, right, 1), interpolated(here, right, 3), &after[0], &after[1]);
        for (int i = 0; i < 2; i++)
            store_zipped(r.result + 8 * x + 2 * i * V, 4, before[i], after[i]);
    }
    if (end < to)
        portable_level.interpolate_columns(arguments, end, to);
}

/* Within each lane, a square of 16 / size elements. Each round of zips is one bit of the transposition. */
OP void l_transpose(vec *rows, int size)
{
    const int count = LANE / size;
#pragma GCC unroll 4
    for (int round = 1; round < count; round *= 2) {
        vec next[LANE];
#pragma GCC unroll 8
        for (int i = 0; i < count / 2; i++)
            l_zip(size, rows[i], rows[i + count / 2], &next[2 * i], &next[2 * i + 1]);
#pragma GCC unroll 16
        for (int i = 0; i < count; i++)
            rows[i] = next[i];
    }
}

/* Four rows of a tile are one run of bytes. Two rounds of unzipping turn the runs of neighbouring
 * tiles into a whole vector for each row. */
OP size_t transpose_tiles(struct tiles t, size_t from, size_t to, int width)
{
    const int run = 4 * width;
    size_t end = vector_end(from, to, V / width, 1);
    FOR_BLOCKS(tile, from, end, V / width)
        for (int row = 0; row < t.rows; row += 4) {
            const uint8_t *source = t.source + tile * t.tile_bytes + row * width;
            vec in[4], even[2], odd[2], rows[4];
            for (int i = 0; i < 4; i++) {
                const uint8_t *at = source + i * V / run * t.tile_bytes + i * V % run;
                in[i] = 2 * run == V ? v_load_halves(at, at + t.tile_bytes) : v_load(at);
            }
            for (int i = 0; i < 2; i++)
                v_unzip(width, in[2 * i], in[2 * i + 1], &even[i], &odd[i]);
            v_unzip(width, even[0], even[1], &rows[0], &rows[2]);
            v_unzip(width, odd[0], odd[1], &rows[1], &rows[3]);
            for (int i = 0; i < 4; i++)
                v_store(t.linear + (row + i) * t.stride + tile * width, rows[i]);
        }
    return end;
}

OP size_t copy_tiles(struct tiles t, size_t from, size_t to, int width)
{
    if (width < V)
        return transpose_tiles(t, from, to, width);
    for (size_t tile = from; tile < to; tile++)
        for (int row = 0; row < t.rows; row++)
            for (int x = 0; x < width; x += V)
                v_store(t.linear + row * t.stride + tile * width + x,
                        v_load(t.source + tile * t.tile_bytes + row * width + x));
    return to;
}

ROW_FUNCTION void detile(const struct tiles *t, size_t from, size_t to)
{
    /* Several of the smallest tiles come in one load, so they must be back to back. */
    bool small = t->rows == 4 && t->tile_bytes == 4 * (size_t)t->width;
    size_t end = t->width == 4 && small   ? copy_tiles(*t, from, to, 4)
                 : t->width == 5 && small ? v_detile_5x4(*t, from, to)
                 : t->width == 8          ? copy_tiles(*t, from, to, 8)
                 : t->width == 16         ? copy_tiles(*t, from, to, 16)
                 : t->width == 32         ? copy_tiles(*t, from, to, 32)
                 : t->width == 64         ? copy_tiles(*t, from, to, 64)
                 : t->width == 128        ? copy_tiles(*t, from, to, 128)
                                          : from;
    if (end < to)
        portable_level.detile(t, end, to);
}

/* For each of a block's 64 samples: the byte with its low bits, and what lifts them to bits 7 and 6. */
#define LOW_BYTE(i, by_run) (0x8000 | ((by_run) ? (i) / 4 : (i) % 16))
#define LOW_LIFT(i, by_run) (64 >> 2 * ((by_run) ? (i) % 4 : (i) / 16))
static const uint16_t low_byte[2][64] = {TABLE_64(LOW_BYTE, 0), TABLE_64(LOW_BYTE, 1)};
static const uint16_t low_lift[2][64] = {TABLE_64(LOW_LIFT, 0), TABLE_64(LOW_LIFT, 1)};

ROW_FUNCTION void unpack_mt2110(const struct tiles *arguments, size_t from, size_t to)
{
    const struct tiles t = *arguments;
    const int by_run = t.low_bits == LOW_BITS_BY_RUN;
    vec byte[128 / V], lift[128 / V];
    for (int i = 0; i < 128 / V; i++) {
        byte[i] = v_load((const uint8_t *)low_byte[by_run] + i * V);
        lift[i] = v_load((const uint8_t *)low_lift[by_run] + i * V);
    }
    for (size_t tile = from; tile < to; tile++)
        for (int row = 0; row < t.rows; row += 4) {
            const uint8_t *block = t.source + tile * t.tile_bytes + row * 20;
            const vec low = v_repeat_16(block);
            for (int i = 0; i < 128 / V; i++) {
                vec bits = v_and(v_low_half(v_shuffle_16(low, byte[i]), lift[i]), v_set(0xc0));
                vec words = v_or(v_load_to_words(block + 16 + i * V / 2), bits);
                uint8_t *at = t.linear + (row + i * V / 32) * t.stride + tile * 32 + i * V % 32;
                if (V > 32)
                    v_store_halves(at, at + t.stride, words);
                else
                    v_store(at, words);
            }
        }
}
