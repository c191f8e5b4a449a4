/* A plan: everything that Python decided about one conversion. ../plan.py writes these structs
 * field by field. Nothing in a plan is trusted until check_job() has passed it. */
#ifndef V4L2YUV_PLAN_H
#define V4L2YUV_PLAN_H

#include "kernels.h"

enum task {
    PAIRS_TO_RGB,  /* 8-bit pairs to 8-bit RGB, in one kernel. */
    PIXELS_TO_RGB, /* Anything to any RGB, picking words from rows in cache. */
    RGB_TO_PAIRS,
    GATHER_SAMPLES, /* Each of three components into an image of its own, from column 0. */
    DETILE_PLANES,  /* Each plane into an image of its own, whole. */
};

enum { MAX_PLANES = 3, MAX_SIDE = 65536 };

struct plane {
    int64_t buffer, offset, stride, rows;
    int64_t row_bytes; /* How much of a row is needed. */
    int64_t down;      /* Picture rows for each of its rows. */
    int64_t tile_width, tile_rows, zigzag, low_bits; /* tile_width is 0 in a linear plane. */
};

struct component {
    int64_t plane;  /* Below 0: unused. */
    int64_t across; /* Pixels for each picked word. Above 1, RGB interpolates between them. */
    int64_t start;  /* Where in a row the picks begin. */
    int64_t step, mask, shift, index[16], scale[8]; /* See struct picks. */
};

struct plan {
    int64_t task, left, top, width, height;
    int64_t channels, channel_bytes, linear, pairing, swapped;
    int64_t planes;
    struct plane plane[MAX_PLANES];
    struct component component[COMPONENTS];
    struct to_rgb to_rgb;
    struct to_yuv to_yuv;
};

struct memory {
    uint8_t *bytes;
    size_t size;
};

struct image {
    uint8_t *bytes;
    ptrdiff_t stride;
    int64_t rows, row_bytes;
};

/* A plan with its memory. RGB tasks do rows [first, last) of the visible area. */
struct job {
    struct plan plan;
    const struct kernels *kernels;
    int buffers, images;
    struct memory buffer[MAX_PLANES];
    struct image image[MAX_PLANES];
    int64_t first, last;
};

INLINE int64_t divide_up(int64_t value, int64_t divisor) { return (value + divisor - 1) / divisor; }
INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }
INLINE uint8_t *image_row(const struct image *image, int64_t row) { return image->bytes + row * image->stride; }

INLINE uint8_t *plane_start(const struct job *job, int64_t plane)
{
    const struct plane *p = &job->plan.plane[plane];
    return job->buffer[p->buffer].bytes + p->offset;
}

/* The length of a needed row once it is linear. */
INLINE int64_t linear_bytes(const struct plane *p)
{
    if (!p->tile_width)
        return p->row_bytes;
    return divide_up(p->row_bytes, p->tile_width) * (p->low_bits ? 32 : p->tile_width);
}

/* NULL if the job stays inside its memory, else what is wrong with it. */
const char *check_job(const struct job *job);

/* Does a checked job. False if there was no memory for a few rows. */
bool run_job(const struct job *job);

#endif
