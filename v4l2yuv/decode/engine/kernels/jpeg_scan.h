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

/* Reads the `count` MCUs of one interval, from MCU `first` on. Returns how many were whole. */
typedef int64_t (*interval_reader)(void *context, struct bits *bits, int64_t first, int64_t count);

/* Reads MCUs [*done, end), which start and end with an interval, and checks what lies between the intervals. */
enum verdict read_intervals(const struct scan *scan, int64_t *done, int64_t end, interval_reader read, void *context);

INLINE int64_t unit_count(const struct scan_header *header) { return header->units_across * header->units_down; }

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

/* Fills in the code that each value of LOOK bits starts with. */
void list_short_codes(const uint8_t table[HUFFMAN_BYTES], struct code codes[1 << LOOK]);

/* The code at the top of the window, of any length. */
struct code find_code(const uint8_t table[HUFFMAN_BYTES], uint64_t window);

/* Whether a component of the scan uses this Huffman table. */
bool uses_table(const struct scan_header *header, int table);
