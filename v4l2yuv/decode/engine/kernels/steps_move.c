/* The steps that move bytes: out of the source, about in a row, and into tiles or columns of the target. */
#include "work.h"

static const char *check_fetch(const struct job *job, const struct step *s)
{
    PASS(check_place(job, &s->plane, false));
    REQUIRE(!s->inputs && s->outputs == 1 && makes(s, 0, 1, s->count));
    REQUIRE(s->plane.bytes == s->count && s->plane.rows == s->batches);
    return NULL;
}

static void fetch(struct call *c, size_t from, size_t to)
{
    const struct area *plane = &c->state->plane;
    c->work->kernels->copy(&(struct resample){.near = plane->start + c->batch * plane->stride, .result = c->out[0]}, from, to);
}

static const char *check_tiles(const struct job *job, const struct step *s, bool writes)
{
    const struct place *p = &s->plane;
    const struct tiling *t = &s->tiling;
    PASS(check_place(job, p, writes));
    REQUIRE(!job->memory[p->memory].rows && p->bytes == p->stride);
    REQUIRE(within(t->width, 1, 256) && within(t->rows, 4, 256) && t->rows % 4 == 0 && within(t->zigzag, 0, 1));
    REQUIRE(t->low_bits == NO_LOW_BITS || (within(t->low_bits, 0, LOW_BITS_BY_RUN) && t->width == 20));
    REQUIRE(p->rows % t->rows == 0 && p->stride % (t->width << t->zigzag) == 0);
    REQUIRE(within(t->column, 0, t->zigzag ? 0 : INT32_MAX));
    REQUIRE(p->offset + (p->stride / t->width - 1) * t->column + p->rows * t->width <= job->memory[p->memory].size);
    return NULL;
}

static int64_t tile_spacing(const struct tiling *t) { return t->column ? t->column : t->width * t->rows; }

/* The bytes of a tile's row once it is linear. */
static int64_t linear_width(const struct tiling *t) { return t->low_bits ? 32 : t->width; }

/* Where tile 0 of a row would be, going by those from `tile` up to `*end`, which lie evenly. */
static uint8_t *find_tiles(const struct state *st, int64_t row, int64_t tile, int64_t *end)
{
    const struct tiling *t = &st->step->tiling;
    const int64_t band = row / t->rows, band_bytes = t->rows * (t->column ? t->width : st->plane.stride);
    uint8_t *rows = st->plane.start + row % t->rows * t->width;
    /* A band without a partner is in plain order even in a zigzag plane. */
    if (!t->zigzag || (band | 1) >= st->step->plane.rows / t->rows)
        return rows + band * band_bytes;
    /* Two bands share groups of 2x2 tiles. The upper pair comes first in every other group. */
    *end = smaller(*end, (tile | 1) + 1);
    return rows + (band & ~1) * band_bytes + ((tile & ~1) + 2 * ((band ^ tile / 2) & 1)) * t->width * t->rows;
}

/* For `count` tiles of so many rows at a time. */
static const char *check_strip(const struct job *job, const struct step *s, int64_t rows, bool writes)
{
    PASS(check_tiles(job, s, writes));
    REQUIRE(rows % 4 == 0 && s->tiling.rows % rows == 0 && s->batches * rows <= s->plane.rows);
    REQUIRE(s->count * s->tiling.width <= s->plane.stride);
    return NULL;
}

static const char *check_detile(const struct job *job, const struct step *s)
{
    REQUIRE(!s->inputs && s->outputs == 1);
    PASS(check_strip(job, s, s->output[0].rows, false));
    REQUIRE(s->output[0].bytes == s->count * linear_width(&s->tiling));
    return NULL;
}

