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

static int64_t row_count(const struct call *c) { return c->batches * c->outputs[0].rows; }

static const char *check_vertical(const struct job *job, const struct call *c)
{
    const struct vertical_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, 2) && reaches(job, c, 0, 0, c->count * a->size) &&
            makes(c, 0, c->outputs[0].rows, c->count * a->size));
    REQUIRE(within(coefficients_of(table_of(job, c), a->size, row_count(c)).taps, 1, a->size == 1 ? MAX_ROWS : MAX_COUNT));
    return NULL;
}

/* Its scratch holds its struct coefficients, and then a row of partial sums. */
static int64_t vertical_scratch_bytes(const struct job *job, const struct call *c) { return LINE + c->count * sizeof(float); }

static void prepare_vertical(struct runtime *r, struct state *s)
{
    const struct vertical_arguments *a = arguments_of(s->call);
    *(struct coefficients *)s->scratch = coefficients_of(table_of(r->job, s->call), a->size, row_count(s->call));
}

static void sum_words(struct batch *b, const struct coefficients *k, int64_t row, uint8_t *out, size_t from, size_t to)
{
    uint8_t *const carry = b->state->scratch + LINE;
    for (int64_t done = 0; done < k->taps; done += ROWS_AT_ONCE) {
        pull_rows(b, 0, k->firsts[row] + done, smaller(k->taps - done, ROWS_AT_ONCE));
        const float *const gains = (const float *)k->gains + row * k->taps + done;
        struct weighted_sum sum = {b->in, out, done ? carry : NULL, gains, 0.5f, 0, 65535, b->rows, 0, U16, U16};
        if (done + ROWS_AT_ONCE < k->taps)
            sum.out = carry, sum.out_type = F32, sum.low = -__builtin_inff(), sum.high = __builtin_inff();
        b->level->rows->weighted_sum(&sum, from, to);
        release_rows(b);
    }
}

/* Pulls the rows for result `row`, and for as many more before `end` as need no others made. Returns their count. */
INLINE int pull_for_results(struct batch *b, const struct coefficients *k, int64_t row, int64_t end)
{
    const struct table row_map = b->runtime->job->tables[b->call->inputs[0].row_map];
    const struct ready_rows ready = pull_rows(b, 0, k->firsts[row], k->taps);
    int results = 1;
    for (; row + results < end && (results + 1) * k->taps <= MAX_ROWS; results++)
        for (int64_t tap = 0; tap < k->taps; tap++) {
            const uint8_t *const found = ready_row(ready, mapped_row(row_map, k->firsts[row + results] + tap));
            if (!found)
                return results;
            b->in[results * k->taps + tap] = found;
        }
    return results;
}

static void filter_vertical(struct batch *b, size_t from, size_t to)
{
    const struct vertical_arguments *a = arguments_of(b->call);
    const struct coefficients k = *(const struct coefficients *)b->state->scratch;
    const int64_t first = b->number * b->call->outputs[0].rows, end = first + b->call->outputs[0].rows;
    for (int64_t row = first; row < end && a->size == 2; row++)
        sum_words(b, &k, row, b->out[0] + (row - first) * b->stride[0], from, to);
    for (int64_t row = first, results; row < end && a->size == 1; row += results) {
        results = pull_for_results(b, &k, row, end);
        const struct weighted_sum_u8 sum = {b->in, b->out[0] + (row - first) * b->stride[0],
                                            (const uint16_t *)k.gains + row * k.taps, k.taps, 128 + k.taps / 2, results, b->stride[0]};
        b->level->rows->weighted_sum_u8(&sum, from, to);
        release_rows(b);
    }
}

REGISTER_KERNEL(filter_vertical, vertical_arguments, check_vertical, filter_vertical, BY_GRANULES, .window_step = GRANULE,
                .pulls_rows = true, .scratch_bytes = vertical_scratch_bytes, .prepare = prepare_vertical)

/* filter_horizontal: each sample is a weighted sum of samples of its row. The input has `width` pixels that lie
 * `pitch` samples apart, each with so many `channels` that lie `spacing` apart. The result has one channel after the
 * other, each filled up to a multiple of GRANULE, and one channel's samples are the elements.
 *
 * A few taps of bytes that lie close together are gathered from each row. For any other filter the rows are
 * transposed, which is why a batch is the LANE / size rows that then fill a lane. */
SHARED(struct horizontal_arguments { int64_t size, channels, spacing, pitch, width; });

static int64_t result_room(const struct call *c) { return round_up(c->count, GRANULE); }

/* The samples from the start of the first pixel to the end of so many. */
static int64_t samples_of(const struct horizontal_arguments *a, int64_t pixels)
{
    return (pixels - 1) * a->pitch + (a->channels - 1) * a->spacing + 1;
}

static const char *check_horizontal(const struct job *job, const struct call *c)
{
    const struct horizontal_arguments *a = arguments_of(c);
    REQUIRE(within(a->size, 1, 2) && within(a->channels, 1, 4) && within(a->spacing, 1, 4) && within(a->pitch, 1, 4) &&
            a->width > 0);
    REQUIRE(c->input_count == 1 && reads(job, c, 0, LANE / a->size, samples_of(a, a->width) * a->size));
    REQUIRE(makes(c, 0, LANE / a->size, a->channels * result_room(c) * a->size));
    const struct coefficients k = coefficients_of(table_of(job, c), a->size, result_room(c));
    REQUIRE(within(k.taps, 1, MAX_COUNT) && k.least >= 0 && k.most + k.taps <= a->width);
    return NULL;
}

