/* Decodes a scan to planes: the coefficients of BLOCKS_IN_A_GROUP MCUs at a time, and then their inverse DCT. */
#include <stdatomic.h>

#include "jpeg_scan.h"
#include "runtime.h"

/* The end of a block advances so far that the last position tells it from a run that leaves the block, or from a code
 * that the table lacks. */
enum { END_OF_BLOCK = 128, NO_SUCH_CODE = 64, POSITIONS = END_OF_BLOCK + 64 };

/* The one or two AC symbols that lie, with their values, within LOOK bits. A second that is missing repeats the first,
 * with no advance. `bits` is that of both, and is 0 if not even the first fits. */
struct symbol_pair {
    uint8_t bits, first_bits, advances[2];
    int16_t values[2];
};

struct decoding_table {
    struct code_table codes;
    struct symbol_pair pairs[1 << LOOK];
};

/* One component's share of the MCUs in hand. The coefficients are groups as in struct dct_blocks, and then spare
 * ones that take the writes to positions past a block's end. */
enum { GROUP = 64 * BLOCKS_IN_A_GROUP, MAX_FACTOR = 2, MAX_GROUPS = MAX_FACTOR * MAX_FACTOR };
struct component_state {
    _Alignas(LINE) int16_t coefficients[2 * MAX_GROUPS * GROUP];
    int16_t quantisers[64];
};

enum { SHARES_FOR_A_THREAD = 6 };

/* What all threads share. They take the scan's `shares` one after the other, so that a slow one holds up no other. */
struct decoding {
    const struct scan *scan;
    const struct level *level;
    const struct memory *planes;
    struct decoding_table *tables;
    int shares;
    atomic_int next_share;
    enum verdict verdicts[MAX_THREADS];
};

/* A block's tables, where its coefficients go, and its component's last DC coefficient. */
struct block {
    const struct decoding_table *dc_table, *ac_table;
    int16_t *coefficients, *dc;
};

/* One thread's state. `blocks` lists those of the MCUs in hand, in the scan's order. `places` has, for each zigzag
 * position, its distance from a block's first coefficient. */
struct decoder {
    const struct decoding *shared;
    int blocks_in_a_unit;
    struct block blocks[BLOCKS_IN_A_GROUP * MAX_COMPONENTS * MAX_GROUPS];
    int16_t dc[MAX_COMPONENTS];
    uint16_t places[POSITIONS];
    struct component_state components[MAX_COMPONENTS];
};

static int64_t plane_stride(const struct scan_header *h, const struct scan_component *c)
{
    return round_up(h->units_across, BLOCKS_IN_A_GROUP) * c->across * 8;
}

const char *check_planes(const struct scan *scan, const struct memory *planes, int64_t count)
{
    const struct scan_header *h = scan->header;
    REQUIRE(count == h->component_count);
    for (int i = 0; i < count; i++) {
        const struct scan_component *c = &h->components[i];
        REQUIRE(c->across <= MAX_FACTOR && c->down <= MAX_FACTOR && planes[i].writable && !planes[i].rows);
        REQUIRE(planes[i].size >= plane_stride(h, c) * h->units_down * c->down * 8);
    }
    return NULL;
}

INLINE int advance_of(int symbol) { return ends_block(symbol) ? END_OF_BLOCK : positions(symbol); }

/* The value of so many bits. One that starts with a 0 is negative. */
INLINE int value_of(uint64_t bits, int count)
{
    const unsigned mask = (1u << count) - 1, magnitude = bits & mask;
    return magnitude - (2 * magnitude > mask ? 0 : mask);
}

static void list_pairs(struct decoding_table *t)
{
    for (int look = 0; look < 1 << LOOK; look++) {
        const struct code code = t->codes.short_codes[look];
        const int bits = code.length + value_bits(code.symbol);
        const bool fits = code.length && bits <= LOOK;
        const int value = fits ? value_of(look >> (LOOK - bits), value_bits(code.symbol)) : 0;
        t->pairs[look] = (struct symbol_pair){fits * bits, fits * bits, {advance_of(code.symbol), 0}, {value, value}};
    }
    for (int look = 0; look < 1 << LOOK; look++) {
        struct symbol_pair *const pair = &t->pairs[look];
        const struct symbol_pair *const next = &t->pairs[look << pair->first_bits & ((1 << LOOK) - 1)];
        if (pair->bits && pair->advances[0] != END_OF_BLOCK && next->bits && pair->first_bits + next->first_bits <= LOOK) {
            pair->bits += next->first_bits;
            pair->advances[1] = next->advances[0], pair->values[1] = next->values[0];
        }
    }
}

