/* What the kinds of step have in common: how one is checked, and the state of a job while it runs.
 *
 * Every row that a step is given or fills has SLACK bytes on both sides that it may read, and after
 * it that it may write; a row in the target is the exception, and is filled exactly. So a check need
 * only show that a step's elements lie within REACH of its rows.
 */
#ifndef V4L2YUV_WORK_H
#define V4L2YUV_WORK_H

#include <stdlib.h>
#include <string.h>

#include "plan.h"

enum { LINE = 64, REACH = 64, SLACK = 512 };

/* A place, found. */
struct area {
    uint8_t *start;
    ptrdiff_t stride;
};

struct slot {
    int64_t batch, used;
    int pins;
};

struct state {
    const struct step *step;
    const struct step_kind *kind;
    const void *table;
    struct slot *slots;
    uint8_t *rows, *own; /* The slots' rows, and scratch for the step itself. */
    int64_t slot_bytes, at[MAX_OUTPUTS], stride[MAX_OUTPUTS];
    struct area plane, placed[MAX_OUTPUTS];
    int64_t in_place_begin, in_place_end; /* These rows of the plane are used where they lie. */
    int64_t safe;                         /* So many elements can go straight to the target. */
    int64_t next, last;                   /* The batches that are still to be stored. */
    const uint8_t *ahead;                 /* Of a tiled plane: where the next strip lies, and how much of it */
    int64_t ahead_bytes;                  /* the cache has not been asked for. */
};

struct work {
    const struct job *job;
    const struct kernels *kernels;
    const char *fault;
    const uint8_t *zeros;
    int64_t clock;
    int tiled_count;
    struct state *tiled[MAX_STRETCHES];
    struct state state[MAX_STEPS];
};

/* One batch. Unless its kind `pulls` them itself, `in` has the taps of each input in turn. */
struct call {
    struct work *work;
    struct state *state;
    const struct step *step;
    int64_t batch;
    int rows, pinned;
    const uint8_t *in[MAX_ROWS];
    struct slot *pins[MAX_ROWS];
    uint8_t *out[MAX_OUTPUTS];
    ptrdiff_t stride[MAX_OUTPUTS];
};

/* How much a kind writes: exactly its rows; on to a multiple of GRAIN, in rows of one, element by
 * element; or more than its rows in some other way, so that they cannot be in the target. */
enum writes { EXACTLY, BY_GRAINS, LOOSELY };

struct step_kind {
    const char *(*check)(const struct job *, const struct step *);
    void (*run)(struct call *, size_t from, size_t to);
    enum writes writes;
    bool pulls;
    int64_t (*own_bytes)(const struct step *);
    void (*prepare)(struct state *);
};
extern const struct step_kind move_steps[], sum_steps[], colour_steps[];

INLINE const struct step_kind *kind_of(const struct step *s)
{
    return s->kind < POOL ? &move_steps[s->kind] : s->kind < PAIRS_TO_RGB ? &sum_steps[s->kind - POOL] : &colour_steps[s->kind - PAIRS_TO_RGB];
}

/* run.c. Adds taps [first, first + count) of an input to the call's rows, and lets go of all of them. */
void pull(struct call *c, int input, int64_t first, int64_t count);
void let_go(struct call *c);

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

INLINE bool within(int64_t value, int64_t low, int64_t high) { return low <= value && value <= high; }
INLINE const void *table_of(const struct job *job, const struct step *s) { return (const uint8_t *)job->plan + s->table; }

/* Whether bytes [low, high) from an input's offset are near enough to its rows. */
INLINE bool reaches(const struct job *job, const struct step *s, int64_t input, int64_t low, int64_t high)
{
    const struct input *in = &s->input[input];
    return input < s->inputs && in->offset + low >= -REACH &&
           in->offset + high <= job->plan->step[in->step].output[in->output].bytes + REACH;
}

INLINE bool reads(const struct job *job, const struct step *s, int input, int64_t taps, int64_t bytes)
{
    return reaches(job, s, input, 0, bytes) && s->input[input].taps == taps;
}

INLINE bool makes(const struct step *s, int output, int64_t rows, int64_t bytes)
{
    return output < s->outputs && s->output[output].rows == rows && s->output[output].bytes == bytes;
}

/* The count of rows from all inputs if each has `bytes`, else 0. */
INLINE int64_t rows_read(const struct job *job, const struct step *s, int64_t bytes)
{
    int64_t rows = 0;
    for (int i = 0; i < s->inputs; rows += s->input[i++].taps)
        if (!reaches(job, s, i, 0, bytes))
            return 0;
    return rows;
}

/* check.c */
const char *check_place(const struct job *job, const struct place *p, bool writes);

#endif
