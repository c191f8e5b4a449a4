/* The kernels that load the source's planes, and those that store into the target by themselves. */
#include "runtime.h"

/* Capture buffers are uncached on many boards, so there each row is copied once. On x86 they never are. */
#if defined(__x86_64__)
enum { ALWAYS_CACHED = true };
#else
enum { ALWAYS_CACHED = false };
#endif

/* load: a row of a linear plane. Elements are bytes. */
static const char *check_load(const struct job *job, const struct call *c)
{
    REQUIRE_CHECK(check_region(job, &c->region, false));
    REQUIRE(!c->input_count && c->output_count == 1 && makes(c, 0, 1, c->count));
    REQUIRE(c->region.bytes == c->count && c->region.rows == c->batches);
    return NULL;
}

/* Rows that have their SLACK within the memory need no copy. */
static void find_rows_in_place(struct runtime *r, struct state *s)
{
    const struct region *plane = &s->call->region;
    const struct memory *m = &r->job->memories[plane->memory];
    const int64_t stride = llabs(s->plane.stride), size = m->rows ? (m->rows - 1) * stride + m->size : m->size;
    if (!ALWAYS_CACHED || !stride)
        return;
    /* Counted from the lowest row, which of an array that runs backwards is its last. */
    const int64_t first = divide_up(larger(SLACK - plane->offset, 0), stride);
    const int64_t room = size - plane->offset - plane->bytes - SLACK, end = room < 0 ? 0 : room / stride + 1;
    s->in_place_first = s->plane.stride > 0 ? first : larger(m->rows - end, 0);
    s->in_place_end = smaller(plane->rows, s->plane.stride > 0 ? end : m->rows - first);
}

static void load(struct batch *b, size_t from, size_t to)
{
    copy_bytes(b, b->out[0] + from, b->state->plane.start + b->number * b->state->plane.stride + from, to - from);
}

REGISTER_KERNEL(load, none, check_load, load, .window_step = 1, .prepare = find_rows_in_place)

/* copy: a row as it is, for a target whose rows no other call can write. Elements are bytes. */
static const char *check_copy(const struct job *job, const struct call *c)
{
    REQUIRE(reads(job, c, 0, 1, c->count) && makes(c, 0, 1, c->count));
    return NULL;
}

static void copy(struct batch *b, size_t from, size_t to) { copy_bytes(b, b->out[0] + from, b->in[0] + from, to - from); }

REGISTER_KERNEL(copy, none, check_copy, copy)

/* crop: stores a rectangle of its input as an array of the rectangle's size. Elements are pixels of `size` bytes. */
SHARED(struct crop_arguments { int64_t size; });
SHARED(struct rectangle { int64_t left, top, width, height; });

static const char *check_crop(const struct job *job, const struct call *c)
{
    const struct crop_arguments *a = arguments_of(c);
    const struct rectangle *part = table_of(job, c).data;
    REQUIRE(table_of(job, c).size == sizeof *part && within(a->size, 1, 64) && reaches(job, c, 0, 0, c->count * a->size));
    REQUIRE(within(part->width, 1, c->count) && within(part->left, 0, c->count - part->width));
    REQUIRE(within(part->height, 1, c->batches) && within(part->top, 0, c->batches - part->height));
    REQUIRE_CHECK(check_region(job, &c->region, true));
    const struct memory *array = &job->memories[c->region.memory];
    REQUIRE(!c->output_count && !c->region.offset && array->rows == part->height && array->size == part->width * a->size);
    return NULL;
}

static void count_cropped_rows(struct runtime *r, struct state *s) { s->end_stored = ((const struct rectangle *)s->table)->height; }

static void crop(struct batch *b, size_t from, size_t to)
{
    const struct crop_arguments *a = arguments_of(b->call);
    const struct rectangle *part = b->state->table;
    const struct area *array = &b->state->plane;
    pull_rows(b, 0, part->top + b->number, 1);
    copy_bytes(b, array->start + b->number * array->stride, b->in[0] + part->left * a->size, part->width * a->size);
}

REGISTER_KERNEL(crop, crop_arguments, check_crop, crop, .pulls_rows = true, .prepare = count_cropped_rows)

