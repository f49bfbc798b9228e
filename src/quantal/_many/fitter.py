"""From a batch to its lines: by ``qt_fit_many``, and by the ordinary solver for the rest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantal import _core
from quantal._design.rows import Rows
from quantal._devices import DEVICES
from quantal._engine.layout import Basis
from quantal._engine.native import NativeKernel
from quantal._immutable import cached_property
from quantal._inference.overdispersion import is_gross
from quantal._many.lines import Lines, Status
from quantal._many.ordinary import ordinary_line
from quantal._many.plan import Batch, CoreArguments, Plan
from quantal._runtime import thread_count
from quantal._solver.convergence import DEFAULT_TOLERANCE
from quantal._solver.rank.basis import MAX_INFLATION
from quantal._typing import Array

OUTCOMES, GROUPS, CANDIDATES = range(3)

_FAMILIES = "binomial", "firth", "count", "gaussian"
_COV_TYPES = "nonrobust", "HC0", "HC1"
# Each thread copies a fit's rows. Beyond these sizes the ordinary solver is as quick, with no copy.
_MAX_CELLS, _MAX_WIDTH = 1 << 24, 256


class Fitter:
    """For batches of one `kind`, which share the plan's rows."""

    def __init__(self, plan: Plan, kind: int) -> None:
        self._plan, self._kind = plan, kind
        self._n_threads = thread_count(plan.engine.n_threads)
        self._columns = np.flatnonzero(~plan.omitted[0])
        # A candidate has no place in the problem, and a group's rows are chosen by the batch.
        self._shared_columns = self._columns[:-1] if kind == CANDIDATES else self._columns
        self._usable = None if kind == GROUPS else plan.usable_rows()

    @property
    def _suits_core(self) -> bool:
        plan, request = self._plan, self._plan.request
        if plan.spec.family.twin.name not in _FAMILIES or not DEVICES.core_loop:
            return False
        if "variation" in plan.spec.family.roles:
            return False
        is_plain = request.cov_type in _COV_TYPES and request.scaling_factor == 1
        has_sandwich = request.cov_type == "nonrobust" or not plan.is_cox_reid
        return is_plain and has_sandwich and 0 < len(self._shared_columns) < _MAX_WIDTH

    @cached_property
    def _problem(self) -> _core.Problem:
        spec = self._plan.spec
        rows: Rows = spec.data("").rows
        first = rows.designs[0].select(self._shared_columns.tolist()).without_sparse()
        first = first.without_curves()
        rows = replace(rows, designs=(first, *rows.designs[1:]))
        if rows.exposure is not None:
            offset = np.log(rows.exposure, dtype=float) + (rows.offsets[0] if rows.offsets else 0)
            rows = replace(rows, offsets=(offset,), exposure=None)
        rows = rows if self._usable is None else rows.take(self._usable)
        layout = spec.layout.on_bases([Basis(tuple(range(d.width))) for d in rows.designs])
        return NativeKernel(rows, layout, 1).problem

    def _rescale(self, lines: Lines, unit: Array, covariances: Array) -> None:
        """From the core's sampling weights of mean 1, and its variance of 1 in least squares."""
        family, request, nobs = self._plan.spec.family, self._plan.request, lines.nobs
        residual_df = nobs - lines.rank + ("dispersion" in family.roles)
        factor = 1 / unit
        if family.estimates_scale:
            squares = -2 * lines.loglike
            factor = squares / residual_df
            lines.loglike[:] = -nobs / 2 * (np.log(2 * np.pi * squares / nobs) + 1)
        if request.cov_type != "nonrobust":
            factor = nobs / (nobs - lines.rank) if request.cov_type == "HC1" else np.ones(1)
            lines.status[lines.is_testable & ~((factor > 0) & (factor < np.inf))] = Status.DEFERRED
        covariances *= factor[:, None, None]
        lines.loglike[:] *= unit
        lines.df[:] = residual_df if request.use_t else np.inf

    def _in_core(self, arguments: CoreArguments, lines: Lines) -> None:
        plan, columns, spec = self._plan, self._columns, self._plan.spec
        options = (
            arguments.fills_gaps, DEFAULT_TOLERANCE, spec.family.sensitivity, MAX_INFLATION,
            plan.request.cov_type != "nonrobust", plan.falls_back_on_firth, plan.is_cox_reid,
            plan.has_intercept[0] and columns[0] == 0, _MAX_CELLS // len(columns),
        )  # fmt: skip
        tests = np.empty((0, len(columns)), bool) if plan.tests is None else plan.tests[:, columns]
        start = None if arguments.start is None else arguments.start[columns]
        facts, estimates, covariances, lines.statistics[:] = _core.fit_many(
            self._problem, *arguments[:4], start, options, np.ascontiguousarray(tests),
            self._n_threads,
        )  # fmt: skip
        lines.loglike[:], lines.nobs[:], unit, lines.rank[:], lines.status[:] = facts.T[:5]
        with np.errstate(all="ignore"):
            if plan.request.cov_type == "nonrobust":
                is_doubtful = np.full(len(unit), spec.is_sampled)
                if spec.family.fixes_variance:
                    largest, is_fractional = facts.T[5:]
                    is_doubtful |= is_gross(lines.loglike / lines.nobs, largest)
                    is_doubtful |= is_fractional == 1
                lines.is_doubtful[:] = is_doubtful & lines.is_testable
            self._rescale(lines, unit, covariances)
        lines.fill(slice(None), np.flatnonzero(~plan.is_omitted), estimates, covariances)

    def fit(self, batch: Batch, advance: Callable[[int], object] = int) -> Lines:
        """`advance` hears how many more are done."""
        lines = self._plan.blank(len(batch))
        n_cells = len(self._plan.spec.data("").rows) * len(self._columns)
        may_copy = self._kind == GROUPS or n_cells <= _MAX_CELLS
        if self._suits_core and may_copy and (arguments := batch.core_arguments(self._usable)):
            self._in_core(arguments, lines)
        deferred = np.flatnonzero(lines.status == Status.DEFERRED).tolist()
        advance(len(batch) - len(deferred))
        for fit in deferred:
            lines.put(slice(fit, fit + 1), ordinary_line(self._plan, batch.member(fit)))
            advance(1)
        return lines
