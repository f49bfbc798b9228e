#include "in_place.h"

#include "cells.h"

static bool splits_no_predictor(const tile *t, int first, int width) {
    for (int k = 0; k < t->problem->n_predictors; k++) {
        const qt_predictor *p = &t->problem->predictors[k];
        int from = first_column_of(t, k), to = from + p->width;
        bool is_apart = to <= first || from >= first + width;
        if (!is_apart && (p->n_sets || from > first || to < first + width))
            return false;
    }
    return true;
}

void find_run(tile *t) {
    for (int d = 0; d < t->problem->n_designs; d++) {
        const qt_design *design = &t->problem->designs[d];
        for (int c = 0, width; c < design->width && !design->transform; c += width) {
            const qt_column *column = design->columns + c;
            width = adjacent_columns(column, design->width - c);
            bool is_aligned = ((uintptr_t)column->data | (uintptr_t)column->stride) % 8 == 0;
            if (column->type == QT_FLOAT64 && is_aligned && width >= MIN_RUN &&
                width > t->run.width && splits_no_predictor(t, t->first_column[d] + c, width))
                t->run.first = t->first_column[d] + c, t->run.width = width;
        }
    }
}

/* The run is taken a strip at a time: so many vectors that two for each fit in the registers. */
#define STRIP_VECTORS 6

/* No vector may read past the last column, so the last one may overlap the one before. */
typedef struct {
    int64_t first, last; /* the columns where its first and last vectors start */
    int overlap, n_vectors;
} strip;

INLINE strip strip_at(int first, int width) {
    int left = (width - first + LANES - 1) / LANES, n = left < STRIP_VECTORS ? left : STRIP_VECTORS;
    int end = first + n * LANES, overlap = end > width ? end - width : 0;
    return (strip){first, end - LANES - overlap, overlap, n};
}

/* Each strip s of a tile's run, with its number of vectors as the constant n. */
#define FOR_EACH_STRIP(s, n, t)                                                                    \
    for (strip s = strip_at(0, (t)->run.width); s.n_vectors > 0;                                   \
         s = strip_at((int)s.last + LANES, (t)->run.width))                                        \
        WITH_CONSTANT (n, s.n_vectors, 1, STRIP_VECTORS)

/* Where the strip's vector j starts in a row. */
#define VECTOR_IN(row, s, j, n)                                                                    \
    ((j) == (n) - 1 ? (row) + (s).last : (row) + (s).first + (j) * LANES)

/* The cache lines that four rows of a strip take up. */
INLINE int lines_of(int n_vectors) {
    return (n_vectors * LANES + 1) / 2;
}

INLINE void add_strip_products(tile *t, strip s, int n, const double *b, double *out) {
    vec factors[STRIP_VECTORS];
    UNROLL for (int j = 0; j < n; j++) factors[j] = load(VECTOR_IN(b, s, j, n));
    factors[n - 1] = only_if(lane_numbers() >= (double)s.overlap, factors[n - 1]);
    requests q = take_requests(&t->next, t->rows.count / 4, (lines_of(n) + 1) / 3);
    for (int r = 0, count = t->rows.count; r < count; r += 4) {
        request(&q, (lines_of(n) + 1) / 3);
        vec sums[4];
        UNROLL for (int i = 0; i < 4; i++) {
            const double *row = t->run.rows[r + i];
            sums[i] = factors[0] * load(VECTOR_IN(row, s, 0, n));
            UNROLL for (int j = 1; j < n; j++) {
                sums[i] += factors[j] * load(VECTOR_IN(row, s, j, n));
            }
        }
        add_lane_sums(out + r, sums);
    }
}

