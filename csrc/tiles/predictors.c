#include "predictors.h"

#include "../math/log.h"
#include "in_place.h"
#include "levels.h"
#include "products.h"
#include "sparse.h"
#include "vectors.h"

static void gather_predictor(tile *t, int k, const double *params, double *restrict eta) {
    const qt_predictor p = t->problem->predictors[k];
    const double *const *x = column_list(t, k);
    int *restrict starts = t->starts + k * TILE_ROWS, count = t->rows.count;
    FOR_EACH_VECTOR (r, count) {
        vec set = load(t->y + r) + (double)p.shift;
        store(eta + r, choose((set >= 0) & (set < (double)p.n_sets), set, splat(-1)));
    }
    for (int r = 0; r < count; r++) {
        int set = (int)eta[r];
        starts[r] = set < 0 ? -1 : p.start + set * p.width;
        eta[r] = 0;
    }
    for (int c = 0; c < p.width; c++)
        for (int r = 0; r < count; r++) {
            double coefficient = params[(starts[r] < p.start ? p.start : starts[r]) + c];
            eta[r] += (starts[r] >= 0) * x[c][r] * coefficient;
        }
}

static void combine_around_run(tile *t, int k, const double *b, double *eta) {
    const int at = run_within(t, k), end = at + t->run.width;
    memset(eta, 0, (size_t)t->rows.count * sizeof *eta);
    for (int c = at ? 0 : end; c < t->problem->predictors[k].width; c = c + 1 == at ? end : c + 1)
        add_scaled(eta, b[c], column_list(t, k)[c], t->rows.count);
    add_run_products(t, b + at, eta);
}

static void compute_predictor(tile *t, int k, const double *params) {
    const qt_predictor *p = &t->problem->predictors[k];
    double *eta = LINE(t->eta, k), *extra = t->panel;
    if (p->n_sets)
        gather_predictor(t, k, params, eta);
    else if (run_within(t, k) >= 0)
        combine_around_run(t, k, params + p->start, eta);
    else
        combine_columns(t, column_list(t, k), p->width, params + p->start, eta);
    add_sparse_products(t, k, params, eta);
    if (k == 0)
        add_effects(t, eta);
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
