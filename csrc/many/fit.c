#include "fit.h"

#include <math.h>
#include <string.h>

#include "../math/linear.h"
#include "../solver/covariance.h"
#include "../solver/step.h"
#include "../solver/workspace.h"
#include "carriers.h"
#include "diagnose.h"
#include "maxima.h"

/* A diverging fit gets this many runs to show its direction, each but the first of a few steps. */
#define MOST_RUNS 8
#define FURTHER_STEPS 4
#define PATIENT_STEPS 100
/* A variance, or a sum of squared residuals, below this share of the usual one may be rounding. */
#define NO_VARIANCE 1e-6
#define NO_RESIDUAL 1e-16

typedef struct {
    qt_fit_facts *facts;
    double *estimates, *covariance, *statistics;
    int n_params;
    double alpha_variance; /* of its logarithm, if that was adjusted */
} fit_report;

static bool is_constant(const sample *s) {
    if (!s->has_vector[TRIALS])
        return s->y_low == s->y_high;
    bool is_full = true;
    for (int64_t i = 0; is_full && i < s->n; i++)
        is_full = vector_of(s, Y)[i] == vector_of(s, TRIALS)[i];
    return is_full || s->y_high == 0;
}

static bool has_too_few_rows(const sample *s) {
    int n_used = 0;
    for (int j = 0; s->n && j < s->width; j++)
        n_used += s->highs[j] != 0 || s->lows[j] != 0 || s->centres[j] != 0;
    return !s->n || fmax((double)s->n, s->nobs) < n_used;
}

/* The predictor of an ordinary row. A lift keeps it finite. */
static double typical_predictor(const sample *s) {
    double events = 0.5, chances = 1;
    if (s->kind == CONTINUOUS)
        return 0;
    for (int64_t i = 0; i < s->n; i++) {
        events += weight_of(s, i) * vector_of(s, Y)[i];
        chances += weight_of(s, i) * (s->has_vector[TRIALS] ? vector_of(s, TRIALS)[i] : 1);
    }
    const double mean = events / chances;
    return s->kind == COUNT ? log(mean) : rough_quantile(s->job->shared->family.link, mean);
}

/* The shared start, for the columns as they are stored. */
static void take_shared_start(sample *s) {
    memcpy(s->start, s->job->start, (size_t)s->width * sizeof(double));
    for (int j = 1; j < s->width; j++)
        s->start[0] += s->centres[j] != 0 ? s->start[j] * s->centres[j] / s->highs[0] : 0;
}

static bool least_squares(sample *s) {
    /* Finding the rank left the outcome's own squares there. */
    const double total = -2 * s->totals[0];
    qt_pose(s, s->job->shared->family);
    qt_maximize_options options = qt_usual_options(s);
    options.unit = total;
    return qt_climb(s, &options, s->start) && -2 * s->fit.loglike > NO_RESIDUAL * total;
}

/* The one whose separation is the model's: Poisson's stands for the negative binomial's. */
static qt_family concave_family(const sample *s) {
    qt_family family = s->job->shared->family;
    family.count = s->has_alpha ? QT_POISSON : family.count;
    family.name = s->kind == BINARY ? "binomial" : family.name;
    return family;
}

/* From the sample's `start`, which may be the shared one. */
static bool maximize(sample *s, fit_report *report, bool is_shared) {
    if (s->kind == CONTINUOUS)
        return least_squares(s);
    if (s->has_alpha)
        return s->job->is_cox_reid ? qt_adjust_alpha(s, &report->alpha_variance)
                                   : qt_maximize_over_alpha(s);
    qt_pose(s, concave_family(s));
    const qt_maximize_options options = qt_usual_options(s);
    if (is_shared)
        qt_start_from_carriers(s, &options);
    return qt_climb(s, &options, s->start);
}

typedef enum { HAS_MAXIMUM, LOST_ROWS, IN_DOUBT } verdict;

