/* A rough ascent: Newton steps with a line search, until the decrement is good enough. It is what
   `maximize` in ascent.py does until then, for the many short climbs that a small fit makes among
   its starts and along its dispersion. */
#include "rough_ascent.h"

#include <fenv.h>
#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "math/linear.h"
#include "movement.h"
#include "threads.h"
#include "uphill_step.h"

/* A climb joins the first if it trails by less than this log-likelihood, and its step misses that
   one's top by less than these standard errors and this movement. */
#define JOINING_LAG 4.0
#define JOINING_MISS 0.5
#define JOINING_MOVEMENT 1.0
/* It stops if it would still trail by this much after all its steps, at twice its present gain. */
#define HOPELESS_LAG 30.0
/* Threads share out the climbs, and not each sweep's rows, if those are many and these few. */
#define FEW_CLIMBS 4
#define MAX_CELLS_APART (1 << 16)

static bool is_finite(int n, const double *totals) {
    double sum = totals[0];
    for (int i = 0; i < n; i++)
        sum += totals[1 + i] + totals[1 + n + i * (n + 1)];
    return isfinite(sum);
}

static size_t n_totals(int n) {
    return 1 + (size_t)n + (size_t)n * (size_t)n;
}

/* What all the climbs share. */
typedef struct {
    const qt_problem *problem;
    const qt_rough_ascents *all;
    double *ranges; /* from the first sweep */
} terrain;

typedef struct {
    terrain terrain;
    qt_control control;
    double *params, *totals, *step, *trial, *trial_totals, *spare;
    qt_status status;
} climber;

/* Shorten the step until the likelihood rises enough, and move there. Gives its length, or 0. */
static double line_search(climber *c, double length, double slope, double moved) {
    const int n = c->terrain.problem->n_params;
    for (int attempt = 0; attempt < 40 && c->status == QT_OK; attempt++) {
        for (int j = 0; j < n; j++)
            c->trial[j] = c->params[j] + length * c->step[j];
        c->status =
            qt_sweep(c->terrain.problem, c->trial, &(qt_sweep_options){.matrix = QT_OBSERVED},
                     &c->control, c->trial_totals);
        double shrink = 0.25;
        if (c->status == QT_OK && is_finite(n, c->trial_totals)) {
            double gain = c->trial_totals[0] - c->totals[0];
            bool is_hidden = length * moved < 1e-3 || gain >= -1e-12 * fabs(c->totals[0]);
            if (gain >= 1e-4 * length * slope ||
                (is_hidden && dot(c->trial_totals + 1, c->step, n) >= -0.9 * slope)) {
                memcpy(c->params, c->trial, (size_t)n * sizeof(double));
                memcpy(c->totals, c->trial_totals, n_totals(n) * sizeof(double));
                return length;
            }
            shrink =
                length * slope > gain ? 0.5 * length * slope / (length * slope - gain) : shrink;
        }
        length *= fmin(fmax(shrink, 0.1), 0.5);
    }
    return 0;
}

/* Whether the step from a lower point lands on the first climb's top, both in its standard errors
   and in every row's predictors. The first measure alone would be blind on a plateau. */
static bool joins_first(const climber *c) {
    const qt_rough_ascents *all = c->terrain.all;
    const int n = c->terrain.problem->n_params;
    const double lag = all->heights[0] - c->totals[0], *matrix = all->totals + 1 + n;
    if (!(lag >= 0 && lag < JOINING_LAG * all->unit))
        return false;
    double *miss = c->trial, squared = 0;
    for (int j = 0; j < n; j++)
        miss[j] = c->params[j] + c->step[j] - all->tops[j];
    for (int j = 0; j < n; j++)
        squared += miss[j] * dot(matrix + j * n, miss, n);
    return fabs(squared) < JOINING_MISS * JOINING_MISS * all->unit &&
           qt_movement(c->terrain.problem, c->terrain.ranges, miss) < JOINING_MOVEMENT;
}