static void detile(struct call *c, size_t from, size_t to)
{
    const struct tiling *t = &c->step->tiling;
    struct state *st = c->state;
    const int64_t rows = c->step->output[0].rows, row = c->batch * rows, lead = t->rows << t->zigzag;
    struct tiles tiles = {NULL, c->out[0], c->stride[0], tile_spacing(t), t->width, rows, t->low_bits};
    for (int64_t tile = from, end; tile < (int64_t)to; tile = end) {
        end = to;
        tiles.source = find_tiles(st, row, tile, &end);
        (t->low_bits ? c->work->kernels->join_bits : c->work->kernels->detile)(&tiles, tile, end);
    }
    st->ahead_bytes = row + lead < c->step->plane.rows && !t->column ? rows * st->plane.stride : 0;
    st->ahead = st->plane.start + (st->ahead_bytes ? row + lead : 0) * st->plane.stride;
}

/* Tiles [first, first + count) of some rows, from rows that start with tile `first`. */
static void store_tiles(const struct call *c, in_rows in, int rows, int64_t row, int64_t first, int64_t count)
{
    const struct tiling *t = &c->step->tiling;
    const struct row_kernels *k = c->work->kernels->rows;
    const int64_t tile_bytes = tile_spacing(t);
    for (int64_t tile = first, end; tile < first + count; tile = end) {
        end = first + count;
        uint8_t *out = find_tiles(c->state, row, tile, &end) + first * tile_bytes;
        if (!t->low_bits)
            k->turn(&(struct turn){in, out, tile_bytes, rows, t->width}, tile - first, end - first);
        for (int i = 0; i < rows && t->low_bits; i += 4)
            k->split_bits(&(struct turn){in + i, out + i * t->width, tile_bytes, 4, t->low_bits}, tile - first, end - first);
    }
}

static const char *check_retile(const struct job *job, const struct step *s)
{
    REQUIRE(s->inputs == 1 && !s->outputs);
    PASS(check_strip(job, s, s->input[0].taps, true));
    REQUIRE(reaches(job, s, 0, 0, s->count * linear_width(&s->tiling)));
    return NULL;
}

static void retile(struct call *c, size_t from, size_t to)
{
    store_tiles(c, c->in, c->rows, c->batch * c->rows, from, to - from);
}

/* Element x of each row goes to row `top` + x of the plane, or if `backwards` to the same rows from
 * the last up. A batch is whole tiles wide, and the plane takes what it has room for. */
static const char *check_turn(const struct job *job, const struct step *s)
{
    REQUIRE(s->inputs == 1 && !s->outputs && within(s->turn.size, 1, 64) && within(s->turn.rows, 1, MAX_ROWS));
    REQUIRE(reaches(job, s, 0, 0, s->count * s->turn.size) && s->input[0].taps <= 256);
    PASS(s->tiling.width ? check_tiles(job, s, true) : check_place(job, &s->plane, true));
    REQUIRE(within(s->turn.top, 0, s->plane.rows - s->count));
    REQUIRE(!s->tiling.width || s->input[0].taps * s->turn.size % linear_width(&s->tiling) == 0);
    return NULL;
}

static int64_t strip_stride(const struct step *s) { return round_up(s->input[0].taps * s->turn.size, LANE); }
static int64_t strip_bytes(const struct step *s) { return s->tiling.width ? s->plane.rows * strip_stride(s) : 0; }
static void clear_strip(struct state *st) { memset(st->own, 0, strip_bytes(st->step)); }

static void turn(struct call *c, size_t from, size_t to)
{
    const struct step *s = c->step;
    const int64_t size = s->turn.size, taps = s->input[0].taps, left = c->batch * taps * size;
    const bool tiled = s->tiling.width;
    const int64_t room = tiled ? taps * size : s->plane.bytes - left;
    const struct area area = tiled ? (struct area){c->state->own, strip_stride(s)} : c->state->plane;
    const ptrdiff_t stride = s->turn.backwards ? -area.stride : area.stride;
    uint8_t *const start = area.start + (s->turn.top + (s->turn.backwards ? s->count - 1 : 0)) * area.stride;
    for (int64_t tap = 0, rows; tap < taps && tap * size < room; tap += rows) {
        uint8_t *out = start + (tiled ? 0 : left) + tap * size;
        rows = smaller(smaller(s->turn.rows, taps - tap), (room - tap * size) / size);
        pull(c, 0, tap, larger(rows, 1));
        if (rows)
            c->work->kernels->rows->turn(&(struct turn){c->in, out, stride, rows, size}, from, to);
        /* A row may end within its last element. */
        for (size_t x = from; x < to && !rows; x++)
            memcpy(out + (ptrdiff_t)x * stride, c->in[0] + x * size, room - tap * size);
        rows = larger(rows, 1);
        let_go(c);
    }
    const int64_t tiles = tiled ? room / linear_width(&s->tiling) : 0;
    for (int64_t row = 0; tiled && row < s->plane.rows; row += 4) {
        const uint8_t *at = area.start + row * area.stride;
        const uint8_t *const in[4] = {at, at + area.stride, at + 2 * area.stride, at + 3 * area.stride};
        store_tiles(c, in, 4, row, c->batch * tiles, smaller(tiles, s->plane.stride / s->tiling.width - c->batch * tiles));
    }
}

