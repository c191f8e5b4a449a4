/* Holds every level's row functions to the portable ones, by themselves and in real plans, then runs damaged plans.
 * test_harness.py builds this with ASan and UBSan, and writes the plans to its standard input. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "filter.h"
#include "huffman.h"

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
                                  {{-5529, -10855, 16384}, {16384, -between(0, 14000), -2384}}};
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

/* The functions of rows.h are held to each other by whole plans, which use every kernel. */
static const char *const kernel_names[] = {"yuv42x_to_rgb", "rgb_to_yuv42x", "gather_to_rgb8", "gather_to_rgb16",
    "interpolate_rows", "interpolate_columns", "double_chroma", "yuv42x_linear_to_rgb", "copy", "detile", "unpack_mt2110"};
enum { KERNELS = sizeof kernel_names / sizeof *kernel_names };
_Static_assert(sizeof(struct level) == (KERNELS + 2) * sizeof(void *), "every kernel needs a case here");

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
    default: try_tiles(k, 1 + n % 40, kernel == 10);
    }
    return digest();
}

/* A job as test_harness.py writes it. Each table follows, as its size and its bytes. */
struct record {
    int64_t table_count, memory_count;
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

/* Runs a job with one or two of its numbers changed, if the check lets it. Returns whether it was refused. */
static bool refuses_mutant(struct job *job, int *survived)
{
    static const int64_t values[] = {0, 1, 2, 3, 4, 5, 20, 64, 255, -1, 65536, INT32_MAX, INT64_MAX, INT64_MIN};
    int64_t *fields[2] = {any_field(job), any_field(job)}, before[2] = {*fields[0], *fields[1]};
    for (int i = between(0, 1); i < 2; i++) {
        /* The large steps change a double's exponent. */
        const uint64_t step = (uint64_t)between(-4, 4) << "\0\0\4\64"[next() % 4];
        *fields[i] = next() % 2 ? values[next() % 14] : (int64_t)((uint64_t)*fields[i] + step);
    }
    const bool is_refused = check_job(job);
    *survived += !is_refused && !run_job(job, 1);
    *fields[0] = before[0], *fields[1] = before[1];
    return is_refused;
}

/* Any sizes as a filter's. Its weights are held to numpy's by test_cropping.py. */
static void try_filter(int round)
{
    state = round;
    const int length = between(0, 300);
    const struct scaling s = {{between(0, 300), 1 << between(0, 2), between(-1, 9)}, {between(0, length), between(1, 4), between(0, 5)},
                              length, between(-1, 3), next() % 2};
    const struct table filter = make_filter(&s);
    free((void *)quantise_filter(filter, between(0, 2), between(0, 4), between(0, 300), between(0, 1200)).data);
    free((void *)filter.data);
}

/* Any bytes as a JPEG's tables and scan. Few codes of a length keep it from ending at once. */
static void try_scan(int round)
{
    state = round;
    areas = 0;
    const size_t size = between(0, 3000), blocks = between(0, 6);
    uint8_t *tables = area(TABLES * TABLE_BYTES);
    for (int i = 0; i < TABLES * TABLE_BYTES && round % 8; i++)
        tables[i] &= i % TABLE_BYTES < 16 ? 3 : round % 2 ? 0xff : 0x13;
    const uint8_t *data = area(size);
    int64_t done;
    walk_scan(&(struct scan){data, size, tables, area(2 * blocks), blocks, between(-1, 500), between(-1, 3)}, &done);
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
        try_scan(round);
    for (int round = 0; round < ROUNDS; round++)
        try_filter(round);
    static struct job job;
    for (struct record record; fread(&record, sizeof record, 1, stdin) == 1; jobs++) {
        read_tables(&job, record.table_count);
        uint64_t expected = 0;
        for (int level = 0; level < count; level++) {
            job.level = levels[level];
            make_memories(&job, &record, jobs);
            if (check_job(&job) || run_job(&job, level + 1))
                return differs(levels[level], "a job that it refused", jobs);
            if (level && digest() != expected)
                return differs(levels[level], "a whole job", jobs);
            expected = digest();
        }
        for (int i = 0; i < MUTANTS; i++) {
            job.level = levels[i % 8 ? count - 1 : i / 8 % count];
            refused += refuses_mutant(&job, &survived);
        }
        for (int i = 0; i < job.table_count; i++)
            free((void *)job.tables[i].data);
    }
    for (int level = 0; level < count; level++)
        printf("%s ", levels[level]->name);
    printf("\n%d %d %d\n", jobs, refused, survived);
    return 0;
}
