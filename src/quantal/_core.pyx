# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""The binding to the C core. It checks each shape and type that the C code takes on trust.

Arrays come in through the buffer protocol, so that the extension depends on no NumPy ABI.
"""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport strchr, strlen

from . cimport _c_api as c

from numpy import empty

cdef extern from "Python.h":
    int PyErr_CheckSignals()

c.qt_initialize()

cdef dict LINKS = {"logit": 0, "probit": 1, "cloglog": 2}
cdef dict COUNTS = {"poisson": 0, "nb2": 1, "nb1": 2, "geometric": 3}
cdef dict MATRICES = {None: 0, "observed": 1, "expected": 2, "outer": 3, "meat": 4}


cdef int interrupted() noexcept with gil:
    # The handler's exception stays set, and `finish` passes it on.
    return PyErr_CheckSignals()


cdef c.qt_control control_for(int n_threads) noexcept:
    cdef c.qt_control control
    control.n_threads = n_threads
    control.interrupted = <int (*)() noexcept nogil>interrupted
    return control


cdef int finish(c.qt_status status) except -1:
    if status == c.QT_INTERRUPTED:
        return -1
    if status == c.QT_NO_MEMORY:
        raise MemoryError("There is not enough memory for a sweep over this many parameters.")
    require(status == c.QT_OK, "a family that the core has")
    return 0


cdef int require(bint condition, str what) except -1:
    if not condition:
        raise ValueError(f"The compiled core needs {what}.")
    return 0


cdef c.qt_type type_of(const Py_buffer *view) except *:
    cdef size_t length = strlen(view.format)
    require(length == 1 or length == 2 and view.format[0] in b"@=", "native byte order")
    cdef char code = view.format[length - 1]
    cdef int log_size = (view.itemsize > 1) + (view.itemsize > 2) + (view.itemsize > 4)
    if code == b"d":
        return c.QT_FLOAT64
    if code == b"f":
        return c.QT_FLOAT32
    if code == b"?":
        return c.QT_BOOL
    if strchr(b"bhilq", code):
        return <c.qt_type>(<int>c.QT_INT8 + log_size)
    require(strchr(b"BHILQ", code) != NULL, "real numbers")
    return <c.qt_type>(<int>c.QT_UINT8 + log_size)


cdef class Arena:
    """Buffers and allocations that last as long as this object."""

    cdef list owners

    def __cinit__(self):
        self.owners = []

    cdef void *allocate(self, size_t count, size_t size) except NULL:
        cdef Owner owner = Owner.__new__(Owner)
        self.owners.append(owner)
        owner.memory = PyMem_Calloc(count + 1, size)
        if not owner.memory:
            raise MemoryError
        return owner.memory

    cdef Py_buffer *view(self, array, int flags) except NULL:
        cdef Owner owner = Owner.__new__(Owner)
        self.owners.append(owner)
        PyObject_GetBuffer(array, &owner.view, flags)
        return &owner.view

    cdef void *packed(self, array, c.qt_type kind, int64_t count) except? NULL:
        """The cells of a contiguous array, or NULL for None."""
        if array is None:
            return NULL
        cdef Py_buffer *view = self.view(array, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        require(type_of(view) == kind and view.len == count * view.itemsize, "arrays that conform")
        require(count == 0 or <size_t>view.buf % view.itemsize == 0, "aligned arrays")
        return view.buf

    cdef c.qt_column column(self, array, int64_t count) except *:
        """A vector of any real type, which is absent for None. A count of -1 accepts any."""
        if array is None:
            return c.qt_column(NULL, 0, c.QT_FLOAT64)
        cdef Py_buffer *view = self.view(array, PyBUF_RECORDS_RO)
        require(view.ndim == 1 and count in (-1, view.shape[0]), "vectors that conform")
        return c.qt_column(<char *>view.buf, view.strides[0], type_of(view))

    cdef double *doubles(self, array, int64_t count) except? NULL:
        return <double *>self.packed(array, c.QT_FLOAT64, count)


cdef class Owner:
    cdef Py_buffer view
    cdef void *memory

    def __dealloc__(self):
        PyBuffer_Release(&self.view)
        PyMem_Free(self.memory)


cdef class Problem(Arena):
    """A family, its data and its predictors, as the C core reads them."""

    cdef c.qt_problem problem
    cdef int total_width
    cdef bytes name

    def __init__(
        self, int64_t n_rows, designs, family=None, predictors=(), int n_params=0,
        y=None, trials=None, freq_weights=None, prob_weights=None,
    ):
        cdef c.qt_design *all_designs = <c.qt_design *>self.allocate(
            len(designs), sizeof(c.qt_design)
        )
        cdef c.qt_predictor *all_predictors = <c.qt_predictor *>self.allocate(
            len(predictors), sizeof(c.qt_predictor)
        )
        cdef int i
        name, link, count, n_levels, base = family or ("", "logit", "poisson", 0, 0)
        self.name = name.encode()
        self.problem.family = c.qt_family(self.name, LINKS[link], COUNTS[count], n_levels, base)
        self.problem.n_rows = n_rows
        self.problem.n_params = n_params
        self.problem.designs = all_designs
        self.problem.predictors = all_predictors
        for i, (blocks, rows, transform, *sparse) in enumerate(designs):
            self.read_design(blocks, rows, transform, sparse, &all_designs[i])
        self.problem.n_designs = len(designs)
        for i, predictor in enumerate(predictors):
            self.read_predictor(predictor, &all_predictors[i])
        self.problem.n_predictors = len(predictors)
        self.problem.y = self.column(y, self.problem.n_rows)
        self.problem.trials = self.column(trials, self.problem.n_rows)
        self.problem.freq_weights = self.column(freq_weights, self.problem.n_rows)
        self.problem.prob_weights = self.column(prob_weights, self.problem.n_rows)

    cdef int read_design(self, blocks, rows, transform, sparse, c.qt_design *design) except -1:
        cdef int64_t i, j, at = 0, height = self.problem.n_rows
        cdef Py_buffer *view
        cdef c.qt_type kind
        for block in blocks:
            design.width += block.shape[1]
        cdef c.qt_column *columns = <c.qt_column *>self.allocate(design.width, sizeof(c.qt_column))
        design.columns = columns
        design.transform = self.doubles(transform, <int64_t>design.width * design.width)
        design.rows = <int64_t *>self.packed(rows, c.QT_INT64, height)
        if design.rows:
            height = 0
            for i in range(self.problem.n_rows):
                if design.rows[i] < 0:
                    require(False, "row numbers from 0 up")
                height = max(height, design.rows[i] + 1)
        for block in blocks:
            view = self.view(block, PyBUF_RECORDS_RO)
            require(view.ndim == 2 and view.shape[0] >= height, "a design with every row")
            require(at + view.shape[1] <= design.width, "blocks of a fixed shape")
            kind = type_of(view)
            for j in range(view.shape[1]):
                columns[at] = c.qt_column(
                    <char *>view.buf + j * view.strides[1], view.strides[0], kind
                )
                at += 1
        self.total_width += design.width
        cdef c.qt_sparse_block *sparse_blocks = <c.qt_sparse_block *>self.allocate(
            len(sparse), sizeof(c.qt_sparse_block)
        )
        design.sparse_blocks, design.n_sparse_blocks = sparse_blocks, len(sparse)
        for i, fields in enumerate(sparse):
            design.sparse_width = self.read_sparse(
                fields, height, design.sparse_width, &sparse_blocks[i]
            )
        return 0

    cdef int read_sparse(self, fields, int64_t height, int width, c.qt_sparse_block *b) except -1:
        """Returns the number of sparse columns, with this block's added to `width`."""
        cdef int i
        starts, indices, values, column_of, b.most_per_row = fields
        b.n_stored, b.n_indices = len(indices), len(column_of)
        b.column_of = <int32_t *>self.packed(column_of, c.QT_INT32, b.n_indices)
        b.indices = self.column(indices, b.n_stored)
        b.values = self.column(values, b.n_stored)
        b.starts = self.column(starts, -1)
        require(
            (b.n_stored if starts is None else len(starts) - 1) >= height and b.most_per_row >= 0,
            "a sparse block with every row",
        )
        for i in range(b.n_indices):
            width = max(width, b.column_of[i] + 1)
        return width

    cdef int read_predictor(self, fields, c.qt_predictor *p) except -1:
        p.design, p.first, p.width, p.start, p.n_sets, p.shift, offset, exposure = fields[:8]
        p.sparse = any(fields[8:])
        require(
            0 <= p.design < self.problem.n_designs
            and min(p.first, p.width, p.start, p.n_sets) >= 0
            and p.first + p.width <= self.problem.designs[p.design].width
            and p.start + <int64_t>max(p.n_sets, 1) * p.width <= self.problem.n_params
            - p.sparse * self.problem.designs[p.design].sparse_width
            and not (p.sparse and p.n_sets),
            "predictors within their design and the parameters",
        )
        p.offset = self.column(offset, self.problem.n_rows)
        p.exposure = self.column(exposure, self.problem.n_rows)
        return 0

    cdef const double *whitening(self, Arena arena, matrix) except? NULL:
        if matrix is None:
            return NULL
        require(self.problem.n_predictors == 1, "a single predictor for leverages")
        cdef int64_t width = self.problem.n_params
        return arena.doubles(matrix, width * width)

    def sweep(
        self, params not None, int n_threads, matrix, whitening, int leverage_power,
        bint expected_leverage, bint ranges,
    ):
        """The totals of qt_sweep."""
        cdef Arena arena = Arena()
        cdef int64_t n = self.problem.n_params
        cdef c.qt_sweep_options options = c.qt_sweep_options(
            MATRICES[matrix], self.whitening(arena, whitening), leverage_power,
            expected_leverage, ranges,
        )
        cdef int64_t size = 1 + n + (matrix is not None) * n * n + ranges * 2 * self.total_width
        totals = empty(size)
        cdef const double *theta = arena.doubles(params, n)
        cdef double *out = arena.doubles(totals, size)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_sweep(&self.problem, theta, &options, &control, out)
        finish(status)
        return totals

    def newton(self, start not None, int n_threads, limits):
        """What qt_newton finds, with (log-likelihood, decrement) for each step; or None."""
        cdef Arena arena = Arena()
        cdef int64_t n = self.problem.n_params
        cdef c.qt_newton_options o
        o.last_movement, o.last_error, o.radius, o.unit, o.max_inflation, o.max_steps = limits
        require(o.max_steps >= 0, "a number of steps")
        params, information, inverse = start.copy(), empty((n, n)), empty((n, n))
        constants = empty(self.total_width, bool)
        cdef c.qt_newton_result r
        r.params = arena.doubles(params, n)
        r.information = arena.doubles(information, n * n)
        r.inverse = arena.doubles(inverse, n * n)
        r.loglikes = <double *>arena.allocate(o.max_steps, 2 * sizeof(double))
        r.decrements = r.loglikes + o.max_steps
        r.constants = arena.packed(constants, c.QT_BOOL, self.total_width)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_newton(&self.problem, &o, &control, &r)
        finish(status)
        if not r.n_steps:
            return None
        steps = [(r.loglikes[i], r.decrements[i]) for i in range(r.n_steps)]
        return params, information, inverse, constants, steps

    def rows(
        self, params not None, int n_threads, predictors=None, loglike=None, scores=None,
        whitening=None, groups=None,
    ):
        """Fill the given arrays, as qt_rows does."""
        cdef Arena arena = Arena()
        cdef int64_t n_rows = self.problem.n_rows
        cdef int64_t n_groups = n_rows if groups is None else len(scores)
        cdef c.qt_row_outputs outputs = c.qt_row_outputs(
            self.whitening(arena, whitening),
            arena.doubles(predictors, n_rows * self.problem.n_predictors),
            arena.doubles(loglike, n_rows), arena.doubles(scores, n_groups * self.problem.n_params),
            arena.column(groups, n_rows), n_groups,
        )
        cdef const double *theta = arena.doubles(params, self.problem.n_params)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_rows(&self.problem, theta, &outputs, &control)
        finish(status)

    def effects(
        self, params not None, int n_threads, bint logarithm, int n_outcomes, int n_directions,
        equation_of, pushes,
    ):
        """The totals of qt_effects, a row per outcome. `pushes` has a list for each equation."""
        cdef Arena arena = Arena()
        cdef int n_equations = len(pushes), n_predictors = self.problem.n_predictors, e, k, at = 0
        require(min(self.problem.n_designs, n_outcomes, n_directions + 1) > 0, "an effect to sum")
        cdef int width = self.problem.designs[self.problem.n_designs - 1].width
        cdef int *equations = <int *>arena.allocate(n_predictors, sizeof(int))
        cdef int *first = <int *>arena.allocate(n_equations + 1, sizeof(int))
        cdef c.qt_push *flat = <c.qt_push *>arena.allocate(
            sum(map(len, pushes)), sizeof(c.qt_push)
        )
        for k in range(n_predictors):
            equations[k] = equation_of[k]
            require(
                0 <= equations[k] <= n_equations - max(self.problem.predictors[k].n_sets, 1),
                "an equation for each set of coefficients",
            )
        for e in range(n_equations):
            for flat[at].direction, flat[at].column, flat[at].amount in pushes[e]:
                require(
                    0 <= flat[at].direction < n_directions and 0 <= flat[at].column < width,
                    "pushes within range",
                )
                at += 1
            first[e + 1] = at
        cdef c.qt_effect_options options = c.qt_effect_options(
            logarithm, n_outcomes, n_equations, n_directions, equations, first, flat
        )
        cdef int64_t size = (
            1 + <int64_t>n_equations * width + <int64_t>(1 + n_directions) * self.problem.n_params
        )
        totals = empty((n_outcomes, size))
        cdef const double *theta = arena.doubles(params, self.problem.n_params)
        cdef double *out = arena.doubles(totals, n_outcomes * size)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_effects(&self.problem, theta, &options, &control, out)
        finish(status)
        return totals

    def scan(self, int n_threads):
        """Lists over the columns: which are finite, which are whole, their minima and maxima."""
        cdef Arena arena = Arena()
        cdef int j, n = self.total_width
        cdef double *out = <double *>arena.allocate(n, 4 * sizeof(double))
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_scan(&self.problem, &control, out)
        finish(status)
        return (
            [out[j] == 0 for j in range(n)], [out[n + j] == 0 for j in range(n)],
            [-out[3 * n + j] for j in range(n)], [out[2 * n + j] for j in range(n)],
        )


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


def inflation(matrix not None):
    """The largest variance inflation factor; infinity if the matrix is not positive definite."""
    cdef Arena arena = Arena()
    cdef int64_t i, n = len(matrix)
    cdef const double *cells = arena.doubles(matrix, n * n)
    cdef double *lower = <double *>arena.allocate(3 * n * n, sizeof(double))
    cdef double *inverse = lower + 2 * n * n
    cdef double largest = 1
    if not c.qt_cholesky(n, cells, lower):
        return INFINITY
    c.qt_invert_cholesky(n, lower, lower + n * n, inverse)
    for i in range(0, n * n, n + 1):
        if not cells[i] * inverse[i] <= largest:
            largest = cells[i] * inverse[i] if cells[i] * inverse[i] > 0 else INFINITY
    return largest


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
