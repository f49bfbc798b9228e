#include "maxima.h"

#include <math.h>
#include <string.h>

#include "../solver/step.h"

/* These are the constants of line_search.py, profile.py, dispersion.py and cox_reid.py. */
#define WIDE_RADIUS 100.0
#define NARROW_RADIUS 8.0
#define FINE 1.0
#define COARSE 2.0
#define MANY_ROWS 4096
#define POINT_TOLERANCE 0.3
#define POINT_STEPS 30
#define MONOTONE_SLOPE 3.0
#define PARABOLIC_RANGE 3.0
/* A profile that has fallen by less from its peak may yet rise above it, at an alpha of 0. */
#define CLEAR_FALL 1.0
/* A cubic that turns between two points may be a poor likeness, so the grid is halved, to this. */
#define FINEST 0.5
/* A point's slope is wrong by about its squared decrement, which may be this share of it. */
#define SLOPE_ERROR 0.1
/* That holds for a step that moves no predictor by more than this. */
#define SHORT_STEP 2.0
/* This far below the range of log alpha, the slope is that at an alpha of 0. */
#define NEAR_LIMIT 8.0
/* The adjusted profile is differenced over this step in log alpha, until its peak is this near. */
#define DIFFERENCE 3e-3
#define PEAK_TOLERANCE 1e-4
#define PEAK_STEPS 30

qt_maximize_options qt_usual_options(const sample *s) {
    return (qt_maximize_options){.max_steps = USUAL_STEPS,
                                 .tolerance = s->job->tolerance,
                                 .sensitivity = s->job->sensitivity,
                                 .unit = 1,
                                 .radius = WIDE_RADIUS,
                                 .growth = 4,
                                 .needs_concavity = true,
                                 .ranges = s->ranges};
}

bool qt_climb(sample *s, const qt_maximize_options *options, const double *from) {
    memmove(s->fit.params, from, (size_t)s->problem.n_params * sizeof(double));
    const qt_status status = qt_maximize(&s->problem, options, &s->control, s->workspace, &s->fit);
    s->failure = status ? status : s->failure;
    return !status && s->fit.outcome == QT_CONVERGED;
}

static double lowest(const sample *s) {
    return least_log_alpha(s->job->shared->family.count, s->y_high);
}

static double highest(const sample *s) {
    return most_log_alpha(s->job->shared->family.count, s->y_high);
}

static bool fit_poisson(sample *s, const double *from) {
    qt_pose(s, (qt_family){.name = "count", .count = QT_POISSON});
    const qt_maximize_options options = qt_usual_options(s);
    return qt_climb(s, &options, from);
}

typedef struct {
    double at, value, slope;
} profile_point;

/* Gives the decrement at which that point's slope would be good enough. */
static double read_point(const sample *s, profile_point *point) {
    const int k = s->n_kept, n = k + 1;
    const double *score = s->fit.totals + 1, *crosses = score + n + k * n;
    point->value = s->fit.loglike, point->slope = score[k];
    for (int j = 0; j < k; j++)
        point->slope -= crosses[j] * (s->fit.estimate[j] - s->fit.params[j]);
    return sqrt(POINT_TOLERANCE * POINT_TOLERANCE + SLOPE_ERROR * fabs(point->slope));
}

/* The profile at one log alpha, from the coefficients of the last point. One sweep often serves. */
static bool visit(sample *s, profile_point *point) {
    const int k = s->n_kept, n = k + 1;
    qt_maximize_options options = qt_usual_options(s);
    for (int j = 0; j < n; j++)
        s->is_held[j] = j == k;
    options.is_held = s->is_held, options.loose_tolerance = INFINITY;
    options.max_steps = POINT_STEPS, options.radius = NARROW_RADIUS, options.growth = 2;
    options.needs_concavity = false;
    s->fit.estimate[k] = point->at;
    for (const double *from = s->fit.estimate; qt_climb(s, &options, from);) {
        const double enough = read_point(s, point), gain = s->fit.loglike - s->fit.totals[0];
        double *step = s->totals;
        for (int j = 0; j < n; j++)
            step[j] = s->fit.estimate[j] - s->fit.params[j];
        const bool is_short = qt_predictor_change(&s->problem, s->ranges, step) < SHORT_STEP;
        const double allowed = is_short ? enough : POINT_TOLERANCE;
        if (2 * gain <= allowed * allowed || options.loose_tolerance == POINT_TOLERANCE)
            return true;
        const bool is_first = options.loose_tolerance == INFINITY;
        options.loose_tolerance = is_first ? enough : POINT_TOLERANCE;
        from = is_short ? s->fit.estimate : s->fit.params;
    }
    return false;
}

/* The slope of the cubic between two points, at a share of the way. */
static double cubic_slope(profile_point low, profile_point high, double t) {
    const double rise = (high.value - low.value) / (high.at - low.at);
    return (1 - t) * (6 * t * rise + (1 - 3 * t) * low.slope) + t * (3 * t - 2) * high.slope;
}

/* The share of the way at which it peaks, if it rises at first and falls at last. */
static double cubic_peak(profile_point low, profile_point high) {
    double t = 0.5;
    for (double step = 0.25; step > 1e-3; step /= 2)
        t += copysign(step, cubic_slope(low, high, t));
    return t;
}

/* Whether the cubic between two points turns twice, though their slopes have one sign. */
static bool may_hide_peak(profile_point low, profile_point high) {
    const double rise = (high.value - low.value) / (high.at - low.at), a = low.slope,
                 b = high.slope;
    if (fmax(fabs(a), fabs(b)) <= MONOTONE_SLOPE * copysign(1, a) * rise)
        return false;
    for (double t = 0.125; t < 1; t += 0.125)
        if (a * cubic_slope(low, high, t) < 0)
            return true;
    return false;
}

