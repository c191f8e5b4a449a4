/* The steps that add and weigh samples. */
#include "work.h"

static const char *check_pool(const struct job *job, const struct step *s)
{
    const struct pooling *k = &s->pool;
    REQUIRE(within(k->in_size, 1, 2) && within(k->out_size, 1, 2) && within(k->pair, 0, 2));
    REQUIRE(within(k->in_down, 0, 15) && within(k->down, 0, 15) && within(k->up, 0, 15 * (k->out_size - 1)));
    REQUIRE(within(k->top, 0, k->out_size == 1 ? 0xff : 0xffff) && within(k->mask, 0, 0xffff));
    const int64_t rows = rows_read(job, s, s->count * k->in_size * (k->pair ? 2 : 1));
    REQUIRE((rows == 1 || rows == 2 || rows == 4) && makes(s, 0, 1, s->count * k->out_size));
    return NULL;
}

static void pool(struct call *c, size_t from, size_t to)
{
    c->work->kernels->rows->pool(&(struct pool){c->in, c->out[0], c->rows, c->step->pool}, from, to);
}

/* The table has a gain for each row: once, or `by_batch`. */
static const char *check_blend(const struct job *job, const struct step *s)
{
    const int64_t rows = rows_read(job, s, s->count);
    REQUIRE(rows && s->table_bytes == 2 * rows * (s->blend.by_batch ? s->batches : 1) && makes(s, 0, 1, s->count));
    return NULL;
}

static void blend(struct call *c, size_t from, size_t to)
{
    const uint16_t *gains = (const uint16_t *)c->state->table + (c->step->blend.by_batch ? c->batch * c->rows : 0);
    c->work->kernels->rows->blend(&(struct blend){c->in, c->out[0], gains, c->rows, c->step->blend.bias}, from, to);
}

static const char *check_tint(const struct job *job, const struct step *s)
{
    const struct tinting *k = &s->tint;
    REQUIRE(within(k->in_size, 1, 2) && within(k->up, 0, 15) && within(k->top, 0, 255) && within(k->bias, 0, INT16_MAX));
    for (int i = 0; i < 3; i++)
        REQUIRE(within(k->gain[i], -INT16_MAX, INT16_MAX));
    REQUIRE(rows_read(job, s, s->count * k->in_size) == 3 && makes(s, 0, 1, s->count));
    return NULL;
}

static void tint(struct call *c, size_t from, size_t to)
{
    c->work->kernels->rows->tint(&(struct tint){c->in, c->out[0], c->step->tint}, from, to);
}

/* Its table is floats. More rows than MIX_ROWS are summed a few at a time, so that few need be held. */
struct mixing {
    float bias, low, high, gain[];
};
enum { MIX_ROWS = 16 };

static int64_t mixed_rows(const struct step *s) { return s->inputs * s->input[0].taps; }
static int64_t carry_bytes(const struct step *s) { return mixed_rows(s) > MIX_ROWS ? 4 * s->count : 0; }

static const char *check_mix(const struct job *job, const struct step *s)
{
    REQUIRE(within(s->mix.in_type, BYTES, FLOATS) && within(s->mix.out_type, BYTES, HALVES));
    REQUIRE(within(s->mix.up, 0, s->mix.out_type == WORDS ? 15 : 0));
    const int64_t rows = rows_read(job, s, s->count * type_size(s->mix.in_type));
    REQUIRE(rows && (s->inputs == 1 || rows == s->inputs) && makes(s, 0, 1, s->count * type_size(s->mix.out_type)));
    REQUIRE(s->table_bytes == 4 * (3 + rows * (s->mix.by_batch ? s->batches : 1)));
    const struct mixing *m = table_of(job, s);
    REQUIRE(s->mix.out_type >= FLOATS || (m->low >= 0 && m->low <= m->high && m->high <= (s->mix.out_type ? 65535 : 255)));
    return NULL;
}

static void mix(struct call *c, size_t from, size_t to)
{
    const struct step *s = c->step;
    const struct mixing *table = c->state->table;
    const int64_t rows = mixed_rows(s);
    const float *gains = table->gain + (s->mix.by_batch ? c->batch * rows : 0);
    for (int64_t done = 0; done < rows; done += MIX_ROWS) {
        for (int i = 0; i < s->inputs; i++)
            pull(c, i, done, smaller(s->input[i].taps - done, MIX_ROWS));
        struct mix m = {c->in, c->out[0], done ? c->state->own : NULL, gains + done, table->bias, table->low, table->high,
                        c->rows, s->mix.up, s->mix.in_type, s->mix.out_type};
        if (done + MIX_ROWS < rows)
            m.out = c->state->own, m.out_type = FLOATS, m.low = -__builtin_inff(), m.high = __builtin_inff();
        c->work->kernels->rows->mix(&m, from, to);
        let_go(c);
    }
}

