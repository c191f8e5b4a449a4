/* See boxes.h. */
#include "boxes.h"

#include "filter.h"
#include "runtime.h"

enum { MAX_SIDE = 65536, FILTERS = 4, MAX_BOX_TABLES = 32 };

/* What one box decides. A filter that no component needs is empty. */
struct fitted_box {
    struct table filters[FILTERS];
    struct placement placement;
    struct window window;
    int class;
};

static const char *check_box_job(const struct box_job *job)
{
    const struct fitting *f = job->fitting.data;
    REQUIRE(job->fitting.size == sizeof *f && within(f->window_margin, 0, MAX_SIDE));
    for (const struct fitting_axis *a = f->axes; a < f->axes + 2; a++) {
        REQUIRE(within(a->whole, 1, MAX_SIDE) && within(a->length, 1, a->whole) &&
                within(a->start, 0, a->whole - a->length));
        REQUIRE(within(a->total, 1, MAX_SIDE) && within(a->factor, 1, 4));
    }
    const int64_t count = job->boxes.size / sizeof(struct box);
    REQUIRE(within(count, 1, MAX_COUNT) && within(job->planes, 1, MAX_MEMORIES - job->source_count));
    REQUIRE(within(job->rows, 1, MAX_SIDE) && !job->target.rows &&
            job->target.size % (count * job->planes * job->rows) == 0);
    return NULL;
}

/* The box's size in the result's pixels. */
static void scale_box(int64_t scaled[2], const struct fitting *f, const struct box *box)
{
    scaled[0] = f->axes[0].total, scaled[1] = f->axes[1].total;
    const bool is_wider = scaled[0] * box->length[1] <= scaled[1] * box->length[0];
    const int free = is_wider == (f->fit == CONTAIN), filled = !free;
    if (f->fit != STRETCH)
        scaled[free] = larger((2 * scaled[filled] * box->length[free] + box->length[filled]) / (2 * box->length[filled]), 1);
}

/* Fits a box along one axis, and sets the `margin` before the picture. The target's count is 0 if none is seen. */
static struct scaling fit_axis(const struct fitting *f, int axis, const struct box *box, int64_t scaled, int64_t *margin)
{
    const struct fitting_axis *a = &f->axes[axis];
    const int64_t start = box->start[axis], extent = box->length[axis];
    const int64_t offset = f->is_centred ? (a->total - scaled) / 2 : 0, shown = smaller(scaled, a->total);
    const int64_t skipped = a->is_flipped ? scaled - shown - larger(-offset, 0) : larger(-offset, 0);
    /* A pixel of the result shows the picture if its centre lies in it. */
    const int64_t lead = smaller(larger(-start, 0), extent), inside = larger(smaller(a->length - start, extent) - lead, 0);
    const int64_t first = larger((2 * lead * scaled + extent - 1) / (2 * extent), skipped);
    const int64_t end = smaller((2 * (lead + inside) * scaled + extent - 1) / (2 * extent), skipped + shown);
    *margin = larger(offset, 0) + (a->is_flipped ? skipped + shown - end : first - skipped);
    const struct axis source = {inside, 1, inside ? a->start + start + lead : 0}, target = {larger(end - first, 0), 1, 0};
    return (struct scaling){source, target, scaled, first, extent, lead, f->is_linear};
}

static const char *fit_box(struct fitted_box *fitted, const struct fitting *f, const struct box *box)
{
    REQUIRE(within(box->length[0], 1, MAX_SIDE) && within(box->length[1], 1, MAX_SIDE));
    int64_t scaled[2], margins[2], taps = 1;
    scale_box(scaled, f, box);
    struct scaling s[2] = {fit_axis(f, 0, box, scaled[0], &margins[0]), fit_axis(f, 1, box, scaled[1], &margins[1])};
    const int64_t width = s[0].target.count, height = s[1].target.count;
    /* The filters make the picture at the start of a full-sized stage, so a flip moves it to the end. */
    if (width && height)
        fitted->placement = (struct placement){margins[0], margins[1], width, height,
            f->axes[0].is_flipped ? f->axes[0].total - width : 0, f->axes[1].is_flipped ? f->axes[1].total - height : 0};
    else
        s[0] = s[1] = (struct scaling){.source = {1, 1, 0}, .target = {1, 1, 0}, .length = 1, .extent = 1};
    const int64_t left = s[0].source.start, right = left + s[0].source.count, whole = f->axes[0].whole;
    fitted->window = (struct window){larger(left - f->window_margin, 0), smaller(right + f->window_margin, whole), whole};
    for (int kind = 0; kind < FILTERS; kind++) {
        const bool is_chroma = kind >= HORIZONTAL_CHROMA_FILTER;
        struct scaling one = s[kind % 2];
        if (is_chroma && (one.source.factor = f->axes[kind % 2].factor) == 1)
            continue;
        if (!(fitted->filters[kind] = make_filter(&one)).data)
            return NO_SCRATCH;
        taps = larger(taps, *(const double *)fitted->filters[kind].data);
        const struct axis from = one.source;
        if (kind % 2 && one.target.count <= divide_up(from.start % from.factor + from.count, from.factor))
            fitted->class += is_chroma ? CHROMA_SHRINKS : LUMA_SHRINKS;
    }
    fitted->class += (taps > 1) + (taps > 2) + (taps > MAX_ROWS);
    return NULL;
}