static const char *check_copy(const struct job *job, const struct step *s)
{
    REQUIRE(reads(job, s, 0, 1, s->count) && makes(s, 0, 1, s->count));
    return NULL;
}

static void copy(struct call *c, size_t from, size_t to)
{
    c->work->kernels->copy(&(struct resample){.near = c->in[0], .result = c->out[0]}, from, to);
}

/* A row between margins. They repeat its edges, or the element in the table, as does a missing row. */
static const char *check_margins(const struct job *job, const struct step *s)
{
    const int64_t size = s->margins.size;
    REQUIRE(within(size, 1, 64) && s->table_bytes == size && s->margins.before >= 0 && s->margins.after >= 0);
    REQUIRE(!s->inputs || reads(job, s, 0, 1, s->count * size));
    REQUIRE(makes(s, 0, 1, (s->margins.before + s->count + s->margins.after) * size));
    return NULL;
}

static int64_t row_bytes(const struct step *s) { return s->output[0].bytes; }

static void fill_row(struct state *st)
{
    const int64_t bytes = row_bytes(st->step);
    memcpy(st->own, st->table, st->step->margins.size);
    for (int64_t done = st->step->margins.size; done < bytes; done *= 2)
        memcpy(st->own + done, st->own, smaller(done, bytes - done));
}

static void add_margins(struct call *c, size_t from, size_t to)
{
    const struct step *s = c->step;
    const int64_t size = s->margins.size, before = s->margins.before * size, bytes = (to - from) * size;
    uint8_t *const out = c->out[0];
    if (!c->rows || c->in[0] == c->work->zeros + s->input[0].offset) {
        c->work->kernels->copy(&(struct resample){.near = c->state->own, .result = out}, 0, row_bytes(s));
        return;
    }
    c->work->kernels->copy(&(struct resample){.near = c->in[0], .result = out + before}, 0, bytes);
    if (!s->margins.repeats_edge) {
        memcpy(out, c->state->own, before);
        memcpy(out + before + bytes, c->state->own, s->margins.after * size);
        return;
    }
    for (int64_t at = 0; at < before; at += size)
        memcpy(out + at, c->in[0], size);
    for (int64_t at = before + bytes; at < row_bytes(s); at += size)
        memcpy(out + at, c->in[0] + bytes - size, size);
}

static const struct pattern *next_pattern(const struct pattern *p) { return (const void *)&p->term[p->terms]; }

static const char *check_weave(const struct job *job, const struct step *s)
{
    REQUIRE(within(s->weave.size, 1, 128) && makes(s, 0, 1, s->count * s->weave.size));
    const struct pattern *p = table_of(job, s);
    int64_t left = s->table_bytes;
    for (int64_t i = 0; i < s->weave.patterns; i++, p = next_pattern(p)) {
        REQUIRE((left -= sizeof *p) >= 0 && within(p->terms, 0, MAX_TERMS) && within(p->shifts, 0, BOTH_WAYS));
        REQUIRE((left -= p->terms * sizeof *p->term) >= 0 && within(p->offset, 0, larger(s->weave.size - LANE, 0)));
        for (const struct term *t = p->term; t < p->term + p->terms; t++) {
            REQUIRE(within(t->input, 0, s->inputs - 1) && within(t->step, -128, 128) && within(t->offset, -256, 256));
            const int64_t last = t->offset + (s->count - 1) * t->step;
            /* The last group may be part of one. */
            REQUIRE(reaches(job, s, t->input, smaller(t->offset, last) + REACH, larger(t->offset, last) - REACH));
        }
    }
    for (int i = 0; i < s->inputs; i++)
        REQUIRE(s->input[i].taps == 1 && reaches(job, s, i, 0, 0));
    return NULL;
}

