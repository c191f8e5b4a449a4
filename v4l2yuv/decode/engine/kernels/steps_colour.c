/* The steps between YUV and RGB. Those for pairs are short cuts: each does the work of several others. */
#include "work.h"

/* While a colour kernel computes, the cache fetches the next strips of tiles. Detiling by itself is
 * too short to hide a wait for memory; the CPU's own prefetcher keeps up with a linear plane. */
static struct ahead look_ahead(const struct call *c)
{
    struct ahead ahead = {.count = 0};
    for (int i = 0; i < c->work->tiled_count; i++) {
        struct state *st = c->work->tiled[i];
        const int64_t share = c->step->output[0].rows * st->plane.stride;
        for (int64_t x = 0; x < share && st->ahead_bytes > 0 && ahead.count < MAX_STRETCHES; x += c->step->count) {
            const int64_t taken = smaller(smaller(c->step->count, share - x), st->ahead_bytes);
            ahead.stretch[ahead.count++] = (uintptr_t)st->ahead;
            st->ahead += taken;
            st->ahead_bytes -= taken;
        }
    }
    return ahead;
}

static int planes_of(const struct step *s) { return s->colour.pairing == PLANAR ? 3 : s->colour.pairing == SEMI_PLANAR ? 2 : 1; }

static int64_t plane_bytes(const struct step *s, int plane)
{
    const int64_t pairs = divide_up(s->count, 2);
    return planes_of(s) == 1 ? 4 * pairs : !plane ? s->count : planes_of(s) == 2 ? 2 * pairs : pairs;
}

static const char *check_pairs(const struct job *job, const struct step *s)
{
    const bool encodes = s->kind == RGB_TO_PAIRS;
    REQUIRE(within(s->colour.pairing, SEMI_PLANAR, CHROMA_FIRST) && within(s->colour.swapped, 0, 1));
    REQUIRE(within(s->colour.channels, 3, 4) && s->inputs == (encodes ? 1 : planes_of(s)));
    const int64_t rows = s->input[0].taps, rgb_bytes = s->count * s->colour.channels;
    REQUIRE(within(rows, 1, planes_of(s) == 1 || s->kind == SPLIT_PAIRS ? 1 : 2));
    for (int i = 0; i < planes_of(s); i++)
        REQUIRE(encodes ? makes(s, i, i ? 1 : rows, plane_bytes(s, i)) : reads(job, s, i, i ? 1 : rows, plane_bytes(s, i)));
    if (s->kind == SPLIT_PAIRS) {
        /* The doubled rows get an edge on both sides, so they stay in scratch. */
        for (int i = 0; i < 3; i++)
            REQUIRE(makes(s, i, 1, round_up(s->count, 2)) && s->output[i].place.memory < 0);
        return NULL;
    }
    REQUIRE(encodes ? reads(job, s, 0, rows, rgb_bytes) : makes(s, 0, rows, rgb_bytes));
    REQUIRE(s->table_bytes == (int64_t)(encodes ? sizeof(struct to_yuv) : sizeof(struct to_rgb)));
    return NULL;
}

static struct pairs pairs_of(const struct call *c, const struct ahead *ahead)
{
    const struct step *s = c->step;
    return (struct pairs){.rows = s->input[0].taps, .channels = s->colour.channels, .pairing = s->colour.pairing,
                          .swapped = s->colour.swapped, .to_rgb = c->state->table, .to_yuv = c->state->table, .ahead = ahead};
}

static void find_pairs(struct pairs *p, const struct call *c)
{
    for (int i = 0; i < c->rows; i++)
        *(i < p->rows ? &p->luma[i] : &p->chroma[i - p->rows]) = (uint8_t *)c->in[i];
}

static void pairs_to_rgb(struct call *c, size_t from, size_t to)
{
    const struct ahead ahead = look_ahead(c);
    struct pairs p = pairs_of(c, &ahead);
    find_pairs(&p, c);
    for (int i = 0; i < p.rows; i++)
        p.rgb[i] = c->out[0] + i * c->stride[0];
    c->work->kernels->pairs_to_rgb(&p, from, to);
}

