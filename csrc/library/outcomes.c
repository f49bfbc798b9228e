#include "outcomes.h"

#include <fenv.h>
#include <math.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "../many/many.h"
#include "../threads.h"
#include "basis.h"
#include "local.h"
#include "report.h"
#include "whole.h"

/* As in _many/fitter.py: each thread copies the rows, which beyond these sizes gains nothing. */
#define MAX_CELLS (1 << 24)
#define MAX_WIDTH 256
#define MAX_INFLATION 1e6
/* Outcomes are taken in blocks, whose dense copies and covariances have about so many numbers. */
#define BLOCK_CELLS (1 << 22)

typedef struct {
    call *call;
    model model;
    qt_many job;
    qt_many_results lines;
    qt_column *columns;
    double *cells; /* a dense copy, if the outcomes are sparse */
} blocks;

static bool has_no_zero(const double *weights, int64_t count) {
    for (int64_t i = 0; weights && i < count; i++)
        if (!weights[i])
            return false;
    return true;
}

static bool suits_many(const call *c) {
    const qt_model *m = &c->model;
    return c->traits.kind <= CONTINUOUS && !c->traits.zeros && !c->traits.is_truncated &&
           !is_sparse(&c->x) && c->x.n_columns < MAX_WIDTH && m->n_rows &&
           m->n_rows * c->x.n_columns <= MAX_CELLS && has_no_zero(m->freq_weights, m->n_rows) &&
           has_no_zero(m->prob_weights, m->n_rows);
}

static bool plan(blocks *b, int64_t size) {
    call *c = b->call;
    model *m = &b->model;
    if (!suits_many(c) || !qt_open_model(m, c))
        return false;
    qt_pose_model(m);
    b->job = (qt_many){.shared = &m->problem,
                       .kind = QT_OUTCOMES,
                       .tolerance = c->options.tolerance,
                       .sensitivity = qt_model_options(m).sensitivity,
                       .max_inflation = MAX_INFLATION,
                       .is_robust = c->options.cov_type != QT_NONROBUST};
    ZEROS(c, b->lines.facts, size), ZEROS(c, b->lines.estimates, size * c->n_params);
    ZEROS(c, b->lines.statistics, 1);
    return ZEROS(c, b->lines.covariances, size * c->n_params * c->n_params);
}

static bool read_block(blocks *b, const qt_columns *outcomes, int64_t first, int count) {
    const int64_t n = b->call->model.n_rows;
    for (int j = 0; j < count; j++) {
        if (is_sparse(outcomes)) {
            double *values = memset(b->cells + j * n, 0, (size_t)n * sizeof(double));
            for (int32_t at = outcomes->starts[first + j]; at < outcomes->starts[first + j + 1];
                 at++)
                values[outcomes->indices[at]] = outcomes->values[at];
        }
        b->columns[j] = is_sparse(outcomes) ? doubles(b->cells + j * n, 1)
                                            : dense_column(outcomes, n, first + j);
        char name[32];
        snprintf(name, sizeof name, "Outcome %d", (int)first + j);
        if (!qt_check_outcome(b->call, name, b->columns[j], true))
            return false;
    }
    return true;
}

/* An aliased fit is left to the whole one, which drops columns where this would report none. */
static void fit_many(blocks *b, int count, qt_result *results) {
    call *c = b->call;
    const int n = c->n_params;
    const qt_design columns = {.columns = b->columns, .width = count};
    for (int i = 0; i < count; i++)
        b->lines.facts[i].loglike = NAN, b->lines.facts[i].rank = 0;
    for (int i = 0; i < count * n; i++)
        b->lines.estimates[i] = NAN;
    for (int i = 0; i < count * n * n; i++)
        b->lines.covariances[i] = NAN;
    b->job.columns = &columns, b->job.n_fits = count;
    if (!qt_succeeded(c, qt_fit_many(&b->job, &c->control, &b->lines)))
        return;
    for (int i = 0; i < count; i++) {
        const qt_fit_facts *facts = b->lines.facts + i;
        qt_result *result = results + i;
        if (facts->status > QT_FIT_BOUNDARY)
            continue;
        copy(result->params, b->lines.estimates + i * n, n);
        if (result->covariance)
            copy(result->covariance, b->lines.covariances + i * n * n, n * n);
        result->status = (int32_t)facts->status, result->rank = (int32_t)facts->rank;
        result->loglike = facts->loglike, result->nobs = facts->nobs;
        qt_rescale(c, result, facts->unit);
    }
}

static void fit_the_rest(blocks *b, int count, qt_result *results) {
    call *c = b->call;
    const call shared = *c;
    const int team = qt_claim_threads(count < c->control.n_threads ? count : c->control.n_threads);
    atomic_bool has_failed = false;
    OMP(omp parallel for schedule(dynamic) num_threads(team) if (team > 1))
    for (int i = 0; i < count; i++) {
        if (has_failed || results[i].status != QT_FIT_DEFERRED)
            continue;
        call own = shared;
        own.memory = (qt_pool){0}, own.control.n_threads = 1;
        own.control.interrupted = qt_thread_number() ? NULL : own.control.interrupted;
        fenv_t environment;
        feholdexcept(&environment);
        qt_fit_whole(&own, b->columns[i], results + i);
        fesetenv(&environment);
        if (own.control.interrupted && own.control.interrupted(own.control.context))
            qt_succeeded(&own, QT_INTERRUPTED);
        qt_drain(&own.memory);
        if (own.error && !atomic_exchange(&has_failed, true))
            qt_fail(c, own.error, "%s", own.message);
    }
    qt_release_threads(team);
}

void qt_fit_each(call *c, const qt_columns *outcomes, qt_result *results) {
    const int64_t n_rows = c->model.n_rows, n_outcomes = outcomes->n_columns;
    const int64_t most = BLOCK_CELLS / (n_rows + c->n_params * c->n_params) + c->control.n_threads;
    const int64_t size = most < n_outcomes ? most : n_outcomes;
    blocks b = {.call = c};
    const bool has_plan = plan(&b, size);
    ZEROS(c, b.columns, size), ZEROS(c, b.cells, is_sparse(outcomes) * size * n_rows);
    for (int64_t first = 0; first < n_outcomes && !c->error; first += size) {
        const int count = (int)(n_outcomes - first < size ? n_outcomes - first : size);
        if (!read_block(&b, outcomes, first, count))
            return;
        for (int i = 0; i < count; i++)
            results[first + i].status = QT_FIT_DEFERRED;
        if (has_plan)
            fit_many(&b, count, results + first);
        if (!c->error)
            fit_the_rest(&b, count, results + first);
    }
}
