/* The kernels that move samples within a row, and change none. */
#include "runtime.h"

/* add_margins: a rectangle of its input on a background. Elements are pixels of `size` bytes. With no input all is
 * background. */
SHARED(struct margin_arguments { int64_t size; });
SHARED(struct padding { struct placement placement; uint8_t background[MAX_GROUP]; });

static const char *check_add_margins(const struct job *job, const struct call *c)
{
    const struct margin_arguments *a = arguments_of(c);
    const struct padding *p = table_of(job, c).data;
    REQUIRE(table_of(job, c).size == sizeof *p && within(a->size, 1, MAX_GROUP) && makes(c, 0, 1, c->count * a->size));
    return check_placement(job, c, &p->placement, a->size);
}

static int64_t row_bytes(const struct job *job, const struct call *c) { return c->outputs[0].bytes; }

static void make_background_row(struct runtime *r, struct state *s)
{
    const struct margin_arguments *a = arguments_of(s->call);
    repeat_pixel(s->scratch, s->call->outputs[0].bytes, ((const struct padding *)s->table)->background, a->size);
}

static void add_margins(struct batch *b, size_t from, size_t to)
{
    const struct margin_arguments *a = arguments_of(b->call);
    const struct placement *p = &((const struct padding *)b->state->table)->placement;
    const int64_t start = p->left * a->size, end = start + p->width * a->size, bytes = to * a->size;
    if (!within(b->number - p->top, 0, p->height - 1)) {
        copy_bytes(b, b->out[0], b->state->scratch, bytes);
        return;
    }
    pull_rows(b, 0, b->number - p->top + p->source_top, 1);
    memcpy(b->out[0], b->state->scratch, start);
    copy_bytes(b, b->out[0] + start, b->in[0] + p->source_left * a->size, end - start);
    memcpy(b->out[0] + end, b->state->scratch, bytes - end);
}

REGISTER_KERNEL(add_margins, margin_arguments, check_add_margins, add_margins, .pulls_rows = true,
                .scratch_bytes = row_bytes, .prepare = make_background_row)

/* repeat_edges: a row with copies of its first and last element around it. Elements are those of the result. */
SHARED(struct edge_arguments { int64_t size, before, after; });

static const char *check_repeat_edges(const struct job *job, const struct call *c)
{
    const struct edge_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, 64) && a->before >= 0 && a->after >= 0 && a->before + a->after < c->count);
    REQUIRE(reads(job, c, 0, 1, (c->count - a->before - a->after) * a->size) && makes(c, 0, 1, c->count * a->size));
    return NULL;
}

static void repeat_edges(struct batch *b, size_t from, size_t to)
{
    const struct edge_arguments *a = arguments_of(b->call);
    const int64_t size = a->size, start = a->before * size, bytes = (to - a->before - a->after) * size;
    for (int64_t i = 0; i < a->before; i++)
        memcpy(b->out[0] + i * size, b->in[0], size);
    copy_bytes(b, b->out[0] + start, b->in[0], bytes);
    for (int64_t i = 0; i < a->after; i++)
        memcpy(b->out[0] + start + bytes + i * size, b->in[0] + bytes - size, size);
}

REGISTER_KERNEL(repeat_edges, edge_arguments, check_repeat_edges, repeat_edges)

/* bit_shuffle: see rows.h. Elements are groups of `size` bytes, and the table has their `lanes`. */
SHARED(struct bit_shuffle_arguments { int64_t size, lanes; });

static const struct shuffle_lane *next_lane(const struct shuffle_lane *lane) { return (const void *)&lane->term[lane->terms]; }

static const char *check_bit_shuffle(const struct job *job, const struct call *c)
{
    const struct bit_shuffle_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, MAX_GROUP) && makes(c, 0, 1, c->count * a->size));
    const struct shuffle_lane *lane = table_of(job, c).data;
    int64_t left = table_of(job, c).size;
    for (int64_t i = 0; i < a->lanes; i++, lane = next_lane(lane)) {
        REQUIRE((left -= sizeof *lane) >= 0 && within(lane->terms, 0, MAX_TERMS) && within(lane->shifts, 0, LEFT_AND_RIGHT));
        REQUIRE((left -= lane->terms * sizeof *lane->term) >= 0 && within(lane->offset, 0, larger(a->size - LANE, 0)));
        for (const struct shuffle_term *t = lane->term; t < lane->term + lane->terms; t++) {
            REQUIRE(within(t->input, 0, c->input_count - 1) && within(t->step, -MAX_GROUP, MAX_GROUP) &&
                    within(t->offset, -256, 256));
            const int64_t last = t->offset + (c->count - 1) * t->step;
            /* The last group may be part of one. */
            REQUIRE(reaches(job, c, t->input, smaller(t->offset, last) + REACH, larger(t->offset, last) - REACH));
        }
    }
    for (int i = 0; i < c->input_count; i++)
        REQUIRE(reads(job, c, i, 1, 0));
    return NULL;
}

