/* The sweep: parameters in; log-likelihood, score and information out. */
#include <math.h>

#include "../tiles/blocks.h"
#include "../tiles/in_place.h"
#include "../tiles/levels.h"
#include "../tiles/predictors.h"
#include "../tiles/products.h"
#include "../tiles/single.h"
#include "../tiles/sparse.h"
#include "pass.h"

/* A leverage this near to 1 leaves a ratio of two rounding errors. */
#define FULL_LEVERAGE 1e-8

/* What a sandwich's meat multiplies each outer product by, besides the row's weight. */
static void meat_factors(const tile *t, int leverage_power, double *factors) {
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec factor = t->weighted ? load(t->prob_weight + r) : splat(1);
        if (leverage_power && t->rows.spread) {
            vec rest = 1 - factor * load(t->rows.curvature + r) * load(t->rows.spread + r);
            rest = choose(rest < FULL_LEVERAGE, splat(NAN), rest);
            factor /= leverage_power == 1 ? rest : rest * rest;
        }
        store(factors + r, factor);
    }
}

static void add_score_and_matrix(tile *t, const qt_sweep_options *options, double *score,
                                 double *matrix) {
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
                add_block(t, k, l, weigh(t, w, spare), score, matrix);
            else if (k == l)
                add_score(t, k, score);
        }
}

static int64_t n_level_totals(const qt_problem *problem, const qt_sweep_options *options) {
    return options->by_level * (int64_t)problem->absorbed.n_levels * problem->absorbed.stride;
}

/* An exact matrix, leverages and absorbed factors all need the columns in a tile. So does a narrow
   design's matrix, which gains nothing from single precision. */
static bool reads_in_place(const qt_problem *problem, const qt_sweep_options *options) {
    bool is_plain = true;
    for (int k = 0; k < problem->n_predictors; k++)
        is_plain &= !problem->predictors[k].n_sets && !problem->predictors[k].sparse;
    return !options->whitening && !problem->absorbed.n_factors &&
           ((options->matrix == QT_NO_MATRIX && uses(QT_READING_IN_PLACE)) ||
            (options->single_matrix && is_plain && total_width(problem) >= MIN_RUN));
}

static void visit(const pass *p, tile *t, double *totals) {
    const qt_sweep_options *options = p->options;
    double *loglike = totals + n_level_totals(p->problem, options);
    double *score = loglike + 1, *matrix = score + p->problem->n_params;
    const bool has_matrix = options->matrix != QT_NO_MATRIX;
    t->fills_diagonals = t->next.is_leisurely = has_matrix;
    compute_predictors(t, p->params);
    /* Only now are rows that are read in place sure to be in the cache. */
    if (options->ranges)
        track_ranges(t, totals + p->n_sums);
    if (options->whitening)
        compute_spread(t, options->whitening);
    t->rows.expected = options->matrix == QT_EXPECTED || options->expected_leverage;
    t->rows.sum_only = !t->weighted && uses(QT_ONE_LOGARITHM);
    p->family->loglike(&t->rows);

    *loglike += sum_line(t, weigh(t, t->rows.value, t->spare));
    if (has_matrix && p->reads_in_place)
        narrow_tile(t);
    else if (has_matrix && blocks_need_rows(p->problem))
        transpose_tile(t);
    if (has_matrix)
        add_score_and_matrix(t, options, score, matrix);
    else
        for (int k = 0; k < t->rows.n_predictors; k++)
            add_score(t, k, score);
    if (options->by_level)
        add_level_totals(t, options, totals);
}

static void mirror_lower_triangle(double *matrix, int width, int64_t stride) {
    for (int64_t i = 0; i < width; i++)
        for (int64_t j = 0; j < i; j++)
            matrix[j * stride + i] = matrix[i * stride + j];
}

/* Two predictors on the same columns have a symmetric block, of which only half was summed. */
static void complete_matrix(const qt_problem *problem, double *matrix) {
    int64_t n = problem->n_params;
    fill_implied_diagonals(problem, matrix);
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
    int64_t first = n_level_totals(problem, options);
    int stride = options->by_level * problem->absorbed.stride;
    const bool is_in_place = reads_in_place(problem, options);
    pass p = {.problem = problem,
              .family = f,
              .params = params,
              .options = options,
              .n_sums = first + 1 + n + n_entries,
              .n_maxima = options->ranges ? 2 * total_width(problem) : 0,
              .n_spare_lines =
                  N_BLOCK_LINES + stride + (options->whitening ? problem->predictors[0].width : 0),
              .reads_in_place = is_in_place,
              .takes_run = is_in_place,
              .products_per_row = 100.0 * problem->n_predictors +
                                  16.0 * stride * problem->absorbed.n_factors +
                                  (n_entries ? used * used / 2 : 2 * used),
              .visit = visit};
    qt_status status = run_pass(&p, control, out);
    if (status == QT_OK && n_entries)
        complete_matrix(problem, out + first + 1 + n);
    return status;
}
