/* Runs a checked job: shares out its scratch memory, and has each step make the rows that are asked of it. */
#include "work.h"

const char NO_SCRATCH[] = "memory for a few rows";

/* Capture buffers are uncached on many boards, so there each row is fetched once. On x86 they never are. */
#if defined(__x86_64__)
enum { ALWAYS_CACHED = true };
#else
enum { ALWAYS_CACHED = false };
#endif

static uint8_t *slot_rows(const struct state *st, const struct slot *slot, int output)
{
    return st->rows + (slot - st->slots) * st->slot_bytes + st->at[output];
}

/* What could not be written straight into the target goes there now. */
static void deliver(const struct call *c, int output, const uint8_t *rows, int64_t from)
{
    const struct output *out = &c->step->output[output];
    const struct area *area = &c->state->placed[output];
    for (int64_t i = 0, row = c->batch * out->rows - out->place.first; i < out->rows; i++, row++)
        if (within(row, 0, out->place.rows - 1) && from < out->place.bytes) {
            const struct resample r = {.near = rows + i * c->state->stride[output], .result = area->start + row * area->stride};
            c->work->kernels->copy(&r, from, out->place.bytes);
        }
}

static void run_batch(struct work *w, struct state *st, const struct slot *slot)
{
    const struct step *s = st->step;
    const struct step_kind *kind = st->kind;
    struct call c;
    c.work = w, c.state = st, c.step = s, c.batch = slot->batch, c.rows = c.pinned = 0;
    for (int i = 0; i < s->inputs && !kind->pulls; i++)
        pull(&c, i, 0, s->input[i].taps);
    unsigned direct = 0;
    for (int i = 0; i < s->outputs; i++) {
        const struct output *out = &s->output[i];
        const int64_t row = c.batch * out->rows - out->place.first;
        const bool fits = st->placed[i].start && st->safe && within(row, 0, out->place.rows - out->rows);
        direct |= fits << i;
        c.out[i] = fits ? st->placed[i].start + row * st->placed[i].stride : slot_rows(st, slot, i);
        c.stride[i] = fits ? st->placed[i].stride : st->stride[i];
    }
    const int64_t done = direct ? st->safe : s->count;
    kind->run(&c, 0, done);
    if (done < s->count) {
        for (int i = 0; i < s->outputs; i++)
            c.out[i] = slot_rows(st, slot, i);
        kind->run(&c, done, s->count);
    }
    for (int i = 0; i < s->outputs; i++)
        if (st->placed[i].start && (done < s->count || !(direct >> i & 1)))
            deliver(&c, i, slot_rows(st, slot, i), direct >> i & 1 ? s->output[i].bytes / s->count * done : 0);
    let_go(&c);
}

/* The slot that holds a batch, made now if need be in the one that has lain longest. */
static struct slot *made(struct work *w, struct state *st, int64_t batch)
{
    struct slot *oldest = NULL;
    for (struct slot *slot = st->slots; slot < st->slots + st->step->slots; slot++) {
        if (slot->batch == batch) {
            slot->used = ++w->clock;
            return slot;
        }
        if (!slot->pins && (!oldest || slot->used < oldest->used))
            oldest = slot;
    }
    if (!oldest || w->fault) {
        w->fault = "enough slots";
        return NULL;
    }
    *oldest = (struct slot){batch, ++w->clock, 0};
    run_batch(w, st, oldest);
    return oldest;
}

static const int32_t *row_numbers(const struct work *w, const struct input *in, int64_t batch)
{
    return (const int32_t *)((const uint8_t *)w->job->plan + in->rows) + batch * in->taps;
}

void pull(struct call *c, int input, int64_t first, int64_t count)
{
    struct work *w = c->work;
    const struct input *in = &c->step->input[input];
    struct state *st = &w->state[in->step];
    const int32_t *numbers = row_numbers(w, in, c->batch) + first;
    for (int64_t i = 0; i < count; i++) {
        const int64_t row = numbers[i];
        if (row >= st->in_place_begin && row < st->in_place_end) {
            c->in[c->rows++] = st->plane.start + row * st->plane.stride + in->offset;
            continue;
        }
        const int64_t rows = st->step->output[in->output].rows;
        const int64_t batch = rows == 1 ? row : (uint32_t)row / (uint32_t)rows;
        struct slot *slot = within(row, 0, st->step->batches * rows - 1) ? made(w, st, batch) : NULL;
        if (!slot) {
            c->in[c->rows++] = w->zeros + in->offset;
            continue;
        }
        slot->pins++;
        c->pins[c->pinned++] = slot;
        c->in[c->rows++] = slot_rows(st, slot, in->output) + (row - batch * rows) * st->stride[in->output] + in->offset;
    }
}

