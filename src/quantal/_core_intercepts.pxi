# Random intercepts. Every index that the core will follow is checked here.


def intercept_sweep(
    Problem problem not None, params not None, starts not None, weights, rule not None,
    int n_nodes, bint is_literal, double tolerance, bint hessian, facts, scores, drifts,
    int n_threads,
):
    """The totals of qt_intercept_sweep. `rule` has a line of nodes, log weights and probes."""
    cdef Arena arena = Arena()
    cdef c.qt_intercepts r
    cdef int64_t n = problem.problem.n_params, padded = (n_nodes + 7) // 8 * 8, i
    r.n_groups, r.n_nodes, r.tolerance = len(starts) - 1, n_nodes, tolerance
    r.is_literal, r.hessian = is_literal, hessian
    require(n_nodes > 0 and r.n_groups > 0 and problem.problem.n_predictors > 0, "nodes and groups")
    r.starts = <int64_t *>arena.packed(starts, c.QT_INT64, r.n_groups + 1)
    require(r.starts[0] == 0 and r.starts[r.n_groups] == problem.problem.n_rows, "all the rows")
    for i in range(r.n_groups):
        if r.starts[i] >= r.starts[i + 1]:
            require(False, "rows in each group")
    r.weights, r.nodes = arena.doubles(weights, r.n_groups), arena.doubles(rule, 3 * padded)
    r.log_weights, r.probes = r.nodes + padded, r.nodes + 2 * padded
    r.facts = arena.doubles(facts, 4 * r.n_groups)
    r.scores = arena.doubles(scores, (n + 1) * r.n_groups)
    r.drifts = arena.doubles(drifts, (n + 1) * r.n_groups)
    totals = empty(2 + n + hessian * (n * n + n + 1))
    cdef const double *theta = arena.doubles(params, n + 1)
    cdef double *out = arena.doubles(totals, len(totals))
    cdef c.qt_control control = control_for(n_threads)
    cdef c.qt_status status
    with nogil:
        status = c.qt_intercept_sweep(&problem.problem, &r, theta, &control, out)
    finish(status)
    return totals