enum { NO_PROFILE = -1, TOO_COARSE = -2 };

/* Trace the profile downwards. If it has a peak, `peak` receives a start near it, and `height`
   about its value. Gives the number of peaks, or why that is in doubt; and the last point. */
static int trace(sample *s, double step, profile_point *last, double *peak, double *height) {
    const int n = s->n_kept + 1;
    const double end = lowest(s) - step / 2;
    double *before = s->direction;
    int n_peaks = 0;
    memcpy(s->fit.estimate, s->start, (size_t)(n - 1) * sizeof(double));
    *last = (profile_point){highest(s), 0, 0};
    if (!visit(s, last) || !(last->slope < 0))
        return NO_PROFILE;
    for (profile_point next = *last; (next.at -= step) > end; *last = next) {
        if (last->slope > 0 && last->at < lowest(s) + PARABOLIC_RANGE)
            break;
        memcpy(before, s->fit.estimate, (size_t)n * sizeof(double));
        if (!visit(s, &next))
            return NO_PROFILE;
        if (next.slope > 0 && last->slope <= 0) {
            const double share = cubic_peak(next, *last);
            for (int j = 0; j < n; j++)
                peak[j] = s->fit.estimate[j] + share * (before[j] - s->fit.estimate[j]);
            n_peaks++, *height = fmax(next.value, last->value);
        } else if (!(next.slope * last->slope > 0) || may_hide_peak(next, *last)) {
            return TOO_COARSE;
        }
    }
    return n_peaks;
}

bool qt_maximize_over_alpha(sample *s) {
    const int k = s->n_kept;
    double *peak = s->held_start, limit = -INFINITY, height = -INFINITY;
    profile_point last;
    qt_pose(s, s->job->shared->family);
    int n_peaks = TOO_COARSE;
    for (double step = s->n < MANY_ROWS ? FINE : COARSE; n_peaks == TOO_COARSE && step >= FINEST;
         step /= 2)
        n_peaks = trace(s, step, &last, peak, &height);
    if (n_peaks < 0)
        return false;
    if (height < last.value + CLEAR_FALL) {
        if (!fit_poisson(s, s->fit.estimate))
            return false;
        limit = s->fit.loglike;
        qt_pose(s, s->job->shared->family);
    }
    if (!n_peaks) {
        /* Down here the profile is a parabola in alpha itself. */
        memcpy(peak, s->fit.estimate, (size_t)k * sizeof(double));
        peak[k] = last.at - NEAR_LIMIT;
        if (!qt_sweep_sample(s, peak, QT_NO_MATRIX))
            return false;
        const double at_zero = s->totals[1 + k] * exp(NEAR_LIMIT);
        if (at_zero <= 0) {
            qt_pose(s, (qt_family){.name = "count", .count = QT_POISSON});
            return true;
        }
        peak[k] = last.at + log(at_zero / (at_zero - last.slope));
    }
    qt_maximize_options options = qt_usual_options(s);
    options.radius = NARROW_RADIUS, options.growth = 2, options.needs_concavity = false;
    return qt_climb(s, &options, peak) && s->fit.loglike > limit + 10 * TIE;
}

/* log L - log det(X'WX) / 2, at the coefficients that are best for this log alpha; or NaN. */
static double adjusted_profile(sample *s, double log_alpha) {
    const int k = s->n_kept;
    const qt_count count = log_alpha == -INFINITY ? QT_POISSON : QT_GEOMETRIC;
    qt_pose(s, (qt_family){.name = "count", .count = count, .log_alpha = log_alpha});
    qt_maximize_options options = qt_usual_options(s);
    options.max_steps = POINT_STEPS;
    if (!qt_climb(s, &options, s->fit.estimate) ||
        !qt_sweep_sample(s, s->fit.estimate, QT_EXPECTED) ||
        !qt_cholesky(k, s->totals + 1 + k, s->lower))
        return NAN;
    double value = s->totals[0];
    for (int j = 0; j < k; j++)
        value -= log(s->lower[j * k + j]);
    return value;
}

bool qt_adjust_alpha(sample *s, double *variance) {
    if (!fit_poisson(s, s->start))
        return false;
    const double limit = adjusted_profile(s, -INFINITY), first = lowest(s) - 3 * COARSE;
    double best = limit + TIE, at = -INFINITY;
    for (double next = first; next < highest(s) + 2 * COARSE; next += FINE) {
        const double value = adjusted_profile(s, next);
        if (isnan(value + limit))
            return false;
        if (value > best)
            best = value, at = next;
    }
    if (at == -INFINITY)
        return !isnan(adjusted_profile(s, at));
    double low = at - FINE, high = at + FINE;
    for (int i = 0; i < PEAK_STEPS; i++) {
        const double below = adjusted_profile(s, at - DIFFERENCE);
        const double above = adjusted_profile(s, at + DIFFERENCE), middle = adjusted_profile(s, at);
        *variance = DIFFERENCE * DIFFERENCE / (2 * middle - below - above);
        const double step = *variance * (above - below) / (2 * DIFFERENCE);
        if (*variance > 0 && fabs(step) < PEAK_TOLERANCE)
            return !isnan(adjusted_profile(s, at + step));
        *(above > below ? &low : &high) = at;
        at = *variance > 0 && low < at + step && at + step < high ? at + step : (low + high) / 2;
    }
    return false;
}
