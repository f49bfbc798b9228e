/* The loop: Newton's step, the test of convergence, and a line search. */
#include <fenv.h>
#include <math.h>
#include <string.h>

#include "../math/linear.h"
#include "step.h"
#include "workspace.h"

/* These are the constants of _solver/convergence.py and line_search.py, which give the reasons. */
#define ERROR_MARGIN 0.01
#define STAGNATION 0.1
#define NOISY_HESSIAN_CHANGE 1e-4
#define MAX_BACKTRACKS 40
#define SUFFICIENT_GAIN 1e-4
#define OVERSHOOT 0.9
#define ROUNDING 1e-12
#define SAFE_CHANGE 1e-3
#define LEAST_SHRINK 0.1
#define BLIND_SHRINK 0.25
#define MOST_SHRINK 0.5

/* A start is redundant if it trails the incumbent by less than this log-likelihood, and its step
   misses that maximum by less than these standard errors and this change in any predictor. The
   standard errors alone would be blind on a plateau. */
#define REDUNDANT_LAG 4.0
#define REDUNDANT_MISS 0.5
#define REDUNDANT_CHANGE 1.0
/* It is given up if it would still trail by this much after all its steps, at twice its gain. */
#define HOPELESS_LAG 30.0

typedef struct {
    const qt_problem *problem;
    const qt_maximize_options *options;
    qt_control control;
    qt_workspace *w;
    qt_solution *at;
    const double *ranges;
    qt_status status;
} newton;

static void add_quadratic(const newton *s, const double *params, double *totals) {
    const int n = s->problem->n_params;
    const double *slope = s->options->quadratic + 1, *centre = s->options->centre;
    totals[0] += s->options->quadratic[0];
    for (int i = 0; i < n; i++) {
        const double *curvatures = slope + n + i * n;
        double fall = 0;
        for (int j = 0; j < n; j++) {
            fall += curvatures[j] * (params[j] - centre[j]);
            totals[1 + n + i * n + j] += curvatures[j];
        }
        totals[0] += (slope[i] - fall / 2) * (params[i] - centre[i]);
        totals[1 + i] += slope[i] - fall;
    }
}

/* Into the trial's totals. */
static bool sweep(newton *s, const double *params, qt_sweep_options request) {
    request.matrix = QT_OBSERVED;
    s->status = qt_sweep(s->problem, params, &request, &s->control, s->w->trial_totals);
    if (s->status == QT_OK && s->options->quadratic)
        add_quadratic(s, params, s->w->trial_totals);
    return s->status == QT_OK;
}

/* Given the plain totals: add half the information's log-determinant, and sweep again with the
   leverages, for the penalised score. */
static void penalize(newton *s, const double *params) {
    const int n = s->problem->n_params;
    double *totals = s->w->trial_totals, *lower = s->w->spare, *whitening = lower + n * n;
    if (!qt_cholesky(n, totals + 1 + n, lower)) {
        totals[0] = -INFINITY;
        return;
    }
    qt_invert_cholesky(n, lower, whitening, totals + 1 + n);
    if (s->problem->predictors->sparse)
        memcpy(whitening, totals + 1 + n, (size_t)n * (size_t)n * sizeof(double));
    sweep(s, params, (qt_sweep_options){.whitening = whitening});
    for (int j = 0; j < n; j++)
        totals[0] += log(lower[j * n + j]);
}

/* Sweep into the trial's totals, and say whether they are finite. */
static bool evaluate(newton *s, const double *params, bool finds_ranges) {
    const int n = s->problem->n_params;
    const double *totals = s->w->trial_totals;
    if (!sweep(s, params, (qt_sweep_options){.ranges = finds_ranges}))
        return false;
    if (s->options->has_jeffreys_penalty)
        penalize(s, params);
    double sum = s->status ? NAN : totals[0];
    for (int i = 0; i < n; i++)
        sum += totals[1 + i] + totals[1 + n + i * (n + 1)];
    return isfinite(sum);
}

static bool has_converged(double decrement, double previous, double hessian_change,
                          double tolerance) {
    const double allowed = ERROR_MARGIN * tolerance;
    if (hessian_change <= tolerance)
        return decrement < 1 && decrement * hessian_change <= allowed;
    return STAGNATION * previous < decrement && decrement <= allowed &&
           hessian_change <= NOISY_HESSIAN_CHANGE;
}

/* Shorten the step until the likelihood rises enough, and move there. Gives its length, or 0. */
static double line_search(newton *s, double length, double slope, double change) {
    const int n = s->problem->n_params;
    qt_workspace *w = s->w;
    const double value = s->at->totals[0];
    for (int attempt = 0; attempt < MAX_BACKTRACKS && s->status == QT_OK; attempt++) {
        for (int j = 0; j < n; j++)
            w->trial[j] = s->at->params[j] + length * w->step[j];
        double shrink = BLIND_SHRINK;
        if (evaluate(s, w->trial, false)) {
            const double gain = w->trial_totals[0] - value;
            const bool is_hidden = length * change < SAFE_CHANGE || gain >= -ROUNDING * fabs(value);
            if (gain >= SUFFICIENT_GAIN * length * slope ||
                (is_hidden && dot(w->trial_totals + 1, w->step, n) >= -OVERSHOOT * slope)) {
                memcpy(s->at->params, w->trial, (size_t)n * sizeof(double));
                memcpy(s->at->totals, w->trial_totals, n_totals(n) * sizeof(double));
                return length;
            }
            if (length * slope > gain)
                shrink = 0.5 * length * slope / (length * slope - gain);
        }
        length *= fmin(fmax(shrink, LEAST_SHRINK), MOST_SHRINK);
    }
    return 0;
}