static qt_ascent_end ascend(climber *c, bool is_first) {
    const qt_problem *problem = c->terrain.problem;
    const qt_rough_ascents *all = c->terrain.all;
    const int n = problem->n_params;
    const double *score = c->totals + 1;
    const qt_sweep_options request = {.matrix = QT_OBSERVED, .ranges = is_first};
    c->status = qt_sweep(problem, c->params, &request, &c->control, c->trial_totals);
    if (c->status != QT_OK)
        return QT_NOT_FINITE;
    memcpy(c->totals, c->trial_totals, n_totals(n) * sizeof(double));
    if (is_first)
        memcpy(c->terrain.ranges, c->trial_totals + n_totals(n),
               2 * (size_t)total_width(problem) * sizeof(double));
    if (!is_finite(n, c->totals))
        return QT_NOT_FINITE;
    double radius = all->radius;
    const bool is_rival = !is_first && !all->is_profile && all->ends[0] == QT_GOOD_ENOUGH;
    for (int n_steps = 0;; n_steps++) {
        bool is_concave =
            qt_uphill_step(n - all->is_profile, n, score + n, score, c->step, c->spare);
        double slope = dot(score, c->step, n),
               moved = qt_movement(problem, c->terrain.ranges, c->step);
        if (is_concave && is_rival && joins_first(c))
            return QT_JOINED;
        if (slope < all->good_enough * all->good_enough * all->unit)
            return QT_GOOD_ENOUGH;
        const double lag = is_rival ? all->heights[0] - c->totals[0] : 0;
        if (n_steps >= all->max_steps || lag > HOPELESS_LAG * all->unit + all->max_steps * slope)
            return QT_OUT_OF_STEPS;
        double allowed = moved > radius ? radius / moved : 1;
        double length = line_search(c, allowed, slope, moved);
        if (!length)
            return QT_STALLED;
        radius *= length == allowed && length < 1 ? all->growth : 1;
    }
}

static qt_status climb(terrain t, qt_control control, int i) {
    const qt_rough_ascents *all = t.all;
    const int n = t.problem->n_params;
    const size_t line = (size_t)i * (size_t)n, n_ranges = 2 * (size_t)total_width(t.problem);
    double *memory = malloc((2 * (size_t)n + 3 * n_totals(n) + n_ranges) * sizeof *memory);
    if (!memory)
        return QT_NO_MEMORY;
    climber c = {t,
                 control,
                 all->params + line,
                 all->totals + (size_t)i * n_totals(n),
                 .step = memory,
                 .trial = memory + n,
                 .spare = memory + 2 * n,
                 .trial_totals = memory + 2 * n + 2 * n_totals(n)};
    double *top = all->tops + line;
    if (all->is_profile && i)
        memcpy(c.params, top - n, (size_t)(n - 1) * sizeof *top);
    fenv_t environment;
    feholdexcept(&environment);
    all->ends[i] = ascend(&c, i == 0);
    if (all->ends[i] != QT_GOOD_ENOUGH)
        memset(c.step, 0, (size_t)n * sizeof *c.step);
    for (int j = 0; j < n; j++)
        top[j] = c.params[j] + c.step[j];
    all->heights[i] = c.totals[0] + dot(c.totals + 1, c.step, n) / 2;
    if (all->is_profile)
        all->slopes[i] = c.totals[n] - dot(c.totals + n_totals(n) - n, c.step, n);
    fesetenv(&environment);
    free(memory);
    return c.status;
}

/* The climbs after the first depend on it alone, so their results do not on the thread count. */
static qt_status climb_side_by_side(terrain t, int n_threads) {
    _Atomic qt_status failure = QT_OK;
    const int team =
        qt_claim_threads(n_threads < t.all->n_climbs ? n_threads : t.all->n_climbs - 1);
    OMP(omp parallel for schedule(dynamic) num_threads(team) if (team > 1))
    for (int i = t.all->n_climbs - 1; i > 0; i--) {
        qt_status status = climb(t, (qt_control){.n_threads = 1}, i);
        if (status != QT_OK)
            failure = status;
    }
    qt_release_threads(team);
    return failure;
}

qt_status qt_ascend_roughly(const qt_problem *problem, const qt_control *control,
                            const qt_rough_ascents *all) {
    terrain t = {problem, all, malloc((2 * (size_t)total_width(problem) + 1) * sizeof(double))};
    if (!t.ranges)
        return QT_NO_MEMORY;
    const bool are_apart = !all->is_profile && all->n_climbs > FEW_CLIMBS &&
                           problem->n_rows * problem->n_params <= MAX_CELLS_APART;
    qt_status status = QT_OK;
    for (int i = 0; i < (are_apart ? 1 : all->n_climbs) && status == QT_OK; i++)
        status = climb(t, *control, i);
    if (are_apart && status == QT_OK)
        status = climb_side_by_side(t, control->n_threads);
    free(t.ranges);
    return status;
}
