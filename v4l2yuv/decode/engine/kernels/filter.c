/* See filter.h. Positions are whole numbers, in fractions of a pixel, so that edges are exact. */
#include "filter.h"

#include <stdlib.h>
#include <string.h>

/* The pixels of one target pixel, counted in the whole extent: those at both ends have weights of their own. */
struct footprint {
    int first, last;
    int64_t first_weight, last_weight;
};

/* A position that moves on in equal steps, as whole `pixels` and so many `parts` of a `unit`. It saves dividing. */
struct position {
    int64_t pixels, parts, step_pixels, step_parts, unit;
};

/* It starts at `parts`, which may be up to a unit below 0. */
INLINE struct position position_at(int64_t parts, int64_t step, int64_t unit)
{
    return (struct position){(parts + unit) / unit - 1, (parts + unit) % unit, step / unit, step % unit, unit};
}

INLINE void advance(struct position *p)
{
    const bool carries = p->parts + p->step_parts >= p->unit;
    p->pixels += p->step_pixels + carries;
    p->parts += p->step_parts - (carries ? p->unit : 0);
}

/* "linear" follows each pixel's centre, from that of the first source pixel. "area" follows its edges. */
INLINE struct position first_position(const struct scaling *s)
{
    return s->is_linear ? position_at((2 * s->skipped + 1) * s->extent - s->length, 2 * s->extent, 2 * s->length)
                        : position_at(s->skipped * s->extent, s->extent, s->length);
}

static void find_footprints(struct footprint *f, const struct scaling *s)
{
    struct position p = first_position(s);
    for (const struct footprint *end = f + s->target.count; f < end; f++) {
        const int64_t first = p.pixels, parts = p.parts;
        advance(&p);
        if (s->is_linear)
            *f = (struct footprint){first, first + (parts > 0), p.unit - parts, parts};
        else
            *f = (struct footprint){first, p.pixels - !p.parts, smaller(p.unit - parts, s->extent), p.parts ? p.parts : p.unit};
    }
}

/* The source's sample for a pixel of the extent. */
INLINE int64_t sample_of(const struct scaling *s, int64_t pixel)
{
    return (s->source.start + smaller(larger(pixel - s->lead, 0), s->source.count - 1)) >> s->source.factor / 2;
}

static bool is_axis(struct axis a)
{
    return within(a.count, 1, 65536) && within(a.factor, 1, 4) && a.factor != 3 && within(a.start, 0, 65536);
}

static struct table any_filter(const struct scaling s)
{
    const int factor = s.target.factor, before = s.target.start % factor,
        results = divide_up(before + s.target.count, factor);
    struct footprint *const footprints = malloc(results * factor * sizeof *footprints);
    if (!footprints)
        return (struct table){0};
    /* The first and the last pixel stand in for those that their samples lack. */
    find_footprints(footprints + before, &s);
    for (int i = 0; i < before; i++)
        footprints[i] = footprints[before];
    for (int i = before + s.target.count; i < results * factor; i++)
        footprints[i] = footprints[i - 1];
    int64_t taps = 1;
    for (const struct footprint *f = footprints; f < footprints + results * factor; f += factor)
        taps = larger(taps, sample_of(&s, f[factor - 1].last) - sample_of(&s, f->first) + 1);
    const int64_t numbers = 1 + results * (1 + taps), end = divide_up(s.source.start + s.source.count, s.source.factor);
    const double unit = 1 / ((s.is_linear ? 2.0 * s.length : s.extent) * factor);
    double *const table = numbers < INT32_MAX / 8 ? calloc(numbers, sizeof *table) : NULL;
    for (int result = 0; table && result < results; result++) {
        const struct footprint *f = footprints + result * factor;
        const int64_t first = smaller(sample_of(&s, f->first), end - taps);
        double *const entry = table + 1 + result * (1 + taps);
        table[0] = taps, entry[0] = first;
        for (int i = 0; i < factor; i++, f++) {
            entry[1 + sample_of(&s, f->first) - first] += unit * f->first_weight;
            for (int pixel = f->first + 1; pixel <= f->last; pixel++)
                entry[1 + sample_of(&s, pixel) - first] += unit * (pixel == f->last ? f->last_weight : s.length);
        }
    }
    free(footprints);
    return (struct table){table, table ? numbers * sizeof *table : 0};
}

