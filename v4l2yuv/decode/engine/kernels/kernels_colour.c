/* The kernels between YUV and RGB. gather_to_rgb reads any packing; the others are fused kernels for 8 bits. */
#include "runtime.h"

/* While a colour kernel computes, the cache fetches the next strips of tiles. Detiling by itself is too short to
 * hide a wait for memory; the CPU's own prefetcher keeps up with a linear plane. */
static struct prefetch next_tiles(const struct batch *b)
{
    struct prefetch prefetch = {.count = 0};
    for (int i = 0; i < b->runtime->tiled_count; i++) {
        struct state *s = b->runtime->tiled[i];
        const int64_t share = b->call->outputs[0].rows * s->plane.stride;
        for (int64_t x = 0; x < share && s->prefetch_bytes > 0 && prefetch.count < MAX_PREFETCHES; x += b->call->count) {
            const int64_t taken = smaller(smaller(b->call->count, share - x), s->prefetch_bytes);
            prefetch.address[prefetch.count++] = (uintptr_t)s->prefetch_at;
            s->prefetch_at += taken;
            s->prefetch_bytes -= taken;
        }
    }
    return prefetch;
}

/* The arguments of the kernels for 4:2:x, whose elements are pixels. See struct yuv42x. */
SHARED(struct yuv42x_arguments { int64_t channels, arrangement, swapped; });

static int plane_count(const struct yuv42x_arguments *a)
{
    return a->arrangement == PLANAR ? 3 : a->arrangement == SEMI_PLANAR ? 2 : 1;
}

/* The YUV side of such a call: its outputs if it `encodes`, and else its inputs. */
static const char *check_yuv42x(const struct job *job, const struct call *c, bool encodes)
{
    const struct yuv42x_arguments *a = arguments_of(c);
    const int64_t planes = plane_count(a), rows = c->inputs[0].taps, pairs = divide_up(c->count, 2);
    REQUIRE(within(a->arrangement, SEMI_PLANAR, PACKED_UYVY) && within(a->swapped, 0, 1) && within(a->channels, 3, 4));
    REQUIRE(c->input_count == (encodes ? 1 : planes) && within(rows, 1, planes == 1 ? 1 : 2));
    for (int i = 0; i < planes; i++) {
        const int64_t bytes = planes == 1 ? 4 * pairs : !i ? c->count : planes == 2 ? 2 * pairs : pairs;
        REQUIRE(encodes ? makes(c, i, i ? 1 : rows, bytes) : reads(job, c, i, i ? 1 : rows, bytes));
    }
    return NULL;
}

/* The RGB side, with the table that holds the matrix. */
static const char *check_rgb(const struct job *job, const struct call *c, int64_t channels, int64_t rows, bool encodes)
{
    const int64_t matrix_bytes = encodes ? sizeof(struct yuv_gains) : sizeof(struct rgb_gains);
    REQUIRE(within(channels, 3, 4) && table_of(job, c).size == matrix_bytes);
    REQUIRE(encodes ? reads(job, c, 0, rows, c->count * channels) : makes(c, 0, rows, c->count * channels));
    return NULL;
}

static struct yuv42x yuv42x_of(const struct batch *b, const struct prefetch *prefetch)
{
    const struct yuv42x_arguments *a = arguments_of(b->call);
    return (struct yuv42x){.rows = b->call->inputs[0].taps, .channels = a->channels, .arrangement = a->arrangement,
                           .swapped = a->swapped, .to_rgb = b->state->table, .to_yuv = b->state->table, .prefetch = prefetch};
}

static void point_at_inputs(struct yuv42x *yuv, const struct batch *b)
{
    for (int i = 0; i < b->rows; i++)
        *(i < yuv->rows ? &yuv->luma[i] : &yuv->chroma[i - yuv->rows]) = (uint8_t *)b->in[i];
}

/* yuv42x_to_rgb: with the nearest chroma. */
static const char *check_yuv42x_to_rgb(const struct job *job, const struct call *c)
{
    const struct yuv42x_arguments *a = arguments_of(c);
    REQUIRE_CHECK(check_yuv42x(job, c, false));
    return check_rgb(job, c, a->channels, c->inputs[0].taps, false);
}

