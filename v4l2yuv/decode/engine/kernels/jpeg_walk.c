/* Counts the blocks of a scan. No coefficient is needed, only how many bits and positions each takes. So one
 * look-up steps over all the symbols whose codes lie within its bits. */
#include "jpeg_scan.h"

enum { ENDS_BLOCK = 128, ONE_BY_ONE = 64 };

struct skip {
    uint8_t bits, advance;
};

struct skip_table {
    struct code codes[1 << LOOK];
    struct skip steps[1 << LOOK];
    const uint8_t *source;
};

struct walker {
    const struct scan_header *header;
    struct skip_table tables[HUFFMAN_TABLES];
};

static void build(struct skip_table *t, const uint8_t *source)
{
    t->source = source;
    list_short_codes(source, t->codes);
    for (int look = 0; look < 1 << LOOK; look++) {
        int bits = 0, advance = 0;
        while (bits < LOOK && advance < 48) {
            const struct code code = t->codes[look << bits & ((1 << LOOK) - 1)];
            if (!code.length || bits + code.length > LOOK)
                break;
            bits += code.length + value_bits(code.symbol);
            advance += ends_block(code.symbol) ? ENDS_BLOCK : positions(code.symbol);
        }
        t->steps[look] = (struct skip){bits, bits ? advance : ONE_BY_ONE};
    }
}

/* At least 57 bits, at the top. */
INLINE uint64_t bits_at(const uint8_t *data, size_t bit) { return big_endian_at(data + bit / 8) << bit % 8; }

/* The next symbol, or -1. `bit` moves past its code and its value. */
INLINE int next_symbol(const struct skip_table *t, const uint8_t *data, size_t *bit)
{
    const uint64_t window = bits_at(data, *bit);
    struct code code = t->codes[window >> (64 - LOOK)];
    if (!code.length && !(code = find_code(t->source, window)).length)
        return -1;
    *bit += code.length + value_bits(code.symbol);
    return code.symbol;
}

INLINE bool walk_block(const struct skip_table *dc, const struct skip_table *ac, const uint8_t *data, size_t *bit)
{
    if (next_symbol(dc, data, bit) < 0)
        return false;
    for (int k = 1; k < 64;) {
        uint64_t window = bits_at(data, *bit);
        struct skip step = ac->steps[window >> (64 - LOOK)];
        if (k + step.advance < 64) {
            k += step.advance;
            *bit += step.bits;
            step = ac->steps[window << step.bits >> (64 - LOOK)];
            if (k + step.advance < 64) {
                k += step.advance;
                *bit += step.bits;
                continue;
            }
        }
        if (step.advance >= ENDS_BLOCK && k + step.advance - ENDS_BLOCK < 64) {
            *bit += step.bits;
            return true;
        }
        /* A full block has no code for its end, so near that the symbols are taken one by one. */
        const int symbol = next_symbol(ac, data, bit);
        if (symbol < 0 || ends_block(symbol))
            return symbol >= 0;
        k += positions(symbol);
        if (k > 64 && symbol != SIXTEEN_ZEROS)
            return false;
    }
    return true;
}

static int64_t walk_interval(void *context, struct bits *bits, int64_t first, int64_t count)
{
    const struct walker *w = context;
    const struct scan_component *const components = w->header->components;
    for (int64_t done = 0; done < count; done++)
        for (const struct scan_component *c = components; c < components + w->header->component_count; c++)
            for (int blocks = c->across * c->down; blocks; blocks--) {
                size_t position = bits->position;
                if (!walk_block(&w->tables[c->dc_table], &w->tables[c->ac_table], bits->piece, &position))
                    return done;
                bits->position = position;
                if (position > bits->limit && !next_piece(bits))
                    return done;
            }
    return count;
}

enum verdict walk_scan(const struct scan *scan, int64_t *done)
{
    struct walker *walker = malloc(sizeof *walker);
    *done = 0;
    if (!walker)
        return NO_MEMORY;
    walker->header = scan->header;
    for (int i = 0; i < HUFFMAN_TABLES; i++)
        if (uses_table(scan->header, i))
            build(&walker->tables[i], scan->header->tables[i]);
    const enum verdict verdict = read_intervals(scan, done, unit_count(scan->header), walk_interval, walker);
    free(walker);
    return verdict;
}
