/* The level for AVX-512 with byte permutes (VBMI): Ice Lake, Zen 4 and later. */
#if defined(__x86_64__)
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx512bw,avx512vl,avx512vbmi")))
#define MM(name) _mm512_##name
enum { V = 64, LANES = 4, GATHERED_WORDS = 32 };
typedef __m512i vec;
typedef __m512 fvec;

#include "vector.h"

OP __m256i load_half(const uint8_t *from) { return _mm256_loadu_si256((const void *)from); }

#include "x86.h"

OP vec v_load(const uint8_t *from) { return _mm512_loadu_si512(from); }
OP void v_store(uint8_t *to, vec value) { _mm512_storeu_si512(to, value); }
OP vec v_repeat_16(const uint8_t *from) { return _mm512_broadcast_i32x4(_mm_loadu_si128((const void *)from)); }
OP vec permute(vec a, const uint8_t *index) { return _mm512_permutexvar_epi8(v_load(index), a); }
OP vec permute2(vec a, vec b, const uint8_t *index) { return _mm512_permutex2var_epi8(a, v_load(index), b); }

#define HALF(i, unused) ((i) / 2)
OP vec v_load_to_words(const uint8_t *from)
{
    static const uint8_t index[64] = TABLE_64(HALF, 0);
    return _mm512_maskz_permutexvar_epi8(0xaaaaaaaaaaaaaaaa, v_load(index), _mm512_castsi256_si512(load_half(from)));
}

OP vec v_load_halves(const uint8_t *low, const uint8_t *high)
{
    return _mm512_inserti64x4(_mm512_castsi256_si512(load_half(low)), load_half(high), 1);
}

OP void v_store_halves(uint8_t *low, uint8_t *high, vec value)
{
    _mm256_storeu_si256((void *)low, _mm512_castsi512_si256(value));
    _mm256_storeu_si256((void *)high, _mm512_extracti64x4_epi64(value, 1));
}

/* Packing works within each lane. This puts all that came from its first vector before the rest. */
OP vec in_order(vec packed) { return _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), packed); }
OP vec v_pack(vec a, vec b) { return in_order(l_pack(a, b)); }

/* Elements are `size` bytes, a power of two. */
#define UNZIP(i, size, odd) (((i) / (size) * 2 + (odd)) * (size) + (i) % (size))
#define ZIP(i, size, high) ((i) / (size) % 2 * 64 + (high) * 32 + (i) / (size) / 2 * (size) + (i) % (size))
#define BOTH(f, size) {TABLE_64(f, size, 0), TABLE_64(f, size, 1)}
static const uint8_t unzip[6][2][64] = {BOTH(UNZIP, 1), BOTH(UNZIP, 2),  BOTH(UNZIP, 4),
                                        BOTH(UNZIP, 8), BOTH(UNZIP, 16), BOTH(UNZIP, 32)};
static const uint8_t zip[3][2][64] = {BOTH(ZIP, 1), BOTH(ZIP, 2), BOTH(ZIP, 4)};

OP void v_unzip(int size, vec a, vec b, vec *even, vec *odd)
{
    *even = permute2(a, b, unzip[__builtin_ctz(size)][0]);
    *odd = permute2(a, b, unzip[__builtin_ctz(size)][1]);
}

OP void v_load_unzipped(int size, const uint8_t *from, vec *even, vec *odd)
{
    v_unzip(size, v_load(from), v_load(from + V), even, odd);
}

OP void v_zip(int size, vec a, vec b, vec *low, vec *high)
{
    *low = permute2(a, b, zip[__builtin_ctz(size)][0]);
    *high = permute2(a, b, zip[__builtin_ctz(size)][1]);
}

#define SPLIT(i, unused) ((i) % 32 * 2 + (i) / 32)
OP void v_store_split(uint8_t *even, uint8_t *odd, vec bytes)
{
    static const uint8_t index[64] = TABLE_64(SPLIT, 0);
    v_store_halves(even, odd, permute(bytes, index));
}

/* Where packing leaves pixel p. */
#define POSITION(p, order)                                                     \
    ((order) == FROM_EVEN_AND_ODD ? (p) / 16 * 16 + (p) % 2 * 8 + (p) % 16 / 2 \
     : (order) == FROM_HALVES     ? (p) % 32 / 8 * 16 + (p) / 32 * 8 + (p) % 8 \
                                  : (p))

OP vec v_codes(enum order order, vec a, vec b) { return order == IN_ORDER ? in_order(pack_codes(a, b)) : pack_codes(a, b); }

