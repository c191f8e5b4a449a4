/* Counts the blocks of a JPEG's sequential scan, to tell whether all are there. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "shared.h"

SHARED(enum verdict { WHOLE, NO_END, SURPLUS, BROKEN, NO_MEMORY });
enum { TABLES = 8, TABLE_BYTES = 16 + 256 };

struct scan {
    const uint8_t *data; /* From the first coded byte on. */
    size_t size;
    const uint8_t *tables; /* Four for DC, then four for AC: the count of codes of each length, and their symbols. */
    const uint8_t *blocks; /* A DC and an AC table for each block of a minimum coded unit (MCU). */
    size_t block_count;
    int64_t units, restart_interval;
};

/* `done` counts the MCUs that were whole. */
enum verdict walk_scan(const struct scan *scan, int64_t *done);
