#include "basis.h"

#include <math.h>
#include <string.h>

#include "../math/linear.h"
#include "../solver/covariance.h"

#define MAX_INFLATION 1e6
#define SPARSE_INFLATION 1e8
#define RESOLUTION 1e-10
#define ALIAS_TOLERANCE 2e-12
#define MAX_ROUNDS 8
#define RIDGE 1e-13
#define NO_SHARE 1e-8

/* Least squares on one part. Its Gram matrix is in the model's `totals`. */
typedef struct {
    model *model;
    part *part;
    qt_column weights;
    double *lengths;               /* of the kept columns, before any transform */
    double *combination, *natural; /* of the working columns; and the same, of the kept ones */
    double *residuals;             /* a sweep's totals */
    int n_resolved, *resolved;     /* the columns of the model's `lower`, a Cholesky factor */
} regression;

static bool sweep(const regression *r, qt_column y, const double *params, qt_matrix matrix,
                  double *totals) {
    const model *m = r->model;
    const qt_predictor predictor = predictor_on(r->part, 0, 0);
    const qt_problem problem = {.family = {.name = "gaussian"},
                                .n_rows = m->problem.n_rows,
                                .n_designs = 1,
                                .n_predictors = 1,
                                .n_params = r->part->n_kept,
                                .designs = &r->part->design,
                                .predictors = &predictor,
                                .y = y,
                                .freq_weights = r->weights,
                                .prob_weights = m->problem.prob_weights};
    const qt_sweep_options options = {.matrix = matrix};
    return qt_succeeded(m->call, qt_sweep(&problem, params, &options, &m->call->control, totals));
}

/* The next line of the factor, for a column that has these products with the working ones. */
static double *project(const regression *r, const double *products) {
    const int n = r->part->n_kept;
    double *lower = r->model->lower, *line = lower + r->n_resolved * n;
    for (int a = 0; a < r->n_resolved; a++)
        line[a] = (products[r->resolved[a]] - dot(lower + a * n, line, a)) / lower[a * n + a];
    return line;
}

/* Add a multiple of that column's regression on the resolved ones to the combination. */
static void add_regression(regression *r, const double *products, double multiple) {
    const int n = r->part->n_kept;
    const double *lower = r->model->lower;
    double *line = project(r, products);
    for (int a = r->n_resolved - 1; a >= 0; a--) {
        line[a] /= lower[a * n + a];
        for (int c = 0; c < a; c++)
            line[c] -= lower[a * n + c] * line[a];
        r->combination[r->resolved[a]] += multiple * line[a];
    }
}

/* Gives the size of the terms in the combination. */
static double to_natural(regression *r) {
    const qt_design *design = &r->part->design;
    double size = 0;
    for (int c = 0; c < r->part->n_kept; c++) {
        const bool is_mixed = design->transform && c < design->width;
        r->natural[c] =
            is_mixed ? dot(design->transform + c * design->width, r->combination, design->width)
                     : r->combination[c];
        size += fabs(r->natural[c]) * r->lengths[c];
    }
    return size;
}

/* Whether the combination is rounding error. The Gram matrix alone may be too rough to say. */
static bool is_noise(regression *r, double pivot, bool is_resolved) {
    for (int pass = 0; !is_resolved && pass < 3; pass++) {
        if (pass)
            add_regression(r, r->residuals + 1, 1);
        if (!sweep(r, doubles(NULL, 0), r->combination, QT_NO_MATRIX, r->residuals))
            return false;
        pivot = -2 * r->residuals[0];
        is_resolved = sqrt(pivot) <= ALIAS_TOLERANCE * to_natural(r);
    }
    return sqrt(pivot) <= ALIAS_TOLERANCE * to_natural(r);
}

static void drop(regression *r, int column) {
    part *p = r->part;
    const double size = to_natural(r);
    for (int c = 0; c < p->n_kept; c++)
        p->is_entangled[p->kept[c]] |= fabs(r->natural[c]) * r->lengths[c] > NO_SHARE * size;
    p->is_dropped[p->kept[column]] = true;
}

/* Gram-Schmidt in order, which gives the next transform of the dense columns. Returns whether it
   dropped a column or made one dense, after which that is of no use. */
static bool orthogonalize(regression *r, const double *gram, double *transform) {
    part *p = r->part;
    const int n = p->n_kept, n_dense = p->design.width;
    bool has_changed = false, is_dense_resolved = true;
    r->n_resolved = 0;
    for (int j = 0; j < n && !r->model->call->error; j++) {
        const double *products = gram + j * n, *line = project(r, products);
        const double pivot = products[j] - dot(line, line, r->n_resolved);
        const bool is_dense = j < n_dense;
        const bool is_resolved =
            pivot > (is_dense ? RESOLUTION : 1 / SPARSE_INFLATION) * products[j];
        if (is_dense || !is_resolved) {
            memset(r->combination, 0, (size_t)n * sizeof(double));
            r->combination[j] = 1;
            if (products[j] > 0)
                add_regression(r, products, -1);
            if (!(products[j] > 0) || is_noise(r, pivot, is_resolved)) {
                drop(r, j), has_changed = true;
                continue;
            }
        }
        for (int c = 0; is_dense && c <= j; c++)
            transform[c * n_dense + j] = r->natural[c] / (is_resolved ? sqrt(pivot) : 1);
        is_dense_resolved &= is_resolved || !is_dense;
        if (is_resolved) {
            project(r, products)[r->n_resolved] = sqrt(pivot);
            r->resolved[r->n_resolved++] = j;
        } else if (!is_dense && is_dense_resolved) {
            /* It is near a combination of others, which must all be dense to be subtracted. */
            const double size = to_natural(r);
            for (int c = n_dense; c <= j; c++)
                if (!p->given[p->kept[c]].data &&
                    (c == j || fabs(r->natural[c]) * r->lengths[c] > size / n / n))
                    qt_make_dense(r->model->call, p, p->kept[c]);
            has_changed = true;
        }
    }
    return has_changed;
}