static void rgb_to_pairs(struct call *c, size_t from, size_t to)
{
    const struct ahead ahead = {.count = 0};
    struct pairs p = pairs_of(c, &ahead);
    for (int i = 0; i < p.rows; i++) {
        p.rgb[i] = (uint8_t *)c->in[i];
        p.luma[i] = c->out[0] + i * c->stride[0];
    }
    for (int i = 1; i < planes_of(c->step); i++)
        p.chroma[i - 1] = c->out[i];
    c->work->kernels->rgb_to_pairs(&p, from, to);
}

/* Its outputs are first and last chroma, doubled, and a packed row's luma. */
static void split_pairs(struct call *c, size_t from, size_t to)
{
    struct doubled d = {pairs_of(c, NULL), {{c->out[0], c->out[1]}}};
    find_pairs(&d.pairs, c);
    d.pairs.luma[1] = c->out[2];
    c->work->kernels->split_pairs(&d, from, to);
    for (int64_t i = 0, end = round_up(to, 2); i < 2; i++) {
        c->out[i][-1] = c->out[i][0];
        c->out[i][end] = c->out[i][end - 1];
    }
}

/* Its inputs are luma, and first and last chroma, doubled. */
static const char *check_doubled(const struct job *job, const struct step *s)
{
    REQUIRE(s->inputs == 3 && within(s->colour.channels, 3, 4) && s->table_bytes == sizeof(struct to_rgb));
    const int64_t rows = s->input[0].taps;
    for (int i = 0; i < 3; i++)
        REQUIRE(within(rows, 1, 2) && reads(job, s, i, rows, s->count));
    REQUIRE(makes(s, 0, rows, s->count * s->colour.channels));
    return NULL;
}

static void doubled_to_rgb(struct call *c, size_t from, size_t to)
{
    const struct ahead ahead = look_ahead(c);
    struct doubled d = {.pairs = pairs_of(c, &ahead)};
    for (int i = 0, rows = d.pairs.rows; i < rows; i++) {
        d.pairs.luma[i] = (uint8_t *)c->in[i];
        d.pairs.rgb[i] = c->out[0] + i * c->stride[0];
        d.doubled[i][0] = (uint8_t *)c->in[rows + i];
        d.doubled[i][1] = (uint8_t *)c->in[2 * rows + i];
    }
    c->work->kernels->doubled_to_rgb(&d, from, to);
}

/* Each input is a component. See struct picks. */
struct picking {
    struct to_rgb to_rgb;
    struct {
        uint16_t step, mask, scale[8];
        uint8_t index[16];
    } component[COMPONENTS];
};

static const char *check_pixels(const struct job *job, const struct step *s)
{
    const int64_t channels = s->colour.channels;
    const struct picking *table = table_of(job, s);
    REQUIRE(s->table_bytes == sizeof *table && within(s->colour.channel_bytes, 1, 2));
    REQUIRE((channels == 1 || channels == 3 || channels == 4) && within(s->inputs, smaller(channels, 3), channels));
    for (int i = 0; i < s->inputs; i++) {
        REQUIRE(within(table->component[i].step, 1, PICK_MAX_STEP));
        REQUIRE(reads(job, s, i, 1, (s->count - 1) / 8 * table->component[i].step));
        for (int j = 0; j < 16; j++)
            REQUIRE(table->component[i].index[j] < PICK_MAX_STEP);
    }
    REQUIRE(makes(s, 0, 1, s->count * channels * s->colour.channel_bytes));
    return NULL;
}

static int64_t picks_bytes(const struct step *s) { return s->inputs * sizeof(struct picks); }

