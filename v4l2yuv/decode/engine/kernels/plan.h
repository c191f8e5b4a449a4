/* A plan: everything that Python decided about one conversion. ../program.py writes these structs
 * field by field. Nothing in a plan is trusted until check_job() has passed it.
 *
 * A plan is a list of steps. Each makes rows, a batch at a time, from rows of earlier steps, and keeps
 * its last few batches in slots. Steps that store into the target are run in turn, and ask for the rest.
 */
#ifndef V4L2YUV_PLAN_H
#define V4L2YUV_PLAN_H

#include "kernels.h"

enum kind {
    FETCH, DETILE, COPY, PLACE, WEAVE, ZIP, UNZIP, PACK_PAIRS, UNPACK_PAIRS, RETILE, TURN, /* steps_move.c */
    POOL, BLEND, TINT, MIX, ACROSS, NUDGE, WIDEN, DEMOSAIC, /* steps_sums.c */
    PAIRS_TO_RGB, RGB_TO_PAIRS, SPLIT_PAIRS, DOUBLED_TO_RGB, PIXELS_TO_RGB, FULL_TO_RGB, RGB_TO_FULL, /* steps_colour.c */
    KINDS
};

enum { MAX_STEPS = 128, MAX_INPUTS = 12, MAX_OUTPUTS = 4, MAX_MEMORIES = 8, MAX_SLOTS = 256, MAX_COUNT = 1 << 20 };

/* `rows` rows of `bytes` in the job's memory; the first is the step's row `first`. An array brings its own stride. */
struct place {
    int64_t memory; /* Below 0: none. */
    int64_t offset, stride, first, rows, bytes;
};

struct tiling {
    int64_t width, rows, zigzag, low_bits; /* `width` is 0 in a linear plane. */
    int64_t column;                        /* If tiles are stored down whole columns, the bytes from one to the next. */
};

/* For each batch, `taps` rows of an earlier step's output, from byte `offset` on. Their numbers are
 * int32 in the table at `rows`. One that the step does not have is a row of zeros. */
struct input {
    int64_t step, output, offset, taps, rows;
};

/* Each batch gives `rows` rows of `bytes`. With a place, they go there, and no other step can have them. */
struct output {
    int64_t rows, bytes;
    struct place place;
};

struct step {
    int64_t kind, count, batches, slots; /* `count` is the kernel's elements in a row. */
    int64_t begin, end;                  /* The batches that the target needs of this step directly. */
    int64_t table, table_bytes;
    union {
        int64_t numbers[8];
        struct { int64_t size, before, after, repeats_edge; } margins;
        struct { int64_t size, patterns; } weave;
        struct { int64_t ways, size; } zip;
        struct { int64_t size, top, backwards, rows; } turn;
        struct pooling pool;
        struct { int64_t bias, by_batch; } blend;
        struct tinting tint;
        struct { int64_t in_type, out_type, up, by_batch; } mix;
        struct { int64_t size, taps, spacing, columns; } across;
        struct { int64_t factor; } widen;
        struct { int64_t size, channels, top, red_row, red_column, red_channel; } mosaic;
        struct { int64_t channels, channel_bytes, pairing, swapped; } colour;
        struct { int64_t luma_first; } repack;
        struct { int64_t ways, channels, alpha, place[4]; } full;
    };
    struct place plane; /* What a step fetches from, or stores to by itself. */
    struct tiling tiling;
    int64_t inputs, outputs;
    struct input input[MAX_INPUTS];
    struct output output[MAX_OUTPUTS];
};

/* The tables follow the steps. Each is found by its offset from the start of the plan. */
struct plan {
    int64_t steps, step_bytes;
    struct step step[];
};

/* A buffer, which has `rows` 0, or an array. */
struct memory {
    uint8_t *bytes;
    int64_t size, stride, rows; /* `size` is that of the buffer, or of one row. */
    bool writable;
};

/* A plan with its memory. Threads each do one `part` of so many. */
struct job {
    const struct plan *plan;
    int64_t plan_bytes, memories, part, parts;
    const struct kernels *kernels;
    struct memory memory[MAX_MEMORIES];
};

INLINE int64_t divide_up(int64_t value, int64_t divisor) { return (value + divisor - 1) / divisor; }
INLINE int64_t round_up(int64_t value, int64_t step) { return divide_up(value, step) * step; }
INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }

/* NULL if the job stays inside its memory, else what is wrong with it. */
const char *check_job(const struct job *job);

/* Does a checked job. NULL, or why it could not. */
const char *run_job(const struct job *job);
extern const char NO_SCRATCH[];

#endif
