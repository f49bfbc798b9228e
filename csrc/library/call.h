/* One call of the library: its arguments, once they are read and checked. */
#pragma once

#include "../families/names.h"
#include "../include/quantal/fit.h"
#include "../memory.h"

/* As MAX_PARAMETERS in _limits.py: a fit holds several square matrices of this order. */
#define MAX_PARAMS 10000
/* No struct will grow to this size, so a larger one was never set. */
#define MAX_STRUCT 4096

typedef struct {
    qt_model model;
    qt_columns x, z; /* an absent z has no columns */
    qt_options options;
    qt_traits traits;
    int n_levels, n_params;
    qt_control control;

    qt_pool memory;
    qt_fit_status error; /* the first; or 0 */
    char message[QT_MESSAGE_SIZE];
} call;

/* Each of these gives false after an error, which it records. */

/* The fields alone. The call must be closed in any case. */
bool qt_open_call(call *, const qt_model *, const qt_options *);
/* Copy a struct of the caller's, which may be shorter or longer than this library's. */
bool qt_read_struct(call *, const char *name, const void *given, void *out, size_t size);
bool qt_read_columns(call *, const char *name, const qt_columns *given, qt_columns *out);
/* The starts and indices of a matrix, if it is sparse. */
bool qt_check_entries(call *, const char *name, const qt_columns *);
/* Every value of the model but its outcome. */
bool qt_check_rows(call *);
/* `name` is for messages. */
bool qt_check_outcome(call *, const char *name, qt_column y, bool may_have_gaps);
bool qt_fail(call *, qt_fit_status, const char *format, ...)
    __attribute__((format(__printf__, 3, 4)));
bool qt_succeeded(call *, qt_status);

/* Zeros, which last until the call is closed; or NULL, with the error recorded. */
void *qt_zeros(call *, size_t count, size_t size);
#define ZEROS(c, pointer, count) ((pointer) = qt_zeros(c, (size_t)(count), sizeof *(pointer)))

/* Gives the error, or else `status`, and explains it. */
int32_t qt_close_call(call *, int32_t status, char *message);

static inline bool is_sparse(const qt_columns *m) {
    return m->layout >= QT_SPARSE_ROWS;
}

static inline qt_column doubles(const double *values, int64_t step) {
    return (qt_column){(const char *)values, step * (int64_t)sizeof(double), QT_FLOAT64};
}

static inline double value_at(qt_column column, int64_t row) {
    return *(const double *)(column.data + row * column.stride);
}

static inline qt_column dense_column(const qt_columns *m, int64_t n_rows, int64_t j) {
    return m->layout == QT_ROW_MAJOR ? doubles(m->values + j, m->n_columns)
                                     : doubles(m->values + j * n_rows, 1);
}