void let_go(struct call *c)
{
    while (c->pinned)
        c->pins[--c->pinned]->pins--;
    c->rows = 0;
}

static struct area area_of(const struct job *job, const struct place *p)
{
    if (!within(p->memory, 0, job->memories - 1))
        return (struct area){0};
    const struct memory *m = &job->memory[p->memory];
    return (struct area){m->bytes + p->offset, m->rows ? m->stride : p->stride};
}

/* The rows of a linear plane that have their slack within its memory. */
static void find_rows_in_place(const struct job *job, struct state *st)
{
    const struct place *p = &st->step->plane;
    const struct memory *m = &job->memory[p->memory];
    const int64_t stride = llabs(st->plane.stride), size = m->rows ? (m->rows - 1) * stride + m->size : m->size;
    if (!ALWAYS_CACHED || !stride)
        return;
    /* Counted from the lowest row, which of an array that runs backwards is its last. */
    const int64_t begin = divide_up(larger(SLACK - p->offset, 0), stride);
    const int64_t room = size - p->offset - p->bytes - SLACK, end = room < 0 ? 0 : room / stride + 1;
    st->in_place_begin = st->plane.stride > 0 ? begin : larger(m->rows - end, 0);
    st->in_place_end = smaller(p->rows, st->plane.stride > 0 ? end : m->rows - begin);
}

static int64_t safe_elements(const struct step *s)
{
    const enum writes writes = kind_of(s)->writes;
    int64_t safe = writes == LOOSELY ? 0 : s->count;
    for (const struct output *out = s->output; out < s->output + s->outputs; out++) {
        if (out->place.memory < 0)
            continue;
        const int64_t size = out->bytes / s->count, spill = s->kind == WEAVE && size < LANE ? LANE : 0;
        if (writes == BY_GRAINS)
            safe = smaller(safe, larger(out->place.bytes - spill, 0) / size / GRAIN * GRAIN);
        else if (out->place.bytes < out->bytes)
            safe = 0;
    }
    return safe < s->count && writes == BY_GRAINS ? safe / GRAIN * GRAIN : safe;
}

struct scratch {
    uint8_t *start; /* NULL while it is only being measured. */
    int64_t used;
};

static void *take(struct scratch *s, int64_t bytes)
{
    uint8_t *taken = s->start ? s->start + s->used : NULL;
    s->used += round_up(bytes, LINE);
    return taken;
}

/* Runs twice: to measure the scratch memory, then to share it out. */
static void share_out(struct work *w, struct scratch *scratch)
{
    const struct plan *plan = w->job->plan;
    int64_t longest = 0;
    for (int i = 0; i < plan->steps; i++)
        w->state[i].slots = take(scratch, plan->step[i].slots * sizeof(struct slot));
    take(scratch, SLACK);
    for (int i = 0; i < plan->steps; i++) {
        const struct step *s = &plan->step[i];
        struct state *st = &w->state[i];
        st->slot_bytes = 0;
        for (int j = 0; j < s->outputs; j++) {
            /* An odd count of cache lines spreads a strip's rows over the cache's sets. */
            st->stride[j] = (divide_up(s->output[j].bytes, LINE) | 1) * LINE;
            st->at[j] = st->slot_bytes;
            st->slot_bytes += s->output[j].rows * st->stride[j] + SLACK;
            longest = larger(longest, s->output[j].bytes);
        }
        st->rows = take(scratch, s->slots * st->slot_bytes);
        st->own = take(scratch, kind_of(s)->own_bytes ? kind_of(s)->own_bytes(s) + SLACK : 0);
    }
    uint8_t *zeros = take(scratch, SLACK + longest + SLACK);
    if (zeros)
        w->zeros = (uint8_t *)memset(zeros, 0, SLACK + longest + SLACK) + SLACK;
}

