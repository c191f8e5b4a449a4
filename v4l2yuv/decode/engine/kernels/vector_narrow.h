/* For instruction sets that have no wide byte permute. */

/* Each move carries three bytes too many, which the next tile's move writes over. */
OP size_t v_detile_5x4(struct tiles t, size_t from, size_t to)
{
    for (; from + 1 < to; from++)
        for (int row = 0; row < 4; row++)
            __builtin_memcpy(t.linear + row * t.stride + from * 5, t.source + from * 20 + row * 5, 8);
    return from;
}
