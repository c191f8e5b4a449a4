/* The level for AVX2, whose byte shuffles stay within each 16-byte lane. */
#if defined(__x86_64__)
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,fma,f16c")))
#define MM(name) _mm256_##name
enum { V = 32, LANES = 2, GATHERED_WORDS = 8 };
typedef __m256i vec;
typedef __m256 fvec;

#include "vector.h"

OP __m128i load_half(const uint8_t *from) { return _mm_loadu_si128((const void *)from); }

#include "x86.h"

OP vec v_load(const uint8_t *from) { return _mm256_loadu_si256((const void *)from); }
OP void v_store(uint8_t *to, vec value) { _mm256_storeu_si256((void *)to, value); }
OP vec v_repeat_16(const uint8_t *from) { return _mm256_broadcastsi128_si256(load_half(from)); }

OP vec v_load_to_words(const uint8_t *from) { return v_left(_mm256_cvtepu8_epi16(load_half(from)), 8); }

OP vec shuffle(vec bytes, const uint8_t *index) { return v_shuffle_16(bytes, v_repeat_16(index)); }
OP vec low_lanes(vec a, vec b) { return _mm256_inserti128_si256(a, _mm256_castsi256_si128(b), 1); }
OP vec high_lanes(vec a, vec b) { return _mm256_permute2x128_si256(a, b, 0x31); }
OP vec swap_middle(vec quarters) { return _mm256_permute4x64_epi64(quarters, 0xd8); }

OP vec v_load_halves(const uint8_t *low, const uint8_t *high)
{
    return _mm256_inserti128_si256(_mm256_castsi128_si256(load_half(low)), load_half(high), 1);
}

OP void v_store_halves(uint8_t *low, uint8_t *high, vec value)
{
    _mm_storeu_si128((void *)low, _mm256_castsi256_si128(value));
    _mm_storeu_si128((void *)high, _mm256_extracti128_si256(value, 1));
}

#define SPLIT(i, unused) ((i) % 8 * 2 + (i) / 8)
static const uint8_t split[16] = TABLE_16(SPLIT, 0);

/* Elements are 1, 4, 8 or 16 bytes. */
OP void v_unzip(int size, vec a, vec b, vec *even, vec *odd)
{
    vec low = low_lanes(a, b), high = high_lanes(a, b);
    if (size < 8) {
        low = size == 1 ? shuffle(low, split) : _mm256_shuffle_epi32(low, 0xd8);
        high = size == 1 ? shuffle(high, split) : _mm256_shuffle_epi32(high, 0xd8);
    }
    *even = size == 16 ? low : _mm256_unpacklo_epi64(low, high);
    *odd = size == 16 ? high : _mm256_unpackhi_epi64(low, high);
}

/* The even and the odd elements, of 1, 2 or 4 bytes, in two vectors' worth of memory. */
#define SPLIT_BY(i, size) ((i) % 8 / (size) * 2 * (size) + (i) % (size) + (i) / 8 * (size))
OP void v_load_unzipped(int size, const uint8_t *from, vec *even, vec *odd)
{
    static const uint8_t evens_first[3][16] = {TABLE_16(SPLIT_BY, 1), TABLE_16(SPLIT_BY, 2), TABLE_16(SPLIT_BY, 4)};
    l_zip(8, shuffle(v_load_halves(from, from + V), evens_first[size / 2]),
          shuffle(v_load_halves(from + LANE, from + V + LANE), evens_first[size / 2]), even, odd);
}

OP void v_zip(int size, vec a, vec b, vec *low, vec *high)
{
    vec first, second;
    l_zip(size, a, b, &first, &second);
    *low = low_lanes(first, second);
    *high = high_lanes(first, second);
}

OP void v_store_split(uint8_t *even, uint8_t *odd, vec bytes) { v_store_halves(even, odd, swap_middle(shuffle(bytes, split))); }

OP vec v_codes(enum order order, vec a, vec b)
{
    return order == FROM_EVEN_AND_ODD ? pack_codes(a, b) : swap_middle(pack_codes(a, b));
}

/* Where packing leaves pixel p of a lane. */
#define POSITION(p, paired) ((paired) ? (p) % 2 * 8 + (p) / 2 : (p))

/* A lane of each channel fills three lanes of pixels. As 3 does not divide a lane, a channel takes
 * each position in just one of the three. So one shuffle a channel and some blends interleave them. */
