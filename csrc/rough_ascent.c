/* A rough ascent: Newton steps with a line search, until the decrement is good enough. It is what
   `maximize` in ascent.py does until then, for the many short climbs that a small fit makes among
   its starts and along its dispersion. */
#include "rough_ascent.h"

#include <fenv.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "movement.h"

/* Rotate rows p and q of an n x n matrix, whose rows and columns have these strides. */
static void rotate(double *a, int n, int across, int along, int p, int q, double c, double s) {
    for (int k = 0; k < n; k++) {
        double *x = a + p * across + k * along, *y = a + q * across + k * along, old = *x;
        *x = c * old - s * *y, *y = s * old + c * *y;
    }
}

/* Jacobi's method: `a` becomes diagonal, and the rows of `vectors` its eigenvectors. */
static void diagonalize(int n, double *a, double *vectors) {
    for (int i = 0; i < n * n; i++)
        vectors[i] = i % (n + 1) == 0;
    bool is_done = false;
    for (int round = 0; round < 30 && !is_done; round++) {
        is_done = true;
        for (int p = 0; p < n; p++)
            for (int q = p + 1; q < n; q++) {
                double off = a[p * n + q], gap = (a[q * n + q] - a[p * n + p]) / 2;
                if (!(off * off > 1e-12 * fabs(a[p * n + p] * a[q * n + q]) + 1e-32))
                    continue;
                double tangent = off / (gap + copysign(sqrt(gap * gap + off * off), gap));
                double c = 1 / sqrt(1 + tangent * tangent), s = tangent * c;
                rotate(a, n, n, 1, p, q, c, s), rotate(a, n, 1, n, p, q, c, s);
                rotate(vectors, n, n, 1, p, q, c, s);
                is_done = false;
            }
    }
}

/* Newton's step in the first n parameters; with the eigenvalues made positive, if need be. */
static void find_step(int n, int stride, const double *matrix, const double *score, double *step,
                      double *spare) {
    double *a = spare, *factor = a + n * n, *scale = factor + n * n, largest = 1;
    for (int i = 0; i < n; i++)
        memcpy(a + i * n, matrix + i * stride, (size_t)n * sizeof *a);
    memset(step, 0, (size_t)stride * sizeof *step);
    if (qt_cholesky(n, a, factor)) {
        qt_cholesky_solve(n, factor, score, step);
        return;
    }
    for (int i = 0; i < n; i++)
        scale[i] = fabs(a[i * n + i]) > 1e-290 ? 1 / sqrt(fabs(a[i * n + i])) : 1;
    for (int i = 0; i < n * n; i++)
        a[i] *= scale[i / n] * scale[i % n];
    diagonalize(n, a, factor);
    for (int i = 0; i < n; i++)
        largest = fmax(largest, fabs(a[i * n + i]));
    for (const double *v = factor, *value = a; v < factor + n * n; v += n, value += n + 1) {
        double along = 0;
        for (int j = 0; j < n; j++)
            along += v[j] * scale[j] * score[j];
        for (int j = 0; j < n; j++)
            step[j] += along / fmax(fabs(*value), 1e-14 * largest) * v[j] * scale[j];
    }
}

static double dot(int n, const double *a, const double *b) {
    double sum = 0;
    for (int i = 0; i < n; i++)
        sum += a[i] * b[i];
    return sum;
}

static bool is_finite(int n, const double *totals) {
    double sum = totals[0];
    for (int i = 0; i < n; i++)
        sum += totals[1 + i] + totals[1 + n + i * (n + 1)];
    return isfinite(sum);
}

typedef struct {
    const qt_problem *problem;
    const qt_control *control;
    qt_rough_ascent *ascent;
    double *trial, *trial_totals;
    qt_status status;
} search;

/* Shorten the step until the likelihood rises enough, and move there. Gives its length, or 0. */
static double line_search(search *s, double length, double slope, double moved) {
    qt_rough_ascent *a = s->ascent;
    const int n = s->problem->n_params;
    for (int attempt = 0; attempt < 40 && s->status == QT_OK; attempt++) {
        for (int j = 0; j < n; j++)
            s->trial[j] = a->params[j] + length * a->step[j];
        s->status = qt_sweep(s->problem, s->trial, &(qt_sweep_options){.matrix = QT_OBSERVED},
                             s->control, s->trial_totals);
        double shrink = 0.25;
        if (s->status == QT_OK && is_finite(n, s->trial_totals)) {
            double gain = s->trial_totals[0] - a->totals[0];
            bool is_hidden = length * moved < 1e-3 || gain >= -1e-12 * fabs(a->totals[0]);
            if (gain >= 1e-4 * length * slope ||
                (is_hidden && dot(n, s->trial_totals + 1, a->step) >= -0.9 * slope)) {
                memcpy(a->params, s->trial, (size_t)n * sizeof(double));
                memcpy(a->totals, s->trial_totals, (size_t)(1 + n + n * n) * sizeof(double));
                return length;
            }
            shrink =
                length * slope > gain ? 0.5 * length * slope / (length * slope - gain) : shrink;
        }
        length *= fmin(fmax(shrink, 0.1), 0.5);
    }
    return 0;
}

static void climb(search *s, double *spare) {
    qt_rough_ascent *a = s->ascent;
    const int n = s->problem->n_params;
    const double *score = a->totals + 1, *matrix = score + n, *ranges = matrix + n * n;
    const qt_sweep_options first = {.matrix = QT_OBSERVED, .ranges = true};
    s->status = qt_sweep(s->problem, a->params, &first, s->control, a->totals);
    a->end = QT_NOT_FINITE;
    if (s->status != QT_OK || !is_finite(n, a->totals))
        return;
    for (int n_steps = 0;; n_steps++) {
        find_step(a->n_free, n, matrix, score, a->step, spare);
        double slope = dot(n, score, a->step), moved = qt_movement(s->problem, ranges, a->step);
        a->end = slope < a->good_gain ? QT_GOOD_ENOUGH : QT_OUT_OF_STEPS;
        if (a->end == QT_GOOD_ENOUGH || n_steps >= a->max_steps)
            return;
        double allowed = moved > a->radius ? a->radius / moved : 1;
        double length = line_search(s, allowed, slope, moved);
        if (!length) {
            a->end = QT_STALLED;
            return;
        }
        a->radius *= length == allowed && length < 1 ? a->growth : 1;
    }
}

qt_status qt_ascend_roughly(const qt_problem *problem, const qt_control *control,
                            qt_rough_ascent *ascent) {
    const size_t n = (size_t)problem->n_params;
    double *memory = malloc((1 + 3 * n + 3 * n * n) * sizeof *memory);
    if (!memory)
        return QT_NO_MEMORY;
    search s = {problem, control, ascent, memory, memory + n, QT_OK};
    fenv_t environment;
    feholdexcept(&environment);
    climb(&s, s.trial_totals + 1 + n + n * n);
    fesetenv(&environment);
    free(memory);
    return s.status;
}
