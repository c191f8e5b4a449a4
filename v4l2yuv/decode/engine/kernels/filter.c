/* See filter.h. Positions are whole numbers, in fractions of a pixel, so that edges are exact. */
#include "filter.h"

#include <stdlib.h>
#include <string.h>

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
    return (struct table){table, table ? numbers * sizeof *table : 0};
}

/* Not a number gives 0. */
static int32_t truncated(double value, double most) { return (int32_t)(value > 0 ? value < most ? value : most : 0); }

struct table quantise_filter(struct table filter, int size, int channels, int count, int room)
{
    const double *numbers = filter.data;
    const int64_t taps = filter.size >= 8 ? truncated(numbers[0], MAX_COUNT) : 0, entries = (filter.size / 8 - 1) / (1 + taps);
    if (!taps || !within(size, 1, 2) || !within(channels, 1, 4) || !within(count, 1, room / channels))
        return (struct table){0};
    const int64_t gain_bytes = taps * 2 * size, bytes = room * (4 + gain_bytes);
    int32_t *const firsts = bytes < INT32_MAX ? calloc(bytes, 1) : NULL;
    if (!firsts || !entries)
        return (struct table){firsts, bytes};
    uint8_t *const gains = (uint8_t *)(firsts + room);
    for (int64_t x = 0; x < count; x++) {
        const double *entry = numbers + 1 + smaller(x, entries - 1) * (1 + taps);
        double sum = 0;
        firsts[x] = truncated(entry[0], MAX_COUNT) * channels;
        for (int64_t tap = 0; tap < taps && size == 2; tap++)
            ((float *)gains)[x * taps + tap] = entry[1 + tap];
        /* Rounding the running sum leaves the gains adding up to one. */
        for (int64_t tap = 0, before = 0; tap < taps && size == 1; tap++) {
            sum += entry[1 + tap];
            const int32_t rounded = truncated(sum * 65536 + 0.5, 65536);
            ((uint16_t *)gains)[x * taps + tap] = smaller(rounded - before, 65535);
            before = rounded;
        }
    }
    /* Each further channel has the same gains, one sample on. */
    for (int64_t x = count; x < room; x++)
        firsts[x] = x < count * channels ? firsts[x - count] + 1 : firsts[0];
    for (int channel = 1; channel < channels; channel++)
        memcpy(gains + channel * count * gain_bytes, gains, count * gain_bytes);
    return (struct table){firsts, bytes};
}
