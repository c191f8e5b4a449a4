/* See huffman.h. No coefficient is needed, only how many bits and positions each takes. So one look-up steps over
 * all the symbols whose codes lie within its bits. */
#include "huffman.h"

#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum { LOOK = 11, ENDS_BLOCK = 128, ONE_BY_ONE = 64 };
/* A block takes at most 64 symbols of 31 bits, and the reader looks eight bytes further. */
enum { SLACK = 320 };
/* Cameras flush a few stray bytes before a marker, or pad with any number of equal ones. */
enum { STRAY_BYTES = 64 };

struct skip {
    uint8_t bits, advance;
};

struct huffman_table {
    bool built;
    uint8_t length[1 << LOOK], symbol[1 << LOOK]; /* A length of 0: the code is longer. */
    struct skip steps[1 << LOOK];
    uint32_t first_code[17], first_index[17];
    const uint8_t *source;
};

static int positions(int symbol) { return (symbol >> 4) + 1; }
static bool ends_block(int symbol) { return !(symbol & 15) && symbol != 0xf0; }

static void build(struct huffman_table *t, const uint8_t *source)
{
    uint32_t code = 0, index = 0;
    t->built = true;
    t->source = source;
    for (int length = 1; length <= 16; length++, code <<= 1) {
        t->first_code[length] = code;
        t->first_index[length] = index;
        for (int n = 0; n < source[length - 1]; n++, code++, index++)
            if (length <= LOOK && code < 1u << length && index < 256) {
                memset(t->length + (code << (LOOK - length)), length, 1 << (LOOK - length));
                memset(t->symbol + (code << (LOOK - length)), source[16 + index], 1 << (LOOK - length));
            }
    }
    for (int look = 0; look < 1 << LOOK; look++) {
        int bits = 0, advance = 0;
        while (bits < LOOK && advance < 48) {
            const int rest = look << bits & ((1 << LOOK) - 1), symbol = t->symbol[rest];
            if (!t->length[rest] || bits + t->length[rest] > LOOK)
                break;
            bits += t->length[rest] + (symbol & 15);
            advance += ends_block(symbol) ? ENDS_BLOCK : positions(symbol);
        }
        t->steps[look] = (struct skip){bits, bits ? advance : ONE_BY_ONE};
    }
}

/* At least 57 bits, at the top. */
static inline uint64_t bits_at(const uint8_t *data, size_t bit)
{
    uint64_t word;
    memcpy(&word, data + bit / 8, 8);
    return __builtin_bswap64(word) << bit % 8;
}

/* The next symbol, or -1. `bit` moves past its code and its value. */
static inline int next_symbol(const struct huffman_table *t, const uint8_t *data, size_t *bit)
{
    const uint64_t window = bits_at(data, *bit);
    int length = t->length[window >> (64 - LOOK)], symbol = t->symbol[window >> (64 - LOOK)];
    if (!length)
        for (length = LOOK + 1;; length++) {
            if (length > 16)
                return -1;
            const uint32_t n = (window >> (64 - length)) - t->first_code[length];
            if (n < t->source[length - 1] && t->first_index[length] + n < 256) {
                symbol = t->source[16 + t->first_index[length] + n];
                break;
            }
        }
    *bit += length + (symbol & 15);
    return symbol;
}

static inline bool walk_block(const struct huffman_table *dc, const struct huffman_table *ac, const uint8_t *data, size_t *bit)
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
        if (k > 64 && symbol != 0xf0)
            return false;
    }
    return true;
}

/* Copies the data up to the next marker without its stuffed zeros. Gives that marker, or -1 at the end. */
static int unstuff(const struct scan *s, size_t *at, uint8_t *plain, size_t *size)
{
    for (*size = 0; *at < s->size;) {
        const uint8_t *from = s->data + *at, *found = memchr(from, 0xff, s->size - *at);
        const size_t run = found ? (size_t)(found - from) : s->size - *at;
        memcpy(plain + *size, from, run);
        *size += run;
        for (*at += run; *at < s->size && s->data[*at] == 0xff;)
            ++*at;
        if (*at == s->size)
            break;
        if (s->data[(*at)++])
            return s->data[*at - 1];
        plain[(*size)++] = 0xff;
    }
    return -1;
}

static bool is_padding(const uint8_t *bytes, size_t count)
{
    return count <= STRAY_BYTES + 1 || !memcmp(bytes + STRAY_BYTES, bytes + STRAY_BYTES + 1, count - STRAY_BYTES - 1);
}

static enum verdict walk(const struct scan *s, const struct huffman_table *tables, uint8_t *plain, int64_t *done)
{
    size_t at = 0, size;
    for (int restart = 0;; restart = (restart + 1) % 8) {
        int marker = unstuff(s, &at, plain, &size);
        const int64_t left = s->units - *done;
        size_t bit = 0;
        memset(plain + size, 0, SLACK);
        for (int64_t n = s->restart_interval > 0 && s->restart_interval < left ? s->restart_interval : left; n > 0; n--) {
            for (const uint8_t *b = s->blocks; b < s->blocks + 2 * s->block_count; b += 2)
                if (!walk_block(&tables[b[0] % TABLES], &tables[b[1] % TABLES], plain, &bit) || bit > 8 * size)
                    return BROKEN;
            ++*done;
        }
        if (!is_padding(plain + (bit + 7) / 8, size - (bit + 7) / 8))
            return SURPLUS;
        if (*done >= s->units) {
            /* Some cameras end the last interval with a marker too, or add a segment of their own. */
            while (marker >= 0 && marker != 0xd8 && marker != 0xd9) {
                const bool restarts = (marker & 0xf8) == 0xd0;
                marker = unstuff(s, &at, plain, &size);
                if (restarts && !is_padding(plain, size))
                    return SURPLUS;
            }
            return marker == 0xd9 ? WHOLE : NO_END;
        }
        if (marker != 0xd0 + restart)
            return BROKEN;
    }
}

enum verdict walk_scan(const struct scan *s, int64_t *done)
{
    *done = 0;
    if (!s->block_count)
        return BROKEN;
    struct huffman_table *tables = calloc(TABLES, sizeof *tables);
    uint8_t *plain = malloc(s->size + SLACK);
    enum verdict verdict = NO_MEMORY;
    if (tables && plain) {
        for (size_t i = 0; i < 2 * s->block_count; i++)
            if (!tables[s->blocks[i] % TABLES].built)
                build(&tables[s->blocks[i] % TABLES], s->tables + s->blocks[i] % TABLES * TABLE_BYTES);
        verdict = walk(s, tables, plain, done);
    }
    free(tables);
    free(plain);
    return verdict;
}
