#include "whole.h"

#include <math.h>
#include <string.h>

#include "../solver/workspace.h"
#include "basis.h"
#include "report.h"
#include "search.h"

/* Beyond the first variance inflation a better basis is sought. Beyond the second, the information
   is singular but for rounding. */
#define HIGH_INFLATION 1e8
#define MAX_INFLATION 1e13
/* Of a term in a predictor, in an ordinary row. */
#define VAST_VARIANCE 1e8
/* So many diverging steps back, a separated row's log-likelihood is clearly lower, and a predictor
   has moved. */
#define STEPS_BACK 12
#define MOVED 0.1
/* A row is all but certain above the first log-likelihood, and to rounding above the second. */
#define NEARLY_CERTAIN (-1e-4)
#define CERTAIN (-1e-13)
/* In a direction of recession, no row loses more than this share of the largest gain. */
#define NO_LOSS 1e-3
/* A smaller relative fall in the log-likelihood is rounding. */
#define LEVEL 1e-12

typedef struct {
    model model;
    qt_column y;
    double *counts; /* the frequency weights, once some rows are left out */
    double *codes;  /* the outcome, if it has levels or gaps */
    double *sampling_weights;
    int64_t n_used;
    bool is_constant, is_reduced; /* by the rows that are predicted perfectly */
} whole;

static double count_of(const whole *w, int64_t i) {
    const qt_column counts = w->model.problem.freq_weights;
    return counts.data ? value_at(counts, i) : 1;
}

static bool leave_out(whole *w, int64_t row) {
    qt_problem *problem = &w->model.problem;
    if (!w->counts) {
        if (!ZEROS(w->model.call, w->counts, problem->n_rows))
            return false;
        for (int64_t i = 0; i < problem->n_rows; i++)
            w->counts[i] = count_of(w, i);
        problem->freq_weights = doubles(w->counts, 1);
    }
    w->counts[row] = 0;
    return true;
}

/* Leave out the missing rows and those with no sampling weight, and give the rest's a mean of 1. */
static bool choose_rows(whole *w) {
    model *m = &w->model;
    const int64_t n = m->problem.n_rows;
    const double *given = m->call->model.prob_weights;
    double total = 0, weighted = 0;
    for (int64_t i = 0; i < n; i++) {
        if ((isnan(value_at(w->y, i)) || (given && !given[i])) && !leave_out(w, i))
            return false;
        total += count_of(w, i), weighted += given ? count_of(w, i) * given[i] : 0;
    }
    m->nobs = total, m->unit = given && total ? weighted / total : 1, m->problem.y = w->y;
    if ((given && !ZEROS(m->call, w->sampling_weights, n)) ||
        ((m->n_levels || w->counts) && !ZEROS(m->call, w->codes, n)))
        return false;
    for (int64_t i = 0; given && i < n; i++)
        w->sampling_weights[i] = given[i] / m->unit;
    m->problem.prob_weights = doubles(w->sampling_weights, 1);
    return true;
}

static double weight_of(const whole *w, int64_t i) {
    return count_of(w, i) * (w->sampling_weights ? w->sampling_weights[i] : 1);
}

/* Number the levels that have rows. A row that is left out gets a value that does no harm. */
static bool recode(whole *w) {
    model *m = &w->model;
    int *code_of;
    if (!ZEROS(m->call, code_of, m->call->n_levels))
        return false;
    m->n_levels = 0;
    for (int level = 0; level < m->call->n_levels; level++)
        if (m->level_totals[level] > 0) {
            m->level_totals[m->n_levels] = m->level_totals[level];
            m->levels[code_of[level] = m->n_levels++] = level;
        }
    for (int64_t i = 0; i < m->problem.n_rows; i++) {
        const double y = value_at(w->y, i);
        w->codes[i] = !count_of(w, i) ? 1 : m->n_levels ? code_of[(int)y] : y;
    }
    m->problem.y = doubles(w->codes, 1);
    return true;
}

