/* The runtime: it runs a checked job by having each call make the rows that are pulled from it. */
#include "runtime.h"

const char NO_SCRATCH[] = "memory for a few rows";

static uint8_t *slot_rows(const struct state *s, const struct slot *slot, int output)
{
    return s->slot_memory + (slot - s->slots) * s->slot_bytes + s->output_offset[output];
}

/* Copies to the target, from byte `from` on, the rows that could not be written there directly. */
static void copy_to_target(const struct batch *b, int output, const uint8_t *rows, int64_t from)
{
    const struct output *out = &b->call->outputs[output];
    const struct area *area = &b->state->targets[output];
    for (int64_t i = 0, row = b->number * out->rows - out->target.first_row; i < out->rows; i++, row++)
        if (within(row, 0, out->target.rows - 1) && from < out->target.bytes)
            copy_bytes(b, area->start + row * area->stride + from, rows + i * b->state->output_stride[output] + from,
                       out->target.bytes - from);
}

/* An initialiser would also clear the arrays, for every row. */
static void start_batch(struct batch *b, struct runtime *r, struct state *s, int64_t number)
{
    b->runtime = r, b->level = r->job->level, b->state = s, b->call = s->call;
    b->number = number, b->rows = b->pin_count = 0;
}

static void run_batch(struct runtime *r, struct state *s, const struct slot *slot)
{
    const struct call *c = s->call;
    struct batch b;
    start_batch(&b, r, s, slot->batch);
    for (int i = 0; i < c->input_count && !s->kernel->pulls_rows; i++)
        pull_rows(&b, i, b.number * c->inputs[i].taps, c->inputs[i].taps);
    unsigned direct = 0;
    for (int i = 0; i < c->output_count; i++) {
        const struct output *out = &c->outputs[i];
        const int64_t row = b.number * out->rows - out->target.first_row;
        const bool is_direct = s->targets[i].start && s->direct_count && within(row, 0, out->target.rows - out->rows);
        direct |= is_direct << i;
        b.out[i] = is_direct ? s->targets[i].start + row * s->targets[i].stride : slot_rows(s, slot, i);
        b.stride[i] = is_direct ? s->targets[i].stride : s->output_stride[i];
    }
    const int64_t done = direct ? s->direct_count : s->to;
    s->kernel->run(&b, s->from, done);
    /* The end of a row, past which the kernel would write, goes through the slot. */
    if (done < s->to) {
        for (int i = 0; i < c->output_count; i++)
            b.out[i] = slot_rows(s, slot, i);
        s->kernel->run(&b, done, s->to);
    }
    for (int i = 0; i < c->output_count; i++)
        if (s->targets[i].start && (done < s->to || !(direct >> i & 1)))
            copy_to_target(&b, i, slot_rows(s, slot, i), direct >> i & 1 ? c->outputs[i].bytes / c->count * done : 0);
    release_rows(&b);
}

/* The slot that holds a batch. If none does, the batch is made in the one that was filled longest ago. */
static struct slot *make_batch(struct runtime *r, struct state *s, int64_t number)
{
    struct slot *const last = s->slots + s->call->slots - 1, *slot = s->newest;
    /* Rows are mostly asked for in order, so a batch is either among the newest or has never been made. */
    for (int64_t left = within(number, s->least_made, s->most_made) ? s->call->slots : 0; left; left--) {
        if (slot->batch == number)
            return slot;
        slot = slot == s->slots ? last : slot - 1;
    }
    for (int64_t left = s->call->slots; left && !r->fault; left--) {
        slot = slot == last ? s->slots : slot + 1;
        if (slot->pins)
            continue;
        slot->batch = number;
        s->newest = slot, s->least_made = smaller(s->least_made, number), s->most_made = larger(s->most_made, number);
        run_batch(r, s, slot);
        return slot;
    }
    r->fault = "enough slots";
    return NULL;
}

