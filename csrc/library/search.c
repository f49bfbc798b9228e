#include "search.h"

#include <math.h>
#include <string.h>

#include "../solver/workspace.h"

#define TIE 1e-6
/* A subsample has so many rows, and so many more for each parameter. It must be a small share. */
#define SUBSAMPLE_ROWS 4000
#define ROWS_PER_PARAMETER 100
#define LEAST_STEP 5
#define FEW_STEPS 10
/* The decrement at which a start, or a point of a profile, is near enough. */
#define NEAR 0.3
/* With few zeros there may be several maxima, and the zero part is tilted on its first columns. */
#define FEW_ZEROS 300
#define MAX_TILTS 4
/* The profile of log alpha has points 1 apart; or 2, if the rows are so many. */
#define MANY_ROWS 4096
#define MAX_POINTS 64

/* The shares of the zeros that the starts of an inflated model take to be structural. */
static const double BLAMED[] = {0.5, 0.99, 0.03};
/* With few truncated counts, a small and a large alpha can each be a maximum. */
#define FEW_COUNTS 500
static const double ALPHAS[] = {1, 0.01, 20};
enum { N_BLAMED = sizeof BLAMED / sizeof *BLAMED, STARTS_PER_TILT = 8 };

typedef struct {
    ending ending;
    double loglike, *params, *estimate, *totals;
    bool *is_held;
} candidate;

typedef struct {
    model *model;
    double *start, *counts; /* the second has the count part of each start that blames zeros */
    candidate maximum, other;
} search;

static void start_at(const equation *e, double target, double *start) {
    for (int c = 0; c < e->count; c++)
        start[e->start + c] = target * e->part->constant[c] + e->part->origin[c];
}

static void start_levels(const model *m, double *start) {
    double above = m->nobs;
    for (int level = 1; level < m->n_levels; level++) {
        const double *totals = m->level_totals;
        const double reached = m->call->traits.is_sequential ? above : m->nobs;
        above -= totals[level - 1];
        if (m->call->traits.kind == NOMINAL)
            start_at(m->equations + level - 1, log(totals[level] / totals[0]), start);
        else
            start[m->equations[level].start] =
                m->mean->constant[0] *
                (rough_quantile(m->problem.family.link, above / reached) - m->mean_offset);
    }
}

/* That of a model with intercepts alone, roughly, in which this share of any zeros is structural.
 */
static void start_plainly(const model *m, double blamed, double *start) {
    const qt_traits *t = &m->call->traits;
    const double mean = m->mean_y, zeros = t->zeros == INFLATION ? blamed * m->zero_share
                                           : t->zeros            ? m->zero_share
                                                                 : 0;
    memset(start, 0, (size_t)m->problem.n_params * sizeof(double));
    if (m->n_levels) {
        start_levels(m, start);
        return;
    }
    if (t->zeros)
        start_at(m->equations,
                 rough_quantile(t->family.link, t->zeros == HURDLE ? 1 - zeros : zeros), start);
    start_at(m->equations + (m->mean - m->parts),
             t->kind == COUNT || t->kind == AMOUNT ? log(mean / (1 - zeros))
                                                   : rough_quantile(t->family.link, mean),
             start);
    if (t->kind == AMOUNT)
        start[alpha_place(m)] = (2 - t->family.power) * log(mean);
}

static void hold_none(model *m) {
    memset(m->is_held, 0, (size_t)m->problem.n_params * sizeof(bool));
}

/* With the other equations held, the mean's likelihood is all but concave. */
static void settle_mean(search *s, const qt_problem *problem) {
    model *m = s->model;
    for (const equation *e = m->equations; e < m->equations + m->n_equations; e++)
        for (int j = e->start; j < e->start + e->count; j++)
            m->is_held[j] = e->part != m->mean;
    qt_maximize_options options = qt_model_options(m);
    options.loose_tolerance = sqrt(problem->n_params), options.max_steps = FEW_STEPS;
    if (qt_run(m, problem, &options, s->start) != QT_NOT_FINITE)
        copy(s->start, m->fit.params, problem->n_params);
    hold_none(m);
}

