/* The operations that AVX2 and AVX-512 spell alike but for a prefix, which MM() adds. load_half() loads half a vector. */

OP vec v_set(int word) { return MM(set1_epi16)((short)word); }
OP vec v_and(vec a, vec b) { return a & b; }
OP vec v_or(vec a, vec b) { return a | b; }
OP vec v_xor(vec a, vec b) { return a ^ b; }
OP vec v_add(vec a, vec b) { return MM(add_epi16)(a, b); }
OP vec v_add_clamped(vec a, vec b) { return MM(adds_epi16)(a, b); }
OP vec v_average(vec a, vec b) { return MM(avg_epu16)(a, b); }
OP vec v_low_half(vec a, vec b) { return MM(mullo_epi16)(a, b); }
OP vec v_high_half(vec a, vec b) { return MM(mulhi_epu16)(a, b); }
OP vec v_rounded_product(vec a, vec b) { return MM(mulhrs_epi16)(a, b); }
OP vec v_left(vec a, int bits) { return MM(slli_epi16)(a, bits); }
OP vec v_right(vec a, int bits) { return MM(srli_epi16)(a, bits); }
OP vec v_right_by(vec a, int bits) { return MM(srl_epi16)(a, _mm_cvtsi32_si128(bits)); }
OP vec v_left_by(vec a, int bits) { return MM(sll_epi16)(a, _mm_cvtsi32_si128(bits)); }
OP vec v_right_signed(vec a, int bits) { return MM(srai_epi16)(a, bits); }
OP vec v_add_unsigned(vec a, vec b) { return MM(adds_epu16)(a, b); }
OP vec v_min(vec a, vec b) { return MM(min_epu16)(a, b); }
OP vec v_min_bytes(vec a, vec b) { return MM(min_epu8)(a, b); }
OP vec v_average_bytes(vec a, vec b) { return MM(avg_epu8)(a, b); }
OP vec v_subtract(vec a, vec b) { return MM(sub_epi16)(a, b); }
OP vec v_load_bytes(const uint8_t *from) { return MM(cvtepu8_epi16)(load_half(from)); }
OP fvec f_load_words(const uint8_t *from) { return MM(cvtepi32_ps)(MM(cvtepu16_epi32)(load_half(from))); }
OP vec v_shuffle_16(vec bytes, vec index) { return MM(shuffle_epi8)(bytes, index); }
OP vec v_sum_pairs(vec bytes, int left) { return MM(maddubs_epi16)(bytes, MM(set1_epi8)((char)(1 << left))); }
OP vec v_weigh_pairs(vec bytes, int low, int high) { return MM(maddubs_epi16)(v_set(low | high << 8), bytes); }

/* Within each lane. Elements are 1, 2, 4 or 8 bytes. */
OP void l_zip(int size, vec a, vec b, vec *low, vec *high)
{
    *low = size == 1 ? MM(unpacklo_epi8)(a, b) : size == 2 ? MM(unpacklo_epi16)(a, b)
           : size == 4 ? MM(unpacklo_epi32)(a, b) : MM(unpacklo_epi64)(a, b);
    *high = size == 1 ? MM(unpackhi_epi8)(a, b) : size == 2 ? MM(unpackhi_epi16)(a, b)
            : size == 4 ? MM(unpackhi_epi32)(a, b) : MM(unpackhi_epi64)(a, b);
}

OP vec l_pack(vec a, vec b) { return MM(packus_epi16)(a, b); }

OP struct wide v_weigh(vec a, int a_gain, vec b, int b_gain)
{
    const vec gains = MM(set1_epi32)((uint16_t)a_gain | (uint32_t)b_gain << 16);
    return (struct wide){(ivec)MM(madd_epi16)(MM(unpacklo_epi16)(a, b), gains),
                         (ivec)MM(madd_epi16)(MM(unpackhi_epi16)(a, b), gains)};
}

OP vec v_narrow(struct wide a, int shift) { return MM(packs_epi32)((vec)(a.low >> shift), (vec)(a.high >> shift)); }

OP vec pack_codes(vec a, vec b)
{
    return MM(packus_epi16)(MM(srai_epi16)(a, 6), MM(srai_epi16)(b, 6));
}

OP fvec f_set(float value) { return MM(set1_ps)(value); }
OP fvec f_clamp(fvec a, fvec low, fvec high) { return MM(min_ps)(MM(max_ps)(a, low), high); }
OP fvec f_multiply_add(fvec a, fvec b, fvec c) { return MM(fmadd_ps)(a, b, c); }

/* The floats are out of order in a way that f_to_words undoes. Under the exponent of 2^23, a word
 * is that number plus its own value. */
OP void f_from_words(fvec floats[2], vec words, int zero)
{
    floats[0] = (fvec)MM(unpacklo_epi16)(words, v_set(0x4b00)) - f_set(0x800000 + zero);
    floats[1] = (fvec)MM(unpackhi_epi16)(words, v_set(0x4b00)) - f_set(0x800000 + zero);
}

OP vec f_to_words(const fvec floats[2])
{
    return MM(packus_epi32)(MM(cvttps_epi32)(floats[0]), MM(cvttps_epi32)(floats[1]));
}