static void prepare(struct work *w, struct state *st, const struct step *s)
{
    const struct job *job = w->job;
    st->step = s;
    st->kind = kind_of(s);
    st->table = table_of(job, s);
    st->safe = safe_elements(s);
    st->next = s->begin + (s->end - s->begin) * job->part / job->parts;
    st->last = s->begin + (s->end - s->begin) * (job->part + 1) / job->parts;
    if (s->kind == FETCH || s->kind == DETILE || s->kind == RETILE || s->kind == TURN)
        st->plane = area_of(job, &s->plane);
    for (int i = 0; i < s->outputs; i++)
        st->placed[i] = area_of(job, &s->output[i].place);
    for (int i = 0; i < s->slots; i++)
        st->slots[i] = (struct slot){.batch = -1};
    if (s->kind == FETCH)
        find_rows_in_place(job, st);
    if (s->kind == DETILE && w->tiled_count < MAX_STRETCHES)
        w->tiled[w->tiled_count++] = st;
    if (kind_of(s)->prepare)
        kind_of(s)->prepare(st);
}

/* Whether no other step reads what this one does, and that lies in the source as it is needed. */
static bool works_alone(const struct work *w, const struct state *st)
{
    const struct plan *plan = w->job->plan;
    const struct step *s = st->step;
    if (st->kind->pulls || !s->outputs || st->safe < s->count)
        return false;
    for (int i = 0; i < s->outputs; i++)
        if (!st->placed[i].start || s->output[i].place.first)
            return false;
    for (const struct input *in = s->input; in < s->input + s->inputs; in++) {
        if (plan->step[in->step].kind != FETCH)
            return false;
        for (const struct step *other = plan->step; other < plan->step + plan->steps; other++)
            for (int i = 0; i < other->inputs && other != s; i++)
                if (other->input[i].step == in->step)
                    return false;
    }
    return true;
}

/* Such a step's batches in one go, from the source straight to the target. It stops at one that needs more care. */
static void run_straight(struct work *w, struct state *st)
{
    const struct step *s = st->step;
    struct call c;
    c.work = w, c.state = st, c.step = s, c.pinned = 0;
    for (; st->next < st->last; st->next++) {
        c.batch = st->next, c.rows = 0;
        for (const struct input *in = s->input; in < s->input + s->inputs; in++) {
            const struct state *source = &w->state[in->step];
            const int32_t *row = row_numbers(w, in, c.batch);
            for (const int32_t *end = row + in->taps; row < end; row++) {
                if (*row < source->in_place_begin || *row >= source->in_place_end)
                    return;
                c.in[c.rows++] = source->plane.start + *row * source->plane.stride + in->offset;
            }
        }
        for (int i = 0; i < s->outputs; i++) {
            if ((c.batch + 1) * s->output[i].rows > s->output[i].place.rows)
                return;
            c.stride[i] = st->placed[i].stride;
            c.out[i] = st->placed[i].start + c.batch * s->output[i].rows * c.stride[i];
        }
        st->kind->run(&c, 0, s->count);
    }
}

/* The other steps that store keep abreast, so that what they share is still in its slots. */
static void store_all(struct work *w)
{
    struct state *storing[MAX_STEPS];
    int count = 0;
    for (struct state *st = w->state; st < w->state + w->job->plan->steps; st++) {
        if (st->next < st->last && works_alone(w, st))
            while (st->next < st->last && !w->fault) {
                made(w, st, st->next++);
                run_straight(w, st);
            }
        if (st->next < st->last)
            storing[count++] = st;
    }
    while (count && !w->fault) {
        int behind = 0;
        for (int i = 1; i < count; i++) {
            const struct state *a = storing[i], *b = storing[behind];
            if ((a->next - a->step->begin) * (b->step->end - b->step->begin) <
                (b->next - b->step->begin) * (a->step->end - a->step->begin))
                behind = i;
        }
        struct state *st = storing[behind];
        made(w, st, st->next++);
        if (st->next == st->last)
            storing[behind] = storing[--count];
    }
}

const char *run_job(const struct job *job)
{
    struct work w;
    memset(&w, 0, offsetof(struct work, state) + job->plan->steps * sizeof *w.state);
    w.job = job;
    w.kernels = job->kernels;
    struct scratch scratch = {0};
    share_out(&w, &scratch);
    uint8_t *memory = scratch.used < INT32_MAX ? malloc(scratch.used + LINE) : NULL;
    if (!memory)
        return NO_SCRATCH;
    share_out(&w, &(struct scratch){memory + -(uintptr_t)memory % LINE, 0});
    for (int i = 0; i < job->plan->steps; i++)
        prepare(&w, &w.state[i], &job->plan->step[i]);
    store_all(&w);
    free(memory);
    return w.fault;
}
