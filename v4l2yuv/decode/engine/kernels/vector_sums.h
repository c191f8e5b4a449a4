/* The kernels of rows.h that add and weigh, for any count of 16-byte lanes. See vector.h. */

#define PAIR_UP(i, unused) ((i) / 4 * 4 + (i) % 2 * 2 + (i) % 4 / 2)
static const uint8_t pair_up[16] = TABLE_16(PAIR_UP, 0);

/* The sums for a vector of words at x. */
OP vec pooled(in_rows in, const struct pooling *k, size_t x, int rows, int in_size, int pair)
{
    vec sum[2];
    for (int row = 0; row < rows; row++)
        for (int half = 0; half < (pair && in_size == 2 ? 2 : 1); half++) {
            vec codes;
            if (in_size == 2) {
                codes = pair ? v_load_lanes(in[row] + 4 * x + LANE * half, 2 * LANE) : v_load(in[row] + 2 * x);
                codes = v_and(v_right_by(codes, k->in_down), v_set(k->mask));
            } else if (pair) {
                codes = v_load(in[row] + 2 * x);
                codes = v_sum_pairs(pair == 2 ? v_shuffle_16(codes, v_repeat_16(pair_up)) : codes, 0);
            } else {
                codes = v_load_bytes(in[row] + x);
            }
            sum[half] = row ? v_add(sum[half], codes) : codes;
        }
    if (pair && in_size == 2) {
        l_unzip(2 * pair, sum[0], sum[1], &sum[0], &sum[1]);
        sum[0] = v_add(sum[0], sum[1]);
    }
    return v_least(v_right_by(v_add_unsigned(sum[0], v_set(1 << k->down >> 1)), k->down), v_set(k->top));
}

OP void pool_as(struct pool p, size_t from, size_t to, int in_size, int out_size, int pair, int rows)
{
    const uint8_t *in[4];
    for (int i = 0; i < rows; i++)
        in[i] = p.in[i];
    for (size_t x = from; x < to; x += V / out_size) {
        const vec codes = pooled(in, &p.how, x, rows, in_size, pair);
        if (out_size == 1)
            v_store(p.out + x, v_pack(codes, pooled(in, &p.how, x + V / 2, rows, in_size, pair)));
        else
            v_store(p.out + 2 * x, v_low_half(codes, v_set(1 << p.how.up)));
    }
}

#define POOL_BY_ROWS(...) (p->rows == 1 ? pool_as(__VA_ARGS__, 1) : p->rows == 2 ? pool_as(__VA_ARGS__, 2) : pool_as(__VA_ARGS__, 4))
#define POOL_BY_PAIR(...) \
    (k->pair == 0 ? POOL_BY_ROWS(__VA_ARGS__, 0) : k->pair == 1 ? POOL_BY_ROWS(__VA_ARGS__, 1) : POOL_BY_ROWS(__VA_ARGS__, 2))
#define POOL_BY_OUT(...) (k->out_size == 1 ? POOL_BY_PAIR(__VA_ARGS__, 1) : POOL_BY_PAIR(__VA_ARGS__, 2))

KERNEL void pool(const struct pool *p, size_t from, size_t to)
{
    const struct pooling *k = &p->how;
    if (k->in_size == 1 && k->out_size == 1 && p->rows == 2 && !k->pair && k->down == 1 && k->top == 255) {
        const uint8_t *upper = p->in[0], *lower = p->in[1];
        uint8_t *out = p->out;
        for (size_t x = from; x < to; x += V)
            v_store(out + x, v_average_bytes(v_load(upper + x), v_load(lower + x)));
        return;
    }
    /* Deep codes to bytes need no shift to the bottom first, and packing holds them to the top. */
    if (k->in_size == 2 && k->out_size == 1 && p->rows == 1 && !k->pair && k->down && k->down + k->in_down <= 8 && k->top == 255) {
        const vec mask = v_set(k->mask << k->in_down), half = v_set(1 << (k->down + k->in_down - 1));
        const vec gain = v_set(1 << (16 - k->down - k->in_down));
        const uint8_t *in = p->in[0];
        uint8_t *out = p->out;
        for (size_t x = from; x < to; x += V)
            v_store(out + x, v_pack(v_high_half(v_add_unsigned(v_and(v_load(in + 2 * x), mask), half), gain),
                                    v_high_half(v_add_unsigned(v_and(v_load(in + 2 * x + V), mask), half), gain)));
        return;
    }
    k->in_size == 1 ? POOL_BY_OUT(*p, from, to, 1) : POOL_BY_OUT(*p, from, to, 2);
}

OP void blend_as(struct blend b, size_t from, size_t to, int rows)
{
    const uint8_t *in[MAX_ROWS];
    vec gain[MAX_ROWS];
    for (int row = 0; row < rows; row++) {
        in[row] = b.in[row];
        gain[row] = v_set(b.gain[row]);
    }
    for (size_t x = from; x < to; x += V) {
        vec even = v_set(b.bias), odd = even;
        for (int row = 0; row < rows; row++) {
            const vec bytes = v_load(in[row] + x);
            even = v_add(even, v_high_half(even_bytes(bytes), gain[row]));
            odd = v_add(odd, v_high_half(odd_bytes(bytes), gain[row]));
        }
        v_store(b.out + x, v_or(v_right(even, 8), odd_bytes(odd)));
    }
}

KERNEL void blend(const struct blend *b, size_t from, size_t to)
{
    b->rows == 2 ? blend_as(*b, from, to, 2) : b->rows == 3 ? blend_as(*b, from, to, 3) : blend_as(*b, from, to, b->rows);
}

