/* The kernels that resample: the two passes of scaling, and the interpolation of chroma. */
#include "filter.h"
#include "runtime.h"

/* A filter's table (filter.h), with its sizes worked out. */
struct filter {
    const double *entries;
    int64_t taps, count;
};

static struct filter filter_of(struct table table)
{
    const double *numbers = table.data;
    const int64_t taps = (int64_t)numbers[0];
    return (struct filter){numbers + 1, taps, (table.size / (int64_t)sizeof *numbers - 1) / (1 + taps)};
}

/* For an input of so many samples. */
static const char *check_filter(struct table table, int64_t samples)
{
    const double *numbers = table.data;
    REQUIRE(table.size >= 8 && numbers[0] >= 1 && numbers[0] <= smaller(samples, MAX_COUNT));
    const struct filter f = filter_of(table);
    bool is_inside = f.count > 0;
    for (const double *first = f.entries; first < f.entries + f.count * (1 + f.taps); first += 1 + f.taps)
        is_inside &= *first >= 0 && *first <= samples - f.taps;
    REQUIRE(is_inside);
    return NULL;
}

/* The first sample of a result, followed by its weights. Results past the table's end repeat its last. */
static const double *entry_of(struct filter f, int64_t result) { return f.entries + smaller(result, f.count - 1) * (1 + f.taps); }

/* Weights with 16 bits of fraction. Rounding their running sum leaves them adding up to one. */
INLINE void to_fixed_point(uint16_t *gains, const double *weights, int64_t taps)
{
    double sum = 0;
    for (int32_t tap = 0, before = 0; tap < taps; tap++) {
        sum += weights[tap];
        const int32_t rounded = sum > 0 ? (int32_t)((sum < 1 ? sum : 1) * 65536 + 0.5) : 0;
        gains[tap] = smaller(rounded - before, 65535);
        before = rounded;
    }
}

/* filter_vertical: each row is a weighted sum of rows. Elements are samples of `size` bytes. Bytes take at most
 * MAX_ROWS taps. 16-bit samples take any number, ROWS_AT_ONCE at a time, so that few rows need be held. */
SHARED(struct vertical_arguments { int64_t size; });
SHARED(enum filter_limits { ROWS_AT_ONCE = 16 });

static const char *check_vertical(const struct job *job, const struct call *c)
{
    const struct vertical_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, 2) && reaches(job, c, 0, 0, c->count * a->size) && makes(c, 0, 1, c->count * a->size));
    REQUIRE_CHECK(check_filter(table_of(job, c), job->tables[c->inputs[0].row_map].size / 4));
    REQUIRE(a->size == 2 || filter_of(table_of(job, c)).taps <= MAX_ROWS);
    return NULL;
}

/* Its scratch holds the filter's sizes, and then a row of partial sums. */
static int64_t vertical_scratch_bytes(const struct job *job, const struct call *c)
{
    return LINE + (filter_of(table_of(job, c)).taps > ROWS_AT_ONCE ? c->count * sizeof(float) : 0);
}

static void measure_filter(struct runtime *r, struct state *s)
{
    *(struct filter *)s->scratch = filter_of(table_of(r->job, s->call));
}

static void filter_vertical(struct batch *b, size_t from, size_t to)
{
    const struct vertical_arguments *a = arguments_of(b->call);
    const struct filter f = *(const struct filter *)b->state->scratch;
    const double *weights = entry_of(f, b->number) + 1;
    const int64_t first = (int32_t)weights[-1];
    if (a->size == 1) {
        uint16_t gains[MAX_ROWS];
        to_fixed_point(gains, weights, f.taps);
        pull_rows(b, 0, first, f.taps);
        b->level->rows->weighted_sum_u8(&(struct weighted_sum_u8){b->in, b->out[0], gains, f.taps, 128 + f.taps / 2}, from, to);
        return;
    }
    uint8_t *const carry = b->state->scratch + LINE;
    for (int64_t done = 0; done < f.taps; done += ROWS_AT_ONCE) {
        float gains[ROWS_AT_ONCE];
        pull_rows(b, 0, first + done, smaller(f.taps - done, ROWS_AT_ONCE));
        for (int i = 0; i < b->rows; i++)
            gains[i] = weights[done + i];
        struct weighted_sum sum = {b->in, b->out[0], done ? carry : NULL, gains, 0.5f, 0, 65535, b->rows, 0, U16, U16};
        if (done + ROWS_AT_ONCE < f.taps)
            sum.out = carry, sum.out_type = F32, sum.low = -__builtin_inff(), sum.high = __builtin_inff();
        b->level->rows->weighted_sum(&sum, from, to);
        release_rows(b);
    }
}

