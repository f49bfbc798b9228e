/* A pass that reports on each row instead of summing. */
#include "../math/exp.h"
#include "../tiles/predictors.h"
#include "../tiles/products.h"
#include "../tiles/sparse.h"
#include "../tiles/vectors.h"
#include "pass.h"

static void add_scores(tile *t, const qt_row_outputs *out, double *totals) {
    int64_t n = t->problem->n_params;
    double *groups = LINE(t->spare, 1), *targets[TILE_ROWS];
    read_vector(t, &out->groups, 0, groups);
    for (int r = 0; r < t->n_rows; r++) {
        bool known = groups[r] >= 0 && groups[r] < (double)out->n_groups;
        targets[r] = !out->groups.data ? out->scores + (t->first + r) * n
                     : known           ? totals + (int64_t)groups[r] * n
                                       : NULL;
    }
    transpose_tile(t);
    for (int k = 0; k < t->rows.n_predictors; k++) {
        const double *slope = weigh(t, LINE(t->rows.slope, k), t->spare);
        const double *x = t->by_row + first_column_of(t, k);
        const sparse_layers *sparse = sparse_of(t, k);
        const int width = t->problem->predictors[k].width;
        for (int r = 0; r < t->n_rows; r++, x += t->row_stride) {
            int64_t start = start_in_row(t, k, r);
            if (r + 16 < t->n_rows)
                __builtin_prefetch(targets[r + 16]);
            if (start >= 0 && targets[r])
                add_scaled(targets[r] + start, slope[r], x, width);
        }
        const int64_t first = sparse_start(t, k);
        for (int i = 0; sparse && i < sparse->depth; i++) {
            const int *columns = LINE(sparse->columns, i);
            const double *values = LINE(sparse->values, i);
            for (int r = 0; r < t->n_rows; r++)
                if (i < sparse->counts[r] && targets[r])
                    targets[r][first + columns[r]] += slope[r] * values[r];
        }
    }
}

static const double *find_means(tile *t) {
    const family *f = t->family;
    (f->mean ? f->mean : f->log_mean)(&t->rows);
    if (!f->mean)
        FOR_EACH_VECTOR (r, t->rows.count)
            store(t->rows.value + r, vec_exp(load(t->rows.value + r)));
    return t->rows.value;
}

static void visit(const pass *p, tile *t, double *totals) {
    const qt_row_outputs *out = p->options;
    int64_t at = t->first;
    size_t n_bytes = (size_t)t->n_rows * sizeof(double);
    compute_predictors(t, p->params);
    for (int k = 0; out->predictors && k < t->rows.n_predictors; k++)
        memcpy(out->predictors + k * p->problem->n_rows + at, LINE(t->eta, k), n_bytes);
    if (out->means)
        memcpy(out->means + at, find_means(t), n_bytes);
    if (!out->loglike && !out->scores)
        return;
    if (out->whitening)
        compute_spread(t, out->whitening);
    t->rows.sum_only = !out->loglike;
    p->family->loglike(&t->rows);
    if (out->loglike)
        memcpy(out->loglike + at, weigh(t, t->rows.value, t->spare), n_bytes);
    if (out->scores)
        add_scores(t, out, totals);
}

qt_status ISA(rows)(const qt_problem *problem, const double *params, const qt_row_outputs *outputs,
                    const qt_control *control) {
    bool needs_family = outputs->loglike || outputs->scores || outputs->means;
    const family *f = needs_family ? find_family(problem) : NULL;
    if (needs_family && !f)
        return QT_UNSUPPORTED;
    if (outputs->groups.data && !outputs->scores)
        return QT_UNSUPPORTED;
    pass p = {.problem = problem,
              .family = f,
              .params = params,
              .options = outputs,
              .n_sums = outputs->groups.data ? outputs->n_groups * problem->n_params : 0,
              .n_spare_lines = 2 + (outputs->whitening ? problem->predictors[0].width : 0),
              .products_per_row = 8.0 * problem->n_predictors * total_width(problem) +
                                  (needs_family ? 100.0 * problem->n_predictors : 0),
              .visit = visit};
    return run_pass(&p, control, outputs->scores);
}
