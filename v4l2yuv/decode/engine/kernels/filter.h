/* Works out the tables of a scaling filter, fast enough for a crop that changes with every frame.
 *
 * A filter's table is doubles: the count of taps, and then for each result its first source sample and a weight
 * for each tap. ../../pipeline/filters.py is the readable definition, and covers the cases that this does not.
 */
#pragma once

#include "plan.h"

/* `count` pixels from pixel `start` on, with a sample for every `factor` (1, 2 or 4) of them. */
struct axis {
    int count, factor, start;
};

/* `extent` pixels become `length`, and the target has those from `skipped` on. The source has those from `lead` on,
 * and its edges stand in for the rest. Not `is_linear` is "area". */
struct scaling {
    struct axis source, target;
    long long length, skipped, extent, lead;
    int is_linear;
};

/* Returns the table, which the caller frees. Its data is NULL if a size is out of range or memory is short. */
struct table make_filter(const struct scaling *s);

/* Turns such a table into the one that the kernels take. It has an int32_t first sample for each of `room` results,
 * and then the gains of each: for samples of `size` 1 uint16_t with 16 bits of fraction, and else float. Results past
 * the filter's end repeat its last. The caller frees the data, which is NULL on failure. */
struct table quantise_filter(struct table filter, int64_t size, int64_t room);
