/* Walks a checked job row by row: fetch a row or a strip of tiles into cache, then call a kernel.
 * Each byte of a buffer is read once, because capture buffers are uncached on many boards. */
#include <stdlib.h>
#include <string.h>

#include "plan.h"

/* Taller tiles are fetched a part at a time, to keep the strip in cache. */
enum { STRIP_ROWS = 32, LINE = 64 };

/* One plane, as linear rows. */
struct source {
    const struct plane *plane;
    const uint8_t *start;
    uint8_t *strip;
    int64_t stride, first_row, rows; /* What the strip holds. */
};

/* One component, as rows of words. Interpolation needs two of them at once. */
struct words {
    struct gather gather;
    struct source *source;
    int64_t count, row[2];
    uint8_t *held[2], *blended, *widened;
};

struct work {
    const struct job *job;
    struct source source[MAX_PLANES];
    struct words words[COMPONENTS];
    uint8_t *deep_row;
    uint8_t *scratch; /* NULL while the rows are only being measured. */
    size_t used;
};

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
static const uint8_t *cached_row(const struct work *w, struct source *s, int64_t row)
{
    const struct plane *p = s->plane;
    if (row < s->first_row || row >= s->first_row + s->rows) {
        if (p->tile_width) {
            int64_t in_tile = row % p->tile_rows;
            s->first_row = row - in_tile % STRIP_ROWS;
            s->rows = smaller(STRIP_ROWS, p->tile_rows - in_tile / STRIP_ROWS * STRIP_ROWS);
            detile_rows(w, s, s->first_row, (struct tiles){.linear = s->strip, .stride = s->stride, .rows = s->rows});
        } else {
            s->first_row = row;
            s->rows = 1;
            memcpy(s->strip, s->start + row * p->stride, p->row_bytes);
        }
    }
    return s->strip + (row - s->first_row) * s->stride;
}

static const uint8_t *linear_row(const struct work *w, struct source *s, int64_t row)
{
    return s->plane->tile_width ? cached_row(w, s, row) : s->start + row * s->plane->stride;
}

static void convert_pairs(struct work *w)
{
    const struct job *job = w->job;
    const struct plan *plan = &job->plan;
    const int64_t down = plan->plane[plan->planes - 1].down;
    struct pairs p = {.channels = plan->channels, .pairing = plan->pairing, .swapped = plan->swapped,
                      .to_rgb = &plan->to_rgb, .to_yuv = &plan->to_yuv};
    for (int64_t row = job->first; row < job->last; row += p.rows) {
        const int64_t y = plan->top + row;
        p.rows = down == 2 && y % 2 == 0 && row + 1 < job->last ? 2 : 1;
        for (int i = 0; i < p.rows; i++) {
            p.luma[i] = (uint8_t *)linear_row(w, &w->source[0], y + i) + plan->left * (plan->planes == 1 ? 2 : 1);
            p.rgb[i] = image_row(&job->image[0], row + i);
        }
        for (int i = 1; i < plan->planes; i++)
            p.chroma[plan->pairing == PLANAR && (i - 1) != plan->swapped] =
                (uint8_t *)linear_row(w, &w->source[i], y / down) + plan->left / (plan->planes - 1);
        (plan->task == RGB_TO_PAIRS ? job->kernels->rgb_to_pairs : job->kernels->pairs_to_rgb)(&p, 0, plan->width);
    }
}

static void gather_row(const struct work *w, struct words *c, int64_t row, uint8_t *samples, int64_t count)
{
    c->gather.source = cached_row(w, c->source, row);
    c->gather.samples = samples;
    w->job->kernels->gather(&c->gather, 0, count);
}

static const uint8_t *words_row(struct work *w, int component, int64_t row)
{
    const struct plan *plan = &w->job->plan;
    struct words *c = &w->words[component];
    const int64_t across = plan->component[component].across;
    const int slot = plan->linear && component != LUMA ? row & 1 : 0;
    uint8_t *words = c->held[slot];
    if (c->row[slot] != row) {
        c->row[slot] = row;
        gather_row(w, c, row, words, divide_up(c->count, 32) * 32);
        if (across > 1) {
            /* What lies beyond the visible edge may be junk, so the edge is repeated over it. */
            memcpy(words + 2 * (plan->left / across - 1), words + 2 * (plan->left / across), 2);
            memcpy(words + 2 * c->count, words + 2 * (c->count - 1), 2);
        }
    }
    return words;
}

/* A word for each pixel of picture row y. */
static const uint8_t *component_row(struct work *w, int component, int64_t y)
{
    const struct plan *plan = &w->job->plan;
    const struct kernels *k = w->job->kernels;
    struct words *c = &w->words[component];
    const int64_t down = c->source->plane->down, across = plan->component[component].across;
    struct resample r = {.near = words_row(w, component, y / down), .factor = across};
    if (plan->linear && down > 1) {
        /* How far this row is from the centre of its chroma row, in eighths of that. */
        const int offset = (2 * (y % down) + 1 - down) * 4 / down;
        const int64_t far = y / down + (offset < 0 ? -1 : 1);
        if (far >= plan->top / down && far <= (plan->top + plan->height - 1) / down) {
            r.far = words_row(w, component, far);
            r.eighths = abs(offset);
            r.result = c->blended;
            k->blend(&r, 0, c->count);
            r.near = r.result;
            memcpy(r.result + 2 * (plan->left / across - 1), r.result + 2 * (plan->left / across), 2);
            memcpy(r.result + 2 * c->count, r.result + 2 * (c->count - 1), 2);
        }
    }
    if (across > 1) {
        r.result = c->widened;
        k->widen(&r, 0, c->count);
        r.near = r.result;
    }
    return r.near + 2 * plan->left;
}

