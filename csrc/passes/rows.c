/* A pass that reports on each row instead of summing. */
#include "../tiles/products.h"
#include "pass.h"

static void write_scores(tile *t, double *scores) {
    int64_t n = t->problem->n_params;
    memset(scores, 0, (size_t)(t->n_rows * n) * sizeof(double));
    transpose_tile(t);
    for (int k = 0; k < t->rows.n_predictors; k++) {
        const double *slope = weigh(t, LINE(t->rows.slope, k), t->spare);
        const double *x = t->by_row + first_column_of(t, k);
        for (int r = 0; r < t->n_rows; r++, x += t->row_stride) {
            int64_t start = start_in_row(t, k, r);
            if (start >= 0)
                add_scaled(scores + r * n + start, slope[r], x, t->problem->predictors[k].width);
        }
    }
}

static void visit(const pass *p, tile *t, double *totals) {
    (void)totals;
    const qt_row_outputs *out = p->options;
    int64_t at = t->first;
    size_t n_bytes = (size_t)t->n_rows * sizeof(double);
    compute_predictors(t, p->params);
    for (int k = 0; out->predictors && k < t->rows.n_predictors; k++)
        memcpy(out->predictors + k * p->problem->n_rows + at, LINE(t->eta, k), n_bytes);
    if (!p->family)
        return;
    if (out->whitening)
        compute_spread(t, out->whitening);
    p->family->loglike(&t->rows);
    if (out->loglike)
        memcpy(out->loglike + at, weigh(t, t->rows.value, t->spare), n_bytes);
    if (out->scores)
        write_scores(t, out->scores + at * p->problem->n_params);
}

qt_status ISA(rows)(const qt_problem *problem, const double *params, const qt_row_outputs *outputs,
                    const qt_control *control) {
    bool needs_family = outputs->loglike || outputs->scores;
    const family *f = needs_family ? find_family(problem) : NULL;
    if (needs_family && !f)
        return QT_UNSUPPORTED;
    pass p = {.problem = problem,
              .family = f,
              .params = params,
              .options = outputs,
              .n_spare_lines = 1 + (outputs->whitening ? problem->predictors[0].width : 0),
              .products_per_row = 8.0 * problem->n_params,
              .visit = visit};
    return run_pass(&p, control, NULL);
}
