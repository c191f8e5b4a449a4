/* The kernels that resample: the two passes of scaling, and the interpolation of chroma. */
#include "runtime.h"

/* A table that quantise_filter() made, with room for so many results. `least` and `most` are the range of `firsts`. */
struct coefficients {
    const int32_t *firsts;
    const uint8_t *gains;
    int64_t taps;
    int32_t least, most;
};

static struct coefficients coefficients_of(struct table table, int64_t size, int64_t room)
{
    const int32_t *firsts = table.data;
    struct coefficients k = {firsts, NULL, (table.size / room - 4) / (2 * size), INT32_MAX, 0};
    for (int64_t x = 0; x < room && k.taps > 0; x++) {
        k.least = firsts[x] < k.least ? firsts[x] : k.least;
        k.most = firsts[x] > k.most ? firsts[x] : k.most;
    }
    k.gains = k.taps > 0 ? (const uint8_t *)(firsts + room) : NULL;
    return k;
}

/* filter_vertical: each row is a weighted sum of rows. Elements are samples of `size` bytes. Bytes take at most
 * MAX_ROWS taps. 16-bit samples take any number, ROWS_AT_ONCE at a time, so that few rows need be held. */
SHARED(struct vertical_arguments { int64_t size; });
SHARED(enum filter_limits { ROWS_AT_ONCE = 16 });

static const char *check_vertical(const struct job *job, const struct call *c)
{
    const struct vertical_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, 2) && reaches(job, c, 0, 0, c->count * a->size) && makes(c, 0, 1, c->count * a->size));
    REQUIRE(within(coefficients_of(table_of(job, c), a->size, c->batches).taps, 1, a->size == 1 ? MAX_ROWS : MAX_COUNT));
    return NULL;
}

/* Its scratch holds its struct coefficients, and then a row of partial sums. */
static int64_t vertical_scratch_bytes(const struct job *job, const struct call *c) { return LINE + c->count * sizeof(float); }

static void prepare_vertical(struct runtime *r, struct state *s)
{
    const struct vertical_arguments *a = arguments_of(s->call);
    *(struct coefficients *)s->scratch = coefficients_of(table_of(r->job, s->call), a->size, s->call->batches);
}

static void filter_vertical(struct batch *b, size_t from, size_t to)
{
    const struct vertical_arguments *a = arguments_of(b->call);
    const struct coefficients k = *(const struct coefficients *)b->state->scratch;
    const void *gains = k.gains + b->number * k.taps * 2 * a->size;
    uint8_t *const carry = b->state->scratch + LINE;
    if (a->size == 1) {
        pull_rows(b, 0, k.firsts[b->number], k.taps);
        b->level->rows->weighted_sum_u8(&(struct weighted_sum_u8){b->in, b->out[0], gains, k.taps, 128 + k.taps / 2}, from, to);
        release_rows(b);
    }
    for (int64_t done = 0; done < k.taps && a->size == 2; done += ROWS_AT_ONCE) {
        pull_rows(b, 0, k.firsts[b->number] + done, smaller(k.taps - done, ROWS_AT_ONCE));
        struct weighted_sum sum = {b->in, b->out[0], done ? carry : NULL, (const float *)gains + done, 0.5f, 0, 65535,
                                   b->rows, 0, U16, U16};
        if (done + ROWS_AT_ONCE < k.taps)
            sum.out = carry, sum.out_type = F32, sum.low = -__builtin_inff(), sum.high = __builtin_inff();
        b->level->rows->weighted_sum(&sum, from, to);
        release_rows(b);
    }
}

REGISTER_KERNEL(filter_vertical, vertical_arguments, check_vertical, filter_vertical, BY_GRANULES, .window_step = GRANULE,
                .pulls_rows = true, .scratch_bytes = vertical_scratch_bytes, .prepare = prepare_vertical)