static void yuv42x_to_rgb(struct batch *b, size_t from, size_t to)
{
    const struct prefetch prefetch = next_tiles(b);
    struct yuv42x yuv = yuv42x_of(b, &prefetch);
    point_at_inputs(&yuv, b);
    for (int i = 0; i < yuv.rows; i++)
        yuv.rgb[i] = b->out[0] + i * b->stride[0];
    b->level->yuv42x_to_rgb(&yuv, from, to);
}

REGISTER_KERNEL(yuv42x_to_rgb, yuv42x_arguments, check_yuv42x_to_rgb, yuv42x_to_rgb, .window_step = GRANULE)

/* rgb_to_yuv42x: each chroma sample is of the mean of its pixels. */
static const char *check_rgb_to_yuv42x(const struct job *job, const struct call *c)
{
    const struct yuv42x_arguments *a = arguments_of(c);
    REQUIRE_CHECK(check_yuv42x(job, c, true));
    return check_rgb(job, c, a->channels, c->inputs[0].taps, true);
}

static void rgb_to_yuv42x(struct batch *b, size_t from, size_t to)
{
    const struct prefetch nothing = {.count = 0};
    struct yuv42x yuv = yuv42x_of(b, &nothing);
    for (int i = 0; i < yuv.rows; i++) {
        yuv.rgb[i] = (uint8_t *)b->in[i];
        yuv.luma[i] = b->out[0] + i * b->stride[0];
    }
    for (int i = 1; i < plane_count(arguments_of(b->call)); i++)
        yuv.chroma[i - 1] = b->out[i];
    b->level->rgb_to_yuv42x(&yuv, from, to);
}

REGISTER_KERNEL(rgb_to_yuv42x, yuv42x_arguments, check_rgb_to_yuv42x, rgb_to_yuv42x)

/* rgb_to_yuv41x: see struct yuv41x. Its outputs are luma and chroma. */
SHARED(struct yuv41x_arguments { int64_t channels; });

static const char *check_rgb_to_yuv41x(const struct job *job, const struct call *c)
{
    const struct yuv41x_arguments *a = arguments_of(c);
    const int64_t rows = c->inputs[0].taps;
    REQUIRE((rows == 1 || rows == 4) && c->count % 4 == 0 && makes(c, 0, rows, c->count) && makes(c, 1, 1, c->count / 2));
    return check_rgb(job, c, a->channels, rows, true);
}

static void rgb_to_yuv41x(struct batch *b, size_t from, size_t to)
{
    const struct yuv41x_arguments *a = arguments_of(b->call);
    const struct yuv41x yuv = {b->in, b->out[0], b->out[1], b->stride[0], b->call->inputs[0].taps, a->channels,
                               b->state->table};
    b->level->rgb_to_yuv41x(&yuv, from, to);
}

REGISTER_KERNEL(rgb_to_yuv41x, yuv41x_arguments, check_rgb_to_yuv41x, rgb_to_yuv41x)

/* rgb_to_deep_yuv: see struct deep_yuv. Its outputs are luma, and chroma in one plane or two. */
SHARED(struct deep_yuv_arguments { int64_t channels, is_bgr, factor, shift; });

static const char *check_rgb_to_deep_yuv(const struct job *job, const struct call *c)
{
    const struct deep_yuv_arguments *a = arguments_of(c);
    const struct weights *w = table_of(job, c).data;
    const int64_t rows = c->inputs[0].taps;
    REQUIRE(within(a->channels, 3, 4) && within(a->factor, 1, 2) && c->count % a->factor == 0 && within(a->shift, 0, 15));
    REQUIRE(within(rows, 1, a->factor) && reads(job, c, 0, rows, c->count * a->channels) && makes(c, 0, rows, 2 * c->count));
    REQUIRE(within(c->output_count, 2, 3) && table_of(job, c).size == 3 * sizeof *w);
    for (int i = 1; i < c->output_count; i++)
        REQUIRE(makes(c, i, 1, 4 * c->count / a->factor / (c->output_count - 1)));
    for (int i = 0; i < 3; i++)
        REQUIRE(w[i].low == 0 && w[i].high >= 0 && w[i].high <= UINT16_MAX);
    return NULL;
}

