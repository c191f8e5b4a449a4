/* Reads the scan of a sequential JPEG: to tell whether all its blocks are there, or to decode them to planes.
 * ../../jpeg/header.py parses the segments before the scan, and decides what is read here.
 */
#pragma once

#include "plan.h"

SHARED(enum verdict { WHOLE, NO_END, SURPLUS, BROKEN, NO_MEMORY });
SHARED(enum scan_limits { MAX_COMPONENTS = 4, HUFFMAN_TABLES = 8, HUFFMAN_BYTES = 272 });

/* A minimum coded unit (MCU) has `across` by `down` blocks of a component. `quantisers` are in zigzag order. */
SHARED(struct scan_component { int64_t across, down, dc_table, ac_table; uint16_t quantisers[64]; });

/* A Huffman table is as in the file: the count of codes of each length, and then their symbols. The first
 * half of the tables are for DC coefficients. */
SHARED(struct scan_header {
    int64_t units_across, units_down, restart_interval, component_count;
    struct scan_component components[MAX_COMPONENTS];
    uint8_t tables[HUFFMAN_TABLES][HUFFMAN_BYTES];
});

struct scan {
    const struct scan_header *header;
    const uint8_t *data; /* From the first coded byte on. */
    size_t size;
};

/* Returns NULL if the header's numbers are in range, and else the condition that it fails. */
const char *check_scan(const struct scan *scan);

/* Counts a checked scan's blocks, and makes no pixels. `done` counts the MCUs that were whole. */
enum verdict walk_scan(const struct scan *scan, int64_t *done);

/* Returns NULL if a checked scan can be decoded to these planes, one for each component. A plane's rows lie back to
 * back, and hold a multiple of BLOCKS_IN_A_GROUP MCUs. */
const char *check_planes(const struct scan *scan, const struct memory *planes, int64_t count);

/* Decodes a checked scan. Restart markers let several threads share it. The planes are complete only if the
 * verdict is WHOLE or NO_END. */
enum verdict decode_scan(const struct scan *scan, const struct level *level, const struct memory *planes, int threads);