/* filter_horizontal: each sample is a weighted sum of samples of its row. A batch is the LANE / size rows that
 * fill a lane once they are transposed. The input has `width` pixels of interleaved `channels`. The result has
 * one channel after the other, and its samples are the elements. */
SHARED(struct horizontal_arguments { int64_t size, channels, width; });

static const char *check_horizontal(const struct job *job, const struct call *c)
{
    const struct horizontal_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, 2) && within(a->channels, 1, 4) && c->input_count == 1);
    REQUIRE(reads(job, c, 0, LANE / a->size, a->width * a->channels * a->size) && makes(c, 0, LANE / a->size, c->count * a->size));
    const struct coefficients k = coefficients_of(table_of(job, c), a->size, round_up(c->count, GRANULE));
    REQUIRE(within(k.taps, 1, MAX_COUNT) && k.least >= 0 && k.most + (k.taps - 1) * a->channels < a->width * a->channels);
    return NULL;
}

/* Its scratch holds its struct coefficients, and then the transposed columns. */
static int64_t horizontal_scratch_bytes(const struct job *job, const struct call *c)
{
    const struct horizontal_arguments *a = arguments_of(c);
    return LINE + LANE * a->width * a->channels;
}

static void prepare_horizontal(struct runtime *r, struct state *s)
{
    const struct horizontal_arguments *a = arguments_of(s->call);
    *(struct coefficients *)s->scratch = coefficients_of(table_of(r->job, s->call), a->size, round_up(s->call->count, GRANULE));
}

static void filter_horizontal(struct batch *b, size_t from, size_t to)
{
    const struct horizontal_arguments *a = arguments_of(b->call);
    const struct coefficients *k = (const struct coefficients *)b->state->scratch;
    uint8_t *const columns = b->state->scratch + LINE;
    const struct filter_horizontal row = {columns, b->out[0], b->stride[0], k->firsts, k->gains, a->size, k->taps, a->channels};
    const int64_t last_column = k->most + (k->taps - 1) * a->channels;
    b->level->rows->transpose(&(struct transpose){b->in, columns, LANE, b->rows, a->size}, k->least, last_column + 1);
    b->level->rows->filter_horizontal(&row, from, to);
}

REGISTER_KERNEL(filter_horizontal, horizontal_arguments, check_horizontal, filter_horizontal, LOOSELY,
                .scratch_bytes = horizontal_scratch_bytes, .prepare = prepare_horizontal)

/* interpolate_rows: see struct row_pair. Elements are words, and the table has a byte of eighths for each row. */
static const char *check_interpolate_rows(const struct job *job, const struct call *c)
{
    REQUIRE(reads(job, c, 0, 2, 2 * c->count) && makes(c, 0, 1, 2 * c->count) && table_of(job, c).size == c->batches);
    return NULL;
}

static void interpolate_rows(struct batch *b, size_t from, size_t to)
{
    const uint8_t *eighths = b->state->table;
    b->level->interpolate_rows(&(struct row_pair){b->in[0], b->in[1], b->out[0], eighths[b->number], 0}, from, to);
}

REGISTER_KERNEL(interpolate_rows, none, check_interpolate_rows, interpolate_rows)

/* interpolate_columns: see struct row_pair. Elements are the input's words. */
SHARED(struct interpolation_arguments { int64_t factor; });

static const char *check_interpolate_columns(const struct job *job, const struct call *c)
{
    const struct interpolation_arguments *a = arguments_of(c);
    REQUIRE((a->factor == 2 || a->factor == 4) && reads(job, c, 0, 1, 2 * c->count) && makes(c, 0, 1, 2 * c->count * a->factor));
    return NULL;
}

static void interpolate_columns(struct batch *b, size_t from, size_t to)
{
    const struct interpolation_arguments *a = arguments_of(b->call);
    b->level->interpolate_columns(&(struct row_pair){b->in[0], NULL, b->out[0], 0, a->factor}, from, to);
}

REGISTER_KERNEL(interpolate_columns, interpolation_arguments, check_interpolate_columns, interpolate_columns)
