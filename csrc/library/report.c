#include "report.h"

#include <math.h>
#include <string.h>

#include "../solver/covariance.h"

#define LOG_2_PI 1.8378770664093453

void qt_blank_result(const call *c, qt_result *result) {
    for (int i = 0; i < c->n_params; i++)
        result->params[i] = NAN;
    for (int i = 0; result->covariance && i < c->n_params * c->n_params; i++)
        result->covariance[i] = NAN;
    result->loglike = result->nobs = NAN, result->rank = 0;
}

static void clear_held(const model *m, double *matrix, double diagonal) {
    const int n = m->problem.n_params;
    for (int i = 0; i < n; i++)
        for (int j = 0; m->is_held[i] && j < n; j++)
            matrix[i * n + j] = matrix[j * n + i] = i == j ? diagonal : 0;
}

static bool sweep_estimate(model *m, qt_matrix matrix) {
    const qt_sweep_options options = {.matrix = matrix};
    call *c = m->call;
    return qt_succeeded(c,
                        qt_sweep(&m->problem, m->fit.estimate, &options, &c->control, m->totals));
}

double qt_invert_information(model *m) {
    const int n = m->problem.n_params;
    double *information = m->fit.totals + 1 + n;
    /* Firth's estimate is reported with the plain likelihood and its information. */
    if (m->call->traits.has_jeffreys_penalty) {
        if (!sweep_estimate(m, QT_OBSERVED))
            return INFINITY;
        m->fit.loglike = copy(m->fit.totals, m->totals, 1 + n + n * n)[0];
    }
    clear_held(m, information, 1);
    return qt_invert(n, information, m->lower, m->whitening, m->inverse);
}

/* That of the kept columns' coefficients, in the model's `inverse`. */
static bool find_covariance(model *m) {
    const int n = m->problem.n_params;
    double *meat = m->totals + 1 + n;
    if (m->call->options.cov_type != QT_NONROBUST) {
        if (!sweep_estimate(m, QT_MEAT))
            return false;
        clear_held(m, meat, 0);
        qt_sandwich(n, m->inverse, meat, m->lower, meat);
        copy(m->inverse, meat, n * n);
    }
    for (int j = 0; j < n; j++)
        qt_transform(m, m->inverse + j, n, false);
    for (int j = 0; j < n; j++)
        qt_transform(m, m->inverse + j * n, 1, false);
    return true;
}

bool qt_report(model *m, qt_result *result, bool is_reduced) {
    call *c = m->call;
    const int n = m->problem.n_params, size = c->n_params, alpha = alpha_place(m);
    source *sources;
    double *slopes; /* of each reported parameter by its working one */
    if (!ZEROS(c, sources, size) || !ZEROS(c, slopes, size) ||
        (result->covariance && !find_covariance(m)))
        return false;
    double *estimate = m->fit.estimate;
    const double sign = c->traits.is_precision ? -1 : 1;
    qt_transform(m, estimate, 1, false);
    qt_find_sources(m, sources);
    for (int i = 0; i < size; i++) {
        source *s = sources + i;
        if (s->place >= 0 && (m->is_held[s->place] || (is_reduced && s->is_entangled)))
            s->otherwise = s->place == alpha ? exp(-sign * INFINITY) : NAN, s->place = -1;
        if (s->place < 0) {
            result->params[i] =
                is_reduced && s->is_cutpoint && isinf(s->otherwise) ? NAN : s->otherwise;
            continue;
        }
        slopes[i] = s->place == alpha ? sign * exp(sign * estimate[alpha])
                    : s->is_cutpoint  ? -1
                                      : 1;
        result->params[i] = s->place == alpha ? sign * slopes[i] : slopes[i] * estimate[s->place];
    }
    for (int i = 0; result->covariance && i < size; i++)
        for (int j = 0; j <= i; j++)
            if (sources[i].place >= 0 && sources[j].place >= 0)
                result->covariance[i * size + j] = result->covariance[j * size + i] =
                    slopes[i] * slopes[j] * m->inverse[sources[i].place * n + sources[j].place];
    result->loglike = m->fit.loglike, result->rank = n;
    return true;
}

void qt_rescale(const call *c, qt_result *result, double unit) {
    const double nobs = result->nobs, residual_df = nobs - result->rank;
    double factor = 1 / unit;
    if (c->traits.kind == CONTINUOUS) {
        const double squares = -2 * result->loglike;
        factor = squares / residual_df;
        result->loglike = -nobs / 2 * (LOG_2_PI + log(squares / nobs) + 1);
    }
    if (c->options.cov_type != QT_NONROBUST)
        factor = c->options.cov_type == QT_HC0 ? 1 : residual_df > 0 ? nobs / residual_df : NAN;
    for (int i = 0; result->covariance && i < c->n_params * c->n_params; i++)
        result->covariance[i] *= factor;
    result->loglike *= unit;
}

void qt_write_result(const qt_result *result, void *theirs) {
    memcpy(theirs, result, result->size < sizeof *result ? result->size : sizeof *result);
}
