"""How far each row moves a fit with one linear predictor, by one Newton step without that row."""

from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.reference import Block
from quantal._engine.requests import FULL_LEVERAGE, SweepRequest
from quantal._inference.covariance import dispersion
from quantal._inference.fit import Fit
from quantal._inference.leverage import leverages
from quantal._inference.statistics import by_row, residual_function
from quantal._typing import Array


class Standardized(NamedTuple):
    """Rows' leverages, and their Pearson residuals over their standard deviations."""

    leverage: Array
    rest: Array  # 1 - leverage, or NaN where that is 0
    residuals: Array

    @classmethod
    def of(cls, leverage: Array, pearson: Array, scale: float) -> "Standardized":
        rest = np.where(1 - leverage < FULL_LEVERAGE, np.nan, 1 - leverage)
        return cls(leverage, rest, pearson / np.sqrt(scale * rest))

    def cooks_distance(self, n_params: int) -> Array:
        return np.asarray(self.residuals**2 * self.leverage / self.rest / n_params)


def repeat_influence(fit: Fit, rows: Rows) -> Array:
    """The leverage, Cook's distance and standardised residual of one repeat of each row."""
    layout, theta = fit.estimate.layout, fit.estimate.theta
    information = fit.bind(rows).sweep(theta, SweepRequest("expected")).matrix
    assert information is not None
    whitening, pearson = factorize(information).whitening, residual_function(fit, "pearson")
    has_scale = layout.family.estimates_scale
    scale = dispersion(fit.spec, fit.estimate) if has_scale else fit.spec.weight_unit

    def measures(part: Rows, eta: Array) -> Array:
        leverage = leverages(Block(part, layout, theta), whitening, expected=True)
        roots = 1 if part.prob_weights is None else np.sqrt(part.prob_weights.astype(float))
        found = Standardized.of(leverage, pearson(part, eta) * roots, scale)
        return np.column_stack([leverage, found.cooks_distance(len(theta)), found.residuals])

    return by_row(fit, rows, measures)


class Deletion:
    """The step to the fit without each row, and all its repeats.

    Pregibon's step takes the residual and the leverage from the same information, observed or
    expected. The other takes the row's own score, and the expected curvature for its leverage.
    """

    def __init__(
        self, fit: Fit, rows: Rows, scale: float, is_observed: bool, is_pregibon: bool
    ) -> None:
        self._fit, self._scale, self._is_pregibon = fit, scale, is_pregibon
        self._block = block = Block(rows, fit.estimate.layout, fit.estimate.theta)
        x, jet = block.x[0], block.loglike()
        curvatures = fit.spec.family.expected_curvature(block.eta, block.trials), jet.curvature
        expected, observed = (block.weigh(np.asarray(c(0, 0)) + 0 * jet.value) for c in curvatures)
        weights, scores = observed if is_observed else expected, block.weigh(jet.slope[0])
        solved = np.linalg.solve((x.T * weights) @ x, x.T).T
        leverage = (weights if is_pregibon else expected) * (solved * x).sum(axis=1)
        self.pearson = np.divide(scores, np.sqrt(expected), out=0 * scores, where=expected > 0)
        self.standardized = Standardized.of(leverage, self.pearson, scale)
        pulls = self.pearson * np.sqrt(weights) if is_pregibon else scores
        self._steps = solved * (pulls / self.standardized.rest)[:, None]
        self.n_rows, self.n_params = x.shape

    def parameter_changes(self) -> Array:
        return np.asarray(self._steps @ self._fit.jacobian.T)

    def _predictor_changes(self) -> Array:
        return np.asarray((self._block.x[0] * self._steps).sum(axis=1))

    def mean_changes(self) -> Array:
        mean = self._fit.spec.family.quantity("mean", self._block.eta).on_scale(False)
        return np.asarray(mean.slope[0] * self._predictor_changes())

    def scaled_changes(self) -> Array:
        """In each row's own prediction, over its standard error."""
        return np.asarray(self._predictor_changes() / self._fit.std_errors(self._block.x[0]))

    def cooks_distance(self) -> Array:
        if self._is_pregibon or self._fit.spec.family.estimates_scale:
            return self.standardized.cooks_distance(self.n_params)
        solved = np.linalg.solve(self._fit.covariance.matrix, self._steps.T).T
        return np.asarray((self._steps * solved).sum(axis=1) / self.n_params)

    def least_squares(self, df: float) -> "ExactDeletion":
        """For least squares, where one step is exact, with `df` residual degrees of freedom."""
        (leverage, rest, internal), resid = self.standardized, self.pearson
        variances = (df * self._scale - resid**2 / rest) / (df - 1)
        external, odds = resid / np.sqrt(variances * rest), np.sqrt(leverage / rest)
        ratios = (variances / self._scale) ** self.n_params / rest
        return ExactDeletion(
            variances, resid / rest, external, ratios, internal * odds, external * odds
        )


class ExactDeletion(NamedTuple):
    """Belsley, Kuh and Welsch's measures. The external ones use the variance without the row."""

    variances: Array
    press: Array
    external_residuals: Array
    covariance_ratios: Array
    internal_dffits: Array
    external_dffits: Array