/* After a fit that did not converge. */
static verdict look_for_separation(sample *s, double target) {
    if (s->kind == CONTINUOUS)
        return IN_DOUBT;
    for (int run = 0; run < MOST_RUNS; run++) {
        if (run || s->has_alpha) {
            qt_pose(s, concave_family(s));
            qt_maximize_options options = qt_usual_options(s);
            options.max_steps = run ? FURTHER_STEPS : USUAL_STEPS;
            if (qt_climb(s, &options, run ? s->fit.params : s->start))
                return s->has_alpha ? IN_DOUBT : HAS_MAXIMUM;
        }
        const int n_kept = s->n_kept;
        if (s->fit.outcome == QT_NOT_FINITE)
            break;
        if (qt_drop_separated(s, target))
            return LOST_ROWS;
        if (s->fit.outcome != QT_OUT_OF_STEPS || s->n_kept != n_kept)
            break;
    }
    return IN_DOUBT;
}

/* The covariance of the working parameters, in `inverse`. False if it needs more care. */
static bool find_covariance(sample *s, const double *information) {
    const int n = s->problem.n_params;
    if (qt_invert(n, information, s->lower, s->whitening, s->inverse) > s->job->max_inflation)
        return false;
    if (!s->job->is_robust)
        return true;
    if (!qt_sweep_sample(s, s->fit.estimate, QT_MEAT))
        return false;
    const double *meat = s->totals + 1 + n;
    const double scale = s->kind == CONTINUOUS ? -2 * s->fit.loglike / s->nobs : 1;
    double *half = s->lower, *sandwich = s->whitening;
    qt_sandwich(n, s->inverse, meat, half, sandwich);
    /* It must be clearly positive definite, beside the model's own. */
    for (int i = 0; i < n * n; i++)
        half[i] = sandwich[i] - NO_VARIANCE * scale * s->inverse[i];
    memcpy(s->inverse, sandwich, (size_t)(n * n) * sizeof(double));
    return qt_cholesky(n, half, s->whitening);
}

/* Undo the centring, in a vector of the working parameters whose entries lie `stride` apart. */
static void uncentre(const sample *s, double *values, int stride) {
    for (int c = 1; c < s->n_kept; c++)
        if (s->centres[s->kept[c]] != 0)
            values[0] -= values[c * stride] * s->centres[s->kept[c]] / s->highs[0];
}

static void write_estimates(sample *s, fit_report *report) {
    const int n = s->problem.n_params, size = report->n_params, at = s->width;
    double *estimate = memcpy(s->direction, s->fit.estimate, (size_t)n * sizeof(double));
    uncentre(s, estimate, 1);
    for (int c = 0; c < n; c++)
        uncentre(s, s->inverse + c, n);
    for (int c = 0; c < n; c++)
        uncentre(s, s->inverse + c * n, 1);

    const bool is_fixed = s->has_alpha && s->problem.family.count == QT_GEOMETRIC;
    const double alpha = n > s->n_kept ? exp(estimate[n - 1])
                         : is_fixed    ? exp(s->problem.family.log_alpha)
                                       : 0;
    s->kept[s->n_kept] = at, s->is_undecided[at] = false;
    for (int a = 0; a < n; a++) {
        const int i = s->kept[a];
        if (s->is_undecided[i])
            continue;
        report->estimates[i] = estimate[a];
        for (int b = 0, j; b < n; b++)
            if (!s->is_undecided[j = s->kept[b]])
                report->covariance[i * size + j] =
                    s->inverse[a * n + b] * (i == at ? alpha : 1) * (j == at ? alpha : 1);
        if (is_fixed)
            report->covariance[i * size + at] = report->covariance[at * size + i] = 0;
    }
    if (s->has_alpha)
        report->estimates[at] = alpha;
    if (is_fixed)
        report->covariance[at * size + at] = alpha * alpha * report->alpha_variance;
}

/* An intercept that merely takes in a constant column still means what it usually does. */
static void spare_intercept(sample *s) {
    for (int c = 1; c < s->n_kept; c++)
        if (s->is_undecided[s->kept[c]])
            return;
    s->is_undecided[0] &= !s->job->has_intercept;
}