/* Make start number k, on these rows. False past the last. */
static bool make_start(search *s, const qt_problem *problem, int k) {
    model *m = s->model;
    const int n = problem->n_params;
    const qt_traits *t = &m->call->traits;
    const bool is_inflated = t->zeros == INFLATION;
    const bool tries_alphas = !is_inflated && t->has_alpha && (t->zeros || t->is_truncated) &&
                              (1 - m->zero_share) * m->nobs < FEW_COUNTS;
    if (k < (is_inflated || tries_alphas ? N_BLAMED : 1)) {
        start_plainly(m, BLAMED[k], s->start);
        if (tries_alphas)
            s->start[alpha_place(m)] = log(ALPHAS[k]);
        if (is_inflated || t->has_alpha)
            settle_mean(s, problem);
        copy(s->counts + k * n, s->start, n);
        return !m->call->error;
    }
    if (!is_inflated || m->zero_share * m->nobs >= FEW_ZEROS)
        return false;
    const part *p = m->zero;
    int column = -1, n_tilts = (k - N_BLAMED) / STARTS_PER_TILT + 1;
    for (int found = 0; found < n_tilts && ++column < p->n_kept;)
        found += p->spreads[column] > 0;
    if (column == p->n_kept || n_tilts > MAX_TILTS)
        return false;
    const int way = k - N_BLAMED;
    const double slope = (way & 1 ? -1 : 1) * (way & 2 ? 4 : 2) / p->spreads[column];
    const double level = way & 4 ? (way & 2 ? -4 : -1) : (way & 2 ? 0 : -1);
    copy(s->start, s->counts + (way & 4 ? N_BLAMED - 1 : 0) * n, n);
    start_at(m->equations, level - slope * p->means[column], s->start);
    s->start[column] += slope;
    return !m->call->error;
}

static void try_start(search *s) {
    model *m = s->model;
    const int n = m->problem.n_params;
    hold_none(m);
    const ending found = qt_fit_locally(m, s->start);
    candidate *best = found == MAXIMUM ? &s->maximum : &s->other;
    if (m->fit.outcome == QT_NOT_FINITE || !(m->fit.loglike > best->loglike + TIE))
        return;
    best->ending = found, best->loglike = m->fit.loglike;
    copy(best->params, m->fit.params, n), copy(best->estimate, m->fit.estimate, n);
    copy(best->totals, m->fit.totals, (int)n_totals(n));
    memcpy(best->is_held, m->is_held, (size_t)n * sizeof(bool));
}

static qt_column every(qt_column column, int64_t step) {
    column.stride *= step;
    return column;
}

/* Start from the best loose fit to every so many rows. False if they are too few for that. */
static bool start_from_subsample(search *s) {
    model *m = s->model;
    const int n = m->problem.n_params;
    const int64_t step = m->problem.n_rows / (SUBSAMPLE_ROWS + ROWS_PER_PARAMETER * n) | 1;
    qt_problem few = m->problem;
    qt_design designs[3];
    qt_predictor *predictors;
    int64_t *rows;
    double *best, highest = -INFINITY;
    few.n_rows /= step;
    if (step < LEAST_STEP || !ZEROS(m->call, rows, few.n_rows) || !ZEROS(m->call, best, n) ||
        !ZEROS(m->call, predictors, few.n_predictors))
        return false;
    for (int64_t i = 0; i < few.n_rows; i++)
        rows[i] = i * step;
    for (int d = 0; d < few.n_designs; d++)
        designs[d] = few.designs[d], designs[d].rows = rows;
    for (int k = 0; k < few.n_predictors; k++)
        predictors[k] = few.predictors[k], predictors[k].offset.stride *= step;
    few.designs = designs, few.predictors = predictors;
    few.y = every(few.y, step), few.trials = every(few.trials, step);
    few.freq_weights = every(few.freq_weights, step);
    few.prob_weights = every(few.prob_weights, step);

    /* Stopping early keeps a column that is separated in these rows alone from diverging. */
    qt_maximize_options options = qt_model_options(m);
    options.needs_concavity = !m->call->traits.has_alpha && m->call->traits.zeros != INFLATION;
    options.loose_tolerance = options.needs_concavity ? sqrt(n) / 4 : 2 * NEAR;
    options.max_steps = 2 * FEW_STEPS;
    for (int k = 0; make_start(s, &few, k); k++)
        if (qt_run(m, &few, &options, s->start) == QT_CONVERGED && m->fit.loglike > highest)
            highest = m->fit.loglike, copy(best, m->fit.estimate, n);
    copy(s->start, best, n);
    return highest > -INFINITY;
}

