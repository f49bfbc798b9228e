"""Fitting smooth terms: ordinary penalised fits, between which the lambdas are chosen again."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._combinations import Feature, Request
from quantal._engine.cholesky import factorize
from quantal._engine.engine import Engine
from quantal._engine.requests import SweepRequest
from quantal._errors import CollinearityWarning, ConvergenceWarning, listing
from quantal._floats import TINY
from quantal._inference.covariance import Covariance, residual_df
from quantal._inference.dropping import Solved
from quantal._inference.fit import Fit
from quantal._inference.smooth_terms import SmoothTerm
from quantal._inference.specification import Shrinkage, Specification
from quantal._inference.statistics import sum_of_squares
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.fit import RowEstimator, estimate
from quantal._solver.task import Settings, Task
from quantal._structures.smooth.restricted import Choice, QuadraticModel
from quantal._structures.smooth.terms import Roughness, Smooth, find_smooths, read_smoothing
from quantal._typing import Array

_MAX_ROUNDS = 60
# A lambda is as good as infinite, or 0, where each weight is so many times its information, or not.
_RANGE = 1e6
# No weight need be more than this many times that, and a larger one would swamp it in rounding.
_MOST_WEIGHT = 1e8
# The first fit has weights within this factor of 1, and only steers.
_FIRST_RANGE, _FIRST_TOLERANCE = 100.0, 0.01
# The lambdas have settled when new ones would move the fit by this many times its own tolerance.
_SETTLED = 100
# The information's drift costs a sweep for each lambda, and its effect on the fit falls as the root
# of the observations. With more than these it is left out, as mgcv's bam leaves it out.
_MOST_DRIFTING = 100_000
# It is measured over so many standard errors, in directions that are apart by more than rounding.
_DRIFT_STEP, _SPANNED = 1e-3, 1e-12
# A smooth presses against its k if it uses this share of its degrees of freedom.
_PRESSING = 0.85


def with_smooths(spec: Specification) -> Specification:
    """The specification, marked if its formula has smooth terms."""
    if not any(factor.expression.is_smooth for factor in spec.recipe.terms.values()):
        return spec
    spec.require(Request.SMOOTH)
    find_smooths(spec)
    return replace(spec, shrinkage=Shrinkage(Feature.SMOOTH))


def _notes(
    spec: Specification, smooths: list[Smooth], terms: list[SmoothTerm], is_chosen: list[bool]
) -> list[Notice]:
    notes, pressed, all_terms = [], [], {t for d in spec.recipe.designs for t in d.terms}
    for smooth, term, chosen in zip(smooths, terms, is_chosen, strict=True):
        text = smooth.factor.expression.text
        notes += [
            f"In {text}, k is lowered from {m['asked']} to {len(m['knots'])}, the number of "
            "distinct values."
            for m in smooth.margins
            if len(m["knots"]) < m["asked"]
        ]
        may_grow = any(len(m["knots"]) < m["n_values"] for m in smooth.margins)
        if chosen and may_grow and term.edf > max(_PRESSING * len(term.positions), 1.5):
            pressed.append(term.name)
        notes += [
            f"Each curve of {text}:{name} is centred, so the levels share one height. Add {name} "
            "as a term, unless that is meant."
            for name in spec.categorical_terms
            if f"{text}:{name}" in all_terms and name not in all_terms
            and name not in spec.effects.absorbed_names(spec)
        ]  # fmt: skip
    if pressed:
        notes.append(
            f"Nearly all the degrees of freedom that k allows are used by {listing(pressed)}. Fit "
            "again with a larger k, and see whether the curve changes."
        )
    return [Notice(None, note) for note in dict.fromkeys(notes)]


class _Smoothing:
    """The lambdas, and the weights that they give the natural parameters."""

    def __init__(self, spec: Specification, smoothing: Any, engine: Engine) -> None:
        self._spec, self._smooths, self._engine = spec, find_smooths(spec), engine
        self._fixed = read_smoothing(self._smooths, smoothing)
        self._owner = np.repeat(
            np.arange(len(self._smooths)), [len(s.penalties) for s in self._smooths]
        )
        self._penalties = np.zeros((len(self._fixed), spec.layout.n_params))
        self.weights, self._logs = np.zeros(spec.layout.n_params), np.full(len(self._fixed), np.nan)
        for k, smooth in enumerate(self._smooths):
            is_own = self._owner == k
            lines = smooth.penalties * (self._fixed[is_own] != 0)[:, None]
            self._penalties[np.ix_(is_own, smooth.natural)] = lines
            if (is_rough := (total := lines.sum(axis=0)) > 0).any():
                usual = total[is_rough] / np.exp(np.log(total[is_rough]).mean())
                self.weights[smooth.natural[is_rough]] = usual.clip(1 / _FIRST_RANGE, _FIRST_RANGE)
        self._last_change, self._share = math.inf, 1.0

    def penalty(self) -> Roughness:
        return Roughness.of(self._spec.layout, self.weights)

    def _covariance(self, found: Estimate) -> Array:
        """The inverse information of the natural parameters, per unit of weight."""
        half = found.layout.to_natural(self._spec.layout, found.inverse_information)
        return self._spec.weight_unit * found.layout.to_natural(self._spec.layout, half.T)

    def _scale(self, found: Estimate, lost_df: float) -> float:
        spec = self._spec
        if not (spec.family.estimates_scale or spec.has_pearson_scale):
            return 1.0
        squares, df = -2 * found.loglike, residual_df(spec, found) + lost_df
        if spec.has_pearson_scale:
            fit = Fit(spec, found, Covariance.absent(0, ""), self._engine)
            squares = sum_of_squares(fit, spec.rows(""), "pearson")
        return max(squares / max(df, 1) / spec.weight_unit, TINY)

    def _drift(self, found: Estimate, moves: Array, precision: Array, directions: Array) -> Array:
        """The gradient of the information's log-determinant, as far as some directions show it.

        They are of the penalised coefficients, and `moves` maps them to all the natural ones.
        """
        spec, family, lengths = (
            self._spec,
            self._spec.family,
            np.sqrt((directions * (precision @ directions)).sum(axis=0)),
        )
        is_plain = spec.estimator is RowEstimator and not family.constant_hessian
        if not (is_plain and spec.nobs <= _MOST_DRIFTING and lengths.any()):
            return np.zeros(len(precision))
        directions = directions[:, lengths > 0] / lengths[lengths > 0]
        values, vectors = np.linalg.eigh(directions.T @ precision @ directions)
        units = directions @ vectors[:, values > _SPANNED] / np.sqrt(values[values > _SPANNED])
        sweeper = self._engine.sweeper(spec.rows(""), found.layout)

        def trace(move: Array) -> float:
            matrix = sweeper.sweep(found.theta + move, SweepRequest("observed")).matrix
            return float(np.sum(found.inverse_information * np.asarray(matrix)))

        steps = _DRIFT_STEP * found.layout.from_natural(spec.layout, moves @ units)
        rises = np.array([trace(step) for step in steps.T]) - trace(0 * found.theta)
        return np.asarray(precision @ units @ np.nan_to_num(rises) / _DRIFT_STEP)

    def _choose(self, model: QuadraticModel, lines: Array, sizes: Array) -> Choice:
        """For the lambdas in `lines`. `sizes` is the information of each coefficient's smooth."""
        with np.errstate(all="ignore"):
            even = np.where(model.penalties > 0, np.log(sizes / model.penalties), np.nan)
            low = np.nanmin(even, axis=1) - math.log(_RANGE)
            high = np.nanmax(even, axis=1) + math.log(_RANGE)
            fixed = np.log(self._fixed[lines])
        fixed, before = np.where(fixed == math.inf, high, fixed), self._logs[lines]
        low, high = (np.where(np.isnan(fixed), bound, fixed) for bound in (low, high))
        found = model.best(
            np.where(np.isnan(before), np.nanmedian(even, axis=1), before), low, high
        )
        logs = found.logs - (1 - self._share) * np.nan_to_num(found.logs - before)
        return model.at(logs, _MOST_WEIGHT * sizes)

    def improve(self, found: Estimate, tolerance: float) -> Array | None:
        """Choose again, and give the natural parameters to expect; None if these lambdas stand."""
        covariance = self._covariance(found)
        theta = found.layout.to_natural(self._spec.layout, found.theta)
        # An equation that is at a limit has nothing to smooth.
        if not (own := (self.weights > 0) & (covariance.diagonal() > 0)).any():
            return None
        weights, precision = self.weights[own], factorize(covariance[np.ix_(own, own)]).inverse
        # An observed information may be negative in some direction, which tells nothing.
        roots = np.sqrt(precision.diagonal())
        values, vectors = np.linalg.eigh((precision - np.diag(weights)) / np.outer(roots, roots))
        root = roots[:, None] * vectors * np.sqrt(values.clip(min=0))
        information, sizes = root @ root.T, np.zeros(len(own))
        sizes[own] = np.maximum(information.diagonal(), weights / _MOST_WEIGHT)
        for smooth in self._smooths:
            sizes[smooth.natural] = sizes[smooth.natural].max()
        lost, lines = weights * covariance.diagonal()[own], self._penalties[:, own].sum(axis=1) > 0
        scale, penalties = (
            self._scale(found, lost.sum()),
            self._penalties[np.ix_(lines, own)],
        )
        # The first weights come from no lambdas, and so show nothing of how those move the fit.
        pulls = np.nan_to_num(np.exp(self._logs[lines]))[:, None] * penalties
        pulls = np.minimum(pulls, weights)[np.isnan(self._fixed[lines])] * theta[own]
        moves = covariance[:, own] @ precision
        drift = self._drift(found, moves, precision, covariance[np.ix_(own, own)] @ pulls.T)
        model = QuadraticModel(
            theta[own], weights * theta[own], information, scale, penalties, drift
        )
        choice = self._choose(model, lines, sizes[own])
        squares = choice.move @ (information @ choice.move + choice.weights * choice.move) / scale
        change = max(
            math.sqrt(abs(squares)), np.abs(choice.weights * choice.inverse.diagonal() - lost).max()
        )
        if change < tolerance * self._share and not np.isnan(self._logs[lines]).any():
            return None
        # Changes that do not shrink are swings about the answer.
        self._share = self._share / 2 if change > self._last_change else min(1.5 * self._share, 1)
        self._logs[lines], self._last_change = choice.logs, change / self._share
        self.weights = self.weights.copy()
        self.weights[own] = choice.weights
        return np.asarray(theta + moves @ choice.move)

    def finish(self, found: Estimate) -> Solved:
        """The fit, with what it has found of each smooth."""
        spec, covariance = self._spec, self._covariance(found)
        shrinking, is_used = covariance * self.weights, covariance.diagonal() > 0
        information = np.zeros_like(covariance)
        information[np.ix_(is_used, is_used)] = factorize(
            covariance[np.ix_(is_used, is_used)]
        ).inverse
        information -= np.diag(self.weights * is_used)
        place_of = np.argsort(spec.parameters.rearrange(np.arange(len(is_used))))
        lambdas = np.where(np.isnan(self._fixed), np.exp(self._logs), self._fixed)
        terms, is_chosen = [], []
        for k, (name, factor, own, _) in enumerate(self._smooths):
            width, lost = int(is_used[own].sum()), float(shrinking.diagonal()[own].sum())
            test_df = width - float((shrinking[own] * shrinking.T[own]).sum())
            terms.append(SmoothTerm(
                name, factor.expression.text, place_of[own].tolist(),
                tuple(lambdas[self._owner == k].tolist()), width - lost,
                min(max(test_df, 1), width), lost, information[np.ix_(own, own)],
            ))  # fmt: skip
            is_chosen.append(bool(np.isnan(self._fixed[self._owner == k]).any()))
        how = "chosen by restricted likelihood" if any(is_chosen) else "as given"
        note = f"Smoothness is {how}. Errors are Bayesian, and tests of smooths approximate."
        shrinkage = Shrinkage(Feature.SMOOTH, (note,), self.penalty(), smooths=tuple(terms))
        found = found.noting(*_notes(spec, self._smooths, terms, is_chosen))
        return Solved(replace(spec, shrinkage=shrinkage), found)


