#include "in_place.h"

#include "cells.h"

/* With fewer columns, summing each row's lanes would cost more than the transposition. */
#define MIN_RUN 12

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

void choose_run(tile *t) {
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

/* Each of the two products asks for half of the next tile, unless a Gram matrix will. */
typedef struct {
    const char *const *line, *const *last;
} requests;

INLINE requests open_requests(const tile *t) {
    const char *const *line = t->upcoming + t->n_prefetched;
    return (requests){line, t->has_gram && t->n_columns > 48 ? line : t->upcoming + t->n_upcoming};
}

INLINE void request(requests *q) {
    if (q->line < q->last)
        UNROLL for (int i = 0; i < (LANES + 3) / 4; i++) prefetch(*q->line++);
}

/* A row's last vector ends with the row, and so may overlap the one before. */
void add_run_products(tile *t, const double *b, double *out) {
    const int width = t->run.width, last = width - LANES, overlap = (LANES - width % LANES) % LANES;
    vec tail = load(b + last);
    for (int i = 0; i < overlap; i++)
        tail[i] = 0;
    requests q = open_requests(t);
    for (int r = 0; r < t->rows.count; r += 4) {
        const double *const *rows = t->run.rows + r;
        vec sums[4];
        UNROLL for (int i = 0; i < 4; i++) sums[i] = tail * load(rows[i] + last);
        request(&q);
        for (int c = 0; c < last; c += LANES) {
            UNROLL for (int i = 0; i < 4; i++) sums[i] += load(b + c) * load(rows[i] + c);
            request(&q);
        }
        add_lane_sums(out + r, sums);
    }
    t->n_prefetched = (int)(q.line - t->upcoming);
}

INLINE vec combine_rows(const double *const rows[4], const vec factors[4], int c) {
    return (factors[0] * load(rows[0] + c) + factors[1] * load(rows[1] + c)) +
           (factors[2] * load(rows[2] + c) + factors[3] * load(rows[3] + c));
}

void add_run_cross(tile *t, const double *values, double *out) {
    const int width = t->run.width, last = width - LANES, overlap = (LANES - width % LANES) % LANES;
    /* The tile is summed apart, since adding each few rows to the total would lose digits. */
    double *sums = t->run.sums;
    memset(sums, 0, (size_t)width * sizeof *sums);
    vec tail = {0};
    requests q = open_requests(t);
    for (int r = 0; r < t->rows.count; r += 4) {
        const double *rows[4];
        vec factors[4];
        UNROLL for (int i = 0; i < 4; i++) rows[i] = t->run.rows[r + i],
                                           factors[i] = splat(values[r + i]);
        for (int c = 0; c < last; c += LANES) {
            store(sums + c, load(sums + c) + combine_rows(rows, factors, c));
            request(&q);
        }
        tail += combine_rows(rows, factors, last);
        request(&q);
    }
    t->n_prefetched = (int)(q.line - t->upcoming);
    for (int i = overlap; i < LANES; i++)
        sums[last + i] = tail[i];
    for (int c = 0; c < width; c++)
        out[c] += sums[c];
}