static qt_fit_status conclude(sample *s, fit_report *report, const double *information,
                              qt_fit_status status) {
    if (!find_covariance(s, information))
        return QT_FIT_DEFERRED;
    if (status != QT_FIT_SEPARATED)
        spare_intercept(s);
    write_estimates(s, report);
    report->facts->loglike = s->fit.loglike;
    if (status != QT_FIT_CONVERGED)
        return status;
    if (s->n_kept < s->width)
        return QT_FIT_ALIASED;
    return s->has_alpha && s->problem.family.count == QT_POISSON ? QT_FIT_BOUNDARY : status;
}

/* The peak of the objective's quadratic, with the held coefficients at 0. */
static bool project_start(sample *s) {
    const int n = s->n_kept;
    double *slope = s->direction;
    if (!qt_sweep_sample(s, s->held_start, QT_OBSERVED))
        return false;
    const double *information = s->totals + 1 + n;
    for (int c = 0; c < n; c++)
        s->start[c] = s->is_held[c] ? s->held_start[c] : 0;
    for (int c = 0; c < n; c++)
        slope[c] = dot(information + c * n, s->start, n);
    const bool is_concave =
        qt_newton_step(n, s->is_held, information, slope, false, s->start, s->workspace->spare);
    for (int c = 0; c < n; c++)
        s->start[c] = s->is_held[c] ? 0 : s->held_start[c] + s->start[c];
    return is_concave;
}

/* Twice the objective's fall, with some columns' coefficients at 0. If it rises, it has several
   maxima. */
static bool test_by_ratio(sample *s, qt_maximize_options options, const bool *is_tested,
                          double highest, double *statistic) {
    bool is_decided = true;
    for (int j = 0; j < s->width; j++)
        is_decided &= !(is_tested[j] && s->is_undecided[j]);
    if (!is_decided)
        return true;
    for (int c = 0; c < s->n_kept; c++)
        s->is_held[c] = is_tested[s->kept[c]];
    options.is_held = s->is_held, options.loose_tolerance = sqrt(options.tolerance) / 100;
    if (!project_start(s) || !qt_climb(s, &options, s->start))
        return false;
    *statistic = fmax(2 * (highest - s->fit.loglike), 0);
    return s->fit.loglike < highest + TIE;
}

/* A test of the intercept is of that for the columns as they were given. */
static void restore_columns(sample *s) {
    for (int j = 1; j < s->width; j++) {
        const double centre = s->centres[j];
        for (int64_t i = 0; centre != 0 && i < s->n; i++)
            column_of(s, j)[i] += centre;
        s->highs[j] += centre, s->lows[j] += centre, s->centres[j] = 0;
        s->holds_shared_rows &= centre == 0, s->has_null_totals &= centre == 0;
    }
}

/* From the estimate in `held_start`. */
static bool test_each(sample *s, fit_report *report, qt_maximize_options options, double highest) {
    for (int k = 0; k < s->job->n_tests; k++) {
        const bool *is_tested = s->job->tests + k * s->width;
        if (is_tested[0]) {
            uncentre(s, s->held_start, 1);
            restore_columns(s);
            qt_pose(s, s->problem.family);
        }
        if (!test_by_ratio(s, options, is_tested, highest, report->statistics + k))
            return false;
    }
    return true;
}

static qt_fit_status fit_firth(sample *s, fit_report *report, qt_fit_status status) {
    const qt_many *job = s->job;
    const qt_family firth = {.name = "firth", .link = QT_LOGIT};
    if (!qt_find_rank(s, 0))
        return QT_FIT_DEFERRED;
    report->facts->rank = s->n_kept;
    qt_pose(s, firth);
    qt_maximize_options options = qt_usual_options(s);
    options.has_jeffreys_penalty = true, options.max_steps = PATIENT_STEPS;
    options.radius = 8, options.growth = 2;
    if (job->start && s->n_kept == s->width) {
        take_shared_start(s);
        qt_start_from_carriers(s, &options);
    }
    if (!s->n_kept || !qt_climb(s, &options, s->start) ||
        !qt_sweep_sample(s, s->fit.estimate, QT_OBSERVED))
        return QT_FIT_DEFERRED;
    const int n = s->n_kept;
    const double highest = s->fit.loglike;
    memcpy(s->held_start, s->fit.estimate, (size_t)n * sizeof(double));
    memcpy(s->fit.totals, s->totals, (size_t)(1 + n + n * n) * sizeof(double));
    s->fit.loglike = s->totals[0];
    /* The robust covariance of a penalised score is the ordinary fit's affair. */
    if (job->is_robust ||
        (status = conclude(s, report, s->fit.totals + 1 + n, status)) == QT_FIT_DEFERRED)
        return QT_FIT_DEFERRED;
    return test_each(s, report, options, highest) ? status : QT_FIT_DEFERRED;
}

