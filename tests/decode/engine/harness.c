/* Holds every level's kernels to the portable ones, then runs real plans and damaged ones.
 * test_harness.py builds this with ASan and UBSan, and writes the plans to its standard input. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "plan.h"

enum { ROUNDS = 1500, MUTANTS = 60, MAX_AREAS = 8, AREA_BYTES = 1 << 20 };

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

static void try_gather(const struct kernels *k, size_t n)
{
    const int most = PICK_MAX_STEP >> between(0, 2);
    const struct picks picks = any_picks(n, most, next() % 2);
    struct gather g = {.picks = &picks, .sample_bytes = between(1, 2), .shift = between(0, 15)};
    g.samples = area(n * g.sample_bytes);
    k->gather(&g, between(0, n) / 32 * 8, n);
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
    struct tiles t = {.width = split ? 20 : widths[next() % 7], .rows = 4 * between(1, 3), .shift = next() % 2 * 6};
    const size_t row_bytes = n * (split ? 32 : t.width);
    t.low_bits = split ? between(1, 2) : 0;
    t.tile_bytes = t.width * (t.rows + next() % 2 * 8);
    t.stride = row_bytes + next() % 2 * between(1, 70);
    t.source = area((n - 1) * t.tile_bytes + t.width * t.rows);
    t.linear = area((t.rows - 1) * t.stride + row_bytes);
    (split ? k->join_bits : k->detile)(&t, between(0, n) / 4, n);
}

static const char *const kernel_names[] = {"pairs_to_rgb", "rgb_to_pairs", "pixels_to_rgb8", "pixels_to_rgb16",
    "words_to_floats", "gather", "blend", "widen", "split_pairs", "doubled_to_rgb", "copy", "detile", "join_bits"};
enum { KERNELS = sizeof kernel_names / sizeof *kernel_names };
_Static_assert(sizeof(struct kernels) == (KERNELS + 1) * sizeof(void *), "every kernel needs a case here");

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
    case 4: try_resample(k->words_to_floats, n, 0, 2); break;
    case 5: try_gather(k, n); break;
    case 6: try_resample(k->blend, n, 0, 1); break;
    case 7: try_resample(k->widen, n, 1, 2 * between(1, 2)); break;
    case 8:
    case 9: try_doubled(k, n, kernel == 8); break;
    case 10: try_resample(k->copy, n, 0, 1); break;
    default: try_tiles(k, 1 + n % 40, kernel == 12);
    }
    return digest();
}

/* A job as test_harness.py writes it. */
struct record {
    int64_t buffers, images, size[MAX_PLANES], rows[MAX_PLANES], row_bytes[MAX_PLANES];
    struct plan plan;
};

static struct job job_of(const struct record *r, const struct kernels *k, int seed)
{
    struct job job = {.plan = r->plan, .kernels = k, .buffers = r->buffers, .images = r->images, .last = r->plan.height};
    state = seed;
    areas = 0;
    for (int i = 0; i < job.buffers; i++)
        job.buffer[i] = (struct memory){area(r->size[i]), r->size[i]};
    for (int i = 0; i < job.images; i++)
        job.image[i] = (struct image){area(r->rows[i] * r->row_bytes[i]), r->row_bytes[i], r->rows[i], r->row_bytes[i]};
    return job;
}

static void damage(struct job *job)
{
    static const int64_t values[] = {0, 1, 2, 3, 4, 5, 20, 64, 255, -1, 65536, INT32_MAX, INT64_MAX, INT64_MIN};
    int64_t fields[offsetof(struct plan, to_rgb) / 8];
    memcpy(fields, &job->plan, sizeof fields);
    for (int count = between(1, 2); count; count--) {
        /* Most fields are gather tables, so the geometry before them gets extra attention. */
        int64_t *field = &fields[next() % (next() % 3 ? offsetof(struct plan, component) / 8 : sizeof fields / 8)];
        *field = next() % 2 ? values[next() % 14] : (int64_t)((uint64_t)*field + between(-4, 4) * (next() % 2 ? 1 : 16));
    }
    memcpy(&job->plan, fields, sizeof fields);
    if (next() % 8 == 0)
        job->first = between(-2, 9);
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
    for (struct record record; fread(&record, sizeof record, 1, stdin) == 1; jobs++) {
        uint64_t expected = 0;
        struct job job;
        for (int level = 0; level < count; level++) {
            job = job_of(&record, levels[level], jobs);
            if (check_job(&job) || !run_job(&job) || (level && digest() != expected))
                return differs(levels[level], "a whole job", jobs);
            expected = digest();
        }
        for (int i = 0; i < MUTANTS; i++) {
            struct job mutant = job;
            mutant.kernels = levels[i % 8 ? count - 1 : i / 8 % count];
            damage(&mutant);
            if (check_job(&mutant))
                refused++;
            else
                survived += run_job(&mutant);
        }
    }
    for (int level = 0; level < count; level++)
        printf("%s ", levels[level]->name);
    printf("\n%d %d %d\n", jobs, refused, survived);
    return 0;
}
