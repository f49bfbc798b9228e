/* Sweeps over plain arrays of doubles, for callers that have no qt_problem to give. */
#include <stdlib.h>
#include <string.h>

#include "families/names.h"

static qt_column vector(const double *values) {
    return (qt_column){(const char *)values, sizeof(double), QT_FLOAT64};
}

qt_status qt_array_sweep(const char *name, const qt_array_data *data, const double *params,
                         int n_threads, double *loglike, double *score, double *hessian) {
    qt_traits traits;
    const bool is_known = qt_family_named(name, &traits) && traits.kind <= CONTINUOUS &&
                          !traits.zeros && !traits.is_truncated && !traits.has_jeffreys_penalty;
    if (!is_known || data->n_rows < 0 || data->n_columns < 0 || data->n_columns > INT16_MAX)
        return QT_UNSUPPORTED;
    const int width = (int)data->n_columns, has_alpha = traits.has_alpha;
    size_t n = (size_t)(width + has_alpha), n_entries = hessian ? n * n : 0;
    qt_column *columns = malloc((n + 1) * sizeof *columns);
    /* The totals, and then zeros to stand for absent parameters. */
    double *totals = calloc(1 + n + n_entries + n, sizeof *totals);
    qt_status status = QT_NO_MEMORY;
    if (columns && totals) {
        static const double ONE = 1;
        for (int j = 0; j < width; j++)
            columns[j] = (qt_column){(const char *)(data->x + j * data->column_stride),
                                     data->row_stride * (int64_t)sizeof(double), QT_FLOAT64};
        columns[width] = (qt_column){(const char *)&ONE, 0, QT_FLOAT64};
        qt_design design = {.columns = columns, .width = (int)n};
        qt_predictor predictors[] = {{.width = width, .offset = vector(data->offset)},
                                     {.first = width, .width = 1, .start = width}};
        qt_problem problem = {.family = traits.family,
                              .n_rows = data->n_rows,
                              .n_designs = 1,
                              .n_predictors = 1 + has_alpha,
                              .n_params = (int)n,
                              .designs = &design,
                              .predictors = predictors,
                              .y = vector(data->y),
                              .freq_weights = vector(data->weights)};
        qt_sweep_options options = {.matrix = hessian ? QT_OBSERVED : QT_NO_MATRIX};
        qt_control control = {.n_threads = n_threads > 0 ? n_threads : qt_max_threads()};
        status = qt_sweep(&problem, params ? params : totals + 1 + n + n_entries, &options,
                          &control, totals);
    }
    if (status == QT_OK) {
        if (loglike)
            *loglike = totals[0];
        if (score)
            memcpy(score, totals + 1, n * sizeof *score);
        for (size_t i = 0; i < n_entries; i++)
            hessian[i] = -totals[1 + n + i];
    }
    free(columns);
    free(totals);
    return status;
}
