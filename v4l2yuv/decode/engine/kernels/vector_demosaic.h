/* The demosaic function of rows.h. See vector.h. */

OP vec mean_of_two(vec a, vec b, int size) { return size == 1 ? v_average_bytes(a, b) : v_average(a, b); }

/* Rounding twice gives one too many just where these bits say. So no element borrows from the next. */
OP vec mean_of_four(vec a, vec b, vec c, vec d, int size)
{
    const vec first = mean_of_two(a, b, size), second = mean_of_two(c, d, size);
    const vec excess = v_and(v_or(v_xor(a, b), v_xor(c, d)), v_xor(first, second));
    return v_subtract(mean_of_two(first, second, size), v_and(excess, v_set(size == 1 ? 0x0101 : 1)));
}

OP vec chosen(vec mask, vec inside, vec outside) { return v_xor(outside, v_and(mask, v_xor(inside, outside))); }

#define IS_EVEN(i, size) ((i) / (size) % 2 ? 0 : 0xff)
OP void demosaic_as(const struct demosaic *m, size_t from, size_t to, int size, int channels, int own)
{
    static const uint8_t even[2][16] = {TABLE_16(IS_EVEN, 1), TABLE_16(IS_EVEN, 2)};
    const vec mask = v_xor(v_repeat_16(even[size - 1]), v_set(-m->parity));
    const uint8_t *const above = m->in[0], *const row = m->in[1], *const below = m->in[2];
    uint8_t *const out = m->out;
    vec pixels[4] = {[3] = v_set(size == 1 ? m->max_code * 0x0101 : m->max_code)};
    for (size_t at = from * size; at < to * size; at += V) {
        const vec left = v_load(row + at - size), here = v_load(row + at), right = v_load(row + at + size);
        const vec up = v_load(above + at), down = v_load(below + at);
        const vec corners = mean_of_four(v_load(above + at - size), v_load(above + at + size), v_load(below + at - size),
                                         v_load(below + at + size), size);
        pixels[own] = chosen(mask, here, mean_of_two(left, right, size));
        pixels[1] = chosen(mask, mean_of_four(left, right, up, down, size), here);
        pixels[2 - own] = chosen(mask, corners, mean_of_two(up, down, size));
        prefetch_image(out + channels * at, channels * V);
        store_interleaved(out + channels * at, pixels, channels, size);
    }
}

#define BY_OWN(size, channels) (m->own ? demosaic_as(m, from, to, size, channels, 2) : demosaic_as(m, from, to, size, channels, 0))
#define BY_PIXEL(size) (m->channels == 3 ? BY_OWN(size, 3) : BY_OWN(size, 4))

ROW_FUNCTION void demosaic(const struct demosaic *m, size_t from, size_t to) { m->size == 1 ? BY_PIXEL(1) : BY_PIXEL(2); }