#define CHANNEL_AT(i, lane, size) ((16 * (lane) + (i)) / (size) % 3)
#define LANE_OF(i, channel, size) (CHANNEL_AT(i, 0, size) == (channel) ? 0 : CHANNEL_AT(i, 1, size) == (channel) ? 1 : 2)
#define RGB_INDEX(i, channel, size, paired) \
    (POSITION((16 * LANE_OF(i, channel, size) + (i)) / (size) / 3, paired) * (size) + (i) % (size))
#define IS_CHANNEL(i, channel, size) (CHANNEL_AT(i, 0, size) == (channel) ? 0xff : 0)
#define THREE(f, ...) {TABLE_16(f, 0, __VA_ARGS__), TABLE_16(f, 1, __VA_ARGS__), TABLE_16(f, 2, __VA_ARGS__)}
static const uint8_t phase[2][3][16] = {THREE(IS_CHANNEL, 1), THREE(IS_CHANNEL, 2)};

/* Element i comes from `at[i % 3]`. */
OP vec blend3(vec at0, vec at1, vec at2, int size)
{
    vec two = _mm256_blendv_epi8(at0, at1, v_repeat_16(phase[size - 1][1]));
    return _mm256_blendv_epi8(two, at2, v_repeat_16(phase[size - 1][2]));
}

OP void store_three(uint8_t *to, const vec rgb[3], int size, const uint8_t rgb_index[3][16])
{
    vec placed[3], lanes[3];
    for (int c = 0; c < 3; c++)
        placed[c] = shuffle(rgb[c], rgb_index[c]);
    for (int lane = 0; lane < 3; lane++) {
        int first = CHANNEL_AT(0, lane, size);
        lanes[lane] = blend3(placed[first], placed[(first + 1) % 3], placed[(first + 2) % 3], size);
    }
    v_store(to, low_lanes(lanes[0], lanes[1]));
    v_store(to + V, _mm256_blend_epi32(lanes[2], lanes[0], 0xf0));
    v_store(to + 2 * V, high_lanes(lanes[1], lanes[2]));
}

/* Interleaves four channels within each 16-byte lane: lane n of `pixels[i]` is the ith quarter of
 * lane n's pixels. */
OP void interleave_in_lanes(vec pixels[4], const vec channels[4], int size)
{
    vec low[2], high[2];
    for (int i = 0; i < 2; i++) {
        vec a = channels[2 * i], b = channels[2 * i + 1];
        low[i] = size == 1 ? MM(unpacklo_epi8)(a, b) : MM(unpacklo_epi16)(a, b);
        high[i] = size == 1 ? MM(unpackhi_epi8)(a, b) : MM(unpackhi_epi16)(a, b);
    }
    for (int i = 0; i < 2; i++) {
        const vec *from = i ? high : low;
        pixels[2 * i] = size == 1 ? MM(unpacklo_epi16)(from[0], from[1]) : MM(unpacklo_epi32)(from[0], from[1]);
        pixels[2 * i + 1] = size == 1 ? MM(unpackhi_epi16)(from[0], from[1]) : MM(unpackhi_epi32)(from[0], from[1]);
    }
}

OP void store_four(uint8_t *to, const vec rgba[4], int size, bool paired)
{
    vec q[4];
    interleave_in_lanes(q, rgba, size);
    if (paired) {
        vec even[2] = {q[0], q[1]}, odd[2] = {q[2], q[3]};
        for (int i = 0; i < 2; i++) {
            q[2 * i] = _mm256_unpacklo_epi32(even[i], odd[i]);
            q[2 * i + 1] = _mm256_unpackhi_epi32(even[i], odd[i]);
        }
    }
    v_store(to, low_lanes(q[0], q[1]));
    v_store(to + V, low_lanes(q[2], q[3]));
    v_store(to + 2 * V, high_lanes(q[0], q[1]));
    v_store(to + 3 * V, high_lanes(q[2], q[3]));
}

OP void v_store_pixels(uint8_t *to, const vec rgb[4], int channels, enum order order)
{
    static const uint8_t rgb_index[2][3][16] = {THREE(RGB_INDEX, 1, false), THREE(RGB_INDEX, 1, true)};
    if (channels == 3)
        store_three(to, rgb, 1, rgb_index[order == FROM_EVEN_AND_ODD]);
    else
        store_four(to, rgb, 1, order == FROM_EVEN_AND_ODD);
}

