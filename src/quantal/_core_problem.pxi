# A qt_problem, and the passes over it.

from libc.stdint cimport int32_t

cdef extern from "Python.h":
    int PyErr_CheckSignals()

cdef double NOT_STORED = float("nan")
cdef dict LINKS = {"logit": 0, "probit": 1, "cloglog": 2}
cdef dict COUNTS = {"poisson": 0, "nb2": 1, "nb1": 2, "geometric": 3}
cdef dict MATRICES = {None: 0, "observed": 1, "expected": 2, "outer": 3, "meat": 4}


cdef int interrupted(void *context) noexcept with gil:
    # The handler's exception stays set, and `finish` passes it on.
    return PyErr_CheckSignals()


cdef c.qt_control control_for(int n_threads) noexcept:
    cdef c.qt_control control
    control.n_threads = n_threads
    control.interrupted = <int (*)(void *) noexcept nogil>interrupted
    control.pools = control.context = NULL
    return control


cdef int finish(c.qt_status status) except -1:
    if status == c.QT_INTERRUPTED:
        return -1
    if status == c.QT_NO_MEMORY:
        raise MemoryError("There is not enough memory for a sweep over this many parameters.")
    require(status == c.QT_OK, "a family that the core has")
    return 0


cdef class Problem(Arena):
    """A family, its data and its predictors, as the C core reads them."""

    cdef c.qt_problem problem
    cdef int total_width
    cdef bytes name

    def __init__(
        self, int64_t n_rows, designs, family=None, predictors=(), int n_params=0,
        y=None, trials=None, freq_weights=None, prob_weights=None, absorbed=None,
    ):
        cdef c.qt_design *all_designs = <c.qt_design *>self.allocate(
            len(designs), sizeof(c.qt_design)
        )
        cdef c.qt_predictor *all_predictors = <c.qt_predictor *>self.allocate(
            len(predictors), sizeof(c.qt_predictor)
        )
        cdef int i
        name, link, count, n_levels, base, log_alpha, power, link_power = (
            family or ("", "logit", "poisson", 0, 0, 0, 0, 0)
        )
        self.name = name.encode()
        self.problem.family = c.qt_family(
            self.name, LINKS[link], COUNTS[count], n_levels, base, log_alpha, power, link_power
        )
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
        if absorbed is not None:
            self.read_absorbed(absorbed, &self.problem.absorbed)

    cdef int read_absorbed(self, fields, c.qt_absorbed *a) except -1:
        codes, sizes, effects, demeaning = fields
        cdef c.qt_factor *factors = <c.qt_factor *>self.allocate(len(sizes), sizeof(c.qt_factor))
        a.factors, a.n_factors, a.n_levels = factors, len(sizes), sum(sizes)
        require(self.problem.n_designs > 0 and min(sizes) > 0, "a design, and some levels")
        cdef int f
        for f in range(a.n_factors):
            factors[f] = c.qt_factor(self.column(codes[f], self.problem.n_rows), sizes[f])
        cdef c.qt_column table = self.column(effects, a.n_levels)
        require(
            table.type == c.QT_FLOAT64 and (table.stride | <size_t>table.data) % 8 == 0,
            "aligned effects",
        )
        a.effects, a.effect_stride = <const double *>table.data, table.stride // 8
        if demeaning is not None:
            a.stride = demeaning.shape[1]
            require(a.stride % 8 == 0 and a.stride >= self.problem.designs[0].width, "whole lines")
            a.demeaning = self.doubles(demeaning, <int64_t>a.n_levels * a.stride)
        return 0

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
        cdef c.qt_curves *curves = NULL
        for block in blocks:
            if not isinstance(block, ndarray):
                if not curves:
                    curves = <c.qt_curves *>self.allocate(len(blocks), sizeof(c.qt_curves))
                self.read_curves(block.fields, height, &curves[design.n_curves])
                curves[design.n_curves].first = at
                require(at + curves[design.n_curves].width <= design.width, "a fixed shape")
                for j in range(curves[design.n_curves].width):
                    columns[at] = c.qt_column(<char *>&NOT_STORED, 0, c.QT_FLOAT64)
                    at += 1
                design.curves, design.n_curves = curves, design.n_curves + 1
                continue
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

    cdef c.qt_column tall_column(self, vector, int64_t height) except *:
        require(len(vector) >= height, "a design with every row")
        return self.column(vector, -1)

    cdef int read_curves(self, fields, int64_t height, c.qt_curves *b) except -1:
        given, factors, shifts, multipliers = fields
        cdef int i, n_functions = 0
        cdef c.qt_margin *m = <c.qt_margin *>self.allocate(len(given), sizeof(c.qt_margin))
        b.margins, b.n_margins, b.width = m, len(given), len(shifts)
        for x, breaks, table, m.wraps in given:
            m.x, m.n_breaks, m.width = self.tall_column(x, height), len(breaks), table.shape[1] - 1
            m.breaks = self.doubles(breaks, m.n_breaks)
            m.table = self.doubles(table, <int64_t>4 * (m.n_breaks + 1) * (m.width + 1))
            require(m.n_breaks > 0 and m.width > 0, "a spline with a knot and a column")
            n_functions += m.width
            m += 1
        require(b.width > 0 and (b.n_margins > 1 or b.width == n_functions), "splines that conform")
        b.factors = <int32_t *>self.packed(factors, c.QT_INT32, b.width * b.n_margins)
        b.shifts = self.doubles(shifts, b.width)
        for i in range(b.width * b.n_margins):
            require(0 <= b.factors[i] < n_functions, "splines that conform")
        cdef c.qt_column *columns = <c.qt_column *>self.allocate(b.width, sizeof(c.qt_column))
        for i in range(b.width if multipliers else 0):
            columns[i], b.multipliers = self.tall_column(multipliers[i], height), columns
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
        bint expected_leverage, bint ranges, by_level=None, bint single_matrix=False,
    ):
        """The totals of qt_sweep. `by_level` has a stride, their array, curvatures and places."""
        cdef Arena arena = Arena()
        cdef int64_t n = self.problem.n_params
        cdef c.qt_sweep_options options = c.qt_sweep_options(
            MATRICES[matrix], self.whitening(arena, whitening), leverage_power,
            expected_leverage, ranges, by_level is not None, NULL, NULL, single_matrix,
        )
        cdef int64_t size = 1 + n + (matrix is not None) * n * n + ranges * 2 * self.total_width
        cdef c.qt_absorbed *a = &self.problem.absorbed
        if by_level is None:
            totals = empty(size)
        else:
            stride, totals, curvatures, places = by_level
            if not a.demeaning:
                a.stride = stride
            require(
                self.problem.n_predictors > 0 and totals is not None
                and a.stride == stride and stride % 8 == 0
                and a.stride > self.problem.designs[0].width + self.problem.n_predictors
                and (curvatures is None) == (places is None),
                "lines that hold each level's totals",
            )
            size += <int64_t>a.n_levels * a.stride
            options.curvatures = arena.doubles(curvatures, self.problem.n_rows)
            options.places = <int32_t *>arena.packed(places, c.QT_INT32, self.problem.n_rows)
        cdef const double *theta = arena.doubles(params, n)
        cdef double *out = arena.doubles(totals, size)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_sweep(&self.problem, theta, &options, &control, out)
        finish(status)
        return totals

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
            arena.column(groups, n_rows), n_groups, NULL,
        )
        cdef const double *theta = arena.doubles(params, self.problem.n_params)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_rows(&self.problem, theta, &outputs, &control)
        finish(status)

    def cluster_moments(
        self, params not None, int n_threads, starts not None, whitening not None, shifts not None,
        double scale, matrices not None, scores not None,
    ):
        """Add to the last two, as qt_cluster_moments does."""
        cdef Arena arena = Arena()
        cdef int64_t g, n = self.problem.n_params, count = len(starts) - 1
        cdef c.qt_clusters clusters = c.qt_clusters(
            count, <int64_t *>arena.packed(starts, c.QT_INT64, count + 1),
            self.whitening(arena, whitening), len(shifts), arena.doubles(shifts, len(shifts)),
            scale, arena.doubles(matrices, count * (1 + 3 * len(shifts)) * (n + 1) * n // 2),
            arena.doubles(scores, count * (1 + len(shifts)) * n),
        )
        require(count > 0, "a cluster")
        for g in range(count):
            require(
                0 <= clusters.starts[g] <= clusters.starts[g + 1] <= self.problem.n_rows,
                "clusters within the rows",
            )
        cdef const double *theta = arena.doubles(params, n)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_cluster_moments(&self.problem, &clusters, theta, &control)
        finish(status)

    def effects(
        self, params not None, int n_threads, bint logarithm, int n_outcomes, int n_directions,
        equation_of, pushes, shifts not None,
    ):
        """The totals of qt_effects, a row for each. `pushes` has a list for each equation."""
        cdef Arena arena = Arena()
        cdef int n_equations = len(pushes), n_predictors = self.problem.n_predictors, e, k, at = 0
        cdef int n_scenarios = len(shifts)
        cdef int64_t n_results = <int64_t>n_scenarios * n_outcomes
        require(min(self.problem.n_designs, n_results, n_directions + 1) > 0, "an effect to sum")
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
            logarithm, n_outcomes, n_equations, n_directions, equations, first, flat,
            n_scenarios, arena.doubles(shifts, <int64_t>n_scenarios * n_equations),
        )
        cdef int64_t size = (
            1 + <int64_t>n_equations * width + <int64_t>(1 + n_directions) * self.problem.n_params
        )
        totals = empty((n_results, size))
        cdef const double *theta = arena.doubles(params, self.problem.n_params)
        cdef double *out = arena.doubles(totals, n_results * size)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_effects(&self.problem, theta, &options, &control, out)
        finish(status)
        return totals

    def columns(self, int n_threads, lines):
        """Each dense column's total. Any `lines` receive their values."""
        cdef Arena arena = Arena()
        totals = empty(self.total_width)
        cdef double *out = arena.doubles(totals, self.total_width)
        cdef double *values = arena.doubles(lines, self.total_width * self.problem.n_rows)
        cdef c.qt_control control = control_for(n_threads)
        cdef c.qt_status status
        with nogil:
            status = c.qt_write_columns(&self.problem, &control, out, values)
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
