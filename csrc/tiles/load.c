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

static void read_adjacent_doubles(tile *t, const qt_column *column, int width, row_span span,
                                  double *out) {
    const qt_column first = *column;
    const char *const *line = t->upcoming + t->n_prefetched;
    /* Half of the next tile is asked for here, unless a large Gram matrix will leave time for it.
     */
    const char *const *last =
        t->has_gram && t->n_columns >= 16 ? line : t->upcoming + t->n_upcoming;
    FOR_EACH_VECTOR (r, t->rows.count) {
        const char *lines[LANES];
        if (!span.numbers && r + LANES <= span.count) {
            const char *top = cell(&first, span, r);
            UNROLL for (int i = 0; i < LANES; i++) lines[i] = top + i * first.stride;
        } else {
            UNROLL for (int i = 0; i < LANES; i++) {
                lines[i] = cell(&first, span, r + i < span.count ? r + i : span.count - 1);
            }
        }
        for (int c = 0; c < width; c += 4) {
            int at = c + 4 <= width ? c : width - 4; /* the last group overlaps the one before */
            vec columns[4];
            if (last - line >= (LANES + 3) / 4)
                UNROLL for (int i = 0; i < (LANES + 3) / 4; i++) prefetch(*line++);
            load_transposed(lines, at * (int64_t)sizeof(double), columns);
            UNROLL for (int j = 0; j < 4; j++) store(LINE(out, at + j) + r, columns[j]);
        }
    }
    t->n_prefetched = (int)(line - t->upcoming);
}

static void note_bytes(tile *t, const char *start, int64_t n_bytes) {
    int64_t n_lines = (n_bytes + 63) / 64, room = t->max_upcoming - t->n_upcoming;
    int n = (int)(n_lines < room ? n_lines : room);
    const char **lines = t->upcoming + t->n_upcoming;
    for (int64_t i = 0; i < n; i++)
        lines[i] = start + 64 * i;
    t->n_upcoming += n;
}

/* Note the cache lines of `width` adjacent columns, a run of consecutive rows at a time. */
static void note_upcoming(tile *t, const qt_column *column, int width, row_span span) {
    int64_t row_bytes = width * size_of(column->type);
    if (!column->data || column->stride <= 0)
        return;
    bool dense = column->stride < row_bytes + 64;
    for (int r = 0, end; r < span.count; r = end) {
        end = dense && !span.numbers ? span.count : r + 1;
        while (dense && end < span.count && span.numbers[end] == span.numbers[end - 1] + 1)
            end++;
        note_bytes(t, cell(column, span, r), (end - 1 - r) * column->stride + row_bytes);
    }
}

/* These come first: a pass may have too few loops to prefetch everything, and the processor finds
   its own way along a matrix better than among many short runs. */
static void note_upcoming_vectors(tile *t, int64_t first, int count) {
    const qt_problem *problem = t->problem;
    const row_span span = {first, NULL, count};
    const qt_column *vectors[] = {&problem->y, &problem->trials, &problem->freq_weights,
                                  &problem->prob_weights};
    for (int i = 0; i < LENGTH(vectors); i++)
        if (vectors[i]->data)
            note_upcoming(t, vectors[i], 1, span);
    for (const qt_design *d = problem->designs; d < problem->designs + problem->n_designs; d++)
        for (int b = 0; b < d->n_sparse_blocks; b++)
            if (!d->sparse_blocks[b].starts.data)
                note_upcoming(t, &d->sparse_blocks[b].indices, 1, span_of(d->rows, first, count));
}

static void read_design(tile *t, const qt_design *design, int n_next, double *out) {
    row_span span = span_of(design->rows, t->first, t->n_rows);
    row_span next = n_next ? span_of(design->rows, t->first + t->n_rows, n_next) : (row_span){0};
    for (int c = 0, width; c < design->width; c += width) {
        const qt_column *columns = design->columns + c;
        bool is_run = t->run.width && LINE(out, c) == LINE(t->x, t->run.first);
        width = is_run ? t->run.width : adjacent_columns(columns, design->width - c);
        note_upcoming(t, columns, is_run && width > MAX_PREFETCHED_RUN ? 0 : width, next);
        if (is_run)
            for (int r = 0; r < t->rows.count; r++)
                t->run.rows[r] =
                    (const void *)cell(columns, span, r < span.count ? r : span.count - 1);
        else if (width >= 4 && columns->type == QT_FLOAT64)
            read_adjacent_doubles(t, columns, width, span, LINE(out, c));
        else
            for (int j = 0; j < width; j++)
                read_column(columns + j, span, t->rows.count, LINE(out, c + j));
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

static int rows_from(int64_t first, int64_t end) {
    return (int)(end - first < TILE_ROWS ? end - first : TILE_ROWS);
}

void load_tile(tile *t, int64_t first, int64_t end) {
    const qt_problem *problem = t->problem;
    t->first = first;
    t->n_rows = rows_from(first, end);
    t->rows.count = (t->n_rows + 4 * LANES - 1) / (4 * LANES) * (4 * LANES);
    int n_next = rows_from(first + t->n_rows, end);

    t->n_upcoming = t->n_prefetched = 0;
    if (n_next)
        note_upcoming_vectors(t, first + t->n_rows, n_next);
    read_levels(t);
    for (int d = 0; d < problem->n_designs; d++) {
        read_design(t, &problem->designs[d], n_next, LINE(t->x, t->first_column[d]));
        read_entries(t, d);
    }
    subtract_centres(t);
    for (int i = 0; i < 2 * LINES_PER_LOOP; i++)
        t->upcoming[t->n_upcoming + i] = (const char *)t->x;

    if (!problem->n_predictors)
        return;
    read_vector(t, &problem->y, 0, t->y);
    if (problem->trials.data)
        read_vector(t, &problem->trials, 1, t->trials);
    read_weights(t);
}
