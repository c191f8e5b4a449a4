/* The functions of rows.h that interleave channels and split them, for any vector width. See vector.h. */

/* Stores a vector of each of so many channels, interleaved. */
OP void store_interleaved(uint8_t *out, const vec rows[4], int channels, int size)
{
    if (channels == 1)
        v_store(out, rows[0]);
    else if (channels == 2)
        store_zipped(out, size, rows[0], rows[1]);
    else if (size == 1)
        v_store_pixels(out, rows, channels, IN_ORDER);
    else
        v_store_pixels_16(out, rows, channels);
}

OP void load_interleaved(vec *rows, const uint8_t *in, int channels, int size)
{
    if (channels == 1)
        rows[0] = v_load(in);
    else if (channels == 2)
        v_load_unzipped(size, in, &rows[0], &rows[1]);
    else
        v_load_pixels(rows, in, channels);
}

OP void interleave_as(const struct interleave *args, size_t from, size_t to, int channels, int size)
{
    const uint8_t *in[4];
    uint8_t *const out = args->out[0];
    for (int i = 0; i < channels; i++)
        in[i] = args->in[i];
    for (size_t at = from * size; at < to * size; at += V) {
        vec rows[4];
        for (int i = 0; i < channels; i++)
            rows[i] = v_load(in[i] + at);
        store_interleaved(out + channels * at, rows, channels, size);
    }
}

#define BY_SIZE(loop, channels) (args->size == 1 ? loop(args, from, to, channels, 1) : loop(args, from, to, channels, 2))

ROW_FUNCTION void interleave(const struct interleave *args, size_t from, size_t to)
{
    args->channels == 2 ? BY_SIZE(interleave_as, 2) : args->channels == 3 ? BY_SIZE(interleave_as, 3)
        : BY_SIZE(interleave_as, 4);
}

OP void deinterleave_as(const struct interleave *args, size_t from, size_t to, int channels, int size)
{
    const uint8_t *const in = args->in[0];
    uint8_t *out[4];
    for (int i = 0; i < channels; i++)
        out[i] = args->out[i];
    for (size_t at = from * size; at < to * size; at += V) {
        vec rows[4];
        load_interleaved(rows, in + channels * at, channels, size);
        for (int i = 0; i < channels; i++)
            v_store(out[i] + at, rows[i]);
    }
}

ROW_FUNCTION void deinterleave(const struct interleave *args, size_t from, size_t to)
{
    args->channels == 2 ? BY_SIZE(deinterleave_as, 2) : args->channels == 3 ? deinterleave_as(args, from, to, 3, 1)
        : deinterleave_as(args, from, to, 4, 1);
}
