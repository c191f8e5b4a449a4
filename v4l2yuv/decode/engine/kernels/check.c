/* Proves that a job stays inside its memory, whatever its plan says. Each kind of step adds its own part. */
#include "work.h"

/* Small enough that no product of two fields overflows. */
static const int64_t LIMIT = INT64_C(1) << 31;

const char *check_place(const struct job *job, const struct place *p, bool writes)
{
    REQUIRE(within(p->memory, 0, job->memories - 1));
    const struct memory *m = &job->memory[p->memory];
    REQUIRE(m->writable || !writes);
    REQUIRE(within(p->first, -LIMIT, LIMIT) && within(p->rows, 1, LIMIT) && within(p->bytes, 1, LIMIT));
    REQUIRE(within(p->offset, 0, LIMIT) && within(p->stride, 0, LIMIT));
    if (m->rows)
        REQUIRE(p->rows <= m->rows && p->offset + p->bytes <= m->size);
    else
        REQUIRE(p->offset + p->stride * (p->rows - 1) + p->bytes <= m->size);
    return NULL;
}

static bool has_table(const struct job *job, int64_t at, int64_t bytes)
{
    return within(at, 0, job->plan_bytes) && at % 8 == 0 && within(bytes, 0, job->plan_bytes - at);
}

static const char *check_step(const struct job *job, int64_t index)
{
    const struct step *s = &job->plan->step[index];
    REQUIRE(within(s->kind, 0, KINDS - 1) && within(s->count, 1, MAX_COUNT) && within(s->batches, 1, MAX_COUNT));
    REQUIRE(within(s->slots, 1, MAX_SLOTS) && within(s->begin, 0, s->batches) && within(s->end, s->begin, s->batches));
    REQUIRE(within(s->inputs, 0, MAX_INPUTS) && within(s->outputs, 0, MAX_OUTPUTS));
    REQUIRE(has_table(job, s->table, s->table_bytes));
    for (int i = 0; i < 8; i++)
        REQUIRE(within(s->numbers[i], -MAX_COUNT, MAX_COUNT));
    const struct step_kind *kind = kind_of(s);
    int64_t taps = 0;
    for (const struct input *in = s->input; in < s->input + s->inputs; taps += in++->taps) {
        REQUIRE(within(in->step, 0, index - 1) && within(in->output, 0, job->plan->step[in->step].outputs - 1));
        REQUIRE(within(in->offset, -LIMIT, LIMIT) && within(in->taps, 1, MAX_COUNT));
        REQUIRE(has_table(job, in->rows, 4 * in->taps * s->batches));
    }
    REQUIRE(kind->pulls || taps <= MAX_ROWS);
    for (const struct output *out = s->output; out < s->output + s->outputs; out++) {
        REQUIRE(within(out->rows, 1, MAX_ROWS) && within(out->bytes, 1, 64 * MAX_COUNT));
        REQUIRE(kind->writes != BY_GRAINS || (out->rows == 1 && out->bytes % s->count == 0));
        if (out->place.memory >= 0) {
            PASS(check_place(job, &out->place, true));
            REQUIRE(out->place.bytes <= out->bytes);
        }
    }
    return kind->check(job, s);
}

const char *check_job(const struct job *job)
{
    const struct plan *plan = job->plan;
    REQUIRE((uintptr_t)plan % 8 == 0 && job->plan_bytes >= (int64_t)sizeof *plan);
    if (plan->step_bytes != sizeof(struct step))
        return "a plan from this build (install the package again)";
    REQUIRE(within(plan->steps, 1, MAX_STEPS) && has_table(job, sizeof *plan, plan->steps * plan->step_bytes));
    REQUIRE(within(job->parts, 1, MAX_COUNT) && within(job->part, 0, job->parts - 1));
    for (int64_t i = 0; i < plan->steps; i++)
        PASS(check_step(job, i));
    return NULL;
}
