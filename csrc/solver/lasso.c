/* A quadratic with an absolute-value penalty, minimised exactly by an active-set method.

   The coefficients that are not zero keep their signs, so the penalty is linear in them, and one
   solve gives their best values. The way there stops where the first reaches zero, and it leaves
   the set. At the end of the way, each whose slope exceeds its penalty joins. The set's Cholesky
   factor R is updated at each change. Unlike coordinate descent, this is not slowed by correlated
   or uncentred columns. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "math/linear.h"
#include "quantal.h"

/* A slope must exceed its penalty by more than rounding does. */
#define MARGIN (1 + 1e-10)
#define AT_ONCE 4
/* Each round lowers the objective, so only rounding could make it cycle for so many. */
#define MAX_ROUNDS 100

static double *row_of(const qt_lasso *q, int i) {
    return q->upper + (int64_t)i * q->order;
}

/* Each of some vectors v becomes the solution of R' x = v. They share one reading of R. */
static void solve_forward(const qt_lasso *q, double *vectors, int count) {
    const int size = q->size;
    for (int i = 0; i < size; i++)
        for (int k = 0; k < count; k++) {
            const double *restrict row = row_of(q, i);
            double *restrict v = vectors + (int64_t)k * q->order;
            const double value = v[i] /= row[i];
            for (int j = i + 1; j < size; j++)
                v[j] -= value * row[j];
        }
}

static void solve_backward(const qt_lasso *q, double *v) {
    for (int i = q->size - 1; i >= 0; i--)
        v[i] = (v[i] - dot(row_of(q, i) + i + 1, v + i + 1, q->size - i - 1)) / row_of(q, i)[i];
}

static bool join_some(qt_lasso *q, const int32_t *newcomers, int count, double *columns) {
    const int64_t n = q->order, first = q->size;
    for (int k = 0; k < count; k++)
        for (int i = 0; i < first; i++)
            columns[k * n + i] = q->matrix[newcomers[k] * n + q->members[i]];
    solve_forward(q, columns, count);
    for (int k = 0; k < count; k++) {
        const double *line = q->matrix + newcomers[k] * n;
        double *own = columns + k * n;
        for (int i = 0; i < k; i++) {
            const double *other = columns + i * n;
            own[first + i] =
                (line[newcomers[i]] - dot(own, other, (int)first + i)) / other[first + i];
        }
        double pivot = line[newcomers[k]] - dot(own, own, q->size);
        if (!(pivot > 0 && isfinite(pivot)))
            return false;
        own[q->size++] = sqrt(pivot);
    }
    for (int i = 0; i < q->size; i++)
        for (int k = i < first ? 0 : i - (int)first; k < count; k++)
            row_of(q, i)[first + k] = columns[k * n + i];
    return true;
}

/* Those that wait after the members, up to `end`, become members; false if that leaves their block
   of the matrix not positive definite. */
static bool join(qt_lasso *q, int end, double *spare) {
    bool is_definite = true;
    while (q->size < end && is_definite) {
        int count = end - q->size < AT_ONCE ? end - q->size : AT_ONCE;
        is_definite = join_some(q, q->members + q->size, count, spare);
    }
    return is_definite;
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
        double *a = row_of(q, i), *b = row_of(q, i + 1);
        const double length = hypot(a[i], b[i]), cosine = a[i] / length, sine = b[i] / length;
        rotate(a + i, b + i, size - i, cosine, sine);
    }
}

typedef struct {
    const double *penalty;
    double *x;
    double *signs; /* 0 outside the set */
    double *pull;  /* within the set: the slope downhill, penalty included */
    double *step;  /* in the order of the members; it has room for AT_ONCE vectors */
} iterate;

/* The share of a member's step that takes it to zero; over 1 if it does not get there. */
static double reach(const qt_lasso *q, const iterate *d, int place) {
    int j = q->members[place];
    return d->penalty[j] > 0 && d->signs[j] * d->step[place] < 0 ? -d->x[j] / d->step[place] : 2;
}

/* Move towards the members' best values; false if some reached zero first. */
static bool advance(qt_lasso *q, iterate *d) {
    for (int i = 0; i < q->size; i++)
        d->step[i] = d->pull[q->members[i]];
    solve_forward(q, d->step, 1);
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

static bool enlist(qt_lasso *q, iterate *d, const double *slope) {
    memset(d->signs, 0, (size_t)q->order * sizeof(double));
    for (int i = q->size - 1; i >= 0; i--) {
        int j = q->members[i];
        if (d->x[j] == 0 && d->penalty[j] > 0)
            leave(q, i);
        else
            d->signs[j] = 1;
    }
    int end = q->size;
    for (int j = 0; j < q->order; j++)
        if (d->x[j] != 0 || d->penalty[j] == 0) {
            if (!d->signs[j])
                q->members[end++] = j;
            d->signs[j] = copysign(1, d->x[j]);
            d->pull[j] = slope[j] - d->signs[j] * d->penalty[j];
        }
    return join(q, end, d->step);
}

qt_status qt_solve_lasso(qt_lasso *q, const double *slope, const double *penalty, double *x) {
    const size_t n = (size_t)q->order;
    double *memory = malloc(((4 + AT_ONCE) * n + 1) * sizeof *memory);
    if (!memory)
        return QT_NO_MEMORY;
    iterate d = {penalty, x, memory, memory + n, memory + 4 * n};
    double *start = memcpy(memory + 2 * n, x, n * sizeof *x), *moved = memory + 3 * n;
    bool is_definite = enlist(q, &d, slope);
    for (int round = 0, size = -1; is_definite && round < MAX_ROUNDS && size != q->size; round++) {
        while (!advance(q, &d)) {
        }
        for (size_t j = 0; j < n; j++)
            moved[j] = x[j] - start[j];
        int end = size = q->size;
        for (int j = 0; j < q->order; j++) {
            double left = d.signs[j] ? 0 : slope[j] - dot(q->matrix + j * n, moved, q->order);
            if (fabs(left) > MARGIN * penalty[j]) {
                q->members[end++] = j;
                d.signs[j] = copysign(1, left);
                d.pull[j] = left - d.signs[j] * penalty[j];
            }
        }
        is_definite = join(q, end, d.step);
    }
    free(memory);
    return is_definite ? QT_OK : QT_UNSUPPORTED;
}