static void rgb_to_deep_yuv(struct batch *b, size_t from, size_t to)
{
    const struct deep_yuv_arguments *a = arguments_of(b->call);
    const int rows = b->call->inputs[0].taps;
    const struct deep_yuv yuv = {{b->in[0], b->in[rows - 1]}, {b->out[0], b->out[0] + (rows - 1) * b->stride[0]},
                                 {b->out[1], b->call->output_count == 3 ? b->out[2] : NULL},
                                 rows, a->factor, a->channels, a->shift, a->is_bgr, b->state->table};
    b->level->rgb_to_deep_yuv(&yuv, from, to);
}

REGISTER_KERNEL(rgb_to_deep_yuv, deep_yuv_arguments, check_rgb_to_deep_yuv, rgb_to_deep_yuv)

/* double_chroma: see struct doubled_chroma. Its outputs are first and last chroma, and a packed row's luma.
 * The doubled rows get an edge on both sides, so they cannot be in the target. */
static const char *check_double_chroma(const struct job *job, const struct call *c)
{
    for (int i = 0; i < 3; i++)
        REQUIRE(c->inputs[0].taps == 1 && makes(c, i, 1, round_up(c->count, 2)) && c->outputs[i].target.memory < 0);
    return check_yuv42x(job, c, false);
}

static void double_chroma(struct batch *b, size_t from, size_t to)
{
    struct doubled_chroma d = {yuv42x_of(b, NULL), {{b->out[0], b->out[1]}}};
    point_at_inputs(&d.yuv, b);
    d.yuv.luma[1] = b->out[2];
    b->level->double_chroma(&d, from, to);
    for (int64_t i = 0, end = round_up(to, 2); i < 2; i++) {
        (b->out[i] + from)[-1] = b->out[i][from];
        b->out[i][end] = b->out[i][end - 1];
    }
}

REGISTER_KERNEL(double_chroma, yuv42x_arguments, check_double_chroma, double_chroma, .window_step = GRANULE)

/* yuv42x_linear_to_rgb: with interpolated chroma. Its inputs are luma, and first and last chroma, doubled. */
static const char *check_yuv42x_linear_to_rgb(const struct job *job, const struct call *c)
{
    const struct yuv42x_arguments *a = arguments_of(c);
    const int64_t rows = c->inputs[0].taps;
    for (int i = 0; i < 3; i++)
        REQUIRE(c->input_count == 3 && within(rows, 1, 2) && reads(job, c, i, rows, c->count));
    return check_rgb(job, c, a->channels, rows, false);
}

static void yuv42x_linear_to_rgb(struct batch *b, size_t from, size_t to)
{
    const struct prefetch prefetch = next_tiles(b);
    struct doubled_chroma d = {.yuv = yuv42x_of(b, &prefetch)};
    for (int i = 0, rows = d.yuv.rows; i < rows; i++) {
        d.yuv.luma[i] = (uint8_t *)b->in[i];
        d.yuv.rgb[i] = b->out[0] + i * b->stride[0];
        d.doubled[i][0] = (uint8_t *)b->in[rows + i];
        d.doubled[i][1] = (uint8_t *)b->in[2 * rows + i];
    }
    b->level->yuv42x_linear_to_rgb(&d, from, to);
}

REGISTER_KERNEL(yuv42x_linear_to_rgb, yuv42x_arguments, check_yuv42x_linear_to_rgb, yuv42x_linear_to_rgb,
                .window_step = GRANULE)

/* gather_to_rgb: pixels of 1, 3 or 4 channels of `size` bytes. Each input is a component, and has one repeat of
 * its struct gather in the table. */
SHARED(struct gather_arguments { int64_t channels, size; });
SHARED(struct gather_pattern { uint16_t step, mask, scale[8]; uint8_t index[16]; });
SHARED(struct gather_table { struct rgb_gains gains; struct gather_pattern patterns[COMPONENTS]; });

static const char *check_gather_to_rgb(const struct job *job, const struct call *c)
{
    const struct gather_arguments *a = arguments_of(c);
    const struct gather_table *table = table_of(job, c).data;
    REQUIRE(table_of(job, c).size == sizeof *table && within(a->size, 1, 2));
    REQUIRE((a->channels == 1 || within(a->channels, 3, 4)) && within(c->input_count, smaller(a->channels, 3), a->channels));
    for (int i = 0; i < c->input_count; i++) {
        const struct gather_pattern *pattern = &table->patterns[i];
        REQUIRE(within(pattern->step, 1, GATHER_MAX_PITCH) && reads(job, c, i, 1, (c->count - 1) / 8 * pattern->step));
        for (int j = 0; j < 16; j++)
            REQUIRE(pattern->index[j] < GATHER_MAX_PITCH);
    }
    REQUIRE(makes(c, 0, 1, c->count * a->channels * a->size));
    return NULL;
}