/* Given the totals of a regression of 1, and their factor. */
static bool describe(regression *r) {
    model *m = r->model;
    part *p = r->part;
    const int n = p->n_kept;
    const double total = -2 * m->totals[0], *sums = m->totals + 1, *gram = sums + n;
    qt_cholesky_solve(n, m->lower, sums, p->constant);
    for (int c = 0; c < n; c++) {
        p->means[c] = sums[c] / total, p->origin[c] = 0;
        const double square = gram[c * n + c] / total,
                     variance = square - p->means[c] * p->means[c];
        p->spreads[c] = variance > RESOLUTION * square ? sqrt(variance) : 0;
    }
    if (p != m->mean || !m->call->model.offset)
        return true;
    if (!sweep(r, doubles(m->call->model.offset, 1), p->origin, QT_NO_MATRIX, r->residuals))
        return false;
    for (int c = 0; c < n; c++)
        r->combination[c] = -r->residuals[1 + c];
    qt_cholesky_solve(n, m->lower, r->combination, p->origin);
    return true;
}

static bool is_finite(call *c, const part *p, const double *gram) {
    for (int j = 0; j < p->n_kept; j++)
        if (!isfinite(gram[j * p->n_kept + j]))
            return qt_fail(c, QT_FIT_BAD_DATA,
                           "The squares of a column overflow. Give it in larger units.");
    return true;
}

bool qt_find_basis(model *m, part *p, qt_column weights) {
    static const double ONE = 1;
    call *c = m->call;
    regression r = {.model = m, .part = p, .weights = weights};
    ZEROS(c, r.lengths, p->width), ZEROS(c, r.combination, p->width), ZEROS(c, r.natural, p->width);
    ZEROS(c, r.residuals, 1 + p->width), ZEROS(c, r.resolved, p->width);
    qt_arrange(p);
    for (int round = 0; !c->error && p->n_kept; round++) {
        const int n = p->n_kept;
        const double *gram = m->totals + 1 + n;
        memset(r.combination, 0, (size_t)n * sizeof(double));
        if (!sweep(&r, doubles(&ONE, 0), r.combination, QT_OBSERVED, m->totals) ||
            !is_finite(c, p, gram))
            return false;
        for (int j = 0; !round && j < n; j++)
            r.lengths[j] = sqrt(gram[j * n + j]);
        /* Once transformed, a column of rounding error looks perfectly well conditioned. */
        const double inflation = qt_invert(n, gram, m->lower, m->whitening, m->inverse);
        if (!round && inflation <= MAX_INFLATION)
            return describe(&r);
        double *transform;
        if (!ZEROS(c, transform, p->design.width * p->design.width))
            return false;
        if (orthogonalize(&r, gram, transform)) {
            qt_arrange(p), round = -1;
            continue;
        }
        const double allowed = p->design.sparse_width && round > 1 ? INFINITY : MAX_INFLATION;
        if (inflation < allowed || round == MAX_ROUNDS)
            return qt_cholesky(n, gram, m->lower) && describe(&r);
        p->design.transform = transform;
    }
    return !c->error;
}

/* The information of a part's dense columns, summed over its equations. */
static void sum_blocks(const model *m, const part *p, double *gram) {
    const int n = m->problem.n_params, width = p->design.width;
    const equation *end = m->equations + m->n_equations;
    const double *information = m->fit.totals + 1 + n;
    memset(gram, 0, (size_t)(width * width) * sizeof(double));
    for (const equation *a = m->equations; a < end; a++)
        for (const equation *b = m->equations; a->part == p && b < end; b++)
            for (int i = 0; b->part == p && i < a->n_dense; i++)
                for (int j = 0; j < b->n_dense; j++)
                    gram[(a->first + i) * width + b->first + j] +=
                        information[(a->start + i) * n + b->start + j];
    for (int j = 0; j < width; j++)
        gram[j * width + j] *= 1 + RIDGE;
}

bool qt_refine_bases(model *m, double *params) {
    qt_transform(m, params, 1, false);
    for (part *p = m->parts; p <= m->mean; p++) {
        const int n = p->design.width;
        const double *old = p->design.transform;
        double *transform;
        sum_blocks(m, p, m->totals);
        if (m->is_held[m->equations[p - m->parts].start] ||
            qt_invert(n, m->totals, m->lower, m->whitening, m->inverse) == INFINITY)
            continue;
        if (!ZEROS(m->call, transform, n * n))
            return false;
        for (int i = 0; i < n; i++)
            for (int k = i; k < n; k++)
                for (int j = k; j < n; j++)
                    transform[i * n + j] +=
                        (old ? old[i * n + k] : i == k) * m->whitening[k * n + j];
        p->design.transform = transform;
    }
    qt_transform(m, params, 1, true);
    return true;
}
