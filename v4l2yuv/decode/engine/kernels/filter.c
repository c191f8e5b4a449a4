/* See filter.h. Positions are whole numbers, in fractions of a pixel, so that edges are exact. */
#include "filter.h"

#include <stdlib.h>

/* The source pixels of one target pixel: those at both ends have weights of their own. */
struct footprint {
    int first, last;
    int64_t first_weight, last_weight;
};

static struct footprint footprint_of(const struct scaling *s, int pixel)
{
    const int64_t count = s->source.count, length = s->length, at = s->skipped + smaller(larger(pixel, 0), s->target.count - 1);
    if (s->is_linear) {
        /* From the centre of the first pixel, held between that and the centre of the last. */
        const int64_t position = smaller(larger((2 * at + 1) * count - length, 0), 2 * length * (count - 1));
        const int64_t before = position / (2 * length), past = position % (2 * length);
        return (struct footprint){before, before + (past > 0), 2 * length - past, past};
    }
    const int64_t start = at * count, end = start + count, first = start / length, last = (end - 1) / length;
    return (struct footprint){first, last, smaller((first + 1) * length, end) - start, first < last ? end - last * length : 0};
}

static bool is_axis(struct axis a)
{
    return within(a.count, 1, 65536) && within(a.factor, 1, 4) && a.factor != 3 && within(a.start, 0, 65536);
}

struct table make_filter(const struct scaling *s)
{
    const struct axis source = s->source, target = s->target;
    if (!is_axis(source) || !is_axis(target) || !within(s->length, 1, INT64_C(1) << 32) ||
            !within(s->skipped, 0, s->length - target.count))
        return (struct table){0};
    const int shift = source.factor / 2, results = divide_up(target.start % target.factor + target.count, target.factor);
    struct footprint *const footprints = malloc(results * target.factor * sizeof *footprints);
    int64_t taps = 1;
    for (int i = 0; footprints && i < results * target.factor; i++) {
        footprints[i] = footprint_of(s, i - target.start % target.factor);
        const int first = footprints[i & -target.factor].first;
        taps = larger(taps, ((source.start + footprints[i].last) >> shift) - ((source.start + first) >> shift) + 1);
    }
    const int64_t numbers = 1 + results * (1 + taps), end = divide_up(source.start + source.count, source.factor);
    const double unit = 1 / ((s->is_linear ? 2.0 * s->length : source.count) * target.factor);
    double *const table = footprints ? calloc(numbers, sizeof *table) : NULL;
    for (int result = 0; table && result < results; result++) {
        const struct footprint *f = footprints + result * target.factor;
        const int64_t first = smaller((source.start + f->first) >> shift, end - taps);
        double *const entry = table + 1 + result * (1 + taps);
        table[0] = taps, entry[0] = first;
        for (int i = 0; i < target.factor; i++, f++)
            for (int pixel = f->first; pixel <= f->last; pixel++)
                entry[1 + ((source.start + pixel) >> shift) - first] +=
                    unit * (pixel == f->first ? f->first_weight : pixel == f->last ? f->last_weight : s->length);
    }
    free(footprints);
    return (struct table){table, numbers * sizeof *table};
}