static bool is_redundant(const newton *s, double lag) {
    const qt_solution *incumbent = s->options->incumbent;
    const int n = s->problem->n_params;
    if (!(lag >= 0 && lag < REDUNDANT_LAG * s->options->unit))
        return false;
    double *miss = s->w->trial, squared = 0;
    for (int j = 0; j < n; j++)
        miss[j] = s->at->params[j] + s->w->step[j] - incumbent->estimate[j];
    for (int j = 0; j < n; j++)
        squared += miss[j] * dot(incumbent->totals + 1 + n + j * n, miss, n);
    return fabs(squared) < REDUNDANT_MISS * REDUNDANT_MISS * s->options->unit &&
           qt_predictor_change(s->problem, s->ranges, miss) < REDUNDANT_CHANGE;
}

static void record(const newton *s, qt_iteration iteration) {
    if (s->at->n_steps == s->options->max_steps)
        return;
    if (s->at->history)
        s->at->history[s->at->n_steps] = iteration;
    s->at->n_steps++;
}

static bool start(newton *s) {
    const int n = s->problem->n_params;
    const bool is_finite = evaluate(s, s->at->params, !s->ranges);
    if (s->status != QT_OK)
        return false;
    memcpy(s->at->totals, s->w->trial_totals, n_totals(n) * sizeof(double));
    if (!s->ranges)
        s->ranges = memcpy(s->w->ranges, s->w->trial_totals + n_totals(n),
                           2 * (size_t)total_width(s->problem) * sizeof(double));
    return is_finite;
}

/* If it converges, the last step is left in the workspace. */
static qt_outcome iterate(newton *s) {
    const qt_maximize_options *o = s->options;
    const int n = s->problem->n_params;
    const double *value = s->at->totals, *score = value + 1;
    double *step = s->w->step, radius = o->radius, previous = INFINITY;
    for (;;) {
        const bool is_concave =
            qt_newton_step(n, o->is_held, score + n, score, !o->needs_concavity, step, s->w->spare);
        if (!is_concave && o->needs_concavity)
            return QT_NOT_CONCAVE;
        const double slope = dot(score, step, n), decrement = sqrt(fmax(slope, 0) / o->unit);
        const double change = qt_predictor_change(s->problem, s->ranges, step);
        const double lag = o->incumbent ? o->incumbent->loglike - *value : 0;
        if (o->incumbent && is_concave && is_redundant(s, lag))
            return QT_REDUNDANT;
        if (decrement < o->loose_tolerance ||
            (is_concave &&
             has_converged(decrement, previous, change * o->sensitivity, o->tolerance))) {
            s->at->loglike = *value + fmax(slope, 0) / 2;
            record(s, (qt_iteration){s->at->loglike, 1, decrement});
            return QT_CONVERGED;
        }
        if (s->at->n_steps >= o->max_steps || lag > HOPELESS_LAG * o->unit + o->max_steps * slope)
            return QT_OUT_OF_STEPS;

        const double allowed = change > radius ? radius / change : 1;
        const double length = line_search(s, allowed, slope, change);
        if (!length)
            return QT_STALLED;
        radius *= length == allowed && length < 1 ? o->growth : 1;
        previous = decrement;
        record(s, (qt_iteration){*value, length, decrement});
    }
}

static bool is_supported(const qt_problem *problem, const double *ranges, const qt_workspace *w) {
    for (int k = 0; k < problem->n_predictors; k++)
        if (problem->predictors[k].sparse && !ranges)
            return false;
    return problem->n_params <= w->n_params && total_width(problem) <= w->n_columns;
}

qt_status qt_maximize(const qt_problem *problem, const qt_maximize_options *options,
                      const qt_control *control, qt_workspace *w, qt_solution *solution) {
    if (!is_supported(problem, options->ranges, w))
        return QT_UNSUPPORTED;
    newton s = {problem, options, *control, w, solution, options->ranges, QT_OK};
    s.control.pools = w->pools;
    s.control.n_threads = control->n_threads < w->n_threads ? control->n_threads : w->n_threads;

    fenv_t environment;
    feholdexcept(&environment);
    solution->n_steps = 0;
    solution->outcome = start(&s) ? iterate(&s) : QT_NOT_FINITE;
    const bool converged = solution->outcome == QT_CONVERGED;
    for (int j = 0; j < problem->n_params; j++)
        solution->estimate[j] = solution->params[j] + (converged ? w->step[j] : 0);
    if (!converged && s.status == QT_OK)
        solution->loglike = solution->totals[0];
    fesetenv(&environment);
    return s.status;
}
