/* Holds every level's row functions to the portable ones, by themselves and in real plans, boxes and JPEGs. Then
 * it runs damaged ones.
 * test_harness.py builds this with ASan and UBSan, and writes the work to its standard input. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "boxes.h"
#include "filter.h"
#include "jpeg.h"

enum { ROUNDS = 1500, MUTANTS = 30, MAX_AREAS = 9, AREA_BYTES = 1 << 20 };

static uint64_t state;

static uint64_t next(void)
{
    state = state * 6364136223846793005u + 1442695040888963407u;
    return state >> 33;
}

static int between(int low, int high) { return low + (int)(next() % (high - low + 1)); }

/* An area is random bytes that start or end at a forbidden page. Some more on its other side show
 * a stray write. As sizes are ragged, so are the addresses of those that end at the page. */
enum { MARGIN = 128 };
static uint8_t *arenas[MAX_AREAS], *watched[MAX_AREAS];
static size_t watched_bytes[MAX_AREAS];
static int areas;

static uint8_t *area(size_t size)
{
    if (size + MARGIN > AREA_BYTES || areas == MAX_AREAS)
        abort();
    if (!arenas[areas]) {
        size_t page = sysconf(_SC_PAGESIZE);
        uint8_t *all = mmap(NULL, AREA_BYTES + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        mprotect(arenas[areas] = all + page, AREA_BYTES, PROT_READ | PROT_WRITE);
    }
    const bool at_end = next() % 4;
    uint8_t *start = watched[areas] = arenas[areas] + (at_end ? AREA_BYTES - size - MARGIN : 0);
    watched_bytes[areas++] = size + MARGIN;
    for (size_t i = 0; i < size + MARGIN; i++)
        start[i] = i < 4099 ? next() : start[i - 4099];
    return at_end ? start + MARGIN : start;
}

static uint64_t digest(void)
{
    uint64_t hash = 0;
    for (int i = 0; i < areas; i++)
        for (size_t at = 0; at < watched_bytes[i]; at++)
            hash = (hash ^ watched[i][at]) * 1099511628211u;
    return hash;
}

/* A hint may point anywhere. */
static const struct prefetch PREFETCH = {{0, UINTPTR_MAX}, 2};

/* Any gains as large as a real matrix has. */
static struct rgb_gains any_gains(void)
{
    return (struct rgb_gains){
        between(16000, 19100), between(-1200, 32),
        {between(0, 17600), between(-7000, 0), between(-7000, 0), between(0, 17600)},
        between(990, 1170) / 1000.0f, -between(0, 4800),
        {between(0, 2150) / 1000.0f, -between(0, 820) / 1000.0f, -between(0, 820) / 1000.0f, between(0, 2150) / 1000.0f}};
}

static void try_yuv42x(void (*kernel)(const struct yuv42x *, size_t, size_t), size_t n)
{
    const struct rgb_gains to_rgb = any_gains();
    const struct yuv_gains to_yuv = {{between(0, 14000), between(0, 38000), between(0, 4000)}, between(129, 4225),
                                  {{-5529, -10855, 16384}, {16384, -between(0, 14000), -2384}}, {0}, {0}};
    struct yuv42x p = {.arrangement = between(0, 3), .channels = between(3, 4), .swapped = next() % 2,
                      .to_rgb = &to_rgb, .to_yuv = &to_yuv, .prefetch = &PREFETCH};
    const size_t pairs = (n + 1) / 2;
    p.rows = p.arrangement <= PLANAR ? between(1, 2) : 1;
    for (int row = 0; row < p.rows; row++) {
        p.luma[row] = area(p.arrangement <= PLANAR ? n : 4 * pairs);
        p.rgb[row] = area(n * p.channels);
    }
    for (int i = 0; i < (p.arrangement == PLANAR ? 2 : p.arrangement == SEMI_PLANAR); i++)
        p.chroma[i] = area(p.arrangement == PLANAR ? pairs : 2 * pairs);
    kernel(&p, between(0, n) / 8 * 2, n);
}

static void try_doubled(const struct level *k, size_t n, bool split)
{
    const struct rgb_gains to_rgb = any_gains();
    const size_t even = n + n % 2;
    struct doubled_chroma d = {.yuv = {.arrangement = between(0, 3), .channels = between(3, 4), .swapped = next() % 2,
                                  .rows = split ? 1 : between(1, 2), .to_rgb = &to_rgb, .prefetch = &PREFETCH}};
    struct yuv42x *p = &d.yuv;
    for (int row = 0; row < p->rows; row++) {
        for (int i = 0; i < 2; i++)
            d.doubled[row][i] = split ? area(even) : area(even + 2) + 1;
        p->luma[row] = area(split ? 2 * even : n);
        *(split ? &p->luma[1] : &p->rgb[row]) = area(split ? n : n * p->channels);
    }
    for (int i = 0; i < 2 && split; i++)
        p->chroma[i] = area(p->arrangement == PLANAR ? even / 2 : even);
    (split ? k->double_chroma : k->yuv42x_linear_to_rgb)(&d, between(0, n) / 8 * 2, n);
}

static struct gather any_gather(size_t n, int most, bool scaled)
{
    struct gather p = {.step = between(1, most), .scaled = scaled};
    p.span = between(1, most);
    p.mask = next();
    for (int i = 0; i < 64; i++) {
        p.index[i] = i < 16 ? between(0, p.span - 1) : p.index[i - 16] + p.step;
        p.scale[i / 2] = i < 16 ? 1 << between(0, 15 * scaled) : p.scale[i / 2 - 8];
    }
    p.source = area((n - 1) / 8 * p.step + GATHER_REACH);
    return p;
}

static void try_gather(void (*kernel)(const struct gathered_yuv *, size_t, size_t), size_t n, int bytes)
{
    const struct rgb_gains to_rgb = any_gains();
    const int most = GATHER_MAX_PITCH >> between(0, 2), scaled = next() % 2, components = between(3, 4);
    struct gathered_yuv p = {.channels = "\1\3\4"[next() % 3], .to_rgb = &to_rgb, .prefetch = &PREFETCH};
    struct gather gather[COMPONENTS];
    for (int i = 0; i < components; i++) {
        gather[i] = any_gather(n, most, scaled);
        p.component[i] = &gather[i];
    }
    p.rgb = area(n * p.channels * bytes);
    kernel(&p, between(0, n) / 32 * 8, n);
}

static void try_row_pair(void (*kernel)(const struct row_pair *, size_t, size_t), size_t n, int margin, int growth)
{
    struct row_pair r = {.eighths = between(1, 3), .factor = growth};
    r.near = area(2 * (n + 2 * margin)) + 2 * margin;
    r.far = area(2 * n);
    r.result = area(2 * n * growth);
    kernel(&r, between(0, n) / 4, n);
}

static void try_tiles(const struct level *k, size_t n, bool split)
{
    static const int widths[] = {4, 5, 8, 16, 32, 64, 12};
    struct tiles t = {.width = split ? 20 : widths[next() % 7], .rows = 4 * between(1, 3)};
    const size_t row_bytes = n * (split ? 32 : t.width);
    t.low_bits = split ? between(1, 2) : 0;
    t.tile_bytes = t.width * (t.rows + next() % 2 * 8);
    t.stride = row_bytes + next() % 2 * between(1, 70);
    t.source = area((n - 1) * t.tile_bytes + t.width * t.rows);
    t.linear = area((t.rows - 1) * t.stride + row_bytes);
    (split ? k->unpack_mt2110 : k->detile)(&t, between(0, n) / 4, n);
}

/* Any coefficients, so also those whose products and sums are too large for 16 bits. */
static void try_dct(const struct level *k, size_t groups)
{
    const size_t width = groups * BLOCKS_IN_A_GROUP * 8, stride = width + between(0, 9);
    const struct dct_blocks b = {(int16_t *)area(2 * 8 * width), (int16_t *)area(2 * 64), area(7 * stride + width), stride};
    k->inverse_dct(&b, between(0, groups) / 2, groups);
}

/* The functions of rows.h, and five of level.h, are held to each other by whole plans, which use every kernel. */
static const char *const kernel_names[] = {"yuv42x_to_rgb", "rgb_to_yuv42x", "gather_to_rgb8", "gather_to_rgb16",
    "interpolate_rows", "interpolate_columns", "double_chroma", "yuv42x_linear_to_rgb", "copy", "inverse_dct", "detile",
    "unpack_mt2110"};
enum { KERNELS = sizeof kernel_names / sizeof *kernel_names };
_Static_assert(sizeof(struct level) == (3 + KERNELS + 5) * sizeof(void *), "a new row function needs a case or a plan");

static uint64_t try_kernel(const struct level *k, int kernel, int round)
{
    state = round * KERNELS + kernel;
    areas = 0;
    const size_t n = 1 + round % 300;
    switch (kernel) {
    case 0: try_yuv42x(k->yuv42x_to_rgb, n); break;
    case 1: try_yuv42x(k->rgb_to_yuv42x, n); break;
    case 2: try_gather(k->gather_to_rgb8, n, 1); break;
    case 3: try_gather(k->gather_to_rgb16, n, 2); break;
    case 4: try_row_pair(k->interpolate_rows, n, 0, 1); break;
    case 5: try_row_pair(k->interpolate_columns, n, 1, 2 * between(1, 2)); break;
    case 6:
    case 7: try_doubled(k, n, kernel == 6); break;
    case 8: try_row_pair(k->copy, n, 0, 1); break;
    case 9: try_dct(k, 1 + n % 3); break;
    default: try_tiles(k, 1 + n % 40, kernel == 11);
    }
    return digest();
}

/* A call of the module as test_harness.py writes it. Each table follows, as its size and its bytes. */
enum record_kind { PLAN, BOXES, JPEG };
struct record {
    int64_t kind, table_count, memory_count;
    struct {
        int64_t size, rows, writable;
    } memories[MAX_MEMORIES];
};

/* Each table has an allocation of its own, so that ASan sees a read past its end. */
static void read_tables(struct job *job, int64_t count)
{
    job->table_count = count;
    for (struct table *table = job->tables; table < job->tables + count; table++) {
        void *data = fread(&table->size, 8, 1, stdin) == 1 ? malloc(table->size) : NULL;
        if (!data || fread(data, 1, table->size, stdin) != (size_t)table->size)
            abort();
        table->data = data;
    }
}

/* Arrays run backwards in every other job. */
static void make_memories(struct job *job, const struct record *r, int seed)
{
    state = seed;
    areas = 0;
    job->memory_count = r->memory_count;
    for (int i = 0; i < job->memory_count; i++) {
        const int64_t size = r->memories[i].size, rows = r->memories[i].rows, backwards = rows && seed % 2;
        uint8_t *bytes = area(size * larger(rows, 1)) + backwards * (rows - 1) * size;
        job->memories[i] = (struct memory){bytes, size, backwards ? -size : size, rows, r->memories[i].writable};
    }
}

/* Any number of a call, or of a table that it uses. Most of a call is inputs and outputs that it does not use. */
static int64_t *any_field(const struct job *job)
{
    struct call *c = (struct call *)job->tables[0].data + next() % (job->tables[0].size / sizeof *c);
    const struct table *table = &job->tables[next() % job->table_count];
    const int part = between(0, 5);
    if (part > 3 && table->size >= 8)
        return (int64_t *)table->data + next() % (part == 4 ? smaller(table->size / 8, 6) : table->size / 8);
    return part == 2   ? (int64_t *)&c->inputs[next() % 3] + next() % (sizeof *c->inputs / 8)
           : part == 3 ? (int64_t *)&c->outputs[next() % 3] + next() % (sizeof *c->outputs / 8)
                       : (int64_t *)c + between(NAME_BYTES / 8 - 1, offsetof(struct call, inputs) / 8 - 1);
}

/* The tables are the struct fitting, the boxes, the counts of planes, of rows and of each plan's tables, and those. */
static const char *run_box_record(const struct job *job, int threads)
{
    const int64_t *counts = job->tables[2].data;
    struct box_job boxes = {.level = job->level, .fitting = job->tables[0], .boxes = job->tables[1], .planes = counts[0],
                            .rows = counts[1], .source_count = job->memory_count - 1,
                                .target = job->memories[job->memory_count - 1]};
    memcpy(boxes.sources, job->memories, sizeof boxes.sources);
    const struct table *next = job->tables + 3;
    for (int i = 0; i < BOX_CLASSES; next += counts[2 + i++])
        if (counts[2 + i])
            boxes.plans[i] = (struct box_plan){next, counts[2 + i] - 1, next[counts[2 + i] - 1]};
    unsigned missing = 0;
    const char *fault = run_boxes(&boxes, threads, &missing);
    return fault ? fault : missing ? "a plan for every box" : NULL;
}

/* The tables are the struct scan_header and the scan. Walking and decoding must agree that it is whole. */
static const char *run_jpeg_record(const struct job *job, int threads)
{
    const struct scan scan = {job->tables[0].data, job->tables[1].data, job->tables[1].size};
    const char *fault = check_scan(&scan);
    if (fault || (fault = check_planes(&scan, job->memories, job->memory_count)))
        return fault;
    int64_t done;
    const enum verdict walked = walk_scan(&scan, &done), decoded = decode_scan(&scan, job->level, job->memories, threads);
    if (decoded <= NO_END && decoded != walked)
        abort();
    return decoded == WHOLE ? NULL : "a whole scan";
}

/* Returns NULL if it ran, and else why not. */
static const char *run_record(struct job *job, enum record_kind kind, int threads)
{
    if (kind != PLAN)
        return kind == BOXES ? run_box_record(job, threads) : run_jpeg_record(job, threads);
    const char *fault = check_job(job);
    return fault ? fault : run_job(job, threads);
}

/* Of boxes and a JPEG: a number of the first two tables, or of the last. Of a header, mostly one before its tables. */
static int64_t *any_number(const struct job *job)
{
    const struct table *table = &job->tables[next() % 4 ? (int64_t)(next() % 2) : job->table_count - 1];
    return (int64_t *)table->data + next() % (next() % 2 ? smaller(table->size / 8, 8) : table->size / 8);
}

/* Runs a record with one or two of its numbers changed. Returns whether it was refused. */
static bool refuses_mutant(struct job *job, enum record_kind kind)
{
    static const int64_t values[] = {0, 1, 2, 3, 4, 5, 20, 64, 255, -1, 65536, INT32_MAX, INT64_MAX, INT64_MIN};
    int64_t *(*const choose)(const struct job *) = kind == PLAN ? any_field : any_number;
    int64_t *fields[2] = {choose(job), choose(job)}, before[2] = {*fields[0], *fields[1]};
    for (int i = between(0, 1); i < 2; i++) {
        /* The large steps change a double's exponent. */
        const uint64_t step = (uint64_t)between(-4, 4) << "\0\0\4\64"[next() % 4];
        *fields[i] = next() % 2 ? values[next() % 14] : (int64_t)((uint64_t)*fields[i] + step);
    }
    const bool is_refused = run_record(job, kind, kind == PLAN ? 1 : between(1, 2));
    *fields[0] = before[0], *fields[1] = before[1];
    return is_refused;
}

/* Any sizes as a filter's. Its weights are held to numpy's by test_cropping.py. */
static void try_filter(int round)
{
    state = round;
    const int length = between(0, 300);
    const struct scaling s = {{between(0, 300), 1 << between(0, 2), between(-1, 9)}, {between(0, length), between(1, 4), between(0, 5)},
                              length, between(-1, 3), between(0, 400), between(-1, 50), next() % 2};
    const struct table filter = make_filter(&s);
    free((void *)quantise_filter(filter, between(0, 2), between(0, 400)).data);
    free((void *)filter.data);
}

/* Any bytes as a JPEG's tables and scan. Few codes of a length keep it from ending at once. */
static void try_scan(const struct level *level, int round)
{
    state = round;
    areas = 0;
    struct scan_header header = {.units_across = between(1, 20), .units_down = between(1, 9),
                                 .restart_interval = between(0, 3),
                                 .component_count = between(1, MAX_COMPONENTS)};
    for (int table = 0; table < HUFFMAN_TABLES; table++)
        for (int i = 0; i < HUFFMAN_BYTES; i++)
            header.tables[table][i] = next() & (round % 8 == 0 ? 0xff : i < 16 ? 3 : round % 2 ? 0xff : 0x13);
    struct job job = {.level = level, .memory_count = header.component_count};
    for (int i = 0; i < header.component_count; i++) {
        const struct scan_component c = header.components[i] =
            (struct scan_component){between(1, 2), between(1, 2), between(0, 3), between(4, 7), {0}};
        const int64_t size = round_up(header.units_across, BLOCKS_IN_A_GROUP) * header.units_down * c.across * c.down * 64;
        job.memories[i] = (struct memory){area(size), size, 0, 0, true};
    }
    const size_t size = between(0, 20000);
    uint8_t *data = area(size);
    /* Without markers, the data runs on through several pieces. */
    for (size_t i = 0; i < size && round % 3; i++)
        data[i] -= data[i] == 0xff;
    job.tables[0] = (struct table){&header, sizeof header}, job.tables[1] = (struct table){data, size};
    run_jpeg_record(&job, 1 + round % 2);
}

static int differs(const struct level *k, const char *what, int number)
{
    printf("%s differs from portable in %s, round %d\n", k->name, what, number);
    return 1;
}

int main(void)
{
    const struct level *levels[MAX_LEVELS];
    const int count = usable_levels(levels);
    int jobs = 0, refused = 0, survived = 0;
    for (int kernel = 0; kernel < KERNELS; kernel++)
        for (int round = 0; round < ROUNDS; round++) {
            const uint64_t expected = try_kernel(levels[0], kernel, round);
            for (int level = 1; level < count; level++)
                if (try_kernel(levels[level], kernel, round) != expected)
                    return differs(levels[level], kernel_names[kernel], round);
        }
    for (int round = 0; round < ROUNDS / 10; round++)
        try_scan(levels[round % count], round);
    for (int round = 0; round < ROUNDS; round++)
        try_filter(round);
    static struct job job;
    for (struct record record; fread(&record, sizeof record, 1, stdin) == 1; jobs++) {
        read_tables(&job, record.table_count);
        uint64_t expected = 0;
        for (int level = 0; level < count; level++) {
            job.level = levels[level];
            make_memories(&job, &record, jobs);
            if (run_record(&job, record.kind, level + 1))
                return differs(levels[level], "a job that it refused", jobs);
            if (level && digest() != expected)
                return differs(levels[level], "a whole job", jobs);
            expected = digest();
        }
        for (int i = 0; i < MUTANTS; i++) {
            job.level = levels[i % 8 ? count - 1 : i / 8 % count];
            *(refuses_mutant(&job, record.kind) ? &refused : &survived) += 1;
        }
        for (int i = 0; i < job.table_count; i++)
            free((void *)job.tables[i].data);
    }
    for (int level = 0; level < count; level++)
        printf("%s ", levels[level]->name);
    printf("\n%d %d %d\n", jobs, refused, survived);
    return 0;
}