/* The start of the kernel's scratch. The rest has the arrays of `gathering`, or if that has no `pairs` the transposed
 * columns. */
struct horizontal_state {
    struct coefficients k;
    struct gathering_filter gathering;
    _Alignas(LINE) uint8_t rest[];
};

static int64_t horizontal_scratch_bytes(const struct job *job, const struct call *c)
{
    const struct horizontal_arguments *a = arguments_of(c);
    const int64_t gathering = result_room(c) * (3 * MAX_GATHERED_PAIRS * sizeof(uint16_t) + sizeof(int32_t));
    return sizeof(struct horizontal_state) + larger(LANE * samples_of(a, a->width), gathering);
}

/* Fills in the arrays of a struct gathering_filter, and returns its span. `firsts` that fall give one beyond any limit. */
INLINE int64_t arrange_for_gathering(uint16_t *restrict pairs, int32_t *restrict bases, struct coefficients k, int taps,
                                     int pitch, int64_t room, int64_t words)
{
    const uint16_t *const gains = (const uint16_t *)k.gains;
    uint32_t farthest = 0;
    for (int64_t start = 0; start < room; start += words) {
        const int32_t base = *bases++ = k.firsts[start] * pitch;
        for (int64_t x = start; x < start + words; x++) {
            const uint32_t distance = k.firsts[x] * pitch - base;
            farthest = distance > farthest ? distance : farthest;
            /* An odd last tap is taken twice, the second time with no gain. */
            for (int tap = 0; tap < taps; tap += 2) {
                const bool is_pair = tap + 1 < taps;
                pairs[3 * tap / 2 * room + x] = (distance + tap * pitch) * 0x101 + (is_pair * pitch << 8);
                pairs[(3 * tap / 2 + 1) * room + x] = gains[x * taps + tap];
                pairs[(3 * tap / 2 + 2) * room + x] = is_pair ? gains[x * taps + tap + 1] : 0;
            }
        }
    }
    return farthest + (taps - 1) * (int64_t)pitch + 1;
}

static void prepare_horizontal(struct runtime *r, struct state *s)
{
    const struct horizontal_arguments *a = arguments_of(s->call);
    struct horizontal_state *h = (struct horizontal_state *)s->scratch;
    const int64_t room = result_room(s->call), words = r->job->level->gathered_words;
    const struct coefficients k = h->k = coefficients_of(table_of(r->job, s->call), a->size, room);
    h->gathering.pairs = NULL;
    if (a->size != 1 || k.taps > 2 * MAX_GATHERED_PAIRS)
        return;
    uint16_t *const pairs = (uint16_t *)h->rest;
    int32_t *const bases = (int32_t *)(pairs + 3 * MAX_GATHERED_PAIRS * room);
    const int64_t span = k.taps == 1   ? arrange_for_gathering(pairs, bases, k, 1, a->pitch, room, words)
                         : k.taps == 2 ? arrange_for_gathering(pairs, bases, k, 2, a->pitch, room, words)
                                       : arrange_for_gathering(pairs, bases, k, k.taps, a->pitch, room, words);
    uint16_t all_gains = k.taps == 1 ? UINT16_MAX : 0;
    for (int64_t x = 0; x < room && k.taps == 1; x++)
        all_gains &= ((const uint16_t *)k.gains)[x];
    if (span <= 8 * words)
        h->gathering = (struct gathering_filter){.bases = bases, .pairs = pairs, .room = room, .taps = k.taps, .span = span,
                                                 .only_picks = all_gains == UINT16_MAX};
}

static void filter_horizontal(struct batch *b, size_t from, size_t to)
{
    const struct horizontal_arguments *a = arguments_of(b->call);
    struct horizontal_state *h = (struct horizontal_state *)b->state->scratch;
    const int64_t first = h->k.least * a->pitch, end = samples_of(a, h->k.most + h->k.taps);
    if (!h->gathering.pairs)
        b->level->rows->transpose(&(struct transpose){b->in, h->rest, LANE, b->rows, a->size}, first, end);
    for (int64_t channel = 0; channel < a->channels; channel++) {
        uint8_t *const out = b->out[0] + channel * result_room(b->call) * a->size;
        if (h->gathering.pairs) {
            struct gathering_filter rows = h->gathering;
            rows.in = b->in, rows.offset = channel * a->spacing, rows.out = out, rows.stride = b->stride[0];
            b->level->filter_rows(&rows, from, to);
        } else {
            const struct filter_horizontal rows = {h->rest + LANE * channel * a->spacing, out, b->stride[0],
                                                   h->k.firsts, h->k.gains, a->size, h->k.taps, a->pitch};
            b->level->rows->filter_horizontal(&rows, from, to);
        }
    }
    /* Rows that are read abreast, a little of each at a time, are too many for the CPU to foresee. */
    prefetch_input(b, 0, (b->number + 1) * b->rows, b->rows, first * a->size, end * a->size);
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