static struct ready_rows rows_in_place(const struct state *s, const struct input *in)
{
    const int64_t top = s->in_place_first, rows = larger(s->in_place_end - top, 0);
    return (struct ready_rows){top, rows, {rows ? s->plane.start + top * s->plane.stride + in->offset : NULL,
                                           s->plane.stride}};
}

/* Few plans need it, so it is cleared only now. */
static uint8_t *row_of_zeros(struct runtime *r)
{
    memset(r->zeros, 0, r->uncleared_bytes);
    r->uncleared_bytes = 0;
    return r->zeros + SLACK;
}

/* Makes a row ready with those around it. One that the input does not have is zeros. */
static struct ready_rows make_ready(struct batch *b, const struct input *in, int64_t row)
{
    struct state *s = &b->runtime->states[in->call];
    if (row >= s->in_place_first && row < s->in_place_end)
        return rows_in_place(s, in);
    const int64_t rows = s->call->outputs[in->output].rows, number = rows == 1 ? row : (uint32_t)row / (uint32_t)rows;
    struct slot *slot = row >= 0 && number < s->call->batches ? make_batch(b->runtime, s, number) : NULL;
    if (!slot)
        return (struct ready_rows){row, 1, {row_of_zeros(b->runtime) + in->offset, 0}};
    slot->pins++;
    b->pins[b->pin_count++] = slot;
    return (struct ready_rows){number * rows, rows, {slot_rows(s, slot, in->output) + in->offset,
                                                     s->output_stride[in->output]}};
}

struct ready_rows pull_rows(struct batch *b, int input, int64_t first, int64_t count)
{
    const struct input *in = &b->call->inputs[input];
    const struct table row_map = b->runtime->job->tables[in->row_map];
    struct ready_rows ready = {0};
    const uint8_t **to = b->in + b->rows;
    b->rows += count;
    for (int64_t i = first; i < first + count; i++) {
        const int64_t row = mapped_row(row_map, i);
        if (!ready_row(ready, row))
            ready = make_ready(b, in, row);
        *to++ = ready_row(ready, row);
    }
    return ready;
}

void prefetch_input(const struct batch *b, int input, int64_t first, int64_t count, int64_t from, int64_t to)
{
    const struct input *in = &b->call->inputs[input];
    const struct table row_map = b->runtime->job->tables[in->row_map];
    const struct ready_rows in_place = rows_in_place(&b->runtime->states[in->call], in);
    for (int64_t i = first; i < first + count && in_place.rows; i++) {
        const uintptr_t row = (uintptr_t)ready_row(in_place, mapped_row(row_map, i));
        for (uintptr_t at = (row + from) & -LINE; row && at < row + to; at += LINE)
            __builtin_prefetch((const void *)at, 0, 2);
    }
}

void release_rows(struct batch *b)
{
    while (b->pin_count)
        b->pins[--b->pin_count]->pins--;
    b->rows = 0;
}

static struct area area_of(const struct job *job, const struct region *region)
{
    if (region->memory < 0)
        return (struct area){0};
    const struct memory *m = &job->memories[region->memory];
    return (struct area){m->bytes + region->offset, m->rows ? m->stride : region->stride};
}

/* How many elements of a row the kernel can write to the target without going past the row's end. */
static int64_t direct_count(const struct call *c, enum writes writes)
{
    int64_t count = writes == LOOSELY ? 0 : c->count;
    for (const struct output *out = c->outputs; out < c->outputs + c->output_count; out++) {
        if (out->target.memory < 0)
            continue;
        if (writes == BY_GRANULES)
            count = out->rows > 1 ? 0 : smaller(count, out->target.bytes / (out->bytes / c->count) / GRANULE * GRANULE);
        else if (out->target.bytes < out->bytes)
            count = 0;
    }
    return count;
}

