"""A model's log-likelihood and its derivatives, by the parameters that users see."""

import numpy as np

from quantal._combinations import Request
from quantal._engine.engine import Engine
from quantal._engine.requests import Kernel
from quantal._inference.specification import Specification
from quantal._inference.statistics import reported_loglike
from quantal._typing import Array, Data


class LikelihoodAt:
    """Evaluations at one point. For least squares, the variance is concentrated out."""

    def __init__(self, spec: Specification, params: Data) -> None:
        spec.require(Request.LOGLIKE)
        parameters = spec.parameters
        params = parameters.flatten(params, "params")
        self._spec, self._theta = spec, parameters.to_natural(params)
        self._objective = spec.task().objective(spec.layout, Engine())
        self._first, self._second = parameters.untransform_derivatives(params)
        self._separation = parameters.separate(np.eye(len(params)))
        for block in parameters.spreads:
            jacobian = block.jacobian(self._theta[block.params])
            # On an edge, the likelihood has no derivatives by these.
            is_smooth = block.is_inside(self._theta[block.params]).all() and np.linalg.det(jacobian)
            inverse = np.linalg.inv(jacobian) if is_smooth else np.nan
            self._separation[block.params, block.params] = inverse
        with np.errstate(all="ignore"):
            self._point = self._objective.evaluate(self._theta, None)
        if not self._point.is_finite():
            spec.check_designs()
        self._variance = (
            -2 * self._point.value / spec.total_weight if spec.family.estimates_scale else 1
        )

    def _kernel(self) -> Kernel:
        return Engine().bind(self._spec.data("A value for each row").rows, self._spec.layout)

    def loglike(self) -> float:
        """The log-likelihood; minus infinity outside the parameter space."""
        value = self._point.value
        return -np.inf if np.isnan(value) else reported_loglike(self._spec, value)

    def loglikeobs(self) -> Array:
        """Each row's share of it."""
        values = self._kernel().row_loglikes(self._theta) / self._variance
        if self._spec.family.estimates_scale or self._spec.family.jeffreys_penalty:
            weights = self._spec.data("").rows.weights()
            shares = (1 if weights is None else weights) / self._spec.total_weight
            values += (self.loglike() - values.sum()) * shares
        return values

    def _chain(self, scores: Array) -> Array:
        return np.asarray(scores @ self._separation * self._first / self._variance)

    def score(self) -> Array:
        """The gradient."""
        return self._chain(self._point.score)

    def score_obs(self) -> Array:
        """Each row's share of it."""
        return self._chain(
            self._kernel().row_scores(self._theta, self._objective.row_whitening(self._theta))
        )

    def hessian(self) -> Array:
        """The matrix of second derivatives."""
        information, score = self._objective.exact_information(self._theta), self._point.score
        if self._spec.family.estimates_scale:
            information = information + np.outer(score, score) / self._point.value
        hessian = -self._chain(self._chain(information).T) * self._variance
        for block in self._spec.parameters.spreads:
            at, inverse = block.params, self._separation[block.params, block.params]
            bend = np.tensordot(score[at] @ inverse, block.hessians(self._theta[at]), 1)
            hessian[at, at] -= inverse.T @ bend @ inverse
        return np.asarray(hessian + np.diag(score @ self._separation * self._second))