/* Reads any symbol and its value, and returns its advance. */
INLINE unsigned read_value(struct bit_window *w, const struct code_table *t, int *value)
{
    const struct code code = next_code(w, t);
    const int bits = code.length + value_bits(code.symbol);
    *value = value_of(w->word >> (-bits & 63), value_bits(code.symbol));
    consume(w, bits);
    return code.length ? advance_of(code.symbol) : NO_SUCH_CODE;
}

/* Reads one or two AC coefficients, which take at most LOOK bits of the window. Returns whether the block goes on. */
INLINE bool read_pair(struct bit_window *w, const struct decoding_table *t, const uint16_t *places, int16_t *block,
                      size_t *position)
{
    const struct symbol_pair *const pair = &t->pairs[w->word >> (64 - LOOK)];
    const unsigned bits = pair->bits;
    if (__builtin_expect(!bits, 0)) {
        int value;
        *position += read_value(w, &t->codes, &value);
        block[places[*position]] = value;
        top_up(w);
        return *position < 63;
    }
    *position += pair->advances[0];
    block[places[*position]] = pair->values[0];
    /* A block that is full has no code for its end, so the second symbol would be the next block's. */
    if (__builtin_expect(*position - 63 < NO_SUCH_CODE, 0))
        return consume(w, pair->first_bits), false;
    consume(w, bits);
    *position += pair->advances[1];
    block[places[*position]] = pair->values[1];
    return *position < 63;
}

/* Returns whether the block was whole. */
INLINE bool read_block(struct bit_window *w, const struct block *b, const uint16_t *places)
{
    const struct decoding_table *const ac_table = b->ac_table;
    int16_t *const block = b->coefficients;
    int value;
    if (read_value(w, &b->dc_table->codes, &value) == NO_SUCH_CODE)
        return false;
    block[0] = *b->dc = (int16_t)(*b->dc + value);
    size_t position = 0;
    while (read_pair(w, ac_table, places, block, &position)) {
        top_up(w);
        if (!read_pair(w, ac_table, places, block, &position) || !read_pair(w, ac_table, places, block, &position))
            break;
    }
    return position == 63 || position >= END_OF_BLOCK;
}

/* Turns the MCUs in hand, the last of which is at (column, row), into samples. */
static void transform(struct decoder *d, int64_t column, int64_t row)
{
    const struct scan_header *h = d->shared->scan->header;
    for (int i = 0; i < h->component_count; i++) {
        const struct scan_component *c = &h->components[i];
        const int64_t stride = plane_stride(h, c), left = (column - column % BLOCKS_IN_A_GROUP) * c->across * 8;
        for (int y = 0; y < c->down; y++) {
            uint8_t *samples = d->shared->planes[i].bytes + (row * c->down + y) * 8 * stride + left;
            struct component_state *s = &d->components[i];
            const struct dct_blocks blocks = {s->coefficients + y * c->across * GROUP, s->quantisers, samples, stride};
            d->shared->level->inverse_dct(&blocks, 0, c->across);
        }
    }
}

static int64_t decode_interval(void *context, struct bits *bits, int64_t first, int64_t count)
{
    struct decoder *d = context;
    const int64_t units_across = d->shared->scan->header->units_across;
    struct bit_window w = open_window(bits);
    memset(d->dc, 0, sizeof d->dc);
    for (int64_t done = 0, column = first % units_across, row = first / units_across; done < count;) {
        const int64_t in_hand = column % BLOCKS_IN_A_GROUP;
        const int64_t units = smaller(smaller(BLOCKS_IN_A_GROUP - in_hand, units_across - column), count - done);
        const struct block *b = d->blocks + in_hand * d->blocks_in_a_unit, *const end = b + units * d->blocks_in_a_unit;
        for (; b < end; b++)
            if (!read_block(&w, b, d->places) || !end_block(&w, bits))
                return done;
        done += units, column += units;
        if (column % BLOCKS_IN_A_GROUP == 0 || column == units_across)
            transform(d, column - 1, row);
        if (column == units_across)
            column = 0, row++;
    }
    return count;
}

