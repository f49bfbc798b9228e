"""A model's lambdas: choosing them again after each fit, and what they come to."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._combinations import Feature
from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.engine import Engine
from quantal._engine.requests import SweepRequest
from quantal._floats import TINY
from quantal._inference.covariance import Covariance, residual_df
from quantal._inference.dropping import Solved
from quantal._inference.fit import Fit
from quantal._inference.sandwich import invert
from quantal._inference.smooth_terms import SmoothTerm
from quantal._inference.specification import Shrinkage, Specification
from quantal._inference.statistics import sum_of_squares
from quantal._solver.estimate import Estimate
from quantal._solver.fit import RowEstimator
from quantal._solver.objective import OVERSHOOTING_CHANGE
from quantal._solver.separation.program import column_extents
from quantal._structures.smooth.notes import notes_on_bases
from quantal._structures.smooth.restricted import Choice, Pace, QuadraticModel
from quantal._structures.smooth.terms import Roughness, find_smooths, read_smoothing
from quantal._typing import Array

# A lambda is as good as infinite, or 0, where each weight is so many times its information, or not.
_RANGE = 1e6
# No weight need be more than this many times that, and a larger one would swamp it in rounding.
_MOST_WEIGHT = 1e8
# The first fit has weights within this factor of 1.
_FIRST_RANGE = 100.0
# The information's drift costs a sweep for each lambda, and its effect on the fit falls as the root
# of the observations. With more than these it is left out, as mgcv's bam leaves it out.
_MOST_DRIFTING = 100_000
# It is measured over so many standard errors, in directions that are apart by more than rounding.
_DRIFT_STEP, _SPANNED = 1e-3, 1e-12


def _likelihood_part(precision: Array, weights: Array) -> Array:
    """An observed information may be negative in some direction, which tells nothing."""
    if Cholesky.of(information := precision - np.diag(weights)):
        return np.asarray(information)
    roots = np.sqrt(precision.diagonal())
    values, vectors = np.linalg.eigh(information / np.outer(roots, roots))
    root = roots[:, None] * vectors * np.sqrt(values.clip(min=0))
    return np.asarray(root @ root.T)


class Smoothing:
    """The lambdas, and the weights that they give the natural parameters."""

    def __init__(self, spec: Specification, smoothing: Any, engine: Engine) -> None:
        self._spec, self._smooths, self._engine = spec, find_smooths(spec), engine
        self._fixed = read_smoothing(self._smooths, smoothing)
        self._owner = np.array([k for k, own in enumerate(self._smooths) for _ in own.penalties])
        self._penalties = np.zeros((len(self._fixed), spec.layout.n_params))
        self.weights, self._logs = np.zeros(spec.layout.n_params), np.full(len(self._fixed), np.nan)
        for k, smooth in enumerate(self._smooths):
            is_own = self._owner == k
            lines = smooth.penalties * (self._fixed[is_own] != 0)[:, None]
            self._penalties[np.ix_(is_own, smooth.natural)] = lines
            if (is_rough := (total := lines.sum(axis=0)) > 0).any():
                usual = total[is_rough] / np.exp(np.log(total[is_rough]).mean())
                self.weights[smooth.natural[is_rough]] = usual.clip(1 / _FIRST_RANGE, _FIRST_RANGE)
        self._pace = Pace(len(self._fixed))

    def penalty(self) -> Roughness:
        """That of the present weights."""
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
        spec, lengths = self._spec, np.sqrt((directions * (precision @ directions)).sum(axis=0))
        is_plain = spec.estimator is RowEstimator and not spec.family.constant_hessian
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
        if np.isnan(before).any():
            logs = model.best(np.nanmedian(even, axis=1), low, high).logs
        else:
            before = np.where(np.isnan(fixed), before, fixed)
            low, high = ((before + step).clip(low, high) for step in self._pace.bounds(lines))
            logs = before + self._pace.steps(lines, model.best(before, low, high).logs - before)
        return model.at(logs, _MOST_WEIGHT * sizes)

    def _model(
        self, found: Estimate, covariance: Array, own: Array, lines: Array
    ) -> QuadraticModel:
        """For the coefficients and the lambdas that are marked."""
        theta = found.layout.to_natural(self._spec.layout, found.theta)[own]
        weights, penalties = self.weights[own], self._penalties[np.ix_(lines, own)]
        precision = factorize(variance := covariance[np.ix_(own, own)]).inverse
        # The first weights come from no lambdas, and so show nothing of how those move the fit.
        parts = np.minimum(np.nan_to_num(np.exp(self._logs[lines]))[:, None] * penalties, weights)
        directions = variance @ (parts[np.isnan(self._fixed[lines])] * theta).T
        drift = self._drift(found, covariance[:, own] @ precision, precision, directions)
        scale = self._scale(found, weights @ variance.diagonal())
        information = _likelihood_part(precision, weights)
        return QuadraticModel(theta, weights * theta, information, scale, penalties, drift)

    def _start(self, found: Estimate, move: Array) -> Array:
        """The natural parameters, after this move unless it could throw some row far off."""
        spec = self._spec
        theta = found.layout.to_natural(spec.layout, found.theta)
        if not spec.family.concave:
            return theta
        reach = np.abs(move) @ column_extents(spec.excerpt("").rows, spec.layout)[1]
        return np.asarray(theta + (reach < OVERSHOOTING_CHANGE) * move)

    def improve(self, found: Estimate, tolerance: float) -> Array | None:
        """Choose again, and give a start for the next fit; None if these lambdas stand."""
        covariance = self._covariance(found)
        # An equation that is at a limit has nothing to smooth.
        if not (own := (self.weights > 0) & (covariance.diagonal() > 0)).any():
            return None
        weights, lines = self.weights[own], self._penalties[:, own].sum(axis=1) > 0
        model, sizes = self._model(found, covariance, own, lines), np.zeros(len(own))
        sizes[own] = np.maximum(model.information.diagonal(), weights / _MOST_WEIGHT)
        for smooth in self._smooths:
            sizes[smooth.natural] = sizes[smooth.natural].max()
        choice = self._choose(model, lines, sizes[own])
        if model.change(weights, choice) < tolerance and not np.isnan(self._logs[lines]).any():
            return None
        self._logs[lines], self.weights[own] = choice.logs, choice.weights
        pull = (model.information + np.diag(weights)) @ choice.move
        return self._start(found, covariance[:, own] @ pull)

    def finish(self, found: Estimate) -> Solved:
        """The fit, with what it has found of each smooth."""
        spec, covariance = self._spec, self._covariance(found)
        shrinking, is_used = covariance * self.weights, covariance.diagonal() > 0
        information = invert(covariance, is_used) - np.diag(self.weights * is_used)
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
        found = found.noting(*notes_on_bases(spec, self._smooths, terms, is_chosen))
        return Solved(replace(spec, shrinkage=shrinkage), found)
