/* Walks 8-bit pixel pairs, which the colour kernels read and write as they are stored. */
#include "work.h"

static struct pairs pairs_of(const struct work *w)
{
    const struct plan *plan = &w->job->plan;
    return (struct pairs){.channels = plan->channels, .pairing = plan->pairing, .swapped = plan->swapped,
                          .to_rgb = &plan->to_rgb, .to_yuv = &plan->to_yuv, .ahead = &w->ahead};
}

static uint8_t *luma_of_pairs(struct work *w, int64_t y)
{
    const struct plan *plan = &w->job->plan;
    return (uint8_t *)linear_row(w, &w->source[0], y) + plan->left * (plan->planes == 1 ? 2 : 1);
}

static void find_chroma(struct work *w, struct pairs *p, int64_t row)
{
    const struct plan *plan = &w->job->plan;
    for (int i = 1; i < plan->planes; i++)
        p->chroma[plan->pairing == PLANAR && (i - 1) != plan->swapped] =
            (uint8_t *)linear_row(w, &w->source[i], row) + plan->left / (plan->planes - 1);
}

void convert_pairs(struct work *w)
{
    const struct job *job = w->job;
    const struct plan *plan = &job->plan;
    const int64_t down = plan->plane[plan->planes - 1].down;
    struct pairs p = pairs_of(w);
    for (int64_t row = job->first; row < job->last; row += p.rows) {
        const int64_t y = plan->top + row;
        p.rows = down == 2 && y % 2 == 0 && row + 1 < job->last ? 2 : 1;
        look_ahead(w, y, p.rows);
        for (int i = 0; i < p.rows; i++) {
            p.luma[i] = luma_of_pairs(w, y + i);
            p.rgb[i] = image_row(&job->image[0], row + i);
        }
        find_chroma(w, &p, y / down);
        (plan->task == RGB_TO_PAIRS ? job->kernels->rgb_to_pairs : job->kernels->pairs_to_rgb)(&p, 0, plan->width);
    }
}

/* Points `to` at a chroma row, doubled and with its edges repeated. */
static void double_row(struct work *w, int64_t row, uint8_t *to[2])
{
    const int64_t width = w->job->plan.width, end = width + width % 2;
    memcpy(to, w->doubled[row & 1], sizeof *w->doubled);
    if (w->doubled_row[row & 1] == row)
        return;
    w->doubled_row[row & 1] = row;
    struct doubled d = {pairs_of(w), {{to[0], to[1]}}};
    d.pairs.luma[0] = d.pairs.pairing > PLANAR ? luma_of_pairs(w, row) : NULL;
    d.pairs.luma[1] = w->split_luma;
    find_chroma(w, &d.pairs, row);
    w->job->kernels->split_pairs(&d, 0, width);
    for (int i = 0; i < 2; i++) {
        to[i][-1] = to[i][0];
        to[i][end] = to[i][end - 1];
    }
}

/* An odd row and the even one below it lie between the same two chroma rows, and are done together. */
void convert_linear_pairs(struct work *w)
{
    const struct job *job = w->job;
    const struct plan *plan = &job->plan;
    const int64_t down = plan->plane[plan->planes - 1].down;
    struct doubled d = {.pairs = pairs_of(w)};
    struct pairs *p = &d.pairs;
    for (int64_t row = job->first, done; row < job->last; row += done) {
        const int64_t y = plan->top + row, far = y / 2 + (y % 2 ? 1 : -1);
        p->rows = down == 2 && far >= plan->top / 2 && far <= (plan->top + plan->height - 1) / 2 ? 2 : 1;
        done = p->rows == 2 && y % 2 && row + 1 < job->last ? 2 : 1;
        look_ahead(w, y, done);
        for (int i = 0; i < p->rows; i++) {
            double_row(w, i ? far : y / down, d.doubled[i]);
            p->luma[i] = p->pairing > PLANAR ? w->split_luma : luma_of_pairs(w, y + (i < done ? i : 0));
            p->rgb[i] = i < done ? image_row(&job->image[0], row + i) : w->spare_row;
            /* The next strip of tiles is about to replace this row. */
            if (i + 1 < done && w->source[0].plane->tile_width && !holds(&w->source[0], y + 1))
                p->luma[0] = memcpy(w->split_luma, p->luma[0], plan->width);
        }
        job->kernels->doubled_to_rgb(&d, 0, plan->width);
    }
}
