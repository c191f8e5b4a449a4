/* What a kernel is, and what the runtime (run.c) gives it. The kernels themselves are in kernels_*.c.
 *
 * Every row that a kernel is given or fills has SLACK bytes on both sides that it may read, and after it that
 * it may write; a row in the target is the exception, and is filled exactly. So a kernel's check need only
 * show that its elements lie within REACH of its rows.
 */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "plan.h"

enum { LINE = 64, REACH = 64, SLACK = 512 };

/* A region's address in this run. */
struct area {
    uint8_t *start;
    ptrdiff_t stride;
};

/* Room for one batch of a call. It is not reused while a reader has it pinned. */
struct slot {
    int64_t batch;
    int pins;
};

/* One call's state, in one thread. */
struct state {
    const struct call *call;
    const struct kernel *kernel;
    const void *table;
    int64_t table_size;
    uint8_t *scratch; /* The kernel's own, of `scratch_bytes`. */
    struct slot *slots, *newest;
    int64_t least_made, most_made; /* No batch outside these has been made yet. */
    uint8_t *slot_memory;
    int64_t slot_bytes, output_offset[MAX_OUTPUTS], output_stride[MAX_OUTPUTS];
    struct area plane, targets[MAX_OUTPUTS];
    int64_t from, to;                     /* The elements that the window takes of each row. */
    int64_t in_place_first, in_place_end; /* These rows of the plane are read where they lie, with no call. */
    int64_t direct_count;                 /* So many elements can be written straight to the target. */
    int64_t next_stored, end_stored;      /* This thread's share of the batches to store. */
    const uint8_t *prefetch_at;           /* Of a tiled plane: the next strip, as far as it is not yet prefetched. */
    int64_t prefetch_bytes;
};

/* One thread's share of some work: part `number` of `count`. */
struct part {
    void (*run)(struct part *);
    void *work;
    int number, count;
    const char *fault;
    bool is_done;
    struct part *next;
};

/* Has 1 to MAX_THREADS threads each run a part of the work. Returns the first of their faults, or NULL. */
const char *share_work(void (*run)(struct part *), void *work, int threads);

/* One thread's state. */
struct runtime {
    const struct job *job;
    const char *fault;
    uint8_t *zeros;
    int64_t uncleared_bytes;
    int tiled_count;
    struct state *tiled[MAX_PREFETCHES];
    struct state states[MAX_CALLS];
};

/* An input's `rows` from `top` on, which need not be made: those that are read in place, or a pinned batch. */
struct ready_rows {
    int64_t top, rows;
    struct area area;
};

/* The work on one batch. `in` has the `rows` that were pulled: the taps of each input in turn. */
struct batch {
    struct runtime *runtime;
    const struct level *level;
    struct state *state;
    const struct call *call;
    int64_t number;
    int rows, pin_count;
    const uint8_t *in[MAX_ROWS];
    struct slot *pins[MAX_ROWS];
    uint8_t *out[MAX_OUTPUTS];
    ptrdiff_t stride[MAX_OUTPUTS];
};

/* How far a kernel writes, which decides how much of a row can go straight to the target. */
enum writes {
    EXACTLY,     /* Its elements and no more. */
    BY_GRANULES, /* On to the next multiple of GRANULE elements. An output of several rows goes to a slot. */
    LOOSELY      /* Beyond its rows in some other way, so always to a slot first. */
};

struct kernel {
    /* Returns NULL if `run` will stay inside the call's rows and table. check.c has checked the rest. */
    const char *(*check)(const struct job *, const struct call *);
    /* Makes elements [from, to) of one batch. */
    void (*run)(struct batch *, size_t from, size_t to);
    /* All that follows is optional. */
    enum writes writes;
    int window_step; /* What `from` must be a multiple of. With 0 it always makes whole rows. */
    bool pulls_rows; /* It calls pull_rows() itself. Otherwise each batch's taps are pulled for it. */
    int64_t (*scratch_bytes)(const struct job *, const struct call *);
    void (*prepare)(struct runtime *, struct state *); /* Runs once in each thread. */
    const char *name;
    struct kernel *next;
};

