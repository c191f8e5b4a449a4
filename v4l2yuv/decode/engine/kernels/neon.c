/* The level for 64-bit ARM. */
#if defined(__aarch64__)
#include <arm_neon.h>

#define TARGET
enum { V = 16, LANES = 1, GATHERED_WORDS = 8 };
typedef uint16x8_t vec;
typedef float32x4_t fvec;

#include "vector.h"

OP uint8x16_t bytes_of(vec a) { return vreinterpretq_u8_u16(a); }
OP int16x8_t signed_of(vec a) { return vreinterpretq_s16_u16(a); }

OP vec v_load(const uint8_t *from) { return (vec)vld1q_u8(from); }
OP void v_store(uint8_t *to, vec value) { vst1q_u8(to, bytes_of(value)); }
OP vec v_repeat_16(const uint8_t *from) { return v_load(from); }
OP vec v_load_to_words(const uint8_t *from) { return vshll_n_u8(vld1_u8(from), 8); }
OP vec v_load_halves(const uint8_t *low, const uint8_t *high) { return (vec)vcombine_u8(vld1_u8(low), vld1_u8(high)); }

OP void v_store_halves(uint8_t *low, uint8_t *high, vec value)
{
    vst1_u8(low, vget_low_u8(bytes_of(value)));
    vst1_u8(high, vget_high_u8(bytes_of(value)));
}

OP void v_store_split(uint8_t *even, uint8_t *odd, vec bytes)
{
    vst1_u8(even, vmovn_u16(bytes));
    vst1_u8(odd, vshrn_n_u16(bytes, 8));
}

OP vec v_set(int word) { return vdupq_n_u16((uint16_t)word); }
OP vec v_and(vec a, vec b) { return vandq_u16(a, b); }
OP vec v_or(vec a, vec b) { return vorrq_u16(a, b); }
OP vec v_xor(vec a, vec b) { return veorq_u16(a, b); }
OP vec v_add(vec a, vec b) { return vaddq_u16(a, b); }
OP vec v_add_clamped(vec a, vec b) { return (vec)vqaddq_s16(signed_of(a), signed_of(b)); }
OP vec v_average(vec a, vec b) { return vrhaddq_u16(a, b); }
OP vec v_low_half(vec a, vec b) { return vmulq_u16(a, b); }
OP vec v_rounded_product(vec a, vec b) { return (vec)vqrdmulhq_s16(signed_of(a), signed_of(b)); }
OP vec v_left(vec a, int bits) { return a << bits; }
OP vec v_right(vec a, int bits) { return a >> bits; }
OP vec v_right_by(vec a, int bits) { return vshlq_u16(a, vdupq_n_s16((int16_t)-bits)); }
OP vec v_shuffle_16(vec bytes, vec index) { return (vec)vqtbl1q_u8(bytes_of(bytes), bytes_of(index)); }
OP vec v_sum_pairs(vec bytes, int left) { return vpaddlq_u8(bytes_of(bytes)) << left; }

OP vec v_weigh_pairs(vec bytes, int low, int high)
{
    return (vec)(signed_of(bytes << 8) >> 8) * v_set(low) + (vec)(signed_of(bytes) >> 8) * v_set(high);
}

OP vec v_high_half(vec a, vec b)
{
    return vuzp2q_u16((vec)vmull_u16(vget_low_u16(a), vget_low_u16(b)), (vec)vmull_high_u16(a, b));
}

/* Elements are 1, 4 or 8 bytes. */
OP void v_unzip(int size, vec a, vec b, vec *even, vec *odd)
{
    *even = size == 1   ? (vec)vuzp1q_u8(bytes_of(a), bytes_of(b))
            : size == 4 ? (vec)vuzp1q_u32((uint32x4_t)a, (uint32x4_t)b)
                        : (vec)vuzp1q_u64((uint64x2_t)a, (uint64x2_t)b);
    *odd = size == 1   ? (vec)vuzp2q_u8(bytes_of(a), bytes_of(b))
           : size == 4 ? (vec)vuzp2q_u32((uint32x4_t)a, (uint32x4_t)b)
                       : (vec)vuzp2q_u64((uint64x2_t)a, (uint64x2_t)b);
}

