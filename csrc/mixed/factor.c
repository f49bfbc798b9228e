/* A left-looking sparse Cholesky factor L, and the inverse Z on its pattern. For column j, with
   rows P below the diagonal, Takahashi's equations are

       Z[P, j] = -Z[P, P] L[P, j] / L[j, j],    Z[j, j] = (1 / L[j, j] - L[P, j]'Z[P, j]) / L[j, j].

   One thread does all the sums of a row of the tail, so the bits are the same on any number. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "../threads.h"
#include "mixed.h"

#define MIN_PARALLEL_WORK 2e5

typedef void row_visitor(const qt_pattern *, int32_t row, const double *factor, double *target);

static void visit_tail(const qt_pattern *p, row_visitor *visit, const double *factor,
                       double *target, int n_threads) {
    n_threads = qt_claim_threads(p->work < MIN_PARALLEL_WORK ? 1 : n_threads);
    OMP(omp parallel for schedule(dynamic, 16) num_threads(n_threads) if (n_threads > 1))
    for (int32_t i = p->n_sparse; i < p->order; i++)
        visit(p, i, factor, target);
    qt_release_threads(n_threads);
}

/* Add a column of the tail to this, to find that entry of row i. */
static int64_t row_origin(const qt_pattern *p, int32_t i) {
    const int64_t first = p->n_sparse;
    return p->starts[first] + (i - first) * (p->order - first) - first;
}

/* A row visits columns that lie far apart, so it asks for each a few visits ahead. */
static inline void prefetch_column(const qt_pattern *p, int64_t k, const double *factor) {
    if ((k += 4) >= p->row_starts[p->order])
        return;
    const int32_t j = p->row_columns[k];
    for (int64_t q = p->tail_starts[j]; q < p->starts[j + 1]; q += 8)
        __builtin_prefetch(factor + q), __builtin_prefetch(p->rows + q);
}

static void update_row(const qt_pattern *p, int32_t i, const double *factor, double *values) {
    const int32_t *rows = p->rows;
    double *restrict row = values + row_origin(p, i);
    for (int64_t k = p->row_starts[i]; k < p->row_starts[i + 1]; k++) {
        const int64_t own = p->row_places[k];
        const double multiplier = factor[own];
        prefetch_column(p, k, factor);
        for (int64_t q = p->tail_starts[p->row_columns[k]]; q <= own; q++)
            row[rows[q]] -= multiplier * factor[q];
    }
}

qt_status qt_factorize_sparse(const qt_pattern *p, double *values, int n_threads) {
    uint32_t *place = malloc(((size_t)p->order + 1) * sizeof *place);
    if (!place)
        return QT_NO_MEMORY;
    int32_t j = 0;
    for (; j < p->n_sparse; j++) {
        const int64_t first = p->starts[j], end = p->starts[j + 1];
        for (int64_t q = first; q < end && p->row_starts[j] < p->row_starts[j + 1]; q++)
            place[p->rows[q]] = (uint32_t)q;
        for (int64_t k = p->row_starts[j]; k < p->row_starts[j + 1]; k++) {
            const double multiplier = values[p->row_places[k]];
            for (int64_t q = p->row_places[k]; q < p->starts[p->row_columns[k] + 1]; q++)
                values[place[p->rows[q]]] -= multiplier * values[q];
        }
        if (!(values[first] > 0 && isfinite(values[first])))
            break;
        const double reciprocal = 1 / (values[first] = sqrt(values[first]));
        for (int64_t q = first + 1; q < end; q++)
            values[q] *= reciprocal;
    }
    free(place);
    if (j < p->n_sparse)
        return QT_UNSUPPORTED;
    visit_tail(p, update_row, values, values, n_threads);
    return QT_OK;
}

static inline double gathered_dot(const int32_t *rows, const double *values, int64_t first,
                                  int64_t end, const double *x) {
    double sums[4] = {0};
    for (; first + 4 <= end; first += 4)
        for (int i = 0; i < 4; i++)
            sums[i] += values[first + i] * x[rows[first + i]];
    for (; first < end; first++)
        sums[0] += values[first] * x[rows[first]];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

void qt_solve_sparse(const qt_pattern *p, const double *values, bool transposed, double *x) {
    const int64_t *starts = p->starts;
    for (int32_t j = 0; j < p->n_sparse && !transposed; j++) {
        const double solved = x[j] /= values[starts[j]];
        for (int64_t q = starts[j] + 1; q < starts[j + 1]; q++)
            x[p->rows[q]] -= solved * values[q];
    }
    for (int32_t j = p->n_sparse - 1; j >= 0 && transposed; j--)
        x[j] = (x[j] - gathered_dot(p->rows, values, starts[j] + 1, starts[j + 1], x)) /
               values[starts[j]];
}

/* The tail's part of Z[i, P] L[P, j], for each sparse column j that has row i. */
static void multiply_row(const qt_pattern *p, int32_t i, const double *factor, double *inverse) {
    const double *row = inverse + row_origin(p, i);
    for (int64_t k = p->row_starts[i]; k < p->row_starts[i + 1]; k++) {
        const int32_t j = p->row_columns[k];
        prefetch_column(p, k, factor);
        inverse[p->row_places[k]] =
            gathered_dot(p->rows, factor, p->tail_starts[j], p->starts[j + 1], row);
    }
}

qt_status qt_invert_sparse(const qt_pattern *p, const double *factor, double *inverse,
                           int n_threads) {
    double *column = malloc(((size_t)p->order + 1) * sizeof *column);
    if (!column)
        return QT_NO_MEMORY;
    memset(inverse, 0, (size_t)p->starts[p->n_sparse] * sizeof *inverse);
    visit_tail(p, multiply_row, factor, inverse, n_threads);
    /* A column holds Z[P, P] L[P, j] until it is finished, and then adds to those before it. */
    for (int32_t j = p->n_sparse - 1; j >= 0; j--) {
        const int64_t first = p->starts[j];
        const double reciprocal = 1 / factor[first];
        double rest = reciprocal;
        for (int64_t q = first + 1; q < p->starts[j + 1]; q++)
            rest -= factor[q] * (column[p->rows[q]] = inverse[q] *= -reciprocal);
        inverse[first] = rest * reciprocal;
        for (int64_t k = p->row_starts[j]; k < p->row_starts[j + 1]; k++) {
            const int64_t own = p->row_places[k];
            double sum = inverse[first] * factor[own];
            for (int64_t q = own + 1; q < p->starts[p->row_columns[k] + 1]; q++) {
                inverse[q] += column[p->rows[q]] * factor[own];
                sum += column[p->rows[q]] * factor[q];
            }
            inverse[own] += sum;
        }
    }
    free(column);
    return QT_OK;
}
