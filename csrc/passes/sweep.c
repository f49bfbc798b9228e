/* The sweep: parameters in; log-likelihood, score and information out. */
#include "../tiles/products.h"
#include "../tiles/sparse.h"
#include "pass.h"

static bool scatters(const qt_problem *problem) {
    for (int k = 0; k < problem->n_predictors; k++)
        if (problem->predictors[k].n_sets || problem->predictors[k].sparse)
            return true;
    return false;
}

/* The rows that have a set of coefficients in both predictors. Listing them without a branch is
   far cheaper than guessing wrong about a fifth of them. */
static int rows_with_sets(const tile *t, int k, int l, int *rows) {
    int n = 0;
    for (int r = 0; r < t->n_rows; r++) {
        rows[n] = r;
        n += (start_in_row(t, k, r) | start_in_row(t, l, r)) >= 0;
    }
    return n;
}

static void add_score(tile *t, int k, const double *slope, double *score) {
    const qt_predictor p = t->problem->predictors[k];
    add_sparse_cross(t, k, slope, score);
    if (!p.n_sets) {
        add_cross(t, slope, 1, columns_of(t, k), p.width, score + p.start, 0);
        return;
    }
    int rows[TILE_ROWS], n_rows = rows_with_sets(t, k, k, rows);
    const int *starts = t->starts + k * TILE_ROWS;
    for (int c = 0; c < p.width; c++) {
        const double *x = LINE(columns_of(t, k), c);
        for (int i = 0; i < n_rows; i++)
            score[starts[rows[i]] + c] += slope[rows[i]] * x[rows[i]];
    }
}

/* Add the block of predictors k >= l, whose rows have weights w, to the matrix. */
static void add_block(tile *t, int k, int l, const double *w, double *matrix) {
    const qt_predictor a = t->problem->predictors[k], b = t->problem->predictors[l];
    int64_t n = t->problem->n_params, stride = t->row_stride;
    add_sparse_block(t, k, l, w, matrix);
    if (!a.n_sets && !b.n_sets) {
        add_weighted_cross(t, columns_of(t, k), a.width, w, columns_of(t, l), b.width,
                           matrix + a.start * n + b.start, n);
        return;
    }
    /* Each row adds to the block of its own sets, at a cost that is free of their number. */
    int rows[TILE_ROWS], n_rows = rows_with_sets(t, k, l, rows);
    int64_t corners[TILE_ROWS];
    for (int i = 0; i < n_rows; i++)
        corners[i] = start_in_row(t, k, rows[i]) * n + start_in_row(t, l, rows[i]);
    const double *right = t->by_row + first_column_of(t, l);
    for (int c = 0; c < a.width; c++, matrix += n) {
        const double *left = LINE(columns_of(t, k), c);
        if (b.width == 1)
            for (int i = 0; i < n_rows; i++)
                matrix[corners[i]] += w[rows[i]] * left[rows[i]] * right[rows[i] * stride];
        else
            for (int i = 0; i < n_rows; i++)
                add_scaled(matrix + corners[i], w[rows[i]] * left[rows[i]],
                           right + rows[i] * stride, b.width);
    }
}

/* What a sandwich's meat multiplies each outer product by, besides the row's weight. */
static void meat_factors(const tile *t, int leverage_power, double *factors) {
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec factor = t->weighted ? load(t->prob_weight + r) : splat(1);
        if (leverage_power && t->rows.spread) {
            vec rest = 1 - factor * load(t->rows.curvature + r) * load(t->rows.spread + r);
            factor /= leverage_power == 1 ? rest : rest * rest;
        }
        store(factors + r, factor);
    }
}

static void add_matrix(tile *t, const qt_sweep_options *options, double *matrix) {
    const family_rows *rows = &t->rows;
    double *spare = t->spare, *factors = LINE(t->spare, 1);
    if (options->matrix == QT_MEAT)
        meat_factors(t, options->leverage_power, factors);
    for (int k = 0; k < rows->n_predictors; k++)
        for (int l = 0; l <= k; l++) {
            const double *w = spare;
            if (options->matrix == QT_OBSERVED || options->matrix == QT_EXPECTED)
                w = curvature_of(t->family, rows, k, l, spare);
            else
                FOR_EACH_VECTOR (r, rows->count) {
                    vec outer = load(LINE(rows->slope, k) + r) * load(LINE(rows->slope, l) + r);
                    store(spare + r,
                          options->matrix == QT_MEAT ? outer * load(factors + r) : outer);
                }
            if (w)
                add_block(t, k, l, weigh(t, w, spare), matrix);
        }
}

static void visit(const pass *p, tile *t, double *totals) {
    const qt_sweep_options *options = p->options;
    double *score = totals + 1, *matrix = score + p->problem->n_params;
    if (options->ranges)
        track_ranges(t, totals + p->n_sums);
    t->has_gram = options->matrix != QT_NO_MATRIX;
    compute_predictors(t, p->params);
    if (options->whitening)
        compute_spread(t, options->whitening);
    t->rows.expected = options->matrix == QT_EXPECTED || options->expected_leverage;
    p->family->loglike(&t->rows);

    totals[0] += sum_line(t, weigh(t, t->rows.value, t->spare));
    if (t->has_gram && scatters(p->problem))
        transpose_tile(t);
    for (int k = 0; k < t->rows.n_predictors; k++)
        add_score(t, k, weigh(t, LINE(t->rows.slope, k), t->spare), score);
    if (options->matrix != QT_NO_MATRIX)
        add_matrix(t, options, matrix);
}

static void mirror_lower_triangle(double *matrix, int width, int64_t stride) {
    for (int64_t i = 0; i < width; i++)
        for (int64_t j = 0; j < i; j++)
            matrix[j * stride + i] = matrix[i * stride + j];
}

/* Two predictors on the same columns have a symmetric block, of which only half was summed. */
static void complete_matrix(const qt_problem *problem, double *matrix) {
    int64_t n = problem->n_params;
    for (int k = 0; k < problem->n_predictors; k++)
        for (int l = 0; l < k; l++) {
            const qt_predictor *a = &problem->predictors[k], *b = &problem->predictors[l];
            if (!a->n_sets && !b->n_sets && a->design == b->design && a->first == b->first &&
                a->width == b->width)
                mirror_lower_triangle(matrix + a->start * n + b->start, a->width, n);
        }
    mirror_lower_triangle(matrix, problem->n_params, n);
}

qt_status ISA(sweep)(const qt_problem *problem, const double *params,
                     const qt_sweep_options *options, const qt_control *control, double *out) {
    const family *f = find_family(problem);
    if (!f)
        return QT_UNSUPPORTED;
    int64_t n = problem->n_params, n_entries = options->matrix == QT_NO_MATRIX ? 0 : n * n;
    double used = 0;
    for (int k = 0; k < problem->n_predictors; k++)
        used += problem->predictors[k].width + 20 * problem->predictors[k].sparse;
    pass p = {.problem = problem,
              .family = f,
              .params = params,
              .options = options,
              .n_sums = 1 + n + n_entries,
              .n_maxima = options->ranges ? 2 * total_width(problem) : 0,
              .n_spare_lines = 2 + (options->whitening ? problem->predictors[0].width : 0),
              .products_per_row =
                  100.0 * problem->n_predictors + (n_entries ? used * used / 2 : 2 * used),
              .visit = visit};
    qt_status status = run_pass(&p, control, out);
    if (status == QT_OK && n_entries)
        complete_matrix(problem, out + 1 + n);
    return status;
}
