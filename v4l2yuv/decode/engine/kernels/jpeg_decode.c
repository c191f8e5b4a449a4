/* Decodes a scan to planes: the coefficients of BLOCKS_IN_A_GROUP MCUs at a time, and then their inverse DCT. */
#include "jpeg_scan.h"
#include "runtime.h"

/* What a symbol does, in one word so that one load gives it all. From the low byte up: the bits of its code and
 * value together, how far it advances in the block, and in the upper half the mask of its value. */
typedef uint32_t action;
/* The advances of the end of a block, and of a code that the table lacks. A run that leaves the block stops short
 * of the first, so the last position tells whether a block was whole. */
enum { END_OF_BLOCK = 128, NO_SUCH_CODE = 64, POSITIONS = END_OF_BLOCK + 64 };

struct action_table {
    action actions[1 << LOOK]; /* 0 for a longer code. */
    const uint8_t *source;
};

/* One component's share of the MCUs in hand. The coefficients are groups as in struct dct_blocks, and then spare
 * ones that take the writes to positions past a block's end. */
enum { GROUP = 64 * BLOCKS_IN_A_GROUP, MAX_FACTOR = 2, MAX_GROUPS = MAX_FACTOR * MAX_FACTOR };
struct component_state {
    _Alignas(LINE) int16_t coefficients[2 * MAX_GROUPS * GROUP];
    int16_t quantisers[64];
};

/* What all threads share. */
struct decoding {
    const struct scan *scan;
    const struct level *level;
    const struct memory *planes;
    struct action_table *tables;
    enum verdict verdicts[MAX_THREADS];
};

/* One thread's state. `places` has, for each zigzag position, its distance from a block's first coefficient. */
struct decoder {
    const struct decoding *shared;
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

INLINE action action_of(struct code code)
{
    const uint32_t bits = value_bits(code.symbol), advance = ends_block(code.symbol) ? END_OF_BLOCK : positions(code.symbol);
    return code.length ? (code.length + bits) | advance << 8 | ((1u << bits) - 1) << 16 : 0;
}

static void build(struct action_table *t, const uint8_t *source)
{
    struct code codes[1 << LOOK];
    list_short_codes(source, codes);
    t->source = source;
    for (int look = 0; look < 1 << LOOK; look++)
        t->actions[look] = action_of(codes[look]);
}

/* The piece's next `count` bits at the top of a word, and the byte from which more are loaded. */
struct bit_window {
    uint64_t word;
    unsigned count;
    const uint8_t *next;
};

/* Tops the window up to at least 56 bits, with no branch. */
INLINE void top_up(struct bit_window *w)
{
    w->word |= big_endian_at(w->next) >> w->count;
    w->next += (63 - w->count) / 8;
    w->count |= 56;
}

INLINE struct bit_window open_window(const struct bits *bits)
{
    struct bit_window w = {0, 0, bits->piece + bits->position / 8};
    top_up(&w);
    w.word <<= bits->position % 8;
    w.count -= bits->position % 8;
    return w;
}

/* Reads a symbol and its value, and returns its advance. The look-up does not wait for the top-up, since a symbol
 * leaves 25 bits or more. */
INLINE unsigned read_symbol(struct bit_window *w, const struct action_table *t, int *value)
{
    action a = t->actions[w->word >> (64 - LOOK)];
    top_up(w);
    if (__builtin_expect(!a, 0) && !(a = action_of(find_code(t->source, w->word))))
        a = 1 | NO_SUCH_CODE << 8;
    const unsigned mask = a >> 16, magnitude = w->word >> (-a & 63) & mask;
    w->word <<= a & 63;
    w->count -= (uint8_t)a;
    /* A value that starts with a 0 bit is negative. */
    *value = magnitude - (2 * magnitude > mask ? 0 : mask);
    return (uint8_t)(a >> 8);
}

/* Returns whether the block was whole. `dc` is the component's last DC coefficient. */
INLINE bool read_block(struct bit_window *w, const struct action_table *dc_table, const struct action_table *ac_table,
                       const uint16_t *places, int16_t *block, int16_t *dc)
{
    int value;
    if (read_symbol(w, dc_table, &value) == NO_SUCH_CODE)
        return false;
    block[0] = *dc = (int16_t)(*dc + value);
    unsigned position = 0;
    do {
        position += read_symbol(w, ac_table, &value);
        block[places[position]] = value;
    } while (position < 63);
    return position - 64 >= END_OF_BLOCK - 64;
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
    const struct scan_header *h = d->shared->scan->header;
    const struct action_table *const tables = d->shared->tables;
    struct bit_window w = open_window(bits);
    int16_t dc[MAX_COMPONENTS] = {0};
    int64_t column = first % h->units_across, row = first / h->units_across;
    for (int64_t done = 0; done < count; done++) {
        for (int i = 0; i < h->component_count; i++) {
            const struct scan_component *c = &h->components[i];
            for (unsigned y = 0; y < c->down; y++)
                for (unsigned x = column % BLOCKS_IN_A_GROUP * c->across, end = x + c->across; x < end; x++) {
                    int16_t *group = d->components[i].coefficients + (y * c->across + x / BLOCKS_IN_A_GROUP) * GROUP;
                    int16_t *block = group + x % BLOCKS_IN_A_GROUP * 8;
                    if (!read_block(&w, &tables[c->dc_table], &tables[c->ac_table], d->places, block, &dc[i]))
                        return done;
                    bits->position = 8 * (w.next - bits->piece) - w.count;
                    if (bits->position > bits->limit) {
                        if (!next_piece(bits))
                            return done;
                        w = open_window(bits);
                    }
                }
        }
        if ((column + 1) % BLOCKS_IN_A_GROUP == 0 || column + 1 == h->units_across)
            transform(d, column, row);
        if (++column == h->units_across)
            column = 0, row++;
    }
    return count;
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

/* The first MCU of a thread's share. It starts both an interval and a group, so that no two threads share either. */
static int64_t start_of_share(const struct scan_header *h, int number, int count)
{
    const int64_t units = unit_count(h), interval = h->restart_interval ? h->restart_interval : units;
    int64_t unit = round_up(units * number / count, interval);
    while (unit < units && unit % h->units_across % BLOCKS_IN_A_GROUP)
        unit += interval;
    return smaller(unit, units);
}

static void decode_share(struct part *part)
{
    struct decoding *shared = part->work;
    const struct scan_header *h = shared->scan->header;
    int64_t done = start_of_share(h, part->number, part->count);
    struct decoder d = {.shared = shared};
    follow_zigzag(&d);
    shared->verdicts[part->number] =
        read_intervals(shared->scan, &done, start_of_share(h, part->number + 1, part->count), decode_interval, &d);
}

enum verdict decode_scan(const struct scan *scan, const struct level *level, const struct memory *planes, int threads)
{
    struct action_table *tables = malloc(HUFFMAN_TABLES * sizeof *tables);
    if (!tables)
        return NO_MEMORY;
    for (int i = 0; i < HUFFMAN_TABLES; i++)
        if (uses_table(scan->header, i))
            build(&tables[i], scan->header->tables[i]);
    struct decoding decoding = {scan, level, planes, tables, {WHOLE}};
    threads = scan->header->restart_interval ? threads : 1;
    share_work(decode_share, &decoding, threads);
    free(tables);
    enum verdict worst = WHOLE;
    for (int i = 0; i < threads; i++)
        worst = larger(worst, decoding.verdicts[i]);
    return worst;
}
