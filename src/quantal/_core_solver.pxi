# Newton's method in the core. `options` are the first fields of qt_maximize_options, in order.

from libc.string cimport memset


cdef class Workspace:
    cdef c.qt_workspace *memory

    def __cinit__(self, Problem rows not None, int n_threads):
        require(n_threads > 0, "a number of threads")
        self.memory = c.qt_new_workspace(rows.problem.n_params, rows.total_width, n_threads)
        if not self.memory:
            raise MemoryError

    def __dealloc__(self):
        c.qt_free_workspace(self.memory)


cdef int read_options(options, c.qt_maximize_options *o) except -1:
    memset(o, 0, sizeof(o[0]))
    (
        o.max_steps, o.tolerance, o.loose_tolerance, o.sensitivity, o.unit, o.radius, o.growth,
        o.needs_concavity,
    ) = options
    return require(o.max_steps >= 0, "a number of steps")


def maximize(Problem rows not None, start not None, int n_threads, options, double max_inflation):
    """The estimate, log-likelihood, information and its inverse, constant columns and history.

    None unless qt_maximize converges, with no variance inflation above the given one.
    """
    cdef Arena arena = Arena()
    cdef Workspace workspace = Workspace(rows, n_threads)
    cdef int64_t i, n = rows.problem.n_params, width = rows.total_width
    cdef c.qt_maximize_options o
    read_options(options, &o)
    estimate, totals, inverse = start.copy(), empty(1 + n + n * n), empty((n, n))
    cdef c.qt_solution s
    s.estimate, s.totals = arena.doubles(estimate, n), arena.doubles(totals, 1 + n + n * n)
    s.params = <double *>arena.allocate(n + 2 * n * n, sizeof(double))
    s.history = <c.qt_iteration *>arena.allocate(o.max_steps, sizeof(c.qt_iteration))
    for i in range(n):
        s.params[i] = s.estimate[i]
    cdef c.qt_control control = control_for(n_threads)
    cdef c.qt_status status
    with nogil:
        status = c.qt_maximize(&rows.problem, &o, &control, workspace.memory, &s)
    finish(status)

    cdef double *information = s.totals + 1 + n
    cdef double *lower = s.params + n
    cdef double *covariance = arena.doubles(inverse, n * n)
    if s.outcome != c.QT_CONVERGED or not c.qt_cholesky(n, information, lower):
        return None
    c.qt_invert_cholesky(n, lower, lower + n * n, covariance)
    for i in range(n):
        if not information[i * n + i] * covariance[i * n + i] <= max_inflation:
            return None
    cdef const double *ranges = c.qt_workspace_ranges(workspace.memory)
    constants = empty(width, bool)
    cdef char *is_constant = <char *>arena.packed(constants, c.QT_BOOL, width)
    for i in range(width):
        is_constant[i] = ranges[i] == -ranges[width + i]
    history = [
        (s.history[i].loglike, s.history[i].length, s.history[i].decrement)
        for i in range(s.n_steps)
    ]
    return estimate, s.loglike, totals[1 + n :].reshape(n, n), inverse, constants, history


def maximize_each(Problem rows not None, starts not None, int n_threads, options, is_held=None):
    """By qt_maximize_starts or, if some parameters are held, qt_trace_profile.

    Gives the outcomes, log-likelihoods, estimates, params and totals, with a line for each start.
    """
    cdef Arena arena = Arena()
    cdef Workspace workspace = Workspace(rows, n_threads)
    cdef int64_t i, n = rows.problem.n_params, size = 1 + n + n * n
    cdef int count = len(starts)
    cdef c.qt_maximize_options o
    read_options(options, &o)
    o.is_held = arena.packed(is_held, c.QT_BOOL, n)
    params, totals, estimates = starts.copy(), empty((count, size)), empty((count, n))
    cdef c.qt_solution *each = <c.qt_solution *>arena.allocate(count, sizeof(c.qt_solution))
    each.params = arena.doubles(params, count * n)
    each.totals = arena.doubles(totals, count * size)
    each.estimate = arena.doubles(estimates, count * n)
    for i in range(1, count):
        each[i].params, each[i].estimate = each.params + i * n, each.estimate + i * n
        each[i].totals = each.totals + i * size
    cdef c.qt_control control = control_for(n_threads)
    cdef c.qt_workspace *memory = workspace.memory
    cdef c.qt_status status
    with nogil:
        if o.is_held:
            status = c.qt_trace_profile(&rows.problem, &o, &control, memory, count, each)
        else:
            status = c.qt_maximize_starts(&rows.problem, &o, &control, memory, count, each)
    finish(status)
    outcomes = [<int>each[i].outcome for i in range(count)]
    return outcomes, [each[i].loglike for i in range(count)], estimates, params, totals
