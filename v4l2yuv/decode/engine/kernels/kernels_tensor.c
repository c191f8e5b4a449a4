/* tensor: the last steps to a model's input in one pass: the colour matrix, mean and std, and the margins.
 *
 * Its inputs are a row of bytes for each of three components. Its outputs are a row of each channel, or one with the
 * channels interleaved. Elements are pixels. */
#include "runtime.h"

SHARED(struct tensor_arguments { int64_t is_yuv, type; });
/* `background` has a sample of the tensor's type for each channel. */
SHARED(struct tensor_table {
    struct placement placement;
    struct rgb_gains matrix;
    float gains[3], biases[3];
    uint8_t background[12];
});

static int64_t pixel_bytes(const struct call *c)
{
    const struct tensor_arguments *a = arguments_of(c);
    return type_size(a->type) * 3 / c->output_count;
}

static const char *check_tensor(const struct job *job, const struct call *c)
{
    const struct tensor_arguments *a = arguments_of(c);
    const struct tensor_table *table = table_of(job, c).data;
    REQUIRE(table_of(job, c).size == sizeof *table && within(a->type, U8, I8) && a->type != U16);
    REQUIRE(c->input_count == 3 && (c->output_count == 1 || c->output_count == 3));
    REQUIRE_CHECK(check_placement(job, c, &table->placement, 1));
    for (int i = 0; i < c->output_count; i++)
        REQUIRE(makes(c, i, 1, c->count * pixel_bytes(c)));
    return NULL;
}

/* Its scratch holds its struct normalisation, and then a row of background for each output. */
static int64_t background_stride(const struct call *c) { return round_up(c->outputs[0].bytes, LINE); }

static int64_t tensor_scratch_bytes(const struct job *job, const struct call *c)
{
    return sizeof(struct normalisation) + c->output_count * background_stride(c);
}

static uint8_t *background_row(const struct state *s, int output)
{
    return s->scratch + sizeof(struct normalisation) + output * background_stride(s->call);
}

static void prepare_tensor(struct runtime *r, struct state *s)
{
    const struct call *c = s->call;
    const struct tensor_table *table = s->table;
    struct normalisation *n = (struct normalisation *)s->scratch;
    for (int channel = 0; channel < 3; channel++)
        for (int i = 0; i < 16; i++) {
            const int from = c->output_count == 1 ? (channel + i) % 3 : channel;
            n->gains[channel][i] = table->gains[from];
            n->biases[channel][i] = table->biases[from];
        }
    for (int i = 0; i < c->output_count; i++)
        repeat_pixel(background_row(s, i), c->outputs[i].bytes, table->background + i * pixel_bytes(c), pixel_bytes(c));
}

static void tensor(struct batch *b, size_t from, size_t to)
{
    const struct tensor_arguments *a = arguments_of(b->call);
    const struct tensor_table *table = b->state->table;
    const struct placement *p = &table->placement;
    const bool is_margin = !within(b->number - p->top, 0, p->height - 1), is_interleaved = b->call->output_count == 1;
    const int64_t size = type_size(a->type) * (is_interleaved ? 3 : 1), bytes = to * size;
    const int64_t start = is_margin ? bytes : p->left * size, end = is_margin ? bytes : start + p->width * size;
    struct tensor_row row = {.to_rgb = a->is_yuv ? &table->matrix : NULL, .normalisation = (const void *)b->state->scratch,
                             .type = a->type, .is_interleaved = is_interleaved};
    for (int i = 0; i < b->call->output_count; i++) {
        if (start)
            copy_bytes(b, b->out[i], background_row(b->state, i), start);
        if (end < bytes)
            copy_bytes(b, b->out[i] + end, background_row(b->state, i), bytes - end);
        row.out[i] = b->out[i] + start;
    }
    for (int i = 0; i < 3 && !is_margin; i++) {
        pull_rows(b, i, b->number - p->top + p->source_top, 1);
        row.in[i] = b->in[i] + p->source_left;
    }
    if (!is_margin)
        b->level->tensor_row(&row, 0, p->width);
}

REGISTER_KERNEL(tensor, tensor_arguments, check_tensor, tensor, .pulls_rows = true, .scratch_bytes = tensor_scratch_bytes,
                .prepare = prepare_tensor)