OP void v_store_pixels_16(uint8_t *to, const vec rgb[4], int channels)
{
    static const uint8_t rgb_index[3][16] = THREE(RGB_INDEX, 2, false);
    if (channels == 3)
        store_three(to, rgb, 2, rgb_index);
    else
        store_four(to, rgb, 2, false);
}

#define CHANNEL_INDEX(i, channel, unused) ((3 * (i) + (channel)) % 16)
#define BY_CHANNEL(i, unused) ((i) % 4 * 4 + (i) / 4)
OP void v_load_pixels(vec rgb[4], const uint8_t *from, int channels)
{
    static const uint8_t channel_index[3][16] = THREE(CHANNEL_INDEX, 0), by_channel[16] = TABLE_16(BY_CHANNEL, 0);
    vec in[4];
    for (int i = 0; i < channels; i++)
        in[i] = v_load_halves(from + 16 * i, from + 16 * (i + channels));
    if (channels == 3) {
        for (int c = 0; c < 3; c++)
            rgb[c] = shuffle(blend3(in[c], in[(c + 2) % 3], in[(c + 1) % 3], 1), channel_index[c]);
        return;
    }
    for (int i = 0; i < 4; i++)
        in[i] = shuffle(in[i], by_channel);
    vec half[4];
    for (int i = 0; i < 2; i++)
        l_zip(4, in[2 * i], in[2 * i + 1], &half[i], &half[2 + i]);
    for (int i = 0; i < 2; i++)
        l_zip(8, half[2 * i], half[2 * i + 1], &rgb[2 * i], &rgb[2 * i + 1]);
}

/* A shuffle for each 16 bytes of a repeat. An index outside them gets bit 7, which picks zero. */
struct gather_index {
    vec index[4];
};

OP struct gather_index v_gather_index(vec index)
{
    struct gather_index p;
    for (int i = 0; i < 4; i++)
        p.index[i] = _mm256_adds_epu8(_mm256_sub_epi8(index, _mm256_set1_epi8(16 * i)), _mm256_set1_epi8(0x70));
    return p;
}

OP int v_gather_loads(const struct gather *g) { return (g->span + 15) / 16; }

OP vec v_gather(const struct gather_index *p, const uint8_t *from, ptrdiff_t step, int loads)
{
    vec picked = _mm256_setzero_si256();
    for (int i = 0; i < loads; i++)
        picked |= v_shuffle_16(v_load_halves(from + 16 * i, from + step + 16 * i), p->index[i]);
    return picked;
}

OP vec v_load_lanes(const uint8_t *from, ptrdiff_t step) { return v_load_halves(from, from + step); }
OP void v_store_lanes(uint8_t *to, ptrdiff_t step, vec value) { v_store_halves(to, to + step, value); }

OP vec v_pack(vec a, vec b) { return swap_middle(l_pack(a, b)); }

OP fvec f_load_bytes(const uint8_t *from) { return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadl_epi64((const void *)from))); }
#define WIDENED(i, quarter) ((i) % 4 ? 0x80 : 4 * (quarter) + (i) / 4)
OP void f_from_bytes(fvec floats[4], vec bytes)
{
    static const uint8_t index[4][16] = {TABLE_16(WIDENED, 0), TABLE_16(WIDENED, 1), TABLE_16(WIDENED, 2),
                                         TABLE_16(WIDENED, 3)};
    bytes = _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 2, 4, 6, 1, 3, 5, 7));
    for (int i = 0; i < 4; i++)
        floats[i] = _mm256_cvtepi32_ps(shuffle(bytes, index[i]));
}

OP vec f_codes(fvec a, fvec b) { return swap_middle(f_to_words((fvec[]){a, b})); }
OP vec f_halves(fvec a, fvec b) { return _mm256_set_m128i(_mm256_cvtps_ph(b, 0), _mm256_cvtps_ph(a, 0)); }

#include "vector_detile_5x4.h"
#include "vector_load.h"
#include "vector_yuv42x.h"
#include "vector_deep.h"
#include "vector_gather.h"
#include "vector_filter.h"
#include "vector_tensor.h"
#include "vector_dct.h"
#include "vector_interleave.h"
#include "vector_shuffle.h"
#include "vector_arithmetic.h"
#include "vector_yuv444.h"
#include "vector_demosaic.h"

const struct row_functions avx2_rows = ROW_FUNCTIONS;
const struct level avx2_level = LEVEL("avx2", avx2_rows);
#endif