/* The source of byte i of output vector n. Bit 6 marks the second channel and bit 7 the third. */
#define RGB_INDEX_AT(at, size, order) ((at) / (size) % 3 * 64 + POSITION((at) / (size) / 3, order) * (size) + (at) % (size))
#define RGB_INDEX(i, n, size, order) RGB_INDEX_AT(64 * (n) + (i), size, order)
#define RGB_INDICES(...) \
    {TABLE_64(RGB_INDEX, 0, __VA_ARGS__), TABLE_64(RGB_INDEX, 1, __VA_ARGS__), TABLE_64(RGB_INDEX, 2, __VA_ARGS__)}

/* Any byte of three vectors: bit 7 of an index chooses the third. */
OP vec permute3(const vec from[3], const uint8_t *index)
{
    vec places = v_load(index);
    return _mm512_mask_permutexvar_epi8(permute2(from[0], from[1], index), _mm512_movepi8_mask(places), places, from[2]);
}

/* Two channels of half the pixels, interleaved, and placed so that unpacking them with the other two
 * within each lane gives two output vectors in order. Bit 6 marks the second channel. */
#define PAIR_AT(at, size, order) ((at) / (size) % 2 * 64 + POSITION((at) / (size) / 2, order) * (size) + (at) % (size))
#define PAIR(i, half, size, order) PAIR_AT(64 * (half) + (i) % 16 / 8 * 32 + (i) / 16 * 8 + (i) % 8, size, order)
#define PAIRS(...) {TABLE_64(PAIR, 0, __VA_ARGS__), TABLE_64(PAIR, 1, __VA_ARGS__)}

/* `table` is 0 for 16-bit samples, and else the order of the bytes, with 3 for IN_ORDER. */
OP void store_channels(uint8_t *to, const vec rgb[4], int channels, int size, int table)
{
    static const uint8_t rgb_index[4][3][64] = {RGB_INDICES(2, IN_ORDER), RGB_INDICES(1, FROM_EVEN_AND_ODD),
            RGB_INDICES(1, FROM_HALVES), RGB_INDICES(1, IN_ORDER)};
    static const uint8_t pair[4][2][64] = {PAIRS(2, IN_ORDER), PAIRS(1, FROM_EVEN_AND_ODD), PAIRS(1, FROM_HALVES),
            PAIRS(1, IN_ORDER)};
    for (int i = 0; i < 3 && channels == 3; i++)
        v_store(to + i * V, permute3(rgb, rgb_index[table][i]));
    for (int half = 0; half < 2 && channels == 4; half++) {
        vec a = permute2(rgb[0], rgb[1], pair[table][half]), b = permute2(rgb[2], rgb[3], pair[table][half]);
        v_store(to + 2 * half * V, size == 1 ? MM(unpacklo_epi16)(a, b) : MM(unpacklo_epi32)(a, b));
        v_store(to + (2 * half + 1) * V, size == 1 ? MM(unpackhi_epi16)(a, b) : MM(unpackhi_epi32)(a, b));
    }
}

OP void v_store_pixels(uint8_t *to, const vec rgb[4], int channels, enum order order)
{
    store_channels(to, rgb, channels, 1, order == IN_ORDER ? 3 : order);
}

OP void v_store_pixels_16(uint8_t *to, const vec rgb[4], int channels) { store_channels(to, rgb, channels, 2, IN_ORDER); }

#define THIRD(i, channel) (3 * (i) + (channel))
OP void v_load_pixels(vec rgb[4], const uint8_t *from, int channels)
{
    static const uint8_t third[3][64] = {TABLE_64(THIRD, 0), TABLE_64(THIRD, 1), TABLE_64(THIRD, 2)};
    vec in[4], outer[2], inner[2];
    for (int i = 0; i < channels; i++)
        in[i] = v_load(from + i * V);
    if (channels == 3) {
        for (int c = 0; c < 3; c++)
            rgb[c] = permute3(in, third[c]);
        return;
    }
    for (int i = 0; i < 2; i++)
        v_unzip(1, in[2 * i], in[2 * i + 1], &outer[i], &inner[i]);
    v_unzip(1, outer[0], outer[1], &rgb[0], &rgb[2]);
    v_unzip(1, inner[0], inner[1], &rgb[1], &rgb[3]);
}

struct gather_index {
    vec index;
};

