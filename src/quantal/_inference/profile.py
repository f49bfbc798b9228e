"""The profile likelihood: its maximum when some combinations of parameters are fixed."""

import math
from dataclasses import replace

import numpy as np

from quantal._combinations import Request
from quantal._devices import DEVICES
from quantal._errors import ConvergenceWarning, listing, warn
from quantal._floats import TINY
from quantal._immutable import cached_property
from quantal._inference.distributions import chi2_pvalue, critical_value, interval
from quantal._inference.fit import Fit
from quantal._inference.spread_profile import spread_limits
from quantal._solver.convergence import Stopping
from quantal._solver.dense import maximize_dense
from quantal._solver.objective import Likelihood, Point, Restricted
from quantal._typing import Array

# Enough to double or halve a distance past any scale that matters.
_MAX_STEPS = 80
# In standard errors.
_LIMIT_ERROR = 1e-7
# The steps of one point's fit, and the least share of the way that is tried. A quadrature that is
# too coarse for some values will not improve with patience.
_PATIENT, _IMPATIENT = (Stopping(200), 0.0), (Stopping(25), 0.2)
# Sweeps for the score alone are given up unless each cuts the error by this factor.
_FAST_RATE = 8
# From this near the target, one of Newton's steps leaves an error far within the limit's.
_NEAR_TARGET = 1e-5
# The profile has levelled off if the statistic moves by less than the first, above a root of the
# second; and it jumps where a bracket has shrunk to this share of its distance.
_LEVEL, _LEAST_ROOT, _CLOSED_BRACKET = 1e-7, 1e-3, 1e-9
# The first step up from a spread of 0 goes to this logarithm, which the likelihood can feel.
_SMALL_SPREAD = -5


class _Unreachable(Exception):
    """The profile could not be followed."""


def _null_space(rows: Array, scale: Array) -> Array:
    """Directions that leave ``rows @ theta`` unchanged, each of which moves one free parameter."""
    from scipy.linalg import qr

    order = qr(rows * scale, mode="r", pivoting=True)[1]
    bound, free = order[: len(rows)], np.sort(order[len(rows) :])
    directions = np.eye(len(scale))[:, free]
    directions[bound] = -np.linalg.solve(rows[:, bound], rows[:, free])
    return directions


