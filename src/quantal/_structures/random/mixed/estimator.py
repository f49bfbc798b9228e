"""A mixed model's fit: from the plain fit, by secant steps, to a maximum that may be on an edge."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.requests import SweepRequest
from quantal._errors import BoundaryWarning, CollinearityWarning, ConvergenceWarning, listing
from quantal._families.family import Diagnosis, Divergence
from quantal._inference.sandwich import invert
from quantal._solver.acceleration.hessian_reuse import ReusedHessian
from quantal._solver.dense import Run
from quantal._solver.directions import NEWTON, rule_for
from quantal._solver.dispersion import TIE
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.fit import RowEstimator, estimate
from quantal._solver.objective import Likelihood
from quantal._solver.rank.layout import working_layout
from quantal._solver.separation.program import Separation
from quantal._solver.starts.regression import RowStarter
from quantal._solver.task import Estimator, Settings, Task
from quantal._structures.random.mixed.conditional import laplace_notice, summarize_modes
from quantal._structures.random.mixed.family import ENDLESS_SPREAD, Mixed
from quantal._structures.random.mixed.identification import check_identified, term_bases
from quantal._structures.random.mixed.kernel import MixedKernel
from quantal._structures.random.nodes import NODE_ERROR, ORDERS, quadrature_notice
from quantal._structures.random.starts import SMALL_DISPERSION, AfterPlainFit, first_spread
from quantal._typing import Array

# A loading below this in every row is 0. Newton's method leaves far less of one that belongs there.
_NO_LOADING = 1e-6
# One beyond this is running away if it keeps growing; or if, at the modes, the mean log-likelihood
# of a row is above the second.
_ENDLESS_LOADING, _NEARLY_CERTAIN = 30.0, -0.05
# With fewer levels for each of a grouping's parameters, the likelihood often has several maxima.
_FEW_LEVELS = 15
# Other starts have loadings of these sizes.
_OTHER_STARTS = 1.0, 0.1
_NO_VARIANCE = (
    "The variance of {} is 0: the groups differ in that no more than by chance. The other "
    "estimates and their standard errors are those of the model without it."
)
_SINGULAR = (
    "The random effects {} are perfectly correlated, singly or in combination: their covariance "
    "has rank {}. The other standard errors are those with it held there. Consider a simpler term."
)


def _family(layout: Layout) -> Mixed:
    assert isinstance(layout.family, Mixed)
    return layout.family


def _kernel(objective: Likelihood) -> MixedKernel:
    assert isinstance(objective.kernel, MixedKernel)
    return objective.kernel


def _plain_task(task: Task) -> Task:
    layout, family, rows = task.layout, _family(task.layout), task.rows.excerpt
    end = len(layout.bases) - len(family.terms)
    predictors = tuple(p for p in layout.predictors if p.design < end)
    return replace(
        task, rows=replace(rows, designs=rows.designs[:end], members=None), names=task.names[:end],
        layout=Layout(family.inner, predictors, layout.bases[:end]), estimator=RowEstimator(),
    )  # fmt: skip


class _MixedFit(AfterPlainFit):
    damping = 1e-6

    def improve_basis(self, run: Run) -> Run:
        # The Hessian's differences are already taken along directions that suit it.
        return run

    def describe(self, run: Run) -> Divergence:
        """A loading is also ill determined where it is near 0, or its term is nearly singular."""
        found, family = super().describe(run), _family(self.layout)
        for k, size in zip(
            family.loadings, _kernel(self.objective).largest_loadings(run.theta), strict=True
        ):
            found.columns[k] = found.columns[k] if size > _ENDLESS_LOADING else []
        return found

    def diagnose(self, run: Run) -> tuple[Divergence, Diagnosis] | None:
        found = super().diagnose(run)
        return found if found and any(found[0].columns) else None


def _off_limits(task: Task, plain: Estimate, engine: Engine) -> Array:
    """The plain estimate. An equation that ran to a limit there must have a score again."""
    theta, layout = plain.theta.copy(), plain.layout
    if gone := {*plain.limits, *(() if plain.separation else plain.diverging)}:
        start = next(layout.family.starts(RowStarter(task.rows.excerpt, layout, engine)))
        for k in gone:
            is_dispersion = layout.family.roles[k] == "dispersion" and k in plain.limits
            theta[layout.equations[k].params] = SMALL_DISPERSION if is_dispersion else start[k]
    return theta


def _diagonal(layout: Layout, sizes: Array | float) -> Array:
    """Parameters that give each loading one column of this size, and are otherwise 0."""
    theta = np.zeros(layout.n_params)
    theta[[layout.equations[k].params.stop - 1 for k in _family(layout).loadings]] = sizes
    return theta


def _moment_start(kernel: MixedKernel, layout: Layout, theta: Array) -> Array:
    """Each variance is estimated as if the other effects were absent."""
    sums, pattern, weights, *_ = kernel.system
    rest = sums("steering", theta + _diagonal(layout, 1), np.zeros(pattern.order)).rest
    slopes, curvatures = rest[: pattern.order], rest[pattern.order :][pattern.diagonal]
    log_spreads = [
        first_spread(slopes[own] / weights[own], curvatures[own] / weights[own], weights[own])
        for own in (places[places >= 0] for places in pattern.places)
    ]
    return theta + _diagonal(layout, np.exp(np.nan_to_num(log_spreads)))


def _starts(kernel: MixedKernel, layout: Layout, theta: Array) -> Iterator[Array]:
    yield _moment_start(kernel, layout, theta)
    terms, places = kernel.family.terms, kernel.system.pattern.places
    n_levels = {
        g: np.count_nonzero(own >= 0)
        for g, own in zip(kernel.family.groupings, places, strict=True)
    }
    if any(n_levels[t.grouping] < _FEW_LEVELS * t.width * (t.width + 1) / 2 for t in terms):
        yield from (theta + _diagonal(layout, size) for size in _OTHER_STARTS)


def _edge_notices(task: Task, vanished: list[int]) -> Iterator[Notice]:
    family, equations = _family(task.layout), task.layout.equations
    for design, term in enumerate(family.terms, len(task.names) - len(family.terms)):
        names = task.names[design]
        own = [equations[k] for k in vanished if equations[k].design == design]
        if own and term.is_correlated and len(own) < term.width:
            yield Notice(BoundaryWarning, _SINGULAR.format(listing(names), term.width - len(own)))
        elif own:
            gone = (names[e.first + e.width - 1] for e in own)
            yield Notice(BoundaryWarning, _NO_VARIANCE.format(listing(gone)))


def _on_edges(task: Task, kernel: MixedKernel, found: Estimate) -> Estimate:
    """Hold the loadings that have vanished. The likelihood is even in each, so no more moves."""
    sizes = zip(kernel.family.loadings, kernel.largest_loadings(found.theta), strict=True)
    if not (vanished := [k for k, size in sizes if size < _NO_LOADING]):
        return found
    theta, free = found.theta.copy(), found.free.copy()
    for k in vanished:
        at = found.layout.equations[k].params
        theta[at], free[at] = 0, False
    information = found.information * np.outer(free, free)
    return replace(
        found, theta=theta, free=free, limits=found.limits | dict.fromkeys(vanished, 0.0),
        information=information, inverse_information=invert(information, free),
    ).noting(*_edge_notices(task, vanished))  # fmt: skip


def _unless_endless(task: Task, kernel: MixedKernel, found: Estimate) -> Estimate:
    """Where the effects give the outcomes, only the approximation has a maximum."""
    sizes = zip(kernel.family.loadings, kernel.largest_loadings(found.theta), strict=True)
    wide = [task.layout.equations[k] for k, size in sizes if size > _ENDLESS_LOADING]
    if not (wide and found.converged and kernel.family.is_categorical):
        return found
    peak = kernel.peak(found.theta)
    if peak and peak.totals.loglike < _NEARLY_CERTAIN * task.nobs * task.weight_unit:
        return found
    names = listing(task.names[e.design][e.first + e.width - 1] for e in wide)
    return replace(found, converged=False).noting(
        Notice(ConvergenceWarning, ENDLESS_SPREAD.format(names))
    )


def _unfitted(plain: Estimate, layout: Layout) -> Estimate:
    """If the columns give every outcome, nothing is left to tell of the spreads."""
    n_more, loadings = layout.n_params - len(plain.theta), _family(layout).loadings
    return replace(
        plain, layout=layout, theta=np.pad(plain.theta, (0, n_more)), constants=None,
        free=np.pad(plain.free, (0, n_more)), information=np.pad(plain.information, (0, n_more)),
        inverse_information=np.pad(plain.inverse_information, (0, n_more)),
        limits=plain.limits | dict.fromkeys(loadings, math.nan),
        separation=plain.separation and _with_loadings(plain.separation, layout),
    )  # fmt: skip


def _with_loadings(proof: Separation, layout: Layout) -> Separation:
    return proof._replace(columns=[*proof.columns, *([] for _ in _family(layout).loadings)])


class _Search:
    """Local fits of one task."""

    def __init__(
        self, task: Task, settings: Settings, layout: Layout, proof: Separation | None
    ) -> None:
        self._task, self._settings, self._layout = task, settings, layout
        self._proof = proof and _with_loadings(proof, layout)

    def objective(self, order: int = 0) -> Likelihood:
        layout = replace(self._layout, family=replace(_family(self._layout), order=order))
        return self._task.objective(layout, self._settings.engine)

    def fit(self, objective: Likelihood, theta: Array) -> Estimate | None:
        """A Hessian takes a sweep for each parameter, so the first steers for as long as it can."""
        if not (point := objective.evaluate(theta, "single")).is_finite():
            return None
        method, seed = self._settings.method, np.asarray(point.matrix)
        rule = ReusedHessian(seed) if method == "newton" else rule_for(method, seed)
        if rule.matrix:
            point = objective.evaluate(theta, rule.matrix)
        local = _MixedFit(self._task, self._settings, objective, self._proof)
        return local.finish(point, rule if self._settings.maxiter else NEWTON)

    def highest(self, objective: Likelihood, starts: Iterator[Array]) -> Estimate:
        best = None
        for found in filter(None, (self.fit(objective, theta) for theta in starts)):
            margin = TIE * self._task.weight_unit * (1 if best and best.converged else -1)
            is_usable = best is None or found.converged >= best.converged
            if best is None or (is_usable and found.objective > best.objective + margin):
                best = found
            self._settings = self._settings._replace(report=None)
        if best is None:
            raise ValueError("The log-likelihood is not finite at start_params; try the default.")
        return best

    def refined(self, found: Estimate) -> tuple[Estimate, Likelihood]:
        """From Laplace's approximation, to a maximum that twice the nodes do not move."""
        for order in ORDERS:
            objective, finer = self.objective(order), self.objective(2 * order)
            may_rise = found.converged and order < ORDERS[-1]
            if may_rise and self._gap(found, objective, finer) > NODE_ERROR:
                continue
            found = self.fit(objective, found.theta) or found
            if (error := self._gap(found, objective, finer)) <= NODE_ERROR or not found.converged:
                break
        return found.noting(quadrature_notice(order, error, found.converged)), objective

    def _gap(self, found: Estimate, coarse: Likelihood, fine: Likelihood) -> float:
        """How far the finer rule would move an estimate, in standard errors."""
        a, b = (each.kernel.sweep(found.theta, SweepRequest()).score for each in (coarse, fine))
        square = (a - b) @ found.inverse_information @ (a - b)
        return math.sqrt(abs(square) / self._task.weight_unit)