/* Elements are 1, 2 or 4 bytes. */
OP void v_load_unzipped(int size, const uint8_t *from, vec *even, vec *odd)
{
    const vec a = v_load(from), b = v_load(from + V);
    if (size == 2)
        *even = vuzp1q_u16(a, b), *odd = vuzp2q_u16(a, b);
    else
        v_unzip(size, a, b, even, odd);
}

/* Elements are 1, 2 or 4 bytes. */
OP void v_zip(int size, vec a, vec b, vec *low, vec *high)
{
    *low = size == 1   ? (vec)vzip1q_u8(bytes_of(a), bytes_of(b))
           : size == 2 ? vzip1q_u16(a, b)
                       : (vec)vzip1q_u32((uint32x4_t)a, (uint32x4_t)b);
    *high = size == 1   ? (vec)vzip2q_u8(bytes_of(a), bytes_of(b))
            : size == 2 ? vzip2q_u16(a, b)
                        : (vec)vzip2q_u32((uint32x4_t)a, (uint32x4_t)b);
}

/* Every order comes out in order here. */
OP vec v_codes(enum order order, vec a, vec b)
{
    uint8x8_t first = vqshrun_n_s16(signed_of(a), 6);
    if (order != FROM_EVEN_AND_ODD)
        return (vec)vqshrun_high_n_s16(first, signed_of(b), 6);
    uint8x8_t second = vqshrun_n_s16(signed_of(b), 6), none = vdup_n_u8(0);
    return (vec)vzip1q_u8(vcombine_u8(first, none), vcombine_u8(second, none));
}

OP void v_store_pixels(uint8_t *to, const vec rgb[4], int channels, enum order order)
{
    (void)order;
    if (channels == 3)
        vst3q_u8(to, ((uint8x16x3_t){{bytes_of(rgb[0]), bytes_of(rgb[1]), bytes_of(rgb[2])}}));
    else
        vst4q_u8(to, ((uint8x16x4_t){{bytes_of(rgb[0]), bytes_of(rgb[1]), bytes_of(rgb[2]), bytes_of(rgb[3])}}));
}

OP void v_store_pixels_16(uint8_t *to, const vec rgb[4], int channels)
{
    if (channels == 3)
        vst3q_u16((void *)to, ((uint16x8x3_t){{rgb[0], rgb[1], rgb[2]}}));
    else
        vst4q_u16((void *)to, ((uint16x8x4_t){{rgb[0], rgb[1], rgb[2], rgb[3]}}));
}

OP void v_load_pixels(vec rgb[4], const uint8_t *from, int channels)
{
    if (channels == 3) {
        uint8x16x3_t in = vld3q_u8(from);
        for (int c = 0; c < 3; c++)
            rgb[c] = (vec)in.val[c];
    } else {
        uint8x16x4_t in = vld4q_u8(from);
        for (int c = 0; c < 4; c++)
            rgb[c] = (vec)in.val[c];
    }
}

OP fvec f_set(float value) { return vdupq_n_f32(value); }
OP fvec f_multiply_add(fvec a, fvec b, fvec c) { return vfmaq_f32(c, a, b); }
OP fvec f_load_words(const uint8_t *from) { return vcvtq_f32_u32(vmovl_u16((uint16x4_t)vld1_u8(from))); }

OP void f_from_words(fvec floats[2], vec words, int zero)
{
    floats[0] = vcvtq_f32_u32(vmovl_u16(vget_low_u16(words))) - f_set(zero);
    floats[1] = vcvtq_f32_u32(vmovl_high_u16(words)) - f_set(zero);
}

OP vec f_to_words(const fvec floats[2])
{
    return vqmovun_high_s32(vqmovun_s32(vcvtq_s32_f32(floats[0])), vcvtq_s32_f32(floats[1]));
}

