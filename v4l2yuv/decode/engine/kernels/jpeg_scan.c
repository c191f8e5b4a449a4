/* See jpeg_scan.h. */
#include "jpeg_scan.h"

#include "runtime.h"

enum { FIRST_RESTART = 0xd0, START_OF_IMAGE = 0xd8, END_OF_IMAGE = 0xd9 };
/* Cameras flush a few stray bytes before a marker, or pad with any number of equal ones. */
enum { STRAY_BYTES = 64 };

const char *check_scan(const struct scan *scan)
{
    const struct scan_header *h = scan->header;
    REQUIRE(within(h->units_across, 1, 8192) && within(h->units_down, 1, 8192) && within(h->restart_interval, 0, 65535));
    REQUIRE(within(h->component_count, 1, MAX_COMPONENTS));
    for (const struct scan_component *c = h->components; c < h->components + h->component_count; c++) {
        REQUIRE(within(c->across, 1, 4) && within(c->down, 1, 4));
        REQUIRE(within(c->dc_table, 0, HUFFMAN_TABLES - 1) && within(c->ac_table, HUFFMAN_TABLES / 2, HUFFMAN_TABLES - 1));
    }
    return NULL;
}

bool uses_table(const struct scan_header *h, int table)
{
    for (const struct scan_component *c = h->components; c < h->components + h->component_count; c++)
        if (c->dc_table == table || c->ac_table == table)
            return true;
    return false;
}

void list_codes(struct code_table *t, const uint8_t table[HUFFMAN_BYTES])
{
    struct code *const codes = t->short_codes;
    t->source = table;
    int filled = 0, index = 0;
    for (int length = 1; length <= LOOK; length++)
        for (int n = 0; n < table[length - 1] && index < 256 && filled < 1 << LOOK; n++, index++)
            for (const int end = filled + (1 << (LOOK - length)); filled < end; filled++)
                codes[filled] = (struct code){length, table[16 + index]};
    memset(codes + filled, 0, ((1 << LOOK) - filled) * sizeof *codes);
}

struct code find_code(const uint8_t table[HUFFMAN_BYTES], uint64_t word)
{
    uint32_t first_code = 0, first_index = 0;
    for (int length = 1; length <= 16; length++) {
        const uint32_t n = (word >> (64 - length)) - first_code, count = table[length - 1];
        if (n < count && first_index + n < 256)
            return (struct code){length, table[16 + first_index + n]};
        first_code = (first_code + count) << 1;
        first_index += count;
    }
    return (struct code){0};
}

/* Moves past an 0xff and any that fill up after it. Returns what follows them: 0, a marker, or -1 at the end. */
static int after_escape(const uint8_t **at, const uint8_t *end)
{
    while (*at < end && **at == 0xff)
        ++*at;
    return *at < end ? *(*at)++ : -1;
}

/* Keeps the piece's unread bytes, and fills it up as far as the next marker. */
static void refill(struct bits *b)
{
    b->size -= b->position / 8;
    memmove(b->piece, b->piece + b->position / 8, b->size);
    b->position %= 8;
    while (!b->marker && b->size < PIECE_BYTES) {
        const size_t most = smaller(b->end - b->next, PIECE_BYTES - b->size);
        const uint8_t *escape = memchr(b->next, 0xff, most);
        const size_t run = escape ? (size_t)(escape - b->next) : most;
        memcpy(b->piece + b->size, b->next, run);
        b->size += run;
        b->next += run;
        if ((escape || b->next == b->end) && !(b->marker = after_escape(&b->next, b->end)))
            b->piece[b->size++] = 0xff;
    }
    memset(b->piece + b->size, 0, BLOCK_REACH);
    b->limit = 8 * (b->marker ? b->size : b->size - BLOCK_REACH);
}

bool next_piece(struct bits *b)
{
    if (b->marker)
        return false;
    refill(b);
    return true;
}

static void start_interval(struct bits *b)
{
    b->marker = b->size = b->position = 0;
    refill(b);
}

/* Reads on to the interval's marker. Returns whether there was only padding on the way. */
static bool skip_padding(struct bits *b)
{
    bool is_padding = true;
    int filler = 0;
    for (size_t count = 0;; refill(b)) {
        for (size_t i = (b->position + 7) / 8; i < b->size; i++, count++) {
            is_padding &= count <= STRAY_BYTES || b->piece[i] == filler;
            filler = b->piece[i];
        }
        b->position = 8 * b->size;
        if (b->marker)
            return is_padding;
    }
}

static bool is_restart(int marker) { return within(marker, FIRST_RESTART, FIRST_RESTART + 7); }

/* Some cameras end the last interval with a marker too, or add a segment of their own. */
static enum verdict find_end(struct bits *b)
{
    while (b->marker > 0 && b->marker != START_OF_IMAGE && b->marker != END_OF_IMAGE) {
        const bool restarts = is_restart(b->marker);
        start_interval(b);
        if (!skip_padding(b) && restarts)
            return SURPLUS;
    }
    return b->marker == END_OF_IMAGE ? WHOLE : NO_END;
}

void skip_intervals(const struct scan *scan, struct scan_position *at, int64_t end)
{
    const uint8_t *const data_end = scan->data + scan->size;
    for (int64_t count = divide_up(end - at->unit, interval_of(scan->header)); count && at->data < data_end;) {
        const uint8_t *escape = memchr(at->data, 0xff, data_end - at->data);
        at->data = escape ? escape : data_end;
        count -= after_escape(&at->data, data_end) != 0;
    }
    at->unit = end;
}

enum verdict read_intervals(const struct scan *scan, struct scan_position *at, int64_t end, interval_reader read, void *context)
{
    const int64_t units = unit_count(scan->header), interval = interval_of(scan->header);
    struct bits bits;
    bits.next = at->data, bits.end = scan->data + scan->size;
    for (; at->unit < end; at->data = bits.next) {
        const int64_t first = at->unit, count = smaller(interval, units - first);
        start_interval(&bits);
        at->unit += read(context, &bits, first, count);
        if (at->unit < first + count)
            return BROKEN;
        if (!skip_padding(&bits))
            return SURPLUS;
        if (at->unit == units)
            return find_end(&bits);
        if (bits.marker != FIRST_RESTART + first / interval % 8)
            return BROKEN;
    }
    return WHOLE;
}
