/* A plan is the list of kernel calls that Python compiled for one conversion; ../plan.py writes it.
 *
 * Each call makes rows, a batch at a time, from the rows of earlier calls, and keeps its last few batches in
 * slots. The calls that store into the target run in turn, and pull the rows that they need from the others.
 * Whatever else a call needs is in the job's tables, which are blocks of constant bytes: row maps, gains,
 * filters. A table may differ from one run of a plan to the next. Nothing is trusted until check_job() has
 * passed it, which it does on every run.
 */
#pragma once

#include "level.h"

SHARED(enum plan_limits {
    MAX_CALLS = 128, MAX_TABLES = 512, MAX_INPUTS = 12, MAX_OUTPUTS = 4, MAX_ARGUMENTS = 8, MAX_MEMORIES = 8,
    MAX_SLOTS = 256, MAX_THREADS = 64, MAX_COUNT = 1048576, NAME_BYTES = 24, WHOLE_PICTURE = 1073741824
});

/* `rows` rows of `bytes` in one of the job's memories, or nothing if `memory` is negative. The first is the
 * call's row `first_row`. An array brings its own stride. */
SHARED(struct region { int64_t memory, offset, stride, first_row, rows, bytes; });

/* The tiles of a plane: `width` bytes by `rows`. `width` is 0 in a linear plane. If tiles are stored down whole
 * columns, those start `column_bytes` apart. */
SHARED(struct tiling { int64_t width, rows, zigzag, low_bits, column_bytes; });

/* Rows of an earlier call's output, from byte `offset` on. `row_map` is a table of int32 row numbers, `taps`
 * for each batch. A row that the output does not have reads as zeros. */
SHARED(struct input { int64_t call, output, offset, taps, row_map; });

/* Each batch makes `rows` rows of `bytes`. With a `target` they are stored there, and no other call reads them. */
SHARED(struct output { int64_t rows, bytes; struct region target; });

/* Columns [first, end) of a picture that is `width` pixels wide. A call that has a window makes only that
 * share of each row, so a plan for the whole width costs no more than the crop that it is run on. */
SHARED(struct window { int64_t first, end, width; });

/* A rectangle that lies at (left, top) in a result with margins, and at (source_left, source_top) in the input. */
SHARED(struct placement { int64_t left, top, width, height, source_left, source_top; });

SHARED(struct call {
    char kernel[NAME_BYTES];
    int64_t count;                    /* The elements in a row. Each kernel says what its element is. */
    int64_t batches, slots;
    int64_t first_stored, end_stored; /* The batches that the target needs of this call directly. */
    int64_t pace;                     /* The share of the picture that each of those covers, of WHOLE_PICTURE. */
    int64_t table, window;            /* Numbers of tables. That of `window` is empty or a struct window. */
    int64_t arguments[MAX_ARGUMENTS]; /* The struct that the kernel was registered with. */
    struct region region;             /* The plane that the kernel itself loads from or stores to. */
    struct tiling tiling;
    int64_t input_count, output_count;
    struct input inputs[MAX_INPUTS];
    struct output outputs[MAX_OUTPUTS];
});

/* A buffer, which has `rows` 0, or an array. `size` is that of the buffer, or of one row. */
struct memory {
    uint8_t *bytes;
    int64_t size, stride, rows;
    bool writable;
};

struct table {
    const void *data;
    int64_t size;
};

/* One run of a plan. Table 0 is the plan's calls. */
struct job {
    const struct level *level;
    int64_t table_count, memory_count;
    struct table tables[MAX_TABLES];
    struct memory memories[MAX_MEMORIES];
    /* check_job() sets these. */
    const struct call *calls;
    int64_t call_count;
    const struct kernel *kernels[MAX_CALLS];
    const char *checking; /* The name of the last kernel that was checked. */
};

INLINE int64_t divide_up(int64_t value, int64_t divisor) { return (value + divisor - 1) / divisor; }
INLINE int64_t round_up(int64_t value, int64_t step) { return divide_up(value, step) * step; }
INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }
INLINE bool within(int64_t value, int64_t low, int64_t high) { return low <= value && value <= high; }

/* Returns NULL if the job stays inside its memories, and else the condition that it fails. */
const char *check_job(struct job *job);

/* Runs a checked job on 1 to MAX_THREADS threads. Returns NULL, or what it lacked. */
const char *run_job(const struct job *job, int threads);
extern const char NO_SCRATCH[];
