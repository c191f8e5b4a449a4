/* Proves that a job stays inside its memories, whatever its plan and tables say. Each kernel adds its own part. */
#include "runtime.h"

/* Small enough that no product of two fields overflows. */
static const int64_t LIMIT = INT64_C(1) << 31;

const char *check_region(const struct job *job, const struct region *r, bool writes)
{
    REQUIRE(within(r->memory, 0, job->memory_count - 1));
    const struct memory *m = &job->memories[r->memory];
    REQUIRE(m->writable || !writes);
    REQUIRE(within(r->first_row, -LIMIT, LIMIT) && within(r->rows, 1, LIMIT) && within(r->bytes, 1, LIMIT));
    REQUIRE(within(r->offset, 0, LIMIT) && within(r->stride, 0, LIMIT));
    if (m->rows)
        REQUIRE(r->rows <= m->rows && r->offset + r->bytes <= m->size);
    else
        REQUIRE(r->offset + r->stride * (r->rows - 1) + r->bytes <= m->size);
    return NULL;
}

const char *check_placement(const struct job *job, const struct call *c, const struct placement *p, int64_t size)
{
    REQUIRE(within(p->width, 0, c->count) && within(p->left, 0, c->count - p->width) &&
            within(p->source_left, 0, MAX_COUNT));
    REQUIRE(within(p->height, 0, MAX_COUNT) && within(p->top, 0, MAX_COUNT) && within(p->source_top, 0, MAX_COUNT));
    for (int i = 0; i < larger(c->input_count, 1) && p->height; i++)
        REQUIRE(reaches(job, c, i, 0, (p->source_left + p->width) * size));
    return NULL;
}

static bool is_table(const struct job *job, int64_t number) { return within(number, 0, job->table_count - 1); }

static const char *check_window(struct table table)
{
    const struct window *w = table.data;
    REQUIRE(table.size == sizeof *w && within(w->width, 1, MAX_COUNT));
    REQUIRE(within(w->first, 0, w->width - 1) && within(w->end, w->first + 1, w->width));
    return NULL;
}

static const char *check_call(const struct job *job, int64_t number)
{
    const struct call *c = &job->calls[number];
    const struct kernel *kernel = job->kernels[number];
    REQUIRE(kernel && within(c->count, 1, MAX_COUNT) && within(c->batches, 1, MAX_COUNT) && within(c->slots, 1, MAX_SLOTS));
    REQUIRE(within(c->first_stored, 0, c->batches) && within(c->end_stored, c->first_stored, c->batches));
    REQUIRE(within(c->pace, 0, 32 * (int64_t)WHOLE_PICTURE));
    REQUIRE(within(c->input_count, 0, MAX_INPUTS) && within(c->output_count, 0, MAX_OUTPUTS));
    REQUIRE(is_table(job, c->table) && is_table(job, c->window));
    const bool has_window = job->tables[c->window].size;
    REQUIRE_CHECK(has_window ? check_window(job->tables[c->window]) : NULL);
    REQUIRE_CHECK(c->region.memory >= 0 ? check_region(job, &c->region, false) : NULL);
    for (int i = 0; i < MAX_ARGUMENTS; i++)
        REQUIRE(within(c->arguments[i], -MAX_COUNT, MAX_COUNT));
    int64_t taps = 0;
    for (const struct input *in = c->inputs; in < c->inputs + c->input_count; taps += in++->taps) {
        REQUIRE(within(in->call, 0, number - 1) && within(in->output, 0, job->calls[in->call].output_count - 1));
        REQUIRE(within(in->offset, -LIMIT, LIMIT) && within(in->taps, 1, MAX_COUNT) && is_table(job, in->row_map));
        REQUIRE(kernel->pulls_rows || job->tables[in->row_map].size == 4 * in->taps * c->batches);
    }
    REQUIRE(kernel->pulls_rows || taps <= MAX_ROWS);
    for (const struct output *out = c->outputs; out < c->outputs + c->output_count; out++) {
        REQUIRE(within(out->rows, 1, MAX_ROWS) && within(out->bytes, 1, 64 * MAX_COUNT));
        REQUIRE(kernel->writes != BY_GRANULES || out->bytes % c->count == 0);
        if (out->target.memory >= 0) {
            REQUIRE_CHECK(check_region(job, &out->target, true));
            REQUIRE(out->target.bytes <= out->bytes && !has_window);
        }
    }
    return kernel->check(job, c);
}

const char *check_job(struct job *job)
{
    REQUIRE(within(job->table_count, 1, MAX_TABLES));
    /* Python's shared objects for no byte and for one byte may be less aligned than those that it allocates. */
    for (int i = 0; i < job->table_count; i++)
        REQUIRE(job->tables[i].size < 2 || (uintptr_t)job->tables[i].data % _Alignof(struct call) == 0);
    job->calls = job->tables[0].data;
    job->call_count = job->tables[0].size / sizeof *job->calls;
    REQUIRE(within(job->call_count, 1, MAX_CALLS));
    for (int64_t i = 0; i < job->call_count; i++) {
        job->kernels[i] = find_kernel(job->calls[i].kernel);
        job->checking = job->kernels[i] ? job->kernels[i]->name : "an unknown kernel";
        REQUIRE_CHECK(check_call(job, i));
    }
    return NULL;
}