static bool summarize(whole *w) {
    model *m = &w->model;
    const qt_model *given = &m->call->model;
    double total = 0, events = 0, trials = 0, zeros = 0, offsets = 0;
    double least = INFINITY, most = -INFINITY;
    memset(m->level_totals, 0, (size_t)m->call->n_levels * sizeof(double));
    w->n_used = 0;
    for (int64_t i = 0; i < given->n_rows; i++) {
        const double weight = weight_of(w, i), y = value_at(w->y, i);
        if (!weight)
            continue;
        total += weight, events += weight * y, zeros += weight * (y == 0), w->n_used++;
        trials += weight * (given->trials ? given->trials[i] : 1);
        offsets += given->offset ? weight * given->offset[i] : 0;
        least = y < least ? y : least, most = y > most ? y : most;
        if (m->call->n_levels)
            m->level_totals[(int)y] += weight;
    }
    m->nobs = total, m->mean_y = events / trials, m->zero_share = zeros / total;
    m->mean_offset = offsets / total, m->largest = most;
    w->is_constant = given->trials ? !events || events == trials : least == most;
    return !w->codes || recode(w);
}

static int n_kept(const model *m) {
    return m->mean->n_kept + (m->zero ? m->zero->n_kept : 0);
}

/* Only the positive counts bear on a hurdle's count part. */
static qt_column informative(whole *w, const part *p, qt_column counts) {
    model *m = &w->model;
    double *positive;
    if (m->call->traits.zeros != HURDLE || p != m->mean ||
        !ZEROS(m->call, positive, m->problem.n_rows))
        return counts;
    for (int64_t i = 0; i < m->problem.n_rows; i++)
        positive[i] = !(value_at(w->y, i) > 0) ? 0 : counts.data ? value_at(counts, i) : 1;
    return doubles(positive, 1);
}

static bool find_bases(whole *w) {
    model *m = &w->model;
    for (part *p = m->parts; p <= m->mean; p++)
        if (!qt_find_basis(m, p, informative(w, p, m->problem.freq_weights)))
            return false;
    return true;
}

static bool has_too_few_rows(const whole *w) {
    const model *m = &w->model;
    const double n_rows = fmax((double)w->n_used, m->nobs);
    for (const part *p = m->parts; p <= m->mean; p++) {
        int n_columns = 0;
        for (int j = 0; n_rows < p->width && j < p->width; j++) {
            bool is_used = p->sizes[j] > 0;
            for (int64_t i = 0; p->given[j].data && !is_used && i < m->problem.n_rows; i++)
                is_used = count_of(w, i) && value_at(p->given[j], i);
            n_columns += is_used;
        }
        if (n_rows < n_columns)
            return true;
    }
    return !w->n_used;
}

/* One step, and one more for what rounding left. The squares are then summed without cancelling. */
static ending least_squares(model *m) {
    qt_maximize_options options = qt_model_options(m);
    options.loose_tolerance = INFINITY;
    memset(m->fit.estimate, 0, (size_t)m->problem.n_params * sizeof(double));
    for (int i = 0; i < 2; i++)
        if (qt_run(m, &m->problem, &options, m->fit.estimate) != QT_CONVERGED)
            return LOST;
    m->fit.loglike = fmin(m->fit.loglike, 0);
    return MAXIMUM;
}

/* Make sure of a maximum, in a better basis if need be, and invert its information. */
static bool confirm(model *m) {
    if (m->fit.outcome == QT_CONVERGED && qt_invert_information(m) <= HIGH_INFLATION)
        return true;
    if (m->call->error || !isfinite(m->fit.loglike) || !qt_refine_bases(m, m->fit.estimate) ||
        !qt_pose_with_ranges(m))
        return false;
    const bool is_found =
        m->call->traits.kind == CONTINUOUS ? least_squares(m) == MAXIMUM : qt_persist(m);
    return is_found && qt_invert_information(m) <= MAX_INFLATION;
}

typedef struct {
    bool is_recession; /* no row is the worse for the way that the fit is going */
    int64_t n_perfect;
    bool *is_perfect;
    double *unmoved; /* the frequency weights of the rows whose predictors stay where they are */
} divergence;

static bool evaluate_rows(model *m, const double *params, qt_row_outputs *out) {
    qt_problem unweighted = m->problem;
    unweighted.freq_weights = unweighted.prob_weights = doubles(NULL, 0);
    *out = (qt_row_outputs){0};
    return ZEROS(m->call, out->loglike, unweighted.n_rows) &&
           ZEROS(m->call, out->predictors, unweighted.n_rows * unweighted.n_predictors) &&
           qt_succeeded(m->call, qt_rows(&unweighted, params, out, &m->call->control));
}

