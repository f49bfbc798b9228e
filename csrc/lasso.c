/* A quadratic with an absolute-value penalty, minimised exactly by an active-set method.

   The coefficients that are not zero keep their signs, so the penalty is linear in them, and one
   solve gives their best values. The way there stops where the first reaches zero, and it leaves
   the set. At the end of the way, each whose slope exceeds its penalty joins. The set's Cholesky
   factor R is updated at each change. Unlike coordinate descent, this is not slowed by correlated
   or uncentred columns. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "quantal.h"

/* A slope must exceed its penalty by more than rounding does. */
#define MARGIN (1 + 1e-10)
/* The least share of its diagonal entry that a pivot is given. */
#define MIN_PIVOT 1e-13

static double dot(const double *a, const double *b, int count) {
    double sums[4] = {0};
    int i = 0;
    for (; i + 4 <= count; i += 4)
        for (int j = 0; j < 4; j++)
            sums[j] += a[i + j] * b[i + j];
    for (; i < count; i++)
        sums[0] += a[i] * b[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

static double *row_of(const qt_lasso *q, int i) {
    return q->upper + (int64_t)i * q->order;
}

/* v becomes the solution of R' x = v. */
static void solve_forward(const qt_lasso *q, double *restrict v) {
    const int size = q->size;
    for (int i = 0; i < size; i++) {
        const double *restrict row = row_of(q, i);
        const double value = v[i] /= row[i];
        for (int j = i + 1; j < size; j++)
            v[j] -= value * row[j];
    }
}

static void solve_backward(const qt_lasso *q, double *v) {
    for (int i = q->size - 1; i >= 0; i--)
        v[i] = (v[i] - dot(row_of(q, i) + i + 1, v + i + 1, q->size - i - 1)) / row_of(q, i)[i];
}

/* Where the matrix is not positive definite, its diagonal is raised until it is. */
static void join(qt_lasso *q, int newcomer, double *spare) {
    double *line = q->matrix + (int64_t)newcomer * q->order;
    for (int i = 0; i < q->size; i++)
        spare[i] = line[q->members[i]];
    solve_forward(q, spare);
    double pivot = line[newcomer] - dot(spare, spare, q->size);
    double raised = fmax(fabs(pivot), MIN_PIVOT * fabs(line[newcomer]));
    line[newcomer] += raised - pivot;
    spare[q->size] = sqrt(raised);
    for (int i = 0; i <= q->size; i++)
        row_of(q, i)[q->size] = spare[i];
    q->members[q->size++] = newcomer;
}

/* Without its column, R has one diagonal too many, which rotations of pairs of rows remove. */
static void leave(qt_lasso *q, int place) {
    const int size = --q->size;
    memmove(q->members + place, q->members + place + 1, (size_t)(size - place) * sizeof(int32_t));
    for (int i = 0; i <= size; i++) {
        int from = i > place ? i - 1 : place;
        memmove(row_of(q, i) + from, row_of(q, i) + from + 1,
                (size_t)(size - from) * sizeof(double));
    }
    for (int i = place; i < size; i++) {
        double *restrict a = row_of(q, i), *restrict b = row_of(q, i + 1);
        const double length = hypot(a[i], b[i]), cosine = a[i] / length, sine = b[i] / length;
        for (int j = i; j < size; j++) {
            double top = cosine * a[j] + sine * b[j];
            b[j] = cosine * b[j] - sine * a[j], a[j] = top;
        }
    }
}

typedef struct {
    const double *penalty;
    double *x;
    double *signs; /* 0 outside the set */
    double *pull;  /* within the set: the slope downhill, penalty included */
    double *step;  /* in the order of the members */
} descent;

/* The share of a member's step that takes it to zero; over 1 if it does not get there. */
static double reach(const qt_lasso *q, const descent *d, int place) {
    int j = q->members[place];
    return d->penalty[j] > 0 && d->signs[j] * d->step[place] < 0 ? -d->x[j] / d->step[place] : 2;
}

/* Move towards the members' best values; false if some reached zero first. */
static bool advance(qt_lasso *q, descent *d) {
    for (int i = 0; i < q->size; i++)
        d->step[i] = d->pull[q->members[i]];
    solve_forward(q, d->step);
    solve_backward(q, d->step);
    double share = 1;
    for (int i = 0; i < q->size; i++)
        share = fmin(share, reach(q, d, i));
    const int size = q->size;
    for (int i = size - 1; i >= 0; i--) {
        int j = q->members[i];
        if (reach(q, d, i) <= share) {
            d->x[j] = d->signs[j] = 0;
            leave(q, i);
        } else {
            d->x[j] += share * d->step[i], d->pull[j] *= 1 - share;
        }
    }
    return q->size == size;
}

static void enlist(qt_lasso *q, descent *d, const double *slope) {
    memset(d->signs, 0, (size_t)q->order * sizeof(double));
    for (int i = q->size - 1; i >= 0; i--) {
        int j = q->members[i];
        if (d->x[j] == 0 && d->penalty[j] > 0)
            leave(q, i);
        else
            d->signs[j] = 1;
    }
    for (int j = 0; j < q->order; j++)
        if (d->x[j] != 0 || d->penalty[j] == 0) {
            if (!d->signs[j])
                join(q, j, d->step);
            d->signs[j] = copysign(1, d->x[j]);
            d->pull[j] = slope[j] - d->signs[j] * d->penalty[j];
        }
}

qt_status qt_solve_lasso(qt_lasso *q, const double *slope, const double *penalty, double *x) {
    const size_t n = (size_t)q->order;
    double *memory = malloc((5 * n + 1) * sizeof *memory);
    if (!memory)
        return QT_NO_MEMORY;
    descent d = {penalty, x, memory, memory + n, memory + 2 * n};
    double *start = memcpy(memory + 3 * n, x, n * sizeof *x), *moved = memory + 4 * n;
    enlist(q, &d, slope);
    /* Each round lowers the objective, so only rounding could make it cycle. */
    for (int round = 0, size = -1; round < 100 && size != q->size; round++) {
        while (!advance(q, &d)) {
        }
        for (size_t j = 0; j < n; j++)
            moved[j] = x[j] - start[j];
        size = q->size;
        for (int j = 0; j < q->order; j++) {
            double left = d.signs[j] ? 0 : slope[j] - dot(q->matrix + j * n, moved, q->order);
            if (fabs(left) > MARGIN * penalty[j]) {
                join(q, j, d.step);
                d.signs[j] = copysign(1, left);
                d.pull[j] = left - d.signs[j] * penalty[j];
            }
        }
    }
    free(memory);
    return QT_OK;
}