/* Makes a kernel known to plans and to Python. `arguments` names a shared struct of int64_t, or is `none`.
 * The rest initialises its struct kernel, from `check` and `run` on. */
#define REGISTER_KERNEL(kernel_name, arguments, ...)                                \
    AT_LOAD {                                                                       \
        static struct kernel kernel = {.name = #kernel_name, .check = __VA_ARGS__}; \
        add_kernel(&kernel);                                                        \
        add_declaration("kernel " #kernel_name " { " #arguments " }");              \
    }
void add_kernel(struct kernel *kernel);
const struct kernel *find_kernel(const char name[NAME_BYTES]);

/* Adds the rows at [first, first + count) of an input's row map to `in`, which has room for MAX_ROWS.
 * It returns the rows that are ready around the last of them. */
struct ready_rows pull_rows(struct batch *b, int input, int64_t first, int64_t count);
/* Has the cache fetch bytes [from, to) of such rows, as far as they are read where they lie in the source. */
void prefetch_input(const struct batch *b, int input, int64_t first, int64_t count, int64_t from, int64_t to);
/* Empties `in`, and lets the rows' slots be reused. */
void release_rows(struct batch *b);

INLINE int64_t mapped_row(struct table row_map, int64_t index)
{
    return (uint64_t)index < (uint64_t)row_map.size / 4 ? ((const int32_t *)row_map.data)[index] : -1;
}

/* The address of a row if it is among the ready ones, and else NULL. */
INLINE const uint8_t *ready_row(struct ready_rows ready, int64_t row)
{
    return (uint64_t)(row - ready.top) < (uint64_t)ready.rows
        ? ready.area.start + (row - ready.top) * ready.area.stride : NULL;
}

INLINE const void *arguments_of(const struct call *c) { return c->arguments; }
INLINE struct table table_of(const struct job *job, const struct call *c) { return job->tables[c->table]; }

INLINE void copy_bytes(const struct batch *b, uint8_t *to, const uint8_t *from, size_t count)
{
    b->level->copy(&(struct row_pair){.near = from, .result = to}, 0, count);
}

/* Fills a row of so many `bytes` with one pixel. */
INLINE void repeat_pixel(uint8_t *row, int64_t bytes, const uint8_t *pixel, int64_t size)
{
    memcpy(row, pixel, size);
    for (int64_t done = size; done < bytes; done *= 2)
        memcpy(row + done, row, smaller(done, bytes - done));
}

/* The rest serves the checks. */
#define REQUIRE(condition)     \
    do {                       \
        if (!(condition))      \
            return #condition; \
    } while (0)

#define REQUIRE_CHECK(check)         \
    do {                             \
        const char *fault = (check); \
        if (fault)                   \
            return fault;            \
    } while (0)

/* Whether bytes [low, high) from an input's offset are near enough to its rows. */
INLINE bool reaches(const struct job *job, const struct call *c, int64_t input, int64_t low, int64_t high)
{
    const struct input *in = &c->inputs[input];
    return input < c->input_count && in->offset + low >= -REACH &&
           in->offset + high <= job->calls[in->call].outputs[in->output].bytes + REACH;
}

/* Whether an input gives each batch so many rows of `bytes`. */
INLINE bool reads(const struct job *job, const struct call *c, int input, int64_t taps, int64_t bytes)
{
    return reaches(job, c, input, 0, bytes) && c->inputs[input].taps == taps;
}

/* Whether an output takes so many rows of `bytes` from each batch. */
INLINE bool makes(const struct call *c, int output, int64_t rows, int64_t bytes)
{
    return output < c->output_count && c->outputs[output].rows == rows && c->outputs[output].bytes == bytes;
}

/* The count of rows from all inputs if each has `bytes`, else 0. */
INLINE int64_t rows_read(const struct job *job, const struct call *c, int64_t bytes)
{
    int64_t rows = 0;
    for (int i = 0; i < c->input_count; rows += c->inputs[i++].taps)
        if (!reaches(job, c, i, 0, bytes))
            return 0;
    return rows;
}

const char *check_region(const struct job *job, const struct region *r, bool writes);

/* For a call that places its inputs, with pixels of `size` bytes, between margins. */
const char *check_placement(const struct job *job, const struct call *c, const struct placement *p, int64_t size);
