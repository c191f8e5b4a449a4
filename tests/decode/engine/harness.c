/* Holds every level's kernels to the portable ones, by themselves and in real plans, then runs damaged plans.
 * test_harness.py builds this with ASan and UBSan, and writes the plans to its standard input. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "huffman.h"
#include "plan.h"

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
static const struct ahead AHEAD = {{0, UINTPTR_MAX}, 2};

/* Any gains as large as a real matrix has. */
static struct to_rgb rgb_gains(void)
{
    return (struct to_rgb){
        between(16000, 19100), between(-1200, 32),
        {between(0, 17600), between(-7000, 0), between(-7000, 0), between(0, 17600)},
        between(990, 1170) / 1000.0f, -between(0, 4800),
        {between(0, 2150) / 1000.0f, -between(0, 820) / 1000.0f, -between(0, 820) / 1000.0f, between(0, 2150) / 1000.0f}};
}

static void try_pairs(void (*kernel)(const struct pairs *, size_t, size_t), size_t n)
{
    const struct to_rgb to_rgb = rgb_gains();
    const struct to_yuv to_yuv = {{between(0, 14000), between(0, 38000), between(0, 4000)}, between(129, 4225),
                                  {{-5529, -10855, 16384}, {16384, -between(0, 14000), -2384}}};
    struct pairs p = {.pairing = between(0, 3), .channels = between(3, 4), .swapped = next() % 2,
                      .to_rgb = &to_rgb, .to_yuv = &to_yuv, .ahead = &AHEAD};
    const size_t pairs = (n + 1) / 2;
    p.rows = p.pairing <= PLANAR ? between(1, 2) : 1;
    for (int row = 0; row < p.rows; row++) {
        p.luma[row] = area(p.pairing <= PLANAR ? n : 4 * pairs);
        p.rgb[row] = area(n * p.channels);
    }
    for (int i = 0; i < (p.pairing == PLANAR ? 2 : p.pairing == SEMI_PLANAR); i++)
        p.chroma[i] = area(p.pairing == PLANAR ? pairs : 2 * pairs);
    kernel(&p, between(0, n) / 8 * 2, n);
}

static void try_doubled(const struct kernels *k, size_t n, bool split)
{
    const struct to_rgb to_rgb = rgb_gains();
    const size_t even = n + n % 2;
    struct doubled d = {.pairs = {.pairing = between(0, 3), .channels = between(3, 4), .swapped = next() % 2,
                                  .rows = split ? 1 : between(1, 2), .to_rgb = &to_rgb, .ahead = &AHEAD}};
    struct pairs *p = &d.pairs;
    for (int row = 0; row < p->rows; row++) {
        for (int i = 0; i < 2; i++)
            d.doubled[row][i] = split ? area(even) : area(even + 2) + 1;
        p->luma[row] = area(split ? 2 * even : n);
        *(split ? &p->luma[1] : &p->rgb[row]) = area(split ? n : n * p->channels);
    }
    for (int i = 0; i < 2 && split; i++)
        p->chroma[i] = area(p->pairing == PLANAR ? even / 2 : even);
    (split ? k->split_pairs : k->doubled_to_rgb)(&d, between(0, n) / 8 * 2, n);
}

static struct picks any_picks(size_t n, int most, bool scaled)
{
    struct picks p = {.step = between(1, most), .scaled = scaled};
    p.span = between(1, most);
    p.mask = next();
    for (int i = 0; i < 64; i++) {
        p.index[i] = i < 16 ? between(0, p.span - 1) : p.index[i - 16] + p.step;
        p.scale[i / 2] = i < 16 ? 1 << between(0, 15 * scaled) : p.scale[i / 2 - 8];
    }
    p.source = area((n - 1) / 8 * p.step + PICK_REACH);
    return p;
}

static void try_pixels(void (*kernel)(const struct pixels *, size_t, size_t), size_t n, int bytes)
{
    const struct to_rgb to_rgb = rgb_gains();
    const int most = PICK_MAX_STEP >> between(0, 2), scaled = next() % 2, components = between(3, 4);
    struct pixels p = {.channels = "\1\3\4"[next() % 3], .to_rgb = &to_rgb, .ahead = &AHEAD};
    struct picks picks[COMPONENTS];
    for (int i = 0; i < components; i++) {
        picks[i] = any_picks(n, most, scaled);
        p.component[i] = &picks[i];
    }
    p.rgb = area(n * p.channels * bytes);
    kernel(&p, between(0, n) / 32 * 8, n);
}

static void try_resample(void (*kernel)(const struct resample *, size_t, size_t), size_t n, int margin, int growth)
{
    struct resample r = {.eighths = between(1, 3), .factor = growth};
    r.near = area(2 * (n + 2 * margin)) + 2 * margin;
    r.far = area(2 * n);
    r.result = area(2 * n * growth);
    kernel(&r, between(0, n) / 4, n);
}

static void try_tiles(const struct kernels *k, size_t n, bool split)
{
    static const int widths[] = {4, 5, 8, 16, 32, 64, 12};
    struct tiles t = {.width = split ? 20 : widths[next() % 7], .rows = 4 * between(1, 3)};
    const size_t row_bytes = n * (split ? 32 : t.width);
    t.low_bits = split ? between(1, 2) : 0;
    t.tile_bytes = t.width * (t.rows + next() % 2 * 8);
    t.stride = row_bytes + next() % 2 * between(1, 70);
    t.source = area((n - 1) * t.tile_bytes + t.width * t.rows);
    t.linear = area((t.rows - 1) * t.stride + row_bytes);
    (split ? k->join_bits : k->detile)(&t, between(0, n) / 4, n);
}