OP struct gather_index v_gather_index(vec index) { return (struct gather_index){index}; }
OP int v_gather_loads(const struct gather *g) { return (3 * g->step + g->span + V - 1) / V; }

OP vec v_gather(const struct gather_index *p, const uint8_t *from, ptrdiff_t step, int loads)
{
    (void)step;
    if (loads == 1)
        return _mm512_permutexvar_epi8(p->index, v_load(from));
    vec low = _mm512_permutex2var_epi8(v_load(from), p->index, v_load(from + V));
    if (loads == 2)
        return low;
    vec high = _mm512_permutex2var_epi8(v_load(from + 2 * V), p->index, v_load(from + 3 * V));
    return _mm512_mask_blend_epi8(_mm512_movepi8_mask(p->index), low, high);
}

/* Six tiles give 30 bytes of each row. The two bytes too many are written over by the next six. */
#define FIVES(i, row) ((i) % 32 / 5 * 20 + ((row) + (i) / 32) * 5 + (i) % 32 % 5)
OP size_t v_detile_5x4(struct tiles t, size_t from, size_t to)
{
    static const uint8_t index[2][64] = {TABLE_64(FIVES, 0), TABLE_64(FIVES, 2)};
    for (; from + 7 <= to; from += 6) {
        vec a = v_load(t.source + from * 20), b = v_load(t.source + from * 20 + V);
        for (int i = 0; i < 2; i++) {
            uint8_t *at = t.linear + 2 * i * t.stride + from * 5;
            v_store_halves(at, at + t.stride, permute2(a, b, index[i]));
        }
    }
    return from;
}

OP fvec f_load_bytes(const uint8_t *from)
{
    return _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(_mm_loadu_si128((const void *)from)));
}

#define WIDENED(i, quarter) (16 * (quarter) + (i) / 4)
OP void f_from_bytes(fvec floats[4], vec bytes)
{
    static const uint8_t index[4][64] = {TABLE_64(WIDENED, 0), TABLE_64(WIDENED, 1), TABLE_64(WIDENED, 2),
                                         TABLE_64(WIDENED, 3)};
    for (int i = 0; i < 4; i++)
        floats[i] = _mm512_cvtepi32_ps(_mm512_maskz_permutexvar_epi8(0x1111111111111111, v_load(index[i]), bytes));
}

OP vec f_codes(fvec a, fvec b) { return in_order(f_to_words((fvec[]){a, b})); }

OP vec f_halves(fvec a, fvec b)
{
    return _mm512_inserti64x4(_mm512_castsi256_si512(_mm512_cvtps_ph(a, 0)), _mm512_cvtps_ph(b, 0), 1);
}

#include "vector_load.h"
#include "vector_yuv42x.h"
#include "vector_deep.h"
#include "vector_gather.h"
#include "vector_filter.h"
#include "vector_tensor.h"
#include "vector_dct.h"
#include "vector_interleave.h"
#include "vector_arithmetic.h"
#include "vector_yuv444.h"
#include "avx512_shuffle.h"

/* The functions of rows.h may go on only to a multiple of GRANULE, which is half a vector. So these take the whole
 * vectors of a row, and leave its end to AVX2. */
#define WHOLE_VECTORS(name, arguments)                                          \
    ROW_FUNCTION void wide_##name(const struct arguments *a, size_t from, size_t to) \
    {                                                                            \
        const size_t end = to - (to - from) % V;                                 \
        name(a, from, end);                                                      \
        if (end < to)                                                            \
            avx2_rows.name(a, end, to);                                          \
    }                                                                            \
    AT_LOAD { avx512_rows.name = wide_##name; }

/* It starts as a copy of AVX2's, whose functions stay wherever wider vectors gain less than a tenth. */
static struct row_functions avx512_rows;
__attribute__((constructor(101))) static void copy_avx2_rows(void)
{
    avx512_rows = avx2_rows;
    avx512_rows.bit_shuffle = bit_shuffle;
    avx512_rows.transpose = transpose;
}

WHOLE_VECTORS(interleave, interleave)
WHOLE_VECTORS(deinterleave, interleave)
WHOLE_VECTORS(box_sum, box_sum)
WHOLE_VECTORS(weighted_sum_u8, weighted_sum_u8)
WHOLE_VECTORS(rgb_to_chroma, rgb_to_chroma)
WHOLE_VECTORS(weighted_sum, weighted_sum)
WHOLE_VECTORS(rgb_to_yuv444, yuv444)

const struct level avx512_level = LEVEL("avx512", avx512_rows);
#endif
