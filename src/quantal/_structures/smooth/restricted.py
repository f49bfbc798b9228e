"""Choosing the lambdas by the restricted likelihood of a quadratic model, with no pass over rows.

Near an estimate t, the log-likelihood has the score g and the information H. With the diagonal
penalty S = sum(lambda_j d_j), the maximum is at b = t + (H + S)^-1 (g - S t), and integrating the
coefficients out leaves minus half of

    ((b - t)' H (b - t) - 2 g' (b - t) + b' S b) / scale
        + log|H + S| - log|S| + u' (b - t).

The last term allows for H changing with b: u is the gradient of log|H + S| by the coefficients.

Fellner and Schall's update has the same fixed point, but may crawl towards an infinite lambda.
Newton's steps in its logarithm do not: there each has a length of 1.
"""

import math
from typing import NamedTuple

import numpy as np

from quantal._engine.cholesky import Cholesky, factorize
from quantal._typing import Array

_MAX_STEPS, _MAX_HALVINGS = 200, 30
_LONGEST_STEP, _LAST_STEP = 3.0, 1e-7
# Of the criterion, which is of the size of the number of coefficients.
_ROUNDING = 1e-11
# From one model to the next: the furthest that a log lambda falls, and how a reach recovers.
_LONGEST_FALL, _GROWTH = 4.0, 1.3


class Choice(NamedTuple):
    """At some log lambdas: the criterion, the penalty's diagonal, b - t, and (H + S)^-1."""

    logs: Array
    value: float
    weights: Array
    move: Array
    inverse: Array


class QuadraticModel(NamedTuple):
    """Of the penalised coefficients, with the others at their best. `penalties` has each d_j."""

    theta: Array
    score: Array
    information: Array
    scale: float
    penalties: Array
    drift: Array  # u

    def at(self, logs: Array, most: Array | float = math.inf) -> Choice:
        """With weights of at `most` so much. The criterion is infinite if it cannot be found."""
        weights = np.minimum(np.exp(logs) @ self.penalties, most)
        if (factor := Cholesky.of(self.information + np.diag(weights))) is None:
            return Choice(logs, math.inf, weights, 0 * weights, self.information)
        move = factor.solve(self.score - weights * self.theta)
        misfit = (
            move @ (self.information @ move - 2 * self.score) + weights @ (self.theta + move) ** 2
        )
        volume = np.log(factor.lower.diagonal() ** 2 / weights).sum() + self.drift @ move
        value = misfit / self.scale + volume
        return Choice(logs, float(value), weights, move, factor.inverse)

    def change(self, weights: Array, to: Choice) -> float:
        """From these weights: how far the fit moves, in standard errors or degrees of freedom."""
        squares = to.move @ (self.information @ to.move + to.weights * to.move) / self.scale
        lost = weights * factorize(self.information + np.diag(weights)).inverse.diagonal()
        return float(
            max(abs(squares) ** 0.5, np.abs(to.weights * to.inverse.diagonal() - lost).max())
        )

    def _derivatives(self, at: Choice) -> tuple[Array, Array]:
        parts, b = np.exp(at.logs)[:, None] * self.penalties, self.theta + at.move
        pulls, shares = parts * b, parts / at.weights
        drift = at.inverse @ self.drift
        gradient = (
            pulls @ (b / self.scale - drift) + parts @ at.inverse.diagonal() - shares.sum(axis=1)
        )
        hessian = np.diag(gradient) + shares @ shares.T - parts @ at.inverse**2 @ parts.T
        half = pulls @ at.inverse @ (parts * drift - pulls / self.scale).T
        return gradient, hessian + half + half.T

    def best(self, logs: Array, low: Array, high: Array) -> Choice:
        """The minimum within bounds that is reached from these log lambdas."""
        at = self.at(logs.clip(low, high))
        for _ in range(_MAX_STEPS if at.value < math.inf else 0):
            gradient, hessian = self._derivatives(at)
            free = np.where(gradient > 0, at.logs > low, at.logs < high) & (hessian.diagonal() != 0)
            sizes, step = np.sqrt(np.abs(hessian.diagonal()) + np.abs(gradient))[free], 0 * logs
            values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)] / np.outer(sizes, sizes))
            turned = (gradient[free] / sizes) @ vectors / np.maximum(np.abs(values), _LAST_STEP)
            step[free] = -vectors @ turned / sizes
            if not (length := np.abs(step).max()) > _LAST_STEP:
                break
            step *= min(_LONGEST_STEP / length, 1)
            trials = (
                self.at((at.logs + step / 2**k).clip(low, high)) for k in range(_MAX_HALVINGS)
            )
            slack = _ROUNDING * (1 + abs(at.value))
            if (better := next((t for t in trials if t.value <= at.value + slack), None)) is None:
                break
            is_last, at = np.abs(better.logs - at.logs).max() < _LAST_STEP, better
            if is_last:
                break
        return at


class Pace:
    """Keeps the log lambdas from swinging, where a quadratic model is far from the likelihood.

    Each has a reach, which halves when it swings back; and takes the share of its step that the
    secant through the last two suggests.
    """

    def __init__(self, count: int) -> None:
        self._reach = np.full(count, math.inf)
        self._wanted, self._taken = np.zeros((2, count))

    def bounds(self, own: Array) -> tuple[Array, Array]:
        """On the next steps of those that are marked."""
        return -np.minimum(self._reach[own], _LONGEST_FALL), self._reach[own]

    def steps(self, own: Array, wanted: Array) -> Array:
        """Those to take, given the model's within the bounds."""
        before, taken, reach = self._wanted[own], self._taken[own], self._reach[own]
        is_swing = (wanted * taken < 0) & (np.abs(wanted) > np.minimum(np.abs(taken) / 2, 1))
        is_held = np.abs(wanted) > (1 - _LAST_STEP) * reach
        reach = np.where(is_swing, np.abs(taken) / 2, reach * np.where(is_held, _GROWTH, 1))
        share = np.divide(taken, before - wanted, out=np.ones(len(taken)), where=before != wanted)
        steps = (wanted * np.where(share > 0, np.minimum(share, 1), 1)).clip(-reach, reach)
        self._wanted[own], self._taken[own], self._reach[own] = wanted, steps, reach
        return np.asarray(steps)
