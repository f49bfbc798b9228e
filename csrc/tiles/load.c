/* Read rows of any type and layout into a tile. A short tile is filled up with copies of its last
   row, at weight 0, so that the padding is always a valid row. */
#include "load.h"

#include "cells.h"
#include "curves.h"
#include "entries.h"
#include "levels.h"
#include "lookahead.h"
#include "products.h"
#include "stretches.h"
#include "vectors.h"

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
static const double *read_alone(tile *t, const qt_column *column, const stretches *rows,
                                copy_plan *plan, bool may_stay, double *out) {
    const row_span span = rows->span;
    const bool is_packed = column->type == QT_FLOAT64 && column->stride == sizeof(double);
    if (is_packed && may_stay && (uintptr_t)column->data % sizeof(double) == 0)
        return (const void *)cell(column, span, 0);
    if (!is_packed || !span.numbers || 8 * rows->count > span.count) {
        read_column(column, span, t->rows.count, out);
        return out;
    }
    if (plan->n_vectors < 0)
        plan_copies(plan, rows);
    if (!t->next.is_leisurely)
        request_burst(&t->next, 6);
    copy_as_planned(plan, column->data, out);
    for (int r = span.count; r < t->rows.count; r++)
        out[r] = out[span.count - 1];
    return out;
}

static void read_design(tile *t, int d, const stretches *rows) {
    const qt_design *design = &t->problem->designs[d];
    double *out = LINE(t->x, t->first_column[d]);
    const row_span span = rows->span;
    const bool may_stay =
        t->reads_in_place && !design->transform && !span.numbers && t->n_rows == t->rows.count;
    copy_plan plan;
    plan.n_vectors = -1;
    for (int c = 0, b = 0, width; c < design->width; c += width) {
        if (b < design->n_curves && design->curves[b].first == c) {
            read_curves(t, design->curves + b, span, LINE(out, c));
            width = design->curves[b++].width;
            continue;
        }
        const qt_column *columns = design->columns + c;
        const int at = t->first_column[d] + c;
        const bool is_run = t->run.width && at == t->run.first;
        width = is_run ? t->run.width : adjacent_columns(columns, design->width - c);
        const bool is_flat = columns->stride == width * size_of(columns->type);
        if (is_run) {
            locate_rows(t, *columns, span, t->run.rows);
        } else if (width >= 4 && (columns->type == QT_FLOAT64 || is_flat)) {
            const double *located[TILE_ROWS];
            if (columns->type == QT_FLOAT64)
                locate_rows(t, *columns, span, located);
            else
                convert_rows(t, *columns, width, rows, located);
            read_adjacent_doubles(t, located, width, LINE(out, c));
        } else {
            for (int j = 0; j < width; j++)
                t->columns[at + j] =
                    read_alone(t, columns + j, rows, &plan, may_stay, LINE(out, c + j));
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
    look_ahead(t, first + t->n_rows, rows_from(t, first + t->n_rows, end));
    read_levels(t);
    for (int d = 0; d < problem->n_designs; d++) {
        stretches rows;
        find_stretches(&rows, problem->designs[d].rows, first, t->n_rows);
        read_design(t, d, &rows);
        read_entries(t, d, rows.span);
    }
    demean_columns(t);

    if (!problem->n_predictors)
        return;
    read_vector(t, &problem->y, 0, t->y);
    if (problem->trials.data)
        read_vector(t, &problem->trials, 1, t->trials);
    read_weights(t);
}