def fit_smooths(
    spec: Specification, task: Task, settings: Settings, start: Array | None, smoothing: Any
) -> Solved:
    """The task is the specification's own. Each round is a whole fit, and has `maxiter` steps."""
    spec = replace(spec, shrinkage=Shrinkage(Feature.SMOOTH))
    state, layout, rounds = _Smoothing(spec, smoothing, settings.engine), None, list[Estimate]()
    tolerance = max(settings.tolerance, _FIRST_TOLERANCE if state.weights.any() else 0)
    while True:
        again = replace(task, penalty=state.penalty(), estimator=spec.estimator())
        rounds.append(
            found := estimate(again, settings._replace(tolerance=tolerance), start, layout)
        )
        is_sound = found.converged or found.diverging
        if not (is_sound and np.isfinite(found.inverse_information).all()):
            break
        if len(rounds) == _MAX_ROUNDS:
            advice = "Lower k, or fix the lambdas with smoothing=."
            message = f"The fit did not converge: the smoothness has not settled. {advice}"
            found = replace(found, converged=False).noting(Notice(ConvergenceWarning, message))
            break
        with np.errstate(all="ignore"):
            start = state.improve(found, _SETTLED * settings.tolerance)
        if start is None:
            break
        # A start on an edge of the model would be slow to leave it.
        start = start if found.converged and not found.limits else None
        layout, tolerance = replace(found.layout, family=spec.family), settings.tolerance
    aliased = (n for n in rounds[0].notices if n.category is CollinearityWarning)
    found = found.after([notice for notice in aliased if notice not in found.notices])
    return state.finish(replace(found, history=sum((each.history for each in rounds), ())))