class MixedEstimator(Estimator):
    """The plain fit gives the rank and the start, and shows separation."""

    def estimate(
        self, task: Task, settings: Settings, start: Array | None, layout: Layout | None
    ) -> Estimate:
        engine, family, inner = settings.engine, _family(task.layout), _plain_task(task)
        own = term_bases(task, engine)
        plain = estimate(inner, Settings(engine, tolerance=settings.tolerance))
        layout, proof = task.layout.on_bases([*plain.layout.bases, *own]), plain.separation
        check_identified(task, layout, engine)
        is_density = family.kind in ("amount", "proportion")
        if (proof and proof.complete) or (
            is_density and family.dispersion_equation in plain.limits
        ):
            return _unfitted(plain, layout)
        theta = np.pad(_off_limits(inner, plain, engine), (0, layout.n_params - len(plain.theta)))
        if proof is not None:
            # A basis that was fitted to a diverging fit's information is singular for any other.
            natural = layout.to_natural(task.layout, theta)
            layout = task.layout.on_bases([*working_layout(inner, None, engine)[0].bases, *own])
            theta = layout.from_natural(task.layout, natural)

        search = _Search(task, settings, layout, proof)
        objective = search.objective(order=1)
        if start is None:
            starts = _starts(_kernel(objective), layout, theta)
        else:
            starts = iter([layout.from_natural(task.layout, start)])
        found = search.highest(objective, starts)
        if is_exact := not family.n_nodes and len(family.groupings) == 1:
            found, objective = search.refined(found)
        kernel = _kernel(objective)
        found = _unless_endless(task, kernel, _on_edges(task, kernel, found))
        modes = summarize_modes(kernel, found)
        notices = [] if is_exact else [laplace_notice(task, found, modes)]
        found = replace(found, modes=modes.table).noting(*notices)
        return found.after([n for n in plain.notices if n.category is CollinearityWarning])
