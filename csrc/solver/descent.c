/* A sparse least-squares problem with an absolute-value penalty, by coordinate descent.

   It needs no matrix of the columns' products. Every few passes, Anderson's extrapolation combines
   their results, which does for it about what conjugate gradients do for steepest descent. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "../math/linear.h"
#include "../quantal.h"

#define PASSES 5
#define MAX_CYCLES 200
#define FAST 0.5
/* A share of the diagonal, since the passes' steps are nearly parallel. */
#define RIDGE 1e-10

/* A step d, and then Z d and U'd, one after another. */
typedef struct {
    const qt_sparse_lasso *q;
    const double *slope, *penalty, *x;
    int64_t length;
} descent;

static inline double column_dot(const qt_sparse_lasso *q, int j, const double *fitted) {
    double sums[2] = {0};
    int64_t at = q->starts[j];
    for (; at + 2 <= q->starts[j + 1]; at += 2)
        for (int k = 0; k < 2; k++)
            sums[k] += q->values[at + k] * fitted[q->rows[at + k]];
    return sums[0] + sums[1] + (at < q->starts[j + 1] ? q->values[at] * fitted[q->rows[at]] : 0);
}

static void move(const qt_sparse_lasso *q, int j, double change, double *state) {
    double *restrict fitted = state + q->order, *along = fitted + q->n_rows;
    for (int64_t at = q->starts[j]; at < q->starts[j + 1]; at++)
        fitted[q->rows[at]] += change * q->values[at];
    for (int k = 0; k < q->rank; k++)
        along[k] += change * q->low_rank[(int64_t)j * q->rank + k];
}

/* Gives the least that it gained. */
static double pass(const descent *d, double *state, bool visits_zeros) {
    const qt_sparse_lasso *q = d->q;
    const double *fitted = state + q->order, *along = fitted + q->n_rows;
    double gain = 0;
    for (int j = 0; j < q->order; j++) {
        const double now = d->x[j] + state[j], curvature = q->diagonal[j] + q->added[j];
        if (now == 0 && !visits_zeros)
            continue;
        const double pull = d->slope[j] - q->added[j] * state[j] - column_dot(q, j, fitted) +
                            dot(q->low_rank + (int64_t)j * q->rank, along, q->rank);
        /* As a change, which keeps its digits when it is small beside the coefficient. */
        const double up = (pull - d->penalty[j]) / curvature,
                     down = (pull + d->penalty[j]) / curvature;
        const bool is_zero = !(now + up > 0 || now + down < 0);
        const double change = is_zero ? -now : now + up > 0 ? up : down;
        if (change != 0)
            move(q, j, change, state);
        state[j] = is_zero ? -d->x[j] : state[j] + change;
        gain += curvature * change * change / 2;
    }
    return gain;
}

static double objective(const descent *d, const double *state) {
    const qt_sparse_lasso *q = d->q;
    const double *fitted = state + q->order, *along = fitted + q->n_rows;
    double value = (dot(fitted, fitted, q->n_rows) - dot(along, along, q->rank)) / 2;
    for (int j = 0; j < q->order; j++) {
        const double x = d->x[j], step = state[j];
        const double growth = x * (x + step) > 0 ? copysign(1, x) * step : fabs(x + step) - fabs(x);
        value += (q->added[j] * step / 2 - d->slope[j]) * step + d->penalty[j] * growth;
    }
    return value;
}

/* The blend of the passes' results, with weights that sum to 1, whose blend of their steps is
   least. It takes the place of the first state. */
static bool extrapolate(const descent *d, double *states) {
    const qt_sparse_lasso *q = d->q;
    double products[PASSES * PASSES] = {0}, lower[PASSES * PASSES], weights[PASSES], total = 0;
    for (int j = 0; j < q->order; j++) {
        double steps[PASSES];
        for (int a = 0; a < PASSES; a++)
            steps[a] = states[(a + 1) * d->length + j] - states[a * d->length + j];
        for (int a = 0; a < PASSES; a++)
            for (int b = 0; b < PASSES; b++)
                products[a * PASSES + b] += q->diagonal[j] * steps[a] * steps[b];
    }
    for (int a = 0; a < PASSES; a++)
        products[a * PASSES + a] *= 1 + RIDGE, weights[a] = 1;
    if (!qt_cholesky(PASSES, products, lower))
        return false;
    qt_cholesky_solve(PASSES, lower, weights, weights);
    for (int a = 0; a < PASSES; a++)
        total += weights[a];
    const double *last = states + PASSES * d->length;
    for (int64_t i = 0; i < d->length; i++) {
        double change = 0;
        for (int a = 0; a < PASSES - 1; a++)
            change += weights[a] * (states[(a + 1) * d->length + i] - last[i]);
        states[i] = last[i] + change / total;
    }
    /* A coefficient that has reached 0 stays there, and none crosses it. */
    for (int j = 0; j < q->order; j++)
        if (d->penalty[j] > 0 && states[j] != -d->x[j] &&
            !((d->x[j] + states[j]) * (d->x[j] + last[j]) > 0))
            move(q, j, -d->x[j] - states[j], states), states[j] = -d->x[j];
    return true;
}

qt_status qt_descend(const qt_sparse_lasso *q, const double *slope, const double *penalty,
                     const double *x, double share, const qt_control *control, double *step) {
    const descent d = {q, slope, penalty, x, (int64_t)q->order + q->n_rows + q->rank};
    const size_t n_bytes = (size_t)d.length * sizeof(double);
    double *states = calloc(PASSES + 1, n_bytes + 1), *last = states + PASSES * d.length;
    if (!states)
        return QT_NO_MEMORY;
    for (int j = 0; j < q->order; j++)
        if ((states[j] = step[j]) != 0)
            move(q, j, step[j], states);
    double value = objective(&d, states);
    if (!(value < 0))
        memset(states, 0, n_bytes), value = 0;
    qt_status status = QT_OK;
    for (int cycle = 0; cycle < MAX_CYCLES && status == QT_OK; cycle++) {
        const double before = value;
        double previous = 0;
        int k = 0;
        for (bool is_near = false; k < PASSES && !is_near; k++) {
            double *state = memcpy(states + (k + 1) * d.length, states + k * d.length, n_bytes);
            const double gain = pass(&d, state, k == 0);
            /* Gains that fall so fast leave less than the last of them. */
            is_near = gain <= -share * (value -= gain) && gain <= FAST * previous;
            previous = gain;
        }
        if (k < PASSES) {
            memcpy(states, states + k * d.length, n_bytes);
            break;
        }
        const double blended = extrapolate(&d, states) ? objective(&d, states) : NAN;
        if (blended < (value = objective(&d, last)))
            value = blended;
        else
            memcpy(states, last, n_bytes);
        if (!(before - value > -share * value))
            break;
        if (control->interrupted && control->interrupted(control->context))
            status = QT_INTERRUPTED;
    }
    memcpy(step, states, (size_t)q->order * sizeof(double));
    free(states);
    return status;
}
