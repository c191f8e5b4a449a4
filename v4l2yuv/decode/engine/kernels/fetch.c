/* A plane's rows, linear and in cache. */
#include "work.h"

static void detile_rows(const struct work *w, const struct source *s, int64_t row, struct tiles t)
{
    const struct plane *p = s->plane;
    const struct kernels *k = w->job->kernels;
    const int64_t count = divide_up(p->row_bytes, p->tile_width), band = row / p->tile_rows;
    void (*kernel)(const struct tiles *, size_t, size_t) = p->low_bits ? k->join_bits : k->detile;
    const uint8_t *rows = s->start + row % p->tile_rows * p->tile_width;
    t.width = p->tile_width;
    t.tile_bytes = p->tile_width * p->tile_rows;
    t.low_bits = p->low_bits;
    /* A band without a partner is in plain order even in a zigzag plane. */
    if (!p->zigzag || (band | 1) >= p->rows / p->tile_rows) {
        t.source = rows + band * p->tile_rows * p->stride;
        kernel(&t, 0, count);
        return;
    }
    /* Two bands share groups of 2x2 tiles. The upper pair comes first in every other group. */
    for (int64_t tile = 0; tile < count; tile += 2) {
        int64_t skipped = tile + 2 * ((band ^ tile / 2) & 1);
        t.source = rows + (band & ~1) * p->tile_rows * p->stride + skipped * t.tile_bytes;
        kernel(&t, tile, smaller(tile + 2, count));
    }
}

/* The row in cache, with room after it for a gather to read on. */
const uint8_t *cached_row(const struct work *w, struct source *s, int64_t row)
{
    const struct plane *p = s->plane;
    if (row < s->rows_in_place)
        return s->start + row * p->stride;
    if (!holds(s, row)) {
        if (p->tile_width) {
            int64_t in_tile = row % p->tile_rows;
            s->first_row = row - in_tile % STRIP_ROWS;
            s->rows = smaller(STRIP_ROWS, p->tile_rows - in_tile / STRIP_ROWS * STRIP_ROWS);
            detile_rows(w, s, s->first_row, (struct tiles){.linear = s->strip, .stride = s->stride, .rows = s->rows});
        } else {
            s->first_row = row;
            s->rows = 1;
            const struct resample r = {.near = s->start + row * p->stride, .result = s->strip};
            w->job->kernels->copy(&r, 0, p->row_bytes);
        }
    }
    return s->strip + (row - s->first_row) * s->stride;
}

const uint8_t *linear_row(const struct work *w, struct source *s, int64_t row)
{
    return s->plane->tile_width ? cached_row(w, s, row) : s->start + row * s->plane->stride;
}

/* While picture rows [y, y + rows) are converted: as much memory again, where the walk goes next. */
void look_ahead(struct work *w, int64_t y, int64_t rows)
{
    const struct plan *plan = &w->job->plan;
    w->ahead.count = 0;
    for (int i = 0; i < plan->planes; i++) {
        const struct plane *p = &plan->plane[i];
        /* The CPU's own prefetcher keeps up with a plane that the kernel itself reads. */
        if (!w->source[i].prefetched)
            continue;
        const int64_t lead = p->tile_width ? p->tile_rows << p->zigzag : 2;
        for (int64_t row = divide_up(y, p->down); row * p->down < y + rows; row++)
            for (int64_t x = 0; x < p->row_bytes && w->ahead.count < MAX_STRETCHES; x += plan->width)
                w->ahead.stretch[w->ahead.count++] = (uintptr_t)w->source[i].start + (row + lead) * p->stride + x;
    }
}

void detile_planes(struct work *w)
{
    for (int i = 0; i < w->job->plan.planes; i++) {
        const struct image *image = &w->job->image[i];
        const struct plane *p = w->source[i].plane;
        for (int64_t row = 0, rows; row < p->rows; row += rows) {
            rows = smaller(STRIP_ROWS, p->tile_rows - row % p->tile_rows);
            struct tiles t = {.linear = image_row(image, row), .stride = image->stride, .rows = rows, .shift = 6};
            detile_rows(w, &w->source[i], row, t);
        }
    }
}
