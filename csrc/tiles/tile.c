/* A tile's memory, and the per-row work that every pass shares. */
#include "tile.h"

#include <math.h>
#include <stdlib.h>

#include "../memory.h"

static bool open_layers(sparse_layers *s, const qt_design *design) {
    for (int b = 0; b < design->n_sparse_blocks; b++)
        s->capacity +=
            design->sparse_blocks[b].starts.data ? design->sparse_blocks[b].most_per_row : 1;
    if (!s->capacity)
        return true;
    size_t n_layers = (size_t)s->capacity, n = n_layers * STRIDE;
    if (!(s->values = malloc(n * (sizeof(double) + sizeof(int) + 1) + n_layers * sizeof(int))))
        return false;
    s->columns = (int *)(s->values + n);
    s->sizes = s->columns + n;
    s->rows = (uint8_t *)(s->sizes + n_layers);
    return true;
}

static bool open_sparse(tile *t) {
    t->sparse = calloc((size_t)t->problem->n_designs + 1, sizeof *t->sparse);
    for (int d = 0; t->sparse && d < t->problem->n_designs; d++)
        if (!open_layers(&t->sparse[d], &t->problem->designs[d]))
            return false;
    return t->sparse != NULL;
}

static double *take_lines(double **pool, int64_t n_lines) {
    double *lines = *pool;
    *pool = LINE(lines, n_lines);
    return lines;
}

bool open_tile(tile *t, const qt_problem *problem, const family *f, int64_t n_spare_lines) {
    int n = problem->n_predictors;
    *t = (tile){.problem = problem, .family = f};
    int n_indices = (n + problem->absorbed.n_factors) * TILE_ROWS;
    t->first_column = malloc((size_t)(problem->n_designs + n_indices + 1) * sizeof(int));
    if (!t->first_column)
        return false;
    t->starts = t->first_column + problem->n_designs;
    t->levels = t->starts + n * TILE_ROWS;
    for (int d = 0; d < problem->n_designs; d++) {
        t->first_column[d] = t->n_columns;
        t->n_columns += problem->designs[d].width;
    }
    t->row_stride = (t->n_columns + 7) / 8 * 8;

    /* Enough for a matrix and a few vectors. Any lines beyond are simply not prefetched. */
    t->max_upcoming = LINES_PER_LOOP * (t->n_columns + 16);
    t->upcoming = malloc((size_t)(t->max_upcoming + 2 * LINES_PER_LOOP) * sizeof(char *));

    int64_t n_sum_lines = t->n_columns / STRIDE + 1;
    int64_t n_lines = 2 * t->row_stride + n_sum_lines + 2 * n + n_curvature_lines(n) + 6 +
                      GRAM_ROWS + n_spare_lines;
    double *pool = qt_allocate((size_t)n_lines * STRIDE * sizeof(double));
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
    t->run.sums = take_lines(&pool, n_sum_lines);
    t->by_row = take_lines(&pool, t->row_stride);
    t->rows.memo = &t->memo, t->memo.log_a = NAN;
    t->rows.trials = problem->trials.data ? t->trials : NULL;
    return true;
}

void close_tile(tile *t) {
    for (int d = 0; t->sparse && d < t->problem->n_designs; d++)
        free(t->sparse[d].values);
    free(t->sparse);
    free(t->first_column);
    free((void *)t->upcoming);
    qt_release(t->x);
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

static void track_run_ranges(const tile *t, double *maxima, double *negated_minima) {
    for (int c = 0; c < t->run.width; c += LANES) {
        const int at = c + LANES < t->run.width ? c : t->run.width - LANES;
        vec high = load(maxima + at), low = -load(negated_minima + at);
        for (int r = 0; r < t->rows.count; r += 2) {
            vec a = load(t->run.rows[r] + at), b = load(t->run.rows[r + 1] + at);
            high = at_least(high, at_least(a, b)), low = at_most(low, at_most(a, b));
        }
        store(maxima + at, high), store(negated_minima + at, -low);
    }
}

void track_ranges(const tile *t, double *maxima) {
    track_run_ranges(t, maxima + t->run.first, maxima + t->n_columns + t->run.first);
    for (int c = 0; c < t->n_columns; c++) {
        if (c >= t->run.first && c < t->run.first + t->run.width)
            continue;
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
