#include "local.h"

#include <math.h>

#include "../solver/step.h"

#define MAX_STEPS 100
#define LAST_STEPS 8
#define WIDE_RADIUS 100.0
#define NARROW_RADIUS 8.0
/* A step that gains less than this and the rounding of all the rows, but still moves a predictor by
   so much, is along a direction in which the likelihood rises for ever. */
#define NO_GAIN 1e-9
#define ROW_ROUNDING 1e-14
#define LONG_STEP 1e-2
/* So far along such a step, its equation is as good as at its limit. */
#define TO_THE_LIMIT 20

bool qt_pose_with_ranges(model *m) {
    qt_pose_model(m);
    const int width = total_width(&m->problem);
    qt_problem designs = m->problem;
    designs.n_predictors = 0;
    if (!qt_succeeded(m->call, qt_scan(&designs, &m->call->control, m->totals)))
        return false;
    double *sizes = copy(m->ranges, m->totals + 2 * width, 2 * width) + 2 * width;
    for (const part *p = m->parts; p < m->parts + m->n_parts; p++)
        for (int c = p->design.width; c < p->n_kept; c++)
            *sizes++ = p->sizes[p->kept[c]];
    return true;
}

/* As `Family.sensitivity` gives it. */
static double sensitivity(const model *m) {
    const qt_traits *t = &m->call->traits;
    double rarest = INFINITY;
    for (int level = 1; level < m->n_levels - 1; level++)
        rarest = fmin(rarest, m->level_totals[level]);
    return t->kind == ORDERED ? m->nobs / rarest / 10 + 2
           : t->has_alpha     ? 6
           : t->family.link   ? 3
                              : 1;
}

qt_maximize_options qt_model_options(const model *m) {
    const qt_traits *t = &m->call->traits;
    const bool is_concave = !t->has_alpha && t->zeros != INFLATION && !t->has_jeffreys_penalty;
    return (qt_maximize_options){.max_steps = MAX_STEPS,
                                 .tolerance = m->call->options.tolerance,
                                 .sensitivity = sensitivity(m),
                                 .unit = 1,
                                 .radius = is_concave ? WIDE_RADIUS : NARROW_RADIUS,
                                 .growth = is_concave ? 4 : 2,
                                 .is_held = m->is_held,
                                 .ranges = m->ranges,
                                 .has_jeffreys_penalty = t->has_jeffreys_penalty};
}

qt_outcome qt_run(model *m, const qt_problem *problem, const qt_maximize_options *options,
                  const double *from) {
    call *c = m->call;
    copy(m->fit.params, from, problem->n_params);
    if (c->error ||
        !qt_succeeded(c, qt_maximize(problem, options, &c->control, m->workspace, &m->fit)))
        m->fit.outcome = QT_NOT_FINITE;
    return m->fit.outcome;
}

static double *last_step(const model *m) {
    for (int j = 0; j < m->problem.n_params; j++)
        m->totals[j] = m->fit.estimate[j] - m->fit.params[j];
    return m->totals;
}

static void hold(model *m, const equation *e) {
    for (int j = e->start; j < e->start + e->count; j++) {
        m->fit.estimate[j] += TO_THE_LIMIT * (m->fit.estimate[j] - m->fit.params[j]);
        m->is_held[j] = true;
    }
}

/* Whether a structural zero is next to impossible in every row. */
static bool has_no_excess_zeros(model *m) {
    call *c = m->call;
    qt_problem zeros = m->problem;
    qt_sweep_options none = {0};
    zeros.family = (qt_family){.name = "binomial", .link = zeros.family.link};
    zeros.n_predictors = 1, zeros.n_params = m->zero->n_kept;
    zeros.y = doubles(NULL, 0);
    return qt_succeeded(c, qt_sweep(&zeros, m->fit.params, &none, &c->control, m->totals)) &&
           -m->totals[0] < 1e-7 * m->nobs;
}

/* Hold an equation that is leaving the model, if there is one. */
static bool hold_at_limit(model *m) {
    const int alpha = alpha_place(m);
    if (alpha >= 0 && m->fit.params[alpha] < 0 && last_step(m)[alpha] < -LONG_STEP)
        return hold(m, m->equations + m->n_equations - 1), true;
    if (m->call->traits.zeros != INFLATION || m->is_held[0] || !has_no_excess_zeros(m))
        return false;
    /* Its step may be rounding error by now, and its own direction is a surer one. */
    for (int j = 0; j < m->zero->n_kept; j++)
        m->fit.estimate[j] = 2 * m->fit.params[j], m->is_held[j] = true;
    return true;
}

ending qt_fit_locally(model *m, const double *from) {
    qt_maximize_options options = qt_model_options(m);
    for (;; from = m->fit.estimate) {
        options.max_steps = MAX_STEPS;
        options.loose_tolerance = sqrt(NO_GAIN + ROW_ROUNDING * m->nobs);
        if (qt_run(m, &m->problem, &options, from) != QT_CONVERGED)
            return LOST;
        const double change = qt_predictor_change(&m->problem, m->ranges, last_step(m));
        if (change * options.sensitivity <= options.tolerance)
            return MAXIMUM;
        if (change < LONG_STEP || options.has_jeffreys_penalty) {
            options.loose_tolerance = 0;
            options.max_steps = options.has_jeffreys_penalty ? MAX_STEPS : LAST_STEPS;
            return qt_run(m, &m->problem, &options, m->fit.estimate) == QT_CONVERGED ? MAXIMUM
                                                                                     : LOST;
        }
        if (!hold_at_limit(m))
            return m->call->error ? LOST : DIVERGING;
    }
}

bool qt_persist(model *m) {
    qt_maximize_options options = qt_model_options(m);
    options.needs_concavity = true;
    return qt_run(m, &m->problem, &options, m->fit.estimate) == QT_CONVERGED;
}
