/* tensor: the last steps to a model's input in one pass: the colour matrix, mean and std, and the margins.
 *
 * Its inputs are bytes of three components. Its outputs are the three channels, or one with them interleaved.
 * A batch is TENSOR_ROWS rows, and elements are pixels. */
#include "runtime.h"

SHARED(enum tensor_limits { TENSOR_ROWS = 8 });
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
        REQUIRE(makes(c, i, TENSOR_ROWS, c->count * pixel_bytes(c)));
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

/* Fills bytes [start, end) of a row of every output. */
INLINE void fill_margin(const struct batch *b, int64_t row, int64_t start, int64_t end)
{
    for (int i = 0; i < b->call->output_count && start < end; i++)
        b->level->fill(&(struct row_pair){.near = background_row(b->state, i),
                                          .result = b->out[i] + row * b->stride[i]}, start, end);
}

static void tensor(struct batch *b, size_t from, size_t to)
{
    const struct tensor_arguments *a = arguments_of(b->call);
    const struct tensor_table *table = b->state->table;
    const struct placement *p = &table->placement;
    const int64_t size = pixel_bytes(b->call), top = p->top - b->number * TENSOR_ROWS;
    /* These rows of the batch show the picture. */
    const int64_t first = larger(top, 0), end = smaller(top + p->height, TENSOR_ROWS);
    for (int64_t row = 0; row < TENSOR_ROWS; row++) {
        const bool has_picture = first <= row && row < end;
        fill_margin(b, row, 0, has_picture ? p->left * size : 0);
        fill_margin(b, row, has_picture ? (p->left + p->width) * size : 0, to * size);
    }
    if (first >= end)
        return;
    struct tensor_rows rows = {.in = b->in, .offset = p->source_left, .rows = end - first,
                               .to_rgb = a->is_yuv ? &table->matrix : NULL,
                               .normalisation = (const void *)b->state->scratch, .type = a->type,
                               .is_interleaved = b->call->output_count == 1};
    for (int i = 0; i < 3; i++)
        pull_rows(b, i, first - top + p->source_top, rows.rows);
    for (int i = 0; i < b->call->output_count; i++) {
        rows.out[i] = b->out[i] + first * b->stride[i] + p->left * size;
        rows.stride[i] = b->stride[i];
    }
    b->level->tensor_rows(&rows, 0, p->width);
}

REGISTER_KERNEL(tensor, tensor_arguments, check_tensor, tensor, .pulls_rows = true, .scratch_bytes = tensor_scratch_bytes,
                .prepare = prepare_tensor)