/* `old` with its start replaced. The caller frees the data, which is NULL if memory is short. */
static struct table starting_with(struct table old, const void *start, int64_t bytes)
{
    const int64_t size = larger(old.size, bytes);
    void *data = malloc(size);
    if (data)
        memcpy(memcpy(data, old.data, old.size), start, bytes);
    return (struct table){data, size};
}

/* Puts a plan's tables in the job. Those that the box decides are also listed in `made`, for the caller to free. */
static const char *bind_tables(struct job *job, const struct box_plan *plan, const struct fitted_box *fitted, void **made)
{
    const struct box_table *t = plan->box_tables.data;
    const int64_t count = plan->box_tables.size / sizeof *t;
    REQUIRE(within(plan->table_count, 1, MAX_TABLES) && count <= MAX_BOX_TABLES);
    job->table_count = plan->table_count;
    memcpy(job->tables, plan->tables, plan->table_count * sizeof *job->tables);
    for (int i = 0; i < count; i++, t++) {
        REQUIRE(within(t->number, 1, job->table_count - 1) && within(t->kind, 0, WINDOW));
        struct table *table = &job->tables[t->number];
        *table = t->kind == WINDOW      ? starting_with(*table, &fitted->window, sizeof fitted->window)
                 : t->kind == PLACEMENT ? starting_with(*table, &fitted->placement, sizeof fitted->placement)
                                        : quantise_filter(fitted->filters[t->kind], t->size, t->room);
        if (!(made[i] = (void *)table->data))
            return NO_SCRATCH;
    }
    return NULL;
}

static const char *run_fitted(const struct box_job *all, int64_t number, const struct fitted_box *fitted, int threads)
{
    const int64_t plane_bytes = all->target.size / (all->boxes.size / sizeof(struct box) * all->planes);
    struct job job;
    job.level = all->level;
    job.memory_count = all->source_count + all->planes;
    memcpy(job.memories, all->sources, sizeof job.memories);
    for (int i = 0; i < all->planes; i++)
        job.memories[all->source_count + i] = (struct memory){all->target.bytes + (number * all->planes + i) * plane_bytes,
            plane_bytes / all->rows, plane_bytes / all->rows, all->rows, all->target.writable};
    void *made[MAX_BOX_TABLES + 1] = {0};
    const char *fault = bind_tables(&job, &all->plans[fitted->class], fitted, made);
    fault = fault ? fault : check_job(&job);
    fault = fault ? fault : run_job(&job, threads);
    for (int i = 0; made[i]; i++)
        free(made[i]);
    return fault;
}

struct sharing {
    const struct box_job *job;
    int threads_for_a_box;
    unsigned missing[MAX_THREADS];
};

/* Threads take boxes in turn, which evens out a list that is sorted by size. */
static void run_share(struct part *part)
{
    struct sharing *sharing = part->work;
    const struct box_job *job = sharing->job;
    const int64_t count = job->boxes.size / sizeof(struct box);
    for (int64_t number = part->number; number < count && !part->fault; number += part->count) {
        struct fitted_box fitted = {0};
        part->fault = fit_box(&fitted, job->fitting.data, (const struct box *)job->boxes.data + number);
        if (!part->fault && job->plans[fitted.class].table_count)
            part->fault = run_fitted(job, number, &fitted, sharing->threads_for_a_box);
        else
            sharing->missing[part->number] |= 1u << fitted.class;
        for (int kind = 0; kind < FILTERS; kind++)
            free((void *)fitted.filters[kind].data);
    }
}

const char *run_boxes(const struct box_job *job, int threads, unsigned *missing)
{
    REQUIRE_CHECK(check_box_job(job));
    const int parts = smaller(threads, job->boxes.size / sizeof(struct box));
    struct sharing sharing = {job, parts == 1 ? threads : 1, {0}};
    const char *fault = share_work(run_share, &sharing, parts);
    for (int i = 0; i < parts; i++)
        *missing |= sharing.missing[i];
    return fault;
}