static void bit_shuffle(struct batch *b, size_t from, size_t to)
{
    const struct bit_shuffle_arguments *a = arguments_of(b->call);
    struct bit_shuffle row = {b->in, b->out[0], b->state->table, a->size};
    for (int64_t i = 0; i < a->lanes; i++, row.lane = next_lane(row.lane))
        b->level->rows->bit_shuffle(&row, from, to);
}

REGISTER_KERNEL(bit_shuffle, bit_shuffle_arguments, check_bit_shuffle, bit_shuffle, .window_step = 1)

/* interleave and deinterleave: a row for each of so many channels, and one row with all. Elements are pixels. */
SHARED(struct interleave_arguments { int64_t channels, size; });

static const char *check_interleave(const struct job *job, const struct call *c)
{
    const struct interleave_arguments *a = arguments_of(c);
    REQUIRE(within(a->channels, 2, 4) && within(a->size, 1, 2));
    REQUIRE(rows_read(job, c, c->count * a->size) == a->channels && makes(c, 0, 1, c->count * a->channels * a->size));
    return NULL;
}

static const char *check_deinterleave(const struct job *job, const struct call *c)
{
    const struct interleave_arguments *a = arguments_of(c);
    REQUIRE(within(a->channels, 2, 4) && within(a->size, 1, a->channels == 2 ? 2 : 1));
    for (int i = 0; i < a->channels; i++)
        REQUIRE(reads(job, c, 0, 1, c->count * a->channels * a->size) && makes(c, i, 1, c->count * a->size));
    return NULL;
}

static void interleave(struct batch *b, size_t from, size_t to)
{
    const struct interleave_arguments *a = arguments_of(b->call);
    b->level->rows->interleave(&(struct interleave){b->in, b->out, a->channels, a->size}, from, to);
}

static void deinterleave(struct batch *b, size_t from, size_t to)
{
    const struct interleave_arguments *a = arguments_of(b->call);
    b->level->rows->deinterleave(&(struct interleave){b->in, b->out, a->channels, a->size}, from, to);
}

REGISTER_KERNEL(interleave, interleave_arguments, check_interleave, interleave, BY_GRANULES, .window_step = GRANULE)
REGISTER_KERNEL(deinterleave, interleave_arguments, check_deinterleave, deinterleave, BY_GRANULES, .window_step = GRANULE)

/* pack_yuyv and unpack_yuyv: see struct yuyv_rows. Elements are pairs of pixels. */
SHARED(struct yuyv_arguments { int64_t luma_first; });

static const char *check_pack_yuyv(const struct job *job, const struct call *c)
{
    REQUIRE(reads(job, c, 0, 1, 2 * c->count) && reads(job, c, 1, 1, c->count) && reads(job, c, 2, 1, c->count));
    REQUIRE(makes(c, 0, 1, 4 * c->count));
    return NULL;
}

static const char *check_unpack_yuyv(const struct job *job, const struct call *c)
{
    const int64_t rows = c->inputs[0].taps;
    REQUIRE(within(c->output_count, 2, 3) && within(rows, 1, 2) && reads(job, c, 0, rows, 4 * c->count));
    for (int i = 0; i < c->output_count; i++)
        REQUIRE(makes(c, i, i ? 1 : rows, c->count * (i && c->output_count == 3 ? 1 : 2)));
    return NULL;
}

static void repack_yuyv(struct batch *b, size_t from, size_t to)
{
    const struct call *c = b->call;
    const struct yuyv_arguments *a = arguments_of(c);
    const struct yuyv_rows rows = {b->in, b->out, b->stride[0], c->inputs[0].taps, c->output_count, a->luma_first};
    (b->state->kernel->check == check_pack_yuyv ? b->level->rows->pack_yuyv : b->level->rows->unpack_yuyv)(&rows, from, to);
}

REGISTER_KERNEL(pack_yuyv, yuyv_arguments, check_pack_yuyv, repack_yuyv, BY_GRANULES)
REGISTER_KERNEL(unpack_yuyv, yuyv_arguments, check_unpack_yuyv, repack_yuyv, .window_step = GRANULE)