static const char *check_tiles(const struct job *job, const struct call *c, bool writes)
{
    const struct region *p = &c->region;
    const struct tiling *t = &c->tiling;
    REQUIRE_CHECK(check_region(job, p, writes));
    REQUIRE(!job->memories[p->memory].rows && p->bytes == p->stride);
    REQUIRE(within(t->width, 1, 256) && within(t->rows, 4, 256) && t->rows % 4 == 0 && within(t->zigzag, 0, 1));
    REQUIRE(t->low_bits == NO_LOW_BITS || (within(t->low_bits, 0, LOW_BITS_BY_RUN) && t->width == 20));
    REQUIRE(p->rows % t->rows == 0 && p->stride % (t->width << t->zigzag) == 0);
    REQUIRE(within(t->column_bytes, 0, t->zigzag ? 0 : INT32_MAX));
    REQUIRE(p->offset + (p->stride / t->width - 1) * t->column_bytes + p->rows * t->width <= job->memories[p->memory].size);
    return NULL;
}

/* For a call whose batch is a strip: so many rows of `count` tiles. */
static const char *check_strip(const struct job *job, const struct call *c, int64_t rows, bool writes)
{
    REQUIRE_CHECK(check_tiles(job, c, writes));
    REQUIRE(rows % 4 == 0 && c->tiling.rows % rows == 0 && c->batches * rows <= c->region.rows);
    REQUIRE(c->count * c->tiling.width <= c->region.stride);
    return NULL;
}

static int64_t tile_pitch(const struct tiling *t) { return t->column_bytes ? t->column_bytes : t->width * t->rows; }

/* The bytes of a tile's row once it is linear. */
static int64_t linear_width(const struct tiling *t) { return t->low_bits ? 32 : t->width; }

/* Where tile 0 of a row would be, going by those from `tile` up to `*end`, which lie at an even pitch. */
static uint8_t *find_tiles(const struct state *s, int64_t row, int64_t tile, int64_t *end)
{
    const struct tiling *t = &s->call->tiling;
    const int64_t band = row / t->rows, band_bytes = t->rows * (t->column_bytes ? t->width : s->plane.stride);
    uint8_t *rows = s->plane.start + row % t->rows * t->width;
    /* A band without a partner is in plain order even in a zigzag plane. */
    if (!t->zigzag || (band | 1) >= s->call->region.rows / t->rows)
        return rows + band * band_bytes;
    /* Two bands share groups of 2x2 tiles. The upper pair comes first in every other group. */
    *end = smaller(*end, (tile | 1) + 1);
    return rows + (band & ~1) * band_bytes + ((tile & ~1) + 2 * ((band ^ tile / 2) & 1)) * t->width * t->rows;
}

/* detile: a strip of a tiled plane as linear rows. Elements are tiles. */
static const char *check_detile(const struct job *job, const struct call *c)
{
    REQUIRE(!c->input_count && c->output_count == 1);
    REQUIRE_CHECK(check_strip(job, c, c->outputs[0].rows, false));
    REQUIRE(c->outputs[0].bytes == c->count * linear_width(&c->tiling));
    return NULL;
}

/* The colour kernels prefetch whole strips, which a window has no use for. */
static void ask_for_prefetching(struct runtime *r, struct state *s)
{
    if (r->tiled_count < MAX_PREFETCHES && s->to - s->from == s->call->count)
        r->tiled[r->tiled_count++] = s;
}

static void detile(struct batch *b, size_t from, size_t to)
{
    const struct tiling *t = &b->call->tiling;
    struct state *s = b->state;
    const int64_t rows = b->call->outputs[0].rows, row = b->number * rows, lead = t->rows << t->zigzag;
    struct tiles tiles = {NULL, b->out[0], b->stride[0], tile_pitch(t), t->width, rows, t->low_bits};
    for (int64_t tile = from, end; tile < (int64_t)to; tile = end) {
        end = to;
        tiles.source = find_tiles(s, row, tile, &end);
        (t->low_bits ? b->level->unpack_mt2110 : b->level->detile)(&tiles, tile, end);
    }
    s->prefetch_bytes = row + lead < b->call->region.rows && !t->column_bytes ? rows * s->plane.stride : 0;
    s->prefetch_at = s->plane.start + (s->prefetch_bytes ? row + lead : 0) * s->plane.stride;
}

REGISTER_KERNEL(detile, none, check_detile, detile, .window_step = 1, .prepare = ask_for_prefetching)

/* Stores tiles [first, first + count) of some rows, from linear rows that start with tile `first`. */
static void store_tiles(const struct batch *b, input_rows in, int rows, int64_t row, int64_t first, int64_t count)
{
    const struct tiling *t = &b->call->tiling;
    const int64_t pitch = tile_pitch(t);
    for (int64_t tile = first, end; tile < first + count; tile = end) {
        end = first + count;
        uint8_t *out = find_tiles(b->state, row, tile, &end) + first * pitch;
        if (!t->low_bits)
            b->level->rows->transpose(&(struct transpose){in, out, pitch, rows, t->width}, tile - first, end - first);
        for (int i = 0; i < rows && t->low_bits; i += 4)
            b->level->rows->pack_mt2110(&(struct transpose){in + i, out + i * t->width, pitch, 4, t->low_bits}, tile - first,
                    end - first);
    }
}