REGISTER_KERNEL(filter_vertical, vertical_arguments, check_vertical, filter_vertical, BY_GRANULES, .window_step = GRANULE,
                .pulls_rows = true, .scratch_bytes = vertical_scratch_bytes, .prepare = measure_filter)

/* filter_horizontal: each sample is a weighted sum of samples of its row. A batch is the LANE / size rows that
 * fill a lane once they are transposed. The input has `width` pixels of interleaved `channels`. The result has
 * one channel after the other, and its samples are the elements. */
SHARED(struct horizontal_arguments { int64_t size, channels, width; });

static const char *check_horizontal(const struct job *job, const struct call *c)
{
    const struct horizontal_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, 2) && within(a->channels, 1, 4) && c->count % a->channels == 0 && c->input_count == 1);
    REQUIRE(reads(job, c, 0, LANE / a->size, a->width * a->channels * a->size) && makes(c, 0, LANE / a->size, c->count * a->size));
    return check_filter(table_of(job, c), a->width);
}

/* Its scratch holds this, and then the arrays that `row` points to: firsts, gains and transposed columns. */
struct horizontal {
    struct filter_horizontal row;
    int64_t first_column, end_column;
};

static int64_t coefficient_bytes(const struct job *job, const struct call *c)
{
    const struct horizontal_arguments *a = arguments_of(c);
    return 2 * LINE + round_up(c->count, GRANULE) * (sizeof(int32_t) + filter_of(table_of(job, c)).taps * 2 * a->size);
}

static int64_t horizontal_scratch_bytes(const struct job *job, const struct call *c)
{
    const struct horizontal_arguments *a = arguments_of(c);
    return coefficient_bytes(job, c) + LANE * a->width * a->channels;
}

static void make_coefficients(struct runtime *r, struct state *s)
{
    const struct horizontal_arguments *a = arguments_of(s->call);
    const struct filter f = filter_of(table_of(r->job, s->call));
    const int64_t count = s->call->count, width = count / a->channels, padded = round_up(count, GRANULE);
    const int64_t gain_bytes = f.taps * 2 * a->size;
    int32_t *firsts = (int32_t *)(s->scratch + 2 * LINE), least = INT32_MAX, most = 0;
    uint8_t *gains = (uint8_t *)(firsts + padded);
    for (int64_t x = 0; x < width; x++) {
        const double *entry = entry_of(f, x);
        const int32_t first = (int32_t)entry[0] * a->channels;
        least = smaller(least, first), most = larger(most, first);
        for (int channel = 0; channel < a->channels; channel++)
            firsts[channel * width + x] = first + channel;
        if (a->size == 1)
            to_fixed_point((uint16_t *)gains + x * f.taps, entry + 1, f.taps);
        for (int64_t tap = 0; tap < f.taps && a->size == 2; tap++)
            ((float *)gains)[x * f.taps + tap] = entry[1 + tap];
    }
    for (int channel = 1; channel < a->channels; channel++)
        memcpy(gains + channel * width * gain_bytes, gains, width * gain_bytes);
    memset(gains + count * gain_bytes, 0, (padded - count) * gain_bytes);
    for (int64_t x = count; x < padded; x++)
        firsts[x] = least;
    const uint8_t *columns = s->scratch + coefficient_bytes(r->job, s->call);
    *(struct horizontal *)s->scratch =
        (struct horizontal){{columns, NULL, 0, firsts, gains, a->size, f.taps, a->channels}, least, most + f.taps * a->channels};
}

static void filter_horizontal(struct batch *b, size_t from, size_t to)
{
    struct horizontal *h = (struct horizontal *)b->state->scratch;
    const struct transpose columns = {b->in, (uint8_t *)h->row.columns, LANE, b->rows, h->row.size};
    b->level->rows->transpose(&columns, h->first_column, h->end_column);
    h->row.out = b->out[0], h->row.stride = b->stride[0];
    b->level->rows->filter_horizontal(&h->row, from, to);
}

REGISTER_KERNEL(filter_horizontal, horizontal_arguments, check_horizontal, filter_horizontal, LOOSELY,
                .scratch_bytes = horizontal_scratch_bytes, .prepare = make_coefficients)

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