/* Wider rows are read from end to end, one from each quarter of the tile at a time. */
static void add_row_products(tile *t, const double *b, double *out) {
    const int quarter = t->rows.count / 4, width = t->run.width, last = width - LANES;
    const int whole = (width - 1) / (4 * LANES) * (4 * LANES);
    const vec last_factor =
        only_if(lane_numbers() >= (double)((LANES - width % LANES) % LANES), load(b + last));
    enum { PACE = LANES };
    requests q = take_requests(&t->next, quarter * whole / (4 * LANES), PACE);
    for (int r = 0; r < quarter; r++) {
        const double *rows[4];
        vec sums[4], others[4] = {{0}};
        UNROLL for (int i = 0; i < 4; i++) {
            rows[i] = t->run.rows[r + i * quarter];
            sums[i] = splat(0);
        }
        int64_t c = 0;
        for (; c < whole; c += 4 * LANES) {
            request(&q, PACE);
            UNROLL for (int j = 0; j < 4; j++) UNROLL for (int i = 0; i < 4; i++) {
                (j % 2 ? others : sums)[i] +=
                    load(b + c + j * LANES) * load(rows[i] + c + j * LANES);
            }
        }
        for (; c < last; c += LANES)
            UNROLL for (int i = 0; i < 4; i++) sums[i] += load(b + c) * load(rows[i] + c);
        UNROLL for (int i = 0; i < 4; i++) sums[i] +=
            others[i] + last_factor * load(rows[i] + last);
        double products[4] = {0};
        add_lane_sums(products, sums);
        UNROLL for (int i = 0; i < 4; i++) out[r + i * quarter] += products[i];
    }
}

void add_run_products(tile *t, const double *b, double *out) {
    const strip s = strip_at(0, t->run.width);
    if (t->run.width > STRIP_VECTORS * LANES)
        add_row_products(t, b, out);
    else
        WITH_CONSTANT (n, s.n_vectors, 1, STRIP_VECTORS)
            add_strip_products(t, s, n, b, out);
}

INLINE void add_strip_cross(tile *t, strip s, int n, const double *values, double *out) {
    vec sums[2][STRIP_VECTORS];
    UNROLL for (int j = 0; j < n; j++) sums[0][j] = sums[1][j] = splat(0);
    requests q = take_requests(&t->next, t->rows.count / 4, lines_of(n) / 2);
    for (int r = 0, count = t->rows.count; r < count; r += 4) {
        request(&q, lines_of(n) / 2);
        UNROLL for (int i = 0; i < 4; i++) UNROLL for (int j = 0; j < n; j++) {
            sums[i % 2][j] += values[r + i] * load(VECTOR_IN(t->run.rows[r + i], s, j, n));
        }
    }
    UNROLL for (int j = 0; j < n; j++) {
        double *at = VECTOR_IN(out, s, j, n);
        vmask is_own = lane_numbers() >= (double)(j == n - 1 ? s.overlap : 0);
        store(at, load(at) + only_if(is_own, sums[0][j] + sums[1][j]));
    }
}

void add_run_cross(tile *t, const double *values, double *out) {
    FOR_EACH_STRIP (s, n, t)
        add_strip_cross(t, s, n, values, out);
}

INLINE void track_strip(const tile *t, strip s, int n, double *maxima, double *negated_minima) {
    vec high[STRIP_VECTORS], low[STRIP_VECTORS];
    UNROLL for (int j = 0; j < n; j++) {
        high[j] = load(VECTOR_IN(maxima, s, j, n));
        low[j] = -load(VECTOR_IN(negated_minima, s, j, n));
    }
    for (int r = 0; r < t->rows.count; r += 4)
        UNROLL for (int i = 0; i < 4; i++) UNROLL for (int j = 0; j < n; j++) {
            vec x = load(VECTOR_IN(t->run.rows[r + i], s, j, n));
            high[j] = at_least(high[j], x), low[j] = at_most(low[j], x);
        }
    UNROLL for (int j = 0; j < n; j++) {
        store(VECTOR_IN(maxima, s, j, n), high[j]);
        store(VECTOR_IN(negated_minima, s, j, n), -low[j]);
    }
}

void track_run_ranges(const tile *t, double *maxima, double *negated_minima) {
    FOR_EACH_STRIP (s, n, t)
        track_strip(t, s, n, maxima, negated_minima);
}
