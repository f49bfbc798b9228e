# Absorbed factors. The indices that the core will follow are made here, or else checked.

from libc.stdint cimport int8_t, int16_t
from libc.string cimport memset

from numpy import add, ascontiguousarray

cdef enum:
    BLOCK_ROWS = 16384
    FEW_CODES = 64
    MANY_CODES = 65536

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void *)


ctypedef fused code_t:
    int8_t
    int16_t
    int32_t
    int64_t


cdef bint add_codes(
    const code_t *codes, int64_t n, int64_t low, const double *weights, uint64_t size, double *out
) noexcept nogil:
    cdef int64_t i
    cdef uint64_t place
    # Among few codes, each addition would wait for the last. So they take turns at four counts.
    cdef int64_t counts[4][FEW_CODES]
    if size <= FEW_CODES and not weights:
        memset(counts, 0, sizeof(counts))
        for i in range(n):
            place = <uint64_t>codes[i] - <uint64_t>low
            if place >= size:
                return False
            counts[i & 3][place] += 1
        for place in range(size):
            out[place] += counts[0][place] + counts[1][place] + counts[2][place] + counts[3][place]
        return True
    for i in range(n):
        place = <uint64_t>codes[i] - <uint64_t>low
        if place >= size:
            return False
        if i + 32 < n and size > MANY_CODES:
            prefetch(out + (<uint64_t>codes[i + 32] - <uint64_t>low))
        out[place] += weights[i] if weights else 1
    return True


def add_by_code(codes not None, int64_t low, weights, totals not None):
    """Add each row's weight, or 1, to the total of its code less `low`."""
    cdef Arena arena = Arena()
    cdef int64_t n = len(codes), size = len(totals)
    cdef c.qt_type kind = arena.column(codes, n).type
    cdef const void *cells = arena.packed(codes, kind, n)
    cdef const double *amounts = arena.doubles(weights, n)
    cdef double *out = arena.doubles(totals, size)
    cdef bint is_done = False
    if kind == c.QT_INT8:
        is_done = add_codes(<const int8_t *>cells, n, low, amounts, size, out)
    elif kind == c.QT_INT16:
        is_done = add_codes(<const int16_t *>cells, n, low, amounts, size, out)
    elif kind == c.QT_INT32:
        is_done = add_codes(<const int32_t *>cells, n, low, amounts, size, out)
    elif kind == c.QT_INT64:
        is_done = add_codes(<const int64_t *>cells, n, low, amounts, size, out)
    require(is_done, "signed codes within their range")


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
        line = ascontiguousarray(codes[0], "int32")
        cdef int32_t *own = <int32_t *>arena.packed(line, c.QT_INT32, n)
        require(s.n_own > 0, "some levels")
        check_range(own, n, 0, s.n_own)
        c.qt_sort_codes(own, n, s.n_own, places, starts)
        # A block of rows at a time, so that each row's place is fetched only once.
        block = empty((min(n, BLOCK_ROWS), s.n_partners), "int32")
        cdef int32_t *levels = <int32_t *>arena.packed(block, c.QT_INT32, block.size)
        cdef int64_t first, count, width = s.n_partners
        for first in range(0, n if width else 0, BLOCK_ROWS):
            count, s.n_others = min(n - first, BLOCK_ROWS), 0
            for f in range(width):
                part = codes[f + 1][first : first + count]
                add(part, s.n_others, out=block[:count, f], dtype="int32")
                s.n_others += sizes[f + 1]
            check_range(levels, count * width, 0, s.n_others)
            for row in range(count):
                if first + row + 32 < n:
                    prefetch(partners + places[first + row + 32] * width)
                for f in range(width):
                    partners[places[first + row] * width + f] = levels[row * width + f]
        s.starts, s.partners = starts, partners
        for array in (self.places, self.starts, self.partners):
            array.flags.writeable = False

    def reduce(self, weights not None, inverses not None, double max_work, int32_t room):
        """The values, indices and starts that qt_reduce_levels gives; None if it gives up."""
        cdef Arena arena = Arena()
        cdef c.qt_level_system s = self.system
        require(s.n_partners > 0, "other factors")
        s.weights = arena.doubles(weights, self.n_rows)
        s.inverses = arena.doubles(inverses, s.n_own)
        values, indices, starts = empty(room), empty(room, "int32"), empty(s.n_others + 1, "int32")
        cdef double *cells = arena.doubles(values, room)
        cdef int32_t *columns = <int32_t *>arena.packed(indices, c.QT_INT32, room)
        cdef int32_t *firsts = <int32_t *>arena.packed(starts, c.QT_INT32, s.n_others + 1)
        cdef c.qt_status status
        with nogil:
            status = c.qt_reduce_levels(&s, max_work, room, firsts, columns, cells)
        if status == c.QT_UNSUPPORTED:
            return None
        finish(status)
        return values[: firsts[s.n_others]], indices[: firsts[s.n_others]], starts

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
