# Quantal's kernels for Cython, with no GIL and no NumPy: `from quantal.kernels cimport sweep`.
#
# Element (i, j) of x is x[i * row_stride + j * column_stride]. Other arrays are contiguous. An
# n_threads of 0 means OpenMP's default. Nothing is checked but the sizes and the family's name.
# Functions that return int give 0 on success, 1 if memory ran out, and 3 for a bad name or size.

# out[i] = log(1 + exp(x[i])).
cdef void log1pexp(const double *x, Py_ssize_t count, double *out) noexcept nogil

# out[i] = log Phi(x[i]).
cdef void log_ndtr(const double *x, Py_ssize_t count, double *out) noexcept nogil

# out = X' diag(weights) X. weights may be NULL.
cdef int gram(
    const double *x, Py_ssize_t n_rows, Py_ssize_t n_columns, Py_ssize_t row_stride,
    Py_ssize_t column_stride, const double *weights, int n_threads, double *out,
) noexcept nogil

# As quantal.kernels.sweep. offset, weights and any of the three results may be NULL.
cdef int sweep(
    const char *family, const double *y, const double *x, Py_ssize_t n_rows, Py_ssize_t n_columns,
    Py_ssize_t row_stride, Py_ssize_t column_stride, const double *params, const double *offset,
    const double *weights, int n_threads, double *loglike, double *score, double *hessian,
) noexcept nogil
