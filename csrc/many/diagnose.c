#include "diagnose.h"

#include <math.h>
#include <string.h>

#include "../math/linear.h"

/* With less than the first share of its squares left by earlier columns, a column may be aliased.
   It is if no row differs from their combination by the second share of the terms. */
#define SMALL_PIVOT 1e-9
#define EXACT 1e-12
/* A term below this share of the largest in a combination is there by rounding. */
#define NO_SHARE 1e-8
/* A diverging step moves the rows that it separates by about 1, and the others by next to nothing.
 */
#define MOVED 1e-3

static double size_of_column(const sample *s, int j) {
    return fmax(fabs(s->highs[j]), fabs(s->lows[j]));
}

static double size_of_terms(const sample *s, const double *b) {
    double size = 0;
    for (int j = 0; j < s->width; j++)
        size += fabs(b[j]) * size_of_column(s, j);
    return size;
}

/* In place, for the factor's first `count` rows: L z = b, and L' b = z. */
static void forward(const sample *s, int count, double *b) {
    for (int a = 0; a < count; a++)
        b[a] = (b[a] - dot(s->lower + a * s->width, b, a)) / s->lower[a * s->width + a];
}

static void backward(const sample *s, int count, double *b) {
    for (int a = count - 1; a >= 0; a--) {
        b[a] /= s->lower[a * s->width + a];
        for (int c = 0; c < a; c++)
            b[c] -= s->lower[a * s->width + c] * b[a];
    }
}

/* Given how the kept columns make column j: record that null vector, if the rows bear it out. */
static bool is_aliased(sample *s, int j, const double *combination) {
    double *null = memset(s->null_space + j * s->width, 0, (size_t)s->width * sizeof(double));
    null[j] = 1;
    for (int c = 0; c < s->n_kept; c++)
        null[s->kept[c]] = -combination[c];
    const double size = size_of_terms(s, null), *gaps = qt_combine(s, null, s->n);
    for (int64_t i = 0; i < s->n; i++)
        if (!(fabs(gaps[i]) <= EXACT * size))
            return false;

    double shift = 0, shifts = 0;
    for (int k = 0; k < s->width; k++) {
        const bool has_share = k == j || fabs(null[k]) * size_of_column(s, k) > NO_SHARE * size;
        s->is_undecided[k] |= has_share && (k || s->highs[0] != s->lows[0] || !j);
        shift += has_share * null[k] * s->centres[k];
        shifts += has_share * fabs(null[k] * s->centres[k]);
    }
    /* An intercept's share is that for the columns as they were given. */
    if (s->highs[0] == s->lows[0])
        s->is_undecided[0] |= fabs(null[0] * s->highs[0] - shift) > NO_SHARE * (size + shifts);
    return true;
}

bool qt_find_rank(sample *s, double target) {
    const int width = s->width;
    for (int j = 0; j < width; j++)
        s->kept[j] = j, s->start[j] = 0, s->is_undecided[j] = !s->n;
    s->n_kept = s->n ? width : 0;
    if (!s->n)
        return true;
    qt_pose(s, (qt_family){.name = "gaussian"});
    if (s->kind != CONTINUOUS)
        s->problem.y = (qt_column){(const char *)&target, 0, QT_FLOAT64};
    if (!qt_sweep_sample(s, s->start, QT_OBSERVED))
        return false;
    const double *score = s->totals + 1, *gram = score + width;
    s->n_kept = 0;
    for (int j = 0; j < width; j++) {
        const double square = gram[j * width + j];
        double *line = s->lower + s->n_kept * width;
        for (int c = 0; c < s->n_kept; c++)
            line[c] = gram[j * width + s->kept[c]];
        forward(s, s->n_kept, line);
        const double pivot = square - dot(line, line, s->n_kept);
        if (pivot > SMALL_PIVOT * square) {
            line[s->n_kept] = sqrt(pivot), s->start[s->n_kept] = score[j];
            s->kept[s->n_kept++] = j;
            continue;
        }
        backward(s, s->n_kept, line);
        if (!isfinite(square) || !is_aliased(s, j, line))
            return false;
    }
    forward(s, s->n_kept, s->start);
    backward(s, s->n_kept, s->start);
    return true;
}

/* The way in which a row's predictor may move for ever and gain by it: 1, -1, or 0 for none. */
static inline double free_side(const sample *s, int64_t i) {
    const double y = vector_of(s, Y)[i];
    const double most = s->kind != BINARY       ? INFINITY
                        : s->has_vector[TRIALS] ? vector_of(s, TRIALS)[i]
                                                : 1;
    return (y == most) - (y == 0);
}

bool qt_separates_alone(const sample *s, int column) {
    const double *x = column_of(s, column);
    double way = 0;
    for (int64_t i = 0; i < s->n; i++)
        if (x[i] != 0) {
            const double own = copysign(1, x[i]) * free_side(s, i);
            if (own == 0 || own == -way)
                return false;
            way = own;
        }
    return way != 0;
}

/* Whether the direction gains in every row from the first on, by more than rounding could. */
static bool gains_from(const sample *s, int64_t first, int64_t end) {
    const double *moves = qt_combine(s, s->direction, end);
    const double least = NO_SHARE * size_of_terms(s, s->direction);
    for (int64_t i = first; i < end; i++)
        if (!(moves[i] * free_side(s, i) > least))
            return false;
    return true;
}

static void set_direction(sample *s, const double *of_kept) {
    memset(s->direction, 0, (size_t)s->width * sizeof(double));
    for (int c = 0; c < s->n_kept; c++)
        s->direction[s->kept[c]] = of_kept[c];
}

/* The nearest direction that moves none of the rows in use at all. */
static void project_direction(sample *s) {
    double *exact = memset(s->held_start, 0, (size_t)s->width * sizeof(double));
    for (int j = 0, c = 0; j < s->width; j++)
        if (c < s->n_kept && s->kept[c] == j)
            c++;
        else
            for (int k = 0; k < s->width; k++)
                exact[k] += s->direction[j] * s->null_space[j * s->width + k];
    memcpy(s->direction, exact, (size_t)s->width * sizeof(double));
}

bool qt_drop_separated(sample *s, double target) {
    const int64_t n = s->n;
    const int width = s->n_kept;
    set_direction(s, s->fit.params);
    if (gains_from(s, 0, n)) {
        s->n = 0;
        return qt_find_rank(s, target);
    }
    if (!qt_cholesky(width, s->fit.totals + 1 + width, s->lower))
        return false;
    qt_cholesky_solve(width, s->lower, s->fit.totals + 1, s->held_start);
    set_direction(s, s->held_start);
    const double *moves = qt_combine(s, s->direction, n);
    int64_t n_moved = 0;
    for (int64_t i = 0; i < n; i++) {
        if (fabs(moves[i]) > MOVED && !(moves[i] * free_side(s, i) > 0))
            return false;
        n_moved += fabs(moves[i]) > MOVED;
    }
    if (!n_moved)
        return false;
    for (int64_t i = 0, last = n - 1; i < n - n_moved; i++)
        if (fabs(moves[i]) > MOVED) {
            while (fabs(moves[last]) > MOVED)
                last--;
            qt_swap_rows(s, i, last);
        }
    s->n = n - n_moved;
    if (qt_find_rank(s, target)) {
        if (s->n)
            project_direction(s);
        if (gains_from(s, s->n, n))
            return true;
    }
    s->n = n;
    qt_find_rank(s, target);
    return false;
}
