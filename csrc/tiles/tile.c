/* A tile's memory, and the per-row work that every pass shares. */
#include "tile.h"

#include <stdlib.h>

#include "../math/log.h"
#include "load.h"
#include "products.h"
#include "sparse.h"

static double *take_lines(double **pool, int64_t n_lines) {
    double *lines = *pool;
    *pool = LINE(lines, n_lines);
    return lines;
}

bool open_tile(tile *t, const qt_problem *problem, const family *f, int64_t n_spare_lines) {
    int n = problem->n_predictors;
    *t = (tile){.problem = problem, .family = f};
    t->first_column = malloc((size_t)(problem->n_designs + n * TILE_ROWS + 1) * sizeof(int));
    if (!t->first_column)
        return false;
    t->starts = t->first_column + problem->n_designs;
    for (int d = 0; d < problem->n_designs; d++) {
        t->first_column[d] = t->n_columns;
        t->n_columns += problem->designs[d].width;
    }
    t->row_stride = (t->n_columns + 7) / 8 * 8;

    /* Enough for a matrix and a few vectors. Any lines beyond are simply not prefetched. */
    t->max_upcoming = LINES_PER_LOOP * (t->n_columns + 16);
    t->upcoming = malloc((size_t)(t->max_upcoming + 2 * LINES_PER_LOOP) * sizeof(char *));

    int64_t n_lines =
        2 * t->row_stride + 2 * n + n_curvature_lines(n) + 6 + GRAM_ROWS + n_spare_lines;
    double *pool = aligned_alloc(64, (size_t)n_lines * STRIDE * sizeof(double));
    t->x = pool;
    if (!pool || !t->upcoming || !open_sparse(t))
        return false;
    take_lines(&pool, t->n_columns);
    int n_padding = t->row_stride - t->n_columns;
    memset(take_lines(&pool, n_padding), 0, (size_t)n_padding * STRIDE * sizeof(double));
    t->y = take_lines(&pool, 1);
    t->eta = take_lines(&pool, n);
    t->rows = (family_rows){.n_predictors = n, .family = problem->family, .y = t->y, .eta = t->eta};
    t->rows.value = take_lines(&pool, 1);
    t->rows.slope = take_lines(&pool, n);
    t->rows.curvature = take_lines(&pool, n_curvature_lines(n));
    t->panel = take_lines(&pool, GRAM_ROWS);
    t->weight = take_lines(&pool, 1);
    t->prob_weight = take_lines(&pool, 1);
    t->trials = take_lines(&pool, 1);
    t->spread = take_lines(&pool, 1);
    t->spare = take_lines(&pool, n_spare_lines);
    t->by_row = take_lines(&pool, t->row_stride);
    t->rows.trials = problem->trials.data ? t->trials : NULL;
    return true;
}

void close_tile(tile *t) {
    close_sparse(t);
    free(t->first_column);
    free((void *)t->upcoming);
    free(t->x);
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

static void gather_predictor(tile *t, int k, const double *params, double *eta) {
    const qt_predictor p = t->problem->predictors[k];
    const double *x = columns_of(t, k);
    int *starts = t->starts + k * TILE_ROWS, count = t->rows.count;
    const double *y = t->y;
    for (int r = 0; r < count; r++) {
        double set = y[r] + p.shift;
        bool exists = set >= 0 && set < p.n_sets;
        starts[r] = exists ? p.start + (int)(exists ? set : 0) * p.width : -1;
        eta[r] = 0;
    }
    for (int c = 0; c < p.width; c++)
        for (int r = 0; r < count; r++) {
            double coefficient = params[(starts[r] < 0 ? p.start : starts[r]) + c];
            eta[r] += (starts[r] >= 0) * LINE(x, c)[r] * coefficient;
        }
}

static void compute_predictor(tile *t, int k, const double *params) {
    const qt_predictor *p = &t->problem->predictors[k];
    double *eta = LINE(t->eta, k), *extra = t->panel;
    if (p->n_sets)
        gather_predictor(t, k, params, eta);
    else
        combine_columns(t, columns_of(t, k), p->width, params + p->start, eta);
    add_sparse_products(t, k, params, eta);
    if (p->offset.data) {
        read_vector(t, &p->offset, 0, extra);
        FOR_EACH_VECTOR (r, t->rows.count)
            store(eta + r, load(eta + r) + load(extra + r));
    }
    if (p->exposure.data) {
        read_vector(t, &p->exposure, 1, extra);
        FOR_EACH_VECTOR (r, t->rows.count)
            store(eta + r, load(eta + r) + vec_log(load(extra + r)));
    }
}

void compute_predictors(tile *t, const double *params) {
    for (int k = 0; k < t->problem->n_predictors; k++)
        compute_predictor(t, k, params);
}

void recompute_sets(tile *t, const double *params) {
    for (int k = 0; k < t->problem->n_predictors; k++)
        if (t->problem->predictors[k].n_sets)
            compute_predictor(t, k, params);
}

void compute_spread(tile *t, const double *whitening) {
    int width = t->problem->predictors[0].width;
    t->rows.spread = t->spread;
    if (sparse_of(t, 0)) {
        sparse_spread(t, whitening, t->spread);
        return;
    }
    multiply_triangular(t, columns_of(t, 0), width, whitening, t->spare);
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec sum = {0};
        for (int c = 0; c < width; c++)
            sum += load(LINE(t->spare, c) + r) * load(LINE(t->spare, c) + r);
        store(t->spread + r, sum);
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
    for (int c = 0; c < t->n_columns; c++) {
        const double *x = LINE(t->x, c);
        vec high[2] = {load(x), load(x)}, low[2] = {load(x), load(x)};
        for (int r = 0; r < t->rows.count; r += 2 * LANES)
            UNROLL for (int i = 0; i < 2; i++) {
                high[i] = at_least(high[i], load(x + r + i * LANES));
                low[i] = at_most(low[i], load(x + r + i * LANES));
            }
        vec top = at_least(high[0], high[1]), negated = -at_most(low[0], low[1]);
        /* After the first few tiles a new extreme is rare, so the lanes seldom need combining. */
        if (any(top > maxima[c]))
            maxima[c] = lane_max(top);
        if (any(negated > maxima[t->n_columns + c]))
            maxima[t->n_columns + c] = lane_max(negated);
    }
}
