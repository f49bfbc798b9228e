/* A tile's memory, and the per-row work that every pass shares. */
#include "tile.h"

#include <math.h>

#include "curves.h"
#include "in_place.h"
#include "lookahead.h"

static bool open_layers(sparse_layers *s, const qt_design *design, qt_pool *pool) {
    *s = (sparse_layers){0};
    for (int b = 0; b < design->n_sparse_blocks; b++)
        s->capacity +=
            design->sparse_blocks[b].starts.data ? design->sparse_blocks[b].most_per_row : 1;
    if (!s->capacity)
        return true;
    size_t n_layers = (size_t)s->capacity, n = n_layers * STRIDE;
    s->values = qt_take(pool, n * (sizeof(double) + sizeof(int) + 1) + n_layers * sizeof(int));
    if (!s->values)
        return false;
    s->columns = (int *)(s->values + n);
    s->sizes = s->columns + n;
    s->rows = (uint8_t *)(s->sizes + n_layers);
    return true;
}

static bool open_sparse(tile *t, qt_pool *pool) {
    t->sparse = qt_take(pool, (size_t)t->problem->n_designs * sizeof *t->sparse);
    for (int d = 0; t->sparse && d < t->problem->n_designs; d++)
        if (!open_layers(&t->sparse[d], &t->problem->designs[d], pool))
            return false;
    return t->sparse != NULL;
}

static double *take_lines(double **rest, int64_t n_lines) {
    double *lines = *rest;
    *rest = LINE(lines, n_lines);
    return lines;
}

bool open_tile(tile *t, const qt_problem *problem, const family *f, int64_t n_spare_lines,
               qt_pool *pool) {
    int n = problem->n_predictors;
    *t = (tile){.problem = problem, .family = f, .height = TILE_ROWS};
    int n_indices = (n + problem->absorbed.n_factors) * TILE_ROWS;
    t->first_column = qt_take(pool, (size_t)(problem->n_designs + n_indices + 1) * sizeof(int));
    if (!t->first_column)
        return false;
    t->starts = t->first_column + problem->n_designs;
    t->levels = t->starts + n * TILE_ROWS;
    int n_margins = 0;
    for (int d = 0; d < problem->n_designs; d++) {
        t->first_column[d] = t->n_columns;
        t->n_columns += problem->designs[d].width;
        for (int b = 0; b < problem->designs[d].n_curves; b++)
            n_margins += margin_lines(problem->designs[d].curves + b);
    }
    t->row_stride = (t->n_columns + 7) / 8 * 8;

    int64_t n_lines = 2 * t->row_stride + 2 * n + n_curvature_lines(n) + 6 + GRAM_ROWS +
                      n_spare_lines + n_margins;
    double *lines = qt_take(pool, (size_t)n_lines * STRIDE * sizeof(double));
    t->x = lines;
    t->columns = qt_take(pool, (size_t)(t->n_columns + 1) * sizeof *t->columns);
    if (!lines || !t->columns || !open_lookahead(t, pool) || !open_sparse(t, pool))
        return false;
    for (int c = 0; c < t->n_columns; c++)
        t->columns[c] = take_lines(&lines, 1);
    int n_padding = t->row_stride - t->n_columns;
    memset(take_lines(&lines, n_padding), 0, (size_t)n_padding * STRIDE * sizeof(double));
    t->y = take_lines(&lines, 1);
    t->eta = take_lines(&lines, n);
    t->rows = (family_rows){.n_predictors = n, .family = problem->family, .y = t->y, .eta = t->eta};
    t->rows.value = take_lines(&lines, 1);
    t->rows.slope = take_lines(&lines, n);
    t->rows.curvature = take_lines(&lines, n_curvature_lines(n));
    t->panel = take_lines(&lines, GRAM_ROWS);
    t->weight = take_lines(&lines, 1);
    t->prob_weight = take_lines(&lines, 1);
    t->trials = take_lines(&lines, 1);
    t->spread = take_lines(&lines, 1);
    t->spare = take_lines(&lines, n_spare_lines);
    t->margins = take_lines(&lines, n_margins);
    t->by_row = take_lines(&lines, t->row_stride);
    t->rows.next = &t->next;
    t->rows.memo = uses(QT_COUNT_TABLE) ? &t->memo : NULL, t->memo.log_a = NAN;
    t->rows.trials = problem->trials.data ? t->trials : NULL;
    return true;
}

void transpose_tile(tile *t) {
    for (int c = 0; c < t->n_columns; c += LANES) {
        const char *lines[LANES];
        UNROLL for (int i = 0; i < LANES; i++) lines[i] = (const char *)LINE(t->x, c + i);
        for (int r = 0; r < t->rows.count; r += 4) {
            vec rows[4];
            load_transposed(lines, r * (int64_t)sizeof(double), rows);
            UNROLL for (int j = 0; j < 4; j++)
                store(t->by_row + (r + j) * t->row_stride + c, rows[j]);
        }
    }
}

const double *weigh(const tile *t, const double *values, double *spare) {
    if (!t->weighted)
        return values;
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec weight = load(t->weight + r);
        store(spare + r, only_if(weight != 0, weight * load(values + r)));
    }
    return spare;
}

void track_ranges(const tile *t, double *maxima) {
    track_run_ranges(t, maxima + t->run.first, maxima + t->n_columns + t->run.first);
    FOR_EACH_OUTSIDE_RUN (c, t) {
        const double *x = t->columns[c];
        vec high[2] = {load(x), load(x)}, low[2] = {load(x), load(x)};
        for (const double *end = x + t->rows.count; x < end; x += 4 * LANES)
            UNROLL for (int i = 0; i < 4; i++) {
                high[i % 2] = at_least(load(x + i * LANES), high[i % 2]);
                low[i % 2] = at_most(load(x + i * LANES), low[i % 2]);
            }
        vec top = at_least(high[0], high[1]), negated = -at_most(low[0], low[1]);
        /* After the first few tiles a new extreme is rare, so the lanes seldom need combining. */
        if (any(top > maxima[c]))
            maxima[c] = lane_max(top);
        if (any(negated > maxima[t->n_columns + c]))
            maxima[t->n_columns + c] = lane_max(negated);
    }
}
