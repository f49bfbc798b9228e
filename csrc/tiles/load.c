/* Read rows of any type and layout into a tile. A short tile is filled up with copies of its last
   row, at weight 0, so that the padding is always a valid row. */
#include "load.h"

#include "cells.h"
#include "entries.h"
#include "levels.h"
#include "products.h"
#include "vectors.h"

/* The next tile of a wider run would push this one out of the cache. */
#define MAX_PREFETCHED_RUN 256

INLINE void transpose_four(const char *const rows[LANES], int64_t at, double *out) {
    vec columns[4];
    load_transposed(rows, at, columns);
    UNROLL for (int j = 0; j < 4; j++) store(LINE(out, j), columns[j]);
}

static __attribute__((noinline)) void read_adjacent_doubles(tile *t, const double *const *all_rows,
                                                            int width, double *out) {
    /* Half of the next tile is asked for here, unless a Gram matrix will leave time for it. */
    const int n_bursts = t->next.is_leisurely && t->n_columns >= 16 ? 0 : (width * LANES + 16) / 32;
    const int64_t last = (width - 4) * (int64_t)sizeof(double);
    FOR_EACH_VECTOR (r, t->rows.count) {
        for (int i = 0; i < n_bursts; i++)
            request_burst(&t->next, 2);
        const char *rows[LANES];
        UNROLL for (int i = 0; i < LANES; i++) rows[i] = (const char *)all_rows[r + i];
        double *target = out + r;
        for (int64_t at = 0; at < last; at += 4 * sizeof(double), target = LINE(target, 4)) {
            OPAQUE(at);
            transpose_four(rows, at, target);
        }
        transpose_four(rows, last, LINE(out, width - 4) + r); /* it may overlap the four before */
    }
}

/* Evenly spaced addresses. The list needs room for the count rounded up to 16. */
INLINE void list_evenly(const char **list, int count, const char *first, int64_t step) {
    uintptr_t addresses __attribute__((vector_size(LANES * sizeof(uintptr_t))));
    UNROLL for (int i = 0; i < LANES; i++) addresses[i] = (uintptr_t)first + (uintptr_t)(i * step);
    for (const char **end = list + count; list < end;)
        UNROLL for (int i = 0; i < 16; i += LANES) {
            memcpy(list, &addresses, sizeof addresses);
            list += LANES, addresses += (uintptr_t)(LANES * step);
        }
}

/* A tile's rows, as stretches of consecutive ones. Samples and tables with gaps have several. */
typedef struct {
    row_span span;
    int count;
    uint8_t starts[TILE_ROWS + 2];
} stretches;

static void find_stretches(stretches *s, const int64_t *numbers, int64_t first, int n_rows) {
    const row_span span = s->span = n_rows ? span_of(numbers, first, n_rows) : (row_span){0};
    int count = n_rows > 0;
    s->starts[0] = 0;
    for (int r = 1; span.numbers && r < n_rows; r++) {
        s->starts[count] = (uint8_t)r;
        count += span.numbers[r] != span.numbers[r - 1] + 1;
    }
    s->starts[s->count = count] = (uint8_t)n_rows;
}

INLINE row_span stretch(const stretches *s, int i) {
    const int64_t first = s->span.numbers ? s->span.numbers[s->starts[i]] : s->span.first;
    return (row_span){first, NULL, s->starts[i + 1] - s->starts[i]};
}

INLINE void note_bytes(tile *t, const char *start, int64_t n_bytes) {
    int64_t n_lines = (n_bytes + 63) / 64, room = t->next.capacity - t->next.count;
    int n = (int)(n_lines < room ? n_lines : room);
    list_evenly(t->next.lines + t->next.count, n, start, 64);
    t->next.count += n;
}

/* Note the cache lines of `width` adjacent columns. */
static void note_upcoming(tile *t, const qt_column *column, int width, const stretches *rows) {
    const int64_t row_bytes = width * size_of(column->type);
    if (!column->data || column->stride <= 0)
        return;
    if (column->stride >= row_bytes + 64)
        for (int r = 0; r < rows->span.count; r++)
            note_bytes(t, cell(column, rows->span, r), row_bytes);
    else
        for (int i = 0; i < rows->count; i++) {
            const row_span part = stretch(rows, i);
            note_bytes(t, cell(column, part, 0), (part.count - 1) * column->stride + row_bytes);
        }
}

/* These come first: a pass may have too few loops to prefetch everything, and the processor finds
   its own way along a matrix better than among many short runs. */
static void note_upcoming_vectors(tile *t, int64_t first, int count) {
    const qt_problem *problem = t->problem;
    stretches span;
    find_stretches(&span, NULL, first, count);
    const qt_column *vectors[] = {&problem->y, &problem->trials, &problem->freq_weights,
                                  &problem->prob_weights};
    for (int i = 0; i < LENGTH(vectors); i++)
        if (vectors[i]->data)
            note_upcoming(t, vectors[i], 1, &span);
}

static void locate_rows(const tile *t, qt_column first, row_span span, const double **rows) {
    if (span.numbers)
        for (int r = 0; r < span.count; r++)
            rows[r] = (const void *)cell(&first, span, r);
    else
        list_evenly((const char **)rows, span.count, cell(&first, span, 0), first.stride);
    for (int r = span.count; r < t->rows.count; r++)
        rows[r] = rows[span.count - 1];
}