static void list_blocks(struct decoder *d)
{
    const struct scan_header *h = d->shared->scan->header;
    struct block *b = d->blocks;
    for (int unit = 0; unit < BLOCKS_IN_A_GROUP; unit++)
        for (int i = 0; i < h->component_count; i++) {
            const struct scan_component *c = &h->components[i];
            for (int y = 0; y < c->down; y++)
                for (int x = unit * c->across; x < (unit + 1) * c->across; x++) {
                    const struct dct_blocks row = {.coefficients = d->components[i].coefficients + y * c->across * GROUP};
                    *b++ = (struct block){&d->shared->tables[c->dc_table], &d->shared->tables[c->ac_table],
                                          first_coefficient(&row, x), &d->dc[i]};
                }
        }
    d->blocks_in_a_unit = (b - d->blocks) / BLOCKS_IN_A_GROUP;
}

/* The zigzag runs up and down the block's diagonals in turn. */
static void follow_zigzag(struct decoder *d)
{
    const struct scan_header *h = d->shared->scan->header;
    int position = 0;
    for (int diagonal = 0; diagonal < 15; diagonal++)
        for (int step = larger(diagonal - 7, 0); step <= smaller(diagonal, 7); step++, position++) {
            const int row = diagonal % 2 ? step : diagonal - step, column = diagonal - row;
            d->places[position] = row * 8 * BLOCKS_IN_A_GROUP + column;
            for (int i = 0; i < h->component_count; i++)
                d->components[i].quantisers[row * 8 + column] = (int16_t)h->components[i].quantisers[position];
        }
    while (position < POSITIONS)
        d->places[position++] = MAX_GROUPS * GROUP;
}

/* The first MCU of a share. It starts both an interval and a group, so that no two threads share either. */
static int64_t start_of_share(const struct scan_header *h, int number, int count)
{
    const int64_t units = unit_count(h), interval = interval_of(h);
    int64_t unit = round_up(units * number / count, interval);
    while (unit < units && unit % h->units_across % BLOCKS_IN_A_GROUP)
        unit += interval;
    return smaller(unit, units);
}

static void decode_shares(struct part *part)
{
    struct decoding *shared = part->work;
    const struct scan_header *h = shared->scan->header;
    struct decoder d = {.shared = shared};
    list_blocks(&d);
    follow_zigzag(&d);
    struct scan_position at = {0, shared->scan->data};
    enum verdict *const verdict = &shared->verdicts[part->number];
    for (int share; *verdict == WHOLE && (share = shared->next_share++) < shared->shares;) {
        skip_intervals(shared->scan, &at, start_of_share(h, share, shared->shares));
        *verdict = read_intervals(shared->scan, &at, start_of_share(h, share + 1, shared->shares), decode_interval, &d);
    }
}

enum verdict decode_scan(const struct scan *scan, const struct level *level, const struct memory *planes, int threads)
{
    struct decoding_table *tables = malloc(HUFFMAN_TABLES * sizeof *tables);
    if (!tables)
        return NO_MEMORY;
    for (int i = 0; i < HUFFMAN_TABLES; i++)
        if (uses_table(scan->header, i)) {
            list_codes(&tables[i].codes, scan->header->tables[i]);
            if (is_ac_table(i))
                list_pairs(&tables[i]);
        }
    threads = scan->header->restart_interval ? threads : 1;
    struct decoding decoding = {scan, level, planes, tables, threads > 1 ? threads * SHARES_FOR_A_THREAD : 1, 0, {WHOLE}};
    share_work(decode_shares, &decoding, threads);
    free(tables);
    enum verdict worst = WHOLE;
    for (int i = 0; i < threads; i++)
        worst = larger(worst, decoding.verdicts[i]);
    return worst;
}