/* The row kernels are held to each other by whole plans, which have every kind of step. */
static const char *const kernel_names[] = {"pairs_to_rgb", "rgb_to_pairs", "pixels_to_rgb8", "pixels_to_rgb16",
    "nudge", "widen", "split_pairs", "doubled_to_rgb", "copy", "detile", "join_bits"};
enum { KERNELS = sizeof kernel_names / sizeof *kernel_names };
_Static_assert(sizeof(struct kernels) == (KERNELS + 2) * sizeof(void *), "every kernel needs a case here");

static uint64_t try_kernel(const struct kernels *k, int kernel, int round)
{
    state = round * KERNELS + kernel;
    areas = 0;
    const size_t n = 1 + round % 300;
    switch (kernel) {
    case 0: try_pairs(k->pairs_to_rgb, n); break;
    case 1: try_pairs(k->rgb_to_pairs, n); break;
    case 2: try_pixels(k->pixels_to_rgb8, n, 1); break;
    case 3: try_pixels(k->pixels_to_rgb16, n, 2); break;
    case 4: try_resample(k->nudge, n, 0, 1); break;
    case 5: try_resample(k->widen, n, 1, 2 * between(1, 2)); break;
    case 6:
    case 7: try_doubled(k, n, kernel == 6); break;
    case 8: try_resample(k->copy, n, 0, 1); break;
    default: try_tiles(k, 1 + n % 40, kernel == 10);
    }
    return digest();
}

/* A job as test_harness.py writes it. Its plan follows. */
struct record {
    int64_t plan_bytes, memories;
    struct {
        int64_t size, rows, writable;
    } memory[MAX_MEMORIES];
};

/* Arrays run backwards in every other job. */
static struct job job_of(const struct record *r, const struct plan *plan, const struct kernels *k, int seed)
{
    struct job job = {.plan = plan, .plan_bytes = r->plan_bytes, .memories = r->memories, .parts = 1, .kernels = k};
    state = seed;
    areas = 0;
    for (int i = 0; i < job.memories; i++) {
        const int64_t size = r->memory[i].size, rows = r->memory[i].rows, backwards = rows && seed % 2;
        uint8_t *bytes = area(size * larger(rows, 1)) + backwards * (rows - 1) * size;
        job.memory[i] = (struct memory){bytes, size, backwards ? -size : size, rows, r->memory[i].writable};
    }
    return job;
}

static void damage(struct plan *plan, int64_t bytes)
{
    static const int64_t values[] = {0, 1, 2, 3, 4, 5, 20, 64, 255, -1, 65536, INT32_MAX, INT64_MAX, INT64_MIN};
    const int64_t steps = plan->steps, tables = sizeof *plan + steps * sizeof *plan->step;
    for (int count = between(1, 2); count; count--) {
        struct step *s = &plan->step[next() % steps];
        const int part = between(0, 5);
        /* Most of a step is inputs and outputs that it does not use. */
        int64_t *field = part < 2    ? (int64_t *)s + next() % (offsetof(struct step, input) / 8)
                         : part == 2 ? (int64_t *)&s->input[next() % 3] + next() % (sizeof *s->input / 8)
                         : part == 3 ? (int64_t *)&s->output[next() % 3] + next() % (sizeof *s->output / 8)
                         : part == 4 && bytes > tables ? (int64_t *)plan + between(tables / 8, bytes / 8 - 1)
                                                       : (int64_t *)plan + next() % (bytes / 8);
        *field = next() % 2 ? values[next() % 14] : (int64_t)((uint64_t)*field + between(-4, 4) * (next() % 2 ? 1 : 16));
    }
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

static int differs(const struct kernels *k, const char *what, int number)
{
    printf("%s differs from portable in %s, case %d\n", k->name, what, number);
    return 1;
}

int main(void)
{
    const struct kernels *levels[MAX_LEVELS];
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
    for (struct record record; fread(&record, sizeof record, 1, stdin) == 1; jobs++) {
        struct plan *plan = malloc(record.plan_bytes), *damaged = malloc(record.plan_bytes);
        if (fread(plan, record.plan_bytes, 1, stdin) != 1)
            abort();
        uint64_t expected = 0;
        struct job job;
        for (int level = 0; level < count; level++) {
            job = job_of(&record, plan, levels[level], jobs);
            for (job.parts = level + 1; job.part < job.parts; job.part++)
                if (check_job(&job) || run_job(&job))
                    return differs(levels[level], "a job that it refused", jobs);
            if (level && digest() != expected)
                return differs(levels[level], "a whole job", jobs);
            expected = digest();
        }
        for (int i = 0; i < MUTANTS; i++) {
            job.plan = memcpy(damaged, plan, record.plan_bytes);
            job.kernels = levels[i % 8 ? count - 1 : i / 8 % count];
            job.part = i % job.parts;
            damage(damaged, record.plan_bytes);
            if (check_job(&job))
                refused++;
            else
                survived += !run_job(&job);
        }
        free(plan);
        free(damaged);
    }
    for (int level = 0; level < count; level++)
        printf("%s ", levels[level]->name);
    printf("\n%d %d %d\n", jobs, refused, survived);
    return 0;
}
