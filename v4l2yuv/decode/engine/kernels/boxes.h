/* Runs the plans of a whole frame on boxes of it, each into an array of one size, with no Python between boxes.
 *
 * A box decides a few of a plan's tables: its filters, its placement and its window. They are made here just as
 * ../../conversion/cropping.py, which is the readable definition, makes them for one crop.
 */
#pragma once

#include "plan.h"

/* In pixels of the visible area, which it may reach outside of. */
SHARED(struct box { int32_t start[2], length[2]; });

/* How boxes are fitted along the source's rows, or down its columns. The visible area is `length` pixels from
 * `start` of the frame's `whole`, with a chroma sample for every `factor`. The result is `total` pixels. */
SHARED(struct fitting_axis { int64_t start, length, whole, factor, total, is_flipped; });

SHARED(enum fit { STRETCH, CONTAIN, COVER });
SHARED(struct fitting { struct fitting_axis axes[2]; int64_t fit, is_centred, is_linear, window_margin; });

/* A table that a box decides. A filter's has the other arguments of quantise_filter(). A placement replaces the start
 * of the table that is there. */
SHARED(enum box_table_kind {
    HORIZONTAL_FILTER, VERTICAL_FILTER, HORIZONTAL_CHROMA_FILTER, VERTICAL_CHROMA_FILTER, PLACEMENT, WINDOW
});
SHARED(struct box_table { int64_t number, kind, size, room; });

/* Boxes of one class share a plan. A class is the sum of: 0 to 3 for filters of at most 1, 2, MAX_ROWS and any
 * count of taps, and these bits. */
SHARED(enum box_classes { LUMA_SHRINKS = 4, CHROMA_SHRINKS = 8, BOX_CLASSES = 16 });

/* A plan's tables, and then its array of struct box_table. With a `table_count` of 0 there is no plan yet. */
struct box_plan {
    const struct table *tables;
    int64_t table_count;
    struct table box_tables;
};

/* `target` has the boxes' results back to back, each as so many `planes` of so many `rows`. */
struct box_job {
    const struct level *level;
    struct table fitting, boxes;
    struct box_plan plans[BOX_CLASSES];
    int64_t source_count, planes, rows;
    struct memory sources[MAX_MEMORIES], target;
};

/* Checks and runs the job. Returns NULL, or the condition that it fails. Boxes whose class has no plan are left
 * out, and that class's bit is set in `missing`. */
const char *run_boxes(const struct box_job *job, int threads, unsigned *missing);
