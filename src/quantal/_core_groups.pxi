# The grouped pass. Every index that the core will follow is checked here.

from libc.stdint cimport uint64_t


cdef int check_range(const int32_t *values, int64_t count, int low, int end) except -1:
    cdef int64_t i
    cdef bint is_within = values != NULL or count == 0
    for i in range(count if is_within else 0):
        is_within &= low <= values[i] < end
    return require(is_within, "indices within their range")


cdef class Groups(Arena):
    """The groups of a problem with one design, and their likelihood, as in qt_groups."""

    cdef c.qt_groups groups
    cdef Problem owner
    cdef int width

    def __init__(
        self, Problem problem not None, int model, starts, first_event, unit_starts, units, weights,
        offset, place, transform, classes, lambda_of, mixing,
    ):
        cdef c.qt_groups *g = &self.groups
        cdef c.qt_problem *p = &problem.problem
        require(p.n_designs == 1 and 0 <= model <= c.QT_MIXED, "one design and a known model")
        self.owner, self.width = problem, p.designs[0].width + p.designs[0].sparse_width
        cdef int64_t n_groups = len(first_event)
        cdef int64_t n_all = n_groups if unit_starts is None else len(unit_starts) - 1
        g.model, g.n_units = <c.qt_choice_model>model, n_all if units is None else len(units)
        g.starts = <int64_t *>self.packed(starts, c.QT_INT64, n_groups + 1)
        g.first_event = <int64_t *>self.packed(first_event, c.QT_INT64, n_groups)
        g.unit_starts = <int64_t *>self.packed(unit_starts, c.QT_INT64, n_all + 1)
        g.units = <int64_t *>self.packed(units, c.QT_INT64, g.n_units)
        g.weights, g.offset = self.doubles(weights, g.n_units), self.doubles(offset, p.n_rows)
        g.place = <int32_t *>self.packed(place, c.QT_INT32, self.width)
        g.transform = self.doubles(transform, <int64_t>self.width * self.width)
        g.classes = <int32_t *>self.packed(classes, c.QT_INT32, p.n_rows)
        g.n_classes = len(lambda_of)
        g.lambda_of = <int32_t *>self.packed(lambda_of, c.QT_INT32, g.n_classes)
        require(g.starts != NULL and g.n_classes > 0 and p.n_params >= self.width, "groups")
        require(model == c.QT_MIXED or g.unit_starts == NULL, "a mixed model, for a panel")
        require(model != c.QT_EXACT or (g.n_classes, p.n_params) == (2, self.width), "events")
        check_range(g.place, self.width, 0, self.width)
        check_range(g.lambda_of, g.n_classes, -1, p.n_params - self.width)
        self.measure(n_groups, n_all)
        if model == c.QT_MIXED:
            self.read_mixing(mixing, n_all)

    cdef int measure(self, int64_t n_groups, int64_t n_all) except -1:
        cdef c.qt_groups *g = &self.groups
        cdef int64_t i, unit, first, end, group, row, n_events, n_rows, total = 0
        for i in range(g.n_units):
            unit = g.units[i] if g.units else i
            if not 0 <= unit < n_all:
                require(False, "units that exist")
            first = g.unit_starts[unit] if g.unit_starts else unit
            end = g.unit_starts[unit + 1] if g.unit_starts else unit + 1
            if not 0 <= first < end <= n_groups:
                require(False, "units of some groups")
            for group in range(first, end):
                if not 0 <= g.starts[group] <= g.first_event[group] < g.starts[group + 1]:
                    require(False, "an event in each group")
            n_rows, n_events = g.starts[end] - g.starts[first], 0
            if g.starts[end] > self.owner.problem.n_rows or n_rows >= 1 << 24:
                require(False, "groups within the rows, and of under 2^24")
            if g.n_classes > 1:
                require(g.classes != NULL, "classes")
                for row in range(g.starts[first], g.starts[end]):
                    if not 0 <= g.classes[row] < g.n_classes:
                        require(False, "classes within their range")
                    n_events += g.classes[row] == 1
            total += n_rows
            g.most_rows = max(g.most_rows, n_rows)
            g.most_flips = max(g.most_flips, min(n_events, n_rows - n_events))
        g.mean_rows = <double>total / max(g.n_units, 1)
        return 0

    cdef int read_mixing(self, mixing, int64_t n_all) except -1:
        cdef c.qt_groups *g = &self.groups
        cdef int64_t i, n_spreads = self.owner.problem.n_params - self.width
        columns, shapes, spreads, g.n_draws, points, strata, bases, g.seed, numbers = mixing
        g.n_random, g.points_stride = len(columns), (g.n_draws + 7) // 8 * 8
        g.random_columns = <int32_t *>self.packed(columns, c.QT_INT32, g.n_random)
        g.shapes = <int32_t *>self.packed(shapes, c.QT_INT32, g.n_random)
        g.spreads = <int32_t *>self.packed(spreads, c.QT_INT32, 2 * n_spreads)
        g.points = <int32_t *>self.packed(points, c.QT_INT32, g.n_random * g.points_stride)
        cdef const double **tables = <const double **>self.allocate(g.n_random, sizeof(double *))
        for i in range(g.n_random if g.points else 0):
            tables[i] = self.doubles(strata[i], c.QT_STRATA)
            require(tables[i] != NULL, "the draw of each stratum")
        g.strata = tables
        g.bases = <int32_t *>self.packed(bases, c.QT_INT32, g.n_random)
        g.numbers = <int64_t *>self.packed(numbers, c.QT_INT64, n_all)
        require(0 < g.n_draws < 1 << 24 and g.numbers != NULL, "draws")
        check_range(g.random_columns, g.n_random, 0, self.width)
        check_range(g.shapes, g.n_random, 0, c.QT_TRIANGULAR + 1)
        check_range(g.spreads, 2 * n_spreads, 0, g.n_random)
        if g.points == NULL:
            check_range(g.bases, g.n_random, 2, 1 << 12)
            for i in range(n_all):
                if not (0 <= g.numbers[i] < (1LL << 48) // g.n_draws and g.seed < 1ULL << 48):
                    require(False, "Halton points among the first 2^48")
        return 0

    def sweep(self, params not None, int n_threads, bint hessian, unit_totals):
        """The totals of qt_grouped_sweep."""
        cdef Arena arena = Arena()
        cdef int64_t n = self.owner.problem.n_params
        cdef int64_t size = 1 + n + hessian * (n * (n + 1) // 2) + self.width
        totals = empty(size)
        cdef const double *theta = arena.doubles(params, n)
        cdef double *out = arena.doubles(totals, size)
        cdef double *each = arena.doubles(unit_totals, self.groups.n_units * (1 + n))
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_grouped_sweep(
                &self.owner.problem, &self.groups, theta, hessian, &control, out, each
            )
        finish(status)
        return totals