/* A call's count may be rounded up by less than two elements, so the window is widened by two. */
static void apply_window(struct state *s, struct table table)
{
    const struct window *w = table.data;
    const int64_t count = s->call->count, step = s->kernel->window_step;
    s->to = count;
    if (table.size && step) {
        s->from = larger(w->first * count / w->width - 2, 0) / step * step;
        s->to = smaller(round_up(divide_up(w->end * count, w->width) + 2, step), count);
    }
}

struct allocator {
    uint8_t *start; /* NULL while the memory is only being measured. */
    int64_t used;
};

static void *allocate(struct allocator *a, int64_t bytes)
{
    uint8_t *taken = a->start ? a->start + a->used : NULL;
    a->used += round_up(bytes, LINE);
    return taken;
}

/* Runs twice: to measure the memory for slots and scratch, and then to hand it out. */
static void allocate_all(struct runtime *r, struct allocator *a)
{
    const struct job *job = r->job;
    int64_t longest = 0;
    for (int i = 0; i < job->call_count; i++)
        r->states[i].slots = allocate(a, job->calls[i].slots * sizeof(struct slot));
    allocate(a, SLACK);
    for (int i = 0; i < job->call_count; i++) {
        const struct call *c = &job->calls[i];
        struct state *s = &r->states[i];
        s->slot_bytes = 0;
        for (int j = 0; j < c->output_count; j++) {
            /* An odd count of cache lines spreads a strip's rows over the cache's sets. */
            s->output_stride[j] = (divide_up(c->outputs[j].bytes, LINE) | 1) * LINE;
            s->output_offset[j] = s->slot_bytes;
            s->slot_bytes += c->outputs[j].rows * s->output_stride[j] + SLACK;
            longest = larger(longest, c->outputs[j].bytes);
        }
        s->slot_memory = allocate(a, c->slots * s->slot_bytes);
        s->scratch = allocate(a, job->kernels[i]->scratch_bytes ? job->kernels[i]->scratch_bytes(job, c) + SLACK : 0);
    }
    r->uncleared_bytes = SLACK + longest + SLACK;
    r->zeros = allocate(a, r->uncleared_bytes);
}

static void prepare_call(struct runtime *r, int number, const struct part *part)
{
    const struct job *job = r->job;
    const struct call *c = &job->calls[number];
    struct state *s = &r->states[number];
    s->call = c;
    s->kernel = job->kernels[number];
    s->table = table_of(job, c).data;
    s->table_size = table_of(job, c).size;
    s->direct_count = direct_count(c, s->kernel->writes);
    s->end_stored = c->end_stored;
    s->plane = area_of(job, &c->region);
    apply_window(s, job->tables[c->window]);
    for (int i = 0; i < c->output_count; i++)
        s->targets[i] = area_of(job, &c->outputs[i].target);
    for (int i = 0; i < c->slots; i++)
        s->slots[i] = (struct slot){.batch = -1};
    s->newest = s->slots, s->least_made = INT64_MAX, s->most_made = -1;
    if (s->kernel->prepare)
        s->kernel->prepare(r, s);
    const int64_t stored = larger(s->end_stored - c->first_stored, 0);
    s->next_stored = c->first_stored + stored * part->number / part->count;
    s->end_stored = c->first_stored + stored * (part->number + 1) / part->count;
}

static bool is_load(const struct kernel *kernel) { return !strcmp(kernel->name, "load"); }

/* Whether a call reads only the source, which no other call reads, and writes only whole rows of the target. */
static bool is_standalone(const struct runtime *r, const struct state *s)
{
    const struct job *job = r->job;
    const struct call *c = s->call;
    if (s->kernel->pulls_rows || !c->output_count || s->direct_count < c->count)
        return false;
    for (int i = 0; i < c->output_count; i++)
        if (!s->targets[i].start || c->outputs[i].target.first_row)
            return false;
    for (const struct input *in = c->inputs; in < c->inputs + c->input_count; in++) {
        if (!is_load(job->kernels[in->call]))
            return false;
        for (const struct call *other = job->calls; other < job->calls + job->call_count; other++)
            for (int i = 0; i < other->input_count && other != c; i++)
                if (other->inputs[i].call == in->call)
                    return false;
    }
    return true;
}

