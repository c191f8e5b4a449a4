/* What walking a scan and decoding it share: its bits, its restart intervals, and its Huffman codes. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "jpeg.h"

/* A block takes at most 64 symbols of 31 bits, and a reader looks 16 bytes further. */
enum { BLOCK_REACH = 320, PIECE_BYTES = 8192 };

/* The coded data of one restart interval, without its stuffed zeros, a piece at a time. */
struct bits {
    const uint8_t *next, *end; /* What is left of the scan. */
    int marker;                /* The one that ends the interval, or -1 for the scan's end. 0 until it is reached. */
    size_t size, position;     /* The piece's bytes, and the next bit to read. */
    size_t limit;              /* A block may start at any bit up to here. */
    uint8_t piece[PIECE_BYTES + BLOCK_REACH];
};

/* For a `position` past the `limit`: moves on to the next piece. Returns false if the interval has ended. */
bool next_piece(struct bits *bits);

/* Reads the `count` MCUs of one interval, from MCU `first` on. Returns less than that if one is not whole. */
typedef int64_t (*interval_reader)(void *context, struct bits *bits, int64_t first, int64_t count);

/* The start of an interval: its first MCU, and its first coded byte. */
struct scan_position {
    int64_t unit;
    const uint8_t *data;
};

/* Moves on to the interval that starts with MCU `end`, by counting markers. */
void skip_intervals(const struct scan *scan, struct scan_position *at, int64_t end);

/* Moves on to it by reading, and checks what lies between the intervals. It stops at an MCU that is not whole. */
enum verdict read_intervals(const struct scan *scan, struct scan_position *at, int64_t end, interval_reader read, void *context);

INLINE int64_t unit_count(const struct scan_header *header) { return header->units_across * header->units_down; }

/* The MCUs in an interval. Without restart markers the whole scan is one. */
INLINE int64_t interval_of(const struct scan_header *h) { return h->restart_interval ? h->restart_interval : unit_count(h); }

INLINE uint64_t big_endian_at(const uint8_t *bytes)
{
    uint64_t word;
    memcpy(&word, bytes, 8);
    return __builtin_bswap64(word);
}

/* An AC symbol is a run of zeros, and the count of bits in the value that follows them. */
enum { SIXTEEN_ZEROS = 0xf0 };
INLINE int value_bits(int symbol) { return symbol & 15; }
INLINE int positions(int symbol) { return (symbol >> 4) + 1; }
INLINE bool ends_block(int symbol) { return !value_bits(symbol) && symbol != SIXTEEN_ZEROS; }

/* Codes of up to LOOK bits are looked up. Longer ones are rare, and are searched for. */
enum { LOOK = 11 };

/* A symbol and the length of its code, which is 0 if there is no such code. */
struct code {
    uint8_t length, symbol;
};

/* A Huffman table, with the code that each value of LOOK bits starts with. */
struct code_table {
    struct code short_codes[1 << LOOK];
    const uint8_t *source;
};

void list_codes(struct code_table *table, const uint8_t source[HUFFMAN_BYTES]);

/* The code at the top of a word, of any length. */
struct code find_code(const uint8_t source[HUFFMAN_BYTES], uint64_t word);

/* Whether a component of the scan uses this Huffman table. */
bool uses_table(const struct scan_header *header, int table);
INLINE bool is_ac_table(int table) { return table >= HUFFMAN_TABLES / 2; }

/* A piece's next `count` bits at the top of a word, and the byte from which more are loaded. It is kept in registers. */
struct bit_window {
    uint64_t word;
    size_t count;
    const uint8_t *next;
};

/* Tops the window up to at least 56 bits, with no branch. */
INLINE void top_up(struct bit_window *w)
{
    w->word |= big_endian_at(w->next) >> w->count;
    w->next += (63 - w->count) / 8;
    w->count |= 56;
}

INLINE void consume(struct bit_window *w, unsigned bits) { w->word <<= bits, w->count -= bits; }

INLINE struct bit_window open_window(const struct bits *bits)
{
    struct bit_window w = {0, 0, bits->piece + bits->position / 8};
    top_up(&w);
    consume(&w, bits->position % 8);
    return w;
}

/* The next code. It needs LOOK bits in the window, and tops that up, so the code and its value leave 25 or more. */
INLINE struct code next_code(struct bit_window *w, const struct code_table *t)
{
    const struct code code = t->short_codes[w->word >> (64 - LOOK)];
    top_up(w);
    return __builtin_expect(code.length != 0, 1) ? code : find_code(t->source, w->word);
}

/* Records the position after a block, and moves on to the next piece if need be. False means that the block reached
 * past its interval. */
INLINE bool end_block(struct bit_window *w, struct bits *bits)
{
    bits->position = 8 * (w->next - bits->piece) - w->count;
    if (__builtin_expect(bits->position <= bits->limit, 1))
        return true;
    if (!next_piece(bits))
        return false;
    *w = open_window(bits);
    return true;
}
