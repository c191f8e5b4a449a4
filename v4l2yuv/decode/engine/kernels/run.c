/* Shares out a checked job's scratch memory, and starts its walk. */
#include "work.h"

/* Scratch memory, on a cache line and with a spare one on each side. */
static uint8_t *take(struct work *w, int64_t bytes)
{
    size_t start = w->used + LINE;
    w->used = start + divide_up(bytes, LINE) * LINE + LINE;
    return w->scratch ? w->scratch + start : NULL;
}

static struct picks picks_of(const struct component *c)
{
    struct picks p = {.step = c->step, .mask = c->mask};
    for (int i = 0; i < 64; i++) {
        p.index[i] = c->index[i % 16] + i / 16 * c->step;
        p.scale[i / 2] = c->scale[i / 2 % 8];
        p.scaled |= p.scale[i / 2] != 1;
        p.span = larger(p.span, c->index[i % 16] + 1);
    }
    return p;
}

static const struct component PLAIN_WORDS = {
    .step = 16, .mask = 0xffff, .index = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15},
    .scale = {1, 1, 1, 1, 1, 1, 1, 1}};

/* Runs twice: to measure the scratch memory, then to share it out. */
static void prepare(struct work *w)
{
    const struct plan *plan = &w->job->plan;
    const bool gathers = plan->task == PIXELS_TO_RGB || plan->task == GATHER_SAMPLES;
    int64_t reach[MAX_PLANES] = {0};
    bool interpolates = plan->linear;
    w->used = 0;
    for (int i = 0; i < COMPONENTS && gathers; i++) {
        const struct component *c = &plan->component[i];
        struct words *words = &w->words[i];
        if (c->plane < 0)
            continue;
        words->picks = picks_of(c);
        words->source = &w->source[c->plane];
        words->count = divide_up(plan->left + plan->width, c->across);
        const int64_t room = divide_up(words->count, 32) * 32;
        reach[c->plane] = larger(reach[c->plane], c->start + room / 8 * c->step + PICK_REACH);
        if (plan->task == PIXELS_TO_RGB && c->across > 1) {
            interpolates = true;
            words->widened_picks = picks_of(&PLAIN_WORDS);
            for (int slot = 0; slot < 2; slot++) {
                words->row[slot] = -1;
                words->held[slot] = take(w, 2 * room);
            }
            words->blended = take(w, 2 * room);
            words->widened = take(w, 2 * room * c->across + PICK_REACH);
        }
    }
    for (int i = 0; i < plan->planes; i++) {
        const struct plane *p = &plan->plane[i];
        /* An odd count of cache lines spreads a strip's rows over the cache's sets. */
        const int64_t stride = (divide_up(linear_bytes(p), LINE) | 1) * LINE;
        const int64_t rows = plan->task == DETILE_PLANES ? 0 : p->tile_width ? smaller(p->tile_rows, STRIP_ROWS) : gathers;
        uint8_t *strip = take(w, rows ? (rows - 1) * stride + larger(stride, reach[i]) : 0);
        /* Picking reads past the end of a row, so the last rows of a buffer are always fetched. */
        const int64_t spare = (int64_t)w->job->buffer[p->buffer].size - p->offset - larger(reach[i], p->row_bytes);
        const int64_t in_place = ALWAYS_CACHED && gathers && !p->tile_width ? larger(spare, 0) / larger(p->stride, 1) : 0;
        w->source[i] = (struct source){
            .plane = p, .start = plane_start(w->job, i), .rows_in_place = in_place, .strip = strip, .stride = stride,
            .prefetched = (rows && !in_place) || (interpolates && (i || plan->planes == 1))};
    }
    if (plan->task == PIXELS_TO_RGB && plan->channel_bytes == 4)
        w->deep_row = take(w, 2 * plan->width * plan->channels);
    if (plan->task == PAIRS_TO_RGB && plan->linear) {
        for (int i = 0; i < 4; i++)
            w->doubled[i / 2][i % 2] = take(w, plan->width);
        w->doubled_row[0] = w->doubled_row[1] = -1;
        w->split_luma = take(w, plan->width);
        w->spare_row = take(w, plan->width * plan->channels);
    }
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
    case RGB_TO_PAIRS: convert_pairs(&w); break;
    default: (job->plan.linear ? convert_linear_pairs : convert_pairs)(&w);
    }
    free(memory);
    return true;
}
