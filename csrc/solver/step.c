#include "step.h"

#include <math.h>
#include <string.h>

#include "../math/eigen.h"

/* Eigenvalues are raised to this share of the largest, below which they are rounding error. */
#define EIGENVALUE_FLOOR 1e-14
/* The reciprocal of a smaller diagonal entry might overflow. */
#define LEAST_DIAGONAL 1e-290

/* Solve with the sizes of the scaled matrix's eigenvalues, so that the step is uphill. */
static void solve_modified(int n, double *matrix, const double *score, double *step,
                           double *vectors, double *scale) {
    double largest = 1;
    for (int i = 0; i < n; i++)
        scale[i] = fabs(matrix[i * n + i]) > LEAST_DIAGONAL ? 1 / sqrt(fabs(matrix[i * n + i])) : 1;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++)
            matrix[i * n + j] *= scale[i] * scale[j];
    qt_diagonalize(n, matrix, vectors, step);
    memset(step, 0, (size_t)n * sizeof *step);
    for (int i = 0; i < n; i++)
        largest = fmax(largest, fabs(matrix[i * n + i]));
    for (int i = 0; i < n; i++) {
        const double *vector = vectors + i * n;
        double along = 0;
        for (int j = 0; j < n; j++)
            along += vector[j] * scale[j] * score[j];
        along /= fmax(fabs(matrix[i * n + i]), EIGENVALUE_FLOOR * largest);
        for (int j = 0; j < n; j++)
            step[j] += along * vector[j] * scale[j];
    }
}

/* Copy the entries that are not held, and count them. */
static int gather(int n, const bool *is_held, const double *values, double *out) {
    int count = 0;
    for (int j = 0; j < n; j++)
        if (!is_held || !is_held[j])
            out[count++] = values[j];
    return count;
}

bool qt_newton_step(int n, const bool *is_held, const double *information, const double *score,
                    bool may_modify, double *step, double *spare) {
    double *free_score = spare, *free_step = spare + n, *scale = spare + 2 * n;
    const int n_free = gather(n, is_held, score, free_score);
    double *block = spare + 3 * n, *factor = block + n_free * n_free, *line = block;
    for (int i = 0; i < n; i++)
        if (!is_held || !is_held[i])
            line += gather(n, is_held, information + i * n, line);

    const bool is_concave = qt_cholesky(n_free, block, factor);
    if (is_concave)
        qt_cholesky_solve(n_free, factor, free_score, free_step);
    else if (may_modify)
        solve_modified(n_free, block, free_score, free_step, factor, scale);
    else
        memset(free_step, 0, (size_t)n_free * sizeof *free_step);
    for (int j = 0; j < n; j++)
        step[j] = is_held && is_held[j] ? 0 : *free_step++;
    return is_concave;
}

static double sparse_change(const qt_problem *problem, const qt_predictor *p, const double *sizes,
                            const double *step) {
    const qt_design *design = problem->designs;
    for (; design < problem->designs + p->design; design++)
        sizes += design->sparse_width;
    double total = 0, largest = 0, most_per_row = 0;
    for (int c = 0; c < design->sparse_width; c++) {
        const double term = sizes[c] * fabs(step[c]);
        total += term, largest = term > largest ? term : largest;
    }
    for (int b = 0; b < design->n_sparse_blocks; b++)
        most_per_row += design->sparse_blocks[b].most_per_row;
    return total > most_per_row * largest ? most_per_row * largest : total;
}

double qt_predictor_change(const qt_problem *problem, const double *ranges, const double *step) {
    const int n_columns = total_width(problem);
    double largest = 0;
    for (int k = 0; k < problem->n_predictors; k++) {
        const qt_predictor *p = &problem->predictors[k];
        const double *high = ranges + columns_before(problem, p->design) + p->first;
        for (int set = 0; set == 0 || set < p->n_sets; set++) {
            const double *part = step + p->start + set * p->width;
            double middle = 0, spread = 0;
            for (int c = 0; c < p->width; c++) {
                middle += (high[c] - high[n_columns + c]) / 2 * part[c];
                spread += (high[c] + high[n_columns + c]) / 2 * fabs(part[c]);
            }
            double reach = fabs(middle) + spread;
            if (p->sparse)
                reach += sparse_change(problem, p, ranges + 2 * n_columns, part + p->width);
            largest = reach > largest || isnan(reach) ? reach : largest;
        }
    }
    return largest;
}
