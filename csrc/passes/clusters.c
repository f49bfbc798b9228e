/* Each cluster's information and score, under the further weights that CR2's square root needs. */
#include "../math/exp.h"
#include "../tiles/load.h"
#include "../tiles/predictors.h"
#include "../tiles/products.h"
#include "pass.h"

/* The square of the mean's derivative by the predictor. */
static void square_mean_slopes(tile *t, double *out) {
    const family *f = t->family;
    (f->mean ? f->mean : f->log_mean)(&t->rows);
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec slope = load(t->rows.slope + r);
        if (!f->mean)
            slope *= vec_exp(load(t->rows.value + r));
        store(out + r, slope * slope);
    }
}

/* A line for each pair of columns, along the rows of the lower triangle. */
static void multiply_pairs(const tile *t, const double *x, int n, double *out) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++, out = LINE(out, 1))
            FOR_EACH_VECTOR (r, t->rows.count)
                store(out + r, load(LINE(x, i) + r) * load(LINE(x, j) + r));
}

/* Every matrix weighs the same products of columns, so all of them are one matrix product. */
static void add_tile(const pass *p, tile *t, double *matrices, double *scores) {
    const qt_clusters *c = p->options;
    const int n = p->problem->n_params, n_pairs = n * (n + 1) / 2, m = c->n_shifts;
    double *variance = t->spare, *weights = LINE(variance, 1), *values = LINE(weights, 1 + 3 * m);
    double *x = LINE(values, 1 + m), *pairs = LINE(x, n);

    compute_predictors(t, p->params);
    square_mean_slopes(t, variance);
    t->rows.expected = true;
    p->family->loglike(&t->rows);
    const double *w = weigh(t, t->rows.curvature, weights), *s = weigh(t, t->rows.slope, values);
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec precision = load(t->rows.curvature + r);
        if (t->weighted)
            precision *= load(t->prob_weight + r);
        const vec v = only_if(precision > 0, c->scale * load(variance + r) / precision);
        const vec weight = load(w + r), slope = load(s + r);
        store(weights + r, weight), store(values + r, slope);
        for (int k = 0; k < m; k++) {
            const vec ratio = v / (v * v + c->shifts[k]), f = v * ratio;
            store(LINE(weights, 1 + 3 * k) + r, weight * ratio);
            store(LINE(weights, 2 + 3 * k) + r, weight * f);
            store(LINE(weights, 3 + 3 * k) + r, weight * f * f);
            store(LINE(values, 1 + k) + r, slope * f);
        }
    }
    multiply_triangular(t, columns_of(t, 0), n, c->whitening, x);
    multiply_pairs(t, x, n, pairs);
    add_cross(t, weights, 1 + 3 * m, pairs, n_pairs, matrices, n_pairs);
    add_cross(t, values, 1 + m, x, n, scores, n);
}

static void visit(const pass *p, tile *t, void *scratch, int64_t first, int64_t end,
                  double *totals) {
    (void)scratch, (void)totals;
    const qt_clusters *c = p->options;
    const int64_t n = p->problem->n_params, size = (1 + 3 * c->n_shifts) * n * (n + 1) / 2;
    /* Clusters may be interleaved, so they go through their rows in step and share cache lines. */
    const int64_t n_rounds = 1 + (c->starts[end] - c->starts[first]) / (end - first) / t->height;
    for (int64_t round = 0; round < n_rounds; round++)
        for (int64_t g = first; g < end; g++) {
            const int64_t n_tiles = (c->starts[g + 1] - c->starts[g] + t->height - 1) / t->height;
            for (int64_t i = n_tiles * round / n_rounds; i < n_tiles * (round + 1) / n_rounds;
                 i++) {
                const int64_t row = c->starts[g] + i * t->height;
                load_tile(t, row, i + 1 < n_tiles ? row + t->height : c->starts[g + 1]);
                add_tile(p, t, c->matrices + g * size, c->scores + g * (1 + c->n_shifts) * n);
            }
        }
}

qt_status ISA(cluster_moments)(const qt_problem *problem, const qt_clusters *clusters,
                               const double *params, const qt_control *control) {
    const family *f = find_family(problem);
    if (!f || problem->n_predictors != 1 || problem->predictors[0].width != problem->n_params)
        return QT_UNSUPPORTED;
    const double n = problem->n_params;
    const double mean_rows = (double)problem->n_rows / (double)clusters->n_clusters + 4 * LANES;
    pass p = {.problem = problem,
              .family = f,
              .params = params,
              .options = clusters,
              .n_spare_lines = 3 + 4 * clusters->n_shifts + (int64_t)(n * (n + 3) / 2),
              .units = {.count = clusters->n_clusters,
                        .granule = 1 + (clusters->n_clusters - 1) / control->n_threads,
                        .work = mean_rows * (200 + (1 + 1.5 * clusters->n_shifts) * n * (n + 4)),
                        .scratch_bytes = sizeof(double),
                        .visit = visit}};
    double unused;
    return run_pass(&p, control, &unused);
}