static void weave(struct call *c, size_t from, size_t to)
{
    struct weave w = {c->in, c->out[0], c->state->table, c->step->weave.size};
    for (int64_t i = 0; i < c->step->weave.patterns; i++, w.pattern = next_pattern(w.pattern))
        c->work->kernels->rows->weave(&w, from, to);
}

static const char *check_zip(const struct job *job, const struct step *s)
{
    const int64_t ways = s->zip.ways, bytes = s->count * s->zip.size;
    REQUIRE(within(ways, 2, 4) && within(s->zip.size, 1, s->kind == ZIP || ways == 2 ? 2 : 1));
    if (s->kind == ZIP)
        REQUIRE(rows_read(job, s, bytes) == ways && makes(s, 0, 1, ways * bytes));
    for (int i = 0; i < ways && s->kind == UNZIP; i++)
        REQUIRE(reads(job, s, 0, 1, ways * bytes) && makes(s, i, 1, bytes));
    return NULL;
}

static void zip(struct call *c, size_t from, size_t to)
{
    const struct row_kernels *k = c->work->kernels->rows;
    (c->step->kind == ZIP ? k->zip : k->unzip)(&(struct zip){c->in, c->out, c->step->zip.ways, c->step->zip.size}, from, to);
}

static const char *check_repack(const struct job *job, const struct step *s)
{
    const bool packs = s->kind == PACK_PAIRS;
    const int64_t planes = packs ? s->inputs : s->outputs, rows = packs ? 1 : s->input[0].taps;
    REQUIRE(within(planes, 2 + packs, 3) && within(rows, 1, 2));
    REQUIRE(packs ? makes(s, 0, 1, 4 * s->count) : reads(job, s, 0, rows, 4 * s->count));
    for (int i = 0; i < planes; i++) {
        const int64_t bytes = s->count * (i && planes == 3 ? 1 : 2);
        REQUIRE(packs ? reads(job, s, i, 1, bytes) : makes(s, i, i ? 1 : rows, bytes));
    }
    return NULL;
}

static void repack(struct call *c, size_t from, size_t to)
{
    const struct step *s = c->step;
    const struct repack r = {c->in, c->out, c->stride[0], s->input[0].taps, s->outputs, s->repack.luma_first};
    (s->kind == PACK_PAIRS ? c->work->kernels->rows->pack_pairs : c->work->kernels->rows->unpack_pairs)(&r, from, to);
}

const struct step_kind move_steps[] = {
    [FETCH] = {.check = check_fetch, .run = fetch},
    [DETILE] = {.check = check_detile, .run = detile},
    [COPY] = {.check = check_copy, .run = copy},
    [PLACE] = {.check = check_margins, .run = add_margins, .own_bytes = row_bytes, .prepare = fill_row},
    [WEAVE] = {.check = check_weave, .run = weave, .writes = BY_GRAINS},
    [ZIP] = {.check = check_zip, .run = zip, .writes = BY_GRAINS},
    [UNZIP] = {.check = check_zip, .run = zip, .writes = BY_GRAINS},
    [PACK_PAIRS] = {.check = check_repack, .run = repack, .writes = BY_GRAINS},
    [UNPACK_PAIRS] = {.check = check_repack, .run = repack},
    [RETILE] = {.check = check_retile, .run = retile},
    [TURN] = {.check = check_turn, .run = turn, .pulls = true, .own_bytes = strip_bytes, .prepare = clear_strip},
};