/* The same for "linear" to a sample for every pixel, which takes a third of the time. It has one tap or two. */
static struct table linear_filter(const struct scaling s)
{
    const int64_t count = s.target.count, last = sample_of(&s, s.lead + s.source.count);
    double *const table = malloc((1 + 3 * count) * sizeof *table);
    struct position p = first_position(&s);
    const double unit = 1.0 / p.unit;
    bool has_two_taps = false;
    for (int64_t x = 0; table && x < count; x++, advance(&p)) {
        const int64_t before = sample_of(&s, p.pixels);
        const bool is_between = p.parts && sample_of(&s, p.pixels + 1) != before;
        const double near = unit * (p.unit - p.parts), far = unit * p.parts, own = is_between ? near : near + far;
        double *const entry = table + 1 + 3 * x;
        entry[0] = before, entry[1] = own, entry[2] = is_between ? far : 0;
        has_two_taps |= is_between;
    }
    if (!table)
        return (struct table){0};
    table[0] = 1 + has_two_taps;
    /* A second tap may not lie past the source's end. */
    for (double *entry = table + 3 * count - 2; has_two_taps && entry[0] == last; entry -= 3)
        entry[0] = last - 1, entry[2] = entry[1], entry[1] = 0;
    for (int64_t x = 0; !has_two_taps && x < count; x++)
        memmove(table + 1 + 2 * x, table + 1 + 3 * x, 2 * sizeof *table);
    return (struct table){table, (1 + (2 + has_two_taps) * count) * sizeof *table};
}

struct table make_filter(const struct scaling *s)
{
    if (!is_axis(s->source) || !is_axis(s->target) || !within(s->length, 1, INT64_C(1) << 32) ||
            !within(s->skipped, 0, s->length - s->target.count) || !within(s->extent, 1, 65536) ||
                !within(s->lead, 0, 65536))
        return (struct table){0};
    return s->is_linear && s->target.factor == 1 ? linear_filter(*s) : any_filter(*s);
}

/* Not a number gives 0. */
INLINE int32_t truncated(double value, double most)
{
    value = value > 0 ? value : 0;
    return (int32_t)(value < most ? value : most);
}

INLINE void quantise(int32_t *restrict firsts, const double *entries, int64_t count, int64_t room, int64_t size,
                     int64_t taps)
{
    void *const gains = firsts + room;
    for (int64_t x = 0; x < room; x++) {
        const double *entry = entries + smaller(x, count - 1) * (1 + taps);
        double sum = 0;
        firsts[x] = truncated(entry[0], MAX_COUNT);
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
}

struct table quantise_filter(struct table filter, int64_t size, int64_t room)
{
    const double *numbers = filter.data;
    const int64_t taps = filter.size >= 8 ? truncated(numbers[0], MAX_COUNT) : 0, count = (filter.size / 8 - 1) / (1 + taps);
    if (!taps || !within(size, 1, 2) || !within(room, 1, 2 * MAX_COUNT))
        return (struct table){0};
    const int64_t bytes = room * (4 + taps * 2 * size);
    int32_t *const firsts = bytes < INT32_MAX ? count ? malloc(bytes) : calloc(bytes, 1) : NULL;
    if (firsts && count)
        size == 1 && taps == 2 ? quantise(firsts, numbers + 1, count, room, 1, 2)
            : quantise(firsts, numbers + 1, count, room, size, taps);
    return (struct table){firsts, bytes};
}