OP void tint_as(struct tint t, size_t from, size_t to, int size)
{
    const uint8_t *const in[3] = {t.in[0], t.in[1], t.in[2]};
    for (size_t x = from; x < to; x += V) {
        vec codes[2];
        for (int half = 0; half < 2; half++) {
            vec sum = v_set(0);
            for (int row = 0; row < 3; row++) {
                const uint8_t *at = in[row] + (x + half * V / 2) * size;
                const vec words = v_left_by(size == 1 ? v_load_bytes(at) : v_load(at), t.how.up);
                sum = v_add(sum, v_rounded_product(words, v_set(t.how.gain[row])));
            }
            codes[half] = v_right_signed(v_add_clamped(sum, v_set(t.how.bias)), 7);
        }
        v_store(t.out + x, v_least_bytes(v_pack(codes[0], codes[1]), v_set(t.how.top * 0x101)));
    }
}

KERNEL void tint(const struct tint *t, size_t from, size_t to)
{
    t->how.in_size == 1 ? tint_as(*t, from, to, 1) : tint_as(*t, from, to, 2);
}

OP fvec f_load(const uint8_t *row, size_t x, enum type type)
{
    return type == BYTES ? f_load_bytes(row + x) : type == WORDS ? f_load_words(row + 2 * x) : (fvec)v_load(row + 4 * x);
}

OP void mix_as(struct mix m, size_t from, size_t to, enum type in_type, enum type out_type, int rows)
{
    const uint8_t *in[MAX_ROWS];
    fvec gain[MAX_ROWS];
    for (int row = 0; row < rows; row++) {
        in[row] = m.in[row];
        gain[row] = f_set(m.gain[row]);
    }
    for (size_t x = from; x < to; x += V) {
        fvec sum[4];
        for (int i = 0; i < 4; i++)
            sum[i] = m.carry ? f_load(m.carry, x + i * V / 4, FLOATS) : f_set(m.bias);
        for (int row = 0; row < rows; row++)
            for (int i = 0; i < 4; i++)
                sum[i] += f_load(in[row], x + i * V / 4, in_type) * gain[row];
        for (int i = 0; i < 4; i++) {
            sum[i] = f_between(sum[i], f_set(m.low), f_set(m.high));
            if (out_type == FLOATS)
                v_store(m.out + 4 * x + i * V, (vec)sum[i]);
        }
        if (out_type == BYTES)
            v_store(m.out + x, v_pack(f_codes(sum[0], sum[1]), f_codes(sum[2], sum[3])));
        for (int i = 0; i < 2 && type_size(out_type) == 2; i++)
            v_store(m.out + 2 * x + i * V, out_type == HALVES ? f_halves(sum[2 * i], sum[2 * i + 1])
                                                              : v_left_by(f_codes(sum[2 * i], sum[2 * i + 1]), m.up));
    }
}

#define MIX_BY_ROWS(...) (m->rows == 1 ? mix_as(__VA_ARGS__, 1) : m->rows == 3 ? mix_as(__VA_ARGS__, 3) : mix_as(__VA_ARGS__, m->rows))
#define MIX_BY_OUT(...)                                        \
    (m->out_type == BYTES    ? MIX_BY_ROWS(__VA_ARGS__, BYTES)  \
     : m->out_type == WORDS  ? MIX_BY_ROWS(__VA_ARGS__, WORDS)  \
     : m->out_type == FLOATS ? MIX_BY_ROWS(__VA_ARGS__, FLOATS) \
                             : mix_as(__VA_ARGS__, HALVES, m->rows))

KERNEL void mix(const struct mix *m, size_t from, size_t to)
{
    m->in_type == BYTES   ? MIX_BY_OUT(*m, from, to, BYTES)
    : m->in_type == WORDS ? MIX_BY_OUT(*m, from, to, WORDS)
                          : MIX_BY_OUT(*m, from, to, FLOATS);
}

/* Column x of the result; with two lanes, that and the one a square further on. */
OP vec weighed_column(const struct across *a, size_t x, int size, int taps)
{
    vec fixed[2];
    fvec real[2];
    for (int half = 0; half < 2; half++) {
        const size_t at = LANES == 2 ? x + half * LANE / size : x;
        const uint8_t *column = a->columns + LANE * (size_t)a->first[at] + (LANES == 2 ? 0 : half * LANE / 2);
        fixed[half] = v_set(128 + taps / 2);
        real[half] = f_set(0.5f);
        for (int tap = 0; tap < taps; tap++, column += LANE * a->spacing)
            if (size == 1)
                fixed[half] = v_add(fixed[half], v_high_half(v_load_to_words(column),
                                                             v_set(((const uint16_t *)a->gains)[at * taps + tap])));
            else
                real[half] += f_load_words(column) * f_set(((const float *)a->gains)[at * taps + tap]);
    }
    if (size == 1)
        return v_pack(v_right(fixed[0], 8), v_right(fixed[1], 8));
    return f_codes(f_between(real[0], f_set(0), f_set(65535)), f_between(real[1], f_set(0), f_set(65535)));
}

OP void across_as(struct across a, size_t from, size_t to, int size, int taps)
{
    for (size_t x = from; x < to; x += V / size) {
        vec square[LANE];
        for (int i = 0; i < LANE / size; i++)
            square[i] = weighed_column(&a, x + i, size, taps);
        l_transpose(square, size);
        for (int row = 0; row < LANE / size; row++)
            v_store(a.out + row * a.stride + x * size, square[row]);
    }
}

KERNEL void across(const struct across *a, size_t from, size_t to)
{
    a->size == 2   ? across_as(*a, from, to, 2, a->taps)
    : a->taps == 1 ? across_as(*a, from, to, 1, 1)
    : a->taps == 2 ? across_as(*a, from, to, 1, 2)
    : a->taps == 3 ? across_as(*a, from, to, 1, 3)
                   : across_as(*a, from, to, 1, a->taps);
}
