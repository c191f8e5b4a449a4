/* Detiling of NV15_4L4's 5x4 tiles, for instruction sets that have no wide byte permute. */

/* Three tiles give 15 bytes of each row. The byte too many is written over by the next three. */
#define FIVE(i, tile, skipped) ((i) / 5 == (tile) ? (i) % 5 + (skipped) : 0x80)
#define FIVES(skipped) {TABLE_16(FIVE, 0, skipped), TABLE_16(FIVE, 1, skipped), TABLE_16(FIVE, 2, skipped)}
OP size_t v_detile_5x4(struct tiles t, size_t from, size_t to)
{
    static const uint8_t fives[2][3][16] = {FIVES(0), FIVES(5)};
    for (; from + 3 * LANES < to; from += 3 * LANES)
        for (int upper = 0; upper < 4; upper += 2) {
            vec rows[2] = {v_set(0), v_set(0)};
            for (int tile = 0; tile < 3; tile++) {
                const vec both = v_load_lanes(t.source + (from + tile) * 20 + upper * 5, 60);
                for (int i = 0; i < 2; i++)
                    rows[i] = v_or(rows[i], v_shuffle_16(both, v_repeat_16(fives[i][tile])));
            }
            for (int i = 0; i < 2; i++)
                v_store_lanes(t.linear + (upper + i) * t.stride + from * 5, 15, rows[i]);
        }
    return from;
}
