/* Proves that a job stays inside its memory, whatever its plan says. */
#include "plan.h"

#define REQUIRE(condition)     \
    do {                       \
        if (!(condition))      \
            return #condition; \
    } while (0)

#define PASS(check)                  \
    do {                             \
        const char *fault = (check); \
        if (fault)                   \
            return fault;            \
    } while (0)

/* Small enough that no product of two fields overflows. */
static const int64_t LIMIT = INT64_C(1) << 31;

INLINE bool within(int64_t value, int64_t low, int64_t high) { return low <= value && value <= high; }
INLINE bool one_two_or_four(int64_t value) { return value == 1 || value == 2 || value == 4; }

static const char *check_plane(const struct job *job, const struct plane *p)
{
    REQUIRE(within(p->buffer, 0, job->buffers - 1));
    REQUIRE(within(p->offset, 0, LIMIT) && within(p->stride, 1, LIMIT) && within(p->rows, 1, LIMIT));
    REQUIRE((uint64_t)(p->offset + p->stride * p->rows) <= job->buffer[p->buffer].size);
    REQUIRE(within(p->row_bytes, 1, smaller(p->stride, 16 * MAX_SIDE)));
    REQUIRE(one_two_or_four(p->down) && divide_up(job->plan.top + job->plan.height, p->down) <= p->rows);
    REQUIRE(within(p->tile_width, 0, 256) && within(p->zigzag, 0, 1));
    REQUIRE(p->low_bits == NO_LOW_BITS || (within(p->low_bits, 0, LOW_BITS_BY_RUN) && p->tile_width == 20));
    if (p->tile_width) {
        REQUIRE(within(p->tile_rows, 4, 256) && p->tile_rows % 4 == 0 && p->rows % p->tile_rows == 0);
        REQUIRE(p->stride % (p->tile_width << p->zigzag) == 0);
    }
    return NULL;
}

static const char *check_component(const struct plan *plan, const struct component *c)
{
    REQUIRE(within(c->plane, 0, plan->planes - 1) && one_two_or_four(c->across));
    REQUIRE(within(c->step, 1, PICK_MAX_STEP) && within(c->shift, 0, 15));
    REQUIRE(within(c->start, 0, linear_bytes(&plan->plane[c->plane])));
    for (int i = 0; i < 16; i++)
        REQUIRE(within(c->index[i], 0, PICK_MAX_STEP - 1));
    return NULL;
}

static const char *check_rgb(const struct job *job)
{
    const struct plan *plan = &job->plan;
    REQUIRE(job->images == 1 && one_two_or_four(plan->channel_bytes));
    REQUIRE(plan->channels == 1 || plan->channels == 3 || plan->channels == 4);
    REQUIRE(job->image[0].rows == plan->height);
    REQUIRE(job->image[0].row_bytes == plan->width * plan->channels * plan->channel_bytes);
    REQUIRE(within(job->first, 0, plan->height) && within(job->last, job->first, plan->height));
    return NULL;
}

static const char *check_pairs(const struct job *job)
{
    const struct plan *plan = &job->plan;
    const int64_t right = plan->left + plan->width, pairs = divide_up(right, 2);
    PASS(check_rgb(job));
    REQUIRE(plan->channels > 1 && plan->channel_bytes == 1 && plan->left % 2 == 0);
    REQUIRE(within(plan->pairing, SEMI_PLANAR, CHROMA_FIRST) && within(plan->swapped, 0, 1));
    REQUIRE(plan->planes == (plan->pairing == PLANAR ? 3 : plan->pairing == SEMI_PLANAR ? 2 : 1));
    REQUIRE(plan->plane[0].down == 1);
    for (int i = 0; i < plan->planes; i++) {
        const struct plane *p = &plan->plane[i];
        REQUIRE(p->row_bytes >= (plan->planes == 1 ? 4 * pairs : i == 0 ? right : plan->planes == 2 ? 2 * pairs : pairs));
        REQUIRE(i == 0 || (p->down <= 2 && p->down == plan->plane[1].down));
        REQUIRE(plan->task == PAIRS_TO_RGB || !p->tile_width);
    }
    return NULL;
}

static const char *check_pixels(const struct job *job)
{
    const struct plan *plan = &job->plan;
    PASS(check_rgb(job));
    for (int i = 0; i < COMPONENTS; i++) {
        const struct component *c = &plan->component[i];
        bool needed = i == LUMA || (i != ALPHA && plan->channels > 1);
        if (needed || c->plane >= 0)
            PASS(check_component(plan, c));
    }
    return NULL;
}

static const char *check_samples(const struct job *job)
{
    const struct plan *plan = &job->plan;
    REQUIRE(job->images == 3 && within(plan->channel_bytes, 1, 2) && plan->component[ALPHA].plane < 0);
    for (int i = 0; i < 3; i++) {
        const struct component *c = &plan->component[i];
        PASS(check_component(plan, c));
        const int64_t down = plan->plane[c->plane].down;
        REQUIRE(job->image[i].rows == divide_up(plan->top + plan->height, down) - plan->top / down);
        REQUIRE(job->image[i].row_bytes == divide_up(plan->left + plan->width, c->across) * plan->channel_bytes);
    }
    return NULL;
}

static const char *check_tiles(const struct job *job)
{
    REQUIRE(job->images == job->plan.planes);
    for (int i = 0; i < job->images; i++) {
        const struct plane *p = &job->plan.plane[i];
        REQUIRE(p->tile_width && job->image[i].rows == p->rows && job->image[i].row_bytes == linear_bytes(p));
    }
    return NULL;
}

const char *check_job(const struct job *job)
{
    const struct plan *plan = &job->plan;
    REQUIRE(within(plan->left, 0, MAX_SIDE) && within(plan->width, 1, MAX_SIDE));
    REQUIRE(within(plan->top, 0, MAX_SIDE) && within(plan->height, 1, MAX_SIDE));
    REQUIRE(within(plan->planes, 1, MAX_PLANES));
    for (int i = 0; i < plan->planes; i++)
        PASS(check_plane(job, &plan->plane[i]));
    switch (plan->task) {
    case PAIRS_TO_RGB:
    case RGB_TO_PAIRS: return check_pairs(job);
    case PIXELS_TO_RGB: return check_pixels(job);
    case GATHER_SAMPLES: return check_samples(job);
    case DETILE_PLANES: return check_tiles(job);
    default: return "a known task";
    }
}