/* The table has `first`, then the gains. */
static const char *check_across(const struct job *job, const struct step *s)
{
    const int64_t size = s->across.size, taps = s->across.taps, padded = round_up(s->count, GRAIN);
    REQUIRE(within(size, 1, 2) && taps > 0 && within(s->across.spacing, 1, 4) && s->across.columns > 0);
    REQUIRE(s->inputs == 1 && reads(job, s, 0, LANE / size, s->across.columns * size));
    REQUIRE(makes(s, 0, LANE / size, s->count * size) && s->table_bytes == padded * (4 + taps * 2 * size));
    const int32_t *first = table_of(job, s);
    int32_t least = 0, most = 0;
    for (int64_t x = 0; x < padded; x++) {
        least = first[x] < least ? first[x] : least;
        most = first[x] > most ? first[x] : most;
    }
    REQUIRE(!least && most + (taps - 1) * s->across.spacing < s->across.columns);
    return NULL;
}

static int64_t column_bytes(const struct step *s) { return LANE * s->across.columns; }

static void across(struct call *c, size_t from, size_t to)
{
    const struct step *s = c->step;
    const struct row_kernels *k = c->work->kernels->rows;
    const int32_t *first = c->state->table;
    k->turn(&(struct turn){c->in, c->state->own, LANE, c->rows, s->across.size}, 0, s->across.columns);
    k->across(&(struct across){c->state->own, c->out[0], c->stride[0], first, first + round_up(s->count, GRAIN),
                               s->across.size, s->across.taps, s->across.spacing}, from, to);
}

/* The table has a byte of eighths for each batch. */
static const char *check_nudge(const struct job *job, const struct step *s)
{
    REQUIRE(reads(job, s, 0, 2, 2 * s->count) && makes(s, 0, 1, 2 * s->count) && s->table_bytes == s->batches);
    return NULL;
}

static void nudge(struct call *c, size_t from, size_t to)
{
    const uint8_t *eighths = c->state->table;
    c->work->kernels->nudge(&(struct resample){c->in[0], c->in[1], c->out[0], eighths[c->batch], 0}, from, to);
}

static const char *check_widen(const struct job *job, const struct step *s)
{
    REQUIRE((s->widen.factor == 2 || s->widen.factor == 4) && reads(job, s, 0, 1, 2 * s->count));
    REQUIRE(makes(s, 0, 1, 2 * s->count * s->widen.factor));
    return NULL;
}

static void widen(struct call *c, size_t from, size_t to)
{
    c->work->kernels->widen(&(struct resample){c->in[0], NULL, c->out[0], 0, c->step->widen.factor}, from, to);
}

static const char *check_demosaic(const struct job *job, const struct step *s)
{
    const int64_t size = s->mosaic.size, channels = s->mosaic.channels;
    REQUIRE(within(size, 1, 2) && within(channels, 3, 4) && within(s->mosaic.top, 0, size == 1 ? 0xff : 0xffff));
    REQUIRE(within(s->mosaic.red_row, 0, 1) && within(s->mosaic.red_column, 0, 1));
    REQUIRE(s->mosaic.red_channel == 0 || s->mosaic.red_channel == 2);
    REQUIRE(reads(job, s, 0, 3, s->count * size) && makes(s, 0, 1, s->count * size * channels));
    return NULL;
}

/* A column beyond an edge is the one as far inside it, which has the same colours. */
static void demosaic(struct call *c, size_t from, size_t to)
{
    const struct step *s = c->step;
    const int is_blue = c->batch % 2 != s->mosaic.red_row, last = s->count - 1;
    const struct mosaic m = {c->in, c->out[0], s->mosaic.size, s->mosaic.channels, s->mosaic.top,
                             s->mosaic.red_channel ^ 2 * is_blue, s->mosaic.red_column ^ is_blue};
    c->work->kernels->rows->demosaic(&m, from, to);
    if (!from)
        demosaic_pixel(&m, last > 0, 0, last > 0);
    if (last && (int64_t)to > last)
        demosaic_pixel(&m, last - 1, last, last - 1);
}

const struct step_kind sum_steps[] = {
    [POOL - POOL] = {.check = check_pool, .run = pool, .writes = BY_GRAINS},
    [BLEND - POOL] = {.check = check_blend, .run = blend, .writes = BY_GRAINS},
    [TINT - POOL] = {.check = check_tint, .run = tint, .writes = BY_GRAINS},
    [MIX - POOL] = {.check = check_mix, .run = mix, .writes = BY_GRAINS, .pulls = true, .own_bytes = carry_bytes},
    [ACROSS - POOL] = {.check = check_across, .run = across, .writes = LOOSELY, .own_bytes = column_bytes},
    [NUDGE - POOL] = {.check = check_nudge, .run = nudge},
    [WIDEN - POOL] = {.check = check_widen, .run = widen},
    [DEMOSAIC - POOL] = {.check = check_demosaic, .run = demosaic, .writes = BY_GRAINS},
};