static void convert_pixels(struct work *w)
{
    const struct job *job = w->job;
    const struct plan *plan = &job->plan;
    const struct component *luma = &plan->component[LUMA];
    struct source *lumas = w->words[LUMA].source;
    struct pixels p = {.luma_bytes = luma->direct ? luma->direct : 2, .luma_mask = luma->mask,
                       .channels = plan->channels, .to_rgb = &plan->to_rgb};
    for (int64_t row = job->first; row < job->last; row++) {
        const int64_t y = plan->top + row;
        uint8_t *out = image_row(&job->image[0], row);
        for (int i = 0; i < 2 && plan->channels > 1; i++)
            p.chroma[i] = component_row(w, FIRST + i, y);
        if (plan->component[ALPHA].plane >= 0)
            p.alpha = component_row(w, ALPHA, y);
        p.luma = luma->direct ? linear_row(w, lumas, y / lumas->plane->down) + plan->left * luma->direct
                              : component_row(w, LUMA, y);
        p.rgb = plan->channel_bytes == 4 ? w->deep_row : out;
        (plan->channel_bytes == 1 ? job->kernels->pixels_to_rgb8 : job->kernels->pixels_to_rgb16)(&p, 0, plan->width);
        if (plan->channel_bytes == 4)
            job->kernels->words_to_floats(&(struct resample){.near = p.rgb, .result = out}, 0, plan->width * plan->channels);
    }
}

static void gather_samples(struct work *w)
{
    const struct plan *plan = &w->job->plan;
    for (int plane = 0; plane < plan->planes; plane++) {
        const int64_t down = plan->plane[plane].down, first = plan->top / down;
        for (int64_t row = first; row < divide_up(plan->top + plan->height, down); row++)
            for (int i = 0; i < 3; i++)
                if (plan->component[i].plane == plane)
                    gather_row(w, &w->words[i], row, image_row(&w->job->image[i], row - first), w->words[i].count);
    }
}

static void detile_planes(struct work *w)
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

/* Scratch memory, on a cache line and with a spare one on each side. */
static uint8_t *take(struct work *w, int64_t bytes)
{
    size_t start = w->used + LINE;
    w->used = start + divide_up(bytes, LINE) * LINE + LINE;
    return w->scratch ? w->scratch + start : NULL;
}

static struct gather gather_of(const struct component *c, int sample_bytes)
{
    struct gather g = {.sample_bytes = sample_bytes, .step = c->step, .shift = c->shift, .mask = c->mask};
    for (int i = 0; i < 64; i++) {
        g.index[i] = c->index[i % 16] + i / 16 * c->step;
        g.scale[i / 2] = c->scale[i / 2 % 8];
        g.span = larger(g.span, c->index[i % 16] + 1);
    }
    return g;
}

/* Runs twice: to measure the scratch memory, then to share it out. */
static void prepare(struct work *w)
{
    const struct plan *plan = &w->job->plan;
    const bool gathers = plan->task == PIXELS_TO_RGB || plan->task == GATHER_SAMPLES;
    int64_t reach[MAX_PLANES] = {0};
    w->used = 0;
    for (int i = 0; i < COMPONENTS && gathers; i++) {
        const struct component *c = &plan->component[i];
        struct words *words = &w->words[i];
        if (c->plane < 0)
            continue;
        words->gather = gather_of(c, plan->task == GATHER_SAMPLES ? plan->channel_bytes : 2);
        words->source = &w->source[c->plane];
        words->count = divide_up(plan->left + plan->width, c->across);
        const int64_t room = divide_up(words->count, 32) * 32;
        reach[c->plane] = larger(reach[c->plane], room / 8 * c->step + GATHER_REACH);
        for (int slot = 0; slot < 2; slot++) {
            words->row[slot] = -1;
            words->held[slot] = take(w, slot && !plan->linear ? 0 : 2 * room);
        }
        words->blended = take(w, plan->linear ? 2 * room : 0);
        words->widened = take(w, c->across > 1 ? 2 * room * c->across : 0);
    }
    for (int i = 0; i < plan->planes; i++) {
        const struct plane *p = &plan->plane[i];
        /* An odd count of cache lines spreads a strip's rows over the cache's sets. */
        const int64_t stride = (divide_up(linear_bytes(p), LINE) | 1) * LINE;
        const int64_t rows = plan->task == DETILE_PLANES ? 0 : p->tile_width ? smaller(p->tile_rows, STRIP_ROWS) : gathers;
        uint8_t *strip = take(w, rows ? (rows - 1) * stride + larger(stride, reach[i]) : 0);
        w->source[i] = (struct source){.plane = p, .start = plane_start(w->job, i), .strip = strip, .stride = stride};
    }
    if (plan->task == PIXELS_TO_RGB && plan->channel_bytes == 4)
        w->deep_row = take(w, 2 * plan->width * plan->channels);
}

bool run_job(const struct job *job)
{
    struct work w = {.job = job};
    prepare(&w);
    uint8_t *memory = malloc(w.used + LINE);
    if (!memory)
        return false;
    w.scratch = memory + -(uintptr_t)memory % LINE;
    prepare(&w);
    switch (job->plan.task) {
    case PIXELS_TO_RGB: convert_pixels(&w); break;
    case GATHER_SAMPLES: gather_samples(&w); break;
    case DETILE_PLANES: detile_planes(&w); break;
    default: convert_pairs(&w);
    }
    free(memory);
    return true;
}
