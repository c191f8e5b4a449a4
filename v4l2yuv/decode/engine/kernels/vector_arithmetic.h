/* The functions of rows.h that add and weigh, for any vector width. See vector.h. */

#define PAIR_UP(i, unused) ((i) / 4 * 4 + (i) % 2 * 2 + (i) % 4 / 2)
static const uint8_t pair_up[16] = TABLE_16(PAIR_UP, 0);

OP vec code_bits(vec words, const struct box_sum_arguments *k)
{
    return v_and(v_right_by(words, k->in_shift), v_set(k->mask));
}

/* The sums for a vector of words at x. */
OP vec box_sums(input_rows in, const struct box_sum_arguments *k, size_t x, int rows, int in_size, int pair_channels)
{
    vec sum = v_set(0);
    for (int row = 0; row < rows; row++) {
        vec codes, next;
        if (in_size == 2 && pair_channels) {
            v_load_unzipped(2 * pair_channels, in[row] + 4 * x, &codes, &next);
            codes = v_add(code_bits(codes, k), code_bits(next, k));
        } else if (in_size == 2) {
            codes = code_bits(v_load(in[row] + 2 * x), k);
        } else if (pair_channels) {
            codes = v_load(in[row] + 2 * x);
            codes = v_sum_pairs(pair_channels == 2 ? v_shuffle_16(codes, v_repeat_16(pair_up)) : codes, 0);
        } else {
            codes = v_load_bytes(in[row] + x);
        }
        sum = v_add(sum, codes);
    }
    return v_min(v_right_by(v_add_unsigned(sum, v_set(1 << k->drop_bits >> 1)), k->drop_bits), v_set(k->max_code));
}

OP void box_sum_as(struct box_sum p, size_t from, size_t to, int in_size, int out_size, int pair_channels, int rows)
{
    const uint8_t *in[4];
    for (int i = 0; i < rows; i++)
        in[i] = p.in[i];
    for (size_t x = from; x < to; x += V / out_size) {
        const vec codes = box_sums(in, &p.options, x, rows, in_size, pair_channels);
        if (out_size == 1)
            v_store(p.out + x, v_pack(codes, box_sums(in, &p.options, x + V / 2, rows, in_size, pair_channels)));
        else
            v_store(p.out + 2 * x, v_low_half(codes, v_set(1 << p.options.out_shift)));
    }
}

#define BOX_BY_ROWS(...) \
    (p->rows == 1 ? box_sum_as(__VA_ARGS__, 1) : p->rows == 2 ? box_sum_as(__VA_ARGS__, 2) : box_sum_as(__VA_ARGS__, 4))
#define BOX_BY_PAIR(...) \
    (k->pair_channels == 0 ? BOX_BY_ROWS(__VA_ARGS__, 0) : k->pair_channels == 1 ? BOX_BY_ROWS(__VA_ARGS__, 1) \
     : BOX_BY_ROWS(__VA_ARGS__, 2))
#define BOX_BY_OUT(...) (k->out_size == 1 ? BOX_BY_PAIR(__VA_ARGS__, 1) : BOX_BY_PAIR(__VA_ARGS__, 2))

ROW_FUNCTION void box_sum(const struct box_sum *p, size_t from, size_t to)
{
    const struct box_sum_arguments *k = &p->options;
    if (k->in_size == 1 && k->out_size == 1 && p->rows == 2 && !k->pair_channels && k->drop_bits == 1 && k->max_code == 255) {
        const uint8_t *upper = p->in[0], *lower = p->in[1];
        uint8_t *out = p->out;
        for (size_t x = from; x < to; x += V)
            v_store(out + x, v_average_bytes(v_load(upper + x), v_load(lower + x)));
        return;
    }
    /* 16-bit samples that become bytes need no shift down first, and packing saturates them. */
    if (k->in_size == 2 && k->out_size == 1 && p->rows == 1 && !k->pair_channels && k->drop_bits &&
            k->drop_bits + k->in_shift <= 8 && k->max_code == 255) {
        const vec mask = v_set(k->mask << k->in_shift), half = v_set(1 << (k->drop_bits + k->in_shift - 1));
        const vec gain = v_set(1 << (16 - k->drop_bits - k->in_shift));
        const uint8_t *in = p->in[0];
        uint8_t *out = p->out;
        for (size_t x = from; x < to; x += V)
            v_store(out + x, v_pack(v_high_half(v_add_unsigned(v_and(v_load(in + 2 * x), mask), half), gain),
                                    v_high_half(v_add_unsigned(v_and(v_load(in + 2 * x + V), mask), half), gain)));
        return;
    }
    k->in_size == 1 ? BOX_BY_OUT(*p, from, to, 1) : BOX_BY_OUT(*p, from, to, 2);
}

ROW_FUNCTION void halve_chroma(const struct interleave *args, size_t from, size_t to)
{
    const uint8_t *const in[4] = {args->in[0], args->in[1], args->in[2], args->in[3]};
    uint8_t *const out = args->out[0];
    for (size_t x = 2 * from; x < 2 * to; x += V) {
        vec sums[2];
        for (int i = 0; i < 2; i++)
            sums[i] = v_add(v_add(v_sum_pairs(v_load(in[2 * i] + x), 0), v_sum_pairs(v_load(in[2 * i + 1] + x), 0)),
                            v_set(2));
        v_store(out + x, v_or(v_right(sums[0], 2), odd_bytes(v_left(sums[1], 6))));
    }
}

