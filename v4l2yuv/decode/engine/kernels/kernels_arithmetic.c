/* The kernels of the per-sample steps (PerSampleStep in ../../pipeline/steps.py), and those that sum neighbours. */
#include "portable.h"
#include "runtime.h"

/* The arguments of every per-sample kernel. Its elements are samples, and it gets one row of each input. Codes
 * are right-aligned. `out_shift` is 0 unless the step says that its kernel `can_shift` results up. */
SHARED(struct sample_arguments { int64_t in_type, in_bits, out_type, out_bits, out_shift; });

/* The check of a per-sample kernel with so many inputs, and a table of so many bytes. */
static const char *check_samples(const struct job *job, const struct call *c, int64_t inputs, int64_t table_size)
{
    const struct sample_arguments *a = arguments_of(c);
    REQUIRE(within(a->in_type, U8, F32) && within(a->in_bits, 1, 8 * type_size(a->in_type)));
    REQUIRE(within(a->out_type, U8, I8) && within(a->out_bits, 1, 8 * type_size(a->out_type)));
    REQUIRE(within(a->out_shift, 0, a->out_type == U16 ? 15 : 0));
    REQUIRE(table_of(job, c).size == table_size);
    REQUIRE(inputs && rows_read(job, c, c->count * type_size(a->in_type)) == inputs);
    REQUIRE(makes(c, 0, 1, c->count * type_size(a->out_type)));
    return NULL;
}

/* look_up: each code's entry in a table of uint16_t. A new per-sample kernel can start as a copy of this one. */
static const char *check_look_up(const struct job *job, const struct call *c)
{
    const struct sample_arguments *a = arguments_of(c);
    REQUIRE(a->in_type <= U16 && a->out_type <= U16 && within(a->in_bits, 1, 16));
    return check_samples(job, c, 1, sizeof(uint16_t) << a->in_bits);
}

static void look_up(struct batch *b, size_t from, size_t to)
{
    const struct sample_arguments a = *(const struct sample_arguments *)arguments_of(b->call);
    const uint16_t *entries = b->state->table;
    const uint8_t *in = b->in[0];
    uint8_t *out = b->out[0];
    const unsigned mask = (1 << a.in_bits) - 1;
    for (size_t x = from; x < to; x++)
        put_code(out, x, type_size(a.out_type), entries[code_at(in, x, type_size(a.in_type)) & mask]);
}

/* A loop that can start at any element has a window step of 1, and so does only a crop's columns. */
REGISTER_KERNEL(look_up, sample_arguments, check_look_up, look_up, .window_step = 1)

/* rgb_to_luma and rgb_to_chroma: one row of a colour matrix in fixed point. See weighted_sum_u8 and
 * rgb_to_chroma in rows.h. */
SHARED(struct fixed_weights { int32_t gains[3], bias; });

static const char *check_rgb_to_luma(const struct job *job, const struct call *c)
{
    const struct sample_arguments *a = arguments_of(c);
    REQUIRE(a->in_type == U8 && a->out_type == U8);
    return check_samples(job, c, 3, sizeof(struct fixed_weights));
}

static void rgb_to_luma(struct batch *b, size_t from, size_t to)
{
    const struct fixed_weights *w = b->state->table;
    const uint16_t gains[3] = {w->gains[0], w->gains[1], w->gains[2]};
    b->level->rows->weighted_sum_u8(&(struct weighted_sum_u8){b->in, b->out[0], gains, 3, w->bias, 1, 0}, from, to);
}

static const char *check_rgb_to_chroma(const struct job *job, const struct call *c)
{
    const struct sample_arguments *a = arguments_of(c);
    const struct fixed_weights *w = table_of(job, c).data;
    REQUIRE_CHECK(check_samples(job, c, 3, sizeof *w));
    REQUIRE(a->in_type <= U16 && a->in_bits <= 15 && a->out_type == U8 && within(w->bias, 0, INT16_MAX));
    for (int i = 0; i < 3; i++)
        REQUIRE(within(w->gains[i], -INT16_MAX, INT16_MAX));
    return NULL;
}

static void rgb_to_chroma(struct batch *b, size_t from, size_t to)
{
    const struct sample_arguments *a = arguments_of(b->call);
    const struct fixed_weights *w = b->state->table;
    const struct rgb_to_chroma row = {b->in, b->out[0], type_size(a->in_type), 15 - a->in_bits, (1 << a->out_bits) - 1,
                                      w->bias, {w->gains[0], w->gains[1], w->gains[2]}};
    b->level->rows->rgb_to_chroma(&row, from, to);
}

REGISTER_KERNEL(rgb_to_luma, sample_arguments, check_rgb_to_luma, rgb_to_luma, BY_GRANULES, .window_step = GRANULE)
REGISTER_KERNEL(rgb_to_chroma, sample_arguments, check_rgb_to_chroma, rgb_to_chroma, BY_GRANULES, .window_step = GRANULE)

