/* Counts the blocks of a scan. No coefficient is needed, only how many bits and positions each takes. So one
 * look-up steps over all the symbols whose codes lie within its bits. */
#include "jpeg_scan.h"

enum { ENDS_BLOCK = 128, ONE_BY_ONE = 64 };

struct skip {
    uint8_t bits, advance;
};

struct skip_table {
    struct code_table codes;
    struct skip steps[1 << LOOK];
};

struct walker {
    const struct scan_header *header;
    struct skip_table tables[HUFFMAN_TABLES];
};

static void list_skips(struct skip_table *t)
{
    for (int look = 0; look < 1 << LOOK; look++) {
        int bits = 0, advance = 0;
        while (bits < LOOK && advance < 48) {
            const struct code code = t->codes.short_codes[look << bits & ((1 << LOOK) - 1)];
            if (!code.length || bits + code.length > LOOK)
                break;
            bits += code.length + value_bits(code.symbol);
            advance += ends_block(code.symbol) ? ENDS_BLOCK : positions(code.symbol);
        }
        t->steps[look] = (struct skip){bits, bits ? advance : ONE_BY_ONE};
    }
}

/* Moves past the next symbol and its value, and returns the symbol or -1. */
INLINE int next_symbol(struct bit_window *w, const struct code_table *t)
{
    const struct code code = next_code(w, t);
    consume(w, code.length + value_bits(code.symbol));
    return code.length ? code.symbol : -1;
}

INLINE bool walk_block(struct bit_window *w, const struct skip_table *dc, const struct skip_table *ac)
{
    if (next_symbol(w, &dc->codes) < 0)
        return false;
    for (int k = 1; k < 64;) {
        const struct skip step = ac->steps[w->word >> (64 - LOOK)];
        top_up(w);
        if (k + step.advance < 64) {
            k += step.advance;
            consume(w, step.bits);
            continue;
        }
        if (step.advance >= ENDS_BLOCK && k + step.advance - ENDS_BLOCK < 64)
            return consume(w, step.bits), true;
        /* A full block has no code for its end, so near that the symbols are taken one by one. */
        const int symbol = next_symbol(w, &ac->codes);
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
    const struct walker *walker = context;
    const struct scan_component *const components = walker->header->components;
    struct bit_window w = open_window(bits);
    for (int64_t done = 0; done < count; done++)
        for (const struct scan_component *c = components; c < components + walker->header->component_count; c++)
            for (int blocks = c->across * c->down; blocks; blocks--)
                if (!walk_block(&w, &walker->tables[c->dc_table], &walker->tables[c->ac_table]) || !end_block(&w, bits))
                    return done;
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
        if (uses_table(scan->header, i)) {
            list_codes(&walker->tables[i].codes, scan->header->tables[i]);
            if (is_ac_table(i))
                list_skips(&walker->tables[i]);
        }
    struct scan_position at = {0, scan->data};
    const enum verdict verdict = read_intervals(scan, &at, unit_count(scan->header), walk_interval, walker);
    *done = at.unit;
    free(walker);
    return verdict;
}
