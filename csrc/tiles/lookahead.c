/* Listing the cache lines of the next tile, in the order in which to ask for them. */
#include "lookahead.h"

#include "stretches.h"

/* The next tile of a wider run would push this one out of the cache. */
#define MAX_PREFETCHED_RUN 256
/* Many lines arrive sooner as a few streams at once than as one. */
#define STREAMS 4
#define MIN_STREAM_LINES 40
#define SHORT_GAP_BYTES 192
/* So few numbers stay in the cache from one pass to the next. */
#define CACHED_CELLS (1 << 14)
/* A block's share of the lines is even. */
#define FIRST_BLOCK_SHARE 10
#define MAX_BLOCK_SHARE 20

bool open_lookahead(tile *t, qt_pool *pool) {
    upcoming *u = &t->next;
    u->block_share = FIRST_BLOCK_SHARE;
    const bool is_cached =
        t->problem->n_rows * (t->n_columns + 1) <= CACHED_CELLS || !uses(QT_PREFETCHING);
    /* Enough for a matrix and a few vectors. Any lines beyond are simply not prefetched. */
    u->capacity = is_cached ? 0 : TILE_ROWS / 8 * (t->n_columns + 16);
    const int n_entries = is_cached ? 1 : u->capacity + TILE_ROWS + 4 * t->n_columns;
    if (!(u->lines = qt_take(pool, (size_t)(n_entries + 2 * u->capacity) * sizeof *u->lines)))
        return false;
    for (int i = 0; i < n_entries; i++)
        u->lines[i] = (const char *)t;
    u->steps = (void *)(u->lines + n_entries);
    return true;
}

/* Rows that follow on from this tile's need not have the line that they share with it. */
INLINE void note_bytes(upcoming *u, const char *start, int64_t n_bytes, bool follows_on) {
    const uintptr_t first = ((uintptr_t)start + (follows_on ? 63 : 0)) / 64;
    const int64_t n_lines = (int64_t)(((uintptr_t)start + (uintptr_t)n_bytes + 63) / 64 - first);
    const int room = u->capacity - u->count, n = n_lines < room ? (int)n_lines : room;
    list_evenly(u->lines + u->count, n, (const char *)(first * 64), 64);
    u->count += n;
}

/* Note the cache lines of `width` adjacent columns. */
static void note_columns(upcoming *u, const qt_column *column, int width, const stretches *rows) {
    const int64_t row_bytes = width * size_of(column->type);
    const int before = u->count;
    if (!column->data || column->stride <= 0)
        return;
    /* Missing values leave gaps so short that few lines lie wholly within them. */
    const bool is_whole =
        rows->n_skipped >= 0 && rows->n_skipped * column->stride < SHORT_GAP_BYTES * rows->count;
    if (column->stride >= row_bytes + 64)
        for (int r = 0; r < rows->span.count; r++)
            note_bytes(u, cell(column, rows->span, r), row_bytes, false);
    else if (is_whole)
        note_bytes(u, cell(column, rows->span, 0),
                   (rows->span.count + rows->n_skipped - 1) * column->stride + row_bytes, true);
    else
        for (int i = 0; i < rows->count; i++) {
            const row_span part = stretch(rows, i);
            note_bytes(u, cell(column, part, 0), (part.count - 1) * column->stride + row_bytes,
                       false);
        }
    for (int i = before; u->is_regular && i < u->count; i++)
        u->steps[i] = (uintptr_t)(column->stride * rows->span.count);
}

static void note_design(tile *t, int d, int64_t first, int count) {
    const qt_design *design = &t->problem->designs[d];
    stretches rows;
    find_stretches(&rows, design->rows, first, count);
    /* Listing the tile after that one will need its row numbers. */
    if (design->rows && first + 2 * count <= t->problem->n_rows)
        note_bytes(&t->next, (const char *)(design->rows + first + count), 8 * count, true);
    for (int b = 0; b < design->n_sparse_blocks; b++)
        if (!design->sparse_blocks[b].starts.data)
            note_columns(&t->next, &design->sparse_blocks[b].indices, 1, &rows);
    for (int b = 0; b < design->n_curves; b++)
        for (int m = 0; m < design->curves[b].n_margins; m++)
            note_columns(&t->next, &design->curves[b].margins[m].x, 1, &rows);
    for (int c = 0, width; c < design->width; c += width) {
        const bool is_run = t->run.width && t->first_column[d] + c == t->run.first;
        width = is_run ? t->run.width : adjacent_columns(design->columns + c, design->width - c);
        if (!is_run || width <= MAX_PREFETCHED_RUN)
            note_columns(&t->next, design->columns + c, width, &rows);
    }
}

/* Take an entry from each part of a list in turn. `spare` is as long. */
static void interleave(void *list, int count, uintptr_t *spare) {
    const int each = count / STREAMS;
    memcpy(spare, list, (size_t)count * sizeof *spare);
    for (int i = 0; i < each; i++)
        UNROLL for (int j = 0; j < STREAMS; j++)
            memcpy((uintptr_t *)list + STREAMS * i + j, spare + j * each + i, sizeof *spare);
}

static void list_anew(tile *t, int64_t first, int count) {
    const qt_problem *problem = t->problem;
    upcoming *u = &t->next;
    u->count = 0, u->is_regular = count == t->height;
    for (int d = 0; d < problem->n_designs; d++)
        u->is_regular &= !problem->designs[d].rows;

    /* Vectors come first: a pass may have too few loops to prefetch everything, and the processor
       finds its own way along a matrix better than among many short runs. */
    stretches rows;
    find_stretches(&rows, NULL, first, count);
    const qt_column *vectors[] = {&problem->y, &problem->trials, &problem->freq_weights,
                                  &problem->prob_weights};
    for (int i = 0; i < LENGTH(vectors); i++)
        note_columns(u, vectors[i], 1, &rows);
    const int n_kept = u->count;
    for (int d = 0; d < problem->n_designs; d++)
        note_design(t, d, first, count);
    if (u->is_regular && u->count - n_kept >= STREAMS * MIN_STREAM_LINES &&
        uses(QT_PREFETCH_STREAMS)) {
        interleave((void *)(u->lines + n_kept), u->count - n_kept, u->steps + u->capacity);
        interleave(u->steps + n_kept, u->count - n_kept, u->steps + u->capacity);
    }
}

/* A line that is never asked for stalls the next tile, and haste stalls this one. */
static void correct_block_share(upcoming *u) {
    const int n_busy = u->n_blocks - u->n_idle_blocks;
    if (u->n_blocks && u->count - u->n_asked > u->n_blocks / 2 && u->block_share < MAX_BLOCK_SHARE)
        u->block_share += 2;
    else if (u->count && u->block_share > 2 && u->n_idle_blocks * (u->block_share - 2) > 2 * n_busy)
        u->block_share -= 2;
    u->n_blocks = u->n_idle_blocks = 0;
}

void look_ahead(tile *t, int64_t first, int count) {
    upcoming *u = &t->next;
    if (uses(QT_PREFETCH_PACING))
        correct_block_share(u);
    if (!count || !u->capacity) {
        u->n_asked = u->count = 0, u->is_regular = false;
        return;
    }
    if (u->is_regular && count == t->height && first == u->first + count) {
        const char **restrict lines = u->lines;
        const uintptr_t *restrict steps = u->steps;
        for (int i = 0, n = u->count; i < n; i++)
            lines[i] = (const char *)((uintptr_t)lines[i] + steps[i]);
    } else {
        list_anew(t, first, count);
    }
    u->first = first, u->n_asked = 0;
}