/* Trace the profile of log alpha downwards, and start from each peak that is not the known one. */
static void search_alpha(search *s) {
    model *m = s->model;
    call *c = m->call;
    const int n = m->problem.n_params, alpha = alpha_place(m);
    const double high = most_log_alpha(c->traits.family.count, m->largest);
    const double span = high - least_log_alpha(c->traits.family.count, m->largest);
    const double step = fmax(m->problem.n_rows < MANY_ROWS ? 1 : 2, span / (MAX_POINTS - 2));
    const int n_points = (int)ceil(span / step) + 1;
    const candidate *known = s->maximum.loglike > -INFINITY ? &s->maximum : &s->other;
    const double known_at = known == &s->maximum ? known->estimate[alpha] : NAN;
    qt_solution points[MAX_POINTS];
    double *lines;
    if (known->loglike == -INFINITY || !ZEROS(c, lines, 2 * n * n_points))
        return;
    for (int i = 0; i < n_points; i++) {
        points[i] = (qt_solution){.params = copy(lines + 2 * i * n, known->estimate, n),
                                  .estimate = lines + (2 * i + 1) * n,
                                  .totals = m->fit.totals};
        points[i].params[alpha] = high - i * step;
    }
    hold_none(m), m->is_held[alpha] = true;
    qt_maximize_options options = qt_model_options(m);
    options.loose_tolerance = fmax(NEAR, sqrt(m->nobs) / 30), options.max_steps = 3 * FEW_STEPS;
    if (!qt_succeeded(c, qt_trace_profile(&m->problem, &options, &c->control, m->workspace,
                                          n_points, points)))
        return;
    for (int i = 0; i < n_points; i++) {
        const double value = points[i].loglike, at = points[i].estimate[alpha];
        const bool is_last = i == n_points - 1;
        const bool is_peak =
            !(i && points[i - 1].loglike > value) && (is_last || !(points[i + 1].loglike >= value));
        if (is_peak && !(fabs(at - known_at) < step) && !(is_last && known_at < at))
            copy(s->start, points[i].estimate, n), try_start(s);
    }
}

static bool open_candidate(call *c, candidate *best, int n) {
    *best = (candidate){.ending = LOST, .loglike = -INFINITY};
    ZEROS(c, best->params, n), ZEROS(c, best->estimate, n), ZEROS(c, best->totals, n_totals(n));
    return ZEROS(c, best->is_held, n);
}

static bool is_inside(const candidate *best, int n) {
    return best->ending == MAXIMUM && !memchr(best->is_held, true, (size_t)n);
}

ending qt_search(model *m) {
    const int n = m->problem.n_params;
    search s = {.model = m};
    ZEROS(m->call, s.start, n), ZEROS(m->call, s.counts, N_BLAMED * n);
    if (!open_candidate(m->call, &s.maximum, n) || !open_candidate(m->call, &s.other, n))
        return LOST;
    hold_none(m);
    if (start_from_subsample(&s))
        try_start(&s);
    const bool is_concave = !m->call->traits.has_alpha && m->call->traits.zeros != INFLATION;
    if (!is_inside(&s.maximum, n) && !(is_concave && s.other.ending == DIVERGING))
        for (int k = 0; make_start(&s, &m->problem, k); k++)
            try_start(&s);
    const outcome_kind kind = m->call->traits.kind;
    if (m->call->traits.has_alpha && (kind == COUNT || kind == SUCCESSES))
        search_alpha(&s);

    /* Like other mixtures, these can rise higher still towards a degenerate limit. But a whole part
       must not be said to vanish, if it does better by diverging. */
    const bool is_doubtful = s.maximum.is_held[0] && s.other.loglike > s.maximum.loglike + TIE;
    const candidate *best = s.maximum.ending == MAXIMUM && !is_doubtful ? &s.maximum : &s.other;
    copy(m->fit.params, best->params, n), copy(m->fit.estimate, best->estimate, n);
    copy(m->fit.totals, best->totals, (int)n_totals(n));
    memcpy(m->is_held, best->is_held, (size_t)n * sizeof(bool));
    m->fit.loglike = best->loglike;
    m->fit.outcome = best->ending == MAXIMUM ? QT_CONVERGED : QT_STALLED;
    return m->call->error ? LOST : best->ending;
}