static divergence describe_divergence(whole *w) {
    model *m = &w->model;
    const int64_t n = m->problem.n_rows;
    qt_row_outputs now, before;
    divergence found = {0};
    for (int j = 0; j < m->problem.n_params; j++)
        m->totals[j] = m->fit.estimate[j] - STEPS_BACK * (m->fit.estimate[j] - m->fit.params[j]);
    if (!evaluate_rows(m, m->fit.estimate, &now) || !evaluate_rows(m, m->totals, &before) ||
        !ZEROS(m->call, found.is_perfect, n) || !ZEROS(m->call, found.unmoved, n))
        return found;
    const outcome_kind kind = m->call->traits.kind;
    double most_gained = 0, most_lost = 0;
    for (int64_t i = 0; i < n; i++) {
        const double value = now.loglike[i], gain = value - before.loglike[i];
        if (!(found.unmoved[i] = count_of(w, i)))
            continue;
        most_gained = fmax(most_gained, gain), most_lost = fmax(most_lost, -gain);
        /* A density, unlike a probability, may pass 1. */
        const bool is_density = (kind == AMOUNT || kind == PROPORTION) && value_at(w->y, i) > 0;
        found.is_perfect[i] =
            !is_density && (value > CERTAIN || (value > NEARLY_CERTAIN && gain > -value));
        found.n_perfect += found.is_perfect[i];
        for (int k = 0; k < m->problem.n_predictors; k++)
            found.unmoved[i] *=
                fabs(now.predictors[k * n + i] - before.predictors[k * n + i]) < MOVED;
    }
    found.is_recession = most_lost <= NO_LOSS * most_gained;
    return found;
}

/* Whether these rows leave some coefficient open. That is the proof of separation: a far row may
   look the same for many steps, and yet have a finite maximum. */
static bool has_lower_rank(whole *w, const double *counts) {
    model *m = &w->model;
    for (part *p = m->parts; p <= m->mean; p++) {
        part trial;
        if (qt_copy_part(m->call, p, &trial) &&
            qt_find_basis(m, &trial, informative(w, p, doubles(counts, 1))) &&
            trial.n_kept < p->n_kept)
            return true;
    }
    return false;
}

static bool has_limit(const model *m) {
    const int n = m->problem.n_params;
    return m->n_levels < m->call->n_levels || memchr(m->is_held, true, (size_t)n);
}

static qt_fit_status conclude(whole *w, qt_result *result) {
    model *m = &w->model;
    if (!qt_report(m, result, w->is_reduced))
        return QT_FIT_NOT_CONVERGED;
    const double all_rows = result->nobs;
    result->nobs = w->is_reduced ? m->nobs : all_rows;
    qt_rescale(m->call, result, m->unit);
    result->nobs = all_rows;
    const bool is_whole = n_kept(m) == m->mean->width + (m->zero ? m->zero->width : 0);
    return w->is_reduced  ? QT_FIT_SEPARATED
           : !is_whole    ? QT_FIT_ALIASED
           : has_limit(m) ? QT_FIT_BOUNDARY
                          : QT_FIT_CONVERGED;
}

/* Why the rows in use cannot be fitted; or 0, with their problem posed. */
static qt_fit_status pose(whole *w) {
    model *m = &w->model;
    const qt_traits *t = &m->call->traits;
    if (!summarize(w))
        return QT_FIT_NOT_CONVERGED;
    if (!w->n_used || (!w->is_reduced && has_too_few_rows(w)))
        return QT_FIT_TOO_FEW_ROWS;
    /* What is left of a count may be constant, and still have a mean. */
    if (w->is_constant && !(w->is_reduced && t->kind == COUNT))
        return QT_FIT_CONSTANT;
    if ((t->zeros && !m->zero_share) || (t->kind == NOMINAL && m->levels[0]))
        return QT_FIT_SEPARATED;
    if (!find_bases(w))
        return QT_FIT_NOT_CONVERGED;
    if (!m->mean->n_kept || (m->zero && !m->zero->n_kept))
        return QT_FIT_ALIASED;
    if (t->kind == CONTINUOUS && m->nobs <= m->mean->n_kept)
        return QT_FIT_TOO_FEW_ROWS;
    return qt_pose_with_ranges(m) ? QT_FIT_CONVERGED : QT_FIT_NOT_CONVERGED;
}

