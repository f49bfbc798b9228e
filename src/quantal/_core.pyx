# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""The binding to the C core. It checks each shape and type that the C code takes on trust.

Arrays come in through the buffer protocol, so that the extension depends on no NumPy ABI.
"""

from cpython.pycapsule cimport PyCapsule_GetPointer

from numpy import empty, ndarray

include "_core_buffers.pxi"
include "_core_problem.pxi"
include "_core_solver.pxi"
include "_core_groups.pxi"
include "_core_levels.pxi"
include "_core_intercepts.pxi"
include "_core_mixed.pxi"
include "_core_many.pxi"

c.qt_initialize()


def apply(str name, x not None):
    """Apply one of the core's vector functions to a contiguous float64 array."""
    cdef Arena arena = Arena()
    cdef int64_t count = x.size
    result = empty(x.shape)
    cdef const double *source = arena.doubles(x, count)
    cdef double *out = arena.doubles(result, count)
    cdef bytes encoded = name.encode()
    cdef const char *function = encoded
    cdef bint known
    with nogil:
        known = c.qt_apply(function, source, count, out)
    require(known, "a function that it has")
    return result


def encode_text(stream, int64_t n_rows):
    """The codes of an Arrow stream's capsule, and the row where each label first appears."""
    cdef Arena arena = Arena()
    cdef void *source = PyCapsule_GetPointer(stream, "arrow_array_stream")
    # Only the pages that are written to take memory.
    codes, firsts = empty(n_rows, "int32"), empty(n_rows, "int64")
    cdef int32_t *out = <int32_t *>arena.packed(codes, c.QT_INT32, n_rows)
    cdef int64_t *rows = <int64_t *>arena.packed(firsts, c.QT_INT64, n_rows)
    cdef int32_t n_labels = 0
    cdef c.qt_status status
    with nogil:
        status = c.qt_encode_text(source, n_rows, out, rows, &n_labels)
    if status == c.QT_NO_MEMORY:
        raise MemoryError("There is not enough memory for this column's labels.")
    require(status == c.QT_OK, "a whole column of text")
    return codes, firsts[:n_labels].copy()


def fingerprint(array not None, rows):
    """A checksum of a vector or a matrix, or of some of its rows."""
    cdef Arena arena = Arena()
    cdef Py_buffer *view = arena.view(array, PyBUF_RECORDS_RO)
    require(0 < view.ndim < 3 and view.itemsize in (1, 2, 4, 8), "a vector or a matrix of numbers")
    cdef int64_t i, n_rows = view.shape[0] if rows is None else len(rows)
    cdef const int64_t *chosen = <int64_t *>arena.packed(rows, c.QT_INT64, n_rows)
    for i in range(n_rows if chosen else 0):
        if not 0 <= chosen[i] < view.shape[0]:
            require(False, "rows within range")
    cdef int64_t width = view.shape[1] if view.ndim == 2 else 1
    cdef unsigned long long total
    with nogil:
        total = c.qt_fingerprint(
            <char *>view.buf, view.itemsize, n_rows, view.strides[0], width,
            view.strides[view.ndim - 1], chosen,
        )
    return total


def bucket_distinct(x not None, double low, double rate, int n_buckets):
    """The values and the starts of qt_bucket_distinct."""
    cdef Arena arena = Arena()
    cdef int64_t count = len(x)
    require(n_buckets > 0, "a bucket")
    values, starts = empty(count), empty(n_buckets + 1, "int64")
    cdef const double *source = arena.doubles(x, count)
    cdef double *out = arena.doubles(values, count)
    cdef int64_t *places = <int64_t *>arena.packed(starts, c.QT_INT64, n_buckets + 1)
    cdef bint is_done
    with nogil:
        is_done = c.qt_bucket_distinct(source, count, low, rate, n_buckets, out, places)
    if not is_done:
        raise MemoryError
    return values[: places[n_buckets]], starts


def cholesky(matrix not None):
    """The lower Cholesky factor, or None if the matrix is not positive definite."""
    cdef Arena arena = Arena()
    cdef int64_t n = len(matrix)
    lower = empty((n, n))
    if c.qt_cholesky(n, arena.doubles(matrix, n * n), arena.doubles(lower, n * n)):
        return lower
    return None


def cholesky_solve(lower not None, right not None):
    """Solve L L' x = right."""
    cdef Arena arena = Arena()
    cdef int64_t n = len(lower)
    solution = empty(n)
    c.qt_cholesky_solve(
        n, arena.doubles(lower, n * n), arena.doubles(right, n), arena.doubles(solution, n)
    )
    return solution


def invert_cholesky(lower not None):
    """The inverses of L' and of L L'."""
    cdef Arena arena = Arena()
    cdef int64_t n = len(lower)
    whitening, inverse = empty((n, n)), empty((n, n))
    c.qt_invert_cholesky(
        n, arena.doubles(lower, n * n), arena.doubles(whitening, n * n),
        arena.doubles(inverse, n * n),
    )
    return whitening, inverse


