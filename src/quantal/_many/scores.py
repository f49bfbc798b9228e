"""Score tests of candidates, which need no fit of their own.

At the null estimate, a candidate g has the score U = sum g s and the information
V = sum g^2 w - |sum g c|^2, for each row's slope s, curvature w and whitened cross-derivatives c.
The first Newton step is U / V. So each takes one product of the candidate with a line for each row.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantal import _core
from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.reference import Block
from quantal._engine.requests import SweepRequest
from quantal._families.binomial import Binomial
from quantal._immutable import cached_property
from quantal._inference.covariance import dispersion, estimate_covariance
from quantal._inference.fit import Fit
from quantal._inference.overdispersion import cautions
from quantal._inference.sandwich import invert
from quantal._inference.specification import Specification
from quantal._limits import check_cells
from quantal._many.candidates import Candidates, Scan, candidate_positions, wider_plan
from quantal._many.lines import Lines, Status
from quantal._many.ordinary import is_separated, places_of, solve
from quantal._many.plan import Plan
from quantal._many.saddlepoint import NORMAL_RANGE, Saddlepoint
from quantal._many.wide import Panel
from quantal._runtime import thread_count
from quantal._solver.estimate import Estimate
from quantal._solver.rank.layout import working_layout
from quantal._typing import Array

# The places in a row's line. The first QT_N_SQUARED go with the candidate's square.
_CURVATURE, _MEAT, _SQUARES, _TOTAL, _SLOPE, _CROSSES = range(6)
# With a smaller share of its squares left by the covariates, a candidate needs a better basis.
_LEAST_LEFT = 1e-6


def _at_null(plan: Plan, spec: Specification, natural: Array, null: Estimate) -> Fit | Status:
    """A model with a candidate, one Newton step from the null estimate; its covariance is there."""
    if spec.family.jeffreys_penalty:
        spec = replace(spec, layout=replace(spec.layout, family=Binomial()))
    positions, start = candidate_positions(spec), np.zeros(spec.layout.n_params)
    start[np.delete(np.arange(len(start)), positions)] = natural
    layout = working_layout(spec.task(), None, plan.engine)[0]
    if not np.isin(positions, layout.positions_in(spec.layout)).all():
        return Status.ALIASED
    theta, free = layout.from_natural(spec.layout, start), np.ones(layout.n_params, bool)
    for equation in null.limits:
        free[layout.equations[equation].params] = False
    kernel = plan.engine.bind(spec.data("").rows, layout)
    _, score, information, _ = kernel.sweep(theta, SweepRequest("observed"))
    if information is None or Cholesky.of(information[np.ix_(free, free)]) is None:
        return Status.NOT_CONVERGED
    inverse = invert(information, free)
    at = replace(
        null, layout=layout, theta=theta, information=information, inverse_information=inverse,
        free=free,
    )  # fmt: skip
    covariance = estimate_covariance(spec, at, plan.request, plan.engine)
    if plan.request.cov_type == "nonrobust":
        scale = dispersion(spec, null) * plan.request.scaling_factor
        covariance = covariance._replace(matrix=scale * inverse)
    return Fit(spec, replace(at, theta=theta + inverse @ score), covariance, plan.engine)


class ScoreTests:
    """Implements `PanelWork`. Its statistic is the saddlepoint's p-value, where that was found."""

    haste = 16

    def __init__(self, scan: Scan, plan: Plan) -> None:
        self._scan, self._plan, self._wider = scan, plan, wider_plan(plan)
        self._positions = candidate_positions(self._wider.spec)
        self._rows, self._is_robust = plan.spec.data("").rows, plan.request.cov_type != "nonrobust"
        self._lines: Array | None = None

    def blank(self, n_fits: int) -> Lines:
        """Lines for the candidates' own parameters."""
        return Lines.blank(n_fits, len(self._positions), 1)

    @cached_property
    def _whitened(self) -> tuple[Array, Array, Array]:
        """The null fit's whitening; and its score and any meat, whitened."""
        null = self._scan.null
        kernel = self._plan.engine.bind(self._rows, null.layout)
        _, score, information, _ = kernel.sweep(null.theta, SweepRequest("observed"))
        whitening = np.zeros((len(score), null.free.sum()))
        block = np.asarray(information)[np.ix_(null.free, null.free)]
        whitening[null.free] = factorize(block).whitening
        meat = kernel.sweep(null.theta, SweepRequest("meat")).matrix if self._is_robust else block
        return (
            whitening,
            score @ whitening,
            whitening.T @ meat @ whitening if self._is_robust else block,
        )

    def _row_lines(self, n_rows: int) -> Array:
        """A line for each of the candidates' rows, which is 0 if the fit lacks that row."""
        null, whitening = self._scan.null, self._whitened[0]
        layout, size = self._wider.spec.layout, whitening.shape[1]
        main = next(
            k
            for k, e in enumerate(layout.equations)
            if e.params.stop > self._positions[0] >= e.start
        )
        stride = -(-(_CROSSES + size * (1 + self._is_robust)) // 8) * 8
        check_cells(n_rows, stride)
        lines = np.zeros((n_rows, stride))
        for place, rows in self._rows.blocks(max((1 << 16) // stride, 1024)):
            block, own = Block(rows, null.layout, null.theta), np.zeros((len(rows), stride))
            jet = block.loglike()
            own[:, _SLOPE] = block.weigh(jet.slope[main])
            counts = 1 if rows.freq_weights is None else rows.freq_weights
            own[:, _SQUARES] = own[:, _TOTAL] = counts * (rows.weights_or_ones() != 0)
            for k, (x, params) in enumerate(zip(block.x, block.params, strict=True)):
                if (curvature := jet.curvature(max(k, main), min(k, main))) is not None:
                    weights = block.weigh(curvature + np.zeros(len(rows)))
                    own[:, _CROSSES : _CROSSES + size] += weights[:, None] * (x @ whitening[params])
                    own[:, _CURVATURE] += weights * (k == main)
            if self._is_robust:
                factor = own[:, _SLOPE] * (1 if rows.prob_weights is None else rows.prob_weights)
                own[:, _MEAT] = factor * jet.slope[main]
                crosses = factor[:, None] * (block.gradients(jet) @ whitening)
                own[:, _CROSSES + size : _CROSSES + 2 * size] = crosses
            lines[place if self._scan.places is None else self._scan.places[place]] = own
        return lines

    def _by_sums(self, candidates: _core.Problem, n_rows: int, lines: Lines) -> None:
        spec, request, null = self._plan.spec, self._plan.request, self._scan.null
        if self._lines is None:
            self._lines = self._row_lines(n_rows)
        n_threads, (_, null_score, meat) = thread_count(self._plan.engine.n_threads), self._whitened
        sums, gaps = _core.weigh_candidates(candidates, self._lines, n_threads).swapaxes(0, 1)
        mean = sums[:, _TOTAL, None] / (spec.nobs - gaps[:, _TOTAL, None])
        sums += gaps * np.where(np.arange(sums.shape[1]) < _TOTAL, mean * mean, mean)
        crosses, robust = np.split(sums[:, _CROSSES:], [len(meat), 2 * len(meat)], axis=1)[:2]
        # Not by BLAS, so that a candidate's bits do not depend on its neighbours.
        information = sums[:, _CURVATURE] - np.einsum("ij,ij->i", crosses, crosses)
        variance = dispersion(spec, null) * information
        is_clear = information > _LEAST_LEFT * np.abs(sums[:, _CURVATURE])
        is_clear &= sums[:, _TOTAL] * mean[:, 0] < (1 - _LEAST_LEFT) * sums[:, _SQUARES]
        if self._is_robust:
            others = np.einsum(
                "ij,ij->i", np.einsum("ik,kj->ij", crosses, meat) - 2 * robust, crosses
            )
            variance = sums[:, _MEAT] + others
            is_clear &= variance > _LEAST_LEFT * sums[:, _MEAT]
        if request.cov_type == "HC1":
            variance *= spec.nobs / (spec.nobs - len(null.theta) - 1)
        score = sums[:, _SLOPE] - np.einsum("ij,j->i", crosses, null_score)
        lines.estimates[is_clear, 0] = (score / information)[is_clear]
        lines.triangles[is_clear, 0] = (variance / information**2)[
            is_clear
        ] * request.scaling_factor
        lines.nobs[:] = spec.nobs
        lines.status[sums[:, _SQUARES] == 0] = Status.CONSTANT
        lines.status[is_clear] = Status.BOUNDARY if null.limits else Status.CONVERGED
        lines.status[(gaps[:, _TOTAL] > 0) & (not self._scan.fills_gaps)] = Status.DEFERRED

    @cached_property
    def _saddlepoint(self) -> Saddlepoint:
        usable = self._plan.usable_rows()
        return Saddlepoint(
            self._rows if usable is None else self._rows.take(usable), self._scan.null
        )

    def _one(self, candidates: Candidates, fit: int) -> Lines:
        """By sweeps, for any covariance and any rows."""
        line, (spec, rows, nobs) = self.blank(1), candidates.member(fit)
        plan, null = replace(self._plan, request=self._plan.request.take(rows)), self._scan.null
        line.nobs[0], found, own = nobs, spec, plan.spec
        try:
            if not isinstance(spec, Status) and nobs != own.nobs:
                own, null = solve(plan, candidates.null_member(fit).spec)  # type: ignore[arg-type]
            if not null.converged:
                found = Status.SEPARATED if is_separated(null) else Status.NOT_CONVERGED
            elif not isinstance(spec, Status):
                found = _at_null(plan, spec, null.layout.to_natural(own.layout, null.theta), null)  # type: ignore[assignment]
        except (ValueError, ArithmeticError):
            found = Status.NOT_CONVERGED
        if not isinstance(found, Fit):
            line.status[0] = found
            return line
        mine = candidate_positions(found.spec)
        places = self._positions.searchsorted(places_of(self._wider, found.spec)[mine])
        line.fill(0, places, found.params[mine], found.cov_params[np.ix_(mine, mine)])
        line.status[0] = Status.BOUNDARY if null.limits else Status.CONVERGED
        if own is not plan.spec and self._is_far(line)[0]:
            tails = Saddlepoint(own.data("").rows, null)
            line.statistics[0] = tails.pvalue(candidates.values(fit)[0])
        return line

    def _is_far(self, lines: Lines) -> Array:
        is_far = lines.estimates[:, 0] ** 2 > NORMAL_RANGE**2 * lines.triangles[:, 0]
        return np.asarray(is_far & self._scan.has_saddlepoint)

    def __call__(self, panel: Panel, advance: Callable[[int], object]) -> Lines:
        """The lines of one panel."""
        plan, candidates = self._plan, Candidates(self._plan, self._scan, panel)
        lines = self.blank(len(candidates))
        has_sums = len(self._positions) == 1 and plan.request.cov_type in (
            "nonrobust",
            "HC0",
            "HC1",
        )
        with np.errstate(all="ignore"):
            if has_sums and (problem := panel.problem(None)):
                self._by_sums(problem, len(panel.column(0)), lines)
            is_left = (lines.status == Status.DEFERRED) | self._is_far(lines)
            advance(len(candidates) - int(is_left.sum()))
            for fit in np.flatnonzero(is_left).tolist():
                line = lines.take(slice(fit, fit + 1))
                if line.status[0] == Status.DEFERRED:
                    line.put(slice(None), self._one(candidates, fit))
                if self._is_far(line)[0] and np.isnan(line.statistics[0, 0]):
                    line.statistics[0] = self._saddlepoint.pvalue(candidates.values(fit)[0])
                advance(1)
        is_doubtful = not self._is_robust and (
            plan.spec.is_sampled or cautions(plan.spec, self._scan.null)
        )
        lines.is_doubtful[:] = lines.is_testable & bool(is_doubtful)
        return lines
