#include "carriers.h"

#include <math.h>
#include <string.h>

#include "../devices.h"
#include "maxima.h"

/* Until it is corrected, the quadratic is wrong by about this decrement. */
#define ROUGH_TOLERANCE 1e-3

/* Copy them after the sample's rows. Gives their number, or 0 if they are too many. */
static int64_t copy_carriers(sample *s) {
    const double *candidate = column_of(s, s->width - 1);
    const int64_t most = s->n / FEW_CARRIERS;
    int64_t count = 0;
    for (int64_t i = 0; i < s->n && count <= most; i++) {
        s->rows[count] = i;
        count += candidate[i] != 0;
    }
    for (int line = 0; count <= most && line < s->width + SPARE; line++)
        if (line < s->width || s->has_vector[line - s->width]) {
            double *values = column_of(s, line);
            for (int64_t i = 0; i < count; i++)
                values[s->n + i] = values[s->rows[i]];
        }
    return count <= most ? count : 0;
}

/* The totals of the rows that are not carriers: those of all the rows, less the carriers'. */
static bool total_others(sample *s, int64_t n_carriers) {
    const int n = s->width, k = n - 1;
    const qt_family family = s->problem.family;
    if (!s->has_null_totals) {
        qt_pose(s, family);
        if (!qt_sweep_sample(s, s->start, QT_OBSERVED))
            return false;
        memcpy(s->null_totals, s->totals, (size_t)(1 + n + n * n) * sizeof(double));
        s->has_null_totals = true;
    }
    qt_pose_rows(s, family, s->n, n_carriers);
    if (!qt_sweep_sample(s, s->start, QT_OBSERVED))
        return false;
    s->others[0] = s->null_totals[0] - s->totals[0];
    for (int i = 0; i < n + n * n; i++)
        s->others[1 + i] = i % n == k || i / n == n ? 0 : s->null_totals[1 + i] - s->totals[1 + i];
    return true;
}

/* Give the quadratic the slope that makes the whole score right, where the fit was last swept. */
static bool correct_slope(sample *s, qt_maximize_options options) {
    const int n = s->width;
    for (int j = 0; j < n; j++)
        s->others[1 + j] -= s->fit.totals[1 + j];
    qt_pose(s, s->problem.family);
    options.loose_tolerance = INFINITY;
    const bool is_penalized = options.has_jeffreys_penalty;
    if (!(is_penalized ? qt_climb(s, &options, s->fit.params)
                       : qt_sweep_sample(s, s->fit.params, QT_NO_MATRIX)))
        return false;
    for (int j = 0; j < n; j++)
        s->others[1 + j] += (is_penalized ? s->fit.totals : s->totals)[1 + j];
    return true;
}

void qt_start_from_carriers(sample *s, const qt_maximize_options *options) {
    const qt_family family = s->problem.family;
    const bool may_help = s->job->kind == QT_CANDIDATES && uses(QT_CARRIERS);
    const int64_t count = may_help ? copy_carriers(s) : 0;
    qt_maximize_options exact = *options;
    exact.quadratic = s->others, exact.centre = s->start;
    qt_maximize_options rough = exact;
    rough.loose_tolerance = ROUGH_TOLERANCE;
    if (count && total_others(s, count) && qt_climb(s, &rough, s->start) &&
        correct_slope(s, *options)) {
        qt_pose_rows(s, family, s->n, count);
        if (qt_climb(s, &exact, s->fit.params))
            memcpy(s->start, s->fit.estimate, (size_t)s->width * sizeof(double));
    }
    qt_pose(s, family);
}
