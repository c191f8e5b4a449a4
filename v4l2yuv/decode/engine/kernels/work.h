/* The state of one job while it is walked row by row: fetch a row or a strip of tiles into cache,
 * then call a kernel. Each byte of a buffer is read once, because capture buffers are uncached on
 * many boards. On x86 they never are, and there the cache itself serves as a linear plane's strip. */
#ifndef V4L2YUV_WORK_H
#define V4L2YUV_WORK_H

#include <stdlib.h>
#include <string.h>

#include "plan.h"

/* Taller tiles are fetched a part at a time, to keep the strip in cache. */
enum { STRIP_ROWS = 32, LINE = 64 };

#if defined(__x86_64__)
enum { ALWAYS_CACHED = true };
#else
enum { ALWAYS_CACHED = false };
#endif

/* One plane, as linear rows. */
struct source {
    const struct plane *plane;
    const uint8_t *start;
    bool prefetched;       /* A pass of its own reads it, which is too short to hide a wait for memory. */
    int64_t rows_in_place; /* The first so many are picked from where they lie, and not from the strip. */
    uint8_t *strip;
    int64_t stride, first_row, rows; /* What the strip holds. */
};

/* One component. Chroma that is interpolated becomes rows of words, two of them at once. */
struct words {
    struct picks picks, widened_picks;
    struct source *source;
    int64_t count, row[2];
    uint8_t *held[2], *blended, *widened;
};

struct work {
    const struct job *job;
    struct source source[MAX_PLANES];
    struct words words[COMPONENTS];
    struct ahead ahead;
    uint8_t *deep_row; /* The 16-bit row that floats are made from. */
    /* Linear chroma for pairs: two chroma rows, which ones, a packed row's luma, and an unwanted RGB row. */
    uint8_t *doubled[2][2], *split_luma, *spare_row;
    int64_t doubled_row[2];
    uint8_t *scratch; /* NULL while the rows are only being measured. */
    size_t used;
};

INLINE bool holds(const struct source *s, int64_t row)
{
    return row >= s->first_row && row < s->first_row + s->rows;
}

/* fetch.c */
const uint8_t *cached_row(const struct work *w, struct source *s, int64_t row);
const uint8_t *linear_row(const struct work *w, struct source *s, int64_t row);
void look_ahead(struct work *w, int64_t y, int64_t rows);
void detile_planes(struct work *w);

/* walk_pairs.c */
void convert_pairs(struct work *w);
void convert_linear_pairs(struct work *w);

/* walk_pixels.c */
void convert_pixels(struct work *w);
void gather_samples(struct work *w);

#endif