OP void weighted_sum_u8_as(struct weighted_sum_u8 b, size_t from, size_t to, int rows)
{
    for (int result = 0; result < b.results; result++) {
        uint8_t *const out = b.out + result * b.stride;
        const uint8_t *in[MAX_ROWS];
        vec gain[MAX_ROWS];
        for (int row = 0; row < rows; row++) {
            in[row] = b.in[result * rows + row];
            gain[row] = v_set(b.gain[result * rows + row]);
        }
        for (size_t x = from; x < to; x += V) {
            vec even = v_set(b.bias), odd = even;
            for (int row = 0; row < rows; row++) {
                const vec bytes = v_load(in[row] + x);
                even = v_add(even, v_high_half(even_bytes(bytes), gain[row]));
                odd = v_add(odd, v_high_half(odd_bytes(bytes), gain[row]));
            }
            v_store(out + x, v_or(v_right(even, 8), odd_bytes(odd)));
        }
    }
}

ROW_FUNCTION void weighted_sum_u8(const struct weighted_sum_u8 *b, size_t from, size_t to)
{
    b->rows == 2 ? weighted_sum_u8_as(*b, from, to, 2) : b->rows == 3 ? weighted_sum_u8_as(*b, from, to, 3)
        : weighted_sum_u8_as(*b, from, to, b->rows);
}

OP void rgb_to_chroma_as(struct rgb_to_chroma t, size_t from, size_t to, int size)
{
    const uint8_t *const in[3] = {t.in[0], t.in[1], t.in[2]};
    for (size_t x = from; x < to; x += V) {
        vec codes[2];
        for (int half = 0; half < 2; half++) {
            vec sum = v_set(0);
            for (int row = 0; row < 3; row++) {
                const uint8_t *at = in[row] + (x + half * V / 2) * size;
                const vec words = v_left_by(size == 1 ? v_load_bytes(at) : v_load(at), t.in_shift);
                sum = v_add(sum, v_rounded_product(words, v_set(t.gain[row])));
            }
            codes[half] = v_right_signed(v_add_clamped(sum, v_set(t.bias)), 7);
        }
        v_store(t.out + x, v_min_bytes(v_pack(codes[0], codes[1]), v_set(t.max_code * 0x101)));
    }
}

ROW_FUNCTION void rgb_to_chroma(const struct rgb_to_chroma *t, size_t from, size_t to)
{
    t->in_size == 1 ? rgb_to_chroma_as(*t, from, to, 1) : rgb_to_chroma_as(*t, from, to, 2);
}

OP fvec f_load(const uint8_t *row, size_t x, enum sample_type type)
{
    return type == U8 ? f_load_bytes(row + x) : type == U16 ? f_load_words(row + 2 * x) : (fvec)v_load(row + 4 * x);
}

OP void weighted_sum_as(struct weighted_sum m, size_t from, size_t to, enum sample_type in_type, enum sample_type out_type,
        int rows)
{
    const uint8_t *in[MAX_ROWS];
    const vec sign = v_set(m.out_type == I8 ? 0x8080 : 0);
    fvec gain[MAX_ROWS];
    for (int row = 0; row < rows; row++) {
        in[row] = m.in[row];
        gain[row] = f_set(m.gain[row]);
    }
    for (size_t x = from; x < to; x += V) {
        fvec sum[4];
        for (int i = 0; i < 4; i++)
            sum[i] = m.carry ? f_load(m.carry, x + i * V / 4, F32) : f_set(m.bias);
        for (int row = 0; row < rows; row++)
            for (int i = 0; i < 4; i++)
                sum[i] += f_load(in[row], x + i * V / 4, in_type) * gain[row];
        for (int i = 0; i < 4; i++) {
            sum[i] = f_clamp(sum[i], f_set(m.low), f_set(m.high));
            if (out_type == F32)
                v_store(m.out + 4 * x + i * V, (vec)sum[i]);
        }
        if (out_type == U8)
            v_store(m.out + x, v_xor(v_pack(f_codes(sum[0], sum[1]), f_codes(sum[2], sum[3])), sign));
        for (int i = 0; i < 2 && type_size(out_type) == 2; i++)
            v_store(m.out + 2 * x + i * V, out_type == F16 ? f_halves(sum[2 * i], sum[2 * i + 1])
                                                              : v_left_by(f_codes(sum[2 * i], sum[2 * i + 1]), m.out_shift));
    }
}

#define SUM_BY_ROWS(...) \
    (m->rows == 1 ? weighted_sum_as(__VA_ARGS__, 1) : m->rows == 3 ? weighted_sum_as(__VA_ARGS__, 3) \
     : weighted_sum_as(__VA_ARGS__, m->rows))
#define SUM_BY_OUT(...)                                        \
    (type_size(m->out_type) == 1 ? SUM_BY_ROWS(__VA_ARGS__, U8)  \
     : m->out_type == U16  ? SUM_BY_ROWS(__VA_ARGS__, U16)  \
     : m->out_type == F32 ? SUM_BY_ROWS(__VA_ARGS__, F32) \
                             : weighted_sum_as(__VA_ARGS__, F16, m->rows))

ROW_FUNCTION void weighted_sum(const struct weighted_sum *m, size_t from, size_t to)
{
    m->in_type == U8   ? SUM_BY_OUT(*m, from, to, U8)
    : m->in_type == U16 ? SUM_BY_OUT(*m, from, to, U16)
                          : SUM_BY_OUT(*m, from, to, F32);
}
