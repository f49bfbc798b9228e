/* Full Newton steps to a maximum. The solver proper is in Python; this serves the small fits in
   which nothing calls for its judgement, and whose sweeps cost less than its bookkeeping. */
#include <fenv.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "movement.h"

static bool is_well_conditioned(int64_t n, const qt_newton_result *r, double max_inflation) {
    for (int64_t i = 0; i < n; i++)
        if (!(r->information[i * n + i] * r->inverse[i * n + i] <= max_inflation))
            return false;
    return true;
}

static qt_status climb(const qt_problem *problem, const qt_newton_options *options,
                       const qt_control *control, qt_newton_result *r, double *memory) {
    int n = problem->n_params, n_columns = total_width(problem);
    size_t n_entries = (size_t)n * (size_t)n;
    double *step = memory, *lower = step + n, *whitening = lower + n_entries;
    double *totals = whitening + n_entries, *score = totals + 1, *matrix = score + n;
    double *ranges = matrix + n_entries, previous = -INFINITY;

    for (int i = 0; i < options->max_steps; i++) {
        qt_sweep_options request = {.matrix = QT_OBSERVED, .ranges = i == 0};
        qt_status status = qt_sweep(problem, r->params, &request, control, totals);
        if (status != QT_OK)
            return status;
        double value = totals[0], rounding = 1e-12 * fabs(value);
        if (!(isfinite(value) && value >= previous - rounding && qt_cholesky(n, matrix, lower)))
            break;
        if (i > 0)
            r->loglikes[i - 1] = value;
        previous = value;

        qt_cholesky_solve(n, lower, score, step);
        double gain = 0, moved = qt_movement(problem, ranges, step);
        if (!(moved <= options->radius))
            break;
        for (int j = 0; j < n; j++) {
            gain += score[j] * step[j];
            r->params[j] += step[j];
        }
        gain = fmax(gain, 0);
        double decrement = r->decrements[i] = sqrt(gain / options->unit);
        if (moved <= options->last_movement && decrement < 1 &&
            decrement * moved <= options->last_error) {
            r->loglikes[i] = value + gain / 2;
            memcpy(r->information, matrix, n_entries * sizeof *matrix);
            qt_invert_cholesky(n, lower, whitening, r->inverse);
            for (int c = 0; c < n_columns; c++)
                r->constants[c] = ranges[c] == -ranges[n_columns + c];
            r->n_steps = is_well_conditioned(n, r, options->max_inflation) ? i + 1 : 0;
            break;
        }
    }
    return QT_OK;
}

qt_status qt_newton(const qt_problem *problem, const qt_newton_options *options,
                    const qt_control *control, qt_newton_result *result) {
    size_t n = (size_t)problem->n_params, width = total_width(problem);
    result->n_steps = 0;
    for (int k = 0; k < problem->n_predictors; k++)
        if (problem->predictors[k].sparse)
            return QT_OK;
    double *memory = malloc((1 + 2 * n + 3 * n * n + 2 * width) * sizeof *memory);
    if (!memory)
        return QT_NO_MEMORY;
    fenv_t environment;
    feholdexcept(&environment);
    qt_status status = climb(problem, options, control, result, memory);
    fesetenv(&environment);
    free(memory);
    return status;
}