def solve_lasso(
    matrix not None, members not None, int size, upper not None, slope not None,
    penalty not None, x not None,
):
    """What qt_solve_lasso does, in place. Gives the new number of members, or None."""
    cdef Arena arena = Arena()
    cdef int64_t n = len(x)
    given = members[:size]
    require(
        0 <= size <= n and len(set(given[(given >= 0) & (given < n)].tolist())) == size,
        "distinct members",
    )
    cdef c.qt_lasso lasso = c.qt_lasso(
        n, size, arena.doubles(matrix, n * n), <int32_t *>arena.packed(members, c.QT_INT32, n),
        arena.doubles(upper, n * n),
    )
    cdef const double *slopes = arena.doubles(slope, n)
    cdef const double *penalties = arena.doubles(penalty, n)
    cdef double *values = arena.doubles(x, n)
    cdef c.qt_status status
    with nogil:
        status = c.qt_solve_lasso(&lasso, slopes, penalties, values)
    if status == c.QT_UNSUPPORTED:
        return None
    finish(status)
    return lasso.size


def descend(
    int n_rows, starts not None, rows not None, values not None, low_rank not None,
    diagonal not None, added not None, slope not None, penalty not None, x not None, double share,
    step not None,
):
    """What qt_descend does, in place."""
    cdef Arena arena = Arena()
    cdef int64_t i, n = len(x), count = len(rows)
    cdef int rank = low_rank.shape[1]
    cdef c.qt_sparse_lasso lasso = c.qt_sparse_lasso(
        n, n_rows, rank, <int64_t *>arena.packed(starts, c.QT_INT64, n + 1),
        <int32_t *>arena.packed(rows, c.QT_INT32, count), arena.doubles(values, count),
        arena.doubles(low_rank, n * rank), arena.doubles(diagonal, n), arena.doubles(added, n),
    )
    cdef bint is_inside = n_rows >= 0 and lasso.starts[0] == 0 and lasso.starts[n] == count
    for i in range(n):
        is_inside &= lasso.starts[i] <= lasso.starts[i + 1]
    for i in range(count):
        is_inside &= <unsigned>lasso.rows[i] < <unsigned>n_rows
    require(is_inside, "entries within range")
    cdef const double *slopes = arena.doubles(slope, n)
    cdef const double *penalties = arena.doubles(penalty, n)
    cdef const double *origin = arena.doubles(x, n)
    cdef double *out = arena.doubles(step, n)
    cdef c.qt_control control = control_for(1)
    cdef c.qt_status status
    with nogil:
        status = c.qt_descend(&lasso, slopes, penalties, origin, share, &control, out)
    finish(status)


def available_isas():
    """The instruction sets that both this build and this CPU have, from worst to best."""
    names = []
    while c.qt_isa_name(len(names)):
        names.append(c.qt_isa_name(len(names)).decode())
    return names


def current_isa():
    """The instruction set in use."""
    return c.qt_current_isa().decode()


def select_isa(str name):
    """Use this instruction set from now on. False if it is not available."""
    return c.qt_select_isa(name.encode())


def switch_device(str name, bint is_on):
    """For benchmarks. False if the core has no device of that name."""
    return c.qt_switch_device(name.encode(), is_on)


def openmp_version():
    """The date of the OpenMP standard that the build uses, or 0 for a serial build."""
    return c.qt_openmp_version()


def max_threads():
    """The number of threads that OpenMP would use now."""
    return c.qt_max_threads()


# What kernels.pxd declares, and documents.

cdef api void log1pexp(const double *x, Py_ssize_t count, double *out) noexcept nogil:
    c.qt_apply("log1pexp", x, count, out)


cdef api void log_ndtr(const double *x, Py_ssize_t count, double *out) noexcept nogil:
    c.qt_apply("log_ndtr", x, count, out)


cdef api int gram(
    const double *x, Py_ssize_t n_rows, Py_ssize_t n_columns, Py_ssize_t row_stride,
    Py_ssize_t column_stride, const double *weights, int n_threads, double *out,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int status = sweep(
        "gaussian", NULL, x, n_rows, n_columns, row_stride, column_stride, NULL, NULL, weights,
        n_threads, NULL, NULL, out,
    )
    for i in range(0 if status else n_columns * n_columns):
        out[i] = -out[i]
    return status


cdef api int sweep(
    const char *family, const double *y, const double *x, Py_ssize_t n_rows, Py_ssize_t n_columns,
    Py_ssize_t row_stride, Py_ssize_t column_stride, const double *params, const double *offset,
    const double *weights, int n_threads, double *loglike, double *score, double *hessian,
) noexcept nogil:
    cdef c.qt_array_data data = c.qt_array_data(
        x, n_rows, n_columns, row_stride, column_stride, y, offset, weights
    )
    return c.qt_array_sweep(family, &data, params, min(n_threads, 256), loglike, score, hessian)