/* tile: stores linear rows as a strip of a tiled plane. Elements are tiles. */
static const char *check_tile(const struct job *job, const struct call *c)
{
    REQUIRE(c->input_count == 1 && !c->output_count);
    REQUIRE_CHECK(check_strip(job, c, c->inputs[0].taps, true));
    REQUIRE(reaches(job, c, 0, 0, c->count * linear_width(&c->tiling)));
    return NULL;
}

static void tile(struct batch *b, size_t from, size_t to) { store_tiles(b, b->in, b->rows, b->number * b->rows, from, to - from); }

REGISTER_KERNEL(tile, none, check_tile, tile)

/* transpose: stores its input's rows as the plane's columns, `rows_at_once` at a time. Element x, of `size`
 * bytes, goes to row `top` + x, or if `backwards` to the same rows from the last up. A batch is whole tiles
 * wide, and the plane takes what it has room for. A tiled plane's batch passes through a strip in scratch. */
SHARED(struct transpose_arguments { int64_t size, top, backwards, rows_at_once; });

static const char *check_transpose(const struct job *job, const struct call *c)
{
    const struct transpose_arguments *a = arguments_of(c);
    REQUIRE(c->input_count == 1 && !c->output_count && within(a->size, 1, 64) && within(a->rows_at_once, 1, MAX_ROWS));
    REQUIRE(reaches(job, c, 0, 0, c->count * a->size) && c->inputs[0].taps <= 256);
    REQUIRE_CHECK(c->tiling.width ? check_tiles(job, c, true) : check_region(job, &c->region, true));
    REQUIRE(within(a->top, 0, c->region.rows - c->count));
    REQUIRE(!c->tiling.width || c->inputs[0].taps * a->size % linear_width(&c->tiling) == 0);
    return NULL;
}

static int64_t strip_stride(const struct call *c)
{
    const struct transpose_arguments *a = arguments_of(c);
    return round_up(c->inputs[0].taps * a->size, LANE);
}

static int64_t strip_bytes(const struct job *job, const struct call *c)
{
    return c->tiling.width ? c->region.rows * strip_stride(c) : 0;
}
static void clear_strip(struct runtime *r, struct state *s) { memset(s->scratch, 0, strip_bytes(r->job, s->call)); }

static void transpose(struct batch *b, size_t from, size_t to)
{
    const struct call *c = b->call;
    const struct transpose_arguments *a = arguments_of(c);
    const int64_t size = a->size, taps = c->inputs[0].taps, left = b->number * taps * size;
    const bool tiled = c->tiling.width;
    const int64_t room = tiled ? taps * size : c->region.bytes - left;
    const struct area area = tiled ? (struct area){b->state->scratch, strip_stride(c)} : b->state->plane;
    const ptrdiff_t stride = a->backwards ? -area.stride : area.stride;
    uint8_t *const start = area.start + (a->top + (a->backwards ? c->count - 1 : 0)) * area.stride;
    for (int64_t tap = 0, rows; tap < taps && tap * size < room; tap += larger(rows, 1)) {
        uint8_t *out = start + (tiled ? 0 : left) + tap * size;
        rows = smaller(smaller(a->rows_at_once, taps - tap), (room - tap * size) / size);
        pull_rows(b, 0, b->number * taps + tap, larger(rows, 1));
        if (rows)
            b->level->rows->transpose(&(struct transpose){b->in, out, stride, rows, size}, from, to);
        /* A row of the plane may end within its last element. */
        for (size_t x = from; x < to && !rows; x++)
            memcpy(out + (ptrdiff_t)x * stride, b->in[0] + x * size, room - tap * size);
        release_rows(b);
    }
    const int64_t tiles = tiled ? room / linear_width(&c->tiling) : 0, first = b->number * tiles;
    for (int64_t row = 0; tiled && row < c->region.rows; row += 4) {
        const uint8_t *at = area.start + row * area.stride;
        const uint8_t *const in[4] = {at, at + area.stride, at + 2 * area.stride, at + 3 * area.stride};
        store_tiles(b, in, 4, row, first, smaller(tiles, c->region.stride / c->tiling.width - first));
    }
}

REGISTER_KERNEL(transpose, transpose_arguments, check_transpose, transpose, .pulls_rows = true,
                .scratch_bytes = strip_bytes, .prepare = clear_strip)