/* A plane that is only copied, and has no padding on either side, takes one memcpy. Returns whether it did. */
static bool copy_plane(struct state *s)
{
    const int64_t bytes = s->call->count, first = s->next_stored, end = s->end_stored;
    if (!is_load(s->kernel) || s->plane.stride != bytes || s->targets[0].stride != bytes ||
        end > s->call->outputs[0].target.rows)
        return false;
    memcpy(s->targets[0].start + first * bytes, s->plane.start + first * bytes, (end - first) * bytes);
    s->next_stored = end;
    return true;
}

/* The fast loop for a standalone call, with no slots. It stops at a batch that needs one. */
static void run_standalone(struct runtime *r, struct state *s)
{
    const struct call *c = s->call;
    for (struct batch b; s->next_stored < s->end_stored; s->next_stored++) {
        start_batch(&b, r, s, s->next_stored);
        for (const struct input *in = c->inputs; in < c->inputs + c->input_count; in++) {
            const struct state *source = &r->states[in->call];
            const int32_t *row = (const int32_t *)r->job->tables[in->row_map].data + b.number * in->taps;
            for (const int32_t *end = row + in->taps; row < end; row++) {
                if (*row < source->in_place_first || *row >= source->in_place_end)
                    return;
                b.in[b.rows++] = source->plane.start + *row * source->plane.stride + in->offset;
            }
        }
        for (int i = 0; i < c->output_count; i++) {
            if ((b.number + 1) * c->outputs[i].rows > c->outputs[i].target.rows)
                return;
            b.stride[i] = s->targets[i].stride;
            b.out[i] = s->targets[i].start + b.number * c->outputs[i].rows * b.stride[i];
        }
        s->kernel->run(&b, 0, c->count);
    }
}

static int64_t progress(const struct state *s) { return (s->next_stored - s->call->first_stored) * s->call->pace; }

/* Standalone calls run first. The others keep abreast, so that the rows which they share are still in slots. */
static void store_all(struct runtime *r)
{
    struct state *storing[MAX_CALLS];
    int count = 0;
    for (struct state *s = r->states; s < r->states + r->job->call_count; s++) {
        if (s->next_stored < s->end_stored && is_standalone(r, s) && !copy_plane(s))
            while (s->next_stored < s->end_stored && !r->fault) {
                make_batch(r, s, s->next_stored++);
                run_standalone(r, s);
            }
        if (s->next_stored < s->end_stored)
            storing[count++] = s;
    }
    while (count && !r->fault) {
        int last = 0;
        for (int i = 1; i < count; i++)
            if (progress(storing[i]) < progress(storing[last]))
                last = i;
        struct state *s = storing[last];
        make_batch(r, s, s->next_stored++);
        if (s->next_stored == s->end_stored)
            storing[last] = storing[--count];
    }
}

static void run_part(struct part *part)
{
    const struct job *job = part->work;
    struct runtime r;
    memset(&r, 0, offsetof(struct runtime, states) + job->call_count * sizeof *r.states);
    r.job = job;
    struct allocator measure = {0};
    allocate_all(&r, &measure);
    uint8_t *memory = measure.used < INT32_MAX ? malloc(measure.used + LINE) : NULL;
    if (memory) {
        allocate_all(&r, &(struct allocator){memory + -(uintptr_t)memory % LINE, 0});
        for (int i = 0; i < r.job->call_count; i++)
            prepare_call(&r, i, part);
        store_all(&r);
    }
    part->fault = memory ? r.fault : NO_SCRATCH;
    free(memory);
}

const char *run_job(const struct job *job, int threads) { return share_work(run_part, (void *)job, threads); }