/* weighted_sum: see rows.h. The table has a gain for each input. */
static const char *check_weighted_sum(const struct job *job, const struct call *c)
{
    const struct sample_arguments *a = arguments_of(c);
    const struct weights *w = table_of(job, c).data;
    REQUIRE_CHECK(check_samples(job, c, smaller(c->input_count, 4), sizeof *w));
    REQUIRE(within(a->out_type, F32, F16) ||
            (w->low >= 0 && w->low <= w->high && w->high <= (a->out_type == U16 ? 65535 : 255)));
    return NULL;
}

static void weighted_sum(struct batch *b, size_t from, size_t to)
{
    const struct sample_arguments *a = arguments_of(b->call);
    const struct weights *w = b->state->table;
    const struct weighted_sum row = {b->in, b->out[0], NULL, w->gains, w->bias, w->low, w->high,
                                     b->rows, a->out_shift, a->in_type, a->out_type};
    b->level->rows->weighted_sum(&row, from, to);
}

REGISTER_KERNEL(weighted_sum, sample_arguments, check_weighted_sum, weighted_sum, BY_GRANULES, .window_step = GRANULE)

/* box_sum: see rows.h. */
static const char *check_box_sum(const struct job *job, const struct call *c)
{
    const struct box_sum_arguments *a = arguments_of(c);
    REQUIRE(within(a->in_size, 1, 2) && within(a->out_size, 1, 2) && within(a->pair_channels, 0, 2));
    REQUIRE(within(a->in_shift, 0, 15) && within(a->drop_bits, 0, 15) && within(a->out_shift, 0, 15 * (a->out_size - 1)));
    REQUIRE(within(a->max_code, 0, a->out_size == 1 ? 0xff : 0xffff) && within(a->mask, 0, 0xffff));
    const int64_t rows = rows_read(job, c, c->count * a->in_size * (a->pair_channels ? 2 : 1));
    REQUIRE((rows == 1 || rows == 2 || rows == 4) && makes(c, 0, 1, c->count * a->out_size));
    return NULL;
}

static void box_sum(struct batch *b, size_t from, size_t to)
{
    const struct box_sum_arguments *a = arguments_of(b->call);
    b->level->rows->box_sum(&(struct box_sum){b->in, b->out[0], b->rows, *a}, from, to);
}

REGISTER_KERNEL(box_sum, box_sum_arguments, check_box_sum, box_sum, BY_GRANULES, .window_step = GRANULE)

/* halve_chroma: see rows.h. It fuses two calls of box_sum and one of interleave, from 4:4:4 to NV12. */
static const char *check_halve_chroma(const struct job *job, const struct call *c)
{
    REQUIRE(rows_read(job, c, 2 * c->count) == 4 && makes(c, 0, 1, 2 * c->count));
    return NULL;
}

static void halve_chroma(struct batch *b, size_t from, size_t to)
{
    b->level->rows->halve_chroma(&(struct interleave){b->in, b->out, 2, 1}, from, to);
}

REGISTER_KERNEL(halve_chroma, none, check_halve_chroma, halve_chroma, BY_GRANULES)

/* demosaic: see rows.h. Red lies at (red_column, red_row) of a 2x2 cell, and goes to channel `red_channel`. */
SHARED(struct demosaic_arguments { int64_t size, channels, max_code, red_row, red_column, red_channel; });

static const char *check_demosaic(const struct job *job, const struct call *c)
{
    const struct demosaic_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, 2) && within(a->channels, 3, 4) && within(a->max_code, 0, a->size == 1 ? 0xff : 0xffff));
    REQUIRE(within(a->red_row, 0, 1) && within(a->red_column, 0, 1) && (a->red_channel == 0 || a->red_channel == 2));
    REQUIRE(reads(job, c, 0, 3, c->count * a->size) && makes(c, 0, 1, c->count * a->size * a->channels));
    return NULL;
}

static void demosaic(struct batch *b, size_t from, size_t to)
{
    const struct demosaic_arguments *a = arguments_of(b->call);
    const int is_blue = b->number % 2 != a->red_row, last = b->call->count - 1;
    const struct demosaic row = {b->in, b->out[0], a->size, a->channels, a->max_code,
                                 a->red_channel ^ 2 * is_blue, a->red_column ^ is_blue};
    b->level->rows->demosaic(&row, from, to);
    /* A column beyond an edge is the one as far inside it, which has the same colours. */
    if (!from)
        demosaic_pixel(&row, last > 0, 0, last > 0);
    if (last && (int64_t)to > last)
        demosaic_pixel(&row, last - 1, last, last - 1);
}

REGISTER_KERNEL(demosaic, demosaic_arguments, check_demosaic, demosaic, BY_GRANULES, .window_step = GRANULE)