static qt_fit_status when_separated(sample *s, fit_report *report, int64_t n_rows) {
    if (!s->job->falls_back_on_firth)
        return QT_FIT_SEPARATED;
    s->n = n_rows;
    return fit_firth(s, report, QT_FIT_FIRTH);
}

static qt_fit_status fit_sample(sample *s, fit_report *report) {
    const qt_many *job = s->job;
    const int64_t n_rows = s->n;
    const int last = s->width - 1;
    if (!s->is_sound)
        return QT_FIT_DEFERRED;
    if (has_too_few_rows(s))
        return QT_FIT_TOO_FEW_ROWS;
    const bool is_scan = job->kind == QT_CANDIDATES;
    if (is_constant(s) || (is_scan && s->highs[last] == s->lows[last]))
        return QT_FIT_CONSTANT;
    report->facts->rank = s->width + s->has_alpha;
    if (!strcmp(job->shared->family.name, "firth"))
        return fit_firth(s, report, QT_FIT_CONVERGED);
    if (is_scan && s->kind != CONTINUOUS && qt_separates_alone(s, last))
        return when_separated(s, report, n_rows);
    /* From a start so near, a well-conditioned maximum is itself the proof of full rank. */
    if (job->start && s->kind != CONTINUOUS) {
        take_shared_start(s);
        if (maximize(s, report, true)) {
            const double *information = s->fit.totals + 1 + s->problem.n_params;
            const qt_fit_status status = conclude(s, report, information, QT_FIT_CONVERGED);
            if (status != QT_FIT_DEFERRED)
                return status;
        }
    }

    const double target = typical_predictor(s);
    if (!qt_find_rank(s, target) || !s->n_kept)
        return QT_FIT_DEFERRED;
    report->facts->rank = s->n_kept + s->has_alpha;
    if (s->kind == CONTINUOUS && s->nobs <= s->n_kept)
        return QT_FIT_TOO_FEW_ROWS;
    qt_fit_status status = QT_FIT_CONVERGED;
    while (!maximize(s, report, false)) {
        const verdict found = look_for_separation(s, target);
        if (found == HAS_MAXIMUM)
            break;
        if (found == IN_DOUBT)
            return QT_FIT_DEFERRED;
        if (job->falls_back_on_firth)
            return when_separated(s, report, n_rows);
        status = QT_FIT_SEPARATED;
        if (!s->n) {
            report->facts->loglike = 0;
            return status;
        }
        if (!s->n_kept || s->job->is_robust)
            return QT_FIT_DEFERRED;
    }
    status = conclude(s, report, s->fit.totals + 1 + s->problem.n_params, status);
    if (!job->is_cox_reid || status == QT_FIT_SEPARATED || status == QT_FIT_DEFERRED)
        return status;
    qt_maximize_options options = qt_usual_options(s);
    options.max_steps = PATIENT_STEPS;
    memcpy(s->held_start, s->fit.estimate, (size_t)s->n_kept * sizeof(double));
    return test_each(s, report, options, s->fit.loglike) ? status : QT_FIT_DEFERRED;
}

void qt_fit_one(sample *s, int64_t fit, const qt_many_results *results) {
    const int64_t n = s->width + s->has_alpha;
    fit_report report = {results->facts + fit,
                         results->estimates + fit * n,
                         results->covariances + fit * n * n,
                         results->statistics + fit * s->job->n_tests,
                         (int)n,
                         NAN};
    qt_read_sample(s, fit);
    report.facts->nobs = s->nobs, report.facts->unit = s->unit;
    report.facts->largest = s->largest, report.facts->is_fractional = s->is_fractional;
    report.facts->status = fit_sample(s, &report);
}
