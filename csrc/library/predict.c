#include "predict.h"

#include <math.h>

#include "model.h"

static bool is_all_nan(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!isnan(values[i]))
            return false;
    return true;
}

/* Keep the levels that the fit had rows of. */
static void find_levels(model *m, const double *params) {
    const call *c = m->call;
    const int n_cuts = c->n_levels - 1, width = c->x.n_columns;
    const double *cutpoints = params + c->n_params - n_cuts;
    m->n_levels = 0;
    for (int level = 0; level <= n_cuts; level++) {
        bool is_absent;
        if (c->traits.kind == NOMINAL) {
            is_absent = level && is_all_nan(params + (level - 1) * width, width);
        } else {
            const double below = level ? cutpoints[level - 1] : -INFINITY;
            const double above = level < n_cuts ? cutpoints[level] : INFINITY;
            is_absent =
                c->traits.is_sequential ? below == INFINITY || above == -INFINITY : below == above;
        }
        if (!is_absent)
            m->levels[m->n_levels++] = level;
    }
}

/* A model at a limit is a simpler one. Gives the parameters of that. */
static const double *simplify(call *c, const double *params) {
    qt_traits *t = &c->traits;
    const int n_zero = c->n_params - c->x.n_columns - t->has_alpha;
    if (t->kind == COUNT && t->has_alpha && params[c->n_params - 1] == 0)
        t->has_alpha = false, t->family.count = QT_POISSON, c->n_params--;
    if (t->zeros != INFLATION || !is_all_nan(params, n_zero))
        return params;
    t->zeros = NO_ZERO_PART, t->family.name = "count", c->n_params -= n_zero;
    return params + n_zero;
}

/* The working parameters. NaN, which marks an aliased column, counts as 0. */
static double *to_working(model *m, const double *params) {
    call *c = m->call;
    source *sources;
    double *working;
    if (!ZEROS(c, sources, c->n_params) || !ZEROS(c, working, c->n_params))
        return NULL;
    qt_find_sources(m, sources);
    for (int i = 0; i < c->n_params; i++) {
        const int place = sources[i].place;
        /* Only a count's mean may depend on its dispersion. */
        if (place < 0 || (place == alpha_place(m) && c->traits.kind != COUNT))
            continue;
        working[place] = place == alpha_place(m)  ? log(params[i])
                         : sources[i].is_cutpoint ? -params[i]
                         : isnan(params[i])       ? 0
                                                  : params[i];
        if (!isfinite(working[place]))
            return qt_fail(c, QT_FIT_BAD_DATA, "fit.params[%d] is %g, which no fit gives.", i,
                           params[i]),
                   NULL;
    }
    return working;
}

/* The kernels choose between branches, so a NaN need not come through them. */
static void mark_gaps(model *m, const double *working, double *means, int width) {
    call *c = m->call;
    const int64_t n = m->problem.n_rows;
    qt_row_outputs outputs = {0};
    if (!ZEROS(c, outputs.predictors, n * m->problem.n_predictors) ||
        !qt_succeeded(c, qt_rows(&m->problem, working, &outputs, &c->control)))
        return;
    for (int k = 0; k < m->problem.n_predictors; k++)
        for (int64_t i = 0; i < n; i++)
            for (int j = 0; isnan(outputs.predictors[k * n + i]) && j < width; j++)
                means[i * width + j] = NAN;
}

void qt_predict_means(call *c, const double *params, double *means) {
    const int64_t n = c->model.n_rows;
    model m;
    params = simplify(c, params);
    if (!n || !qt_open_model(&m, c))
        return;
    if (c->n_levels)
        find_levels(&m, params);
    if (c->n_levels && m.n_levels < 2) {
        qt_fail(c, QT_FIT_BAD_DATA, "fit.params leave the outcome one level, which no fit does.");
        return;
    }
    qt_pose_model(&m);
    double level = 0;
    m.problem.y = doubles(&level, 0);
    m.problem.trials = m.problem.freq_weights = m.problem.prob_weights = doubles(NULL, 0);
    const double *working = to_working(&m, params);
    qt_row_outputs outputs = {.means = means};
    if (!working || (c->n_levels && !ZEROS(c, outputs.means, n)))
        return;
    for (int64_t i = 0; i < n * c->n_levels; i++)
        means[i] = 0;
    do {
        if (!qt_succeeded(c, qt_rows(&m.problem, working, &outputs, &c->control)))
            return;
        for (int64_t i = 0; c->n_levels && i < n; i++)
            means[i * c->n_levels + m.levels[(int)level]] = outputs.means[i];
    } while (++level < m.n_levels);
    level = 0;
    mark_gaps(&m, working, means, c->n_levels ? c->n_levels : 1);
}