class Profile:
    """The profile of ``rows @ theta``, for working parameters theta."""

    def __init__(self, fit: Fit, rows: Array, objective: Likelihood) -> None:
        estimate = fit.estimate
        self._objective, self._unit = objective, fit.spec.weight_unit
        self._top = estimate.objective
        self._rows, self._theta = rows, estimate.theta
        covariance = estimate.inverse_information + np.diag(~estimate.free)
        self._covariance = covariance
        # The fit's own curvature says nothing of an edge, nor of a quadrature's error.
        self._may_be_quadratic = bool(estimate.free.all()) and not objective.integrates
        # How the best parameters move with the fixed ones, if the likelihood is quadratic.
        self.variance = rows @ covariance @ rows.T
        self._trace = np.linalg.solve(self.variance, rows @ covariance).T

    @cached_property
    def _directions(self) -> Array:
        return _null_space(self._rows, np.sqrt(self._covariance.diagonal()))

    def at(self, values: Array) -> tuple[float, Point]:
        """The likelihood-ratio statistic for these values, and the best point that has them."""
        stopping, least = _IMPATIENT if self._objective.integrates else _PATIENT
        share = 1.0
        # The way there is taken in parts if need be, as cutpoints must stay in order.
        for _ in range(_MAX_STEPS):
            start = self._theta + share * self._trace @ (values - self._rows @ self._theta)
            self._objective.restart()
            restricted = Restricted(self._objective, start, self._directions)
            point = restricted.evaluate(np.zeros(self._directions.shape[1]), "observed")
            run = maximize_dense(restricted, point, stopping) if point.is_finite() else None
            if run is None or run.status in ("maxiter", "stalled"):
                if (share := share / 2) < least:
                    break
                continue
            self._theta = restricted.expand(run.theta)
            if share == 1:
                best = self._objective.evaluate(self._theta, None)
                return max(2 * (self._top - best.value) / self._unit, 0.0), best
            share = min(2 * share, 1.0)
        raise _Unreachable

    def _nearly_quadratic_limit(self, target: float, step: float) -> float | None:
        """The limit by sweeps for the score alone; None unless the fit's curvature steers well.

        As in Venzon and Moolgavkar (1988), each step both maximises and seeks the target.
        """
        trace, row = self._trace[:, 0], self._rows[0]
        theta, last_error = self._theta + step * trace, target
        while True:
            point = self._objective.evaluate(theta, None)
            slope = float(point.score @ trace)
            newton = self._covariance @ point.score - slope * self.variance[0, 0] * trace
            gain = abs(float(point.score @ newton)) / self._unit
            square = 2 * (self._top - point.value) / self._unit - gain
            if not (square > 0 and slope * step < 0):
                return None
            root = math.sqrt(square)
            theta = theta + newton + trace * (root - target) * root * self._unit / slope
            if not (error := abs(root - target) + math.sqrt(gain)) < last_error / _FAST_RATE:
                return None
            # What is left has shrunk at least as much again.
            if error * error / last_error < _LIMIT_ERROR:
                return float(row @ theta)
            last_error = error

    def limit(self, target: float, first_step: float, ceiling: float = math.inf) -> float:
        """For one row: where the statistic's square root reaches `target`, going one way.

        A `ceiling` is approached by short steps, and is as good as infinite.
        """
        if self._may_be_quadratic and DEVICES.score_only_profile:
            found = self._nearly_quadratic_limit(target, first_step)
            if found is not None:
                return found
        centre, sign = float(self._rows[0] @ self._theta), math.copysign(1, first_step)
        inside, outside, distance = 0.0, math.inf, abs(first_step)
        last = -1.0
        for _ in range(_MAX_STEPS):
            statistic, point = self.at(np.array([centre + sign * distance]))
            root = math.sqrt(statistic)
            rate = -sign * float(point.score @ self._trace[:, 0]) / self._unit / max(root, TINY)
            newton = distance + (target - root) / rate if rate > 0 else math.inf
            if abs(root - target) < _NEAR_TARGET and rate > 0:
                return centre + sign * newton
            inside, outside = (distance, outside) if root < target else (inside, distance)
            if outside == math.inf and abs(statistic - last) < _LEVEL and root > _LEAST_ROOT:
                return sign * math.inf
            if outside == math.inf and centre + sign * distance > ceiling:
                return math.inf
            if outside - inside < _CLOSED_BRACKET * inside:
                return centre + sign * distance
            last, reach = statistic, min(outside, 2 * distance)
            reach = reach if ceiling == math.inf else min(reach, distance + 1)
            fallback = reach if outside == math.inf else (inside + outside) / 2
            distance = newton if inside < newton < reach else fallback
        raise _Unreachable


def _prepare(fit: Fit) -> tuple[Array, Likelihood]:
    """Each parameter's linear combination of the working ones, and the objective."""
    if fit.spec.mean_prob_weight is not None or fit.is_sampled:
        raise ValueError(
            "With sampling weights or a survey's design there is no likelihood to profile; use "
            "Wald's method."
        )
    fit.spec.require(Request.PROFILE)
    if not fit.estimate.converged:
        raise ValueError(
            "A profile needs a fit that converged. Under separation, FirthLogit or a prior gives "
            "finite estimates and intervals."
        )
    fit.spec.rows("A profile likelihood")
    combinations = fit.spec.parameters.combine(fit.natural_by_working)
    return combinations, fit.spec.task().objective(fit.estimate.layout, fit.engine)