static int64_t gathers_bytes(const struct job *job, const struct call *c) { return c->input_count * sizeof(struct gather); }

static void expand_patterns(struct runtime *r, struct state *s)
{
    for (int n = 0; n < s->call->input_count; n++) {
        const struct gather_pattern *pattern = &((const struct gather_table *)s->table)->patterns[n];
        struct gather g = {.step = pattern->step, .mask = pattern->mask};
        for (int i = 0; i < 64; i++) {
            g.index[i] = pattern->index[i % 16] + i / 16 * g.step;
            g.scale[i / 2] = pattern->scale[i / 2 % 8];
            g.scaled |= g.scale[i / 2] != 1;
            g.span = larger(g.span, pattern->index[i % 16] + 1);
        }
        ((struct gather *)s->scratch)[n] = g;
    }
}

static void gather_to_rgb(struct batch *b, size_t from, size_t to)
{
    const struct gather_arguments *a = arguments_of(b->call);
    const struct prefetch prefetch = next_tiles(b);
    struct gather *gathers = (struct gather *)b->state->scratch;
    struct gathered_yuv row = {.rgb = b->out[0], .channels = a->channels, .to_rgb = b->state->table, .prefetch = &prefetch};
    for (int i = 0; i < b->rows; i++) {
        gathers[i].source = b->in[i];
        row.component[i] = &gathers[i];
    }
    (a->size == 1 ? b->level->gather_to_rgb8 : b->level->gather_to_rgb16)(&row, from, to);
}

REGISTER_KERNEL(gather_to_rgb, gather_arguments, check_gather_to_rgb, gather_to_rgb, .window_step = GRANULE,
                .scratch_bytes = gathers_bytes, .prepare = expand_patterns)

/* yuv444_to_rgb and rgb_to_yuv444: see struct yuv444. Elements are pixels. */
SHARED(struct yuv444_arguments { int64_t encodes, interleaved, channels, alpha, position[4]; });

static const char *check_yuv444(const struct job *job, const struct call *c)
{
    const struct yuv444_arguments *a = arguments_of(c);
    const int64_t planes = a->interleaved < 3 ? 4 - a->interleaved : 1;
    REQUIRE(within(a->interleaved, 1, 4) && (a->interleaved == 4 || !a->alpha));
    REQUIRE(c->input_count == (a->encodes ? 1 : planes) && c->output_count == (a->encodes ? planes : 1));
    for (int i = 0; i < 4; i++)
        REQUIRE(within(a->position[i], 0, a->interleaved == 4 ? 3 : 2));
    for (int i = 0; i < planes; i++) {
        const int64_t bytes = c->count * (i == planes - 1 ? a->interleaved : 1);
        REQUIRE(a->encodes ? makes(c, i, 1, bytes) : reads(job, c, i, 1, bytes));
    }
    return check_rgb(job, c, a->channels, 1, a->encodes);
}

static void yuv444(struct batch *b, size_t from, size_t to)
{
    const struct yuv444_arguments *a = arguments_of(b->call);
    struct yuv444 row = {{0}, a->encodes ? (uint8_t *)b->in[0] : b->out[0], a->interleaved, a->channels,
                         {a->position[0], a->position[1], a->position[2], a->position[3]}, a->alpha, b->state->table};
    for (int i = 0; i < (a->encodes ? b->call->output_count : b->call->input_count); i++)
        row.yuv[i] = a->encodes ? b->out[i] : (uint8_t *)b->in[i];
    (a->encodes ? b->level->rows->rgb_to_yuv444 : b->level->rows->yuv444_to_rgb)(&row, from, to);
}

REGISTER_KERNEL(yuv444_to_rgb, yuv444_arguments, check_yuv444, yuv444, BY_GRANULES, .window_step = GRANULE)
REGISTER_KERNEL(rgb_to_yuv444, yuv444_arguments, check_yuv444, yuv444, BY_GRANULES)