/* Other types are converted as they lie, a stretch at a time, and then transposed as doubles. */
static void convert_rows(tile *t, qt_column first, int width, const stretches *rows,
                         const double **located) {
    for (int i = 0; i < rows->count; i++) {
        const row_span part = stretch(rows, i);
        const qt_column flat = {cell(&first, part, 0), size_of(first.type), first.type};
        read_cells(flat, (row_span){0, NULL, part.count * width},
                   t->by_row + (int64_t)rows->starts[i] * width);
    }
    const qt_column converted = {(const char *)t->by_row, 8 * (int64_t)width, QT_FLOAT64};
    locate_rows(t, converted, (row_span){0, NULL, rows->span.count}, located);
}

/* Gives where its rows now are. */
static const double *read_alone(const tile *t, const qt_column *column, const stretches *rows,
                                bool may_stay, double *out) {
    const row_span span = rows->span;
    const bool is_packed = column->type == QT_FLOAT64 && column->stride == sizeof(double);
    if (is_packed && may_stay && (uintptr_t)column->data % sizeof(double) == 0)
        return (const void *)cell(column, span, 0);
    if (!is_packed || !span.numbers || 8 * rows->count > span.count) {
        read_column(column, span, t->rows.count, out);
        return out;
    }
    for (int i = 0; i < rows->count; i++) {
        const row_span part = stretch(rows, i);
        memcpy(out + rows->starts[i], cell(column, part, 0), (size_t)part.count * sizeof(double));
    }
    for (int r = span.count; r < t->rows.count; r++)
        out[r] = out[span.count - 1];
    return out;
}

static void read_design(tile *t, int d, int n_next) {
    const qt_design *design = &t->problem->designs[d];
    double *out = LINE(t->x, t->first_column[d]);
    stretches rows, next;
    find_stretches(&rows, design->rows, t->first, t->n_rows);
    find_stretches(&next, design->rows, t->first + t->n_rows, n_next);
    for (int b = 0; b < design->n_sparse_blocks; b++)
        if (!design->sparse_blocks[b].starts.data)
            note_upcoming(t, &design->sparse_blocks[b].indices, 1, &next);
    const bool may_stay =
        t->reads_in_place && !design->transform && !rows.span.numbers && t->n_rows == t->rows.count;
    for (int c = 0, width; c < design->width; c += width) {
        const qt_column *columns = design->columns + c;
        const int at = t->first_column[d] + c;
        const bool is_run = t->run.width && at == t->run.first;
        width = is_run ? t->run.width : adjacent_columns(columns, design->width - c);
        note_upcoming(t, columns, is_run && width > MAX_PREFETCHED_RUN ? 0 : width, &next);
        const bool is_flat = columns->stride == width * size_of(columns->type);
        if (is_run) {
            locate_rows(t, *columns, rows.span, t->run.rows);
        } else if (width >= 4 && (columns->type == QT_FLOAT64 || is_flat)) {
            const double *located[TILE_ROWS];
            if (columns->type == QT_FLOAT64)
                locate_rows(t, *columns, rows.span, located);
            else
                convert_rows(t, *columns, width, &rows, located);
            read_adjacent_doubles(t, located, width, LINE(out, c));
        } else {
            for (int j = 0; j < width; j++)
                t->columns[at + j] = read_alone(t, columns + j, &rows, may_stay, LINE(out, c + j));
        }
    }
    if (design->transform)
        multiply_triangular(t, out, design->width, design->transform, out);
}

static void read_weights(tile *t) {
    const qt_problem *problem = t->problem;
    t->weighted =
        problem->freq_weights.data || problem->prob_weights.data || t->n_rows < t->rows.count;
    if (!t->weighted)
        return;
    read_vector(t, &problem->freq_weights, 1, t->weight);
    read_vector(t, &problem->prob_weights, 1, t->prob_weight);
    FOR_EACH_VECTOR (r, t->rows.count)
        store(t->weight + r, load(t->weight + r) * load(t->prob_weight + r));
    for (int r = t->n_rows; r < t->rows.count; r++)
        t->weight[r] = 0;
}

static int rows_from(const tile *t, int64_t first, int64_t end) {
    return (int)(end - first < t->height ? end - first : t->height);
}

void load_tile(tile *t, int64_t first, int64_t end) {
    const qt_problem *problem = t->problem;
    t->first = first;
    t->n_rows = rows_from(t, first, end);
    t->rows.count = (t->n_rows + 4 * LANES - 1) / (4 * LANES) * (4 * LANES);
    int n_next = rows_from(t, first + t->n_rows, end);

    t->next.count = t->next.n_asked = 0;
    if (n_next)
        note_upcoming_vectors(t, first + t->n_rows, n_next);
    read_levels(t);
    for (int d = 0; d < problem->n_designs; d++) {
        read_design(t, d, n_next);
        read_entries(t, d);
    }
    subtract_centres(t);

    if (!problem->n_predictors)
        return;
    read_vector(t, &problem->y, 0, t->y);
    if (problem->trials.data)
        read_vector(t, &problem->trials, 1, t->trials);
    read_weights(t);
}