struct gather_index {
    uint8x16_t index;
};

OP struct gather_index v_gather_index(vec index) { return (struct gather_index){bytes_of(index)}; }
OP int v_gather_loads(const struct gather *g) { return (g->span + V - 1) / V; }

OP vec v_gather(const struct gather_index *p, const uint8_t *from, ptrdiff_t step, int loads)
{
    (void)step;
    return (vec)(loads == 1   ? vqtbl1q_u8(vld1q_u8(from), p->index)
                 : loads == 2 ? vqtbl2q_u8(vld1q_u8_x2(from), p->index)
                              : vqtbl4q_u8(vld1q_u8_x4(from), p->index));
}

OP vec v_load_lanes(const uint8_t *from, ptrdiff_t step) { return (void)step, v_load(from); }
OP void v_store_lanes(uint8_t *to, ptrdiff_t step, vec value) { (void)step, v_store(to, value); }
OP vec v_load_bytes(const uint8_t *from) { return vmovl_u8(vld1_u8(from)); }
OP vec v_left_by(vec a, int bits) { return v_right_by(a, -bits); }
OP vec v_right_signed(vec a, int bits) { return (vec)(signed_of(a) >> bits); }
OP vec v_add_unsigned(vec a, vec b) { return vqaddq_u16(a, b); }
OP vec v_min(vec a, vec b) { return vminq_u16(a, b); }
OP vec v_min_bytes(vec a, vec b) { return (vec)vminq_u8(bytes_of(a), bytes_of(b)); }
OP vec v_average_bytes(vec a, vec b) { return (vec)vrhaddq_u8(bytes_of(a), bytes_of(b)); }
OP vec v_subtract(vec a, vec b) { return vsubq_u16(a, b); }
OP vec l_pack(vec a, vec b) { return (vec)vqmovun_high_s16(vqmovun_s16(signed_of(a)), signed_of(b)); }
OP vec v_pack(vec a, vec b) { return l_pack(a, b); }

OP void l_zip(int size, vec a, vec b, vec *low, vec *high)
{
    size == 8 ? v_unzip(size, a, b, low, high) : v_zip(size, a, b, low, high);
}

OP struct wide v_weigh(vec a, int a_gain, vec b, int b_gain)
{
    const int16x8_t first = signed_of(a), second = signed_of(b);
    return (struct wide){vmlal_n_s16(vmull_n_s16(vget_low_s16(first), a_gain), vget_low_s16(second), b_gain),
                         vmlal_high_n_s16(vmull_high_n_s16(first, a_gain), second, b_gain)};
}

OP vec v_narrow(struct wide a, int shift) { return (vec)vqmovn_high_s32(vqmovn_s32(a.low >> shift), a.high >> shift); }

OP fvec f_load_bytes(const uint8_t *from) { return vcvtq_f32_u32(vmovl_u16(vget_low_u16(v_load_bytes(from)))); }

OP void f_from_bytes(fvec floats[4], vec bytes)
{
    const vec words[2] = {vmovl_u8(vget_low_u8(bytes_of(bytes))), vmovl_high_u8(bytes_of(bytes))};
    for (int i = 0; i < 2; i++) {
        floats[2 * i] = vcvtq_f32_u32(vmovl_u16(vget_low_u16(words[i])));
        floats[2 * i + 1] = vcvtq_f32_u32(vmovl_high_u16(words[i]));
    }
}

OP fvec f_clamp(fvec a, fvec low, fvec high) { return vminq_f32(vbslq_f32(vcgtq_f32(a, low), a, low), high); }
OP vec f_codes(fvec a, fvec b) { return f_to_words((fvec[]){a, b}); }
OP vec f_halves(fvec a, fvec b) { return (vec)vcvt_high_f16_f32(vcvt_f16_f32(a), b); }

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

const struct row_functions neon_rows = ROW_FUNCTIONS;
const struct level neon_level = LEVEL("neon", neon_rows);
#endif
