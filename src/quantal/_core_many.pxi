# Many fits in one call, and the sums behind score tests.

from numpy import full


cdef const c.qt_design *dense_design(Problem rows, int64_t n_rows) except NULL:
    require(rows.problem.n_designs > 0 and rows.problem.n_rows == n_rows, "a design of those rows")
    cdef const c.qt_design *design = rows.problem.designs
    require(not (design.n_sparse_blocks or design.transform), "plain dense columns")
    return design


def fit_many(
    Problem shared not None, int kind, Problem columns, order, starts, start, options,
    tests not None, int n_threads,
):
    """The facts, estimates, covariances and statistics of qt_fit_many, with a line for each fit.

    `options` are the fields of qt_many from `fills_gaps` to `max_rows`.
    """
    cdef Arena arena = Arena()
    cdef c.qt_many job
    cdef int64_t i, n_rows = shared.problem.n_rows
    require(
        shared.name in (b"binomial", b"firth", b"count", b"gaussian") and 0 <= kind < 3
        and shared.problem.n_predictors
        == 1 + (shared.name == b"count" and 0 < <int>shared.problem.family.count < 3)
        and shared.problem.y.data != NULL and shared.problem.predictors[0].exposure.data == NULL,
        "a family that it fits many of",
    )
    job.shared, job.kind = &shared.problem, <c.qt_many_kind>kind
    cdef int64_t width = dense_design(shared, n_rows).width + (job.kind == c.QT_CANDIDATES)
    require(width > 0, "some columns")
    job.columns, job.order, job.starts = NULL, NULL, NULL
    if job.kind == c.QT_GROUPS:
        require(len(starts) > 0, "the end of the groups")
        job.n_fits = len(starts) - 1
        job.order = <int64_t *>arena.packed(order, c.QT_INT64, len(order))
        job.starts = <int64_t *>arena.packed(starts, c.QT_INT64, len(starts))
        require(0 <= job.starts[0] and job.starts[job.n_fits] <= len(order), "groups within range")
        for i in range(job.n_fits):
            if job.starts[i] > job.starts[i + 1]:
                require(False, "groups in order")
        for i in range(job.starts[0], job.starts[job.n_fits]):
            if not 0 <= job.order[i] < n_rows:
                require(False, "rows within range")
    else:
        require(columns is not None, "a column for each fit")
        job.columns = dense_design(columns, n_rows)
        job.n_fits = job.columns.width
    job.start = arena.doubles(start, width)
    (
        job.fills_gaps, job.tolerance, job.sensitivity, job.max_inflation, job.is_robust,
        job.falls_back_on_firth, job.is_cox_reid, job.has_intercept, job.max_rows,
    ) = options
    job.n_tests = len(tests)
    job.tests = arena.packed(tests, c.QT_BOOL, job.n_tests * width)

    cdef int64_t n = width + shared.problem.n_predictors - 1
    found = [full((job.n_fits, *shape), float("nan")) for shape in ([7], [n], [n, n], [len(tests)])]
    cdef c.qt_many_results results
    results.facts = <c.qt_fit_facts *>arena.doubles(found[0], job.n_fits * 7)
    results.estimates = arena.doubles(found[1], job.n_fits * n)
    results.covariances = arena.doubles(found[2], job.n_fits * n * n)
    results.statistics = arena.doubles(found[3], job.n_fits * job.n_tests)
    cdef c.qt_control control = control_for(n_threads)
    cdef c.qt_status status
    with nogil:
        status = c.qt_fit_many(&job, &control, &results)
    finish(status)
    return found


def weigh_candidates(Problem candidates not None, lines not None, int n_threads):
    """The two lines of sums for each candidate, as qt_weigh_candidates gives them."""
    cdef Arena arena = Arena()
    cdef int64_t n_rows = lines.shape[0]
    cdef int stride = lines.shape[1]
    cdef const c.qt_design *design = dense_design(candidates, n_rows)
    require(stride % 8 == 0 and not design.rows, "whole lines, for all the rows")
    sums = empty((design.width, 2, stride))
    cdef const double *values = arena.doubles(lines, n_rows * stride)
    cdef double *out = arena.doubles(sums, 2 * <int64_t>design.width * stride)
    cdef c.qt_control control = control_for(n_threads)
    cdef c.qt_status status
    with nogil:
        status = c.qt_weigh_candidates(design, n_rows, values, stride, &control, out)
    finish(status)
    return sums


def sort_by_group(codes not None, int64_t n_groups):
    """The rows of each group in turn, and where each starts. A negative code is in none."""
    cdef Arena arena = Arena()
    cdef int64_t i, n_rows = len(codes)
    cdef const int32_t *group = <int32_t *>arena.packed(codes, c.QT_INT32, n_rows)
    order, starts = empty(n_rows, "int64"), full(n_groups + 2, 0, "int64")
    cdef int64_t *rows = <int64_t *>arena.packed(order, c.QT_INT64, n_rows)
    cdef int64_t *ends = <int64_t *>arena.packed(starts, c.QT_INT64, n_groups + 2)
    with nogil:
        for i in range(n_rows):
            if 0 <= group[i] < n_groups:
                ends[group[i] + 2] += 1
        for i in range(n_groups):
            ends[i + 2] += ends[i + 1]
        for i in range(n_rows):
            if 0 <= group[i] < n_groups:
                rows[ends[group[i] + 1]] = i
                ends[group[i] + 1] += 1
    return order[: ends[n_groups]], starts[: n_groups + 1]