/* Far enough along a direction of recession, rounding makes a step of 0. But the variance along it
   is vast. If one is, this makes the fit look as if it were still moving that way. */
static bool looks_saturated(model *m) {
    const int n = m->problem.n_params;
    double largest = VAST_VARIANCE;
    int worst = -1;
    for (const equation *e = m->equations; e < m->equations + m->n_equations; e++)
        for (int c = 0, j = e->start; e->part <= m->mean && c < e->count; c++, j++) {
            const double size = hypot(e->part->means[e->first + c], e->part->spreads[e->first + c]);
            const double variance = m->is_held[j] ? 0 : m->inverse[j * n + j] * size * size;
            if (variance > largest)
                largest = variance, worst = j;
        }
    if (worst < 0)
        return false;
    const double *direction = m->inverse + worst * n;
    const double length = m->fit.estimate[worst] / direction[worst] / STEPS_BACK;
    for (int j = 0; j < n; j++)
        m->fit.params[j] = m->fit.estimate[j] - length * direction[j];
    return true;
}

/* Whether the likelihood is no lower as far again that way. Rows may then tend to a limit short of
   certainty, as a truncated NB1's do to the logarithmic series. */
static bool stays_level(model *m) {
    const int n = m->problem.n_params;
    const qt_sweep_options none = {0};
    double *ahead;
    if (!ZEROS(m->call, ahead, n))
        return false;
    for (int j = 0; j < n; j++)
        ahead[j] = m->fit.estimate[j] + STEPS_BACK * (m->fit.estimate[j] - m->fit.params[j]);
    return qt_succeeded(m->call,
                        qt_sweep(&m->problem, ahead, &none, &m->call->control, m->totals)) &&
           m->totals[0] >= m->fit.loglike - LEVEL * (1 + fabs(m->fit.loglike));
}

static qt_fit_status fit(whole *w, qt_result *result) {
    model *m = &w->model;
    const bool is_linear = m->call->traits.kind == CONTINUOUS;
    for (;; w->is_reduced = true) {
        const qt_fit_status obstacle = pose(w);
        if (w->is_reduced && !w->n_used)
            result->loglike = 0;
        if (obstacle)
            return w->is_reduced ? QT_FIT_SEPARATED : obstacle;
        const ending found = is_linear ? least_squares(m) : qt_search(m);
        const double inflation = found == MAXIMUM ? qt_invert_information(m) : INFINITY;
        const bool may_diverge =
            found == DIVERGING || (inflation < INFINITY && !is_linear && looks_saturated(m));
        if (inflation <= HIGH_INFLATION && !may_diverge)
            return conclude(w, result);
        const divergence way = may_diverge ? describe_divergence(w) : (divergence){0};
        if (!way.is_recession || !has_lower_rank(w, way.unmoved)) {
            if (!((found != DIVERGING || qt_persist(m)) && confirm(m)))
                return w->is_reduced || way.is_recession ? QT_FIT_SEPARATED : QT_FIT_NOT_CONVERGED;
            const bool is_endless = !is_linear && looks_saturated(m) && stays_level(m);
            return is_endless ? QT_FIT_SEPARATED : conclude(w, result);
        }
        if (!way.n_perfect)
            return QT_FIT_SEPARATED;
        for (int64_t i = 0; i < m->problem.n_rows; i++)
            if (way.is_perfect[i] && !leave_out(w, i))
                return QT_FIT_NOT_CONVERGED;
        for (part *p = m->parts; !w->is_reduced && p <= m->mean; p++)
            memset(p->is_entangled, 0, (size_t)p->width * sizeof(bool));
    }
}

void qt_fit_whole(call *c, qt_column y, qt_result *result) {
    whole w = {.y = y};
    qt_blank_result(c, result);
    if (qt_open_model(&w.model, c) && qt_prepare_fit(&w.model) && choose_rows(&w)) {
        result->nobs = w.model.nobs;
        result->status = fit(&w, result);
    }
    result->status = c->error ? c->error : result->status;
    qt_close_model(&w.model);
}