static void spell_out_picks(struct state *st)
{
    const struct picking *table = st->table;
    for (int n = 0; n < st->step->inputs; n++) {
        struct picks p = {.step = table->component[n].step, .mask = table->component[n].mask};
        for (int i = 0; i < 64; i++) {
            p.index[i] = table->component[n].index[i % 16] + i / 16 * p.step;
            p.scale[i / 2] = table->component[n].scale[i / 2 % 8];
            p.scaled |= p.scale[i / 2] != 1;
            p.span = larger(p.span, table->component[n].index[i % 16] + 1);
        }
        ((struct picks *)st->own)[n] = p;
    }
}

static void pixels_to_rgb(struct call *c, size_t from, size_t to)
{
    const struct ahead ahead = look_ahead(c);
    const struct kernels *k = c->work->kernels;
    struct picks *picks = (struct picks *)c->state->own;
    struct pixels p = {.rgb = c->out[0], .channels = c->step->colour.channels, .to_rgb = c->state->table, .ahead = &ahead};
    for (int i = 0; i < c->rows; i++) {
        picks[i].source = c->in[i];
        p.component[i] = &picks[i];
    }
    (c->step->colour.channel_bytes == 1 ? k->pixels_to_rgb8 : k->pixels_to_rgb16)(&p, from, to);
}

static const char *check_full(const struct job *job, const struct step *s)
{
    const bool encodes = s->kind == RGB_TO_FULL;
    const int64_t ways = s->full.ways, planes = ways < 3 ? 4 - ways : 1, rgb_bytes = s->count * s->full.channels;
    REQUIRE(within(ways, 1, 4) && within(s->full.channels, 3, 4) && (ways == 4 || !s->full.alpha));
    REQUIRE((encodes ? s->outputs : s->inputs) == planes && (encodes ? s->inputs : s->outputs) == 1);
    for (int i = 0; i < 4; i++)
        REQUIRE(within(s->full.place[i], 0, ways == 4 ? 3 : 2));
    for (int i = 0; i < planes; i++) {
        const int64_t bytes = s->count * (i == planes - 1 ? ways : 1);
        REQUIRE(encodes ? makes(s, i, 1, bytes) : reads(job, s, i, 1, bytes));
    }
    REQUIRE(encodes ? reads(job, s, 0, 1, rgb_bytes) : makes(s, 0, 1, rgb_bytes));
    REQUIRE(s->table_bytes == (int64_t)(encodes ? sizeof(struct to_yuv) : sizeof(struct to_rgb)));
    return NULL;
}

static void full(struct call *c, size_t from, size_t to)
{
    const struct step *s = c->step;
    const bool encodes = s->kind == RGB_TO_FULL;
    const int64_t *place = s->full.place;
    struct full f = {{0}, encodes ? (uint8_t *)c->in[0] : c->out[0], s->full.ways, s->full.channels,
                     {place[0], place[1], place[2], place[3]}, s->full.alpha, c->state->table};
    for (int i = 0; i < (encodes ? s->outputs : s->inputs); i++)
        f.yuv[i] = encodes ? c->out[i] : (uint8_t *)c->in[i];
    (encodes ? c->work->kernels->rows->rgb_to_full : c->work->kernels->rows->full_to_rgb)(&f, from, to);
}

#define AT(kind) [kind - PAIRS_TO_RGB]
const struct step_kind colour_steps[] = {
    AT(PAIRS_TO_RGB) = {.check = check_pairs, .run = pairs_to_rgb},
    AT(RGB_TO_PAIRS) = {.check = check_pairs, .run = rgb_to_pairs},
    AT(SPLIT_PAIRS) = {.check = check_pairs, .run = split_pairs},
    AT(DOUBLED_TO_RGB) = {.check = check_doubled, .run = doubled_to_rgb},
    AT(PIXELS_TO_RGB) = {.check = check_pixels, .run = pixels_to_rgb, .own_bytes = picks_bytes, .prepare = spell_out_picks},
    AT(FULL_TO_RGB) = {.check = check_full, .run = full, .writes = BY_GRAINS},
    AT(RGB_TO_FULL) = {.check = check_full, .run = full, .writes = BY_GRAINS},
};
