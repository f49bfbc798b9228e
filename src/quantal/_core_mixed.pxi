# Mixed models. Every index that the core will follow is checked here, or was made by the core.

from libc.string cimport memcpy

cdef dict MIXED_SUMS = {
    "slopes": 0, "information": 1, "steering": 2, "determinant": 3, "shift": 4, "node values": 5,
    "node slopes": 6,
}


cdef object copy_of(const void *source, int64_t count, str dtype):
    result = empty(count, dtype)
    cdef Arena arena = Arena()
    if count:
        memcpy(arena.view(result, PyBUF_C_CONTIGUOUS).buf, source, result.nbytes)
    return result


cdef class Pattern(Arena):
    """A qt_pattern. It must be indexed before any use, which gives time to refuse its size."""

    cdef c.qt_pattern p
    cdef bint is_indexed, is_by_group

    def __cinit__(self, slots not None, int32_t order, int32_t n_leading, int64_t most_entries):
        cdef int64_t i, n = slots.shape[1]
        cdef int k, q = len(slots)
        cdef c.qt_status status
        # A copy, since the checks must go on holding.
        cdef const int32_t *cells = <int32_t *>self.packed(slots.copy(), c.QT_INT32, q * n)
        require(0 < q < 1 << 12 and n > 0 and order > 0, "rows and effects")
        self.is_by_group = order % q == 0
        for k in range(q):
            for i in range(n):
                if not 0 <= cells[k * n + i] < order:
                    require(False, "effects within range")
                if self.is_by_group:
                    self.is_by_group = cells[k * n + i] == cells[i] + k and cells[i] % q == 0
        self.p.order, self.p.n_leading, self.p.n_loadings = order, n_leading, q
        self.p.n_rows, self.p.slots = n, cells
        with nogil:
            status = c.qt_find_pattern(&self.p, most_entries)
        finish(status)

    def __dealloc__(self):
        c.qt_release_pattern(&self.p)

    @property
    def sizes(self):
        """The numbers of sparse columns and of their entries, and the order of the tail."""
        return self.p.n_sparse, self.p.starts[self.p.n_sparse], self.p.order - self.p.n_sparse

    def index(self):
        """Gives the multiplications that eliminate the sparse columns."""
        cdef c.qt_status status
        require(self.p.tail_starts == NULL and c.n_values(&self.p) >> 32 == 0, "fewer entries")
        with nogil:
            status = c.qt_index_pattern(&self.p)
        finish(status)
        self.is_indexed = True
        return self.p.work

    def starts(self):
        return copy_of(self.p.starts, self.p.n_sparse + 1, "int64")

    def rows(self):
        return copy_of(self.p.rows, self.p.starts[self.p.n_sparse], "int32")

    cdef double *values(self, Arena arena, array) except NULL:
        require(self.is_indexed and array is not None, "an indexed pattern")
        return arena.doubles(array, c.n_values(&self.p))

    def factorize(self, values, int n_threads):
        """False if the matrix is not positive definite."""
        cdef Arena arena = Arena()
        cdef double *cells = self.values(arena, values)
        cdef c.qt_status status
        with nogil:
            status = c.qt_factorize_sparse(&self.p, cells, n_threads)
        return status != c.QT_UNSUPPORTED and finish(status) == 0

    def solve(self, values, bint transposed, x not None):
        cdef Arena arena = Arena()
        cdef const double *cells = self.values(arena, values)
        cdef double *vector = arena.doubles(x, self.p.order)
        with nogil:
            c.qt_solve_sparse(&self.p, cells, transposed, vector)

    def invert(self, values, inverse, int n_threads):
        cdef Arena arena = Arena()
        cdef const double *cells = self.values(arena, values)
        cdef double *out = self.values(arena, inverse)
        cdef c.qt_status status
        with nogil:
            status = c.qt_invert_sparse(&self.p, cells, out, n_threads)
        finish(status)

    def sweep(
        self, Problem problem not None, params not None, str kind, int mean, modes not None, given,
        nodes, roots, int n_threads,
    ):
        """The totals of qt_mixed_sweep."""
        cdef Arena arena = Arena()
        cdef c.qt_mixed m
        cdef int64_t q = self.p.n_loadings, order = self.p.order, n_given = 0
        require(self.is_indexed and problem.problem.n_rows == self.p.n_rows, "the pattern's rows")
        require(0 <= mean < problem.problem.n_predictors - q, "a predictor for each loading")
        m.sum, m.pattern, m.mean, m.n_nodes = MIXED_SUMS[kind], &self.p, mean, 0
        if kind.startswith("node"):
            require(self.is_by_group and len(nodes) * len(roots) > 0, "one grouping, and nodes")
            m.n_nodes = len(nodes)
            m.nodes, m.roots = arena.doubles(nodes, m.n_nodes * q), arena.doubles(roots, order * q)
        n_given = {
            "determinant": c.n_values(&self.p), "shift": order,
            "node slopes": order // q * m.n_nodes,
        }.get(kind, 0)
        require(given is not None or not n_given, "what this sum is given")
        m.modes, m.given = arena.doubles(modes, order), arena.doubles(given, n_given)
        totals = empty(c.n_mixed_sums(&problem.problem, &m))
        cdef const double *theta = arena.doubles(params, problem.problem.n_params)
        cdef double *out = arena.doubles(totals, len(totals))
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_mixed_sweep(&problem.problem, &m, theta, &control, out)
        finish(status)
        return totals
