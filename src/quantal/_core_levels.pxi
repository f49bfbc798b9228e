# Absorbed factors. The indices that the core will follow are made here, or else checked.

from numpy import add


def link_levels(levels not None, int32_t n_levels, double budget):
    """What qt_link_levels finds: the nullity and the links; None if it gives up."""
    cdef Arena arena = Arena()
    cdef int32_t n_rows = len(levels), nullity = 0, row
    cdef int n_factors = levels.shape[1], f
    cdef int64_t n_cells = <int64_t>n_rows * n_factors
    cdef const int32_t *cells = <int32_t *>arena.packed(levels, c.QT_INT32, n_cells)
    require(2 <= n_factors < 256, "from 2 to 255 factors")
    check_range(cells, n_cells, 0, n_levels)
    for row in range(n_rows):
        for f in range(1, n_factors):
            if cells[<int64_t>row * n_factors + f] <= cells[<int64_t>row * n_factors + f - 1]:
                require(False, "levels that rise within a row")
    links = empty(n_levels, "uint64")
    cdef uint64_t *out = <uint64_t *>arena.packed(links, c.QT_UINT64, n_levels)
    cdef c.qt_status status
    with nogil:
        status = c.qt_link_levels(cells, n_rows, n_factors, n_levels, budget, &nullity, out)
    if status == c.QT_UNSUPPORTED:
        return None
    finish(status)
    return nullity, links.view("int64")


cdef class SortedLevels(Arena):
    """Rows in the order of their first factor, as in qt_level_system."""

    cdef c.qt_level_system system
    cdef int32_t n_rows
    cdef readonly object places, starts, partners

    def __init__(self, codes, sizes):
        cdef c.qt_level_system *s = &self.system
        cdef Arena arena = Arena()
        cdef int32_t n = len(codes[0]), row
        cdef int f
        self.n_rows, s.n_own, s.n_others, s.n_partners = n, sizes[0], 0, len(codes) - 1
        self.places, self.starts = empty(n, "int32"), empty(s.n_own + 1, "int32")
        self.partners = empty((n, s.n_partners), "int32")
        cdef int32_t *places = <int32_t *>self.packed(self.places, c.QT_INT32, n)
        cdef int32_t *starts = <int32_t *>self.packed(self.starts, c.QT_INT32, s.n_own + 1)
        cdef int32_t *partners = <int32_t *>self.packed(
            self.partners, c.QT_INT32, <int64_t>n * s.n_partners
        )
        line = codes[0].astype("int32")
        cdef int32_t *own = <int32_t *>arena.packed(line, c.QT_INT32, n)
        require(s.n_own > 0, "some levels")
        check_range(own, n, 0, s.n_own)
        c.qt_sort_codes(own, n, s.n_own, places, starts)
        for f in range(s.n_partners):
            add(codes[f + 1], s.n_others, out=line, dtype="int32")
            s.n_others += sizes[f + 1]
            check_range(own, n, 0, s.n_others)
            for row in range(n):
                partners[<int64_t>places[row] * s.n_partners + f] = own[row]
        s.starts, s.partners = starts, partners
        for array in (self.places, self.starts, self.partners):
            array.flags.writeable = False

    def eliminate(
        self, weights not None, inverses not None, others, own, bint is_last, out not None,
        int n_threads,
    ):
        """Fill `out`, as qt_eliminate does."""
        cdef Arena arena = Arena()
        cdef c.qt_level_system s = self.system
        s.stride = out.shape[1]
        require(s.stride > 0 and s.stride % 8 == 0, "lines of a multiple of 8")
        require(own is not None or not is_last, "lines for the solution")
        s.weights = arena.doubles(weights, self.n_rows if s.n_partners else 0)
        s.inverses = arena.doubles(inverses, s.n_own)
        cdef const double *given = arena.doubles(others, <int64_t>s.n_others * s.stride)
        cdef double *lines = arena.doubles(own, <int64_t>s.n_own * s.stride)
        cdef int64_t height = s.stride if is_last else s.n_others
        cdef double *totals = arena.doubles(out, height * s.stride)
        require(s.n_partners > 0 or (is_last and others is None), "other factors")
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_eliminate(&s, given, lines, is_last, &control, totals)
        finish(status)
