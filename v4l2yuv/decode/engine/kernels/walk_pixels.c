/* Walks any packing, by picking each component's words from rows in cache. */
#include "work.h"

static const struct picks *picks_of_row(struct work *w, int component, int64_t row)
{
    struct words *c = &w->words[component];
    c->picks.source = cached_row(w, c->source, row) + w->job->plan.component[component].start;
    return &c->picks;
}

static const uint8_t *words_row(struct work *w, int component, int64_t row)
{
    struct words *c = &w->words[component];
    if (c->row[row & 1] != row) {
        c->row[row & 1] = row;
        const struct gather g = {picks_of_row(w, component, row), c->held[row & 1], .sample_bytes = 2};
        w->job->kernels->gather(&g, 0, divide_up(c->count, 32) * 32);
    }
    return c->held[row & 1];
}

/* A word for each pixel of picture row y. */
static const struct picks *interpolated_row(struct work *w, int component, int64_t y)
{
    const struct plan *plan = &w->job->plan;
    struct words *c = &w->words[component];
    const int64_t down = c->source->plane->down, across = plan->component[component].across;
    struct resample r = {.near = words_row(w, component, y / down), .factor = across};
    /* How far this row is from the centre of its chroma row, in eighths of that. */
    const int offset = (2 * (y % down) + 1 - down) * 4 / down;
    const int64_t far = y / down + (offset < 0 ? -1 : 1);
    if (offset && far >= plan->top / down && far <= (plan->top + plan->height - 1) / down) {
        r.far = words_row(w, component, far);
        r.eighths = abs(offset);
        r.result = c->blended;
        w->job->kernels->blend(&r, 0, c->count);
        r.near = r.result;
    }
    /* What lies beyond the visible edge may be junk, so the edge is repeated over it. */
    uint8_t *left = (uint8_t *)r.near + 2 * (plan->left / across), *right = (uint8_t *)r.near + 2 * c->count;
    memcpy(left - 2, left, 2);
    memcpy(right, right - 2, 2);
    r.result = c->widened;
    w->job->kernels->widen(&r, 0, c->count);
    c->widened_picks.source = c->widened + 2 * plan->left;
    return &c->widened_picks;
}

void convert_pixels(struct work *w)
{
    const struct job *job = w->job;
    const struct plan *plan = &job->plan;
    const struct kernels *k = job->kernels;
    struct pixels p = {.channels = plan->channels, .to_rgb = &plan->to_rgb, .ahead = &w->ahead};
    for (int64_t row = job->first; row < job->last; row++) {
        const int64_t y = plan->top + row;
        uint8_t *out = image_row(&job->image[0], row);
        look_ahead(w, y, 1);
        for (int i = 0; i < plan->channels; i++)
            if (plan->component[i].plane >= 0)
                p.component[i] = plan->component[i].across > 1
                                     ? interpolated_row(w, i, y)
                                     : picks_of_row(w, i, y / w->words[i].source->plane->down);
        p.rgb = plan->channel_bytes == 4 ? w->deep_row : out;
        (plan->channel_bytes == 1 ? k->pixels_to_rgb8 : k->pixels_to_rgb16)(&p, 0, plan->width);
        if (plan->channel_bytes == 4)
            k->words_to_floats(&(struct resample){.near = p.rgb, .result = out}, 0, plan->width * p.channels);
    }
}

void gather_samples(struct work *w)
{
    const struct job *job = w->job;
    const struct plan *plan = &job->plan;
    for (int plane = 0; plane < plan->planes; plane++) {
        const int64_t down = plan->plane[plane].down, first = plan->top / down;
        for (int64_t row = first; row < divide_up(plan->top + plan->height, down); row++)
            for (int i = 0; i < 3; i++)
                if (plan->component[i].plane == plane) {
                    const struct gather g = {picks_of_row(w, i, row), image_row(&job->image[i], row - first),
                                             plan->channel_bytes, plan->component[i].shift};
                    job->kernels->gather(&g, 0, w->words[i].count);
                }
    }
}
