/* Each cluster's information and score, under the further weights that CR2's square root needs. */
#include "../math/exp.h"
#include "../tiles/load.h"
#include "../tiles/predictors.h"
#include "../tiles/products.h"
#include "pass.h"

enum { VARIANCE, CURVATURE, SLOPE, RESOLVENT, WEIGHT, VALUE, N_LINES };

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

static void add_tile(const pass *p, tile *t, double *sums) {
    const qt_clusters *c = p->options;
    const int n = p->problem->n_params;
    const int64_t size = (int64_t)(n + 1) * n;
    double *variance = LINE(t->spare, VARIANCE), *resolvent = LINE(t->spare, RESOLVENT);
    double *weight = LINE(t->spare, WEIGHT), *value = LINE(t->spare, VALUE);
    double *x = LINE(t->spare, N_LINES);

    compute_predictors(t, p->params);
    square_mean_slopes(t, variance);
    t->rows.expected = true;
    p->family->loglike(&t->rows);
    FOR_EACH_VECTOR (r, t->rows.count) {
        vec precision = load(t->rows.curvature + r);
        if (t->weighted)
            precision *= load(t->prob_weight + r);
        store(variance + r, only_if(precision > 0, c->scale * load(variance + r) / precision));
    }
    const double *w = weigh(t, t->rows.curvature, LINE(t->spare, CURVATURE));
    const double *slope = weigh(t, t->rows.slope, LINE(t->spare, SLOPE));
    multiply_triangular(t, columns_of(t, 0), n, c->whitening, x);
    add_weighted_cross(t, x, n, w, x, n, sums, n, slope, sums + size - n);

    for (int k = 0; k < c->n_shifts; k++) {
        FOR_EACH_VECTOR (r, t->rows.count) {
            const vec v = load(variance + r), ratio = v / (v * v + c->shifts[k]);
            store(resolvent + r, v * ratio);
            store(weight + r, load(w + r) * ratio);
            store(value + r, load(slope + r) * v * ratio);
        }
        for (int power = 0; power < 3; power++) {
            sums += size;
            add_weighted_cross(t, x, n, weight, x, n, sums, n, power == 1 ? value : NULL,
                               sums + size - n);
            const double *factor = power ? resolvent : variance;
            FOR_EACH_VECTOR (r, t->rows.count)
                store(weight + r, load(weight + r) * load(factor + r));
        }
    }
}

static void visit(const pass *p, tile *t, void *scratch, int64_t first, int64_t end,
                  double *totals) {
    (void)scratch, (void)totals;
    const qt_clusters *c = p->options;
    const int64_t n = p->problem->n_params, size = (1 + 3 * c->n_shifts) * (n + 1) * n;
    for (int64_t g = first; g < end; g++)
        for (int64_t row = c->starts[g]; row < c->starts[g + 1]; row += t->height) {
            load_tile(t, row, c->starts[g + 1]);
            add_tile(p, t, c->sums + g * size);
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
              .n_spare_lines = N_LINES + problem->n_params,
              .units = {.count = clusters->n_clusters,
                        .granule = 1,
                        .work = mean_rows * (200 + (1 + 1.5 * clusters->n_shifts) * n * (n + 4)),
                        .scratch_bytes = sizeof(double),
                        .visit = visit}};
    double unused;
    return run_pass(&p, control, &unused);
}