def restricted_maximum(fit: Fit, rows: Array, values: Array) -> Array:
    """The best working parameters that have ``rows @ theta = values``."""
    objective = fit.spec.task().objective(replace(fit.estimate.layout, effects=None), fit.engine)
    held = np.eye(len(fit.estimate.theta))[~fit.estimate.free]
    profile = Profile(fit, np.vstack([rows, held]), objective)
    try:
        return profile.at(np.r_[values, held @ fit.estimate.theta])[1].theta
    except _Unreachable:
        raise ValueError("The model has no maximum under this hypothesis.") from None


def _warn_of_gaps(fit: Fit, failed: list[int]) -> None:
    if failed:
        names = listing(dict.fromkeys(fit.spec.parameters.names[i] for i in failed))
        warn(f"The profile of {names} could not be followed, and gives NaN.", ConvergenceWarning)


def profile_limits(fit: Fit, alpha: float, only: list[int] | None = None) -> Array:
    """Likelihood-ratio intervals. A limit that the likelihood never sets is infinite."""
    rows, objective = _prepare(fit)
    if fit.covariance.cov_type != "nonrobust" and not only:
        warn(
            "Profile intervals trust the likelihood, and ignore "
            f"cov_type={fit.covariance.cov_type!r}."
        )
    if fit.spec.family.constant_hessian:
        # For least squares, the profile of the t statistic is a straight line.
        variances = ((rows @ fit.estimate.inverse_information) * rows).sum(axis=1)
        df = fit.spec.nobs - len(fit.estimate.theta)
        return interval(fit.params, np.sqrt(variances * -2 * fit.estimate.loglike / df), alpha, df)
    target, limits, failed = critical_value(alpha, None), np.full((len(rows), 2), np.nan), []
    spread = fit.spec.position("spread") if "spread" in fit.spec.family.roles else None
    at_zero = [i for i in fit.spec.parameters.exponentials if fit.params[i] == 0]
    first = min((block.start for block in fit.spec.parameters.spreads), default=len(rows))
    with np.errstate(all="ignore"):
        for i in only or (*np.flatnonzero(fit.estimable[:first]), *at_zero):
            for side, sign in enumerate((-1, 1)):
                profile = Profile(fit, rows[[i]], objective)
                step = target * math.sqrt(profile.variance[0, 0])
                ceiling = math.inf
                if i == spread and sign > 0:
                    floor, ceiling = fit.spec.family.spread_range()
                    step = _SMALL_SPREAD - floor if i in at_zero else min(step, 1)
                try:
                    is_floor = i in at_zero and sign < 0
                    limits[i, side] = (
                        -np.inf if is_floor else profile.limit(target, sign * step, ceiling)
                    )
                except _Unreachable:
                    failed.append(i)
        limits = replace(fit.spec.parameters, spreads=()).transform(limits)
        for block in fit.spec.parameters.spreads:
            limits[block.params] = spread_limits(fit, objective, block, target)
    failed += [i for i in range(first, len(rows)) if np.isnan(limits[i]).any()]
    _warn_of_gaps(fit, failed)
    return limits


def ratio_statistics(fit: Fit, subsets: list[list[int]]) -> list[float]:
    """For each set of parameters, the likelihood-ratio statistic for all of them being 0."""
    rows, objective = _prepare(fit)
    statistics, failed = [], []
    with np.errstate(all="ignore"):
        for subset in subsets:
            try:
                statistics.append(
                    Profile(fit, rows[subset], objective).at(np.zeros(len(subset)))[0]
                )
            except _Unreachable:
                statistics.append(math.nan)
                failed += subset
    _warn_of_gaps(fit, failed)
    return statistics


def ratio_pvalues(fit: Fit) -> Array:
    """Likelihood-ratio p-values for each parameter being 0."""
    pvalues = np.full(len(fit.params), np.nan)
    statistics = ratio_statistics(fit, np.argwhere(fit.estimable).tolist())
    pvalues[fit.estimable] = [chi2_pvalue(statistic, 1) for statistic in statistics]
    return pvalues
